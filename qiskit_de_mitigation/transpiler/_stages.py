"""Qiskit's own stages: the default result to beat, and what runs after the layout stage."""

import copy
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import (
    FlowControllerLinear,
    PassManagerState,
    PropertySet,
    WorkflowStatus,
)
from qiskit.passmanager.base_tasks import Task
from qiskit.transpiler import (
    Layout,
    PassManager,
    PassManagerConfig,
    StagedPassManager,
    Target,
    TransformationPass,
    generate_preset_pass_manager,
)
from qiskit.transpiler.passes import ApplyLayout, SetLayout
from qiskit.transpiler.preset_passmanagers import generate_embed_passmanager

_FORWARDED = (
    "coupling_map",
    "initial_layout",
    "routing_method",
    "translation_method",
    "optimization_method",
    "approximation_degree",
    "seed_transpiler",
    "unitary_synthesis_method",
    "unitary_synthesis_plugin_config",
    "hls_config",
    "qubits_initially_zero",
)


@dataclass(frozen=True)
class State:
    """A circuit part of the way through transpilation. Running passes on it makes a new one."""

    dag: DAGCircuit
    properties: Mapping[str, Any]

    def after(self, *tasks: Task) -> "State":
        """Run passes on a copy."""
        start = PassManagerState(WorkflowStatus(), self._copied_properties())
        dag, end = FlowControllerLinear(tasks).execute(copy.deepcopy(self.dag), start)
        return State(dag, end.property_set)

    def circuit_after(self, *tasks: Task) -> QuantumCircuit:
        """Run passes on a copy, and return a circuit that has its ``layout``."""
        load = _Load()
        load.state = State(copy.deepcopy(self.dag), self._copied_properties())
        return PassManager([load, *tasks]).run(QuantumCircuit(name=self.dag.name))

    def moved(self, moves: Layout) -> "State":
        """Put each qubit of a routed circuit on another physical one."""
        return State(self.dag, {**self.properties, "post_layout": moves}).after(ApplyLayout())

    def _copied_properties(self) -> PropertySet:
        return PropertySet((key, _copied(value)) for key, value in self.properties.items())


def _copied(value: Any) -> Any:
    """Copy the kinds of property that passes change in place."""
    if isinstance(value, Layout | dict):
        return value.copy()
    return copy.copy(value) if is_dataclass(value) else value


class _Load(TransformationPass):
    """Starts a pass manager from a DAG: a round trip through a circuit would renumber its nodes."""

    state: State

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        self.property_set.update(self.state.properties)
        return self.state.dag


class Stages:
    """The preset stages for one configuration, built when first needed."""

    def __init__(self, config: PassManagerConfig, level: int) -> None:
        self.options = {name: getattr(config, name) for name in _FORWARDED}
        self.level = level
        # For a bare coupling map Qiskit makes a stand-in target, which does not survive pickling.
        bare = config.target is None or not config.target.operation_names
        self.target: Target | None = None if bare else config.target
        self.coupling_map = config.coupling_map
        edges = {*(self.coupling_map or ())}
        self.against_couplers = {edge[::-1] for edge in edges} - edges
        self.fixed_layout = config.initial_layout is not None
        self.may_move = not bare and not self.fixed_layout
        # Below level 2 Qiskit keeps the order of gates and does not synthesise pairs afresh.
        self.rewrites_gates = level >= 2
        self.any_router = config.routing_method in (None, "default")
        self.sabre_routes = self.any_router or config.routing_method == "sabre"
        # A pass holds the property set of its current run, so threads cannot share one.
        self._built = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_built"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _built=threading.local())

    def default(self, *names: str) -> list[Task]:
        """Return stages as they are when the user names no layout method."""
        return self._tasks(None, names)

    def named(self, *names: str) -> list[Task]:
        """Return stages as they run after this one: a named layout takes out ``VF2PostLayout``."""
        return self._tasks("default", names)

    def finish(self, routed: State) -> QuantumCircuit:
        """Return what the user would get, before scheduling, if ``routed`` were handed on."""
        return routed.circuit_after(*self.named("routing", "translation", "optimization"))

    def embed(self, state: State, layout: Sequence[int]) -> State:
        """Put the circuit's qubits on the given physical ones."""
        embedding = generate_embed_passmanager(self.target or self.coupling_map)
        return state.after(SetLayout(list(layout)), embedding.to_flow_controller())

    def _tasks(self, layout_method: str | None, names: Sequence[str]) -> list[Task]:
        built: dict[str | None, StagedPassManager] = vars(self._built).setdefault("presets", {})
        if layout_method not in built:
            built[layout_method] = generate_preset_pass_manager(
                self.level, target=self.target, layout_method=layout_method, **self.options
            )
        stages = (getattr(built[layout_method], name) for name in names)
        return [stage.to_flow_controller() for stage in stages if stage is not None]
