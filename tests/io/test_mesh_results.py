"""The formats in which solvers and viewers save meshes with fields: VTK, Exodus and MED."""

import subprocess
import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import skfem
from scipy.io import netcdf_file
from skfem.io.meshio import to_meshio
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkLagrangeHexahedron, vtkUnstructuredGrid
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import fem_inverse as fi
from fem_inverse.geometry.groups import EDGES
from fem_inverse.io.meshes import read_field

CORNERS = np.array([(x, y, z) for z in (0, 3) for x, y in [(0, 0), (1, 0), (1, 2), (0, 2)]], dtype=float)
SQUARE = meshio.Mesh(CORNERS[:4], [("triangle", [[0, 1, 2], [0, 2, 3]])])


def with_array(data, name, values):
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    data.AddArray(array)


def vtk_grid(points, cells):
    grid = vtkUnstructuredGrid()
    grid.SetPoints(vtkPoints())
    grid.GetPoints().SetData(numpy_to_vtk(points, deep=True))
    for kind, nodes in cells:
        grid.InsertNextCell(kind, len(nodes), list(nodes))
    with_array(grid.GetPointData(), "u", points[:, 0].copy())
    title = vtkStringArray()
    title.SetName("Title")
    title.InsertNextValue("a plate")
    grid.GetFieldData().AddArray(title)
    return grid


def write(path, grid):
    writer = vtkDataSetWriter() if path.suffix == ".vtk" else vtkXMLUnstructuredGridWriter()
    if path.suffix == ".vtu":  # raw and appended, as ParaView saves it
        writer.EncodeAppendedDataOff()
        writer.SetCompressorTypeToLZ4()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    writer.Write()
    return path


def test_polygons_tags_and_ghosts_in_an_appended_vtu(tmp_path):
    grid = vtk_grid(CORNERS, [(7, [0, 1, 2]), (3, [1, 2]), (5, [0, 2, 3]), (9, [4, 5, 6, 7])])
    with_array(grid.GetCellData(), "vtkGhostType", np.uint8([0, 0, 0, 1]))
    with_array(grid.GetCellData(), "side", np.int32([1, 5, 1, 1]))
    domain = fi.read_mesh(write(tmp_path / "a.vtu", grid))
    assert (domain.measure(), domain.measure(domain.facets("5"))) == pytest.approx((2, 2))


def test_a_curved_lagrange_cell(tmp_path):
    """y -> y (1 + x (1 - x)) adds a sixth to the measure, and z -> z + x y z (1 - z) moves one upright edge's node."""
    points = np.zeros((27, 3))
    for ijk in np.ndindex(3, 3, 3):
        x, y, z = np.divide(ijk, 2)
        where = vtkLagrangeHexahedron.PointIndexFromIJK(*ijk, [2, 2, 2])
        points[where] = x, y * (1 + x * (1 - x)), z + x * y * z * (1 - z) / 2
    domain = fi.read_mesh(write(tmp_path / "a.vtu", vtk_grid(points, [(72, range(27))])))
    assert domain.measure() == pytest.approx(7 / 6)


def test_a_field_on_a_legacy_image(tmp_path):
    image = vtkImageData()
    image.SetDimensions(3, 2, 2)
    with_array(image.GetPointData(), "u", np.arange(12.0))
    points, u = read_field(write(tmp_path / "a.vtk", image), None)
    assert u == pytest.approx(points @ [1, 3, 6])


def test_a_field_in_two_pieces():
    points, u = read_field(Path(__file__).parent / "meshes" / "pieces.vtu", "u")
    assert u == pytest.approx(points[:, 0]) and len(np.unique(points, axis=0)) == 15


def test_a_parallel_vtu_needs_its_pieces(tmp_path):
    (tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="a0.vtu"/><Piece Source="a1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    SQUARE.write(tmp_path / "a0.vtu")
    with pytest.raises(fi.InputError, match=r"a1\.vtu is missing"):
        fi.read_mesh(tmp_path / "a.pvtu")
    meshio.Mesh(SQUARE.points + 5 * np.eye(3)[0], SQUARE.cells).write(tmp_path / "a1.vtu")
    assert fi.read_mesh(tmp_path / "a.pvtu").measure() == pytest.approx(4)


def test_a_wedge_is_refused_by_name(tmp_path):
    with pytest.raises(fi.InputError, match="1 of the type wedge"):
        fi.read_mesh(write(tmp_path / "a.vtu", vtk_grid(CORNERS, [(13, [0, 1, 2, 4, 5, 6])])))


def test_a_file_on_which_vtk_breaks_down_is_refused(tmp_path, capfd):
    raw = write(tmp_path / "a.vtk", vtk_grid(CORNERS, [(12, range(8))])).read_bytes()
    (tmp_path / "a.vtk").write_bytes(raw[: raw.index(b"FIELD") + 6])
    with pytest.raises(fi.InputError, match="cut off"):
        fi.read_mesh(tmp_path / "a.vtk")
    assert capfd.readouterr() == ("", "")


def test_single_precision_keeps_its_decimals(tmp_path):
    values = [0.1, -999.9, 1e30, 293.15]
    meshio.Mesh(np.float32(SQUARE.points), SQUARE.cells, {"u": np.float32(values)}).write(tmp_path / "a.vtu")
    points, u = read_field(tmp_path / "a.vtu", "u")
    assert u.tolist() == values and points.dtype == float


def test_plain_files_need_no_vtk(tmp_path):
    names = [str(tmp_path / name) for name in ("a.vtu", "a.vtk", "a.msh")]
    for name in names:
        meshio.write(name, SQUARE, "gmsh" if name.endswith(".msh") else None)
    code = (
        "import sys, fem_inverse as fi, fem_inverse.io.meshes.vtk as reader; reader.subprocess = None; "
        f"print([fi.read_mesh(name).description for name in {names}], {{'pyvista', 'vtkmodules'}} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == f"{['2 triangles'] * 3} set()"


def exodus(path, points, blocks, side_sets, node_set=None):
    """Write an Exodus file.

    Blocks are a type and rows of nodes, and side sets rows of an element and its side, all counted from 1.
    """
    arrays = {f"coord{x}": column for x, column in zip("xyz", points.T, strict=False)}
    arrays |= {f"connect{i}": np.int32(rows) for i, (_, rows) in enumerate(blocks, 1)}
    arrays["ss_prop1"] = np.int32(list(side_sets))
    for i, rows in enumerate(side_sets.values(), 1):
        arrays[f"elem_ss{i}"], arrays[f"side_ss{i}"] = np.int32(rows).T
    if node_set:
        arrays |= {"ns_prop1": np.int32([1]), "node_ns1": np.int32(node_set)}
    with netcdf_file(path, "w") as file:
        for name, values in arrays.items():
            for axis, length in enumerate(values.shape):
                file.createDimension(f"{name}_{axis}", length)
            file.createVariable(name, values.dtype, [f"{name}_{axis}" for axis in range(values.ndim)])[:] = values
        for i, (kind, _) in enumerate(blocks, 1):
            file.variables[f"connect{i}"].elem_type = kind
    return fi.read_mesh(path)


def nodes_of(domain, name):
    points = domain.frame.in_space(domain.mesh.p.T[np.unique(domain.mesh.facets[:, domain.facets(name)])])
    return "".join(str(i) for i, corner in enumerate(CORNERS.tolist(), 1) if corner in points.tolist())


@pytest.mark.parametrize(
    ("kind", "nodes", "axes", "sides"),
    [
        ("HEX8", range(1, 9), 3, {1: "1256", 2: "2367", 3: "3478", 4: "1458", 5: "1234", 6: "5678"}),
        ("tetra", [1, 2, 4, 5], 3, {1: "125", 2: "245", 3: "145", 4: "124"}),
        ("QUAD", [1, 2, 3, 4], 2, {1: "12", 2: "23", 3: "34", 4: "14"}),
        ("SHELL4", [1, 2, 3, 4], 3, {3: "12", 4: "23", 5: "34", 6: "14"}),
        ("TRI3", [1, 2, 3], 2, {1: "12", 2: "23", 3: "13"}),
        ("TRI3", [1, 2, 3], 3, {1: "12", 2: "23", 3: "13"}),
        ("TRI3", [1, 2, 3], 3, {3: "12", 4: "23", 5: "13"}),
    ],
)
def test_the_sides_of_exodus(tmp_path, kind, nodes, axes, sides):
    domain = exodus(tmp_path / "a.e", CORNERS[:, :axes], [(kind, [nodes])], {side: [[1, side]] for side in sides})
    assert {side: nodes_of(domain, str(side)) for side in sides} == sides


def test_exodus_counts_elements_through_its_blocks_and_numbers_its_sets_apart(tmp_path):
    blocks = [("TRI3", [[1, 2, 3]]), ("TRI3", [[1, 3, 4]])]
    domain = exodus(tmp_path / "a.exo", CORNERS[:4, :2], blocks, {1: [[2, 2], [1, 2]]}, node_set=[1, 2])
    assert {name: nodes_of(domain, name) for name in domain.boundaries} == {"1": "234", "nodeset:1": "12"}
    assert {name: cells.tolist() for name, cells in domain.regions.items()} == {"block:1": [0], "2": [1]}


def test_med_with_two_times_or_two_meshes(tmp_path):
    meshio.Mesh(SQUARE.points, SQUARE.cells, {"u": np.arange(4.0)}).write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "a") as file:
        (first,) = file["CHA/u"]
        file.copy(f"CHA/u/{first}", f"CHA/u/{first}2")
        file[f"CHA/u/{first}2"].attrs["PDT"] = 2.5
        file[f"CHA/u/{first}2/NOE/MED_NO_PROFILE_INTERNAL/CO"][:] = [4, 5, 6, 7]
    with pytest.raises(fi.InputError, match="2 time steps"):
        read_field(tmp_path / "a.med", "u")
    assert read_field(tmp_path / "a.med", "u[1] - 2.5")[1].tolist() == [4, 5, 6, 7]
    with h5py.File(tmp_path / "a.med", "a") as file:
        file.copy("ENS_MAA/mesh", "ENS_MAA/other")
    with pytest.raises(fi.InputError, match=r"2 meshes .'mesh', 'other'"):
        fi.read_mesh(tmp_path / "a.med")


@pytest.mark.parametrize(("name", "kind"), [("a.med", None), ("a.msh", "gmsh22"), ("a.vtk", None)])
def test_names_that_scikit_fem_saved_in_a_file(tmp_path, name, kind):
    meshio.write(tmp_path / name, to_meshio(skfem.MeshTri().with_boundaries({"end": lambda x: x[0] == 1})), kind)
    domain = fi.read_mesh(tmp_path / name)
    assert domain.measure(domain.facets("end")) == pytest.approx(1)


def test_a_second_order_hexahedron_in_the_order_in_which_meshio_writes_exodus(tmp_path):
    points = np.vstack([CORNERS, CORNERS[EDGES["hexahedron20"]].mean(axis=1)])
    with netcdf_file(tmp_path / "a.exo", "w") as file:
        for name, size in {"num_dim": 3, "num_nodes": 20, "num_el_in_blk1": 1}.items():
            file.createDimension(name, size)
        file.createVariable("coord", "d", ("num_dim", "num_nodes"))[:] = points.T
        cells = file.createVariable("connect1", "i", ("num_el_in_blk1", "num_nodes"))
        cells[:] = np.arange(1, 21)
        cells.elem_type = "HEX20"
    assert fi.read_mesh(tmp_path / "a.exo").measure() == pytest.approx(6)
