"""One pass of the forward solution, with what is kept of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..model.checked import Model
from .balance import Balance
from .control import Timeline
from .primitive import Primitive
from .space import Part, Space
from .stepping import Step
from .system import System

CAUTION = 0.1  # of a lumped estimate of the range of u: too small a one costs a few steps, too large a one a whole run
YOUNG = 0.1  # of the run: for this long after a jump, a layer may still be thinner than a cell
THICK = 10.0  # diffusion times of a node, after which a layer is about two cells thick
RIPPLE = 1e-4  # of the range of u: quadratic elements leave as much even then

Watcher = Callable[[Step], None]


@dataclass(frozen=True, eq=False)
class Run:
    """What is kept of one forward solution. Its size does not grow with the number of steps, but for the timeline."""

    model: Model  # that was solved, which a fit may have refined
    space: Space
    u: Array  # at the final time
    storage_rates: Array  # capacity * u_t there, with a row for each material
    conductivity: Array  # the coefficient there, whether sought or known
    u_error: Array  # from time stepping, there; 0 unless it was asked for
    conduction: Primitive
    timeline: Timeline
    range: tuple[float, float]  # of u, in the whole body
    sought_range: tuple[float, float]  # and where the coefficient is the sought one
    material_ranges: list[tuple[float, float]]
    imbalance: float


def run(system: System, steps: Iterable[Step], tolerance: float, watchers: Sequence[Watcher]) -> Run:
    """Take the steps, and show each to the watchers."""
    balance, taken = Balance(system), []
    space, ranges = system.space, system.initial.ranges
    reached = {part: _hull([own]) for part, own in zip(space.parts, ranges, strict=True)}
    reached[space.sought] = _hull(ranges[system.model.is_sought])
    for step in steps:
        taken.append(step.t)
        balance(step)
        for joint in system.model.joints:
            joint.check({**system.parameters.unknowns, "t": step.t})
        for watch in watchers:
            watch(step)
        if step.index:
            reached = {part: _widened(*own, part, step) for part, own in reached.items()}
    return Run(
        system.model,
        space,
        step.u,
        step.storage_rates(),
        system.conductivity(step.levels[0]),
        step.errors[0],
        system.parameters.coefficient,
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
    level = system.at(model.start_time)(system.initial.u)
    heat = sum(supply.gross for term in system.terms if (supply := term.supply) is not None)
    # The body as one lump, which stores the heat or conducts it away.
    uptake = system.capacity(level) + system.conductivity(level) * model.period.length / model.domain.size**2
    return max(float(np.ptp(system.given_range)), CAUTION * heat / float(system.space.volumes @ uptake))


def _hull(ranges: ArrayLike) -> tuple[float, float]:
    return float(np.min(ranges)), float(np.max(ranges))


def _widened(low: float, high: float, part: Part, step: Step) -> tuple[float, float]:
    """The range of u in a part so far, without the wiggles of quadratic elements before a layer is a cell thick."""
    system, level, u, age = step.newton.system, step.levels[0], step.u[part.nodes], step.t - step.origin
    bottom, top = u.min(), u.max()
    if bottom >= low and top <= high:
        return low, high
    if system.space.order == 2 and age < YOUNG * system.model.period.length:
        resolved = age * system.conductivity(level) > THICK * system.capacity(level) * system.space.cell_scale
        resolved[system.fixed] = True
        u = u[resolved[part.nodes]]
    least, most, ripple = u.min(initial=low), u.max(initial=high), RIPPLE * (top - bottom)
    low, high = least if least < low - ripple else low, most if most > high + ripple else high
    for term in system.integrals.values():
        if term.part is part:
            term.table.check(low, high)
    return float(low), float(high)
