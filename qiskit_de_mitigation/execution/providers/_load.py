"""How much of each of a provider's limits some pubs take up."""

from dataclasses import dataclass

from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ._limits import Limits


@dataclass(frozen=True)
class Load:
    """Totals over pubs as they are sent.

    Attributes:
        circuits: Each row of parameter values is one.
        values: The parameter values.
        broadcasts: The measured bits that conditions read. IBM does not say whether each row counts
            again, so here it does.
    """

    circuits: int = 0
    values: int = 0
    broadcasts: int = 0

    @classmethod
    def of(cls, pub: SamplerPub) -> "Load":
        size, circuit = pub.size, pub.circuit
        return cls(size, size * circuit.num_parameters, size * _count_broadcasts(circuit))

    def __add__(self, other: "Load") -> "Load":
        return Load(
            self.circuits + other.circuits,
            self.values + other.values,
            self.broadcasts + other.broadcasts,
        )

    def excess(self, limits: Limits) -> str | None:
        """What one job with this load has too much of, if anything."""
        for name, own, most in (
            ("parameter values", self.values, limits.values_per_job),
            ("broadcasts of measured bits", self.broadcasts, limits.broadcasts_per_job),
        ):
            if most and own > most:
                return f"{own:,} {name}, where about {most:,} are allowed"
        return None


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
