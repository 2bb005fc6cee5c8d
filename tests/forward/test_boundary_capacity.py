"""A boundary that stores heat:  capacity * u_t + a du/dn = flux."""

import numpy as np
import pytest
from cases import order
from scipy.optimize import brentq

import fem_inverse as fi

C = 0.3
K = brentq(lambda k: np.tan(k) + C * k, 1.6, np.pi)  # cos(K x) decays with such a boundary at x = 1.


def stored(d, cells, **more):
    mesh = fi.box([0] * d, [1] + [1 / cells] * (d - 1), [cells] + [1] * (d - 1))
    given = {"final_time": 0.1, "initial": f"cos({K}*x)", "boundaries": {"right": fi.Boundary(flux=0, capacity=C)}}
    return fi.Problem(mesh, **given | more)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_decaying_mode_converges_at_third_order(d):
    x = np.linspace(0, 1, 53)
    data = fi.Data(np.column_stack([x, *[0.05 + 0 * x] * (d - 1)]))
    exact = np.exp(-0.1 * K**2) * np.cos(K * x)
    cells = np.array([4, 8])
    errors = [np.abs(fi.simulate(stored(d, n, data=data), 1, tolerance=1e-6).predicted - exact).max() for n in cells]
    assert order(1 / cells, errors) > 2.5 and errors[-1] < 1e-3


def test_the_body_and_the_boundary_share_what_comes_in():
    """In the end u is uniform, and u + (u + u^2) is the heat of the pulse."""
    heater = fi.Boundary(flux="where(t < 1, 3, 0)", capacity="1 + 2*u")
    solution = fi.simulate(stored(1, 10, final_time=30, initial=0, boundaries={"right": heater}), 1)
    assert solution.u == pytest.approx(1, abs=1e-3) and not solution.warnings


@pytest.mark.parametrize(
    ("boundary", "message"),
    [({"dirichlet": 1, "capacity": 1}, "capacity"), ({"flux": 1, "capacity": -1}, "capacity must be 0 or more")],
)
def test_refusals(boundary, message):
    with pytest.raises(fi.InputError, match=message):
        fi.simulate(stored(1, 10, boundaries={"right": fi.Boundary(**boundary)}), 1)


def test_the_methods_of_the_paper_say_that_they_cannot_take_it():
    x = np.linspace(0, 1, 50)
    with pytest.raises(fi.InputError, match="capacity"):
        fi.reconstruct(stored(1, 10, data=fi.Data(x, np.cos(K * x))), "fixed-point")
