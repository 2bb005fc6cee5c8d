"""How finely one experiment is solved: for its predictions, and more cheaply for their derivatives."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array, rms
from ..cores import Task
from ..errors import ConvergenceError
from ..experiment.experiment import Experiment
from ..forward.control import Timeline
from ..forward.parameters import Directions, Parameters
from ..forward.stepping import StepChunk
from ..observe.predictor import STEP_SHARE, Prediction, Predictor
from .latent import with_peak_spread

ROUGH = 2e-3  # the error of a step of the cheap model, as a share of the range of u
NEWTON = 0.02  # of the tolerance: what Newton's method may leave, so that predictions are smooth in p
TOLERANCES = (3e-5, 1e-3)  # of the time steps at first; between these it is the noise, as a share of the range
FINEST = 1e-6  # tolerance, at which the tables of A and E begin to show
SMALL_MESH = 1_000  # unknowns, below which linear elements are too rough in 2-d and 3-d
MOST_EXACT = 2e6  # nodes times entries of p, up to which the accurate model gives its own derivatives within a minute
USUAL_ENTRIES = 100  # of p, without those for measured inputs
CORNER_GAIN = 0.35  # even at a singular corner, quadratic elements leave no more of the error of linear ones
RICHARDSON = 1.2  # the error over its fall on halving the cells: 8 / 7 at third order, and 4 / 3 at second
THINNED = 3  # in 2-d and 3-d, every so many-th time step serves to compare two meshes
UNCHANGED = 0.01  # of the range of u: while no prediction has moved further, the error of the mesh is as it was


@dataclass(eq=False)
class Plan:
    """A predictor, and its time steps once they are fixed. Fixed steps make predictions smooth in p.

    The `latest` run on them guides the next.
    """

    predictor: Predictor
    timeline: Timeline | None = None
    latest: Prediction | None = None

    def run(
        self, parameters: Parameters, tolerance: float, directions: Directions | None = None, most_steps: float = np.inf
    ) -> Prediction:
        def watch(stretch: StepChunk) -> None:
            if stretch.index + len(stretch.t) > most_steps:
                raise ConvergenceError("the forward solution takes too many steps")

        bound = ROUGH if self.timeline is None else NEWTON * tolerance
        run = self.predictor.run(
            parameters, bound, self.timeline, directions=directions, watch=watch, guide=self.latest
        )
        self.latest = replace(run, jacobian=np.zeros(0))
        return run


@dataclass(eq=False)
class MeshCheck:
    """The latest comparison with a finer mesh, at the parameters of this `run`. It is costly to repeat."""

    run: Prediction | None = None
    error: Task[Array | None] | None = None

    def holds_for(self, run: Prediction) -> bool:
        return self.run is not None and self.run.space is run.space and run.is_near(self.run, UNCHANGED)


@dataclass(frozen=True, eq=False)
class Fidelity:
    """The residual is that of the plan for `values`, so the plan for `slopes` only decides how fast a fit converges.

    `checked` is the run in which the steps for the values were chosen, with its estimate of their error.
    """

    experiment: Experiment
    values: Plan
    slopes: Plan
    tolerance: float = ROUGH
    resolved: float = ROUGH  # of the range of u: the noise, averaged over as many rows as there are for an entry of p
    checked: Prediction | None = None
    coarser_error: float = np.inf  # what the last refinement set out to remove, in standard deviations
    has_ripple: bool = False  # from a peak of latent heat, so that its own derivatives are of no use
    mesh_check: MeshCheck = field(default_factory=MeshCheck)

    @classmethod
    def rough(cls, experiment: Experiment) -> "Fidelity":
        """Linear elements and long steps for both."""
        spread = with_peak_spread(experiment.model, *experiment.bounds)
        plan = Plan(experiment.coarse if spread is None else Predictor(spread, 1, experiment.span))
        return cls(experiment, plan, plan, has_ripple=spread is not None)

    @property
    def is_exact(self) -> bool:
        return self.values is self.slopes

    @property
    def most_exact(self) -> float:
        return MOST_EXACT / (USUAL_ENTRIES + sum(scatter.size for scatter in self.experiment.scatters))

    def settled(self, parameters: Parameters, rough: Prediction, noise: float) -> "Fidelity":
        """From the rough one: quadratic elements for the values, and fixed steps to suit the noise."""
        fine = self.experiment.fine
        is_small = fine.model.domain.dimension > 1 and fine.space.size < SMALL_MESH
        slopes = Plan(fine if is_small and not self.has_ripple else self.slopes.predictor, rough.timeline, rough)
        tolerance = float(np.clip(noise / rough.span, *TOLERANCES))
        resolved = max(noise / rough.span, tolerance) / np.sqrt(len(self.experiment.data) / USUAL_ENTRIES)
        first = replace(self, values=Plan(fine), slopes=slopes, tolerance=tolerance, resolved=resolved)
        if not self.experiment.looks_ahead or self.has_ripple:
            return first.replanned(parameters, tolerance)
        error = Task(lambda: first._compared(parameters, first.finer()))
        planned = first.replanned(parameters, tolerance)
        return replace(planned, mesh_check=MeshCheck(planned.checked, error))

    def replanned(self, parameters: Parameters, tolerance: float, predictor: Predictor | None = None) -> "Fidelity":
        """With the steps for the values chosen anew, perhaps on a finer mesh."""
        slopes, fine = self.slopes, predictor or self.values.predictor
        checked = fine.run(parameters, STEP_SHARE * tolerance, with_error=True)
        values = Plan(fine, checked.timeline, checked)
        if self.is_exact and fine.space.size <= self.most_exact:
            slopes = values
        elif predictor is not None and (fine.model.domain.dimension == 1 or slopes.predictor.space.order == 2):
            model = fine.model.with_capacities(material.capacity for material in slopes.predictor.model.materials)
            slopes = replace(slopes, predictor=Predictor(model, 1, fine.scale))
        return replace(self, values=values, slopes=slopes, tolerance=tolerance, checked=checked)

    def exact(self) -> "Fidelity":
        """With the derivatives of the accurate model itself, where it can afford them."""
        can = self.values.predictor.space.size <= self.most_exact and not self.has_ripple
        return replace(self, slopes=self.values) if can else self

    def space_error_bound(self, offset: Array) -> Array | None:
        return CORNER_GAIN * offset if self.slopes.predictor.space.order == 1 else None

    def finer(self) -> Predictor | None:
        fine = self.values.predictor
        return self.experiment.finer if fine is self.experiment.fine else fine.refined()

    def space_error(self, run: Prediction, finer: Predictor | None, offset: Array) -> Array:
        """From the finer mesh; or without one from the `offset` between the elements, by their orders, h^2 and h^3."""
        check = self.mesh_check
        if check.error is None or not (self.experiment.is_heavy and check.holds_for(run)):
            check.run, check.error = run, Task(lambda: self._compared(run.system.parameters, finer), worth=False)
        if (error := check.error.result()) is not None:
            return error
        return offset * np.sqrt(rms(offset / self.experiment.units) / self.values.predictor.scale)

    def _compared(self, parameters: Parameters, finer: Predictor | None) -> Array | None:
        """The same few time steps serve both meshes, and cancel in the difference.

        What Newton's method leaves does not. Nor does it average out over the rows, as their noise does.
        """
        timeline = (self.values if self.has_ripple else self.slopes).timeline
        if finer is None or timeline is None:
            return None
        if finer.model.domain.dimension > 1:
            times = np.union1d(timeline.times[::-THINNED], np.r_[timeline.times[0], timeline.jumps])
            timeline = replace(timeline, times=times)
        tolerance = min(self.tolerance, self.resolved)
        here = Task(lambda: Plan(self.values.predictor, timeline).run(parameters, tolerance), self.experiment.is_heavy)
        there = Plan(finer, timeline).run(parameters, tolerance)
        return RICHARDSON * (here.result().predicted - there.predicted)
