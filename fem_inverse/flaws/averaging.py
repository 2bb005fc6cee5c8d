"""Bayesian model averaging: the posterior over all the usual flaws, seen or not, as a mixture of Gaussians."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import TINY, Array
from .encompassing import Background
from .submodel import Submodel

HALVINGS = 14  # These find a quantile of the mixture to 1e-4 of the distance between those of its components.


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """For each component, a row of `means` and one of `variances` of some quantities. The `weights` sum to 1."""

    weights: Array
    means: Array
    variances: Array

    def quantile(self, z: float) -> Array:
        """Return for each quantity the quantile that a standard normal variable has at z, by bisection."""
        deviations = np.sqrt(self.variances) + TINY
        of_components = self.means + z * deviations
        low = of_components.min(axis=0)
        high = of_components.max(axis=0)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            is_above = self.weights @ special.ndtr((middle - self.means) / deviations) > special.ndtr(z)
            low = np.where(is_above, low, middle)
            high = np.where(is_above, middle, high)
        return (low + high) / 2


@dataclass(frozen=True, eq=False)
class ModelAverage:
    """Some `submodels`, with their posterior `probabilities`."""

    submodels: Sequence[Submodel]
    probabilities: Array

    @classmethod
    def of(cls, log_weights: Mapping[Submodel, float]) -> "ModelAverage":
        """Normalise the weights of some submodels."""
        return cls(list(log_weights), special.softmax(list(log_weights.values())))

    def probability(self, condition: Callable[[Submodel], object]) -> float:
        """Return the probability of the submodels that meet a condition."""
        return min(float(self.probabilities @ [bool(condition(each)) for each in self.submodels]), 1.0)

    def given(self, condition: Callable[[Submodel], object]) -> "ModelAverage":
        """Return the average over those alone. There must be some."""
        pairs = zip(self.submodels, np.log(self.probabilities + TINY), strict=True)
        return ModelAverage.of({each: log_weight for each, log_weight in pairs if condition(each)})

    def log_a(self, rows: slice) -> GaussianMixture:
        """Return the posterior of log a at some rows of its table."""
        given_background = {each: _log_a_given(each, rows) for each in {each.background for each in self.submodels}}
        means = []
        variances = []
        for submodel in self.submodels:
            mean, slopes, variance = given_background[submodel.background]
            slopes = slopes[:, submodel.columns]
            means.append(mean + slopes @ submodel.mean)
            variances.append(variance + np.maximum(np.sum(slopes @ submodel.covariance * slopes, axis=1), 0))
        return GaussianMixture(self.probabilities, np.array(means), np.array(variances))


def _log_a_given(background: Background, rows: slice) -> tuple[Array, Array, Array]:
    """Return the posterior mean of log a without flaws, its slopes by the patterns, and its variance."""
    model = background.model.gauss_newton
    physical = model.evaluation.physical
    by_p = physical.slopes[rows]
    mean, slopes, variance = background.marginal.posterior_of_z(by_p @ background.factor[: by_p.shape[1]])
    return physical.log_a[rows] + by_p @ (model.prior_mean - model.evaluation.p) + mean, slopes, variance
