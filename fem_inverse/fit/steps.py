"""The Levenberg-Marquardt step: the minimiser of the Gauss-Newton model within a trust region and within bounds.

The damping is a Sobolev norm of each curve. One eigendecomposition makes both that and the objective diagonal, so that
the step for any damping comes from filter factors. Bounds make it a least-distance problem, which is solved through its
dual by non-negative least squares.
"""

from bisect import bisect_left
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..arrays import TINY, Array
from .curves import UnknownCurve
from .options import KNOTS, TRUST_REGION
from .posterior import LaplacePosterior

DAMPINGS = np.r_[0, np.geomspace(1e-8, 1e16, 190)]  # Neighbours differ by a third.


class Step(NamedTuple):
    """A `change` of p, which is a `share` of the step for some `damping` and `bounds`.

    Its `length` is the largest change of the answer.

    The prior's term of the objective rises by the `penalty`, and the model predicts the whole to fall by `promised`.
    """

    change: Array
    penalty: float
    promised: float
    length: float
    damping: float
    share: float
    bounds: Array


class _Coordinates(NamedTuple):
    """Coordinates y in which the objective is |y - minimiser|^2, and the damping is diagonal with this `stiffness`."""

    to_z: Array
    to_p: Array
    minimiser: Array
    stiffness: Array


class Steps:
    """The steps from one iterate."""

    def __init__(self, posterior: LaplacePosterior) -> None:
        self._posterior = posterior
        gaussian = posterior.gaussian
        minimiser = gaussian.precision @ (gaussian.z - posterior.z)
        self._undamped = _Coordinates(gaussian.spread, gaussian.root, minimiser, np.zeros(len(minimiser)))

    def within(self, radius: float, bounds: Array) -> Step:
        """Return the least damped step by which no entry of the answer changes by more than `radius`.

        After the prior has changed, the iterate may lie so far outside it that its term dwarfs the data's. A damped
        step would then do anything to lower that term, so the undamped one is shortened instead.
        """
        damped = cache(lambda number: self._step(DAMPINGS[number], bounds))
        if damped(0).length <= radius:
            return damped(0)
        z = self._posterior.z
        if z @ z > len(z) * self._posterior.model.likelihood.count:
            return self._step(0.0, bounds, share=radius / damped(0).length)
        numbers = range(len(DAMPINGS) - 1)
        return damped(bisect_left(numbers, True, key=lambda number: damped(number).length <= radius))

    def corrected(self, step: Step, curvature: Array) -> Step:
        """Add the second-order correction for a residual that differed from the linearised one by `curvature`.

        This follows a narrow valley that is curved, as that of a and the offset of a precise sensor is.
        """
        gradient = self._posterior.model.covariance.gradient(self._posterior.jacobian, curvature)
        return self._step(step.damping, step.bounds, gradient, step.share)._replace(promised=step.promised)

    @cached_property
    def _damped(self) -> _Coordinates:
        to_z, to_p, minimiser, _ = self._undamped
        layout = self._posterior.layout
        slopes = self._posterior.model.evaluation.physical.slopes
        curves = [slopes[:: len(slopes) // KNOTS.splines] @ to_p]
        curves += [to_p[entries] for entries in layout.of_kind(UnknownCurve).values()]
        rows = [to_p[layout.mask(lambda block: block in layout.others and not isinstance(block, UnknownCurve))]]
        for curve in curves:
            length = TRUST_REGION.smooth * len(curve)
            rows += [np.diff(curve, order, axis=0) * length**order / np.sqrt(len(curve)) for order in range(3)]
        metric = np.vstack(rows)
        stiffness, axes = np.linalg.eigh(metric.T @ metric)
        return _Coordinates(to_z @ axes, to_p @ axes, minimiser @ axes, np.maximum(stiffness, 0))

    def _step(self, damping: float, bounds: Array, gradient: Array | None = None, share: float = 1.0) -> Step:
        to_z, to_p, minimiser, stiffness = self._damped if damping else self._undamped
        if gradient is not None:
            minimiser = minimiser - gradient @ to_p
        model = self._posterior.model
        room = bounds - model.evaluation.p
        y = share * _bounded(to_p, minimiser, 1 / (1 + damping * stiffness), room)
        change = to_p @ y
        dz = to_z @ y
        penalty = float(dz @ (2 * self._posterior.z + dz))
        promised = float(y @ (2 * minimiser - y))
        return Step(change, penalty, promised, float(np.abs(model.answer(change)).max()), damping, share, bounds)


def _bounded(to_p: Array, minimiser: Array, filters: Array, room: Array) -> Array:
    """Return the point nearest the filtered minimiser whose change of p keeps between the two rows of `room`."""
    y = filters * minimiser
    excess = np.ravel([[-1], [1]] * (to_p @ y - room))
    if excess.max() <= 0:
        return y
    limited = np.flatnonzero(np.isfinite(excess))
    normals = np.vstack([to_p, -to_p])[limited] * np.sqrt(filters)
    norms = np.linalg.norm(normals, axis=1) + TINY
    distances = excess[limited] / norms
    system = np.vstack([normals.T / norms, distances / distances.max()])
    target = np.r_[np.zeros(len(y)), 1]
    # The method of Lawson and Hanson always ends, but bounds that are nearly parallel need more than SciPy's limit.
    missed = system @ nnls(system, target, maxiter=system.size)[0] - target
    return y - np.sqrt(filters) * distances.max() * missed[:-1] / missed[-1]
