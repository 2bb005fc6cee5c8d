"""The posterior that a result keeps: the joint Gaussian distribution of log a and the unknown numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class JointPosterior:
    """The vector of log a at the values `u`, and then of the unknowns with these `names`, is  mean + factor @ z."""

    u: Array
    names: tuple[str, ...]
    mean: Array
    factor: Array

    @classmethod
    def of(
        cls, u: Array, log_a: Array, unknowns: Mapping[str, float], root: Array, deviations: Array
    ) -> "JointPosterior":
        """Take the correlations from the `root` of a covariance, and the `deviations` from the band.

        The band is the wider, since it also holds the error of the discretisation and what a poor fit adds.
        """
        norms = np.linalg.norm(root, axis=1)
        factor = root * (deviations / np.where(norms > 0, norms, 1))[:, None]
        return cls(u, tuple(unknowns), np.r_[log_a, list(unknowns.values())], factor)

    @property
    def deviations(self) -> Array:
        """The marginal standard deviations."""
        return np.linalg.norm(self.factor, axis=1)

    def samples(self, count: int, seed: int = 0) -> Array:
        """Draw some vectors, one to a row."""
        return self.mean + np.random.default_rng(seed).standard_normal((count, self.factor.shape[1])) @ self.factor.T
