import meshio
import numpy as np
import pytest
import skfem
from cases import MESHES, ROD_FILE
from skfem.io.meshio import to_meshio

import fem_inverse as fi
from fem_inverse.geometry.convert import as_domain

# Two unit squares side by side, and a node that nothing uses.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [9, 9, 9], [0, 1, 0], [1, 1, 0], [2, 1, 0]], dtype=float)
TRIANGLES = [[0, 1, 5], [0, 5, 4]]
QUAD = [[1, 2, 6, 5]]
LEFT = [[0, 4]]
RIGHT = [[2, 6]]
MIXED = [("triangle", TRIANGLES), ("quad", QUAD)]
GMSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "hot"
1 2 "walls"
$EndPhysicalNames
$Nodes
4
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
$EndNodes
$Elements
7
1 1 2 1 1 2 3
2 1 2 2 1 2 3
3 1 2 2 2 3 4
4 2 2 3 1 1 2 3
5 2 2 3 1 1 3 4
6 2 2 4 1 1 2 3
7 2 2 4 1 1 3 4
$EndElements
"""


def sizes(domain):
    return {name: round(domain.measure(facets), 12) for name, facets in domain.boundaries.items()}


def through_file(path, mesh, **options):
    meshio.write(path, mesh, **options)
    return fi.read_mesh(path)


def test_mixed_cells_node_sets_and_unused_nodes(tmp_path):
    mesh = meshio.Mesh(POINTS, MIXED, point_sets={"Left": np.array([0, 4]), "Corner": np.array([2])})
    domain = through_file(tmp_path / "a.inp", mesh)
    assert domain.measure() == pytest.approx(2) and sizes(domain) == {"Left": 1}
    assert "2 triangles and 1 quadrilaterals" in domain.description
    with pytest.raises(fi.InputError, match="no whole boundary facet"):
        domain.facets("Corner")


@pytest.mark.parametrize(("name", "key"), [("a.mesh", "medit:ref"), ("a.vtu", "CellEntityIds"), ("a.vtk", "tags")])
def test_bare_integer_tags(tmp_path, name, key):
    mesh = meshio.Mesh(POINTS, [("line", [*LEFT, *RIGHT, [1, 5]]), *MIXED], cell_data={key: [[3, 7, 8], [1, 1], [1]]})
    domain = through_file(tmp_path / name, mesh)
    assert sizes(domain) == {"3": 1, "7": 1}
    with pytest.raises(fi.InputError, match="not on the boundary"):
        domain.facets("8")


def test_med_families(tmp_path):
    mesh = meshio.Mesh(POINTS, [("line", LEFT + RIGHT), *MIXED], cell_data={"cell_tags": [[-1, -2], [0, 0], [0]]})
    mesh.cell_tags = {-1: ["left", "ends"], -2: ["ends"]}
    assert sizes(through_file(tmp_path / "a.med", mesh)) == {"left": 1, "ends": 2}


@pytest.mark.parametrize(("version", "encoding"), [("2.2", "utf-8"), ("2.000000", "utf-8-sig"), ("2", "utf-16")])
def test_overlapping_gmsh_groups_neither_lose_facets_nor_double_cells(tmp_path, version, encoding):
    (tmp_path / "a.msh").write_text(GMSH.replace("2.2", version), encoding=encoding, newline="\r\n")
    domain = fi.read_mesh(tmp_path / "a.msh")
    assert domain.measure() == pytest.approx(1) and sizes(domain) == {"hot": 1, "walls": 2}


def test_groups_erased_by_save_all_are_refused_by_name(tmp_path):
    (tmp_path / "a.msh").write_text(GMSH.replace("1 1 2 1 1 2 3", "1 1 2 0 1 2 3"))
    with pytest.raises(fi.InputError, match="SaveAll"):
        fi.read_mesh(tmp_path / "a.msh").facets("hot")


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex])
def test_names_that_scikit_fem_saved(kind):
    mesh = kind().refined(1).with_boundaries({"end": lambda x: x[0] == 1})
    domain = as_domain(to_meshio(mesh))
    assert domain.measure() == pytest.approx(1) and sizes(domain) == pytest.approx({"end": 1})
    assert np.all(domain.mesh.p[0, domain.mesh.facets[:, domain.facets("end")]] == 1)


@pytest.mark.parametrize(("kind", "short"), [(skfem.MeshQuad2, "quad8"), (skfem.MeshHex2, "hexahedron20")])
def test_curved_boxes_with_and_without_their_inner_nodes(kind, short):
    """y -> y (1 + x (1 - x)) adds a sixth to the measure."""
    mesh = to_meshio(kind().refined(1))
    x = mesh.points[:, 0]
    mesh.points[:, 1] *= 1 + x * (1 - x)
    serendipity = meshio.Mesh(mesh.points, [("quad8", [list(range(8))])])
    serendipity.cells[0].type = short
    serendipity.cells[0].dim = mesh.cells[0].dim
    serendipity.cells[0].data = mesh.cells[0].data[:, : 8 if short == "quad8" else 20]
    assert [as_domain(m).measure() for m in (mesh, serendipity)] == pytest.approx([7 / 6] * 2)


@pytest.mark.parametrize("basis", [[[1, 0, 0], [0, 0, 1]], [[0.6, 0, 0.8], [0, 1, 0]]])
def test_a_plane_off_xy_keeps_the_users_coordinates(basis):
    points = POINTS[:, :2] @ basis + [0, 5, 0]
    boundaries = {"all": fi.Boundary(dirichlet="x + y + z", where=1)}
    middle = np.array([0.7, 0.4]) @ basis + [0, 5, 0]
    problem = fi.Problem(
        meshio.Mesh(points, MIXED), final_time=50, initial=0, boundaries=boundaries, data=fi.Data([middle])
    )
    assert problem.model.domain.measure() == pytest.approx(2)
    assert fi.simulate(problem, 1).predicted == pytest.approx(middle.sum())


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([("triangle", [*TRIANGLES, [2, 6, 3]])], "surface in space"),
        ([("pyramid", [[0, 1, 5, 4, 3]]), ("tetra", [[1, 2, 6, 3]])], "1 of the type pyramid"),
        ([("triangle", [*TRIANGLES, [0, 1, 2]])], "flat or tangled"),
        ([("quad", [[0, 1, 4, 5]])], "flat or tangled"),
        ([("triangle", [[0, 1, 99]])], "damaged"),
        ([("triangle", [[0, 1]])], "need 3 nodes"),
        ([("hexahedron", [[0, 1, 5, 4, 3, 3, 3, 3]])], "collapsed"),
        ([], "no cells"),
    ],
)
def test_what_cannot_be_solved_on_is_refused_by_name(cells, message):
    with pytest.raises(fi.InputError, match=message):
        as_domain(meshio.Mesh(POINTS, cells))


def test_a_quadrilateral_that_gives_a_corner_twice_is_a_triangle():
    domain = as_domain(meshio.Mesh(POINTS, [("quad", [[0, 1, 5, 5], [0, 5, 4, 0], *QUAD])]))
    assert "2 triangles and 1 quadrilaterals" in domain.description
    assert (domain.measure(), domain.measure(domain.outer_facets)) == pytest.approx((2, 6))


def test_loose_cells_and_seams_are_reported():
    points = np.vstack([POINTS, POINTS[[1, 5]]])
    domain = as_domain(meshio.Mesh(points, [("line", [[2, 3]]), ("triangle", TRIANGLES), ("quad", [[7, 2, 6, 8]])]))
    assert [notice.code for notice in domain.notices] == ["ignored-cells", "mesh-seam"]


@pytest.mark.parametrize("share", [0.01, 0.3, 0.9, 0.9999])
def test_a_cut_off_file_is_refused_without_a_word_from_meshio(tmp_path, capsys, share):
    text = (MESHES / "plate.msh").read_text()
    (tmp_path / "a.msh").write_text(text[: int(share * len(text))])
    with pytest.raises(fi.InputError, match="cut off"):
        fi.read_mesh(tmp_path / "a.msh")
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["a.inp", "a.vtu", "a.med", "a.msh", "a.xyz"])
def test_garbage_is_refused(tmp_path, name):
    (tmp_path / name).write_text("not a mesh\n")
    with pytest.raises(fi.InputError, match=name):
        fi.read_mesh(tmp_path / name)


def node_data(order):
    return (
        '$NodeData\n1\n"T"\n1\n0.0\n3\n0\n1\n4\n' + "".join(f"{tag} {10 * tag}\n" for tag in order) + "$EndNodeData\n"
    )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (node_data([1, 2, 3, 4]), None),
        (node_data([2, 1, 3, 4]), None),
        (2 * node_data([1, 2, 3, 4]), "2 time steps"),
    ],
)
def test_a_field_in_a_mesh_file_is_read_right_or_refused(tmp_path, sections, message):
    (tmp_path / "a.msh").write_text(GMSH + sections)
    text = ROD_FILE.replace("interval = [0, 1]", "rectangle = [[0, 0], [1, 1]]").replace("data.csv", "a.msh")
    (tmp_path / "problem.toml").write_text(text + 'value = "T"')
    if message:
        with pytest.raises(fi.InputError, match=message):
            fi.load_problem(tmp_path / "problem.toml")
    else:
        assert fi.load_problem(tmp_path / "problem.toml").model.data.values.tolist() == [10, 20, 30, 40]
