"""From the shots of a memory experiment to its logical error rate, by matching."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import xor
from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import Clbit, QuantumCircuit
from qiskit.exceptions import MissingOptionalLibraryError
from qiskit.primitives import PubResult
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ._error_rates import ErrorRates
from ._experiment import Experiment, recognize_experiment
from ._result import MemoryResult
from ._shots import packed_shots
from ._stim_circuit import noisy_stim_lines

if TYPE_CHECKING:
    import stim


def decode_memory(
    isa_circuit: QuantumCircuit, pub_result: PubResult, backend: BackendV2 | Target | None = None
) -> MemoryResult:
    """Decode each shot of a memory experiment by minimum-weight matching, and count the failures.

    stim finds the detectors that each fault of the transpiled circuit would fire, swaps included,
    and PyMatching finds the likeliest faults behind each shot.

    Args:
        isa_circuit: The circuit of ``code.memory``, as it was transpiled and run.
        pub_result: Its result, from any SamplerV2. Of a mitigated result the raw shots are decoded.
        backend: The device, or its ``Target``. Its gate, readout and idle errors weigh the faults.
            Without one, all two-qubit gates, measurements and resets are equally likely to fail.

    Raises:
        ValueError: If the circuit is no memory experiment or does not fit the backend, or if the
            result comes from another code, distance, basis, state or kind of rounds.
        MissingOptionalLibraryError: If the extra ``qec`` is not installed.
    """
    try:
        import pymatching
        import stim
    except ImportError as error:
        raise MissingOptionalLibraryError(
            "stim and PyMatching", "decode_memory", 'pip install "qiskit-de-mitigation[qec]"'
        ) from error
    if not isinstance(isa_circuit, QuantumCircuit):
        raise TypeError(f"isa_circuit must be a circuit, but is a {type(isa_circuit).__name__}.")
    if not isinstance(backend, BackendV2 | Target | None):
        raise TypeError(f"backend must be a backend or a Target, but is {backend!r}.")
    experiment = recognize_experiment(isa_circuit)
    shots = packed_shots(pub_result, experiment)
    detectors, num_matched = experiment.detectors()
    rates = ErrorRates(backend.target if isinstance(backend, BackendV2) else backend)
    model = error_model(isa_circuit, experiment, rates)

    # This circuit only names the bits as they are packed, so that they need not be unpacked.
    layout = [bit for each in experiment.registers for bit in [*each, *[None] * (-len(each) % 8)]]
    lines = ["MPAD" + " 0" * len(layout), *_annotations(layout, detectors.values(), experiment)]
    converter = stim.Circuit("\n".join(lines)).compile_m2d_converter(skip_reference_sample=True)
    events, read = converter.convert(measurements=shots, separate_observables=True, bit_packed=True)

    mask = np.packbits(np.ones(num_matched, dtype=bool), bitorder="little")
    matched = events[:, : len(mask)] & mask
    matching = pymatching.Matching.from_detector_error_model(_matching_graph(model))
    flipped = matching.decode_batch(matched, bit_packed_shots=True, bit_packed_predictions=True)

    detector_rates = np.full((experiment.rounds + 1, experiment.code.num_qubits - 1), np.nan)
    for place, rate in zip(detectors, _bit_means(events), strict=False):
        detector_rates[place] = rate
    detector_rates.flags.writeable = False
    return MemoryResult(
        code=experiment.code,
        rounds=experiment.rounds,
        basis=experiment.basis,
        state=experiment.state,
        reset=experiment.reset,
        shots=len(shots),
        failures=int(np.count_nonzero((read ^ flipped) != experiment.state)),
        detector_rates=detector_rates,
    )


def error_model(
    circuit: QuantumCircuit, experiment: Experiment, rates: ErrorRates
) -> stim.DetectorErrorModel:
    """Each fault's probability, the matched detectors that it fires, and whether it does harm."""
    import stim

    lines, measured = noisy_stim_lines(circuit, rates)
    detectors, num_matched = experiment.detectors()
    try:
        lines += _annotations(measured, list(detectors.values())[:num_matched], experiment)
        return stim.Circuit("\n".join(lines)).detector_error_model(
            decompose_errors=True,
            ignore_decomposition_failures=True,
            approximate_disjoint_errors=True,
        )
    except (KeyError, ValueError) as error:
        raise ValueError(
            f"isa_circuit has the registers of a memory experiment on {experiment.code!r}, but "
            "does not measure its stabilizers into them. Pass the transpiled code.memory()."
        ) from error


def _matching_graph(model: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    """One edge for each set of one or two detectors, with its likelier effect on the logical value.

    After routing, a harmful and a harmless fault can fire the same detectors, and PyMatching would
    keep whichever came first. A fault is split into stim's parts only if it fires more than two.
    """
    import stim

    # 1 − 2p multiplies over independent faults.
    biases: dict[frozenset[str], float] = defaultdict(lambda: 1.0)
    for fault in (each for each in model if each.type == "error"):
        parts = [frozenset(map(str, group)) for group in fault.target_groups()]
        whole = reduce(xor, parts)
        for edge in [whole] if len(whole - {"L0"}) <= 2 else parts:
            biases[edge] *= 1 - 2 * min(fault.args_copy()[0], 0.5)
    likeliest = {edge - {"L0"}: edge for edge in sorted(biases, key=lambda edge: -biases[edge])}
    lines = [f"error({(1 - biases[e]) / 2}) {' '.join(sorted(e))}" for e in likeliest.values()]
    lines += [f"detector D{index}" for index in range(model.num_detectors)]
    return stim.DetectorErrorModel("\n".join([*lines, "logical_observable L0"]))


def _annotations(
    record: Sequence[Clbit | None], detectors: Iterable[Sequence[Clbit]], experiment: Experiment
) -> list[str]:
    """stim's lines for the detectors and the logical value, after measurements of these bits."""
    targets = {bit: f"rec[{place - len(record)}]" for place, bit in enumerate(record)}
    parities = [("DETECTOR", bits) for bits in detectors]
    parities.append(("OBSERVABLE_INCLUDE(0)", experiment.registers[-1]))
    return [" ".join([kind, *(targets[bit] for bit in bits)]) for kind, bits in parities]


def _bit_means(packed: np.ndarray) -> np.ndarray:
    """The mean of each bit over the rows, from how often each column holds each byte."""
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
    ones = [np.bincount(column, minlength=256) @ bits for column in packed.T]
    return np.ravel(ones) / len(packed)
