"""One pass of the forward solution, with what is kept of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .balance import Balance
from .control import Timeline
from .primitive import Primitive
from .space import Space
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

    space: Space
    u: Array  # at the final time
    storage_rate: Array  # capacity * u_t there
    u_error: Array  # from time stepping, there; 0 unless it was asked for
    conduction: Primitive
    timeline: Timeline
    range: tuple[float, float]
    imbalance: float


def run(system: System, steps: Iterable[Step], tolerance: float, watchers: Sequence[Watcher]) -> Run:
    """Take the steps, and show each to the watchers."""
    balance, taken = Balance(system), []
    reached = float(system.initial.min()), float(system.initial.max())
    for step in steps:
        taken.append(step.t)
        balance(step)
        for watch in watchers:
            watch(step)
        reached = _widened(*reached, step)
    timeline, a = Timeline(np.array(taken), system.jumps, tolerance), system.parameters.coefficient
    return Run(system.space, step.u, step.storage_rate(), step.errors[0], a, timeline, reached, balance.defect)


def expected_range(system: System) -> float:
    """A low estimate of the range of u, so that the faint start of a pulse is not resolved as if it were all."""
    system.cover(system.initial, 0.0)
    model = system.model
    level = system.at(model.start_time)(system.initial)
    heat = sum(supply.gross for term in system.terms if (supply := term.supply) is not None)
    # The body as one lump, which stores the heat or conducts it away.
    uptake = level.storage[1] + level.conduction[1] * model.period.length / model.domain.size**2
    return max(float(np.ptp(system.given_range)), CAUTION * heat / float(system.space.volumes @ uptake))


def _widened(low: float, high: float, step: Step) -> tuple[float, float]:
    """The range of u so far, without the wiggles that quadratic elements make before a layer is a cell thick."""
    system, level, u, age = step.newton.system, step.levels[0], step.u, step.t - step.origin
    bottom, top = u.min(), u.max()
    if bottom >= low and top <= high:
        return low, high
    if system.space.order == 2 and age < YOUNG * system.model.period.length:
        resolved = age * level.conduction[1] > THICK * level.storage[1] * system.space.cell_scale
        resolved[system.fixed] = True
        u = u[resolved]
    least, most, ripple = u.min(initial=low), u.max(initial=high), RIPPLE * (top - bottom)
    low, high = least if least < low - ripple else low, most if most > high + ripple else high
    for table in system.tables.values():
        table.check(low, high)
    return float(low), float(high)
