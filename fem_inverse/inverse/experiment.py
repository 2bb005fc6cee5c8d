"""A problem made ready for reconstruction: its solvers, built once, and what its data say at a first look."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, point_text, spread_out
from ..errors import ConvergenceError, InputError, Notice
from ..forward.primitive import Constant
from ..forward.solver import Solver
from ..model.problem import Problem

FEWEST_ROWS = 4


class Experiment:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.model, self.data = problem, problem.model, problem.model.data
        self.notices = [*self.model.domain.notices, *problem.notices]
        for group, name in enumerate(self.model.data_names):
            if np.isnan(self.data.values[self.data.group == group]).any():
                raise InputError(
                    f'{name}: there are no measured values; call their column u, or name it, as in value = "T1"'
                )
        if len(self.data) < FEWEST_ROWS:
            raise InputError(
                f"a reconstruction needs {FEWEST_ROWS} or more rows of [[data]], and there are {len(self.data)}"
            )
        self.spikes = self._find_spikes()
        self.low, self.high = float(self.data.values[~self.spikes].min()), float(self.data.values[~self.spikes].max())
        if not self.high > self.low:
            raise InputError(f"the measured values are all {self.low:g}, which says nothing about a(u)")
        self._check_places()
        self._check_values()

    @cached_property
    def coarse(self) -> Solver:
        return Solver(self.model, order=1)

    @cached_property
    def fine(self) -> Solver:
        return Solver(self.model, order=2)

    @cached_property
    def neighbours(self) -> Array:
        """For each row, the four nearest in its data set: along its trace if it has one, else in its snapshot."""
        data, nearest = self.data, np.empty((len(self.data), 4), dtype=int)
        for group in np.unique(data.group):
            rows = np.flatnonzero(data.group == group)
            times = len(np.unique(data.times[rows]))
            weight = 1e-4 if times**2 > len(rows) else 1e4
            places = np.column_stack(
                [data.points[rows] / self.model.domain.size, weight * data.times[rows] / self.model.final_time]
            )
            found = KDTree(places, balanced_tree=False).query(places, k=5)[1]
            own = np.arange(len(rows))[:, None]
            found = np.where(found == own, found[:, :1], found)[:, 1:]  # a repeated point may come before itself
            nearest[rows] = rows[np.where(found < len(rows), found, own)]
        return nearest

    def white_noise(self, residual: Array, rows: Array | slice = slice(None)) -> float:
        """The part of a residual that neighbours do not share."""
        return float(np.sqrt(0.5 * np.mean((residual - residual[self.neighbours[:, 0]])[rows] ** 2)))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The range of the data and of the initial and boundary values: what u is known to reach."""
        return min(self.low, self._given_range[0]), max(self.high, self._given_range[1])

    @cached_property
    def _given_range(self) -> tuple[float, float]:
        equation = self.coarse.equation
        u = equation.initial.copy()
        given = np.concatenate(
            [
                equation.initial,
                *(equation.impose(u, t)[equation.fixed] for t in np.linspace(0, self.model.final_time, 65)),
            ]
        )
        return float(given.min()), float(given.max())

    def _find_spikes(self) -> Array:
        """Rows that lie far outside the values of all their neighbours but one. A step or a steep slope is no spike."""
        values = self.data.values
        if len(values) < 20:
            return np.zeros(len(values), dtype=bool)
        around = np.sort(values[self.neighbours], axis=1)
        departure = np.abs(values - around[:, 1:3].mean(axis=1))
        usual = max(0.15 * np.ptp(np.quantile(values, [0.05, 0.95])), 8 * np.median(departure)) or np.inf
        return departure > usual + 3 * np.minimum(around[:, 2] - around[:, 0], around[:, 3] - around[:, 1])

    def _check_places(self) -> None:
        spread = float(np.linalg.norm(np.ptp(self.data.points, axis=0))) / self.model.domain.size
        if 0 < spread < 0.02 and len(np.unique(self.data.points[spread_out(len(self.data), 1000)], axis=0)) >= 10:
            message = (
                f"all the data lie within {spread:.2g} of the mesh's size from "
                f"{point_text(self.model.domain.to_user(self.data.points[:1])[0])}; check that both use the same unit "
                "of length"
            )
            if spread < 2e-3:
                raise InputError(message + " (`scale` converts the mesh or a column)")
            self.notices.append(Notice("units", message))

    def _check_values(self) -> None:
        """With no source and no flux, the maximum principle bounds u whatever a is."""
        model = self.model
        if not model.source.is_zero or any(condition.is_driven for condition in model.conditions) or model.unknowns:
            return
        (low, high), (least, most) = self._given_range, np.quantile(self.data.values, [0.05, 0.95])
        if least < low - 0.5 * (high - low) or most > high + 0.5 * (high - low):
            raise InputError(
                f"the measured values run from {self.low:.5g} to {self.high:.5g}, but with no source and no flux u "
                "stays "
                f"between the initial and boundary values, {low:.5g} and {high:.5g}. Check those, and the unit "
                "(percent or "
                "fraction, Celsius or kelvin); `scale` and `offset` convert a column"
            )


def estimate_constant(experiments: list[Experiment], known: tuple[float, float] | None) -> float:
    """The constant a that fits best, roughly. The search starts where diffusion crosses a third of the domain."""
    model, middle = experiments[0].model, 0.5 * (experiments[0].low + experiments[0].high)
    capacity = float(model.capacity.finite({**model.unknowns, "u": middle}, ()))
    if capacity <= 0:
        raise InputError(f"capacity is not positive at u = {middle:g}")
    first = known[1] if known else 0.1 * capacity * model.domain.size**2 / model.final_time
    misfits: dict[int, float] = {}

    def misfit(power: int) -> float:
        if power not in misfits:
            try:
                runs = [e.coarse.run(Constant(first * 3.0**power), 0.01) for e in experiments]
                errors = [
                    (run.predicted - e.data.values) / (e.high - e.low) for e, run in zip(experiments, runs, strict=True)
                ]
                misfits[power] = float(np.mean(np.concatenate([np.log1p(np.abs(error)) for error in errors]) ** 2))
            except ConvergenceError:
                misfits[power] = np.inf
        return misfits[power]

    scanned = (0, 2, -2, 4)  # the misfit may have a false minimum where a is so small that nothing reaches the data
    best = next(power for power in scanned if misfit(power) <= 1.005 * min(map(misfit, scanned)))
    way = 1 if misfit(best + 1) < misfit(best) else -1
    while abs(best) < 20 and misfit(best + way) < 0.995 * misfit(best):
        best += way
    before, at, after = misfit(best - 1), misfit(best), misfit(best + 1)
    bend = before - 2 * at + after
    return first * 3.0 ** (
        best + (np.clip(0.5 * (before - after) / bend, -0.5, 0.5) if 0.01 * at < bend < np.inf else 0)
    )
