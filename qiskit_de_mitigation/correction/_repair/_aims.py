"""What each step of the repair aims at: the new mean of a bit in each of its cells."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...counts._outcomes import state_index
from ...noise._extrapolation import Extrapolation
from ...noise._gates import GateNoise
from ...noise._unbiased import UnbiasedParities, as_masks
from .._moment_matching import least_change
from .._points import PointOutcomes
from .._projection import project
from ._predictors import Round
from ._state import Cells, RepairState

# In standard errors: a bit that defies its prediction less often than this may never do so.
_NEAR_CERTAIN = 3.0
# A prediction of at least this size is a sure vote.
_SURE = 0.8
# Parities that differ by less variance than this share their gaps.
_RIDGE = 0.05


class UnbiasedMoments:
    """Means of parities over each point's raw shots, with readout undone."""

    def __init__(self, readings: UnbiasedParities, raw: PointOutcomes) -> None:
        self.readings, (self._bits, self._weights) = readings, raw.padded
        self._view, self._moments = np.zeros(0), np.zeros(0)

    @cached_property
    def _means(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        return self.readings.parity_means(self._bits, self._weights)

    def moments(self, view: np.ndarray) -> np.ndarray:
        """Those of 1 and the signs in view, in pairs, (point, 1 + view, 1 + view)."""
        if view is not self._view:
            whole = len(view) == self._bits.shape[2]
            inverse = self.readings.inverse
            signs = self.readings if whole else UnbiasedParities(inverse.on(view.tolist()))
            bits = self._bits if whole else self._bits[..., view]
            self._view, self._moments = view, signs.pair_moments(bits, self._weights)
        return self._moments

    def parities(self, points: np.ndarray, members: np.ndarray, view: np.ndarray) -> np.ndarray:
        """Those of sets (set, member) of two or more bits, padded with -1."""
        means, is_pair = np.empty(len(points)), (members[:, 2:] < 0).all(axis=1)
        if is_pair.any():
            first, second = 1 + view.searchsorted(members[is_pair, :2].T)
            means[is_pair] = self.moments(view)[points[is_pair], first, second]
        if not is_pair.all():
            means[~is_pair] = self._means(points[~is_pair], members[~is_pair])
        return means


class Misreadings:
    """Undoes the misreadings of one round of bits after another.

    With t a shot's unbiased value of a bit, and F features of the other bits as they now stand,
    the new signs x are the nearest to the reading that have Fᵀx = Fᵀt.
    """

    def __init__(self, unbiased: UnbiasedMoments, shots: RepairState, noisy: np.ndarray) -> None:
        self._target, self._shots = unbiased, shots
        self._pending = np.tile(np.append(noisy, False), (len(shots.keys), 1))
        bits = shots.columns.reshape(len(shots.columns), -1).T
        self._joint_states = {
            cluster: state_index(bits, cluster).astype(np.uint16).reshape(shots.keys.shape)
            for cluster in unbiased.readings.inverse.clusters
            if len(cluster) > 1
        }
        # Exceptions that earlier rounds kept beyond their unbiased number, (point, kind of vote).
        self._surplus = np.zeros((len(shots.keys), 4))

    def means(self, turn: Round, cells: Cells) -> np.ndarray:
        """The new mean sign of each cell."""
        shots, signs = cells.shots, cells.signs
        unbiased = self._unbiased(turn, cells)
        votes = np.where(cells.features[:, 1] < 0, -1.0, 1.0)
        sure = np.abs(cells.features[:, 1]) > _SURE
        kinds = 4 * np.arange(len(shots))[:, None] + np.where(votes > 0, 2 + sure, 1 - sure)

        def by_kind(values: np.ndarray) -> np.ndarray:
            return np.bincount(kinds.ravel(), values.ravel(), 4 * len(shots)).reshape(-1, 4)

        def exceptions(sums: np.ndarray) -> np.ndarray:
            """The shots that defy each kind of vote, (row, kind)."""
            return by_kind(shots - votes * sums) / 2

        found = exceptions(unbiased)
        certain, found, kept = self._pool_exceptions(
            turn, found, np.abs(exceptions(shots * signs) - found)
        )
        kept = kept.take(kinds)
        aimed = shots * votes + kept * (unbiased - shots * votes)
        self._pending[turn.points, turn.bits] = False
        if turn.parities.size:
            aimed += self._feedback(turn, cells, aimed)

        features = np.concatenate([cells.features, votes[:, None], (votes * sure)[:, None]], axis=1)
        change = (features @ (aimed - shots * signs)[..., None])[..., 0]
        # A bit that keeps no exceptions just follows its votes, which Newton's method finds slowly.
        change *= (kept > 0).any(axis=1, keepdims=True)
        means = np.where(kept > 0, least_change(features, shots, signs, change), votes)
        surplus = certain * (exceptions(shots * means) - found)
        self._surplus[turn.active] += turn.rows.pad(surplus).sum(axis=1)
        return means

    def _pool_exceptions(
        self, turn: Round, found: np.ndarray, misread: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Decide how many of the shots that go against a vote are real.

        Where a bit always follows its vote, noise puts the unbiased number of exceptions below 0
        half the time. To stop at 0 and keep the other half would leave a bias that grows with the
        width, so other such bits make up for it, now or in later rounds.

        Args:
            turn: The round.
            found: The unbiased number of exceptions, (row, kind).
            misread: How many more there are as read.

        Returns:
            How nearly certain each vote is, its exceptions, and the share of those to keep.
        """
        # The half makes up for the long tail of a Poisson count whose mean is small.
        errors = np.sqrt(0.5 + misread)
        found = np.maximum(found, -_NEAR_CERTAIN * errors)
        certain = np.clip(_NEAR_CERTAIN + 1 - found / errors, 0, 1)
        owed = -np.maximum(self._surplus[turn.active, :, None], 0)
        values = np.dstack([turn.rows.pad(certain * found).mT, owed])
        scales = np.dstack([turn.rows.pad(errors, 1e-30).mT, np.ones(owed.shape)])
        kept = turn.rows.unpad(project(values, scales)[..., :-1].mT) + (1 - certain) * found
        return certain, found, kept / np.maximum(found, 1e-9)

    def _unbiased(self, turn: Round, cells: Cells) -> np.ndarray:
        """The sum of t in each cell."""
        readings = self._target.readings
        offsets, slopes = readings.lines[:2, turn.bits, None]
        sums = cells.shots * (offsets + slopes * cells.signs)
        for bit in {bit for bits in self._joint_states for bit in bits if bit in turn.bits}:
            rows, states = turn.bits == bit, self._joint_states[readings.cluster(bit)]
            values = readings.table([bit]).take(states[turn.points[rows]])
            values *= self._shots.weights[turn.points[rows]]
            totals = np.bincount(cells.index[rows].ravel(), values.ravel(), cells.size)
            sums[rows] = totals[cells.used[rows]]
        return sums

    def _feedback(self, turn: Round, cells: Cells, aimed: np.ndarray) -> np.ndarray:
        """What to add to the cells' aims, so that a parity's last bit gives it its unbiased mean.

        That takes back the errors of earlier steps, and no t is right within a cluster.
        The gaps are regressed onto the cells: aims for one feature alone would contradict those
        for any that resembles it.
        """
        totals = cells.shots.sum(axis=1, keepdims=True)
        pending = self._pending[turn.points[:, None, None], turn.parities].any(axis=2)
        row, place = np.nonzero(~pending & (turn.parities[..., 0] >= 0))
        if not len(row):
            return np.zeros(aimed.shape)
        members = np.column_stack([turn.bits[row], turn.parities[row, place]])
        parities = cells.features[:, 2 : 2 + turn.parities.shape[1]]
        wanted = parities @ (aimed / totals)[..., None]
        current = wanted.copy()
        wanted[row, place, 0] = self._target.parities(turn.points[row], members, turn.view)

        shares = (cells.shots / totals)[:, None]
        centred = parities - parities @ shares.mT
        covariance = (centred * shares) @ centred.mT + _RIDGE * np.eye(wanted.shape[1])
        slopes = np.linalg.solve(covariance, wanted.clip(-1, 1) - current)
        return cells.shots * (slopes.mT @ centred)[:, 0]


class Moments:
    """Gives one round of bits after another the unbiased mean of their products with each feature.

    A step aims at the unbiased moments with gate noise still on the bits that are pending. That is
    a distribution too, and the one before it differs from it in the current bits alone.
    """

    def __init__(
        self,
        unbiased: UnbiasedMoments,
        gates: GateNoise,
        shots: RepairState,
        pending: np.ndarray,
        joined: Extrapolation | None,
    ) -> None:
        self._target, self._shots, self._gates, self._joined = unbiased, shots, gates, joined
        self._pending, self._view = np.tile(pending, (len(shots.keys), 1)), np.zeros(0)

    def means(self, turn: Round, cells: Cells) -> np.ndarray:
        """The new mean sign of each cell."""
        if turn.view is not self._view:
            self._look_at(turn.view)
        pairs = self._moments[turn.points, 1 + turn.view.searchsorted(turn.bits)]
        pairs[:, 1:] /= np.where(self._pending[turn.points[:, None], turn.view], self._z_gains, 1)
        self._pending[turn.points, turn.bits] = False
        wanted = np.zeros((len(pairs), cells.features.shape[1]))
        wanted[:, 0], wanted[:, 1] = pairs[:, 0], (turn.weights[0] * pairs).sum(axis=1)
        row, place = np.nonzero(turn.parities[..., 0] >= 0)
        members = np.column_stack([turn.bits[row], turn.parities[row, place]])
        wanted[row, 2 + place] = pairs[row, 1 + turn.view.searchsorted(members[:, 1])]
        if (longer := (members[:, 2:] >= 0).any(axis=1)).any():
            row, place = row[longer], place[longer]
            wanted[row, 2 + place] = self._checks(turn.points[row], members[longer])

        current = (cells.features @ (cells.shots * cells.signs)[..., None])[..., 0]
        signs = 1.0 - 2 * self._shots.columns[turn.bits, turn.points]
        weights = turn.spread(self._shots.weights[turn.active])
        current[:, 1] = np.vecdot(signs * cells.predictions, weights)
        change = cells.shots.sum(axis=1, keepdims=True) * wanted - current
        return least_change(cells.features, cells.shots, cells.signs, change)

    def _look_at(self, view: np.ndarray) -> None:
        self._view, self._moments = view, self._target.moments(view).copy()
        self._z_gains, zz_gains = self._gates.on(view.tolist()).pair_gains()
        self._moments[:, 1:] *= np.column_stack([self._z_gains, zz_gains])
        if self._joined is not None:
            self._moments = self._joined.pair_moments(view)[:1]

    def _checks(self, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        masks = as_masks(members, self._pending.shape[1])
        if self._joined is None:
            restored = self._target.parities(points, members, self._view) * self._gates.gains(masks)
        else:
            restored = np.array([self._joined.parity(mask) for mask in masks.astype(np.uint8)])
        damping = self._gates.gains(masks & self._pending[points])
        return np.clip(restored, -1, 1) / damping
