"""How much of each of a provider's limits some pubs take up."""

from dataclasses import dataclass

from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ._limits import Limits

# In Runtime's request a value takes 8 bytes in Base64, and a compressed instruction about 6.
_BYTES_PER_VALUE, _BYTES_PER_INSTRUCTION = 32 / 3, 8


@dataclass(frozen=True)
class Load:
    """Totals over pubs as they are sent.

    Attributes:
        circuits: Each row of parameter values is one.
        values: The parameter values.
        instructions: Those of each pub's circuit, which is sent once.
        broadcasts: The measured bits that conditions read. IBM does not say whether each row counts
            again, so here it does.
    """

    circuits: int = 0
    values: int = 0
    instructions: int = 0
    broadcasts: int = 0

    @classmethod
    def of(cls, pub: SamplerPub) -> "Load":
        size, circuit = pub.size, pub.circuit
        values, broadcasts = size * circuit.num_parameters, size * _count_broadcasts(circuit)
        return cls(size, values, len(circuit.data), broadcasts)

    def __add__(self, other: "Load") -> "Load":
        return Load(
            self.circuits + other.circuits,
            self.values + other.values,
            self.instructions + other.instructions,
            self.broadcasts + other.broadcasts,
        )

    def share_of(self, limits: Limits) -> float:
        """How full one job with this load is, in the respect in which it is fullest."""
        return max((own / most for own, most, _ in self._bounded(limits)), default=0.0)

    def describe(self, limits: Limits) -> str:
        """What one job with this load has too much of."""
        return " and ".join(
            f"{own:,} {name}, where about {most:,} are allowed"
            for own, most, name in self._bounded(limits)
            if own > most
        )

    def _bounded(self, limits: Limits) -> list[tuple[int, int, str]]:
        size = round(_BYTES_PER_VALUE * self.values + _BYTES_PER_INSTRUCTION * self.instructions)
        both = (
            (size, limits.bytes_per_job, "bytes"),
            (self.broadcasts, limits.broadcasts_per_job, "broadcasts of measured bits"),
        )
        return [(own, most, name) for own, most, name in both if most]


def _count_broadcasts(circuit: QuantumCircuit) -> int:
    if not circuit.has_control_flow_op():
        return 0
    total = 0
    for operation in (item.operation for item in circuit.data if item.is_control_flow()):
        read = getattr(operation, "condition", None) or getattr(operation, "target", None)
        if isinstance(read, expr.Expr):
            operands = {each.var for each in expr.iter_vars(read)}
        else:
            operands = set() if read is None else {read[0] if isinstance(read, tuple) else read}
        total += sum(len(each) if isinstance(each, ClassicalRegister) else 1 for each in operands)
        total += sum(map(_count_broadcasts, operation.blocks))
    return total
