"""The least-squares method, from the first guess to the posterior: its three nested loops."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Function, rms
from ..errors import ConvergenceError, InputError, OutOfReach
from ..experiment.experiment import Experiment
from ..experiment.record import Record
from ..forward.antiderivative import OVERSHOOT
from ..model.settings import Settings
from ..model.unknown import Unknown
from ..observe.predictor import Prediction
from ..prepare.rounding import ROUNDING
from .bases import (
    in_natural_units,
    knots_at_steps,
    knots_over_the_solution,
    overhangs,
    regridded,
    reparameterised,
)
from .blocks import Block
from .discretisation import Discretisation
from .evidence import first_state, maximise_evidence, with_numerical_error
from .forward_map import Evaluation
from .optimiser import NEGLIGIBLE_FALL, levenberg_marquardt
from .options import KNOTS, TRUST_REGION
from .refinement import ErrorEstimate, refined, with_all_rows
from .restart import is_higher, is_promising, stiff_start
from .start import first_iterate, rough_stages
from .state import ACCURATE, FEW_ITERATIONS, ROUGH, FitState, Progress, Stage

FAR = 10.0  # The ripple of a front explains a few standard deviations of a step that is left undone, but not these.
SHORT_OF_DATA = 0.1  # A best fit that misses the data by this share of their range has not come near them.


@dataclass(frozen=True, eq=False)
class Fitted:
    """A finished fit: its last state, with the posterior, and the error of its discretisation.

    One that `is_draft` is not finished, and has its costliest part still before it.
    """

    state: FitState
    error: ErrorEstimate
    is_draft: bool = False

    @property
    def converged(self) -> bool:
        """Whether it has settled. One that stalls is at a minimum as far as the model is smooth, if that is near."""
        return self.state.is_settled and self.state.distance < FAR

    @property
    def failure(self) -> str:
        """Why it has not converged."""
        return "no step lowers the misfit any further" if self.state.is_settled else "it has used up its iterations"


def fit_free_curve(
    record: Record,
    settings: Settings,
    unknowns: Mapping[str, Unknown],
    start: Function | None,
    more_blocks: Sequence[Block] = (),
    is_constant: bool = False,
) -> Fitted:
    """Fit a free curve to the experiments of a record. If it `is_constant`, its prior lets it be a constant only."""
    return finished(drafts_of_free_curve(record, settings, unknowns, start, more_blocks, is_constant))


def finished(drafts: Iterator[Fitted]) -> Fitted:
    """Carry a fit on to its end."""
    return next(each for each in drafts if not each.is_draft)


def drafts_of_free_curve(
    record: Record,
    settings: Settings,
    unknowns: Mapping[str, Unknown],
    start: Function | None,
    more_blocks: Sequence[Block] = (),
    is_constant: bool = False,
) -> Iterator[Fitted]:
    """Get near the answer on the rough model, by continuation, and then converge on the accurate one."""
    progress = Progress(record, settings.max_iterations)
    *stages, accurate = (
        stage.with_constant_a if is_constant else stage for stage in [*rough_stages(unknowns), ACCURATE]
    )
    state = first_state(first_iterate(record.experiments, settings, unknowns, start, more_blocks), settings, stages[0])
    progress.note(state.evaluation)
    state = converge(state, progress)
    for stage in stages[1:]:
        state = converge(maximise_evidence(replace(state, stage=stage)), progress)
    for _ in range(2):  # Each pass makes a step about ten times as sharp.
        if focused := knots_at_steps(state.evaluation):
            state = converge(maximise_evidence(state, reparameterised(state.linearisation, focused)), progress)
    _check_reach(state.evaluation, is_best=not progress.is_exhausted)
    progress = Progress(record, settings.max_iterations)
    yield from fit_accurately(_on_the_accurate_model(state, accurate, progress), progress)


def stiff_fit(experiment: Experiment) -> Evaluation:
    """Fit a curve with one bend by a few steps on the rough model, with the unknowns at their first guesses."""
    settings = Settings()
    stage = replace(ROUGH, lengths=(1.0, 1.0))
    state = first_state(first_iterate([experiment], settings, {}, None), settings, stage)
    return converge(state, Progress(None, FEW_ITERATIONS)).evaluation


def converge(state: FitState, progress: Progress) -> FitState:
    """Minimise the objective for fixed hyperparameters, and choose those anew, for as long as the evidence rises."""
    best = None
    while not (state.is_settled or progress.is_paused):
        minimum = levenberg_marquardt(state, progress)
        progress.raise_breakdown(is_stuck=minimum.is_stalled and minimum.distance > FAR)
        worthwhile = state.stage.ripple if minimum.is_stalled else NEGLIGIBLE_FALL
        if best is not None and minimum.is_finished and minimum.log_evidence < best.log_evidence + worthwhile:
            return replace(max(best, minimum, key=lambda each: each.log_evidence), is_at_peak=True)
        best = minimum if minimum.is_finished else best
        state = maximise_evidence(minimum, in_natural_units(minimum.linearisation))
    return state


def fit_accurately(state: FitState, progress: Progress) -> Iterator[Fitted]:
    """Converge, and refine the knots, the time steps and the mesh for as long as their errors matter.

    A draft is yielded where the fit is about to become costly: when it is slow to converge, and before a refinement
    of the mesh. The finished fit is yielded last.
    A fit that runs out of iterations may have strayed, so it falls back on the iterate with the highest evidence.
    """
    best = state
    while True:
        # Until the numerical error is known, correlated residuals count as white, and may keep a fit from converging.
        progress.pause_after(FEW_ITERATIONS if state.numerical is None else np.inf)
        state = converge(state, progress)
        best = max(state, best, key=lambda each: each.log_evidence)
        if progress.is_exhausted and not state.is_settled:
            state = best
        if not progress.is_exhausted and (knots := knots_over_the_solution(state.evaluation, state.noise)):
            state = maximise_evidence(state, reparameterised(state.linearisation, knots))
        else:
            error = ErrorEstimate.of(state.posterior)
            state = with_numerical_error(state, error)
            if not progress.is_exhausted and (progress.is_paused or error.needs_a_finer_mesh(state.posterior)):
                yield Fitted(state, error, is_draft=True)
            finer = None if progress.is_exhausted else refined(state.posterior, error)
            if finer is not None:
                state = state.refined_to(finer)
            elif not progress.is_exhausted and state.is_settled and (higher := _higher_peak(state)):
                state = higher
            elif state.is_settled or progress.is_exhausted:
                progress.finish(state.evaluation)
                yield Fitted(state, error)
                return
        progress.count_iteration()


def _higher_peak(state: FitState) -> FitState | None:
    """Converge again from a stiff curve with correlated noise, and return the result if it has a higher evidence."""
    start = stiff_start(state)
    if start is None or not is_promising(start, state):
        return None
    progress = Progress(None, FEW_ITERATIONS)
    try:
        other = converge(maximise_evidence(levenberg_marquardt(start, progress)), progress)
    except ConvergenceError:  # A stiff curve may take u to where the solver breaks down.
        return None
    return other if is_higher(other, state) else None


def _on_the_accurate_model(state: FitState, stage: Stage, progress: Progress) -> FitState:
    """Go over from the rough model, with the knots over the range of its solution and steps to suit its noise."""
    rough = state.evaluation
    measurements = rough.map.measurements
    p = rough.p
    if state.is_minimised:  # Its last step is short enough to be taken on trust.
        p = p + state.steps.within(TRUST_REGION.linear, rough.map.layout.bounds).change
    beyond = overhangs(rough)
    is_misplaced = beyond.min() <= -OVERSHOOT or beyond.max() >= KNOTS.padding
    layout, p = rough.map.layout.replaced(p, regridded(rough, p, None) if is_misplaced else {})
    parameters = layout.physical(p).parameters
    sigma = state.noise.sigma[measurements.labels]
    discretisations = [
        each.accurate(parameters, run, float(np.median(sigma[bins] / each.experiment.units)))
        for each, run, bins in zip(rough.map.discretisations, rough.runs, measurements.bins, strict=True)
    ]
    _check_resolved(discretisations, rough.runs)
    accurate = replace(rough.map, layout=layout, discretisations=discretisations).evaluate_as_planned(p, rough)
    linearisation = accurate.linearise(state.linearisation)
    excuse = np.abs(measurements.pooled(np.concatenate(linearisation.differences)))
    linearisation = with_all_rows(linearisation, state.noise, excuse)
    progress.note(linearisation.evaluation)
    return maximise_evidence(replace(state, stage=stage, radius=1.0), linearisation)


def _check_resolved(accurate: Sequence[Discretisation], rough: Sequence[Prediction]) -> None:
    """Give up if the rough model comes near the data only by exploiting its mesh, as the accurate one shows."""
    for discretisation, run in zip(accurate, rough, strict=True):
        experiment = discretisation.experiment
        assert discretisation.planned is not None
        span = experiment.span * experiment.units
        is_near = rms((run.predicted - experiment.data.values) / span) < SHORT_OF_DATA
        if is_near and rms((discretisation.planned.predicted - run.predicted) / span) > 1:
            raise ConvergenceError("the curve that fits best makes a layer that is far too thin for the mesh")


def _check_reach(evaluation: Evaluation, is_best: bool) -> None:
    """Refuse a problem in which u does not change, or whose best fit stays far from the data."""
    for experiment, run in zip(evaluation.map.measurements.experiments, evaluation.runs, strict=True):
        low, high = run.range
        if not run.span:
            raise InputError(
                f"the model's u stays at {low:g} whatever a is; it needs a source, a flux, or boundary or initial "
                "values that differ"
            )
        if np.ptp(run.sought_range) <= ROUNDING * run.span:
            raise InputError(
                f"in the sought material the model's u stays at {run.sought_range[0]:g}, so the data say nothing about "
                "a(u); check the regions and the contacts"
            )
        values = experiment.data.values[experiment.model.by_row("reads_u")]
        median = np.median(values) if len(values) else low
        if is_best and max(low - median, median - high) > SHORT_OF_DATA * experiment.span:
            raise OutOfReach(
                f"half of the measured values lie beyond {median:.4g}, but the best fit reaches only {low:.4g} to "
                f"{high:.4g}",
                "; check the signs of the fluxes (a positive one heats the body) and the unit of u",
            )
