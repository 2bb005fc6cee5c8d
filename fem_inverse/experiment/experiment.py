"""A problem made ready for reconstruction: its predictors, built once, and what its data say at a first look."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..arrays import Array, spread_out
from ..cores import Task
from ..errors import InputError, Notice
from ..forward.solver import CAUTION, expected_range
from ..model.problem import Problem
from ..model.sensors import Sensor
from ..observe.predictor import Predictor, row_units
from ..prepare.bins import Bins
from ..prepare.inputs import with_inputs_measured
from ..prepare.neighbours import BULK, find_spikes, nearest_rows

FEWEST_ROWS = 4
# Many points within this share of the mesh are suspicious; within this one, they are millimetres taken for metres.
HUDDLED, WRONG_UNIT = 0.02, 2e-3
MOST_AHEAD = 60_000  # unknowns: under a second and 100 MB, which are lost if the result is not needed
MANY_POINTS, SAMPLE = 10, 1000


class Experiment:
    """`low` to `high` is the range of u that the data show, and `units` turn it into that of each row's reading.

    Where the data are dense, the rows of its `model` and `data` are the means over `bins`.
    """

    def __init__(self, problem: Problem, sensors: Sequence[Sensor] = ()) -> None:
        """`sensors` are those of all the problems of a fit, with all that any of those states of them."""
        known = {sensor: sensor for sensor in sensors}
        self.model = replace(problem.model, data_sensors=tuple(known.get(s, s) for s in problem.model.data_sensors))
        self.problem, self.data = problem, problem.model.data
        self.notices = [*self.model.domain.notices, *problem.notices]
        for rows, name in zip(self.data.sets, self.model.data_names, strict=True):
            if np.isnan(self.data.values[rows]).any():
                raise InputError(
                    f'{name}: there are no measured values; call their column u, or name it, as in value = "T1"'
                )
        if len(self.data) < FEWEST_ROWS:
            raise InputError(
                f"a reconstruction needs {FEWEST_ROWS} or more rows of [[data]], and there are {len(self.data)}"
            )
        self.bins = Bins.of(self.model)
        self.model, self.data = self.bins.model, self.bins.model.data
        self.is_sought: Array = self.model.is_sought[self.data.material]  # for each row
        self.spikes = find_spikes(self.model, self.neighbours)
        self.low, self.high = self._measured_range()
        self.span = self.high - self.low
        self.units = row_units(self.model, np.where(self.spikes, np.nan, self.data.values), self.span)
        self.model, self.scatters, notices = with_inputs_measured(self.model, self.span)
        self.notices += notices
        self._check_places()
        self._check_values()

    @cached_property
    def coarse(self) -> Predictor:
        return Predictor(self.model, 1, self.span)

    @cached_property
    def fine(self) -> Predictor:
        return Predictor(self.model, 2, self.span)

    @cached_property
    def finer(self) -> Predictor | None:
        return self.fine.refined()

    @property
    def is_heavy(self) -> bool:
        """Whether a solution spends its time in compiled code, so that another thread may run meanwhile."""
        return self.model.domain.dimension > 1

    @property
    def looks_ahead(self) -> bool:
        """Whether the finer mesh is so small that it may as well be tried before it is known to be needed."""
        return self.is_heavy and self.model.domain.mesh.nvertices * 4**self.model.domain.dimension < MOST_AHEAD

    def prepare(self, name: Literal["coarse", "fine", "finer"]) -> None:
        """Build that predictor and its solver on the second core."""
        is_worth = self.looks_ahead if name == "finer" else self.is_heavy
        Task(lambda: (predictor := getattr(self, name)) and predictor.system.matrix.quick, is_worth)

    @cached_property
    def neighbours(self) -> Array:
        """For each row, the four nearest in its data set: along its trace if it has one, else in its snapshot."""
        return np.vstack([rows.start + nearest_rows(self.data[rows], self.model) for rows in self.data.sets])

    def with_bins(self, bins: Bins) -> "Experiment":
        """With corrected means. It shares the predictors, which never see a measured value."""
        revised = copy(self)
        revised.bins, revised.data = bins, bins.model.data
        return revised

    def white_noise(self, residual: Array) -> float:
        """The part of the rows' residuals that neighbours do not share."""
        unshared = 0.5 * (residual - residual[self.neighbours[:, 0]]) ** 2 + self.bins.means.scatter
        return float(np.sqrt(np.average(unshared, weights=self.bins.counts)))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The range of the data and of the initial and boundary values: what u is known to reach."""
        low, high = self.coarse.system.given_range
        return min(self.low, low), max(self.high, high)

    @cached_property
    def sought_bounds(self) -> tuple[float, float]:
        """The same, in the sought material alone. The two may be equal."""
        system, space = self.coarse.system, self.coarse.space
        held = [c.range for c in system.dirichlet if np.isin(c.dofs, space.cell_dofs[space.sought.cells]).any()]
        given = np.ravel([*system.initial.ranges[self.model.is_sought], *held])
        known = np.r_[given, self.sought_values if self.has_points else self.bounds]
        return float(known.min()), float(known.max())

    @cached_property
    def has_points(self) -> bool:
        """Whether any row tells u at a point."""
        return bool(np.isfinite(self.model.measured_u).any())

    @cached_property
    def sought_values(self) -> Array:
        """The values of u that were measured at points of the sought material."""
        u = self.model.measured_u
        return u[self.is_sought & ~self.spikes & np.isfinite(u)]

    def _measured_range(self) -> tuple[float, float]:
        """Of u at the points; or, where only means and fluxes were measured, as far as the problem lets one guess."""
        u = np.where(self.model.by_row("reads_u"), self.data.values, self.model.measured_u)
        u = u[~self.spikes & np.isfinite(u)]
        if self.model.by_row("is_plain").all() and not np.ptp(u):
            raise InputError(f"the measured values are all {u[0]:g}, which says nothing about a(u)")
        if not self.has_points or not np.ptp(u):
            system = Predictor(self.model, 1).system
            u = np.r_[u, system.given_range]
            u = u if np.ptp(u) else np.r_[u, u[0] + (expected_range(system) / CAUTION or 1.0)]
        return float(u.min()), float(u.max())

    def _check_places(self) -> None:
        """Data may rightly keep to the sought material, however small a share of the body that is."""
        points = self.data.points[self.model.by_row("measures") == "point"]
        if not len(points):
            return
        spread = float(np.linalg.norm(np.ptp(points, axis=0))) / self.model.domain.size
        share = self._sought_share() if self.is_sought.any() else 1.0
        if (
            0 < spread < HUDDLED * share
            and len(np.unique(points[spread_out(len(points), SAMPLE)], axis=0)) >= MANY_POINTS
        ):
            message = (
                f"all the data lie within {spread:.2g} of the mesh's size from "
                f"{self.model.domain.place_text(points[0])}; check that both use the same unit of length"
            )
            if spread < WRONG_UNIT * share:
                raise InputError(message + " (`scale` converts the mesh or a column)")
            self.notices.append(Notice("units", message))

    def _sought_share(self) -> float:
        domain, is_sought = self.model.domain, self.model.is_sought_cell
        return 1.0 if is_sought.all() else domain.measure(cells=np.flatnonzero(is_sought)) / domain.measure()

    def _check_values(self) -> None:
        """With no source and no flux, the maximum principle bounds u whatever a is."""
        model = self.model
        if model.has_source or any(condition.is_driven for condition in model.conditions) or model.unknowns:
            return
        values = self.data.values[model.by_row("reads_u")]
        if not len(values) or model.starts_from_data:
            return
        (low, high), (least, most) = self.coarse.system.given_range, np.quantile(values, BULK)
        if least < low - 0.5 * (high - low) or most > high + 0.5 * (high - low):
            raise InputError(
                f"the measured values run from {self.low:.5g} to {self.high:.5g}, but with no source and no flux u "
                "stays "
                f"between the initial and boundary values, {low:.5g} and {high:.5g}. Check those, and the unit "
                "(percent or "
                "fraction, Celsius or kelvin); `scale` and `offset` convert a column"
            )
