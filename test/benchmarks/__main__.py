"""Run benchmarks, and write their tables into the pages of the manual."""

import argparse
import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = sorted(page for page in ROOT.glob("docs/**/*.md") if "_build" not in page.parts)
PEERS = "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "mthree", "numpy"


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    model = cpuinfo.exists() and re.search(r"model name\s*: (.+)", cpuinfo.read_text())
    processor = model[1] if model else platform.machine()
    versions = ", ".join(f"{name} {version(name)}" for name in PEERS)
    return f"{os.cpu_count()} cores of {processor}; Python {platform.python_version()}, {versions}"


def write_section(page, name, tables):
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    command = f"--recordings FOLDER {name}" if name.endswith("recordings") else name
    stamp = f"From `tox -e bench -- {command}`, on {machine()}.\n\n"
    text = before + start + stamp + tables.strip() + "\n\n" + rest[rest.index(end) :]
    page.write_text(text, encoding="utf-8")


def main():
    sections = {
        name: page
        for page in PAGES
        for name in re.findall(r"<!-- (\w+) -->", page.read_text(encoding="utf-8"))
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(sections)} (default: all)")
    parser.add_argument("--recordings", metavar="FOLDER", help="the hardware recordings")
    options = parser.parse_args()
    if unknown := set(options.names) - set(sections):
        parser.error(f"unknown benchmark: {', '.join(sorted(unknown))}")
    for name in options.names or sections:
        if name.endswith("recordings") and not options.recordings:
            print(f"{name}: left as it is, since --recordings was not given")
            continue
        print(f"{name}: running", flush=True)
        folder = [str(Path(options.recordings).resolve())] if name.endswith("recordings") else []
        command = [sys.executable, "-X", "utf8", "-m", f"test.benchmarks.{name}", *folder]
        tables = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
        write_section(sections[name], name, tables)


if __name__ == "__main__":
    main()
