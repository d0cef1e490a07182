"""Providers that nobody has heard of, which drop barriers and optimise before they run."""

from qiskit import transpile
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

GATES = ["rz", "sx", "x", "cx"]


class Optimiser(GenericBackendV2):
    """``settings`` go to ``transpile``. Without any, it runs circuits as they are."""

    def __init__(self, error=0.02, seed=0, **settings):
        super().__init__(5, GATES, control_flow=True, seed=1)
        self.settings, self.seed, self.ran = settings, seed, []
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(error, 2), "cx")
        noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
        self.simulator = AerSimulator(noise_model=noise)

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots, **_):
        if self.settings:
            bare = [RemoveBarriers()(each) for each in circuits]
            circuits = transpile(bare, basis_gates=GATES, num_processes=1, **self.settings)
        self.ran.append(circuits)
        # Runs of neighbouring seeds share their shots.
        seed = (1000 * self.seed + len(self.ran)) * 10**6
        return self.simulator.run(circuits, shots=shots, memory=True, seed_simulator=seed)


class Bare(BaseSamplerV2):
    """It shows neither its backend nor a sampler."""

    def __init__(self, backend):
        self._run = BackendSamplerV2(backend=backend).run

    def run(self, pubs, *, shots=None):
        return self._run(pubs, shots=shots)
