"""The warnings about a finished reconstruction."""

from collections.abc import Sequence

import numpy as np

from ..arrays import TINY, Array, rms, runs
from ..errors import Notice, some
from ..experiment.record import Iterate, RowResiduals, misfit_of
from ..fit.anchors import is_in_reach
from ..fit.band import LOOSE_SCALE, Z95
from ..fit.method import Fitted
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..model.steps import CLEAR
from ..observe.predictor import TOLERANCE
from ..paper.iteration import Ending, Stop
from ..paper.scheme import FLOOR, Scheme
from .blame import Cause, confounded_unknowns, strained_sensors
from .verdict import USE_AUTO

UNCOVERED = 0.05  # of the solution's range: less than this is usual, since data stop short of the boundary
OPEN = 0.1  # of it: what a fit may leave open at one end without a warning, since its band and its range show it
FEWEST_SPARE_ROWS = 4  # with fewer left over from the fit, the noise is not known to a factor of three, at 95 %
WIDEST_FACTOR = 20.0  # in log a: a band is cut off here, so that it stays a number
# The paper's schemes do not minimise the misfit, so this many times the noise, or this share of the range, is usual.
SCHEME_MISFIT, SCHEME_ERROR = 2.0, 0.005
FLOORED = 0.01  # of the range: where the update is not positive on less, that is noise at an end
PRESSED = 3.0  # standard deviations beyond a bound; a true value on the bound is met less far beyond it
WIDE = 0.1  # the half-width of a band, as a share of a, beyond which the curve alone would mislead
CONFLICT = 0.2  # a relative difference from `known` that the scheme's own error does not explain


def of_fit(
    fitted: Fitted, last: Iterate, rows: Sequence[RowResiduals], settings: Settings, cause: Cause | None
) -> list[Notice]:
    """`cause` is the likely one of a poor fit."""
    state, band, warnings = fitted.state, fitted.band, []
    if not fitted.converged:
        message = "least-squares did not converge; raise max_iterations, or give a better `start`"
        warnings.append(Notice("not-converged", message))
    for judgement, own in zip(fitted.judgements, rows, strict=True):
        if fitted.converged:  # until then they are only suspects
            warnings += _outliers([own], judgement.data.name)
    if poor := [judgement for judgement in fitted.judgements if judgement.is_poor]:
        worst = max(poor, key=lambda judgement: judgement.misfit / (judgement.noise or TINY))
        others = len(poor) - 1
        subject = worst.data.name + f", nor {others} more of the {len(rows)} data sets" * bool(others)
        warnings.append(_poor_fit(worst.misfit, worst.noise, subject, cause))
    if band.freedom < FEWEST_SPARE_ROWS and not all(data.stated for data in state.noise.sets):
        message = (
            f"{state.noise.kept.sum()} rows are too few to tell the noise from the shape of a, so the band is wide and "
            "itself uncertain; state `noise` under [[data]], or measure more points"
        )
        warnings.append(Notice("noise-undetermined", message))
    if settings.formula is None:  # which says what a is everywhere
        warnings += _open_range(fitted, last, settings)
    if band.scale > LOOSE_SCALE:
        message = (
            f"the data fix the scale of a only to a factor of {np.exp(min(Z95 * band.scale, WIDEST_FACTOR)):.2g}, as "
            "in a steady state without a known flux. Give one value as `known`, prescribe a flux, or measure earlier, "
            "while u still changes"
        )
        warnings.append(Notice("scale-undetermined", message))
    if not fitted.accuracy.is_sufficient:
        shift = fitted.accuracy.shift[: len(band.curve)][~band.silent].max(initial=0)
        message = (
            f"the error of the mesh or the time steps moves a by up to {100 * shift:.2g} %, which is not small beside "
            "the noise, and the band is widened by it; a finer mesh would narrow it"
        )
        warnings.append(Notice("discretisation", message))
    if settings.known is not None and not is_in_reach(settings.known[0], *state.point.setting.u[[0, -1]]):
        message = f"`known` is at u = {settings.known[0]:g}, outside the range {_span(last.reached)}, and has no effect"
        warnings.append(Notice("known-conflict", message))
    warnings += confounded_unknowns(fitted) + _undetermined_unknowns(fitted) + _pressed_bounds(fitted)
    return warnings + strained_sensors(fitted) + _of_runs(last)


def of_scheme(
    scheme: Scheme, method: str, ending: Ending, last: Iterate, rows: Sequence[RowResiduals], noise: float
) -> list[Notice]:
    warnings = []
    if ending.stop is not Stop.SETTLED:
        message = f"{method} did not converge: {ending.stop.value}{ending.particulars}"
        warnings.append(Notice("not-converged", message, remedy=USE_AUTO))
    if (misfit := misfit_of(rows)) > max(SCHEME_MISFIT * noise, SCHEME_ERROR * np.ptp(scheme.u)):
        warnings.append(_poor_fit(misfit, noise, "the data"))
    reached = scheme.reached(last)
    beyond = np.array([scheme.u[0] - reached[0], reached[1] - scheme.u[-1]]) / np.ptp(reached)
    effect = "a is taken as constant, and an error there spreads to all of it"
    warnings += _range_condition(beyond > UNCOVERED, scheme.range, reached, scheme.settings, effect)
    warnings += _outliers(rows, "the data")
    a = last.coefficient.a
    if np.mean(np.isclose(a, FLOOR * np.median(a), rtol=FLOORED, atol=0)) > FLOORED:
        message = "the update gave a <= 0 on a part of the range, where a small positive value stands instead"
        warnings.append(Notice("not-positive", message))
    known = scheme.known_value()
    if known and ending.stop is Stop.SETTLED and abs((found := last.coefficient(known[0])) / known[1] - 1) > CONFLICT:
        message = f"the flux condition gives a = {found:.4g} at u = {known[0]:.4g}, but `known` says {known[1]:.4g}"
        warnings.append(Notice("known-conflict", message))
    return warnings + scheme.notices + _of_runs(last)


def of_band(a: Coefficient, deviation: Array) -> list[Notice]:
    """For a scheme, from the standard deviation of log a."""
    width = rms(a.a * np.minimum(Z95 * deviation, 1)) / rms(a.a)
    message = (
        f"a may be off by {100 * width:.0f} % or more, and most near u = {a.u[np.argmax(a.a * deviation)]:.4g}; go by "
        "the band, or use the method auto, which gets more from the same data"
    )
    return [Notice("wide-band", message)] if width > WIDE else []


def of_gap(gap: tuple[float, float]) -> Notice:
    message = (
        f"no curve crosses the values of u from {_span(gap)}, so there a is only bridged, and a peak or a dip would go "
        "unseen and put the rest off too. Measure there, or give a curve that crosses them"
    )
    return Notice("range-condition", message)


def outliers_of(scheme: Scheme, last: Iterate) -> Array:
    """Those of the spikes that were set aside which the converged model does not explain either."""
    spikes = scheme.experiment.spikes
    return spikes & (np.abs(last.residual) > CLEAR * rms(last.residual[~spikes]))


def _open_range(fitted: Fitted, last: Iterate, settings: Settings) -> list[Notice]:
    """A fit learns a from its effect on the data too, so an end counts only as far as it is unmeasured and silent."""
    u, (low, high) = fitted.state.point.setting.u, last.reached
    point = fitted.state.point
    seen = np.concatenate([np.where(r.model.by_row("reads_u"), r.predicted, r.model.measured_u) for r in last.runs])
    seen = seen[fitted.state.noise.kept & point.is_sought & np.isfinite(seen)]
    heard = np.r_[seen, u[runs(~fitted.band.silent).ravel().clip(max=len(u) - 1)]]
    if not len(heard):
        message = "u is not measured in the sought material, and the other data say too little of a; measure inside it"
        return [Notice("range-condition", message)]
    is_open = np.array([heard.min() - low, high - heard.max()]) > OPEN * (high - low)
    return _range_condition(is_open, (heard.min(), heard.max()), last.reached, settings, "a is open")


def _range_condition(
    is_open: Array, covered: tuple[float, float], reached: tuple[float, float], settings: Settings, effect: str
) -> list[Notice]:
    sides = [f"`{name}`" for name in np.compress(is_open, ["below", "above"]) if getattr(settings, name) is None]
    message = (
        f"the solution takes values from {_span(reached)}, but the data tell of a only from {_span(covered)}. "
        "Outside that, "
        f"{effect}. Measure where u is most extreme, or give {' and '.join(sides)} if a is known there"
    )
    return [Notice("range-condition", message)] if sides else []


def _undetermined_unknowns(fitted: Fitted) -> list[Notice]:
    """An error that exceeds the value matters little for one near zero, such as an offset, whose guess says so."""
    point, warnings = fitted.state.point, []
    for i, scalar in point.layout.scalars.items():
        value, error, unknown = point.setting.unknowns[scalar.name], fitted.band.others[i] * scalar.unit, scalar.unknown
        if unknown.error is None and error > max(abs(value), abs(unknown.guess) or scalar.unit):
            message = (
                f"the data do not determine {scalar.name} = {value:.3g} +- {error:.2g}; measure it apart, or add data "
                "that depend on it"
            )
            warnings.append(Notice("unknown-undetermined", message))
    return warnings


def _pressed_bounds(fitted: Fitted) -> list[Notice]:
    state, warnings = fitted.state, []
    deviations = state.linear.deviation[len(fitted.band.curve) :]
    for i, scalar in state.point.layout.scalars.items():
        free = state.point.p[i] + state.linear.step[i]
        if abs(free - np.clip(free, *scalar.bounds)) > PRESSED * deviations[i]:
            message = (
                f"{scalar.name} is held at its bound of {state.point.setting.unknowns[scalar.name]:.6g}, but the data "
                f"ask for about {free * scalar.unit:.3g}; check the bound, or the rest of the model"
            )
            warnings.append(Notice("bound-conflict", message))
    return warnings


def _outliers(sets: Sequence[RowResiduals], subject: str) -> list[Notice]:
    rows = np.concatenate([own.labels[~own.kept] for own in sets])
    residual = np.concatenate([own.residual[~own.kept] for own in sets])
    if not len(rows):
        return []
    which = f"row {rows[0]} is a gross outlier" if len(rows) == 1 else f"rows {some(rows)} are gross outliers"
    message = f"{subject}: {which}, off by up to {np.abs(residual).max():.3g} and left out of the fit"
    return [Notice("outliers", message)]


def _poor_fit(misfit: float, noise: float, subject: str, cause: Cause | None = None) -> Notice:
    text, remedy = cause or Cause("", "")
    message = (
        f"the model does not explain {subject}: the misfit is {misfit:.3g} and the noise {noise:.3g}. {text}Check the "
        "boundary and initial values, the source, any symmetry, regions and contacts, and the units before "
        "trusting a(u)"
    )
    return Notice("poor-fit", message, remedy=remedy)


def _of_runs(last: Iterate) -> list[Notice]:
    return [notice for run in last.runs for notice in run.warnings(max(TOLERANCE.values()))]


def _span(ends: tuple[float, float]) -> str:
    return f"{ends[0]:.4g} to {ends[1]:.4g}"
