"""Kaltenbacher and Rundell's update from final-time data g = u(., T).

On the curve, the next a solves   a' |grad g|^2 + a lap g = f,   f = capacity * d/dt u_k(T) - source(T).
For the flux q = a |grad g|, with n = grad g / |grad g| and H the Hessian of g, that ODE reads

    dq/ds + bend * q = (x' . n) f,      bend = ((x' . n) lap g - x' . H n) / |grad g|.

The second derivative of g along its gradient, which carries the sharp features of a, has dropped out: what is
left is the curvature of the level sets. In 1-d there is none, and this is the paper's integrated formula.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..arrays import Array, point_text, running_integral, spread_out
from ..curve.observation import Field, ObservationCurve
from ..curve.search import find_curve
from ..errors import CurveRefused, InputError
from ..forward.solver import Run
from ..geometry.cells import facet_midpoints
from ..geometry.locate import Location
from ..model.coefficient import Coefficient
from ..model.problem import Condition, Settings
from ..recovery.patches import PatchRecovery, Recovered
from ..recovery.smoothing import Smoother
from .experiment import Experiment
from .iteration import Pace, Scheme


def final_time_scheme(experiment: Experiment, settings: Settings) -> Scheme:
    return (Integrated if experiment.model.domain.dimension == 1 else AlongCurve)(experiment, settings)


class FinalTime(Scheme):
    field: Field

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self.rows = np.flatnonzero((experiment.data.times == self.model.final_time) & ~experiment.spikes)
        if len(self.rows) < 8:
            raise InputError(
                f"fixed-point needs a field at the final time, and only {len(self.rows)} rows are at t = "
                f"{self.model.final_time:g}; use the method auto"
            )
        self.field, domain = self.recover(), self.model.domain
        try:
            if settings.curve is None:
                self.curve = find_curve(self.field, domain, kappa=settings.kappa)
            else:
                self.curve = ObservationCurve(settings.curve, self.field, domain, kappa=settings.kappa)
        except InputError as error:
            if settings.curve is None and settings.kappa is None:
                raise
            raise CurveRefused(f"[curve]: {error}") from None
        self.range, self.noise = self.curve.range, self.field.noise
        self.notices += self.curve.warnings

    @abstractmethod
    def recover(self) -> Field: ...

    def forcing(self, run: Run, points: Array, location: Location, g: Array) -> tuple[Array, Array]:
        """f and u_k(T) at some points. The source takes the measured g, or u_k where that is NaN."""
        dofs, weights = run.space.shape_at(location)
        u = np.sum(weights * run.u[dofs], axis=1)
        at = self.model.at(points, t=self.model.final_time, u=np.where(np.isnan(g), u, g))
        return np.sum(weights * run.storage_rate[dofs], axis=1) - self.model.source.finite(at, len(u)), u

    def summary(self) -> str:
        ends = [point_text(point) for point in self.model.domain.to_user(self.curve.points[[0, -1]])]
        return (
            f"the curve runs from {ends[0]} to {ends[1]}, kappa = {self.curve.kappa:.4g}, "
            f"J = {self.range[0]:.4g} to {self.range[1]:.4g}, noise about {self.noise:.2g}"
        )

    def details(self) -> dict[str, Any]:
        points = self.curve.points[
            np.linspace(0, len(self.curve.s) - 1, 41 if self.model.domain.dimension > 1 else 2).astype(int)
        ]
        curve = {
            "points": self.model.domain.to_user(points).tolist(),
            "kappa": self.curve.kappa,
            "range": list(self.range),
        }
        return {"curve": curve, "recovered": self._recovered_fields}

    def _recovered_fields(self, nodes: Array) -> dict[str, Array]:
        covered = self.field.covers(nodes)
        g = self.field(nodes[covered])
        fields = {}
        for name, values in (
            ("g", g.value),
            ("grad g", g.gradient @ self.model.domain.frame.basis),
            ("lap g", g.laplacian),
        ):
            fields[name] = np.full((len(nodes), *values.shape[1:]), np.nan)
            fields[name][covered] = values
        return fields


class Integrated(FinalTime):
    """In 1-d:  a(g) g' = (its value at a flux end, or where a is known) + the integral of f from there."""

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        mesh = self.model.domain.mesh
        ends = [(float(x), self._condition_at(x)) for x in (mesh.p.min(), mesh.p.max())]
        x = self.curve.points[:, 0]
        usable = [(end, c) for end, c in ends if c is None or c.dirichlet is None]
        self._end = min(usable, key=lambda pair: np.abs(x - pair[0]).min(), default=None)
        if self._end is None and self.known_value() is None:
            raise self.no_start_value("both ends have Dirichlet conditions, so no flux is known")
        # f comes from the model, so it can be integrated over the whole interval, with or without data.
        whole = np.linspace(ends[0][0], ends[1][0], 801)
        self._x = np.unique(np.r_[whole[(whole < x.min()) | (whole > x.max())], x])
        self._on_curve, self._location = np.searchsorted(self._x, x), self.model.domain.locate(self._x[:, None])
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
                    if np.abs(x - end).min() <= 2 * np.ptp(x) / len(x)
                ]
        return Smoother(x, data.values, data.noise, exact)

    def step(self, a: Coefficient, pace: Pace) -> tuple[Run, Coefficient]:
        run, curve, x = pace.run(self.experiment.fine, a), self.curve, self._x
        f, u = self.forcing(run, x[:, None], self._location, self._g)
        flux, slope = running_integral(f, x), curve.recovered.gradient[:, 0]
        if self._end is None:
            at, known = self.known_value() or (0, 0)
            flux += known * np.interp(at, curve.g, slope) - np.interp(at, curve.g, flux[self._on_curve])
        else:
            end, condition = self._end
            i, place = int(np.abs(x - end).argmin()), np.array([[end]])
            flux -= flux[i]
            if condition is not None:
                g = self.field(place).value if self.field.covers(place)[0] else u[i]
                flux += np.sign(end - x.mean()) * condition.inflow(self.model.at(place, t=self.model.final_time, u=g))
        return run, self.tabulate(curve.g, self._steadied(flux, u) / slope)

    def _steadied(self, flux: Array, u: Array) -> Array:
        """The flux on the curve, read in a flat tail where u_k has the value g, instead of at the same x.

        The two agree once u_k = g. But a tail moves so much with a that, read at the same x, the update runs away.
        """
        g, steadied = self.curve.g, flux[self._on_curve]
        middle = self._on_curve[len(g) // 2]
        rising = np.sign(self._on_curve[-1] - self._on_curve[0])
        for flattens, sign, end in zip(self.curve.flattens, (-1, 1), self.range, strict=True):
            outward = slice(middle, None, sign * rising)
            level = np.maximum.accumulate(sign * u[outward])
            if flattens and level[-1] > sign * end + 0.01 * np.ptp(self.range):
                share = np.clip(1.2 - 3 * np.abs(g - end) / np.ptp(self.range), 0, 1) * (sign * g > level[0])
                steadied = steadied + share * (np.interp(sign * g, level, flux[outward]) - steadied)
        return steadied

    def _condition_at(self, x: float) -> Condition | None:
        mesh, tolerance = self.model.domain.mesh, 1e-9 * self.model.domain.size
        return next(
            (c for c in self.model.conditions if np.abs(facet_midpoints(mesh, c.facets) - x).min() <= tolerance), None
        )


class AlongCurve(FinalTime):
    """In 2-d and 3-d. |grad g| needs narrow patches and the curvature wide ones, so each gets its own.

    The flux condition fixes w = A_k(u_k(T)) up to an error that the iteration removes, and a must have A(g) = w.
    The patch sizes and the start value of q are those that meet this best over all the data. That uses the flux
    on the whole boundary, where the paper uses one noisy normal derivative at the end of the curve.
    """

    field: PatchRecovery

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._driven = any(condition.is_driven for condition in self.model.conditions)
        if not self._driven and self.known_value() is None:
            raise self.no_start_value("no boundary has a flux condition other than insulation")
        values = experiment.data.values[self.rows]
        inside = self.rows[(values > self.range[0]) & (values < self.range[1])]
        self._sample = inside[spread_out(len(inside), 4000)]
        self._s = np.abs(self.curve.s - self.curve.s[0])
        self._location = self.model.domain.locate(self.curve.points)
        self._ladder: list[Recovered] = []
        self._pairs: list[tuple[int, int]] = []

    def recover(self) -> Field:
        data = self.experiment.data[self.rows]
        return PatchRecovery(data.points, data.values)

    def step(self, a: Coefficient, pace: Pace) -> tuple[Run, Coefficient]:
        run = pace.run(self.experiment.coarse if pace.rough else self.experiment.fine, a)
        if not self._ladder:
            self._climb_ladder()
        f, (w, slope) = (
            self.forcing(run, self.curve.points, self._location, self.curve.g)[0],
            run.conduction(run.predicted[self._sample]),
        )
        solutions = {pair: self._solve(f, *(self._ladder[i] for i in pair)) for pair in self._pairs}
        fits = {pair: self._fit_start(*solution, w, slope) for pair, solution in solutions.items()}
        best = min(fits, key=lambda pair: fits[pair][0])
        if not pace.rough:
            self._pairs = [best]
        (tau, particular, homogeneous), start = solutions[best], fits[best][1]
        if not self._driven:
            u, known = self.known_value() or (0, 0)
            start = (known - np.interp(u, tau, particular)) / np.interp(u, tau, homogeneous)
        return run, self.tabulate(tau, particular + start * homogeneous)

    def _climb_ladder(self) -> None:
        """Recover g on the curve with every patch size. Wide patches change slowly, so few of them are fitted."""
        count, spacing = len(self._s), self.curve.length * self._s[1]
        for size in self.field.sizes:
            stride = max(self._ladder[-1].width.min() / (5 * spacing), 1) if self._ladder else 1
            some = np.linspace(0, count - 1, max(round(count / stride), min(count, 12))).round().astype(int)
            g = self.field(self.curve.points[some], size)
            self._ladder.append(Recovered(*(CubicSpline(self._s[some], part)(self._s) for part in vars(g).values())))
        # The misfit hardly sees fine noise in a, so patches far narrower than the data call for are left out.
        self._ladder = [*self._ladder[max(_widest_consistent(self._ladder) - 3, 0) :], self.curve.recovered]
        rising = [i for i, g in enumerate(self._ladder) if np.sum(g.gradient * self.curve.tangent, axis=1).min() > 0]
        widths = [g.width.mean() for g in self._ladder]
        self._pairs = [(i, j) for i in rising for j in rising if widths[j] >= widths[i]]

    def _solve(self, f: Array, narrow: Recovered, wide: Recovered) -> tuple[Array, Array, Array]:
        """tau, the a whose flux starts at 0, and the a for f = 0 whose flux starts at 1."""
        tangent, steepness = self.curve.tangent, np.linalg.norm(wide.gradient, axis=1)
        n = wide.gradient / steepness[:, None]
        along = np.sum(tangent * n, axis=1)
        bend = (along * wide.laplacian - np.einsum("pi,pij,pj->p", tangent, wide.hessian, n)) / steepness
        spreading = np.exp(np.clip(running_integral(bend, self._s), -30, 30))
        homogeneous = 1 / (spreading * np.linalg.norm(narrow.gradient, axis=1))
        return (
            np.maximum.accumulate(narrow.value),
            running_integral(spreading * along * f, self._s) * homogeneous,
            homogeneous,
        )

    def _fit_start(
        self, tau: Array, particular: Array, homogeneous: Array, w: Array, slope: Array
    ) -> tuple[float, float]:
        """The least squared misfit of A(g) = w + constant, in the unit of u, and the start value that has it."""
        g, weights = self.experiment.data.values[self._sample], slope**-2.0
        base, free = (np.interp(g, tau, running_integral(a, tau)) for a in (particular, homogeneous))
        base, free = (v - np.average(v, weights=weights) for v in (w - base, free))
        start = np.sum(weights * base * free) / np.sum(weights * free**2)
        return float(np.sum(weights * (base - start * free) ** 2)), float(start)


def _widest_consistent(ladder: list[Recovered]) -> int:
    """Lepski's rule: the last entry whose gradient differs from that of each narrower one by no more than noise."""
    for i, wide in enumerate(ladder):
        for narrow in ladder[:i]:
            gap = np.linalg.norm(wide.gradient, axis=1) - np.linalg.norm(narrow.gradient, axis=1)
            if np.sum(gap**2 / (narrow.gradient_error**2 + 1e-300)) > 2 * len(gap):
                return i - 1
    return len(ladder) - 1
