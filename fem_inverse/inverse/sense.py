"""Whether a problem and its result make sense at all, and if not, which input is likely to blame."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import Notice
from ..model.checked import Model
from ..model.problem import Problem
from ..model.units import value_in
from ..observe.experiment import Experiment
from ..observe.record import Record, log
from ..observe.start import damped_errors
from .mistakes import GIVE_CAPACITY, close_constant, initial_conflict, likely_mistake
from .result import Result
from .summary import MEASURE_BETTER
from .verdict import REMEDIES, ranked, remedy_of

# The part of the misfit that neighbouring rows share, as a share of the data's range. Imperfect sensors stay below the
# first; with the second, the model misses a third of all that the readings do.
SUSPICIOUS, SENSELESS = 0.01, 0.1
GROSS = 0.5  # likewise, for a model whose unknowns are at first guesses, which may be off by a factor of two
ABOUT_INPUTS = ("units", "assumed-input", "ignored-rows", "ignored-cells", "mesh-seam", "cut-cells", "table-gap")
USELESS = 2.0  # the half-width of a band, as a share of a: the name of the material tells a to a factor of three
# The run, in times that diffusion takes to cross the body: it gets a thirtieth of the way; transients are long over;
# and what a capacity of 1 in place of a heat capacity makes of it, at least.
SHALLOW, STEADY, INSTANT = 1e-3, 100.0, 1e4


def judged(result: Result, record: Record) -> Result:
    """With its warnings ranked. A model that is far from the data has that one fault, and the rest are its symptoms."""
    warnings = list(result.warnings)
    conflicts = (own for e in record.experiments if _is_amiss(result) for own in initial_conflict(e))
    if fatal := next(conflicts, None) or _far_from_the_data(result, record):
        kept = [warning for warning in warnings if warning.code in (*ABOUT_INPUTS, "not-converged")]
        return replace(result, warnings=ranked([fatal, *kept]))
    if result.converged:
        u = float(np.mean(result.range))
        warnings = _with_useless_band(warnings, result.band_width)
        warnings += [own for e in record.experiments for own in _at_once(e.model, float(result.coefficient(u)), u)]
    return replace(result, warnings=ranked(warnings))


def first_look(experiment: Experiment) -> tuple[str, list[Notice]]:
    """Before a fit: a sentence on the time to diffuse across the body, and what speaks against going on."""
    model, units, (a, misfit) = experiment.model, experiment.problem.labels, close_constant(experiment, {})
    u = float(np.mean(experiment.sought_bounds))
    time, run = _length(model) ** 2 * _capacity(model, u) / a, model.period.length
    crossing, lasting = value_in(time, units.get("time"), 2), value_in(run, units.get("time"))
    sentence = (
        f"with a = {value_in(a, units.get('a'), 2)}, the constant that fits best, diffusion takes about {crossing} to "
        f"cross the body, and the run lasts {lasting}"
    )
    if conflicts := list(initial_conflict(experiment)):
        return sentence, conflicts
    if misfit > (GROSS if model.unknowns else SENSELESS) ** 2 and (mistake := likely_mistake(experiment, misfit)):
        guessed = "with the first guesses of the unknowns, " * bool(model.unknowns)
        return sentence, [mistake.notice(f"{guessed}the model is far from the data")]
    if run < SHALLOW * time:
        sentence += ". So u changes only in a thin layer; if it should not, check the units"
    elif run > STEADY * time:
        sentence += ". So the body is always near a steady state; if it should not be, check `capacity` and the units"
    return sentence, list(_at_once(model, a, u))


def without_values(problem: Problem) -> str:
    """The same sentence where no a is known."""
    model, units = problem.model, problem.labels
    places = model.domain.mesh.p.T[model.domain.mesh.t[0]]
    u = float(np.median(model.given("initial", model.labels, model.at(places))))
    a = _length(model) ** 2 * _capacity(model, u) / model.period.length
    run = value_in(model.period.length, units.get("time"))
    return f"diffusion crosses the body within the run of {run} if a is {value_in(a, units.get('a'), 2)} or more"


def _length(model: Model) -> float:
    """Of the sought material, along its longest axis."""
    mesh = model.domain.mesh
    return float(np.ptp(mesh.p[:, mesh.t[:, model.is_sought_cell].ravel()], axis=1).max())


def _capacity(model: Model, u: float) -> float:
    return float(
        next(material for material in model.materials if material.is_sought).capacity({**model.guesses, "u": u})
    )


def _is_amiss(result: Result) -> bool:
    return not result.converged or any(warning.code == "poor-fit" for warning in result.warnings)


def _far_from_the_data(result: Result, record: Record) -> Notice | None:
    assert record.last is not None
    errors = [damped_errors(e, run.predicted) for e, run in zip(record.experiments, record.last.runs, strict=True)]
    shares = [_shared(e, own) for e, own in zip(record.experiments, errors, strict=True)]
    worst = int(np.argmax(shares))
    if shares[worst] < (SUSPICIOUS if _is_amiss(result) else SENSELESS):
        return None
    log.info("looking for the cause of the misfit")
    experiment, miss = record.experiments[worst], np.expm1(shares[worst])
    whose = f" of {experiment.problem.name or f'problem {worst + 1}'}" if len(shares) > 1 else ""
    size = f"{100 * miss:.0f} % of" if miss < 2 else f"{value_in(miss, '', 2)} times"
    symptom = f"the model misses the data{whose} by {size} their range"
    if mistake := likely_mistake(experiment, float(np.mean(errors[worst] ** 2))):
        return mistake.notice(symptom)
    if shares[worst] < SENSELESS or not _is_amiss(result):
        return None
    drives = [
        q.name
        for key, q in experiment.model.keyed_quantities
        if key in ("dirichlet", "flux", "source") and not q.is_zero
    ]
    names = ", ".join(f"`{name}`" for name in [*drives, "initial", "capacity"])
    remedy = f"Check {names}, the size of the mesh and the places of the data."
    poor = next((w for w in result.warnings if w.code == "poor-fit"), Notice("poor-fit", symptom))
    return replace(poor, weight="fatal", remedy=remedy if remedy_of(poor) == REMEDIES[poor.code] else poor.remedy)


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
    crossings = a * model.period.length / _length(model) ** 2
    if not model.has_capacity and any(condition.is_driven for condition in model.conditions) and crossings > INSTANT:
        message = (
            f"with `capacity` at 1, diffusion crosses the body in {1 / crossings:.0e} of the run, so a holds only if "
            "the body was in a steady state when it was measured"
        )
        yield Notice("units", message, remedy=GIVE_CAPACITY)
