"""The observed piece of boundary, on which trace-flux imposes the measured values."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..curve.observation import LINE_POINTS, NEARLY_ALL
from ..errors import Inapplicable
from ..geometry.cells import facet_midpoints
from ..model.checked import Condition, Model
from ..model.quantity import as_quantity
from .trace_data import Trace

ON_EDGE = 0.15  # of its length: how far from an edge a sensor may be, as on an arc of up to 67 degrees over it
WIDEST_GAP = 0.26  # of a loop: four evenly spaced sensors surround it, and three do not
ARC_POINTS = 1001  # at which the spline of an arc is resampled: many to each gap between sensors


def with_measured_boundary(model: Model, condition: Condition, main: Trace, traces: list[Trace]) -> Model:
    """The model with u = h between the sensors. That condition comes last."""
    if model.domain.dimension == 3:
        raise Inapplicable("trace-flux works in 1-d and 2-d", "; use the method least-squares")
    root = np.linspace(0, main.root(model.final_time), LINE_POINTS)
    times = model.start_time + root**2
    if model.domain.dimension == 1:
        facets = condition.facets[[np.abs(facet_midpoints(model.domain.mesh, condition.facets) - main.point).argmin()]]
        log = CubicSpline(root, main(times)[0])
        measured = as_quantity(lambda t: log(main.root(t)), "t", "the measured trace")
    else:
        chain = Chain(model, main.beside(condition.facets), main.point)
        end = model.start_time + NEARLY_ALL * (main.data.times.max() - model.start_time)
        sensors = [trace for trace in traces if chain.holds(trace.point) and trace.data.times.max() >= end]
        sensors = [trace for trace in sensors if main.shares_piece(trace)]
        facets, spread = chain.between(np.array([trace.point for trace in sensors]))
        logs = CubicSpline(root, np.column_stack([trace(times)[0] for trace in sensors]))

        def h(x: Array, y: Array, z: Array, t: Array) -> Array:
            return np.sum(
                spread(chain.position(model.domain.to_local(np.column_stack([x, y, z])))) * logs(main.root(t)), axis=-1
            )

        measured = as_quantity(h, "xyzt", "the measured traces")
    rest = replace(condition, facets=np.setdiff1d(condition.facets, facets))
    others = [c for c in (*model.conditions, rest) if c is not condition and len(c.facets)]
    return replace(model, conditions=(*others, replace(condition, facets=facets, dirichlet=measured)))


class Chain:
    """The connected run of boundary edges through a point, with the distance along it."""

    def __init__(self, model: Model, facets: Array, point: Array) -> None:
        self._mesh, self._facets = model.domain.mesh, facets
        ends, nodes = self._mesh.facets[:, facets], self._mesh.doflocs.T
        graph = sparse.csr_array((np.ones(len(facets)), tuple(ends)), (len(nodes), len(nodes)))
        first = ends[0, np.linalg.norm(facet_midpoints(self._mesh, facets) - point, axis=1).argmin()]
        order = sparse.csgraph.depth_first_order(graph, first, directed=False, return_predecessors=False)
        self._facets = facets[np.isin(ends[0], order)]
        tips = order[np.bincount(ends.ravel())[order] == 1]
        self.closed = not len(tips)
        order = (
            np.r_[order, first]
            if self.closed
            else sparse.csgraph.depth_first_order(graph, tips[0], directed=False, return_predecessors=False)
        )
        self._corners, self._edges = nodes[order[:-1]], np.diff(nodes[order], axis=0)
        self._lengths = np.linalg.norm(self._edges, axis=1)
        self.length = float(self._lengths.sum())

    def _project(self, points: Array) -> tuple[Array, Array, Array]:
        offsets = points[:, None] - self._corners
        share = np.clip(np.sum(offsets * self._edges, axis=2) / self._lengths**2, 0, 1)
        distance = np.linalg.norm(offsets - share[:, :, None] * self._edges, axis=2)
        edge, rows = distance.argmin(axis=1), np.arange(len(points))
        return edge, share[rows, edge], distance[rows, edge]

    def position(self, points: Array) -> Array:
        edge, share, _ = self._project(points)
        return np.cumsum(self._lengths)[edge] - (1 - share) * self._lengths[edge]

    def holds(self, point: Array) -> bool:
        edge, _, distance = self._project(point[None])
        return bool(distance[0] < ON_EDGE * self._lengths[edge[0]])

    def between(self, sensors: Array) -> tuple[Array, CubicSpline]:
        """The facets that the sensors span, and the spline that gives each sensor's weight at a position."""
        s, middles = self.position(sensors), self.position(facet_midpoints(self._mesh, self._facets))
        order = np.argsort(s)
        s, weights = s[order], np.eye(len(s))[order]
        gaps = np.diff(s, append=s[0] + self.length)
        if len(s) < 2 or gaps[:-1].min() <= 0:
            raise Inapplicable(
                "in 2-d, trace-flux needs two or more sensors, at different places along one piece of boundary",
                "; with a single sensor, use the method least-squares",
            )
        if not self.closed:
            facets, spline = self._facets[(middles >= s[0]) & (middles <= s[-1])], CubicSpline(s, weights)
        else:
            periodic = CubicSpline(np.r_[s, s[0] + self.length], np.vstack([weights, weights[:1]]), bc_type="periodic")
            widest = int(gaps.argmax())
            if gaps[widest] < WIDEST_GAP * self.length:
                return self._facets, periodic
            # The sensors cover an arc: leave out the widest gap, and give the arc's spline the loop's period.
            start = s[(widest + 1) % len(s)]
            along = np.roll((s - start) % self.length, -widest - 1)
            arc = CubicSpline(along, np.roll(weights, -widest - 1, axis=0))
            grid = np.linspace(-0.5 * gaps[widest], self.length - 0.5 * gaps[widest], ARC_POINTS)
            spline = CubicSpline(start + grid, arc(grid), extrapolate="periodic")
            facets = self._facets[(middles - start) % self.length <= along[-1]]
        if not len(facets):
            raise Inapplicable(
                "the sensors span less than one facet of the mesh", "; refine it, or use the method least-squares"
            )
        return facets, spline
