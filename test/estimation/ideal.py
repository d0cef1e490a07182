"""The estimators' rules on an ideal device, by formula. That is fast enough for statistics."""

import math

import numpy as np

from qiskit_de_mitigation.estimation._bayesian import infer
from qiskit_de_mitigation.estimation._iterative import read_digits
from qiskit_de_mitigation.estimation._random_walk import walk
from qiskit_de_mitigation.estimation._robust import refine, schedule


class IdealDevice:
    def __init__(self, phase, rng):
        self.phase, self.rng, self.queries = phase, rng, 0

    def __call__(self, settings):
        self.queries += sum(power * shots for power, _, shots in settings)
        return [
            self.rng.binomial(shots, math.sin(math.pi * (power * self.phase - shift)) ** 2)
            for power, shift, shots in settings
        ]


def iterative(device, num_bits):
    return read_digits(device, num_bits, 31)


def robust(device, num_bits):
    settings = schedule(num_bits)
    return refine(settings, device(settings))


def bayesian(device, num_bits):
    settings = schedule(num_bits)
    return infer(settings, device(settings)).phase


def random_walk(device, depth, unwinding=2, prior_width=0.25):
    return walk(device, 0, prior_width, depth, unwinding)


def trials(rule, size, phases, rng, **options):
    """Each trial's absolute error in radians, and its queries."""
    devices = [IdealDevice(phase, rng) for phase in phases]
    found = np.array([rule(device, size, **options) for device in devices])
    errors = 2 * np.pi * np.abs((found - phases + 0.5) % 1 - 0.5)
    return errors, np.array([device.queries for device in devices])


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def slope(queries, errors):
    return float(np.polyfit(np.log(queries), np.log(errors), 1)[0])
