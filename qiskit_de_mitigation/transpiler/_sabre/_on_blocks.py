"""Sabre beside the beam search: it routes one gate for each block, and its swaps make a plan."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit

from .._blocks._plan import Plan, Positions, swap_step
from .._blocks._problem import Problem
from .._schedule import dag_steps
from .._trials import Batch, Routing
from ._routing import HEURISTICS, Sabre


@dataclass(frozen=True)
class SabreOnBlocks:
    """Routes from the default's layout, those that Sabre finds, and those of the best trials."""

    problem: Problem
    batch_size: int = 2

    def route(self, batch: Batch) -> list[Routing]:
        """Return the batch's trials."""
        problem, rng = self.problem, np.random.default_rng(batch.seed)
        sabre, dag = Sabre(problem.distances.region), self._skeleton()
        routings = []
        for trial, seed in enumerate(rng.integers(2**32, size=batch.trials).tolist()):
            layout = problem.layout
            if batch.leaders and trial % 2:
                layout = batch.leaders[seed % len(batch.leaders)].recipe.layout
            elif (trial or batch.number) and not problem.fixed_layout:
                layout = sabre.first_layout(dag, seed) or layout
            routed, _ = sabre.route(dag, layout, HEURISTICS[seed % len(HEURISTICS)], seed)
            routings.append(problem.estimate(self._plan(routed, layout)))
        return routings

    def _skeleton(self) -> DAGCircuit:
        """Return a CX for each block, and a barrier between stages."""
        circuit = self.problem.circuit
        skeleton, blocks = QuantumCircuit(circuit.width), circuit.blocks
        stage = min(block.stage for block in blocks)
        for block in sorted(blocks, key=lambda block: block.stage):
            if block.stage > stage:
                skeleton.barrier()
            skeleton.cx(*block.qubits)
            stage = block.stage
        return circuit_to_dag(skeleton, copy_operations=False)

    def _plan(self, routed: DAGCircuit, layout: Sequence[int]) -> Plan:
        circuit, width = self.problem.circuit, self.problem.distances.width
        # Sabre keeps the order of the gates on each qubit.
        queues: list[deque[int]] = [deque() for _ in range(circuit.width)]
        for index, block in enumerate(circuit.blocks):
            queues[block.qubits[0]].append(index)
        positions, steps = Positions(layout, width), []
        for name, places, _, _ in dag_steps(routed):
            if name == "swap":
                positions.swap(*places)
                steps.append(swap_step(places[0], places[1], width))
            elif name == "cx":
                steps.append(queues[positions.holders[places[0]]].popleft())
        return Plan(tuple(layout), np.array(steps), width)
