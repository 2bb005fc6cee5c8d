"""The final-time update in 2-d and 3-d: the ODE along each curve of a bundle, pooled and filtered.

Curve j gives the flux q_j on each level of g. With the weights W_j of `pooling`, the update is

    a_k+1 = scale * filter( sum of W_j q_j / sum of W_j |grad g|_j ).
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..cores import Task
from ..curve.observation import RecoveredField, cut_notices
from ..errors import Notice
from ..experiment.experiment import Experiment
from ..experiment.record import Iterate
from ..forward.antiderivative import Antiderivative
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction
from ..recovery.patches import PatchRecovery
from ..recovery.recovered import Recovered
from .along_curve import candidate_odes
from .crossings import Crossings, PooledSlope
from .filtering import CoefficientFilter, interpolation_matrix
from .final_time import FinalTime
from .pooling import Pool, candidate_weights, running_mean
from .radial import MirroredRecovery
from .scale import by_flux, by_known
from .scheme import FLOOR, TABLE_ROWS, Assessment, ForwardSchedule, SchemeDetails

# A source fixes the scale too, and then `known` has only this weight in it. By trial, the full weight is noisier if the
# source is strong.
KNOWN_WEIGHT = 0.2
# The weights adapt for so many rough steps. Then they rest until the accurate ones, or noise may toss them for ever.
ADAPTIVE_STEPS = 6

# Fronts.
# a stays above this share of its running mean. A deeper dip, as at the foot of a front, is not resolved, and would
# make the model ring.
DIP_FLOOR = 0.3
FRONT_THRESHOLD = 0.15  # g has a front at an end where a is below this share of its typical value.
MAX_FRONT_CUT = 0.3  # At most this share of the range is cut at a front, so that some of it is left.
EFFECTIVE_RADIUS = 0.75  # Samples beyond this share of the radius of a patch have little weight.

# The band and the warning. These figures are from random plates.
SYSTEMATIC_SHARE = 0.5  # This much of the scatter between the curves, and of the error of q, survives pool and filter.
KNOWN_WINDOW = 0.05  # The filter reads a at `known` from this share of the range around it.
DISCRETISATION_ERROR = 1.5e-3  # The time steps and a usual mesh cost this relative error of a.
MAX_CONTRACTION = 0.8  # An error is magnified by 1 / (1 - contraction). A contraction above this is not measured well.
# The curves disagree if they differ by MAX_DISAGREEMENT on DISAGREEING_LEVELS of the levels. Sound problems stay below
# half of that difference.
MAX_DISAGREEMENT = 0.015
DISAGREEING_LEVELS = 0.25


class BundleWeighting(NamedTuple):
    """All that is chosen from the data. It is frozen from the first accurate step on, so that the update is one map."""

    candidate_weights: Array
    pool: Pool
    slope: PooledSlope
    filter: CoefficientFilter


class Bundle(FinalTime):
    """The update along one curve or many. They share one recovery, and one forward solution for each iterate."""

    field: PatchRecovery
    stride = 2  # The first constant may be rough, since the first step sets the scale anyway.

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        """Find where the curves cross the levels of g, and check that something fixes the scale of a."""
        super().__init__(experiment, settings)
        self._odes = Task(lambda: candidate_odes(self.curves, self.field, self.piece), experiment.is_heavy)
        self._crossings = Crossings(self.curves, self.field, self.spanned)
        tau = self._crossings.tau
        self.range = float(tau[0]), float(tau[-1])
        self._u = np.linspace(*self.range, TABLE_ROWS)
        self.notices = cut_notices(self.spanned, self.range)
        has_flux = any(condition.is_driven for condition in self.model.conditions)
        self._known = None if has_flux else settings.known
        if not has_flux and self.known_value(self.spanned) is None:
            raise self.no_start_value("no boundary has a flux condition other than insulation")
        self._points = np.vstack([curve.points for curve in self.curves])
        self._location = self.piece.locate(self._points)
        self._to_levels = interpolation_matrix((tau - tau[0]) / np.ptp(tau))
        self._to_rows = interpolation_matrix(np.linspace(0, 1, TABLE_ROWS))
        self._steps = 0
        self._is_frozen = False

    def recover(self) -> RecoveredField:
        data = self.experiment.data[self.rows]
        if self.model.domain.dimension == 1:
            return PatchRecovery(data.points, data.values, _counts=self.weights)
        field = PatchRecovery(data.points, data.values, mesh=self.piece, _counts=self.weights)
        field.allow_for_blur()
        return MirroredRecovery(field, data.points, data.values, self.piece) if len(self.piece.axis) else field

    @property
    def u(self) -> Array:
        """The rows of the table. They stay as they are when `range` is cut back at a front."""
        return self._u

    def recover_at_nodes(self, nodes: Array) -> Recovered:
        return self.field.everywhere(nodes)

    def step(self, a: Coefficient, pace: ForwardSchedule) -> tuple[Prediction, Coefficient]:
        """Solve the forward problem and the ODE along each curve; then pool, filter and scale the result."""
        # Linear elements do for the first step. After it, their error would cost a further accurate one.
        is_coarse = pace.rough and (pace.stays_rough or not self._steps)
        run = pace.run(self.experiment.coarse if is_coarse else self.experiment.fine, a)
        q, model_flux = self._solve_odes(run)
        self._steps += 1
        is_adapting = not self._is_frozen and (self._steps <= ADAPTIVE_STEPS or not pace.rough)
        if is_adapting:
            self._weighting = self._choose_weighting(q, model_flux)
            self._is_frozen = not pace.rough
        q = np.sum(self._weighting.candidate_weights * q, axis=2)
        flux = self._pooled_flux(q, self._weighting.pool)
        unscaled = Coefficient(self.u, self._filtered_quotient(flux))
        if is_adapting:
            self.range = self._range_without_fronts(unscaled)
            self.notices = cut_notices(self.spanned, self.range)
        floor = DIP_FLOOR * unscaled(np.clip(self.u, *self.range))  # It holds a up in the foot of a front.
        return run, self.tabulate(self.u, self._scale_factor(unscaled, run) * np.maximum(unscaled.a, floor))

    def _solve_odes(self, run: Prediction) -> Array:
        """Return q and the flux of the forward solution, each by curve, level and candidate."""
        g = np.concatenate([curve.g for curve in self.curves])
        f, u = self.forcing(run, self._points, self._location, g)
        w, _ = run.conduction(u)
        curve_starts = np.cumsum([len(curve.s) for curve in self.curves])[:-1]
        by_curve = np.split(np.array([f, w]), curve_starts, axis=1)
        solutions = []
        for odes, (curve_f, curve_w) in zip(self._odes.result(), by_curve, strict=True):
            solutions.append(np.transpose([ode.solve(curve_f, curve_w) for ode in odes]))
        return np.moveaxis(self._crossings.at_levels(solutions), 2, 0)

    def _choose_weighting(self, q: Array, model_flux: Array) -> BundleWeighting:
        """Choose the weights of the candidates and of the curves, and the prior of the filter."""
        weights = candidate_weights(q, model_flux, self._crossings.crosses)
        q = np.sum(weights * q, axis=2)
        model_flux = np.sum(weights * model_flux, axis=2)
        pool = Pool.of(self._crossings, q, model_flux)
        slope = self._crossings.pooled_slope(pool.weights)
        log_a = _log_quotient(self._pooled_flux(q, pool), slope)
        coefficient_filter = CoefficientFilter(self._to_levels, log_a, slope.covariance + pool.covariance)
        return BundleWeighting(weights, pool, slope, coefficient_filter)

    def _pooled_flux(self, q: Array, pool: Pool) -> Array:
        """Sum q over the curves. The weights make the pooled slope about 1, so this is a first estimate of a."""
        flux = np.sum(pool.weights * q, axis=0)
        self.tabulate(self._crossings.tau, flux)  # This refuses a flux that runs uphill.
        return _without_dips(flux)

    def _filtered_quotient(self, flux: Array) -> Array:
        """Solve  a |grad g| = q  for a, and correct that once by  |grad A(g)| = q.  Both passes are filtered.

        g has a kink wherever a has a sharp feature, and the patches round it off. A(g) is smooth there, so the second
        pass restores most of what the first has lost. Its correction is kept as the scale of what is still missing.
        """
        slope = self._weighting.slope
        first_pass = self._weighting.filter(_log_quotient(flux, slope))
        transformed, _ = Antiderivative(self.u, np.exp(self._to_rows @ first_pass))(slope.samples)
        corrected = _newton_step(self._to_levels @ first_pass, slope.apply(transformed), flux)
        second_pass = self._weighting.filter(corrected)
        self._last_correction = self._to_rows @ (second_pass - first_pass)
        return np.exp(self._to_rows @ second_pass)

    def _range_without_fronts(self, a: Coefficient) -> tuple[float, float]:
        """Return the range without the levels whose patches hold the foot of a front, at an end where a vanishes."""
        tau = self._crossings.tau
        smeared = EFFECTIVE_RADIUS * self._crossings.change_over_patch(self._weighting.pool.weights)
        is_front = a.a[[0, -1]] < FRONT_THRESHOLD * rms(a.a)
        cuts = [distance[distance < smeared].max(initial=0) for distance in (tau - tau[0], tau[-1] - tau)]
        low_cut, high_cut = np.where(is_front, np.minimum(cuts, MAX_FRONT_CUT * np.ptp(tau)), 0)
        return float(tau[0] + low_cut), float(tau[-1] - high_cut)

    def _scale_factor(self, a: Coefficient, run: Prediction) -> float:
        """Return the factor on a, from the flux conditions, or else from `known` and the source."""
        self._scale = by_flux(a, self.experiment.data.values[self.rows], run.predicted[self.rows], run.conduction)
        if self._known is None:
            return self._scale.factor
        weight = KNOWN_WEIGHT if self.model.has_source else 1
        return float(by_known(a, *self._known) ** weight * abs(self._scale.factor) ** (1 - weight))

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        """Add in squares the filter's posterior error, the systematic error on each level, and that of the scale."""
        pool = self._weighting.pool
        tau = self._crossings.tau
        error_modes = self._to_rows @ self._weighting.filter.root
        systematic = np.hypot(SYSTEMATIC_SHARE * np.interp(self.u, tau, pool.scatter), self._last_correction)
        if self._known is not None:  # At `known` a is right, and all else errs against it.
            distance = np.abs(self.u - self._known[0])
            error_modes = error_modes - error_modes[distance.argmin()]
            near_known = distance <= distance.min() + KNOWN_WINDOW * np.ptp(self.u)
            systematic = np.hypot(systematic, systematic[near_known].max())
        # Relative errors are weighed by a. At a front, where a vanishes, a great one says nothing of the rest.
        a = last.coefficient(tau)
        weights = a / rms(a)
        flux_error = SYSTEMATIC_SHARE * rms(weights * pool.flux_error)
        scale_error = math.hypot(self.noise * self._scale.noise_gain, flux_error, DISCRETISATION_ERROR)
        scale_error /= 1 - min(contraction or 0, MAX_CONTRACTION)
        variance = np.linalg.norm(error_modes, axis=1) ** 2 + systematic**2 + scale_error**2
        deviation = np.interp(last.coefficient.u, self.u, np.sqrt(variance))
        return Assessment(deviation, self._disagreement_notices(weights * pool.disagreement), self._crossings.gaps)

    def details(self) -> SchemeDetails:
        """Report the curve with the greatest share in the result, and the others under it."""
        shares = np.mean(self._weighting.pool.weights * self._crossings.gradient_norm, axis=1)
        best, *others = (self.report_entry(self.curves[i]) | {"share": float(shares[i])} for i in np.argsort(-shares))
        return SchemeDetails(best | {"others": others}, self.recovered_fields)

    def _disagreement_notices(self, disagreement: Array) -> tuple[Notice, ...]:
        message = (
            f"the {len(self.curves)} curves give values of a that differ by up to {100 * disagreement.max():.2g} % "
            f"more than the noise explains, near u = {self._crossings.tau[disagreement.argmax()]:.4g}. Check the "
            "boundaries, the source, and that the material is the same in all places and directions; or else the "
            "samples or the cells are too coarse, or the noise has stripes or blotches"
        )
        if np.quantile(disagreement, 1 - DISAGREEING_LEVELS) > MAX_DISAGREEMENT:
            return (Notice("curves-disagree", message),)
        return ()


def _without_dips(a: Array) -> Array:
    floor = np.maximum(DIP_FLOOR * running_mean(a), FLOOR * np.median(np.abs(a)))
    return np.maximum(a, floor)


def _log_quotient(flux: Array, slope: PooledSlope) -> Array:
    """Return log(flux / slope), linearised about a slope of 1."""
    return _newton_step(np.log(flux), slope.apply(slope.samples) * flux, flux)


def _newton_step(log_a: Array, implied_flux: Array, flux: Array) -> Array:
    """Take a step of Newton's method in log a, from an a that implies another flux. It is linear in the noise."""
    return log_a + 1 - implied_flux / flux
