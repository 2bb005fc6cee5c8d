"""One body as Gmsh writes it in each of its formats (meshes/formats.py), whole and cut off."""

import json
import zipfile
from pathlib import Path

import meshio
import numpy as np
import pytest

import fem_inverse as fi
from fem_inverse.io.meshes import read_field

FILES = Path(__file__).parent / "meshes"
with zipfile.ZipFile(FILES / "gmsh.zip") as archive:
    WRITTEN = {name: archive.read(name) for name in archive.namelist()}
BODIES = json.loads(WRITTEN["sizes.json"])
MSH = ["22.msh", "22-binary.msh", "41.msh", "41-binary.msh"]
DIGITS = 3e-6  # Nastran's small fields hold seven digits


@pytest.fixture
def saved(tmp_path):
    def save(name, content=None):
        (tmp_path / name).write_bytes(WRITTEN[name] if content is None else content)
        return tmp_path / name

    return save


def sizes(domain):
    return {name: domain.measure(facets) for name, facets in domain.boundaries.items()}


@pytest.mark.parametrize("body", BODIES)
def test_formats_that_hold_every_group(saved, body):
    size, groups, _ = BODIES[body].values()
    flat = body.startswith(("tri", "quad"))
    numbered = {"msh": "13", "inp": "PhysicalLine13" if flat else "PhysicalSurface13", "med": f"G_{2 - flat}D_13"}
    for form in [*MSH, "41-all.msh", "plain.inp", "nodes.inp", "unsigned.med"]:
        domain = fi.read_mesh(saved(f"{body}-{form}"))
        group_sizes = sizes(domain)
        group_sizes["13"] = group_sizes.pop(numbered[form[-3:]])
        if form.endswith(".inp"):  # which also has a set for each curve or surface
            group_sizes = {name: group_sizes[name] for name in groups}
        assert domain.measure() == pytest.approx(size, rel=DIGITS), form
        assert group_sizes == pytest.approx(groups, rel=DIGITS) and not domain.notices, form


@pytest.mark.parametrize("body", BODIES)
def test_formats_in_which_gmsh_loses_groups_say_so(saved, body):
    size, groups, sides = BODIES[body].values()
    first_groups = {"11": groups["hot"], "12": list(sides.values())[-1]}
    for form in ["free.bdf", "small.bdf", "large.bdf", "plain.vtk", "binary.vtk"]:
        domain = fi.read_mesh(saved(f"{body}-{form}"))
        assert domain.measure() == pytest.approx(size, rel=DIGITS), form
        assert sizes(domain) == pytest.approx(sides if form.endswith(".bdf") else first_groups, rel=DIGITS), form
        assert ["save the mesh as .msh" in notice.message for notice in domain.notices] == [True]
    with pytest.raises(fi.InputError, match="reversed members"):
        fi.read_mesh(saved(f"{body}-plain.med"))


@pytest.mark.parametrize("d", [2, 3])
def test_groups_of_cells(saved, d):
    for name in (name for name in WRITTEN if name.startswith(f"layers{d}-")):
        domain = fi.read_mesh(saved(name))
        known = {"1": 1, "2": 2} if name.endswith((".bdf", ".vtk")) else {"thin": 1, "thick": 2, "both": 3}
        assert {group: domain.measure(cells=domain.regions[group]) for group in known} == pytest.approx(known), name


REFUSALS = {
    "1.msh": "format 1 is not supported",
    "3.msh": "format 3 is not supported",
    "22-parametric.msh": "SaveParametric",
    "41-parametric.msh": "SaveParametric",
}


@pytest.mark.parametrize("body", ["tri3", "tri6", "tet4", "tet10"])
def test_other_formats_are_read_with_a_notice_or_refused_by_name(saved, body):
    for form, message in REFUSALS.items():
        with pytest.raises(fi.InputError, match=message):
            fi.read_mesh(saved(f"{body}-{form}"))
    with pytest.raises(fi.InputError, match="SaveAll"):
        fi.read_mesh(saved(f"{body}-22-all.msh")).facets("hot")
    assert sizes(fi.read_mesh(saved(f"{body}-40.msh"))) == pytest.approx(BODIES[body]["groups"], rel=DIGITS)

    verified = (".msh", ".inp", ".med", ".bdf", ".vtk")
    for name in (name for name in WRITTEN if name.startswith(f"{body}-") and not name.endswith(verified)):
        try:
            domain = fi.read_mesh(saved(name))
        except fi.InputError as error:
            reasons = ("names no mesh format", "not supported", "a surface in space", "is empty", "only points")
            assert any(reason in str(error) for reason in reasons) and "damaged" not in str(error)
        else:
            straight = "tri3" if name.endswith(".stl") else body
            assert domain.measure() == pytest.approx(BODIES[straight]["size"], rel=DIGITS), name
            assert "not among the verified" in domain.notices[0].message


@pytest.mark.parametrize("form", [*MSH, "plain.med"])
def test_a_field_on_shuffled_nodes(saved, form):
    points, u = read_field(saved(f"field-{form}"), None)
    assert len(u) >= 21 and u == pytest.approx(points @ [1, 10, 0])


@pytest.mark.parametrize("form", MSH)
def test_a_field_of_two_times(saved, form):
    with pytest.raises(fi.InputError, match="2 time steps"):
        read_field(saved(f"steps-{form}"), "u")
    points, u = read_field(saved(f"steps-{form}"), "u[1] - 0.5")
    assert u == pytest.approx(points @ [1, 10, 0] + 50)


def cuts(raw, count):
    """Return seeded places at which to cut: anywhere, and the last bytes, where the least is missing."""
    anywhere = np.random.default_rng(len(raw)).integers(1, len(raw), count)
    return [*anywhere.tolist(), *range(len(raw) - count // 5, len(raw))]


def check_cuts(saved, name, raw, count):
    """A cut is refused or noticed, unless it loses nothing or falls between two lines of a file without an end mark."""
    whole = fi.read_mesh(saved(name, raw))
    for cut in cuts(raw, count):
        try:
            domain = fi.read_mesh(saved(name, raw[:cut]))
        except fi.InputError:
            continue
        noticed = any("cut off" in notice.message or "verified" in notice.message for notice in domain.notices)
        between_lines = name.endswith((".inp", ".vtk")) and b"\n" in raw[cut - 1 : cut + 1]
        unharmed = (domain.measure(), sizes(domain)) == (whole.measure(), sizes(whole))
        assert noticed or between_lines or unharmed, cut


@pytest.mark.parametrize("form", [*MSH, "plain.inp", "unsigned.med", "free.bdf", "small.bdf", "large.bdf"])
def test_a_gmsh_file_cut_at_any_byte(saved, form):
    for body in ("tri3", "hex20"):
        check_cuts(saved, f"{body}-{form}", WRITTEN[f"{body}-{form}"], 25)


@pytest.mark.parametrize("name", ["instance.inp", "surface.inp", "cp.bdf", "steps.e", "tet4.exo", "ng_2d.vol"])
def test_another_file_cut_at_any_byte(saved, name):
    check_cuts(saved, name, (FILES / name).read_bytes(), 40)


@pytest.mark.parametrize("name", ["tri3-plain.vtk", "tet4-binary.vtk"])
def test_a_legacy_vtk_file_cut_at_any_byte(saved, name):
    check_cuts(saved, name, WRITTEN[name], 3)  # each starts a process


@pytest.mark.parametrize("ending", ["vtu", "ply", "off", "obj", "mdpa", "tec", "post", "avs", "mesh", "xml", "wkt"])
def test_a_file_of_meshio_cut_at_any_byte(saved, tmp_path, ending):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    meshio.write(tmp_path / f"a.{ending}", meshio.Mesh(points, [("triangle", np.int32([[0, 1, 2], [0, 2, 3]]))]))
    check_cuts(saved, f"a.{ending}", (tmp_path / f"a.{ending}").read_bytes(), 30)


def test_the_materials_of_netgen_are_regions(saved):
    raw = (FILES / "ng_2d.vol").read_bytes().replace(b"1\n1 default", b"2\n1 plate\n2 sample")
    domain = fi.read_mesh(saved("two.vol", raw.replace(b"2 1 0 0 3 1 6 4", b"2 2 0 0 3 1 6 4")))
    assert [domain.measure(cells=domain.regions[name]) for name in ("plate", "sample")] == pytest.approx([1.5, 0.5])


def test_an_array_that_numbers_the_cells_names_no_regions(tmp_path):
    mesh = fi.box([0, 0], [1, 1], 30).mesh
    numbers = np.arange(mesh.nelements)
    arrays = {"material": [numbers % 2], "id": [numbers]}
    meshio.Mesh(np.c_[mesh.p.T, 0 * mesh.p[0]], [("triangle", mesh.t.T)], cell_data=arrays).write(tmp_path / "a.vtu")
    assert set(fi.read_mesh(tmp_path / "a.vtu").regions) == {"0", "1"}
