"""A beam search over the combinations of flaws, in one linearised model.

Against each background, hypotheses are added one at a time, and the likeliest few submodels of each size are extended
further. So rivals that explain the same residual are all found. Every extension is first *screened*, by the likelihood
that its parent leaves, and only the promising ones are evaluated with all their bounds.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from ..arrays import Array
from .encompassing import Background, Encompassing
from .options import BEAM
from .submodel import Submodel, log_likelihood

Key = tuple[Background, frozenset[int]]


class Search:
    """The submodels of an encompassing `model` that lie within Occam's window of the best one."""

    def __init__(self, model: Encompassing, least_width: int = BEAM.width, score_to_beat: float = -np.inf) -> None:
        """Search from each background, and improve the best constant and the best curve by exchange.

        The leading submodels are all extended in the end, or else a flaw that the data cannot show would lose weight.
        The window ends no lower than that of a `score_to_beat`, which another search has reached. The beam of a
        background narrows to the `least_width` where few of its submodels are within the window.
        """
        self.model = model
        self._least_width = least_width
        self._score_to_beat = score_to_beat
        self._evaluated: dict[Key, Submodel] = {}
        self._screened: dict[Key, float] = {}
        self._extended: set[Submodel] = set()
        self._extend([self._submodel((background, frozenset())) for background in model.backgrounds])
        for is_constant in sorted({background.is_constant for background in model.backgrounds}):
            alike = [each for each in self.evaluated if each.background.is_constant == is_constant]
            best = self._exchanged(max(alike, key=lambda each: each.score))
            for background in model.backgrounds:
                self._submodel((background, best.numbers))
        least = self.best_score - BEAM.lead
        self._extend([each for each in self.evaluated if each.score > least and each not in self._extended])

    @property
    def evaluated(self) -> list[Submodel]:
        """The submodels whose scores are exact, with the likeliest of each size among them."""
        return list(self._evaluated.values())

    @property
    def best_score(self) -> float:
        """The score of the likeliest submodel."""
        return max(each.score for each in self._evaluated.values())

    def log_total(self, is_constant: bool) -> float:
        """Return the score of all the evaluated submodels with a constant a together, or of those with a curve."""
        scores = [each.score for each in self.evaluated if each.background.is_constant == is_constant]
        return float(special.logsumexp([-np.inf, *scores]))

    def with_hypotheses(self, keys: Collection[tuple]) -> list[Submodel]:
        """Return the submodels with just the hypotheses of some keys, as far as the catalogue has them."""
        catalogue = self.model.catalogue
        numbers = frozenset(number for number, each in enumerate(catalogue.candidates) if each.key in keys)
        discrepancy = next((each for each in catalogue.hypotheses if each.is_discrepancy and each.key in keys), None)
        return [self._submodel((each, numbers)) for each in self.model.backgrounds if each.discrepancy is discrepancy]

    def log_weights(self, is_constant: bool) -> dict[Submodel, float]:
        """Return submodels that stand for all those with a constant a, or with a curve, and their log weights.

        Those that were only screened are drawn by systematic sampling.
        """
        least = self.best_score - BEAM.window
        exact = [each for each in self.evaluated if each.background.is_constant == is_constant]
        best = max((each.score for each in exact), default=least)
        weights = {each: each.score for each in exact if each.score >= min(least, best)}
        rest = [key for key in self._screened if key not in self._evaluated and key[0].is_constant == is_constant]
        if rest and best > least:
            scores = np.minimum([self._screened[key] for key in rest], best)
            cumulative = np.cumsum(np.exp(scores - best))
            share = cumulative[-1] / BEAM.draws
            picks = cumulative.searchsorted((np.arange(BEAM.draws) + 0.5) * share)
            for number, count in zip(*np.unique(picks, return_counts=True), strict=True):
                drawn = Submodel.of(*rest[number])
                # This is importance sampling, truncated so that no single draw outweighs the rest.
                weights[drawn] = best + np.log(count * share) + min(drawn.score - scores[number], 1)
        return weights

    def _submodel(self, key: Key) -> Submodel:
        if key not in self._evaluated:
            self._evaluated[key] = Submodel.of(*key)
        return self._evaluated[key]

    def _extend(self, beam: Sequence[Submodel]) -> None:
        """Add hypotheses to the submodels of a beam, until none can reach Occam's window any more."""
        for _ in range(BEAM.depth if self.model.catalogue.candidates else 0):
            least = max(self.best_score, self._score_to_beat) - BEAM.window
            if not (parents := [each for each in beam if _upper_bound(each) > least]):
                break
            self._extended.update(parents)
            scores = _scores_of_children(parents)
            beam = []
            for background in dict.fromkeys(parent.background for parent in parents):
                rows = [row for row, parent in enumerate(parents) if parent.background is background]
                beam += self._best_children([parents[row] for row in rows], scores[rows], least)

    def _exchanged(self, submodel: Submodel) -> Submodel:
        """Drop or replace one hypothesis at a time while that gains. An early one may have stood in for later ones."""
        smaller = [self._submodel((submodel.background, submodel.numbers - {each})) for each in submodel.numbers]
        others = self._best_children(smaller, _scores_of_children(smaller), np.inf) if len(smaller) > 1 else []
        best = max([submodel, *smaller, *others], key=lambda each: each.score)
        return submodel if best is submodel else self._exchanged(best)

    def _best_children(self, parents: Sequence[Submodel], scores: Array, least: float) -> list[Submodel]:
        """Note the children of one background's beam that score at `least` so much, and return its next beam."""
        count = max(np.count_nonzero(scores > least), 3 * BEAM.width)  # A child may come from several parents.
        order = np.argsort(-scores, axis=None)[: min(count, np.isfinite(scores).sum())]
        children: dict[Key, float] = {}
        for row, number in np.transpose(np.divmod(order, scores.shape[1])).tolist():
            children.setdefault((parents[row].background, parents[row].numbers | {number}), scores[row, number])
        promising = {key: score for key, score in children.items() if score > least}
        self._screened |= promising
        width = min(max(len(promising), self._least_width), BEAM.width)
        return [self._submodel(key) for key in list(children)[:width]]


def _upper_bound(submodel: Submodel) -> float:
    """Return a score that no extension of a submodel can pass, however well it fits."""
    background = submodel.background
    best_fit = log_likelihood(background.marginal.least_misfit, background.model.likelihood.count)
    return float(submodel.log_rest + background.model.catalogue.log_odds.max() + best_fit)


def _scores_of_children(parents: Sequence[Submodel]) -> Array:
    """Screen each parent with each further candidate. Only a single new parameter is held to its bound."""
    model = parents[0].background.model
    catalogue = model.catalogue
    normals, gradients = map(np.array, zip(*map(_likelihood_left_by, parents), strict=True))
    falls, log_occams = np.zeros((2, len(parents), len(catalogue.candidates)))
    for numbers, columns in catalogue.candidates_by_size:
        distinct, which = np.unique(columns, axis=0, return_inverse=True)
        precisions, axes = np.linalg.eigh(normals[:, distinct[:, :, None], distinct[:, None, :]])
        along = np.einsum("pgij,pgi->pgj", axes, gradients[:, distinct])[:, which.ravel()]
        variances = np.array([[catalogue.candidates[number].level ** 2] for number in numbers])
        gains = 1 + variances * np.maximum(precisions[:, which.ravel()], 0)
        z = along * np.sqrt(variances / gains)
        falls[:, numbers] = np.sum(z**2, axis=2)
        log_occams[:, numbers] = -np.log(gains).sum(axis=2) / 2
        if columns.shape[1] == 1:
            signs = np.array([1, -1]) @ (catalogue.pattern_bounds[:, columns[:, 0]] == 0)
            log_occams[:, numbers] += np.log(2) + special.log_ndtr(signs * z[..., 0])
    misfits = np.array([[parent.misfit] for parent in parents]) - falls
    scores = np.array([[parent.log_rest] for parent in parents]) + log_occams + catalogue.log_odds
    scores += log_likelihood(misfits, model.likelihood.count)
    is_repeated = np.array([catalogue.same_pattern[list(parent.numbers)].any(axis=0) for parent in parents])
    return np.where(is_repeated, -np.inf, scores)


def _likelihood_left_by(parent: Submodel) -> tuple[Array, Array]:
    """Return the S and b of all the patterns once those of a submodel are integrated out: a Schur complement."""
    marginal = parent.background.marginal
    across = marginal.normal[:, parent.columns]
    return marginal.normal - across @ parent.covariance @ across.T, marginal.gradient - across @ parent.mean
