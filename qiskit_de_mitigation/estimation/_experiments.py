"""Running an oracle's experiments on a sampler."""

from collections.abc import Callable, Sequence
from math import gcd, pi
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from ..library._phase_estimation import iterative_circuit, prepared
from ._oracle import Oracle

_POOL = 1024


class Setting(NamedTuple):
    """An experiment that reads 0 with probability cos²(π · (power · φ − shift))."""

    power: float
    shift: float
    shots: int


# Runs the settings as one job, and returns how often each read 1.
Measure: TypeAlias = Callable[[Sequence[Setting]], list[int]]


class Experiments:
    """The circuits of one estimate, and the count of its queries."""

    def __init__(
        self,
        sampler: BaseSamplerV2,
        pass_manager: PassManager,
        oracle: Oracle,
        state: QuantumCircuit,
    ) -> None:
        self.oracle = oracle
        self.queries: float = 0
        self._sampler, self._pass_manager, self._state = sampler, pass_manager, state
        seed = _fixed_seed(sampler)
        self._replays, self._rng = seed is not None, np.random.default_rng([seed or 0, 1])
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
        return [self._ones(r.data.estimate, n) for r, n in zip(results, wanted, strict=True)]

    def run_iterative_circuit(self, num_bits: int, shots: int) -> BitArray:
        """Run all rounds of iterative phase estimation as one dynamic circuit."""
        self.queries += shots * (2**num_bits - 1)
        gates = [self.oracle.controlled(2**bit) for bit in reversed(range(num_bits))]
        circuit = self._pass_manager.run(iterative_circuit(gates, self._state))
        return self._sampler.run([circuit], shots=shots).result()[0].data.estimate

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
        circuit = self._circuits[power]
        values = {self._angle: -2 * pi * (setting.shift % 1), self._power: setting.power}
        return circuit, np.tile([float(values[each]) for each in circuit.parameters], (repeats, 1))


def default_pass_manager(sampler: BaseSamplerV2) -> PassManager:
    """For the sampler's backend if it shows one, and otherwise for gates that simulators know."""
    backend = getattr(sampler, "backend", None)
    if callable(backend):
        backend = backend()
    if isinstance(backend, BackendV2):
        return generate_preset_pass_manager(1, backend, seed_transpiler=0)
    return generate_preset_pass_manager(
        0, basis_gates=["cp", "cx", "h", "p", "rz", "u", "x", "reset", "if_else"]
    )


def _fixed_seed(sampler: Any) -> int | None:
    """The seed of a simulator, wherever each kind of sampler, or a wrapper of one, keeps it."""
    options = getattr(sampler, "options", None)
    held = getattr(sampler, "__dict__", {}).values()
    seeds = [
        getattr(sampler, "seed", None),
        getattr(options, "seed_simulator", None),
        getattr(getattr(options, "simulator", None), "seed_simulator", None),
        *(_fixed_seed(inner) for inner in held if isinstance(inner, BaseSamplerV2)),
    ]
    return next((abs(int(seed)) for seed in seeds if isinstance(seed, Integral)), None)
