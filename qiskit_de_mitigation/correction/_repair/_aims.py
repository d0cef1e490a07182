"""What each step of the repair aims at: the new mean of a bit in each of its cells."""

import numpy as np

from ...counts._outcomes import state_index
from ...noise._extrapolation import Extrapolation
from ...noise._gates import GateNoise
from ...noise._unbiased import UnbiasedParities
from .._moment_matching import least_change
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
    """Means of parities over the raw shots, with readout undone."""

    def __init__(self, readings: UnbiasedParities, bits: np.ndarray, weights: np.ndarray) -> None:
        self.readings, self._bits, self._weights = readings, bits, weights
        self._view, self._moments = np.zeros(0), np.zeros(0)

    def moments(self, view: np.ndarray) -> np.ndarray:
        """Those of 1 and the signs in view, in pairs."""
        if view is not self._view:
            whole = len(view) == self._bits.shape[1]
            bits, weights = self._bits if whole else self._bits[:, view], self._weights[None]
            signs = (
                self.readings
                if whole
                else UnbiasedParities(self.readings.inverse.on(view.tolist()))
            )
            self._view = view
            self._moments = signs.pair_moments(bits, weights)[0]
        return self._moments

    def parity(self, members: list[int], view: np.ndarray) -> float:
        if len(members) == 2:
            return self.moments(view)[tuple(1 + view.searchsorted(members))]
        mask = np.bincount(members, minlength=self._bits.shape[1])
        return float(self.readings.values(self._bits, mask[None])[0] @ self._weights)


class Misreadings:
    """Undoes the misreadings of one round of bits after another.

    With t a shot's unbiased value of a bit, and F features of the other bits as they now stand,
    the new signs x are the nearest to the reading that have Fᵀx = Fᵀt.
    """

    def __init__(self, unbiased: UnbiasedMoments, shots: RepairState, noisy: np.ndarray) -> None:
        self._target, self._shots, self._pending = unbiased, shots, np.append(noisy, False)
        self._joint_states = {
            cluster: state_index(shots.columns.T, cluster).astype(np.uint16)
            for cluster in unbiased.readings.inverse.clusters
            if len(cluster) > 1
        }
        # Exceptions that earlier rounds kept beyond their unbiased number, by kind of vote.
        self._surplus = np.zeros((4, 1))

    def means(self, turn: Round, cells: Cells) -> np.ndarray:
        """The new mean sign of each cell."""
        shots, signs = cells.shots, cells.signs
        unbiased = self._unbiased(turn.bits, cells)
        votes = np.where(cells.features[..., 1] < 0, -1.0, 1.0)
        sure = np.abs(cells.features[..., 1]) > _SURE
        sides = (votes + 2 * votes * sure) == np.array([-3, -1, 1, 3])[:, None, None]

        def exceptions(sums: np.ndarray) -> np.ndarray:
            """The shots that defy each kind of vote, (kind, bit)."""
            return (sides * (shots - votes * sums)).sum(axis=2) / 2

        found = exceptions(unbiased)
        certain, found, kept = self._pool_exceptions(
            found, np.abs(exceptions(shots * signs) - found)
        )
        kept = (sides * kept[..., None]).sum(axis=0)
        aimed = shots * votes + kept * (unbiased - shots * votes)
        self._pending[turn.bits] = False
        if turn.parities.size:
            settled = (certain * (sides * shots).sum(axis=2)).sum(axis=0) / shots[0].sum()
            aimed += self._feedback(turn, cells, aimed, settled)

        features = np.dstack([cells.features, votes, votes * sure])
        change = ((aimed - shots * signs)[:, None] @ features)[:, 0]
        means = np.where(kept > 0, least_change(features, shots, signs, change), votes)
        self._surplus += (certain * (exceptions(shots * means) - found)).sum(axis=1, keepdims=True)
        return means

    def _pool_exceptions(self, found: np.ndarray, misread: np.ndarray) -> tuple[np.ndarray, ...]:
        """Decide how many of the shots that go against a vote are real.

        Where a bit always follows its vote, noise puts the unbiased number of exceptions below 0
        half the time. To stop at 0 and keep the other half would leave a bias that grows with the
        width, so other such bits make up for it, now or in later rounds.

        Args:
            found: The unbiased number of exceptions, (kind, bit).
            misread: How many more there are as read.

        Returns:
            How nearly certain each vote is, its exceptions, and the share of those to keep.
        """
        # The half makes up for the long tail of a Poisson count whose mean is small.
        errors = np.sqrt(0.5 + misread)
        found = np.maximum(found, -_NEAR_CERTAIN * errors)
        certain = np.clip(_NEAR_CERTAIN + 1 - found / errors, 0, 1)
        values = np.hstack([certain * found, -np.maximum(self._surplus, 0)])
        kept = project(values, np.hstack([errors, np.ones((4, 1))]))[:, :-1] + (1 - certain) * found
        return certain, found, kept / np.maximum(found, 1e-9)

    def _unbiased(self, bits: np.ndarray, cells: Cells) -> np.ndarray:
        """The sum of t in each cell."""
        readings = self._target.readings
        offsets, slopes = readings.lines[:2, bits, None]
        sums = cells.shots * (offsets + slopes * cells.signs)
        for row, bit in enumerate(bits.tolist()):
            if (states := self._joint_states.get(readings.cluster(bit))) is not None:
                values = readings.table([bit]).take(states) * self._shots.weights
                sums[row] = np.bincount(cells.index[row], values, cells.size)[cells.used[row]]
        return sums

    def _feedback(
        self, turn: Round, cells: Cells, aimed: np.ndarray, settled: np.ndarray
    ) -> np.ndarray:
        """What to add to the cells' aims, so that a parity's last bit gives it its unbiased mean.

        That takes back the errors of earlier steps, and no t is right within a cluster. For plain
        pairs it would also take back the pooling, so it fades as the bit's shots are ``settled``.
        The gaps are regressed onto the cells: aims for one feature alone would contradict those
        for any that resembles it.
        """
        shares, readings = cells.shots / cells.shots[0].sum(), self._target.readings
        parities = cells.features[..., 2 : 2 + turn.parities.shape[1]]
        current = (aimed[:, None] @ parities)[:, 0] / cells.shots[0].sum()
        wanted = current.copy()
        complete = ~self._pending[turn.parities].any(axis=2) & (turn.parities[..., 0] >= 0)
        for row, place in np.argwhere(complete).tolist():
            members = [bit for bit in (turn.bits[row], *turn.parities[row, place]) if bit >= 0]
            plain = sum(len(readings.cluster(bit)) for bit in members) == 2
            gap = self._target.parity(members, turn.view) - current[row, place]
            wanted[row, place] += gap * (1 - plain * settled[row]) ** 2
        centred = parities - shares[:, None] @ parities
        covariance = (centred.mT * shares[:, None]) @ centred + _RIDGE * np.eye(wanted.shape[1])
        slopes = np.linalg.solve(covariance, (wanted.clip(-1, 1) - current)[..., None])
        return cells.shots * (centred @ slopes)[..., 0]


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
        self._target, self._shots, self._pending = unbiased, shots, pending.copy()
        self._gates, self._joined = gates, joined
        self._view = np.zeros(0)

    def means(self, turn: Round, cells: Cells) -> np.ndarray:
        """The new mean sign of each cell."""
        if turn.view is not self._view:
            self._look_at(turn.view)
        damping = np.where(self._pending[turn.view], self._z_gains, 1)
        pairs = self._moments[1 + np.searchsorted(turn.view, turn.bits)] / np.append(1, damping)
        self._pending[turn.bits] = False
        wanted = np.tile(pairs[:, :1], cells.features.shape[2])
        wanted[:, 1] = (turn.weights[0] * pairs).sum(axis=1)
        for row, place in np.argwhere(turn.parities[..., 0] >= 0).tolist():
            others = [other for other in turn.parities[row, place].tolist() if other >= 0]
            if len(others) == 1:
                value = pairs[row, 1 + np.searchsorted(turn.view, others[0])]
            else:
                value = self._check([turn.bits[row], *others])
            wanted[row, 2 + place] = value

        current = ((cells.shots * cells.signs)[:, None] @ cells.features)[:, 0]
        signs = 1.0 - 2 * self._shots.columns[turn.bits]
        current[:, 1] = (signs * cells.predictions) @ self._shots.weights
        change = cells.shots[0].sum() * wanted - current
        return least_change(cells.features, cells.shots, cells.signs, change)

    def _look_at(self, view: np.ndarray) -> None:
        self._view, self._moments = view, self._target.moments(view).copy()
        self._z_gains, zz_gains = self._gates.on(view.tolist()).pair_gains()
        self._moments[1:] *= np.column_stack([self._z_gains, zz_gains])
        if self._joined is not None:
            self._moments = self._joined.pair_moments(view)

    def _check(self, members: list[int]) -> float:
        mask = np.isin(np.arange(len(self._pending)), members)
        restored, damping = self._gates.gains(np.array([mask, mask & self._pending]))
        if self._joined is None:
            value = self._target.parity(members, self._view) * restored
        else:
            value = self._joined.parity(mask.astype(np.uint8))
        return np.clip(value, -1, 1) / damping
