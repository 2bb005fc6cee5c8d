"""The Laplace approximation: the model linearised at one iterate, and the Gaussian posterior that a prior gives it.

The *answer* is the vector that a user sees: log a at each row of its table, and then p itself, with zeros in place of
the entries of a's own block.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array
from ..cores import in_halves
from ..prepare.neighbours import SAMPLE
from ..recovery.evidence import JITTER, Likelihood, Posterior
from .anchors import PseudoObservations
from .covariance import Covariance
from .forward_map import Evaluation, Linearisation
from .layout import Layout


@dataclass(frozen=True, eq=False)
class GaussNewtonModel:
    """The misfit |W (residual + jacobian @ step)|^2, with that of the pseudo-observations, about one iterate."""

    linearisation: Linearisation
    covariance: Covariance
    pseudo: PseudoObservations
    prior_mean: Array

    @property
    def evaluation(self) -> Evaluation:
        """The forward solutions at the iterate."""
        return self.linearisation.evaluation

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of p less the prior's mean."""
        return self._likelihood_with(self.pseudo)

    @cached_property
    def likelihood_without_known(self) -> Likelihood:
        """The likelihood that chooses the prior. A wrong `known` would make that rough enough to reach it."""
        is_known = self.pseudo.is_known
        return self._likelihood_with(self.pseudo.only(~is_known)) if is_known.any() else self.likelihood

    def _likelihood_with(self, pseudo: PseudoObservations) -> Likelihood:
        normal, gradient, _ = self._normal_equations
        return self._reduced(pseudo, normal, gradient, self.evaluation.physical.slopes)

    def _reduced(self, pseudo: PseudoObservations, normal: Array, gradient: Array, slopes: Array) -> Likelihood:
        """Add pseudo-observations to the normal equations of p, or of a longer vector, and reduce them."""
        jacobian = pseudo.jacobian(slopes)
        residual = pseudo.residual(self.evaluation.physical.log_a)
        return Likelihood.of(
            normal + jacobian.T @ jacobian,
            gradient + jacobian.T @ residual,
            self._normal_equations[-1] + residual @ residual,
            self.covariance.count + len(residual),
            np.pad(self.evaluation.p - self.prior_mean, (0, len(gradient) - len(self.prior_mean))),
        )

    def extended(self, columns: Array, of_log_a: Array | None = None) -> Likelihood:
        """Return the likelihood with further parameters after p, which are 0 at the iterate.

        Each adds one of the `columns` to the residual, and one column `of_log_a` to that of the pseudo-observations.
        """
        physical = self.evaluation.physical
        if of_log_a is None:
            of_log_a = np.zeros((len(physical.u), columns.shape[1]))
        normal, gradient, _ = self._normal_equations
        across = self.covariance.gradient(self.linearisation.jacobian, columns)
        normal = np.block([[normal, across], [across.T, self.covariance.normal_matrix(columns)]])
        gradient = np.r_[gradient, self.covariance.gradient(columns, self.evaluation.residual)]
        return self._reduced(self.pseudo, normal, gradient, np.hstack([physical.slopes, of_log_a]))

    def answer(self, changes: Array) -> Array:
        """Return what a change of p, or each column of such, does to the answer."""
        used, slopes, is_other = self._answer_map
        return np.concatenate([slopes @ changes[used], (changes.T * is_other).T])

    @cached_property
    def _normal_equations(self) -> tuple[Array, Array, float]:
        jacobian = self.linearisation.jacobian
        residual = self.evaluation.residual
        squares = float(np.sum(self.covariance.whiten(residual) ** 2))
        return self.covariance.normal_matrix(jacobian), self.covariance.gradient(jacobian, residual), squares

    @cached_property
    def _answer_map(self) -> tuple[Array, Array, Array]:
        slopes = self.evaluation.physical.slopes
        layout = self.linearisation.layout
        used = np.flatnonzero(slopes.any(axis=0))
        return used, slopes[:, used], layout.mask(lambda block: block is not layout.coefficient)


@dataclass(frozen=True, eq=False)
class LaplacePosterior:
    """The posterior of a `model` under the prior  p = mean + factor @ z,  with z standard normal."""

    model: GaussNewtonModel
    factor: Array

    def with_factor(self, factor: Array) -> "LaplacePosterior":
        """Return the posterior under another prior."""
        return LaplacePosterior(self.model, factor)

    def with_covariance(self, covariance: Covariance) -> "LaplacePosterior":
        """Return the posterior under another noise."""
        return LaplacePosterior(replace(self.model, covariance=covariance), self.factor)

    @property
    def layout(self) -> Layout:
        """The layout of p."""
        return self.model.linearisation.layout

    @property
    def jacobian(self) -> Array:
        """The derivatives of the residual by p."""
        return self.model.linearisation.jacobian

    @cached_property
    def gaussian(self) -> Posterior:
        """The posterior of z."""
        return Posterior.of(self.factor, self.model.likelihood)

    @property
    def root(self) -> Array:
        """A matrix R for which R R^T is the covariance of p."""
        return self.gaussian.root

    @property
    def log_evidence(self) -> float:
        """The logarithm of the marginal likelihood of the rows that have a weight, less a constant for each."""
        return self.gaussian.evidence - (self.model.likelihood.rest + self.model.covariance.logdet) / 2

    @cached_property
    def z(self) -> Array:
        """The z of the iterate. Directions in which the prior's factor is mere rounding are left out."""
        offset = self.model.evaluation.p - self.model.prior_mean
        weight = 1 / (JITTER * np.abs(self.factor).max() * np.sqrt(len(offset)))
        return Posterior.of(self.factor, Likelihood(weight * np.eye(len(offset)), weight * offset, 0, len(offset))).z

    @cached_property
    def step(self) -> Array:
        """The Gauss-Newton step, from the iterate to the posterior mean."""
        return self.model.prior_mean + self.gaussian.mean - self.model.evaluation.p

    @cached_property
    def residual(self) -> Array:
        """The residual after that step."""
        return self.model.evaluation.residual + self.jacobian @ self.step

    @cached_property
    def deviations(self) -> Array:
        """The standard deviations of the answer."""
        return np.linalg.norm(self.model.answer(self.root), axis=1) + TINY

    @cached_property
    def prediction_variances(self) -> Array:
        """The variance of each row's prediction."""
        root = self.root
        jacobian = self.jacobian

        def over_rows(first: int, stop: int) -> Array:
            blocks = np.array_split(jacobian[first:stop], (stop - first) // SAMPLE + 1)
            return np.concatenate([np.sum((block @ root) ** 2, axis=1) for block in blocks])

        return np.concatenate(in_halves(over_rows, len(jacobian), len(jacobian) * root.size))

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom that the rows of the data determine, which is the sum of their leverages."""
        return float(self.gaussian.determined.sum() - np.sum((self.pseudo_jacobian @ self.root) ** 2))

    @cached_property
    def pseudo_jacobian(self) -> Array:
        """The derivatives of the whitened residual of the pseudo-observations."""
        return self.model.pseudo.jacobian(self.model.evaluation.physical.slopes)

    def freedoms(self, sets: Sequence[slice]) -> Array:
        """Return the share of the `freedom` that each set of rows determines. The largest has what the others leave."""
        shares = np.zeros(len(sets))
        largest = int(np.argmax([rows.stop - rows.start for rows in sets]))
        for number in set(range(len(sets))) - {largest}:
            blocks = self.model.covariance.whitened_blocks(self.jacobian, sets[number])
            shares[number] = sum(np.sum((block @ self.root) ** 2) for _, block in blocks)
        shares[largest] = self.freedom - shares.sum()
        return shares

    def gain(self, errors: Array) -> Array:
        """Apply the gain matrix: return the change of p that best imitates an error of the residual, or each column."""
        return self.root @ (self.root.T @ self.model.covariance.gradient(self.jacobian, errors))

    def shift(self, errors: Array) -> Array:
        """Return what that change does to the answer."""
        return self.model.answer(self.gain(errors))
