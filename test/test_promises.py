"""What a release has promised: its public names and signatures.

The list in test/samples only ever grows. ``python -m test.test_promises`` prints today's.
"""

import importlib
import inspect
from pathlib import Path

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


def test_every_released_name_and_argument_is_still_there():
    promised = (SAMPLES / "api.txt").read_text(encoding="utf-8").splitlines()
    assert not set(promised) - set(public_api())


if __name__ == "__main__":
    print(*sorted(set(public_api())), sep="\n")
