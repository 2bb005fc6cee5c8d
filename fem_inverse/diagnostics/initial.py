"""Whether the data contradict `initial`: at the start, or where a profile shows that nothing has arrived yet."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, rms
from ..errors import ConvergenceError, InputError, Notice
from ..experiment.all_rows import FALSE_ALARM
from ..experiment.experiment import Experiment
from ..experiment.record import Record
from ..fit.method import fit_free_curve
from ..fit.nuisance import SensorError
from ..fit.state import FitState
from ..forward.parameters import Column, Directions
from ..model.settings import Settings
from ..model.steps import CLEAR_SIGMAS
from ..model.units import value_in
from .band import Z95, Band
from .verdict import NOTICEABLE

# A profile is cut into so many parts, and has a plateau if the outer two differ by less than a noticeable share of its
# range. Where diffusion with a constant a has raised an insulated end by twice that, they differ by three times that.
PARTS = 6


def start_conflicts(experiment: Experiment) -> Iterator[Notice]:
    """Yield a warning if the readings at the start differ from `initial`."""
    rows = np.flatnonzero(_is_plain(experiment) & (experiment.data.times == experiment.model.start_time))
    if _differ_from_initial(experiment, rows):
        yield _conflict(experiment, rows, "the readings at the start are", "fatal")


def plateau_conflicts(experiment: Experiment) -> Iterator[Notice]:
    """Yield a warning if a profile levels off beside `initial`, and a wrong `initial` is the likelier cause of that.

    A fit explains such a plateau perfectly, by an a that is huge between it and `initial`. Only the prior on a tells
    the two apart, and only far from the linearisation, so both hypotheses are fitted and their evidence is compared.
    """
    for rows in _plateaus(experiment):
        if _differ_from_initial(experiment, rows) and _is_offset_likelier(experiment, rows):
            yield _conflict(experiment, rows, "the profile levels off at", "doubt")


def first_reading_conflicts(state: FitState, band: Band) -> Iterator[Notice]:
    """Yield a warning if all the first readings were left out as outliers, and such an error of `initial` would matter.

    The curve can make up for a wrong `initial` at all later times, so these readings are the only witnesses.
    """
    measurements = state.evaluation.map.measurements
    for experiment, bins in zip(measurements.experiments, measurements.bins, strict=True):
        is_first = experiment.model.by_row("reads_u") & (experiment.data.times == experiment.data.times.min())
        rows = measurements.labels[bins][is_first]
        if not len(rows) or state.noise.kept[rows].any():
            continue
        size = float(np.abs(state.evaluation.residual[rows]).min())
        keys = [share.sensor.key("offset") for each in experiment.model.materials for share in each.initial.shares]
        unchanged = np.zeros((len(band.log_a), 1))
        column = state.evaluation.derivatives(Directions(unchanged, dict.fromkeys(keys, Column(0, size))))
        effect = rms(state.posterior.shift(column)[: len(band.log_a)][band.identifiable])
        if effect > max(NOTICEABLE, Z95 * np.median(band.log_a)) and not experiment.model.starts_from_data:
            message = (
                f"the model misses the first reading by {value_in(size, '', 2)}. If that reading is right, "
                f"`initial` is wrong, which moves a by about {value_in(100 * effect, '%', 1)}"
            )
            yield Notice("initial-conflict", message)


def initial_errors(experiment: Experiment, rows: Array) -> Array:
    """Return `initial` at the places of some rows, less the u that they measured."""
    model = experiment.model
    data = experiment.data
    return model.given("initial", data.material[rows], model.at(data.points[rows])) - model.measured_u[rows]


def _plateaus(experiment: Experiment) -> Iterator[Array]:
    """Yield the rows of the last profile that are level at an insulated end of a plain rod."""
    model = experiment.model
    data = experiment.data
    rows = np.flatnonzero(_is_plain(experiment) & (data.times == data.times.max()))
    if len(model.domain.axes) > 1 or len(model.materials) > 1 or model.has_source or not len(rows):
        return
    x = data.points[rows, 0]
    mesh = model.domain.mesh
    driven = [each for each in model.conditions if each.dirichlet is not None or each.is_driven]
    driven_ends = np.concatenate([[], *(mesh.p[0, mesh.facets[0, condition.facets]] for condition in driven)])
    for end in np.setdiff1d([mesh.p.min(), mesh.p.max()], driven_ends) if np.ptp(x) else ():
        parts = np.floor(PARTS * (np.abs(x - end) - np.abs(x - end).min()) / np.ptp(x))
        outer = rows[parts == 0]
        inner = rows[parts == 1]
        count = min(len(outer), len(inner))
        if count >= 3:
            rise = abs(data.values[outer].mean() - data.values[inner].mean()) + _noise(experiment) / np.sqrt(count)
            if rise < NOTICEABLE * experiment.span:
                yield np.r_[outer, inner]


def _differ_from_initial(experiment: Experiment, rows: Array) -> bool:
    """Tell whether three in four of the rows differ from `initial` to one side, beyond their errors."""
    model = experiment.model
    is_fitted = any(name in model.unknowns for material in model.materials for name in material.initial.variables)
    if not len(rows) or is_fitted or model.starts_from_data:
        return False
    errors = np.sort(initial_errors(experiment, rows))
    reading = abs(np.median(experiment.data.values[rows]))
    stated = max(
        each.uncertainty.get("offset", 0) + reading * each.uncertainty.get("gain", 0) for each in model.sensors
    )
    tolerated = CLEAR_SIGMAS * (_noise(experiment) + stated) + 2 * NOTICEABLE * experiment.span
    quarter = len(rows) // 4
    return bool(max(errors[quarter], -errors[-1 - quarter]) > tolerated)


def _is_offset_likelier(experiment: Experiment, rows: Array) -> bool:
    """Fit the problem as it stands, and with an offset of `initial` of about the size that the plateau suggests."""
    model = experiment.model
    size = abs(float(np.median(initial_errors(experiment, rows))))
    sensors = [share.sensor for share in model.materials[0].initial.shares]
    offsets = [SensorError([sensor], "offset", size) for sensor in sensors if not sensor.uncertainty.get("offset")]
    used = {name for quantity in model.quantities for name in quantity.variables}
    unknowns = {name: unknown for name, unknown in model.unknowns.items() if name in used}

    def log_evidence(blocks: list[SensorError]) -> float:
        try:
            return fit_free_curve(
                Record([experiment], is_quiet=True), Settings(), unknowns, None, blocks
            ).state.log_evidence
        except (ConvergenceError, InputError):
            return -np.inf

    return bool(log_evidence(offsets) + np.log(FALSE_ALARM) > log_evidence([]))


def _conflict(experiment: Experiment, rows: Array, seen: str, weight: str) -> Notice:
    values = experiment.data.values[rows]
    unit = experiment.problem.labels.get("u")
    given = value_in(float(np.median(values + initial_errors(experiment, rows))), unit)
    message = f"`initial` gives {given} where {seen} {value_in(float(np.median(values)), unit)}"
    return Notice("initial-conflict", message, weight)


def _is_plain(experiment: Experiment) -> Array:
    return experiment.model.by_row("is_plain") & ~experiment.spikes


def _noise(experiment: Experiment) -> float:
    """Return the usual departure of a reading from its two nearest neighbours, which needs no fit."""
    values = experiment.data.values
    departures = np.abs(values - values[experiment.neighbours[:, :2]].mean(axis=1))
    return float(np.median(departures[_is_plain(experiment)]))
