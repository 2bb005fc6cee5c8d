"""Noise that grows with u or is correlated in time is admitted where it is there, and excuses no wrong model."""

import numpy as np
import pytest
from cases import codes
from front import T, front, logs, miss, wave, width
from scipy import special
from scipy.signal import lfilter

import fem_inverse as fi
from fem_inverse.fit.correlation import Correlation, likeliest_correlation
from fem_inverse.fit.covariance import likeliest_variance_function


def autoregressive(seed, memory=0.7, shape=(3, 101)):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=shape))


@pytest.mark.parametrize("order", [1, 2, 12])
def test_whitening_is_exact_at_uneven_and_repeated_times_and_for_several_traces(order):
    t, trace = np.array([0, 0.1, 0.1, 0.5, 2, 0, 0.3]), np.array([0, 0, 0, 0, 0, 1, 1])
    smoothness = order - 0.5
    integral = np.sqrt(np.pi) * special.gamma(order) / special.gamma(smoothness)
    r = integral * np.abs(t[:, None] - t) / 0.4 + 1e-12
    matern = 2 ** (1 - smoothness) / special.gamma(smoothness) * r**smoothness * special.kv(smoothness, r)
    correlation = 0.8 * matern * (trace[:, None] == trace) + 0.2 * np.eye(len(t))
    spacings = np.where(np.diff(trace, prepend=-1), np.inf, np.diff(t, prepend=0))
    whitening = Correlation(0.4, 0.8, order).whitening(spacings)
    assert whitening(whitening(correlation).T) == pytest.approx(np.eye(len(t)), abs=1e-10)
    assert whitening.logdet == pytest.approx(np.linalg.slogdet(correlation)[1])


def test_a_correlation_and_a_variance_function_are_estimated():
    rng, n = np.random.default_rng(0), 8000
    series = np.sqrt(0.7) * autoregressive(1, np.exp(-1 / 8), n) + np.sqrt(0.3) * rng.normal(size=n)
    assert likeliest_correlation(series, np.r_[np.inf, np.ones(n - 1)], n, 0)[0] == pytest.approx((8, 0.7, 1), rel=0.15)
    u, pairs = np.geomspace(0.01, 1e4, n), np.column_stack([np.arange(n - 1), np.arange(1, n)])
    growth, _ = likeliest_variance_function(
        u, rng.normal(0, np.sqrt(4 + 0.5 * u + (0.1 * u) ** 2)), pairs, 1e-3, np.ones(n)
    )
    assert growth == pytest.approx((2, 0.5, 0.1), rel=0.2)


def test_a_correlation_widens_the_band_only_where_there_is_one():
    white, slow = (fi.reconstruct(front(logs(noise))) for noise in (5e-3, 5e-3 * autoregressive(0)))
    assert not white.warnings and not any(data["correlation"] or data["growth"] for data in white.data_sets)
    assert not slow.warnings and miss(slow)[1] == 1 and 1.5 < width(slow) / width(white) < 3
    assert np.median([data["correlation"]["time"] for data in slow.data_sets]) == pytest.approx(2.8 * T[1], rel=0.5)


@pytest.mark.parametrize("noise", [2e-3, 2e-3 * autoregressive(2)], ids=["white", "correlated"])
@pytest.mark.parametrize("factor", [lambda t: 1 + 0.2 * np.sin(3 * t), lambda t: 1.3], ids=["shape", "size"])
def test_a_wrong_flux_is_a_poor_fit(noise, factor):
    assert "poor-fit" in codes(fi.reconstruct(front(logs(noise), fi.Boundary(flux=lambda t: factor(t) * wave(0, t)))))


def test_what_all_the_sensors_share_is_no_noise():
    noise = 5e-3 * autoregressive(3, shape=(1, 101)) + 1e-3 * autoregressive(4, 0)
    assert "poor-fit" in codes(fi.reconstruct(front(logs(noise))))


def test_a_gross_row_among_counts_is_still_an_outlier():
    x = np.linspace(0, 1, 200)
    counts = np.random.default_rng(0).poisson(100 * special.erfc(x / 0.3)) + 60 * (np.arange(200) == 120)
    given = {"final_time": 0.0225, "initial": 0, "boundaries": {"left": fi.Boundary(dirichlet=100)}}
    result = fi.reconstruct(fi.Problem(fi.box(0, 1, 40), data=fi.Data(x, counts), **given))
    assert codes(result) == {"outliers"} and "row 121 is" in result.warnings[0].message


def test_a_profile_over_decades_resolves_them():
    """The front u + c log u = t - x has a = c + u, which bends at a thousandth of the range."""
    c, x = 1e-3, 1 - (u := np.geomspace(5e-5, 0.9, 150)) - 1e-3 * np.log(u)
    exact = lambda x, t: c * special.wrightomega((t - x) / c - np.log(c))  # noqa: E731
    mesh = fi.box(0.1, 1.03, 40, breaks={"x": np.linspace(0.97, 1.02, 101).tolist()})
    problem = fi.Problem(
        mesh,
        start_time=0.98,
        final_time=1,
        initial=lambda x: exact(x, 0.98),
        boundaries={"left": fi.Boundary(flux=lambda t: exact(0.1, t))},
        data=fi.Data(x, np.random.default_rng(0).normal(u, 0.01 * u)),
    )
    result, tried = fi.reconstruct(problem), np.geomspace(2e-4, 0.01, 8)
    assert result.coefficient(tried) == pytest.approx(c + tried, rel=0.1)
    assert np.histogram(result.coefficient.u, [1e-4, 1e-3, 1e-2, 1e-1])[0].min() > 40
