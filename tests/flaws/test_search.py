"""The search and the average, against Gaussian densities that are written out in full."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from cases import free_fit
from rigs import measure, slab
from scipy import special, stats

from fem_inverse.flaws.averaging import GaussianMixture
from fem_inverse.flaws.flawed_fit import FlawedFit
from fem_inverse.flaws.options import PRIOR
from fem_inverse.flaws.submodel import Submodel


@cache
def search():
    """Flaws that have no bounds, on a slab in which two of them are faint."""
    read = {"T1": lambda u, t: u + 8e-4, "T3": lambda u, t: u - 2e-3 * t}
    return FlawedFit(free_fit(measure(slab(), read=read)), ["offset", "drift"]).searches[0]


def log_density(submodel):
    """That of the data, if all the parameters of a submodel are integrated out."""
    model = submodel.background.model
    flaws = [model.of_flaws(each.level * each.factor) for each in submodel.hypotheses]
    columns = model.likelihood.root @ np.hstack([submodel.background.factor, *flaws])
    left, singular, _ = np.linalg.svd(columns)
    variances = 1 + np.pad(singular, (0, len(left) - len(singular))) ** 2
    return stats.norm.logpdf(left.T @ model.likelihood.target, scale=np.sqrt(variances)).sum()


def test_the_scores_are_the_marginal_likelihoods_times_the_prior_odds():
    background = search().model.backgrounds[0]
    submodels = [each for each in search().evaluated if each.background is background]
    direct = [log_density(each) + sum(one.log_odds for one in each.hypotheses) for each in submodels]
    scores = [each.log_rest - each.misfit / 2 for each in submodels]
    assert len(submodels) > 10 and np.ptp(direct) > 2 and np.ptp(np.subtract(scores, direct)) < 1e-5


def test_the_beam_finds_the_best_of_all_combinations():
    catalogue = search().model.catalogue
    candidates = range(len(catalogue.candidates))
    pairs = [each for each in combinations(candidates, 2) if not catalogue.same_pattern[each]]
    every = [(), *combinations(candidates, 1), *pairs]
    scores = [Submodel.of(each, frozenset(numbers)).score for each in search().model.backgrounds for numbers in every]
    assert search().best_score == pytest.approx(max(scores), abs=1e-9)


def test_each_class_of_flaws_is_drawn_with_its_odds():
    catalogue, random = search().model.catalogue, np.random.default_rng(0)
    draws = [each for _ in range(2000) for each in catalogue.drawn(random)]
    assert len(draws) / (2 * 2000) == pytest.approx(PRIOR.odds / (1 + PRIOR.odds), rel=0.1)
    assert np.mean([each.level == 1 for each in draws]) == pytest.approx(PRIOR.level_shares[0], rel=0.1)


@pytest.mark.parametrize("z", [-1.96, 0, 1.96])
def test_the_quantiles_of_a_mixture(z):
    random = np.random.default_rng(0)
    weights, means, deviations = np.array([0.9, 0.07, 0.03]), random.normal(size=(3, 5)), random.uniform(0.3, 3, (3, 5))
    quantiles = GaussianMixture(weights, means, deviations**2).quantile(z)
    assert weights @ stats.norm.cdf(quantiles, means, deviations) == pytest.approx(special.ndtr(z), abs=1e-3)
