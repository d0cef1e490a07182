"""The rewrite behind ``twins``: twirl circuits, and choose twins that sweeps and loops share."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
from qiskit.primitives import StatevectorSampler

from ..._checks import listed
from ...rewriting._frames import AngleCircuit, plain_circuit
from ...rewriting._original import Original
from ...rewriting._skeleton import NoTwinsError
from ...rewriting._template import Template
from ...rewriting._twins import choose_twins
from ...rewriting._twirls import add_twirls, circuit_to_twirl, rows_for, twin_pubs
from ...rewriting._wiring import Wiring
from .._memo import MOST_ENTRIES
from .._plan import TwinPlan
from ..providers._device import Device
from ._rewrite import Call, PubDraft
from ._twin_cache import TwinBatch, TwinRequest, TwinSet

_CLIFFORD = (
    "is a Clifford circuit, so its twins are the circuit itself. The correction is then fitted to "
    "the known ideal answer, and hides the very errors that a code or a benchmark is run to count. "
    "Leave twins off for those."
)
_HARM = "Coherent errors are then not made random, and twins may do harm."


class Twinning:
    """Twirls each pub, and finds or draws its twins. It keeps those that have been run."""

    def __init__(self, count: int, total_shots: int | None, seed: int, twirl: bool) -> None:
        self._count, self._total_shots, self._twirl = count, total_shots, twirl
        self._rng = np.random.default_rng(seed)
        self._sets: list[TwinSet] = []

    def __call__(self, call: Call, drafts: Sequence[PubDraft]) -> list[PubDraft]:
        device, rng, sets = call.device, copy.deepcopy(self._rng), list(self._sets)
        rewritten, templates = list(drafts), [draft.templates[0] for draft in drafts]
        to_twirl: dict[int, tuple[AngleCircuit, Original]] = {}
        for index, budget in enumerate(self._budgets(templates)):
            draft, template = drafts[index], templates[index]
            if not draft.wiring.sources and not template.circuit.has_control_flow_op():
                rewritten[index] = replace(draft, why_no_twins="it has no bit to correct")
                continue
            try:
                original = Original.of(template.pub)
                circuit, caveat = self._template(device, original)
                shots_each = -(-budget // self._count)
                request = TwinRequest(device.settings, original, shots_each, template.terms)
                found = next((s for s in reversed(sets) if s.serves(request, call.usable)), None)
                if found is None or found.is_due:
                    batch = self._batch(device, request, circuit, draft.wiring, rng)
                    new = (
                        found.renew(request, batch, call.usable)
                        if found
                        else TwinSet(request, (batch,))
                    )
                    sets = [*(each for each in sets if each is not found), found := new]
            except NoTwinsError as error:
                note = f"gets readout correction only. It cannot have twins: {error}."
                call.notes[note].add(template.number)
                rewritten[index] = replace(draft, why_no_twins=str(error))
                continue
            rewritten[index] = replace(draft, twins=found)
            if circuit.moves:
                to_twirl[index] = circuit, original
            for note in filter(None, [caveat, _CLIFFORD * original.is_clifford]):
                call.notes[note].add(template.number)

        rows = rows_for([(each, len(own.positions)) for each, own in to_twirl.values()])
        for index, (circuit, original) in to_twirl.items():
            twirled = add_twirls(templates[index], circuit, original.angles, rng, rows)
            rewritten[index] = replace(rewritten[index], templates=(twirled,))

        def commit() -> None:
            self._rng, self._sets = rng, sets[-MOST_ENTRIES:]
            for each in {draft.twins for draft in rewritten if draft.twins}:
                each.count_use()

        call.commits.append(commit)
        return rewritten

    def _budgets(self, templates: Sequence[Template]) -> list[int]:
        """Shots for each pub's twins: those of its bases, or their share of the user's total."""
        own = [each.rows.shots * prod(axis.size for axis in each.apart) for each in templates]
        if self._total_shots is None or not own:
            return own
        numbers = [each.number for each in templates]
        totals = np.bincount(numbers, own).astype(int)[numbers].tolist()
        return [-(-self._total_shots * a // b) for a, b in zip(own, totals, strict=True)]

    def _template(self, device: Device, original: Original) -> tuple[AngleCircuit, str | None]:
        """The circuit's template, and what to warn of if it is not wholly twirled."""
        if not self._twirl or type(device.sampler) is StatevectorSampler:
            return plain_circuit(original), None
        if device.gate_twirling:
            caveat = (
                "is twirled by Runtime with the strategy 'active', which skips idle qubits. "
                f"{_HARM} Set options.twirling.strategy = 'active-accum'."
            )
            skips_idle = device.option("twirling", "strategy") == "active"
            return plain_circuit(original), caveat if skips_idle else None
        inner = device.layers[-1]
        if isinstance(inner, StatevectorSampler) and isinstance(inner.seed, int | np.integer):
            caveat = (
                "is not twirled, as a StatevectorSampler with a whole number for its seed would "
                "give every twirl the same shots. Seed it with a NumPy Generator."
            )
            return plain_circuit(original), caveat
        template, blocked = circuit_to_twirl(original, device.target, keep_timing=device.decoupling)
        caveat = (
            f"has gates that cannot be twirled ({listed(blocked)}). {_HARM} Transpile to rz, sx "
            "and cz, ecr or cx, without fractional gates; or pass twirl=False to accept the risk."
        )
        return template, caveat if blocked else None

    def _batch(
        self,
        device: Device,
        request: TwinRequest,
        circuit: AngleCircuit,
        wiring: Wiring,
        rng: np.random.Generator,
    ) -> TwinBatch:
        twins = choose_twins(request.original, self._count, rng, request.parities)
        pubs = twin_pubs(circuit, twins, request.shots_each, rng, device.gate_twirling)
        neighbours = request.original.skeleton.neighbours
        return TwinBatch(
            pubs, TwinPlan(twins.ideals, wiring.registers, neighbours, (1,) * len(pubs))
        )
