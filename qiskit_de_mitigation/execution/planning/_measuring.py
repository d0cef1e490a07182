"""The axis of bases: an Estimator's pubs as templates, whose values choose the basis."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from qiskit.circuit import ClassicalRegister, Parameter, QuantumCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ...rewriting._bases import measure_in_bases
from ...rewriting._observables import STEPS, Group, Observables, group_terms, share_shots
from ...rewriting._skeleton import register_bits
from ...rewriting._template import Axis, Reduction, Template
from .._estimate_plan import Basis, EstimatePlan, Table
from ..providers._device import Device
from ..providers._known import MOST_EXECUTIONS
from ..providers._limits import Limits

# Ten of Runtime's largest jobs. It stops a slip in the precision from filling the memory.
MOST_SHOTS = 10 * MOST_EXECUTIONS
# Noise damps each basis in its own way, so the heaviest have twins of their own. Each set of twins
# takes as many circuits and as long a fit, so the lighter bases share theirs.
_MOST_TWIN_SETS = 8


@dataclass(frozen=True, eq=False)
class _MeasuredCircuit:
    """A measured circuit, with the user's values (point, parameter) and each group's angles."""

    circuit: QuantumCircuit
    parameters: tuple[Parameter, ...]
    values: np.ndarray
    added: tuple[Parameter, ...]
    angles: dict[Group, np.ndarray]
    device: Device

    @classmethod
    def of(
        cls,
        pub: EstimatorPub,
        qubits: Sequence[int],
        groups: Sequence[Group],
        register: ClassicalRegister,
        device: Device,
    ) -> "_MeasuredCircuit":
        bases = np.array([group.basis for group in groups])
        circuit, added = measure_in_bases(pub.circuit, qubits, bases, register, device.target)
        angles = np.reshape(list(added.values()), (len(added), len(groups))).T
        parameters, given = tuple(pub.circuit.parameters), pub.parameter_values
        values = given.as_array(parameters).reshape(given.size, len(parameters))
        by_group = dict(zip(groups, angles, strict=True))
        return cls(circuit, parameters, values, tuple(added), by_group, device)

    def template(
        self, groups: Sequence[Group], points: np.ndarray, shots: int, number: int
    ) -> Template:
        """Some bases at some points, in the shape (basis, point), or () without parameters."""
        shape, angles = (len(groups), len(points)), np.array([self.angles[g] for g in groups])
        parts = (self.parameters, self.values[points]), (self.added, angles[:, None])
        data = {on: np.broadcast_to(part, (*shape, len(on))) for on, part in parts if on}
        pub = SamplerPub(self.circuit, BindingsArray(data, shape if data else ()), shots, False)
        return replace(
            Template.from_pub(pub, self.device.shots_of(pub), number),
            apart=(Axis("bases", len(groups), Reduction.APART),),
            terms=_pauli_codes(groups, len(register_bits(self.circuit)), pub),
        )


def add_bases(
    pubs: Sequence[EstimatorPub], device: Device, twins: bool
) -> tuple[list[Template], tuple[EstimatePlan, ...]]:
    """Group each pub's terms, share out its shots, and add its measurements.

    Returns:
        The templates to plan, and how to read each of the user's pubs from their shots.

    Raises:
        ValueError: If the pubs would take too many shots.
    """
    templates: list[Template] = []
    estimates = tuple(_add(templates, n, pub, device, twins) for n, pub in enumerate(pubs))
    if (total := sum(each.pub.size * each.pub.shots for each in templates)) > MOST_SHOTS:
        raise ValueError(
            f"The pubs would take {total:,} shots over all their bases and points, but one call "
            f"may take {MOST_SHOTS:,}. Use a larger precision, or several calls."
        )
    return templates, estimates


def _add(
    templates: list[Template], number: int, pub: EstimatorPub, device: Device, twins: bool
) -> EstimatePlan:
    """Add the templates for one of the user's pubs."""
    observables, shots = Observables.of(pub.observables), _shots(number, pub.precision)
    cells, places = _tables(observables.index, _points(pub))
    wanted = [list(_with_shots(observables, rows, shots, device.limits)) for _, rows in cells]
    tables = [Table(points, observables.constants[rows], ()) for points, rows in cells]
    register = _new_register(pub.circuit, len(observables.qubits))

    if groups := [group for own in wanted for group, _ in own]:
        measured = _MeasuredCircuit.of(pub, observables.qubits, groups, register, device)
        # Without parameters, a pub cannot hold several bases.
        alone = _MOST_TWIN_SETS * twins if measured.circuit.parameters else len(groups)
        own_bits = len(register_bits(pub.circuit))
        for index, own in enumerate(wanted):
            bases: list[Basis] = []
            for each, together in _sharing(own, alone):
                bases += (_basis(group, len(templates), own_bits) for group in together)
                templates.append(measured.template(together, tables[index].points, each, number))
            tables[index] = replace(tables[index], bases=tuple(bases))
    metadata = pub.circuit.metadata
    return EstimatePlan(float(pub.precision), shots, tuple(tables), places, register.name, metadata)


def _shots(number: int, precision: float) -> int:
    if precision < MOST_EXECUTIONS**-0.5:
        raise ValueError(
            f"The precision of pub {number}, {precision}, would take more than the limit of "
            f"{MOST_EXECUTIONS:,} shots for each basis. Use 0.00032 or more."
        )
    return shots_for(precision)


def shots_for(precision: float) -> int:
    """⌈1 / precision²⌉, which gives back n for a precision of 1 / √n in spite of rounding."""
    return max(ceil((1 - 1e-12) / (precision * precision)), 1)


def _points(pub: EstimatorPub) -> np.ndarray:
    """Each point's flat index. Without parameters they are all one, as samplers cannot sweep."""
    values = pub.parameter_values
    return np.arange(values.size).reshape(values.shape) * bool(values.num_parameters)


def _tables(
    index: np.ndarray, points: np.ndarray
) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """Split a broadcast into tables of points and rows, so that nothing unwanted is measured.

    Returns:
        Each table's points and rows, and each value's place in all the tables.
    """
    points, rows = np.broadcast_arrays(points, index)
    if not points.size:
        return [], np.zeros(points.shape, dtype=np.intp)
    width = index.max() + 1
    pairs, pair_of = np.unique(points * width + rows, return_inverse=True)
    by_point = np.split(np.arange(len(pairs)), np.flatnonzero(np.diff(pairs // width)) + 1)
    alike: dict[bytes, list[np.ndarray]] = defaultdict(list)
    for own in by_point:
        alike[(pairs[own] % width).tobytes()].append(own)
    cells = [np.array(each) for each in alike.values()]
    tables = [(pairs[each[:, 0]] // width, pairs[each[0]] % width) for each in cells]
    places = np.argsort(np.concatenate([each.ravel() for each in cells]))
    return tables, places[pair_of.ravel()].reshape(points.shape)


def _with_shots(
    observables: Observables, rows: np.ndarray, shots: int, limits: Limits
) -> Iterator[tuple[Group, int]]:
    """Groups and their shots. One with more than the provider's cap is measured in equal parts."""
    groups = group_terms(observables, rows)
    for group, steps in zip(groups, share_shots(groups, len(rows)).tolist(), strict=True):
        # One shot would show no spread, and so claim no error.
        own = max(-(-shots * steps // STEPS), 2, limits.least_shots)
        parts = -(-own // (limits.most_shots or own))
        part = replace(group, coefficients=group.coefficients / parts)
        yield from [(part, -(-own // parts))] * parts


def _sharing(wanted: Sequence[tuple[Group, int]], alone: int) -> list[tuple[int, list[Group]]]:
    """Each pub's shots and groups, which share its twins. The heaviest few are ``alone``."""
    members: dict[tuple[int, int], list[Group]] = defaultdict(list)
    for rank, (group, shots) in enumerate(sorted(wanted, key=lambda each: -each[1])):
        members[shots, min(rank, alone)].append(group)
    return [(shots, groups) for (shots, _), groups in members.items()]


def _new_register(circuit: QuantumCircuit, size: int) -> ClassicalRegister:
    name, taken = "observed", {register.name for register in (*circuit.qregs, *circuit.cregs)}
    while name in taken:
        name += "_"
    return ClassicalRegister(size, name)


def _basis(group: Group, pub: int, own_bits: int) -> Basis:
    """The circuit's own bits come before those that are added, and no term reads them."""
    paulis = "".join("IXZY"[code] for code in group.basis[::-1].tolist())
    terms = tuple(label + "I" * own_bits for label in group.labels)
    return Basis(paulis, pub, terms, group.rows, group.coefficients)


def _pauli_codes(groups: Sequence[Group], num_bits: int, pub: SamplerPub) -> np.ndarray:
    """(basis, 1, term, bit), with the observed qubits on the last bits."""
    codes = np.zeros((len(groups), 1, max(len(g.letters) for g in groups), num_bits), np.uint8)
    for own, group in zip(codes, groups, strict=True):
        own[0, : len(group.letters), -group.letters.shape[1] :] = group.paulis
    return codes if pub.shape else codes[0, 0]
