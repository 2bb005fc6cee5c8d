"""Polynomial-preserving recovery of g, grad g and lap g from samples (after Zhang and Naga).

Around each point x, a polynomial p is fitted to a patch of samples (x_i, g_i) by weighted least squares:

    minimise  sum of (1 - |x_i - x|^2 / r^2) (p(x_i) - g_i)^2.

The derivatives of p at x stand for those of g. Leave-one-out cross-validation chooses the size of the patches.
"""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from ..arrays import Array, label_rows, sample_indices
from ..errors import InputError
from ..geometry.convert import as_domain
from ..geometry.walls import Walls
from .polynomials import MonomialBasis, PatchBatch, PolynomialFit
from .recovered import DirectionalDerivative, Recovered

# The shape of a patch.
SIZE_GROWTH = 1.5  # Each patch size has this many times the samples of the one before.
MAX_PATCH_SIZE = 2_500  # A patch that is fitted without binning has at most this many samples.
RADIUS_MARGIN = 1.1  # The radius is this multiple of the distance of the farthest sample, which so keeps some weight.
# A sample covers COVER_FACTOR times the distance within which it has COVER_NEIGHBOURS others for each dimension.
COVER_NEIGHBOURS = 4
COVER_FACTOR = 1.5
# Within this share of its radius from the centre, the polynomial of a patch is nearly as good as at the centre.
REUSE_RADIUS = 0.6
BATCH_ENTRIES = 400_000  # This many values of the basis are held at once, which take 3 MB.

# The spacing, the prediction error and the noise are measured at so many samples. Each costs a search or a fit.
SPACING_PROBES = 200
ERROR_PROBES = 250
NOISE_PROBES = 300

# The estimate of the noise.
NEGLIGIBLE_NOISE = 1e-6  # Noise below this share of the range of the values counts as none.
# The median of sqrt(chi^2 / k) is low by about 1 / (3 k), and the weights leave a smaller k than the spare samples.
# This number, divided by the number of spare samples, makes up for both. It was found by trial.
MEDIAN_BIAS = 0.6
# Noise alone leaves this multiple of its variance as the residual variance of about one small patch in a thousand.
MISFIT_THRESHOLD = 3

# Cross-validation. Both ratios are to the least prediction error, and were found by trial.
ACCEPTED_ERROR_RATIO = 1.02  # The widest patch within this ratio gives a better a than the very best one.
STOPPING_ERROR_RATIO = 1.05  # The search ends at this ratio, and so not at a ripple on a flat minimum.
# The floor of 1 - leverage, which is a divisor, and vanishes for a sample that its neighbours cannot predict.
MIN_ONE_MINUS_LEVERAGE = 0.02

# Binning. Wide patches of noisy samples are fitted to averages over small bins.
BINNING_THRESHOLD = 35  # It begins at this many samples for each term of the polynomial.
SAMPLES_PER_BIN = 4  # This is an average.
DENSITY_NEIGHBOURS = 32  # The density of the samples follows from the volume of the ball that holds this many.
BIN_SHIFT = 0.2  # A shift by this share of a bin keeps its edges off the first row of a raster; found by trial.
MAX_BINS_PER_SAMPLE = 0.8  # With more bins for each sample, binning saves too little time.

# Blur. It shows in the factor by which the estimate of the noise grows from the samples to their bins.
BLUR_GROWTH = 1.2  # By chance alone, the factor stays below this.
PLATEAU_GROWTH = 1.6  # Once the bins are wider than the blur, the factor falls below this.
MIN_BINS = 3  # Cross-validation needs this many times as many bins as the smallest patch has samples.

# Ill-conditioned patches, which are widened. They are judged by their variance inflation factor.
SINGULAR_INFLATION = 1e9  # This leaves fewer than seven digits, and no patch may have it.
# A small patch may not have even this, which is ten times what a corner causes. Samples on too few rings cause it.
COLLINEAR_INFLATION = 1e5
SMALL_PATCH = 3  # A patch is small up to this multiple of the least size. If that does not suffice, the body is thin.
# A patch is widened if walls leave less than this share of its samples in sight, but not if they hide more than this.
VISIBLE_SHARE = 0.75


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
        _counts: Array | None = None,
    ) -> None:
        """Check and merge the samples. A value that is the mean of several has their number in `_counts`."""
        points = np.asarray(points, dtype=float)
        values = np.asarray(values, dtype=float)
        if values.ndim != 1 or points.ndim == 0 or len(points) != len(values) or not len(values):
            raise InputError("patch recovery needs one value for each point")
        if not (np.isfinite(points).all() and np.isfinite(values).all()):
            raise InputError("patch recovery needs finite points and values")
        if degree < 2:
            raise InputError("a Laplacian needs patches of degree 2 or more")
        points = points.reshape(len(values), -1)
        self.dimension = points.shape[1]
        self.degree = degree
        self._requested_size = patch_size
        self._monomials = MonomialBasis(self.dimension, degree)
        self.walls = None if mesh is None else Walls(as_domain(mesh))
        counts = np.ones(len(values)) if _counts is None else _counts
        self._merge(points, values, counts, keys=points)
        terms = len(self._monomials)
        if len(self.points) <= terms:
            raise InputError(
                f"patch recovery needs more than {terms} distinct points, and there are {len(self.points)}"
            )
        self.smallest = min(2 * terms, len(self.points))
        self.noise = self._estimate_noise() if noise is None else noise

    @property
    def sizes(self) -> list[int]:
        """The patch sizes worth trying, rising."""
        limit = np.inf if self._is_noisy else MAX_PATCH_SIZE
        widest = max(min(len(self.points) // 2, limit), self.smallest)
        sizes = []
        size = float(self.smallest)
        while size <= widest:
            sizes.append(int(size))
            size *= SIZE_GROWTH
        return sizes

    @cached_property
    def patch_size(self) -> int:
        """The size that best predicts a sample from its neighbours; of several as good, the widest."""
        if self._requested_size is not None:
            return self._requested_size
        probes = sample_indices(len(self.points), ERROR_PROBES)
        errors = []
        for size in self.sizes:
            errors.append(self._leave_one_out_error(probes, size))
            if errors[-1] > STOPPING_ERROR_RATIO * min(errors):
                break
        accepted = [i for i, error in enumerate(errors) if error <= ACCEPTED_ERROR_RATIO * min(errors)]
        return self.sizes[max(accepted)]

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
        centres = np.asarray(points, dtype=float).reshape(-1, self.dimension)
        return self._recovered(self._fit(centres, patch_size or self.patch_size))

    def everywhere(self, points: Array) -> Recovered:
        """Recover g at many points, such as the nodes of a mesh, faster than a call does.

        The points are grouped in cubic bins, and those of a bin read the polynomial of one patch.
        """
        side = REUSE_RADIUS * np.median(self(points[sample_indices(len(points), SPACING_PROBES)]).width)
        scaled = (points - points.min(axis=0)) / side
        bins = label_rows(np.floor(scaled))
        # The patch of a bin is centred on the point that is nearest to its middle.
        by_centrality = np.argsort(np.linalg.norm(scaled % 1 - 0.5, axis=1))
        first_in_bin = np.unique(bins[by_centrality], return_index=True)[1]
        centres = points[by_centrality[first_in_bin]]
        fit = PolynomialFit(*(array[bins] for array in self._fit(centres, self.patch_size)))
        offsets = points - centres[bins]
        fit.coefficients[:] = self._monomials.recentred(fit.coefficients, offsets / fit.radius[:, None])
        # A point that is far from that centre, or behind a wall, gets a patch to itself.
        is_far = np.linalg.norm(offsets, axis=1) > REUSE_RADIUS * fit.radius
        needs_patch = is_far | self._hidden(points, centres[bins, None])[:, 0]
        if needs_patch.any():
            for array, refitted in zip(fit, self._fit(points[needs_patch], self.patch_size), strict=True):
                array[needs_patch] = refitted
        return self._recovered(fit)

    def along(self, at: Array, directions: Array, size: int) -> DirectionalDerivative:
        """Return g at the points `at`, and its slope along the direction of each, from patches of `size` samples."""
        source, size = self._source(size)
        value, width, variance = np.empty((3, len(at)))
        rows = []
        columns = []
        entries = []
        for indices, members, patches in source._batches(at, size):
            value[indices] = patches.coefficients[:, 0]
            width[indices] = patches.radius
            variance[indices] = patches.residual_variance()
            rows.append(np.repeat(indices, members.shape[1]))
            columns.append(members.ravel())
            entries.append(patches.stencil(directions[indices]).ravel())
        coordinates = (np.concatenate(rows), np.concatenate(columns))
        stencil = sparse.csr_array((np.concatenate(entries), coordinates), (len(at), len(source.points)))
        misfit = np.sqrt(np.maximum(variance - MISFIT_THRESHOLD * self.noise**2, 0))
        noise = self.noise / np.sqrt(source._counts)
        return DirectionalDerivative(value, width, misfit, stencil, source.values, noise)

    def covers(self, points: Array) -> Array:
        """Tell for each point whether it is within about two sample spacings of a sample in sight."""
        rank = min(COVER_NEIGHBOURS * self.dimension + 1, len(self.points))
        distance, neighbours = self._tree.query(points, k=rank)
        # This is a lower bound of the spacing around the nearest sample. Only where it is too small to decide is the
        # spacing itself looked up.
        spacing = distance[:, -1] - distance[:, 0]
        distance[self._hidden(points, self.points[neighbours])] = np.inf
        gap = distance.min(axis=1)
        undecided = gap > COVER_FACTOR * spacing
        if undecided.any():
            spacing[undecided] = self._tree.query(self.points[neighbours[undecided, 0]], k=[rank])[0][:, 0]
        return gap <= COVER_FACTOR * spacing

    def allow_for_blur(self) -> None:
        """If neighbours share their noise, as in a camera, take the noise and the patch size from averages over bins.

        Small patches follow such noise, and take it for signal. As the bins grow, the noise per sample that they imply
        levels off at that of the independent noise which does as much harm. A misfit of the signal keeps growing.
        """
        finer = self
        first_growth = 0.0
        while self._is_noisy and len(finer.points) > MIN_BINS * SAMPLES_PER_BIN * self.smallest:
            if finer._binned is finer:
                return
            coarser = copy.copy(finer._binned)
            coarser.noise = coarser._estimate_noise()
            growth = coarser.noise / finer.noise
            if growth < min(first_growth, PLATEAU_GROWTH):
                self.noise = coarser.noise
                self.patch_size = coarser.patch_size * len(self.points) // len(coarser.points)
                return
            if not first_growth:
                if growth < BLUR_GROWTH:  # The noise is independent.
                    return
                first_growth = growth
            elif growth > first_growth:  # It is a misfit of the signal that grows.
                return
            finer = coarser

    def _recovered(self, fit: PolynomialFit) -> Recovered:
        gradient, hessian = self._monomials.derivatives(fit.coefficients, fit.radius)
        error = self.noise * np.sqrt(fit.slope_variance) / fit.radius
        return Recovered(fit.coefficients[:, 0], gradient, hessian, error, fit.radius)

    def _leave_one_out_error(self, probes: Array, size: int) -> float:
        """Return the mean square error with which patches of this size predict some samples from the others."""
        fit = self._fit(self.points[probes], size)
        divisor = np.maximum(1 - fit.leverage * self._counts[probes], MIN_ONE_MINUS_LEVERAGE)
        residual = (self.values[probes] - fit.coefficients[:, 0]) / divisor
        return float(np.mean(self._counts[probes] * residual**2))

    def _nearest(self, centres: Array, size: int) -> tuple[Array, Array, Array]:
        """Return the distances, the indices and the positions of the samples nearest to each centre, nearest first."""
        distance, members = self._tree.query(centres, k=size)
        return distance, members, self.points[members]

    def _hidden(self, eyes: Array, targets: Array) -> Array:
        """Tell whether a wall stands between each of the eyes (n, d) and each of its targets (n, k, d)."""
        if self.walls is None:
            return np.zeros(targets.shape[:2], dtype=bool)
        return self.walls.hide(eyes, targets)

    def _merge(self, points: Array, values: Array, counts: Array, keys: Array) -> None:
        """Set the samples of this recovery, averaging those that have equal keys."""
        groups = label_rows(keys)
        self._counts = np.bincount(groups, counts)
        self.points = np.column_stack([np.bincount(groups, counts * x) / self._counts for x in points.T])
        self.values = np.bincount(groups, counts * values) / self._counts
        self._tree = KDTree(self.points)

    @property
    def _is_noisy(self) -> bool:
        return bool(self.noise > NEGLIGIBLE_NOISE * np.ptp(self.values))

    @cached_property
    def _binned(self) -> "PatchRecovery":
        """The same field on fewer points: the averages over cubic bins, or over their parts on each side of a wall.

        Across a narrow strip there would be too few bins for a patch, so there the points stay as they are.
        """
        d = self.dimension
        probes = self.points[sample_indices(len(self.points), SPACING_PROBES)]
        unit_ball = np.pi ** (d / 2) / math.gamma(d / 2 + 1)
        volume = unit_ball * np.median(self._tree.query(probes, k=[DENSITY_NEIGHBOURS])[0]) ** d
        side = (volume * SAMPLES_PER_BIN / DENSITY_NEIGHBOURS) ** (1 / d)
        bins = np.floor((self.points - self.points.min(axis=0)) / side + BIN_SHIFT)
        _, first_in_bin, bin_of_point = np.unique(label_rows(bins), return_index=True, return_inverse=True)
        behind_wall = self._hidden(self.points, self.points[first_in_bin[bin_of_point], None])
        coarser = copy.copy(self)
        vars(coarser).pop("patch_size", None)  # The copy must choose its size afresh.
        coarser._merge(self.points, self.values, self._counts, keys=np.hstack([bins, behind_wall]))
        try:
            coarser._fit(coarser.points[:1], self.smallest)
        except InputError:
            return self
        return coarser

    def _estimate_noise(self) -> float:
        """Estimate the noise from the smallest patches. The median ignores the few that straddle a sharp feature."""
        probes = self.points[sample_indices(len(self.points), NOISE_PROBES)]
        variances = [patches.residual_variance() for _, _, patches in self._batches(probes, self.smallest)]
        spare_samples = self.smallest - len(self._monomials)
        return float(np.sqrt(np.median(np.concatenate(variances))) * (1 + MEDIAN_BIAS / spare_samples))

    def _source(self, size: int) -> tuple["PatchRecovery", int]:
        """Return the recovery, plain or binned, in which to fit patches of this size, and their size in that."""
        size = min(size, len(self.points))
        if size > BINNING_THRESHOLD * len(self._monomials) and self._is_noisy:
            bins_per_sample = len(self._binned.points) / len(self.points)
            if bins_per_sample < MAX_BINS_PER_SAMPLE:
                return self._binned._source(int(size * bins_per_sample))
        return self, size

    def _fit(self, centres: Array, size: int) -> PolynomialFit:
        """Fit a polynomial around each centre, and return the fits in the order of the centres."""
        source, size = self._source(size)
        fitted = []
        fits = []
        for indices, _, patches in source._batches(centres, size):
            fitted.append(indices)
            fits.append(patches.fit())
        order = np.argsort(np.concatenate(fitted))
        return PolynomialFit(*(np.concatenate(arrays)[order] for arrays in zip(*fits, strict=True)))

    def _batches(
        self, centres: Array, size: int, pending: Array | None = None
    ) -> Iterator[tuple[Array, Array, PatchBatch]]:
        """Yield the patches around the `pending` centres, by default all, each widened until it is sound.

        A batch consists of the indices of some centres, the indices of their samples, and their patches.
        """
        terms = len(self._monomials)
        size = min(max(size, terms + 1), len(self.points))
        if pending is None:
            pending = np.arange(len(centres))
        batch_count = min(len(pending) * size * terms // BATCH_ENTRIES + 1, max(len(pending), 1))
        unsound = []
        for indices in np.array_split(pending, batch_count):
            members, patches, is_sound = self._patches(centres[indices], size)
            if is_sound.all():
                yield indices, members, patches
            else:
                yield indices[is_sound], members[is_sound], patches[is_sound]
            unsound.append(indices[~is_sound])
        pending = np.concatenate(unsound)
        if len(pending):
            yield from self._batches(centres, int(SIZE_GROWTH * size), pending)

    def _patches(self, centres: Array, size: int) -> tuple[Array, PatchBatch, Array]:
        """Return the indices of the samples around each centre, the patches of those, and which patches are sound."""
        distance, members, positions = self._nearest(centres, size)
        radius = RADIUS_MARGIN * distance[:, -1]
        visible = ~self._hidden(centres, positions)
        taper = visible * (1 - (distance / radius[:, None]) ** 2)
        offsets = positions - centres[:, None]
        patches = PatchBatch.of(self._monomials, offsets, radius, self.values[members], taper, self._counts[members])
        # A patch that is walled in would gain nothing by widening, so it is regularised instead.
        is_walled_in = visible.mean(axis=1) < 1 - VISIBLE_SHARE
        patches = patches.with_graded_ridge(is_walled_in)

        is_widest = size >= min(len(self.points), MAX_PATCH_SIZE)
        is_wide = is_widest or size > SMALL_PATCH * self.smallest
        is_regular = patches.variance_inflation < (SINGULAR_INFLATION if is_wide else COLLINEAR_INFLATION)
        sees_enough = is_widest | (visible.sum(axis=1) >= VISIBLE_SHARE * min(size, self.smallest))
        is_sound = is_walled_in | (is_regular & sees_enough)
        if is_widest and not is_sound.all():
            raise InputError(
                f"the samples do not spread in all {self.dimension} directions (they lie on a few lines or "
                "planes), so their derivatives cannot be recovered"
            )
        return members, patches, is_sound
