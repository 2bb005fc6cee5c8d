"""Weighted least squares with polynomials, on many patches at once, each in coordinates scaled by its radius."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array

RIDGE = 1e-14  # on a normal matrix with unit diagonal: of the size of its rounding, so that a singular one inverts
EASED = 1e-5  # the ridge on the highest degree, where a patch may stay singular: far above rounding, far below 1
LEAST_FREEDOM = 1e-9  # keeps the scatter finite where a fit interpolates


class Polynomials:
    """The monomials up to a degree, by rising degree."""

    def __init__(self, dimension: int, degree: int) -> None:
        powers = sorted((p for p in product(range(degree + 1), repeat=dimension) if sum(p) <= degree), key=sum)
        self._numbers = {power: i for i, power in enumerate(powers)}
        self.degrees, unit = np.sum(powers, axis=1), np.eye(dimension, dtype=int)
        self.first = [self._numbers[tuple(e)] for e in unit]
        # The Hessian at the centre is the coefficients times this.
        second = [[self._numbers[tuple(e + f)] for f in unit] for e in unit]
        self._to_hessian = np.eye(len(powers))[:, second] * (1 + unit)
        # And the coefficients of the derivative along each axis are the coefficients times one of these.
        self._along = np.zeros((dimension, len(powers), len(powers)))
        for (power, i), axis in product(self._numbers.items(), range(dimension)):
            if power[axis]:
                self._along[axis, i, self._numbers[tuple(power - unit[axis])]] = power[axis]

    def __len__(self) -> int:
        return len(self._numbers)

    def __call__(self, x: Array) -> Array:
        """Their values (patches, monomials, samples) at the points (patches, samples, d)."""
        values, along = np.ones((len(x), len(self), x.shape[1])), np.ascontiguousarray(x.transpose(2, 0, 1))
        for power, i in list(self._numbers.items())[1:]:
            axis = power.index(max(power))
            lower = self._numbers[(*power[:axis], power[axis] - 1, *power[axis + 1 :])]
            np.multiply(values[:, lower], along[axis], out=values[:, i])
        return values

    def moved(self, coefficients: Array, centres: Array) -> Array:
        """The same polynomials about other centres, by Taylor's formula."""
        total, term = coefficients.copy(), coefficients
        for order in range(1, self.degrees.max() + 1):
            term = np.einsum("pa,apj->pj", centres, term @ self._along) / order
            total += term
        return total

    def derivatives(self, coefficients: Array, radius: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian at the centre."""
        hessian = np.tensordot(coefficients, self._to_hessian, 1)
        return coefficients[:, self.first] / radius[:, None], hessian / radius[:, None, None] ** 2


class Fit(NamedTuple):
    coefficients: Array
    radius: Array
    variance: Array  # of a slope, for unit noise
    leverage: Array  # of one sample at the centre


@dataclass(frozen=True, eq=False)
class Patches:
    """A patch to a row. Each value is the mean of `counts` samples, and weighs that many times its `taper`."""

    polynomials: Polynomials
    radius: Array
    basis: Array
    values: Array
    taper: Array
    counts: Array
    ridge: Array

    @classmethod
    def of(
        cls, polynomials: Polynomials, offsets: Array, radius: Array, values: Array, taper: Array, counts: Array
    ) -> "Patches":
        basis = polynomials(offsets / radius[:, None, None])
        return cls(polynomials, radius, basis, values, taper, counts, np.full(basis.shape[:2], RIDGE))

    def __getitem__(self, rows: Array) -> "Patches":
        arrays = (self.radius, self.basis, self.values, self.taper, self.counts, self.ridge)
        return Patches(self.polynomials, *(array[rows] for array in arrays))

    def eased(self, rows: Array) -> "Patches":
        """In these rows, what the samples leave open goes to the lowest degree that can take it."""
        degrees = self.polynomials.degrees
        rising = RIDGE * (EASED / RIDGE) ** (degrees / degrees.max())
        return replace(self, ridge=np.where(rows[:, None], rising, self.ridge))

    @property
    def inflation(self) -> Array:
        """The most by which the variance of a coefficient grows because the samples confound it with the others."""
        return np.abs(self._inverses[0]).max(axis=(1, 2))

    def fit(self) -> Fit:
        stencil = self._inverse[:, self.polynomials.first] @ self._weighted
        variance = np.sum(stencil**2 / self.counts[:, None], axis=(1, 2)) / stencil.shape[1]
        return Fit(self.solved[0], self.radius, variance, self._inverse[:, 0, 0].copy())

    def stencil(self, directions: Array) -> Array:
        """The weight of each value in the derivative along a direction."""
        rows = (directions / self.radius[:, None])[:, None] @ self._inverse[:, self.polynomials.first]
        return (rows @ self._weighted)[:, 0]

    def scatter(self) -> Array:
        """The mean square of the residuals, for each degree of freedom."""
        used = np.sum((self._inverse @ self._weighted) * self.basis * self.taper[:, None], axis=(1, 2))
        squares = np.sum(self.taper * self.counts * self.solved[1] ** 2, axis=1)
        return squares / np.maximum(self.taper.sum(axis=1) - used, LEAST_FREEDOM)

    @cached_property
    def _weighted(self) -> Array:
        return self.basis * (self.taper * self.counts)[:, None]

    @cached_property
    def _inverses(self) -> tuple[Array, Array]:
        """Of the normal matrix scaled to a unit diagonal, and of the matrix itself."""
        normal = self._weighted @ self.basis.transpose(0, 2, 1)
        scale = 1 / np.sqrt(np.maximum(np.diagonal(normal, axis1=1, axis2=2), TINY))
        scale = scale[:, None] * scale[:, :, None]
        inverse = np.linalg.inv(normal * scale + self.ridge[:, None] * np.eye(len(self.polynomials)))
        return inverse, inverse * np.where(np.diagonal(normal, axis1=1, axis2=2)[:, None] > 0, scale, 0)

    @property
    def _inverse(self) -> Array:
        return self._inverses[1]

    @cached_property
    def solved(self) -> tuple[Array, Array]:
        """The coefficients and the residuals."""
        coefficients, residual = np.zeros(self.basis.shape[:2]), self.values - self.values[:, :1]
        coefficients[:, 0] = self.values[:, 0]
        for _ in range(2):  # the second pass wins back the digits that normal equations lose
            change = (self._inverse @ (self._weighted @ residual[:, :, None])).transpose(0, 2, 1)
            coefficients += change[:, 0]
            residual -= (change @ self.basis)[:, 0]
        return coefficients, residual
