"""The ``MitigatedEstimator`` primitive."""

from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, EstimatorPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from .._checks import listed, warn
from ..execution._estimate_plan import EstimatePlan
from ..execution.planning._cost import Cost, count_cost
from ..execution.planning._measuring import add_bases
from ..execution.planning._planner import Draft
from ..execution.planning._probes import BUDGET_FOR_ESTIMATES
from ..execution.providers._seeds import with_independent_draws
from ..rewriting._bases import measured_last
from ..rewriting._observables import UnitFreeObservables
from ._estimator_options import EstimatorOptions
from ._job import MitigatedJob
from ._primitive import MitigatedPrimitive


class MitigatedEstimator(MitigatedPrimitive, BaseEstimatorV2):
    """An EstimatorV2 on any SamplerV2, with readout errors undone, and gate noise too with twins.

    Each result's ``data`` holds ``evs`` and their standard errors ``stds``, and beside them the
    unmitigated ``raw_evs`` and ``raw_stds``. ``metadata["mitigation"]`` reports what was done. The
    values are not clipped, as that would bias them, so one may lie outside its observable's range.

    Args:
        sampler: The sampler that runs the circuits.
        default_precision: The precision of pubs and calls that name none.
        keywords: Those of :class:`MitigatedSampler`, such as ``twins``, ``calibration`` and
            ``seed``. A circuit's bases share its ``twin_shots`` as they share its shots.
    """

    _PROBE_BUDGET = BUDGET_FOR_ESTIMATES

    def __init__(
        self, sampler: BaseSamplerV2, *, default_precision: float = 1 / 64, **keywords: Any
    ) -> None:
        super().__init__(sampler, **keywords)
        self.default_precision = default_precision
        if self.sampler is not sampler:
            warn(
                "The MitigatedSampler is unwrapped, so that nothing is corrected twice, and its "
                "settings are not used. Pass them, and the sampler inside it, to the estimator."
            )

    @property
    def default_precision(self) -> float:
        """The precision of pubs and calls that name none."""
        return self._arguments["default_precision"]

    @default_precision.setter
    def default_precision(self, precision: float) -> None:
        self._arguments["default_precision"] = _precision(precision, "default_precision")

    @property
    def options(self) -> Any:
        """The sampler's, but ``default_precision`` and ``default_shots`` set the precision."""
        return EstimatorOptions(self)

    @options.setter
    def options(self, options: Any) -> None:
        if not isinstance(options, EstimatorOptions):
            self.sampler.options = options
        elif options.estimator is not self:
            self.options = options.estimator.sampler.options
            self.default_precision = options.default_precision

    def run(
        self,
        pubs: Iterable[EstimatorPubLike],
        *,
        precision: float | None = None,
        **run_options: Any,
    ) -> MitigatedJob:
        """Submit the pubs and all that their correction needs, without waiting for any of it.

        Args:
            pubs: Tuples of a circuit, observables, and optionally parameter values and a precision.
            precision: For each pub that names none. At each point, an observable that needs G
                bases gets G × ⌈1 / precision²⌉ shots, shared among them by their weight.
            run_options: Passed on to the wrapped sampler's ``run``.

        Raises:
            ValueError: Before any shot is spent, if an observable does not fit its circuit, a
                circuit ends by measuring an observed qubit, or the backend cannot run the pubs.
                Also if a precision is not positive, or would take over 10 million shots for each
                basis or 100 million for the call.
        """
        with self._planner.lock:
            return self._submit(*self._plan(pubs, precision, run_options))

    def cost(
        self,
        pubs: Iterable[EstimatorPubLike],
        *,
        precision: float | None = None,
        **run_options: Any,
    ) -> Cost:
        """What :meth:`run` would spend now, with the same arguments and checks. It submits nothing.

        Returns:
            ``extra_shots`` beyond those of your bases, the ``jobs`` and ``circuits`` with yours,
            and an estimate of the ``qpu_seconds`` of them all, or ``None`` if none is known.
        """
        with self._planner.lock:
            return count_cost(self._plan(pubs, precision, run_options)[0])

    def _plan(
        self,
        pubs: Iterable[EstimatorPubLike],
        precision: float | None,
        run_options: Mapping[str, Any],
    ) -> tuple[Draft, tuple[EstimatePlan, ...]]:
        if "shots" in run_options:
            raise TypeError("An Estimator takes no shots. Pass precision=shots ** -0.5 instead.")
        if isinstance(pubs, QuantumCircuit):
            raise ValueError("pubs must be a list of tuples, such as [(circuit, observables)].")
        wanted = _precision(self.default_precision if precision is None else precision, "precision")
        given = [_checked(pub, number, wanted) for number, pub in enumerate(pubs)]
        device = with_independent_draws(self._planner.inspect(run_options))
        templates, estimates = add_bases(given, device, twins=bool(self._arguments["twins"]))
        return self._planner.plan(device, templates), estimates


def _precision(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, but is {value!r}.")
    if not (isfinite(value) and float(value) > 0):
        raise ValueError(
            f"{name} must be positive and finite, but is {value}. Shots cannot give exact values: "
            "0.01 takes 10,000 for each basis."
        )
    return float(value)


def _checked(given: EstimatorPubLike, number: int, precision: float) -> EstimatorPub:
    """The pub, coerced by Qiskit, with the remedies that its errors lack."""
    if isinstance(given, Sequence) and len(given) > 1 and isinstance(given[0], QuantumCircuit):
        circuit, observables = given[0], UnitFreeObservables.coerce(given[1])
        if observables.size and observables.num_qubits != circuit.num_qubits:
            raise ValueError(
                f"Pub {number} has observables on {observables.num_qubits} qubits, but a circuit "
                f"on {circuit.num_qubits}. After transpiling, pass "
                "observable.apply_layout(circuit.layout)."
            )
        given = (circuit, observables, *given[2:])
    pub = EstimatorPub.coerce(given, precision)
    _precision(pub.precision, f"The precision of pub {number}")
    observables = pub.observables.sparse_observables_array().ravel()
    if not all(np.isfinite(each).all() for each in pub.parameter_values.data.values()):
        raise ValueError(f"Pub {number} has a parameter value that is not finite.")
    observed = (qubit for each in observables for qubit in each.indices)
    if (measured := measured_last(pub.circuit)) and (both := measured.intersection(observed)):
        raise ValueError(
            f"The circuit of pub {number} already measures qubit {listed(sorted(both))}, on which "
            "an observable acts. The Estimator adds its own measurements: transpile the circuit "
            "without them, or call circuit.remove_final_measurements()."
        )
    return pub
