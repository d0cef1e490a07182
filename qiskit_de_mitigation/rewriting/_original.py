"""A pub as a skeleton and the angles at each point of its sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ._clifford import is_clifford
from ._skeleton import NoTwinsError, Skeleton, take_apart

_POINTS_COMPARED = 8
_GOLDEN = (5**0.5 - 1) / 2
# Half a notch: from there on, most angles round to other Clifford values.
_FAR = 0.5
# Twins drawn near Clifford angles hardly spread, and so show little of the noise. They serve until
# the angles are twice as far from those, or this far, which takes three more draws at most.
_NEAR = 0.1


@dataclass(frozen=True, eq=False)
class Original:
    """A circuit, with a step of its skeleton for each instruction, and angles (*shape, angle)."""

    circuit: QuantumCircuit
    skeleton: Skeleton
    angles: np.ndarray

    @classmethod
    def of(cls, pub: SamplerPub) -> "Original":
        """Raises :class:`NoTwinsError` if the circuit cannot have twins."""
        if pub.size == 0:
            raise NoTwinsError("its sweep is empty")
        parameters = list(pub.circuit.parameters)
        values = pub.parameter_values.as_array(parameters).reshape(pub.size, -1)
        columns = dict(zip(parameters, values.T, strict=True))
        circuit = _with_bound_delays(pub.circuit, columns)
        skeleton, expressions = take_apart(circuit)
        angles = evaluate_angles(expressions, columns, pub.size)
        if not np.isfinite(angles).all():
            raise NoTwinsError("one of its angles is not finite")
        return cls(circuit, skeleton, angles.reshape(*pub.shape, len(expressions)))

    @cached_property
    def positions(self) -> np.ndarray:
        """The angles in notches (point, angle), from 0 up to 4."""
        shape = self.angles.shape
        points = self.angles.reshape(int(np.prod(shape[:-1])), shape[-1])
        return (points / self.skeleton.notches).round(6) % 4

    def some_points(self, count: int) -> np.ndarray:
        """That many points from all over the sweep, in no rhythm that its axes could share."""
        size = len(self.positions)
        if size <= count:
            return np.arange(count) % size
        stride = next(step for step in range(int(size * _GOLDEN), size) if gcd(step, size) == 1)
        return np.arange(count) * stride % size

    @cached_property
    def is_clifford(self) -> bool:
        """Whether the circuit is Clifford all over its sweep, so that its twins are itself."""
        if not (self.positions % 1).any():
            return True
        points = np.unique(self.positions[self.some_points(_POINTS_COMPARED)], axis=0)
        return all(is_clifford(self.skeleton.unitary, point.tolist()) for point in points)

    def resembles(self, other: "Original") -> bool:
        """Whether the other's twins will do: the same gates, and angles that have not moved far."""
        if self.skeleton != other.skeleton or self.is_clifford != other.is_clifford:
            return False
        own, others = (each.positions[each.some_points(_POINTS_COMPARED)] for each in (self, other))
        moved = np.abs((own[:, None] - others + 2) % 4 - 2)
        # Most angles of a transpiled circuit are Clifford for good, and would dilute the mean.
        free = (moved > 0).any(axis=(0, 1)) | (own % 1 > 0).any(axis=0)
        if not free.any():
            return True
        off, drawn_off = (np.abs(each - each.round())[:, free].mean() for each in (own, others))
        distance = moved[..., free].mean(axis=-1).min(axis=1).mean()
        return bool(distance < _FAR and off < max(2 * drawn_off, _NEAR))


def _with_bound_delays(
    circuit: QuantumCircuit, columns: dict[Parameter, np.ndarray]
) -> QuantumCircuit:
    if not columns or "delay" not in circuit.count_ops():
        return circuit
    lengths = (item.params[0] for item in circuit.data if item.name == "delay")
    timed = {
        p for each in lengths if isinstance(each, ParameterExpression) for p in each.parameters
    }
    if any(np.ptp(columns[parameter]) for parameter in timed):
        raise NoTwinsError("it sweeps a delay, so its noise changes from point to point")
    return circuit.assign_parameters({p: columns[p][0] for p in timed}) if timed else circuit


def evaluate_angles(
    expressions: Sequence[float | ParameterExpression],
    columns: dict[Parameter, np.ndarray],
    size: int,
) -> np.ndarray:
    """The angles (point, angle). Affine ones, as nearly all are, take no loop over the points."""
    angles = np.empty((len(expressions), size))
    for row, expression in zip(angles, expressions, strict=True):
        if isinstance(expression, Parameter):
            row[:] = columns[expression]
        elif not isinstance(expression, ParameterExpression) or not expression.parameters:
            row[:] = float(expression)
        else:
            own = list(expression.parameters)
            values = np.column_stack([columns[parameter] for parameter in own])
            slopes = _slopes(expression, own) if size > 1 else None
            points = values.tolist() if slopes is None else values[:1].tolist()
            row[:] = [float(expression.bind(dict(zip(own, at, strict=True)))) for at in points]
            if slopes is not None:
                row += (values - values[0]) @ slopes
    return angles.T


def _slopes(expression: ParameterExpression, parameters: list[Parameter]) -> list[float] | None:
    try:
        return [float(expression.gradient(parameter)) for parameter in parameters]
    except (TypeError, RuntimeError):
        # The gradient holds a parameter, or there is none.
        return None
