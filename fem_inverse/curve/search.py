"""Find an observation curve: the line of steepest ascent that spans most of the range of g."""

from typing import Any

import numpy as np

from ..arrays import Array, spread_out
from ..errors import InputError
from ..geometry.cells import map_points
from ..geometry.convert import as_domain
from ..geometry.domain import Domain
from .observation import Field, ObservationCurve, steepest_run

STEPS = 50  # across the domain


def find_curve(field: Field, mesh: Any, *, kappa: float | None = None) -> ObservationCurve:
    """A checked curve for the recovered `field` on `mesh`."""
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
    x = np.linspace(field.points.min(), field.points.max(), 801)
    g = field(x)
    sides = [steepest_run(sign * g.value, sign * g.gradient[:, 0]) for sign in (1, -1)]
    start, stop = max(sides, key=lambda run: np.ptp(g.value[run[0] : run[1]]))
    if max(np.ptp(g.value[: start + 1]), np.ptp(g.value[stop - 1 :])) <= 0.08 * np.ptp(g.value):
        return x[[0, -1]]
    return x[[start, stop - 1]]


def _gradient_lines(field: Field, domain: Domain) -> list[Array]:
    """Lines through the highest, the lowest and some other samples, the most useful first."""
    order = np.argsort(field.values)
    ends = [
        order[part][spread_out(len(order[part]), 4)]
        for part in (slice(len(order) // 100 + 1), slice(-len(order) // 100, None))
    ]
    seeds = field.points[np.r_[order[:2], order[-3:], *ends, spread_out(len(order), 4)]]
    signs = np.repeat([-1.0, 1.0], len(seeds))
    points, values, errors = _follow(field, domain, np.vstack([seeds, seeds]), signs)
    lines = []
    for down, up in zip(range(len(seeds)), range(len(seeds), 2 * len(seeds)), strict=True):
        line, g, error = (np.concatenate([array[::-1, down], array[1:, up]]) for array in (points, values, errors))
        if (rise := g[-1] - g[0]) > 0:
            # A hundredth more of the range is worth as much as a hundredth less of noise in the gradient.
            merit = rise / np.ptp(field.values) - np.sum(np.minimum(error[1:], 1) * np.diff(g)) / rise
            lines.append((merit, line))
    return [line for _, line in sorted(lines, key=lambda entry: -entry[0])[:6]]


def _follow(field: Field, domain: Domain, x: Array, signs: Array) -> tuple[Array, Array, Array]:
    """Walk up or down the gradient from all the seeds at once. A walker that has stopped repeats its last point."""
    step = np.linalg.norm(np.ptp(field.points, axis=0)) / STEPS
    g = field(x)
    value, gradient, error = g.value, g.gradient, g.gradient_error
    active, trail = np.arange(len(x)), []
    for _ in range(6 * STEPS):
        steepness = np.maximum(np.linalg.norm(gradient, axis=1), 1e-300)
        trail.append((x.copy(), value.copy(), error / np.maximum(steepness, error)))
        if not len(active):
            break
        direction = (signs[:, None] * gradient / steepness[:, None])[active]
        ahead = _last_inside(field, domain, x[active], step * direction)
        g = field(ahead)
        move = ahead - x[active]
        length = np.linalg.norm(move, axis=1)
        # Along a wall the walker may slide, as long as that still leads well up or down.
        onward = signs[active] * np.sum(g.gradient * move, axis=1) > 0.5 * length * np.linalg.norm(g.gradient, axis=1)
        moved = onward & (signs[active] * (g.value - value[active]) > 0) & (length > 0.02 * step)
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
    """x + step, or a part of the step, drawn back into the mesh if it only grazes the boundary."""
    ahead, todo = x.copy(), np.arange(len(x))
    for share in (1, 0.4, 0.15, 0.05):
        target = x[todo] + share * step[todo]
        found = domain.locate(target)
        image = map_points(domain.mesh, found.cells, found.reference)[0]
        grazing = np.linalg.norm(image - target, axis=1) < 0.3 * share * np.linalg.norm(step[todo], axis=1)
        reached = grazing & field.covers(target)
        ahead[todo[reached]] = image[reached]
        if not len(todo := todo[~reached]):
            break
    return ahead
