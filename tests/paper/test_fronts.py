"""The final-time update in 1-d, at sharp fronts and at the ends of a profile."""

import numpy as np
import pytest
from cases import COLD, X, codes, observe, rod

import fem_inverse as fi
from fem_inverse.arrays import rms
from fem_inverse.paper.known import slope_correction
from fem_inverse.paper.profile import WarpedSmoother
from fem_inverse.recovery.smoothing import Smoother

UNSTATED = np.full(len(X), np.nan)


def noisy(values, noise, seed=0):
    return np.random.default_rng(seed).normal(values, noise)


def solved(values, **given):
    return fi.reconstruct(fi.Problem(fi.box(0, 1, 100), data=fi.Data(X, values), **given), "fixed-point")


def miss(result, true):
    """Relative, in L2 on the reported range, in percent."""
    a = result.coefficient
    return 100 * rms(a.a - true(a.u)) / rms(true(a.u))


@pytest.mark.parametrize(
    ("power", "symmetry", "noise", "ceiling"), [(1, None, 0, 0.2), (1, "cylinder", 1e-3, 2), (2, "sphere", 1e-2, 6)]
)
def test_barenblatts_mound(power, symmetry, noise, ceiling):
    """At the final time its top is at 1 and its front at 0.8."""
    d = [None, "cylinder", "sphere"].index(symmetry) + 1
    rate = 1 / (power * d + 2)
    end = power * rate * 0.8**2 / 2

    def u(x, share):
        return share ** (-d * rate) * np.maximum(1 - (x / 0.8) ** 2 * share ** (-2 * rate), 0) ** (1 / power)

    given = {"initial": lambda x: u(x, 0.6), "symmetry": symmetry, "settings": fi.Settings(above=f"u**{power}")}
    result = solved(noisy(u(X, 1), noise), final_time=0.4 * end, **given)
    assert miss(result, lambda u: u**power) < ceiling
    assert 0 < result.coefficient.range[0] < 0.15 and result.coefficient.range[1] > 0.95
    assert codes(result) <= {"range-cut"}


def test_a_front_fixes_the_scale_between_two_dirichlet_walls():
    """u = t - x solves the equation for a = u. It has nearly reached the far wall."""
    boundaries = {"left": fi.Boundary(dirichlet="t"), "right": COLD}
    result = solved(noisy(np.maximum(0.95 - X, 0), 2e-3), final_time=0.95, initial=0, boundaries=boundaries)
    assert miss(result, lambda u: u) < 1.5
    assert codes(result) <= {"range-cut"}


def test_a_front_that_has_just_reached_the_centre_of_a_sphere():
    def a(u):
        return 1.3 - np.exp(-(((u - 0.5) / 0.15) ** 2))

    problem = observe(rod(symmetry="sphere", final_time=0.06, boundaries={"right": fi.Boundary(flux=2)}), a)[0]
    result = fi.reconstruct(problem, "fixed-point")
    assert miss(result, a) < 1.5 and result.iterations <= 10


def test_a_slab_that_has_dried_to_its_far_wall():
    """Matched by its shape alone, this profile has a false fixed point, with half the true a."""
    problem = observe(rod(initial=1, final_time=0.3, boundaries={"left": COLD}), "0.05*exp(3*u)")[0]
    result = fi.reconstruct(problem, "fixed-point")
    assert miss(result, lambda u: 0.05 * np.exp(3 * u)) < 3
    assert codes(result) == {"range-condition"}


def test_known_fixes_the_scale_of_a_steady_state_with_a_source():
    """exp(u) = 1 + 3x - x^2 for a = exp(u) and the source 2. The source alone would leave a flux open."""
    given = {"boundaries": {"left": COLD, "right": fi.Boundary(dirichlet=np.log(3))}, "source": 2, "initial": 0}
    result = solved(noisy(np.log(1 + 3 * X - X**2), 1e-3), final_time=5, settings=fi.Settings(known=(0, 1)), **given)
    assert miss(result, np.exp) < 3 and result.iterations <= 4
    assert result.coefficient(0) == pytest.approx(1, rel=1e-3)


def test_the_slope_at_the_edge_is_better_known_from_the_profile_near_it():
    """g = log(1 + 2x) has the slope 2 at its edge."""
    errors = []
    for seed in range(12):
        profile = WarpedSmoother(X, noisy(np.log(1 + 2 * X), 0.01, seed), UNSTATED, [], [])
        g = profile(X)
        slope = g.gradient[:, 0]
        factor = slope_correction(g.value[0], g.value, slope, profile.errors(X)[1] / slope[:, None])
        errors.append([slope[0] / 2 - 1, factor[0] * slope[0] / 2 - 1])
    alone, steadied = map(rms, np.transpose(errors))
    assert steadied < 0.8 * alone


def test_a_corner_does_not_make_the_slope_ring():
    values = noisy(np.maximum(0.7 - X, 0), 1e-4)
    behind = X[X < 0.68]
    plain, stretched = (
        rms(field(behind).gradient + 1) for field in (Smoother(X, values), WarpedSmoother(X, values, UNSTATED, [], []))
    )
    assert stretched < min(0.5 * plain, 0.005)
