"""The blocks that nobody asks for, but that the band must carry: the errors of the sensors and of measured inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ..arrays import Array
from ..experiment.experiment import Experiment
from ..forward.parameters import Column, Columns
from ..model.sensors import Sensor, merged
from ..model.unknown import Curve
from ..prepare.input_error import InputNoise
from ..prepare.inputs import Measured
from ..recovery.splines import subdivided
from .blocks import Block, BlockPrior, Setting
from .curves import between_rows
from .wander import Wander

LARGE = 10.0  # standard deviations: the unit of a sensor's error
UNSEEN = 0.1  # of the rows under a usual spline: one with fewer lies in a gap
IN_A_GAP = 0.2  # of its size: what a log may have done there, however steady it is elsewhere
MEAN = 1.0  # of its unit: the deviation of the mean of an input's error, which its roughness leaves open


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
    """What is left of the noise of a smoothed table; or all of an initial value that is not known."""

    scatter: InputNoise

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.scatter.size

    def prior(self, own: Array) -> BlockPrior:
        return BlockPrior(np.zeros(self.size), self._factor)

    @cached_property
    def _factor(self) -> Array:
        return self._posterior(self._rows)

    @property
    def _rows(self) -> Any:
        return self.scatter.lattice.design(self.scatter.points) * (self.scatter.unit / self.scatter.noise)

    def _posterior(self, rows: Any) -> Array:
        """A factor of the covariance that the smoothing spline has given some whitened rows, on these fewer splines."""
        lattice, bent = self.scatter.lattice, self.scatter.unit / self.scatter.roughness
        precision = lattice.bending.toarray() * bent**2 + (MEAN * lattice.size) ** -2 + rows.T @ rows
        return solve_triangular(np.linalg.cholesky(precision), np.eye(lattice.size), lower=True).T


@dataclass(frozen=True, eq=False)
class StartError(TableError):
    """Of the initial value."""

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        key, unit, lattice = self.scatter.key, self.scatter.unit, self.scatter.lattice
        columns = Columns(own, unit, "place", lambda points: unit * lattice.design(points).toarray())
        return setting.with_function(key, lambda points: unit * lattice.design(points) @ p[own], columns)

    @property
    def bounds(self) -> tuple[float, float | Array]:
        return -np.inf, self.scatter.most / self.scatter.unit


@dataclass(frozen=True, eq=False)
class LogError(TableError):
    """Of a log. By itself that cannot tell wandering noise from its signal, so the fit says how it does `wander`.

    Each switch between two rows adds a triangle there, whose area stands for the time at which it really came.
    """

    wander: Wander | None = None

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        (breaks, grid, basis), unit = self._table, self.scatter.unit
        curve = Curve("t", grid, basis @ p[own], breaks)
        return setting.with_function(self.scatter.key, curve, Columns(own, unit, "t", between_rows(grid, basis)))

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        lattice, (before, after, _) = self.scatter.lattice, self.scatter.switches.T
        corners = np.r_[before, (before + after) / 2, after]
        grid = np.union1d(subdivided(lattice.breaks[0]), corners)
        triangles = np.maximum(1 - np.abs(2 * grid[:, None] - before - after) / (after - before), 0)
        basis = np.hstack([lattice.design(grid[:, None]).toarray(), triangles])
        return np.union1d(lattice.breaks[0], corners), grid, self.scatter.unit * basis

    @cached_property
    def _factor(self) -> Array:
        rows, gaps = self._rows, np.diff(self.scatter.points[:, 0], prepend=-np.inf)
        if self.wander is not None:
            rows = self.wander.over(gaps)(rows.toarray()) * self.wander.high_differences(float(np.median(gaps)))
        # Any time between the rows is as likely, which is a deviation of their spacing over the root of 12.
        switches = np.diag(2 * self.scatter.switches[:, 2] / np.sqrt(12) / self.scatter.unit)
        seen = self._rows.sum(axis=0)
        unseen = IN_A_GAP * np.eye(self.size, len(seen))[:, seen < UNSEEN * np.median(seen)]
        return np.hstack([block_diag(self._posterior(rows), switches), unseen])


def nuisance_blocks(experiments: Sequence[Experiment | Measured]) -> list[Block]:
    blocks: list[Block] = []
    for sensor in merged(sensor for e in experiments for sensor in e.model.sensors):
        for kind in (kind for kind, size in sensor.uncertainty.items() if size):
            blocks.append(SensorError(sensor, kind, -_shortest_lag(sensor, experiments) if kind == "lag" else -np.inf))
    return blocks + [
        (LogError if scatter.of == "t" else StartError)(scatter) for e in experiments for scatter in e.scatters
    ]


def _shortest_lag(sensor: Sensor, experiments: Sequence[Experiment | Measured]) -> float:
    rows = [
        (e.model, np.array([own == sensor for own in e.model.data_sensors])[e.model.data.sensor]) for e in experiments
    ]
    return float(np.concatenate([model.by_row("lag")[own] for model, own in rows]).min())
