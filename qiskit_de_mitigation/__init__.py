"""Error-mitigated counts from any Qiskit SamplerV2."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from .calibration._calibration import Calibration
    from .correction._correction import Correction
    from .correction._expectation import Estimate
    from .correction._mitigated import Mitigated
    from .mitigators._de import DEMitigator
    from .mitigators._mitigate import mitigate
    from .mitigators._plugins import Mitigator
    from .sampler._job import MitigatedJob, MitigationError
    from .sampler._offline import mitigate_result
    from .sampler._probing import calibrate
    from .sampler._result import MitigatedPubResult
    from .sampler._sampler import MitigatedSampler

__all__ = [
    "Calibration",
    "Correction",
    "DEMitigator",
    "Estimate",
    "Mitigated",
    "MitigatedJob",
    "MitigatedPubResult",
    "MitigatedSampler",
    "MitigationError",
    "Mitigator",
    "calibrate",
    "mitigate",
    "mitigate_result",
]

# Qiskit imports this package for its plugins whenever anyone transpiles, so names load on use.
_HOMES = {
    "Calibration": ".calibration._calibration",
    "Correction": ".correction._correction",
    "DEMitigator": ".mitigators._de",
    "Estimate": ".correction._expectation",
    "Mitigated": ".correction._mitigated",
    "MitigatedJob": ".sampler._job",
    "MitigatedPubResult": ".sampler._result",
    "MitigatedSampler": ".sampler._sampler",
    "MitigationError": ".sampler._job",
    "Mitigator": ".mitigators._plugins",
    "calibrate": ".sampler._probing",
    "mitigate": ".mitigators._mitigate",
    "mitigate_result": ".sampler._offline",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("qiskit-de-mitigation")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
