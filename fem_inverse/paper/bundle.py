"""The final-time update in 2-d and 3-d: the ODE along each curve of a bundle, pooled and filtered."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..cores import Task
from ..curve.observation import Field, cut_notices
from ..errors import Notice
from ..experiment.experiment import Experiment
from ..experiment.record import Iterate
from ..forward.antiderivative import Antiderivative
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction
from ..recovery.patches import PatchRecovery, Recovered
from .along_curve import candidates
from .crossings import Crossings, PooledSlope
from .filtering import Filter, spline_at
from .final_time import FinalTime
from .pooling import Pool, blend, running_mean
from .radial import Mirrored
from .scale import by_flux, by_known
from .scheme import FLOOR, ROWS, Assessment, Pace, SchemeDetails

KNOWN_SHARE = 0.2  # of the scale, with a source, which fixes it too; by trial: all of it is noisier if that is strong
# Of the running mean of a. A deeper dip, as at the foot of a front, is not resolved, and would make the model ring.
DEEPEST = 0.3
VANISHING, LONGEST_FOOT = 0.15, 0.3  # of the typical a; and of the range, so that some of it is left
WEIGHTY = 0.75  # of the radius of a patch: samples beyond this have little weight
CHOOSING = 6  # rough steps; after them the choices rest until the accurate ones, or noise may toss them for ever
# For the band and the warning; the figures are from random plates.
COMMON = 0.5  # of the scatter between the curves, and of the error of q: the part that stays after pool and filter
NEAR_KNOWN = 0.05  # of the range: the filter reads a at `known` from so far around it
MODEL_ERROR = 1.5e-3  # relative, in a: what the time steps and a usual mesh cost
SLOWEST = 0.8  # an error is magnified by 1 / (1 - contraction); a greater factor than this is not measured well
DISAGREEING, OF_LEVELS = 0.015, 0.25  # on this share of the levels; sound problems stay below half of it


class Choices(NamedTuple):
    """All that is chosen from the data. It is kept from the first accurate step on, so that the update is one map."""

    shares: Array
    pool: Pool
    slope: PooledSlope
    filter: Filter


class Bundle(FinalTime):
    """One curve or many. They share one recovery, and one forward solution for each iterate."""

    field: PatchRecovery
    stride = 2  # the first step sets the scale anyway

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._candidates = Task(lambda: candidates(self.curves, self.field, self.piece), experiment.is_heavy)
        self._crossings = Crossings(self.curves, self.field, self.spanned)
        tau = self._crossings.tau
        self.range = float(tau[0]), float(tau[-1])
        self._rows = np.linspace(*self.range, ROWS)
        self.notices = cut_notices(self.spanned, self.range)
        is_driven = any(condition.is_driven for condition in self.model.conditions)
        self._known = None if is_driven else settings.known
        if not is_driven and self.known_value(self.spanned) is None:
            raise self.no_start_value("no boundary has a flux condition other than insulation")
        self._points = np.vstack([curve.points for curve in self.curves])
        self._location = self.piece.locate(self._points)
        self._to_levels = spline_at((tau - tau[0]) / np.ptp(tau))
        self._to_rows = spline_at(np.linspace(0, 1, ROWS))
        self._steps, self._kept = 0, False

    def recover(self) -> Field:
        data = self.experiment.data[self.rows]
        if self.model.domain.dimension == 1:
            return PatchRecovery(data.points, data.values, _counts=self.weights)
        field = PatchRecovery(data.points, data.values, mesh=self.piece, _counts=self.weights)
        field.allow_for_blur()
        return Mirrored(field, data.points, data.values, self.piece) if len(self.piece.axis) else field

    @property
    def u(self) -> Array:
        return self._rows

    def at_nodes(self, nodes: Array) -> Recovered:
        return self.field.everywhere(nodes)

    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        # Linear elements do for the first step. After it, their error would cost a further accurate one.
        is_coarse = pace.rough and (pace.stays_rough or not self._steps)
        run = pace.run(self.experiment.coarse if is_coarse else self.experiment.fine, a)
        q, modelled = self._fluxes(run)
        self._steps += 1
        if is_choosing := not self._kept and (self._steps <= CHOOSING or not pace.rough):
            self._choices, self._kept = self._choose(q, modelled), not pace.rough
        shape = Coefficient(
            self.u, self._shape(self._pooled(np.sum(self._choices.shares * q, axis=2), self._choices.pool))
        )
        if is_choosing:
            self.range = self._without_feet(shape)
            self.notices = cut_notices(self.spanned, self.range)
        least = DEEPEST * shape(np.clip(self.u, *self.range))  # which holds a up in the foot of a front
        return run, self.tabulate(self.u, self._factor(shape, run) * np.maximum(shape.a, least))

    def _fluxes(self, run: Prediction) -> Array:
        """q and the flux of the forward solution; each by curve, level and candidate."""
        f, u = self.forcing(run, self._points, self._location, np.concatenate([curve.g for curve in self.curves]))
        cuts = np.cumsum([len(curve.s) for curve in self.curves])[:-1]
        sides = np.split(np.array([f, run.conduction(u)[0]]), cuts, axis=1)
        solved = [
            np.transpose([ode.solve(*side) for ode in own])
            for own, side in zip(self._candidates.result(), sides, strict=True)
        ]
        return np.moveaxis(self._crossings.of(solved), 2, 0)

    def _choose(self, q: Array, modelled: Array) -> Choices:
        shares = blend(q, modelled, self._crossings.met)
        q, modelled = np.sum(shares * q, axis=2), np.sum(shares * modelled, axis=2)
        pool = Pool.of(self._crossings, q, modelled)
        slope = self._crossings.pooled(pool.weights)
        first = _linearised(np.log(flux := self._pooled(q, pool)), slope.of(slope.samples) * flux, flux)
        return Choices(shares, pool, slope, Filter(self._to_levels, first, slope.covariance + pool.covariance))

    def _pooled(self, q: Array, pool: Pool) -> Array:
        """The weights make the pooled slope about 1, so this is a first estimate of a."""
        flux = np.sum(pool.weights * q, axis=0)
        self.tabulate(self._crossings.tau, flux)  # refuses a flux that runs uphill
        return _without_dips(flux)

    def _shape(self, flux: Array) -> Array:
        """a from  a |grad g| = q,  and once more from  |grad A(g)| = q.

        g has a kink wherever a has a sharp feature, and the patches round it off. A(g) is smooth there, so the second
        pass restores most of what the first has lost. That `_rounding` is the scale of what is still missing.
        """
        _, _, slope, smooth = self._choices
        first = smooth(_linearised(np.log(flux), slope.of(slope.samples) * flux, flux))
        integral = Antiderivative(self.u, np.exp(self._to_rows @ first))(slope.samples)[0]
        second = smooth(_linearised(self._to_levels @ first, slope.of(integral), flux))
        self._rounding = self._to_rows @ (second - first)
        return np.exp(self._to_rows @ second)

    def _without_feet(self, a: Coefficient) -> tuple[float, float]:
        """Where a vanishes at an end, g has a front. Levels whose patches hold its foot are not reported."""
        tau, reach = self._crossings.tau, self._crossings.reach(self._choices.pool.weights)
        is_front = a.a[[0, -1]] < VANISHING * rms(a.a)
        cuts = [gap[gap < WEIGHTY * reach].max(initial=0) for gap in (tau - tau[0], tau[-1] - tau)]
        low, high = is_front * np.minimum(cuts, LONGEST_FOOT * np.ptp(tau))
        return float(tau[0] + low), float(tau[-1] - high)

    def _factor(self, a: Coefficient, run: Prediction) -> float:
        self._scale = by_flux(a, self.experiment.data.values[self.rows], run.predicted[self.rows], run.conduction)
        if self._known is None:
            return self._scale.factor
        share = KNOWN_SHARE if self.model.has_source else 1
        return float(by_known(a, *self._known) ** share * abs(self._scale.factor) ** (1 - share))

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        pool, root = self._choices.pool, self._to_rows @ self._choices.filter.root
        local = np.hypot(COMMON * np.interp(self.u, self._crossings.tau, pool.scatter), self._rounding)
        if self._known is not None:  # there a is right, and all else errs against it
            distance = np.abs(self.u - self._known[0])
            root = root - root[distance.argmin()]
            local = np.hypot(local, local[distance <= distance.min() + NEAR_KNOWN * np.ptp(self.u)].max())
        a = last.coefficient(self._crossings.tau)
        a = a / rms(a)  # at a front, where a vanishes, a great relative error says nothing of the rest
        of_scale = math.hypot(self.noise * self._scale.gain, COMMON * rms(a * pool.flux_error), MODEL_ERROR)
        independent = [np.linalg.norm(root, axis=1), local, of_scale / (1 - min(contraction or 0, SLOWEST))]
        deviation = np.interp(last.coefficient.u, self.u, np.sqrt(sum(part**2 for part in independent)))
        return Assessment(deviation, self._doubts(a * pool.disagreement), self._crossings.gaps)

    def details(self) -> SchemeDetails:
        """The best curve is the one with the greatest share in the result."""
        shares = np.mean(self._choices.pool.weights * self._crossings.steepness, axis=1)
        best, *others = (self.described(self.curves[i]) | {"share": float(shares[i])} for i in np.argsort(-shares))
        return SchemeDetails(best | {"others": others}, self.recovered_fields)

    def _doubts(self, disagreement: Array) -> tuple[Notice, ...]:
        message = (
            f"the {len(self.curves)} curves give values of a that differ by up to {100 * disagreement.max():.2g} % "
            f"more than the noise explains, near u = {self._crossings.tau[disagreement.argmax()]:.4g}. Check the "
            "boundaries, the source, and that the material is the same in all places and directions; or else the "
            "samples or the cells are too coarse, or the noise has stripes or blotches"
        )
        return (Notice("curves-disagree", message),) if np.quantile(disagreement, 1 - OF_LEVELS) > DISAGREEING else ()


def _without_dips(a: Array) -> Array:
    return np.maximum(a, np.maximum(DEEPEST * running_mean(a), FLOOR * np.median(np.abs(a))))


def _linearised(log_a: Array, implied: Array, flux: Array) -> Array:
    """One step of Newton's method in log a, from an a that implies this flux. It is linear in the noise."""
    return log_a + 1 - implied / flux
