"""Find observation curves: lines of steepest ascent, spread over the data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..arrays import TINY, Array, spread_out
from ..errors import Inapplicable, InputError
from ..geometry.convert import as_domain
from ..geometry.domain import Domain
from ..geometry.walls import Walls
from ..recovery.patches import Recovered
from .observation import CURVE_POINTS, LINE_POINTS, OFF_RUN, Field, ObservationCurve, sample_path, steepest_run

# The numbers of the search are by trial. Whatever it finds is checked by `ObservationCurve`.
SPREAD_SEEDS = 10  # for each dimension: more curves than this read the same samples again
EXTREME_SEEDS = 3  # at each end of the range, since one extreme sample may be noise
MARGIN = 0.1  # of the range of g: the spread seeds keep this far from its ends, where g may be flat
CLUSTERED, SWEEPS = 2_000, 8  # the samples among which they are spread, and the steps of Lloyd's method that do it
STEPS = 30  # across the domain
MOST_STEPS = 6 * STEPS  # leaves room for a winding line
UPHILL = 0.5  # the least cosine between a step and the gradient at its end
STUCK = 0.02  # of a step: a walker that moves less has stopped
SHORTENED = ((1,), (0.4, 0.15, 0.04))  # the shares of a step that are tried, in two rounds, to get close to a wall
GRAZING = 0.3  # of its length: a step that ends no further outside the mesh is drawn back in
PER_WIDTH, FEWEST_POINTS = 3, 40  # on a curve of a bundle: to the radius of a patch, and in all


class Line(NamedTuple):
    """The corners of a line of steepest ascent, and the typical radius of the patches along it."""

    points: Array
    width: float


@dataclass
class Read:
    """A field that has been recovered at the points of one line, and stands for it there."""

    noise: float
    points: Array
    values: Array
    recovered: Recovered

    def __call__(self, points: ArrayLike) -> Recovered:
        return self.recovered

    def covers(self, points: Array) -> Array:
        return np.ones(len(points), dtype=bool)


def find_curve(field: Field, mesh: Any, *, kappa: float | None = None) -> ObservationCurve:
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
    path = domain.to_user(
        _monotone_stretch(field)[:, None]
        if domain.dimension == 1
        else max(find_bundle(field, domain, kappa), key=_merit).points
    )
    try:
        return ObservationCurve(path, field, domain, kappa=kappa)
    except InputError as error:
        raise _none_found(error) from None


def find_bundle(field: Field, domain: Domain, kappa: float | None = None) -> list[ObservationCurve]:
    """The lines of steepest ascent through evenly spread samples and the extreme ones, that pass their checks."""
    curves, failure = [], InputError("the final field is flat, or its slope is lost in the noise")
    lines = _gradient_lines(field, domain)
    for line, read in zip(lines, _read_along(field, lines), strict=True):
        try:
            curves.append(ObservationCurve(line.points, read, kappa=kappa, _count=len(read.points)))
        except InputError as error:
            failure = error
    if not curves:
        raise _none_found(failure)
    return curves


def _read_along(field: Field, lines: list[Line]) -> list[Read]:
    """All at once, which is several times faster than line by line."""
    places = []
    for line in lines:
        length = np.linalg.norm(np.diff(line.points, axis=0), axis=1).sum()
        count = int(np.clip(PER_WIDTH * length / line.width, FEWEST_POINTS, CURVE_POINTS))
        places.append(sample_path(line.points, line.points.shape[1], count, None)[0])
    parts = field(np.vstack(places)).split([len(own) for own in places]) if places else []
    return [Read(field.noise, own, g.value, g) for own, g in zip(places, parts, strict=True)]


def _none_found(failure: InputError) -> Inapplicable:
    obstacle = failure.obstacle if isinstance(failure, Inapplicable) else str(failure)
    return Inapplicable("no observation curve was found", f". On the last one tried, {obstacle}")


def _merit(curve: ObservationCurve) -> float:
    """A hundredth more of the range is worth as much as a hundredth less of noise in the gradient."""
    g = curve.recovered
    noise = np.minimum(g.gradient_error / np.linalg.norm(g.gradient, axis=1), 1)
    return float(np.trapezoid(1 - noise, curve.g))


def _monotone_stretch(field: Field) -> Array:
    """All of a profile that only flattens at its ends; otherwise the side with the greater rise."""
    x = np.linspace(field.points.min(), field.points.max(), LINE_POINTS)
    g = field(x)
    sides = [steepest_run(sign * g.value, sign * g.gradient[:, 0]) for sign in (1, -1)]
    start, stop = max(sides, key=lambda run: np.ptp(g.value[run[0] : run[1]]))
    if max(np.ptp(g.value[: start + 1]), np.ptp(g.value[stop - 1 :])) <= OFF_RUN * np.ptp(g.value):
        return x[[0, -1]]
    return x[[start, stop - 1]]


def _gradient_lines(field: Field, domain: Domain) -> list[Line]:
    seeds = _seeds(field.points, field.values)
    points, widths = _follow(field, domain, np.vstack([seeds, seeds]), np.repeat([-1.0, 1.0], len(seeds)))
    lines = []
    for down, up in zip(range(len(seeds)), range(len(seeds), 2 * len(seeds)), strict=True):
        line, width = (np.concatenate([array[::-1, down], array[1:, up]]) for array in (points, widths))
        if (moved := np.diff(line, axis=0).any(axis=1)).any():
            lines.append(Line(line[np.r_[True, moved]], float(np.median(width[1:][moved]))))
    return lines


def _seeds(points: Array, values: Array) -> Array:
    """Samples in the middles of equally crowded parts of the slope, and so away from its walls; and the extremes."""
    order = np.argsort(values)
    low, high = values[order[[EXTREME_SEEDS, -EXTREME_SEEDS - 1]]]
    slope = np.flatnonzero(np.abs(values - (low + high) / 2) <= (0.5 - MARGIN) * (high - low))
    some = points[slope[spread_out(len(slope), CLUSTERED)]] if len(slope) else points
    middles = some[spread_out(len(some), SPREAD_SEEDS * points.shape[1])]
    for _ in range(SWEEPS):
        _, part, counts = np.unique(KDTree(middles).query(some)[1], return_inverse=True, return_counts=True)
        middles = np.column_stack([np.bincount(part, x) / counts for x in some.T])
    return np.vstack([some[KDTree(some).query(middles)[1]], points[order[np.r_[-EXTREME_SEEDS:EXTREME_SEEDS]]]])


def _follow(field: Field, domain: Domain, x: Array, signs: Array) -> tuple[Array, Array]:
    """Walk up or down the gradient from all the seeds at once. A walker that has stopped repeats its last point.

    Returns the points, and the radii of the patches there.
    """
    step, walls = np.linalg.norm(np.ptp(field.points, axis=0)) / STEPS, Walls(domain)
    here, active, trail = field(x), np.arange(len(x)), []
    width = here.width.copy()
    for _ in range(MOST_STEPS):
        trail.append((x.copy(), width.copy()))
        if not len(active):
            break
        steepness = np.maximum(np.linalg.norm(here.gradient, axis=1), TINY)
        ahead = _last_inside(field, walls, x[active], (step * signs[active] / steepness)[:, None] * here.gradient)
        there, move = field(ahead), ahead - x[active]
        length = np.linalg.norm(move, axis=1)
        # Along a wall the walker may slide, as long as that still leads well up or down.
        climb = signs[active] * np.sum(there.gradient * move, axis=1)
        onward = climb > UPHILL * length * np.linalg.norm(there.gradient, axis=1)
        moved = onward & (signs[active] * (there.value - here.value) > 0) & (length > STUCK * step)
        active, here = active[moved], there[moved]
        x[active], width[active] = ahead[moved], here.width
    points, widths = map(np.array, zip(*trail, strict=True))
    return points, widths


def _last_inside(field: Field, walls: Walls, x: Array, step: Array) -> Array:
    """x + step, or a part of the step, drawn back into the mesh if it only grazes the boundary.

    A line may follow an insulated wall, but it ends at another material, into which the heat goes on.
    """
    ahead, todo = x.copy(), np.arange(len(x))
    for shares in SHORTENED:
        start, move = np.repeat(x[todo], len(shares), axis=0), np.kron(step[todo], np.c_[list(shares)])
        image, is_own = walls.drawn_in(start + move)
        grazing = np.linalg.norm(image - start - move, axis=1) < GRAZING * np.linalg.norm(move, axis=1)
        reached = grazing & is_own & field.covers(image) & ~walls.hide(start, image[:, None])[:, 0]
        reached, image = reached.reshape(len(todo), -1), image.reshape(len(todo), len(shares), -1)
        found = reached.any(axis=1)
        ahead[todo[found]] = image[found, reached[found].argmax(axis=1)]
        if not len(todo := todo[~found]):
            break
    return ahead
