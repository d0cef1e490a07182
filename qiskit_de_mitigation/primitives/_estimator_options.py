"""An Estimator's ``options``: the wrapped sampler's, and those of Qiskit's own Estimators."""

from typing import Any, Protocol

from .._checks import warn, whole_number
from ..execution.planning._measuring import shots_for


class _Estimator(Protocol):
    @property
    def sampler(self) -> Any: ...

    @property
    def default_precision(self) -> float: ...


class EstimatorOptions:
    """``default_precision`` and ``default_shots`` set the precision. The rest go to the sampler."""

    estimator: _Estimator

    def __init__(self, estimator: _Estimator) -> None:
        object.__setattr__(self, "estimator", estimator)

    def __getattr__(self, name: str) -> Any:
        if name == "estimator":
            raise AttributeError(name)
        if name == "default_precision":
            return self.estimator.default_precision
        if name == "default_shots":
            return shots_for(self.estimator.default_precision)
        return getattr(self.estimator.sampler.options, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "default_shots":
            if value is not None:
                self.default_precision = whole_number(value, name) ** -0.5
        elif name == "default_precision":
            setattr(self.estimator, name, value)
        elif name in ("resilience_level", "resilience"):
            warn(
                f"options.{name} has no effect: readout errors are always undone. For gate noise, "
                "pass twins=16 to MitigatedEstimator."
            )
        else:
            setattr(self.estimator.sampler.options, name, value)

    def update(self, **options: Any) -> None:
        """Set several options, as Runtime's ``update`` does."""
        own = "default_precision", "default_shots", "resilience_level", "resilience"
        if others := {name: value for name, value in options.items() if name not in own}:
            self.estimator.sampler.options.update(**others)
        for name in (name for name in own if name in options):
            setattr(self, name, options[name])

    def __repr__(self) -> str:
        inner = getattr(self.estimator.sampler, "options", None)
        return f"<Options: default_precision={self.default_precision:g}, and the sampler's {inner}>"
