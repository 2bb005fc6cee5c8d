"""A penalised tensor-product spline, for measured inputs: a long log, a first profile or a first frame.

It minimises  |f(points) - values|^2 / noise^2 + (the integral of |second derivatives of f|^2) / roughness^2.
Its matrices are banded, so unlike `Smoother` it can have a knot for every other row, in any dimension.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from ..arrays import TINY, Array, robust_rms

DEGREE = 3
DIFFERENCE_ORDER = 4  # Differences of this order give a first estimate of the noise, since they vanish on a cubic.
SEGMENTS_PER_PIECE = 4  # A polygon that stands for a spline has this many segments to each of its pieces.
# The weights of the penalty that are tried, relative to the weight of the rows. They run from interpolation to a mean
# over some hundred knots.
PENALTY_WEIGHTS = np.geomspace(1e-5, 1e8, 14)
# The penalty holds the first derivatives with this weight, to settle a slope that the points leave open.
TENSION = 0.01


class Lattice:
    """Products of cubic B-splines, with the rising `breaks` along each axis. Beyond them they are held constant."""

    def __init__(self, breaks: Sequence[Array]) -> None:
        self.breaks = breaks
        self._longest_side = max(np.ptp(axis) for axis in breaks)
        self._knots = [np.pad((axis - axis[0]) / self._longest_side, DEGREE, "edge") for axis in breaks]
        self.size = math.prod(len(axis) + DEGREE - 1 for axis in breaks)

    @classmethod
    def over(cls, points: Array, cells: float) -> "Lattice":
        """Return a lattice of about so many cells, as near to square as may be, on the box around the points."""
        sides = np.ptp(points, axis=0)
        counts = np.ones(len(sides))
        order = np.argsort(sides)  # A thin side takes one cell, and leaves the rest to the longer ones.
        for done, axis in enumerate(order):
            cell_volume = np.prod(sides[order[done:]]) * np.prod(counts) / cells
            cell_side = cell_volume ** (1 / (len(sides) - done))
            counts[axis] = max(round(sides[axis] / cell_side), 1)
        return cls([np.linspace(x.min(), x.max(), int(n) + 1) for x, n in zip(points.T, counts, strict=True)])

    def design(self, points: Array) -> sparse.csr_array:
        """Return the design matrix, which has a row for each point and the values of one spline in each column."""
        if not len(points):
            return sparse.csr_array((0, self.size))
        values = np.ones((len(points), 1))
        columns = np.zeros((len(points), 1), dtype=int)
        shape = (len(points), 1, DEGREE + 1)
        # Each row is the Kronecker product of that point's rows in the design matrices of the axes.
        for x, breaks, knots in zip(points.T, self.breaks, self._knots, strict=True):
            factor = BSpline.design_matrix(np.clip((x - breaks[0]) / self._longest_side, 0, knots[-1]), knots, DEGREE)
            values = (values[:, :, None] * factor.data.reshape(shape)).reshape(len(points), -1)
            columns = (columns[:, :, None] * factor.shape[1] + factor.indices.reshape(shape)).reshape(len(points), -1)
        row_starts = np.arange(len(points) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), (len(points), self.size))

    @property
    def centres(self) -> Array:
        """The Greville points of the splines, one to a row."""
        axes = []
        for breaks, knots in zip(self.breaks, self._knots, strict=True):
            knot_averages = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")
            axes.append(breaks[0] + self._longest_side * knot_averages)
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(self.size, -1)

    @cached_property
    def penalty_matrix(self) -> sparse.csr_array:
        """c @ bending @ c is the mean square of the second derivatives, with the longest side as the unit of length."""
        axes = range(len(self._knots))
        grams = [_gram_matrices(knots) for knots in self._knots]
        total = sparse.csr_array((self.size, self.size))
        for order, weight in ((1, TENSION), (2, 1.0)):
            for derivative_axes in combinations_with_replacement(axes, order):
                factors = [grams[axis][derivative_axes.count(axis)] for axis in axes]
                multiplicity = len(set(derivative_axes))  # A mixed derivative stands twice in the Hessian.
                total += weight * multiplicity * reduce(sparse.kron, factors)
        return total


@dataclass(frozen=True, eq=False)
class Smooth:
    """A fitted spline, with the `noise` and the `roughness` that the rows suggest. It is called with points."""

    lattice: Lattice
    coefficients: Array
    noise: float
    roughness: float

    def __call__(self, points: Array) -> Array:
        return self.lattice.design(points) @ self.coefficients

    def reach(self, count: int) -> float:
        """Return the bandwidth of the equivalent kernel, as a share of a line with so many evenly spaced rows.

        See Silverman 1984, Ann. Statist. 12.
        """
        return float((self.noise / (self.roughness + TINY)) ** 0.5 / count**0.25)


def smoothed(
    points: Array, values: Array, lattice: Lattice, noise: tuple[float, float] = (0.0, np.inf), passes: int = 1
) -> Smooth:
    """Fit a spline, with the roughness and the noise of greatest marginal likelihood. `noise` gives bounds for that.

    Each further pass adds the smoothed residual, which restores an edge that has been rounded off (Tukey's twicing).
    """
    design = lattice.design(points)
    mean = values.mean()
    normal = design.T @ design
    right_side = design.T @ (values - mean)
    unit_weight = normal.trace() / lattice.size / np.median(lattice.penalty_matrix.diagonal())
    normal_bands, bending_bands = _upper_bands(normal, lattice.penalty_matrix)
    best = Smooth(lattice, np.full(lattice.size, mean), noise[0], noise[0])
    if not np.ptp(values):
        return best
    best_score = np.inf
    best_factor = None
    for weight in unit_weight * PENALTY_WEIGHTS:
        try:
            factor = cholesky_banded(normal_bands + weight * bending_bands, check_finite=False)
        except LinAlgError:  # The penalty is so great that the rows are lost to rounding.
            continue
        c = cho_solve_banded((factor, False), right_side, check_finite=False)
        squares = np.sum((design @ c + mean - values) ** 2) + weight * abs(c @ (lattice.penalty_matrix @ c))
        sigma = float(np.clip(np.sqrt(squares / (len(values) - 1)), *noise)) + TINY
        # The score is minus twice the log marginal likelihood. The mean has no prior, and takes one row.
        log_determinant = 2 * np.log(factor[-1]).sum() - (lattice.size - 1) * np.log(weight)
        score = squares / sigma**2 + 2 * (len(values) - 1) * np.log(sigma) + log_determinant
        if score < best_score:
            best = Smooth(lattice, c + mean, sigma, sigma / np.sqrt(weight))
            best_score = score
            best_factor = factor
    if best_factor is not None:
        for _ in range(passes - 1):
            residual = values - design @ best.coefficients
            best.coefficients[:] += cho_solve_banded((best_factor, False), design.T @ residual)
    return best


def difference_noise(values: Array, x: Array | None = None) -> float:
    """Estimate the noise of values at rising x, or at evenly spaced ones, from their high divided differences.

    All of those differences are taken for noise. The estimate is a median, so steps and corners do not count.
    """
    nodes = np.arange(DIFFERENCE_ORDER + 1)[None] if x is None else sliding_window_view(x, DIFFERENCE_ORDER + 1)
    nodes = (nodes - nodes[:, :1]) / np.ptp(nodes, axis=1, keepdims=True)
    weights = 1 / np.prod(nodes[:, :, None] - nodes[:, None] + np.eye(DIFFERENCE_ORDER + 1), axis=2)
    windows = sliding_window_view(values, DIFFERENCE_ORDER + 1)
    differences = np.sum(weights * (windows - windows[:, :1]), axis=1)
    return robust_rms(differences / np.linalg.norm(weights, axis=1))


def subdivided(breaks: Array) -> Array:
    """Return the corners of a polygon that stands for a spline with these breaks."""
    break_indices = SEGMENTS_PER_PIECE * np.arange(len(breaks))
    return np.interp(np.arange(break_indices[-1] + 1), break_indices, breaks)


def _gram_matrices(knots: Array) -> list[sparse.csr_array]:
    """Return the means of the products of two splines, of their slopes, and of their second derivatives."""
    gauss_nodes, gauss_weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    breaks = knots[DEGREE:-DEGREE]
    half_widths = 0.5 * np.diff(breaks)[:, None]
    x = (breaks[:-1, None] + half_widths * (1 + gauss_nodes)).ravel()
    weights = (half_widths * gauss_weights).ravel() / knots[-1]
    grams = []
    derivative = sparse.eye_array(len(knots) - DEGREE - 1, format="csr")
    for degree in range(DEGREE, DEGREE - 3, -1):
        values = BSpline.design_matrix(x, knots, degree) @ derivative
        grams.append(sparse.csr_array(values.T * weights) @ values)
        # The derivative of a spline is one of the next lower degree (de Boor, A Practical Guide to Splines, ch. X).
        slopes = degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1])
        difference = sparse.diags_array([-slopes, slopes], offsets=[0, 1], shape=(len(slopes), len(slopes) + 1))
        knots = knots[1:-1]
        derivative = difference @ derivative
    return grams


def _upper_bands(*matrices: sparse.csr_array) -> list[Array]:
    """Return the upper diagonals of symmetric matrices in LAPACK's band storage, all with the same bandwidth."""
    uppers = [sparse.triu(matrix, format="coo") for matrix in matrices]
    bandwidth = max(int((upper.col - upper.row).max()) for upper in uppers)
    bands = [np.zeros((bandwidth + 1, upper.shape[0])) for upper in uppers]
    for band, upper in zip(bands, uppers, strict=True):
        band[bandwidth + upper.row - upper.col, upper.col] = upper.data
    return bands
