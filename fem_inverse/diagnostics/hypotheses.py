"""The one comparison of hypotheses, by the Bayes factor of the linearised model. It takes no forward solution.

A hypothesis adds  G beta  to the residual, with beta standard normal. Let U be what the fit leaves unexplained of the
whitened columns G, and e what it leaves of the residual. Then, with b = U^T e and S = I + U^T U,

    beta = -S^-1 b,        log Bayes factor = (b^T S^-1 b - log det S) / 2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..experiment.all_rows import FALSE_ALARM
from ..fit.posterior import LaplacePosterior
from ..recovery.evidence import Likelihood, Posterior


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """An extension of the model. Each of its `columns` is what one deviation of a parameter adds to the residual.

    `of_log_a` is what each adds to log a, or to the values that the user gave for it, at each row of its table.
    """

    columns: Array
    of_log_a: Array | None = None
    prior_odds: float = FALSE_ALARM


class Comparison(NamedTuple):
    """The log posterior odds of a hypothesis, the likeliest `sizes` of its parameters, and the objective's `fall`."""

    log_odds: float
    sizes: Array
    fall: float

    @property
    def is_accepted(self) -> bool:
        """Whether the hypothesis is more probable than the model without it."""
        return self.log_odds > 0


def compare(posterior: LaplacePosterior, hypothesis: Hypothesis) -> Comparison:
    """Compare a model with its extension by one hypothesis."""
    return compare_unexplained(posterior, unexplained(posterior, hypothesis), hypothesis.prior_odds)


def compare_unexplained(posterior: LaplacePosterior, columns: Array, prior_odds: float = FALSE_ALARM) -> Comparison:
    """Compare by what is `unexplained` of a hypothesis, which many hypotheses over the same columns can share."""
    left = whitened_residual(posterior)
    likelihood = Likelihood.of(columns.T @ columns, columns.T @ left, 0.0, len(left), np.zeros(columns.shape[1]))
    extended = Posterior.of(np.eye(columns.shape[1]), likelihood)
    log_bayes_factor = extended.evidence + likelihood.target @ likelihood.target / 2
    return Comparison(float(log_bayes_factor + np.log(prior_odds)), extended.z, float(-left @ columns @ extended.z))


def unexplained(posterior: LaplacePosterior, hypothesis: Hypothesis) -> Array:
    """Return what the fit leaves of each column: whitened, then at the pseudo-observations, and then in the prior."""
    model = posterior.model
    columns = hypothesis.columns
    at_pseudo = np.zeros((len(model.pseudo.rows), columns.shape[1]))
    if hypothesis.of_log_a is not None:
        at_pseudo = model.pseudo.jacobian(hypothesis.of_log_a)
    gradient = model.covariance.gradient(posterior.jacobian, columns) + posterior.pseudo_jacobian.T @ at_pseudo
    z = posterior.gaussian.spread @ (posterior.root.T @ gradient)
    change = posterior.factor @ z
    at_rows = model.covariance.whiten(columns - posterior.jacobian @ change)
    return np.vstack([at_rows, at_pseudo - posterior.pseudo_jacobian @ change, -z])


def whitened_residual(posterior: LaplacePosterior) -> Array:
    """Return the vector whose squared length is the objective at its minimum, with its rows as in `unexplained`."""
    model = posterior.model
    at_pseudo = model.pseudo.residual(model.evaluation.physical.log_a) + posterior.pseudo_jacobian @ posterior.step
    return np.r_[model.covariance.whiten(posterior.residual), at_pseudo, posterior.gaussian.z]
