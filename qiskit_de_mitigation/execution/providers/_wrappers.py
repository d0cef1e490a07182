"""Samplers inside samplers, and stand-ins that run one job with other settings.

``BaseSamplerV2`` has no interface for a sampler that wraps another, as one that logs or queues
does, and samplers take their settings only as attributes, which other threads may be using. So
a stand-in is a copy, made without the constructor.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.primitives import BaseSamplerV2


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


def copy_with(sampler: BaseSamplerV2, attributes: Mapping[str, Any]) -> BaseSamplerV2:
    """A shallow copy, with some attributes replaced."""
    # copy.copy would recurse for ever in a wrapper that hands unknown attributes on.
    copied = object.__new__(type(sampler))
    vars(copied).update(vars(sampler), **attributes)
    return copied


def stand_in(layers: Sequence[BaseSamplerV2], attributes: Mapping[str, Any]) -> BaseSamplerV2:
    """A copy of a sampler and those inside it, whose innermost one has these attributes."""
    copies = {id(layer): copy_with(layer, {}) for layer in layers}
    for layer in layers:
        state = {name: copies.get(id(value), value) for name, value in vars(layer).items()}
        vars(copies[id(layer)]).update(state)
    vars(copies[id(layers[-1])]).update(attributes)
    return copies[id(layers[0])]


def with_options(
    sampler: BaseSamplerV2, changes: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """The attribute that holds Runtime's options, with some of each group's changed in a copy."""
    options = copy.copy(sampler.options)
    for name, values in changes.items():
        group = copy.copy(getattr(options, name))
        for key, value in values.items():
            setattr(group, key, value)
        setattr(options, name, group)
    return {name: options for name, value in vars(sampler).items() if value is sampler.options}
