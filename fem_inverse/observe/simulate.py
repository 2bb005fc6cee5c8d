"""Solve the forward problem for a given coefficient."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array, point_text
from ..errors import InputError, Notice
from ..forward.control import Timeline
from ..forward.parameters import Parameters
from ..forward.stepping import DenseOutput, StepChunk
from ..forward.system import System
from ..model.placing import resolve_interface_points
from ..model.problem import Problem
from ..model.quantity import QuantityLike, finite_number
from ..prepare.inputs import with_long_logs_smoothed
from .interpolation import NodalValues, interpolate
from .predictor import TOLERANCE, Prediction, Predictor

NEWTON_TOLERANCE = 1e-10  # On prescribed steps Newton's method is this accurate, so that the error is theirs alone.


@dataclass(frozen=True, eq=False)
class Solution:
    """The temperature or concentration u that `simulate` computed. Calling it gives the final u at any points.

    Attributes
    ----------
    problem
        The `Problem` that was solved.
    predicted
        What the instruments would read, for each row of the data.
    points, u
        The nodes, one to a row, and u there at the final time.
    snapshots
        For each time that was asked for, u at the nodes.
    times
        The times that the solver stepped through.
    range
        The least and the greatest value that u took.
    time_error
        The estimated error of the time steps, as a share of that range. The error of the mesh is not estimated.
    warnings
        Each has a `code` and a `message`.

    References
    ----------
    docs/python.md, "Simulating an experiment"; docs/method.md, "The forward problem".
    """

    problem: Problem
    _run: Prediction = field(repr=False)
    snapshots: dict[float, Array] = field(default_factory=dict, repr=False)
    warnings: tuple[Notice, ...] = ()

    @property
    def predicted(self) -> Array:
        """What the instruments would read, for each row of the data."""
        return self._run.predicted

    @property
    def points(self) -> Array:
        """The nodes, at which `u` and the `snapshots` are given. One on a contact comes once for each side."""
        return self.problem.model.domain.to_user(self._run.space.points.copy())

    @property
    def u(self) -> Array:
        """u at the `points`, at the final time."""
        return self._run.u

    @property
    def times(self) -> Array:
        """The times that the solver stepped through."""
        return self._run.timeline.times

    @property
    def range(self) -> tuple[float, float]:
        """The least and greatest value that u took."""
        return self._run.range

    @property
    def time_error(self) -> float:
        """The estimated error from time stepping, as a share of the range; 0 if the steps were prescribed."""
        return self._run.error

    def __call__(self, points: ArrayLike, region: str | None = None) -> Array:
        """Evaluate u at the final time.

        Parameters
        ----------
        points
            One to a row. A point outside the mesh raises InputError.
        region
            For points on a contact, the side on which they lie.

        Returns
        -------
        numpy.ndarray
            One value for each point.
        """
        model = self.problem.model
        domain = model.domain
        points = np.asarray(points, dtype=float)
        if points.ndim != 2:
            points = points.reshape(-1, len(domain.axes))
        location = domain.locate(domain.to_local(points))
        if not location.inside.all():
            raise InputError(f"the point {point_text(points[~location.inside][0])} lies outside the mesh")
        location = resolve_interface_points(model, domain.to_local(points), location, region)
        run = self._run
        # The final u is read as a history of one level.
        nodal = NodalValues(run.u[None], run.conduction(run.u[None])[0])
        in_time = DenseOutput(np.zeros(len(points), dtype=int), np.ones((len(points), 1)))
        dofs, shapes = run.space.shape_at(location)
        return interpolate(run.conduction, nodal, in_time, dofs, shapes, model.is_sought_cell[location.cells]).u


def simulate(
    problem: Problem,
    coefficient: QuantityLike,
    *,
    tolerance: float | None = None,
    steps: int | None = None,
    order: int = 2,
    snapshots: ArrayLike = (),
) -> Solution:
    """Solve the forward problem: find u, the temperature or concentration, for a given conductivity or diffusivity.

    With a(u) for that coefficient, u_t for the rate of change of u, and the problem's capacity and source, this solves

        capacity * u_t - div(a(u) grad u) = source

    by finite elements in space, and the backward differentiation formula of second order in time.

    Parameters
    ----------
    problem
        Its unknowns stand at their first guesses, and its data only say where to read u.
    coefficient
        a(u): a number, an expression, or a callable such as the `coefficient` of a `Result`.
    tolerance
        The error allowed to the time steps, as a share of the range of u. By default 1e-4 in 1-d, and else 1e-3.
    steps
        A number of equal steps to take instead. One that holds a jump of something given is split there.
    order
        The degree of the elements, 1 or 2.
    snapshots
        The times at which the whole field is kept.

    Returns
    -------
    Solution

    Raises
    ------
    ConvergenceError
        If the time steps cannot be solved.

    References
    ----------
    docs/method.md, "The forward problem".
    """
    model, notices = with_long_logs_smoothed(problem.model)
    parameters = Parameters.of(coefficient, model.guesses)
    if order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order}")
    snapshot_times = np.unique(np.asarray(snapshots, dtype=float))
    if not np.all((snapshot_times >= model.start_time) & (snapshot_times <= model.final_time)):
        raise InputError(f"the times of snapshots must lie in the run, {model.period}")
    fields: dict[float, Array] = {}

    def keep_snapshots(chunk: StepChunk) -> None:
        times = snapshot_times[chunk.holding(snapshot_times)]
        fields.update(zip(times.tolist(), chunk.dense_output(times).interpolate(chunk.levels.u), strict=True))

    predictor = Predictor(model, order)
    tolerance = predictor.tolerance if tolerance is None else finite_number(tolerance, "tolerance", positive=True)
    if steps is None:
        run = predictor.solve(parameters, tolerance, keep_snapshots)
    else:
        limits.require_at_most(finite_number(steps, "steps", positive=True), limits.TIME_STEPS, "time steps")
        timeline = _equal_steps(int(steps), predictor.system, tolerance)
        run = predictor.run(parameters, NEWTON_TOLERANCE, timeline, watch=keep_snapshots)
    warnings = [*model.domain.notices, *problem.notices, *notices, *run.warnings(max(tolerance, *TOLERANCE.values()))]
    if run.error > 2 * tolerance:
        message = f"the time steps leave an error of about {100 * run.error:.2g} % of the range of u"
        warnings.append(Notice("discretisation", message + "; a finer mesh helps where the solution has a sharp front"))
    return Solution(problem, run, fields, tuple(warnings))


def _equal_steps(count: int, system: System, tolerance: float) -> Timeline:
    """Return so many equal steps, split at the jumps. A time that all but meets a jump gives way to it."""
    even = np.linspace(*system.model.period, count + 1)
    jumps = system.jumps
    next_jump = np.r_[jumps, np.inf][jumps.searchsorted(even - system.shortest_step)]
    is_at_jump = np.abs(even - next_jump) <= system.shortest_step
    return Timeline(np.union1d(even[~is_at_jump], jumps), jumps, tolerance)
