"""Find an observation curve: the line of steepest ascent that spans most of the range of g."""

import math
from typing import Any

import numpy as np

from ..arrays import TINY, Array, spread_out
from ..errors import InputError
from ..geometry.cells import map_points
from ..geometry.convert import as_domain
from ..geometry.domain import Domain
from .observation import LINE_POINTS, OFF_RUN, Field, ObservationCurve, steepest_run

# The numbers of the search are by trial. Whatever it finds is checked by `ObservationCurve`.
LOWEST, HIGHEST = 2, 3  # so many of the extreme samples are seeds
SEEDS = 4  # and so many each from the lowest percent, the highest percent and all, since an extreme may be noise
CANDIDATES = 6  # the best lines, which are checked in turn
STEPS = 50  # across the domain
MOST_STEPS = 6 * STEPS  # leaves room for a winding line
UPHILL = 0.5  # the least cosine between a step and the gradient at its end
STUCK = 0.02  # of a step: a walker that moves less has stopped
SHORTENED = (1, 0.4, 0.15, 0.05)  # the shares of a step that are tried in turn, to get close to a wall
GRAZING = 0.3  # of its length: a step that ends no further outside the mesh is drawn back in


def find_curve(field: Field, mesh: Any, *, kappa: float | None = None) -> ObservationCurve:
    """Find a curve on which g rises over as much of its range as possible.

    In 2-d and 3-d, lines of steepest ascent,  x' = grad g / |grad g|,  are followed through several samples, and
    ranked by their share of the range less the relative noise of their gradient. In 1-d it is the monotone stretch
    with the greatest rise.

    Parameters
    ----------
    field
        The recovered g, such as a `PatchRecovery`.
    mesh
        The curve stays inside it.
    kappa
        The least slope to accept.

    Returns
    -------
    ObservationCurve
        The best line that passes its checks. If none does, InputError is raised.

    References
    ----------
    Kaltenbacher and Rundell, "On uniqueness and reconstruction of a nonlinear diffusion term in a parabolic
    equation", arXiv:2101.06696.
    """
    domain = as_domain(mesh)
    paths = [_monotone_stretch(field)] if domain.dimension == 1 else _gradient_lines(field, domain)
    failure = InputError("g is flat, or its slope is lost in the noise")
    for path in paths:
        try:
            return ObservationCurve(domain.to_user(path.reshape(len(path), -1)), field, domain, kappa=kappa)
        except InputError as error:
            failure = error
    raise InputError(f"no observation curve was found. On the last one tried, {failure}")


def _monotone_stretch(field: Field) -> Array:
    """All of a profile that only flattens at its ends; otherwise the side with the greater rise."""
    x = np.linspace(field.points.min(), field.points.max(), LINE_POINTS)
    g = field(x)
    sides = [steepest_run(sign * g.value, sign * g.gradient[:, 0]) for sign in (1, -1)]
    start, stop = max(sides, key=lambda run: np.ptp(g.value[run[0] : run[1]]))
    if max(np.ptp(g.value[: start + 1]), np.ptp(g.value[stop - 1 :])) <= OFF_RUN * np.ptp(g.value):
        return x[[0, -1]]
    return x[[start, stop - 1]]


def _gradient_lines(field: Field, domain: Domain) -> list[Array]:
    """Lines through the highest, the lowest and some other samples, the most useful first."""
    order = np.argsort(field.values)
    percent = len(order) / 100
    groups = order[: int(percent) + 1], order[-math.ceil(percent) :]
    ends = [group[spread_out(len(group), SEEDS)] for group in groups]
    seeds = field.points[np.r_[order[:LOWEST], order[-HIGHEST:], *ends, spread_out(len(order), SEEDS)]]
    signs = np.repeat([-1.0, 1.0], len(seeds))
    points, values, errors = _follow(field, domain, np.vstack([seeds, seeds]), signs)
    lines = []
    for down, up in zip(range(len(seeds)), range(len(seeds), 2 * len(seeds)), strict=True):
        line, g, error = (np.concatenate([array[::-1, down], array[1:, up]]) for array in (points, values, errors))
        if (rise := g[-1] - g[0]) > 0:
            # A hundredth more of the range is worth as much as a hundredth less of noise in the gradient.
            merit = rise / np.ptp(field.values) - np.sum(np.minimum(error[1:], 1) * np.diff(g)) / rise
            lines.append((merit, line))
    return [line for _, line in sorted(lines, key=lambda entry: -entry[0])[:CANDIDATES]]


def _follow(field: Field, domain: Domain, x: Array, signs: Array) -> tuple[Array, Array, Array]:
    """Walk up or down the gradient from all the seeds at once. A walker that has stopped repeats its last point."""
    step = np.linalg.norm(np.ptp(field.points, axis=0)) / STEPS
    g = field(x)
    value, gradient, error = g.value, g.gradient, g.gradient_error
    active, trail = np.arange(len(x)), []
    for _ in range(MOST_STEPS):
        steepness = np.maximum(np.linalg.norm(gradient, axis=1), TINY)
        trail.append((x.copy(), value.copy(), error / np.maximum(steepness, error)))
        if not len(active):
            break
        direction = (signs[:, None] * gradient / steepness[:, None])[active]
        ahead = _last_inside(field, domain, x[active], step * direction)
        g = field(ahead)
        move = ahead - x[active]
        length = np.linalg.norm(move, axis=1)
        # Along a wall the walker may slide, as long as that still leads well up or down.
        climb = signs[active] * np.sum(g.gradient * move, axis=1)
        onward = climb > UPHILL * length * np.linalg.norm(g.gradient, axis=1)
        moved = onward & (signs[active] * (g.value - value[active]) > 0) & (length > STUCK * step)
        active = active[moved]
        x[active], value[active], gradient[active], error[active] = (
            ahead[moved],
            g.value[moved],
            g.gradient[moved],
            g.gradient_error[moved],
        )
    points, values, errors = map(np.array, zip(*trail, strict=True))
    return points, values, errors


def _last_inside(field: Field, domain: Domain, x: Array, step: Array) -> Array:
    """x + step, or a part of the step, drawn back into the mesh if it only grazes the boundary.

    A line may follow an insulated wall, but it ends at another material, into which the heat goes on.
    """
    ahead, todo = x.copy(), np.arange(len(x))
    for share in SHORTENED:
        target = x[todo] + share * step[todo]
        found = domain.locate_anywhere(target)
        image = map_points(domain.mesh, found.cells, found.reference)[0]
        grazing = np.linalg.norm(image - target, axis=1) < GRAZING * share * np.linalg.norm(step[todo], axis=1)
        reached = grazing & field.covers(target) & domain.holds(found.cells)
        ahead[todo[reached]] = image[reached]
        if not len(todo := todo[~reached]):
            break
    return ahead
