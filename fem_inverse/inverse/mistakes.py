"""The usual mistakes in a problem file, each undone in turn to see whether the model then explains the data.

A trial is a few rough solves with a constant a. Most change an input through the gain or the offset that every given
quantity has, so that nothing is assembled again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Array
from ..errors import ConvergenceError, InputError, Notice
from ..experiment.experiment import Experiment
from ..experiment.first_guess import Constant, best_constant, damped_errors
from ..forward.antiderivative import Antiderivative
from ..forward.parameters import Parameters
from ..geometry.symmetry import FLAT, ROUND
from ..model.data import Data
from ..model.quantity import Quantity, text_of
from .initial import initial_errors
from .verdict import REMEDIES

KELVIN = 273.15
DECADES = 7  # by which a capacity may be wrong: that of a solid is some millions in SI units, and 1 if it is left out
HALVINGS = 3  # of the steps between trials, which find that factor to about 15 %, and a to 7 %
BETTER = 3.0  # times: a misfit must fall so far for a mistake to be named. Undoing a wrong one seldom halves it
# A trial with a curve: the degree of log a, a change of its coefficients, the most steps of its fit, and the tolerance.
DEGREE, NUDGE, STEPS, CLOSE = 2, 0.02, 6, 1e-3
GIVE_CAPACITY = "Give `capacity`; for heat, it is the density times the specific heat."


class Mistake(NamedTuple):
    """The `change` that undoes it, in words, and the `misfit` of `close_constant` after that."""

    misfit: float
    change: str
    remedy: str

    def notice(self, symptom: str) -> Notice:
        return Notice("poor-fit", f"{symptom}. It would fit with {self.change}", "fatal", self.remedy)


def likely_mistake(experiment: Experiment, misfit: float) -> Mistake | None:
    """The one whose undoing does far better than the fit, with this `misfit`, and than the problem as it stands."""
    with np.errstate(all="ignore"):  # a wrong trial may overflow
        best = min((own for kind in (_capacities, _signs, _levels, _sides) for own in kind(experiment)), default=None)
    found = [best] if best and BETTER**2 * best.misfit < min(misfit, _misfit(experiment, {})) else []
    return min(filter(None, [*found, likely_shape(experiment, misfit)]), default=None)


def likely_shape(experiment: Experiment, misfit: float) -> Mistake | None:
    """Likewise for the symmetry of a line. Another a(u) mimics much of that, so these trials are with a curve."""
    domain, found = experiment.model.domain, []
    for name in {*ROUND, FLAT} - {domain.symmetry.name or FLAT} if domain.dimension == 1 else ():
        if other := _changed(experiment, symmetry=name):
            remedy = f'Write symmetry = "{name}" under [mesh], if that is the shape of the body.'
            found.append(Mistake(_curve_misfit(other), f'symmetry = "{name}"', remedy))
    best = min(found, default=None)
    return best if best and (bar := BETTER**2 * best.misfit) < misfit and bar < _curve_misfit(experiment) else None


def close_constant(experiment: Experiment, errors: Mapping[str, float]) -> Constant:
    """Closer than a first guess need be, so that misfits can be compared."""
    return best_constant([experiment], None, errors, halvings=HALVINGS)


def _misfit(experiment: Experiment, errors: Mapping[str, float]) -> float:
    return close_constant(experiment, errors).misfit


def _curve_misfit(experiment: Experiment) -> float:
    """Of the best a(u) whose logarithm is a polynomial."""
    u, start = np.linspace(experiment.low, experiment.high, 20), close_constant(experiment, {})

    def errors(p: Array) -> Array:  # p is 1 for the constant, since scipy's differences are relative
        a = start.a * np.exp(np.polyval(p - 1, np.linspace(-1, 1, len(u))))
        run = experiment.coarse.run(Parameters(Antiderivative(u, a), experiment.model.guesses), CLOSE)
        return damped_errors(experiment, run.predicted)

    try:
        return float(np.mean(least_squares(errors, np.ones(DEGREE + 1), diff_step=NUDGE, max_nfev=STEPS).fun ** 2))
    except (ConvergenceError, ValueError):
        return start.misfit


def _changed(experiment: Experiment, **changes: Any) -> Experiment | None:
    """None if the problem would be refused."""
    try:
        return Experiment(replace(experiment.problem, **changes))
    except InputError:
        return None


def _erring(quantities: list[Quantity], kind: str, size: float) -> dict[str, float]:
    return {share.sensor.key(kind): size for quantity in quantities for share in quantity.shares}


def given(experiment: Experiment, *keys: str) -> list[Quantity]:
    return [quantity for key, quantity in experiment.model.keyed_quantities if key in keys]


def drives(experiment: Experiment) -> list[Quantity]:
    return [quantity for quantity in given(experiment, "flux", "source") if not quantity.is_zero]


def _capacities(experiment: Experiment) -> Iterator[Mistake]:
    """Only beside a flux or another material, since otherwise a makes up for any factor."""
    model = experiment.model
    if not (model.has_source or any(c.is_driven for c in model.conditions) or len(model.materials) > 1):
        return
    capacity = model.sought_capacity

    @cache
    def misfit(decades: float) -> float:
        return _misfit(experiment, _erring([capacity], "gain", 10.0**-decades - 1))

    # One that is too small may look steady over many decades. Trials with a smaller one are stiff, so they only walk.
    best: float = min(range(DECADES + 1), key=misfit)
    while -DECADES < best <= 0 and misfit(best - 1) < misfit(best):
        best -= 1
    for step in 0.5 ** np.arange(1, HALVINGS + 1):
        best = min((best, best - step, best + step), key=misfit)
    factor, name = 10.0**best, f"`{capacity.name}`"
    if text_of(capacity) == "1" and best >= 1:
        yield Mistake(misfit(best), f"a {name} near {factor:.1g}, which is now 1, as it is if left out", GIVE_CAPACITY)
        return
    others = " or ".join(f"`{drive.name}`" for drive in drives(experiment)) or "the other materials"
    times = f"{max(factor, 1 / factor):.2g} times {'greater' if factor > 1 else 'smaller'}"
    change = f"a {name} about {times}. A wrong size of {others}, or a wrong unit of length or time, looks the same"
    remedy = f"Check {name}, which is per volume, against {others}; and the units of length and time."
    yield Mistake(misfit(best), change, remedy)


def _signs(experiment: Experiment) -> Iterator[Mistake]:
    for drive in drives(experiment):
        remedy = f"Change the sign of `{drive.name}`: what enters the body is positive."
        yield Mistake(_misfit(experiment, _erring([drive], "gain", -2)), f"the other sign of `{drive.name}`", remedy)


def _levels(experiment: Experiment) -> Iterator[Mistake]:
    """Degrees Celsius beside kelvins, in one input or in the data; and an initial value unlike the first rows."""
    model, data = experiment.model, experiment.data
    for level in (quantity for quantity in given(experiment, "initial", "dirichlet") if not quantity.is_from_data):
        for shift, (theirs, ours) in {KELVIN: ("K", "°C"), -KELVIN: ("°C", "K")}.items():
            change = f"{-shift:+g} added to `{level.name}`, as if that were in {theirs} and the data in {ours}"
            remedy = f"Give `{level.name}` in the unit of the data."
            yield Mistake(_misfit(experiment, _erring([level], "offset", shift)), change, remedy)
    is_u = model.by_row("reads_u")
    for shift in (KELVIN, -KELVIN) if is_u.any() else ():
        errors = {model.data_sensors[n].key("offset"): shift for n in np.unique(data.sensor[is_u])}
        change = f"{-shift:+g} added to the data, as if kelvins and degrees Celsius were mixed"
        remedy = f"Give the values of the data offset = {-shift:g}, or give all the other inputs in their unit."
        yield Mistake(_misfit(experiment, errors), change, remedy)
    first = (data.times == data.times.min()) & np.isfinite(model.measured_u)
    if first.any() and np.ptp(data.times) and not model.starts_from_data:
        shift = float(np.median(initial_errors(experiment, first)))
        change = f"{-shift:+.3g} added to `initial`, which brings it to the first readings"
        misfit = _misfit(experiment, _erring(given(experiment, "initial"), "offset", shift))
        yield Mistake(misfit, change, REMEDIES["initial-conflict"])


def _sides(experiment: Experiment) -> Iterator[Mistake]:
    """Places that are counted from the other end of an interval."""
    problem = experiment.problem
    domain, sets = problem.model.domain, [problem.data] if isinstance(problem.data, Data) else problem.data
    if len(domain.axes) > 1 or any(data.points is None for data in sets):
        return
    x = domain.to_user(domain.mesh.p.T)
    turned = [replace(data, points=x.min() + x.max() - np.asarray(data.points), region=None) for data in sets]
    if other := _changed(experiment, data=turned):
        remedy = "Swap the two boundaries, or count the places from the other end."
        yield Mistake(_misfit(other, {}), "the places of the data counted from the other end", remedy)
