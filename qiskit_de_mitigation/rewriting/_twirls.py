"""The pubs that run a circuit and its twins, as rows of one template."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate, Parameter
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

from ._dressing import Toolkit, blocks_frames
from ._frames import AngleCircuit, plain_circuit, twirled_circuit
from ._original import Original
from ._skeleton import GATE, Step
from ._template import Axis, Reduction, Template, as_pub, row_count
from ._twins import Twins

# Twirls of one point, and of all the twins of a circuit together. On the test device 256 were no
# better, and 64 left a tenth more infidelity.
ROWS = 128
_FEWEST_ROWS = 8
_FEWEST_ROWS_A_TWIN = 4
# A call of many points or large circuits gets fewer rows, to keep within these totals if it can.
_MOST_ROWS = 4096
_MOST_VALUES = 2**22


def circuit_to_twirl(
    original: Original, target: Target | None, keep_timing: bool = False
) -> tuple[AngleCircuit, list[str]]:
    """A twirled template if one is of any use, and the gates that it cannot twirl.

    Args:
        original: The circuit.
        target: The device. If it is unknown, added gates are of the circuit's own kinds.
        keep_timing: Add no barriers and no echoes, as when the device decouples idle qubits.
    """
    gates = [step for step in original.skeleton.steps if step.kind == GATE]
    pairs = [step for step in gates if len(step.qubits) == 2]
    blocked = sorted({step.name for step in gates if blocks_frames(step)})
    toolkit = _toolkit(gates, target)
    if toolkit is None:
        return plain_circuit(original), sorted({step.name for step in pairs or gates})
    if all(map(blocks_frames, pairs or gates)):
        return plain_circuit(original), blocked
    return twirled_circuit(original, toolkit, keep_timing), blocked


def _toolkit(gates: Sequence[Step], target: Target | None) -> Toolkit | None:
    """The gates to add, or ``None`` if the device lacks them or limits the angles that twirl."""
    if target is None:
        return Toolkit.of({step.name for step in gates}, complete=False)
    free = {name for name in target.operation_names if _takes_any_angle(target, name)}
    rotations = {step.name for step in gates if step.angles and not blocks_frames(step)}
    if rotations.intersection(target.operation_names) - free:
        return None
    qubits = {qubit for step in gates for qubit in step.qubits}
    everywhere = {
        name for name in free if all(target.instruction_supported(name, (q,)) for q in qubits)
    }
    return Toolkit.of(everywhere, complete=True)


def _takes_any_angle(target: Target, name: str) -> bool:
    operation = target.operation_from_name(name)
    return (
        isinstance(operation, Gate)
        and all(isinstance(angle, Parameter) for angle in operation.params)
        and not target.gate_has_angle_bounds(name)
    )


def rows_for(sweeps: Sequence[tuple[AngleCircuit, int]]) -> int:
    """The twirls that each point can have, in a call of templates with these numbers of points."""
    points = sum(size for _, size in sweeps)
    values = sum(size * len(template.sources) for template, size in sweeps)
    affordable = min(_MOST_ROWS // max(points, 1), _MOST_VALUES // max(values, 1))
    return max(min(ROWS, affordable), _FEWEST_ROWS)


def add_twirls(
    template: Template,
    circuit: AngleCircuit,
    angles: np.ndarray,
    rng: np.random.Generator,
    rows: int = ROWS,
) -> Template:
    """Share the shots of each point among up to so many ``rows``, each with a twirl of its own.

    Args:
        template: The circuit to twirl.
        circuit: The same with a parameter for each angle.
        angles: Its angles, (*the shape of the template's pub, angle).
        rng: Draws the twirls.
        rows: The most rows to have, counting those that the template has already.
    """
    before = template.rows
    count = row_count(before.shots_each, max(rows // before.count, 1))
    angles = angles.reshape(*before.shape, before.size, -1)
    bound, values = circuit.bind_constants(circuit.rows(angles, count, rng).swapaxes(-2, -3))
    return template.with_axis(Axis("twirls", count, Reduction.MEAN), bound, values)


def twin_pubs(
    template: AngleCircuit,
    twins: Twins,
    shots_each: int,
    rng: np.random.Generator,
    device_twirls: bool = False,
) -> list[SamplerPub]:
    """Pubs whose results, one after another, have the shape (twin, row).

    One pub holds them all, unless the template's parameters cannot tell the twins apart. Where the
    device twirls, a twin's rows are equal, and it gives each of them other frames.
    """
    rows = max(rows_for([(template, 1)]) // len(twins.ideals), _FEWEST_ROWS_A_TWIN)
    has_rows = (template.moves or device_twirls) and not template.controlled.all()
    count = row_count(shots_each, rows) if has_rows else 1
    values = template.rows(twins.angles, count, rng)
    together = len(template.sources) and not template.controlled.any()
    pubs = []
    for part in [values] if together else values:
        circuit, own = template.bind_constants(part)
        circuit = circuit.copy()
        circuit.metadata = {"de_mitigation_twin": True}
        pubs.append(as_pub(circuit, own, -(-shots_each // count)))
    return pubs
