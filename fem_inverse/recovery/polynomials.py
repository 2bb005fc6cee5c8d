"""Weighted least squares with polynomials, on many patches at once, each in coordinates scaled by its radius.

With the monomials at the samples in the rows of B, and the weights in the diagonal matrix W, the coefficients c solve
the normal equations  B W B^T c = B W g.  These are scaled to a unit diagonal, and given a small ridge.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array

# The ridge on a normal matrix with unit diagonal. It is of the size of the rounding, so that a singular one inverts.
RIDGE = 1e-14
# The ridge on the highest degree, where a patch may stay singular. It is far above the rounding, and far below 1.
TOP_DEGREE_RIDGE = 1e-5
MIN_DEGREES_OF_FREEDOM = 1e-9  # This keeps the residual variance finite where a fit interpolates.


class MonomialBasis:
    """The monomials up to a degree, by rising degree. `linear` are the indices of x, y and z among them."""

    def __init__(self, dimension: int, degree: int) -> None:
        """List the exponents, and build the matrices that differentiate a vector of coefficients."""
        exponents = [exponent for exponent in product(range(degree + 1), repeat=dimension) if sum(exponent) <= degree]
        exponents.sort(key=sum)
        self._index = {exponent: i for i, exponent in enumerate(exponents)}
        self.degrees = np.sum(exponents, axis=1)
        unit = np.eye(dimension, dtype=int)
        self.linear = [self._index[tuple(e)] for e in unit]
        # The Hessian at the centre is the coefficients times this.
        quadratic = [[self._index[tuple(e + f)] for f in unit] for e in unit]
        self._to_hessian = np.eye(len(exponents))[:, quadratic] * (1 + unit)
        # The coefficients of the derivative along each axis are the coefficients times one of these matrices.
        self._differentiation = np.zeros((dimension, len(exponents), len(exponents)))
        for (exponent, i), axis in product(self._index.items(), range(dimension)):
            if exponent[axis]:
                self._differentiation[axis, i, self._index[tuple(exponent - unit[axis])]] = exponent[axis]

    def __len__(self) -> int:
        return len(self._index)

    def __call__(self, x: Array) -> Array:
        """Evaluate the monomials at points of the shape (patches, samples, d), as (patches, monomials, samples)."""
        values = np.ones((len(x), len(self), x.shape[1]))
        coordinates = np.ascontiguousarray(x.transpose(2, 0, 1))
        # Each monomial is an earlier one times a coordinate.
        for exponent, i in list(self._index.items())[1:]:
            axis = exponent.index(max(exponent))
            earlier = self._index[(*exponent[:axis], exponent[axis] - 1, *exponent[axis + 1 :])]
            np.multiply(values[:, earlier], coordinates[axis], out=values[:, i])
        return values

    def recentred(self, coefficients: Array, centres: Array) -> Array:
        """Return the coefficients of the same polynomials about other centres, by Taylor's formula."""
        total = coefficients.copy()
        term = coefficients
        for order in range(1, self.degrees.max() + 1):
            term = np.einsum("pa,apj->pj", centres, term @ self._differentiation) / order
            total += term
        return total

    def derivatives(self, coefficients: Array, radius: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian at the centre, in unscaled coordinates."""
        gradient = coefficients[:, self.linear] / radius[:, None]
        hessian = np.tensordot(coefficients, self._to_hessian, 1) / radius[:, None, None] ** 2
        return gradient, hessian


class PolynomialFit(NamedTuple):
    """The fitted polynomials, with a row for each patch."""

    coefficients: Array
    radius: Array
    slope_variance: Array  # It holds for unit noise.
    leverage: Array  # It is that of one sample at the centre.


@dataclass(frozen=True, eq=False)
class PatchBatch:
    """The least-squares problems of patches of equal size, with a row for each patch.

    Each value is the mean of `counts` samples, and weighs that many times its `taper`.
    """

    monomials: MonomialBasis
    radius: Array
    basis: Array
    values: Array
    taper: Array
    counts: Array
    ridge: Array

    @classmethod
    def of(
        cls, monomials: MonomialBasis, offsets: Array, radius: Array, values: Array, taper: Array, counts: Array
    ) -> "PatchBatch":
        """Set up the problems for samples at these offsets from the centres of their patches."""
        basis = monomials(offsets / radius[:, None, None])
        return cls(monomials, radius, basis, values, taper, counts, np.full(basis.shape[:2], RIDGE))

    def __getitem__(self, rows: Array) -> "PatchBatch":
        arrays = (self.radius, self.basis, self.values, self.taper, self.counts, self.ridge)
        return PatchBatch(self.monomials, *(array[rows] for array in arrays))

    def with_graded_ridge(self, rows: Array) -> "PatchBatch":
        """Return the batch with a ridge that rises with the degree, in the rows that this mask selects.

        What the samples leave open then goes to the lowest degree that can take it.
        """
        degrees = self.monomials.degrees
        graded = RIDGE * (TOP_DEGREE_RIDGE / RIDGE) ** (degrees / degrees.max())
        return replace(self, ridge=np.where(rows[:, None], graded, self.ridge))

    @property
    def variance_inflation(self) -> Array:
        """The greatest factor by which collinearity with the others raises the variance of a coefficient."""
        scaled_inverse, _ = self._inverses
        return np.abs(scaled_inverse).max(axis=(1, 2))

    @property
    def coefficients(self) -> Array:
        return self._solution[0]

    def fit(self) -> PolynomialFit:
        stencil = self._inverse[:, self.monomials.linear] @ self._weighted_basis
        slope_variance = np.sum(stencil**2 / self.counts[:, None], axis=(1, 2)) / stencil.shape[1]
        return PolynomialFit(self.coefficients, self.radius, slope_variance, self._inverse[:, 0, 0].copy())

    def stencil(self, directions: Array) -> Array:
        """Return the weight of each value in the derivative along a direction."""
        rows = (directions / self.radius[:, None])[:, None] @ self._inverse[:, self.monomials.linear]
        return (rows @ self._weighted_basis)[:, 0]

    def residual_variance(self) -> Array:
        """Return the weighted sum of the squared residuals, divided by their degrees of freedom."""
        _, residual = self._solution
        hat_trace = np.sum((self._inverse @ self._weighted_basis) * self.basis * self.taper[:, None], axis=(1, 2))
        squares = np.sum(self.taper * self.counts * residual**2, axis=1)
        return squares / np.maximum(self.taper.sum(axis=1) - hat_trace, MIN_DEGREES_OF_FREEDOM)

    @cached_property
    def _weighted_basis(self) -> Array:
        return self.basis * (self.taper * self.counts)[:, None]

    @cached_property
    def _inverses(self) -> tuple[Array, Array]:
        """The inverse of the normal matrix scaled to a unit diagonal, and the inverse of the matrix itself."""
        normal = self._weighted_basis @ self.basis.transpose(0, 2, 1)
        diagonal = np.diagonal(normal, axis1=1, axis2=2)
        scale = 1 / np.sqrt(np.maximum(diagonal, TINY))
        scale = scale[:, None] * scale[:, :, None]
        scaled_inverse = np.linalg.inv(normal * scale + self.ridge[:, None] * np.eye(len(self.monomials)))
        return scaled_inverse, scaled_inverse * np.where(diagonal[:, None] > 0, scale, 0)

    @property
    def _inverse(self) -> Array:
        return self._inverses[1]

    @cached_property
    def _solution(self) -> tuple[Array, Array]:
        """The coefficients and the residuals."""
        coefficients = np.zeros(self.basis.shape[:2])
        coefficients[:, 0] = self.values[:, 0]
        residual = self.values - self.values[:, :1]
        for _ in range(2):  # A pass of iterative refinement wins back the digits that normal equations lose.
            change = (self._inverse @ (self._weighted_basis @ residual[:, :, None])).transpose(0, 2, 1)
            coefficients += change[:, 0]
            residual -= (change @ self.basis)[:, 0]
        return coefficients, residual
