"""What the estimators share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from math import pi

from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from ..library._inputs import StateLike, state_circuit
from ..library._phase_from_counts import turns
from ._experiments import Experiments, Outcomes
from ._oracle import OracleLike, as_oracle
from ._posterior import fit_posterior
from ._result import PhaseResult
from ._simulators import default_pass_manager


class PhaseEstimator(ABC):
    """The interface of the four estimators.

    Args:
        sampler: Any SamplerV2. A simulator with a fixed seed repeats its random numbers for each
            circuit, so it is asked for spare shots, which do not count as queries. A sampler that
            shows neither a seed nor a backend first tosses a coin in two small jobs, to find out.
        pass_manager: Transpiles the circuits. The default suits the sampler's backend, or a
            simulator if it has none.
    """

    def __init__(self, sampler: BaseSamplerV2, pass_manager: PassManager | None = None) -> None:
        if not isinstance(sampler, BaseSamplerV2):
            raise TypeError(
                f"sampler must be a SamplerV2, but is a {type(sampler).__name__}. "
                "To use a backend, wrap it in BackendSamplerV2(backend=backend)."
            )
        if pass_manager is not None and not isinstance(pass_manager, PassManager):
            raise TypeError(
                f"pass_manager must be a PassManager, but is {pass_manager!r}. "
                "Make one with generate_preset_pass_manager, and give other options by keyword."
            )
        self._sampler = sampler
        self._pass_manager = default_pass_manager(sampler) if pass_manager is None else pass_manager
        self._options: dict[str, object] = {}

    def estimate(
        self,
        unitary: OracleLike,
        state_preparation: StateLike | None = None,
        *,
        time: float | None = None,
    ) -> PhaseResult:
        """Estimate the phase of an eigenstate.

        Args:
            unitary: U, as a bound gate, circuit or matrix; or a continuous oracle, which also gives
                an energy. That is a Hamiltonian H (a ``SparsePauliOp`` or ``SparseObservable``),
                or a function from a time t to a gate for exp(−iHt).
            state_preparation: A gate, a circuit or a state vector; all zeros by default. Any
                weight on other eigenstates acts as noise. A warning says if the outcomes do not fit
                one phase.
            time: For a continuous oracle, the time that makes U = exp(−iH·time). Energies are
                told apart within ±π/time of the middle of their range: H's mean eigenvalue, or 0
                for a function. The default covers all of H's spectrum, and is 1 for a function.

        Raises:
            ValueError: If ``unitary`` is not unitary or not bound, or the state has another width.
        """
        oracle = as_oracle(unitary, time)
        state = state_circuit(state_preparation, oracle.num_qubits)
        if state.parameters:
            names = ", ".join(parameter.name for parameter in state.parameters)
            raise ValueError(
                f"state_preparation has unbound parameters ({names}). Assign them first."
            )
        result = self._run(Experiments(self._sampler, self._pass_manager, oracle, state))
        if oracle.time is not None:
            scale = 2 * pi / oracle.time
            result = replace(
                result,
                energy=-scale * self._unwrapped(result.phase, oracle.centre),
                energy_uncertainty=scale * result.uncertainty,
            )
        return replace(result, phase=turns(result.phase))

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value}" for name, value in self._options.items())
        return f"<{type(self).__name__} on {type(self._sampler).__name__}: {options}>"

    @abstractmethod
    def _run(self, experiments: Experiments) -> PhaseResult:
        """The result, without an energy. Its phase need not be wrapped."""

    def _unwrapped(self, phase: float, centre: float) -> float:
        return centre + signed(phase - centre)


def assess_estimate(phase: float, outcomes: Outcomes, queries: float) -> PhaseResult:
    """The result of a rule that found this phase, with the uncertainty that its outcomes leave."""
    posterior = fit_posterior(outcomes, phase)
    posterior.warn_of_misfit()
    return PhaseResult(
        phase=phase,
        uncertainty=posterior.uncertainty,
        queries=queries,
        visibility=posterior.visibility,
    )


def signed(phase: float) -> float:
    """Wrap turns into [−1/2, 1/2)."""
    return (phase + 0.5) % 1 - 0.5
