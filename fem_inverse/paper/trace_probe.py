"""Read a forward solution at the sensor, together with its derivatives by log a from the tangent linear model."""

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
from .scheme import ForwardSchedule
from .trace_data import SensorTrace

# The patch at the sensor has so many nodes, by dimension. These are about 2, 4 and 6 to a term, as found by trial.
PATCH_NODES = {1: 9, 2: 60, 3: 200}


class SensorState(NamedTuple):
    """u, u_t and grad u at the sensor, with a row for each time. Sensitivities have a column for each direction too."""

    u: Array
    rate: Array
    gradient: Array

    def perturbed(self, sensitivities: "SensorState", direction: int, step: float) -> "SensorState":
        """Return the state after a step in one direction, to first order."""
        pairs = zip(self, sensitivities, strict=True)
        return SensorState(*(value + step * sensitivity[:, direction] for value, sensitivity in pairs))


class ProbedSolution(NamedTuple):
    """A forward solution, its state at the sensor, and the derivatives of that state by log a."""

    run: Prediction
    state: SensorState
    sensitivities: SensorState


class SensorProbe:
    """Reads u at the sensor from the elements, and recovers its gradient from a patch of nodes."""

    def __init__(self, trace: SensorTrace, predictor: Predictor) -> None:
        """Build the stencil that takes values at some nodes to u and grad u at the sensor."""
        self._trace = trace
        self._predictor = predictor
        space = predictor.space
        dimension = len(trace.point)
        piece_dofs = np.unique(space.cell_dofs[trace.piece.holds(np.arange(len(space.cell_dofs)))])
        distance = np.linalg.norm(space.points[piece_dofs] - trace.point, axis=1)
        patch = piece_dofs[np.argsort(distance)[: PATCH_NODES[dimension]]]
        (cell_dofs,), (shapes,) = space.shape_at(trace.location)
        self._nodes = np.r_[cell_dofs, patch]
        self._stencil = np.zeros((len(self._nodes), 1 + dimension))
        self._stencil[: len(cell_dofs), 0] = shapes
        for row, unit in enumerate(np.eye(len(patch)), start=len(cell_dofs)):
            recovery = PatchRecovery(space.points[patch], unit, noise=0, patch_size=len(patch))
            self._stencil[row, 1:] = recovery(trace.point).gradient[0]

    def __call__(self, a: Coefficient, pace: ForwardSchedule, t: Array, basis: Array | None = None) -> ProbedSolution:
        """Solve the forward problem for a, and read it at the times t.

        Each column of the `basis` is a direction in which to differentiate: a change of log a at the rows of its table.
        """
        tangent = None if basis is None else self._tangent(a, basis)
        # A reading has a row for the solution and for each direction, and a column for u and each part of grad u.
        readings: dict[float, Array] = {}

        def watch(chunk: StepChunk) -> None:
            nodal = chunk.u[:, self._nodes, None]
            if tangent is not None:
                tangent(chunk)
                du = tangent.u.reshape(*chunk.levels.u.shape, -1)
                nodal = np.concatenate([nodal, du[chunk.rows[:, None], self._nodes]], axis=2)
            readings.update(zip(chunk.t.tolist(), nodal.transpose(0, 2, 1) @ self._stencil, strict=True))

        run = pace.run(self._predictor, a, watch)
        spline = CubicSpline(self._trace.root_time(np.array(list(readings))), list(readings.values()))
        root_time = self._trace.root_time(t)
        values = spline(root_time)
        rates = spline(root_time, 1)[..., 0] / np.where(root_time > 0, 2 * root_time, np.inf)[:, None]
        state = SensorState(values[:, 0, 0], rates[:, 0], values[:, 0, 1:])
        sensitivities = SensorState(values[:, 1:, 0], rates[:, 1:], values[:, 1:, 1:])
        return ProbedSolution(run, state, sensitivities)

    def _tangent(self, a: Coefficient, basis: Array) -> Tangent:
        """Set up the tangent model. Beyond its range a changes as at the end, unless `below` or `above` take over."""
        join = JOIN * np.ptp(a.u)
        u = np.r_[a.u[0] - join, a.u, a.u[-1] + join]
        changes = a.a[:, None] * basis
        below = changes[0] if a.below is None else np.zeros_like(changes[0])
        above = changes[-1] if a.above is None else np.zeros_like(changes[-1])
        parameters = Parameters(Antiderivative(u, a(u)), self._predictor.model.guesses)
        return Tangent(self._predictor.system.bound(parameters), Directions(np.vstack([below, changes, above])))
