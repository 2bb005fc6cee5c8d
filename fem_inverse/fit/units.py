"""The units of the unknowns. They scale the moves and the differences, so a first guess must not set them."""

import numpy as np

from ..errors import ConvergenceError, InputError
from .point import Point

UNIT_SLACK = 10.0  # the factor by which an unknown's unit may miss its effect
UNIT_LEAP = 1e4  # the most by which a unit changes at once, since an effect near rounding tells no more
UNIT_ROUNDS = 4


def in_natural_units(point: Point) -> Point:
    """With each unknown counted in the change that moves u by its range, or a by a factor of e."""
    if not point.layout.scalars:
        return point
    span = max(fidelity.experiment.span for fidelity in point.fidelities)
    for _ in range(UNIT_ROUNDS):
        effect = np.maximum(np.abs(point.jacobian).max(axis=0) / span, np.abs(point.setting.slopes).max(axis=0))
        factors = {
            i: 1 / float(np.clip(effect[i], 1 / UNIT_LEAP, UNIT_LEAP))
            for i in point.layout.scalars
            if not 1 / UNIT_SLACK < effect[i] < UNIT_SLACK
        }
        p = point.p / [factors.get(i, 1) for i in range(len(point.p))]
        try:
            rescaled = Point.at(point.layout.with_units(factors), point.fidelities, p) if factors else point
            if rescaled is point or not rescaled.jacobian[:, list(factors)].any():
                break
        except (ConvergenceError, InputError):  # the unknown has so little effect that even a shift is too much
            break
        point = rescaled
    return point
