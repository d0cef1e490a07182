"""A file gives the right counts or a clear error, never other counts."""

import json
import random
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

SAMPLES = Path(__file__).parents[1] / "samples"
UNKNOWN_LABELS = ["layers", "Versuch", "problem", "decoder"]


def random_counts(rng):
    """Few bits, and counts that look like bitstrings or row numbers: the hardest to tell apart."""
    width = rng.choice([1, 2, 2, 3, 3, 4, 5, 9])
    numbers = rng.sample(range(2**width), rng.randint(2, min(2**width, 6)))
    sizes = rng.choice([(1, 2, 3), (1, 10, 11, 100, 101), range(1, 30), range(1, 400)])
    if rng.random() < 0.5:
        numbers.sort()
    return width, {f"{number:0{width}b}": rng.choice(sizes) for number in numbers}


def as_table(counts, rng):
    """The text, and the options that a user would give unasked."""
    spell = rng.choice([str, str, lambda key: hex(int(key, 2)), lambda key: str(int(key))])
    rows = [[spell(key), n] for key, n in counts.items()]
    total, options = sum(counts.values()), {}
    kind = rng.choice(["counts", "count first", "shots", "shares"])
    names = rng.choice([["bitstring", "count"], ["Zustand", "Anzahl"], ["0", "1"], None])
    if kind == "count first":
        rows, names = [row[::-1] for row in rows], names and names[0] != "0" and names[::-1]
    elif kind == "shots":
        rows, names = [[key] for key, n in rows for _ in range(n)], names and names[:1]
        rng.shuffle(rows)
    elif kind == "shares":
        scale = rng.choice([1, 100])
        rows = [[key, f"{n / total * scale:.{3 if scale == 100 else 5}f}"] for key, n in rows]
        names = rng.choice([["state", "probability"], ["state", "p"], None])
        options = rng.choice([{}, {"shots": total}])
    if rng.random() < 0.4:
        rows, names = [[i, *row] for i, row in enumerate(rows)], names and ["", *names]
    delimiter = rng.choice(",,;\t")
    lines = (delimiter.join(map(str, row)) for row in ([names] if names else []) + rows)
    return "\n".join(lines), options


def as_json(counts, rng):
    shots = list(Counter(counts).elements())
    form = rng.choice(
        [
            counts,
            shots,
            dict(enumerate(shots)),
            [[int(bit) for bit in shot[::-1]] for shot in shots],
            list(counts.items()),
            {str(tuple(map(int, key[::-1]))): n for key, n in counts.items()},
            {key: n / len(shots) for key, n in counts.items()},
            [{"bitstring": key, "count": n} for key, n in counts.items()],
            [{"0": key, "1": n} for key, n in counts.items()],
            {"0": dict(enumerate(counts)), "1": dict(enumerate(counts.values()))},
            {key: {"0": n} for key, n in counts.items()},
            [[shot] for shot in shots],
            [dict(enumerate(map(int, shot[::-1]))) for shot in shots],
            {"state": dict(enumerate(counts)), "counts": dict(enumerate(counts.values()))},
        ]
    )
    name = rng.choice(["counts", "data", "raw_results"])
    return json.dumps(
        rng.choice([form, {"qubits": [0, 1], "t1": {"0": 9, "1": 7, "2": 8}, name: form}])
    ), {}


@pytest.mark.parametrize("write", [as_table, as_json])
def test_a_file_gives_its_counts_or_an_error(write, read):
    rng, num_read, trials = random.Random(17), 0, 1500
    for _ in range(trials):
        width, counts = random_counts(rng)
        text, options = write(counts, rng)
        try:
            found = read(text, num_bits=width, **options)
        except ValueError:
            continue
        assert found == [counts], text[:300]
        num_read += 1
    assert num_read > 0.6 * trials


def as_experiments(experiments, rng):
    """A table of several experiments, told apart in one of the ways that people use."""
    by_shot = rng.random() < 0.3
    header = ["bitstring"] if by_shot else ["bitstring", "count"]
    tables = [
        [[key] for key in Counter(counts).elements()] if by_shot else list(counts.items())
        for counts in experiments
    ]
    label = rng.choice([None, "circuit", "Run", "job_id", "theta", *UNKNOWN_LABELS])
    names = rng.choice(["ABC", "012", ["0.1", "0.5", "1.0"], ["00", "01", "10"]])
    place, is_merged = rng.randint(0, len(header)), rng.random() < 0.3
    if label is None:
        rows = [row for table in tables for row in [header, *table]]
    else:
        rows = [[*header[:place], label, *header[place:]]] + [
            [*row[:place], "" if is_merged and number else name, *row[place:]]
            for name, table in zip(names, tables, strict=False)
            for number, row in enumerate(table)
        ]
        if rng.random() < 0.2:
            return json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]])
    delimiter = rng.choice(",;\t")
    return "\n".join(delimiter.join(map(str, row)) for row in rows)


@given(st.randoms(use_true_random=True))
def test_a_table_of_several_experiments_gives_each_or_an_error(read, rng):
    width = rng.choice([3, 4, 9])
    # Experiments with no outcome in common are the ones that could be pooled unnoticed.
    keys = [f"{number:0{width}b}" for number in rng.sample(range(2**width), 6)]
    parts = rng.choice([[keys[:3], keys[3:]], [keys[:2], keys[2:4], keys[4:]], [keys, keys[1:]]])
    experiments = [{key: rng.choice([1, 2, 3, 10, 11]) for key in part} for part in parts]
    text = as_experiments(experiments, rng)
    if any(label in text for label in UNKNOWN_LABELS):
        with pytest.raises(ValueError, match="columns="):
            read(text, num_bits=width)
    else:
        assert read(text, num_bits=width) == experiments, text


@pytest.mark.filterwarnings("ignore:Its blocks")
@given(st.randoms(use_true_random=True))
def test_an_empty_row_neither_pools_whole_experiments_nor_changes_one(read, rng):
    keys = [f"{number:04b}" for number in rng.sample(range(16), 8)]

    def lines(part):
        edges = [0, *sorted(rng.sample(range(1, 1024), len(part) - 1)), 1024]
        return [f"{key},{b - a}" for key, (a, b) in zip(part, pairwise(edges), strict=True)]

    # Rows that ascend throughout are only warned of, so one block starts below the other's end.
    first, second = sorted((keys[:4], keys[4:]), key=max, reverse=True)
    with pytest.raises(ValueError, match="# run"):
        read("\n".join([*lines(first), "", *lines(second)]))
    one, place = lines(sorted(keys)), rng.randrange(9)
    assert read("\n".join([*one[:place], "", *one[place:]])) == read("\n".join(one))


def damaged(value, rng):
    """A copy with one part replaced or removed."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.15:
        return rng.choice([None, -1, 0, 10**30, 0.5, "", "x", "0x1", [], [[]], [0], {}, True])
    copy = value.copy()
    place = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if rng.random() < 0.1:
        del copy[place]
    else:
        copy[place] = damaged(copy[place], rng)
    return copy


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_json_raises_nothing_but_value_errors(read):
    rng, refused = random.Random(17), 0
    paths = [*sorted(SAMPLES.glob("counts/*.json")), SAMPLES / "result_v1.json"]
    for path in paths:
        for _ in range(80):
            try:
                sets = read(json.dumps(damaged(json.loads(path.read_text()), rng)))
            except ValueError:
                refused += 1
            else:
                assert all(type(n) is int and n > 0 for counts in sets for n in counts.values())
    assert refused > 20 * len(paths)
