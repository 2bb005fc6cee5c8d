"""Whether a problem and its fit make sense at all, and if not, which input is likely to blame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import Notice, OutOfReach
from ..experiment.experiment import Experiment
from ..experiment.first_guess import damped_errors
from ..experiment.record import log
from ..model.checked import Model
from ..model.problem import Problem
from ..model.units import value_in
from ..observe.predictor import Prediction
from .initial import plateau_conflicts, start_conflicts
from .mistakes import GIVE_CAPACITY, close_constant, drives, likely_mistake, likely_symmetry, quantities
from .verdict import NOTICEABLE, REMEDIES, ranked

# These shares of the data's range are misfits that make no sense: the systematic one of a free curve; that of the best
# constant; and that of a model whose unknowns are at their first guesses, which may be off by a factor of two.
SENSELESS = {"curve": 0.05, "constant": 0.1, "guesses": 0.5}
# These are lengths of the run, in the time that diffusion takes to cross the body. With the first it gets a thirtieth
# of the way; with the second transients are long over; and a capacity of 1 in place of a heat capacity makes it the
# third.
CROSSINGS = (1e-3, 100.0, 1e4)


def first_look(experiment: Experiment) -> tuple[str, tuple[Notice, ...]]:
    """Return a sentence on the time to diffuse across the body, and what speaks against going on to a fit."""
    model = experiment.model
    units = experiment.problem.labels
    a, misfit, _ = close_constant(experiment, {})
    u = float(np.mean(experiment.sought_bounds))
    crossing = _crossing_time(model, a, u)
    run = model.period.length
    sentence = (
        f"with a = {value_in(a, units.get('a'), 2)}, the constant that fits best, diffusion takes about "
        f"{value_in(crossing, units.get('time'), 2)} to cross the body, and the run lasts "
        f"{value_in(run, units.get('time'))}"
    )
    if conflicts := ranked([*start_conflicts(experiment), *plateau_conflicts(experiment)]):
        return sentence, conflicts
    senseless = SENSELESS["guesses" if model.unknowns else "constant"]
    if misfit > senseless**2 and (mistake := likely_mistake(experiment, misfit)):
        guessed = "with the first guesses of the unknowns, " if model.unknowns else ""
        return sentence, (mistake.notice(f"{guessed}the model is far from the data"),)
    shallow, steady, _ = CROSSINGS
    if run < shallow * crossing:
        sentence += ". So u changes only in a thin layer; if it should not, check the units"
    elif run > steady * crossing:
        sentence += ". So the body is always near a steady state; if it should not be, check `capacity` and the units"
    return sentence, tuple(missing_capacity(model, a, u))


def without_values(problem: Problem) -> str:
    """Return the sentence of `first_look` for a problem that has no measured values."""
    model = problem.model
    units = problem.labels
    places = model.domain.mesh.p.T[model.domain.mesh.t[0]]
    u = float(np.median(model.given("initial", model.labels, model.at(places))))
    a = _crossing_time(model, 1, u) / model.period.length
    run = value_in(model.period.length, units.get("time"))
    return f"diffusion crosses the body within the run of {run} if a is {value_in(a, units.get('a'), 2)} or more"


def explained(refusal: OutOfReach, experiments: Sequence[Experiment]) -> OutOfReach:
    """Return a refusal with the likely mistake in place of its general advice."""
    log.info("looking for the cause of the misfit")
    for experiment in experiments:
        for notice in first_look(experiment)[1]:
            return OutOfReach(refusal.obstacle, f"; {notice.message}. {notice.remedy}")
    return refusal


def diagnosis(
    experiments: Sequence[Experiment], runs: Sequence[Prediction], poor: Notice | None, converged: bool
) -> Notice | None:
    """Return a warning that says more than a method's own `poor` fit. It is fatal if the model is far from the data."""
    if poor or not converged:
        for experiment in experiments:
            for conflict in start_conflicts(experiment):
                return conflict
    errors = [damped_errors(experiment, run.predicted) for experiment, run in zip(experiments, runs, strict=True)]
    shares = [_systematic_part(*pair) for pair in zip(experiments, errors, strict=True)]
    worst = int(np.argmax(shares))
    experiment = experiments[worst]
    share = shares[worst]
    if poor is None and share < (SENSELESS["curve"] if converged else NOTICEABLE):
        return None
    log.info("looking for the cause of the misfit")
    misfit = float(np.mean(errors[worst] ** 2))
    if poor and share < NOTICEABLE:  # The errors of sensors that it names may be as much to blame.
        symmetry = likely_symmetry(experiment, misfit)
        if symmetry is None:
            return None
        return replace(
            poor, message=f"{poor.message}. It would fit with {symmetry.change}", weight="doubt", remedy=symmetry.remedy
        )
    whose = f" of {experiment.problem.name or f'problem {worst + 1}'}" if len(shares) > 1 else ""
    miss = np.expm1(share)
    size = f"{value_in(100 * miss, '%', 2)} of" if miss < 2 else f"{value_in(miss, '', 2)} times"
    symptom = f"the model misses the data{whose} by {size} their range"
    if mistake := likely_mistake(experiment, misfit):
        return mistake.notice(symptom)
    if share < SENSELESS["curve"] or poor is None:
        return None
    if poor.remedy != REMEDIES[poor.code]:
        return replace(poor, weight="fatal")
    inputs = [*drives(experiment), *quantities(experiment, "dirichlet", "initial", "capacity")]
    names = ", ".join(f"`{quantity.name}`" for quantity in inputs)
    remedy = f"Check {names}, the size of the mesh and the places of the data."
    return Notice("poor-fit", poor.message, "fatal", remedy)


def has_mistake(experiment: Experiment, run: Prediction, misfit_remains: bool) -> bool:
    """Tell whether a wrong symmetry explains a poor fit; or any usual mistake, if a `misfit_remains` beside flaws."""
    errors = damped_errors(experiment, run.predicted)
    misfit = float(np.mean(errors**2))
    if misfit_remains and _systematic_part(experiment, errors) >= NOTICEABLE:
        return likely_mistake(experiment, misfit) is not None
    return likely_symmetry(experiment, misfit) is not None


def missing_capacity(model: Model, a: float, u: float) -> Iterator[Notice]:
    """Yield a warning if the run is absurdly long. A steady state with another a may explain a forgotten capacity."""
    crossings = model.period.length / _crossing_time(model, a, u)
    is_driven = any(condition.is_driven for condition in model.conditions)
    if not model.has_capacity and is_driven and crossings > CROSSINGS[-1]:
        message = (
            f"with `capacity` at 1, diffusion crosses the body in {1 / crossings:.0e} of the run, so a holds only if "
            "the body was in a steady state when it was measured"
        )
        yield Notice("units", message, remedy=GIVE_CAPACITY)


def _crossing_time(model: Model, a: float, u: float) -> float:
    """Return the time to diffuse across the sought material, along its longest axis."""
    return float(model.sought_size**2 * model.sought_capacity({**model.guesses, "u": u}) / a)


def _systematic_part(experiment: Experiment, errors: Array) -> float:
    """Return the root of the mean product of the errors of neighbouring rows."""
    return float(np.sqrt(max(np.mean(errors * errors[experiment.neighbours[:, 0]]), 0)))
