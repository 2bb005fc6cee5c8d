"""Over which range of u the curves of a fit lie, and whether that spans decades."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..experiment.experiment import Experiment
from ..experiment.record import reached_by
from .blocks import Block
from .curves import TABLE, FreeCurve, Spline, UnknownCurve, grid_over
from .layout import Layout
from .noise import Noise
from .point import Point

PADDING = 0.005  # of the range, by which a table reaches beyond the solution
RESOLVED = 3.0  # times its noise: a smaller value of u says nothing of its own decade
LOWEST = 0.02  # the quantile of the clear values down to which decades are resolved
# u spans decades if those reach this far below the greatest, and have this much less noise.
DECADES, QUIETER = 50.0, 8.0
MOVED_FLOOR = 5.0  # the factor by which that quantile must move to be worth new knots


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


def overhang(point: Point) -> Array:
    """How far the solution reaches beyond each end of each table of u, as shares of that."""
    tables = [(point.setting.u, reached_by(point.runs))]
    tables += [(b.grid, reach_of(point, b.name, "u")) for b in point.layout.curves if b.unknown.of == "u"]
    return np.array([np.array([u[0] - low, high - u[-1]]) / np.ptp(u) for u, (low, high) in tables])


def floor_of(point: Point, noise: Noise) -> float | None:
    """The least u that the data resolve, if that is decades below the greatest. One that nearly fits is kept."""
    curve = point.layout.blocks[-1]
    is_u = np.concatenate([f.experiment.model.by_row("reads_u") for f in point.fidelities]) & point.is_sought
    u, sigma = point.predicted[is_u], (noise.sigma * np.sqrt(np.concatenate([s.counts for s in noise.sets])))[is_u]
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
            new = replace(old, grid=grid_over(*_padded(*reach_of(point, old.name, "u")), floor))
        else:
            return old, entries
        return new, new.entries_like(old, entries)

    return point.layout.changed(p, moved)


def reach_of(point: Point, name: str, of: str) -> tuple[float, float]:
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
