import meshio
import numpy as np
import pytest
import pyvista
import skfem

import fem_inverse as fi
from fem_inverse.forward.fields import mesh_fields
from fem_inverse.plot.scene import shown


@pytest.mark.parametrize("kind", [skfem.MeshLine, skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex])
def test_vtk_sees_the_same_cells_and_the_same_quadratic_field(kind):
    problem = fi.Problem(kind().refined(1), final_time=1, initial="x^2 + y*z")
    fields = mesh_fields(fi.simulate(problem, 0, steps=1)._run, np.exp)
    grid = pyvista.from_meshio(meshio.Mesh(fields.points, [(fields.cell_type, fields.cells)], fields.values))
    d = problem.model.domain.dimension
    assert grid.compute_cell_sizes()[("Length", "Area", "Volume")[d - 1]].sum() == pytest.approx(1)
    x, y, z = point = np.array([0.3, 0.6, 0.15]) * (np.arange(3) < d)
    assert pyvista.PolyData([point]).sample(grid)["u"] == pytest.approx(x**2 + y * z, abs=0.03 if d == 1 else 1e-3)


@pytest.mark.parametrize("d", [2, 3])
def test_the_picture_keeps_each_side_of_a_contact_at_its_own_u(d):
    regions = {"hot": fi.Region(where="x < 0.25", initial=1), "cold": fi.Region(where="x > 0.25")}
    contact = fi.Contact(between=["hot", "cold"], conductance=0)
    problem = fi.Problem(fi.box([0] * d, [1] * d, 4), final_time=1, initial=0, regions=regions, contacts=contact)
    fields = mesh_fields(fi.simulate(problem, 1, steps=1)._run, np.exp)
    grid = pyvista.from_meshio(meshio.Mesh(fields.points, [(fields.cell_type, fields.cells)], fields.values))
    parts = [grid.extract_cells(fields.cell_values["region"] == number) for number in (1, 2)]
    body = shown(parts, np.full(3, 0.4), solid=d == 3).point_data_to_cell_data()
    assert body["u"] == pytest.approx(1.0 * (body.cell_centers().points[:, 0] < 0.25), abs=1e-5)
