"""The nuisance parameters: the errors of the sensors, and of the inputs that were measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ..arrays import Array
from ..experiment.all_rows import outlier_limit
from ..experiment.experiment import Experiment
from ..forward.parameters import Column, Columns
from ..model.sensors import Sensor, merged, names_of
from ..model.unknown import Curve
from ..prepare.input_noise import InputNoise
from ..prepare.inputs import MeasuredInputs
from ..prepare.neighbours import GAP
from ..recovery.splines import subdivided
from .blocks import Block, BlockPrior, PhysicalParameters
from .curves import between_rows
from .layout import Layout

LARGE = 10.0  # The error of a sensor is counted in so many of its standard deviations.
IN_A_GAP = 0.2  # In a gap a log may have changed by this share of its size, however steady it is elsewhere.


@dataclass(frozen=True, eq=False)
class SensorError(Block):
    """One `kind` of error that some `sensors` share. Its prior has the deviation `uncertainty`, and it is at `least`
    so much.
    """

    sensors: Sequence[Sensor]
    kind: str
    uncertainty: float
    least: float = -np.inf
    size = 1
    is_nuisance = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.sensors[0].key(self.kind)

    @property
    def whose(self) -> str:
        """What messages call its sensors."""
        return names_of(self.sensors)

    @property
    def unit(self) -> float:
        """The error that an entry of 1 stands for."""
        return LARGE * self.uncertainty

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        value = float(p[entries.start] * self.unit)
        for sensor in self.sensors:
            physical = physical.with_number(sensor.key(self.kind), value, Column(entries.start, self.unit))
        return physical

    def prior(self, values: Array) -> BlockPrior:
        return BlockPrior(np.zeros(1), [np.array([[1 / LARGE]])])

    @property
    def bounds(self) -> tuple[float, float]:
        return self.least / self.unit, np.inf


@dataclass(frozen=True, eq=False)
class TableError(Block):
    """The error of a smoothed table, as a spline whose prior is the posterior of the smoother."""

    error: InputNoise
    is_nuisance = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.error.key

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.error.size

    def prior(self, values: Array) -> BlockPrior:
        return BlockPrior(np.zeros(self.size), [self._factor])

    @cached_property
    def _factor(self) -> Array:
        return self._smoother_posterior(self._design)

    @property
    def _design(self) -> Any:
        """The splines at the rows of the table, divided by their noise."""
        return self.error.lattice.design(self.error.points) * (self.error.unit / self.error.noise)

    def _smoother_posterior(self, design: Any) -> Array:
        """Return a factor of the covariance of a smoothing spline. Its mean has a prior deviation of one unit."""
        lattice = self.error.lattice
        stiffness = (self.error.unit / self.error.roughness) ** 2
        precision = lattice.penalty_matrix.toarray() * stiffness + lattice.size**-2.0 + design.T @ design
        return solve_triangular(np.linalg.cholesky(precision), np.eye(lattice.size), lower=True).T


@dataclass(frozen=True, eq=False)
class InitialError(TableError):
    """The error of a measured initial value, or of the first guess of an unknown one."""

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        unit = self.error.unit
        design = self.error.lattice.design
        columns = Columns(entries, unit, "place", lambda points: unit * design(points).toarray())
        return physical.with_function(self.name, lambda points: unit * design(points) @ p[entries], columns)

    @property
    def bounds(self) -> tuple[float, float | Array]:
        return -np.inf, self.error.upper_bounds / self.error.unit


@dataclass(frozen=True, eq=False)
class LogError(TableError):
    """The error of a log that drives the model: a spline for its noise, and bumps for that of interpolating it."""

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        breaks, grid, basis = self._table
        curve = Curve("t", grid, basis @ p[entries], breaks)
        columns = Columns(entries, self.error.unit, "t", between_rows(grid, basis))
        return physical.with_function(self.name, curve, columns)

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """The times at which the basis functions have kinks, a finer grid, and their values on that."""
        lattice = self.error.lattice
        bumps = self.error.bumps
        in_bumps = np.r_[np.linspace(bumps.starts, bumps.ends, 2**3 + 1).ravel(), bumps.tips]
        grid = np.union1d(subdivided(lattice.breaks[0]), in_bumps)
        basis = np.hstack([lattice.design(grid[:, None]).toarray(), bumps.shapes(grid)])
        kinks = np.union1d(lattice.breaks[0], np.r_[bumps.starts, bumps.tips, bumps.ends])
        return kinks, grid, self.error.unit * basis

    @cached_property
    def _factor(self) -> Array:
        """The factor of the prior covariance: of the spline, of the bumps, and of what may have happened in a gap."""
        design = self._design
        coverage = design.sum(axis=0)
        is_in_gap = coverage < np.median(coverage) / (2 * GAP)
        in_gaps = IN_A_GAP * np.eye(self.size, len(coverage))[:, is_in_gap]
        bumps = self.error.bumps.heights / self.error.unit
        return np.hstack([block_diag(self._smoother_posterior(design), bumps), in_gaps])


def conflicting_errors(layout: Layout, p: Array) -> dict[SensorError, float]:
    """Return the fitted errors of sensors that are outliers of their stated uncertainties."""
    values = {block: float(p[entries.start] * block.unit) for block, entries in layout.of_kind(SensorError).items()}
    return {block: x for block, x in values.items() if abs(x) > outlier_limit(len(values)) * block.uncertainty}


def nuisance_blocks(experiments: Sequence[Experiment | MeasuredInputs]) -> list[Block]:
    """Return a block for each stated uncertainty of a sensor, and for each measured input."""
    groups: dict[tuple[str, str], list[Sensor]] = {}
    for sensor in merged(sensor for experiment in experiments for sensor in experiment.model.sensors):
        for kind in (kind for kind, uncertainty in sensor.uncertainty.items() if uncertainty):
            groups.setdefault((kind, sensor.shared.get(kind, sensor.origin)), []).append(sensor)
    blocks: list[Block] = []
    for (kind, _), sensors in groups.items():
        least = -_shortest_lag(sensors, experiments) if kind == "lag" else -np.inf
        blocks.append(SensorError(sensors, kind, sensors[0].uncertainty[kind], least))
    errors = [error for experiment in experiments for error in experiment.input_errors]
    return blocks + [LogError(error) if error.of == "t" else InitialError(error) for error in errors]


def _shortest_lag(sensors: Sequence[Sensor], experiments: Sequence[Experiment | MeasuredInputs]) -> float:
    lags = []
    for model in (experiment.model for experiment in experiments):
        is_sensor = np.array([each in sensors for each in model.data_sensors])
        lags.append(model.by_row("lag")[is_sensor[model.data.sensor]])
    return float(np.concatenate(lags).min())
