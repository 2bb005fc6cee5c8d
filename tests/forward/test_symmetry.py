"""Cylinders, spheres and bodies of revolution."""

import numpy as np
import pytest
import skfem
from cases import order
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

import fem_inverse as fi

POWER = {"cylinder": 1, "sphere": 2}


def in_a_bath(symmetry, r, t, biot, terms=60):
    """The series for a body of radius 1 that starts at 1, in a bath at 0 (Carslaw and Jaeger, chapters 7 and 9)."""
    if symmetry == "cylinder":
        ends = zip(np.r_[0, jn_zeros(1, terms - 1)], jn_zeros(0, terms), strict=True)
        k = np.array([brentq(lambda k: k * j1(k) - biot * j0(k), *pair) for pair in ends])
        modes = 2 * biot / ((k**2 + biot**2) * j0(k)) * j0(np.outer(r, k))
    else:
        ends = np.pi * np.arange(terms) + 1e-6
        k = np.array([brentq(lambda k: k * np.cos(k) + (biot - 1) * np.sin(k), low, low + np.pi) for low in ends])
        modes = 4 * (np.sin(k) - k * np.cos(k)) / (2 * k - np.sin(2 * k)) * np.sinc(np.outer(r, k) / np.pi)
    return np.sum(modes * np.exp(-np.outer(t, k**2)), axis=1)


@pytest.mark.parametrize("symmetry", POWER)
def test_a_body_in_a_bath(symmetry):
    r, t = (grid.ravel() for grid in np.meshgrid([0, 0.3, 0.8, 1], [0.01, 0.05, 0.2, 0.5]))
    bath = {"right": fi.Boundary(gamma=3)}
    data = fi.Data(r, times=t)
    problem = fi.Problem(fi.box(0, 1, 40), symmetry=symmetry, final_time=0.5, initial=1, boundaries=bath, data=data)
    solution = fi.simulate(problem, 1, tolerance=1e-6)
    assert solution.predicted == pytest.approx(in_a_bath(symmetry, r, t, 3), abs=1e-5) and not solution.warnings


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("symmetry", "d"), [("cylinder", 1), ("sphere", 1), ("cylinder", 2)])
def test_order_on_the_axis(symmetry, d, degree):
    """u = t cos(x) cos(y), for a = 1 + u^2."""

    def exact(x, y, t):
        return t * np.cos(x) * np.cos(y)

    def source(x, y, t):
        u = exact(x, y, t)
        squared = t**2 * ((np.sin(x) * np.cos(y)) ** 2 + (np.cos(x) * np.sin(y)) ** 2)
        laplacian = -d * u - POWER[symmetry] * t * np.sinc(x / np.pi) * np.cos(y)
        return exact(x, y, 1) - (1 + u**2) * laplacian - 2 * u * squared

    errors = []
    heights = np.linspace(0, 1, 101) * (d - 1)
    for cells in (8, 16, 32) if degree == 2 else (32, 64, 128):
        outside = {"all": fi.Boundary(dirichlet=exact, where=1)}  # which leaves out the axis
        mesh = fi.box([0] * d, [1] * d, cells)
        problem = fi.Problem(mesh, symmetry=symmetry, final_time=1, initial=0, source=source, boundaries=outside)
        solution = fi.simulate(problem, "1 + u^2", steps=3, order=degree)
        errors.append(np.abs(solution(np.column_stack([0 * heights, heights])[:, :d]) - exact(0, heights, 1)).max())
    assert order([4, 2, 1], errors) > degree + 0.6  # linear elements lose a logarithm on the axis
    assert errors[-1] < (1e-4 if degree == 1 else 1e-5)


def heated(mesh, points, skin, symmetry=None):
    boundaries = {"skin": fi.Boundary(flux="3*t - u", where=skin)}
    given = {"capacity": "1 + u", "source": "1 - u", "data": fi.Data(points), "boundaries": boundaries}
    return fi.simulate(fi.Problem(mesh, symmetry=symmetry, final_time=0.5, initial=0, **given), "1 + u^2").predicted


def test_a_cylinder_is_a_disc_and_a_body_of_revolution():
    r = np.linspace(0, 1, 11)
    line = heated(fi.box(0, 1), r, "x > 0.5", "cylinder")
    assert np.ptp(line) > 0.2
    disc = heated(skfem.MeshTri2.init_circle(3), np.outer(r, [0.6, 0.8]), 1)
    revolved = heated(fi.box([0, 0], [1, 0.3], [12, 3]), np.column_stack([r, 0.3 * r]), "x > 0.999", "cylinder")
    assert disc == pytest.approx(line, abs=3e-4) and revolved == pytest.approx(line, abs=3e-4)


def test_a_sphere_is_a_half_disc_that_is_revolved():
    r = np.linspace(0, 1, 11)
    disc = skfem.MeshTri.init_circle(3)
    half = skfem.MeshTri2.from_mesh(disc.restrict(disc.elements_satisfying(lambda x: x[0] > 0)))
    rim = half.dofs.get_facet_dofs(half.facets_satisfying(lambda x: x[0] > 1e-9, boundaries_only=True)).flatten()
    half.doflocs[:, rim] /= np.linalg.norm(half.doflocs[:, rim], axis=0)
    revolved = heated(half, np.outer(r, [0.6, 0.8]), 1, "cylinder")
    assert revolved == pytest.approx(heated(fi.box(0, 1), r, 1, "sphere"), abs=3e-4)


@pytest.mark.parametrize(
    ("symmetry", "corners", "volume", "area"),
    [
        ("cylinder", (1, 2), 3 * np.pi, 4 * np.pi),
        ("sphere", (0, 2), 32 * np.pi / 3, 16 * np.pi),
        ("cylinder", ([0, 1], [2, 4]), 12 * np.pi, 12 * np.pi),
    ],
)
def test_sizes(symmetry, corners, volume, area):
    domain = fi.box(*corners, 3).with_symmetry(symmetry)
    assert (domain.measure(), domain.measure(domain.boundaries["right"])) == pytest.approx((volume, area))


@pytest.mark.parametrize(
    ("corners", "change", "message"),
    [
        ((-1, 1), {}, "negative radius x = -1"),
        (([-0.1, 0], [1, 1]), {}, "negative radius x = -0.1"),
        (([0, 0], [1, 1]), {"symmetry": "sphere"}, "needs a 1-d mesh"),
        (([0, 0, 0], [1, 1, 1]), {}, "needs a 1-d or 2-d mesh"),
        ((0, 1), {"symmetry": "cylindrical"}, "did you mean 'cylinder'"),
        ((0, 1), {"boundaries": {"left": fi.Boundary(flux=5)}}, "lies at the radius 0"),
        ((0, 1), {"boundaries": {"left": fi.Boundary(dirichlet=0)}}, "lies at the radius 0"),
    ],
)
def test_refusals(corners, change, message):
    with pytest.raises(fi.InputError, match=message):
        fi.Problem(fi.box(*corners, 2), **{"symmetry": "cylinder", "final_time": 1, "initial": 0} | change)
