"""The heat balance of a run, as a check on the time steps: the change in what is stored, against what came in."""

import numpy as np

from ..arrays import TINY
from .history import PAST
from .stepping import StepChunk
from .system import System

ROUNDING = 1e-8  # A change below this share of the heat that u stands for, counted from u = 0, is no change.


class HeatBalance:
    """A watcher of the steps, which sums the heat that comes in.

    The sources and fluxes that are given are integrated without the steps, so a pulse that the steps missed shows here.
    What depends on u, which is the reactions and the flow through Dirichlet boundaries, can only be summed step by
    step.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._column_sums = [
            np.bincount(term.matrix.indices, term.matrix.data, system.space.size) for term in system.terms
        ]
        self._supplies = [term.supply for term in system.terms if term.supply is not None]
        self._stepwise_terms = [
            i
            for i, term in enumerate(system.terms)
            if term.supply is None and not term.stored and i not in system.tabulated_terms
        ]
        self._net = 0.0  # What the stepwise terms and the Dirichlet nodes have brought in, up to the newest level.
        self._previous_net = 0.0  # The same, up to the level before.
        self._gross = 0.0

    def __call__(self, chunk: StepChunk) -> None:
        """Integrate the flows over these steps by BDF2, as the steps themselves do."""
        history = chunk.levels
        first = chunk.first_solved_row
        if not chunk.index:
            self._initial_values = history.values[PAST].copy()
        self._final_values = history.values[-1].copy()
        self._final_heat = history.slopes[-1] * history.u[-1]
        of_terms = [-history.values[first:, i] @ self._column_sums[i] for i in self._stepwise_terms]
        flows = np.column_stack([history.residual[first:, self._system.fixed], *of_terms])
        for flow, weights in zip(flows.sum(axis=1).tolist(), history.weights[first:].tolist(), strict=True):
            net = (flow - weights[1] * self._net - weights[2] * self._previous_net) / weights[0]
            self._previous_net = self._net
            self._net = net
        self._gross += np.abs(flows).sum(axis=1) @ np.diff(history.t[first - 1 :])

    @property
    def defect(self) -> float:
        """The heat that is stored and did not come in, as a share of all that moved."""
        stored = 0.0
        moved = self._gross + sum(supply.gross for supply in self._supplies)
        changes = self._final_values - self._initial_values
        for i, term in enumerate(self._system.terms):
            if term.stored:
                stored += self._column_sums[i] @ changes[i]
                moved += np.abs(self._column_sums[i]) @ (np.abs(changes[i]) + ROUNDING * np.abs(self._final_heat[i]))
        came_in = self._net + sum(supply.net for supply in self._supplies)
        # All that moves is counted twice: where it leaves, and where it arrives.
        return float((stored - came_in) / (0.5 * moved + TINY))
