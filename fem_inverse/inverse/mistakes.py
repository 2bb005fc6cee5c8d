"""The usual mistakes in a problem file, each undone in turn to see whether the model then explains the data.

A trial is a few rough solves with a constant a. Most change an input through the gain or the offset that every given
quantity has, so that nothing is assembled again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice
from ..geometry.symmetry import ROUND
from ..model.data import Data
from ..model.quantity import Quantity, text_of
from ..model.units import value_in
from ..observe.experiment import Experiment
from ..observe.start import Constant, best_constant
from .verdict import REMEDIES

KELVIN = 273.15
DECADES = 7  # by which a capacity may be wrong: that of a solid is some millions in SI units, and 1 if it is left out
HALVINGS = 3  # of the steps between trials, which find that factor to about 15 %, and a to 7 %
BETTER = 3.0  # times: a misfit must fall so far for a mistake to be named. Undoing a wrong one seldom halves it
# By which the first readings may differ from `initial`: standard deviations, and a share of the data's range.
DEVIATIONS, TOLERATED = 6.0, 0.02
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
        found = [own for kind in (_capacities, _signs, _levels, _sides, _shapes) for own in kind(experiment)]
    best = min(found, default=None)
    return best if best and BETTER**2 * best.misfit < min(misfit, _misfit(experiment, {})) else None


def initial_conflict(experiment: Experiment) -> Iterator[Notice]:
    """Whether most readings at the start differ from `initial`, to one side. That holds for any a."""
    model, data = experiment.model, experiment.data
    is_plain = model.by_row("is_plain") & ~experiment.spikes
    first = is_plain & (data.times == model.start_time)
    is_fitted = any(name in model.unknowns for material in model.materials for name in material.initial.variables)
    if not first.any() or is_fitted or model.starts_from_data:
        return
    read, shifts = float(np.median(data.values[first])), np.sort(_initial_errors(experiment, first))
    noise = np.median(np.abs(data.values - data.values[experiment.neighbours[:, :2]].mean(axis=1))[is_plain])
    stated = max(s.uncertainty.get("offset", 0) + abs(read) * s.uncertainty.get("gain", 0) for s in model.sensors)
    least, quarter = DEVIATIONS * (noise + stated) + TOLERATED * experiment.span, len(shifts) // 4
    if max(shifts[quarter], -shifts[-1 - quarter]) > least:
        unit = experiment.problem.labels.get("u")
        given = value_in(read + float(np.median(shifts)), unit)
        message = f"`initial` gives {given} where the readings at the start are {value_in(read, unit)}"
        yield Notice("initial-conflict", message)


def close_constant(experiment: Experiment, errors: Mapping[str, float]) -> Constant:
    """Closer than a first guess need be, so that misfits can be compared."""
    return best_constant([experiment], None, errors, halvings=HALVINGS)


def _misfit(experiment: Experiment, errors: Mapping[str, float]) -> float:
    return close_constant(experiment, errors).misfit


def _misfit_with(experiment: Experiment, **changes: Any) -> float:
    """Of a problem that must be built anew."""
    try:
        return _misfit(Experiment(replace(experiment.problem, **changes)), {})
    except InputError:
        return np.inf


def _initial_errors(experiment: Experiment, rows: Array) -> Array:
    model, data = experiment.model, experiment.data
    return model.given("initial", data.material[rows], model.at(data.points[rows])) - model.measured_u[rows]


def _erring(quantities: list[Quantity], kind: str, size: float) -> dict[str, float]:
    return {share.sensor.key(kind): size for quantity in quantities for share in quantity.shares}


def _given(experiment: Experiment, *keys: str) -> list[Quantity]:
    return [quantity for key, quantity in experiment.model.keyed_quantities if key in keys]


def _drives(experiment: Experiment) -> list[Quantity]:
    return [quantity for quantity in _given(experiment, "flux", "source") if not quantity.is_zero]


def _capacities(experiment: Experiment) -> Iterator[Mistake]:
    """Only beside a flux or another material, since otherwise a makes up for any factor."""
    model = experiment.model
    if not (model.has_source or any(c.is_driven for c in model.conditions) or len(model.materials) > 1):
        return
    capacity = next(material.capacity for material in model.materials if material.is_sought)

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
    others = " or ".join(f"`{drive.name}`" for drive in _drives(experiment)) or "the other materials"
    times = f"{max(factor, 1 / factor):.2g} times {'greater' if factor > 1 else 'smaller'}"
    change = f"a {name} about {times}. A wrong size of {others}, or a wrong unit of length or time, looks the same"
    yield Mistake(misfit(best), change, f"Check {name}, which is per volume, and its unit against {others}.")


def _signs(experiment: Experiment) -> Iterator[Mistake]:
    for drive in _drives(experiment):
        remedy = f"Change the sign of `{drive.name}`: what enters the body is positive."
        yield Mistake(_misfit(experiment, _erring([drive], "gain", -2)), f"the other sign of `{drive.name}`", remedy)


def _levels(experiment: Experiment) -> Iterator[Mistake]:
    """Degrees Celsius beside kelvins, in one input or in the data; and an initial value unlike the first rows."""
    model, data = experiment.model, experiment.data
    for level in (quantity for quantity in _given(experiment, "initial", "dirichlet") if not quantity.is_from_data):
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
        shift = float(np.median(_initial_errors(experiment, first)))
        change = f"{-shift:+.3g} added to `initial`, which brings it to the first readings"
        misfit = _misfit(experiment, _erring(_given(experiment, "initial"), "offset", shift))
        yield Mistake(misfit, change, REMEDIES["initial-conflict"])


def _sides(experiment: Experiment) -> Iterator[Mistake]:
    """Places that are counted from the other end of an interval."""
    problem = experiment.problem
    domain, sets = problem.model.domain, [problem.data] if isinstance(problem.data, Data) else problem.data
    if domain.dimension > 1 or len(domain.axes) > 1 or any(data.points is None for data in sets):
        return
    x = domain.to_user(domain.mesh.p.T)
    turned = [replace(data, points=x.min() + x.max() - np.asarray(data.points), region=None) for data in sets]
    remedy = "Swap the two boundaries, or count the places from the other end."
    yield Mistake(_misfit_with(experiment, data=turned), "the places of the data counted from the other end", remedy)


def _shapes(experiment: Experiment) -> Iterator[Mistake]:
    """A cylinder or a sphere that is taken as flat."""
    domain = experiment.model.domain
    for name in ROUND if domain.dimension == 1 and not domain.symmetry.name else ():
        remedy = f'Write symmetry = "{name}" under [mesh], if x is the radius of a {name}.'
        yield Mistake(_misfit_with(experiment, symmetry=name), f'symmetry = "{name}"', remedy)
