"""How finely one experiment is solved: for its predictions, and more cheaply for their derivatives."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..cores import Task
from ..errors import ConvergenceError
from ..experiment.all_rows import AllRows
from ..experiment.experiment import Experiment
from ..forward.control import Timeline
from ..forward.parameters import Directions, Parameters
from ..forward.stepping import StepChunk
from ..observe.predictor import STEP_SHARE, Prediction, Predictor
from .mushy_zone import with_mushy_zone
from .options import ACCURACY, KNOTS

RUNAWAY = 10  # A trial that needs so many times the steps of the run before it is blowing up.


@dataclass(frozen=True, eq=False)
class Solver:
    """A predictor, with its time steps once they are frozen. Frozen steps make the predictions smooth in p."""

    predictor: Predictor
    timeline: Timeline | None = None

    def run(
        self,
        parameters: Parameters,
        tolerance: float,
        directions: Directions | None = None,
        guide: Prediction | None = None,
    ) -> Prediction:
        """Solve once. A `guide` is a run for nearby parameters, which speeds up Newton's method."""

        def stop_runaway(chunk: StepChunk) -> None:
            if guide is not None and chunk.index + len(chunk.t) > RUNAWAY * len(guide.timeline.times):
                raise ConvergenceError("the forward solution takes too many steps")

        bound = ACCURACY.rough if self.timeline is None else ACCURACY.newton * tolerance
        watch = stop_runaway if self.timeline is None else None
        return self.predictor.run(parameters, bound, self.timeline, directions=directions, watch=watch, guide=guide)


@dataclass(frozen=True, eq=False)
class MeshComparison:
    """The `finer` mesh, if there can be one, and by how much it changes each prediction: most of its `error`."""

    finer: Predictor | None
    error: Array | None


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The predictions come from the `solver`. Their derivatives come from the `cheap` one, if there is one.

    So the cheap one only decides how fast a fit converges, and the band to first order.
    """

    experiment: Experiment
    solver: Solver
    cheap: Solver | None = None
    tolerance: float = ACCURACY.rough
    resolution: float = ACCURACY.rough  # This is the noise, averaged over the rows for one spline, over the range of u.
    has_ripple: bool = False  # A peak of latent heat makes the solver's own derivatives useless.
    planned: Prediction | None = None  # The steps were chosen in this run, which has an estimate of their error.
    comparison: Task[MeshComparison] | None = None  # This is for the parameters of that run. It starts on a spare core.
    coarser_error: float = np.inf  # The last refinement set out to remove so many standard deviations.
    all_rows: AllRows | None = None  # This corrects the predictions for the means of dense data.

    @classmethod
    def rough(cls, experiment: Experiment) -> "Discretisation":
        """Return the rough model, with linear elements and long steps."""
        mushy = with_mushy_zone(experiment.model, *experiment.bounds)
        predictor = experiment.coarse if mushy is None else Predictor(mushy, 1, experiment.span)
        return cls(experiment, Solver(predictor), has_ripple=mushy is not None)

    def accurate(self, parameters: Parameters, rough: Prediction, noise: float) -> "Discretisation":
        """Go from the rough model to the accurate one, with quadratic elements and frozen steps to suit the noise."""
        fine = self.experiment.fine
        cheap = Solver(self.solver.predictor, rough.timeline)
        tolerance = float(np.clip(noise / rough.span, *ACCURACY.tolerances[1:]))
        resolution = max(noise / rough.span, tolerance) / np.sqrt(len(self.experiment.data) / KNOTS.splines)
        return replace(self, solver=Solver(fine), cheap=cheap, resolution=resolution).replanned(parameters, tolerance)

    def replanned(self, parameters: Parameters, tolerance: float, finer: Predictor | None = None) -> "Discretisation":
        """Choose the time steps anew, perhaps on a `finer` mesh."""
        predictor = finer or self.solver.predictor
        cheap = self.cheap
        if finer is not None and cheap is None and not self._can_be_exact(finer):
            cheap = replace(self.solver, predictor=Predictor(finer.model, 1, finer.scale))
        elif finer is not None and cheap is not None and not self.experiment.is_heavy:
            capacities = (material.capacity for material in cheap.predictor.model.materials)
            cheap = replace(cheap, predictor=Predictor(finer.model.with_capacities(capacities), 1, finer.scale))
        unplanned = replace(self, solver=replace(self.solver, predictor=predictor), cheap=cheap, tolerance=tolerance)
        comparison = None
        if self.experiment.is_heavy and not self.has_ripple:
            # The comparison may turn out not to be needed, so it starts ahead only where it is cheap.
            is_small = predictor.space.size < ACCURACY.most_exact / KNOTS.splines
            comparison = Task(lambda: unplanned.compared(parameters), is_small)
        planned = predictor.run(parameters, STEP_SHARE * tolerance, with_error=True)
        return replace(unplanned, solver=Solver(predictor, planned.timeline), planned=planned, comparison=comparison)

    def with_exact_derivatives(self) -> "Discretisation | None":
        """Let the solver give its own derivatives; or return None if it does so already, or cannot."""
        return replace(self, cheap=None) if self.cheap and self._can_be_exact(self.solver.predictor) else None

    def compared(self, parameters: Parameters) -> MeshComparison:
        """Solve on this mesh and on one of half the size. The same few time steps serve both, and cancel.

        What Newton's method leaves does not cancel. Nor does it average out over the rows, as their noise does.
        """
        predictor = self.solver.predictor
        finer = predictor.refined()
        timeline = (self.solver if self.has_ripple else self.cheap or self.solver).timeline
        if finer is None or timeline is None:
            return MeshComparison(None, None)
        if self.experiment.is_heavy:
            times = np.union1d(timeline.times[::-3], np.r_[timeline.times[0], timeline.jumps])
            timeline = replace(timeline, times=times)
        tolerance = min(self.tolerance, self.resolution)
        here = Task(lambda: Solver(predictor, timeline).run(parameters, tolerance), self.experiment.is_heavy)
        there = Solver(finer, timeline).run(parameters, tolerance)
        return MeshComparison(finer, here.result().predicted - there.predicted)

    def _can_be_exact(self, predictor: Predictor) -> bool:
        parameters = KNOTS.splines + sum(error.size for error in self.experiment.input_errors)
        return predictor.space.size * parameters <= ACCURACY.most_exact and not self.has_ripple
