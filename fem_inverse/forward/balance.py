"""The balance of a run: the change in what is stored, against what came in."""

import numpy as np

from ..arrays import TINY
from .history import PAST
from .stepping import StepChunk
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
        self._came_in, self._gross = (0.0, 0.0), 0.0

    def __call__(self, stretch: StepChunk) -> None:
        levels, first = stretch.levels, PAST + (not stretch.index)
        if not stretch.index:
            self._first = levels.values[PAST].copy()
        self._last, self._heat = levels.values[-1].copy(), levels.slopes[-1] * levels.u[-1]
        flowing = [-levels.values[first:, i] @ self._sums[i] for i in self._flowing]
        flows = np.column_stack([levels.residual[first:, self._system.fixed], *flowing])
        for flow, (newest, before, earliest) in zip(
            flows.sum(axis=1).tolist(), levels.weights[first:].tolist(), strict=True
        ):
            last, earlier = self._came_in
            self._came_in = (flow - before * last - earliest * earlier) / newest, last
        self._gross += np.abs(flows).sum(axis=1) @ np.diff(levels.t[first - 1 :])

    @property
    def defect(self) -> float:
        """What is stored and did not come in, as a share of all that moved."""
        stored, moved = 0.0, self._gross + sum(supply.gross for supply in self._supplies)
        for term, sums, change, heat in zip(
            self._system.terms, self._sums, self._last - self._first, self._heat, strict=True
        ):
            if term.stored:
                stored += sums @ change
                moved += np.abs(sums) @ (np.abs(change) + ROUNDING * np.abs(heat))
        came_in = self._came_in[0] + sum(supply.net for supply in self._supplies)
        return float((stored - came_in) / (0.5 * moved + TINY))  # all that moves is counted where it leaves and arrives
