"""The example scripts, as modules. They import each other as they do when run."""

import importlib
import runpy
import sys
from pathlib import Path
from unittest import mock

FOLDER = Path(__file__).parents[2] / "docs" / "examples"


def _on_path():
    return mock.patch.object(sys, "path", [str(FOLDER), *sys.path])


def load(name):
    with _on_path():
        return importlib.import_module(name)


def run(name):
    with _on_path():
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
