"""Each provider's own client, over a stand-in for its service. `tox -e providers` runs these."""

import os
from importlib.util import find_spec

import pytest

from ..execution.conftest import _no_network  # noqa: F401

pytest.register_assert_rewrite(f"{__package__}.chip")

CLIENTS = {
    "test_aqt.py": "qiskit_aqt_provider",
    "test_braket.py": "qiskit_braket_provider",
    "test_ionq.py": "qiskit_ionq",
    "test_iqm.py": "iqm",
    "test_iqm_features.py": "iqm",
}
# Where the clients are meant to be installed, one that is missing is an error.
collect_ignore = [
    name
    for name, client in CLIENTS.items()
    if find_spec(client) is None and not os.environ.get("TEST_PROVIDERS")
]
