"""Pairs of unknowns that the data cannot tell apart, from the correlation of their posterior."""

from itertools import combinations

import numpy as np

from ..arrays import TINY, Array, rms
from ..fit.blocks import Scalar
from ..fit.curves import UnknownCurve
from ..prepare.rounding import LEAST
from .band import Band
from .verdict import NOTICEABLE

LOOSE = 0.2  # An unknown with a greater relative standard error is hardly known: a factor of 1.5 at 95 %.
RELIEF = 4.0  # Each of a pair would be known better by this factor if the other were, which is a correlation of 0.97.


def confounded_pairs(band: Band) -> list[tuple[str, str]]:
    """Return the names of the pairs that are both loose, and of which each would be far better known with the other."""
    root = band.posterior.root
    layout = band.posterior.layout
    evaluation = band.posterior.model.evaluation
    relative = {layout.coefficient.name: evaluation.physical.slopes[band.identifiable] @ root}
    for block, entries in layout.others.items():
        if isinstance(block, UnknownCurve) and block.is_logarithm:
            relative[block.name] = root[entries]
        elif isinstance(block, Scalar | UnknownCurve):
            relative[block.name] = root[entries] / (rms(evaluation.p[entries]) + LEAST**2)
    loose = {name: factor for name, factor in relative.items() if _typical(factor) > LOOSE}
    pairs = combinations(loose, 2)
    return [(a, b) for a, b in pairs if min(_relief(loose[a], loose[b]), _relief(loose[b], loose[a])) > RELIEF]


def _typical(factor: Array) -> float:
    """Return the median standard deviation, from a factor of a covariance."""
    return float(np.median(np.linalg.norm(factor, axis=1)))


def _relief(factor: Array, other: Array) -> float:
    """Return by what factor one quantity would be known better if the other had no noticeable error.

    Their factors share their columns.
    """
    _, sizes, directions = np.linalg.svd(other, full_matrices=False)
    fixed = directions[sizes > NOTICEABLE * np.sqrt(len(other))]
    return _typical(factor) / (_typical(factor - factor @ fixed.T @ fixed) + TINY)
