"""The weights of BDF2 with variable steps: of second order and L-stable, so step data do not ring."""

import math
from collections.abc import Sequence

from ..arrays import Array


def lagrange(nodes: Sequence[float], t: Array | float) -> list:
    """The weights of polynomial interpolation between distinct nodes."""
    return [
        math.prod([(t - other) / (node - other) for other in nodes if other != node], start=1 + 0 * t) for node in nodes
    ]


def derivative_weights(times: Sequence[float]) -> tuple[float, ...]:
    """For the derivative at the first of these falling times. With only two, this is backward Euler."""
    if len(times) == 1:
        return (0.0,)
    h = times[0] - times[1]
    if len(times) == 2:
        return 1 / h, -1 / h
    ratio = h / (times[1] - times[2])
    return (1 + 2 * ratio) / (1 + ratio) / h, -(1 + ratio) / h, ratio**2 / (1 + ratio) / h
