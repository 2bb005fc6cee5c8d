"""Choose a Gaussian prior by marginal likelihood: how smooth a curve is, judged from the data alone.

The model is  y = J theta + unit noise,  theta = broad @ beta + amplitude * shape @ z,  with beta and z standard
normal. `broad` holds what is hardly constrained, such as the mean, and `shape` is one of several candidates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.ndimage import gaussian_filter1d

from ..arrays import Array

_MATERN = {2.5: [1 / 3, 1, 1], 3.5: [1 / 15, 2 / 5, 1, 1]}


def matern_factor(x: Array, length: float, smoothness: float = 2.5) -> Array:
    """L with L L^T the Matern correlation of the points x."""
    r = np.sqrt(2 * smoothness) * np.abs(x[:, None] - x) / length
    return np.linalg.cholesky(np.polyval(_MATERN[smoothness], r) * np.exp(-r) + 1e-13 * len(x) * np.eye(len(x)))


@dataclass(frozen=True)
class Likelihood:
    """The data, reduced to a square system:  |y - J theta|^2 = |target - root @ theta|^2 + rest,  with `count` rows.

    Clean data outweigh the prior by more than 1e16 in J^T J, so everything below works with this square root.
    """

    root: Array
    target: Array
    rest: float
    count: int

    @classmethod
    def of(cls, normal: Array, gradient: Array, squares: float, count: int, at: Array) -> "Likelihood":
        """From J^T J, and from J^T r and r . r for the residual r = J at - y, which is best small."""
        scale = np.sqrt(np.diag(normal))
        scale = np.maximum(scale, 1e-6 * scale.max() or 1.0)
        values, vectors = np.linalg.eigh(normal / scale / scale[:, None])
        seen = values > 1e-14 * values[-1]
        sizes, vectors = np.sqrt(values[seen]), vectors[:, seen].T
        root, residual = sizes[:, None] * vectors * scale, vectors @ (gradient / scale) / sizes
        return cls(root, root @ at - residual, max(squares - residual @ residual, 0), count)

    def scaled(self, weight: float) -> "Likelihood":
        return Likelihood(weight * self.root, weight * self.target, weight**2 * self.rest, self.count)


@dataclass(frozen=True)
class Posterior:
    """theta = factor @ z. A priori z is standard normal; given the data, it is `z` + `spread` @ (standard normal)."""

    factor: Array
    z: Array
    spread: Array

    @classmethod
    def of(cls, factor: Array, data: Likelihood) -> "Posterior":
        n = factor.shape[1]
        stacked = np.block([[data.root @ factor, data.target[:, None]], [np.eye(n), np.zeros((n, 1))]])
        triangle = qr(stacked, mode="r", check_finite=False)[0][:n]
        solved = solve_triangular(triangle[:, :n], np.column_stack([triangle[:, n], np.eye(n)]), check_finite=False)
        return cls(factor, solved[:, 0], solved[:, 1:])

    @property
    def mean(self) -> Array:
        return self.factor @ self.z

    @property
    def covariance(self) -> Array:
        root = self.factor @ self.spread
        return root @ root.T

    @property
    def determined(self) -> Array:
        """For each z, the share of its variance that the data remove. The sum is the fit's degrees of freedom."""
        return 1 - np.sum(self.spread**2, axis=1)


class Evidence:
    """`score[i, j]` is the log marginal likelihood of shapes[i] at amplitudes[j], up to a constant.

    Each candidate may also claim more than unit noise. Otherwise a rough curve with little noise and a smooth one
    with more would each confirm itself, whichever came first.
    """

    def __init__(self, data: Likelihood, broad: Array, shapes: list[Array], amplitudes: Array) -> None:
        self._broad, self._shapes, self._amplitudes = broad, shapes, amplitudes
        # Integrate beta out, by shrinking the directions that it reaches.
        directions, sizes, _ = np.linalg.svd(data.root @ broad)
        shrink = directions.T / np.sqrt(1 + np.pad(sizes, (0, len(directions) - len(sizes))) ** 2)[:, None]
        root, target = shrink @ data.root, shrink @ data.target
        self.score = np.empty((len(shapes), len(amplitudes)))
        for i, shape in enumerate(shapes):
            directions, sizes, _ = np.linalg.svd(root @ shape)
            signal = np.outer(amplitudes, np.pad(sizes, (0, len(directions) - len(sizes)))) ** 2
            misfit, n = data.rest + np.sum((target @ directions) ** 2 / (1 + signal), axis=1), data.count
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


def localised(factor: Array, count: int, data: Likelihood) -> Array:
    """The factor, with its last `count` columns rescaled to be rough where the data are and smooth elsewhere.

    Each column of a Cholesky factor is an innovation at one place. Their amplitudes take three steps of MacKay's
    update, pooled over a twentieth of the range and drawn towards the common amplitude: the more so, the fewer
    degrees of freedom the data determine.
    """
    scale = np.ones(factor.shape[1])
    for _ in range(3):
        posterior = Posterior.of(factor * scale, data)
        found, seen = (
            gaussian_filter1d(v[-count:], count / 20, mode="nearest")
            for v in (posterior.z**2, np.maximum(posterior.determined, 0))
        )
        pull = 0.15 * (seen.mean() + 1e-6) * max(1, 14 / (seen.sum() + 1e-3)) ** 3
        scale[-count:] = np.sqrt((found * scale[-count:] ** 2 + pull) / (seen + pull))
    return factor * scale
