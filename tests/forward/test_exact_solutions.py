import math

import numpy as np
import pytest
from cases import COLD, MESHES, X, rod, square
from scipy.special import erfc

import fem_inverse as fi
from fem_inverse.forward import linear


@pytest.mark.parametrize(("d", "cells", "ceiling"), [(1, 200, 2e-3), (2, 30, 1e-2)])
def test_barenblatt(d, cells, ceiling):
    """u_t = lap u^2, so a = 2u, which vanishes outside a moving front."""

    def exact(r2, t):
        return t ** (-d / (d + 2)) * np.maximum(0.1 - r2 * t ** (-2 / (d + 2)) / (4 * d + 8), 0)

    problem = fi.Problem(fi.box([0] * d, [2] * d, cells), final_time=2, initial=lambda x, y: exact(x**2 + y**2, 1))
    solution = fi.simulate(problem, "2*u")
    expected = exact(np.sum(solution.points**2, axis=1), 3)
    assert np.sqrt(np.mean((solution.u - expected) ** 2)) < ceiling * expected.max()


def test_a_step_between_nodes_stays_where_it_is_and_does_not_ring():
    problem = fi.Problem(fi.box(0, 1), final_time=1, initial="where(x < 0.4317, 1, 0)", data=fi.Data(X))
    solution = fi.simulate(problem, 0.002)
    assert np.abs(solution.predicted - 0.5 * erfc((X - 0.4317) / np.sqrt(0.008))).max() < 3e-4
    assert solution.range == pytest.approx((0, 1), abs=1e-3)


def test_a_trace_between_steps():
    t = X[1:]
    problem = fi.Problem(
        fi.box(0, 8, 400), final_time=1, initial=0, boundaries={"left": fi.Boundary(flux=1)}, data=fi.Data([0], times=t)
    )
    assert fi.simulate(problem, 1).predicted == pytest.approx(2 * np.sqrt(t / np.pi), abs=2e-4)


@pytest.mark.parametrize("flux", ["where(0.60 < t < 0.61, 100, 0)", lambda t: 100 * (0.60 < t < 0.61)])
def test_a_short_pulse_is_not_stepped_over(flux):
    assert fi.simulate(rod(boundaries={"left": fi.Boundary(flux=flux)}), 5).u == pytest.approx(1, abs=2e-3)


def test_a_source_in_u_follows_the_logistic_curve():
    problem = rod(initial=0.01, source="6*u*(1 - u)", boundaries={})
    assert fi.simulate(problem, 1).u == pytest.approx(1 / (1 + 99 * math.exp(-6)), abs=2e-4)


def test_a_capacity_in_u_stores_the_heat_supplied():
    assert fi.simulate(rod(capacity="1 + 2*u", source=6, boundaries={}), 1).u == pytest.approx(2, abs=3e-4)


def test_radiation_reaches_its_balance():
    problem = rod(final_time=40, boundaries={"left": COLD, "right": fi.Boundary(flux="18 - u^4")})
    assert fi.simulate(problem, 1).predicted == pytest.approx(2 * X, abs=1e-5)


def test_values_on_a_curved_boundary():
    """Steady flow through an annulus: exp(u) = 1 + log(2/r)."""
    boundaries = {"outer": COLD, "inner": fi.Boundary(flux=1)}
    problem = fi.Problem(fi.read_mesh(MESHES / "plate.msh"), final_time=30, initial=0, boundaries=boundaries)
    arc = np.column_stack([np.cos(X), np.sin(X)])
    assert fi.simulate(problem, "exp(u)")(arc) == pytest.approx(np.log(1 + np.log(2)), abs=2e-4)


@pytest.mark.filterwarnings("error")
def test_multigrid_agrees_with_the_direct_solver(monkeypatch):
    direct = fi.simulate(square(), "exp(u)", steps=10).predicted
    for limit in (linear.DIRECT_QUADRATIC, linear.DIRECT):  # the second, so that pyamg takes part
        monkeypatch.setitem(limit, 2, 0)
    assert fi.simulate(square(), "exp(u)", steps=10).predicted == pytest.approx(direct, abs=1e-6)


def test_snapshots_are_the_solution_at_their_times():
    snapshots = fi.simulate(rod(source=2, boundaries={}), 1, snapshots=[0, 0.3, 1]).snapshots
    assert {t: u.mean() for t, u in snapshots.items()} == pytest.approx({0: 0, 0.3: 0.6, 1: 2})


@pytest.mark.parametrize("coefficient", [-1, "log(u - 5)", "where(u < 0.3, 1, -1)"])
def test_a_coefficient_that_is_invalid_where_u_goes_is_refused(coefficient):
    with pytest.raises(fi.InputError, match="negative or not finite"):
        fi.simulate(rod(), coefficient)


def test_blow_up_is_reported():
    with pytest.raises(fi.ConvergenceError, match=r"beyond t = 0\.[45]"):
        fi.simulate(rod(initial=2, source="u^2", boundaries={}, cells=4), 1)
