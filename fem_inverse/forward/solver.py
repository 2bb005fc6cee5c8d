"""Solve the forward problem once: `solve` joins Newton's method, the stepper and the control of the steps.

No step is kept. Whoever needs more than the final state passes a watcher, which sees the steps a chunk at a time.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..cores import stop_if_dropped
from ..model.checked import Model
from .antiderivative import Antiderivative
from .balance import HeatBalance
from .bdf import LEVELS
from .control import ErrorTargets, StepControl, Timeline
from .newton import Newton
from .space import Space, Subdomain
from .stepping import StepChunk, Stepper, march_adaptively, march_on_timeline
from .system import System

# The expected range of u is this share of a lumped estimate. Too small a one costs a few steps, too large a one a run.
CAUTION = 0.1
LAYER_LIFETIME = 0.1  # For this share of the run after a jump, a boundary layer may still be thinner than a cell.
RESOLVED_AGE = 10.0  # After this many diffusion times of a node, a layer is about two cells thick.
RIPPLE = 1e-4  # Even then, quadratic elements overshoot by this share of the range of u.

Watcher = Callable[[StepChunk], None]


@dataclass(frozen=True, eq=False)
class Run:
    """What is kept of one forward solution. Only the timeline and the hints grow with the number of steps."""

    system: System
    u: Array  # This and the next three hold at the final time.
    storage_rates: Array  # It is capacity * u_t, with a row for each material.
    conductivity: Array  # It is the coefficient, whether sought or known.
    u_error: Array  # It is the error from time stepping, or 0 if that was not asked for.
    timeline: Timeline
    range: tuple[float, float]  # The extremes of u in the whole body.
    sought_range: tuple[float, float]  # The extremes of u where the coefficient is the sought one.
    material_ranges: list[tuple[float, float]]
    imbalance: float  # The heat that is stored and did not come in, as a share of all that moved.
    hints: Mapping[float, Array]  # What Newton's method added to the guess of each step, by its time.

    @property
    def model(self) -> Model:
        """The model that was solved, which a fit may have refined."""
        return self.system.model

    @property
    def space(self) -> Space:
        return self.system.space

    @property
    def conduction(self) -> Antiderivative:
        """The table of A(u) and a(u)."""
        return self.system.parameters.coefficient


def solve(
    system: System,
    tolerance: float,
    timeline: Timeline | None = None,
    *,
    scale: float,
    targets: ErrorTargets,
    watchers: Sequence[Watcher] = (),
    columns: int = 0,
    with_error: bool = False,
    guide: Run | None = None,
) -> Run:
    """Step a system from its initial value to its final time, and show the steps to the watchers.

    Parameters
    ----------
    tolerance
        It bounds the error of each step, or on a given timeline that of Newton's method, as a share of the range of u.
    timeline
        The steps to take. Adaptive ones replace them if the unknowns have moved a jump into the run or out of it.
    scale
        The range that u is expected to take; `expected_range` gives an estimate.
    targets
        When and where adaptive steps must be accurate.
    columns
        The number of derivatives that the watchers keep for each value of u, which limits the size of a chunk.
    with_error
        Whether adaptive steps also estimate their global error.
    guide
        An earlier run on the same steps, which speeds up Newton's method.
    """
    step_tolerance = tolerance if timeline is None else timeline.tolerance
    newton = Newton.of(system, scale)
    if timeline is not None:
        timeline = timeline.following(system.jumps)
    if timeline is None:
        stepper = Stepper(newton, columns, {})
        chunks = march_adaptively(stepper, StepControl(system, step_tolerance, targets, with_error))
    else:
        hints = guide.hints if guide is not None and guide.space is system.space else {}
        stepper = Stepper(newton, columns, hints)
        chunks = march_on_timeline(stepper, timeline, tolerance * scale)
    return _take_steps(stepper, chunks, step_tolerance, watchers)


def _take_steps(stepper: Stepper, chunks: Iterable[StepChunk], tolerance: float, watchers: Sequence[Watcher]) -> Run:
    """Check each chunk of steps and show it to the watchers, and return what is kept of them all."""
    system = stepper.system
    space = system.space
    balance = HeatBalance(system)
    times = []
    ranges = {part: _hull([ends]) for part, ends in zip(space.parts, system.initial.ranges, strict=True)}
    ranges[space.sought] = _hull(system.initial.ranges[system.model.is_sought])
    possible = _hull(system.initial.ranges)
    for chunk in chunks:
        stop_if_dropped()
        times += chunk.t.tolist()
        balance(chunk)
        for interface, t in product(system.model.interfaces, chunk.t.tolist()):
            interface.check({**system.parameters.unknowns, "t": t})
        possible = _possible_range(*possible, chunk)
        ranges = {part: _widened_range(*ends, part, chunk, possible) for part, ends in ranges.items()}
        for watch in watchers:
            watch(chunk)
    last = chunk.levels
    return Run(
        system=system,
        u=last.u[-1].copy(),
        storage_rates=np.tensordot(last.weights[-1, ::-1], last.values[-LEVELS:, system.stack.stored], axes=1),
        conductivity=system.conductivity(last.slopes[-1]),
        u_error=last.errors[-1].copy(),
        timeline=Timeline(np.array(times), system.jumps, tolerance),
        range=_hull(list(ranges.values())),
        sought_range=ranges[space.sought],
        material_ranges=[ranges[part] for part in space.parts],
        imbalance=balance.defect,
        hints=stepper.hints,
    )


def expected_range(system: System) -> float:
    """Return a low estimate of the range of u, so that the faint start of a pulse is not resolved as if it were all."""
    system.cover(system.initial.u, 0.0)
    model = system.model
    slopes = np.zeros((len(system.terms), system.space.size))
    for i, term in system.tabulated_terms.items():
        slopes[i] = term.table(system.initial.u)[1]
    heat = sum(term.supply.gross for term in system.terms if term.supply is not None)
    # The body is taken as one lump, which stores the heat or conducts it away.
    uptake = system.capacity(slopes) + system.conductivity(slopes) * model.period.length / model.domain.size**2
    return max(float(np.ptp(system.given_range)), CAUTION * heat / float(system.space.volumes @ uptake))


def _hull(ranges: ArrayLike) -> tuple[float, float]:
    return float(np.min(ranges)), float(np.max(ranges))


def _possible_range(low: float, high: float, chunk: StepChunk) -> tuple[float, float]:
    """Widen the range that the maximum principle allows: without a source, u is most extreme where it is driven.

    Quadratic elements undershoot at the foot of a front that they do not resolve, which is no value of u.
    """
    system = chunk.system
    if system.model.has_source:
        return -np.inf, np.inf
    u = chunk.levels.u[chunk.first_solved_row :, system.driven]
    return float(u.min(initial=low)), float(u.max(initial=high))


def _widened_range(
    low: float, high: float, part: Subdomain, chunk: StepChunk, possible: tuple[float, float]
) -> tuple[float, float]:
    """Widen the range of u in a part by these steps, within the `possible` one, and check the part's tables over it.

    The wiggles that quadratic elements make before a boundary layer is a cell thick do not count.
    """
    system = chunk.system
    history = chunk.levels.rows(chunk.first_solved_row, len(chunk.levels.t))
    u = history.u[:, part.nodes]
    minima = np.maximum(u.min(axis=1), possible[0])
    maxima = np.minimum(u.max(axis=1), possible[1])
    if not len(u) or (minima.min() >= low and maxima.max() <= high):
        return low, high
    ripples = RIPPLE * (maxima - minima)
    age = history.t - history.origin
    is_early = age < LAYER_LIFETIME * system.model.period.length
    if system.space.order == 2 and is_early.any():
        slopes = history.slopes[is_early]
        conducted = age[is_early, None] * system.conductivity(slopes)
        is_thick = conducted > RESOLVED_AGE * system.capacity(slopes) * system.space.cell_scale
        is_resolved = (is_thick | system.stack.is_fixed)[:, part.nodes]
        minima[is_early] = np.where(is_resolved, u[is_early], np.inf).min(axis=1)
        maxima[is_early] = np.where(is_resolved, u[is_early], -np.inf).max(axis=1)
    for least, most, ripple in zip(minima.tolist(), maxima.tolist(), ripples.tolist(), strict=True):
        if least < low - ripple:
            low = max(least, possible[0])
        if most > high + ripple:
            high = min(most, possible[1])
    for term in system.tabulated_terms.values():
        if term.part is part:
            term.table.check(low, high)
    return low, high
