"""A curve x(s), 0 <= s <= 1, on which g rises: |grad g . x'| >= kappa > 0, so that g(x(s)) has an inverse phi."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, point_text, runs
from ..errors import Inapplicable, InputError, Notice
from ..geometry.convert import as_domain
from ..geometry.domain import Domain
from ..model.settings import Path
from ..recovery.patches import Recovered

LINE_POINTS = 801  # at which a 1-d filter is read: eight to a piece of its spline, on average
PROFILE_POINTS = 2001  # on a curve in 1-d: more, since a front may be as narrow as the spacing of the samples
CURVE_POINTS = 161  # on a curve in 2-d and 3-d: fewer, since each costs the fit of a patch
FEWEST_ON_CURVE = 8  # points: fewer make a value of a, not a function
CHORDS = 4  # to each point, in the polyline that measures the length of a callable path
SIGNIFICANT = 3  # standard deviations: noise exceeds this at one point in 370
CERTAIN = 4  # and this at one in 16,000, so seldom anywhere on a curve
ROUNDING = 1e-12  # of the size of g: a smaller change may be rounding alone
SAME_PLACE = 1e-9  # of the size of the domain: points this close differ by rounding
# The shares below are by trial.
FLAT = 0.02  # of the mean slope, which a front does not raise: below this, g counts as flat
NEAR = 0.15  # of the range of g: the greatest slope this near an end, or the typical one if less, is its inner slope
FLATTENING = 0.1  # of the inner slope: an end with less is a tail
RECOVERED = 0.5  # of the inner slope: a tail is cut back to where it has this much
TAIL = 0.03  # of the range of g: the most that is cut from a flattening end
LEAST_TAIL, PRECISE = 0.005, 20  # in 1-d, only this is cut where the slope is so many times its error
OFF_RUN = 0.08  # of the range of g: what it may change beyond an end of its rising stretch, and still be monotone
NEARLY_ALL = 0.98  # of a range: the loss of the rest goes unremarked


class Field(Protocol):
    """Recovered data, from `PatchRecovery` or from the 1-d filter."""

    noise: float
    points: Array
    values: Array

    def __call__(self, points: ArrayLike) -> Recovered: ...

    def covers(self, points: Array) -> Array: ...


def sample_path(path: Path, dimension: int, count: int, domain: Domain | None) -> tuple[Array, float]:
    """Points at equal distances along a polyline or a callable of s in [0, 1], and its length."""
    if callable(path):
        path = np.array([np.ravel(path(s)) for s in np.linspace(0, 1, CHORDS * count)])
    try:
        corners = np.asarray(path, dtype=float)
    except (TypeError, ValueError):
        corners = np.array(np.nan)
    corners = corners[:, None] if corners.ndim == 1 and dimension == 1 else corners
    if domain is not None and corners.ndim == 2:
        corners = domain.to_local(corners)
    if corners.ndim != 2 or corners.shape[1] != dimension or not np.isfinite(corners).all():
        raise InputError(f"a curve needs a list of points with {dimension} finite coordinates each")
    distance = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    if not distance[-1] > 0:
        raise InputError("a curve needs two or more different points")
    along = np.linspace(0, distance[-1], count)
    return np.column_stack([np.interp(along, distance, x) for x in corners.T]), float(distance[-1])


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
        self, path: Path, field: Field, mesh: Any = None, *, kappa: float | None = None, _count: int = CURVE_POINTS
    ) -> None:
        dimension = field.points.shape[1]
        domain = None if mesh is None else as_domain(mesh)
        self._shown = domain.to_user if domain else np.asarray
        count = PROFILE_POINTS if dimension == 1 else _count
        points, self.length = sample_path(path, dimension, count, domain)
        s = np.linspace(0, 1, len(points))
        if domain is not None:
            _check_inside(domain, points, s)
        covered = np.flatnonzero(field.covers(points))
        if len(covered) < FEWEST_ON_CURVE:
            raise Inapplicable("the curve runs where there are no data", "; move it, or leave it out to have one found")
        points, s = points[covered[0] : covered[-1] + 1], s[covered[0] : covered[-1] + 1]
        g = field(points)
        if g.value[-1] < g.value[0]:
            points, s, g = points[::-1], s[::-1], g[::-1]
        tangent = np.gradient(points, np.abs(s - s[0]), axis=0)
        slope = np.sum(g.gradient * tangent, axis=1)
        part = self._rising_part(points, s, g, slope, field.noise)
        self.s, self.points, self.tangent, self.recovered = s[part], points[part], tangent[part], g[part]
        # Where each patch is its own fit, the values may waver although the slope is positive.
        self.g: Array = np.maximum.accumulate(self.recovered.value)
        self.kappa = float(slope[part].min())
        self.range = (float(self.g[0]), float(self.g[-1]))
        if kappa is not None and self.kappa < kappa:
            i = int(slope[part].argmin())
            raise Inapplicable(
                f"the slope of the final field along the curve falls to {self.kappa:.4g} at "
                f"{self._place(self.points[i], self.s[i])}, below kappa = {kappa:g}",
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
        order = np.argsort(self.s)
        return np.stack(
            [np.interp(np.asarray(s, dtype=float), self.s[order], x[order]) for x in self.points.T], axis=-1
        )

    def _place(self, point: Array, s: float) -> str:
        return f"s = {s:.2f}, the point {point_text(self._shown(point[None])[0])}"

    def _rising_part(self, points: Array, s: Array, g: Recovered, slope: Array, noise: float) -> slice:
        whole = np.ptp(g.value)
        if whole <= max(CERTAIN * noise, ROUNDING * np.abs(g.value).max()):
            raise Inapplicable(
                f"the final field changes by only {whole:.3g} along the curve, with noise of {noise:.3g}",
                "; lead the curve from low to high values",
            )
        start, stop = steepest_run(g.value, slope)
        for i, tail in ((start, g.value[: start + 1]), (stop - 1, g.value[stop - 1 :])):
            if np.ptp(tail) > max(OFF_RUN * whole, SIGNIFICANT * noise):
                raise Inapplicable(
                    "the final field is not monotone along the curve: it levels off or turns at "
                    f"{self._place(points[i], s[i])}, where u = {g.value[i]:.4g}",
                    "; end the curve there, or leave it out to have one found",
                )
        usable = slope > SIGNIFICANT * g.gradient_error * self.length
        # In a tail, a is the ratio of two vanishing numbers. A slope that is merely low, where a is high, stays.
        is_precise = (slope > PRECISE * g.gradient_error * self.length) & (points.shape[1] == 1)
        flattens = []
        for end in (start, stop - 1):
            distance = np.abs(g.value - g.value[end]) / whole
            inner = min(slope[start:stop][distance[start:stop] <= NEAR].max(), _typical(slope))
            flattens.append(bool(slope[end] < FLATTENING * inner))
            if flattens[-1]:
                usable &= (slope > RECOVERED * inner) | (distance > np.where(is_precise, LEAST_TAIL, TAIL))
        self.flattens = (flattens[0], flattens[1])
        clear = start + np.flatnonzero(usable[start:stop])
        if len(clear) < FEWEST_ON_CURVE:
            raise Inapplicable(
                "the slope of the final field along the curve does not stand out from the noise",
                "; use the method least-squares",
            )
        return slice(clear[0], clear[-1] + 1)


def cut_notices(spanned: tuple[float, float], kept: tuple[float, float]) -> list[Notice]:
    message = (
        "the data do not resolve the slope of u at the ends of the curve, so its range is cut back from "
        f"{spanned[0]:.4g}..{spanned[1]:.4g} to {kept[0]:.4g}..{kept[1]:.4g}"
    )
    return [Notice("range-cut", message)] if np.ptp(kept) < NEARLY_ALL * np.ptp(spanned) else []


def steepest_run(g: Array, slope: Array) -> tuple[int, int]:
    """Of the stretches on which the slope is clearly positive, the one over which g rises most."""
    stretches = runs(slope > FLAT * np.abs(slope).mean()).tolist() or [[0, 1]]
    start, stop = max(stretches, key=lambda run: g[run[1] - 1] - g[run[0]])
    return start, stop


def _typical(slope: Array) -> float:
    """The mean slope over the values of g, which long flat stretches do not lower."""
    return float(np.sum(slope**2) / (np.sum(np.abs(slope)) or 1))


def _check_inside(domain: Domain, points: Array, s: Array) -> None:
    outside = np.flatnonzero(~domain.locate(points).inside)
    if len(outside):
        body = "the domain" if domain.only is None else "its piece of the sought material"
        raise Inapplicable(
            f"the curve leaves {body} at s = {s[outside[0]]:.2f}, the point {domain.place_text(points[outside[0]])}",
            "; add points that lead it around, or leave it out to have one found",
        )
