"""What a sampler allows, as one value. ``_known.py`` fills it in for each provider."""

from dataclasses import dataclass
from enum import Enum, auto

from qiskit.providers import BackendV2
from qiskit.transpiler import Target


class Untranspiled(Enum):
    """What a sampler does with a circuit that does not fit its device."""

    REFUSED = auto()
    # It runs the device's own gates on any qubits, and no other gates.
    NATIVE_ANYWHERE = auto()
    # It runs anything as it is given.
    SIMULATED = auto()
    # It translates other gates, and routes those on uncoupled qubits, which moves qubits.
    TRANSLATED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Limits:
    """What a sampler allows. The defaults are the cautious ones, for a provider that is unknown.

    A circuit here is one row of one pub, and ``None`` means no limit.

    Attributes:
        backend: Its device, if it shows one.
        target: The device's native gates.
        default_shots: The shots of a pub that names none.
        equal_shots: Whether all the pubs of a call need the same shots.
        least_shots: The fewest shots of a circuit.
        most_shots: The most.
        suggested_shots: A cap that the backend states, but that nothing enforces.
        circuits_per_job: The provider's client makes several jobs of a call with more.
        circuits_per_part: The service runs a job with more in parts, each with its own overhead.
        executions_per_job: The most circuits times shots.
        bytes_per_job: The largest input.
        broadcasts_per_job: The most conditions on measured bits.
        rows_are_billed: Whether each row has a price, as a circuit of its own.
        is_simulator: Whether it runs in this process, where qubits cost more than circuits do.
        qubits_wait: Whether qubits idle through another's measurement. On Aer only a delay takes
            time, so an echo would bring the very noise that it is to cancel.
        takes_stretch: Whether it resolves delays whose length is a stretch.
        untranspiled: What it does with a circuit that does not fit.
        optimises: Whether it compiles a circuit that does fit, which would shrink twins and cancel
            folds. If that is unknown, twins are made hard to shrink, and the shots must show that
            the folds added noise.
        remedy: How to stop it from doing so.
        bounded_rotations: The two-qubit rotations that take angles in (0, π/2] only.
        takes_barriers: Whether a circuit may hold barriers.
        needs_a_gate: Whether a circuit that only measures would lose its physical qubits.
        skips_unwritten_bits: Whether the bits above one that is never written move down to it.
    """

    backend: BackendV2 | None = None
    target: Target | None = None
    default_shots: int = 1024
    equal_shots: bool = True
    least_shots: int = 1
    most_shots: int | None = None
    suggested_shots: int | None = None
    circuits_per_job: int | None = None
    circuits_per_part: int | None = None
    executions_per_job: int | None = None
    bytes_per_job: int | None = None
    broadcasts_per_job: int | None = None
    rows_are_billed: bool = True
    is_simulator: bool = False
    qubits_wait: bool = True
    takes_stretch: bool = False
    untranspiled: Untranspiled = Untranspiled.UNKNOWN
    optimises: bool | None = None
    remedy: str = "Set it to run circuits verbatim, if it does not already."
    bounded_rotations: frozenset[str] = frozenset()
    takes_barriers: bool = True
    needs_a_gate: bool = False
    skips_unwritten_bits: bool = False
