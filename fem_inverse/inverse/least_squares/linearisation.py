"""The fit, linearised at one iterate: the prior that the data choose, and the Gaussian posterior that follows."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...recovery.evidence import Evidence, Likelihood, Posterior, localised
from .families import Family

AMPLITUDES = np.geomspace(0.05, 30, 60)  # of log a. The floor keeps a band from collapsing where a looks constant.

Anchors = Mapping[int, tuple[float, float]]  # for a row of the table: a known log a, and its standard deviation


class Linearisation:
    """`step` leads from p to the posterior mean. The prior is given by its `factor`, or else chosen by the data."""

    def __init__(
        self,
        family: Family,
        p: Array,
        jacobian: Array,
        residual: Array,
        weights: Array,
        anchors: Anchors,
        factor: Array | None = None,
    ) -> None:
        self.family, self.p, self.weights, self._jacobian = family, p, weights, jacobian
        self.log_a, self.basis = family.log_table(p)
        self._anchor_rows = np.array(list(anchors), dtype=int)
        self._anchor_values, self._anchor_errors = np.array(list(anchors.values())).reshape(-1, 2).T
        pinned, missed = self.basis[self._anchor_rows] / self._anchor_errors[:, None], self._anchor_misfit(self.log_a)
        normal = pinned.T @ pinned
        for start in range(0, len(weights), 20_000):
            block = jacobian[start : start + 20_000] * weights[start : start + 20_000, None]
            normal += block.T @ block
        gradient = jacobian.T @ (weights**2 * residual) + pinned.T @ missed
        squares, count = np.sum((weights * residual) ** 2) + missed @ missed, np.count_nonzero(weights) + len(missed)
        self.data = Likelihood.of(normal, gradient, squares, int(count), p - family.centre)
        self.factor = self._chosen_prior() if factor is None else factor
        self.posterior = Posterior.of(self.factor, self.data)
        self.step = family.centre + self.posterior.mean - p
        self._z = np.linalg.lstsq(self.factor, p - family.centre, rcond=1e-13)[0]

    @cached_property
    def _evidence(self) -> Evidence:
        # A linearisation cannot vouch for a curve far wilder than the present one.
        amplitudes = AMPLITUDES[: np.searchsorted(AMPLITUDES, 1.5 + 4 * np.std(self.log_a))]
        return Evidence(self.data, self.family.broad, self.family.shapes, amplitudes)

    def _chosen_prior(self) -> Array:
        if not self.family.shapes:
            return self.family.broad
        return localised(self._evidence.factor(self._evidence.best()), self.family.count, self.data)

    def _anchor_misfit(self, log_a: Array) -> Array:
        return (log_a[self._anchor_rows] - self._anchor_values) / self._anchor_errors

    def objective(self, residual: Array, move: Array | None = None) -> float:
        """Minus twice the log posterior, here or after a move of the prior's own coordinates."""
        z, p = (self._z, self.p) if move is None else (self._z + move, self.p + self.factor @ move)
        anchors = self._anchor_misfit(self.family.log_table(p)[0])
        return float(np.sum((self.weights * residual) ** 2) + z @ z + anchors @ anchors)

    @cached_property
    def gain(self) -> float:
        """The fall of the objective that the whole step promises."""
        return self._energy(self.posterior.z - self._z)

    def _energy(self, move: Array) -> float:
        return float(np.sum((self.data.root @ (self.factor @ move)) ** 2) + move @ move)

    def length(self, step: Array) -> float:
        """The greatest change of log a, or twice the greatest relative change of an unknown."""
        return float(max(np.abs(self.basis @ step).max(), np.abs(step * self._scalar_weights).max()))

    @cached_property
    def _scalar_weights(self) -> Array:
        is_scalar = np.arange(len(self.p)) >= self.family.count
        return 2 * is_scalar / np.maximum(np.abs(self.p), 0.1 if self.family.count else 1)

    def move(self, reach: float) -> tuple[Array, float]:
        """The Levenberg-Marquardt move no longer than `reach`, and the fall of the objective that it promises.

        The damping is in the H^2 norm of log a, so that a short move is also a smooth one.
        """
        move = full = self.posterior.z - self._z
        if self.length(self.step) > reach:
            n, spread = len(self.basis[::10]), self.posterior.spread
            rows = [np.diff(self.basis[::10], k, axis=0) * (0.2 * n) ** k / np.sqrt(n) for k in range(3)]
            # In these coordinates the objective is a round bowl, and the damping is diagonal.
            _, sizes, axes = np.linalg.svd(
                np.vstack([*rows, np.diag(self._scalar_weights)]) @ self.factor @ spread, False
            )
            pull = axes @ np.linalg.solve(spread, full)
            for damping in np.geomspace(1e-3, 1e16, 150):
                move = spread @ (axes.T @ (pull / (1 + damping * sizes**2)))
                if self.length(self.factor @ move) <= reach:
                    break
        return move, self.gain - self._energy(full - move)

    @property
    def fitted(self) -> float:
        """The degrees of freedom that the fit uses."""
        return float(self.posterior.determined.sum())

    def readout(self, change: Array) -> Array:
        """What a change of the parameters does to log a at each u, followed by the unknowns."""
        return np.concatenate([self.basis @ change, change[self.family.count :]])

    def deviation(self, covariance: Array | None = None) -> Array:
        """Standard deviations, in the order of `readout`."""
        covariance = self.posterior.covariance if covariance is None else covariance
        of_curve = np.sum((self.basis @ covariance) * self.basis, axis=1)
        return np.sqrt(np.maximum(np.r_[of_curve, np.diag(covariance)[self.family.count :]], 1e-20))

    def shift(self, error: Array) -> Array:
        """What an error in the predictions does to the answer, in the order of `readout`."""
        root = self.factor @ self.posterior.spread
        return self.readout(root @ (root.T @ (self._jacobian.T @ (self.weights**2 * error))))

    def averaged_covariance(self) -> Array:
        """The spread about the iterate, over the local prior and the uniform ones that the data leave plausible."""
        if not self.family.shapes:
            return self.posterior.covariance
        draws = [Posterior.of(self._evidence.factor(choice), self.data) for choice in self._evidence.draws(6)]
        gaps = [draw.mean - self.posterior.mean for draw in draws]
        uniform = np.mean([draw.covariance + np.outer(gap, gap) for draw, gap in zip(draws, gaps, strict=True)], axis=0)
        # Few degrees of freedom say little about how rough a is: the factor is the variance of Student's t, capped.
        freedom = max(self.fitted, 6)
        return (2 * self.posterior.covariance + uniform) / 3 * freedom / (freedom - 2)
