"""The method least-squares, from the problems to a result: a free curve, and then the formula if there is one."""

from collections.abc import Sequence
from dataclasses import replace

from ..cores import Task
from ..diagnostics.alternatives import best_constant, departs_from_formula
from ..diagnostics.band import band_of
from ..diagnostics.goodness import goodness_of_fit
from ..errors import InputError, Notice
from ..experiment.experiment import Experiment
from ..experiment.record import Record
from ..fit.formula import fit_formula
from ..fit.method import fit_free_curve
from ..model.coefficient import Coefficient
from ..model.quantity import as_quantity, text_of
from ..model.settings import Settings
from ..model.unknown import Unknown
from . import assembly
from .result import Result

POSITIVE = ("conductance", "capacity", "coefficient")  # An unknown that scales one of these keys is never negative.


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

    free = fit_free_curve(record, settings, {name: unknowns[name] for name in unknowns if name in used}, start)
    judgements = goodness_of_fit(free)
    free_band = band_of(free, judgements)
    flat = Task(lambda: best_constant(free, free_band), all(experiment.is_heavy for experiment in experiments))
    of_free = assembly.of_fit(free, free_band, judgements, record, settings)
    constant = flat.result()._asdict()
    if formula is None:
        return replace(of_free, constant=constant)

    fitted = fit_formula(free, formula, unknowns, settings, record)
    judgements = goodness_of_fit(fitted)
    result = assembly.of_fit(
        fitted, band_of(fitted, judgements, free_band.unidentifiable), judgements, record, settings
    )
    if departs_from_formula(fitted, free):
        message = (
            f"the formula fits worse than the free curve (misfit {result.misfit:.4g} against {of_free.misfit:.4g}), "
            "beyond what noise explains; its errors hold only if its form is right, so compare the two curves"
        )
        result = replace(result, warnings=(*result.warnings, Notice("formula-misfit", message)))
    about = {"expression": text_of(formula), "misfit": result.misfit, "free_misfit": of_free.misfit}
    return replace(result, constant=constant, formula=about, comparisons={"free curve": of_free.coefficient})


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
