"""The counts on which each stage of the solvers is judged, with the errors that are scored."""

from dataclasses import replace
from functools import partial

import numpy as np
from qiskit.primitives import BitArray

from qiskit_de_mitigation import Calibration, DEMitigator
from qiskit_de_mitigation.noise._gates import GateNoise

from ..questions import ghz_in_x
from ..reference import (
    correlated_readout,
    draw,
    ghz,
    infidelity,
    matrices_of,
    misread,
    probe_counts,
    random_rates,
    to_counts,
    to_dict,
)
from ..states import (
    broad_state,
    chain,
    domain_walls,
    ghz_shots,
    noisy_ghz,
    parities,
    population,
    rms,
    sparse,
    w_state,
)

SHOTS = 8192
BROAD = [("QAOA", 12), ("QAOA", 60), ("Trotter", 12), ("Trotter", 48), ("Fixed number", 16)]
BROAD += [("Fixed number", 60), ("Domain walls", 100), ("Graph", 18), ("Branched graph", 156)]


def packed(bits):
    return BitArray.from_bool_array(bits.astype(bool), order="little")


def correction_for(rates, gates=None):
    correction = DEMitigator().fit(Calibration.from_matrices(matrices_of(rates)))
    return replace(correction, noise=replace(correction.noise, gates=gates))


def infidelities(ideal, found):
    return {"infidelity": infidelity(ideal, found[0])}


def moment_errors(sets, truth, found):
    pairs = zip(sets.items(), truth, strict=True)
    return {name: rms(parities(found[0], each) - own) for (name, each), own in pairs}


def population_bias(truth, found):
    return {"bias of the population": abs(np.mean(list(map(population, found))) - truth)}


def parity_bias(sets, truth, found):
    return {"bias of the parities": abs(np.mean([parities(c, sets) for c in found]) - truth)}


def rare_shots_lost(key, found):
    return {"shots lost": rms([counts.get(key, 0) - 20 for counts in found])}


def moments_of(true, pairs):
    sets = {"error of ⟨Z⟩": [[bit] for bit in range(true.shape[1])], "error of parities": pairs}
    return partial(moment_errors, sets, [parities(to_counts(true), each) for each in sets.values()])


def with_gate_noise(true, sets, rng):
    groups = np.zeros((len(sets) + 1, true.shape[1]), dtype=np.uint8)
    for group, members in zip(groups, [*sets, range(true.shape[1])], strict=True):
        group[members] = 1
    gates, noisy = GateNoise.exact(groups, rng.uniform(0.02, 0.08, len(groups))), true.copy()
    for group, rate in zip(groups, gates.rates, strict=True):
        struck = rng.random((len(true), 1)) > np.exp(-rate)
        noisy ^= struck & group & rng.integers(2, size=true.shape, dtype=np.uint8)
    return noisy, gates


def porter_thomas(num_bits, rng):
    weights = rng.exponential(size=2**num_bits)
    return to_dict(weights / weights.sum())


def cases(seed):
    """Each case's name, its correction, some sets of raw shots, and what scores their counts."""
    rng = np.random.default_rng([seed, 20])

    def case(name, draws, score, rates=None, gates=None):
        rates = random_rates(draws[0].shape[1], rng) if rates is None else rates
        raw = [packed(misread(bits, rates, rng)) for bits in draws]
        return f"{name}, {len(rates)} bits", correction_for(rates, gates), raw, score

    def listed(name, ideal, shots=SHOTS, **noise):
        return case(name, [draw(ideal, shots, rng)], partial(infidelities, ideal), **noise)

    for width, share in (5, 0.97), (20, 0.97), (20, 0.5), (40, 0.3), (70, 0.9):
        draws = [ghz_shots(width, 4096, rng, share, f) for f in ("walls", "one", "flips", "random")]
        truth = np.mean([np.ptp(bits, axis=1) == 0 for bits in draws])
        yield case(f"GHZ of population {share}", draws, partial(population_bias, truth))
    for width in 5, 20:
        true = np.ones((5000, width), dtype=np.uint8)
        true[:20] = 0
        yield case("A rare outcome", [true] * 3, partial(rare_shots_lost, "0" * width))
    for kind, width in BROAD:
        true, sets = broad_state(kind, width, SHOTS, rng)
        yield case(kind, [true], moments_of(true, sets))
    true, sets = broad_state("Graph", 16, 4096, rng)
    yield case(
        "Graph", [true] * 4, partial(parity_bias, sets, parities(to_counts(true), sets).mean())
    )
    true = ((rng.random((30_000, 1)) < 0.6) & (rng.random((30_000, 18)) < 0.2)).astype(np.uint8)
    yield case("A peak among its neighbours", [true], moments_of(true, chain(18)))
    for width in 14, 70:
        yield listed("W", w_state(width))
        yield listed("20 peaks", sparse(width, rng))
        yield listed("Noisy GHZ", noisy_ghz(width))
        yield listed("300 peaks", sparse(width, rng, 300))
    yield listed("300 peaks, 512 shots", sparse(18, rng, 300), shots=512)
    yield listed("2,000 peaks", sparse(24, rng, 2000))
    yield listed("GHZ, tripled errors", ghz(150), rates=3 * random_rates(150, rng))
    yield listed("GHZ, 100 shots", ghz(30), 100)
    yield listed("GHZ", ghz(5))
    yield listed("Random circuit", porter_thomas(6, rng))
    yield listed("Random circuit", porter_thomas(10, rng))
    yield listed("Random circuit, 100 shots", porter_thomas(8, rng), 100)
    yield listed("Random circuit, 20% errors", porter_thomas(8, rng), rates=np.full((8, 2), 0.2))
    yield listed("All 0", {"0" * 1000: 1.0}, 2000)
    yield listed("GHZ", ghz(100))
    # A code's output beside its syndromes, most of which are rare.
    rates = np.vstack([[0.05, 0.1], np.zeros((7, 2))])
    true = (rng.random((6000, 8)) < 0.1).astype(np.uint8)
    true[:, 0] = true[:, 1:].sum(axis=1) > 1
    score = partial(parity_bias, [[0]], 1 - 2 * true[:, 0].mean())
    yield case("One bit beside syndromes", [true] * 16, score, rates)
    for width, num_held in (8, 5), (40, 20):
        true, rates = domain_walls(width, SHOTS, rng), 2 * random_rates(width, rng)
        rates[rng.permutation(width)[:num_held]] = 0
        yield case("Some bits stay as read", [true], moments_of(true, chain(width)), rates)
    for kind in "Trotter", "Graph":
        true, sets = broad_state(kind, 24, SHOTS, rng)
        noisy, gates = with_gate_noise(true, sets, rng)
        yield case(f"{kind} with gate noise", [noisy], moments_of(true, sets), gates=gates)
    for width in 6, 20:
        ideal = sparse(width, rng, 8)
        noisy, gates = with_gate_noise(draw(ideal, SHOTS, rng), chain(width), rng)
        yield case("8 peaks with gate noise", [noisy], partial(infidelities, ideal), gates=gates)

    yield case("GHZ read in X", [ghz_in_x(14, 4096, rng)], partial(parity_bias, [range(14)], 1))
    true = ghz_shots(30, SHOTS, rng)
    yield case("GHZ, 20% errors", [true], moments_of(true, chain(30)), np.full((30, 2), 0.2))

    together, dependent = [(0, 1), (5, 20), (11, 13)], [(8, 9), (22, 3)]
    read = correlated_readout(random_rates(24, rng), together, dependent, joint_rate=0.05)
    measured = Calibration.from_counts(probe_counts(24, lambda bits: read(bits, rng)))
    true = domain_walls(24, SHOTS, rng)
    score = moments_of(true, [*together, *dependent])
    yield "Crosstalk, 24 bits", DEMitigator().fit(measured), [packed(read(true, rng))], score
