"""The command ``apply``: read counts, correct each set, and write them."""

import csv
import functools
import io
import json
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from .._checks import listed, seed_number, warn
from ..calibration._calibration import Calibration
from ..correction._correction import Correction
from ..counts._files import write_atomically
from ..counts._parse import SavedCounts
from ..counts._saved import checked_options, read_sets
from ..mitigators._mitigate import seeded_mitigator
from ..mitigators._plugins import checked_fit

Corrected = dict[str, dict[str, int]]
CorrectionFor = Callable[[SavedCounts], Correction]


def run_apply(flags: Namespace) -> None:
    output = flags.output and Path(flags.output)
    inputs = flags.counts, flags.calibration or flags.correction
    if output and output.is_file() and any(map(output.samefile, inputs)):
        raise ValueError(f"The output {output} would overwrite measured data. Choose another name.")
    qubits = tuple(qubit for group in flags.qubits or () for qubit in group)
    width, calibrated, correction_for = (
        _fitted(flags) if flags.correction is None else _loaded(flags)
    )
    options = checked_options(
        flags.num_bits, flags.shots, flags.pick, flags.registers, flags.columns, flags.bit0
    )
    if flags.num_bits is None:
        options = replace(options, num_bits=len(qubits) or width, width_is_stated=bool(qubits))
    sets = read_sets(flags.counts, options)

    corrected: Corrected = {}
    for counts in sets:
        if qubits and counts.qubits not in (None, qubits):
            warn(f"The file names the qubits {listed(counts.qubits or ())}, but qubits= is used.")
        counts.qubits = qubits or (counts.qubits_among(calibrated) if calibrated else None)
        try:
            corrected[counts.name] = correction_for(counts).apply(counts, seed=flags.seed).counts
        except ValueError as error:
            if len(sets) == 1:
                raise
            names = listed(repr(each.name) for each in sets)
            raise ValueError(
                f"Cannot correct the set {counts.name!r}. {error} With pick=, take one of {names}."
            ) from None

    text = _csv(corrected) if output and output.suffix.lower() == ".csv" else _json(corrected)
    if output:
        write_atomically(output, text)
    else:
        sys.stdout.write(text)


def _fitted(flags: Namespace) -> tuple[int, tuple[int, ...], CorrectionFor]:
    """The calibration's width and qubits, and each set's correction. A sweep needs only one fit."""
    whole = Calibration.load(flags.calibration)
    mitigator = seeded_mitigator(flags.mitigator or "de", seed_number(flags.seed))

    @functools.cache
    def fit(qubits: tuple[int, ...] | None, shots: int) -> Correction:
        return checked_fit(mitigator, whole.select(qubits) if qubits else whole, (), shots)

    return whole.num_bits, whole.qubits, lambda counts: fit(counts.qubits, sum(counts.values()))


def _loaded(flags: Namespace) -> tuple[int, tuple[int, ...], CorrectionFor]:
    """A saved correction's width and qubits, and that correction for every set."""
    if flags.mitigator:
        raise ValueError("A saved correction is fitted already. Leave out --mitigator.")
    correction = Correction.load(flags.correction)
    calibration = correction.noise.calibration
    if flags.qubits and calibration is None:
        raise ValueError("The correction is bare matrices, with no qubits. Leave out --qubits.")
    return correction.num_bits, calibration.qubits if calibration else (), lambda _: correction


def _json(corrected: Corrected) -> str:
    first, *others = corrected.values()
    return json.dumps(corrected if others else first, indent=1) + "\n"


def _csv(corrected: Corrected) -> str:
    first = 0 if len(corrected) > 1 else 1
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["set", "bitstring", "count"][first:])
    for name, counts in corrected.items():
        # Names come from the user's file, and a spreadsheet would run some as formulas.
        label = f"'{name}" if name.lstrip().startswith(tuple("=+-@")) else name
        writer.writerows([label, key, count][first:] for key, count in counts.items())
    return text.getvalue()
