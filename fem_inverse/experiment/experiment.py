"""A problem made ready for reconstruction: its prepared data, and its predictors, which are built once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import UNIFORM, Array, label_rows, sample_indices
from ..cores import Task
from ..errors import InputError, Notice, counted
from ..forward.solver import CAUTION, expected_range
from ..model.checked import Model
from ..model.problem import Problem
from ..model.sensors import Sensor, sensors_of
from ..observe.predictor import Predictor, row_units
from ..prepare.bins import Bins
from ..prepare.inputs import with_inputs_measured
from ..prepare.neighbours import FEWEST_IN_A_SERIES, SAMPLE, nearest_rows
from ..prepare.rounding import rounding_step
from ..prepare.screening import BULK, gross_spikes, spike_heights

FEWEST_ROWS = 4
# More sensors than this are taken to have the same flaws, since each costs some columns as long as all the data.
MOST_SEPARATE_SENSORS = 30
# Many points within the first share of the mesh are suspicious. Within the second, they are millimetres taken for
# metres.
HUDDLED = (0.02, 2e-3)


class Experiment:
    """One problem with all that is prepared from its data. Nothing in it is changed afterwards.

    Where the data are dense, the rows of `model` and `data` are the means over `bins`. `low` to `high` is the range of
    u that they show, and `units` turn a change of u into one of each row's reading. The rows that the screen marks as
    `suspects` are set aside until a fit can judge them, and the `spikes` are the gross ones among those.
    """

    def __init__(self, problem: Problem, sensors: Sequence[Sensor] = ()) -> None:
        """Prepare a problem. `sensors` are those of all the problems of a fit, with all that any of these states."""
        self.problem = problem
        self.bins = Bins.of(_checked_model(problem, sensors))
        binned = self.bins.model
        self.data = binned.data
        self.is_sought: Array = binned.is_sought[self.data.material]
        self.neighbours = np.vstack([rows.start + nearest_rows(self.data[rows], binned) for rows in self.data.sets])
        whole = self.bins.whole.data
        self.rounding_steps = [rounding_step(whole.values[rows][~self.bins.is_copy[rows]]) for rows in whole.sets]
        heights = np.concatenate([self._spike_heights(number) for number in range(len(whole.sets))])
        self.suspects = heights > 0
        self.spikes = gross_spikes(binned, heights)
        self.low, self.high = _measured_range(binned, self.spikes)
        self.span = self.high - self.low
        self.units = row_units(binned, np.where(self.spikes, np.nan, self.data.values), self.span)
        self.model, self.input_errors, about_inputs = with_inputs_measured(binned, self.span)
        self.notices = [*binned.domain.notices, *problem.notices, *about_inputs, *self._copies(), *self._huddle()]
        self._check_maximum_principle()

    @cached_property
    def coarse(self) -> Predictor:
        """The predictor with linear elements."""
        return Predictor(self.model, 1, self.span)

    @cached_property
    def fine(self) -> Predictor:
        """The predictor with quadratic elements."""
        return Predictor(self.model, 2, self.span)

    @property
    def is_heavy(self) -> bool:
        """Whether a solution spends its time in compiled code, so that another thread may run meanwhile."""
        return self.model.domain.dimension > 1

    def build_ahead(self) -> None:
        """Assemble the predictor with quadratic elements on the second core, while the rough model is in use."""
        Task(lambda: self.fine, self.is_heavy)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The range that u is known to reach: that of the data, and of the initial and boundary values."""
        low, high = self.coarse.system.given_range
        return min(self.low, low), max(self.high, high)

    @cached_property
    def sought_bounds(self) -> tuple[float, float]:
        """The range that u is known to reach in the sought material. Its two ends may be equal."""
        system = self.coarse.system
        space = self.coarse.space
        dofs = space.cell_dofs[space.sought.cells]
        held = [condition.range for condition in system.dirichlet if np.isin(condition.dofs, dofs).any()]
        given = np.ravel([*system.initial.ranges[self.model.is_sought], *held])
        has_points = np.isfinite(self.model.measured_u).any()
        reached = np.r_[given, self.sought_values if has_points else self.bounds]
        return float(reached.min()), float(reached.max())

    @cached_property
    def sought_values(self) -> Array:
        """The values of u that were measured at points of the sought material."""
        u = self.model.measured_u
        return u[self.is_sought & ~self.spikes & np.isfinite(u)]

    def _spike_heights(self, number: int) -> Array:
        rows = self.data.sets[number]
        rounding = UNIFORM * self.rounding_steps[number]
        return spike_heights(self.data.values[rows], self.neighbours[rows] - rows.start, rounding)

    def _copies(self) -> list[Notice]:
        notices = []
        for rows, name in zip(self.bins.whole.data.sets, self.model.data_names, strict=True):
            if count := int(self.bins.is_copy[rows].sum()):
                message = f"it repeats {counted(count, 'row')} in place, time and value; each reading counts once"
                notices.append(Notice("ignored-rows", message).about(name))
        return notices

    def _huddle(self) -> list[Notice]:
        """Warn of, or refuse, data in a tiny part of the body. They may rightly keep to the sought material."""
        domain = self.model.domain
        points = self.data.points[self.model.by_row("measures") == "point"]
        if not len(points):
            return []
        extent = float(np.linalg.norm(np.ptp(points, axis=0))) / domain.size
        is_sought = self.model.is_sought_cell
        share = 1.0
        if self.is_sought.any() and not is_sought.all():
            share = domain.measure(cells=np.flatnonzero(is_sought)) / domain.measure()
        suspicious, impossible = HUDDLED
        if not 0 < extent < suspicious * share:
            return []
        if len(np.unique(points[sample_indices(len(points), SAMPLE)], axis=0)) < FEWEST_IN_A_SERIES / 2:
            return []
        message = (
            f"all the data lie within {extent:.2g} of the mesh's size from {domain.place_text(points[0])}; check that "
            "both use the same unit of length"
        )
        if extent < impossible * share:
            raise InputError(message + " (`scale` converts the mesh or a column)")
        return [Notice("units", message)]

    def _check_maximum_principle(self) -> None:
        """Refuse data far outside the initial and boundary values, if there is no source and no flux."""
        model = self.model
        if model.has_source or any(condition.is_driven for condition in model.conditions) or model.unknowns:
            return
        values = self.data.values[model.by_row("reads_u")]
        if not len(values) or model.starts_from_data:
            return
        low, high = self.coarse.system.given_range
        least, most = np.quantile(values, BULK)
        if least < low - 0.5 * (high - low) or most > high + 0.5 * (high - low):
            raise InputError(
                f"the measured values run from {self.low:.5g} to {self.high:.5g}, but with no source and no flux u "
                f"stays between the initial and boundary values, {low:.5g} and {high:.5g}. Check those, and the unit "
                "(percent or fraction, Celsius or kelvin); `scale` and `offset` convert a column"
            )


def _checked_model(problem: Problem, sensors: Sequence[Sensor]) -> Model:
    """Return the problem's model with the common sensors in place of its own, unless it has too few values."""
    model = problem.model
    for rows, name in zip(model.data.sets, model.data_names, strict=True):
        if np.isnan(model.data.values[rows]).any():
            raise InputError(
                f'{name}: there are no measured values; call their column u, or name it, as in value = "T1"'
            )
    if len(model.data) < FEWEST_ROWS:
        raise InputError(
            f"a reconstruction needs {FEWEST_ROWS} or more rows of [[data]], and there are {len(model.data)}"
        )
    common = {sensor: sensor for sensor in sensors}
    return _with_logs_parted(replace(model, data_sensors=tuple(common.get(each, each) for each in model.data_sensors)))


def _with_logs_parted(model: Model) -> Model:
    """Give each place a sensor of its own, where one column holds the logs of a few places and nothing is stated of it.

    Such a column is usually a long table of several sensors, each of which has its own flaws.
    """
    data = model.data
    sensors = list(model.data_sensors)
    numbers = data.sensor
    driving = {share.sensor for quantity in model.quantities for share in quantity.shares}
    for rows in data.sets:
        sensor = sensors[data.sensor[rows.start]]
        sample = data.points[rows][sample_indices(rows.stop - rows.start, SAMPLE)]
        count = label_rows(sample).max() + 1
        is_logs = 1 < count <= MOST_SEPARATE_SENSORS and count * FEWEST_IN_A_SERIES <= len(sample)
        if is_logs and not sensor.uncertainty and sensor not in driving:
            places = model.domain.to_user(data.points[rows])
            parted, indices = sensors_of(sensor, "", {"each": "place"}, (), places)
            numbers = np.r_[numbers[: rows.start], len(sensors) + indices, numbers[rows.stop :]]
            sensors += parted
    return replace(model, data=replace(data, sensor=numbers), data_sensors=tuple(sensors))


def _measured_range(model: Model, spikes: Array) -> tuple[float, float]:
    """Return the range of u at the points. Where only means and fluxes were measured, estimate it from the problem."""
    u = np.where(model.by_row("reads_u"), model.data.values, model.measured_u)
    u = u[~spikes & np.isfinite(u)]
    if model.by_row("is_plain").all() and not np.ptp(u):
        raise InputError(f"the measured values are all {u[0]:g}, which says nothing about a(u)")
    if not np.isfinite(model.measured_u).any() or not np.ptp(u):
        system = Predictor(model, 1).system
        u = np.r_[u, system.given_range]
        if not np.ptp(u):
            u = np.r_[u, u[0] + (expected_range(system) / CAUTION or 1.0)]
    return float(u.min()), float(u.max())
