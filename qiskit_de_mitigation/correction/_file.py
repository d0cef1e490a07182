"""Between a built-in correction and its file."""

from typing import Any

import numpy as np

from ..calibration._calibration import from_data, to_data
from ..noise._gates import GateNoise
from ..noise._model import NoiseModel, Origin, Role
from ..noise._tensor_product import TensorProduct
from ..storage import _calibration as stored
from ..storage._documents import json_ready
from ._default import default_solver
from ._least_squares import MAX_LEAST_SQUARES_BITS, least_squares
from ._solve import Fit, Solver

_SOLVERS: dict[str, Solver] = {"default": default_solver, "least_squares": least_squares}


def to_file(fit: Fit, history: tuple[float, ...]) -> stored.CorrectionFile:
    """Raises ``ValueError`` if the solver is not built in, or JSON cannot hold the report."""
    noise, gates = fit.noise, fit.noise.gates
    name = next((name for name, known in _SOLVERS.items() if known is fit.solver), None)
    if name is None:
        raise ValueError(
            f"The correction by {fit.report.get('method')} has a solver of its own, and a file "
            "cannot hold a function. Save the calibration, and fit again after loading it."
        )
    fields: dict[str, Any] = {
        "solver": name,
        "roles": [role.value for role in noise.roles],
        "inverse": _clusters(noise.inverse),
        "from_plugin": noise.origin is Origin.PLUGIN,
        "calibration": noise.calibration and to_data(noise.calibration),
        "report": json_ready(fit.report),
        "history": history,
    }
    if noise.origin is Origin.EVOLVED:
        fields["unbiased"] = _clusters(noise.as_calibrated.inverse)
    if gates is not None:
        fields["gates"] = stored.GateNoise(
            groups=[np.flatnonzero(group).tolist() for group in gates.groups],
            rates=gates.rates.tolist(),
            rate_errors=gates.rate_errors.tolist(),
            scatter=gates.scatter,
        )
    return stored.CorrectionFile(**fields)


def from_file(file: stored.CorrectionFile) -> tuple[NoiseModel, Solver]:
    """Raises ``ValueError`` if the file's parts do not fit together."""
    inverse = _matrices(file.inverse)
    calibration = None if file.calibration is None else from_data(file.calibration)
    measured = inverse if file.unbiased is None else _matrices(file.unbiased)
    if {len(file.roles), measured.num_bits, (calibration or inverse).num_bits} != {
        inverse.num_bits
    }:
        raise ValueError("Its parts do not agree on the number of bits.")
    origin = Origin.MEASURED if file.unbiased is None else Origin.EVOLVED
    if file.from_plugin and calibration:
        origin = Origin.PLUGIN
    elif calibration and calibration.clusters != measured.clusters:
        raise ValueError("Its matrices and its calibration do not agree on the clusters.")
    home = {bit: bits for bits in inverse.clusters for bit in bits}
    if any(len({home[bit] for bit in bits}) > 1 for bits in measured.clusters):
        raise ValueError("Its matrices do not agree on the clusters.")
    solver = _SOLVERS.get(file.solver)
    if solver is None or (solver is least_squares and inverse.num_bits > MAX_LEAST_SQUARES_BITS):
        raise ValueError(f"It names no solver for {inverse.num_bits} bits that this release has.")
    if not isinstance(file.report.get("twins") or {}, dict):
        raise ValueError("The field report.twins is damaged.")
    gates = None if file.gates is None else _gate_noise(file.gates, inverse.num_bits)
    return NoiseModel(inverse, tuple(map(Role, file.roles)), calibration, gates, origin), solver


def _clusters(matrices: TensorProduct) -> list[stored.Cluster]:
    return [stored.Cluster(bits=list(bits), matrix=matrix.tolist()) for bits, matrix in matrices]


def _matrices(clusters: list[stored.Cluster]) -> TensorProduct:
    return TensorProduct.checked([c.matrix for c in clusters], [c.bits for c in clusters])


def _gate_noise(gates: stored.GateNoise, num_bits: int) -> GateNoise:
    count, sources = len(gates.groups), set(map(len, gates.rate_errors))
    if (
        {len(gates.rates), len(gates.rate_errors)} != {count}
        or len(sources) > 1
        or min([gates.scatter, *gates.rates]) < 0
        or any(bit >= num_bits for bits in gates.groups for bit in bits)
    ):
        raise ValueError(
            "The learned gate noise is damaged: each group needs bits of the correction, a rate "
            "that is not negative, and a row of rate_errors."
        )
    groups = np.zeros((count, num_bits), dtype=np.uint8)
    for group, bits in zip(groups, gates.groups, strict=True):
        group[bits] = 1
    errors = np.reshape(gates.rate_errors, (count, max(sources, default=0)))
    return GateNoise(groups, np.array(gates.rates, dtype=float), errors, gates.scatter)
