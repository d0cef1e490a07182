"""The rewrite behind ``feed_forward=True``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...calibration._arrange import sources_of
from ...rewriting._flips import add_flips
from ._rewrite import Call, PubDraft


class FeedForward:
    """Adds flips to the measurements that steer. Each call draws other patterns."""

    def __init__(self, seed: int) -> None:
        self._seed, self._calls = seed, 0

    def __call__(self, call: Call, drafts: Sequence[PubDraft]) -> list[PubDraft]:
        rng, given = np.random.default_rng([self._seed, self._calls]), call.calibration
        errors = (
            dict(zip(sources_of(given), given.error_rates.mean(1), strict=True)) if given else {}
        )
        rewritten = []
        for draft in drafts:
            (template,) = draft.templates
            most_rows = call.thrift.rows_within(template.rows.shots, call.device.limits)
            template, steering = add_flips(template, call.device.target, errors, rng, most_rows)
            wiring = replace(
                draft.wiring, steering=tuple(s.source for s in steering if not s.as_read)
            )
            rewritten.append(
                replace(draft, templates=(template,), wiring=wiring, steering=tuple(steering))
            )
        call.commits.append(self._count_call)
        return rewritten

    def _count_call(self) -> None:
        self._calls += 1
