"""Noise that grows with the reading u: the variance  c0 + c1 |u| + c2 u^2  covers sensors, counts and decades."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..arrays import Array, spread_out

MOST_PAIRS = 20_000  # more tell three numbers no better
ROUNDS = 25  # of reweighting; each can lower the variance at the smallest readings severalfold
COUNTED = 0.5  # of a pair: each row stands in about two


class Growth(NamedTuple):
    """The standard deviation `floor` at u = 0, the variance `per_unit` of u, and the `relative` deviation."""

    floor: float
    per_unit: float
    relative: float

    def __call__(self, u: Array) -> Array:
        return np.sqrt(self.floor**2 + self.per_unit * np.abs(u) + (self.relative * u) ** 2)

    def times(self, factor: float) -> "Growth":
        return Growth(float(factor * self.floor), float(factor**2 * self.per_unit), float(factor * self.relative))


def likeliest_growth(
    u: Array, residual: Array, pairs: Array, least: float, counts: Array | None = None
) -> tuple[Growth, float]:
    """With what it gains over an even noise, in twice the log likelihood. The floor is at `least` so much.

    It goes by the differences within `pairs` of neighbouring rows, which an error of the model hardly touches. A row
    may be the mean of some `counts`, and the growth is then that of the single ones.
    """
    pairs, size = pairs[spread_out(len(pairs), MOST_PAIRS)], np.abs(u).max() or 1.0
    squares = np.diff(residual[pairs], axis=1)[:, 0] ** 2 / (2 if counts is None else np.sum(1 / counts[pairs], axis=1))
    powers = np.column_stack([np.mean(np.abs(u[pairs] / size) ** k, axis=1) for k in range(3)])

    def loss(variance: Array) -> float:
        return float(np.sum(squares / variance + np.log(variance)))

    even = variance = np.full(len(pairs), max(squares.mean(), least**2))
    for _ in range(ROUNDS):
        weighted = powers / variance[:, None]
        norms = np.linalg.norm(weighted, axis=0) + (not powers[:, 1].any())
        c = nnls(weighted / norms, (squares - least**2) / variance)[0] / norms
        variance = np.sqrt(variance * (least**2 + powers @ c))  # half a step, since whole ones may alternate
    growth = Growth(float(np.sqrt(least**2 + c[0])), float(c[1] / size), float(np.sqrt(c[2]) / size))
    return growth, COUNTED * (loss(even) - loss(variance))
