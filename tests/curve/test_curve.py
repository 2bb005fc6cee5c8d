"""The observation curve: its checks, its inverse phi, and the search for one."""

import numpy as np
import pytest
from cases import MESHES, raster

import fem_inverse as fi

SQUARE = fi.box([0, 0], [1, 1], 8)
POINTS = raster(31)
x, y = POINTS.T


def field(values):
    return fi.PatchRecovery(POINTS, values)


@pytest.mark.parametrize("path", [[[0, 0], [1, 1]], [[1, 1], [0.5, 0.5], [0, 0]], lambda s: (s**2, s**2)])
def test_phi_inverts_g_and_kappa_is_the_least_slope(path):
    curve = fi.ObservationCurve(path, field(x + y**2), SQUARE)
    assert curve.range == pytest.approx((0, 2), abs=1e-9)
    assert curve.kappa == pytest.approx(1)
    tau = np.linspace(0, 2, 9)
    found = curve(curve.phi(tau))
    assert found[:, 0] + found[:, 1] ** 2 == pytest.approx(tau, abs=1e-4)


def test_a_turn_is_refused_with_its_place():
    with pytest.raises(fi.InputError, match=r"^the final field is not monotone.* s = 0\.(69|70).*where u = "):
        fi.ObservationCurve([[0, 0.5], [1, 0.5]], field(-((x - 0.7) ** 2)), SQUARE)


def test_kappa_is_insisted_on():
    with pytest.raises(fi.InputError, match=r"^the slope of the final field .*falls to 1 at s = 0\.00.*kappa = 1\.5"):
        fi.ObservationCurve([[0, 0], [1, 1]], field(x + y**2), SQUARE, kappa=1.5)


def test_a_curve_through_a_hole_is_refused():
    pipe = fi.read_mesh(MESHES / "pipe.msh")
    nodes = pipe.mesh.doflocs.T
    with pytest.raises(fi.InputError, match=r"leaves the domain at s = 0\.4[89]"):
        fi.ObservationCurve([[-0.9, 0.1], [0.9, 0.1]], fi.PatchRecovery(nodes, nodes[:, 0]), pipe)


def test_flat_ends_are_cut_back_and_reported():
    curve = fi.ObservationCurve([[0, 0.5], [1, 0.5]], field(np.tanh(8 * (x - 0.5))), SQUARE)
    assert -0.98 < curve.range[0] < -0.9 and 0.9 < curve.range[1] < 0.98
    assert [warning.code for warning in curve.warnings] == ["range-cut"]


@pytest.mark.parametrize(
    "values", [x * (1 + 0.5 * np.sin(3 * y)), np.hypot(x + 0.2, y + 0.1), np.sin(np.pi * x) * np.sin(np.pi * y)]
)
def test_a_found_curve_spans_the_range(values):
    curve = fi.find_curve(field(values + np.random.default_rng(0).normal(0, 1e-3, len(x))), SQUARE)
    assert np.ptp(curve.range) > 0.95 * np.ptp(values)
    assert SQUARE.locate(curve.points).gap.max() < 1e-9


def test_noise_alone_has_no_curve():
    with pytest.raises(fi.InputError, match="no observation curve"):
        fi.find_curve(field(np.random.default_rng(0).normal(size=len(x))), SQUARE)
