"""Error-mitigated counts from any Qiskit SamplerV2."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._lazy import lazy_exports as _lazy_exports

if _TYPE_CHECKING:
    from .calibration._calibration import Calibration
    from .correction._correction import Correction
    from .correction._estimate import Estimate
    from .correction._mitigated import Mitigated
    from .counts._saved import read_counts
    from .execution.finishing._result import MitigatedPubResult
    from .execution.planning._probes import calibrate
    from .mitigators._de import DEMitigator
    from .mitigators._mitigate import mitigate
    from .mitigators._plugins import Mitigator
    from .primitives._estimator import MitigatedEstimator
    from .primitives._job import MitigatedJob, MitigationError
    from .primitives._offline import mitigate_result
    from .primitives._sampler import MitigatedSampler

__all__ = [
    "Calibration",
    "Correction",
    "DEMitigator",
    "Estimate",
    "Mitigated",
    "MitigatedEstimator",
    "MitigatedJob",
    "MitigatedPubResult",
    "MitigatedSampler",
    "MitigationError",
    "Mitigator",
    "calibrate",
    "mitigate",
    "mitigate_result",
    "read_counts",
]

_HOMES = {
    "__version__": "._version",
    "Calibration": ".calibration._calibration",
    "Correction": ".correction._correction",
    "DEMitigator": ".mitigators._de",
    "Estimate": ".correction._estimate",
    "Mitigated": ".correction._mitigated",
    "MitigatedEstimator": ".primitives._estimator",
    "MitigatedJob": ".primitives._job",
    "MitigatedPubResult": ".execution.finishing._result",
    "MitigatedSampler": ".primitives._sampler",
    "MitigationError": ".primitives._job",
    "Mitigator": ".mitigators._plugins",
    "calibrate": ".execution.planning._probes",
    "mitigate": ".mitigators._mitigate",
    "mitigate_result": ".primitives._offline",
    "read_counts": ".counts._saved",
}
__getattr__, __dir__ = _lazy_exports(__name__, _HOMES)
