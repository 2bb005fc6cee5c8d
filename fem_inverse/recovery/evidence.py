"""Choose a Gaussian prior by marginal likelihood: how smooth a curve is, judged from the data alone.

The model is  y = J theta + unit noise,  theta = broad @ beta + amplitude * shape @ z,  with beta and z standard
normal. `broad` holds what is hardly constrained, such as the mean, and `shape` is one of several candidates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.ndimage import gaussian_filter1d

from ..arrays import Array
from ..cores import in_halves

_MATERN = {2.5: [1 / 3, 1, 1], 3.5: [1 / 15, 2 / 5, 1, 1]}  # polynomials, by smoothness
JITTER = 1e-13  # for each point: what rounding may take from the eigenvalues of a correlation matrix
UNSEEN = 1e-13  # of its diagonal entry in J^T J: a smaller pivot is rounding
SVD_WORK = 10  # multiplications for the singular vectors of a matrix, over the cube of its size
PANEL = 32  # columns that LAPACK reflects at once
FAINTEST = 1e-6  # of the largest column of J: a smaller one is not scaled up, lest its rounding be
# For `localised`. They were chosen on smooth and on stepped coefficients, as a compromise between the two.
LOCAL_STEPS = 3
POOLED = 0.05  # of the range
PULL, ENOUGH_FREEDOM, STIFFENING = 0.15, 14, 3  # the pull, and the power by which it grows with less freedom than this


def matern_factor(x: Array, length: float, smoothness: float) -> Array:
    """L with L L^T the Matern correlation of the points x."""
    r = np.sqrt(2 * smoothness) * np.abs(x[:, None] - x) / length
    return np.linalg.cholesky(np.polyval(_MATERN[smoothness], r) * np.exp(-r) + JITTER * len(x) * np.eye(len(x)))


@dataclass(frozen=True)
class Likelihood:
    """The data, reduced to a square system:  |y - J theta|^2 = |target - root @ theta|^2 + rest,  with `count` rows.

    Clean data outweigh the prior by more than 1e16 in J^T J, so everything below works with this square root.
    """

    root: Array
    target: Array
    rest: float
    count: float

    @classmethod
    def of(cls, normal: Array, gradient: Array, squares: float, count: float, at: Array) -> "Likelihood":
        """From J^T J, and from J^T r and r . r for the residual r = J at - y, which is best small."""
        scale = np.sqrt(np.diag(normal))
        scale = np.maximum(scale, FAINTEST * scale.max() or 1.0)
        triangle, order, rank, _ = lapack.dpstrf(normal / scale / scale[:, None], tol=UNSEEN)
        triangle, order = np.triu(triangle[:rank]), order - 1
        root = triangle[:, order.argsort()] * scale
        residual = solve_triangular(triangle[:, :rank], (gradient / scale)[order[:rank]], "T") if rank else np.zeros(0)
        return cls(root, root @ at - residual, max(squares - float(residual @ residual), 0), count)

    def scaled(self, weight: float) -> "Likelihood":
        return Likelihood(weight * self.root, weight * self.target, weight**2 * self.rest, self.count)

    def beside(self, broad: Array, own: Array) -> "Likelihood":
        """Of a change of these `own` entries of theta, with  broad @ (standard normal)  integrated out."""
        n = broad.shape[1]
        triangle = regularised(np.column_stack([self.root @ broad, self.root[:, own], self.target]), n)
        return Likelihood(triangle[n:-1, n:-1], triangle[n:-1, -1], self.rest + triangle[-1, -1] ** 2, self.count)


def regularised(columns: Array, count: int) -> Array:
    """The triangle of the QR factorisation, with a row of the identity added for each of the first `count` columns."""
    n = columns.shape[1]
    prior = np.diag(1.0 * (np.arange(n) < count)).T
    return lapack.dtpqrt(0, min(PANEL, n), prior, columns, overwrite_a=True)[0] if len(columns) else prior


@dataclass(frozen=True)
class Posterior:
    """theta = factor @ z. A priori z is standard normal; given the data, it is `z` + `spread` @ (standard normal)."""

    factor: Array
    z: Array
    precision: Array  # the inverse of the spread
    evidence: float  # the log marginal likelihood, up to a constant that is the same for every factor

    @classmethod
    def of(cls, factor: Array, data: Likelihood) -> "Posterior":
        n = factor.shape[1]
        triangle = regularised(np.column_stack([data.root @ factor, data.target]), n)
        precision, misfit = triangle[:n, :n], triangle[n, n] ** 2
        z = solve_triangular(precision, triangle[:n, n], check_finite=False) if n else np.zeros(0)
        return cls(factor, z, precision, float(-0.5 * misfit - np.log(np.abs(precision.diagonal())).sum()))

    @property
    def mean(self) -> Array:
        return self.factor @ self.z

    @cached_property
    def spread(self) -> Array:
        return lapack.dtrtri(self.precision)[0] if len(self.z) else self.precision

    @cached_property
    def root(self) -> Array:
        """R with R R^T the covariance of theta."""
        return self.factor @ self.spread

    @property
    def determined(self) -> Array:
        """For each z, the share of its variance that the data remove. The sum is the fit's degrees of freedom."""
        return 1 - np.sum(self.spread**2, axis=1)


class Evidence:
    """`score[i, j]` is the log marginal likelihood of shapes[i] at amplitudes[j], up to a constant.

    Each candidate may also claim more than unit noise. Otherwise a rough curve with little noise and a smooth one
    with more would each confirm itself, whichever came first.
    """

    def __init__(self, data: Likelihood, broad: Array, shapes: Sequence[Array], amplitudes: Array) -> None:
        self._broad, self._shapes, self.amplitudes = broad, shapes, amplitudes
        self._own = np.flatnonzero(np.any([shape.any(axis=1) for shape in shapes], axis=0))
        self._data = data = data.beside(broad, self._own)
        # The two parts of minus twice the score at unit noise.
        self.misfit, self.volume = np.empty((2, len(shapes), len(amplitudes)))

        def weigh(first: int, stop: int) -> None:
            for i in range(first, stop):
                directions, sizes, _ = np.linalg.svd(data.root @ shapes[i][self._own], full_matrices=False)
                signal, reached = np.outer(amplitudes, sizes) ** 2, data.target @ directions
                rest = data.rest + np.sum((data.target - directions @ reached) ** 2)
                self.misfit[i] = rest + np.sum(reached**2 / (1 + signal), axis=1)
                self.volume[i] = np.log1p(signal).sum(axis=1)

        in_halves(weigh, len(shapes), SVD_WORK * len(shapes) * len(self._own) ** 3)
        n = data.count
        self.score = -0.5 * (np.minimum(self.misfit, n) + n * np.log(np.maximum(self.misfit / n, 1)) + self.volume)

    def best(self, penalty: Array | float = 0.0) -> tuple[int, int]:
        i, j = np.unravel_index((self.score - penalty).argmax(), self.score.shape)
        return int(i), int(j)

    def factor(self, choice: tuple[int, int]) -> Array:
        return np.hstack([self._broad, self.amplitudes[choice[1]] * self._shapes[choice[0]]])

    def localised(self, choice: tuple[int, int], weight: float = 1.0) -> Array:
        """The factor, with the columns of its shape rescaled to be rough where the data are and smooth elsewhere.

        Each column of a Cholesky factor is an innovation at one place. Their amplitudes take a few steps of MacKay's
        update, pooled over a part of the range and drawn towards the common amplitude: the more so, the fewer
        degrees of freedom the data determine. `weight` scales the data, if their noise has been revised.
        """
        shape = self.amplitudes[choice[1]] * self._shapes[choice[0]]
        scale = np.ones(shape.shape[1])
        for _ in range(LOCAL_STEPS):
            posterior = Posterior.of(shape[self._own] * scale, self._data.scaled(weight))
            sums = np.array([posterior.z**2, np.maximum(posterior.determined, 0)])
            found, seen = gaussian_filter1d(sums, POOLED * len(scale), mode="nearest")
            pull = PULL * (seen.mean() + FAINTEST) * max(1, ENOUGH_FREEDOM / (seen.sum() + FAINTEST)) ** STIFFENING
            scale = np.sqrt((found * scale**2 + pull) / (seen + pull))
        return np.hstack([self._broad, shape * scale])
