"""Samplers inside samplers, and how to overrule Runtime's twirling counts for one job.

``BaseSamplerV2`` has no interface for a sampler that wraps another, as one that logs or queues
does, and Runtime takes twirling counts only as options, which other threads may be using. So this
file, and no other, looks at a sampler's attributes and copies it without its constructor.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit.primitives import BaseSamplerV2


class Randomizations(NamedTuple):
    """How many twirls a pub gets, and the shots of each."""

    number: int
    shots_each: int


def comes_from(value: object, *modules: str) -> bool:
    """A type check that needs no import of a provider's package."""
    return any(name in kind.__module__ for kind in type(value).__mro__ for name in modules)


def sampler_layers(sampler: BaseSamplerV2) -> list[BaseSamplerV2]:
    """The sampler, and those inside it if it is itself a wrapper."""
    layers = [sampler]
    for layer in layers:
        held = getattr(layer, "__dict__", {}).values()
        layers += [each for each in held if isinstance(each, BaseSamplerV2) and each not in layers]
    return layers


def with_randomizations(layers: Sequence[BaseSamplerV2], counts: Randomizations) -> BaseSamplerV2:
    """A stand-in for a sampler, given with those inside it, that twirls so many times."""
    # copy.copy would recurse for ever in a wrapper that hands unknown attributes on.
    copies = {id(layer): object.__new__(type(layer)) for layer in layers}
    for layer in layers:
        state = {name: copies.get(id(value), value) for name, value in vars(layer).items()}
        options = getattr(layer, "options", None)
        for name, value in state.items():
            if value is options and hasattr(value, "twirling"):
                state[name] = _with_counts(value, counts)
        vars(copies[id(layer)]).update(state)
    return copies[id(layers[0])]


def _with_counts(options: Any, counts: Randomizations) -> Any:
    options = copy.copy(options)
    options.twirling = copy.copy(options.twirling)
    options.twirling.num_randomizations, options.twirling.shots_per_randomization = counts
    return options
