"""The linearised model that encompasses all the flaws at once, and the backgrounds against which they are weighed.

Its vector is p, with the parameters of all the flaws at its end, and then the errors of the discretisation. A
*background* is a prior for a, with or without a discrepancy. Both have many parameters, so they are integrated out
once, and the combinations of the other flaws then cost little.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..fit.anchors import PseudoObservations
from ..fit.blocks import FormulaCoefficient, PhysicalParameters
from ..fit.curves import FreeCoefficient
from ..fit.evidence import DIFFUSE_LENGTH
from ..fit.forward_map import Evaluation
from ..fit.hypotheses import MarginalLikelihood
from ..fit.noise import NoiseModel, with_correlations, with_levels
from ..fit.nuisance import LARGE, conflicting_errors
from ..fit.options import ACCURACY, SMOOTHNESS
from ..fit.posterior import GaussNewtonModel, LaplacePosterior
from ..fit.priors import Prior, expected_variation, likeliest_prior, shape_evidence
from ..fit.state import FitState
from ..recovery.evidence import Likelihood, Posterior
from .flaw import Flaws
from .kinds import Catalogue, FlawHypothesis
from .options import PRIOR


@dataclass(frozen=True, eq=False)
class Encompassing:
    """A `gauss_newton` model whose layout has all the `flaws` of a `catalogue`, under a `noise`.

    The `prior` is that of a fit, and holds the flaws at zero. `numerical` has the errors of the discretisation.
    """

    gauss_newton: GaussNewtonModel
    prior: Prior
    noise: NoiseModel
    catalogue: Catalogue
    flaws: Flaws
    numerical: Array

    @classmethod
    def of(
        cls, state: FitState, noise: NoiseModel, pseudo: PseudoObservations, catalogue: Catalogue, numerical: Array
    ) -> "Encompassing":
        """Put all the flaws in place of those that a fit has. One run takes the derivatives by them.

        Under another `noise` than the fit's own, its curves get the priors that suit that.
        """
        evaluation = state.evaluation
        fitted = evaluation.map.layout
        flaws = Flaws(catalogue.flaws, np.zeros((catalogue.size, 0)))
        values = np.zeros(flaws.size)
        for block, entries in fitted.of_kind(Flaws).items():
            values = flaws.entries_like(block, evaluation.p[entries])
        u = evaluation.physical.u
        nothing = PhysicalParameters(u, np.zeros(len(u)), np.zeros((len(u), flaws.size)))
        alone = flaws.applied(nothing, values, slice(0, flaws.size))
        columns = evaluation.derivatives(alone.directions, alone.unknowns)

        stays = fitted.mask(lambda block: not isinstance(block, Flaws))
        layout = replace(fitted, blocks=[*(block for block in fitted.blocks if not isinstance(block, Flaws)), flaws])
        p = np.r_[evaluation.p[stays], values]
        evaluation = Evaluation(replace(evaluation.map, layout=layout), p, layout.physical(p), evaluation.runs)
        jacobian = np.hstack([state.linearisation.jacobian[:, stays], columns])
        linearisation = replace(state.linearisation, evaluation=evaluation, jacobian=jacobian)
        mean = np.r_[state.objective.prior.mean[stays], np.zeros(flaws.size)]
        prior = replace(state.objective.prior, layout=layout, mean=mean).with_block(flaws, flaws.factor)
        model = GaussNewtonModel(linearisation, noise.covariance, pseudo, mean)
        if list(noise.parts) != list(state.noise.parts):
            prior = likeliest_prior(model, prior, state.stage.shortest, 1.0)
        return cls(model, prior, noise, catalogue, flaws, numerical)

    def with_fresh_noise(self, unexplained: Array, stays: Sequence[bool]) -> "Encompassing":
        """Estimate the noise afresh from what all the flaws leave, since a correlation may have taken them up.

        A misfit within the `unexplained` error of the discretisation asks for no correlation. The noise of a data set
        that `stays` is kept.
        """
        factor = self.prior.with_block(self.flaws, PRIOR.levels[-1] * self.catalogue.patterns / LARGE).factor
        noise = NoiseModel([part.uncorrelated(self.gauss_newton.evaluation.residual) for part in self.noise.parts])
        for _ in range(2):  # The second pass has the posterior under the correlation that the first has found.
            posterior = LaplacePosterior(replace(self.gauss_newton, covariance=noise.covariance), factor)
            noise = with_levels(with_correlations(noise, posterior, unexplained, 1), posterior)
        noise = NoiseModel(
            [old if kept else new for old, new, kept in zip(self.noise.parts, noise.parts, stays, strict=True)]
        )
        return replace(self, gauss_newton=replace(self.gauss_newton, covariance=noise.covariance), noise=noise)

    def without_conflicts(self) -> "Encompassing":
        """Set aside `known`, and widen each stated uncertainty that the fit contradicts.

        Either may itself be wrong, and then has its own warning. No flaw is to be taken in just to make it right.
        """
        prior = self.prior
        for block, value in conflicting_errors(prior.layout, self.gauss_newton.evaluation.p).items():
            prior = prior.with_block(block, np.array([[abs(value) / block.unit]]))
        pseudo = self.gauss_newton.pseudo
        if prior is self.prior and not pseudo.is_known.any():
            return self
        return replace(self, gauss_newton=replace(self.gauss_newton, pseudo=pseudo.only(~pseudo.is_known)), prior=prior)

    @property
    def columns(self) -> Array:
        """What the usual size of each parameter of the flaws adds to the residual."""
        return self.gauss_newton.linearisation.jacobian[:, self.prior.layout.entries[self.flaws]] / LARGE

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the whole vector."""
        return self.gauss_newton.extended(ACCURACY.safety * self.numerical)

    @cached_property
    def backgrounds(self) -> list["Background"]:
        """All the backgrounds. The first is the fit's own prior for a, without a discrepancy."""
        discrepancies = [each for each in self.catalogue.hypotheses if each.is_discrepancy]
        of_noise = self.noise.log_prior - self.noise.covariance.logdet / 2
        backgrounds = []
        for prior in self._priors():
            log_odds = of_noise + curve_log_odds(prior, self.gauss_newton.likelihood)
            factor = block_diag(prior.factor, np.eye(self.numerical.shape[1]))
            backgrounds.append(Background(self, is_constant(prior), None, log_odds, factor))
            for each in discrepancies:
                with_it = np.hstack([factor, self.of_flaws(each.level * each.factor)])
                backgrounds.append(Background(self, is_constant(prior), each, log_odds + each.log_odds, with_it))
        return backgrounds

    def of_flaws(self, factor: Array) -> Array:
        """Turn a factor over the flaws, in their usual sizes, into one over the whole vector."""
        return np.pad(self.prior.layout.padded(self.flaws, factor / LARGE), ((0, self.numerical.shape[1]), (0, 0)))

    def _priors(self) -> Iterator[Prior]:
        """Yield the fit's own prior; and for a free curve a constant, and the stiff curve that suits the data best."""
        yield self.prior
        block = self.prior.layout.coefficient
        if not isinstance(block, FreeCoefficient):
            return
        broad = self.prior.broad[block.name]
        if not is_constant(self.prior):
            yield self.prior.with_block(block, broad[:, :1])
        level = self.prior.with_block(block, broad)
        with_flaws = level.with_block(self.flaws, PRIOR.levels[1] * self.catalogue.patterns / LARGE)
        values = self.gauss_newton.evaluation.p[level.layout.entries[block]]
        shapes = [shape for length, shape in block.prior(values).shapes.items() if length >= DIFFUSE_LENGTH][::-2]
        evidence, complexities = shape_evidence(
            self.gauss_newton.likelihood_without_known, with_flaws, block, shapes, values, SMOOTHNESS.least_amplitude
        )
        shape, amplitude = evidence.best(complexities)
        yield level.with_block(block, broad, evidence.amplitudes[amplitude] * shapes[shape])


@dataclass(frozen=True, eq=False)
class Background:
    """A prior with this `factor` over the whole vector of an encompassing `model`.

    Its `log_odds` hold all that the comparison with the backgrounds of another model of the same data needs.
    """

    model: Encompassing
    is_constant: bool
    discrepancy: FlawHypothesis | None
    log_odds: float
    factor: Array

    @cached_property
    def marginal(self) -> MarginalLikelihood:
        """The likelihood of the weights of the catalogue's patterns."""
        patterns = self.model.of_flaws(self.model.catalogue.patterns)
        return MarginalLikelihood.of(self.model.likelihood, self.factor, patterns)


def is_constant(prior: Prior) -> bool:
    """Tell whether a prior lets a be a constant only."""
    block = prior.layout.coefficient
    return block.name not in prior.shapes and not isinstance(block, FormulaCoefficient)


def curve_log_odds(prior: Prior, likelihood: Likelihood) -> float:
    """Return the log prior odds of a prior for a against a constant, less what tuning it to the data has gained."""
    block = prior.layout.coefficient
    if block.name not in prior.shapes:
        return 0.0
    level = prior.with_block(block, prior.broad[block.name])
    with_curve, without = (Posterior.of(each.factor, likelihood).determined.sum() for each in (prior, level))
    variation = 2 * np.log1p(expected_variation(prior.shapes[block.name]) / PRIOR.variation)
    return float(-PRIOR.curve_cost - PRIOR.wiggle_cost * (with_curve - without) - variation)
