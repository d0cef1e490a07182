"""What a release has promised: its public signatures, and the fields of the job file.

The lists in test/samples only ever grow. ``python -m test.test_promises`` prints today's.
"""

import importlib
import inspect
import re
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints

from qiskit_de_mitigation import Calibration
from qiskit_de_mitigation.execution._job_file import _File
from qiskit_de_mitigation.rewriting._flips import Flips
from qiskit_de_mitigation.rewriting._wiring import NEVER_WRITTEN, STEERED

SAMPLES = Path(__file__).parent / "samples"
PARTS = ["", ".decoding", ".estimation", ".library", ".transpiler", ".visualization"]
# Users get these from us, and their constructors take private values.
RETURNED = {"Correction", "Mitigated", "MitigatedJob", "MitigatedPubResult"}


def arguments(name, function):
    """A line for each argument: its place if it has one, and whether it may be left out."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if not each.name.startswith("_"):
            where = "*" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else place
            yield f"{name}({where} {each.name}{'' if each.default is each.empty else '='})"


def public_api():
    for part in PARTS:
        package = importlib.import_module("qiskit_de_mitigation" + part)
        for name in package.__all__:
            value = getattr(package, name)
            yield name
            if name not in RETURNED:
                yield from arguments(name, value)
            for kind in inspect.getmro(value) if inspect.isclass(value) else ():
                if kind.__module__.startswith("qiskit_de_mitigation"):
                    for member in {*vars(kind), *inspect.get_annotations(kind)}:
                        if not member.startswith("_"):
                            yield f"{name}.{member}"
                            if callable(method := getattr(value, member, None)):
                                yield from arguments(f"{name}.{member}", method)


def classes_in(hint):
    if is_dataclass(hint):
        yield hint
    for part in get_args(hint):
        yield from classes_in(part)


def job_fields():
    """A line for each stored field, with its type. Those with a default end in ``=``."""
    kinds = [_File, Flips]
    for kind in kinds:
        hints = get_type_hints(kind)
        for each in fields(kind):
            if each.metadata.get("stored", True):
                hint = hints[each.name]
                kinds += [new for new in classes_in(hint) if new not in [*kinds, Calibration]]
                shown = re.sub(r"\w+\.", "", hint.__name__ if type(hint) is type else str(hint))
                optional = not each.default is each.default_factory is MISSING
                yield f"{kind.__name__}.{each.name}: {shown}{' =' * optional}"


def promised(name):
    return set((SAMPLES / name).read_text(encoding="utf-8").splitlines())


def test_every_released_name_and_argument_is_still_there():
    assert not promised("api_0.1.0.txt") - set(public_api())


def test_the_job_file_keeps_its_fields_and_gains_only_optional_ones():
    then, now = promised("job_v1_fields.txt"), set(job_fields())
    assert not then - now
    known = {line.partition(".")[0] for line in then}
    assert all(line.endswith("=") for line in now - then if line.partition(".")[0] in known)


def test_the_stored_reasons_that_decide_a_bits_role_keep_their_wording():

    assert (NEVER_WRITTEN, STEERED) == ("never written", "read by control flow")


if __name__ == "__main__":
    print(*sorted(set(public_api())), "", *job_fields(), sep="\n")
