"""The raw shots of a pub result."""

import numpy as np
from qiskit.primitives import BitArray, DataBin, PubResult

from .._checks import listed
from ._experiment import Experiment, is_memory_register


def packed_shots(pub_result: PubResult, experiment: Experiment) -> np.ndarray:
    """A row of bytes for each shot: each register in turn, with its bit 0 first."""
    data = _raw_data(pub_result)
    found = {name: bits for name, bits in data.items() if is_memory_register(name)}
    if not all(isinstance(bits, BitArray) for bits in found.values()):
        raise TypeError("pub_result holds signals, not bits. Run with classified measurements.")
    sizes = {name: bits.num_bits for name, bits in found.items()}
    expected = {register.name: len(register) for register in experiment.registers}
    if sizes != expected:
        has, wanted = (listed(f"{k}[{n}]" for k, n in each.items()) for each in (sizes, expected))
        raise ValueError(
            f"pub_result comes from another circuit. isa_circuit writes {wanted}, but the result "
            f"holds {has or 'no such register'}. Pass each circuit with its own result."
        )
    if data.size != 1:
        raise ValueError(
            f"pub_result is a sweep of shape {data.shape}. Decode one point at a time, with its "
            "bound circuit and SamplerPubResult(DataBin(**{k: v[i] for k, v in data.items()}))."
        )
    arrays = [found[name].array[..., ::-1] for name in expected]
    if not arrays[0].size:
        raise ValueError("pub_result holds no shots. Run the circuit with at least one.")
    return np.hstack([array.reshape(-1, array.shape[-1]) for array in arrays])


def _raw_data(pub_result: PubResult) -> DataBin:
    """Mitigation removes errors that the code had to face, so corrected shots flatter it."""
    if not isinstance(pub_result, PubResult):
        raise TypeError(
            f"pub_result must be one pub's result, but is a {type(pub_result).__name__}. "
            "Pass job.result()[0]."
        )
    if hasattr(pub_result, "raw"):
        return _raw_data(pub_result.raw)
    if "mitigation" not in pub_result.metadata:
        return pub_result.data
    # Runtime's JSON encoder drops the attribute, and keeps this copy of the raw shots.
    raw = pub_result.metadata.get("mitigation_inputs", {}).get("raw")
    if not isinstance(raw, DataBin):
        raise ValueError(
            "pub_result is mitigated, and its raw shots are gone from its metadata. A decoder "
            "takes raw shots: pass the wrapped sampler's result."
        )
    return raw
