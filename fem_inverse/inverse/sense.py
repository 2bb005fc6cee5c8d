"""Whether a problem and its result make sense at all, and if not, which input is likely to blame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import Notice, OutOfReach
from ..experiment.experiment import Experiment
from ..experiment.first_guess import damped_errors
from ..experiment.record import Record, log
from ..model.checked import Model
from ..model.problem import Problem
from ..model.units import value_in
from .initial import plateau_conflicts, start_conflicts
from .mistakes import GIVE_CAPACITY, close_constant, drives, given, likely_mistake, likely_shape
from .result import Result
from .summary import MEASURE_BETTER, is_poor
from .verdict import REMEDIES, ranked

# The part of the misfit that neighbouring rows share, as a share of the data's range. Imperfect sensors stay below the
# first; with the second, the model misses a third of all that the readings do.
SUSPICIOUS, SENSELESS = 0.01, 0.1
GROSS = 0.5  # likewise, for a model whose unknowns are at first guesses, which may be off by a factor of two
ABOUT_INPUTS = ("units", "assumed-input", "ignored-rows", "ignored-cells", "mesh-seam", "cut-cells", "table-gap")
WRONG_MODEL = "Check the inputs, since the fit is poor too. If they are right, raise `max_iterations` or give `start`."
USELESS = 2.0  # the half-width of a band, as a share of a: the name of the material tells a to a factor of three
# The run, in times that diffusion takes to cross the body: it gets a thirtieth of the way; transients are long over;
# and what a capacity of 1 in place of a heat capacity makes of it, at least.
SHALLOW, STEADY, INSTANT = 1e-3, 100.0, 1e4


def judged(result: Result, record: Record) -> Result:
    """With its warnings ranked. A model that is far from the data has that one fault, and the rest are its symptoms."""
    warnings = [*result.warnings, *(own for e in record.experiments for own in plateau_conflicts(e))]
    if is_poor(result):
        warnings = [replace(w, remedy=WRONG_MODEL) if w.code == "not-converged" else w for w in warnings]
    conflicts = (own for e in record.experiments if _is_amiss(result) for own in start_conflicts(e))
    found = next(conflicts, None) or _diagnosis(result, record)
    if found and found.weight == "fatal":
        kept = [warning for warning in warnings if warning.code in (*ABOUT_INPUTS, "not-converged")]
        return replace(result, warnings=ranked([found, *kept]))
    warnings = [found if found and warning.code == found.code else warning for warning in warnings]
    if result.converged:
        u = float(np.mean(result.range))
        warnings = _with_useless_band(warnings, result.band_width)
        warnings += [own for e in record.experiments for own in _at_once(e.model, float(result.coefficient(u)), u)]
    return replace(result, warnings=ranked(warnings))


def first_look(experiment: Experiment) -> tuple[str, tuple[Notice, ...]]:
    """Before a fit: a sentence on the time to diffuse across the body, and what speaks against going on."""
    model, units, (a, misfit) = experiment.model, experiment.problem.labels, close_constant(experiment, {})
    u = float(np.mean(experiment.sought_bounds))
    time, run = _crossing(model, a, u), model.period.length
    crossing, lasting = value_in(time, units.get("time"), 2), value_in(run, units.get("time"))
    sentence = (
        f"with a = {value_in(a, units.get('a'), 2)}, the constant that fits best, diffusion takes about {crossing} to "
        f"cross the body, and the run lasts {lasting}"
    )
    if conflicts := ranked([*start_conflicts(experiment), *plateau_conflicts(experiment)]):
        return sentence, conflicts
    if misfit > (GROSS if model.unknowns else SENSELESS) ** 2 and (mistake := likely_mistake(experiment, misfit)):
        guessed = "with the first guesses of the unknowns, " * bool(model.unknowns)
        return sentence, (mistake.notice(f"{guessed}the model is far from the data"),)
    if run < SHALLOW * time:
        sentence += ". So u changes only in a thin layer; if it should not, check the units"
    elif run > STEADY * time:
        sentence += ". So the body is always near a steady state; if it should not be, check `capacity` and the units"
    return sentence, tuple(_at_once(model, a, u))


def explained(refusal: OutOfReach, experiments: Sequence[Experiment]) -> OutOfReach:
    """With the likely mistake in place of its general advice."""
    log.info("looking for the cause of the misfit")
    for doubt in (doubt for experiment in experiments for doubt in first_look(experiment)[1]):
        return OutOfReach(f"{str(refusal).partition(';')[0]}; {doubt.message}. {doubt.remedy}")
    return refusal


def without_values(problem: Problem) -> str:
    """The same sentence where no a is known."""
    model, units = problem.model, problem.labels
    places = model.domain.mesh.p.T[model.domain.mesh.t[0]]
    u = float(np.median(model.given("initial", model.labels, model.at(places))))
    a = _crossing(model, 1, u) / model.period.length
    run = value_in(model.period.length, units.get("time"))
    return f"diffusion crosses the body within the run of {run} if a is {value_in(a, units.get('a'), 2)} or more"


def _crossing(model: Model, a: float, u: float) -> float:
    """The time to diffuse across the sought material, along its longest axis."""
    mesh = model.domain.mesh
    length = np.ptp(mesh.p[:, mesh.t[:, model.is_sought_cell].ravel()], axis=1).max()
    return float(length**2 * model.sought_capacity({**model.guesses, "u": u}) / a)


def _is_amiss(result: Result) -> bool:
    return not result.converged or is_poor(result)


def _diagnosis(result: Result, record: Record) -> Notice | None:
    """A `poor-fit` that says more than the fit's own. It is fatal if the model is far from the data."""
    assert record.last is not None
    errors = [damped_errors(e, run.predicted) for e, run in zip(record.experiments, record.last.runs, strict=True)]
    shares = [_shared(e, own) for e, own in zip(record.experiments, errors, strict=True)]
    worst, poor = int(np.argmax(shares)), next((w for w in result.warnings if w.code == "poor-fit"), None)
    if poor is None and shares[worst] < (SENSELESS if result.converged else SUSPICIOUS):
        return None
    log.info("looking for the cause of the misfit")
    experiment, miss, misfit = record.experiments[worst], np.expm1(shares[worst]), float(np.mean(errors[worst] ** 2))
    if poor and shares[worst] < SUSPICIOUS:  # the errors of sensors that it names may be as much to blame
        if shape := likely_shape(experiment, misfit):
            return replace(poor, message=f"{poor.message}. It would fit with {shape.change}", remedy=shape.remedy)
        return None
    whose = f" of {experiment.problem.name or f'problem {worst + 1}'}" if len(shares) > 1 else ""
    size = f"{value_in(100 * miss, '%', 2)} of" if miss < 2 else f"{value_in(miss, '', 2)} times"
    symptom = f"the model misses the data{whose} by {size} their range"
    if mistake := likely_mistake(experiment, misfit):
        return mistake.notice(symptom)
    if shares[worst] < SENSELESS or not _is_amiss(result):
        return None
    if poor and poor.remedy != REMEDIES[poor.code]:
        return replace(poor, weight="fatal")
    inputs = [*drives(experiment), *given(experiment, "dirichlet", "initial", "capacity")]
    remedy = f"Check {', '.join(f'`{q.name}`' for q in inputs)}, the size of the mesh and the places of the data."
    return Notice("poor-fit", poor.message if poor else symptom, "fatal", remedy)


def _shared(experiment: Experiment, errors: Array) -> float:
    return float(np.sqrt(max(np.mean(errors * errors[experiment.neighbours[:, 0]]), 0)))


def _with_useless_band(warnings: list[Notice], width: float | None) -> list[Notice]:
    """A warning that is there already says why, and so becomes fatal itself."""
    if width is None or width <= USELESS:
        return warnings
    own = Notice("wide-band", f"the data leave a open by a factor of {1 + width:.2g}", "fatal", MEASURE_BETTER)
    warnings = list(ranked(warnings))
    cause = next((w for w in warnings if w.code not in ABOUT_INPUTS and w.weight != "note"), None)
    return [replace(w, weight="fatal") if w is cause else w for w in warnings] if cause else [own, *warnings]


def _at_once(model: Model, a: float, u: float) -> Iterator[Notice]:
    """A steady state with some other a may well explain a single profile whose capacity was forgotten."""
    crossings = model.period.length / _crossing(model, a, u)
    if not model.has_capacity and any(condition.is_driven for condition in model.conditions) and crossings > INSTANT:
        message = (
            f"with `capacity` at 1, diffusion crosses the body in {1 / crossings:.0e} of the run, so a holds only if "
            "the body was in a steady state when it was measured"
        )
        yield Notice("units", message, remedy=GIVE_CAPACITY)
