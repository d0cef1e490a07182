"""From a merged result to the shots to estimate from, with their rows and weights."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

from ...calibration._arrange import arrange, sources_of
from ...calibration._calibration import Calibration
from ...counts._outcomes import unpack
from ...noise._gates import START_GROUPS
from ...noise._shots import Amplified, Shots
from ...noise._steering import FlipWeights, worth_cancelling
from ...rewriting._bounded import ONE_WAY_TWIRLS
from ...rewriting._flip_patterns import Flips, SteeringMeasurement
from ...rewriting._rows import layout_of
from ...rewriting._template import Rows
from ...rewriting._wiring import AsRead, Wiring


@dataclass(frozen=True, eq=False)
class PubShots:
    """One pub's uncorrected shots.

    Attributes:
        result: As the user would have got them.
        wiring: Which measurement wrote each bit.
        calibration: It covers those measurements, and any behind the weights.
        plain: The user's own shots, with their rows.
        weighted: The same with the flipped shots and the weights, where feed-forward is cancelled.
        steering: The measurements that steer, if feed-forward was asked for.
        flipped_shots: The shots with flips at each point.
    """

    result: SamplerPubResult
    wiring: Wiring
    calibration: Calibration | None
    plain: Shots
    weighted: Shots | None = None
    steering: Sequence[SteeringMeasurement] | None = None
    flipped_shots: int = 0

    @property
    def shots(self) -> Shots:
        """Those to estimate from."""
        return self.plain if self.weighted is None else self.weighted

    def with_shots(self, shots: Shots) -> "PubShots":
        """With others in place of :attr:`shots`."""
        return (
            replace(self, plain=shots) if self.weighted is None else replace(self, weighted=shots)
        )

    @property
    def num_shots(self) -> int:
        """The user's, at each point."""
        return next((self.result.data[name].num_shots for name in self.wiring.registers), 0)


def read_shots(
    merged: SamplerPubResult, wiring: Wiring, calibration: Calibration | None = None
) -> PubShots:
    """Read a result that has the user's shape. Flips are cancelled if the calibration allows.

    Raises:
        ValueError: If it does not hold the circuit's registers.
    """
    _check_registers(merged, wiring)
    layout, by_part = layout_of(merged) or (None, ())
    plain = Shots.from_registers(merged.data, wiring.registers, merged.data.size)
    labels = runtime_rows(merged, plain.num_entries)
    if layout and layout.own.count > 1:
        labels = np.arange(plain.num_entries) % layout.own.count
    if labels is not None:
        plain = replace(plain, rows=np.broadcast_to(labels, plain.packed.shape[:2]))
    found = PubShots(merged, wiring, calibration, plain)
    if layout is None:
        return found
    by_row = by_part[layout.parts.index(layout.own)]
    flips = next((axis.flips for axis in layout.own.axes if axis.flips), None)
    if flips and by_row is not None:
        found = _cancel_flips(found, flips, layout.own, by_row)
    folds: dict[float, list[Shots]] = defaultdict(list)
    for rows, data in zip(layout.parts, by_part, strict=True):
        if not rows.is_own and data is not None:
            folds[rows.noise_factor].append(_fold_shots(found, rows, data))
    flipped, factors = folds.pop(1, [None])[0], tuple(sorted(folds))
    shots = tuple(Shots.concatenate(folds[factor]) for factor in factors)
    is_coherent = any(axis.name == ONE_WAY_TWIRLS for axis in layout.own.axes)
    amplified = Amplified(factors, shots, flipped, is_coherent=is_coherent)
    return found.with_shots(replace(found.shots, amplified=amplified)) if factors else found


def _fold_shots(pub: PubShots, rows: Rows, by_row: DataBin) -> Shots:
    """The shots of one fold, with the same measurements cancelled as in the user's own."""
    if pub.weighted is not None and pub.calibration is not None:
        chosen = [index for index, each in enumerate(pub.steering or ()) if not each.as_read]
        return _weigh(pub.wiring, pub.calibration, chosen, rows, by_row)
    own = {
        name: BitArray(by_row[name].array[..., rows.own(), :, :], by_row[name].num_bits)
        for name in pub.wiring.registers
    }
    shots = Shots.from_registers(DataBin(**own), pub.wiring.registers, int(np.prod(rows.shape)))
    labels = np.arange(shots.num_entries) // max(shots.num_entries // rows.count, 1)
    shots = replace(shots, rows=np.broadcast_to(labels, shots.packed.shape[:2]))
    if not rows.flips_starts:
        return shots
    groups = labels * rows.axes[-1].size // rows.count % START_GROUPS
    return replace(shots, strata=np.broadcast_to(groups, shots.packed.shape[:2]))


def runtime_rows(result: SamplerPubResult, shots: int) -> np.ndarray | None:
    """Each shot's twirl (shot,), if Runtime twirled them."""
    randomizations = result.metadata.get("num_randomizations")
    return np.arange(shots) // -(-shots // randomizations) if randomizations and shots else None


def _check_registers(pub: SamplerPubResult, wiring: Wiring) -> None:
    arrays = dict(pub.data.items())
    for name, places in wiring.registers.items():
        found = arrays.get(name)
        if not isinstance(found, BitArray) or found.num_bits != len(places):
            held = "no such field" if found is None else f"a {type(found).__name__}"
            held = f"{found.num_bits} bits" if isinstance(found, BitArray) else held
            raise ValueError(
                f"The circuit's register {name!r} has {len(places)} bits, but the result has "
                f"{held}. Pass the pubs that were run, in order, with classified data."
            )
    for name, value in arrays.items():
        if isinstance(value, BitArray) and name not in wiring.registers:
            raise ValueError(
                f"The result has a register {name!r} that the circuit lacks. "
                "Pass the pubs that were run, in order."
            )


def _cancel_flips(pub: PubShots, flips: Flips, rows: Rows, by_row: DataBin) -> PubShots:
    """Cancel the flipped measurements that the calibration shows to be worth it."""
    wiring, calibration, steering = pub.wiring, pub.calibration, flips.measurements
    flipped = [index for index, each in enumerate(steering) if not each.as_read]
    known = set(sources_of(calibration)) if calibration else set()
    calibrated = [index for index in flipped if steering[index].source in known]
    rates = np.array([[each.error] * 2 for each in steering])
    sources = tuple(steering[index].source for index in calibrated)
    if calibration and calibrated:
        rates[calibrated] = arrange(calibration, sources, alone=range(len(sources))).error_rates
    odds = np.array([each.odds for each in steering])
    chosen = worth_cancelling(rates, calibrated, odds.__getitem__, rows.shots, rows.count)

    reasons = dict.fromkeys(flipped, AsRead.NOT_CALIBRATED)
    reasons |= dict.fromkeys(calibrated, AsRead.TOO_NOISY)
    weighted = _weigh(wiring, calibration, chosen, rows, by_row) if calibration and chosen else None
    if weighted and weighted.weights is not None and weighted.weights.sum(axis=1).min() <= 0:
        reasons, weighted, chosen = reasons | dict.fromkeys(chosen, AsRead.NO_ESTIMATE), None, []
    steering = tuple(
        replace(each, as_read=reasons[index]) if index in reasons and index not in chosen else each
        for index, each in enumerate(steering)
    )
    cancelled = weighted.flips.bits if weighted is not None and weighted.flips else ()
    bits = tuple(
        replace(bit, as_read=AsRead.CANCELLED) if place in cancelled else bit
        for place, bit in enumerate(wiring.bits)
    )
    return replace(
        pub,
        wiring=replace(wiring, bits=bits, steering=sources),
        weighted=weighted,
        steering=steering,
        flipped_shots=(rows.size - rows.count) * rows.shots_each,
    )


def _weigh(
    wiring: Wiring, calibration: Calibration, chosen: list[int], rows: Rows, by_row: DataBin
) -> Shots:
    """All the shots of a part, with the weights that cancel the ``chosen`` measurements."""
    place, flips = next((i, axis.flips) for i, axis in enumerate(rows.axes) if axis.flips)
    patterns, cancelled = flips.patterns, [flips.measurements[index] for index in chosen]
    shots = Shots.from_registers(by_row, wiring.registers, int(np.prod(rows.shape)))
    shape = shots.packed.shape[:2]
    row = np.arange(shape[1]) // (shape[1] // rows.size or 1)
    pattern = rows.entries()[place][row]

    places = [each.recorded_in for each in cancelled]
    bits = {name: unpack(by_row[name].array, by_row[name].num_bits) for name in dict(places)}
    recorded = np.stack([bits[name][..., index].reshape(shape) for name, index in places], axis=-1)
    # A measurement that stays as read has the factors 1 and 0, so the rows that flip it drop out.
    flipped = [index for index, each in enumerate(flips.measurements) if not each.as_read]
    is_chosen = np.isin(flipped, chosen)
    scales = patterns.scales * ~patterns.flips[:, ~is_chosen].any(axis=1) * len(patterns.flips)
    sources = list(dict.fromkeys(each.source for each in cancelled))
    own_bits = (each.bit for each in cancelled if each.bit and not each.copied_to)
    parts = FlipWeights(
        2 * patterns.flips[:, is_chosen][pattern] + recorded,
        scales[pattern],
        arrange(calibration, sources, alone=range(len(sources))),
        np.array([sources.index(each.source) for each in cancelled]),
        tuple(wiring.registers[name][index] for name, index in own_bits),
    )
    weights = parts.weights()
    growth = np.square(weights).mean() * rows.shots / shape[1] if weights.size else 1.0

    # The shots of a drawn pattern are one sample, and so are those of a twirl. Others are alone.
    alone = np.arange(weights.size).reshape(shape) if len(rows.axes) == 1 else row
    return replace(
        shots,
        rows=np.broadcast_to(np.where(patterns.drawn[pattern], ~pattern, alone), shape),
        strata=np.broadcast_to(patterns.strata[pattern], shape),
        weights=weights,
        flips=replace(parts, variance_growth=max(float(growth), 1.0)),
    )
