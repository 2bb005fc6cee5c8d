"""The recovery of derivatives from patches of samples, and the 1-d smoother."""

import numpy as np
import pytest
import skfem
from cases import MESHES, X, order, raster

import fem_inverse as fi
from fem_inverse.recovery.smoothing import Smoother

RNG = np.random.default_rng
SAMPLES = {
    "line": lambda: X[:, None],
    "nodes": lambda: fi.read_mesh(MESHES / "plate.msh").mesh.doflocs.T,
    "raster": lambda: raster(20),
    "oblong pixels": lambda: raster(30) * [1, 0.1],
    "scattered": lambda: RNG(0).random((300, 2)),
    "repeated": lambda: np.repeat(raster(12), 5, axis=0),
    "voxels": lambda: raster(8, 3),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_quartics_are_reproduced_up_to_the_boundary(kind):
    points = SAMPLES[kind]()
    k = np.array([1, -0.5, 0.8])[: points.shape[1]]
    s = 0.3 + points @ k
    g = fi.PatchRecovery(points, s**4)(points)
    assert g.value == pytest.approx(s**4, abs=1e-9)
    assert g.gradient == pytest.approx(4 * s[:, None] ** 3 * k, abs=1e-7)
    assert g.laplacian == pytest.approx(12 * s**2 * (k @ k), abs=1e-5)


def wave(points):
    s = points @ [3, 2]
    return np.sin(s), np.cos(s)[:, None] * [3, 2], -13 * np.sin(s)


@pytest.mark.parametrize("degree", [2, 4])
def test_orders_of_the_gradient_and_the_laplacian(degree):
    at = raster(9)
    errors = []
    for n in (21, 41, 81):
        g = fi.PatchRecovery(raster(n), wave(raster(n))[0], degree=degree)(at)
        errors.append([np.abs(g.gradient - wave(at)[1]).max(), np.abs(g.laplacian - wave(at)[2]).max()])
    assert np.all(order([4, 2, 1], errors) > [degree - 0.3, degree - 1.3])


def test_patches_widen_with_the_noise_that_they_estimate():
    points = raster(60)
    sizes = []
    for sigma in (1e-5, 1e-3, 3e-2):
        field = fi.PatchRecovery(points, wave(points)[0] + RNG(0).normal(0, sigma, len(points)))
        assert field.noise == pytest.approx(sigma, rel=0.15)
        sizes.append(field.patch_size)
    assert sizes[0] < sizes[1] < sizes[2]
    assert np.std(field(points[::7]).gradient - wave(points[::7])[1]) < 0.15


def test_samples_on_one_line_are_refused():
    with pytest.raises(fi.InputError, match="do not spread"):
        fi.PatchRecovery(np.column_stack([X, 2 * X]), X)


@pytest.mark.parametrize(("sigma", "ceiling"), [(1e-5, 1e-3), (1e-3, 0.02), (3e-2, 0.3)])
def test_the_filter_finds_its_strength_on_uneven_samples(sigma, ceiling):
    x = RNG(1).random(200)
    smooth = Smoother(x, np.sin(5 * x) + RNG(2).normal(0, sigma, 200))
    assert smooth.noise == pytest.approx(sigma, rel=0.15)
    assert np.std(smooth(x).gradient[:, 0] - 5 * np.cos(5 * x)) < ceiling


def without(gap, d=2, kind=None):
    """A unit box with a slit of this half-width at x = 0.5, from y = 0.25 up. Its faces have their own nodes."""
    x = [0, 0.25, 0.4, 0.6, 0.75, 1]
    y = np.linspace(0, 1, 5)
    mesh = (kind or skfem.MeshQuad).init_tensor(*[np.array(x), y, y][:d])
    middles = mesh.p[:, mesh.t].mean(axis=1)
    mesh = mesh.remove_elements(np.flatnonzero((abs(middles[0] - 0.5) < 0.1) & (middles[1] > 0.25)))
    mesh.doflocs[0] = np.interp(mesh.p[0], x, [0, 0.25, 0.5 - gap, 0.5 + gap, 0.75, 1])
    return mesh


@pytest.mark.parametrize(
    ("gap", "d", "kind"),
    [(0.02, 2, skfem.MeshTri), (1e-5, 2, skfem.MeshQuad), (0.01, 3, skfem.MeshTet), (0.01, 3, skfem.MeshHex)],
)
def test_patches_do_not_reach_across_a_slit(gap, d, kind):
    points = raster(24 if d == 2 else 14, d)
    sign = np.sign(points[:, 0] - 0.5)
    at = np.array([[0.5 - gap, 0.9, 0.5], [0.5 + gap, 0.9, 0.5], [0.45, 1, 1]])[:, :d]
    field = fi.PatchRecovery(points, sign * points[:, 1] ** 2, mesh=without(gap, d, kind), patch_size=60 * d - 60)
    assert field(at).laplacian == pytest.approx([-2, 2, -2], abs=1e-5)


def test_wide_noisy_patches_do_not_average_across_a_slit():
    points = RNG(0).random((12_000, 2))
    values = RNG(1).normal(np.sign(points[:, 0] - 0.5), 1e-3)
    field = fi.PatchRecovery(points, values, mesh=without(1e-5), patch_size=1500)
    assert field([[0.49, 0.9], [0.51, 0.9]]).value == pytest.approx([-1, 1], abs=1e-3)


def test_patches_do_not_reach_across_a_hole_or_around_a_corner():
    pipe = fi.read_mesh(MESHES / "pipe.msh")
    nodes = pipe.mesh.doflocs.T
    angle = np.angle((nodes - [0.25, 0.1]) @ [1, 1j])  # which jumps behind the bore
    is_hidden = (abs(angle) > 2.5) & (nodes[:, 0] > -0.3)
    g = fi.PatchRecovery(nodes, nodes[:, 0] + 9 * is_hidden, mesh=pipe, noise=0, patch_size=4500)([0.55, 0.1])
    assert g.width > 0.75 and g.gradient[0] == pytest.approx([1, 0], abs=1e-9)
    points = raster(30)
    is_hidden = (points[:, 0] > 0.55) & (points[:, 1] > 0.3)
    g = fi.PatchRecovery(points, points[:, 1] + is_hidden, mesh=without(0.05), noise=0, patch_size=150)([0.44, 0.3])
    assert g.width > 0.2 and g.gradient[0] == pytest.approx([0, 1], abs=1e-9)


def test_a_fin_with_one_row_of_samples_still_has_its_slope():
    mesh = without(0.48)
    points = raster(30)
    points = points[(points[:, 1] < 0.25) | (points[:, 0] == 0)]
    mesh.doflocs[0] = np.interp(mesh.p[0], [0, 0.02, 0.25, 0.75, 0.98, 1], [0, 0.02, 0.01, 0.99, 0.98, 1])
    g = fi.PatchRecovery(points, points[:, 1] ** 2, mesh=mesh, patch_size=30)([0.0, 0.9])
    assert g.gradient[0] == pytest.approx([0, 1.8], abs=1e-3)


GRADINGS = {
    "to a wall": lambda p: p ** [2.5, 1],
    "to a corner": lambda p: p * p.max(axis=1, keepdims=True) ** 2,
    "a boundary layer": lambda p: np.column_stack([np.expm1(5 * p[:, 0]) / np.expm1(5), p[:, 1]]),
    "around a bore": lambda p: (0.1 * 8 ** p[:, :1]) * np.column_stack([np.cos(3 * p[:, 1]), np.sin(3 * p[:, 1])]),
}


@pytest.mark.parametrize("grading", GRADINGS)
def test_the_orders_hold_on_graded_nodes_up_to_the_boundary(grading):
    at = GRADINGS[grading](raster(17))
    errors = []
    for n in (81, 321):  # on fewer, a patch at the coarse end is as wide as the wave
        points = GRADINGS[grading](raster(n))
        g = fi.PatchRecovery(points, wave(points)[0])(at)
        errors.append([np.abs(g.gradient - wave(at)[1]).max(), np.abs(g.laplacian - wave(at)[2]).max()])
    assert np.all(order([4, 1], errors) > [3.7, 2.7])


def test_the_noise_of_a_derivative_is_as_stated():
    points = raster(15)
    at = np.array([[0.5, 0.5], [0, 0.3]])
    fields = [fi.PatchRecovery(points, unit, noise=0.1, patch_size=60)(at) for unit in np.eye(len(points))]
    exact = 0.1 * np.array([g.gradient @ [0.6, 0.8] for g in fields]).T
    along = fi.PatchRecovery(points, points[:, 0], noise=0.1).along(at, np.tile([0.6, 0.8], (2, 1)), 60)
    stated = along.stencil.toarray() * along.noise
    assert along.slope == pytest.approx([0.6, 0.6]) and along.value == pytest.approx(at[:, 0])
    assert stated @ stated.T == pytest.approx(exact @ exact.T)


def test_a_patch_at_a_bore_is_widened_until_it_holds_enough_rings_of_nodes():
    """Three rings fix a quartic only through their curvature, and its slope is then far off."""
    radii, angles = np.meshgrid(0.18 + 0.009 * np.arange(12), np.arange(256) * np.pi / 128)
    points = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    field = fi.PatchRecovery(points, np.log(radii.ravel() - 0.15), noise=0, patch_size=30)
    assert np.linalg.norm(field(points[::12]).gradient, axis=1) == pytest.approx(1 / 0.03, rel=0.05)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_nodes_that_share_a_patch_still_reproduce_a_quartic(d):
    points = np.random.default_rng(0).random((1500, d)) ** 2
    direction = np.arange(1.0, d + 1)
    s = points @ direction
    g = fi.PatchRecovery(points, s**4, noise=0, patch_size=120).everywhere(points)
    assert g.value == pytest.approx(s**4, abs=1e-6)
    assert g.gradient == pytest.approx(4 * s[:, None] ** 3 * direction, abs=1e-4)
    assert g.laplacian == pytest.approx(12 * s**2 * (direction @ direction), abs=1e-2)
