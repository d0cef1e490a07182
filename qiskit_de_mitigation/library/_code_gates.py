"""Encoders and decoders as gates."""

from qiskit.circuit import Gate, QuantumCircuit


class CodeGate(Gate):
    """A code's encoder, named ``<code>_encoder``, or its inverse, named ``<code>_decoder``."""

    def __init__(self, code_name: str, encoding: QuantumCircuit, decodes: bool = False) -> None:
        self._code_name, self._encoding, self._decodes = code_name, encoding, decodes
        role = "decoder" if decodes else "encoder"
        super().__init__(f"{code_name}_{role}", encoding.num_qubits, [])

    def inverse(self, annotated: bool = False) -> Gate:
        """The decoder of an encoder, and the encoder of a decoder."""
        return CodeGate(self._code_name, self._encoding, not self._decodes)

    def __repr__(self) -> str:
        return f"<{self.name} gate on {self.num_qubits} qubits>"

    def _define(self) -> None:
        self.definition = self._encoding.inverse() if self._decodes else self._encoding.copy()
