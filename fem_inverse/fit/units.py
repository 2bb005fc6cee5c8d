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
    experiments, scalars = [fidelity.experiment for fidelity in point.fidelities], list(point.layout.scalars)
    spans = max(e.span for e in experiments) * np.concatenate([e.units for e in experiments])[:, None]
    for _ in range(UNIT_ROUNDS):
        effects = np.abs(np.vstack([point.jacobian[:, scalars] / spans, point.setting.slopes[:, scalars]])).max(axis=0)
        factors = {
            i: 1 / float(np.clip(effect, 1 / UNIT_LEAP, UNIT_LEAP))
            for i, effect in zip(scalars, effects, strict=True)
            if not 1 / UNIT_SLACK < effect < UNIT_SLACK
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
