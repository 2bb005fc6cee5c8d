"""Noise that a filter has made smooth is told from wiggles of a, and from errors of the model."""

from dataclasses import replace

import numpy as np
import pytest
from cases import BUMP, X, codes, coverage, error, free_fit, observe, observed, rod, trace, with_values
from front import PLACES, T, front, logs, miss, wave
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

import fem_inverse as fi
from fem_inverse.fit.correlation import Correlation
from fem_inverse.fit.noise import _is_error_of_a_profile
from fem_inverse.study.synthetic import measured

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WAVY = "0.6*(1 + 0.15*sin(20*u))"


def insulated(flux="1.5*(1 - exp(-10*t))", places=(1.0,)):
    data = fi.Data(np.repeat(places, len(X) - 1), times=np.tile(X[1:], len(places)))
    return rod(data=data, boundaries={"right": fi.Boundary(flux=flux)}, cells=40)


def with_filtered_noise(problem, smooth, width, seed=0, **more):
    values = problem.data[0].values
    noise = smooth(np.random.default_rng(seed).normal(size=len(values)), width)
    return with_values(problem, values + 1e-3 * noise / noise.std(), **more)


@pytest.mark.parametrize("make", [trace, rod], ids=["log", "profile"])
@pytest.mark.parametrize(("smooth", "width"), [(gaussian_filter1d, 2), (uniform_filter1d, 6)])
def test_the_curve_does_not_follow_filtered_noise(make, smooth, width):
    problem, truth = observed(make, noise=0)
    result = fi.reconstruct(with_filtered_noise(problem, smooth, width))
    assert not result.warnings
    assert result.noise == pytest.approx(1e-3, rel=0.2)
    assert error(result.coefficient, truth) < 1.5 and coverage(result, truth) > 0.85


def test_a_far_simpler_curve_is_tried_though_the_linearised_model_does_not_favour_it():
    problem, truth = observe(insulated(flux=1), "2 + u", 0)
    result = fi.reconstruct(with_filtered_noise(problem, gaussian_filter1d, 4))
    assert error(result.coefficient, truth) < 1 and coverage(result, truth) > 0.9


def test_smooth_noise_in_several_logs_is_no_poor_fit():
    noise = gaussian_filter1d(np.random.default_rng(0).normal(0, 5e-3, (len(PLACES), len(T))), 1.5)
    result = fi.reconstruct(front(logs(noise)))
    assert not result.warnings
    assert miss(result)[0] < 0.02 and miss(result)[1] > 0.9


def test_noise_that_has_passed_two_filters_gets_the_second_order():
    noise = lfilter([1], np.poly([0.6, 0.6]), np.random.default_rng(0).normal(0, 1e-3, (len(PLACES), len(T))))
    assert free_fit(front(logs(noise))).state.noise.order == 2


def test_rough_noise_is_not_taken_for_smooth_by_chance():
    rough = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(0, 1e-3, (len(PLACES), len(T))))
    noise = np.random.default_rng(99).normal(rough, 1e-3)
    assert free_fit(front(logs(noise))).state.noise.order == 1


def test_a_bump_of_a_is_not_given_up_for_a_correlation_that_gains_little():
    problem, truth = observed(trace, BUMP, 0)
    result = fi.reconstruct(measured(problem, truth, 1e-3, 5))
    assert not result.warnings and error(result.coefficient, truth) < 1


def test_waves_of_a_in_a_log_without_noise_are_not_taken_for_noise():
    problem, truth = observe(replace(insulated(), mesh=fi.box(0, 1, 150)), WAVY, 0, tolerance=1e-7)
    assert error(fi.reconstruct(replace(problem, mesh=fi.box(0, 1))).coefficient, truth) < 0.2


@pytest.mark.parametrize("stated", [None, 3e-4])
def test_waves_of_a_in_a_short_profile_are_not_taken_for_noise(stated):
    short = rod(data=fi.Data(np.linspace(0, 1, 41)), flux="1.5*(1 - exp(-10*t))", cells=40)
    problem, truth = observe(short, WAVY, 0)
    values = np.random.default_rng(2).normal(problem.data[0].values, 3e-4)
    assert error(fi.reconstruct(with_values(problem, values, noise=stated)).coefficient, truth) < 2


@pytest.mark.parametrize(("depth", "width"), [(0.2, 0.05), (0.9, 0.012)], ids=["slow", "brief"])
def test_a_dip_of_the_heater_is_no_smooth_noise(depth, width):
    places = (1.0, 0.5) if width > 0.02 else (1.0,)
    dip = f"1.5*(1 - exp(-10*t))*(1 - {depth}*exp(-((t - 0.5)/{width})^2))"
    problem, _ = observe(insulated(dip, places), "0.4*exp(u)")
    assert "poor-fit" in codes(fi.reconstruct(replace(problem, boundaries=insulated().boundaries), strict=False))


def test_an_error_that_lasts_along_the_profiles_is_not_whitened():
    x, t = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 40), np.linspace(0.3, 1.5, 5)))
    values = np.random.default_rng(0).normal(wave(x, t) + 0.01 * t * np.sin(7 * x), 1e-3)
    assert not free_fit(front(fi.Data(x, values, t))).state.noise.covariance.correlated


def test_a_ripple_on_a_profile_does_not_spoil_the_curve():
    """Philip's profile u = exp(-x) has a = (1 - log u) / 2. No a makes the ripple where u has levelled off."""
    x = np.linspace(0, 10, 201)
    data = fi.Data(x, np.exp(-x) + 1e-3 * np.sin(3 * x))
    held = {"left": fi.Boundary(dirichlet=1)}
    result = fi.reconstruct(fi.Problem(fi.box(0, 20), final_time=1, initial=0, boundaries=held, data=data))
    u = np.linspace(0.1, 0.9)
    assert "poor-fit" in codes(result)
    assert np.abs(result.coefficient(u) * 2 / (1 - np.log(u)) - 1).mean() < 0.02


def test_a_profile_has_no_noise_with_fewer_stretches_than_the_fit_has_spent():
    (white,) = free_fit(observed(rod)[0]).state.noise.parts
    ten_stretches = replace(white, correlation=Correlation(0.1, 0.9))
    assert _is_error_of_a_profile(ten_stretches, spent=30) and not _is_error_of_a_profile(ten_stretches, spent=5)


def test_a_correlation_is_judged_anew_on_a_refined_mesh():
    """The error of the first mesh is too large for any correlation to be admitted."""
    t = np.linspace(0, 1, 401)[1:]
    data = fi.Data(np.repeat([1, 0.6], len(t)), times=np.tile(t, 2))
    problem, truth = observe(replace(insulated(), data=data), "0.4*exp(u)", 0)
    noise = uniform_filter1d(np.random.default_rng(0).normal(0, 9e-3, 2 * len(t)), 9)
    coarse = replace(problem, mesh=fi.box(0, 1, 6))
    result = fi.reconstruct(with_values(coarse, problem.data[0].values + noise, noise=3e-3))
    assert error(result.coefficient, truth) < 1.5
