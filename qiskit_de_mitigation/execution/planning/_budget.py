"""Plan a call again with fewer rows, until what it would really send fits its budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeVar

from ..providers._batching import Batch
from ..providers._limits import Limits
from ..providers._load import Load

# Where each row is billed, what a call may add to the user's own circuits unless told otherwise.
BILLED_CIRCUITS = 48
# What one call keeps within if it can, for the sake of memory and of the time to upload.
_MOST_ROWS, _MOST_VALUES = 8192, 4_000_000
# So many times those values are hundreds of megabytes, which no provider takes in one job.
_REFUSED_MULTIPLE = 10
# The spread between rows is part of every error bar, so there must be a few. Noise factors are
# worth their rows only if each of them has a few too. docs/benchmarks/rows.md measures both.
_FEWEST_ROWS, _FEWEST_ROWS_WITH_FACTORS = 4, 8
_MOST_ATTEMPTS = 4


@dataclass(frozen=True)
class Thrift:
    """How far a plan is to cut back. The defaults cut nothing.

    Attributes:
        rows: The most rows of a point at noise factor 1, and of all its twins there.
        factors: The most noise factors, where the user left the choice to us.
        few_probes: Run each probe once, even if a cap on shots then leaves it with fewer.
        is_sketch: Only the plan's size is wanted, so its values need not be drawn.
    """

    rows: int | None = None
    factors: int | None = None
    few_probes: bool = False
    is_sketch: bool = False

    def rows_within(self, shots: int, limits: Limits, share: float = 1.0) -> int | None:
        """The most rows for a circuit with so many shots, if there is a bound.

        Args:
            shots: The circuit's. No row should need padding to the provider's least shots.
            limits: The provider's.
            share: Its shots over those of the call's heaviest circuit. Rows in proportion to shots
                have equal shots, so that none needs repeating where a job must have those.
        """
        if self.rows is None:
            return None
        return max(min(int(self.rows * share), shots // limits.least_shots), _FEWEST_ROWS)


def has_room_for_factors(num_parameters: int, num_twins: int) -> bool:
    """Whether the cheapest factors may fit. They double the rows, and take 4 of each twin."""
    return num_parameters * (2 * _FEWEST_ROWS_WITH_FACTORS + 4 * num_twins) <= _MOST_VALUES


class Planned(Protocol):
    @property
    def own(self) -> Batch:
        """The user's job."""

    @property
    def batches(self) -> Sequence[Batch]:
        """All the jobs."""

    @property
    def most_rows(self) -> int:
        """The most rows of any point at noise factor 1."""

    @property
    def has_factors(self) -> bool:
        """Whether any pub runs at several noise factors."""


_Planned = TypeVar("_Planned", bound=Planned)


@dataclass(frozen=True)
class Budget:
    """What one call may send.

    Attributes:
        limits: The provider's.
        max_circuits: The user's bound on all its circuits, which is never passed.
        bare: The user's job without any rewrite.
    """

    limits: Limits
    max_circuits: int | None
    bare: Batch

    @cached_property
    def own_circuits(self) -> int:
        return sum(pub.size for pub in self.bare.pubs)

    @property
    def circuits(self) -> int | None:
        """The user's bound, or else one that is passed only if the options need more."""
        if self.max_circuits is None and self.limits.rows_are_billed:
            return BILLED_CIRCUITS + self.own_circuits - 1
        return self.max_circuits

    def fit(self, plan: Callable[[Thrift], _Planned]) -> _Planned:
        """The fullest plan that fits, or else the least. Rows go first, and then noise factors."""
        draft = plan(Thrift(self.circuits))
        if self._overrun(draft) <= 1:
            return draft
        return plan(replace(self._search(plan, draft), is_sketch=False))

    def _search(self, plan: Callable[[Thrift], Planned], draft: Planned) -> Thrift:
        """How far to cut back a draft that does not fit."""
        most_rows, few_probes = self.circuits or draft.most_rows, self.circuits is not None
        for factors in None, 2, 1:
            is_last = factors == 1 or not draft.has_factors
            fewest = _FEWEST_ROWS if is_last else _FEWEST_ROWS_WITH_FACTORS
            thrift = Thrift(fewest, factors, few_probes, is_sketch=True)
            draft = plan(thrift)
            if self._overrun(draft) <= 1:
                if factors and not self.circuits:
                    # Fewer factors leave room for more rows.
                    most_rows = plan(replace(thrift, rows=None)).most_rows
                return self._fill(plan, thrift, draft, most_rows)
            # The last factor is not given up for the sake of the rows alone.
            if is_last or (factors == 2 and self._overrun(draft, count_rows=False) <= 1):
                break
        return thrift

    def _fill(
        self, plan: Callable[[Thrift], Planned], thrift: Thrift, draft: Planned, most_rows: int
    ) -> Thrift:
        """From a plan that fits, to one with more rows. What is sent is nearly linear in them."""
        low, at_low, high, at_high = thrift.rows or 1, self._overrun(draft), most_rows + 1, 1.0
        rows = most_rows
        for _ in range(_MOST_ATTEMPTS):
            if not low < rows < high:
                break
            if (overrun := self._overrun(plan(replace(thrift, rows=rows)))) <= 1:
                low, at_low = rows, overrun
            else:
                high, at_high = rows, overrun
            rows = low + int((high - low) * (1 - at_low) / max(at_high - at_low, 1e-9))
        return replace(thrift, rows=low)

    def check(self, draft: Planned) -> list[str]:
        """Warnings of what a plan that :meth:`fit` returned still passes.

        Raises:
            ValueError: If that is ``max_circuits``, or many times the cap on values.
        """
        circuits, own = _total(draft).circuits, draft.own.load
        if self.max_circuits and circuits > self.max_circuits:
            raise ValueError(
                f"max_circuits is {self.max_circuits}, but this call needs at least {circuits}: "
                f"{own.circuits} for your pubs, and {circuits - own.circuits} for probes and "
                f"twins. Pass max_circuits={circuits} or more. Fewer twins, noise_factors or pubs "
                "need fewer, and so does a calibration= in place of probes."
            )
        warnings = self._check_values(draft)
        if draft.most_rows > 1 and circuits > (self.circuits or circuits):
            warnings.append(
                f"This call takes {circuits} circuits, each of which the provider may bill. That "
                "is the fewest that its options allow. Set max_circuits to accept or to refuse it."
            )
        if own.circuits > self.own_circuits and own.share_of(self.limits) > 1:
            warnings.append(
                f"Even with the fewest rows, your job has {own.describe(self.limits)}. The "
                "provider may refuse it. Share the pubs among several calls."
            )
        return warnings

    def _check_values(self, draft: Planned) -> list[str]:
        """A warning past the cap, and an error far past it unless nothing is to be uploaded."""
        if (values := self._values(draft)) <= _MOST_VALUES:
            return []
        own = min(draft.own.load.values, values)
        message = (
            f"Even with the fewest rows, this call has {values:,} parameter values, where it "
            f"should keep within {_MOST_VALUES:,}. Your pubs have {own:,} and their twins "
            f"{values - own:,}, so {100 * _MOST_VALUES // values}% of each would fit. Take fewer "
            "twins or noise_factors, or share the pubs, points or observables among several calls."
        )
        if values > _REFUSED_MULTIPLE * _MOST_VALUES and not self.limits.is_simulator:
            raise ValueError(message)
        return [message]

    def _values(self, draft: Planned) -> int:
        """Those that are sent, but for the user's own where they have been given no rows."""
        own = draft.own.load
        return _total(draft).values - own.values * (own.circuits <= self.own_circuits)

    def _overrun(self, draft: Planned, count_rows: bool = True) -> float:
        """The largest ratio of what is sent to what may be."""
        total, own = _total(draft), draft.own.load
        ratios = [total.circuits / self.circuits if self.circuits else 0, own.share_of(self.limits)]
        if count_rows and own.circuits > self.own_circuits:
            ratios.append(own.circuits / _MOST_ROWS)
        return max(*ratios, self._values(draft) / _MOST_VALUES)


def _total(draft: Planned) -> Load:
    return sum((batch.load for batch in draft.batches), Load())
