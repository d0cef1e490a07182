"""Running an oracle's experiments on a sampler."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import gcd, pi
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray
from qiskit.transpiler import PassManager

from ..library._phase_estimation import iterative_circuit, prepared
from ._oracle import Oracle
from ._simulators import fixed_seed, is_opaque

_POOL = 1024
# Two honest runs of this many coin tosses agree once in four billion times.
_TOSSES = 32


class Setting(NamedTuple):
    """An experiment that reads 0 with probability cos²(π · (power · φ − shift))."""

    power: float
    shift: float
    shots: int


# Runs the settings as one job, and returns how often each read 1.
Measure: TypeAlias = Callable[[Sequence[Setting]], list[int]]
# Settings that were run, and how often each read 1.
Outcomes: TypeAlias = Sequence[tuple[Setting, int]]


class Experiments:
    """The circuits of one estimate, their outcomes, and the count of its queries."""

    def __init__(
        self,
        sampler: BaseSamplerV2,
        pass_manager: PassManager,
        oracle: Oracle,
        state: QuantumCircuit,
    ) -> None:
        self.oracle = oracle
        self.queries: float = 0
        self.outcomes: list[tuple[Setting, int]] = []
        self._sampler, self._pass_manager, self._state = sampler, pass_manager, state
        self._seed = fixed_seed(sampler)
        self._rng = np.random.default_rng([self._seed or 0, 1])
        self._angle, self._power = Parameter("angle"), Parameter("power")
        self._circuits: dict[float | Parameter, QuantumCircuit] = {}

    def measure(self, settings: Sequence[Setting]) -> list[int]:
        """Run the settings as one job, and return how often each read 1."""
        self.queries += sum(setting.power * setting.shots for setting in settings)
        wanted = [setting.shots for setting in settings]
        if not self._replays:
            # Some samplers need equal shots in all pubs of a job, so unequal ones become repeats.
            shots = gcd(*wanted)
            pubs = [self._pub(setting, setting.shots // shots) for setting in settings]
        else:
            # A simulator with a fixed seed draws the same numbers for every circuit and repeat.
            # Independent outcomes then come from picking at random among many shots.
            shots = max(_POOL, 4 * max(wanted))
            pubs = [self._pub(setting, 1) for setting in settings]
        results = self._sampler.run(pubs, shots=shots).result()
        ones = [self._ones(r.data.estimate, n) for r, n in zip(results, wanted, strict=True)]
        self.outcomes += zip(settings, ones, strict=True)
        return ones

    def run_iterative_circuit(self, num_bits: int, shots: int) -> BitArray:
        """Run all rounds of iterative phase estimation as one dynamic circuit."""
        self.queries += shots * (2**num_bits - 1)
        gates = [self.oracle.controlled(2**bit) for bit in reversed(range(num_bits))]
        circuit = self._pass_manager.run(iterative_circuit(gates, self._state))
        return self._sampler.run([circuit], shots=shots).result()[0].data.estimate

    @cached_property
    def _replays(self) -> bool:
        """Whether every job draws the same random numbers."""
        if self._seed is not None or not is_opaque(self._sampler):
            return self._seed is not None
        coin = prepared(self._state, 1, 1, "coin_toss")
        coin.h(0)
        coin.measure(0, 0)
        coin = self._pass_manager.run(coin)
        jobs = [self._sampler.run([coin], shots=_TOSSES) for _ in range(2)]
        first, second = (job.result()[0].data.estimate for job in jobs)
        return bool(first == second)

    def _ones(self, bits: BitArray, shots: int) -> int:
        # Any sampler may return spare shots: twirling rounds them up. Aer's are partly sorted.
        return int(np.count_nonzero(self._rng.permutation(bits.array.ravel())[:shots]))

    def _pub(self, setting: Setting, repeats: int) -> tuple[QuantumCircuit, np.ndarray]:
        power = self._power if self.oracle.symbolic else setting.power
        if power not in self._circuits:
            circuit = prepared(self._state, 1, 1, "phase_experiment")
            circuit.h(0)
            circuit.append(self.oracle.controlled(power), circuit.qubits)
            circuit.p(self._angle, 0)
            circuit.h(0)
            circuit.measure(0, 0)
            self._circuits[power] = self._pass_manager.run(circuit)
        # Aer ignores a pub's values in controlled gates, so only the ancilla's angle stays free.
        circuit = self._circuits[power].assign_parameters(
            {self._power: setting.power}, strict=False
        )
        return circuit, np.full((repeats, 1), -2 * pi * (setting.shift % 1))
