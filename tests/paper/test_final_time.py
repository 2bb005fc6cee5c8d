"""The final-time update, from end to end."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import BUMP, COLD, X, codes, error, heated, observe, observed, raster, rod, square

import fem_inverse as fi
from fem_inverse.study.synthetic import Truth


def fixed_point(problem, **settings):
    return fi.reconstruct(replace(problem, settings=fi.Settings(**settings)), "fixed-point")


@pytest.mark.parametrize(("noise", "ceiling"), [(0, 0.3), (1e-3, 1.27), (1e-2, 5)])
def test_the_rod_of_the_paper(noise, ceiling):
    problem, truth = observed(rod, BUMP, noise)
    result = fixed_point(problem, start=1)
    assert error(result.coefficient, truth) < ceiling
    assert not result.warnings and result.iterations <= 6
    assert error(result.iterates[2], truth) < error(result.iterates[1], truth) < error(result.iterates[0], truth)


@pytest.mark.parametrize("curve", [None, [[1, 0], [0, 0.3]], lambda s: (s, 0.3 * np.sin(np.pi * s))])
def test_the_square_along_found_straight_and_bent_curves(curve):
    problem, truth = observed(square)
    result = fixed_point(problem, curve=curve)
    assert error(result.coefficient, truth) < 1.5
    assert {"g", "grad g", "lap g", "u", "a(u)"} == set(result.fields[0].values)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_an_exact_steady_state_with_an_impedance_condition(d):
    """exp(u) = 1 + 2x for a = exp(u)."""
    points = raster({1: 101, 2: 21, 3: 11}[d], d)
    u = np.linspace(0, np.log(3))
    boundaries = {"left": COLD, "right": fi.Boundary(flux="2 + 0.5*log(3)", gamma=0.5)}
    data = fi.Data(points, np.log(1 + 2 * points[:, 0]))
    problem = heated(fi.box([0] * d, [1] * d, 4 if d == 3 else 10), data, final_time=20, boundaries=boundaries)
    assert error(fixed_point(problem).coefficient, Truth(None, 0, u, np.exp(u))) < 0.7


@pytest.mark.parametrize("make", [rod, square])
def test_without_a_flux_a_known_value_is_needed_and_used(make):
    problem, truth = observe(make(boundaries={"left": COLD, "right": fi.Boundary(dirichlet="1.5*(1 - exp(-8*t))")}))
    with pytest.raises(fi.InputError, match=r"no start value.*known"):
        fixed_point(problem)
    assert error(fixed_point(problem, known=(1, 1.5 + 0.3 * np.sin(4))).coefficient, truth) < 1.5


@pytest.mark.parametrize("coefficient", ["0.001*exp(3*u)", "0.012 - 0.01*u"])
def test_a_diffusion_couple_converges_despite_its_flat_tails(coefficient):
    problem, truth = observe(rod(initial="x > 0.5", boundaries={}), coefficient)
    result = fixed_point(problem)
    assert error(result.coefficient, Truth(None, 0, truth.u[40:-40], truth.a[40:-40])) < 2
    assert not result.warnings and np.ptp(result.coefficient.range) > 0.98


def test_the_range_condition_is_checked_and_above_lifts_it():
    problem, truth = observe(rod(data=fi.Data(X[:120])), "1 + u", noise=0)
    assert "range-condition" in codes(fixed_point(problem))
    result = fixed_point(problem, above="1 + u")
    assert not result.warnings and error(result.coefficient, truth) < 0.5


def test_a_wrong_model_is_not_passed_in_silence():
    problem = replace(observed(square)[0], source="8*cos(pi*y)")
    assert "poor-fit" in codes(fi.reconstruct(problem, "fixed-point", strict=False))


def test_running_out_of_iterations_raises_and_keeps_the_iterate():
    with pytest.raises(fi.ConvergenceError, match="max_iterations") as stop:
        fixed_point(observed(rod)[0], max_iterations=1)
    assert not stop.value.result.converged and stop.value.result.iterations == 1


@pytest.mark.parametrize("make", [rod, square])
def test_the_contraction_factor_falls_as_the_final_time_grows(make):
    factors = []
    for final_time in (0.25, 0.5, 1):
        problem = observe(make(final_time=final_time), noise=0)[0]
        factors.append(fixed_point(problem, start=1).contraction)
    assert 1 > factors[0] > 1.3 * factors[1] > 1.3**2 * factors[2] > 0


@cache
def in_plain_units(make, method):
    return fi.reconstruct(observed(make)[0], method).coefficient


@pytest.mark.parametrize("method", ["fixed-point", "auto"])
@pytest.mark.parametrize("make", [rod, square])
@pytest.mark.parametrize(("length", "time", "unit", "shift"), [(1e-6, 1e4, 1e-3, 0), (1e2, 10, 300, 1e4)])
def test_units_do_not_matter(make, method, length, time, unit, shift):
    """a is scaled to 1e-16 and to 1e3."""
    problem = observed(make)[0]
    data = problem.model.data
    d = problem.model.domain.dimension
    a = length**2 / time
    flux = problem.model.conditions[1].flux
    boundaries = {
        "left": fi.Boundary(dirichlet=shift),
        "right": fi.Boundary(flux=lambda y, t: a * unit / length * flux({"y": y / length, "t": t / time})),
    }
    mesh = fi.box([0] * d, [length] * d, 100 if d == 1 else 12)
    scaled = fi.Problem(
        mesh,
        final_time=time,
        initial=shift,
        boundaries=boundaries,
        data=fi.Data(data.points * length, data.values * unit + shift),
    )
    plain = in_plain_units(make, method)
    assert fi.reconstruct(scaled, method).coefficient(plain.u * unit + shift) / a == pytest.approx(plain.a, rel=5e-3)
