"""The limits of each provider, from its own client's source. None of them is imported.

Braket's and IonQ's clients state some limits only in private attributes, which are read here.
docs/reference/providers.md names the versions that the contract tests run against.
"""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from ._limits import Limits, Untranspiled
from ._wrappers import comes_from

RUNTIME, AER = "qiskit_ibm_runtime.", "qiskit_aer."
AQT, BRAKET, IONQ, IQM = (
    "qiskit_aqt_provider.",
    "qiskit_braket_provider.",
    "qiskit_ionq.",
    "qiskit_iqm.",
)
_PACKAGES = "qiskit.", RUNTIME, AER, AQT, BRAKET, IONQ, f"iqm.{IQM}"
_SIMULATORS = AER, ".fake_provider.", ".basic_provider.", ".fake_backends.", f"{AQT}_offline_sim"

# IBM's limits on one job. For the input, one of its guides gives 50 MB and another 300.
MOST_EXECUTIONS = 10_000_000
_MOST_BYTES = 50_000_000
_MOST_BROADCASTS = 2400


def find_limits(layers: Sequence[BaseSamplerV2]) -> Limits:
    """The limits of a sampler, given with those inside it. The innermost one decides."""
    inner = layers[-1]
    limits = _of_backend(next(filter(None, map(_backend_of, layers)), None))
    if comes_from(inner, RUNTIME):
        limits = _runtime(limits)
    elif comes_from(inner, BRAKET):
        limits = _braket_sampler(limits, inner)
    elif comes_from(inner, AQT):
        limits = replace(limits, equal_shots=False, untranspiled=Untranspiled.TRANSLATED)
    elif isinstance(inner, BackendSamplerV2):
        as_given = Untranspiled.SIMULATED if limits.is_simulator else Untranspiled.REFUSED
        if not limits.is_simulator and type(inner) is not BackendSamplerV2:
            as_given = Untranspiled.UNKNOWN
        limits = replace(limits, equal_shots=False, untranspiled=as_given)
    elif comes_from(inner, AER) or isinstance(inner, StatevectorSampler) or limits.is_simulator:
        limits = replace(limits, equal_shots=False, is_simulator=True)
    if comes_from(inner, AER) or isinstance(inner, StatevectorSampler):
        limits = replace(limits, qubits_wait=False)
    # A subclass or a wrapper may do anything to a circuit before it hands it on.
    kinds = [type(each) for each in (*layers, limits.backend) if each is not None]
    if not limits.optimises and not all(kind.__module__.startswith(_PACKAGES) for kind in kinds):
        limits = replace(limits, optimises=None)
    stated = (shots for layer in layers for shots in _stated_defaults(layer))
    default = next(filter(None, map(as_count, stated)), limits.default_shots)
    return replace(limits, default_shots=default)


def _of_backend(backend: BackendV2 | None) -> Limits:
    """What a backend allows, whichever sampler drives it."""
    if backend is None:
        # A service has a device to show. find_limits doubts a sampler that it does not know.
        return Limits(rows_are_billed=False, optimises=False)
    bounds = getattr(backend.options, "validator", {}).get("shots")
    caps = [configured(backend, "max_shots"), configured(backend, "MAX_SHOTS")]
    caps.append(bounds[1] if isinstance(bounds, tuple) else None)
    limits = Limits(
        backend,
        backend.target,
        most_shots=min(filter(None, map(as_count, caps)), default=None),
        circuits_per_job=as_count(backend.max_circuits),
        qubits_wait=not comes_from(backend, *_SIMULATORS),
    )
    if comes_from(backend, *_SIMULATORS) or getattr(backend, "simulator", None) is True:
        limits = replace(limits, rows_are_billed=False, is_simulator=True, optimises=False)
        if not comes_from(backend, AQT):
            limits = replace(limits, most_shots=None, suggested_shots=limits.most_shots)
    if {"ms", "zz"} & set(backend.operation_names):
        limits = replace(limits, bounded_rotations=frozenset({"rxx", "rzz"}))
    if comes_from(backend, AQT):
        return replace(limits, optimises=False, bounded_rotations=frozenset({"rxx"}))
    if comes_from(backend, IQM):
        # A circuit for a star of qubits moves states through a resonator, which the target hides.
        target = backend.target_with_resonators if backend.has_resonators() else backend.target
        return replace(limits, target=target, optimises=False)
    if comes_from(backend, IONQ):
        return _ionq(limits, backend)
    if comes_from(backend, BRAKET):
        return _braket(limits, backend)
    return limits


def _runtime(limits: Limits) -> Limits:
    """Runtime limits executions, and no longer the shots or circuits that a backend states."""
    is_real = not limits.is_simulator
    return replace(
        limits,
        default_shots=4096,
        most_shots=None,
        suggested_shots=limits.most_shots or limits.suggested_shots,
        circuits_per_job=None,
        # IBM does not say where it splits a job. This is the size at which it used to.
        circuits_per_part=as_count(configured(limits.backend, "max_experiments")),
        executions_per_job=MOST_EXECUTIONS,
        bytes_per_job=_MOST_BYTES if is_real else None,
        bounded_rotations=frozenset({"rzz"}),
        broadcasts_per_job=_MOST_BROADCASTS if is_real else None,
        rows_are_billed=False,
        takes_stretch=is_real and _resolves_stretches(limits.backend),
        untranspiled=Untranspiled.REFUSED if is_real else Untranspiled.NATIVE_ANYWHERE,
        optimises=False,
    )


def _resolves_stretches(backend: BackendV2 | None) -> bool:
    """No target lists ``stretch``. It came with the engine of IBM's that lists this feature."""
    features = configured(backend, "supported_features") or ()
    return "dynamic_circuits" in features and bool(backend and backend.dt)


def _ionq(limits: Limits, backend: BackendV2) -> Limits:
    is_free = bool(vars(backend).get("_simulator"))
    return replace(
        limits,
        most_shots=None if is_free else as_count(vars(backend).get("_max_shots")),
        rows_are_billed=not is_free,
        optimises=backend.gateset() != "native",
        remedy='Get the backend with gateset="native", and transpile for that.',
    )


def _braket(limits: Limits, backend: BackendV2) -> Limits:
    """Circuits are sent verbatim, so the service does not compile them."""
    limits = replace(
        limits,
        optimises=False,
        takes_barriers="barrier" in backend.target,
        # Its client drops an empty verbatim box, and then names virtual qubits.
        needs_a_gate=True,
        skips_unwritten_bits=True,
    )
    if not hasattr(backend, "retrieve_job"):
        return replace(limits, rows_are_billed=False, is_simulator=True)
    properties = vars(backend)["_device"].properties
    least, most = properties.service.shotsRange
    sets = properties.action.get("braket.ir.openqasm.program_set")
    return replace(
        limits,
        # The last task of a call may hold a single circuit.
        least_shots=max(least, getattr(sets, "minimumTotalShots", None) or 1),
        most_shots=most,
        circuits_per_job=sets.maximumExecutables if sets else 1,
        executions_per_job=sets.maximumTotalShots if sets else None,
    )


def _braket_sampler(limits: Limits, sampler: BaseSamplerV2) -> Limits:
    """It is run at optimisation level 0, which keeps the gates and the qubits of what fits."""
    state = vars(sampler)
    wants_more = state.get("_optimization_level") and not limits.is_simulator
    refused = state.get("_verbatim") or wants_more
    return replace(
        limits, untranspiled=Untranspiled.REFUSED if refused else Untranspiled.TRANSLATED
    )


def _backend_of(sampler: BaseSamplerV2) -> BackendV2 | None:
    # The backend inside Aer's sampler knows nothing of the device that its noise model stands for.
    names = ("backend",) if comes_from(sampler, AER) else ("backend", "_backend")
    found = (getattr(sampler, name, None) for name in names)
    found = (each() if callable(each) else each for each in found)
    return next((each for each in found if isinstance(each, BackendV2)), None)


def _stated_defaults(sampler: BaseSamplerV2) -> Iterator[object]:
    """Each place where some sampler states its default shots."""
    yield getattr(sampler, "default_shots", None)
    options = getattr(sampler, "options", None) or getattr(sampler, "_options", None)
    yield options.get("default_shots") if isinstance(options, dict) else None
    yield getattr(options, "default_shots", None)
    argument = inspect.signature(sampler.run).parameters.get("shots")
    yield argument and argument.default


def configured(backend: BackendV2 | None, name: str) -> Any:
    """An attribute of a backend or of its configuration, or ``None``."""
    return getattr(reported(backend, "configuration"), name, None) or getattr(backend, name, None)


def reported(backend: BackendV2 | None, method: str) -> Any:
    """What a method that only some backends have gives, or ``None``."""
    call = getattr(backend, method, None)
    try:
        return call() if callable(call) else None
    except NotImplementedError:
        return None


def as_count(value: object) -> int | None:
    """A positive whole number, where options may also hold ``"auto"`` or a sentinel."""
    return int(value) if isinstance(value, Integral) and int(value) > 0 else None
