"""The bit-flip, phase-flip and Shor codes. See Gottesman, arXiv:quant-ph/0004072."""

from collections.abc import Sequence
from numbers import Integral

from qiskit.circuit import Gate, Operation, QuantumCircuit
from qiskit.quantum_info import Pauli, PauliList

from .._checks import whole_number
from ._code_gates import CodeGate
from ._inputs import as_circuit, as_exportable
from ._logical_circuit import encode_circuit
from ._memory import memory_circuit, memory_registers
from ._syndromes import correction_circuit, extraction_circuit
from ._votes import Vote

# A correction in the circuit has a branch for each of a vote's 2^(distance − 1) syndromes.
_MAX_TABLE_DISTANCE = 7
# A memory circuit of this many measurements takes seconds to build, and far longer to transpile.
_MAX_MEASUREMENTS = 10**6


class ErrorCorrectingCode:
    """The interface of :class:`BitFlipCode`, :class:`PhaseFlipCode` and :class:`ShorCode`.

    A code keeps one logical qubit. Its circuits act on the register ``data``, then on the register
    ``ancilla``, which has one qubit for each stabilizer. Ancilla i measures stabilizer i into
    classical bit i. Those bits form registers of ``distance − 1``, so that each correction is one
    flat ``if_test``: ``syndrome`` for the repetition codes, and ``syndrome0``, ``syndrome1`` and so
    on for Shor's. :meth:`memory` and :meth:`encode` have registers of their own.

    Args:
        distance: An odd number from 3: up to 101 for the repetition codes, and 25 for Shor's. The
            code corrects ``(distance − 1) / 2`` errors.
    """

    _name: str
    # The Paulis that, on every data qubit, make the logical operators.
    _logical_x: str
    _logical_z: str
    _distance = 3
    _max_distance = 101

    def __init__(self, distance: int = 3) -> None:
        if type(self) is ErrorCorrectingCode:
            raise TypeError("Choose a code: BitFlipCode(), PhaseFlipCode() or ShorCode().")
        self._distance = whole_number(distance, "distance", 3)
        if self._distance % 2 == 0 or self._distance > self._max_distance:
            raise ValueError(
                f"distance must be an odd number from 3 to {self._max_distance}, but is {distance}."
            )

    @property
    def distance(self) -> int:
        """The fewest errors, of the kind that the code corrects, that go unnoticed and do harm."""
        return self._distance

    @property
    def num_qubits(self) -> int:
        """The number of data qubits."""
        return self._votes[-1].members[-1][-1] + 1

    @property
    def stabilizers(self) -> PauliList:
        """The generators, in the order of the syndrome's bits."""
        return PauliList(
            [self._pauli(vote.check, qubits) for vote in self._votes for qubits in vote.parities]
        )

    @property
    def logical_x(self) -> Pauli:
        """What X on qubit 0 becomes on encoded states."""
        return Pauli(self._logical_x * self.num_qubits)

    @property
    def logical_z(self) -> Pauli:
        """What Z on qubit 0 becomes on encoded states."""
        return Pauli(self._logical_z * self.num_qubits)

    def encoder(self) -> Gate:
        """The gate that encodes the state of qubit 0. The other qubits must be in state 0."""
        return CodeGate(self._name, self._encoding())

    def decoder(self) -> Gate:
        """The encoder's inverse, which leaves the logical state on qubit 0."""
        return self.encoder().inverse()

    def syndrome(self, error: Pauli | str) -> str:
        """The bitstring that a Pauli error gives. Its rightmost bit is the first stabilizer's."""
        if isinstance(error, str) and error and not set(error) - set("IXYZ"):
            error = Pauli(error)
        if not isinstance(error, Pauli):
            raise TypeError(f"error must be a Pauli or a label of I, X, Y and Z, but is {error!r}.")
        self._check_width(error.num_qubits)
        return "".join("1" if bit else "0" for bit in self.stabilizers.anticommutes(error)[::-1])

    def lookup(self, syndrome: str | int | Sequence[int]) -> Pauli:
        """The correction that the circuits apply for a syndrome: each vote's minority is flipped.

        Args:
            syndrome: A key of the counts, with or without spaces; that key as an integer; or a
                sequence of bits, in the order of :attr:`stabilizers`.
        """
        value = self._syndrome_value(syndrome)
        correction = self._pauli("I", [])
        for index, vote in enumerate(self._votes):
            outvoted = vote.outvoted(value >> (self.distance - 1) * index)
            correction = correction.dot(self._pauli(vote.fix, outvoted))
        correction.phase = 0
        return correction

    def syndrome_extraction(self) -> QuantumCircuit:
        """Reset the ancillas, and measure each stabilizer through one of them."""
        return extraction_circuit(self._votes, self._name)

    def correction(self, *, feed_forward: bool = True) -> QuantumCircuit:
        """Extract the syndrome, and undo the error that it points to.

        Args:
            feed_forward: Measure the syndrome and correct under ``if_test``; this can be repeated
                on the same ancillas. If False, correct with Toffoli gates: the circuit is unitary,
                needs ancillas in state 0, and leaves the syndrome in them.

        Raises:
            ValueError: Above distance 7, since the circuit holds a table of all syndromes.
        """
        if feed_forward not in (True, False):
            raise TypeError(f"feed_forward must be True or False, but is {feed_forward!r}.")
        if self.distance > _MAX_TABLE_DISTANCE:
            raise ValueError(
                f"A correction in the circuit is a lookup table, with {2 ** (self.distance - 1):,} "
                f"entries a vote at distance {self.distance}. It stops at distance "
                f"{_MAX_TABLE_DISTANCE}. Use memory() and decode_memory(), which decode afterwards."
            )
        return correction_circuit(self._votes, self._name, feed_forward)

    def round_trip(
        self, error: QuantumCircuit | Operation, *, feed_forward: bool = True
    ) -> QuantumCircuit:
        """Encode, apply the error, correct and decode.

        The logical state enters and leaves on qubit 0, which is not measured. Barriers keep the
        transpiler from cancelling the encoder against the decoder.

        Args:
            error: A circuit on the data qubits, which may hold Aer's noise channels; or one gate
                or ``Pauli`` of that width. Its classical bits follow the syndrome's.
            feed_forward: As in :meth:`correction`.
        """
        if isinstance(error, Pauli):
            error = error.to_instruction()
        if isinstance(error, Operation):
            error = as_circuit(error)
        if not isinstance(error, QuantumCircuit):
            raise TypeError(
                f"error must be a circuit, a gate or a Pauli, but is a {type(error).__name__}. "
                f"Append it to a QuantumCircuit({self.num_qubits})."
            )
        self._check_width(error.num_qubits)
        correction = self.correction(feed_forward=feed_forward)
        circuit = correction.copy_empty_like(f"{self._name}_round_trip")
        for register in error.cregs:
            if register.name in {own.name for own in circuit.qregs + circuit.cregs}:
                raise ValueError(f"error has a register named {register.name!r}. Rename it.")
        circuit.add_bits(error.clbits)
        circuit.add_register(*error.cregs)
        data = circuit.qregs[0]
        circuit.append(self.encoder(), data)
        circuit.barrier()
        circuit.compose(as_exportable(error, "error"), data, error.clbits, inplace=True)
        circuit.barrier()
        circuit.compose(correction, circuit.qubits, correction.clbits, inplace=True)
        circuit.barrier()
        circuit.append(self.decoder(), data)
        return circuit

    def memory(
        self, rounds: int, basis: str = "Z", *, state: int = 0, reset: bool = True
    ) -> QuantumCircuit:
        """Prepare a logical state, measure the stabilizers in rounds, and read the data.

        Nothing is fed forward: :func:`.decode_memory` finds the errors afterwards. Data qubit i is
        qubit 2i, and the ancillas lie between, so a repetition code fits a line in this order.

        Round r writes the register ``syndrome<r>``, or ``running_syndrome<r>`` without resets, with
        bit i for stabilizer i. The data go to a register named after the code, basis and state,
        such as ``shor_z0``. The decoder knows the experiment by these names.

        Args:
            rounds: How often the stabilizers are measured.
            basis: The logical basis, ``"Z"`` or ``"X"``. The repetition codes protect Z only.
            state: 0 or 1, which in the basis X are + and −. Relaxation harms them unequally.
            reset: Whether to reset the ancillas between rounds. If False, which saves time on
                hardware, each reads the parity of all its syndromes so far.
        """
        rounds = whole_number(rounds, "rounds")
        if rounds > (most := _MAX_MEASUREMENTS // self.num_qubits):
            raise ValueError(f"rounds must be at most {most:,} for {self!r}, but is {rounds:,}.")
        if basis not in ("X", "Z"):
            raise ValueError(f"basis must be 'Z' or 'X', but is {basis!r}.")
        if state not in (0, 1):
            raise ValueError(f"state must be 0 or 1, but is {state!r}.")
        if reset not in (True, False):
            raise TypeError(f"reset must be True or False, but is {reset!r}.")
        registers = memory_registers(self._name, self.num_qubits, rounds, basis, int(state), reset)
        physical_basis = self._logical_z if basis == "Z" else self._logical_x
        return memory_circuit(self._votes, registers, physical_basis, state, reset)

    def encode(
        self, circuit: QuantumCircuit, *, correct_at_barriers: bool = False
    ) -> QuantumCircuit:
        """Run a circuit of logical qubits on the code.

        Logical qubit i becomes the register ``data<i>``, and is encoded from that register's first
        qubit. A measurement decodes the block and reads that qubit into the circuit's own bit. The
        encoder and decoder are not fault tolerant.

        Args:
            circuit: It may hold Paulis, ``cx``, ``swap``, measurements, resets, delays and
                barriers.
            correct_at_barriers: Run :meth:`correction` on each logical qubit of each barrier,
                including that of ``measure_all``. The rounds share the register ``ancilla``, and
                write new registers ``syndrome0``, ``syndrome1`` and so on. Without this, no error
                is corrected.

        Raises:
            ValueError: If the circuit holds any other instruction.
        """
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"circuit must be a QuantumCircuit, but is a {type(circuit).__name__}.")
        if correct_at_barriers not in (True, False):
            raise TypeError(
                f"correct_at_barriers must be True or False, but is {correct_at_barriers!r}."
            )
        correction = self.correction() if correct_at_barriers else None
        return encode_circuit(circuit, self.encoder(), self._logical_x, self._logical_z, correction)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ErrorCorrectingCode)
            and type(self) is type(other)
            and self.distance == other.distance
        )

    def __hash__(self) -> int:
        return hash((type(self), self.distance))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.distance == 3 else f'distance={self.distance}'})"

    @property
    def _votes(self) -> tuple[Vote, ...]:
        """The votes, with the outermost last."""
        raise NotImplementedError

    def _encoding(self) -> QuantumCircuit:
        """Spread the state over each vote's members, from the outermost vote inwards."""
        circuit = QuantumCircuit(self.num_qubits)
        for vote in sorted(self._votes, key=lambda vote: -len(vote.members[0])):
            heads = [member[0] for member in vote.members]
            circuit.cx(heads[0], heads[1:])
            if vote.check == "X":
                circuit.h(heads)
        return circuit

    def _pauli(self, letter: str, qubits: Sequence[int]) -> Pauli:
        letters = ["I"] * self.num_qubits
        for qubit in qubits:
            letters[qubit] = letter
        return Pauli("".join(letters)[::-1])

    def _check_width(self, width: int) -> None:
        if width != self.num_qubits:
            raise ValueError(
                f"error acts on {width} qubits, but {self!r} has {self.num_qubits} data qubits. "
                "Give it that width."
            )

    def _syndrome_value(self, syndrome: str | int | Sequence[int]) -> int:
        width = self.num_qubits - 1
        try:
            if isinstance(syndrome, Integral):
                key = f"{syndrome:0{width}b}"
            elif isinstance(syndrome, str):
                key = syndrome.replace(" ", "")
            else:
                key = "".join({0: "0", 1: "1"}[bit] for bit in syndrome)[::-1]  # type: ignore[union-attr]
        except (TypeError, KeyError):
            key = ""
        if len(key) != width or set(key) - {"0", "1"}:
            raise ValueError(
                f"syndrome must be {width} bits, one for each stabilizer, but is {syndrome!r}. "
                "Give a bitstring, an integer or a sequence, without the bits of other registers."
            )
        return int(key, 2)


class BitFlipCode(ErrorCorrectingCode):
    """``|0⟩ → |000⟩`` and ``|1⟩ → |111⟩``, on ``distance`` qubits. It corrects X errors."""

    _name = "bit_flip"
    _logical_x, _logical_z = "X", "Z"

    @property
    def _votes(self) -> tuple[Vote, ...]:
        return (Vote.of_qubits("Z", range(self.distance)),)


class PhaseFlipCode(ErrorCorrectingCode):
    """``|0⟩ → |+++⟩`` and ``|1⟩ → |−−−⟩``, on ``distance`` qubits. It corrects Z errors."""

    _name = "phase_flip"
    _logical_x, _logical_z = "Z", "X"

    @property
    def _votes(self) -> tuple[Vote, ...]:
        return (Vote.of_qubits("X", range(self.distance)),)


class ShorCode(ErrorCorrectingCode):
    """Bit-flip codes inside a phase-flip code, on ``distance²`` qubits. It corrects any error."""

    _name = "shor"
    _logical_x, _logical_z = "Z", "X"
    _max_distance = 25

    @property
    def _votes(self) -> tuple[Vote, ...]:
        size = self.distance
        blocks = tuple(tuple(range(first, first + size)) for first in range(0, size**2, size))
        return (*(Vote.of_qubits("Z", block) for block in blocks), Vote("X", blocks))
