"""Sphinx configuration."""

import subprocess
from collections import defaultdict
from importlib import metadata
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]

project = "qiskit-de-mitigation"
author = "The qiskit-de-mitigation developers"
project_copyright = author
release = metadata.version(project)

extensions = [
    "myst_parser",
    "qiskit_sphinx_theme",
    "reno.sphinxext",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build"]
html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"
myst_heading_anchors = 2
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
napoleon_use_ivar = True


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


def has_history():
    try:
        is_clone = (ROOT / ".git").exists()
        return is_clone and git("rev-parse", "--is-shallow-repository") == "false" and git("tag")
    except (OSError, subprocess.CalledProcessError):
        return False


def notes_without_history(app, name, source):
    """reno needs the whole git history and its tags. Without them, list the notes as files."""
    if name != "release-notes" or has_history():
        return
    notes = ROOT / "releasenotes" / "notes"
    source[0] = "Release notes\n=============\n"
    for folder in [notes, *sorted(filter(Path.is_dir, notes.iterdir()), reverse=True)]:
        version = release if folder == notes else folder.name
        source[0] += f"\n{version}\n{'-' * len(version)}\n{notes_in(folder)}"


def notes_in(folder):
    sections = defaultdict(list)
    for path in sorted(folder.glob("*.yaml")):
        for section, notes in yaml.safe_load(path.read_text(encoding="utf-8")).items():
            sections[section] += [notes] if isinstance(notes, str) else notes
    text = ""
    for section, notes in sections.items():
        text += f"\n{section.capitalize()}\n{'^' * len(section)}\n\n"
        text += "".join("- " + note.strip().replace("\n", "\n  ") + "\n\n" for note in notes)
    return text


def setup(app):
    app.connect("source-read", notes_without_history)
