"""The observed part of the boundary, on which trace-flux imposes the measured values as a Dirichlet condition.

The values are interpolated by cubic splines, in the square root of time and in the arc length between the sensors.
"""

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
from .trace_data import SensorTrace

# A sensor may be this share of an edge's length away from it, as it is on an arc of up to 67 degrees over that edge.
EDGE_TOLERANCE = 0.15
# Sensors surround a loop if no gap is this share of it. So four evenly spaced ones do, and three do not.
MAX_SENSOR_GAP = 0.26
ARC_POINTS = 1001  # The spline of an arc is resampled at so many points, which are many to each gap between sensors.


def with_measured_boundary(model: Model, condition: Condition, main: SensorTrace, traces: list[SensorTrace]) -> Model:
    """Return the model with u = h between the sensors, on facets taken from `condition`. That condition comes last."""
    domain = model.domain
    if domain.dimension == 3:
        raise Inapplicable("trace-flux works in 1-d and 2-d", "; use the method least-squares")
    root_time = np.linspace(0, main.root_time(model.final_time), LINE_POINTS)
    times = model.start_time + root_time**2
    if domain.dimension == 1:
        nearest = np.abs(facet_midpoints(domain.mesh, condition.facets) - main.point).argmin()
        facets = condition.facets[[nearest]]
        log = CubicSpline(root_time, main(times)[0])
        measured = as_quantity(lambda t: log(main.root_time(t)), "t", "the measured trace")
    else:
        polyline = BoundaryPolyline(model, main.facets_in_piece(condition.facets), main.point)
        earliest_end = model.start_time + NEARLY_ALL * (main.data.times.max() - model.start_time)
        sensors = [trace for trace in traces if polyline.holds(trace.point) and trace.data.times.max() >= earliest_end]
        sensors = [trace for trace in sensors if main.shares_piece(trace)]
        facets, sensor_weights = polyline.interpolation(np.array([trace.point for trace in sensors]))
        logs = CubicSpline(root_time, np.column_stack([trace(times)[0] for trace in sensors]))

        def h(x: Array, y: Array, z: Array, t: Array) -> Array:
            s = polyline.arc_length(domain.to_local(np.column_stack([x, y, z])))
            return np.sum(sensor_weights(s) * logs(main.root_time(t)), axis=-1)

        measured = as_quantity(h, "xyzt", "the measured traces")
    observed = replace(condition, facets=facets, dirichlet=measured)
    unobserved = replace(condition, facets=np.setdiff1d(condition.facets, facets))
    others = [other for other in (*model.conditions, unobserved) if other is not condition and len(other.facets)]
    return replace(model, conditions=(*others, observed))


class BoundaryPolyline:
    """The connected run of boundary edges through a point, parametrised by arc length. It may be `closed`."""

    def __init__(self, model: Model, facets: Array, point: Array) -> None:
        """Find the run among the `facets` by a depth-first search, and put its corners in order."""
        self._mesh = model.domain.mesh
        edge_nodes = self._mesh.facets[:, facets]
        nodes = self._mesh.doflocs.T
        graph = sparse.csr_array((np.ones(len(facets)), tuple(edge_nodes)), (len(nodes), len(nodes)))
        nearest_edge = np.linalg.norm(facet_midpoints(self._mesh, facets) - point, axis=1).argmin()
        first = edge_nodes[0, nearest_edge]
        order = sparse.csgraph.depth_first_order(graph, first, directed=False, return_predecessors=False)
        self._facets = facets[np.isin(edge_nodes[0], order)]
        endpoints = order[np.bincount(edge_nodes.ravel())[order] == 1]
        self.closed = not len(endpoints)
        if self.closed:
            order = np.r_[order, first]
        else:
            order = sparse.csgraph.depth_first_order(graph, endpoints[0], directed=False, return_predecessors=False)
        self._corners = nodes[order[:-1]]
        self._edges = np.diff(nodes[order], axis=0)
        self._lengths = np.linalg.norm(self._edges, axis=1)
        self.length = float(self._lengths.sum())

    def _project(self, points: Array) -> tuple[Array, Array, Array]:
        """Return for each point the nearest edge, the share of that edge before its foot, and its distance from it."""
        offsets = points[:, None] - self._corners
        share = np.clip(np.sum(offsets * self._edges, axis=2) / self._lengths**2, 0, 1)
        distance = np.linalg.norm(offsets - share[:, :, None] * self._edges, axis=2)
        edge = distance.argmin(axis=1)
        rows = np.arange(len(points))
        return edge, share[rows, edge], distance[rows, edge]

    def arc_length(self, points: Array) -> Array:
        edge, share, _ = self._project(points)
        return np.cumsum(self._lengths)[edge] - (1 - share) * self._lengths[edge]

    def holds(self, point: Array) -> bool:
        edge, _, distance = self._project(point[None])
        return bool(distance[0] < EDGE_TOLERANCE * self._lengths[edge[0]])

    def interpolation(self, sensors: Array) -> tuple[Array, CubicSpline]:
        """Return the facets that the sensors span, and the spline that gives each sensor's weight at an arc length."""
        s = self.arc_length(sensors)
        midpoints = self.arc_length(facet_midpoints(self._mesh, self._facets))
        order = np.argsort(s)
        s = s[order]
        weights = np.eye(len(s))[order]
        gaps = np.diff(s, append=s[0] + self.length)
        if len(s) < 2 or gaps[:-1].min() <= 0:
            raise Inapplicable(
                "in 2-d, trace-flux needs two or more sensors, at different places along one piece of boundary",
                "; with a single sensor, use the method least-squares",
            )
        if not self.closed:
            facets = self._facets[(midpoints >= s[0]) & (midpoints <= s[-1])]
            spline = CubicSpline(s, weights)
        else:
            periodic = CubicSpline(np.r_[s, s[0] + self.length], np.vstack([weights, weights[:1]]), bc_type="periodic")
            widest = int(gaps.argmax())
            if gaps[widest] < MAX_SENSOR_GAP * self.length:
                return self._facets, periodic
            # The sensors cover an arc: leave out the widest gap, and give the arc's spline the loop's period.
            start = s[(widest + 1) % len(s)]
            s_on_arc = np.roll((s - start) % self.length, -widest - 1)
            arc = CubicSpline(s_on_arc, np.roll(weights, -widest - 1, axis=0))
            grid = np.linspace(-0.5 * gaps[widest], self.length - 0.5 * gaps[widest], ARC_POINTS)
            spline = CubicSpline(start + grid, arc(grid), extrapolate="periodic")
            facets = self._facets[(midpoints - start) % self.length <= s_on_arc[-1]]
        if not len(facets):
            raise Inapplicable(
                "the sensors span less than one facet of the mesh", "; refine it, or use the method least-squares"
            )
        return facets, spline
