import ast
import importlib
import inspect
import subprocess
import sys

import pytest


def modules_after(code):
    command = [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name.partition(".")[0] for name in output.split()}


def test_importing_the_package_loads_nothing_heavy():
    assert not modules_after("import qiskit_de_mitigation") & {"qiskit", "numpy", "scipy"}


def test_the_public_names_load_neither_aer_nor_runtime_nor_matplotlib():
    loaded = modules_after("from qiskit_de_mitigation import *")
    assert "qiskit" in loaded
    assert not loaded & {"qiskit_aer", "qiskit_ibm_runtime", "matplotlib"}


@pytest.mark.parametrize(
    "part", ["", ".decoding", ".estimation", ".library", ".transpiler", ".visualization"]
)
def test_every_public_name_has_a_docstring_in_its_source(part):
    # A dataclass makes up its own __doc__, so that attribute proves nothing.
    package = importlib.import_module("qiskit_de_mitigation" + part)
    for name in package.__all__:
        definition = ast.parse(inspect.getsource(getattr(package, name))).body[0]
        assert ast.get_docstring(definition), name
