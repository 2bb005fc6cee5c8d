"""The stages of the least-squares method, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Function
from ..errors import InputError, OutOfReach
from ..experiment.first_guess import first_contacts, first_guess
from ..experiment.record import Record
from ..forward.antiderivative import OVERSHOOT
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..model.unknown import Unknown
from ..observe.predictor import CONSTANT
from .accuracy import BEYOND_NUMERICS, Accuracy, with_steps_unseen
from .all_rows import with_all_rows
from .anchors import Anchors
from .band import Band, band_of, disagreement
from .blocks import Scalar
from .curves import SPLINES, TABLE, FreeCurve
from .fidelity import Fidelity
from .layout import Layout, forward_of
from .noise import Noise
from .nuisance import nuisance_blocks
from .point import Point
from .ranges import PADDING, first_range, floor_of, measured_values, on_own_range, overhang
from .residuals import Judgement, is_beyond_numerics, judge, kept_rows
from .stages import ALONE, WITH_CURVES, WITH_NUMBERS, focused, loosened, with_curves_set_free, with_wander
from .state import FINAL, NEARBY, FitState, Stop
from .step import RIPPLE, step
from .units import in_natural_units

START_BLUR = 2.0  # knots: a start may be noisy, and the fit restores what detail the data hold
FOCUSINGS = 2  # of the knots of a history on its steps; each makes them about ten times as sharp
ROUND = 12  # iterations, after which a fit is reviewed even if it has not converged
REVIEWS = 10  # of a converged fit; each can halve the cells
FAR = 10.0  # standard deviations of a step left undone: the ripple of a front explains a few, but not these
SHORT_OF_DATA = 0.1  # of their range: a best fit that stays this far from their median has the wrong drive


@dataclass(frozen=True, eq=False)
class Fitted:
    """A finished fit, with all that its result is made from."""

    state: FitState
    accuracy: Accuracy
    judgements: Sequence[Judgement]
    band: Band

    @property
    def converged(self) -> bool:
        """A fit that stalls is at a minimum as far as the model is smooth, and its band holds the step left undone."""
        return self.state.stop is Stop.CONVERGED or (self.state.stop is Stop.STALLED and self.state.distance < FAR)


def fit_free_curve(
    record: Record, settings: Settings, unknowns: Mapping[str, Unknown], start: Function | None
) -> Fitted:
    """Get near the answer on the rough model, and then converge on the accurate one."""
    experiments = record.experiments
    for experiment in experiments:
        experiment.prepare("fine")
        experiment.prepare("finer")
    low, high = first_range(experiments)
    u = np.linspace(low, high, TABLE)
    moved = first_contacts(experiments, settings, unknowns)
    unknowns = {name: replace(unknown, guess=moved.get(name, unknown.guess)) for name, unknown in unknowns.items()}
    start = start or first_guess(experiments, settings, u, moved)
    scalars = [Scalar(name, unknown, abs(unknown.guess) or 1.0) for name, unknown in unknowns.items()]
    stages = WITH_CURVES if any(unknown.of for unknown in unknowns.values()) else WITH_NUMBERS if scalars else ALONE
    curve = FreeCurve.over(low, high, measured_values(experiments), float(np.median(start(u))))
    curve, errors = replace(curve, shortest=stages[0].a), nuisance_blocks(experiments)
    p = np.r_[
        [s.unknown.guess / s.unit for s in scalars],
        np.zeros(sum(block.size for block in errors)),
        curve.nearest(start, SPLINES if scalars else START_BLUR),
    ]
    layout, rough = Layout([*scalars, *errors, curve], curve.grid), [Fidelity.rough(e) for e in experiments]
    point, most = in_natural_units(Point.at(layout, rough, p)), int(settings.max_iterations)
    point = with_curves_set_free(point, stages[0])
    state = FitState.at(point, _anchors(point, settings), NEARBY, Noise.of(experiments, point.residual), most, None)
    state = _converged(_noted(state, record), record, most)
    for stage in stages[1:]:
        state = _converged(state.moved_to(loosened(state.point, stage)), record, most)
    for _ in range(FOCUSINGS):
        if (point := focused(state.point)) is not state.point:
            state = _converged(state.moved_to(point), record, most)
    _check_reach(state)
    return finished(_made_accurate(state, settings, record), record, settings)


def finished(state: FitState, record: Record, settings: Settings, silent: Array | None = None) -> Fitted:
    """Converge; then put right what the answer shows to be wrong with the range, the rows, the noise or the mesh."""
    reviews, tried = 0, {state.noise.kept.tobytes()}
    while True:
        state = _converged(state, record, ROUND)
        point, noise, reviews = state.point, state.noise, reviews + (state.stop is not None)
        may_change, curve = state.iterations_left > 0 and reviews <= REVIEWS, point.layout.blocks[-1]
        floor = floor_of(point, noise)
        if may_change and isinstance(curve, FreeCurve) and (overhang(point).max() > OVERSHOOT or floor != curve.floor):
            layout, p = on_own_range(point, point.p, floor)
            state = restarted(state, Point.at(layout, point.fidelities, p), settings, record)
            continue
        accuracy = Accuracy.of(state)
        kept = noise.kept if state.stop is None else kept_rows(state, accuracy.error)
        if may_change and kept.tobytes() not in tried:
            tried.add(kept.tobytes())
            state = state.moved_to(point, replace(noise, kept=kept))
        elif may_change and (wandering := _wandering(state, accuracy)) is not None:
            state = state.moved_to(point, wandering)
        elif may_change and (layout := with_wander(state)) is not point.layout:
            state = state.moved_to(replace(point, layout=layout))
        elif may_change and (better := accuracy.improved(point)) is not None:
            state = _noted(state.moved_to(better), record)
        elif state.stop is not None:
            state = with_all_rows(state, BEYOND_NUMERICS * accuracy.error, record)
            if state.stop is not None:
                break
    judgements = judge(state.noise, state.point.residual, accuracy.error)
    inflation = np.concatenate([np.full(len(j.data.values), j.inflation) for j in judgements])
    shift = np.hypot(accuracy.shift, disagreement(state) if any(j.is_poor for j in judgements) else 0)
    band = band_of(state, state.noise.weights.over(inflation), shift, silent)
    return Fitted(state, accuracy, judgements, band)


def _wandering(state: FitState, accuracy: Accuracy) -> Noise | None:
    """The noise with a wander, if it has none yet and the data ask for one, beyond the error of the discretisation."""
    noise, residual = state.noise, state.point.residual
    if noise.may_wander or not any(
        s.has_traces and is_beyond_numerics(s, s.misfit(residual[s.rows]), accuracy.left) for s in noise.sets
    ):
        return None
    wandering = replace(noise, may_wander=True).updated(state.linear)
    return wandering if wandering.weights.correlated else None


def restarted(state: FitState, point: Point, settings: Settings, record: Record) -> FitState:
    """At a point whose layout may be another one."""
    point = in_natural_units(point)
    return _noted(
        FitState.at(point, _anchors(point, settings), FINAL, state.noise, state.iterations_left, state), record
    )


def _converged(state: FitState, record: Record, most: int) -> FitState:
    for _ in range(most):
        if state.stop is not None:
            break
        state = step(state)
        if state.stop is not Stop.EXHAUSTED and (point := in_natural_units(state.point)) is not state.point:
            state = state.moved_to(point)
        _noted(state, record)
    return state


def _noted(state: FitState, record: Record) -> FitState:
    setting = state.point.setting
    record.add(Coefficient(setting.u, np.exp(setting.log_a)), state.point.runs)
    return state


def _anchors(point: Point, settings: Settings) -> Anchors:
    measured = measured_values([fidelity.experiment for fidelity in point.fidelities])
    return Anchors.of(settings, point.setting.u, (measured.min(), measured.max()))


def _made_accurate(state: FitState, settings: Settings, record: Record) -> FitState:
    """From the rough model to the accurate one."""
    rough, beyond = state.point, overhang(state.point)
    layout, p = rough.layout, rough.p
    if state.stop is Stop.CONVERGED:  # its last step is short enough to be taken on trust
        p = p + state.moves.within(RIPPLE, layout.bounds).step
    if beyond.min() <= -OVERSHOOT or beyond.max() >= PADDING:
        layout, p = on_own_range(rough, p, None)
    parameters = forward_of(layout.setting(p))[0]
    sigmas = np.split(state.noise.sigma, np.cumsum([len(run.predicted) for run in rough.runs])[:-1])
    fidelities = [
        fidelity.settled(parameters, run, float(np.median(sigma / fidelity.experiment.units)))
        for fidelity, run, sigma in zip(rough.fidelities, rough.runs, sigmas, strict=True)
    ]
    state = replace(state, iterations_left=int(settings.max_iterations), noise=replace(state.noise, may_grow=True))
    accurate = restarted(state, Point.at(layout, fidelities, p, [True] * len(fidelities)), settings, record)
    if all(e.bins.are_rows for e in record.experiments):
        return accurate
    accurate = with_all_rows(accurate, np.abs(np.concatenate(accurate.point.offsets)), record)
    if (point := with_steps_unseen(accurate, state.linear.posterior.factor)) is None:
        return accurate
    return _noted(FitState.at(point, accurate.anchors, FINAL, accurate.noise, accurate.iterations_left, None), record)


def _check_reach(state: FitState) -> None:
    for fidelity, run in zip(state.point.fidelities, state.point.runs, strict=True):
        (low, high), experiment = run.range, fidelity.experiment
        if not run.span:
            raise InputError(
                f"the model's u stays at {low:g} whatever a is; it needs a source, a flux, or boundary or initial "
                "values that differ"
            )
        if np.ptp(run.sought_range) <= CONSTANT * run.span:
            raise InputError(
                f"in the sought material the model's u stays at {run.sought_range[0]:g}, so the data say nothing about "
                "a(u); check the regions and the contacts"
            )
        values = experiment.data.values[experiment.model.by_row("reads_u")]
        median = np.median(values) if len(values) else low
        if state.iterations_left > 0 and max(low - median, median - high) > SHORT_OF_DATA * experiment.span:
            raise OutOfReach(
                f"half of the measured values lie beyond {median:.4g}, but the best fit reaches only {low:.4g} to "
                f"{high:.4g}; check the signs of the fluxes (a positive one heats the body) and the unit of u"
            )
