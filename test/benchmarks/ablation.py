"""What each stage of the solvers is worth: python -m test.benchmarks.ablation [STAGE ...]

A stage is removed by editing a copy of the package, which then corrects the same counts.
"""

import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from .ablation_cases import cases
from .ablation_stages import STAGES
from .common import print_table

SEEDS = 6
ROOT = Path(__file__).parents[2]
PACKAGE = "qiskit_de_mitigation"


def score_cases(path):
    """Print each figure, for each seed. It runs in the folder of the edited package."""
    warnings.simplefilter("ignore")
    figures = defaultdict(list)
    for name, correction, draws, score in pickle.loads(Path(path).read_bytes()):
        for figure, value in score([correction.apply(raw).counts for raw in draws]).items():
            figures[f"{name}: {figure}"].append(value)
    print(json.dumps(figures))


def figures_without(edits, folder):
    shutil.copytree(
        folder / "whole", folder / PACKAGE, dirs_exist_ok=True, copy_function=shutil.copy
    )
    for name, old, new in edits:
        path = folder / PACKAGE / name
        text = path.read_text(encoding="utf-8")
        if old not in text:
            raise ValueError(f"{name} no longer holds {old!r}.")
        path.write_text(text.replace(old, new), encoding="utf-8")
    code = "from test.benchmarks.ablation import score_cases; score_cases('cases')"
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    found = subprocess.check_output([sys.executable, "-Bc", code], cwd=folder, env=environment)
    return {name: np.array(values) for name, values in json.loads(found).items()}


def main(names):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copytree(ROOT / PACKAGE, folder / "whole", ignore=lambda *_: ["__pycache__"])
        drawn = [case for seed in range(SEEDS) for case in cases(seed)]
        (folder / "cases").write_bytes(pickle.dumps(drawn))
        whole, rows = figures_without([], folder), []
        for stage in names or STAGES:
            found = figures_without(STAGES[stage], folder)
            losses = {k: (found[k] - v).mean() / v.std(ddof=1) for k, v in whole.items()}
            worst = max(losses, key=losses.get)
            means = (f"{each[worst].mean():.3g}" for each in (whole, found))
            gain = f"{max(-min(losses.values()), 0):.1f}"
            rows.append([stage, worst, *means, f"{losses[worst]:.1f}", gain])
            print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    header = ["Stage", "The figure that misses it most", "With it", "Without"]
    print_table("What each stage is worth", [*header, "Loss", "Largest gain elsewhere"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
