"""The fit, linearised at one iterate: a Gaussian likelihood, and with a prior the Gaussian posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from ..arrays import TINY, Array
from ..cores import in_halves
from ..recovery.evidence import Likelihood, Posterior
from .anchors import Anchors
from .blocks import BlockPrior, Setting
from .weights import CHUNK, Weights

RANK = 1e-13  # of the norm of a prior's factor: the directions below it are rounding


@dataclass(frozen=True, eq=False)
class Local:
    """|weights(residual + jacobian @ step)|^2 and the anchors' misfit, about p; and the prior before its choice."""

    p: Array
    setting: Setting
    residual: Array
    jacobian: Array
    weights: Weights
    anchors: Anchors
    prior: BlockPrior

    @cached_property
    def likelihood(self) -> Likelihood:
        """Of p less the prior's mean."""
        pinned, missed = self.anchors.jacobian(self.setting.slopes), self.anchors.misfit(self.setting.log_a)
        normal = pinned.T @ pinned + self.weights.normal(self.jacobian)
        gradient = self.weights.pulled(self.jacobian, self.residual) + pinned.T @ missed
        count = self.weights.count + len(missed)
        return Likelihood.of(
            normal, gradient, self.misfit(self.residual, self.setting), count, self.p - self.prior.mean
        )

    def misfit(self, residual: Array, setting: Setting) -> float:
        return float(np.sum(self.weights(residual) ** 2) + np.sum(self.anchors.misfit(setting.log_a) ** 2))

    def readout(self, changes: Array) -> Array:
        """What changes of p do to the answer: to log a at each u, followed by the entries of the other blocks."""
        used, slopes = self._slopes
        return np.concatenate([slopes @ changes[used], changes[: self.setting.others]])

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        used = np.flatnonzero(self.setting.slopes.any(axis=0))
        return used, self.setting.slopes[:, used]


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The `posterior` of the `local` problem under one prior:  p = mean + factor @ z,  with z standard normal."""

    local: Local
    posterior: Posterior

    @classmethod
    def of(cls, local: Local, factor: Array) -> "Linearisation":
        return cls(local, Posterior.of(factor, local.likelihood))

    @cached_property
    def z(self) -> Array:
        """Of the iterate."""
        factor, p = self.posterior.factor, self.local.p - self.local.prior.mean
        weight = 1 / (RANK * np.abs(factor).max() * np.sqrt(len(factor)))
        return Posterior.of(factor, Likelihood(weight * np.eye(len(p)), weight * p, 0, len(p))).z

    @cached_property
    def step(self) -> Array:
        """From the iterate to the posterior mean."""
        return self.local.prior.mean + self.posterior.mean - self.local.p

    @cached_property
    def deviation(self) -> Array:
        """Standard deviations, in the order of the readout."""
        return np.linalg.norm(self.local.readout(self.posterior.root), axis=1) + TINY

    @cached_property
    def variance(self) -> Array:
        """Of each row's prediction."""
        root, rows = self.posterior.root, self.local.jacobian

        def squares(first: int, stop: int) -> list[Array]:
            return [np.sum((rows[i : min(i + CHUNK, stop)] @ root) ** 2, axis=1) for i in range(first, stop, CHUNK)]

        return np.concatenate(list(chain(*in_halves(squares, len(rows), len(rows) * root.size))))

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom that the rows of the data determine, which is the sum of their leverages."""
        pinned = self.local.anchors.jacobian(self.local.setting.slopes) @ self.posterior.root
        return float(self.posterior.determined.sum() - np.sum(pinned**2))

    def freedoms(self, sets: Sequence[slice]) -> Array:
        """The same for each of the sets that the rows fall into. The largest has what the others leave."""
        local, shares = self.local, np.zeros(len(sets))
        largest = int(np.argmax([rows.stop - rows.start for rows in sets]))
        for number in set(range(len(sets))) - {largest}:
            blocks = local.weights.blocks(local.jacobian, sets[number])
            shares[number] = sum(np.sum((block @ self.posterior.root) ** 2) for _, block in blocks)
        shares[largest] = self.freedom - shares.sum()
        return shares

    @cached_property
    def left(self) -> Array:
        """The residual after the step."""
        return self.local.residual + self.local.jacobian @ self.step

    def response(self, error: Array) -> Array:
        """The change of p that best imitates an error in the predictions, or each column of such."""
        root, local = self.posterior.root, self.local
        return root @ (root.T @ local.weights.pulled(local.jacobian, error))

    def unexplained(self, errors: Array) -> Array:
        """What the fit leaves of each column of errors in the predictions: whitened, and then the prior's part."""
        local, posterior = self.local, self.posterior
        z = posterior.spread @ (posterior.root.T @ local.weights.pulled(local.jacobian, errors))
        return np.vstack([local.weights(errors - local.jacobian @ (posterior.factor @ z)), -z])

    def shift(self, error: Array) -> Array:
        """What that does to the answer, in the order of the readout."""
        return self.local.readout(self.response(error))
