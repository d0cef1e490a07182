"""What a rewrite is given, and what it returns.

To add one, write a :class:`Rewrite` in a file of its own, and list it in ``MitigatedPrimitive``.
It gives each template another axis with ``Template.with_axis``. Submitting, costing, saving and
merging the results then follow from the axes.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from ..._checks import listed
from ...calibration._calibration import Calibration
from ...rewriting._flip_patterns import SteeringMeasurement
from ...rewriting._template import Template
from ...rewriting._wiring import Wiring
from .._plan import PubPlan
from ..providers._device import Device
from ..providers._runs import Run
from ._budget import Thrift
from ._twin_cache import TwinSet

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class PubDraft:
    """One pub on its way to the device.

    Attributes:
        templates: What runs for it, in order.
        wiring: Which measurement wrote each bit.
        twins: Its twins.
        why_no_twins: Why it has none, although they were asked for.
        steering: The measurements that steer, if feed-forward was asked for.
        why_no_factors: Why it runs at one noise factor, although more were wanted.
        noise_that_stays: The kinds of noise that its folds do not enlarge.
    """

    templates: tuple[Template, ...]
    wiring: Wiring
    twins: TwinSet | None = None
    why_no_twins: str | None = None
    steering: tuple[SteeringMeasurement, ...] | None = None
    why_no_factors: str | None = None
    noise_that_stays: tuple[str, ...] = ()

    def plan(self, probes: tuple[int, ...], twins: tuple[int, ...]) -> PubPlan:
        """Its plain data, with its places among the call's probes and twins."""
        notes = self.why_no_twins, self.steering, self.why_no_factors, self.noise_that_stays
        return PubPlan(self.wiring, (), probes, twins, *notes)


@dataclass(frozen=True)
class Call:
    """One call that is being planned. Planning changes nothing, since ``cost`` plans too.

    Attributes:
        device: The sampler, as it is set up now.
        calibration: The user's, if it is to be used.
        usable: Whether a run that was submitted before may be counted on.
        thrift: How far to cut back, so that the call fits its budget.
        memo: What rewrites keep from one attempt at the call to the next, which has other thrift.
        commits: What to change, such as a cache, once the user's job has been submitted.
        notes: What to warn of, with the user's pubs that each note is about.
    """

    device: Device
    calibration: Calibration | None
    usable: Callable[[Run], bool]
    thrift: Thrift = field(default_factory=Thrift)
    memo: dict[Hashable, Any] = field(default_factory=dict)
    commits: list[Callable[[], None]] = field(default_factory=list)
    notes: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))

    def once(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """A value that is the same at any thrift."""
        if key not in self.memo:
            self.memo[key] = compute()
        return self.memo[key]

    def warnings(self) -> list[str]:
        return [f"Pub {listed(sorted(numbers), 6)} {note}" for note, numbers in self.notes.items()]


class Rewrite(Protocol):
    def __call__(self, call: Call, drafts: Sequence[PubDraft]) -> list[PubDraft]:
        """A new draft for each one."""
