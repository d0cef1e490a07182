import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from qiskit_de_mitigation import Calibration

from .reference import NOISE, matrices_of

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough", settings.get_profile("quick"), max_examples=150, derandomize=False
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def calibration():
    return Calibration.from_matrices(matrices_of(NOISE))
