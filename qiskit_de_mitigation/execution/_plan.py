"""The plan: all that it takes to turn the jobs' results into the user's corrected pubs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..calibration._calibration import Calibration
from ..calibration._probes import ProbeDesign
from ..counts._parities import ParityChecks
from ..rewriting._flip_patterns import SteeringMeasurement
from ..rewriting._rows import Layout
from ..rewriting._template import Rows
from ..rewriting._wiring import Wiring

# A kind of noise that stays: that of gates which an unknown sampler may cancel. Only the shots can
# rule it out.
OPTIMISED = "optimised"


@dataclass(frozen=True)
class RunPlan:
    """Pubs that run beside the user's, at equal shots, in one job or several.

    Attributes:
        id: Names the run in every plan that shares it.
        role: What the pubs are: ``"probes"`` or ``"twins"``.
        num_pubs: How many there are.
        repeats: How often in a row each is submitted, to fit a cap on shots.
        shots: The shots of them all together.
    """

    id: str
    role: str
    num_pubs: int
    repeats: int
    shots: int


@dataclass(frozen=True)
class ProbePlan:
    """A calibration to be measured. Each of ``runs`` holds all the probes, and they are pooled."""

    designs: tuple[ProbeDesign, ...]
    runs: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TwinPlan:
    """Some twins, and where their results are.

    Attributes:
        ideals: Each twin's ideal distribution.
        registers: Each register's places among the bits. Circuits that share the twins may name
            and divide the same bits in another way.
        neighbours: The pairs of bits (pair, 2) whose qubits share a gate.
        noise_factors: That of each of their pubs. A pub has the shape (twin, row), or else each
            twin in turn has one of its own.
        starts: The qubits on which each bit's path starts, (twin, bit, qubit). They serve only at
            several noise factors.
        run: The run that holds those pubs.
        start: The first one's place in it.
    """

    ideals: tuple[ParityChecks, ...]
    registers: Mapping[str, tuple[int, ...]]
    neighbours: np.ndarray
    noise_factors: tuple[float, ...]
    starts: np.ndarray | None = None
    run: str = ""
    start: int = 0


@dataclass(frozen=True, eq=False)
class PubPlan:
    """One pub whose shots are to be corrected.

    Attributes:
        wiring: Which measurement wrote each bit.
        parts: How to read the circuits that run in its place, if it was rewritten.
        probes: The indices in ``Plan.probes`` that together cover its measurements.
        twins: Its indices in ``Plan.twins``.
        why_no_twins: Why it has none, although they were asked for.
        steering: The measurements that steer, if feed-forward was asked for.
        why_no_factors: Why it runs at one noise factor, although more were wanted.
        noise_that_stays: The kinds of noise that its folds do not enlarge.
    """

    wiring: Wiring
    parts: tuple[Rows, ...] = ()
    probes: tuple[int, ...] = ()
    twins: tuple[int, ...] = ()
    why_no_twins: str | None = None
    steering: tuple[SteeringMeasurement, ...] | None = None
    why_no_factors: str | None = None
    noise_that_stays: tuple[str, ...] = ()

    @property
    def layout(self) -> Layout | None:
        qubits = tuple(qubit for qubit, _ in self.wiring.sources)
        return Layout(self.parts, qubits, bool(self.twins)) if self.parts else None


@dataclass(frozen=True, eq=False)
class Plan:
    """One call of ``run``, as plain data.

    Attributes:
        pubs: The pubs of the user's job, in order.
        runs: The other runs that they need.
        new_runs: The ids of those that this call pays for. Earlier calls submitted the rest.
        probes: The calibrations to be measured.
        twins: The batches of twins.
        added_shots: What rewriting adds to the shots of the user's job.
        calibration: The user's own calibration, in place of probes.
    """

    pubs: tuple[PubPlan, ...]
    runs: tuple[RunPlan, ...] = ()
    new_runs: tuple[str, ...] = ()
    probes: tuple[ProbePlan, ...] = ()
    twins: tuple[TwinPlan, ...] = ()
    added_shots: int = 0
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        roles = {run.id: run.role for run in self.runs}
        if not (
            len(roles) == len(self.runs)
            and all(each.runs for each in self.probes)
            and all(roles.get(run) == "probes" for each in self.probes for run in each.runs)
            and all(roles.get(each.run) == "twins" for each in self.twins)
            and all(each < len(self.probes) for pub in self.pubs for each in pub.probes)
            and all(each < len(self.twins) for pub in self.pubs for each in pub.twins)
        ):
            raise ValueError("The plan names probes, twins or runs that it does not hold.")
