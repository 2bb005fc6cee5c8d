"""The final-time update in 1-d, where it is one integration."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, rms, running_integral
from ..curve.observation import PROFILE_POINTS, SAME_PLACE, SIGNIFICANT, cut_notices
from ..experiment.experiment import Experiment
from ..experiment.record import Iterate
from ..forward.stepping import LEVELS
from ..geometry.cells import facet_midpoints
from ..model.checked import Condition
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction
from .band import fed_back
from .ends import End, Kind, Path
from .final_time import FinalTime
from .known import steadying
from .levels import at_same_level
from .profile import Profile
from .scheme import ROUGHEST, Assessment, Pace

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # the points of a rule that is exact for the elements' u_t
SWING = 0.15  # of the range: a parabola through three nodes swings past a step by an eighth of it
UNSURE = 1.25  # the filter's posterior takes its prior as certain, though the data chose it; by trial on random rods
SMALL = 0.01  # of a standard deviation: the step of a difference quotient


class Integrated(FinalTime):
    """In 1-d:  m a(g) g' = (its value at a flux end, or where a is known) + the integral of m f from there.

    m(x) is the area of the surface at x, which is 1 without symmetry. The table of a reaches beyond `range` as far
    as the data tell the mean of a. The forward solution needs that, but the result leaves it out.
    """

    field: Profile

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._lay_grid()
        self._find_ends()
        self._flux_end = self._find_flux_end()
        rests = any(end.kind is Kind.RESTS for end in self._ends)  # then no flux passes there, which fixes the scale
        self._known = None
        if self._flux_end is None and not rests:
            self._known = self.known_value()
            if self._known is None:
                raise self.no_start_value("both ends have Dirichlet conditions, so no flux is known")
            self._steady_slope_at(self._known[0])

    def recover(self) -> Profile:
        data, mesh = self.experiment.data[self.rows], self.model.domain.mesh
        x, exact, level = data.points[:, 0], [], []
        for end in (mesh.p.min(), mesh.p.max()):
            if np.abs(x - end).min() <= 2 * np.ptp(x) / len(x) and self._is_in_piece(end):
                condition = self._condition_at(end)
                if (held := self._held_at(end)) is not None:
                    exact.append((end, held))
                elif condition is None or not condition.is_driven:
                    level.append(end)
        return Profile(x, data.values, np.where(np.isnan(data.noise), self.weights**-0.5, data.noise), exact, level)

    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        run = pace.run(self.experiment.fine, a)
        return run, self._update(run, self._g, self._slope)

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        """The filter's posterior, the error of the mesh and the step not yet taken, carried on to the fixed point."""
        run, coarse, pace = last.runs[0], self.experiment.coarse, Pace(False, ROUGHEST)

        def update(run: Prediction, of_g: Array | float = 0.0, of_slope: Array | float = 0.0) -> Array:
            return np.log(self._update(run, self._g + of_g, self._slope + of_slope).a)

        plain, stated = update(run), self.experiment.data.noise[self.rows]
        modes = zip(*(SMALL * part.T for part in self.field.errors(self._x[self._path])), strict=True)
        noise = UNSURE * np.column_stack([update(run, *mode) - plain for mode in modes]) / SMALL
        if np.isfinite(stated).all():  # the filter sees only the part of it that neighbours do not share
            noise *= max(rms(stated) / self.noise, 1)
        a = replace(last.coefficient, u=self.u, a=run.conduction(self.u)[1])
        numerics = update(Pace(False, 2**LEVELS * run.timeline.tolerance).run(coarse, a)) - plain
        errors = np.column_stack([noise, numerics, plain - np.log(a.a)])
        told = [end.limit if len(end.way) > 1 else end.level for end in self._ends]
        errors = fed_back(errors, a, told, self.reached(last), lambda a: update(pace.run(coarse, a)))
        deviation = np.hypot(np.linalg.norm(errors, axis=1), self.tolerance)
        return Assessment(np.interp(last.coefficient.u, self.u, deviation))

    def reached(self, last: Iterate) -> tuple[float, float]:
        """Without the swing of the elements past the value at which u rests ahead of a front."""
        low, high = (
            end.limit if end.kind is Kind.RESTS and abs(u - end.limit) < SWING * np.ptp(last.reached) else u
            for end, u in zip(self._ends, last.reached, strict=True)
        )
        return low, high

    @property
    def u(self) -> Array:
        return np.r_[self._tails[0][::-1], super().u, self._tails[1]]

    def _update(self, run: Prediction, g: Array, slope: Array) -> Coefficient:
        x, g = self._x[self._path], g.copy()
        for end in self._ends:
            g[end.way[1:]] = end.levels(x, g)[1:]
        flux, u = self._modelled_flux(run, g)
        if self._by_level:
            flux = at_same_level(flux, u, g, self._ends)
        tau, slope = np.maximum.accumulate(g[self._curve]), slope[self._curve]
        if self._known is not None:
            (level, known), spreading = self._known, self._per_area[self._path]
            modelled, homogeneous = (np.interp(level, tau, y[self._curve] / slope) for y in (flux, spreading))
            flux = flux + spreading * (known - modelled) / homogeneous
        a = flux[self._curve] / slope
        low, high = (
            end.continued(tau, a, x, flux) if len(tail) else tail
            for end, tail in zip(self._ends, self._tails, strict=True)
        )
        return self.tabulate(self.u, np.r_[low[::-1], np.interp(super().u, tau, a), high])

    def _modelled_flux(self, run: Prediction, g: Array) -> tuple[Array, Array]:
        """a u_x and u along the path. Unless they are to be read by level, the source and the wall take g for u."""
        x, path, measured = self._x, self._path, np.full(len(self._x), np.nan)
        if not self._by_level:
            measured[path] = g
        dofs, weights = run.space.shape_at(self._location)
        u = np.sum(weights * run.u[dofs], axis=1)
        f = self.forcing(run, self._gauss[:, None], self._gauss_location, np.interp(self._gauss, x, measured))[0]
        pieces = (self.model.domain.symmetry.weight(self._gauss) * f).reshape(-1, len(GAUSS)).mean(axis=1) * np.diff(x)
        flow = np.r_[0, np.cumsum(pieces)]
        if self._flux_end is None:
            rise = np.diff(run.conduction(u[path[[0, -1]]])[0])[0]
            carried, resistance = (running_integral((y * self._per_area)[path], x[path])[-1] for y in (flow, 1))
            flow += (rise - carried) / resistance
            for end in self._ends:
                flow -= self._leak(run, flow, end)
        else:
            i, condition = self._flux_end
            flow -= flow[i]
            if condition is not None:
                value = np.nan_to_num(measured[[i]], nan=u[i])
                inflow = condition.inflow(self.model.at(x[[i], None], t=self.model.final_time, u=value))
                flow += np.sign(x[i] - x.mean()) * self.model.domain.symmetry.weight(x)[i] * inflow
        return (flow * self._per_area)[path], u[path]

    def _lay_grid(self) -> None:
        """f comes from the model, so it can be integrated over the whole interval, with or without data.

        The `_path` is the piece's part of that grid, in the direction in which g rises.
        """
        domain, on_curve = self.model.domain, self.curve.points[:, 0]
        whole = np.linspace(domain.mesh.p.min(), domain.mesh.p.max(), PROFILE_POINTS)
        beyond = whole[(whole < on_curve.min()) | (whole > on_curve.max())]
        self._x = x = np.unique(np.r_[beyond, on_curve, domain.mesh.p[0]])
        self._path = np.flatnonzero(self._is_in_piece(x))[:: 1 if on_curve[0] < on_curve[-1] else -1]
        points = x[self._path, None]
        self._location = domain.locate(x[:, None])
        self._location[self._path] = self.piece.locate(points)
        self._gauss = (x[:-1, None] + np.outer(np.diff(x), GAUSS)).ravel()
        self._gauss_location = domain.locate(self._gauss[:, None])
        area = domain.symmetry.weight(x)
        self._per_area = 1 / np.where(area > 0, area, np.inf)
        g = self.field(points)
        self._g, self._slope = np.where(self.field.covers(points), g.value, np.nan), g.gradient[:, 0]

    def _find_ends(self) -> None:
        x, ends = self._x[self._path], []
        materials = self.model.labels[self._location.cells[self._path]]
        initial = self.model.given("initial", materials, self.model.at(x[:, None]))
        path = Path(x, self._g, self._slope, np.linalg.norm(self.field.errors(x)[0], axis=1), initial, self.noise)
        order = np.argsort(x)
        first, last = order[np.searchsorted(x[order], self.curve.points[[0, -1], 0]).clip(max=len(x) - 1)]
        samples = np.unique(np.interp(self.field.points[:, 0], x[order], order).round().astype(int))
        is_steep = np.abs(self._slope[samples]) > SIGNIFICANT * self.field(x[samples]).gradient_error
        samples = samples[(samples >= first) & (samples <= last) & is_steep]
        for sign, end, flattens, i in zip((-1, 1), (first, last), self.curve.flattens, (0, -1), strict=True):
            ends.append(End.of(path, sign, end, samples, self._held_at(x[i]), flattens))
        low, high = self._ends = ends[0], ends[1]
        self._curve, self.range = slice(low.outward[0], high.outward[0] + 1), (low.level, high.level)
        self._tails = [
            end.tail if given is None else np.zeros(0) for end, given in zip(ends, self._outside, strict=True)
        ]
        self._by_level = low.is_still or high.is_still
        self.notices = cut_notices(self.curve.spanned, self.range)

    def _find_flux_end(self) -> tuple[int, Condition | None] | None:
        """The index and the condition of the end nearest the curve at which the flux is given."""
        x = self._x
        ends = [(i, self._condition_at(x[i])) for i in (0, len(x) - 1)]
        if len(self.model.domain.axis):  # from the other end, a small error in the flow would be divided by m = 0
            return ends[0]
        usable = [(i, c) for i, c in ends if c is None or c.dirichlet is None]
        return min(usable, key=lambda end: np.abs(self.curve.points - x[end[0]]).min(), default=None)

    def _leak(self, run: Prediction, flow: Array, end: End) -> float:
        """The model's flow through a Dirichlet wall at which g rests, beyond what the flat tail of g could carry.

        Between two such walls, any a so great that the model is steady would otherwise be a fixed point.
        """
        inner, wall = self._path[end.outward[[0, -1]]]
        if end.kind is not Kind.RESTS or self._held_at(self._x[wall]) != end.limit:
            return 0.0
        slope = abs((end.limit - end.level) / (self._x[wall] - self._x[inner]))
        most = run.conduction(np.array([end.level]))[1].item() * slope / self._per_area[inner]
        return float(flow[wall] - np.clip(flow[wall], -most, most))

    def _steady_slope_at(self, level: float) -> None:
        on_curve, slope = self._path[self._curve], self._slope[self._curve]
        errors = self.field.errors(self._x[on_curve])[1] / slope[:, None]
        tau = np.maximum.accumulate(self._g[self._curve])
        self._slope[self._curve] *= steadying(level, tau, slope / self._per_area[on_curve], errors)

    def _is_in_piece(self, x: Array | float) -> Array:
        mesh, hair = self.piece.mesh, SAME_PLACE * self.piece.size
        nodes = mesh.p[0] if self.piece.only is None else mesh.p[0, mesh.t[:, self.piece.only]]
        return (x >= nodes.min() - hair) & (x <= nodes.max() + hair)

    def _condition_at(self, x: float) -> Condition | None:
        mesh, tolerance = self.model.domain.mesh, SAME_PLACE * self.model.domain.size
        return next(
            (c for c in self.model.conditions if np.abs(facet_midpoints(mesh, c.facets) - x).min() <= tolerance), None
        )

    def _held_at(self, x: float) -> float | None:
        """The final value of a Dirichlet condition there."""
        condition = self._condition_at(x)
        if condition is None or condition.dirichlet is None:
            return None
        return condition.dirichlet.finite(self.model.at(np.array([[x]]), t=self.model.final_time), 1).item()
