"""A value with its standard error."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Estimate:
    """An expectation value, or another statistic.

    Attributes:
        value: The estimate. It is not clipped, since that would bias it.
        stderr: Its standard error: from the shots, from the calibration's own shots where those
            are known, and from what twins taught.
    """

    value: float
    stderr: float

    def __float__(self) -> float:
        return self.value


@dataclass(frozen=True)
class ExtrapolatedEstimate(Estimate):
    """An expectation value that noise factors took to no gate noise.

    Attributes:
        noise_factors: Those that were run, from 1 up.
        at_factors: The estimate at each, with only readout undone.
    """

    noise_factors: tuple[float, ...]
    at_factors: tuple[Estimate, ...] = field(repr=False)
