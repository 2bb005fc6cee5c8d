import meshio
import numpy as np
import pytest
import pyvista
import skfem

import fem_inverse as fi
from fem_inverse.forward.fields import mesh_fields


@pytest.mark.parametrize("kind", [skfem.MeshLine, skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex])
def test_vtk_sees_the_same_cells_and_the_same_quadratic_field(kind):
    problem = fi.Problem(kind().refined(1), final_time=1, initial="x^2 + y*z")
    fields = mesh_fields(fi.simulate(problem, 0, steps=1)._run, np.exp)
    grid = pyvista.from_meshio(meshio.Mesh(fields.points, [(fields.cell_type, fields.cells)], fields.values))
    d = problem.model.domain.dimension
    assert grid.compute_cell_sizes()[("Length", "Area", "Volume")[d - 1]].sum() == pytest.approx(1)
    x, y, z = point = np.array([0.3, 0.6, 0.15]) * (np.arange(3) < d)
    assert pyvista.PolyData([point]).sample(grid)["u"] == pytest.approx(x**2 + y * z, abs=0.03 if d == 1 else 1e-3)
