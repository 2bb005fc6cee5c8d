"""Polynomial-preserving recovery of g, grad g and lap g from samples (after Zhang and Naga)."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..arrays import TINY, Array, label_rows, spread_out
from ..errors import InputError

GROWTH = 1.5  # of the number of samples, from one patch size to the next
WIDEST = 2_500  # samples in a patch that is fitted as it is
RIM = 1.1  # the radius of a patch over the distance of its farthest sample, which so keeps some weight
NEIGHBOURS, REACH = 4, 1.5  # a sample covers REACH times the distance that holds NEIGHBOURS others for each dimension
CLEAN = 1e-6  # of the range of the values: less noise than this counts as none
# The samples at which the spacing, the error of prediction and the noise are measured. Each costs a search or a fit.
SPACING_PROBES, ERROR_PROBES, NOISE_PROBES = 200, 250, 300

# The median of sqrt(chi^2 / k) is low by about 1 / (3 k), and the weights leave a smaller k than the spare samples.
MEDIAN_BIAS = 0.6  # over the number of spare samples: what makes up for both, by trial
AS_GOOD = 1.02  # times the least error of prediction: by trial, the widest patch within this gives a better a
WORSE = 1.05  # times the least error: the search ends here, and not at a ripple on a flat minimum; by trial
LEAST_LEFT = 0.02  # of 1 - leverage, which is a divisor, and vanishes for a sample that its neighbours cannot predict

BINNED_FROM = 35  # samples for each term: wider patches of noisy samples are fitted to averages over small bins
PER_BIN = 4  # samples on average
COUNTED = 32  # samples in the ball whose volume gives their density
BIN_SHIFT = 0.2  # of a bin: keeps its edges off the first row of a raster; by trial
WORTH_BINNING = 0.8  # bins for each sample: with more, too little time is saved

BATCH = 400_000  # values of the basis that are held at once: 3 MB
RIDGE = 1e-14  # on a normal matrix with unit diagonal: of the size of its rounding, so that a singular one inverts
SINGULAR = 1e9  # an entry of that inverse beyond this leaves fewer than seven digits, and the patch is widened
LEAST_FREEDOM = 1e-9  # keeps the scatter finite where a fit interpolates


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


class _Fit(NamedTuple):
    """The patch around each of some points, in coordinates scaled by its radius."""

    coefficients: Array
    radius: Array
    variance: Array  # of a slope, for unit noise
    scatter: Array  # the mean square of the residuals
    leverage: Array  # of one sample at the centre


class PatchRecovery:
    """Recovers g, its gradient and its Hessian at x as those of the polynomial p that minimises

        sum over i of  (1 - |x_i - x|^2 / r^2) (p(x_i) - g_i)^2

    on the samples nearest x, all within the radius r. A polynomial of that degree is reproduced exactly, up to the
    boundary. Calling it with points returns a `Recovered`.

    Parameters
    ----------
    points
        Nodes, pixels or scattered points x_i, one to a row. Repeated ones are averaged.
    values
        g_i, one for each point.
    degree
        Of p; 2 or more.
    noise
        The standard deviation of a value. By default it is estimated from the smallest patches.
    patch_size
        The number of samples in a patch. By default it is chosen by cross-validation.

    References
    ----------
    Zhang and Naga, "A new finite element gradient recovery method: superconvergence property", SIAM J. Sci.
    Comput. 26 (2005), 1192-1213.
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
        sizes, size = [], float(self.smallest)
        while size <= widest:
            sizes.append(int(size))
            size *= GROWTH
        return sizes

    @cached_property
    def patch_size(self) -> int:
        """The size that best predicts a sample from its neighbours; of several as good, the widest."""
        if self._given_size is not None:
            return self._given_size
        chosen, errors = spread_out(len(self.points), ERROR_PROBES), list[float]()
        for size in self.sizes:
            coefficients, _, _, _, leverage = self._fit(self.points[chosen], size)
            left = np.maximum(1 - leverage * self._counts[chosen], LEAST_LEFT)
            left_out = (self.values[chosen] - coefficients[:, 0]) / left
            errors.append(float(np.mean(self._counts[chosen] * left_out**2)))
            if errors[-1] > WORSE * min(errors):
                break
        return self.sizes[max(i for i, error in enumerate(errors) if error <= AS_GOOD * min(errors))]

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
        rank = min(NEIGHBOURS * self.dimension + 1, len(self.points))
        return distance <= REACH * self._tree.query(self.points[nearest], k=[rank])[0][:, 0]

    def _merge(self, samples: Array, measured: Array, counts: Array, keys: Array) -> None:
        """Average the samples that have equal keys."""
        index = label_rows(keys)
        self._counts = np.bincount(index, counts)
        self.points = np.column_stack([np.bincount(index, counts * x) / self._counts for x in samples.T])
        self.values = np.bincount(index, counts * measured) / self._counts
        self._tree = KDTree(self.points)

    @property
    def _is_noisy(self) -> bool:
        return bool(self.noise > CLEAN * np.ptp(self.values))

    @cached_property
    def _binned(self) -> "PatchRecovery":
        """The same field on fewer points: the averages over cubic bins."""
        d, some = self.dimension, self.points[spread_out(len(self.points), SPACING_PROBES)]
        unit_ball = np.pi ** (d / 2) / math.gamma(d / 2 + 1)
        volume = unit_ball * np.median(self._tree.query(some, k=[COUNTED])[0]) ** d
        side = (volume * PER_BIN / COUNTED) ** (1 / d)
        bins = np.floor((self.points - self.points.min(axis=0)) / side + BIN_SHIFT)
        coarser = copy.copy(self)
        coarser._merge(self.points, self.values, self._counts, bins)
        return coarser

    def _estimate_noise(self) -> float:
        """From the smallest patches. The median ignores the few that straddle a sharp feature."""
        some = self.points[spread_out(len(self.points), NOISE_PROBES)]
        scatter = self._fit(some, self.smallest, scatter_wanted=True).scatter
        return float(np.sqrt(np.median(scatter)) * (1 + MEDIAN_BIAS / (self.smallest - len(self._powers))))

    def _fit(self, at: Array, size: int, scatter_wanted: bool = False) -> _Fit:
        size = min(max(size, len(self._powers) + 1), len(self.points))
        if size > BINNED_FROM * len(self._powers) and not scatter_wanted and self._is_noisy:
            share = len(self._binned.points) / len(self.points)
            if share < WORTH_BINNING:
                return self._binned._fit(at, int(size * share))
        parts = np.array_split(at, len(at) * size * len(self._powers) // BATCH + 1)
        fits = [self._fit_some(part, size, scatter_wanted) for part in parts if len(part)]
        return _Fit(*map(np.concatenate, zip(*fits, strict=True)))

    def _fit_some(self, at: Array, size: int, scatter_wanted: bool) -> _Fit:
        distance, members = self._tree.query(at, k=size)
        radius = RIM * distance[:, -1]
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
        scale = 1 / np.sqrt(np.maximum(np.diagonal(normal, axis1=1, axis2=2), TINY))
        scale = scale[:, None] * scale[:, :, None]
        inverse = np.linalg.inv(normal * scale + RIDGE * np.eye(len(self._powers)))
        deficient = ~(np.abs(inverse).max(axis=(1, 2)) < SINGULAR)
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
        scatter = np.sum(weights * residual**2, axis=1) / np.maximum(freedom, LEAST_FREEDOM)
        fit = _Fit(coefficients, radius, variance, scatter, inverse[:, 0, 0].copy())
        if deficient.any():
            if size >= min(len(self.points), WIDEST):
                raise InputError(
                    f"the samples do not spread in all {self.dimension} directions (they lie on a few lines or "
                    "planes), so their derivatives cannot be recovered"
                )
            for array, wider in zip(fit, self._fit(at[deficient], int(GROWTH * size), scatter_wanted), strict=True):
                array[deficient] = wider
        return fit
