"""Energies under gate noise: twins beside Runtime's level 2, PEC and PEA, at equal total shots."""

import sys
import warnings
from collections import defaultdict

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Executor
from qiskit_ibm_runtime.executor_estimator.prepare import prepare
from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result

from ..patch_device import Patch, PatchFaults
from .common import geometric_mean, print_table
from .estimator import (
    Errors,
    by_ours,
    by_runtime,
    finest_precision,
    geometric_means,
    local_mode,
    pair,
    runtime_estimator,
)
from .hamiltonians import final_problems

RUNS, RUNS_PER_LEARNING, FINAL_FAULTS = 8, 4, 2
# The learner's default of 32 twirls would leave some circuits less than a shot for each.
LEARNING_TWIRLS = 4
SHOTS_PER_TWIRL = 64  # Runtime's least
LEARNED = {
    "PEC": {"pec_mitigation": True},
    "PEA": {"zne_mitigation": True, "zne": {"amplifier": "pea"}},
}
METHODS = "No twins", "Level 2", *LEARNED, "Ours"
FULLY_LEARNED = tuple(f"{name}, fully learned" for name in LEARNED)


def count_shots(program):
    return program.shots * sum(item.size() for item in program.items)


def learn_noise(layers, program, sampler, seed):
    """Each layer with its Pauli-Lindblad map."""
    with local_mode(sampler):
        executor = Executor(AerSimulator(), {"simulator": {"seed_simulator": seed}})
        maps, _, _ = process_vanilla_result(executor.run(program).result())
    return list(zip(layers, maps, strict=True))


def fit_runtime(pub, resilience, budget):
    """The finest precision at which PEC or PEA fits the budget. PEC's cost depends on the model."""
    options = runtime_estimator(0, resilience=resilience).options

    def precision(twirls):
        # Half a shot less, since Runtime rounds 1 / precision² up.
        return (SHOTS_PER_TWIRL * twirls - 0.5) ** -0.5

    def cost(twirls):
        return count_shots(prepare([pub], options, precision(twirls))[0])

    twirls = 64 * budget // cost(64)
    while twirls > 1 and cost(twirls) > budget:
        twirls -= 1
    return precision(max(twirls, 1))


def with_learned_noise(pub, device, model, seeds, budget):
    """Yield the name, data and shots of each run of PEC and PEA."""
    for stream, (name, options) in enumerate(LEARNED.items(), 4):
        resilience = {**options, "layer_noise_model": model}
        precision = fit_runtime(pub, resilience, budget)
        for seed in seeds:
            sampler = device([seed, stream])
            yield name, *by_runtime(pub, sampler, seed, precision, resilience=resilience)


def measure(problem, seeds):
    """Each method's errors, the total shots of a run, and those of learning at its defaults."""
    pub, device = problem.on_patch(PatchFaults.drawn(FINAL_FAULTS))
    exact, precisions = problem.exact, {}
    found = defaultdict(lambda: Errors(exact))
    for seed in seeds:
        data, budget = by_runtime(pub, device([seed, 0]), seed, 1 / 64, resilience_level=2)
        found["Level 2"].add(data.evs, data.stds)
        for stream, name, twins in (1, "No twins", 0), (2, "Ours", 16):
            if name not in precisions:
                precisions[name] = finest_precision(pub, device(0), budget, twins)
            data = by_ours(pub, device([seed, stream]), seed, precisions[name], budget, twins)
            found[name].add(data.evs, data.stds)

    layers = runtime_estimator(0, resilience=LEARNED["PEC"]).find_unique_layers([pub])
    brief = prepare_vanilla_program(Patch(), layers, LEARNING_TWIRLS, 1)
    brief = prepare_vanilla_program(
        Patch(), layers, LEARNING_TWIRLS, budget // 2 // count_shots(brief)
    )
    learning, spent = count_shots(brief), defaultdict(list)
    for start in range(0, len(seeds), RUNS_PER_LEARNING):
        own = seeds[start : start + RUNS_PER_LEARNING]
        model = learn_noise(layers, brief, device([own[0], 3]), own[0])
        for name, data, shots in with_learned_noise(pub, device, model, own, budget - learning):
            found[name].add(data.evs, data.stds)
            spent[name].append(learning + shots)

    full = prepare_vanilla_program(Patch(), layers)
    model = learn_noise(layers, full, device([seeds[0], 6]), seeds[0])
    for name, data, shots in with_learned_noise(pub, device, model, seeds, budget):
        found[f"{name}, fully learned"].add(data.evs, data.stds)
        spent[f"{name}, fully learned"].append(shots)
    for name, shots in spent.items():
        assert max(shots) <= budget, (name, shots, budget)
        print(f"{name} spent at least {min(shots)} of {budget} shots", file=sys.stderr)
    return found, budget, count_shots(full)


def with_known_decay(runs):
    """The energy's standard error, were it restored by its true decay at no cost in shots."""
    exact, error = runs.exact[0], np.mean(runs.errors, axis=0)[0]
    return np.mean(runs.stds, axis=0)[0] * exact / (exact + error)


def print_tables(results):
    def over_level_2(found, method):
        return found[method].rms / found["Level 2"].rms

    def means(methods):
        each = [found for found, _, _ in results.values()]
        return [geometric_means([over_level_2(found, m) for found in each]) for m in methods]

    equal, covered, full, floors = [], [], [], []
    for name, (found, budget, learning) in results.items():
        ratio = pair(over_level_2(found, "Ours"), "{:.2f}")
        errors = [pair(found[method].rms) for method in METHODS]
        floors.append(with_known_decay(found["No twins"]) / found["Level 2"].rms[0])
        bias, floor = f"{found['Ours'].bias:+.1f}", f"{floors[-1]:.2f}"
        equal.append([name, f"{budget:,}", *errors, ratio, bias, floor])
        covered.append([name, *(pair(found[m].covered, "{:.0%}") for m in METHODS[1:])])
        errors = [pair(found[method].rms) for method in FULLY_LEARNED]
        full.append([name, f"{learning:,}", *errors])

    first, last = "Workload, qubits", "**Mean over level 2**"
    print_table(
        "Errors at equal total shots",
        [first, "Shots", *METHODS, "Ours over level 2", "Bias", "Floor over level 2"],
        [*equal, [last, "", *means(METHODS), "", "", f"**{geometric_mean(floors):.2f}**"]],
    )
    shares = [[found[m].covered for m in METHODS[1:]] for found, _, _ in results.values()]
    shares = [pair(each, "{:.0%}") for each in np.mean(shares, axis=0)]
    print_table(
        "Covered by two standard errors", [first, *METHODS[1:]], [*covered, ["**Mean**", *shares]]
    )
    print_table(
        "Errors of PEC and PEA with their learning on top",
        [first, "Further shots to learn", *LEARNED],
        [*full, [last, "", *means(FULLY_LEARNED)]],
    )


def main():
    warnings.simplefilter("ignore")
    results = {}
    for number, (name, problem) in enumerate(final_problems().items()):
        if problem.chains == 1:
            results[name] = measure(problem, range(100 * number, 100 * number + RUNS))
            errors = {method: pair(each.rms) for method, each in results[name][0].items()}
            print(name, errors, file=sys.stderr, flush=True)
    print_tables(results)


if __name__ == "__main__":
    main()
