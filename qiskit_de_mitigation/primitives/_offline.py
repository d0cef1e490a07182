"""Correct a result that has already been fetched."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from qiskit import QuantumCircuit
from qiskit.primitives import PrimitiveResult, SamplerPubLike, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._checks import Seed, listed, one_warning_each, seed_number, warn
from ..calibration._calibration import Calibration, require_calibration
from ..execution.finishing._counts import correct_counts
from ..execution.finishing._finisher import Finisher, whole_result
from ..execution.finishing._pub_shots import read_shots
from ..execution.finishing._result import original_inputs
from ..execution.providers._device import adapt_calibration, twirls_measurements
from ..mitigators._plugins import Mitigator
from ..rewriting._rows import Layout, layout_of, merge_described
from ..rewriting._wiring import Wiring, trace_wiring
from ..storage._metadata import REPORT_KEY


def mitigate_result(
    result: PrimitiveResult | Sequence[SamplerPubResult],
    pubs: Iterable[SamplerPubLike],
    calibration: Calibration | None = None,
    *,
    mitigator: str | Mitigator = "de",
    seed: Seed = None,
    executor: Executor | None = None,
) -> PrimitiveResult:
    """Correct a finished result, as :class:`MitigatedSampler` would have.

    A result that is already corrected is corrected afresh from its raw shots, never twice.

    Args:
        result: Any SamplerV2's result, or a list of its pub results.
        pubs: The pubs that were run, or just their circuits, in order.
        calibration: What readout did. A corrected result, also one that has been through
            Runtime's JSON encoder, brings its own as the default.
        mitigator: A mitigator, or a plugin's name.
        seed: Seeds the evolution, the rounding and the order of the shots.
        executor: Runs the parts of large batches.

    Raises:
        ValueError: If the pubs do not match the result, or a qubit was not calibrated.
    """
    result = _as_result(result)
    if any("target_precision" in pub.metadata for pub in result):
        raise TypeError(
            "This is an Estimator's result, and mitigate_result corrects a Sampler's. To finish an "
            "Estimator's job later, use job.save and MitigatedJob.load."
        )
    if isinstance(pubs, QuantumCircuit):
        raise TypeError("pubs must be a list. Wrap a single circuit as [circuit].")
    circuits = [
        pub if isinstance(pub, QuantumCircuit) else SamplerPub.coerce(pub).circuit for pub in pubs
    ]
    merged = list(merge_described(result))
    if len(circuits) != len(merged):
        raise ValueError(
            f"The result holds {len(merged)} pubs, but pubs has {len(circuits)}. "
            "Pass the pubs that were run, in order."
        )
    originals = list(map(original_inputs, merged))
    if calibration is not None:
        require_calibration(calibration)
        calibration = adapt_calibration(calibration, None, _twirled(result, originals, calibration))

    finisher, shots = Finisher.of(mitigator, seed_number(seed), executor), []
    for index, (circuit, pub) in enumerate(zip(circuits, merged, strict=True)):
        (raw, stored), wiring = originals[index], trace_wiring(circuit)
        layout, _ = layout_of(raw) or (None, None)
        _check_qubits(index, pub, layout, wiring)
        flipped = layout and any(axis.flips for axis in layout.own.axes)
        if calibration is None and stored is None and (wiring.sources or flipped):
            raise ValueError("The result carries no calibration. Pass one as calibration=.")
        read = read_shots(raw, wiring, calibration or stored)
        # The twins ran in another job. Readout alone is undone, as with one noise factor.
        has_twins = layout is not None and layout.has_twins
        shots.append(read.with_shots(replace(read.shots, amplified=None)) if has_twins else read)
    metadata = whole_result([raw for raw, _ in originals], result).metadata
    with one_warning_each():
        return correct_counts(list(map(finisher.fit, shots)), metadata, finisher.seed, executor)


def _as_result(result: object) -> PrimitiveResult:
    if isinstance(result, PrimitiveResult):
        return result
    if isinstance(result, list | tuple) and all(isinstance(p, SamplerPubResult) for p in result):
        return PrimitiveResult(result)
    raise TypeError(
        "result must be a PrimitiveResult or a list of pub results, but is a "
        f"{type(result).__name__}."
    )


def _twirled(
    result: PrimitiveResult,
    originals: Sequence[tuple[SamplerPubResult, Calibration | None]],
    calibration: Calibration,
) -> bool:
    """Whether the measurements were twirled. Where nothing shows it, trust the calibration."""
    if (options := result.metadata.get("options")) is not None:
        return twirls_measurements(options)
    if calibration.twirled or any(stored and stored.twirled for _, stored in originals):
        return True
    if any(raw.metadata.get("num_randomizations") and not stored for raw, stored in originals):
        warn(
            "Runtime twirled these shots, but only the job's whole result says whether it twirled "
            "the measurements. If it did, this calibration corrects them wrongly. Pass the whole "
            "result, or PrimitiveResult(pub_results, result.metadata)."
        )
    return False


def _check_qubits(index: int, pub: SamplerPubResult, layout: Layout | None, wiring: Wiring) -> None:
    """A result that we corrected or rewrote knows which qubits it was measured on."""
    ran = layout.qubits if layout else pub.metadata.get(REPORT_KEY, {}).get("qubits")
    given = [qubit for qubit, _ in wiring.sources]
    if ran and list(ran) != given:
        raise ValueError(
            f"Pub {index} was measured on qubits {listed(ran)}, but its circuit measures "
            f"{listed(given)}. Pass the very circuit that was run: transpiling again may move it."
        )
