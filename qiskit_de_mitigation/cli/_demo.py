"""A Grover search on a noisy fake IBM device: raw, with readout corrected, and with twins."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import grover_operator
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Statevector, hellinger_fidelity
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from ..counts._files import write_atomically
from ..primitives._sampler import MitigatedSampler

_NUM_BITS = 3
_SHOTS = 8192
_TWINS = 16
_OUTCOMES = [f"{value:0{_NUM_BITS}b}" for value in range(2**_NUM_BITS)]
_MARKED = "1" * _NUM_BITS
_CAVEAT = """
The simulated noise is random gate errors and misreadings, which suits twins. Hardware also drifts
and has coherent errors, so expect a smaller gain there. Undoing noise enlarges statistical errors,
so a count can land on either side of the ideal."""

Counts = Mapping[str, float]


def run_demo(plot: str | None) -> None:
    """Print ideal, raw and corrected counts side by side, and draw them if given a file."""
    picture_format = _picture_format(plot) if plot else None
    backend = FakeManilaV2()
    circuit, ideal = _grover()
    isa = transpile(circuit, backend, seed_transpiler=1)
    title = f"Grover search of {_NUM_BITS} qubits on {backend.name} (simulated)"
    print(f"{title}: {isa.num_nonlocal_gates()} two-qubit gates, {_SHOTS} shots\n", flush=True)

    inner = BackendSamplerV2(backend=backend)
    readout = MitigatedSampler(inner).run([isa], shots=_SHOTS).result()[0]
    with_twins = MitigatedSampler(inner, calibration=readout.calibration, twins=_TWINS)
    twins = with_twins.run([isa], shots=_SHOTS).result()[0]
    results = {"raw": readout.raw, "readout": readout, "twins": twins}
    columns = {"ideal": ideal} | {name: pub.data.meas.get_counts() for name, pub in results.items()}
    fidelities = [hellinger_fidelity(ideal, counts) for counts in columns.values()]

    _print_row("outcome", list(columns))
    for key in _OUTCOMES:
        _print_row(key, [f"{counts.get(key, 0):.0f}" for counts in columns.values()])
    _print_row("fidelity", [f"{fidelity:.3f}" for fidelity in fidelities])
    found = twins.mitigated().expectation_value(_MARKED)
    print(
        f"\nThe chance of {_MARKED} is {found.value:.3f} ± {found.stderr:.3f} with twins, "
        f"and ideally {ideal[_MARKED] / _SHOTS:.3f}."
    )
    probe_shots, twin_shots = (p.metadata["mitigation"]["extra_shots"] for p in (readout, twins))
    print(
        f"\nreadout: misreadings undone, for {probe_shots} calibration shots."
        f"\ntwins:   gate noise undone too, for {twin_shots} more shots, on {_TWINS} Clifford twins"
        "\n         and at higher noise factors."
    )
    print(_CAVEAT)
    if plot and picture_format:
        write_atomically(plot, _picture(title, list(columns.values()), fidelities, picture_format))


def _grover() -> tuple[QuantumCircuit, Counts]:
    """Two steps of the search for 111, and their ideal counts."""
    oracle = QuantumCircuit(_NUM_BITS)
    oracle.ccz(*oracle.qubits)
    circuit = QuantumCircuit(_NUM_BITS)
    circuit.h(circuit.qubits)
    circuit.compose(grover_operator(oracle).repeat(2), inplace=True)
    ideal = Statevector(circuit).probabilities() * _SHOTS
    circuit.measure_all()
    return circuit, dict(zip(_OUTCOMES, ideal.tolist(), strict=True))


def _print_row(label: str, cells: list[str]) -> None:
    print(f"{label:<10}" + "".join(f"{cell:>10}" for cell in cells))


def _picture(title: str, columns: list[Counts], fidelities: list[float], extension: str) -> bytes:
    from matplotlib.figure import Figure

    from ..visualization._canvas import BLUE, GREY, ORANGE, PURPLE

    figure = Figure(figsize=(7, 3.2), layout="constrained")
    ax, places = figure.subplots(), np.arange(len(_OUTCOMES))
    styles = {"Ideal": GREY, "Raw": ORANGE, "Readout corrected": BLUE, "With twins": PURPLE}
    for index, (name, colour) in enumerate(styles.items()):
        heights = [columns[index].get(key, 0) / _SHOTS for key in _OUTCOMES]
        label = f"{name}: fidelity {fidelities[index]:.3f}" if index else name
        ax.bar(places + 0.2 * index - 0.3, heights, 0.2, label=label, color=colour)
    ax.set_xticks(places, _OUTCOMES, family="monospace")
    ax.set(title=title, xlabel="Outcome", ylabel="Probability")
    ax.legend(frameon=False, fontsize="small")
    picture = io.BytesIO()
    figure.savefig(picture, format=extension, dpi=110)
    return picture.getvalue()


def _picture_format(path: str) -> str:
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise ImportError("--plot needs Matplotlib. Run: pip install matplotlib") from None
    extension = Path(path).suffix.lstrip(".").lower() or "png"
    if extension not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot cannot write .{extension} files. Use .png, .svg or .pdf.")
    return extension
