"""Time traces h(t) = u(x0, t): find the sensors, smooth their logs, and check that one of them is monotone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, label_rows, point_text
from ..curve.observation import CERTAIN_SIGMAS, greatest_rise
from ..errors import Inapplicable, InputError
from ..geometry.cells import facet_rule
from ..geometry.domain import Domain
from ..geometry.locate import Location
from ..model.checked import Condition, Material, Model
from ..model.data import Observations
from ..recovery.smoothing import MIN_POINTS, Smoother
from .piece import piece_around

TRACE_TIMES = 600  # A trace is read at so many times, which are six to a piece of its spline on average.
MAX_SENSORS = 2_000  # This limits the cost where every pixel of a film is a trace.
FACET_ORDER = 8  # The points of a quadrature of this order stand for the boundary. It has five along an edge.

# The limits below were found by trial.
MIN_RISE_SIGMAS = 10  # To be of use, a trace must change by so many standard deviations of its noise.
MAX_RIPPLE = 0.003  # The spline of a clean, monotone trace may turn back by this share of its range.
MONOTONE_SHARE = 0.9  # A trace must cover this share of its range in one rising stretch.
# A sensor is on the boundary if it is this near one of its points, and no deeper than this. Both are shares of the
# radius of its cell.
BOUNDARY_DISTANCE = 0.5
BOUNDARY_DEPTH = 0.05
SENSOR_TOLERANCE = 0.01  # `sensor` may be this share of the size of the domain away from the trace that it names.


@dataclass(frozen=True, eq=False)
class SensorTrace:
    """The readings of one sensor over time. Calling it with times gives the smoothed trace h and its derivative."""

    model: Model
    data: Observations

    @property
    def point(self) -> Array:
        return self.data.points[0]

    @property
    def material(self) -> Material:
        return self.model.materials[int(self.data.material[0])]

    @cached_property
    def location(self) -> Location:
        return self.model.locate_in(self.data.material[0], self.point[None])

    @property
    def cell(self) -> int:
        return int(self.location.cells[0])

    @cached_property
    def piece(self) -> Domain:
        return piece_around(self.model, self.cell)

    @property
    def name(self) -> str:
        return f"the sensor at {self.model.domain.place_text(self.point)}"

    def root_time(self, t: Any) -> Array:
        """Return the square root of the time since the start."""
        return np.sqrt(t - self.model.start_time)

    @cached_property
    def smoother(self) -> Smoother:
        """The spline of h against `root_time`, in which the response to a sudden change at the boundary is smooth."""
        initial = self.material.initial.finite(self.model.at(self.point[None]), 1)[0]
        root_time = self.root_time(self.data.times)
        h = self.data.values
        noise = self.data.noise
        if root_time.min() > 0:  # The spline must reach back to the start, however late the log begins.
            root_time = np.r_[0, root_time]
            h = np.r_[initial, h]
            noise = np.r_[noise.min(), noise]
        return Smoother(root_time, h, noise, exact=[(0, initial)])

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Return h and h' at the times t."""
        root_time = self.root_time(np.minimum(t, self.data.times.max()))
        smooth = self.smoother(root_time)
        return smooth.value, smooth.gradient[:, 0] / np.where(root_time > 0, 2 * root_time, np.inf)

    def monotone_times(self) -> Array:
        """Return times at which h clearly rises, or clearly falls. Refuse a trace that turns back beyond its noise."""
        root_time = np.linspace(0, self.root_time(self.data.times.max()), TRACE_TIMES + 1)[1:]
        t = self.model.start_time + root_time**2
        smooth = self.smoother(root_time)
        sign = 1 if smooth.value[-1] >= smooth.value[0] else -1
        h = sign * smooth.value
        slope = sign * smooth.gradient[:, 0]
        span = np.ptp(h)
        noise = self.smoother.noise
        if span < MIN_RISE_SIGMAS * noise:
            raise InputError(f"the trace of {self.name} changes by only {span:.3g}, with noise of {noise:.3g}")
        tolerance = max(CERTAIN_SIGMAS * noise, MAX_RIPPLE * span)

        # Before the first sample nothing holds the spline, so a swing there is no turn of h. It is left out.
        first = int(np.searchsorted(t, self.data.times.min()))
        if _drawdown(h[: first + 1]).max() > tolerance:
            if abs(h[first] - h[0]) > (1 - MONOTONE_SHARE) * span:
                raise Inapplicable(
                    f"the log of {self.name} begins at t = {self.data.times.min():.4g}, too late to tell how u got "
                    "there",
                    ". Measure from the start, or use the method least-squares",
                )
            t = t[first:]
            h = h[first:]
            slope = slope[first:]
            span = np.ptp(h)

        start, stop = greatest_rise(h, slope)
        if _drawdown(h).max() > tolerance or h[stop - 1] - h[start] < MONOTONE_SHARE * span:
            turn = _turning_point(h, start, stop, noise)
            raise Inapplicable(
                f"the trace of {self.name} is not strictly monotone: it levels off or turns at t = {t[turn]:.4g}, "
                f"where h = {sign * h[turn]:.4g}",
                ". End the experiment before then, or use the method least-squares",
            )
        return t[start:stop]

    def shares_piece(self, other: "SensorTrace") -> bool:
        return bool(self.piece.holds(np.array(other.cell)))

    def facets_in_piece(self, facets: Array) -> Array:
        """Return those of the boundary facets that belong to the sensor's piece of the sought material."""
        return facets[self.piece.holds(self.piece.mesh.f2t[0, facets])]

    def boundary(self) -> tuple[Condition, Array] | None:
        """Return the condition of the boundary that the sensor is on and the outward normal there, if it is on one."""
        domain = self.model.domain
        radius = domain.locate.radius[domain.locate(self.point[None]).cells[0]]
        for condition in self.model.conditions:
            facets = self.facets_in_piece(condition.facets)
            if not len(facets):
                continue
            _, _, points, _, normals = facet_rule(domain.mesh, facets, FACET_ORDER)
            nearest = np.linalg.norm(points - self.point, axis=1).argmin()
            offset = points[nearest] - self.point
            depth = offset @ normals[nearest]
            if np.linalg.norm(offset) < BOUNDARY_DISTANCE * radius and depth < BOUNDARY_DEPTH * radius:
                return condition, normals[nearest]
        return None


def find_traces(model: Model, data: Observations, sensor: Array | None) -> tuple[SensorTrace, list[SensorTrace]]:
    """Return the trace at x0, and all the traces. x0 is the point `sensor`, or else where the range of u is widest."""
    data = data[model.is_sought[data.material]]
    labels = label_rows(np.column_stack([data.points, data.material]))
    well_sampled = np.flatnonzero(np.bincount(labels) >= MIN_POINTS)[:MAX_SENSORS]
    logs = [data[labels == label] for label in well_sampled]
    traces = [SensorTrace(model, log) for log in logs if len(np.unique(log.times)) >= MIN_POINTS]
    if not traces:
        where = "" if model.is_sought.all() else " of the sought material"
        raise Inapplicable(
            f"the trace methods need a point{where} measured at {MIN_POINTS} or more times, and there is none",
            "; use the method auto",
        )
    if sensor is None:
        return max(traces, key=lambda trace: np.ptp(trace.data.values)), traces
    point = model.domain.to_local(np.reshape(sensor, (1, -1)))[0]
    nearest = min(traces, key=lambda trace: float(np.linalg.norm(trace.point - point)))
    if np.linalg.norm(nearest.point - point) > SENSOR_TOLERANCE * model.domain.size:
        where = "" if model.is_sought.all() else " in the sought material"
        raise Inapplicable(
            f"no trace is measured{where} at sensor = {point_text(sensor)}", f"; the nearest is {nearest.name}"
        )
    return nearest, traces


def _drawdown(h: Array) -> Array:
    """Return how far h is below its greatest value so far."""
    return np.maximum.accumulate(h) - h


def _turning_point(h: Array, start: int, stop: int, noise: float) -> int:
    """Return the index at which a trace that rises from `start` to `stop` fails to be monotone.

    That is the peak before its deepest fall, or else the end of that stretch beyond which h changes more.
    """
    drawdown = _drawdown(h)
    if drawdown.max() > CERTAIN_SIGMAS * noise:
        return int(h[: drawdown.argmax() + 1].argmax())
    return start if h[start] - h[0] > h[-1] - h[stop - 1] else stop - 1
