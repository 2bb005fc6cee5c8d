"""A smoothing spline on a lattice, for measured inputs: a long log, a first profile or a first frame.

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
DIFFERENCE = 4  # the order of the differences for a first estimate of the noise: they vanish on a cubic
SAMPLES_TO_A_PIECE = 4  # of a polygon that stands for a spline
# The trial weights of the bending, beside that of the rows: from interpolation to a mean over some hundred knots.
STIFFNESSES = np.geomspace(1e-5, 1e8, 14)
TENSION = 0.01  # the weight of the slope beside the bending. It settles a slope that the points leave open


class Lattice:
    """Products of cubic B-splines, with the rising `breaks` along each axis. Beyond them they are held constant."""

    def __init__(self, breaks: Sequence[Array]) -> None:
        self.breaks, self._unit = breaks, max(np.ptp(axis) for axis in breaks)
        self._knots = [np.pad((axis - axis[0]) / self._unit, DEGREE, "edge") for axis in breaks]
        self.size = math.prod(len(axis) + DEGREE - 1 for axis in breaks)

    @classmethod
    def over(cls, points: Array, cells: float) -> "Lattice":
        """About so many cells, as near to square as may be, on the box around the points."""
        sides = np.ptp(points, axis=0)
        counts = np.ones(len(sides))
        for done, axis in enumerate(order := np.argsort(sides)):  # a thin side takes one, and leaves the rest to others
            side = (np.prod(sides[order[done:]]) * np.prod(counts) / cells) ** (1 / (len(sides) - done))
            counts[axis] = max(round(sides[axis] / side), 1)
        return cls([np.linspace(x.min(), x.max(), int(n) + 1) for x, n in zip(points.T, counts, strict=True)])

    def design(self, points: Array) -> sparse.csr_array:
        """The value of each spline at the points, one of those to a row."""
        if not len(points):
            return sparse.csr_array((0, self.size))
        values, columns = np.ones((len(points), 1)), np.zeros((len(points), 1), dtype=int)
        for x, breaks, knots in zip(points.T, self.breaks, self._knots, strict=True):
            own = BSpline.design_matrix(np.clip((x - breaks[0]) / self._unit, 0, knots[-1]), knots, DEGREE)
            shape = (len(points), 1, DEGREE + 1)
            values = (values[:, :, None] * own.data.reshape(shape)).reshape(len(points), -1)
            columns = (columns[:, :, None] * own.shape[1] + own.indices.reshape(shape)).reshape(len(points), -1)
        starts = np.arange(len(points) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(points), self.size))

    @property
    def centres(self) -> Array:
        """Of the splines, one to a row."""
        pairs = zip(self.breaks, self._knots, strict=True)
        axes = [
            axis[0] + self._unit * np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid") for axis, knots in pairs
        ]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(self.size, -1)

    @cached_property
    def bending(self) -> sparse.csr_array:
        """c @ bending @ c is the mean square of the second derivatives, with the longest side as the unit of length."""
        axes, grams = range(len(self._knots)), [_grams(knots) for knots in self._knots]
        total = sparse.csr_array((self.size, self.size))
        for order, weight in ((1, TENSION), (2, 1.0)):
            for along in combinations_with_replacement(axes, order):
                factors = [grams[axis][along.count(axis)] for axis in axes]
                total += weight * len(set(along)) * reduce(sparse.kron, factors)
        return total


@dataclass(frozen=True, eq=False)
class Smooth:
    """A spline, with the `noise` and the `roughness` that the rows suggest. It is called with points."""

    lattice: Lattice
    coefficients: Array
    noise: float
    roughness: float

    def __call__(self, points: Array) -> Array:
        return self.lattice.design(points) @ self.coefficients

    def reach(self, count: int) -> float:
        """The share of a line over which it averages so many even rows (Silverman 1984, Ann. Statist. 12)."""
        return float((self.noise / (self.roughness + TINY)) ** 0.5 / count**0.25)


def smoothed(
    points: Array, values: Array, lattice: Lattice, noise: tuple[float, float] = (0.0, np.inf), passes: int = 1
) -> Smooth:
    """With the roughness, and the noise between two bounds, that have the greatest marginal likelihood.

    Each further pass adds the smoothed residual, which restores an edge that has been rounded off (Tukey's twicing).
    """
    design, level = lattice.design(points), values.mean()
    normal, right = design.T @ design, design.T @ (values - level)
    unit = normal.trace() / lattice.size / np.median(lattice.bending.diagonal())
    rows, bending = _bands(normal, lattice.bending)
    best, least = Smooth(lattice, np.full(lattice.size, level), noise[0], noise[0]), np.inf
    for stiffness in unit * STIFFNESSES if np.ptp(values) else ():
        try:
            factor = cholesky_banded(rows + stiffness * bending, check_finite=False)
        except LinAlgError:  # so stiff that the rows are lost to rounding
            continue
        c = cho_solve_banded((factor, False), right, check_finite=False)
        squares = np.sum((design @ c + level - values) ** 2) + stiffness * abs(c @ (lattice.bending @ c))
        sigma = float(np.clip(np.sqrt(squares / (len(values) - 1)), *noise)) + TINY
        # Minus twice the logarithm of the marginal likelihood. The level has no prior, and takes one row.
        volume = 2 * np.log(factor[-1]).sum() - (lattice.size - 1) * np.log(stiffness)
        if (score := squares / sigma**2 + 2 * (len(values) - 1) * np.log(sigma) + volume) < least:
            best, least, chosen = Smooth(lattice, c + level, sigma, sigma / np.sqrt(stiffness)), score, factor
    for _ in range(passes - 1 if least < np.inf else 0):
        best.coefficients[:] += cho_solve_banded((chosen, False), design.T @ (values - design @ best.coefficients))
    return best


def roughest_noise(values: Array, x: Array | None = None) -> float:
    """The noise of values at rising x, or at even ones, if all their high differences are noise.

    Steps and corners do not count.
    """
    places = np.arange(DIFFERENCE + 1)[None] if x is None else sliding_window_view(x, DIFFERENCE + 1)
    places = (places - places[:, :1]) / np.ptp(places, axis=1, keepdims=True)
    weights = 1 / np.prod(places[:, :, None] - places[:, None] + np.eye(DIFFERENCE + 1), axis=2)
    windows = sliding_window_view(values, DIFFERENCE + 1)
    return robust_rms(np.sum(weights * (windows - windows[:, :1]), axis=1) / np.linalg.norm(weights, axis=1))


def subdivided(breaks: Array) -> Array:
    """The corners of a polygon that stands for a spline with these breaks."""
    corners = SAMPLES_TO_A_PIECE * np.arange(len(breaks))
    return np.interp(np.arange(corners[-1] + 1), corners, breaks)


def _grams(knots: Array) -> list[sparse.csr_array]:
    """The means of the products of two splines, of their slopes, and of their second derivatives."""
    nodes, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    breaks = knots[DEGREE:-DEGREE]
    halves = 0.5 * np.diff(breaks)[:, None]
    x, shares = (breaks[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel() / knots[-1]
    grams, derivative = [], sparse.eye_array(len(knots) - DEGREE - 1, format="csr")
    for degree in range(DEGREE, DEGREE - 3, -1):
        values = BSpline.design_matrix(x, knots, degree) @ derivative
        grams.append(sparse.csr_array(values.T * shares) @ values)
        # The derivative of a spline is one of the next lower degree (de Boor, A Practical Guide to Splines, ch. X).
        slopes = degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1])
        difference = sparse.diags_array([-slopes, slopes], offsets=[0, 1], shape=(len(slopes), len(slopes) + 1))
        knots, derivative = knots[1:-1], difference @ derivative
    return grams


def _bands(*matrices: sparse.csr_array) -> list[Array]:
    """The upper diagonals of symmetric matrices, all in one layout for LAPACK."""
    uppers = [sparse.triu(matrix, format="coo") for matrix in matrices]
    width = max(int((upper.col - upper.row).max()) for upper in uppers)
    bands = [np.zeros((width + 1, upper.shape[0])) for upper in uppers]
    for band, upper in zip(bands, uppers, strict=True):
        band[width + upper.row - upper.col, upper.col] = upper.data
    return bands
