"""The warnings about a least-squares fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import TINY
from ..errors import Notice
from ..experiment.all_rows import outlier_limit
from ..experiment.record import reached_by
from ..fit.blocks import Scalar
from ..fit.curves import UnknownCurve
from ..fit.method import Fitted
from ..fit.nuisance import conflicting_errors
from ..fit.options import ACCURACY
from ..fit.state import FitState
from ..model.settings import Settings
from ..observe.predictor import TOLERANCE, Prediction
from .alternatives import contradicted_known
from .band import Band, band_factor
from .causes import Cause
from .confounding import confounded_pairs
from .coverage import open_range, span_text
from .goodness import GoodnessOfFit
from .rows import outlier_warnings

FEWEST_SPARE_ROWS = 4  # With fewer left over from the fit, the noise is not known to a factor of three, at 95 %.


def fit_warnings(
    fitted: Fitted, band: Band, judgements: Sequence[GoodnessOfFit], causes: Sequence[Cause], settings: Settings
) -> list[Notice]:
    """Return all the warnings. `causes` are the likely ones of a poor fit."""
    state = fitted.state
    warnings = []
    if fitted.converged:  # Until then the outliers are only suspects.
        for judgement in judgements:
            warnings += outlier_warnings([judgement.rows], judgement.data.name)
    else:
        advice = "give a better `start`" if state.is_settled else "raise max_iterations, or give a better `start`"
        warnings.append(Notice("not-converged", f"least-squares did not converge: {fitted.failure}; {advice}"))
    if poor := [judgement for judgement in judgements if judgement.is_poor]:
        worst = max(poor, key=lambda judgement: judgement.misfit / (judgement.white or TINY))
        others = f", nor {len(poor) - 1} more of the {len(judgements)} data sets" if len(poor) > 1 else ""
        notice = poor_fit(worst.misfit, worst.white, worst.data.name + others, causes)
        # Data that another program has computed have no noise, and show the error of its own discretisation.
        is_trifle = all(each.misfit < ACCURACY.precision * each.data.span for each in poor)
        if is_trifle:
            message = f"the misfit of {worst.misfit:.3g} in {worst.data.name} is systematic, but a trifle of the range"
            notice = replace(notice, message=f"{message}; the band is widened for it", weight="note")
        warnings.append(notice)
    if settings.formula is None:  # A formula says what a is everywhere.
        warnings += open_range(state, band, settings)
    return [
        *warnings,
        *_about_the_band(fitted, band),
        *_about_known(band, settings),
        *_about_confounding(fitted, band),
        *_about_unknowns(state, band),
        *_about_sensors(state),
        *run_warnings(state.evaluation.runs),
    ]


def poor_fit(misfit: float, noise: float, subject: str, causes: Sequence[Cause] = ()) -> Notice:
    """Word the warning that the model does not explain the data."""
    sentences = "".join(f"{cause.sentence} " for cause in causes)
    message = (
        f"the model does not explain {subject}: the misfit is {misfit:.3g} and the noise {noise:.3g}. {sentences}Check "
        "the boundary and initial values, the source, any symmetry, regions and contacts, and the units before "
        "trusting a(u)"
    )
    return Notice("poor-fit", message, remedy=causes[0].remedy if causes else "")


def known_conflict(source: str, u: float, found: float, known: float) -> Notice:
    """Word the warning that a `source` of information contradicts `known`."""
    return Notice("known-conflict", f"{source} a = {found:.4g} at u = {u:.4g}, but `known` says {known:.4g}")


def run_warnings(runs: Sequence[Prediction]) -> list[Notice]:
    """Return the warnings of the forward solutions."""
    return [notice for run in runs for notice in run.warnings(max(TOLERANCE.values()))]


def _about_the_band(fitted: Fitted, band: Band) -> list[Notice]:
    """Warn if the band is wide for want of rows, of a scale, or of a finer mesh."""
    state = fitted.state
    warnings = []
    if band.spare_rows < FEWEST_SPARE_ROWS and any(part.data.stated is None for part in state.noise.parts):
        message = (
            f"{state.noise.kept.sum()} rows are too few to tell the noise from the shape of a, so the band is wide and "
            "itself uncertain; state `noise` under [[data]], or measure more points"
        )
        warnings.append(Notice("noise-undetermined", message))
    if not band.has_scale:
        message = (
            f"the data fix the scale of a only to a factor of {band_factor(band.scale):.2g}, as in a steady state "
            "without a known flux. Give one value as `known`, prescribe a flux, or measure earlier, while u "
            "still changes"
        )
        warnings.append(Notice("scale-undetermined", message))
    if not fitted.error.is_acceptable(state.posterior):
        shift = fitted.error.shift(state.posterior)[: len(band.log_a)][~band.unidentifiable].max(initial=0)
        message = (
            f"the error of the mesh or the time steps moves a by up to {100 * shift:.2g} %, which is not small beside "
            "the noise, and the band is widened by it; a finer mesh would narrow it"
        )
        warnings.append(Notice("discretisation", message))
    return warnings


def _about_known(band: Band, settings: Settings) -> list[Notice]:
    """Warn if `known` lies outside the range, or if the data contradict it."""
    if settings.known is None:
        return []
    u, known = settings.known
    model = band.posterior.model
    if not model.pseudo.is_known.any():
        reached = span_text(reached_by(model.evaluation.runs))
        return [Notice("known-conflict", f"`known` is at u = {u:g}, outside the range {reached}, and has no effect")]
    found = contradicted_known(band)
    return [] if found is None else [known_conflict("the data give", u, found, known)]


def _about_confounding(fitted: Fitted, band: Band) -> list[Notice]:
    """Warn of the pairs that the data cannot tell apart. The posterior of a fit that is still moving may miss them."""
    advice = "a change of one is made up for by the other. Give one of them, or add data that depend on only one"
    messages = [f"the data cannot tell {one} from {other}: {advice}" for one, other in confounded_pairs(band)]
    curves = [block.name for block in band.posterior.layout.of_kind(UnknownCurve)]
    if not messages and not fitted.converged and len(curves) > 1:
        messages = [
            f"the likely reason that the fit does not settle is that the data cannot tell a(u) from the unknown curves "
            f"{', '.join(curves)}. Give some of them"
        ]
    return [Notice("confounded", message) for message in messages]


def _about_unknowns(state: FitState, band: Band) -> list[Notice]:
    """Warn of unknown numbers that are undetermined, or pressed against a bound.

    An error that exceeds the value matters little for an unknown near zero, such as an offset, whose guess says so.
    """
    warnings = []
    posterior = state.posterior
    for block, entries in posterior.layout.of_kind(Scalar).items():
        index = entries.start
        value = state.evaluation.physical.unknowns[block.name]
        error = band.p[index] * block.unit
        if block.unknown.error is None and error > max(abs(value), abs(block.unknown.guess) or block.unit):
            message = (
                f"the data do not determine {block.name} = {value:.3g} +- {error:.2g}; measure it apart, or add data "
                "that depend on it"
            )
            warnings.append(Notice("unknown-undetermined", message))
        unbounded = state.evaluation.p[index] + posterior.step[index]
        beyond = abs(unbounded - np.clip(unbounded, *block.bounds))
        if beyond > outlier_limit(1) * np.linalg.norm(posterior.root[index]):
            message = (
                f"{block.name} is held at its bound of {value:.6g}, but the data ask for about "
                f"{unbounded * block.unit:.3g}; check the bound, or the rest of the model"
            )
            warnings.append(Notice("bound-conflict", message))
    return warnings


def _about_sensors(state: FitState) -> list[Notice]:
    """Warn of each fitted error of a sensor that is an outlier of its stated uncertainty."""
    warnings = []
    for block, value in conflicting_errors(state.posterior.layout, state.evaluation.p).items():
        message = (
            f"the fit needs an error of {value:+.2g} in the {block.kind} of {block.whose}, which is "
            f"{abs(value) / block.uncertainty:.1f} times its stated uncertainty; check that sensor, or the model"
        )
        warnings.append(Notice("sensor-conflict", message))
    return warnings
