"""The rewrite behind ``twins`` and ``noise_factors``: twirl and fold circuits, and find twins."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np
from qiskit.primitives import StatevectorSampler

from ..._checks import listed
from ...rewriting._angle_circuit import AngleCircuit
from ...rewriting._folding import Fold
from ...rewriting._original import Original
from ...rewriting._skeleton import NoTwinsError
from ...rewriting._template import Template
from ...rewriting._twins import choose_twins, nudge_twins
from ...rewriting._twirls import Twirling, add_twirls, rows_for, twin_pubs
from .._memo import MOST_ENTRIES
from .._plan import OPTIMISED, TwinPlan
from ._budget import has_room_for_factors
from ._noise_factors import choose_factors, noise_that_stays
from ._rewrite import Call, PubDraft
from ._twin_cache import TwinBatch, TwinRequest, TwinSet

_CLIFFORD = (
    "is a Clifford circuit, so its twins are the circuit itself. The correction is then fitted to "
    "the known ideal answer, and hides the very errors that a code or a benchmark is run to count. "
    "Leave twins off for those."
)
_HARM = "Coherent errors are then not made random, and undoing gate noise may do harm."
_ONE_WAY = (
    "has rotations with bounded angles, whose over-rotation no twirl reverses. Only noise factors "
    "cancel it, and without them it stays in the result, beyond the standard errors. Run noise "
    "factors, or transpile without fractional gates."
)
_FACTORS_ALONE = ", so its noise factors stand in for them"
# The shots that the lightest fold needs at each point, and that each of its twins needs.
_FEWEST_SHOTS, _FEWEST_TWIN_SHOTS = 16, 2


class _Spend(NamedTuple):
    """What a circuit's twins get: the shots of each, and a bound on the rows of them all."""

    shots_each: int
    most_rows: int | None


class GateNoiseRewrite:
    """Twirls and folds each pub, and finds or draws its twins. It keeps those that have been run.

    Args:
        count: The twins of a circuit, which may be 0.
        total_shots: Theirs together, if the user set that.
        factors: The noise factors, or ``None`` to choose them for each circuit.
        seed: Seeds the twins and the twirls.
        twirl: Whether to twirl.
    """

    def __init__(
        self,
        count: int,
        total_shots: int | None,
        factors: tuple[float, ...] | None,
        seed: int,
        twirl: bool,
    ) -> None:
        self._count, self._total_shots, self._twirl = count, total_shots, twirl
        self._factors, self._rng = factors, np.random.default_rng(seed)
        self._sets: list[TwinSet] = []

    def __call__(self, call: Call, drafts: Sequence[PubDraft]) -> list[PubDraft]:
        rng, sets = copy.deepcopy(self._rng), list(self._sets)
        rewritten, templates = list(drafts), [draft.templates[0] for draft in drafts]
        twin_shots = self._twin_shots(templates)
        # An Estimator's bases get the same factors, so the lightest of them decides.
        room: dict[int, float] = defaultdict(lambda: np.inf)
        for template, each in zip(templates, twin_shots, strict=True):
            affordable = template.rows.shots / _FEWEST_SHOTS, each / _FEWEST_TWIN_SHOTS or np.inf
            room[template.number] = min(room[template.number], *affordable)

        heaviest = max((each.rows.shots for each in templates), default=1)

        def most_rows(template: Template, shots: int) -> int | None:
            share = template.rows.shots / heaviest
            return call.thrift.rows_within(shots, call.device.limits, share)

        folded: dict[int, tuple[Twirling, list[Fold], int, int]] = {}
        for index, (draft, template) in enumerate(zip(drafts, templates, strict=True)):
            if not draft.wiring.probed and not template.circuit.has_control_flow_op():
                rewritten[index] = self._refused(draft, "it has no bit to correct")
                continue
            try:
                twirling, caveat = call.once(template.pub, partial(self._twirling, call, template))
            except NoTwinsError as error:
                rewritten[index] = self._refused(draft, str(error), call)
                continue
            folds, why = self._folds(call, twirling, template, room[template.number])
            stays = noise_that_stays(twirling) if len(folds) > 1 else ()
            stays += (OPTIMISED,) * (call.device.limits.optimises is None)
            draft = replace(draft, why_no_factors=why, noise_that_stays=stays)
            try:
                if self._count:
                    shots = twin_shots[index]
                    spend = _Spend(shots, most_rows(template, shots * self._count))
                    found = self._twins(call, draft, twirling, folds, spend, sets, rng)
                    draft = replace(draft, twins=found)
            except NoTwinsError as error:
                draft, why = replace(draft, why_no_twins=f"{error}{_FACTORS_ALONE}"), str(error)
            if draft.twins is None and len(folds) == 1:
                rewritten[index] = self._refused(draft, str(why), call)
                continue
            rewritten[index] = draft
            if twirling.toolkit or len(folds) > 1:
                folded[index] = twirling, folds, prod(template.rows.shape), template.rows.shots
            is_own_twin = draft.twins is not None and twirling.original.is_clifford
            is_unchecked = twirling.has_one_way_gates and len(folds) == 1
            for note in filter(None, [caveat, _CLIFFORD * is_own_twin, _ONE_WAY * is_unchecked]):
                call.notes[note].add(template.number)

        twirl_rng = None if call.thrift.is_sketch else rng
        usual = rows_for([*folded.values()], any(each.twins for each in rewritten))
        for (index, sweep), rows in zip(folded.items(), usual, strict=True):
            rows = min(rows, most_rows(templates[index], sweep[3]) or rows)
            has_twins = rewritten[index].twins is not None
            parts = add_twirls(templates[index], *sweep[:2], rows, twirl_rng, has_twins)
            rewritten[index] = replace(rewritten[index], templates=parts)

        def commit() -> None:
            self._rng, self._sets = rng, sets[-MOST_ENTRIES:]
            for each in {draft.twins for draft in rewritten if draft.twins}:
                each.count_use()

        call.commits.append(commit)
        return rewritten

    def _refused(self, draft: PubDraft, reason: str, call: Call | None = None) -> PubDraft:
        """A pub that gets readout correction only, with a warning if there is a ``call``."""
        if call is not None:
            lacking = "twins" if self._count else "noise factors"
            note = f"gets readout correction only. It cannot have {lacking}: {reason}."
            call.notes[note].add(draft.templates[0].number)
        why_no_factors = draft.why_no_factors or (None if self._factors == (1,) else reason)
        why_no_twins = reason if self._count else None
        return replace(draft, why_no_twins=why_no_twins, why_no_factors=why_no_factors)

    def _twin_shots(self, templates: Sequence[Template]) -> list[int]:
        """The shots of each twin of each pub: from those of its bases, or from the user's total."""
        own = [each.rows.shots * prod(axis.size for axis in each.apart) for each in templates]
        if self._total_shots is not None and own:
            numbers = [each.number for each in templates]
            totals = np.bincount(numbers, own).astype(int)[numbers].tolist()
            own = [-(-self._total_shots * a // b) for a, b in zip(own, totals, strict=True)]
        return [-(-each // self._count) if self._count else 0 for each in own]

    def _twirling(self, call: Call, template: Template) -> tuple[Twirling, str | None]:
        """How to twirl a circuit, and what to warn of if it is not wholly twirled."""
        original, device, limits = Original.of(template.pub), call.device, call.device.limits
        # An Estimator's bases are pubs of one circuit, and building its folds is slow.
        built: dict[tuple[int, ...], AngleCircuit] = call.once(id(original.circuit), dict)
        twirling = replace(
            Twirling.of(original, device.target, device.decoupling, limits.bounded_rotations),
            qubits_wait=limits.qubits_wait,
            takes_stretch=limits.takes_stretch,
            built=built,
        )
        plain = Twirling(
            original, bounded=twirling.bounded, qubits_wait=limits.qubits_wait, built=built
        )
        if not self._twirl or type(device.sampler) is StatevectorSampler:
            return plain, None
        if device.gate_twirling:
            caveat = (
                "is twirled by Runtime with the strategy 'active', which skips idle qubits. "
                f"{_HARM} Set options.twirling.strategy = 'active-accum'."
            )
            return plain, caveat if device.option("twirling", "strategy") == "active" else None
        inner = device.layers[-1]
        if isinstance(inner, StatevectorSampler) and isinstance(inner.seed, int | np.integer):
            return plain, (
                "is not twirled, as a StatevectorSampler with a whole number for its seed would "
                "give every twirl the same shots. Seed it with a NumPy Generator."
            )
        caveat = (
            f"has gates that cannot be twirled ({listed(twirling.blocked)}). {_HARM} Transpile to "
            "rz, sx and cz, ecr, cx or rzz; or pass twirl=False to accept the risk."
        )
        return twirling, caveat if twirling.blocked else None

    def _folds(
        self, call: Call, twirling: Twirling, template: Template, room: float
    ) -> tuple[list[Fold], str | None]:
        """A circuit's folds, and why there is only one, if more were wanted.

        ``room`` is the total weight of folds for which there are enough shots.
        """
        device, factors = call.device, self._factors
        if factors is None:
            is_dynamic = twirling.original.skeleton.is_dynamic
            factors = choose_factors(twirling, device.target)
            size = len(twirling.circuit().controlled), self._count * (not is_dynamic)
            if call.thrift.factors == 1 or not has_room_for_factors(*size):
                return twirling.folds([1]), "the call has too few circuits or values to spare"
            if call.thrift.factors == 2:
                # These run as two folds, where the other factors below 3 take four.
                factors = 1, min(max(round(factors[-1]), 2), 3)
        folds = twirling.folds(factors)
        if self._factors == (1,):
            return folds, None
        if len(folds) == 1:
            return folds, "it has no two-qubit gate or wait that can be repeated"
        is_twirled = twirling.toolkit or (self._twirl and device.gate_twirling)
        if self._factors is None and not is_twirled:
            return twirling.folds([1]), "it is not twirled"
        if (units := sum(fold.weight for fold in folds)) <= room:
            return folds, None
        if self._factors is None:
            return twirling.folds([1]), "its shots or its twins' are too few to share"
        needed = f"{units * _FEWEST_SHOTS} shots"
        needed += f", and {units * _FEWEST_TWIN_SHOTS} for each twin" * bool(self._count)
        raise ValueError(
            f"noise_factors={self._factors} needs at least {needed}, but pub {template.number} has "
            "fewer. Take more shots, or fewer factors."
        )

    def _twins(
        self,
        call: Call,
        draft: PubDraft,
        twirling: Twirling,
        folds: Sequence[Fold],
        spend: _Spend,
        sets: list[TwinSet],
        rng: np.random.Generator,
    ) -> TwinSet:
        """Twins from ``sets``, or new ones, which are added to them."""
        device, original = call.device, twirling.original
        if original.skeleton.is_dynamic:
            raise NoTwinsError("it has control flow")
        if len(folds) > 1 and original.is_clifford:
            raise NoTwinsError("it is a Clifford circuit, whose twins would know its answer")
        settings = device.settings, tuple(folds)
        request = TwinRequest(settings, original, spend.shots_each, draft.templates[0].terms)
        found = next((each for each in reversed(sets) if each.serves(request, call.usable)), None)
        if found is not None and not found.is_due:
            return found
        twins = call.once(
            original, lambda: choose_twins(original, self._count, rng, request.parities)
        )
        if device.limits.optimises is None:
            twins = nudge_twins(twins, original)
        twirl_rng = None if call.thrift.is_sketch else rng
        made = twin_pubs(
            twirling,
            folds,
            twins,
            spend.shots_each,
            twirl_rng,
            device.gate_twirling,
            spend.most_rows,
        )
        pubs, factors = zip(*made, strict=True)
        neighbours, starts = original.skeleton.neighbours, twins.starts if folds[1:] else None
        plan = TwinPlan(twins.ideals, draft.wiring.registers, neighbours, factors, starts)
        batch = TwinBatch(pubs, plan)
        new = found.renew(request, batch, call.usable) if found else TwinSet(request, (batch,))
        sets[:] = [*(each for each in sets if each is not found), new]
        return new
