"""The one comparison of hypotheses, by the evidence of the linearised model. It takes no forward solution.

A hypothesis adds  G beta  to the residual, with a Gaussian prior on beta. Once p is integrated out, minus twice the log
likelihood of beta is a quadratic,  misfit - 2 b . beta + beta . S beta.  For a standard normal beta, then,

    mean = (I + S)^-1 b,        log Bayes factor = (b . mean - log det (I + S)) / 2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import block_diag, lapack, solve_triangular

from ..arrays import Array
from ..recovery.evidence import Likelihood, regularised
from .posterior import LaplacePosterior


class Comparison(NamedTuple):
    """The posterior `mean` and `covariance` of beta, the `fall` of the objective, and the Occam factor's logarithm."""

    mean: Array
    covariance: Array
    fall: float
    log_occam: float

    @property
    def log_bayes_factor(self) -> float:
        """The logarithm of the evidence with the hypothesis, over that without."""
        return self.fall / 2 + self.log_occam


def compared(normal: Array, gradient: Array, bounds: Array | None = None) -> Comparison:
    """Compare by the S and b of a standard normal beta, which may have a row of lower `bounds` and one of upper ones.

    The posterior is cut off at the nearer bound of each entry in turn, and replaced by the Gaussian with the same
    moments, as in assumed density filtering.
    """
    if not len(gradient):
        return Comparison(gradient, normal, 0.0, 0.0)
    precision = normal + np.eye(len(gradient))
    triangle, failed = lapack.dpotrf(precision)
    if failed:  # Clean data can outweigh the prior by more than the rounding.
        sizes, axes = np.linalg.eigh(normal)
        triangle = regularised(np.sqrt(np.abs(sizes))[:, None] * axes.T, len(gradient))
    root = lapack.dtrtri(triangle)[0]
    covariance = root @ root.T
    mean = root @ (gradient @ root)
    fall = float(gradient @ mean)
    log_occam = -float(np.log(np.abs(triangle.diagonal())).sum())
    for i in () if bounds is None else np.flatnonzero(np.isfinite(bounds).any(axis=0)):
        assert bounds is not None
        lower, upper = bounds[:, i]
        deviation = np.sqrt(covariance[i, i])
        sign, room = (1, mean[i] - lower) if mean[i] - lower < upper - mean[i] else (-1, upper - mean[i])
        z = room / deviation
        log_inside = special.log_ndtr(z)
        hazard = np.exp(-(z**2) / 2 - log_inside) / np.sqrt(2 * np.pi)
        along = covariance[i] / deviation
        mean = mean + sign * hazard * along
        covariance = covariance - min(hazard * (hazard + z), 1 - np.finfo(float).eps ** 0.5) * np.outer(along, along)
        log_occam += log_inside - np.log(special.ndtr(upper) - special.ndtr(lower))
    return Comparison(mean, covariance, fall, float(log_occam))


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """The likelihood of the last entries of a vector, beta, when the others are  factor @ z  and z is integrated out.

    Given beta, z has the posterior mean  z - response @ beta,  and a covariance with the factor `spread`. At beta = 0,
    minus twice the log evidence is the `misfit` plus the `volume`.
    """

    normal: Array
    gradient: Array
    misfit: float
    volume: float
    least_misfit: float
    _triangle: Array

    @classmethod
    def of(cls, likelihood: Likelihood, factor: Array, columns: Array) -> "MarginalLikelihood":
        """Integrate z out of a vector that is  factor @ z + columns @ beta."""
        n = factor.shape[1]
        reduced = likelihood.root @ np.hstack([factor, columns])
        triangle = regularised(np.column_stack([reduced, likelihood.target]), n)
        root = triangle[n:, n:-1]
        target = triangle[n:, -1]
        volume = 2 * float(np.log(np.abs(triangle.diagonal()[:n])).sum())
        misfit = likelihood.rest + float(target @ target)
        return cls(root.T @ root, root.T @ target, misfit, volume, likelihood.rest + target[-1] ** 2, triangle[:n])

    def posterior_of_z(self, functionals: Array) -> tuple[Array, Array, Array]:
        """Return for some rows of functionals of z: their mean at beta = 0, its slopes by beta, and their variance."""
        n = len(self._triangle)
        root = solve_triangular(self._triangle[:, :n], functionals.T, trans="T", check_finite=False).T
        return root @ self._triangle[:, -1], -root @ self._triangle[:, n:-1], np.sum(root**2, axis=1)


def compare(posterior: LaplacePosterior, columns: Array, of_log_a: Array | None = None) -> Comparison:
    """Compare a model with its extension by some `columns`, each of which is what one deviation adds to the residual.

    `of_log_a` is what each adds to log a, or to the values that the user gave for it, at each row of its table.
    """
    marginal = marginal_of(posterior, columns, of_log_a)
    return compared(marginal.normal, marginal.gradient)


def marginal_of(posterior: LaplacePosterior, columns: Array, of_log_a: Array | None = None) -> MarginalLikelihood:
    """Return the likelihood of the weights of such columns, with p integrated out under the posterior's own prior."""
    count = columns.shape[1]
    both = block_diag(posterior.factor, np.eye(count))
    return MarginalLikelihood.of(posterior.model.extended(columns, of_log_a), both[:, :-count], both[:, -count:])
