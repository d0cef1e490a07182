"""The axis of flips: the user's shots, and then shots with steering measurements flipped."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import pi

import numpy as np
from qiskit.circuit import Clbit, Parameter, QuantumCircuit
from qiskit.transpiler import Target

from ..calibration._arrange import Source
from ..noise._steering import worth_cancelling
from ._flip_circuit import Flip, flip_circuit, switch_for
from ._flip_patterns import FlipPatterns, Flips, SteeringMeasurement, draw_patterns
from ._template import Axis, Reduction, Template, row_count, unused_name
from ._wiring import AsRead, Reading, steering_readings

# Flips are drawn before the probes have run. A wrong guess of the error costs variance, never
# bias, and too few flips cost more than too many.
_GUESSED_ERROR = 0.03
_ODDS_PER_ERROR, _LEAST_ODDS = 1.5, 0.01
# Unflipped rows. Some samplers bind and compile each row, so a long sweep gets fewer.
_FEWEST_ROWS, _USUAL_ROWS, _MOST_ROWS, _ROWS_PER_PUB = 16, 64, 512, 2**14
# A seeded Aer repeats one row's random numbers in the next after about 2,000 shots.
_MOST_SHOTS_PER_ROW = 2000


def add_flips(
    template: Template,
    target: Target | None,
    errors: Mapping[Source, float],
    rng: np.random.Generator,
    most_rows: int | None = None,
) -> tuple[Template, list[SteeringMeasurement]]:
    """The template with flips, if any measurement gets them, and all the measurements that steer.

    Args:
        template: None of its shots is flipped.
        target: The device, if it is known.
        errors: The mean readout errors that a calibration gives.
        rng: Draws the patterns.
        most_rows: A bound on the unflipped rows, if the call's budget sets one.
    """
    pub, circuit, shots = template.pub, template.circuit, template.rows.shots_each
    readings = steering_readings(circuit)
    steers = [_describe(circuit, reading, target, errors) for reading in readings]
    affordable = int(np.clip(_ROWS_PER_PUB // max(pub.size, 1), _FEWEST_ROWS, _MOST_ROWS))
    most_rows = min(most_rows or affordable, affordable)
    expected = np.array([steer.error for steer in steers])
    chosen = worth_cancelling(
        np.column_stack([expected, expected]),
        [index for index, steer in enumerate(steers) if not steer.as_read],
        lambda indices: _odds(expected[indices]),
        shots,
        min(most_rows, shots),
    )
    for index, steer in enumerate(steers):
        if index not in chosen and not steer.as_read:
            steers[index] = replace(steer, as_read=AsRead.TOO_NOISY)
    if not chosen:
        return template, steers

    odds = _odds(expected[chosen])
    taken = {each.name for each in (*circuit.qregs, *circuit.cregs, *circuit.iter_vars())}
    register = unused_name("steering", taken)
    prefix = unused_name("flip", {parameter.name for parameter in circuit.parameters})
    flips: list[Flip] = []
    for index, own_odds in zip(chosen, odds.tolist(), strict=True):
        reading, steer = readings[index], steers[index]
        lost = reading.overwritten or steer.bit is None
        copy = (register, sum(flip.kept_in is not None for flip in flips)) if lost else None
        steers[index] = replace(steer, copied_to=copy, odds=own_odds)
        switch = switch_for(target, reading.source[0])
        assert switch is not None
        flips.append(
            Flip(reading, switch, Parameter(f"{prefix}{index}"), Clbit() if lost else None)
        )

    count = row_count(shots, _rows_wanted(odds, shots, most_rows))
    patterns = draw_patterns(odds, count, rng)
    flipped, size = flip_circuit(circuit, flips, register), len(patterns.flips)
    axis = Axis("flips", size, Reduction.WEIGHTED_SUM, size - count, Flips(tuple(steers), patterns))
    return template.with_axis(axis, flipped, _values(template, flipped, flips, patterns)), steers


def _describe(
    circuit: QuantumCircuit, reading: Reading, target: Target | None, errors: Mapping[Source, float]
) -> SteeringMeasurement:
    qubit, name = reading.source
    error = errors.get(reading.source)
    if error is None and target is not None and name in target:
        error = getattr(target[name].get((qubit,)), "error", None)
    homes = circuit.find_bit(reading.clbit).registers
    reason = None if switch_for(target, qubit) else AsRead.NO_GATES
    return SteeringMeasurement(
        reading.source,
        reading.position,
        (homes[0][0].name, homes[0][1]) if homes else None,
        _GUESSED_ERROR if error is None else float(error),
        AsRead.NESTED if reading.position is None else reason,
    )


def _odds(errors: np.ndarray) -> np.ndarray:
    """About the errors, but with at most as many flipped shots, Π(1 + odds) − 1, as others."""
    odds = np.maximum(_ODDS_PER_ERROR * errors, _LEAST_ODDS)
    return odds * min(1, np.log(2) / odds.sum())


def _rows_wanted(odds: np.ndarray, shots: int, most: int) -> int:
    """Enough that the luck of the drawn patterns, those of several flips, is below shot noise."""
    several = np.prod(1 + odds) - 1 - odds.sum()
    wanted = max(_USUAL_ROWS, shots * several / 4, 2 * shots / _MOST_SHOTS_PER_ROW)
    return int(min(wanted, most))


def _values(
    template: Template, flipped: QuantumCircuit, flips: Sequence[Flip], patterns: FlipPatterns
) -> np.ndarray:
    """(*shape, pattern, row so far, parameter). Every point of a sweep has the same flips."""
    column = {parameter: index for index, parameter in enumerate(flipped.parameters)}
    values = np.empty((*template.rows.shape, len(patterns.flips), template.rows.size, len(column)))
    own = [column[each] for each in template.circuit.parameters]
    values[..., own] = template.values[..., None, :, :]
    on = np.array([flip.switch.on for flip in flips])
    angles = np.where(patterns.flips, on, pi - on)[:, None]
    values[..., [column[flip.angle] for flip in flips]] = angles
    return values
