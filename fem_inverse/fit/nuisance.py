"""The blocks that nobody asks for, but that the band must carry: the errors of the sensors and of measured inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array
from ..forward.parameters import Column, Columns
from ..model.sensors import Sensor, merged
from ..model.unknown import Curve
from ..observe.experiment import Experiment
from ..observe.inputs import SAMPLES_TO_A_PIECE, Measured, Scatter
from .blocks import Block, BlockPrior, Setting
from .curves import between_rows
from .wander import Wander

LARGE = 10.0  # standard deviations: the unit of a sensor's error
LEVEL = 1.0  # of its unit: the deviation of the mean of an input's error, which its roughness leaves open


@dataclass(frozen=True, eq=False)
class SensorError(Block):
    """One `kind` of error of one sensor. Its prior is the stated uncertainty, and it is at `least` so much."""

    sensor: Sensor
    kind: str
    least: float = -np.inf
    size = 1

    @property
    def stated(self) -> float:
        return self.sensor.uncertainty[self.kind]

    @property
    def unit(self) -> float:
        return LARGE * self.stated

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        return setting.with_number(
            self.sensor.key(self.kind), float(p[own.start] * self.unit), Column(own.start, self.unit)
        )

    def prior(self, own: Array) -> BlockPrior:
        return BlockPrior(np.zeros(1), np.array([[1 / LARGE]]))

    @property
    def bounds(self) -> tuple[float, float]:
        return self.least / self.unit, np.inf


@dataclass(frozen=True, eq=False)
class TableError(Block):
    """What is left of the noise of a smoothed table; or all of an initial value that is not known.

    A log by itself cannot tell wandering noise from its signal, so it is taken to `wander` as the data do.
    """

    scatter: Scatter
    wander: Wander | None = None

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.scatter.lattice.size

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        key, of, unit, lattice = self.scatter.key, self.scatter.of, self.scatter.unit, self.scatter.lattice
        if of == "t":
            grid, basis = self._table
            curve = Curve(of, grid, basis @ p[own], lattice.breaks[0])
            return setting.with_function(key, curve, Columns(own, unit, of, between_rows(grid, basis)))
        columns = Columns(own, unit, of, lambda points: unit * lattice.design(points).toarray())
        return setting.with_function(key, lambda points: unit * lattice.design(points) @ p[own], columns)

    def prior(self, own: Array) -> BlockPrior:
        return BlockPrior(np.zeros(self.size), self._factor)

    @property
    def bounds(self) -> tuple[float, float | Array]:
        return -np.inf, self.scatter.most / self.scatter.unit

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        (breaks,) = self.scatter.lattice.breaks
        grid = np.interp(
            np.arange(SAMPLES_TO_A_PIECE * (len(breaks) - 1) + 1), SAMPLES_TO_A_PIECE * np.arange(len(breaks)), breaks
        )
        return grid, self.scatter.unit * self.scatter.lattice.design(grid[:, None]).toarray()

    @cached_property
    def _factor(self) -> Array:
        """Of the covariance that the smoothing spline's own posterior has, on these fewer splines."""
        scatter = self.scatter
        precision = (
            scatter.lattice.bending.toarray() * (scatter.unit / scatter.roughness) ** 2 + (LEVEL * self.size) ** -2
        )
        if not scatter.is_unknown:
            rows = scatter.lattice.design(scatter.points) * (scatter.unit / scatter.noise)
            if self.wander is not None and scatter.of == "t":
                gaps = np.diff(scatter.points[:, 0], prepend=-np.inf)
                rows = self.wander.over(gaps)(rows.toarray()) * self.wander.high_differences(float(np.median(gaps)))
            precision += rows.T @ rows
        return solve_triangular(np.linalg.cholesky(precision), np.eye(self.size), lower=True).T


def nuisance_blocks(experiments: Sequence[Experiment | Measured]) -> list[Block]:
    blocks: list[Block] = []
    for sensor in merged(sensor for e in experiments for sensor in e.model.sensors):
        for kind in (kind for kind, size in sensor.uncertainty.items() if size):
            blocks.append(SensorError(sensor, kind, -_shortest_lag(sensor, experiments) if kind == "lag" else -np.inf))
    return blocks + [TableError(scatter) for e in experiments for scatter in e.scatters]


def _shortest_lag(sensor: Sensor, experiments: Sequence[Experiment | Measured]) -> float:
    rows = [
        (e.model, np.array([own == sensor for own in e.model.data_sensors])[e.model.data.sensor]) for e in experiments
    ]
    return float(np.concatenate([model.by_row("lag")[own] for model, own in rows]).min())
