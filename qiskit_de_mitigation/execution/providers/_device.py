"""A wrapped sampler as it is set up for one call: its limits, its options and its gates."""

import threading
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from enum import Enum
from functools import cached_property
from types import SimpleNamespace
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TranspilerError

from ..._checks import listed
from ...calibration._arrange import under_twirling
from ...calibration._calibration import Calibration
from ...calibration._reported import device_name
from ._known import RUNTIME, as_count, find_limits
from ._limits import Limits
from ._phased_gates import PhasedGates
from ._relay import verbatim_options
from ._wrappers import comes_from, sampler_layers

# Options that cannot change readout. Any other, known or not, invalidates a calibration.
_HARMLESS = frozenset(
    {
        "default_shots",
        "dry_run",
        "environment",
        "job_tags",
        "max_execution_time",
        "scheduler_timing",
        "seed_simulator",
        "shots",
        "stretch_values",
    }
)

_NO_GATES = frozenset({"measure", "barrier"})

_simulator_lock = threading.Lock()


@dataclass(frozen=True)
class Device:
    """A sampler as it is set up now.

    Attributes:
        layers: The sampler, and those inside it if it is itself a wrapper.
        run_options: The keywords for its ``run``.
        limits: What it allows.
        name: The backend's name, if that identifies a device.
        options: Its options, as nested dicts.
        settings: Equal settings mean equal readout.
    """

    layers: tuple[BaseSamplerV2, ...]
    run_options: Mapping[str, Any]
    limits: Limits
    name: str | None
    options: Any
    settings: Hashable

    @property
    def sampler(self) -> BaseSamplerV2:
        return self.layers[0]

    @property
    def target(self) -> Target | None:
        """The gates in which to rewrite. :meth:`in_native_gates` turns them into the device's."""
        return self._phased.shown if self._phased else self.limits.target

    @cached_property
    def _phased(self) -> PhasedGates | None:
        return PhasedGates.of(self.limits.target)

    def for_rewriting(self, pub: SamplerPub) -> SamplerPub:
        """A pub of native gates, in those of :attr:`target`."""
        if self._phased is None:
            return pub
        circuit = self._phased.expose_phases(pub.circuit)
        return SamplerPub(circuit, pub.parameter_values, pub.shots, validate=False)

    def in_native_gates(self, pub: SamplerPub) -> SamplerPub:
        """A pub in the gates of :attr:`target`, as it is to be sent."""
        circuit, limits = pub.circuit, self.limits
        if not limits.takes_barriers and "barrier" in circuit.count_ops():
            circuit = circuit.copy()
            circuit.data = [item for item in circuit.data if item.name != "barrier"]
        if limits.needs_a_gate and circuit.data and set(circuit.count_ops()) <= _NO_GATES:
            circuit = circuit.compose(self._identity(), circuit.data[0].qubits[:1], front=True)
        if circuit is not pub.circuit:
            pub = SamplerPub(circuit, pub.parameter_values, pub.shots, validate=False)
        return self._phased.absorb_phases(pub) if self._phased else pub

    def _identity(self) -> QuantumCircuit:
        circuit = QuantumCircuit(1)
        if self._phased is None:
            circuit.rz(0, 0)
        elif self._phased.free_pulse:
            circuit.rx(0, 0)
        else:
            circuit.x([0, 0])
        return circuit

    @property
    def is_runtime(self) -> bool:
        """Whether it is Runtime's sampler, on a real backend or not."""
        return comes_from(self.layers[-1], RUNTIME)

    @property
    def is_dry_run(self) -> bool:
        return bool(self.run_options.get("dry_run"))

    @property
    def twirled(self) -> bool:
        """Whether Runtime twirls the measurements."""
        return self.option("twirling", "enable_measure") is True

    @property
    def gate_twirling(self) -> bool:
        """Whether Runtime twirls the gates."""
        return self.option("twirling", "enable_gates") is True

    @property
    def decoupling(self) -> bool:
        """Whether Runtime adds dynamical decoupling."""
        return self.option("dynamical_decoupling", "enable") is True

    def option(self, *path: str) -> Any:
        """One of the sampler's options, or ``None``."""
        return _option(self.options, *path)

    def shots_of(self, pub: SamplerPub) -> int:
        """The shots that the user asks of a pub. Fixed twirling counts overrule the pub's own."""
        number, each = self._twirling_counts or (None, None)
        return number * each if number and each else pub.shots or self.limits.default_shots

    def shots_taken(self, shots: int) -> int:
        """The shots that the sampler takes when it is asked for so many."""
        return twirled_shots(shots, *self._twirling_counts) if self._twirling_counts else shots

    @cached_property
    def _twirling_counts(self) -> tuple[int | None, int | None] | None:
        if not self.is_runtime or not (self.twirled or self.gate_twirling):
            return None
        return (
            as_count(self.option("twirling", "num_randomizations")),
            as_count(self.option("twirling", "shots_per_randomization")),
        )

    def flip(self) -> QuantumCircuit:
        """X on one qubit, in the gates of :attr:`target`.

        Raises:
            ValueError: If they cannot make it.
        """
        circuit = QuantumCircuit(1)
        circuit.x(0)
        if self.target is None or "x" in self.target:
            return circuit
        basis = {"u", "u1", "u2", "u3", "r", "rx", "ry", "rz", "p", "sx", "h", "z"}
        names = sorted(self.target.operation_names)
        with suppress(TranspilerError):
            if usable := basis.intersection(names):
                return transpile(circuit, basis_gates=sorted(usable))
        raise ValueError(
            f"Probes must flip a qubit, but no way is known to do so with the gates of "
            f"{self.name} ({listed(names)}). Pass a calibration= that was measured another way."
        )


def inspect_sampler(sampler: BaseSamplerV2, run_options: Mapping[str, Any]) -> Device:
    """Look at a sampler, refusing options that rule out correction."""
    layers = sampler_layers(sampler)
    limits = find_limits(layers)
    backend = limits.backend
    if isinstance(layers[-1], BackendSamplerV2):
        _start_simulator(layers[-1].backend)
    options = _as_dicts(next((each.options for each in layers if hasattr(each, "options")), None))
    backend_options = _as_dicts(backend.options) if backend is not None else None

    kind = _option(options, "execution", "meas_type") or "classified"
    level = _option(options, "run_options", "meas_level")
    if kind != "classified" or level not in (None, 2):
        setting = f"meas_level={level}" if kind == "classified" else f"meas_type={kind!r}"
        raise ValueError(
            f"The sampler is set to {setting}, which returns kerneled or raw signals, not bits, so "
            "there is nothing to correct. Ask for classified data, or use the sampler unwrapped."
        )
    if backend is not None:
        verbatim_options(backend, _option(options, "run_options") or {})
    name = device_name(backend.name) if backend is not None else None
    settings = _freeze([name, options, backend_options, _as_dicts(run_options)])
    return Device(tuple(layers), run_options, limits, name, options, settings)


def twirled_shots(shots: int, number: int | None, shots_each: int | None) -> int:
    """The shots that Runtime takes in place of ``shots``. ``None`` stands for ``"auto"``."""
    if number and shots_each:
        return number * shots_each
    step = number or shots_each or max(64, -(-shots // 32))
    return -(-shots // step) * step


def _start_simulator(backend: BackendV2) -> None:
    """Have a fake backend build its noise model before two jobs race for it.

    Fakes build it during their first run, and a job that starts meanwhile runs without noise.
    """
    if comes_from(backend, ".fake_provider."):
        with _simulator_lock:
            if getattr(backend.options, "noise_model", False) is None:
                backend.run([], shots=1)


def twirls_measurements(options: Any) -> bool:
    return _option(_as_dicts(options), "twirling", "enable_measure") is True


def adapt_calibration(
    calibration: Calibration, backend_name: str | None, twirled: bool
) -> Calibration:
    """Check that a user's calibration fits a device, and follow the device's twirling."""
    if backend_name and calibration.backend_name and backend_name != calibration.backend_name:
        raise ValueError(
            f"The calibration is of the backend {calibration.backend_name}, but the shots are "
            f"from {backend_name}. Use a calibration of {backend_name}."
        )
    if calibration.twirled and not twirled:
        raise ValueError(
            "The calibration was measured with measurement twirling, but these shots are not "
            "twirled. Set options.twirling.enable_measure = True, or calibrate without it."
        )
    return under_twirling(calibration) if twirled and not calibration.twirled else calibration


def _option(options: Any, *path: str) -> Any:
    for key in path:
        options = options.get(key) if isinstance(options, dict) else None
    return options


def _as_dicts(value: Any) -> Any:
    """Options as nested dicts, whether they are a pydantic model, a dataclass or a mapping."""
    if isinstance(value, Mapping):
        items = dict(value)
    elif is_dataclass(value) and not isinstance(value, type):
        items = {each.name: getattr(value, each.name) for each in fields(value)}
    elif hasattr(type(value), "model_fields"):
        items = dict(iter(value))
    elif isinstance(value, SimpleNamespace):
        items = vars(value)
    else:
        return value.value if isinstance(value, Enum) else value
    return {key: _as_dicts(item) for key, item in items.items()}


@dataclass(frozen=True)
class _Object:
    """An option such as a noise model, told apart by identity and by how it describes itself."""

    identity: int
    description: str
    # Holding it keeps its identity from passing to another object.
    value: Any = field(compare=False)


def _freeze(value: Any) -> Hashable:
    if isinstance(value, dict):
        kept = ((str(key), _freeze(item)) for key, item in value.items() if key not in _HARMLESS)
        return frozenset((key, item) for key, item in kept if item is not None) or None
    if isinstance(value, list | tuple):
        return tuple(map(_freeze, value))
    if value is None or isinstance(value, str | int | float):
        return value
    return _Object(id(value), str(value), value)
