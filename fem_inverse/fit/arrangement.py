"""Which blocks a fit has at each of its stages, and over which range of u its curves lie."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import is_
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..observe.experiment import Experiment
from ..observe.record import reached_by
from .blocks import Block, Scalar
from .curves import TABLE, FreeCurve, Spline, UnknownCurve, grid_over
from .layout import Layout
from .linearisation import Linearisation
from .noise import Noise
from .nuisance import LogError
from .point import Point
from .state import FitState
from .wander import Wander

RIGID, STIFF, SUPPLE, FREE = np.inf, 1.0, 0.2, 0.0  # such lengths: for a constant, a bend, a few bumps, and any
STEP = 0.2  # of the range of a history: a change from one knot to the next that it cannot follow
PADDING = 0.005  # of the range, by which a table reaches beyond the solution
SMALLEST = 0.01  # of its first unit: a curve that comes out smaller still keeps room to be as large as this
RESOLVED = 3.0  # times its noise: a smaller value of u says nothing of its own decade
LOWEST = 0.02  # the quantile of the clear values down to which decades are resolved
# u spans decades if those reach this far below the greatest, and have this much less noise.
DECADES, QUIETER = 50.0, 8.0
MEMORIES, ALL = (2, 5, 12), 0.999  # the times, in rows, and the share of the wanders that are tried for a log
CLEARLY = 3.0  # in log evidence: odds of 20 to 1
OTHER_WANDER = 0.7  # in the logarithm of its power: a wander is itself known no better than this factor of two
MOVED_FLOOR = 5.0  # the factor by which that quantile must move to be worth new knots


class Stage(NamedTuple):
    """The least length of the prior of `a`, and that of the `other` curves, as shares of their ranges."""

    a: float
    other: float

    def applied(self, block: Block) -> Block:
        """A history acts almost linearly, so once it has its size it cannot lose its way, and is free."""
        if isinstance(block, UnknownCurve):
            return replace(block, shortest=self.other if block.unknown.of == "u" or self.other == RIGID else FREE)
        return replace(block, shortest=self.a) if isinstance(block, FreeCurve) else block


def measured_values(experiments: Sequence[Experiment]) -> Array:
    """Of u, in the sought material; or, where there are none, beside it; or else all that it is known to reach."""
    values = np.concatenate([e.sought_values for e in experiments])
    if not len(values):
        values = np.concatenate([e.model.measured_u[~e.spikes] for e in experiments])
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.linspace(*first_range(experiments), TABLE)


def first_range(experiments: Sequence[Experiment]) -> tuple[float, float]:
    """What u is known to reach in the sought material; or, where that is one value, in the whole body."""
    ends = [e.sought_bounds for e in experiments]
    ends = ends if np.ptp(ends) else [e.bounds for e in experiments]
    return float(np.min(ends)), float(np.max(ends))


def with_curves_set_free(point: Point, stage: Stage) -> Point:
    """Each unknown curve in place of the constant that has stood for it, and has found its unit."""
    known = first_range([fidelity.experiment for fidelity in point.fidelities])

    def freed(block: Block, entries: Array) -> tuple[Block, Array]:
        if isinstance(block, FreeCurve) and stage.a == RIGID:
            return block, np.full(block.size, entries.mean())
        if not isinstance(block, Scalar) or not block.unknown.of:
            return block, entries
        ends = [*_reach(point, block.name, block.unknown.of), *(known if block.unknown.of == "u" else ())]
        curve, entries = UnknownCurve.starting(
            block.name, block.unknown, grid_over(min(ends), max(ends), None), block.unit
        )
        return stage.applied(curve), entries

    return _changed(point, freed)


def loosened(point: Point, stage: Stage) -> Point:
    """For the next stage, with each further curve counted in the size that it has turned out to have."""

    def loose(block: Block, entries: Array) -> tuple[Block, Array]:
        if isinstance(block, UnknownCurve) and not block.is_logarithm:
            size = max(rms(entries), SMALLEST)
            block, entries = replace(block, unit=block.unit * size), entries / size
        return stage.applied(block), entries

    return _changed(point, loose)


def focused(point: Point) -> Point:
    """With half the knots of a history moved to where it changes, if it has a step, as a heater that is switched."""

    def focus(block: Block, entries: Array) -> tuple[Block, Array]:
        if not isinstance(block, UnknownCurve) or block.unknown.of != "t":
            return block, entries
        if np.abs(np.diff(entries)).max() < STEP * max(np.ptp(entries), STEP):
            return block, entries
        t, values = block.grid, block.basis @ entries
        changes = np.diff(values) ** 2  # squares, so that the ripple beside a step draws few knots
        way = np.cumsum(np.r_[0, np.diff(t) / np.ptp(t) + changes / changes.sum()])
        new = replace(block, grid=np.interp(np.linspace(0, way[-1], TABLE), way, t))
        return new, new.entries_like(block, entries)

    return _changed(point, focus)


def with_wander(state: FitState) -> Layout:
    """With the noise of the logs wandering as that of the data does, unless the data clearly ask for another wander.

    It is the same layout, if that changes little.
    """
    layout, linear = state.point.layout, state.linear
    if not (logs := list(layout.of_kind(LogError))):
        return layout
    present, usual = logs[0].wander, state.noise.usual_wander
    spacing = np.median(
        [np.median(np.diff(log.scatter.points[:, 0])) for log in logs if len(log.scatter.points) > 1] or 1
    )
    layouts, scores = {}, {}
    for wander in dict.fromkeys([present, usual, *(Wander(rows * spacing, ALL) for rows in MEMORIES)]):
        blocks = [replace(block, wander=wander) if isinstance(block, LogError) else block for block in layout.blocks]
        layouts[wander] = replace(layout, blocks=blocks)
        broad = layouts[wander].prior(state.point.p).broad
        factor = np.hstack([broad, linear.posterior.factor[:, broad.shape[1] :]])
        scores[wander] = Linearisation.of(linear.local, factor).posterior.evidence + CLEARLY * (wander == usual)
    best = max(scores, key=scores.__getitem__)
    is_same = best is present or (best is not None and present is not None and present.is_like(best, OTHER_WANDER))
    return layout if is_same or scores[best] < scores[present] + 1 else layouts[best]


def overhang(point: Point) -> Array:
    """How far the solution reaches beyond each end of each table of u, as shares of that."""
    tables = [(point.setting.u, reached_by(point.runs))]
    tables += [(b.grid, _reach(point, b.name, "u")) for b in point.layout.curves if b.unknown.of == "u"]
    return np.array([np.array([u[0] - low, high - u[-1]]) / np.ptp(u) for u, (low, high) in tables])


def floor_of(point: Point, noise: Noise) -> float | None:
    """The least u that the data resolve, if that is decades below the greatest. One that nearly fits is kept."""
    curve = point.layout.blocks[-1]
    is_u = np.concatenate([f.experiment.model.by_row("reads_u") for f in point.fidelities]) & point.is_sought
    u, sigma = point.predicted[is_u], noise.sigma[is_u]
    u, sigma = u[u > RESOLVED * sigma], sigma[u > RESOLVED * sigma]
    if not isinstance(curve, FreeCurve) or not len(u):
        return None
    floor = float(np.quantile(u, LOWEST, method="lower"))
    if curve.floor is not None:
        return curve.floor if floor > curve.floor / MOVED_FLOOR else floor
    is_quieter = QUIETER * sigma[u == floor][0] < sigma[u.argmax()]
    return floor if DECADES * floor < u.max() and is_quieter else None


def on_own_range(point: Point, p: Array, floor: float | None) -> tuple[Layout, Array]:
    """The same curves, with their knots moved to the range that the solution turns out to take."""
    measured = measured_values([fidelity.experiment for fidelity in point.fidelities])

    def moved(old: Block, entries: Array) -> tuple[Block, Array]:
        new: Spline
        if isinstance(old, FreeCurve):
            new = FreeCurve.over(*_padded(*reached_by(point.runs)), measured, old.level, floor)
        elif isinstance(old, UnknownCurve) and old.unknown.of == "u":
            new = replace(old, grid=grid_over(*_padded(*_reach(point, old.name, "u")), floor))
        else:
            return old, entries
        return new, new.entries_like(old, entries)

    return point.layout.changed(p, moved)


def _reach(point: Point, name: str, of: str) -> tuple[float, float]:
    """What the variable of an unknown curve takes, where the curve is used."""
    ends: list[tuple[float, float]] = []
    for run in point.runs:
        users = [q for q in run.model.quantities if name in q.variables]
        pairs = list(zip(run.model.materials, run.material_ranges, strict=True))
        for quantity in users:
            inside = [own for material, own in pairs if any(quantity is q for q in material.quantities)]
            ends += [run.model.period] if of == "t" else inside or [run.range]
    return (float(np.min(ends)), float(np.max(ends))) if np.ptp(ends) else reached_by(point.runs)


def _padded(low: float, high: float) -> tuple[float, float]:
    return low - PADDING * (high - low), high + PADDING * (high - low)


def _changed(point: Point, change: Callable[[Block, Array], tuple[Block, Array]]) -> Point:
    """With each block and its entries changed. What has been computed is kept, as far as it still holds."""
    layout, p = point.layout.changed(point.p, change)
    if all(map(is_, layout.blocks, point.layout.blocks)):
        return point
    return Point.at(layout, point.fidelities, p) if layout.curves else replace(point, layout=layout)
