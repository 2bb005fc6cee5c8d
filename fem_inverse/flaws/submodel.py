"""One combination of flaws against one background, with its evidence and its Gaussian posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Array
from ..fit.hypotheses import Comparison, compared
from ..fit.nuisance import LARGE
from .encompassing import Background
from .flaw import Flaw
from .kinds import FlawHypothesis


@dataclass(frozen=True, eq=False)
class Submodel:
    """A `background` with the candidates of some `numbers`. They put these `scales` on some `columns` of the patterns.

    `log_rest` is all of its log posterior probability that does not come from the `misfit`.
    """

    background: Background
    numbers: frozenset[int]
    columns: Array
    scales: Array
    comparison: Comparison
    misfit: float
    log_rest: float

    @classmethod
    def of(cls, background: Background, numbers: frozenset[int]) -> "Submodel":
        """Compare a background with its extension by some hypotheses."""
        catalogue = background.model.catalogue
        candidates = [catalogue.candidates[number] for number in sorted(numbers)]
        own = [catalogue.pattern_columns[each.pattern] for each in candidates]
        columns = np.concatenate([np.zeros(0, dtype=int), *own])
        scales = np.repeat([each.level for each in candidates], [len(each) for each in own])
        marginal = background.marginal
        normal = scales * marginal.normal[columns[:, None], columns] * scales[:, None]
        comparison = compared(
            normal, scales * marginal.gradient[columns], catalogue.pattern_bounds[:, columns] / scales
        )
        log_odds = background.log_odds + sum(each.log_odds for each in candidates)
        log_rest = log_odds + comparison.log_occam - marginal.volume / 2
        return cls(background, numbers, columns, scales, comparison, marginal.misfit - comparison.fall, log_rest)

    @cached_property
    def score(self) -> float:
        """Its log posterior probability, up to a constant that is the same for all models of the same rows."""
        return self.log_rest + float(log_likelihood(self.misfit, self.background.model.likelihood.count))

    @cached_property
    def hypotheses(self) -> Sequence[FlawHypothesis]:
        """All its hypotheses, with the discrepancy of its background."""
        candidates = self.background.model.catalogue.candidates
        return [*(candidates[number] for number in sorted(self.numbers)), *filter(None, [self.background.discrepancy])]

    @property
    def at_likeliest_levels(self) -> list[FlawHypothesis]:
        """Its hypotheses, each with the level whose Gaussian has about the same mode as the heavy-tailed prior.

        That is the E-step for a scale mixture: the precision is the posterior mean of those of all the levels.
        """
        catalogue = self.background.model.catalogue
        hypotheses = list(self.hypotheses)
        for place, number in enumerate(sorted(self.numbers)):
            alike = np.flatnonzero(catalogue.same_pattern[number]).tolist()
            scores = [Submodel.of(self.background, self.numbers - {number} | {each}).score for each in alike]
            precision = special.softmax(scores) @ [catalogue.candidates[each].level ** -2 for each in alike]
            hypotheses[place] = hypotheses[place]._replace(level=float(precision**-0.5))
        return hypotheses

    @cached_property
    def flaws(self) -> dict[str, Flaw]:
        """All its flaws, by their identities."""
        return {flaw.identity: flaw for each in self.hypotheses for flaw in each.flaws}

    @cached_property
    def mean(self) -> Array:
        """The posterior mean of the weights of its columns."""
        return self.scales * self.comparison.mean

    @cached_property
    def covariance(self) -> Array:
        """Their posterior covariance."""
        return self.scales * self.comparison.covariance * self.scales[:, None]

    @cached_property
    def sizes(self) -> dict[Flaw, float]:
        """The posterior mean of the size of each of its flaws."""
        model = self.background.model
        catalogue = model.catalogue
        rows = LARGE * self.background.factor[model.prior.layout.entries[model.flaws]]
        mean, slopes, _ = self.background.marginal.posterior_of_z(rows)
        values = mean + (slopes + catalogue.patterns)[:, self.columns] @ self.mean
        return {flaw: flaw.size(values[catalogue.places[flaw]]) for flaw in self.flaws.values()}


def log_likelihood(misfit: Array | float, count: float) -> Array:
    """Return the part of a score that comes from the misfit of so many rows. It may claim more noise than a fit has."""
    return -(np.minimum(misfit, count) + count * np.log(np.maximum(misfit / count, 1))) / 2
