"""The balance of a run: the change in what is stored, against what came in."""

import numpy as np

from ..arrays import TINY
from .stepping import Step
from .system import System

ROUNDING = 1e-8  # of the heat that u stands for, counted from zero: a change below this is no change


class Balance:
    """A watcher of the steps. What is given is integrated without them, so a pulse that they missed shows here.

    What depends on u, which is the reactions and the flow through Dirichlet boundaries, can only be summed step by
    step.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._sums = [np.bincount(term.matrix.indices, term.matrix.data, system.space.size) for term in system.terms]
        self._supplies = [supply for term in system.terms if (supply := term.supply) is not None]
        self._flowing = [i for i, term in enumerate(system.terms) if term.supply is None and i not in system.integrals]
        self._came_in, self._gross = [0.0], 0.0

    def __call__(self, step: Step) -> None:
        self._last = step.levels[0]
        if not step.index:
            self._first = self._last
            return
        flows = step.residual[self._system.fixed]
        if self._flowing:
            flows = np.append(flows, [-self._sums[i] @ self._last.terms[i].value for i in self._flowing])
        earlier = sum(w * total for w, total in zip(step.weights[1:], self._came_in, strict=False))
        self._came_in = [(flows.sum() - earlier) / step.weights[0], self._came_in[0]]
        self._gross += np.abs(flows).sum() * (step.t - step.times[1])

    @property
    def defect(self) -> float:
        """What is stored and did not come in, as a share of all that moved."""
        stored, moved = 0.0, self._gross + sum(supply.gross for supply in self._supplies)
        for term, sums, first, last in zip(
            self._system.terms, self._sums, self._first.terms, self._last.terms, strict=True
        ):
            if term.stored:
                stored += sums @ (last.value - first.value)
                moved += np.abs(sums) @ (
                    np.abs(last.value - first.value) + ROUNDING * np.abs(last.slope * self._last.u)
                )
        came_in = self._came_in[0] + sum(supply.net for supply in self._supplies)
        return float((stored - came_in) / (0.5 * moved + TINY))  # all that moves is counted where it leaves and arrives
