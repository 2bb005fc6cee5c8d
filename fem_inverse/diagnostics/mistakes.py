"""The usual mistakes in a problem file, each undone in turn to see whether the model then explains the data.

They are far from linear, so each takes a few rough solutions with a constant a. Most change an input through the gain
or the offset that every given quantity has, so that nothing is assembled again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError, Notice
from ..experiment.experiment import Experiment
from ..experiment.first_guess import RoughConstant, best_constant, damped_errors
from ..fit.method import stiff_fit
from ..geometry.symmetry import FLAT, ROUND
from ..model.data import Data
from ..model.quantity import Quantity
from ..model.units import KELVIN
from .initial import initial_errors
from .verdict import REMEDIES

# A capacity may be wrong by so many: that of a solid is some millions in SI units, and 1 if it is left out.
DECADES = 7
HALVINGS = 3  # The steps between trials are halved so often, which finds that factor to about 15 %, and a to 7 %.
# The mean square must fall by this factor for a mistake to be named. Undoing a wrong one seldom quarters it.
BETTER = 9.0
MOST_BREAKDOWNS = 12  # Each costs as much as dozens of sound trials.
GIVE_CAPACITY = "Give `capacity`; for heat, it is the density times the specific heat."


class Mistake(NamedTuple):
    """The `change` that undoes a mistake, in words, and the mean square of the damped errors after that."""

    misfit: float
    change: str
    remedy: str

    def notice(self, symptom: str) -> Notice:
        """Word the warning."""
        return Notice("poor-fit", f"{symptom}. It would fit with {self.change}", "fatal", self.remedy)


class Trials:
    """The trials of one search. Their number is bounded, and it gives up once too many solutions have broken down."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self._breakdowns = 0

    @property
    def has_given_up(self) -> bool:
        """Whether no more trials are made."""
        return self._breakdowns >= MOST_BREAKDOWNS

    def misfit(self, errors: Mapping[str, float], other: Experiment | None = None) -> float:
        """Return the misfit of the best constant with these errors of the inputs, or in an `other` experiment."""
        if self.has_given_up:
            return np.inf
        constant = close_constant(other or self.experiment, errors)
        self._breakdowns += constant.breakdowns
        return constant.misfit


def likely_mistake(experiment: Experiment, misfit: float) -> Mistake | None:
    """Return the mistake whose undoing does far better than a fit with this `misfit`, and than the stated problem."""
    trials = Trials(experiment)
    bar = min(misfit, trials.misfit({})) / BETTER
    kinds = (_signs, _capacities, _levels, _sides)
    mistakes = [mistake for kind in kinds for mistake in kind(trials) if mistake.misfit < bar]
    symmetry = None if trials.has_given_up else likely_symmetry(experiment, misfit)
    return min(filter(None, [*mistakes, symmetry]), default=None)


def likely_symmetry(experiment: Experiment, misfit: float) -> Mistake | None:
    """Return the wrong symmetry of a line, or None. Another a(u) mimics much of that, so these trials fit a curve."""
    domain = experiment.model.domain
    if domain.dimension > 1:
        return None
    mistakes = []
    for name in sorted({*ROUND, FLAT} - {domain.symmetry.name or FLAT}):
        if other := _changed(experiment, symmetry=name):
            remedy = f'Write symmetry = "{name}" under [mesh], if that is the shape of the body.'
            mistakes.append(Mistake(_curve_misfit(other), f'symmetry = "{name}"', remedy))
    best = min(mistakes, default=None)
    if best and BETTER * best.misfit < misfit and BETTER * best.misfit < _curve_misfit(experiment):
        return best
    return None


def close_constant(experiment: Experiment, errors: Mapping[str, float]) -> RoughConstant:
    """Find the best constant more closely than a first guess need be, so that misfits can be compared."""
    return best_constant([experiment], None, errors, halvings=HALVINGS)


def quantities(experiment: Experiment, *keys: str) -> list[Quantity]:
    """Return what the problem gives under some keys."""
    return [quantity for key, quantity in experiment.model.keyed_quantities if key in keys]


def drives(experiment: Experiment) -> list[Quantity]:
    """Return the fluxes and sources that are not zero."""
    return [quantity for quantity in quantities(experiment, "flux", "source") if not quantity.is_zero]


def _curve_misfit(experiment: Experiment) -> float:
    try:
        return float(np.mean(damped_errors(experiment, stiff_fit(experiment).predicted) ** 2))
    except (ConvergenceError, InputError):
        return np.inf


def _changed(experiment: Experiment, **changes: Any) -> Experiment | None:
    """Return the experiment of a changed problem, or None if that would be refused."""
    try:
        return Experiment(replace(experiment.problem, **changes))
    except InputError:
        return None


def _erring(erring: list[Quantity], kind: str, size: float) -> dict[str, float]:
    return {share.sensor.key(kind): size for quantity in erring for share in quantity.shares}


def _capacities(trials: Trials) -> Iterator[Mistake]:
    """Try other sizes of the capacity, beside a flux or another material. Otherwise a makes up for any factor."""
    experiment = trials.experiment
    model = experiment.model
    if not (model.has_source or any(each.is_driven for each in model.conditions) or len(model.materials) > 1):
        return
    capacity = model.sought_capacity

    @cache
    def misfit(decades: float) -> float:
        return trials.misfit(_erring([capacity], "gain", 10.0**-decades - 1))

    # One that is too small may look steady over many decades. Trials with a smaller one are stiff, so they only walk.
    best: float = min(range(DECADES + 1), key=misfit)
    while -DECADES < best <= 0 and misfit(best - 1) < misfit(best):
        best -= 1
    for step in 0.5 ** np.arange(1, HALVINGS + 1):
        best = min((best, best - step, best + step), key=misfit)
    factor = 10.0**best
    name = f"`{capacity.name}`"
    if capacity.constant_value == 1 and best >= 1:
        yield Mistake(misfit(best), f"a {name} near {factor:.1g}, which is now 1, as it is if left out", GIVE_CAPACITY)
        return
    others = " or ".join(f"`{drive.name}`" for drive in drives(experiment)) or "the other materials"
    times = f"{max(factor, 1 / factor):.2g} times {'greater' if factor > 1 else 'smaller'}"
    change = f"a {name} about {times}. A wrong size of {others}, or a wrong unit of length or time, looks the same"
    remedy = f"Check {name}, which is per volume, against {others}; and the units of length and time."
    yield Mistake(misfit(best), change, remedy)


def _signs(trials: Trials) -> Iterator[Mistake]:
    """Try the other sign of each flux and source."""
    experiment = trials.experiment
    for drive in drives(experiment):
        remedy = f"Change the sign of `{drive.name}`: what enters the body is positive."
        yield Mistake(trials.misfit(_erring([drive], "gain", -2)), f"the other sign of `{drive.name}`", remedy)


def _levels(trials: Trials) -> Iterator[Mistake]:
    """Try degrees Celsius beside kelvins, in one input or in the data; and an initial value like the first rows."""
    experiment = trials.experiment
    model = experiment.model
    data = experiment.data
    for level in quantities(experiment, "initial", "dirichlet"):
        if level.is_from_data:
            continue
        for shift, (of_input, of_data) in {KELVIN: ("K", "°C"), -KELVIN: ("°C", "K")}.items():
            change = f"{-shift:+g} added to `{level.name}`, as if that were in {of_input} and the data in {of_data}"
            remedy = f"Give `{level.name}` in the unit of the data."
            yield Mistake(trials.misfit(_erring([level], "offset", shift)), change, remedy)
    sensors = [model.data_sensors[number] for number in np.unique(data.sensor[model.by_row("reads_u")])]
    for shift in (KELVIN, -KELVIN) if sensors else ():
        change = f"{-shift:+g} added to the data, as if kelvins and degrees Celsius were mixed"
        remedy = f"Give the values of the data offset = {-shift:g}, or give all the other inputs in their unit."
        yield Mistake(trials.misfit({sensor.key("offset"): shift for sensor in sensors}), change, remedy)
    is_first = (data.times == data.times.min()) & np.isfinite(model.measured_u)
    if is_first.any() and np.ptp(data.times) and not model.starts_from_data:
        shift = float(np.median(initial_errors(experiment, is_first)))
        change = f"{-shift:+.3g} added to `initial`, which brings it to the first readings"
        misfit = trials.misfit(_erring(quantities(experiment, "initial"), "offset", shift))
        yield Mistake(misfit, change, REMEDIES["initial-conflict"])


def _sides(trials: Trials) -> Iterator[Mistake]:
    """Try the places of the data counted from the other end of an interval."""
    experiment = trials.experiment
    problem = experiment.problem
    domain = problem.model.domain
    sets = [problem.data] if isinstance(problem.data, Data) else problem.data
    if len(domain.axes) > 1 or any(data.points is None for data in sets):
        return
    x = domain.to_user(domain.mesh.p.T)
    turned = [replace(data, points=x.min() + x.max() - np.asarray(data.points), region=None) for data in sets]
    if other := _changed(experiment, data=turned):
        remedy = "Swap the two boundaries, or count the places from the other end."
        yield Mistake(trials.misfit({}, other), "the places of the data counted from the other end", remedy)
