"""The band of the final-time update in 1-d."""

from functools import cache

import numpy as np
import pytest
from cases import X, coverage
from scipy.special import wrightomega

import fem_inverse as fi
from fem_inverse.model.coefficient import Coefficient
from fem_inverse.paper.band import fixed_point_errors
from fem_inverse.study.synthetic import Truth


def wave(x, t):
    """An exact front for a = 0.05 + u. Its flux is u."""
    return 0.05 * wrightomega((t - x) / 0.05 - np.log(0.05))


@cache
def band(noise, seed, stated=None, cells=50, first=0):
    """The share of the truth that it holds, and its half-width."""
    x = X[first:]
    data = fi.Data(x, np.random.default_rng(seed).normal(wave(x, 0.6), noise), noise=stated)
    given = {"initial": lambda x: wave(x, 0), "boundaries": {"left": fi.Boundary(flux=lambda t: wave(0, t))}}
    result = fi.reconstruct(fi.Problem(fi.box(0, 1, cells), final_time=0.6, data=data, **given), "fixed-point")
    u = result.coefficient.u
    return coverage(result, Truth(None, 0, u, 0.05 + u)), np.median(np.log(result.upper / result.lower)) / 2


@pytest.mark.parametrize(("noise", "draws", "widest"), [(0, 1, 0.005), (1e-3, 2, 0.02), (1e-2, 3, 0.1)])
def test_it_holds_the_truth_and_is_narrow(noise, draws, widest):
    inside, width = np.mean([band(noise, seed) for seed in range(draws)], axis=0)
    assert inside > 0.85 and width < widest


def test_it_holds_the_error_of_a_coarse_mesh():
    inside, width = band(0, 0, cells=4)
    assert inside > 0.85 and width > 2 * band(0, 0)[1]


def test_it_holds_what_the_data_leave_open_beyond_their_range():
    assert band(1e-4, 0, first=20)[0] > 0.85


def test_a_stated_noise_that_the_samples_do_not_show_widens_it():
    assert band(1e-3, 0, stated=5e-3)[1] > 3 * band(1e-3, 0)[1]


@pytest.mark.parametrize("rate", [-0.5, 0.5, 0.9])
def test_the_error_of_an_update_adds_up_as_a_geometric_series(rate):
    a = Coefficient(X, np.exp(X))
    error = 0.01 * np.cos(np.pi * X)[:, None]
    found = fixed_point_errors(error, a, a.range, a.range, lambda b: X + rate * (np.log(b.a) - X))
    assert found == pytest.approx(error / (1 - rate), abs=1e-10)
