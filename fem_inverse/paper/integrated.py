"""The final-time update in 1-d, where it is one integration:

    m a(g) g' = Q + the integral of m f,

with f as in `final_time`. m(x) is the area of the surface at x, which is 1 without symmetry. The left side is called
the flow, and a(g) g' the flux. The constant Q follows from an end with a flux condition, or from where a is known.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array, cumulative_trapezoid, rms
from ..curve.observation import POSITION_TOLERANCE, PROFILE_POINTS, SIGNIFICANT_SIGMAS, cut_notices
from ..experiment.experiment import Experiment
from ..experiment.record import Iterate
from ..forward.stepping import LEVELS
from ..geometry.cells import facet_midpoints
from ..model.checked import Condition
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction
from .band import fixed_point_errors
from .ends import CurveEnd, EndKind, SampledProfile
from .final_time import FinalTime
from .known import slope_correction
from .levels import at_same_level
from .profile import WarpedSmoother
from .scheme import MAX_ROUGH_TOLERANCE, Assessment, ForwardSchedule

GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # This rule on [0, 1] is exact for the elements' u_t.
# Quadratic elements may overshoot by this share of the range: a parabola swings past a step by an eighth of it.
MAX_OVERSHOOT = 0.15
# The smoother's posterior takes its prior as certain, though the data chose it. This factor on its errors makes up for
# that, and was found by trial on random rods.
POSTERIOR_INFLATION = 1.25
DIFFERENCE_STEP = 0.01  # A difference quotient by the noise takes a step of this share of a standard deviation.


class Integrated(FinalTime):
    """The paper's integrated formula, for one profile.

    The table of a reaches beyond `range` as far as the data tell the mean of a. The forward solution needs that, but
    the result leaves it out.

    The grid `_x` covers the whole interval. `_path` indexes the piece's part of it, in the direction in which
    g rises. `_g` and `_slope` follow that path, and `_on_curve` is the slice of it that the curve takes.
    """

    field: WarpedSmoother

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        """Classify the ends of the curve, and find what fixes the constant Q."""
        super().__init__(experiment, settings)
        self._build_grid()
        self._classify_ends()
        self._flux_end = self._find_flux_end()
        # No flux passes an end that is at rest, which fixes Q too.
        has_end_at_rest = any(end.kind is EndKind.AT_REST for end in self._ends)
        self._known = None
        if self._flux_end is None and not has_end_at_rest:
            self._known = self.known_value()
            if self._known is None:
                raise self.no_start_value("both ends have Dirichlet conditions, so no flux is known")
            self._correct_slope_at(self._known[0])

    def recover(self) -> WarpedSmoother:
        """Smooth the profile. At a wall that the samples reach, it takes a Dirichlet value or an insulated slope."""
        data = self.experiment.data[self.rows]
        mesh = self.model.domain.mesh
        x = data.points[:, 0]
        exact = []
        stationary = []
        for wall in (mesh.p.min(), mesh.p.max()):
            is_sampled = np.abs(x - wall).min() <= 2 * np.ptp(x) / len(x)
            if is_sampled and self._is_in_piece(wall):
                condition = self._condition_at(wall)
                value = self._dirichlet_value(wall)
                if value is not None:
                    exact.append((wall, value))
                elif condition is None or not condition.is_driven:
                    stationary.append(wall)
        noise = np.where(np.isnan(data.noise), self.weights**-0.5, data.noise)
        return WarpedSmoother(x, data.values, noise, exact, stationary)

    def step(self, a: Coefficient, pace: ForwardSchedule) -> tuple[Prediction, Coefficient]:
        run = pace.run(self.experiment.fine, a)
        return run, self._update(run, self._g, self._slope)

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        """Propagate the noise, the discretisation error and the step not yet taken to the fixed point."""
        run = last.runs[0]
        coarse = self.experiment.coarse
        log_next = self._log_update(run)
        noise_errors = self._noise_errors(run, log_next)
        _, a_values = run.conduction(self.u)
        a = replace(last.coefficient, u=self.u, a=a_values)
        coarse_run = ForwardSchedule(False, 2**LEVELS * run.timeline.tolerance).run(coarse, a)
        discretisation_error = self._log_update(coarse_run) - log_next
        iteration_error = log_next - np.log(a.a)
        errors = np.column_stack([noise_errors, discretisation_error, iteration_error])

        determined = [end.limit if len(end.approach) > 1 else end.level for end in self._ends]
        pace = ForwardSchedule(False, MAX_ROUGH_TOLERANCE)

        def coarse_update(a: Coefficient) -> Array:
            return self._log_update(pace.run(coarse, a))

        errors = fixed_point_errors(errors, a, determined, self.reached(last), coarse_update)
        deviation = np.hypot(np.linalg.norm(errors, axis=1), self.tolerance)
        return Assessment(np.interp(last.coefficient.u, self.u, deviation))

    def reached(self, last: Iterate) -> tuple[float, float]:
        """Return the range of the solution, without the overshoot of the elements ahead of a front."""
        extremes = []
        for end, u in zip(self._ends, last.reached, strict=True):
            is_overshoot = end.kind is EndKind.AT_REST and abs(u - end.limit) < MAX_OVERSHOOT * np.ptp(last.reached)
            extremes.append(end.limit if is_overshoot else u)
        return extremes[0], extremes[1]

    @property
    def u(self) -> Array:
        return np.r_[self._tails[0][::-1], super().u, self._tails[1]]

    def _log_update(self, run: Prediction, g_error: Array | float = 0.0, slope_error: Array | float = 0.0) -> Array:
        """Return the next log a, for data to which these errors are added."""
        return np.log(self._update(run, self._g + g_error, self._slope + slope_error).a)

    def _noise_errors(self, run: Prediction, log_next: Array) -> Array:
        """Return the change of the next log a that each mode of the smoother's posterior causes, one to a column."""
        g_modes, slope_modes = self.field.errors(self._x[self._path])
        changes = []
        for g_mode, slope_mode in zip(g_modes.T, slope_modes.T, strict=True):
            changes.append(self._log_update(run, DIFFERENCE_STEP * g_mode, DIFFERENCE_STEP * slope_mode) - log_next)
        errors = POSTERIOR_INFLATION * np.column_stack(changes) / DIFFERENCE_STEP
        stated_noise = self.experiment.data.noise[self.rows]
        if np.isfinite(stated_noise).all():  # The smoother sees only the part of it that neighbours do not share.
            errors *= max(rms(stated_noise) / self.noise, 1)
        return errors

    def _update(self, run: Prediction, g: Array, slope: Array) -> Coefficient:
        """Return the next a, which is the flux divided by the slope of g, extrapolated beyond the ends of the curve."""
        x = self._x[self._path]
        g = g.copy()
        for end in self._ends:
            g[end.approach[1:]] = end.monotone_approach(x, g)[1:]
        flux, u = self._flux(run, g)
        if self._matches_levels:
            flux = at_same_level(flux, u, g, self._ends)
        tau = np.maximum.accumulate(g[self._on_curve])
        slope = slope[self._on_curve]
        if self._known is not None:  # Add the multiple of the homogeneous solution that takes a through `known`.
            level, known = self._known
            homogeneous = self._inverse_area[self._path]
            particular_a = np.interp(level, tau, flux[self._on_curve] / slope)
            homogeneous_a = np.interp(level, tau, homogeneous[self._on_curve] / slope)
            flux = flux + homogeneous * (known - particular_a) / homogeneous_a
        a = flux[self._on_curve] / slope
        below, above = (
            end.extrapolate(tau, a, x, flux) if len(tail) else tail
            for end, tail in zip(self._ends, self._tails, strict=True)
        )
        return self.tabulate(self.u, np.r_[below[::-1], np.interp(super().u, tau, a), above])

    def _flux(self, run: Prediction, g: Array) -> tuple[Array, Array]:
        """Integrate f, and return the flux a u_x and the forward solution u along the path.

        Unless they are to be read by level, the source and the wall take g for u.
        """
        x = self._x
        path = self._path
        symmetry = self.model.domain.symmetry
        measured = np.full(len(x), np.nan)
        if not self._matches_levels:
            measured[path] = g
        dofs, shapes = run.space.shape_at(self._location)
        u = np.sum(shapes * run.u[dofs], axis=1)
        f, _ = self.forcing(run, self._gauss_x[:, None], self._gauss_location, np.interp(self._gauss_x, x, measured))
        integrand = (symmetry.weight(self._gauss_x) * f).reshape(-1, len(GAUSS_POINTS))
        flow = np.r_[0, np.cumsum(integrand.mean(axis=1) * np.diff(x))]
        if self._flux_end is None:
            flow += self._model_flow_constant(run, flow, u)
            for end in self._ends:
                flow -= self._excess_wall_flow(run, flow, end)
        else:
            wall, condition = self._flux_end
            flow -= flow[wall]
            if condition is not None:
                wall_value = np.nan_to_num(measured[[wall]], nan=u[wall])
                inflow = condition.inflow(self.model.at(x[[wall], None], t=self.model.final_time, u=wall_value))
                outward_normal = np.sign(x[wall] - x.mean())
                flow += outward_normal * symmetry.weight(x)[wall] * inflow
        return (flow * self._inverse_area)[path], u[path]

    def _model_flow_constant(self, run: Prediction, flow: Array, u: Array) -> float:
        """Return the Q with which the integral of the flux along the path is the model's rise of A(u)."""
        path = self._path
        (first, last), _ = run.conduction(u[path[[0, -1]]])
        flux_integral = cumulative_trapezoid((flow * self._inverse_area)[path], self._x[path])[-1]
        resistance = cumulative_trapezoid(self._inverse_area[path], self._x[path])[-1]
        return (last - first - flux_integral) / resistance

    def _excess_wall_flow(self, run: Prediction, flow: Array, end: CurveEnd) -> float:
        """Return the model's flow through a Dirichlet wall at which g rests, beyond what the tail of g could carry.

        Between two such walls, any a so great that the model is steady would otherwise be a fixed point.
        """
        inner, wall = self._path[end.outward[[0, -1]]]
        if end.kind is not EndKind.AT_REST or self._dirichlet_value(self._x[wall]) != end.limit:
            return 0.0
        slope = abs((end.limit - end.level) / (self._x[wall] - self._x[inner]))
        _, a = run.conduction(np.array([end.level]))
        max_flow = a.item() * slope / self._inverse_area[inner]
        return float(flow[wall] - np.clip(flow[wall], -max_flow, max_flow))

    def _build_grid(self) -> None:
        """Lay a grid over the whole interval. f comes from the model, so it can be integrated with or without data."""
        domain = self.model.domain
        curve_x = self.curve.points[:, 0]
        uniform = np.linspace(domain.mesh.p.min(), domain.mesh.p.max(), PROFILE_POINTS)
        beyond_curve = uniform[(uniform < curve_x.min()) | (uniform > curve_x.max())]
        x = np.unique(np.r_[beyond_curve, curve_x, domain.mesh.p[0]])
        self._x = x
        direction = 1 if curve_x[0] < curve_x[-1] else -1
        self._path = np.flatnonzero(self._is_in_piece(x))[::direction]
        points = x[self._path, None]
        self._location = domain.locate(x[:, None])
        self._location[self._path] = self.piece.locate(points)
        self._gauss_x = (x[:-1, None] + np.outer(np.diff(x), GAUSS_POINTS)).ravel()
        self._gauss_location = domain.locate(self._gauss_x[:, None])
        area = domain.symmetry.weight(x)
        self._inverse_area = 1 / np.where(area > 0, area, np.inf)
        g = self.field(points)
        self._g = np.where(self.field.covers(points), g.value, np.nan)
        self._slope = g.gradient[:, 0]

    def _classify_ends(self) -> None:
        """Classify the two ends of the curve, and set the range and the tails of the table from them."""
        x = self._x[self._path]
        materials = self.model.labels[self._location.cells[self._path]]
        initial = self.model.given("initial", materials, self.model.at(x[:, None]))
        g_modes, _ = self.field.errors(x)
        profile = SampledProfile(x, self._g, self._slope, np.linalg.norm(g_modes, axis=1), initial, self.noise)

        # Find the indices of the ends of the curve, and of the samples between them at which the slope is clear.
        order = np.argsort(x)
        first, last = order[np.searchsorted(x[order], self.curve.points[[0, -1], 0]).clip(max=len(x) - 1)]
        samples = np.unique(np.interp(self.field.points[:, 0], x[order], order).round().astype(int))
        is_steep = np.abs(self._slope[samples]) > SIGNIFICANT_SIGMAS * self.field(x[samples]).gradient_error
        samples = samples[(samples >= first) & (samples <= last) & is_steep]

        low = CurveEnd.of(profile, -1, first, samples, self._dirichlet_value(x[0]), self.curve.flattens[0])
        high = CurveEnd.of(profile, 1, last, samples, self._dirichlet_value(x[-1]), self.curve.flattens[1])
        self._ends = (low, high)
        self._on_curve = slice(low.outward[0], high.outward[0] + 1)
        self.range = (low.level, high.level)
        self._tails = (
            low.tail if self._below is None else np.zeros(0),
            high.tail if self._above is None else np.zeros(0),
        )
        self._matches_levels = low.flux_vanishes or high.flux_vanishes
        self.notices = cut_notices(self.curve.spanned, self.range)

    def _find_flux_end(self) -> tuple[int, Condition | None] | None:
        """Return the index and the condition of the wall nearest the curve at which the flux is given, if any."""
        x = self._x
        walls = [(i, self._condition_at(x[i])) for i in (0, len(x) - 1)]
        if len(self.model.domain.axis):  # From the other end, a small error in the flow would be divided by m = 0.
            return walls[0]
        flux_walls = [(i, condition) for i, condition in walls if condition is None or condition.dirichlet is None]
        return min(flux_walls, key=lambda wall: np.abs(self.curve.points - x[wall[0]]).min(), default=None)

    def _correct_slope_at(self, level: float) -> None:
        """Replace the slope of g at this level by a less noisy estimate, from the profile around it."""
        indices = self._path[self._on_curve]
        slope = self._slope[self._on_curve]
        _, slope_modes = self.field.errors(self._x[indices])
        relative_errors = slope_modes / slope[:, None]
        tau = np.maximum.accumulate(self._g[self._on_curve])
        weighted_slope = slope / self._inverse_area[indices]
        self._slope[self._on_curve] *= slope_correction(level, tau, weighted_slope, relative_errors)

    def _is_in_piece(self, x: Array | float) -> Array:
        mesh = self.piece.mesh
        tolerance = POSITION_TOLERANCE * self.piece.size
        nodes = mesh.p[0] if self.piece.only is None else mesh.p[0, mesh.t[:, self.piece.only]]
        return (x >= nodes.min() - tolerance) & (x <= nodes.max() + tolerance)

    def _condition_at(self, x: float) -> Condition | None:
        domain = self.model.domain
        for condition in self.model.conditions:
            if np.abs(facet_midpoints(domain.mesh, condition.facets) - x).min() <= POSITION_TOLERANCE * domain.size:
                return condition
        return None

    def _dirichlet_value(self, x: float) -> float | None:
        """Return the final value of the Dirichlet condition at x, if there is one."""
        condition = self._condition_at(x)
        if condition is None or condition.dirichlet is None:
            return None
        return condition.dirichlet.finite(self.model.at(np.array([[x]]), t=self.model.final_time), 1).item()
