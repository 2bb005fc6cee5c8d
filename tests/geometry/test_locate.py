import numpy as np
import pytest
from cases import MESH_KINDS, MESHES

import fem_inverse as fi
from fem_inverse.geometry import locate
from fem_inverse.geometry.cells import element, map_points, shape_functions


@pytest.mark.parametrize("name", ["rod", "pipe", "plate", "plug"])
def test_the_walk_finds_what_the_tree_finds(name, monkeypatch):
    """The points cover the body, its holes and the space around. They are sought in all the cells, and in half."""
    mesh = fi.read_mesh(MESHES / f"{name}.msh").mesh
    axes = [np.linspace(x.min() - 0.01, x.max() + 0.01, round(9000 ** (1 / mesh.dim()))) for x in mesh.doflocs]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, mesh.dim())
    for among in None, np.flatnonzero(mesh.doflocs[0, mesh.t[0]] > np.median(mesh.doflocs[0])):
        walked = locate.Locator(mesh, among)(points)
        with monkeypatch.context() as patch:
            patch.setattr(locate, "MIN_POINTS_TO_WALK", np.inf)
            searched = locate.Locator(mesh, among)(points)
        inside = searched.gap < 1e-9
        assert np.array_equal(walked.inside, searched.inside) and inside.any()
        assert map_points(mesh, walked.cells, walked.reference)[0][inside] == pytest.approx(points[inside], abs=1e-9)
        assert among is None or np.isin(walked.cells[inside], among).all()


@pytest.mark.parametrize("kind", MESH_KINDS)
@pytest.mark.parametrize("order", [1, 2])
def test_the_shape_functions_are_those_of_scikit_fem(kind, order):
    mesh = MESH_KINDS[kind]()
    lagrange = element(mesh, order)
    x = np.random.default_rng(0).random((mesh.dim(), 20))
    expected = [lagrange.lbasis(x, i)[0] for i in range(len(lagrange.doflocs))]
    assert pytest.approx(np.array(expected), abs=1e-12) == shape_functions(lagrange, x).T
