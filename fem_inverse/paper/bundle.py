"""The final-time update in 2-d and 3-d: the ODE along each curve of a bundle, pooled and filtered."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..curve.observation import Field
from ..errors import Notice
from ..forward.primitive import Primitive
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.experiment import Experiment
from ..observe.predictor import TOLERANCE, Prediction
from ..observe.record import Iterate
from ..recovery.patches import PatchRecovery
from .along_curve import CurveOde, candidates
from .crossings import Crossings, PooledSlope
from .filtering import Filter, spline_at
from .final_time import FinalTime
from .iteration import SLOWEST
from .pooling import Pool
from .radial import Mirrored
from .scheme import FLOOR, ROWS, Assessment, Pace, SchemeDetails

KNOWN_SHARE = 0.2  # of the scale, with a source, which fixes it too; by trial: all of it is noisier if that is strong
COMMON = 0.5  # of the scatter between the curves: the part that is taken not to average out
DISAGREEING = 0.03  # a scatter above this is a warning; on sound problems it stays below half of it


class Choices(NamedTuple):
    """All that is chosen from the data. It is kept from the first accurate step on, so that the update is one map."""

    odes: list[CurveOde]
    pool: Pool
    slope: PooledSlope
    filter: Filter


class Bundle(FinalTime):
    """One curve or many. They share one recovery, and one forward solution for each iterate."""

    field: PatchRecovery

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._crossings = Crossings(self.curves, self.field)
        self.range = float(self._crossings.tau[0]), float(self._crossings.tau[-1])
        self._driven = any(condition.is_driven for condition in self.model.conditions)
        if not self._driven and self.known_value() is None:
            raise self.no_start_value("no boundary has a flux condition other than insulation")
        self._points = np.vstack([curve.points for curve in self.curves])
        self._location = self.piece.locate(self._points)
        self._to_levels = spline_at((self._crossings.tau - self.range[0]) / np.ptp(self.range))
        self._to_rows = spline_at(np.linspace(0, 1, ROWS))
        self._kept = False

    def recover(self) -> Field:
        data = self.experiment.data[self.rows]
        if self.model.domain.dimension == 1:
            return PatchRecovery(data.points, data.values)
        return (Mirrored if len(self.piece.axis) else PatchRecovery)(data.points, data.values, mesh=self.piece)

    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        run = pace.run(self.experiment.coarse if pace.rough else self.experiment.fine, a)
        f, u = self.forcing(run, self._points, self._location, np.concatenate([curve.g for curve in self.curves]))
        cuts = np.cumsum([len(curve.s) for curve in self.curves])[:-1]
        sides = list(zip(np.split(f, cuts), np.split(run.conduction(u)[0], cuts), strict=True))
        if not self._kept:
            self._choices, self._kept = self._choose(sides), not pace.rough
        flux = self._pooled(self._fluxes(self._choices.odes, sides), self._choices.pool)
        following = self._shape(flux)
        return run, self.tabulate(self.u, following * self._scale(following, run))

    @cached_property
    def _candidates(self) -> list[list[CurveOde]]:
        return candidates(self.curves, self.field, self.piece)

    def _choose(self, sides: list[tuple[Array, Array]]) -> Choices:
        """`sides` holds f and the model's A on each curve."""
        odes = [
            own[int(np.argmin([ode.solve(f, w).misfit for ode in own]))]
            for own, (f, w) in zip(self._candidates, sides, strict=True)
        ]
        q = self._fluxes(odes, sides)
        modelled = self._crossings.of([ode.modelled(w) for ode, (_, w) in zip(odes, sides, strict=True)])
        pool = Pool.of(self._crossings, q, modelled)
        slope = self._crossings.pooled(pool.weights)
        first = _linearised(np.log(flux := self._pooled(q, pool)), slope.of(slope.samples) * flux, flux)
        return Choices(odes, pool, slope, Filter(self._to_levels, first, slope.covariance + pool.covariance))

    def _fluxes(self, odes: list[CurveOde], sides: list[tuple[Array, Array]]) -> Array:
        return self._crossings.of([ode.solve(f, w).q for ode, (f, w) in zip(odes, sides, strict=True)])

    def _pooled(self, q: Array, pool: Pool) -> Array:
        """The weights make the pooled slope about 1, so this is a first estimate of a."""
        flux = np.sum(pool.weights * q, axis=0)
        self.tabulate(self._crossings.tau, flux)  # refuses a flux that runs uphill
        return np.maximum(flux, FLOOR * np.median(flux))

    def _shape(self, flux: Array) -> Array:
        """a from  a |grad g| = q,  and once more from  |grad A(g)| = q.

        g has a kink wherever a has a sharp feature, and the patches round it off. A(g) is smooth there, so the second
        pass restores most of what the first has lost. That `_rounding` is the scale of what is still missing.
        """
        _, _, slope, smooth = self._choices
        first = smooth(_linearised(np.log(flux), slope.of(slope.samples) * flux, flux))
        integral = Primitive(self.u, np.exp(self._to_rows @ first))(slope.samples)[0]
        second = smooth(_linearised(self._to_levels @ first, slope.of(integral), flux))
        self._rounding = self._to_rows @ (second - first)
        return np.exp(self._to_rows @ second)

    def _scale(self, a: Array, run: Prediction) -> float:
        """The factor on a that makes A(g) follow the model's w = A_k(u_k(T)) over the whole field, or meet `known`.

        The flux conditions fix w up to an error that the iteration removes. So this uses the flux on the whole
        boundary, where the paper uses one noisy normal derivative at the end of the curve.
        """
        u, g = run.predicted[self.rows], self.experiment.data.values[self.rows]
        inside = (u > self.range[0]) & (u < self.range[1])
        modelled, self._scale_error = 1.0, 0.0
        if np.ptp(u[inside]) if inside.any() else False:
            w, slope = run.conduction(u[inside])
            centred = (w - np.average(w, weights=slope**-2.0)) / slope**2
            modelled = (centred @ w) / (centred @ Primitive(self.u, a)(g[inside])[0])
            self._scale_error = self.noise / np.sqrt(centred @ w)
        if self._driven or (known := self.known_value()) is None:
            return float(modelled)
        share = KNOWN_SHARE if self.model.has_source else 1
        return float((known[1] / self._near_known(a, known[0])) ** share * abs(modelled) ** (1 - share))

    def _near_known(self, a: Array, nearest: float) -> float:
        """a at the u of `known`. If that is beyond the `nearest` u of the range, log a goes on as it came."""
        assert self.settings.known is not None
        at_end, within = np.interp([nearest, 2 * nearest - self.settings.known[0]], self.u, a)
        return float(at_end**2 / within)

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        """Independent errors of log a, in order: what the filter leaves of the noise, with the error of q; what the
        curves share of their scatter; the rounding by patches; the effect of the error of q on the scale; and the
        errors of the scale and the forward solution, which a slow iteration magnifies."""
        pool, tau = self._choices.pool, self._crossings.tau
        errors = np.column_stack([self._to_rows @ self._choices.filter.root, np.interp(self.u, tau, pool.flux_error)])
        if not self._driven and (known := self.known_value()):
            errors -= errors[np.abs(self.u - known[0]).argmin()].copy()
        parts = [
            np.linalg.norm(errors, axis=1),
            COMMON * np.interp(self.u, tau, pool.scatter),
            self._rounding,
            rms(pool.flux_error),
            np.hypot(self._scale_error, TOLERANCE[self.model.domain.dimension]) / (1 - min(contraction or 0, SLOWEST)),
        ]
        return Assessment(np.sqrt(sum(part**2 for part in parts)), self._doubts())

    def details(self) -> SchemeDetails:
        """The best curve is the one with the greatest share in the result."""
        shares = np.mean(self._choices.pool.weights * self._crossings.steepness, axis=1)
        best, *others = (self.described(self.curves[i]) | {"share": float(shares[i])} for i in np.argsort(-shares))
        return super().details()._replace(curve=best | {"others": others})

    def _doubts(self) -> tuple[Notice, ...]:
        scatter = self._choices.pool.scatter
        message = (
            f"the {len(self.curves)} curves give values of a that differ by {100 * rms(scatter):.2g} % more than the "
            f"noise explains, most of all near u = {self._crossings.tau[scatter.argmax()]:.4g}. Either the samples are "
            "too sparse there, or the model is wrong: check the boundaries, the source, and that the material is the "
            "same in all places and directions"
        )
        return (Notice("curves-disagree", message),) if rms(scatter) > DISAGREEING else ()


def _linearised(log_a: Array, implied: Array, flux: Array) -> Array:
    """One step of Newton's method in log a, from an a that implies this flux. It is linear in the noise."""
    return log_a + 1 - implied / flux
