"""The fit, linearised at one iterate: the prior that the data choose, and the Gaussian posterior that follows."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...recovery.evidence import Evidence, Posterior, localised
from .families import Family

AMPLITUDES = np.geomspace(0.05, 30, 60)  # of log a. The floor keeps a band from collapsing where a looks constant.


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
        squares = np.sum((weights * residual) ** 2) + np.sum(self._anchor_misfit(self.log_a) ** 2)
        self._total = (
            float((p - family.centre) @ (self._rhs - gradient) + squares),
            int(np.count_nonzero(weights)) + len(anchors),
        )
        self.factor = self._chosen_prior() if factor is None else factor
        self.posterior = Posterior.of(self.factor, self.normal, self._rhs)
        self.step = family.centre + self.posterior.mean - p
        self._z = np.linalg.lstsq(self.factor, p - family.centre, rcond=1e-13)[0]

    @cached_property
    def _evidence(self) -> Evidence:
        # A linearisation cannot vouch for a curve far wilder than the present one.
        amplitudes = AMPLITUDES[AMPLITUDES <= 1.5 + 4 * np.std(self.log_a)]
        return Evidence(self.normal, self._rhs, self.family.broad, self.family.shapes, amplitudes, self._total)

    def _chosen_prior(self) -> Array:
        if not self.family.shapes:
            return self.family.broad
        factor = self._evidence.factor(self._evidence.best())
        return localised(factor, self.family.count, self.normal, self._rhs)

    def _anchor_misfit(self, log_a: Array) -> Array:
        return (log_a[self._anchor_rows] - self._anchor_values) / self._anchor_errors

    def objective(self, residual: Array, move: Array | None = None) -> float:
        """Minus twice the log posterior, here or after a move of the prior's own coordinates."""
        z, p = (self._z, self.p) if move is None else (self._z + move, self.p + self.factor @ move)
        anchors = self._anchor_misfit(self.family.log_table(p)[0])
        return float(np.sum((self.weights * residual) ** 2) + z @ z + anchors @ anchors)

    def length(self, step: Array) -> float:
        """The greatest change of log a, or twice the greatest relative change of an unknown."""
        return float(max(np.abs(self.basis @ step).max(), np.abs(step * self._scalar_weights).max()))

    def move(self, reach: float) -> tuple[Array, float]:
        """The Levenberg-Marquardt move no longer than `reach`, and the fall of the objective that it promises.

        The damping is in the H^2 norm of log a, so that a short move is also a smooth one.
        """
        curvature = self.factor.T @ self.normal @ self.factor + np.eye(len(self._z))
        move = full = self.posterior.z - self._z
        if self.length(self.step) > reach:
            n = len(self.basis[::10])
            rows = [np.diff(self.basis[::10], k, axis=0) * (0.2 * n) ** k / np.sqrt(n) for k in range(3)]
            rows = np.vstack([*rows, np.diag(self._scalar_weights)]) @ self.factor
            metric, pull, low, high = rows.T @ rows, curvature @ full, -3.0, 14.0
            for _ in range(12):  # bisection on the exponent of the damping
                power = 0.5 * (low + high)
                trial = np.linalg.solve(curvature + 10**power * metric, pull)
                low, high, move = (
                    (power, high, move) if self.length(self.factor @ trial) > reach else (low, power, trial)
                )
            move = move * min(1, reach / self.length(self.factor @ move))
        return move, float(move @ curvature @ (2 * full - move))

    @cached_property
    def _scalar_weights(self) -> Array:
        return (
            2
            / np.maximum(np.abs(self.p), 0.1 if self.family.count else 1)
            * (np.arange(len(self.p)) >= self.family.count)
        )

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
        """The spread about the iterate, averaged over the local prior and the uniform ones that the data leave plausible."""
        if not self.family.shapes:
            return self.posterior.covariance
        draws = [
            Posterior.of(self._evidence.factor(choice), self.normal, self._rhs) for choice in self._evidence.draws(6)
        ]
        draws += [self.posterior] * 12
        return np.mean(
            [d.covariance + np.outer(d.mean - self.posterior.mean, d.mean - self.posterior.mean) for d in draws], axis=0
        )
