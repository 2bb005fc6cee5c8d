"""Manufactured solutions for a = 1 + u^2."""

import numpy as np
import pytest
import skfem
from cases import MESH_KINDS, MESHES, order

import fem_inverse as fi
from fem_inverse.geometry.convert import as_domain

K = np.array([1.3, 0.9, 0.7])


def manufactured(mesh, clock, rate, robin=None):
    """u = clock(t) sin(k . x). With `robin`, a name and its outward normal, that side has an impedance condition."""
    domain = as_domain(mesh)
    k = K * (np.arange(3) < domain.dimension)

    def exact(x, y, z, t):
        return clock(t) * np.sin(k[0] * x + k[1] * y + k[2] * z)

    def source(x, y, z, t):
        phase = k[0] * x + k[1] * y + k[2] * z
        u = exact(x, y, z, t)
        return rate(t) * np.sin(phase) + (k @ k) * ((1 + u**2) * u - 2 * u * (clock(t) * np.cos(phase)) ** 2)

    def flux(x, y, z, t):
        u = exact(x, y, z, t)
        return (1 + u**2) * k[0] * clock(t) * np.cos(k[0] * x + k[1] * y + k[2] * z) + 2 * u

    boundaries = {"rest": fi.Boundary(dirichlet=exact, where="x < 1 - 1e-9" if robin else 1)}
    if robin:
        boundaries["right"] = fi.Boundary(flux=flux, gamma=2, where="x > 1 - 1e-9")
    problem = fi.Problem(
        domain, final_time=1, initial=lambda x, y, z: exact(x, y, z, 0), source=source, boundaries=boundaries
    )
    return problem, lambda points: exact(*np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T, 1)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", MESH_KINDS)
def test_order_in_space(kind, degree):
    domain = as_domain(MESH_KINDS[kind]())
    errors = []
    points = np.random.default_rng(0).random((400, domain.dimension))
    for level in range(3):
        # Linear in time, so that the time steps add no error.
        problem, exact = manufactured(domain.refined(level), lambda t: t, lambda t: 1, robin=True)
        errors.append(np.std(fi.simulate(problem, "1 + u^2", steps=3, order=degree)(points) - exact(points)))
    assert order([4, 2, 1], errors) > degree + 0.75
    assert errors[-1] < (5e-3 if degree == 1 else 2e-4)


@pytest.mark.parametrize(
    "make", [lambda: fi.read_mesh(MESHES / "plate.msh"), lambda: as_domain(skfem.MeshTri2.init_circle(2))]
)
def test_order_on_curved_cells(make):
    errors = []
    for level in range(3):
        problem, exact = manufactured(make().refined(level), lambda t: t, lambda t: 1)
        solution = fi.simulate(problem, "1 + u^2", steps=2)
        errors.append(np.std(solution.u - exact(solution.points)))
    assert order([4, 2, 1], errors) > 2.8


def test_order_in_time():
    problem, exact = manufactured(fi.box(0, 1, 100), lambda t: np.cos(3 * t), lambda t: -3 * np.sin(3 * t), robin=True)
    solutions = [fi.simulate(problem, "1 + u^2", steps=steps) for steps in (20, 40, 80)]
    errors = [np.abs(s.u - exact(s.points)).max() for s in solutions]
    assert order([4, 2, 1], errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 2e-4


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-5])
def test_the_chosen_steps_meet_the_tolerance_and_know_their_error(tolerance):
    problem, exact = manufactured(fi.box(0, 1, 100), lambda t: np.cos(3 * t), lambda t: -3 * np.sin(3 * t), robin=True)
    solution = fi.simulate(problem, "1 + u^2", tolerance=tolerance)
    error = np.sqrt(np.mean((solution.u - exact(solution.points)) ** 2)) / np.ptp(solution.range)
    assert error < tolerance
    assert solution.time_error == pytest.approx(error, rel=0.3)
