"""The stages by which the blocks of a fit are set free, and given the priors and the knots that suit them."""

from collections.abc import Callable
from dataclasses import replace
from operator import is_
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from .blocks import Block, Scalar
from .curves import TABLE, FreeCurve, UnknownCurve, grid_over
from .layout import Layout
from .linearisation import Linearisation
from .nuisance import LogError
from .point import Point
from .ranges import first_range, reach_of
from .state import FitState
from .wander import Wander

RIGID, STIFF, SUPPLE, FREE = np.inf, 1.0, 0.2, 0.0  # such lengths: for a constant, a bend, a few bumps, and any
STEP = 0.2  # of the range of a history: a change from one knot to the next that it cannot follow
SMALLEST = 0.01  # of its first unit: a curve that comes out smaller still keeps room to be as large as this
MEMORIES, ALL = (2, 5, 12), 0.999  # the times, in rows, and the share of the wanders that are tried for a log
CLEARLY = 3.0  # in log evidence: odds of 20 to 1
OTHER_WANDER = 0.7  # in the logarithm of its power: a wander is itself known no better than this factor of two


class Stage(NamedTuple):
    """The least length of the prior of `a`, and that of the `other` curves, as shares of their ranges."""

    a: float
    other: float

    def applied(self, block: Block) -> Block:
        """A history acts almost linearly, so once it has its size it cannot lose its way, and is free."""
        if isinstance(block, UnknownCurve):
            return replace(block, shortest=self.other if block.unknown.of == "u" or self.other == RIGID else FREE)
        return replace(block, shortest=self.a) if isinstance(block, FreeCurve) else block


# A free curve would bend to make up for the first guesses of all else, and not find back. So each is stiff at first.
ALONE = [Stage(FREE, FREE)]
WITH_NUMBERS = [Stage(STIFF, FREE), *ALONE]
WITH_CURVES = [Stage(RIGID, RIGID), Stage(RIGID, STIFF), Stage(STIFF, SUPPLE), *ALONE]


def with_curves_set_free(point: Point, stage: Stage) -> Point:
    """Each unknown curve in place of the constant that has stood for it, and has found its unit."""
    known = first_range([fidelity.experiment for fidelity in point.fidelities])

    def freed(block: Block, entries: Array) -> tuple[Block, Array]:
        if isinstance(block, FreeCurve) and stage.a == RIGID:
            return block, np.full(block.size, entries.mean())
        if not isinstance(block, Scalar) or not block.unknown.of:
            return block, entries
        ends = [*reach_of(point, block.name, block.unknown.of), *(known if block.unknown.of == "u" else ())]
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


def _changed(point: Point, change: Callable[[Block, Array], tuple[Block, Array]]) -> Point:
    """With each block and its entries changed. What has been computed is kept, as far as it still holds."""
    layout, p = point.layout.changed(point.p, change)
    if all(map(is_, layout.blocks, point.layout.blocks)):
        return point
    return Point.at(layout, point.fidelities, p) if layout.curves else replace(point, layout=layout)
