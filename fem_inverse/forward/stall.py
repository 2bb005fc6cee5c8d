"""Detect time steps that have stalled, and word the error that ends such a run.

A flux or a source that jumps with u, as a thermostat does, can hold u at its switch (a sliding mode). The equations of
an implicit step then have no solution. Newton's method fails on every step but those so short that its tolerance hides
the jump, and the steps chatter at that length. Newton's method fails at a sharp front too, but that moves on.
"""

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from .history import SolutionHistory
from .system import System
from .terms import Switch

# The steps have stalled once Newton's method has failed this often without progress. Halving one step down to the
# rounding of t takes about 40 failures, and settling on a very steep but smooth switch about 10.
MOST_FAILURES = 100
PROGRESS = 0.05  # Progress is an advance by this share of the run, or a change at any node by this share of u's range.


class StallDetector:
    """Counts the failures of Newton's method since the solution last made progress.

    `scale` is the range that u is expected to take.
    """

    def __init__(self, system: System, scale: float) -> None:
        self._system = system
        self._scale = scale
        self._failures = 0
        # The time, and the terms' values at the nodes, at the first of the failures that are counted.
        self._t = system.model.start_time
        self._values = np.zeros(0)

    @property
    def has_stalled(self) -> bool:
        return self._failures >= MOST_FAILURES

    def record(self, history: SolutionHistory, k: int, is_solved: bool) -> None:
        """Record the attempt at a step that starts from row k of the history."""
        if self._failures and self._has_progressed(history, k):
            self._failures = 0
        if is_solved:
            return
        if not self._failures:
            self._t = history.t[k]
            self._values = history.values[k].copy()
        self._failures += 1

    def error(self, t: float, u: Array) -> ConvergenceError:
        """Return the error for a run that cannot go on from the solution u at the time t, with its likely cause."""
        stop = f"the forward solution could not be continued beyond t = {t:.6g}"
        switch = self._switch(t, u)
        if switch is not None:
            return ConvergenceError(
                f"{stop}: the time steps stall because {switch.name} jumps with u near u = {switch.u:.3g}, and "
                "switches on and off without end; smooth the switch, as with tanh: for where(u < c, q, 0) write "
                "q*(1 - tanh((u - c)/w))/2, with a small width w"
            )
        stop += f", where u runs from {u.min():.6g} to {u.max():.6g}"
        if self.has_stalled:
            return ConvergenceError(
                f"{stop}: the time steps stall; if a source, a flux, the capacity or the coefficient switches "
                "abruptly with u there, smooth the switch, as with tanh"
            )
        return ConvergenceError(
            f"{stop}; check that the source, the fluxes and the coefficient are finite there and do not make u blow up"
        )

    def _has_progressed(self, history: SolutionHistory, k: int) -> bool:
        """Measure the change of u by the stored heat, since u itself stands still while a node takes up latent heat."""
        if history.t[k] - self._t > PROGRESS * self._system.model.period.length:
            return True
        for i, term in self._system.tabulated_terms.items():
            if term.stored:
                heat = np.abs(history.values[k, i] - self._values[i])[term.part.nodes].max()
                least_capacity = history.slopes[k, i, term.part.nodes].min()
                if heat > least_capacity * self._notable_change(history.u[k]):
                    return True
        return False

    def _notable_change(self, u: Array) -> float:
        return PROGRESS * max(self._scale, float(np.ptp(u)))

    def _switch(self, t: float, u: Array) -> Switch | None:
        """Return the first quantity that jumps at a value that u has nearly reached, if any does."""
        # Where u blows up, its own range is so wide that any bounded function would pass for a jump.
        distance = self._notable_change(u) if self.has_stalled else PROGRESS * self._scale
        for term in self._system.terms:
            switch = term.switch_near(self._system.just_before(t), u, distance)
            if switch is not None:
                return switch
        return None
