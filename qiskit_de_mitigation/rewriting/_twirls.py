"""The axis of twirls, for a circuit at each of its noise factors and for its twins."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from qiskit.circuit import Gate, Parameter
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

from ..noise._gates import START_GROUPS
from ._angle_circuit import AngleCircuit
from ._bounded import ONE_WAY_TWIRLS, is_reversible
from ._dressing import FRAME, IDLE_FRAME, ROTATION_AXES, Toolkit, add_frame_gates, blocks_frames
from ._echoes import among_stretches, stretched_echo, timed_echo
from ._folding import Fold, choose_folds, repeatable, unroll
from ._layers import Entry, Layer, in_layers, in_order, is_pair
from ._original import Original
from ._skeleton import GATE, Skeleton
from ._template import FLIPPED_STARTS, Axis, Reduction, Template, as_pub, row_count
from ._twins import Twins

# The spread between rows must stay below shot noise, so rows grow with the shots, from this many.
_USUAL_ROWS, _SHOTS_PER_ROW = 128, 64
_FEWEST_ROWS, _FEWEST_ROWS_A_TWIN = 8, 4
# A call of many points or large circuits gets fewer rows, to keep within these totals if it can.
_MOST_ROWS, _MOST_VALUES = 4096, 4_000_000
# Flipped starts take a pair of rows for each group. They begin at so many rows, which come with
# enough shots for preparation errors to show, and take as many again for every further step.
_ROWS_FOR_FLIPPED, _ROWS_STEP = 256, 512
# A virtual Z passes these.
_DIAGONAL = frozenset({"cz", "rzz", "id"})


@dataclass(frozen=True, eq=False)
class Twirling:
    """How one circuit is twirled and folded.

    Attributes:
        original: The circuit.
        toolkit: The gates for its frames, or ``None`` if it is not twirled.
        target: The device, if it is known.
        keeps_timing: Whether to add no barriers and no pulses, beyond those that folding needs.
        bounded: The two-qubit rotations that take angles in (0, π/2] only.
        blocked: The gates that cannot be twirled.
        qubits_wait: Whether qubits idle through a measurement or a branch, and so need an echo.
        takes_stretch: Whether the device resolves stretches.
        built: The templates so far, by their repeats. Pubs of the same circuit may share it.
    """

    original: Original
    toolkit: Toolkit | None = None
    target: Target | None = None
    keeps_timing: bool = True
    bounded: frozenset[str] = frozenset()
    blocked: Sequence[str] = ()
    qubits_wait: bool = True
    takes_stretch: bool = False
    built: dict[tuple[int, ...], AngleCircuit] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        original: Original,
        target: Target | None,
        keep_timing: bool = False,
        bounded: frozenset[str] = frozenset(),
    ) -> "Twirling":
        """With a toolkit if twirls are of any use.

        Args:
            original: The circuit.
            target: The device. If it is unknown, added gates are of the circuit's own kinds.
            keep_timing: As when the device decouples idle qubits. Delays imply it.
            bounded: Rotations that are bounded although the target does not say so.
        """
        steps = original.skeleton.steps
        gates = [step for step in steps if step.kind == GATE]
        judged = [step for step in gates if is_pair(step)] or gates
        if target is not None:
            bounded |= {name for name in ROTATION_AXES if target.gate_has_angle_bounds(name)}
        toolkit = _toolkit(original.skeleton, target)
        blocked = sorted({step.name for step in judged if toolkit is None or blocks_frames(step)})
        if toolkit is None or all(map(blocks_frames, judged)):
            return cls(original, bounded=bounded, blocked=blocked)
        keep_timing |= any(step.name == "delay" for step in steps)
        return cls(original, toolkit, target, keep_timing, bounded, blocked)

    @cached_property
    def layers(self) -> list[tuple[Layer, list[Entry]]]:
        """Each layer, and what of it a fold repeats."""
        entries = [(step, place) for place, step in enumerate(self.original.skeleton.steps)]
        kept = among_stretches(entries)

        def repeated(layer: Layer) -> list[Entry]:
            if layer.is_round:
                return timed_echo(layer, self.target) if self.qubits_wait else []
            return [e for e in repeatable(layer, self.bounded, self.toolkit) if e[1] not in kept]

        layers = (in_order if self.keeps_timing else in_layers)(entries)
        return [(layer, repeated(layer)) for layer in layers]

    @cached_property
    def has_one_way_gates(self) -> bool:
        """Whether it is twirled but for bounded rotations, which lie between Clifford angles."""
        steps = self.original.skeleton.steps
        places = [step.angles[0] for step in steps if step.name in self.bounded]
        return bool(self.toolkit) and not is_reversible(self.original.angles[..., places]).all()

    def _echo(self, layer: Layer) -> list[Entry]:
        return stretched_echo(layer, self.target) if self.takes_stretch and self.target else []

    def folds(self, factors: Sequence[float]) -> list[Fold]:
        """Those for some noise factors. A wait counts as one gate."""
        sizes = [bool(again) if layer.is_round else len(again) for layer, again in self.layers]
        return choose_folds(sizes, factors)

    def circuit(self, fold: Fold | None = None) -> AngleCircuit:
        """The template of a fold, by default that of the circuit as it is."""
        repeats = fold.repeats if fold else (1,) * len(self.layers)
        if repeats not in self.built:
            entries = [
                entry
                for (layer, again), count in zip(self.layers, repeats, strict=True)
                for entry in unroll(layer, again, self._echo(layer), count, self.bounded)
            ]
            if self.toolkit:
                entries = add_frame_gates(entries, self.toolkit)
            else:
                entries = [each for each in entries if each[0].kind not in (FRAME, IDLE_FRAME)]
            built = AngleCircuit.of(self.original.circuit, entries, self.toolkit, self.bounded)
            self.built[repeats] = built
        return self.built[repeats]


def _toolkit(skeleton: Skeleton, target: Target | None) -> Toolkit | None:
    """The gates to add, or ``None`` if the device lacks them or limits the angles that twirl."""
    gates = [step for step in skeleton.steps if step.kind == GATE]
    names = {step.name for step in gates}
    if target is None:
        toolkit = Toolkit.of(names, complete=False)
    else:
        free = {name for name in target.operation_names if _takes_any_angle(target, name)}
        rotations = {step.name for step in gates if step.angles and not is_pair(step)}
        if rotations.intersection(target.operation_names) - free:
            return None
        qubits = {qubit for step in gates for qubit in step.qubits}
        everywhere = {n for n in free if all(target.instruction_supported(n, (q,)) for q in qubits)}
        toolkit = Toolkit.of(everywhere, complete=True)
    if toolkit and toolkit.is_virtual and (names - _DIAGONAL - {"r"} or skeleton.is_dynamic):
        return None
    return toolkit


def _takes_any_angle(target: Target, name: str) -> bool:
    operation = target.operation_from_name(name)
    if not isinstance(operation, Gate) or not all(
        isinstance(angle, Parameter) for angle in operation.params
    ):
        return False
    if name == "r" and target.gate_has_angle_bounds(name):
        return all(
            target.supported_angle_bound(name, ends) for ends in ([0, 0], [np.pi, 2 * np.pi])
        )
    return not target.gate_has_angle_bounds(name)


def rows_for(
    sweeps: Sequence[tuple[Twirling, Sequence[Fold], int, int]], with_twins: bool
) -> list[int]:
    """The rows of each point at factor 1, for a call's circuits with their points and shots.

    Circuits and their twins share the values equally.
    """
    wanted = np.array([max(shots // _SHOTS_PER_ROW, _USUAL_ROWS) for *_, shots in sweeps])
    rows = values = 0.0
    for (twirling, folds, points, _), own in zip(sweeps, wanted.tolist(), strict=True):
        each = points * own / max(fold.weight for fold in folds)
        rows += points * own
        values += each * sum(f.weight * len(twirling.circuit(f).controlled) for f in folds)
    share = min(1, _MOST_ROWS / max(rows, 1), _MOST_VALUES / (1 + with_twins) / max(values, 1))
    return np.maximum(wanted * share, _FEWEST_ROWS).astype(int).tolist()


def add_twirls(
    template: Template,
    twirling: Twirling,
    folds: Sequence[Fold],
    rows: int,
    rng: np.random.Generator | None,
    has_twins: bool = False,
) -> tuple[Template, ...]:
    """A template for each fold, and one with flipped starts. Each row has a twirl of its own.

    Args:
        template: The circuit to twirl. Its shots go to the fold at factor 1.
        twirling: The same circuit, taken apart.
        folds: They share shots and rows by their weights, and have no more of either than that.
        rows: The most rows of a point at factor 1, counting those that the template has already.
        rng: Draws the twirls, unless only their size is wanted.
        has_twins: Whether twins measure the rate of preparation errors. Flipped starts then show
            what those do to this circuit, on some rows that the higher factors give up.
    """
    before, whole = template.rows, max(fold.weight for fold in folds)
    angles = twirling.original.angles.reshape(*before.shape, before.size, -1)
    own_count = row_count(before.shots_each, max(rows // before.count, 1))
    rule, pairs = twirling.circuit().rule, 2 * START_GROUPS
    can_flip = has_twins and len(folds) > 1 and rule is not None and rule.ends_any_frame
    flipped = pairs * (1 + (own_count - _ROWS_FOR_FLIPPED) // _ROWS_STEP) * can_flip

    def twirled(fold: Fold, count: int, shots: int, name: str) -> Template:
        circuit = twirling.circuit(fold)
        if circuit.rule is None and fold.factor == 1:
            return template
        count = count if circuit.rule else 1
        values = circuit.rows(angles, count, rng, fold.factor, name == FLIPPED_STARTS)
        bound, values = circuit.bind_constants(values.swapaxes(-2, -3))
        part = replace(template, rows=replace(before, shots=shots, noise_factor=fold.factor))
        if bound.parameters:
            return part.with_axis(Axis(name, count, Reduction.MEAN), bound, values)
        return replace(part, pub=as_pub(bound, values))

    parts, name = [], ONE_WAY_TWIRLS if twirling.has_one_way_gates else "twirls"
    flipped_shots = before.shots // before.count // own_count * flipped * before.count
    for fold in folds:
        if fold.factor > 1:
            each = max((before.shots - flipped_shots) * fold.weight // whole // before.count, 1)
            count = min(max((own_count - flipped) * fold.weight // whole, 1), each)
            parts.append(twirled(fold, count, each // count * count * before.count, name))
            continue
        parts.append(twirled(fold, own_count, before.shots, name))
        if flipped:
            parts.append(twirled(fold, flipped, flipped_shots, FLIPPED_STARTS))
    return tuple(parts)


def twin_pubs(
    twirling: Twirling,
    folds: Sequence[Fold],
    twins: Twins,
    shots_each: int,
    rng: np.random.Generator | None,
    device_twirls: bool = False,
    most_rows: int | None = None,
) -> list[tuple[SamplerPub, float]]:
    """Pubs of equal shots, and their noise factors. A fold's have the shape (twin, row) together.

    One pub holds a fold's twins, unless its parameters cannot tell them apart. Where the device
    twirls, a twin's rows are equal, and it gives each of them other frames. All the twins at
    factor 1 keep within ``most_rows``, as far as that leaves each a row in every fold.
    """
    own, count = twirling.circuit(), len(twins.ideals)
    units, whole = sum(fold.weight for fold in folds), max(fold.weight for fold in folds)
    (rows,) = rows_for([(twirling, folds, 1, shots_each * count)], with_twins=True)
    per_unit = -(-shots_each // units) if len(folds) == 1 else max(shots_each // units, 1)
    has_rows = (own.rule or device_twirls) and not own.controlled.all()
    wanted = max(max(rows // count, _FEWEST_ROWS_A_TWIN) // whole, 1)
    if most_rows is not None:
        wanted = min(wanted, max(most_rows // count // whole, 1))
    each = row_count(per_unit, wanted) if has_rows else 1
    shots = -(-per_unit // each) if len(folds) == 1 else per_unit // each
    pubs = []
    for fold in folds:
        template = twirling.circuit(fold)
        values = template.rows(twins.angles, each * fold.weight, rng, fold.factor)
        together = len(template.sources) and not template.controlled.any()
        for part in [values] if together else values:
            pub = as_pub(*template.bind_constants(part))
            circuit = pub.circuit.copy()
            circuit.metadata = {"de_mitigation_twin": True}
            pubs.append((SamplerPub(circuit, pub.parameter_values, shots, False), fold.factor))
    return pubs
