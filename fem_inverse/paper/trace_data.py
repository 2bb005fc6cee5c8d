"""Time traces h(t) = u(x0, t): find the sensors, smooth their logs, and check that one of them is monotone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, label_rows, point_text
from ..curve.observation import steepest_run
from ..errors import InputError
from ..geometry.cells import facet_rule
from ..model.checked import Condition, Model
from ..model.data import Observations
from ..recovery.smoothing import FEWEST_POINTS, Smoother


@dataclass(frozen=True, eq=False)
class Trace:
    model: Model
    data: Observations

    @property
    def point(self) -> Array:
        return self.data.points[0]

    @property
    def name(self) -> str:
        return f"the sensor at {point_text(self.model.domain.to_user(self.point[None])[0])}"

    @cached_property
    def filter(self) -> Smoother:
        """In sqrt(t), in which the response to a sudden change at the boundary is smooth."""
        initial = self.model.initial.finite(self.model.at(self.point[None]), 1)[0]
        t, h, noise = self.data.times, self.data.values, self.data.noise
        if t.min() > 0:  # the filter must reach back to the start, however late the log begins
            return Smoother(np.sqrt(np.r_[0, t]), np.r_[initial, h], np.r_[noise.min(), noise], [(0, initial)])
        return Smoother(np.sqrt(t), h, noise, [(0, initial)])

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """h and h'."""
        root = np.sqrt(np.minimum(t, self.data.times.max()))
        smooth = self.filter(root)
        return smooth.value, smooth.gradient[:, 0] / np.where(root > 0, 2 * root, np.inf)

    def monotone_times(self) -> Array:
        """Times at which h is clearly rising, or clearly falling. Refused if it turns back by more than its noise."""
        root = np.linspace(0, np.sqrt(self.data.times.max()), 601)[1:]
        smooth, t = self.filter(root), root**2
        sign = 1 if smooth.value[-1] >= smooth.value[0] else -1
        h, slope = sign * smooth.value, sign * smooth.gradient[:, 0]
        whole, noise = np.ptp(h), self.filter.noise
        if whole < 10 * noise:
            raise InputError(f"the trace of {self.name} changes by only {whole:.3g}, with noise of {noise:.3g}")
        start, stop = steepest_run(h, slope)
        setback = np.maximum.accumulate(h) - h
        if setback.max() > max(4 * noise, 0.003 * whole) or h[stop - 1] - h[start] < 0.9 * whole:
            turn = (
                int(h[: setback.argmax() + 1].argmax())
                if setback.max() > 4 * noise
                else (start if h[start] - h[0] > h[-1] - h[stop - 1] else stop - 1)
            )
            raise InputError(
                f"the trace of {self.name} is not strictly monotone: it levels off or turns at t = {t[turn]:.4g}, "
                "where "
                f"h = {sign * h[turn]:.4g}. End the experiment before then, or use the method least-squares"
            )
        return t[start:stop]

    def boundary(self) -> tuple[Condition, Array] | None:
        """The condition of the boundary that the sensor is on, and the outward normal there."""
        domain = self.model.domain
        size = domain.locate.radius[domain.locate(self.point[None]).cells[0]]
        for condition in self.model.conditions:
            _, _, points, _, normals = facet_rule(domain.mesh, condition.facets, 8)
            nearest = np.linalg.norm(points - self.point, axis=1).argmin()
            offset = points[nearest] - self.point
            if np.linalg.norm(offset) < 0.5 * size and offset @ normals[nearest] < 0.05 * size:
                return condition, normals[nearest]
        return None


def find_traces(model: Model, data: Observations, named: Array | None) -> tuple[Trace, list[Trace]]:
    """The trace at x0, which is the `named` one or that of the widest range, and all the traces."""
    sensor = label_rows(data.points)
    logs = [data[sensor == i] for i in np.flatnonzero(np.bincount(sensor) >= FEWEST_POINTS)[:2000]]
    traces = [Trace(model, log) for log in logs if len(np.unique(log.times)) >= FEWEST_POINTS]
    if not traces:
        raise InputError(
            f"the trace methods need a point measured at {FEWEST_POINTS} or more times, and there is none; use the "
            "method auto"
        )
    if named is None:
        return max(traces, key=lambda trace: np.ptp(trace.data.values)), traces
    point = model.domain.to_local(np.reshape(named, (1, -1)))[0]
    nearest = min(traces, key=lambda trace: float(np.linalg.norm(trace.point - point)))
    if np.linalg.norm(nearest.point - point) > 0.01 * model.domain.size:
        raise InputError(f"no trace is measured at sensor = {point_text(named)}; the nearest is {nearest.name}")
    return nearest, traces
