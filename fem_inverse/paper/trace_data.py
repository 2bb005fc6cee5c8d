"""Time traces h(t) = u(x0, t): find the sensors, smooth their logs, and check that one of them is monotone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, label_rows, point_text
from ..curve.observation import CERTAIN, steepest_run
from ..errors import Inapplicable, InputError
from ..geometry.cells import facet_rule
from ..geometry.domain import Domain
from ..geometry.locate import Location
from ..model.checked import Condition, Material, Model
from ..model.data import Observations
from ..recovery.smoothing import FEWEST_POINTS, Smoother
from .piece import piece_around

TIMES = 600  # at which a trace is read: six to a piece of its spline, on average
MOST_SENSORS = 2_000  # a limit on the cost, where every pixel of a film is a trace
FACET_ORDER = 8  # of the quadrature whose points stand for the boundary: five along an edge
# The limits below are by trial.
LEAST_RISE = 10  # standard deviations of the noise, for a trace to be of use
RIPPLE = 0.003  # of its range: how far the filter of a clean, monotone trace may turn back
MONOTONE = 0.9  # of its range: what a trace must cover in one rising stretch
BESIDE, BENEATH = (
    0.5,
    0.05,
)  # of a cell's radius: a sensor on the boundary is this near one of its points, and this deep
NEAR_SENSOR = 0.01  # of the size of the domain: how far `sensor` may be from the trace that it names


@dataclass(frozen=True, eq=False)
class Trace:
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

    def root(self, t: Any) -> Array:
        """The square root of the time since the start."""
        return np.sqrt(t - self.model.start_time)

    @cached_property
    def filter(self) -> Smoother:
        """In the `root` of time, in which the response to a sudden change at the boundary is smooth."""
        initial = self.material.initial.finite(self.model.at(self.point[None]), 1)[0]
        root, h, noise = self.root(self.data.times), self.data.values, self.data.noise
        if root.min() > 0:  # the filter must reach back to the start, however late the log begins
            return Smoother(np.r_[0, root], np.r_[initial, h], np.r_[noise.min(), noise], [(0, initial)])
        return Smoother(root, h, noise, [(0, initial)])

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """h and h'."""
        root = self.root(np.minimum(t, self.data.times.max()))
        smooth = self.filter(root)
        return smooth.value, smooth.gradient[:, 0] / np.where(root > 0, 2 * root, np.inf)

    def monotone_times(self) -> Array:
        """Times at which h is clearly rising, or clearly falling. Refused if it turns back by more than its noise."""
        root = np.linspace(0, self.root(self.data.times.max()), TIMES + 1)[1:]
        smooth, t = self.filter(root), self.model.start_time + root**2
        sign = 1 if smooth.value[-1] >= smooth.value[0] else -1
        h, slope = sign * smooth.value, sign * smooth.gradient[:, 0]
        whole, noise = np.ptp(h), self.filter.noise
        if whole < LEAST_RISE * noise:
            raise InputError(f"the trace of {self.name} changes by only {whole:.3g}, with noise of {noise:.3g}")
        allowed, first = max(CERTAIN * noise, RIPPLE * whole), int(np.searchsorted(t, self.data.times.min()))
        if _setback(h[: first + 1]).max() > allowed:  # no sample holds the filter there, so that is no turn of h
            if abs(h[first] - h[0]) > (1 - MONOTONE) * whole:
                raise Inapplicable(
                    f"the log of {self.name} begins at t = {self.data.times.min():.4g}, too late to tell how u got "
                    "there",
                    ". Measure from the start, or use the method least-squares",
                )
            t, h, slope, whole = t[first:], h[first:], slope[first:], np.ptp(h[first:])
        (start, stop), setback = steepest_run(h, slope), _setback(h)
        if setback.max() > allowed or h[stop - 1] - h[start] < MONOTONE * whole:
            turn = (
                int(h[: setback.argmax() + 1].argmax())
                if setback.max() > CERTAIN * noise
                else (start if h[start] - h[0] > h[-1] - h[stop - 1] else stop - 1)
            )
            raise Inapplicable(
                f"the trace of {self.name} is not strictly monotone: it levels off or turns at t = {t[turn]:.4g}, "
                f"where h = {sign * h[turn]:.4g}",
                ". End the experiment before then, or use the method least-squares",
            )
        return t[start:stop]

    def shares_piece(self, other: "Trace") -> bool:
        return bool(self.piece.holds(np.array(other.cell)))

    def beside(self, facets: Array) -> Array:
        """Those of some boundary facets that belong to the sensor's piece of the sought material."""
        return facets[self.piece.holds(self.piece.mesh.f2t[0, facets])]

    def boundary(self) -> tuple[Condition, Array] | None:
        """The condition of the boundary that the sensor is on, and the outward normal there."""
        domain = self.model.domain
        size = domain.locate.radius[domain.locate(self.point[None]).cells[0]]
        for condition in self.model.conditions:
            if not len(facets := self.beside(condition.facets)):
                continue
            _, _, points, _, normals = facet_rule(domain.mesh, facets, FACET_ORDER)
            nearest = np.linalg.norm(points - self.point, axis=1).argmin()
            offset = points[nearest] - self.point
            if np.linalg.norm(offset) < BESIDE * size and offset @ normals[nearest] < BENEATH * size:
                return condition, normals[nearest]
        return None


def find_traces(model: Model, data: Observations, named: Array | None) -> tuple[Trace, list[Trace]]:
    """The trace at x0, which is the `named` one or that of the widest range, and all the traces."""
    data = data[model.is_sought[data.material]]
    sensor = label_rows(np.column_stack([data.points, data.material]))
    logs = [data[sensor == i] for i in np.flatnonzero(np.bincount(sensor) >= FEWEST_POINTS)[:MOST_SENSORS]]
    traces = [Trace(model, log) for log in logs if len(np.unique(log.times)) >= FEWEST_POINTS]
    if not traces:
        where = "" if model.is_sought.all() else " of the sought material"
        raise Inapplicable(
            f"the trace methods need a point{where} measured at {FEWEST_POINTS} or more times, and there is none",
            "; use the method auto",
        )
    if named is None:
        return max(traces, key=lambda trace: np.ptp(trace.data.values)), traces
    point = model.domain.to_local(np.reshape(named, (1, -1)))[0]
    nearest = min(traces, key=lambda trace: float(np.linalg.norm(trace.point - point)))
    if np.linalg.norm(nearest.point - point) > NEAR_SENSOR * model.domain.size:
        where = "" if model.is_sought.all() else " in the sought material"
        raise Inapplicable(
            f"no trace is measured{where} at sensor = {point_text(named)}", f"; the nearest is {nearest.name}"
        )
    return nearest, traces


def _setback(h: Array) -> Array:
    """How far h is below its greatest value so far."""
    return np.maximum.accumulate(h) - h
