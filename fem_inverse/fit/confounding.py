"""Pairs of unknowns that the data cannot tell apart."""

from itertools import combinations

import numpy as np

from ..arrays import TINY, Array, rms
from .band import Band
from .point import Point

LOOSE = 0.2  # a relative standard error, beyond which an unknown is hardly known: a factor of 1.5 at 95 %
RELIEF = 4.0  # the factor by which each of a pair would be known better, if the other were: a correlation of 0.97
NIL = 1e-9  # of its unit: the size of an unknown that is zero
RANK = 1e-3  # of the largest singular value: a curve that is known is known to this share of its doubt


def confounded(point: Point, band: Band) -> list[tuple[str, str]]:
    root, layout, setting = band.linear.posterior.root, point.layout, point.setting
    known = band.known
    spreads = {"a(u)": setting.slopes[known] @ root}
    for i, scalar in layout.scalars.items():
        spreads[scalar.name] = root[[i]] / (abs(point.p[i]) + NIL)
    for curve, own in layout.curves.items():
        spreads[curve.name] = root[own] / (1.0 if curve.is_logarithm else rms(point.p[own]) + NIL)
    loose = {name: spread for name, spread in spreads.items() if _typical(spread) > LOOSE}
    pairs = combinations(loose, 2)
    return [(a, b) for a, b in pairs if min(_relief(loose[a], loose[b]), _relief(loose[b], loose[a])) > RELIEF]


def _typical(spread: Array) -> float:
    return float(np.median(np.linalg.norm(spread, axis=1)))


def _relief(spread: Array, other: Array) -> float:
    """Each is a factor of a covariance, with the same columns."""
    _, sizes, directions = np.linalg.svd(other, full_matrices=False)
    fixed = directions[sizes > RANK * sizes[0]]
    return _typical(spread) / (_typical(spread - spread @ fixed.T @ fixed) + TINY)
