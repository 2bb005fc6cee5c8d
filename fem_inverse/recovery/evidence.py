"""Choose a Gaussian prior by marginal likelihood: how smooth a curve is, judged from the data alone.

The model is  y = J theta + unit noise,  theta = broad @ beta + amplitude * shape @ z,  with beta and z standard
normal. `broad` holds what is hardly constrained, such as the mean, and `shape` is one of several candidates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Array

_MATERN = {2.5: [1 / 3, 1, 1], 3.5: [1 / 15, 2 / 5, 1, 1]}


def matern_factor(x: Array, length: float, smoothness: float = 2.5) -> Array:
    """L with L L^T the Matern correlation of the points x."""
    r = np.sqrt(2 * smoothness) * np.abs(x[:, None] - x) / length
    return np.linalg.cholesky(np.polyval(_MATERN[smoothness], r) * np.exp(-r) + 1e-13 * len(x) * np.eye(len(x)))


@dataclass(frozen=True)
class Posterior:
    """theta = factor @ z, where z has a standard normal prior, and this mean and covariance given the data."""

    factor: Array
    z: Array
    z_covariance: Array

    @classmethod
    def of(cls, factor: Array, normal: Array, rhs: Array) -> "Posterior":
        """From the normal matrix J^T J and J^T y."""
        values, vectors = np.linalg.eigh(factor.T @ normal @ factor)
        covariance = (vectors / (1 + np.maximum(values, 0))) @ vectors.T
        z = covariance @ (factor.T @ rhs)
        z += covariance @ (factor.T @ (rhs - normal @ (factor @ z)) - z)
        return cls(factor, z, covariance)

    @property
    def mean(self) -> Array:
        return self.factor @ self.z

    @property
    def covariance(self) -> Array:
        return self.factor @ self.z_covariance @ self.factor.T


class Evidence:
    """`score[i, j]` is the log marginal likelihood of shapes[i] at amplitudes[j], up to a constant.

    Given `total`, which is y . y and the length of y, each candidate may also claim more than unit noise. Otherwise a
    rough curve with little noise and a smooth one with more would each confirm itself, whichever came first.
    """

    def __init__(
        self,
        normal: Array,
        rhs: Array,
        broad: Array,
        shapes: list[Array],
        amplitudes: Array,
        total: tuple[float, int] | None = None,
    ) -> None:
        self._broad, self._shapes, self._amplitudes = broad, shapes, amplitudes
        coupling = normal @ broad
        gain = np.linalg.solve(np.eye(broad.shape[1]) + broad.T @ coupling, coupling.T)
        projected = broad.T @ rhs
        taken = projected @ np.linalg.solve(np.eye(broad.shape[1]) + broad.T @ coupling, projected)
        normal, rhs = normal - coupling @ gain, rhs - gain.T @ (broad.T @ rhs)
        self.score = np.empty((len(shapes), len(amplitudes)))
        for i, shape in enumerate(shapes):
            values, vectors = np.linalg.eigh(shape.T @ normal @ shape)
            seen = values > 1e-15 * values[-1]
            signal = np.outer(amplitudes**2, values[seen])
            explained = np.outer(amplitudes, vectors[:, seen].T @ (shape.T @ rhs)) ** 2 / (1 + signal)
            misfit = -explained.sum(axis=1)
            if total is not None:
                misfit, n = misfit + total[0] - taken, total[1]
                misfit = np.minimum(misfit, n) + n * np.log(np.maximum(misfit / n, 1))
            self.score[i] = -0.5 * (misfit + np.log1p(signal).sum(axis=1))

    def best(self) -> tuple[int, int]:
        i, j = np.unravel_index(self.score.argmax(), self.score.shape)
        return int(i), int(j)

    def factor(self, choice: tuple[int, int]) -> Array:
        return np.hstack([self._broad, self._amplitudes[choice[1]] * self._shapes[choice[0]]])

    def draws(self, count: int) -> list[tuple[int, int]]:
        """Choices of equal posterior weight, for averaging over what the data leave open."""
        weight = np.cumsum(np.exp(self.score - self.score.max()))
        picks = np.searchsorted(weight, (np.arange(count) + 0.5) / count * weight[-1])
        return [divmod(int(pick), self.score.shape[1]) for pick in picks]


def localised(factor: Array, count: int, normal: Array, rhs: Array) -> Array:
    """The factor, with its last `count` columns rescaled to be rough where the data are and smooth elsewhere.

    Each column of a Cholesky factor is an innovation at one place. Their amplitudes take three steps of MacKay's
    update, pooled over a twentieth of the range and drawn towards the common amplitude: the more so, the fewer
    degrees of freedom the data determine.
    """
    scale = np.ones(factor.shape[1])
    for _ in range(3):
        posterior = Posterior.of(factor * scale, normal, rhs)
        found, seen = (
            gaussian_filter1d(v[-count:], count / 20, mode="nearest")
            for v in (posterior.z**2, 1 - np.diag(posterior.z_covariance))
        )
        pull = 0.15 * (seen.mean() + 1e-6) * max(1, 14 / (seen.sum() + 1e-3)) ** 3
        scale[-count:] = np.sqrt((found * scale[-count:] ** 2 + pull) / (seen + pull))
    return factor * scale
