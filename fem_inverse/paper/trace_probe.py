"""Read a forward solution at the sensor, together with its derivatives by log a."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..forward.antiderivative import Antiderivative
from ..forward.parameters import Directions, Parameters
from ..forward.stepping import StepChunk
from ..forward.tangent import Tangent
from ..model.coefficient import JOIN, Coefficient
from ..observe.predictor import Prediction, Predictor
from ..recovery.patches import PatchRecovery
from .scheme import Pace
from .trace_data import Trace

STENCIL = {1: 9, 2: 60, 3: 200}  # nodes in the patch at the sensor, by dimension: about 2, 4 and 6 to a term; by trial


class Local(NamedTuple):
    """u, u_t and grad u at the sensor, with a row for each time. Of derivatives, a column for each direction too."""

    u: Array
    rate: Array
    gradient: Array

    def moved(self, changes: "Local", direction: int, size: float) -> "Local":
        return Local(*(own + size * change[:, direction] for own, change in zip(self, changes, strict=True)))


class Probed(NamedTuple):
    run: Prediction
    local: Local
    changes: Local


class Probe:
    """The value at the sensor is that of the elements. The gradient is recovered from a patch of nodes."""

    def __init__(self, trace: Trace, predictor: Predictor) -> None:
        self._trace, self._predictor, space = trace, predictor, predictor.space
        own = np.unique(space.cell_dofs[trace.piece.holds(np.arange(len(space.cell_dofs)))])
        patch = own[np.argsort(np.linalg.norm(space.points[own] - trace.point, axis=1))[: STENCIL[len(trace.point)]]]
        (cell,), (shapes,) = space.shape_at(trace.location)
        self._nodes = np.r_[cell, patch]
        self._weights = np.zeros((len(self._nodes), 1 + len(trace.point)))  # of the value, and of the gradient
        self._weights[: len(cell), 0] = shapes
        self._weights[len(cell) :, 1:] = [
            PatchRecovery(space.points[patch], unit, noise=0, patch_size=len(patch))(trace.point).gradient[0]
            for unit in np.eye(len(patch))
        ]

    def __call__(self, a: Coefficient, pace: Pace, t: Array, basis: Array | None = None) -> Probed:
        """At the times t. Each column of the `basis` is a direction: a change of log a at the rows of its table."""
        tangent = None if basis is None else self._tangent(a, basis)
        log: dict[float, Array] = {}

        def watch(stretch: StepChunk) -> None:
            nodal = stretch.u[:, self._nodes, None]
            if tangent is not None:
                tangent(stretch)
                du = tangent.u.reshape(*stretch.levels.u.shape, -1)
                nodal = np.concatenate([nodal, du[stretch.rows[:, None], self._nodes]], axis=2)
            log.update(zip(stretch.t.tolist(), nodal.transpose(0, 2, 1) @ self._weights, strict=True))

        run, root = pace.run(self._predictor, a, watch), self._trace.root(t)
        spline = CubicSpline(self._trace.root(np.array(list(log))), list(log.values()))
        values, rates = spline(root), spline(root, 1)[..., 0] / np.where(root > 0, 2 * root, np.inf)[:, None]
        both = Local(values[..., 0], rates, values[..., 1:])
        return Probed(run, Local(*(part[:, 0] for part in both)), Local(*(part[:, 1:] for part in both)))

    def _tangent(self, a: Coefficient, basis: Array) -> Tangent:
        """Beyond its range a changes as it does at the end, unless `below` or `above` take over."""
        join, changes = JOIN * np.ptp(a.u), a.a[:, None] * basis
        u = np.r_[a.u[0] - join, a.u, a.u[-1] + join]
        changes = np.vstack([changes[0] * (a.below is None), changes, changes[-1] * (a.above is None)])
        table = Parameters(Antiderivative(u, a(u)), self._predictor.model.guesses)
        return Tangent(self._predictor.system.bound(table), Directions(changes))
