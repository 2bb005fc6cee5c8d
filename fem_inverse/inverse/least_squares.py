"""The method least-squares, from the problems to a result: a free curve, the flaws of the rig, and any formula."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import rms
from ..diagnostics.alternatives import best_constant, departs_from_formula
from ..diagnostics.band import band_of
from ..diagnostics.goodness import goodness_of_fit
from ..diagnostics.outer_band import outer_band
from ..diagnostics.plausibility import has_mistake
from ..errors import ConvergenceError, InputError, Notice
from ..experiment.experiment import Experiment
from ..experiment.record import Record
from ..fit.formula import fit_formula
from ..fit.method import Fitted, drafts_of_free_curve, finished, fit_free_curve
from ..flaws.flawed_fit import FlawedFit
from ..flaws.selection import Selection, with_flaws_shown
from ..model.coefficient import Coefficient
from ..model.quantity import as_quantity, text_of
from ..model.settings import Settings
from ..model.unknown import Unknown
from . import assembly
from .result import Result

POSITIVE = ("conductance", "capacity", "storage", "coefficient")  # An unknown that scales one is never negative.


def least_squares(record: Record, settings: Settings, start: Coefficient | None) -> Result:
    """Fit the experiments of a record, and put all the questions to the fit."""
    experiments = record.experiments
    unknowns = _common_unknowns(experiments)
    used = {name for experiment in experiments for each in experiment.model.quantities for name in each.variables}
    formula = None if settings.formula is None else as_quantity(settings.formula, ["u", *unknowns], "formula")
    for name in unknowns.keys() - used - (formula.variables if formula else set()):
        raise InputError(f"the unknown {name} appears in no expression; use it or remove it")
    if formula is not None and not formula.variables & set(unknowns):
        raise InputError("formula has no parameter to fit; list its parameters under [unknowns]")

    of_curve = {name: unknown for name, unknown in unknowns.items() if name in used}
    as_stated, selection = _fit_with_flaws(record, settings, of_curve, start)
    record.take_over(selection.record)
    free = selection.fit
    judgements = goodness_of_fit(free.fitted)
    free_band = band_of(free.fitted, judgements)
    outer = outer_band(selection.average, free_band)
    of_free = assembly.of_fit(selection, free_band, outer, judgements, settings)
    constant = best_constant(selection, free_band, outer)._asdict()
    comparisons = {}
    if free.hypotheses:
        physical = as_stated.state.evaluation.physical
        comparisons["without flaws"] = Coefficient(physical.u, np.exp(physical.log_a))
    if formula is None:
        return replace(of_free, constant=constant, comparisons=comparisons)

    fit = replace(free, fitted=fit_formula(free.fitted, formula, unknowns, settings, record))
    judgements = goodness_of_fit(fit.fitted)
    band = band_of(fit.fitted, judgements, free_band.unidentifiable)
    selection = Selection(fit, record)
    result = assembly.of_fit(selection, band, outer_band(selection.average, band), judgements, settings)
    if departs_from_formula(fit.fitted, free.fitted):
        message = (
            f"the formula fits worse than the free curve (misfit {result.misfit:.4g} against {of_free.misfit:.4g}), "
            "beyond what noise explains; its errors hold only if its form is right, so compare the two curves"
        )
        result = replace(result, warnings=(*result.warnings, Notice("formula-misfit", message)))
    about = {"expression": text_of(formula), "misfit": result.misfit, "free_misfit": of_free.misfit}
    return replace(result, constant=constant, formula=about, comparisons={"free curve": of_free.coefficient})


def _fit_with_flaws(
    record: Record, settings: Settings, unknowns: Mapping[str, Unknown], start: Coefficient | None
) -> tuple[Fitted, Selection]:
    """Fit the problems as they are stated, and then with the flaws that the data show. Return both.

    A curve that absorbs a flaw grows wild, converges slowly, and asks for ever finer meshes. So a poor fit is searched
    for flaws while it is a draft, and is finished only if it may yet be the result. If the curve grows so wild that
    the solver breaks down, a constant takes its place.
    """

    def unflawed(as_stated: Fitted) -> Selection:
        return Selection(FlawedFit(as_stated, settings.flaw_kinds, not _is_poor(as_stated)), record)

    def selected(as_stated: Fitted) -> Selection:
        selection = with_flaws_shown(unflawed(as_stated).fit, record, settings, unknowns)
        return unflawed(as_stated) if selection.fit.hypotheses and _hides_a_mistake(selection, as_stated) else selection

    drafts = drafts_of_free_curve(record, settings, unknowns, start)
    try:
        first = next(each for each in drafts if not each.is_draft or _will_stay_poor(each))
    except ConvergenceError:
        constant = _constant_fit(record, settings, unknowns)
        if constant is None or not (selection := selected(constant)).needs_flaws:
            raise
        return constant, selection
    selection = selected(first)
    if not first.is_draft or selection.needs_flaws:
        return first, selection
    last = finished(drafts)
    return last, replace(unflawed(last), gross=selection.gross) if selection.gross else selected(last)


def _constant_fit(record: Record, settings: Settings, unknowns: Mapping[str, Unknown]) -> Fitted | None:
    """Fit a constant a, about which flaws can still be looked for. Return None if none are, or if that fails too."""
    if not settings.flaw_kinds:
        return None
    try:
        return fit_free_curve(Record(record.experiments, is_quiet=True), settings, unknowns, None, is_constant=True)
    except (ConvergenceError, InputError):
        return None


def _hides_a_mistake(selection: Selection, as_stated: Fitted) -> bool:
    """Tell whether the flaws of a fit only stand in for a mistake in the problem, which made the first fit poor.

    Usual flaws can mimic a wrong symmetry. Of any other mistake they leave something unexplained.
    """
    if selection.fit.curve_suffices:
        return False
    misfit_remains = selection.fit.has_discrepancy or _is_poor(selection.fit.fitted)
    pairs = zip(selection.record.experiments, as_stated.state.evaluation.runs, strict=True)
    return any(has_mistake(experiment, run, misfit_remains) for experiment, run in pairs)


def _will_stay_poor(draft: Fitted) -> bool:
    """Tell whether a draft is poor, and its linearised model does not promise to halve its misfit."""
    state = draft.state
    whiten = state.noise.covariance.whiten
    present = rms(whiten(state.evaluation.residual))
    promised = rms(whiten(state.posterior.residual))
    return 2 * promised > present and _is_poor(draft)


def _is_poor(fitted: Fitted) -> bool:
    return any(each.is_poor for each in goodness_of_fit(fitted))


def _common_unknowns(experiments: Sequence[Experiment]) -> dict[str, Unknown]:
    """Merge the unknowns of the problems. The first guess is the first's. A prior or a bound may stand in any one."""
    common: dict[str, Unknown] = {}
    for experiment in experiments:
        for name, given in experiment.model.unknowns.items():
            earlier = common.setdefault(name, given)
            if earlier.of != given.of:
                raise InputError(f"the problems disagree on whether {name} is a number, a curve of u or a curve of t")
            if _is_bare(earlier) and not _is_bare(given):
                common[name] = given
            elif given != earlier and not _is_bare(given):
                raise InputError(f"the problems disagree on the prior or the bounds of {name}; give them in one only")
    for key, quantity in (pair for experiment in experiments for pair in experiment.model.keyed_quantities):
        if key in POSITIVE and (scaling := quantity.scaling_unknown(common)):
            name = scaling[0]
            common[name] = replace(common[name], min=max(common[name].bounds[0], 0.0))
    return common


def _is_bare(unknown: Unknown) -> bool:
    return unknown == Unknown(unknown.guess, of=unknown.of)
