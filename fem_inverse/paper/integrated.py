"""The final-time update in 1-d, where it is one integration."""

import numpy as np

from ..arrays import Array, running_integral
from ..curve.observation import LINE_POINTS, SAME_PLACE, Field
from ..geometry.cells import facet_midpoints
from ..model.checked import Condition
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.experiment import Experiment
from ..observe.predictor import Prediction
from ..recovery.smoothing import Smoother
from .final_time import FinalTime
from .scheme import Pace

# Shares of the range from a flat end, by trial. The flux is read at the same u up to the first, and at the same x
# from the second on.
SAME_U, SAME_X = 1 / 15, 0.4
BESIDE = 1e-3  # of the smallest cell's radius: far enough from an interface to be located on the right side


class Integrated(FinalTime):
    """In 1-d:  m a(g) g' = (its value at a flux end, or where a is known) + the integral of m f from there.

    m(x) is the area of the surface at x, which is 1 without symmetry.
    """

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        mesh = self.model.domain.mesh
        ends = [(float(x), self._condition_at(x)) for x in (mesh.p.min(), mesh.p.max())]
        x = self.curve.points[:, 0]
        usable = [(end, c) for end, c in ends if c is None or c.dirichlet is None]
        self._end = min(usable, key=lambda pair: np.abs(x - pair[0]).min(), default=None)
        if len(self.model.domain.axis):  # from the other end, a small error in the flow would be divided by m = 0
            self._end = ends[0]
        if self._end is None and self.known_value() is None:
            raise self.no_start_value("both ends have Dirichlet conditions, so no flux is known")
        # f comes from the model, so it can be integrated over the whole interval, with or without data.
        whole = np.linspace(ends[0][0], ends[1][0], LINE_POINTS)
        self._x = np.unique(np.r_[whole[(whole < x.min()) | (whole > x.max())], x, self._beside_interfaces()])
        self._on_curve, self._location = np.searchsorted(self._x, x), self.model.domain.locate(self._x[:, None])
        self._location[self._on_curve] = self.piece.locate(self.curve.points)
        inside = np.flatnonzero(self._is_in_piece(self._x))
        self._inside = slice(inside[0], inside[-1] + 1)
        self._g = np.full(len(self._x), np.nan)
        self._g[self._on_curve] = self.curve.g

    def recover(self) -> Field:
        data = self.experiment.data[self.rows]
        x, exact = data.points[:, 0], []
        for condition in self.model.conditions:
            ends = facet_midpoints(self.model.domain.mesh, condition.facets)
            if condition.dirichlet is not None:
                values = condition.dirichlet.finite(self.model.at(ends, t=self.model.final_time), len(ends))
                exact += [
                    (end, u)
                    for end, u in zip(ends[:, 0], values, strict=True)
                    if np.abs(x - end).min() <= 2 * np.ptp(x) / len(x) and self._is_in_piece(end)
                ]
        return Smoother(x, data.values, data.noise, exact)

    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        run, curve, x = pace.run(self.experiment.fine, a), self.curve, self._x
        f, u = self.forcing(run, x[:, None], self._location, self._g)
        area = self.model.domain.symmetry.weight(x)
        per_area = 1 / np.where(area > 0, area, np.inf)
        flow, slope = running_integral(area * f, x), curve.recovered.gradient[:, 0]
        if self._end is None:
            w = run.conduction(u[self._inside][[0, -1]])[0]
            carried, resistance = (
                running_integral(y[self._inside], x[self._inside])[-1] for y in (flow * per_area, per_area)
            )
            modelled = (w[1] - w[0] - carried) / resistance
            homogeneous = per_area[self._on_curve] / slope
            flow += self.start_from_known(curve.g, flow[self._on_curve] * homogeneous, homogeneous, modelled)
        else:
            end, condition = self._end
            i, place = int(np.abs(x - end).argmin()), np.array([[end]])
            flow -= flow[i]
            if condition is not None:
                g = self.field(place).value if self.field.covers(place)[0] and self._is_in_piece(end) else u[i]
                inflow = condition.inflow(self.model.at(place, t=self.model.final_time, u=g))
                flow += np.sign(end - x.mean()) * area[i] * inflow
        return run, self.tabulate(curve.g, self._steadied(flow * per_area, u) / slope)

    def _steadied(self, flux: Array, u: Array) -> Array:
        """The flux on the curve, read in a flat tail where u_k has the value g, instead of at the same x.

        The two agree once u_k = g. But a tail moves so much with a that, read at the same x, the update runs away.
        """
        g, steadied = self.curve.g, flux[self._on_curve]
        middle = self._on_curve[len(g) // 2]
        rising = np.sign(self._on_curve[-1] - self._on_curve[0])
        for flattens, sign, end in zip(self.curve.flattens, (-1, 1), self.range, strict=True):
            outward = np.arange(len(u))[self._inside][middle - self._inside.start :: sign * rising]
            level = np.maximum.accumulate(sign * u[outward])
            if flattens and level[-1] > sign * end:
                distance = np.abs(g - end) / np.ptp(self.range)
                share = np.interp(distance, [SAME_U, SAME_X], [1, 0]) * (sign * g > level[0])
                steadied = steadied + share * (np.interp(sign * g, level, flux[outward]) - steadied)
        return steadied

    def _is_in_piece(self, x: Array | float) -> Array:
        mesh, hair = self.piece.mesh, SAME_PLACE * self.piece.size
        nodes = mesh.p[0] if self.piece.only is None else mesh.p[0, mesh.t[:, self.piece.only]]
        return (x >= nodes.min() - hair) & (x <= nodes.max() + hair)

    def _beside_interfaces(self) -> Array:
        """A point on each side of the places where f jumps with the material."""
        mesh = self.piece.mesh
        one, other = self.model.labels[mesh.f2t]
        places = mesh.p[0, mesh.facets[0, (one != other) & (mesh.f2t[1] >= 0)]]
        return np.add.outer(places, np.array([-BESIDE, BESIDE]) * self.piece.locate.radius.min()).ravel()

    def _condition_at(self, x: float) -> Condition | None:
        mesh, tolerance = self.model.domain.mesh, SAME_PLACE * self.model.domain.size
        return next(
            (c for c in self.model.conditions if np.abs(facet_midpoints(mesh, c.facets) - x).min() <= tolerance), None
        )
