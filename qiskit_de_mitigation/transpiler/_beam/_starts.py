"""Layouts to start from."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag

from .._device import Device
from .._sabre._routing import Router
from ._blocks import Blocks

_COMPACT_STARTS, _LINE_STARTS = 5, 4
# Each start takes the best of this many regions or lines.
_DRAWS = 3


def fresh_layouts(
    circuit: Blocks, device: Device, home: Sequence[int], gates: float, rng: np.random.Generator
) -> Iterator[list[int]]:
    """Yield Sabre's layouts in compact regions, and layouts along lines, with no dead coupler.

    Args:
        circuit: The circuit to lay out.
        device: The device.
        home: The default result's qubits. They were picked for their low errors.
        gates: How many two-qubit gates to expect.
        rng: The source of randomness.
    """

    def loss(qubits: Sequence[int]) -> float:
        region = device.region(qubits)
        losses = [
            device.gate_loss((region.qubits[a], region.qubits[b])) for a, b in region.couplers
        ]
        return gates * fmean(losses) + fmean(region.readout) * sum(circuit.readouts)

    def roots() -> list[int | None]:
        return [int(rng.choice(home)), *[None] * (_DRAWS - 1)]

    couplings = QuantumCircuit(circuit.width)
    couplings.cx(*zip(*(block.qubits for block in circuit.blocks), strict=True))
    dag = circuit_to_dag(couplings)
    for _ in range(_COMPACT_STARTS):
        regions = [found for root in roots() if (found := device.grow(circuit.width, rng, root))]
        if not regions:
            return
        region = min(regions, key=lambda region: loss(region.qubits))
        layout = Router(region).first_layout(dag, int(rng.integers(2**32)))
        yield [region.qubits[place] for place in layout]

    # Sabre favours compact shapes, but a line is shallowest for circuits such as the QFT.
    by_number = list(range(circuit.width))
    by_first_use = [qubit for block in circuit.blocks for qubit in block.qubits]
    orders = by_number, list(dict.fromkeys(by_first_use + by_number))
    for index in range(_LINE_STARTS):
        if lines := [path for root in roots() if (path := device.line(circuit.width, rng, root))]:
            line = min(lines, key=loss)
            yield [line[place] for place in np.argsort(orders[index % 2])]
