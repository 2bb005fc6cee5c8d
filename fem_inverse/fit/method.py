"""The stages of the least-squares method, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Function
from ..errors import InputError
from ..forward.primitive import OVERSHOOT
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..model.unknown import Unknown
from ..observe.experiment import Experiment
from ..observe.predictor import CONSTANT
from ..observe.record import Record, reached_by
from ..observe.start import first_contacts, first_guess
from .accuracy import Accuracy
from .anchors import Anchors
from .band import Band, band_of
from .blocks import SPLINES, TABLE, FreeCurve, Scalar
from .fidelity import Fidelity
from .layout import Layout, forward_of
from .noise import Noise
from .point import Point
from .residuals import Judgement, judge, kept_rows
from .state import FINAL, NEARBY, FitState, Stop
from .step import RIPPLE, step
from .units import in_natural_units

PADDING = 0.005  # of the range, by which the table reaches beyond the solution
START_BLUR = 2.0  # knots: a start may be noisy, and the fit restores what detail the data hold
STIFF = 1.0  # the least length of the prior of a stiff curve, as a share of the range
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
    low, high = _first_range(experiments)
    u = np.linspace(low, high, TABLE)
    moved = first_contacts(experiments, settings, unknowns)
    unknowns = {name: replace(unknown, guess=moved.get(name, unknown.guess)) for name, unknown in unknowns.items()}
    start = start or first_guess(experiments, settings, u, moved)
    curve = FreeCurve.over(low, high, _measured(experiments), float(np.median(start(u))))
    scalars = [Scalar(name, unknown, abs(unknown.guess) or 1.0) for name, unknown in unknowns.items()]
    # A free curve would bend to make up for the first guesses of the unknowns, so a stiff one goes first.
    first = replace(curve, shortest=STIFF) if scalars else curve
    p = np.r_[[s.unknown.guess / s.unit for s in scalars], curve.nearest(start, SPLINES if scalars else START_BLUR)]
    point = in_natural_units(Point.at(Layout([*scalars, first], curve.u), [Fidelity.rough(e) for e in experiments], p))
    noise, most = Noise.of(experiments, point.residual), int(settings.max_iterations)
    state = _converged(
        _noted(FitState.at(point, _anchors(point, settings), NEARBY, noise, most, None), record), record, most
    )
    if scalars:
        layout = Layout([*state.point.layout.blocks[:-1], curve], curve.u)
        state = _converged(state.moved_to(replace(state.point, layout=layout)), record, most)
    _check_reach(state)
    return finished(_made_accurate(state, settings, record), record, settings)


def finished(state: FitState, record: Record, settings: Settings, silent: Array | None = None) -> Fitted:
    """Converge; then put right what the answer shows to be wrong with the range, the rows or the mesh, and again."""
    reviews, tried = 0, {state.noise.kept.tobytes()}
    while True:
        state = _converged(state, record, ROUND)
        reviews += state.stop is not None
        may_change = state.iterations_left > 0 and reviews <= REVIEWS
        if may_change and silent is None and _overhang(state.point).max() > OVERSHOOT:
            layout, p = _on_own_range(state.point, state.point.p)
            state = restarted(state, Point.at(layout, state.point.fidelities, p), settings, record)
            continue
        accuracy = Accuracy.of(state)
        kept = state.noise.kept if state.stop is None else kept_rows(state, accuracy.error)
        if may_change and kept.tobytes() not in tried:
            tried.add(kept.tobytes())
            state = state.moved_to(state.point, replace(state.noise, kept=kept))
        elif may_change and (better := accuracy.improved(state.point)) is not None:
            state = _noted(state.moved_to(better), record)
        elif state.stop is not None:
            break
    judgements = judge(state.noise, state.point.residual, accuracy.error)
    inflation = np.concatenate([np.full(len(j.data.labels), j.inflation) for j in judgements])
    return Fitted(state, accuracy, judgements, band_of(state, state.noise.weights / inflation, accuracy.shift, silent))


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


def _first_range(experiments: Sequence[Experiment]) -> tuple[float, float]:
    """What u is known to reach in the sought material; or, where that is one value, in the whole body."""
    ends = [e.sought_bounds for e in experiments]
    ends = ends if np.ptp(ends) else [e.bounds for e in experiments]
    return float(np.min(ends)), float(np.max(ends))


def _measured(experiments: Sequence[Experiment]) -> Array:
    """The values measured in the sought material; or, where there are none, those beside it."""
    inside = np.concatenate([e.data.values[~e.spikes & e.is_sought] for e in experiments])
    return inside if len(inside) else np.concatenate([e.data.values[~e.spikes] for e in experiments])


def _anchors(point: Point, settings: Settings) -> Anchors:
    measured = _measured([fidelity.experiment for fidelity in point.fidelities])
    return Anchors.of(settings, point.setting.u, (measured.min(), measured.max()))


def _overhang(point: Point) -> Array:
    """How far the solution reaches beyond each end of the table, as shares of it."""
    (low, high), u = reached_by(point.runs), point.setting.u
    return np.array([u[0] - low, high - u[-1]]) / np.ptp(u)


def _on_own_range(point: Point, p: Array) -> tuple[Layout, Array]:
    """The same curve, with the knots moved to the range that the solution turns out to take."""
    (low, high), (*scalars, old) = reached_by(point.runs), point.layout.blocks
    assert isinstance(old, FreeCurve)
    padding, measured = PADDING * (high - low), _measured([fidelity.experiment for fidelity in point.fidelities])
    curve = FreeCurve.over(low - padding, high + padding, measured, old.level)
    entries = curve.nearest(Coefficient(old.u, np.exp(point.layout.setting(p).log_a)), 0.0)
    return Layout([*scalars, curve], curve.u), np.r_[p[: len(scalars)], entries]


def _made_accurate(state: FitState, settings: Settings, record: Record) -> FitState:
    """From the rough model to the accurate one."""
    rough, overhang = state.point, _overhang(state.point)
    may_stay = overhang.min() > -OVERSHOOT and overhang.max() < PADDING
    layout, p = rough.layout, rough.p
    if state.stop is Stop.CONVERGED:  # its last step is short enough to be taken on trust
        p = p + state.moves.within(RIPPLE, layout.bounds).step
    if not may_stay:
        layout, p = _on_own_range(rough, p)
    parameters = forward_of(layout.setting(p))[0]
    sigmas = np.split(state.noise.sigma, np.cumsum([len(run.predicted) for run in rough.runs])[:-1])
    parts = zip(rough.fidelities, rough.runs, sigmas, strict=True)
    fidelities = [fidelity.settled(parameters, run, float(np.median(sigma))) for fidelity, run, sigma in parts]
    state = replace(state, iterations_left=int(settings.max_iterations))
    return restarted(state, Point.at(layout, fidelities, p, [True] * len(fidelities)), settings, record)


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
        median = np.median(experiment.data.values)
        if state.iterations_left > 0 and max(low - median, median - high) > SHORT_OF_DATA * experiment.span:
            raise InputError(
                f"half of the measured values lie beyond {median:.4g}, but the best fit reaches only {low:.4g} to "
                f"{high:.4g}; check the signs of the fluxes (a positive one heats the body) and the unit of u"
            )
