import numpy as np
import pytest
import skfem
from cases import MESHES, raster

import fem_inverse as fi
from fem_inverse.geometry.cells import facet_rule, map_points
from fem_inverse.geometry.convert import as_domain

SHIPPED = {
    "rod": (1, {"left": 1, "right": 1}),
    "pipe": (0.91 * np.pi, {"skin": 2 * np.pi, "bore": 0.6 * np.pi}),
    "plate": (0.75 * np.pi, {"inner": np.pi / 2, "outer": np.pi}),
    "plug": (np.pi / 4, {"side": np.pi, "top": np.pi / 4, "base": np.pi / 4}),
}


@pytest.mark.parametrize("name", SHIPPED)
def test_curved_meshes_keep_their_shape_and_names_when_refined(name):
    measure, sizes = SHIPPED[name]
    domain = fi.read_mesh(MESHES / f"{name}.msh")
    for mesh in (domain, domain.refined()):
        assert mesh.measure() == pytest.approx(measure, rel=1e-4)
        assert {key: mesh.measure(facets) for key, facets in mesh.boundaries.items()} == pytest.approx(sizes, rel=1e-4)


@pytest.mark.parametrize("name", SHIPPED)
def test_normals_satisfy_the_divergence_theorem(name):
    domain = fi.read_mesh(MESHES / f"{name}.msh")
    _, _, x, weights, normals = facet_rule(domain.mesh, domain.outer_facets, 6)
    assert weights @ np.sum(x * normals, axis=1) == pytest.approx(domain.dimension * domain.measure(), rel=1e-9)


def test_every_point_of_a_regular_mesh_is_found_although_many_cells_are_equally_near():
    domain = fi.box([0, 0, 0], [1, 1, 1], 7).refined()
    points = raster(17, 3)
    location = domain.locate(points)
    assert np.abs(map_points(domain.mesh, location.cells, location.reference)[0] - points).max() < 1e-12


def test_a_point_just_within_a_cell_is_found_there_and_not_in_the_neighbour_with_the_nearer_centre():
    domain = as_domain(skfem.MeshTri.init_tensor(np.linspace(0, 1, 9) ** 1.2, np.linspace(0, 1, 9)))
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.choice(np.linspace(0, 1, 9)[1:-1] ** 1.2, 300) + 2e-6, rng.random(300)])
    assert domain.locate(points).gap.max() < 1e-9


def test_points_are_found_in_slender_cells():
    domain = as_domain(skfem.MeshTri.init_tensor(np.linspace(0, 1, 3), np.linspace(0, 1, 30) ** 3))
    assert domain.locate(np.random.default_rng(0).random((500, 2)) ** [1, 3]).gap.max() < 1e-4


def test_a_true_circle_counts_as_inside_its_polygon_but_a_larger_one_does_not():
    domain = as_domain(skfem.MeshTri.init_circle(2))
    angles = np.linspace(0, 6.28, 200)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert domain.locate(circle).inside.all()
    assert not domain.locate(1.2 * circle).inside.any()


def test_refined_tetrahedra_keep_their_shape():
    radii = fi.box([0, 0, 0], [1, 1, 1], 1).refined(3).locate.radius
    assert radii.max() <= 1.2 * fi.box([0, 0, 0], [1, 1, 1], 8).locate.radius.max()


@pytest.mark.parametrize("cells", [0, 2.5, [1, 2, 3], 1e12, [1e300, 1e300]])
def test_impossible_cell_counts_are_refused(cells):
    with pytest.raises(fi.InputError, match="cells"):
        fi.box([0, 0], [1, 1], cells)
