"""The Levenberg-Marquardt move: the best step of the linearised fit within a given length and within bounds."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .blocks import SPLINES
from .linearisation import Linearisation

SMOOTH = 0.2  # of the range: the damping is the H^2 norm of log a with this length, so a short move is a smooth one
DAMPINGS = np.r_[0, np.geomspace(1e-8, 1e16, 190)]  # neighbours differ by a third


class Move(NamedTuple):
    """A change of p, the change of the prior's term in the objective, the fall that is promised, and its length."""

    step: Array
    penalty: float
    promised: float
    length: float


class Moves:
    """In the coordinates y used here, the objective is a round bowl about `_bottom`, and the damping is diagonal."""

    def __init__(self, linear: Linearisation) -> None:
        self._linear, posterior, local = linear, linear.posterior, linear.local
        curve = local.setting.slopes[:: len(local.setting.u) // SPLINES]
        rows = [np.diff(curve, k, axis=0) * (SMOOTH * len(curve)) ** k / np.sqrt(len(curve)) for k in (0, 1, 2)]
        metric = np.vstack([*rows, local.readout[len(local.setting.u) :]])
        _, self._sizes, axes = np.linalg.svd(metric @ posterior.root, full_matrices=False)
        self._to_z = posterior.spread @ axes.T
        self._bottom = axes @ np.linalg.solve(posterior.spread, posterior.z - linear.z)

    def within(self, reach: float, bounds: Array) -> Move:
        """No entry of the readout changes by more than `reach`, and p keeps between the two rows of `bounds`."""
        for damping in DAMPINGS:
            y = self._bounded(1 / (1 + damping * self._sizes**2), bounds - self._linear.local.p)
            step = self._to_p @ y
            if (length := float(np.abs(self._linear.local.readout @ step).max())) <= reach:
                break
        z, change = self._linear.z, self._to_z @ y
        return Move(step, float(change @ (2 * z + change)), float(y @ (2 * self._bottom - y)), length)

    @cached_property
    def _to_p(self) -> Array:
        return self._linear.posterior.factor @ self._to_z

    def _bounded(self, yielding: Array, room: Array) -> Array:
        """An entry that would pass a bound is held on it, the worst first, and the others make up for that."""
        y = free = yielding * self._bottom
        held: dict[int, float] = {}
        while True:
            step = self._to_p @ y
            allowed = np.clip(step, *room)
            excess = np.abs(step - allowed)
            excess[list(held)] = 0
            if not excess.any():
                return y
            held[int(excess.argmax())] = allowed[excess.argmax()]
            rows = self._to_p[list(held)]
            y = free + yielding * (
                rows.T @ np.linalg.solve(rows * yielding @ rows.T, list(held.values()) - rows @ free)
            )
