"""Reorder, join and twirl calibrations."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .._checks import listed
from ..counts._outcomes import all_states, state_index
from . import _matrices
from ._fields import AnyCalibration, CalibrationFields, with_joint

# A physical qubit, and the name of the instruction that measures it.
Source = tuple[int, str]
# In place of an instruction's name, marks a bit that stays as read.
_UNCORRECTED = "none"


def sources_of(calibration: CalibrationFields) -> list[Source]:
    """What each bit measures."""
    return list(zip(calibration.qubits, calibration.instructions, strict=True))


def uncorrected_bits(calibration: CalibrationFields) -> list[int]:
    """The bits that :func:`arrange` was told to leave as read."""
    return [bit for bit, name in enumerate(calibration.instructions) if name == _UNCORRECTED]


def under_twirling(calibration: AnyCalibration) -> AnyCalibration:
    """The calibration as it is for twirled measurements."""
    matrices = tuple(map(_matrices.twirl, calibration.matrices))
    return replace(calibration, matrices=matrices, twirled=True)


def under_flips(calibration: AnyCalibration, flips: np.ndarray) -> AnyCalibration:
    """The calibration for measurements that were twirled by these very flips (row, bit).

    Fair twirls make it symmetric. A bit that has the same flip in every row was not twirled.
    """
    if calibration.twirled:
        return calibration
    if np.ptp(flips, axis=0).all():
        return under_twirling(calibration)
    matrices = []
    for bits, matrix in zip(calibration.clusters, calibration.matrices, strict=True):
        flipped = np.arange(len(matrix)) ^ state_index(flips, bits)[:, None]
        matrices.append(matrix[flipped[:, :, None], flipped[:, None]].mean(axis=0))
    return replace(calibration, matrices=tuple(matrices))


def on_clusters(calibration: AnyCalibration, positions: Sequence[int]) -> AnyCalibration:
    """The calibration of some bits, given in ascending order, that make up whole clusters."""
    place = {bit: index for index, bit in enumerate(positions)}
    kept = [index for index, bits in enumerate(calibration.clusters) if bits[0] in place]
    return replace(
        calibration,
        qubits=tuple(calibration.qubits[bit] for bit in positions),
        clusters=tuple(tuple(place[bit] for bit in calibration.clusters[i]) for i in kept),
        matrices=tuple(calibration.matrices[index] for index in kept),
        shots=tuple(calibration.shots[index] for index in kept),
        instructions=tuple(calibration.instructions[bit] for bit in positions),
    )


def combine(parts: Sequence[AnyCalibration]) -> AnyCalibration:
    """Put calibrations side by side. The result is as old as the oldest."""
    names = {part.backend_name for part in parts} - {None}
    if len(names) > 1:
        raise ValueError(f"The calibrations are of different backends: {listed(names)}.")
    starts = np.cumsum([0, *(len(part.qubits) for part in parts)]).tolist()
    return replace(
        parts[0],
        qubits=tuple(qubit for part in parts for qubit in part.qubits),
        clusters=tuple(
            tuple(start + bit for bit in bits)
            for start, part in zip(starts, parts, strict=False)
            for bits in part.clusters
        ),
        matrices=tuple(matrix for part in parts for matrix in part.matrices),
        backend_name=next(iter(names), None),
        timestamp=min((part.timestamp for part in parts if part.timestamp), default=None),
        shots=tuple(shots for part in parts for shots in part.shots),
        instructions=tuple(name for part in parts for name in part.instructions),
        twirled=any(part.twirled for part in parts),
    )


def arrange(
    calibration: AnyCalibration,
    sources: Sequence[Source],
    *,
    perfect: Collection[int] = (),
    alone: Collection[int] = (),
) -> AnyCalibration:
    """The calibration of a row of bits that measure ``sources``.

    Bits in ``perfect`` get the identity, so that they stay as read. Bits in ``alone`` join no
    cluster. The k-th reads of a cluster's qubits count as simultaneous.
    """
    own = sources_of(calibration)
    homes: dict[Source, tuple[int, int]] = {}
    for index, bits in enumerate(calibration.clusters):
        for place, bit in enumerate(bits):
            homes.setdefault(own[bit], (index, place))
    if missing := {s for bit, s in enumerate(sources) if s not in homes and bit not in perfect}:
        names = (q if kind == "measure" else f"{q} ({kind})" for q, kind in sorted(missing))
        raise ValueError(
            f"Qubit {listed(names)} was not calibrated; the calibration covers qubits "
            f"{listed(calibration.qubits)}. Calibrate every qubit that is measured."
        )

    groups: dict[tuple[int, int], dict[int, int]] = {}
    reads: Counter[Source] = Counter()
    for bit, source in enumerate(sources):
        if bit not in perfect:
            turn = -1 - bit if bit in alone else reads[source]
            reads[source] += bit not in alone
            index, place = homes[source]
            groups.setdefault((index, turn), {})[bit] = place
    parts: list[tuple[tuple[int, ...], np.ndarray, np.ndarray | None]]
    parts = [((bit,), np.eye(2), None) for bit in perfect]
    for (index, _), places in groups.items():
        matrix, shots = calibration.matrices[index], calibration.shots[index]
        parts.append((tuple(places), *_matrices.marginal(matrix, shots, list(places.values()))))
    clusters, matrices, all_shots = zip(*sorted(parts, key=lambda part: part[0]), strict=True)
    arranged = replace(
        calibration,
        qubits=tuple(qubit for qubit, _ in sources),
        clusters=clusters,
        matrices=matrices,
        shots=all_shots,
        instructions=tuple(
            _UNCORRECTED if bit in perfect else s[1] for bit, s in enumerate(sources)
        ),
    )
    joint = calibration.joint
    if joint is None or perfect or alone or len(set(sources)) < len(sources):
        return arranged
    kept = [own.index(source) for source in sources]
    collect = np.eye(2 ** len(kept))[state_index(all_states(len(own)), kept)]
    return with_joint(arranged, collect.T @ joint @ collect)
