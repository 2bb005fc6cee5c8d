"""One pass of the forward solution, with what is kept of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..cores import stop_if_dropped
from ..model.checked import Model
from .antiderivative import Antiderivative
from .balance import Balance
from .bdf import LEVELS
from .control import Timeline
from .history import PAST
from .space import Part, Space
from .stepping import StepChunk
from .system import System

CAUTION = 0.1  # of a lumped estimate of the range of u: too small a one costs a few steps, too large a one a whole run
YOUNG = 0.1  # of the run: for this long after a jump, a layer may still be thinner than a cell
THICK = 10.0  # diffusion times of a node, after which a layer is about two cells thick
RIPPLE = 1e-4  # of the range of u: quadratic elements leave as much even then

Watcher = Callable[[StepChunk], None]


@dataclass(frozen=True, eq=False)
class Run:
    """What is kept of one forward solution. Its size does not grow with the number of steps, but for the timeline."""

    system: System
    u: Array  # at the final time
    storage_rates: Array  # capacity * u_t there, with a row for each material
    conductivity: Array  # the coefficient there, whether sought or known
    u_error: Array  # from time stepping, there; 0 unless it was asked for
    timeline: Timeline
    range: tuple[float, float]  # of u, in the whole body
    sought_range: tuple[float, float]  # and where the coefficient is the sought one
    material_ranges: list[tuple[float, float]]
    imbalance: float

    @property
    def model(self) -> Model:
        """That was solved, which a fit may have refined."""
        return self.system.model

    @property
    def space(self) -> Space:
        return self.system.space

    @property
    def conduction(self) -> Antiderivative:
        return self.system.parameters.coefficient


def run(system: System, stretches: Iterable[StepChunk], tolerance: float, watchers: Sequence[Watcher]) -> Run:
    """Take the steps, and show each stretch of them to the watchers."""
    balance, taken = Balance(system), []
    space, ranges = system.space, system.initial.ranges
    reached = {part: _hull([own]) for part, own in zip(space.parts, ranges, strict=True)}
    reached[space.sought] = _hull(ranges[system.model.is_sought])
    for stretch in stretches:
        stop_if_dropped()
        taken += stretch.t.tolist()
        balance(stretch)
        for joint, t in product(system.model.interfaces, stretch.t.tolist()):
            joint.check({**system.parameters.unknowns, "t": t})
        reached = {part: _widened(*own, part, stretch) for part, own in reached.items()}
        for watch in watchers:
            watch(stretch)
    last = stretch.levels
    return Run(
        system,
        last.u[-1].copy(),
        np.tensordot(last.weights[-1, ::-1], last.values[-LEVELS:, system.stack.stored], axes=1),
        system.conductivity(last.slopes[-1]),
        last.errors[-1].copy(),
        Timeline(np.array(taken), system.jumps, tolerance),
        _hull(list(reached.values())),
        reached[space.sought],
        [reached[part] for part in space.parts],
        balance.defect,
    )


def expected_range(system: System) -> float:
    """A low estimate of the range of u, so that the faint start of a pulse is not resolved as if it were all."""
    system.cover(system.initial.u, 0.0)
    model = system.model
    slopes = np.zeros((len(system.terms), system.space.size))
    for i, term in system.integrals.items():
        slopes[i] = term.table(system.initial.u)[1]
    heat = sum(supply.gross for term in system.terms if (supply := term.supply) is not None)
    # The body as one lump, which stores the heat or conducts it away.
    uptake = system.capacity(slopes) + system.conductivity(slopes) * model.period.length / model.domain.size**2
    return max(float(np.ptp(system.given_range)), CAUTION * heat / float(system.space.volumes @ uptake))


def _hull(ranges: ArrayLike) -> tuple[float, float]:
    return float(np.min(ranges)), float(np.max(ranges))


def _widened(low: float, high: float, part: Part, stretch: StepChunk) -> tuple[float, float]:
    """The range of u in a part so far, without the wiggles of quadratic elements before a layer is a cell thick."""
    system, levels = stretch.system, stretch.levels.rows(PAST + (not stretch.index), len(stretch.levels.t))
    u, age = levels.u[:, part.nodes], levels.t - levels.origin
    bottoms, tops = u.min(axis=1), u.max(axis=1)
    if not len(u) or (bottoms.min() >= low and tops.max() <= high):
        return low, high
    ripples = RIPPLE * (tops - bottoms)
    if system.space.order == 2 and (is_young := age < YOUNG * system.model.period.length).any():
        slopes, young = levels.slopes[is_young], u[is_young]
        reach = age[is_young, None] * system.conductivity(slopes)
        is_resolved = (reach > THICK * system.capacity(slopes) * system.space.cell_scale) | system.stack.is_fixed
        bottoms[is_young] = np.where(is_resolved[:, part.nodes], young, np.inf).min(axis=1)
        tops[is_young] = np.where(is_resolved[:, part.nodes], young, -np.inf).max(axis=1)
    for least, most, ripple in zip(bottoms.tolist(), tops.tolist(), ripples.tolist(), strict=True):
        low, high = least if least < low - ripple else low, most if most > high + ripple else high
    for term in system.integrals.values():
        if term.part is part:
            term.table.check(low, high)
    return low, high
