"""Find observation curves as lines of steepest ascent,  x' = grad g / |grad g|.

The lines are traced by Euler's method, up and down from seeds that Lloyd's algorithm spreads over the data.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..arrays import TINY, Array, sample_indices
from ..errors import Inapplicable, InputError
from ..geometry.convert import as_domain
from ..geometry.domain import Domain
from ..geometry.walls import Walls
from ..recovery.recovered import Recovered
from .observation import (
    CURVE_POINTS,
    LINE_POINTS,
    MONOTONE_TOLERANCE,
    ObservationCurve,
    RecoveredField,
    greatest_rise,
    sample_path,
)

# The numbers of the search were found by trial. Whatever it finds is checked by `ObservationCurve`.

# The seeds.
SEEDS_PER_DIMENSION = 10  # More curves than this would read the same samples again.
EXTREME_SEEDS = 3  # So many are added at each end of the range, since one extreme sample may be noise.
SEED_MARGIN = 0.1  # The other seeds keep this share of the range of g from its ends, where g may be flat.
MAX_CLUSTERED_SAMPLES = 2_000
LLOYD_ITERATIONS = 8

# The steps along a line.
STEPS_ACROSS_DOMAIN = 30
MAX_STEPS = 6 * STEPS_ACROSS_DOMAIN  # This leaves room for a winding line.
MIN_COSINE = 0.5  # This bounds the angle between a step and the gradient at its end.
MIN_PROGRESS = 0.02  # A line ends where it advances by less than this share of a step.
STEP_FRACTIONS = ((1,), (0.4, 0.15, 0.04))  # These shares of a step are tried, in two rounds, to get close to a wall.
MAX_OVERSHOOT = 0.3  # A step that ends outside the mesh by less than this share of its length is projected back.

# The points on a curve of a bundle.
POINTS_PER_PATCH_RADIUS = 3
MIN_BUNDLE_POINTS = 40


class GradientLine(NamedTuple):
    """The corners of a line of steepest ascent, and the typical radius of the patches along it."""

    points: Array
    patch_radius: float


@dataclass
class PrecomputedField:
    """A field that has been recovered at the points of one line. It may be called with those points only."""

    noise: float
    points: Array
    values: Array
    recovered: Recovered

    def __call__(self, points: ArrayLike) -> Recovered:
        return self.recovered

    def covers(self, points: Array) -> Array:
        return np.ones(len(points), dtype=bool)


def find_curve(field: RecoveredField, mesh: Any, *, kappa: float | None = None) -> ObservationCurve:
    """Find a curve on which a measured field g rises over as much of its range as possible.

    In 2-d and 3-d, lines of steepest ascent are followed through several samples. With x for a point on one, and x'
    for its unit tangent,

        x' = grad g(x) / |grad g(x)|.

    They are ranked by their share of the range less the relative noise of their gradient. In 1-d the curve is the
    monotone stretch with the greatest rise.

    Parameters
    ----------
    field
        The recovered g, such as a `PatchRecovery`.
    mesh
        The curve stays inside it.
    kappa
        The least slope of g to accept, with the length of the curve counted as 1.

    Returns
    -------
    ObservationCurve
        The best line that passes its checks.

    Raises
    ------
    InputError
        If none does.

    References
    ----------
    docs/paper.md, "The curve, kappa and phi" and "The bundle". The condition that the curve must meet is from
    Kaltenbacher and Rundell, "On uniqueness and reconstruction of a nonlinear diffusion term in a parabolic
    equation", arXiv:2101.06696.
    """
    domain = as_domain(mesh)
    if domain.dimension == 1:
        corners = _monotone_interval(field)[:, None]
    else:
        corners = max(find_bundle(field, domain, kappa), key=_merit).points
    path = domain.to_user(corners)
    try:
        return ObservationCurve(path, field, domain, kappa=kappa)
    except InputError as error:
        raise _no_curve_error(error) from None


def find_bundle(field: RecoveredField, domain: Domain, kappa: float | None = None) -> list[ObservationCurve]:
    """Trace lines of steepest ascent through well-spread and extreme samples. Return those that pass their checks."""
    curves = []
    failure = InputError("the final field is flat, or its slope is lost in the noise")
    lines = _gradient_lines(field, domain)
    for line, on_line in zip(lines, _recover_along(field, lines), strict=True):
        try:
            curves.append(ObservationCurve(line.points, on_line, kappa=kappa, _count=len(on_line.points)))
        except InputError as error:
            failure = error
    if not curves:
        raise _no_curve_error(failure)
    return curves


def _recover_along(field: RecoveredField, lines: list[GradientLine]) -> list[PrecomputedField]:
    """Recover the field along all the lines in one call, which is several times faster than line by line."""
    if not lines:
        return []
    paths = []
    for line in lines:
        length = np.linalg.norm(np.diff(line.points, axis=0), axis=1).sum()
        count = int(np.clip(POINTS_PER_PATCH_RADIUS * length / line.patch_radius, MIN_BUNDLE_POINTS, CURVE_POINTS))
        points, _ = sample_path(line.points, line.points.shape[1], count, None)
        paths.append(points)
    recovered = field(np.vstack(paths)).split([len(points) for points in paths])
    return [PrecomputedField(field.noise, points, g.value, g) for points, g in zip(paths, recovered, strict=True)]


def _no_curve_error(failure: InputError) -> Inapplicable:
    obstacle = failure.obstacle if isinstance(failure, Inapplicable) else str(failure)
    return Inapplicable("no observation curve was found", f". On the last one tried, {obstacle}")


def _merit(curve: ObservationCurve) -> float:
    """Rate a curve, so that a hundredth more of the range is worth a hundredth less of noise in the gradient."""
    g = curve.recovered
    relative_noise = np.minimum(g.gradient_error / np.linalg.norm(g.gradient, axis=1), 1)
    return float(np.trapezoid(1 - relative_noise, curve.g))


def _monotone_interval(field: RecoveredField) -> Array:
    """Return the ends of a profile that only flattens there; otherwise those of the side with the greater rise."""
    x = np.linspace(field.points.min(), field.points.max(), LINE_POINTS)
    g = field(x)
    sides = [greatest_rise(sign * g.value, sign * g.gradient[:, 0]) for sign in (1, -1)]
    start, stop = max(sides, key=lambda run: np.ptp(g.value[run[0] : run[1]]))
    change_outside = max(np.ptp(g.value[: start + 1]), np.ptp(g.value[stop - 1 :]))
    if change_outside <= MONOTONE_TOLERANCE * np.ptp(g.value):
        return x[[0, -1]]
    return x[[start, stop - 1]]


def _gradient_lines(field: RecoveredField, domain: Domain) -> list[GradientLine]:
    """Trace a line down and a line up from each seed, and join the two. A seed that does not move gives none."""
    seeds = _seeds(field.points, field.values)
    signs = np.repeat([-1.0, 1.0], len(seeds))
    points, radii = _trace(field, domain, np.vstack([seeds, seeds]), signs)
    lines = []
    for down in range(len(seeds)):
        up = down + len(seeds)
        corners = np.concatenate([points[::-1, down], points[1:, up]])
        radius = np.concatenate([radii[::-1, down], radii[1:, up]])
        moved = np.diff(corners, axis=0).any(axis=1)
        if moved.any():
            lines.append(GradientLine(corners[np.r_[True, moved]], float(np.median(radius[1:][moved]))))
    return lines


def _seeds(points: Array, values: Array) -> Array:
    """Return the samples nearest to the k-means centroids of those with middling values, and the extreme samples.

    The centroids lie in the middles of equally crowded parts of the slope, and so away from its walls.
    """
    order = np.argsort(values)
    low, high = values[order[[EXTREME_SEEDS, -EXTREME_SEEDS - 1]]]
    middling = np.flatnonzero(np.abs(values - (low + high) / 2) <= (0.5 - SEED_MARGIN) * (high - low))
    candidates = points[middling[sample_indices(len(middling), MAX_CLUSTERED_SAMPLES)]] if len(middling) else points
    centroids = candidates[sample_indices(len(candidates), SEEDS_PER_DIMENSION * points.shape[1])]
    for _ in range(LLOYD_ITERATIONS):
        _, nearest_centroid = KDTree(centroids).query(candidates)
        _, cluster, counts = np.unique(nearest_centroid, return_inverse=True, return_counts=True)
        centroids = np.column_stack([np.bincount(cluster, x) / counts for x in candidates.T])
    _, central = KDTree(candidates).query(centroids)
    extreme = order[np.r_[-EXTREME_SEEDS:EXTREME_SEEDS]]
    return np.vstack([candidates[central], points[extreme]])


def _trace(field: RecoveredField, domain: Domain, x: Array, signs: Array) -> tuple[Array, Array]:
    """Step up or down the gradient, as the `signs` say, from all the points x at once.

    Return the points and the radii of the patches there, by step and line. A line that has ended repeats its last.
    """
    step_length = np.linalg.norm(np.ptp(field.points, axis=0)) / STEPS_ACROSS_DOMAIN
    walls = Walls(domain)
    g = field(x)
    radius = g.width.copy()
    active = np.arange(len(x))
    points = []
    radii = []
    for _ in range(MAX_STEPS):
        points.append(x.copy())
        radii.append(radius.copy())
        if not len(active):
            break
        gradient_norm = np.maximum(np.linalg.norm(g.gradient, axis=1), TINY)
        full_step = (step_length * signs[active] / gradient_norm)[:, None] * g.gradient
        x_next = _step_inside(field, walls, x[active], full_step)
        g_next = field(x_next)
        step = x_next - x[active]
        length = np.linalg.norm(step, axis=1)
        # A line may slide along a wall, as long as that still leads well up or down.
        climb = signs[active] * np.sum(g_next.gradient * step, axis=1)
        is_aligned = climb > MIN_COSINE * length * np.linalg.norm(g_next.gradient, axis=1)
        is_monotone = signs[active] * (g_next.value - g.value) > 0
        accepted = is_aligned & is_monotone & (length > MIN_PROGRESS * step_length)
        active = active[accepted]
        g = g_next[accepted]
        x[active] = x_next[accepted]
        radius[active] = g.width
    return np.array(points), np.array(radii)


def _step_inside(field: RecoveredField, walls: Walls, x: Array, step: Array) -> Array:
    """Return x + step, or x plus a part of the step, projected back into the mesh if it only grazes the boundary.

    A line may follow an insulated wall, but it ends at another material, into which the heat goes on.
    """
    x_next = x.copy()
    pending = np.arange(len(x))
    for fractions in STEP_FRACTIONS:
        start = np.repeat(x[pending], len(fractions), axis=0)
        trial = np.kron(step[pending], np.c_[list(fractions)])
        projected, is_in_piece = walls.project_inside(start + trial)
        overshoot = np.linalg.norm(projected - start - trial, axis=1)
        is_grazing = overshoot < MAX_OVERSHOOT * np.linalg.norm(trial, axis=1)
        is_visible = ~walls.hide(start, projected[:, None])[:, 0]
        feasible = (is_grazing & is_in_piece & field.covers(projected) & is_visible).reshape(len(pending), -1)
        projected = projected.reshape(len(pending), len(fractions), -1)
        # Each line takes the longest of its feasible trials.
        can_move = feasible.any(axis=1)
        x_next[pending[can_move]] = projected[can_move, feasible[can_move].argmax(axis=1)]
        pending = pending[~can_move]
        if not len(pending):
            break
    return x_next
