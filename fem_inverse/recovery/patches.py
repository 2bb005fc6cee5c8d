"""Polynomial-preserving recovery of g, grad g and lap g from samples (after Zhang and Naga)."""

import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..arrays import Array, label_rows, spread_out
from ..errors import InputError

WIDEST = 2_500  # samples in a patch that is fitted as it is
BINNED_FROM = 35  # samples for each term: wider patches of noisy samples are fitted to averages over small bins


@dataclass(frozen=True)
class Recovered:
    """g and its derivatives at some points, the standard error of the gradient, and the radius of each patch."""

    value: Array
    gradient: Array
    hessian: Array
    gradient_error: Array
    width: Array

    @property
    def laplacian(self) -> Array:
        return np.trace(self.hessian, axis1=1, axis2=2)

    def __getitem__(self, index: Array | slice) -> "Recovered":
        return Recovered(*(array[index] for array in vars(self).values()))


class PatchRecovery:
    """Fits a polynomial of `degree` to the samples nearest each point, with weights that fade towards the rim.

    The samples may be nodes, pixels or scattered points, one to a row. A polynomial of that degree is reproduced
    exactly, up to the boundary. The `noise` is estimated, and the number of samples in a patch chosen by
    cross-validation, unless given.
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        degree: int = 4,
        noise: float | None = None,
        patch_size: int | None = None,
    ) -> None:
        samples, measured = np.asarray(points, dtype=float), np.asarray(values, dtype=float)
        if measured.ndim != 1 or samples.ndim == 0 or len(samples) != len(measured) or not len(measured):
            raise InputError("patch recovery needs one value for each point")
        if not (np.isfinite(samples).all() and np.isfinite(measured).all()):
            raise InputError("patch recovery needs finite points and values")
        if degree < 2:
            raise InputError("a Laplacian needs patches of degree 2 or more")
        samples = samples.reshape(len(measured), -1)
        self.dimension, self.degree, self._given_size = samples.shape[1], degree, patch_size
        powers = sorted((p for p in product(range(degree + 1), repeat=self.dimension) if sum(p) <= degree), key=sum)
        self._powers = {power: i for i, power in enumerate(powers)}
        self._merge(samples, measured, np.ones(len(measured)), samples)
        if len(self.points) <= len(powers):
            raise InputError(
                f"patch recovery needs more than {len(powers)} distinct points, and there are {len(self.points)}"
            )
        self.smallest = min(2 * len(powers), len(self.points))
        self.noise = self._estimate_noise() if noise is None else noise

    @property
    def sizes(self) -> list[int]:
        """The patch sizes worth trying, rising."""
        widest = max(min(len(self.points) // 2, np.inf if self._is_noisy else WIDEST), self.smallest)
        return [int(self.smallest * 1.5**i) for i in range(40) if self.smallest * 1.5**i <= widest]

    @cached_property
    def patch_size(self) -> int:
        """The size that best predicts a sample from its neighbours; of several as good, the widest."""
        if self._given_size is not None:
            return self._given_size
        chosen, errors = spread_out(len(self.points), 250), list[float]()
        for size in self.sizes:
            coefficients, _, _, _, leverage = self._fit(self.points[chosen], size)
            left_out = (self.values[chosen] - coefficients[:, 0]) / np.maximum(
                1 - leverage * self._counts[chosen], 0.02
            )
            errors.append(float(np.mean(self._counts[chosen] * left_out**2)))
            if errors[-1] > 1.05 * min(errors):
                break
        return self.sizes[max(i for i, error in enumerate(errors) if error <= 1.02 * min(errors))]

    def __call__(self, points: ArrayLike, patch_size: int | None = None) -> Recovered:
        at = np.asarray(points, dtype=float).reshape(-1, self.dimension)
        coefficients, radius, variance, _, _ = self._fit(at, patch_size or self.patch_size)
        unit = np.eye(self.dimension, dtype=int)
        first = [self._powers[tuple(e)] for e in unit]
        second = [[self._powers[tuple(e + f)] for f in unit] for e in unit]
        hessian = coefficients[:, second] * (1 + unit) / radius[:, None, None] ** 2
        error = self.noise * np.sqrt(variance) / radius
        return Recovered(coefficients[:, 0], coefficients[:, first] / radius[:, None], hessian, error, radius)

    def covers(self, points: Array) -> Array:
        """Whether each point is within about two sample spacings of a sample."""
        distance, nearest = self._tree.query(points)
        spacing = self._tree.query(self.points[nearest], k=[min(4 * self.dimension + 1, len(self.points))])[0][:, 0]
        return distance <= 1.5 * spacing

    def _merge(self, samples: Array, measured: Array, counts: Array, keys: Array) -> None:
        """Average the samples that have equal keys."""
        index = label_rows(keys)
        self._counts = np.bincount(index, counts)
        self.points = np.column_stack([np.bincount(index, counts * x) / self._counts for x in samples.T])
        self.values = np.bincount(index, counts * measured) / self._counts
        self._tree = KDTree(self.points)

    @property
    def _is_noisy(self) -> bool:
        return bool(self.noise > 1e-6 * np.ptp(self.values))

    @cached_property
    def _binned(self) -> "PatchRecovery":
        """The same field on about a quarter of the points."""
        some = self.points[spread_out(len(self.points), 200)]
        ball = {1: 2, 2: np.pi}.get(self.dimension, 4.19) * np.median(
            self._tree.query(some, k=[32])[0]
        ) ** self.dimension
        side = (ball / 8) ** (1 / self.dimension)
        coarser = copy.copy(self)
        coarser._merge(
            self.points, self.values, self._counts, np.floor((self.points - self.points.min(axis=0)) / side + 0.2)
        )
        return coarser

    def _estimate_noise(self) -> float:
        """From the smallest patches. The median ignores the few that straddle a sharp feature."""
        scatter = self._fit(self.points[spread_out(len(self.points), 300)], self.smallest, scatter_wanted=True)[3]
        return float(np.sqrt(np.median(scatter)) * (1 + 0.6 / (self.smallest - len(self._powers))))

    def _fit(self, at: Array, size: int, scatter_wanted: bool = False) -> list[Array]:
        """For each point: the coefficients, the radius, the variance of a slope, the squared scatter, the leverage."""
        size = min(max(size, len(self._powers) + 1), len(self.points))
        if size > BINNED_FROM * len(self._powers) and not scatter_wanted and self._is_noisy:
            share = len(self._binned.points) / len(self.points)
            if share < 0.8:
                return self._binned._fit(at, int(size * share))
        parts = np.array_split(at, len(at) * size * len(self._powers) // 400_000 + 1)
        return [
            np.concatenate(arrays)
            for arrays in zip(*(self._fit_some(part, size, scatter_wanted) for part in parts if len(part)), strict=True)
        ]

    def _fit_some(self, at: Array, size: int, scatter_wanted: bool) -> list[Array]:
        distance, members = self._tree.query(at, k=size)
        radius = 1.1 * distance[:, -1]
        x = (self.points.T[:, members] - at.T[:, :, None]) / radius[:, None]
        basis = np.ones((len(at), len(self._powers), size))
        for power, i in list(self._powers.items())[1:]:
            axis = power.index(max(power))
            np.multiply(
                basis[:, self._powers[(*power[:axis], power[axis] - 1, *power[axis + 1 :])]], x[axis], out=basis[:, i]
            )
        taper = 1 - (distance / radius[:, None]) ** 2
        weights = taper * self._counts[members]
        weighted = basis * weights[:, None]
        normal = weighted @ basis.transpose(0, 2, 1)
        scale = 1 / np.sqrt(np.maximum(np.diagonal(normal, axis1=1, axis2=2), 1e-300))
        scale = scale[:, None] * scale[:, :, None]
        inverse = np.linalg.inv(normal * scale + 1e-14 * np.eye(len(self._powers)))
        deficient = ~(np.abs(inverse).max(axis=(1, 2)) < 1e9)
        inverse *= scale
        residual = self.values[members] - self.values[members[:, :1]]
        coefficients = np.zeros(normal.shape[:2])
        coefficients[:, 0] = self.values[members[:, 0]]
        for _ in range(2):  # the second pass wins back the digits that normal equations lose
            change = (inverse @ (weighted @ residual[:, :, None])).transpose(0, 2, 1)
            coefficients += change[:, 0]
            residual -= (change @ basis)[:, 0]
        stencil = inverse[:, 1 : 1 + self.dimension] @ weighted
        variance = np.sum(stencil**2 / self._counts[members][:, None], axis=(1, 2)) / self.dimension
        freedom = taper.sum(axis=1)
        if scatter_wanted:
            freedom -= np.sum((inverse @ weighted) * basis * taper[:, None], axis=(1, 2))
        scatter = np.sum(weights * residual**2, axis=1) / np.maximum(freedom, 1e-9)
        fit = [coefficients, radius, variance, scatter, inverse[:, 0, 0].copy()]
        if deficient.any():
            if size >= min(len(self.points), WIDEST):
                raise InputError(
                    f"the samples do not spread in all {self.dimension} directions (they lie on a few lines or "
                    "planes), "
                    "so their derivatives cannot be recovered"
                )
            for array, wider in zip(fit, self._fit(at[deficient], int(1.5 * size), scatter_wanted), strict=True):
                array[deficient] = wider
        return fit
