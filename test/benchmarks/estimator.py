"""The Estimator beside Runtime's level 1 under readout noise, at equal total shots."""

import warnings
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import EstimatorV2

from qiskit_de_mitigation import MitigatedEstimator

from ..device import FINAL, Faults
from .common import geometric_mean, print_table
from .hamiltonians import final_problems

LOCAL_MODE = "qiskit_ibm_runtime.fake_provider.executor.run_quantum_program.AerSamplerV2"
RUNS, WIDE_RUNS = 40, 10


class Counting(BaseSamplerV2):
    def __init__(self, inner):
        self.inner, self.backend, self.shots = inner, getattr(inner, "backend", None), 0

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.shots += sum(pub.size * pub.shots for pub in pubs)
        return self.inner.run(pubs)


@contextmanager
def local_mode(sampler):
    """Runtime's local mode, with our simulator in place of its own. Yields the count of shots."""
    with patch(LOCAL_MODE) as local:
        local.from_backend.return_value = counting = Counting(sampler)
        yield counting


def runtime_estimator(seed, **options):
    # Without the empty model, local mode would add the learned noise to the device's.
    simulator = {"seed_simulator": seed, "layer_noise_model": []}
    return EstimatorV2(AerSimulator(), {"simulator": simulator, **options})


def by_runtime(pub, sampler, seed, precision, **options):
    """The data, and the shots that they took in all."""
    with local_mode(sampler) as counting:
        result = runtime_estimator(seed, **options).run([pub], precision=precision).result()
    return result[0].data, counting.shots


def finest_precision(pub, sampler, budget, twins=0):
    """The finest at which our bases, probes, twins and noise factors fit into the budget."""
    counting, pilot = Counting(sampler), 1024
    plain = MitigatedEstimator(counting, seed=0, default_precision=pilot**-0.5)
    probes = plain.cost([pub]).extra_shots
    plain.run([pub]).result()
    bases = (counting.shots - probes) / pilot
    estimator, low, high = MitigatedEstimator(counting, twins=twins, seed=0), 1, budget / bases
    while high - low > 0.005 * high:
        shots = (low + high) // 2
        extra = estimator.cost([pub], precision=shots**-0.5).extra_shots
        low, high = (shots, high) if bases * shots + extra <= budget else (low, shots)
    return low**-0.5


def by_ours(pub, sampler, seed, precision, budget, twins=0):
    counting = Counting(sampler)
    estimator = MitigatedEstimator(counting, twins=twins, seed=seed)
    data = estimator.run([pub], precision=precision).result()[0].data
    assert 0.9 * budget < counting.shots <= 1.002 * budget, (counting.shots, budget)
    return data


class Errors:
    """One method's errors over runs. The first value is the energy, and the rest are its terms."""

    def __init__(self, exact):
        self.exact, self.errors, self.stds = exact, [], []

    def add(self, values, stds):
        self.errors.append(values - self.exact)
        self.stds.append(stds)

    @property
    def rms(self):
        squares = np.square(self.errors)
        return np.sqrt([squares[:, 0].mean(), squares[:, 1:].mean()])

    @property
    def covered(self):
        inside = np.abs(self.errors) <= 2 * np.array(self.stds)
        return np.array([inside[:, 0].mean(), inside[:, 1:].mean()])

    @property
    def bias(self):
        """The energy's mean error, in standard errors of that mean."""
        errors = np.array(self.errors)[:, 0]
        return errors.mean() / errors.std(ddof=1) * np.sqrt(len(errors))


def pair(values, form="{:.3f}"):
    return " / ".join(map(form.format, values))


def geometric_means(ratios):
    return f"**{pair(map(geometric_mean, np.transpose(ratios)), '{:.2f}')}**"


def measure(problem, faults, seeds):
    """The errors of the raw values, of level 1, and of ours."""
    pub, device = problem.on_line(faults)
    raw, first, ours = (Errors(problem.exact) for _ in range(3))
    for seed in seeds:
        data, budget = by_runtime(pub, device([seed, 0]), seed, 0.01, resilience_level=1)
        first.add(data.evs, data.stds)
        if seed == seeds[0]:
            precision = finest_precision(pub, device(0), budget)
        data = by_ours(pub, device([seed, 1]), seed, precision, budget)
        raw.add(data.raw_evs, data.raw_stds)
        ours.add(data.evs, data.stds)
    return raw, first, ours


def main():
    warnings.simplefilter("ignore")
    faults = Faults.drawn(60, FINAL).scaled(coherent=0, stochastic=0)
    rows, ratios, coverage = [], [], []
    for number, (name, problem) in enumerate(final_problems().items()):
        runs = WIDE_RUNS if problem.chains > 1 else RUNS
        raw, first, ours = measure(problem, faults, range(100 * number, 100 * number + runs))
        ratios.append(ours.rms / first.rms)
        coverage.append([first.covered, ours.covered])
        errors = [pair(each.rms) for each in (raw, first, ours)]
        shares = [pair(each, "{:.0%}") for each in coverage[-1]]
        rows.append([name, runs, *errors, pair(ratios[-1], "{:.2f}"), f"{ours.bias:+.1f}", *shares])
    shares = [pair(each, "{:.0%}") for each in np.mean(coverage, axis=0)]
    rows.append(["**Mean**", *[""] * 4, geometric_means(ratios), "", *shares])
    header = ["Workload, qubits", "Runs", "Raw", "Level 1", "Ours", "Ours over level 1", "Bias"]
    print_table("Readout noise alone", [*header, "Covered: level 1", "Covered: ours"], rows)


if __name__ == "__main__":
    main()
