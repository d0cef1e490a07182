import subprocess
import sys

import qiskit_de_mitigation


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


def test_every_public_name_is_documented():
    for name in qiskit_de_mitigation.__all__:
        assert getattr(qiskit_de_mitigation, name).__doc__
