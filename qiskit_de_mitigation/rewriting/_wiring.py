"""Which qubit wrote which bit, and which bits must stay as they were read."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto

from qiskit.circuit import (
    BoxOp,
    BreakLoopOp,
    ClassicalRegister,
    Clbit,
    ContinueLoopOp,
    ControlFlowOp,
    ForLoopOp,
    Instruction,
    QuantumCircuit,
    Store,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr

from ..calibration._arrange import Source
from ._skeleton import is_measurement, register_bits


class AsRead(StrEnum):
    """Why no matrix corrects a bit, or no flips a steering measurement."""

    NEVER_WRITTEN = auto()
    STEERED = auto()
    COPIED = auto()
    IN_BRANCH = auto()
    STORED = auto()
    OPAQUE = auto()
    DRY_RUN = auto()
    # The shots' weights correct this bit.
    CANCELLED = auto()
    NESTED = auto()
    NO_GATES = auto()
    TOO_NOISY = auto()
    NOT_CALIBRATED = auto()
    NO_ESTIMATE = auto()


@dataclass(frozen=True)
class Bit:
    """A classical bit's last measurement, and why it stays as read, if it does."""

    source: Source | None = None
    as_read: AsRead | None = AsRead.NEVER_WRITTEN
    # Its qubit was used again, so it was not read together with the final measurements.
    mid_circuit: bool = False


@dataclass
class Reading:
    """One measurement of a circuit, and what became of its bit.

    Attributes:
        position: Its index in ``circuit.data``, or ``None`` inside a block or a definition.
        steers: Whether control flow or a store may read it.
        overwritten: Whether its bit may be written again.
    """

    source: Source
    clbit: Clbit
    position: int | None
    steers: bool = False
    overwritten: bool = False


@dataclass(frozen=True)
class Wiring:
    """The distinct bits of a circuit's registers, and each register's places among them.

    Attributes:
        measurements: Each kind of measurement, by name. Only planning needs them.
        num_qubits: The circuit's width. Likewise.
        steering: What the steering measurements that get flips measure.
        num_steering: How many measurements steer, those whose bits are overwritten included.
    """

    bits: tuple[Bit, ...]
    registers: Mapping[str, tuple[int, ...]]
    measurements: Mapping[str, Instruction] = field(default_factory=dict)
    num_qubits: int = 0
    steering: tuple[Source, ...] = ()
    num_steering: int = 0

    @property
    def sources(self) -> list[Source]:
        """What the bits that get corrected measure, in their order."""
        return [bit.source for bit in self.bits if bit.source and not bit.as_read]

    @property
    def probed(self) -> list[Source]:
        """All that a calibration must cover: the sources, then any others that steer."""
        sources = self.sources
        return [*sources, *sorted(set(self.steering).difference(sources))]

    @property
    def most_reuse(self) -> int:
        """The most flipped measurements of one source. Its calibration's error enters with each."""
        return max(Counter(self.steering).values(), default=1)

    def leaving_all_as_read(self, reason: AsRead) -> "Wiring":
        bits = tuple(replace(bit, as_read=reason) for bit in self.bits)
        return replace(self, bits=bits, steering=())


def trace_wiring(circuit: QuantumCircuit) -> Wiring:
    """Follow a circuit to its end."""
    trace = _Trace.of(circuit)
    place = register_bits(circuit)
    return Wiring(
        tuple(trace.bits.get(clbit) or Bit() for clbit in place),
        {register.name: tuple(place[clbit] for clbit in register) for register in circuit.cregs},
        trace.measurements,
        circuit.num_qubits,
        num_steering=sum(reading.steers for reading in trace.readings),
    )


def steering_readings(circuit: QuantumCircuit) -> list[Reading]:
    """The measurements that control flow or a store may read, in the circuit's order."""
    return [reading for reading in _Trace.of(circuit).readings if reading.steers]


@dataclass
class _Trace:
    bits: dict[Clbit, Bit] = field(default_factory=dict)
    measurements: dict[str, Instruction] = field(default_factory=dict)
    # For each qubit, the bits that it has written since it was last acted on.
    fresh: dict[int, list[Clbit]] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    # For each bit, the measurements whose value it may hold by now.
    live: dict[Clbit, list[Reading]] = field(default_factory=dict)

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> "_Trace":
        trace = cls()
        trace.walk(circuit, range(circuit.num_qubits), circuit.clbits, branch=False, top=True)
        return trace

    def walk(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[Clbit],
        branch: bool,
        top: bool = False,
    ) -> None:
        qubit_of = dict(zip(circuit.qubits, qubits, strict=True))
        outer = dict(zip(circuit.clbits, clbits, strict=True))
        for position, item in enumerate(circuit.data):
            # Most gates come before any measurement, and change nothing here.
            if (item.is_standard_gate() and not self.fresh) or item.name in ("barrier", "delay"):
                continue
            on = [qubit_of[qubit] for qubit in item.qubits]
            if item.is_standard_gate():
                self._reuse(on)
                continue
            operation, into = item.operation, [outer[clbit] for clbit in item.clbits]
            if is_measurement(operation):
                source = on[0], operation.name
                self.measurements[source[1]] = operation
                reading = Reading(source, into[0], position if top else None)
                self._write(into[0], Bit(source, AsRead.IN_BRANCH if branch else None), branch)
                self.readings.append(reading)
                self.live.setdefault(into[0], []).append(reading)
                self.fresh.setdefault(on[0], []).append(into[0])
            elif isinstance(operation, ControlFlowOp):
                self._control_flow(operation, on, into, outer, branch)
            elif isinstance(operation, Store):
                self._store(operation, outer)
            elif isinstance(operation, BreakLoopOp | ContinueLoopOp):
                continue
            elif into and operation.definition is not None:
                self.walk(operation.definition, on, into, branch)
            else:
                self._reuse(on)
                for clbit in into:
                    self._write(clbit, Bit(as_read=AsRead.OPAQUE), branch)

    def _control_flow(
        self,
        operation: ControlFlowOp,
        qubits: list[int],
        clbits: list[Clbit],
        outer: Mapping[Clbit, Clbit],
        branch: bool,
    ) -> None:
        is_switch = isinstance(operation, SwitchCaseOp)
        tested = operation.target if is_switch else getattr(operation, "condition", None)
        read = [outer.get(clbit, clbit) for clbit in clbits_in(tested)]
        self._hold(read, AsRead.STEERED)
        always_runs = isinstance(operation, BoxOp) or (
            isinstance(operation, ForLoopOp)
            and isinstance(operation.params[0], range | tuple)
            and len(operation.params[0]) > 0
            and not _leaves_early(operation.blocks[0])
        )
        for block in operation.blocks:
            self.walk(block, qubits, clbits, branch or not always_runs)
        if isinstance(operation, WhileLoopOp):
            self._hold(read, AsRead.STEERED)

    def _store(self, store: Store, outer: Mapping[Clbit, Clbit]) -> None:
        read = list(clbits_in(store.rvalue))
        target = store.lvalue
        if isinstance(target, expr.Index):
            read += clbits_in(target.index)
            if not isinstance(target.index, expr.Value):
                target = target.target
        # A copy carries the misreading too, so correcting only the original would part the two.
        self._hold([outer.get(clbit, clbit) for clbit in read], AsRead.COPIED)
        for clbit in clbits_in(target):
            self._write(outer.get(clbit, clbit), Bit(as_read=AsRead.STORED), maybe=True)

    def _write(self, clbit: Clbit, bit: Bit, maybe: bool) -> None:
        self.bits[clbit] = bit
        for reading in self.live.get(clbit, ()) if maybe else self.live.pop(clbit, ()):
            reading.overwritten = True

    def _hold(self, clbits: list[Clbit], reason: AsRead) -> None:
        for clbit in clbits:
            for reading in self.live.get(clbit, ()):
                reading.steers = True
            if clbit in self.bits and self.bits[clbit].as_read in (None, AsRead.IN_BRANCH):
                self.bits[clbit] = replace(self.bits[clbit], as_read=reason)

    def _reuse(self, qubits: list[int]) -> None:
        for qubit in qubits:
            for clbit in self.fresh.pop(qubit, ()):
                bit = self.bits[clbit]
                if bit.source and bit.source[0] == qubit:
                    self.bits[clbit] = replace(bit, mid_circuit=True)


def _leaves_early(body: QuantumCircuit) -> bool:
    return any(
        isinstance(item.operation, BreakLoopOp | ContinueLoopOp)
        or (item.is_control_flow() and any(map(_leaves_early, item.operation.blocks)))
        for item in body.data
    )


def clbits_in(value: object) -> Iterator[Clbit]:
    """The bits that a condition, a switch's target or an expression names."""
    if isinstance(value, Clbit):
        yield value
    elif isinstance(value, ClassicalRegister):
        yield from value
    elif isinstance(value, tuple):
        yield from clbits_in(value[0])
    elif isinstance(value, expr.Var):
        yield from clbits_in(value.var)
    elif isinstance(value, expr.Index):
        register = getattr(value.target, "var", None)
        if isinstance(register, ClassicalRegister) and isinstance(value.index, expr.Value):
            yield register[value.index.value]
        else:
            yield from (*clbits_in(value.target), *clbits_in(value.index))
    elif isinstance(value, expr.Binary):
        yield from (*clbits_in(value.left), *clbits_in(value.right))
    elif isinstance(value, expr.Unary | expr.Cast):
        yield from clbits_in(value.operand)
    elif isinstance(value, expr.Expr):
        for variable in expr.iter_vars(value):
            yield from clbits_in(variable)
