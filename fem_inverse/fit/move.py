"""The Levenberg-Marquardt move: the best step of the linearised fit within a given length and within bounds."""

from bisect import bisect_left
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..arrays import TINY, Array
from .curves import SPLINES
from .linearisation import Linearisation

SMOOTH = (
    0.2  # of the range: the damping is the H^2 norm of each curve with this length, so a short move is a smooth one
)
PIVOTS = 30  # for each bound, in the search for those that hold: ten times the usual limit
DAMPINGS = np.r_[0, np.geomspace(1e-8, 1e16, 190)]  # neighbours differ by a third


class Move(NamedTuple):
    """A change of p, the change of the prior's term in the objective, the fall that is promised, its length, and the
    damping that gave it."""

    step: Array
    penalty: float
    promised: float
    length: float
    damping: float


class Frame(NamedTuple):
    """Coordinates y in which the objective is a round bowl about the `bottom`, and the damping is diagonal."""

    to_z: Array
    to_p: Array
    bottom: Array
    stiffness: Array


class Moves:
    def __init__(self, linear: Linearisation) -> None:
        self._linear, posterior = linear, linear.posterior
        bottom = posterior.precision @ (posterior.z - linear.z)
        self._undamped = Frame(posterior.spread, posterior.root, bottom, np.zeros(len(bottom)))

    @cached_property
    def _damped(self) -> Frame:
        local, (to_z, to_p, bottom, _) = self._linear.local, self._undamped
        others = to_p[: local.setting.others]
        curves = [local.setting.slopes[:: len(local.setting.u) // SPLINES] @ to_p]
        curves += [others[own] for own, _ in local.prior.other_curves]
        rows = [np.diff(c, k, axis=0) * (SMOOTH * len(c)) ** k / np.sqrt(len(c)) for c in curves for k in (0, 1, 2)]
        in_curves = np.r_[tuple(own for own, _ in local.prior.other_curves)].astype(int) if len(curves) > 1 else []
        metric = np.vstack([*rows, np.delete(others, in_curves, axis=0)])
        stiffness, axes = np.linalg.eigh(metric.T @ metric)
        return Frame(to_z @ axes, to_p @ axes, bottom @ axes, np.maximum(stiffness, 0))

    def within(self, reach: float, bounds: Array) -> Move:
        """No entry of the readout changes by more than `reach`, and p keeps between the two rows of `bounds`."""
        at = cache(lambda number: self._move(DAMPINGS[number], bounds))
        if at(0).length <= reach:
            return at(0)
        return at(bisect_left(range(len(DAMPINGS) - 1), True, key=lambda number: at(number).length <= reach))

    def bent(self, move: Move, surprise: Array, bounds: Array) -> Move:
        """The same move, for a residual that turned out to differ from the linearised one by `surprise`.

        It follows a narrow valley that is curved, as that of a and the offset of a precise sensor is.
        """
        local = self._linear.local
        pull = local.weights.pulled(local.jacobian, surprise)
        return self._move(move.damping, bounds, pull)._replace(promised=move.promised)

    def _move(self, damping: float, bounds: Array, pull: Array | None = None) -> Move:
        to_z, to_p, bottom, stiffness = self._damped if damping else self._undamped
        local, bottom = self._linear.local, bottom if pull is None else bottom - pull @ to_p
        y = _bounded(to_p, bottom, 1 / (1 + damping * stiffness), bounds - local.p)
        step, z, change = to_p @ y, self._linear.z, to_z @ y
        length = float(np.abs(local.readout(step)).max())
        return Move(step, float(change @ (2 * z + change)), float(y @ (2 * bottom - y)), length, damping)


def _bounded(to_p: Array, bottom: Array, yielding: Array, room: Array) -> Array:
    """The nearest point whose step keeps within the room: a least-distance problem, solved through its dual."""
    y = yielding * bottom
    excess = np.ravel([[-1], [1]] * (to_p @ y - room))
    if excess.max() <= 0:
        return y
    limited = np.flatnonzero(np.isfinite(excess))
    rows = np.vstack([to_p, -to_p])[limited] * np.sqrt(yielding)
    norms = np.linalg.norm(rows, axis=1) + TINY
    distances = excess[limited] / norms
    system, target = np.vstack([rows.T / norms, distances / distances.max()]), np.r_[np.zeros(len(y)), 1]
    missed = system @ nnls(system, target, maxiter=PIVOTS * len(limited))[0] - target
    return y - np.sqrt(yielding) * distances.max() * missed[:-1] / missed[-1]
