"""The fit, linearised at one iterate: the prior that the data choose, and the Gaussian posterior that follows."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...recovery.evidence import Evidence, Posterior, localised
from .families import Family

AMPLITUDES = np.geomspace(0.05, 30, 60)  # of log a. The floor keeps a band from collapsing where a looks constant.
LOCAL = True


class Linearisation:
    """`anchors` maps a row of the table to a value of log a that is known and its standard deviation."""

    def __init__(
        self,
        family: Family,
        p: Array,
        jacobian: Array,
        residual: Array,
        weights: Array,
        anchors: Mapping[int, tuple[float, float]],
        factor: Array | None = None,
    ) -> None:
        self.family, self.p, self.weights, self._jacobian = family, p, weights, jacobian
        self.log_a, self.basis = family.log_table(p)
        self._anchor_rows = np.array(list(anchors), dtype=int)
        self._anchor_values, self._anchor_errors = np.array(list(anchors.values())).reshape(-1, 2).T
        pinned = self.basis[self._anchor_rows] / self._anchor_errors[:, None]
        self.normal = pinned.T @ pinned
        for start in range(0, len(weights), 20_000):
            block = jacobian[start : start + 20_000] * weights[start : start + 20_000, None]
            self.normal += block.T @ block
        gradient = jacobian.T @ (weights**2 * residual) + pinned.T @ self._anchor_misfit(self.log_a)
        self._rhs = self.normal @ (p - family.centre) - gradient
        self.factor = self._chosen_prior() if factor is None else factor
        self.posterior = Posterior.of(self.factor, self.normal, self._rhs)
        self.step = family.centre + self.posterior.mean - p
        self._z = np.linalg.lstsq(self.factor, p - family.centre, rcond=1e-13)[0]

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self.normal, self._rhs, self.family.broad, self.family.shapes, AMPLITUDES)

    def _chosen_prior(self) -> Array:
        if not self.family.shapes:
            return self.family.broad
        factor = self._evidence.factor(self._evidence.best())
        return localised(factor, self.family.count, self.normal, self._rhs) if LOCAL else factor

    def _anchor_misfit(self, log_a: Array) -> Array:
        return (log_a[self._anchor_rows] - self._anchor_values) / self._anchor_errors

    def objective(self, share: float, residual: Array) -> float:
        """Minus twice the log posterior, after this share of the step."""
        z = self._z + share * (self.posterior.z - self._z)
        anchors = self._anchor_misfit(self.family.log_table(self.p + share * self.step)[0])
        return float(np.sum((self.weights * residual) ** 2) + z @ z + anchors @ anchors)

    @cached_property
    def gain(self) -> float:
        """The fall of the objective that the whole step promises."""
        return float(self.step @ self.normal @ self.step + np.sum((self.posterior.z - self._z) ** 2))

    @cached_property
    def fitted(self) -> float:
        """The degrees of freedom that the fit uses."""
        return float(len(self.posterior.z) - np.trace(self.posterior.z_covariance))

    def readout(self, change: Array) -> Array:
        """What a change of the parameters does to log a at each u, followed by the unknowns."""
        return np.concatenate([self.basis @ change, change[self.family.count :]])

    def deviation(self, covariance: Array | None = None) -> Array:
        """Standard deviations, in the order of `readout`."""
        covariance = self.posterior.covariance if covariance is None else covariance
        variance = np.r_[
            np.sum((self.basis @ covariance) * self.basis, axis=1), np.diag(covariance)[self.family.count :]
        ]
        return np.sqrt(np.maximum(variance, 1e-20))

    def shift(self, error: Array) -> Array:
        """What an error in the predictions does to the answer, in the order of `readout`."""
        return self.readout(self.posterior.covariance @ (self._jacobian.T @ (self.weights**2 * error)))

    def averaged_covariance(self) -> Array:
        """The spread about the iterate, averaged over the priors that the data leave plausible."""
        if not self.family.shapes:
            return self.posterior.covariance
        draws = [
            Posterior.of(self._evidence.factor(choice), self.normal, self._rhs) for choice in self._evidence.draws(8)
        ]
        draws += [self.posterior] * 8 * LOCAL
        return np.mean(
            [d.covariance + np.outer(d.mean - self.posterior.mean, d.mean - self.posterior.mean) for d in draws], axis=0
        )
