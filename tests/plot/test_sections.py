"""The picture of a body that matplotlib draws. The field is u = x + 2 y + 4 z, and a = 1 + 3 u."""

from dataclasses import replace

import numpy as np
import pytest
from cases import MESH_KINDS, MESHES, raster

import fem_inverse as fi
from fem_inverse.forward.fields import mesh_fields
from fem_inverse.io.results import fit_of
from fem_inverse.plot.sections import section_figure
from fem_inverse.plot.selection import fields_to_draw, rows_to_draw

SLOPES = np.array([1, 2, 4])


def panels(mesh, d, order=2, curves=(), units=None, **more):
    """Without the colour bars."""
    problem = fi.Problem(mesh, final_time=1, initial=" + ".join(["x", "2*y", "4*z"][:d]), **more)
    solution = fi.simulate(problem, 0, steps=1, order=order)
    fields = mesh_fields(solution._run, np.exp)
    u = fields.points @ SLOPES
    body = fields_to_draw(replace(fields, values={"u": u, "a(u)": 1 + 3 * u}), units or {})
    return [axes for axes in section_figure(body, curves, rows_to_draw(fit_of(solution))).axes if axes.get_title()]


def painted(axes):
    """The corners of the triangles, the values there, and the area of them all."""
    corners = np.array([path.vertices[:3] for path in axes.collections[0].get_paths()])
    area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
    return corners.reshape(-1, 2), np.asarray(axes.collections[0].get_array()), area


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["triangles", "quadrilaterals"])
def test_a_plane_body_is_painted_whole(kind, order):
    u, a = map(painted, panels(MESH_KINDS[kind](), 2, order))
    assert u[1] == pytest.approx(u[0] @ SLOPES[:2]) and a[1] == pytest.approx(1 + 3 * u[1])
    assert (u[2], a[2]) == pytest.approx((1, 1))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["tetrahedra", "hexahedra"])
@pytest.mark.parametrize("lines", [[0, 0.5, 1], [0, 0.3, 1]], ids=["through nodes", "between nodes"])
def test_a_solid_is_cut_through_its_middle_three_times(kind, order, lines):
    mesh = type(MESH_KINDS[kind]()).init_tensor(*[np.array(lines)] * 3)
    cuts = panels(mesh, 3, order)[::2]
    assert [axes.get_title() for axes in cuts] == [f"u, at {axis} = 0.5" for axis in "zyx"]
    for normal, axes in zip((2, 1, 0), cuts, strict=True):
        points, u, area = painted(axes)
        assert u == pytest.approx(np.insert(points, normal, 0.5, axis=1) @ SLOPES) and area == pytest.approx(1)
        assert axes.collections[0].get_clim() == pytest.approx((0, 7))


def test_a_hole_stays_open():
    points, _, area = painted(panels(fi.read_mesh(MESHES / "plate.msh"), 2)[0])
    assert area == pytest.approx(3 * np.pi / 4, rel=1e-3) and np.hypot(*points.T).min() == pytest.approx(1)


def test_a_is_painted_only_where_it_is_sought():
    u, a = panels(fi.box([0, 0], [1, 1], 4), 2, regions={"steel": fi.Region(where="x > 0.75", coefficient=1e-12)})
    assert (painted(u)[2], painted(a)[2]) == pytest.approx((1, 0.75))
    assert a.collections[0].get_clim() == pytest.approx((1, 1 + 3 * 2.75))


def test_the_residuals_the_curve_and_the_units_are_shown():
    points, curve = raster(3), [[0, 0.2], [1, 0.8]]
    data = fi.Data(points, values=points @ SLOPES[:2] + 0.1 * points[:, 0])
    units = {"length": "mm", "u": "°C", "difference": "K", "a": "mm²/s"}
    u, a, residual = panels(fi.box([0, 0], [1, 1], 2), 2, curves=[curve], units=units, data=data)
    assert [axes.get_title() for axes in (u, a, residual)] == ["u in °C", "a(u) in mm²/s", "measured - model in K"]
    assert (u.get_xlabel(), u.get_ylabel(), u.lines[0].get_xydata().tolist()) == ("x in mm", "y in mm", curve)
    (dots,) = residual.collections
    assert len(dots.get_array()) == 9 and np.allclose(dots.get_array(), 0.1 * dots.get_offsets()[:, 0])
