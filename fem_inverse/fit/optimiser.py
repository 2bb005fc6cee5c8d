"""The inner loop: the Levenberg-Marquardt method, as a trust-region method on one fixed objective."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from .blocks import Scalar
from .forward_map import Evaluation
from .options import TRUST_REGION
from .state import FitState, Progress
from .steps import Step

NEGLIGIBLE_FALL = 0.3  # A move of one standard deviation from the minimum raises the objective by 1.


class Trial(NamedTuple):
    """A step, the `evaluation` that it leads to, the `fall` of the objective, and whether it is the first attempt."""

    step: Step
    evaluation: Evaluation
    fall: float
    is_first: bool

    @property
    def is_good(self) -> bool:
        """Whether its gain ratio is high."""
        return self.fall > TRUST_REGION.good_gain * self.step.promised


def levenberg_marquardt(state: FitState, progress: Progress) -> FitState:
    """Lower the objective until the step is small beside the posterior, or no step is worth taking.

    Where a may plunge between two phases, the rough model takes a single step. The exact minimum under hyperparameters
    from before the fronts were in place may be one from which no fit returns.
    """
    while not (state.is_finished or progress.is_paused):
        progress.breakdown = None
        before = state.distance
        state = _iterate(state, progress)
        progress.count_iteration(state.posterior.layout.size, is_creeping=state.distance > before / 2)
        progress.note(state.evaluation)
        if state.stage.model_error and state.evaluation.physical.gaps:
            break
    return state


def _iterate(state: FitState, progress: Progress) -> FitState:
    """Take one step and adapt the radius. If it gains little, try better derivatives before calling that a stall."""
    linearisation = state.linearisation
    forward_map = state.evaluation.map
    exact = forward_map.with_exact_derivatives()
    # In 1-d exact derivatives cost little more than a failed trial, so the first poor step is enough.
    is_eager = exact is not None and not any(each.is_heavy for each in forward_map.measurements.experiments)
    trial = _search(state, 1 if is_eager else TRUST_REGION.trials, progress)
    if trial is None and linearisation.is_borrowed:
        return state.at(state.evaluation.linearise(linearisation))
    evaluation = state.evaluation if trial is None else trial.evaluation
    is_stuck = trial is None or _is_futile(trial, state.stage.ripple)
    if exact is not None and (is_stuck or (is_eager and trial is not None and not trial.is_good)):
        return state.at(replace(evaluation, map=exact).linearise())
    if trial is None:
        return replace(state, is_stalled=True)
    # After a good short step the old Jacobian serves once more, as in the chord method, unless a new one came free.
    is_linear = trial.is_good and trial.step.length < TRUST_REGION.linear
    if is_linear and not linearisation.is_borrowed and all(each.cheap for each in forward_map.discretisations):
        linearisation = replace(linearisation, evaluation=evaluation, is_borrowed=True)
    else:
        linearisation = evaluation.linearise(linearisation)
    return replace(state.at(linearisation), radius=_next_radius(state.radius, trial), is_stalled=is_stuck)


def _is_futile(trial: Trial, ripple: float) -> bool:
    """Tell whether a step fell short of the minimum and gained next to nothing.

    A short one that was hard to find must gain more, since the objective is rough where a front crosses the nodes.
    """
    was_easy = trial.is_first and trial.is_good
    if was_easy and not trial.step.damping:
        return False
    return trial.fall < (ripple if not was_easy and trial.step.length < TRUST_REGION.linear else NEGLIGIBLE_FALL)


def _next_radius(radius: float, trial: Trial) -> float:
    if not trial.is_good:
        radius = trial.step.length / np.sqrt(2)
    else:
        radius = max(2 * trial.step.length, radius if trial.is_first else 0)
    return float(np.clip(radius, TRUST_REGION.linear, TRUST_REGION.largest))


def _search(state: FitState, trials: int, progress: Progress) -> Trial | None:
    """Return the first of ever shorter steps that lowers the objective."""
    radius = state.radius
    bounds = state.posterior.layout.bounds
    for attempt in range(trials):
        step = state.steps.within(radius, bounds)
        trial = _corrected_trial(state, step, attempt == 0, progress)
        if trial is not None and trial.fall > 0:
            return trial
        if step.promised < NEGLIGIBLE_FALL:
            break
        bounds = _keeping_signs(state.evaluation, step)
        if np.array_equal(bounds, step.bounds):
            radius = step.length / TRUST_REGION.shrink
    return None


def _keeping_signs(evaluation: Evaluation, failed: Step) -> Array:
    """Return bounds that stop each unknown number short of zero, if a step that failed has taken it across.

    A time constant or a film coefficient acts through its logarithm, and an offset does not. Only a trial tells which.
    """
    bounds = failed.bounds.copy()
    for entries in evaluation.map.layout.of_kind(Scalar).values():
        value = evaluation.p[entries.start]
        if value * (value + failed.change[entries.start]) < 0:
            bounds[int(value < 0), entries.start] = value / TRUST_REGION.shrink
    return bounds


def _corrected_trial(state: FitState, step: Step, is_first: bool, progress: Progress) -> Trial | None:
    """Try a step. While its gain ratio is low, add a second-order correction, twice at most, if that promises much."""
    here = state.evaluation
    jacobian = state.linearisation.jacobian
    misfit = state.objective.misfit
    before = misfit(here.residual, here.physical.log_a)
    is_hopeful = is_first and state.radius >= 1  # Then the derivatives are taken in the same pass.
    trials: list[Trial] = []
    for _ in range(3):
        try:
            there = here.map.evaluate(here.p + step.change, here, with_derivatives=is_hopeful and not trials)
        except InputError:  # A trial may make the capacity or the formula negative.
            break
        except ConvergenceError as error:
            progress.breakdown = error
            break
        fall = before - misfit(there.residual, there.physical.log_a) - step.penalty
        trials.append(Trial(step, there, fall, is_first))
        if trials[-1].is_good:
            break
        corrected = state.steps.corrected(step, there.residual - here.residual - jacobian @ step.change)
        expected = there.residual + jacobian @ (corrected.change - step.change)
        promised = before - misfit(expected, there.physical.log_a) - corrected.penalty
        if promised < TRUST_REGION.good_gain * step.promised or corrected.length > TRUST_REGION.shrink * step.length:
            break
        step = corrected
    return max(trials, key=lambda trial: trial.fall, default=None)
