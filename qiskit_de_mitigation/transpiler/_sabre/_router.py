"""Sabre alone, for a named routing method and for circuits that cannot be cut into blocks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit

from .._default import Default
from .._device import Device, Region
from .._stages import Stages, State
from .._trials import Batch, Routing, protected
from ._estimate import Estimator, estimator_for
from ._routing import HEURISTICS, Recipe, Sabre, realise

# From this many qubits on, a circuit gains from detours through spare qubits.
_WIDE = 16

# A region, a layout in it, and whether Sabre should look for another layout first.
_Start = tuple[Region, tuple[int, ...], bool]


@dataclass(frozen=True)
class SabreRouter:
    """Routes one batch from fresh starts, the next from the best trials, and so on.

    Attributes:
        circuit: The circuit to route.
        estimator: Scores each trial.
        device: The device.
        whole: All its qubits, and the couplers that may be used.
        layout: The default result's layout.
        fixed_layout: Whether only the routing may change.
        batch_size: How many trials make a batch.
    """

    circuit: QuantumCircuit
    estimator: Estimator
    device: Device
    whole: Region
    layout: tuple[int, ...]
    fixed_layout: bool
    batch_size: int = 32

    def route(self, batch: Batch) -> list[Routing]:
        """Return the batch's trials: all of them, unless time runs short."""
        rng, routings = np.random.default_rng(batch.seed), list[Routing]()
        dag = circuit_to_dag(self.circuit, copy_operations=False)
        for region, layout, fresh in batch.while_there_is_time(self._starts(batch, rng)):
            sabre, seed = Sabre(region), int(rng.integers(2**32))
            if fresh:
                layout = sabre.first_layout(dag, seed) or layout
            # Finding a layout takes longest, so each serves for a trial with every heuristic.
            for heuristic in HEURISTICS:
                routed, _ = sabre.route(dag, layout, heuristic, seed)
                recipe = Recipe(region, layout, heuristic, seed)
                routings.append(Routing(recipe, *self.estimator(routed, region)))
                if len(routings) == batch.trials:
                    return routings
        return routings

    def realise(self, recipe: Recipe, virtual: State, stages: Stages) -> State:
        """Build a trial's routed circuit."""
        return realise(recipe, virtual, circuit_to_dag(self.circuit, copy_operations=False), stages)

    def _starts(self, batch: Batch, rng: np.random.Generator) -> Iterator[_Start]:
        while batch.number % 2 and batch.leaders:
            yield from ((each.recipe.region, each.recipe.layout, False) for each in batch.leaders)
        width = len(self.layout)
        yield self.whole, self.layout, False
        while True:
            if self.fixed_layout or width >= _WIDE or not (region := self.device.grow(width, rng)):
                yield self.whole, self.layout, not self.fixed_layout
            else:
                yield region, tuple(range(width)), True


def sabre_router(virtual: State, default: Default, device: Device, stages: Stages) -> SabreRouter:
    """Gather what the trials share."""
    circuit, estimator = dag_to_circuit(protected(virtual).dag), estimator_for(default)
    # The default's dead couplers serve as a last resort.
    whole = device.whole(() if device.joins(default.layout) else default.couplers)
    return SabreRouter(circuit, estimator, device, whole, default.layout, stages.fixed_layout)
