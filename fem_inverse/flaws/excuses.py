"""Smooth residuals that are no evidence of a flaw, though the fit's own noise model would make them overwhelming.

A stated noise may be no scatter, but the uncertainty of smooth readings, such as the means of several runs. And data
that another program has computed have no noise at all, but show the error of its discretisation.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array, rms
from ..fit.noise import SetNoise, neighbour_correlation, rows_as_one
from ..fit.options import ACCURACY

COVERED = 0.9  # A misfit below this share of the stated noise is seldom that noise itself.


def is_covered(noise: SetNoise, residual: Array) -> bool:
    """Tell whether a data set's part of the residual is smooth, and smaller than its stated noise."""
    scaled = _scaled(noise, residual)
    return noise.data.stated is not None and rms(scaled) < COVERED and neighbour_correlation(scaled, noise)[1]


def is_trifle(noise: SetNoise, residual: Array) -> bool:
    """Tell whether it is smooth, and a trifle of the range."""
    is_small = rms(noise.kept * residual[noise.data.rows]) < ACCURACY.precision * noise.data.span
    return is_small and neighbour_correlation(_scaled(noise, residual), noise)[1]


def excused(noise: SetNoise, residual: Array) -> SetNoise:
    """Return the noise under which a data set shows flaws. It is the fit's own, unless its residual has an excuse.

    A set that is covered gets a white part as large as its stated noise. In one whose smooth residual is a trifle of
    the range, the rows that err alike count as one.
    """
    if is_covered(noise, residual) and noise.correlation is not None:
        correlated = noise.level**2 * noise.correlation.share
        correlation = noise.correlation._replace(share=correlated / (correlated + 1))
        return replace(noise, level=np.sqrt(correlated + 1), correlation=correlation)
    if is_trifle(noise, residual):
        shared, _ = neighbour_correlation(_scaled(noise, residual), noise)
        return replace(noise, level=noise.level * np.sqrt(rows_as_one(shared, noise)), correlation=None)
    return noise


def _scaled(noise: SetNoise, residual: Array) -> Array:
    return noise.kept * residual[noise.data.rows] / noise.relative
