"""Which memory experiment a circuit is, and which of its bits make each detector."""

import re
from dataclasses import dataclass
from math import isqrt

import numpy as np
from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit

from .._checks import listed
from ..library import BitFlipCode, ErrorCorrectingCode, PhaseFlipCode, ShorCode
from ..library._memory import memory_registers

_CODES = {"bit_flip": BitFlipCode, "phase_flip": PhaseFlipCode, "shor": ShorCode}
_READOUT = re.compile(rf"({'|'.join(_CODES)})_([xz])([01])")
_ROUND = re.compile(r"(running_)?syndrome\d+")

Detectors = dict[tuple[int, int], list[Clbit]]


@dataclass(frozen=True)
class Experiment:
    """The arguments of ``code.memory``, and its registers in the circuit: the rounds, the data."""

    code: ErrorCorrectingCode
    basis: str
    state: int
    reset: bool
    registers: tuple[ClassicalRegister, ...]

    @property
    def rounds(self) -> int:
        return len(self.registers) - 1

    def detectors(self) -> tuple[Detectors, int]:
        """The bits whose parity is 0 without errors, by round and stabilizer; and how many match.

        Those to be matched come first. They belong to the stabilizers of the basis in which the
        data are read. The others see only errors that leave the logical value alone.
        """
        *rounds, readout = self.registers
        logical = self.code.logical_z if self.basis == "Z" else self.code.logical_x
        stabilizers = self.code.stabilizers
        supports = stabilizers.x if logical.x.any() else stabilizers.z
        matched: Detectors = {}
        others: Detectors = {}
        for check, support in enumerate(supports):
            values = [{register[check]} for register in rounds]
            if not self.reset:
                values = [now ^ last for now, last in zip(values, [set(), *values], strict=False)]
            if support.any():
                values = [set(), *values, {readout[qubit] for qubit in np.flatnonzero(support)}]
                matched |= {
                    (r, check): [*values[r] ^ values[r + 1]] for r in range(len(values) - 1)
                }
            else:
                others |= {(r, check): [*values[r - 1] ^ values[r]] for r in range(1, len(values))}
        return matched | others, len(matched)


def is_memory_register(name: str) -> bool:
    """Whether ``code.memory`` gives a register this name."""
    return bool(_READOUT.fullmatch(name) or _ROUND.fullmatch(name))


def recognize_experiment(circuit: QuantumCircuit) -> Experiment:
    """Read the experiment from the names and sizes of the circuit's classical registers."""
    found = {each.name: each for each in circuit.cregs if is_memory_register(each.name)}
    for match in filter(None, map(_READOUT.fullmatch, found)):
        name, basis, state = match[1], match[2].upper(), int(match[3])
        size, reset = len(found[match[0]]), "syndrome0" in found
        code = _CODES[name](isqrt(size) if name == "shor" else size)
        expected = memory_registers(name, code.num_qubits, len(found) - 1, basis, state, reset)
        if len(found) > 1 and all(len(found.get(each.name, ())) == len(each) for each in expected):
            return Experiment(code, basis, state, reset, tuple(found[e.name] for e in expected))
    raise ValueError(
        "isa_circuit is not a memory experiment: its classical registers are "
        f"[{listed(each.name for each in circuit.cregs)}]. Pass the transpiled circuit of "
        "code.memory(), with its registers unchanged."
    )
