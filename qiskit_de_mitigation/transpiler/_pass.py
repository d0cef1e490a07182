"""The pass, and a preset pass manager around it."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import (
    CircuitTooWideForTarget,
    CouplingMap,
    Layout,
    PassManager,
    PassManagerConfig,
    StagedPassManager,
    Target,
    TransformationPass,
    TranspilerError,
    generate_preset_pass_manager,
)

from .._checks import warn, whole_number
from ._objectives import check_target
from ._search import LayoutTrial, Settings, search
from ._stages import Stages, State

_USUAL_LEVEL = 2


class _LayoutSearch(TransformationPass):
    """The search as a pass, for options that are already checked."""

    def __init__(self, stages: Stages, settings: Settings) -> None:
        super().__init__()
        check_target(settings.objective, stages.target)
        self._stages, self._settings = stages, settings

    def name(self) -> str:
        """Give callbacks and logs one name, however the pass was built."""
        return "BestOfNLayout"

    def __getstate__(self) -> dict[str, Any]:
        # Qiskit sends a pass manager to its own processes when it is given a list of circuits.
        if self._settings.executor is not None:
            warn(
                "An executor cannot be copied to another process, so trials will run without it "
                "there. To use it on a list of circuits, pass num_processes=1 to run()."
            )
        return {**vars(self), "_settings": replace(self._settings, executor=None)}

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Lay out and route ``dag``.

        Raises:
            CircuitTooWideForTarget: If the circuit has more qubits than the device.
            TranspilerError: If it has a gate on three or more qubits that the device lacks.
        """
        stages, properties = self._stages, self.property_set
        virtual = State(
            dag,
            {
                "original_qubit_indices": {qubit: i for i, qubit in enumerate(dag.qubits)},
                "num_input_qubits": dag.num_qubits(),
                **{key: value for key, value in properties.items() if value is not None},
            },
        )
        trials: list[LayoutTrial] = []
        if stages.coupling_map is None:
            winner = virtual.after(*stages.default("layout"))
        else:
            self._check(dag)
            winner, trials = search(virtual, stages, self._settings)
        # Laying out deletes properties, and one that came back would permute the result twice.
        properties.clear()
        properties.update(winner.properties, best_of_n_trials=trials)
        return winner.dag

    def _check(self, dag: DAGCircuit) -> None:
        target = self._stages.target
        width = target.num_qubits if target else self._stages.coupling_map.size()
        if dag.num_qubits() > width:
            raise CircuitTooWideForTarget(
                f"The circuit has {dag.num_qubits()} qubits, but the device has only {width}. "
                "Use a larger device."
            )
        for node in dag.multi_qubit_ops():
            if not node.is_control_flow() and not (target and node.name in target):
                raise TranspilerError(
                    f"Only gates on one or two qubits can be routed, but '{node.name}' acts on "
                    f"{node.num_qubits}. Run Unroll3qOrMore or a preset's init stage first."
                )


class BestOfNLayout(_LayoutSearch):
    """Lay out and route a circuit many times, and keep the best.

    Like :class:`~qiskit.transpiler.passes.SabreLayout`, this pass returns a routed circuit on
    physical qubits, and sets ``layout`` and ``final_layout``. Gates on three or more qubits must
    be decomposed first. Finalists are scored after the translation and optimization stages of
    Qiskit's preset at ``optimization_level``, so a score is exact if those stages follow.

    From ``optimization_level`` 2 on, gates that commute may change places, and the result may be in
    the target's gates. With a named objective, it keeps at least 95% of the default's estimated
    success probability, with decoherence while qubits wait and by gate and readout errors alone.

    The property ``best_of_n_trials`` is set to a list of :class:`LayoutTrial`: Qiskit's default
    result first, then the trials in order. If nothing can be gained, it is the only entry.

    Args:
        target: The device, or just its coupling map.
        trials: How many routings to try. By default up to 100, and fewer once nothing is gained.
        objective: What to make least: ``"depth"``, ``"2q_depth"``, ``"2q_count"``,
            ``"duration"`` (in seconds), ``"error"`` (−ln of the estimated success probability,
            with decoherence while qubits wait), or a function of the finished circuit.
        finalists: How many trials are translated, optimised and scored exactly. The default is
            a few, or all of them if the objective is a function.
        time_budget: Seconds for each circuit, after which no more trials are begun. The default
            result, and the best trial's score, are always computed. A search that is cut short
            is not repeatable.
        executor: Runs the trials and finalists. It does not change the result. A process pool
            must spawn its workers, since forked ones deadlock in Qiskit.
        seed: Makes the search repeatable.
        optimization_level: The preset whose result is to be beaten.
        initial_layout: Keep this layout, and search only among routings.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range, or the objective is unknown, or the target
            lacks the error rates or durations that it needs.
    """

    def __init__(
        self,
        target: Target | CouplingMap,
        *,
        trials: int | None = None,
        objective: str | Callable[[QuantumCircuit], float] = "depth",
        finalists: int | None = None,
        time_budget: float | None = None,
        executor: Executor | None = None,
        seed: int | None = None,
        optimization_level: int = _USUAL_LEVEL,
        initial_layout: Layout | Sequence[int] | None = None,
    ) -> None:
        if not isinstance(target, Target | CouplingMap):
            raise TypeError(
                f"target must be a Target or a CouplingMap, but is {target!r}. "
                "For a backend, pass backend.target."
            )
        if whole_number(optimization_level, "optimization_level", 0) > 3:
            raise ValueError(f"optimization_level must be 0 to 3, but is {optimization_level}.")
        config = PassManagerConfig(
            target=target if isinstance(target, Target) else None,
            coupling_map=target.build_coupling_map() if isinstance(target, Target) else target,
            initial_layout=initial_layout,
            seed_transpiler=None if seed is None else whole_number(seed, "seed", 0),
            approximation_degree=1.0,
        )
        settings = Settings(trials, objective, finalists, time_budget, executor)
        super().__init__(Stages(config, optimization_level), settings)


class _PluginLayout(_LayoutSearch):
    """The pass that a plugin builds."""

    def with_settings(self, settings: Settings) -> "_PluginLayout":
        """Return the pass for the same transpiler options, and other settings of the search."""
        return _PluginLayout(self._stages, settings)


def layout_stage(config: PassManagerConfig, level: int | None, objective: str) -> PassManager:
    """Build the stage for a plugin, with all the options that the user gave to the transpiler."""
    stages = Stages(config, _USUAL_LEVEL if level is None else level)
    return PassManager([_PluginLayout(stages, Settings(objective=objective))])


def generate_best_of_n_pass_manager(
    backend: BackendV2 | Target | None = None,
    *,
    trials: int | None = None,
    objective: str | Callable[[QuantumCircuit], float] = "depth",
    finalists: int | None = None,
    time_budget: float | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> StagedPassManager:
    """Build a preset pass manager whose layout stage is :class:`BestOfNLayout`.

    After a run, its ``property_set["best_of_n_trials"]`` lists every :class:`LayoutTrial`.

    Args:
        backend: The backend or target to compile for.
        trials: How many routings to try. By default up to 100, and fewer once nothing is gained.
        objective: What to make least: ``"depth"``, ``"2q_depth"``, ``"2q_count"``,
            ``"duration"``, ``"error"``, or a function of the finished circuit.
        finalists: How many trials are scored exactly. The default is a few, or all
            for a function.
        time_budget: Seconds for each circuit, after which no more trials are begun.
        executor: Runs the trials and finalists. It does not change the result.
        **options: Passed to :func:`~qiskit.transpiler.generate_preset_pass_manager`, such as
            ``optimization_level``, ``seed_transpiler`` and ``initial_layout``.

    Raises:
        TypeError: If an argument is of the wrong kind, or ``layout_method`` is given.
        ValueError: As for :class:`BestOfNLayout`.
    """
    settings = Settings(trials, objective, finalists, time_budget, executor)
    if "layout_method" in options:
        raise TypeError("The layout method here is always best-of-N. Leave out layout_method.")
    if not isinstance(backend, BackendV2 | Target | None):
        raise TypeError(
            f"backend must be a backend or a Target, but is {backend!r}. "
            "Give optimization_level and coupling_map by keyword."
        )
    device = {"target" if isinstance(backend, Target) else "backend": backend}
    manager = generate_preset_pass_manager(layout_method="best_of_n", **device, **options)
    if manager.layout is not None:
        (layout,) = manager.layout.to_flow_controller().tasks
        manager.layout = PassManager([layout.with_settings(settings)])
    return manager
