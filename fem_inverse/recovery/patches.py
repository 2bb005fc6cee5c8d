"""Polynomial-preserving recovery of g, grad g and lap g from samples (after Zhang and Naga)."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from ..arrays import Array, label_rows, spread_out
from ..errors import InputError
from ..geometry.convert import as_domain
from ..geometry.walls import Walls
from .polynomials import Fit, Patches, Polynomials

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
BEYOND_NOISE = 3  # times the variance: noise leaves so great a scatter in about one of a thousand small patches
LEAST_LEFT = 0.02  # of 1 - leverage, which is a divisor, and vanishes for a sample that its neighbours cannot predict

BINNED_FROM = 35  # samples for each term: wider patches of noisy samples are fitted to averages over small bins
PER_BIN = 4  # samples on average
COUNTED = 32  # samples in the ball whose volume gives their density
BIN_SHIFT = 0.2  # of a bin: keeps its edges off the first row of a raster; by trial
WORTH_BINNING = 0.8  # bins for each sample: with more, too little time is saved

# The factor by which the estimate of the noise grows from the samples to their bins: by chance it stays below the
# first, and once the bins are wider than a blur it falls below the second.
BLURRED, LEVELLED = 1.2, 1.6
FEWEST_BINS = 3  # times the least patch, to choose a size from

# A patch is widened if its inflation leaves fewer than seven digits. A small one is as soon as that is ten times what
# a corner causes, as where its samples lie on too few rings; but beyond AMPLE times the least size, the body is thin.
SINGULAR, CONFOUNDED, AMPLE = 1e9, 1e5, 3
SHARING = 0.6  # of its radius: so far from its middle, the polynomial of a patch is still nearly as good
BATCH = 400_000  # values of the basis that are held at once: 3 MB
MOSTLY = 0.75  # of its samples: a patch that walls leave fewer is widened, and one of which they hide more is not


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

    def split(self, counts: list[int]) -> list["Recovered"]:
        """Into consecutive parts of these lengths."""
        return [self[stop - count : stop] for count, stop in zip(counts, np.cumsum(counts), strict=True)]


class Directional(NamedTuple):
    """g at some points, and the radii of the patches. Its slope along a direction at each is `stencil @ samples`.

    The samples are the values, or their averages over bins. Their `noise` is independent. `misfit` is the root mean
    square of what a patch leaves unexplained beyond that: there g is no polynomial, and the slope is biased.
    """

    value: Array
    width: Array
    misfit: Array
    stencil: sparse.csr_array
    samples: Array
    noise: Array

    @property
    def slope(self) -> Array:
        return self.stencil @ (self.samples - self.samples.mean())


class PatchRecovery:
    """A smooth field g with its first and second derivatives, recovered from noisy samples g_i at the points x_i.

    At a point x, the patch is the samples nearest to it, and r is a radius just beyond the farthest of them. The value,
    gradient and Hessian of g at x are taken as those of the polynomial p that minimises

        sum over the patch of  (1 - |x_i - x|^2 / r^2) (p(x_i) - g_i)^2.

    A polynomial of the same degree is reproduced exactly, up to the boundary. Call the object with points to read g.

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
    mesh
        If given, a patch keeps to the samples that can be seen from x: none beyond a slit, a hole or an inner corner.

    References
    ----------
    docs/paper.md, "The derivatives of g". Zhang and Naga, "A new finite element gradient recovery method:
    superconvergence property", SIAM J. Sci. Comput. 26 (2005), 1192-1213.
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        degree: int = 4,
        noise: float | None = None,
        patch_size: int | None = None,
        mesh: Any = None,
        _counts: Array | None = None,  # by which values that are means weigh more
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
        self._polynomials = Polynomials(self.dimension, degree)
        self.walls = None if mesh is None else Walls(as_domain(mesh))
        self._merge(samples, measured, np.ones(len(measured)) if _counts is None else _counts, samples)
        if len(self.points) <= (terms := len(self._polynomials)):
            raise InputError(
                f"patch recovery needs more than {terms} distinct points, and there are {len(self.points)}"
            )
        self.smallest = min(2 * terms, len(self.points))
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
            fit = self._fit(self.points[chosen], size)
            left = np.maximum(1 - fit.leverage * self._counts[chosen], LEAST_LEFT)
            left_out = (self.values[chosen] - fit.coefficients[:, 0]) / left
            errors.append(float(np.mean(self._counts[chosen] * left_out**2)))
            if errors[-1] > WORSE * min(errors):
                break
        return self.sizes[max(i for i, error in enumerate(errors) if error <= AS_GOOD * min(errors))]

    def __call__(self, points: ArrayLike, patch_size: int | None = None) -> Recovered:
        """Recover g and its derivatives.

        Parameters
        ----------
        points
            One to a row.
        patch_size
            In place of the object's own.

        Returns
        -------
        Recovered
            With one entry for each point in `value`, `gradient`, `hessian`, `laplacian`, `gradient_error` (the
            standard error of the gradient) and `width` (the radius of the patch).
        """
        at = np.asarray(points, dtype=float).reshape(-1, self.dimension)
        return self._recovered(self._fit(at, patch_size or self.patch_size))

    def everywhere(self, points: Array) -> Recovered:
        """As a call, but faster at the nodes of a mesh: those near one another read the polynomial of one patch."""
        side = SHARING * np.median(self(points[spread_out(len(points), SPACING_PROBES)]).width)
        place = (points - points.min(axis=0)) / side
        order = np.argsort(np.linalg.norm(place % 1 - 0.5, axis=1))
        bins = label_rows(np.floor(place))
        centres = points[order[np.unique(bins[order], return_index=True)[1]]]
        fit, offsets = Fit(*(part[bins] for part in self._fit(centres, self.patch_size))), points - centres[bins]
        fit.coefficients[:] = self._polynomials.moved(fit.coefficients, offsets / fit.radius[:, None])
        is_far = np.linalg.norm(offsets, axis=1) > SHARING * fit.radius
        if (apart := is_far | self._hidden(points, centres[bins, None])[:, 0]).any():
            for part, own in zip(fit, self._fit(points[apart], self.patch_size), strict=True):
                part[apart] = own
        return self._recovered(fit)

    def _recovered(self, fit: Fit) -> Recovered:
        gradient, hessian = self._polynomials.derivatives(fit.coefficients, fit.radius)
        error = self.noise * np.sqrt(fit.variance) / fit.radius
        return Recovered(fit.coefficients[:, 0], gradient, hessian, error, fit.radius)

    def along(self, at: Array, directions: Array, size: int) -> Directional:
        """g at the points `at`, and its slope along each one's own direction, from patches of `size` samples."""
        source, size = self._source(size)
        (value, width, scatter), rows, columns, entries = np.empty((3, len(at))), [], [], []
        for own, members, patches in source._patches(at, size):
            value[own], width[own], scatter[own] = patches.solved[0][:, 0], patches.radius, patches.scatter()
            rows.append(np.repeat(own, members.shape[1]))
            columns.append(members.ravel())
            entries.append(patches.stencil(directions[own]).ravel())
        places, shape = (np.concatenate(rows), np.concatenate(columns)), (len(at), len(source.points))
        matrix = sparse.csr_array((np.concatenate(entries), places), shape)
        misfit = np.sqrt(np.maximum(scatter - BEYOND_NOISE * self.noise**2, 0))
        return Directional(value, width, misfit, matrix, source.values, self.noise / np.sqrt(source._counts))

    def covers(self, points: Array) -> Array:
        """Whether each point is within about two sample spacings of a sample in sight."""
        rank = min(NEIGHBOURS * self.dimension + 1, len(self.points))
        distance, near = self._tree.query(points, k=rank)
        spacing = distance[:, -1] - distance[:, 0]  # that around the nearest sample is no less
        distance[self._hidden(points, self.points[near])] = np.inf
        gap = distance.min(axis=1)
        if (is_open := gap > REACH * spacing).any():
            spacing[is_open] = self._tree.query(self.points[near[is_open, 0]], k=[rank])[0][:, 0]
        return gap <= REACH * spacing

    def _nearest(self, at: Array, size: int) -> tuple[Array, Array, Array]:
        """The rising distances of so many samples from each point, their numbers and their places."""
        distance, members = self._tree.query(at, k=size)
        return distance, members, self.points[members]

    def _hidden(self, eyes: Array, targets: Array) -> Array:
        return np.zeros(targets.shape[:2], dtype=bool) if self.walls is None else self.walls.hide(eyes, targets)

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
        """The same field on fewer points: the averages over cubic bins, or over their parts on each side of a wall.

        Across a narrow strip there would be too few bins for a patch, so there the points stay as they are.
        """
        d, some = self.dimension, self.points[spread_out(len(self.points), SPACING_PROBES)]
        unit_ball = np.pi ** (d / 2) / math.gamma(d / 2 + 1)
        volume = unit_ball * np.median(self._tree.query(some, k=[COUNTED])[0]) ** d
        side = (volume * PER_BIN / COUNTED) ** (1 / d)
        bins = np.floor((self.points - self.points.min(axis=0)) / side + BIN_SHIFT)
        _, first, own = np.unique(label_rows(bins), return_index=True, return_inverse=True)
        beyond = self._hidden(self.points, self.points[first[own], None])
        coarser = copy.copy(self)
        vars(coarser).pop("patch_size", None)
        coarser._merge(self.points, self.values, self._counts, np.hstack([bins, beyond]))
        try:
            coarser._fit(coarser.points[:1], self.smallest)
        except InputError:
            return self
        return coarser

    def allow_for_blur(self) -> None:
        """If neighbours share their noise, as in a camera, take the noise and the patch size from averages over bins.

        Small patches follow such noise, and take it for signal. As the bins grow, the noise per sample that they imply
        levels off at that of the independent noise which does as much harm. A misfit of the signal keeps growing.
        """
        finer, first = self, 0.0
        while self._is_noisy and len(finer.points) > FEWEST_BINS * PER_BIN * self.smallest:
            if finer._binned is finer:
                return
            coarser = copy.copy(finer._binned)
            coarser.noise = coarser._estimate_noise()
            growth = coarser.noise / finer.noise
            if growth < min(first, LEVELLED):
                self.noise = coarser.noise
                self.patch_size = coarser.patch_size * len(self.points) // len(coarser.points)
                return
            if (growth > first) if first else (growth < BLURRED):
                return
            finer, first = coarser, first or growth

    def _estimate_noise(self) -> float:
        """From the smallest patches. The median ignores the few that straddle a sharp feature."""
        some = self.points[spread_out(len(self.points), NOISE_PROBES)]
        scatter = np.concatenate([patches.scatter() for _, _, patches in self._patches(some, self.smallest)])
        return float(np.sqrt(np.median(scatter)) * (1 + MEDIAN_BIAS / (self.smallest - len(self._polynomials))))

    def _source(self, size: int) -> tuple["PatchRecovery", int]:
        """The samples or their bins, and the size of the same patch in those."""
        size = min(size, len(self.points))
        if size > BINNED_FROM * len(self._polynomials) and self._is_noisy:
            share = len(self._binned.points) / len(self.points)
            if share < WORTH_BINNING:
                return self._binned._source(int(size * share))
        return self, size

    def _fit(self, at: Array, size: int) -> Fit:
        source, size = self._source(size)
        owns, fits = zip(*((own, patches.fit()) for own, _, patches in source._patches(at, size)), strict=True)
        order = np.argsort(np.concatenate(owns))
        return Fit(*(np.concatenate(parts)[order] for parts in zip(*fits, strict=True)))

    def _patches(self, at: Array, size: int, todo: Array | None = None) -> Iterator[tuple[Array, Array, Patches]]:
        """In batches: the numbers of some points, those of their samples, and their patches, widened until sound."""
        size, terms = min(max(size, len(self._polynomials) + 1), len(self.points)), len(self._polynomials)
        todo, unsound = np.arange(len(at)) if todo is None else todo, []
        for own in np.array_split(todo, min(len(todo) * size * terms // BATCH + 1, max(len(todo), 1))):
            distance, members, around = self._nearest(at[own], size)
            radius = RIM * distance[:, -1]
            seen = ~self._hidden(at[own], around)
            taper = seen * (1 - (distance / radius[:, None]) ** 2)
            is_walled_in = seen.mean(axis=1) < 1 - MOSTLY
            patches = Patches.of(
                self._polynomials, around - at[own, None], radius, self.values[members], taper, self._counts[members]
            ).eased(is_walled_in)
            is_widest = size >= min(len(self.points), WIDEST)
            is_regular = patches.inflation < (SINGULAR if is_widest or size > AMPLE * self.smallest else CONFOUNDED)
            is_sound = is_walled_in | (
                is_regular & (is_widest | (seen.sum(axis=1) >= MOSTLY * min(size, self.smallest)))
            )
            if is_widest and not is_sound.all():
                raise InputError(
                    f"the samples do not spread in all {self.dimension} directions (they lie on a few lines or "
                    "planes), so their derivatives cannot be recovered"
                )
            yield (own, members, patches) if is_sound.all() else (own[is_sound], members[is_sound], patches[is_sound])
            unsound.append(own[~is_sound])
        if len(todo := np.concatenate(unsound)):
            yield from self._patches(at, int(GROWTH * size), todo)
