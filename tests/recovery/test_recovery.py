import numpy as np
import pytest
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
    at, errors = raster(9), []
    for n in (21, 41, 81):
        g = fi.PatchRecovery(raster(n), wave(raster(n))[0], degree=degree)(at)
        errors.append([np.abs(g.gradient - wave(at)[1]).max(), np.abs(g.laplacian - wave(at)[2]).max()])
    assert np.all(order([4, 2, 1], errors) > [degree - 0.3, degree - 1.3])


def test_patches_widen_with_the_noise_that_they_estimate():
    points, sizes = raster(60), []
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
