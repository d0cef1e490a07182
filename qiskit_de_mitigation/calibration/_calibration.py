"""The ``Calibration`` value."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import PrimitiveResult, SamplerPubResult
from qiskit.providers import BackendV2

from .._checks import Qubits, listed, qubit_order
from ..counts._files import PathLike
from ..counts._parse import CountsLike, parse_counts, parse_keys
from ..storage import _calibration as stored
from ..storage import _documents
from . import _matrices
from ._arrange import arrange, combine, sources_of, under_twirling
from ._crosstalk import Readings, find_clusters
from ._fields import CalibrationFields, with_joint
from ._probes import Described, ProbeDesign, ProbeSet, description_of, probes_in, read_probes
from ._reported import device_name, parse_time, reported_matrices


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(CalibrationFields):
    """What readout does to a row of bits.

    Build one with :func:`calibrate`, :meth:`load` or a ``from_`` method.

    Attributes:
        qubits: The physical qubit behind each bit, bit 0 first.
        clusters: The bits, grouped where their errors are correlated. Most groups hold one bit.
        matrices: Each cluster's assignment matrix, ``[seen, prepared]``. The cluster's first bit
            is the lowest bit of an index.
        backend_name: The device, where it is known.
        timestamp: When it was measured, where that is known.
        shots: For each cluster, the shots behind each column of its matrix, or ``None`` where the
            matrix is taken as exact.
        instructions: The name of the instruction that measures each bit.
        twirled: Whether it holds for twirled measurements.
    """

    @classmethod
    def from_matrices(
        cls, matrices: Iterable[ArrayLike], qubits: Qubits | None = None
    ) -> Calibration:
        """Build a calibration from one 2x2 matrix per bit, indexed ``[seen, prepared]``.

        Args:
            matrices: The matrices, bit 0 first.
            qubits: The physical qubit of each bit. The default is 0, 1, 2 and so on.

        Raises:
            ValueError: If a matrix is not 2x2 and stochastic.
        """
        given: tuple[Any, ...] = tuple(matrices)
        clusters = tuple((bit,) for bit in range(len(given)))
        return cls(_named_qubits(qubits) or tuple(range(len(given))), clusters, given)

    @classmethod
    def from_counts(
        cls, counts: Mapping[Any, CountsLike], qubits: Qubits | None = None
    ) -> Calibration:
        """Build a calibration from the counts of prepared basis states.

        All zeros and all ones are enough. Correlated bits are found and clustered where all
        their joint states were prepared. Up to three bits with every state form one cluster.
        Four or five bits with every state also keep their full table, for DE to evolve on.

        Args:
            counts: For each prepared state, the counts that were seen.
            qubits: The physical qubit of each bit. The default is 0, 1, 2 and so on.

        Raises:
            ValueError: If widths differ, or a bit was not prepared as both 0 and 1.
        """
        if not isinstance(counts, Mapping) or not counts:
            raise ValueError("counts must map each prepared state to its counts, and not be empty.")
        named = _named_qubits(qubits)
        prepared, _ = parse_keys(counts, len(named) or None, " (the qubits given)")
        num_bits = prepared.shape[1]
        seen = [parse_counts(row, num_bits, " (the prepared states)")[0] for row in counts.values()]
        return _estimate(Readings(prepared, seen), named or tuple(range(num_bits)))

    @classmethod
    def from_backend(cls, backend: BackendV2, qubits: Qubits | None = None) -> Calibration:
        """Build a calibration from the error rates that a backend reports. It costs no shots.

        Args:
            backend: The device.
            qubits: The qubits to take. The default is all that have a reported rate.
        """
        matrices, timestamp = reported_matrices(backend)
        calibration = replace(
            cls.from_matrices(matrices.values(), list(matrices)),
            backend_name=device_name(backend.name),
            timestamp=timestamp,
        )
        return calibration if qubits is None else calibration.select(qubits)

    @classmethod
    def from_result(cls, result: PrimitiveResult | Iterable[PrimitiveResult]) -> Calibration:
        """Build a calibration from the finished jobs in ``job.auxiliary_job_ids``.

        Args:
            result: One job's result, or a list of them. Circuits other than probes are ignored.

        Raises:
            ValueError: If probes are missing.
        """
        results = [result] if isinstance(result, PrimitiveResult) else result
        described = [probe for each in results for probe in probes_in(each)]
        if not described:
            raise ValueError(
                "The result holds no calibration probes. Pass the results of the jobs in "
                "job.auxiliary_job_ids, not that of your own job."
            )
        return from_probes(read_probes(described))

    @classmethod
    def load(cls, path: PathLike) -> Calibration:
        """Read a file written by :meth:`save`, or by mthree's ``cals_to_file``.

        Raises:
            ValueError: If the file is damaged, or from a newer format.
        """
        try:
            return _from_file(_documents.read(stored.CalibrationFile, path))
        except (TypeError, ValueError) as error:
            raise ValueError(f"Cannot load the calibration {path}. {error}") from None

    def save(self, path: PathLike) -> None:
        """Write versioned JSON. The file is replaced whole or not at all."""
        _documents.write(_to_file(self), path)

    def select(self, qubits: Qubits) -> Calibration:
        """Return the calibration of counts whose bit ``i`` was read from ``qubits[i]``.

        ``qubits`` may be mthree's map from bit to qubit, and a qubit may appear twice. Where a
        cluster is cut, its other bits are averaged over.

        Raises:
            ValueError: If a qubit was not calibrated.
        """
        kinds = dict(sources_of(self)[::-1])
        kinds.update(source for source in sources_of(self) if source[1] == "measure")
        chosen = qubit_order(qubits, sort_a_set=True)
        return arrange(self, [(qubit, kinds.get(qubit, "measure")) for qubit in chosen])

    def symmetrized(self) -> Calibration:
        """Return the calibration for counts whose measurements were twirled.

        A twirl flips each qubit at random before it is read, and the bit afterwards. Both of a
        bit's error rates then become their mean, and a cluster's errors no longer depend on its
        state. A calibration that is already ``twirled`` is returned as it is.
        """
        return self if self.twirled else under_twirling(self)

    @property
    def num_bits(self) -> int:
        """How many bits it covers."""
        return len(self.qubits)

    @property
    def error_rates(self) -> np.ndarray:
        """A row for each bit: P(read 1 | prepared 0) and P(read 0 | prepared 1)."""
        rates = np.empty((self.num_bits, 2))
        for group in _matrices.by_size(self.clusters):
            stack = np.array([self.matrices[index] for index in group])
            rates[[self.clusters[index] for index in group], :] = _matrices.flip_rates(stack)
        return rates

    @property
    def crosstalk(self) -> dict[tuple[int, ...], float]:
        """The strength of each cluster of several bits, by its physical qubits.

        Strength is the largest share of shots that a per-qubit model misplaces, over the
        cluster's basis states.
        """
        return {
            tuple(self.qubits[bit] for bit in bits): _matrices.correlation_strength(matrix)
            for bits, matrix in zip(self.clusters, self.matrices, strict=True)
            if len(bits) > 1
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and _content(self) == _content(other)

    def __hash__(self) -> int:
        return hash((self.qubits, self.clusters, self.timestamp))

    def __repr__(self) -> str:
        device = f" of {self.backend_name}" if self.backend_name else ""
        crosstalk = listed((f"{q}: {s:.2%}" for q, s in self.crosstalk.items()), 5)
        return (
            f"<Calibration{device}: qubits [{listed(self.qubits, 8)}], "
            f"mean error {self.error_rates.mean():.2%}"
            + (f", crosstalk {{{crosstalk}}}>" if crosstalk else ">")
        )


def _content(calibration: Calibration) -> tuple[object, ...]:
    """All that its file would hold."""
    arrays = *calibration.matrices, *calibration.shots, calibration.joint
    return (
        calibration.backend_name,
        calibration.timestamp and calibration.timestamp.isoformat(),
        bool(calibration.twirled),
        calibration.qubits,
        calibration.instructions,
        calibration.clusters,
        [None if each is None else each.tolist() for each in arrays],
    )


def _named_qubits(qubits: Qubits | None) -> tuple[int, ...]:
    named = () if qubits is None else qubit_order(qubits)
    if repeated := [qubit for qubit, times in Counter(named).items() if times > 1]:
        raise ValueError(
            f"qubits names qubit {listed(repeated)} more than once. Calibrate each qubit once, "
            "and repeat it in select()."
        )
    return named


def _estimate(readings: Readings, qubits: tuple[int, ...], *, twirled: bool = False) -> Calibration:
    constant = np.flatnonzero(readings.prepared.min(axis=0) == readings.prepared.max(axis=0))
    if constant.size:
        raise ValueError(
            f"Qubit {listed(qubits[bit] for bit in constant)} was not prepared as both 0 and 1. "
            "Add counts for more states, such as all zeros and all ones."
        )
    clusters = find_clusters(readings, twirled=twirled)
    tables = readings.tables(clusters)
    matrices = tuple(table / table.sum(axis=0) for table in tables)
    shots = tuple(table.sum(axis=0) for table in tables)
    calibration = Calibration(qubits, tuple(clusters), matrices, shots=shots)
    if twirled:
        return under_twirling(calibration)
    if len(qubits) <= _matrices.MAX_JOINT_BITS and readings.has_every_state:
        return with_joint(calibration, readings.tables([tuple(range(len(qubits)))])[0])
    return calibration


def require_calibration(calibration: object) -> None:
    if not isinstance(calibration, Calibration):
        raise TypeError(
            f"calibration must be a Calibration, but is a {type(calibration).__name__}. "
            "Build one with calibrate, Calibration.load or Calibration.from_counts."
        )


def to_data(calibration: Calibration) -> dict[str, Any]:
    """The content of its file, to be kept inside another format."""
    return _documents.to_data(_to_file(calibration))


def from_data(data: Any) -> Calibration:
    """The inverse of :func:`to_data`."""
    return _from_file(_documents.from_data(stored.CalibrationFile, data))


def _to_file(calibration: Calibration) -> stored.CalibrationFile:
    clusters = zip(calibration.clusters, calibration.matrices, calibration.shots, strict=True)
    return stored.CalibrationFile(
        backend_name=calibration.backend_name,
        timestamp=calibration.timestamp.isoformat() if calibration.timestamp else None,
        twirled=bool(calibration.twirled),
        qubits=list(calibration.qubits),
        instructions=list(calibration.instructions),
        clusters=[
            stored.MeasuredCluster(
                bits=list(bits), matrix=matrix.tolist(), shots=None if n is None else n.tolist()
            )
            for bits, matrix, n in clusters
        ],
        joint=None if calibration.joint is None else calibration.joint.tolist(),
    )


def _from_file(file: stored.CalibrationFile) -> Calibration:
    parts: Any = [(each.bits, each.matrix, each.shots) for each in file.clusters]
    clusters, matrices, shots = zip(*parts, strict=True) if parts else ((), (), ())
    calibration = Calibration(
        tuple(file.qubits),
        clusters,
        matrices,
        file.backend_name,
        parse_time(file.timestamp),
        shots=shots,
        instructions=tuple(file.instructions),
        twirled=file.twirled,
    )
    return with_joint(calibration, file.joint)


def from_designs(
    designs: Sequence[ProbeDesign], runs: Iterable[tuple[Sequence[SamplerPubResult], datetime]]
) -> Calibration:
    """The calibration from runs that each hold all the probes, with when each was measured."""
    described: list[Described] = []
    for results, measured_at in runs:
        planned = [each for design in designs for each in design.descriptions(measured_at)]
        described += zip(planned, results, strict=True)
    for expected, result in described:
        ran = description_of(result) or expected
        if (ran.set, ran.prepared) != (expected.set, expected.prepared):
            raise ValueError("the probes' job holds other probes than those that were planned")
    return from_probes(read_probes(described))


def from_probes(sets: Sequence[ProbeSet]) -> Calibration:
    """The calibration that sets of probes measured."""
    parts = []
    for probes in sets:
        told = probes.description
        qubits = told.qubits
        found = _estimate(probes.readings, qubits, twirled=told.twirled)
        counted = zip(found.clusters, found.shots, strict=True)
        parts.append(
            replace(
                found,
                shots=tuple(n / probes.design_effects[list(bits)].max() for bits, n in counted),
                backend_name=told.backend_name,
                timestamp=parse_time(told.timestamp),
                instructions=(told.instruction,) * len(qubits),
            )
        )
    return combine(parts)
