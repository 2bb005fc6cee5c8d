"""A curve x(s), 0 <= s <= 1, on which g rises: |grad g . x'| >= kappa > 0, so that g(x(s)) has an inverse phi."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, point_text, runs
from ..errors import Inapplicable, InputError, Notice
from ..geometry.convert import as_domain
from ..geometry.domain import Domain
from ..model.settings import Path
from ..recovery.recovered import Recovered

# Numbers of points.
LINE_POINTS = 801  # A 1-d smoother is read at so many, which are eight to a piece of its spline on average.
PROFILE_POINTS = 2001  # A curve in 1-d has more, since a front may be as narrow as the spacing of the samples.
CURVE_POINTS = 161  # A curve in 2-d and 3-d has fewer, since each costs the fit of a patch.
MIN_CURVE_POINTS = 8  # Fewer would give a value of a, not a function.
CHORDS_PER_POINT = 4  # The length of a callable path is measured on a polyline that is this much finer.

# Thresholds in standard deviations.
SIGNIFICANT_SIGMAS = 3  # Noise exceeds this at one point in 370.
CERTAIN_SIGMAS = 4  # Noise exceeds this at one point in 16,000, so seldom anywhere on a curve.

VALUE_TOLERANCE = 1e-12  # A change below this share of the size of g may be rounding alone.
POSITION_TOLERANCE = 1e-9  # Points within this share of the size of the domain differ by rounding alone.

# All the numbers below were found by trial.
# g counts as flat below this share of its mean slope. A front does not raise that mean.
FLAT_SLOPE = 0.02
# The inner slope of an end is the greatest slope within this share of the range of g, or the typical slope if less.
END_ZONE = 0.15
TAIL_SLOPE = 0.1  # An end is a tail if it has less than this share of its inner slope.
CUT_SLOPE = 0.5  # A tail is cut back to where it has this share of its inner slope.
MAX_TAIL_CUT = 0.03  # At most this share of the range of g is cut from a tail.
# In 1-d, only MIN_TAIL_CUT of the range is cut where the slope is PRECISE_SIGMAS times its error.
MIN_TAIL_CUT = 0.005
PRECISE_SIGMAS = 20
# g still counts as monotone if it changes by this share of its range beyond an end of its rising stretch.
MONOTONE_TOLERANCE = 0.08
NEARLY_ALL = 0.98  # If this share of a range is kept, the loss of the rest goes unremarked.


class RecoveredField(Protocol):
    """A field that has been recovered from samples, by `PatchRecovery` or by a 1-d smoother."""

    noise: float
    points: Array
    values: Array

    def __call__(self, points: ArrayLike) -> Recovered: ...

    def covers(self, points: Array) -> Array: ...


def sample_path(path: Path, dimension: int, count: int, domain: Domain | None) -> tuple[Array, float]:
    """Return points at equal distances along a polyline or a callable of s in [0, 1], and the length of that path."""
    if callable(path):
        path = np.array([np.ravel(path(s)) for s in np.linspace(0, 1, CHORDS_PER_POINT * count)])
    try:
        corners = np.asarray(path, dtype=float)
    except (TypeError, ValueError):
        corners = np.array(np.nan)  # It is refused below.
    if corners.ndim == 1 and dimension == 1:
        corners = corners[:, None]
    if domain is not None and corners.ndim == 2:
        corners = domain.to_local(corners)
    if corners.ndim != 2 or corners.shape[1] != dimension or not np.isfinite(corners).all():
        raise InputError(f"a curve needs a list of points with {dimension} finite coordinates each")
    arc_length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    if not arc_length[-1] > 0:
        raise InputError("a curve needs two or more different points")
    evenly_spaced = np.linspace(0, arc_length[-1], count)
    points = np.column_stack([np.interp(evenly_spaced, arc_length, x) for x in corners.T])
    return points, float(arc_length[-1])


class ObservationCurve:
    """The part of a path on which a measured field rises, so that each of its values there belongs to one point.

    g is the field, usually the final temperature or concentration. x(s) is the path, where s runs from 0 to 1 in
    proportion to length, and x' = dx/ds. On the part that is kept there is a number kappa with

        |grad g(x(s)) . x'(s)| >= kappa > 0,

    so that g(x(s)) = tau has one solution s = phi(tau) for each value tau in its range. Ends at which g flattens, or
    its slope is lost in the noise, are cut off. Calling the curve with s gives x(s).

    Parameters
    ----------
    path
        The corners of a polyline, one to a row, or a function of s in [0, 1]. It may run either way.
    field
        The recovered g, such as a `PatchRecovery`.
    mesh
        If given, the path must stay inside it.
    kappa
        The least slope to accept.

    Attributes
    ----------
    s, points, tangent, recovered
        s, x, x' and g with its derivatives on that part, in the direction of rising g.
    kappa
        The least slope there.
    range, spanned
        The least and the greatest g on that part, and on all of the path that the data cover.
    length
        That of the whole path.
    flattens
        For the low and the high end, whether g runs out in a flat tail.
    warnings
        "range-cut", if more than 2 % of the range of g was cut off.

    Raises
    ------
    InputError
        If the path leaves the mesh or misses the data, or g is not monotone on it, or too flat.

    References
    ----------
    docs/paper.md, "The curve, kappa and phi". Kaltenbacher and Rundell, "On uniqueness and reconstruction of a
    nonlinear diffusion term in a parabolic equation", arXiv:2101.06696.
    """

    def __init__(
        self,
        path: Path,
        field: RecoveredField,
        mesh: Any = None,
        *,
        kappa: float | None = None,
        _count: int = CURVE_POINTS,
    ) -> None:
        """Sample the path, recover g along it, and keep the part on which g clearly rises."""
        dimension = field.points.shape[1]
        domain = None if mesh is None else as_domain(mesh)
        self._to_user = domain.to_user if domain else np.asarray
        count = PROFILE_POINTS if dimension == 1 else _count
        points, self.length = sample_path(path, dimension, count, domain)
        s = np.linspace(0, 1, len(points))
        if domain is not None:
            _check_inside(domain, points, s)

        covered = np.flatnonzero(field.covers(points))
        if len(covered) < MIN_CURVE_POINTS:
            raise Inapplicable("the curve runs where there are no data", "; move it, or leave it out to have one found")
        points = points[covered[0] : covered[-1] + 1]
        s = s[covered[0] : covered[-1] + 1]
        g = field(points)
        if g.value[-1] < g.value[0]:
            points = points[::-1]
            s = s[::-1]
            g = g[::-1]
        tangent = np.gradient(points, np.abs(s - s[0]), axis=0)
        slope = np.sum(g.gradient * tangent, axis=1)

        rising = self._monotone_run(points, s, g, slope, field.noise)
        kept, self.flattens = _trim_ends(g, slope, rising, self.length)
        self.s = s[kept]
        self.points = points[kept]
        self.tangent = tangent[kept]
        self.recovered = g[kept]
        # Each point has a separate fit, so the values may waver although the slope is positive.
        self.g: Array = np.maximum.accumulate(self.recovered.value)
        self.kappa = float(slope[kept].min())
        self.range = (float(self.g[0]), float(self.g[-1]))
        if kappa is not None and self.kappa < kappa:
            flattest = int(slope[kept].argmin())
            raise Inapplicable(
                f"the slope of the final field along the curve falls to {self.kappa:.4g} at "
                f"{self._place_text(self.points[flattest], self.s[flattest])}, below kappa = {kappa:g}",
                "; lower kappa, or lead the curve through steeper parts of the field",
            )
        self.spanned = (float(g.value.min()), float(g.value.max()))
        self.warnings = cut_notices(self.spanned, self.range)

    def phi(self, tau: ArrayLike) -> Array:
        """The s at which g = tau, in the shape of `tau`. Beyond the `range`, it is that of the nearer end."""
        return np.interp(np.asarray(tau, dtype=float), self.g, self.s)

    def __call__(self, s: ArrayLike) -> Array:
        """Evaluate x(s).

        Parameters
        ----------
        s
            A number or an array. Beyond the part that was kept, it gives the nearer end.

        Returns
        -------
        numpy.ndarray
            The points, with their coordinates along the last axis.
        """
        s = np.asarray(s, dtype=float)
        order = np.argsort(self.s)
        return np.stack([np.interp(s, self.s[order], x[order]) for x in self.points.T], axis=-1)

    def _place_text(self, point: Array, s: float) -> str:
        return f"s = {s:.2f}, the point {point_text(self._to_user(point[None])[0])}"

    def _monotone_run(self, points: Array, s: Array, g: Recovered, slope: Array, noise: float) -> slice:
        """Return the stretch on which g rises. Refuse the curve if g is flat, or changes much outside that stretch."""
        span = np.ptp(g.value)
        if span <= max(CERTAIN_SIGMAS * noise, VALUE_TOLERANCE * np.abs(g.value).max()):
            raise Inapplicable(
                f"the final field changes by only {span:.3g} along the curve, with noise of {noise:.3g}",
                "; lead the curve from low to high values",
            )
        start, stop = greatest_rise(g.value, slope)
        for end, outside in ((start, g.value[: start + 1]), (stop - 1, g.value[stop - 1 :])):
            if np.ptp(outside) > max(MONOTONE_TOLERANCE * span, SIGNIFICANT_SIGMAS * noise):
                raise Inapplicable(
                    "the final field is not monotone along the curve: it levels off or turns at "
                    f"{self._place_text(points[end], s[end])}, where u = {g.value[end]:.4g}",
                    "; end the curve there, or leave it out to have one found",
                )
        return slice(start, stop)


def cut_notices(spanned: tuple[float, float], kept: tuple[float, float]) -> list[Notice]:
    """Return the warning "range-cut" if the range that is `kept` falls clearly short of the one that is `spanned`."""
    message = (
        "the data do not resolve the slope of u at the ends of the curve, so its range is cut back from "
        f"{spanned[0]:.4g}..{spanned[1]:.4g} to {kept[0]:.4g}..{kept[1]:.4g}"
    )
    return [Notice("range-cut", message)] if np.ptp(kept) < NEARLY_ALL * np.ptp(spanned) else []


def greatest_rise(g: Array, slope: Array) -> tuple[int, int]:
    """Return the start and the stop of the stretch of clearly positive slope over which g rises most."""
    stretches = runs(slope > FLAT_SLOPE * np.abs(slope).mean()).tolist() or [[0, 1]]
    start, stop = max(stretches, key=lambda run: g[run[1] - 1] - g[run[0]])
    return start, stop


def _trim_ends(g: Recovered, slope: Array, rising: slice, length: float) -> tuple[slice, tuple[bool, bool]]:
    """Cut the ends of the `rising` stretch where they flatten, or where their slope is lost in the noise.

    Return what is kept, and whether the low end and the high end are tails. In a tail, a is the ratio of two vanishing
    numbers. A slope that is merely low, where a is high, stays.
    """
    span = np.ptp(g.value)
    usable = slope > SIGNIFICANT_SIGMAS * g.gradient_error * length
    is_profile = g.gradient.shape[1] == 1
    is_precise = is_profile & (slope > PRECISE_SIGMAS * g.gradient_error * length)
    longest_cut = np.where(is_precise, MIN_TAIL_CUT, MAX_TAIL_CUT)
    tails = []
    for end in (rising.start, rising.stop - 1):
        distance = np.abs(g.value - g.value[end]) / span
        inner_slope = min(slope[rising][distance[rising] <= END_ZONE].max(), _typical_slope(slope))
        is_tail = bool(slope[end] < TAIL_SLOPE * inner_slope)
        if is_tail:
            usable &= (slope > CUT_SLOPE * inner_slope) | (distance > longest_cut)
        tails.append(is_tail)
    kept = rising.start + np.flatnonzero(usable[rising])
    if len(kept) < MIN_CURVE_POINTS:
        raise Inapplicable(
            "the slope of the final field along the curve does not stand out from the noise",
            "; use the method least-squares",
        )
    return slice(kept[0], kept[-1] + 1), (tails[0], tails[1])


def _typical_slope(slope: Array) -> float:
    """Return the mean slope over the values of g, which long flat stretches do not lower."""
    return float(np.sum(slope**2) / (np.sum(np.abs(slope)) or 1))


def _check_inside(domain: Domain, points: Array, s: Array) -> None:
    outside = np.flatnonzero(~domain.locate(points).inside)
    if len(outside):
        body = "the domain" if domain.only is None else "its piece of the sought material"
        raise Inapplicable(
            f"the curve leaves {body} at s = {s[outside[0]]:.2f}, the point {domain.place_text(points[outside[0]])}",
            "; add points that lead it around, or leave it out to have one found",
        )
