"""Whether the data contradict `initial`: at the start, or where a profile shows that nothing has arrived yet."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..errors import Notice
from ..experiment.experiment import Experiment
from ..model.units import value_in

# By which readings may differ from `initial`: standard deviations, and a share of the data's range.
DEVIATIONS, TOLERATED = 6.0, 0.02
# Of that range: the outer two sixths of a profile that differ by less are a plateau. Where diffusion with a constant a
# has raised an insulated end by more than is tolerated, they differ by three times as much.
LEVEL = 0.01
FEWEST_IN_A_SIXTH = 3


def start_conflicts(experiment: Experiment) -> Iterator[Notice]:
    first = _is_plain(experiment) & (experiment.data.times == experiment.model.start_time)
    yield from _conflict(experiment, np.flatnonzero(first), "the readings at the start are", "fatal")


def plateau_conflicts(experiment: Experiment) -> Iterator[Notice]:
    """At an insulated end. A fit explains such a plateau perfectly, by an a that is huge between it and `initial`."""
    model, data = experiment.model, experiment.data
    if len(model.domain.axes) > 1 or len(model.materials) > 1 or model.has_source:
        return
    rows = np.flatnonzero(_is_plain(experiment) & (data.times == data.times.max()))
    x, mesh = data.points[rows, 0], model.domain.mesh
    driven = [mesh.p[0, mesh.facets[0, c.facets]] for c in model.conditions if c.dirichlet is not None or c.is_driven]
    for end in np.setdiff1d([mesh.p.min(), mesh.p.max()], np.concatenate([[], *driven])) if len(rows) else ():
        depths = np.abs(x - end) - np.abs(x - end).min()
        outer, inner = (rows[(k * np.ptp(x) <= 6 * depths) & (6 * depths < (k + 1) * np.ptp(x))] for k in (0, 1))
        if (count := min(len(outer), len(inner))) >= FEWEST_IN_A_SIXTH:
            rise = abs(data.values[outer].mean() - data.values[inner].mean()) + _noise(experiment) / np.sqrt(count)
            if rise < LEVEL * experiment.span:
                yield from _conflict(experiment, np.r_[outer, inner], "the profile levels off at", "doubt")


def initial_errors(experiment: Experiment, rows: Array) -> Array:
    model, data = experiment.model, experiment.data
    return model.given("initial", data.material[rows], model.at(data.points[rows])) - model.measured_u[rows]


def _conflict(experiment: Experiment, rows: Array, seen: str, weight: str) -> Iterator[Notice]:
    """If three in four of the rows differ from `initial` to one side."""
    model = experiment.model
    is_fitted = any(name in model.unknowns for material in model.materials for name in material.initial.variables)
    if not len(rows) or is_fitted or model.starts_from_data:
        return
    values, errors = experiment.data.values[rows], initial_errors(experiment, rows)
    read, given, shifts = float(np.median(values)), float(np.median(values + errors)), np.sort(errors)
    stated = max(s.uncertainty.get("offset", 0) + abs(read) * s.uncertainty.get("gain", 0) for s in model.sensors)
    least, quarter = DEVIATIONS * (_noise(experiment) + stated) + TOLERATED * experiment.span, len(rows) // 4
    if max(shifts[quarter], -shifts[-1 - quarter]) > least:
        unit = experiment.problem.labels.get("u")
        message = f"`initial` gives {value_in(given, unit)} where {seen} {value_in(read, unit)}"
        yield Notice("initial-conflict", message, weight)


def _is_plain(experiment: Experiment) -> Array:
    return experiment.model.by_row("is_plain") & ~experiment.spikes


def _noise(experiment: Experiment) -> float:
    values = experiment.data.values
    return float(np.median(np.abs(values - values[experiment.neighbours[:, :2]].mean(axis=1))[_is_plain(experiment)]))
