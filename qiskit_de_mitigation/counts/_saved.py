"""Read counts from a file."""

import csv
import os
import re
from collections.abc import Iterable
from typing import Literal

from .._checks import listed, ordered, warn, whole_number
from ._files import PathLike, parse_json, read_text
from ._outcomes import MAX_SHOTS, check_size
from ._parse import SavedCounts
from .formats._found import Found, Options, Rank, check_limit
from .formats._json import find
from .formats._sets import sets_of
from .formats._table import read_table

# Unlike a row that starts with a list of bits.
_JSON_LINE = re.compile(r'\n *(\{|\[\s*["{])')


def read_counts(
    path: PathLike,
    *,
    num_bits: int | None = None,
    shots: int | None = None,
    pick: str | int | None = None,
    registers: str | Iterable[str] | None = None,
    columns: str | int | Iterable[str | int] | None = None,
    bit0: Literal["left", "right"] | None = None,
) -> list[SavedCounts]:
    """Read every set of counts in a JSON or CSV file, as the command line does.

    It reads results from Qiskit, IBM's service, Azure, Braket, Cirq, IQM, pytket and Quantinuum,
    and plain counts, shots and tables. Nothing in the file is run. :doc:`/reference/files` has
    each format's rules.

    Args:
        path: The file.
        num_bits: The width. Outcomes that were saved as numbers need it, unless the file says.
        shots: The shots of each set. Probabilities and percentages need it, unless the file says.
        pick: Read only the set of this name, or the sets under it: ``1`` is the second pub, and
            ``"1/0"`` the first point of its sweep.
        registers: The registers to join, of which the first holds bit 0. The default is all.
        columns: A table's column of outcomes, then that of their counts, by name or by number
            from 1. With one column, each row is a shot.
        bit0: The end of an outcome that holds bit 0, where the format does not state it. The
            default is the right of a string, and the left of a tuple or list.

    Returns:
        A ``dict`` for each set, from bitstring to count, with bit 0 rightmost. Its attribute
        ``name`` is what ``pick`` takes. Its attribute ``qubits`` holds each bit's qubit if the
        file names them, and :func:`mitigate` then uses those.

    Raises:
        ValueError: If the file is damaged, is too large, or has more than one sensible reading.
            The message names the argument that settles it.
    """
    options = checked_options(num_bits, shots, pick, registers, columns, bit0)
    sets = read_sets(path, options)
    for counts in sets:
        if num_bits not in (None, width := counts.num_bits):
            raise ValueError(f"The counts in {path} have {width} bits, but num_bits is {num_bits}.")
    return sets


def checked_options(
    num_bits: int | None,
    shots: int | None,
    pick: str | int | None,
    registers: str | Iterable[str] | None,
    columns: str | int | Iterable[str | int] | None,
    bit0: str | None,
) -> Options:
    """Check the arguments of :func:`read_counts`."""
    if num_bits is not None:
        check_size(0, num_bits := whole_number(num_bits, "num_bits"))
    if shots is not None and (shots := whole_number(shots, "shots")) > MAX_SHOTS:
        raise ValueError(f"shots is above the limit of {MAX_SHOTS:,}.")
    if bit0 not in (None, "left", "right"):
        raise ValueError(f"bit0 must be 'left' or 'right', but is {bit0!r}.")
    options = Options(
        num_bits=num_bits,
        shots=shots,
        pick=None if pick is None else str(pick),
        registers=_names(registers, "registers"),
        columns=_names(columns, "columns"),
        bit0=bit0,
    )
    if len(options.columns) > 2:
        raise ValueError("columns takes one column of outcomes, and at most one of counts.")
    return options


def _names(given: str | int | Iterable[str | int] | None, name: str) -> tuple[str, ...]:
    if given is None:
        return ()
    names = tuple(map(str, [given] if isinstance(given, str | int) else ordered(given, name)))
    if len(set(names)) < len(names):
        raise ValueError(f"{name} holds a name twice: {listed(names)}.")
    return names


def read_sets(path: PathLike, options: Options) -> list[SavedCounts]:
    """Read the sets that the options choose. Their width is left for the caller to check."""
    where = os.fspath(path)
    try:
        chosen = _chosen(_search(read_text(path), options), options.pick)
        check_limit(sum(found.shots for found in chosen), "listed shots")
        check_limit(sum(found.cells for found in chosen), "bits in all")
        sets, cells = [], 0
        for found in chosen:
            if len(chosen) > 1:
                where = f"{found.name!r} in {path}, one of {len(chosen):,} sets (see pick=)"
            sets.append(_read(found, options))
            cells += len(sets[-1]) * sets[-1].num_bits
            check_limit(cells, "bits in all")
        return sets
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot read the counts {where}. {error}") from None


def _search(text: str, options: Options) -> list[Found]:
    if text.lstrip().startswith(("{", "[")):
        # Notes beside the counts may hold NaN. Among the counts it is refused when they are read.
        return find(parse_json(text, allow_nan=True), options)
    if text.rstrip("` \r\n").endswith(("}", "]")) and _JSON_LINE.search(text, 0, 10_000):
        raise ValueError("A title or a fence stands above its JSON. Keep the JSON alone.")
    return sets_of(read_table(text, options.num_bits), options)


def _chosen(found: list[Found], pick: str | None) -> list[Found]:
    names = listed(repr(each.name) for each in found)
    if not found:
        raise ValueError(
            'It must hold at least one object of counts, such as {"00": 48, "11": 52}, a list of '
            'shots, such as ["00", "11"], or a result of a known format.'
        )
    if pick is not None:
        found = [each for each in found if f"{each.name}/".startswith(f"{pick}/")]
        if not found:
            raise ValueError(f"It has no set named {pick!r}. Its sets are: {names}.")
    best = min(each.rank for each in found)
    if best == Rank.ONLY_IF_PICKED and pick is None:
        raise ValueError(
            f"Nothing in it is plainly counts. If {names} is, choose it with pick=. If they are "
            "the registers of one experiment, join them with registers=."
        )
    chosen = [each for each in found if each.rank == best]
    # Beside a list of shots, another such list is hardly a note, whatever its name.
    if passed := [
        repr(each.name)
        for each in found
        if each.rank > best
        and (each.rank < Rank.ONLY_IF_PICKED or min(each.shots, chosen[0].shots) > 1)
    ]:
        warn(f"Beside its counts the file holds {listed(passed)}. Only pick= reads those.")
    if len({each.name for each in chosen}) < len(chosen):
        raise ValueError(f"Two of its sets have the same name. They are: {names}.")
    return chosen


def _read(found: Found, options: Options) -> SavedCounts:
    for option in ("registers", "columns", "bit0"):
        if getattr(options, option) and option not in found.takes:
            raise ValueError(f"Its format has no use for {option}=. Leave that out.")
    counts = found.read()
    if options.shots not in (None, total := sum(counts.values())):
        raise ValueError(f"It holds {total:,} shots, not the {options.shots:,} given.")
    counts.name = found.name
    return counts
