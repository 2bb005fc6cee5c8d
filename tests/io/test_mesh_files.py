"""Small files of each verified format, with the constructs that meshio alone misreads or rejects."""

from pathlib import Path

import numpy as np
import pytest

import fem_inverse as fi
from fem_inverse.io.meshes import is_mesh_file, read_field

FILES = Path(__file__).parent / "meshes"
POLYGON = 2.296101  # the area of a quarter ring with four straight sides to each arc
RING = 2.356078  # the same with four parabolas to each arc
HOT = {"HOT": 4}


@pytest.mark.parametrize(
    ("name", "size", "groups"),
    [
        *((f"{name}.inp", 8, HOT) for name in ["plain", "nset_comment", "elem_comment", "instance", "include"]),
        *((f"{name}.inp", 8, HOT) for name in ["latin", "surface"]),
        *((f"{name}.inp", 8, {}) for name in ["dc2d4", "lower", "refpoint"]),
        ("nset_names.inp", 8, {"A": 2, "HOT": 4}),
        ("elset_nested.inp", 8, {"BOTTOM": 4, "TOP": 4, "BOTH": 8}),
        ("elset_nested2.inp", 8, {"BOTTOM": 4, "TOP": 4, "BOTH": 8}),
        ("shift.inp", 8, {"BOTTOM": 4, "TOP": 5}),
        ("system_c.inp", POLYGON, {}),
        ("t3d3.inp", 2, {}),
        ("tri6.inp", RING, {"Line2": 3.14152, "skin": 3.14152, "Line4": 1.57076, "bore": 1.57076}),
        ("cp.bdf", POLYGON, {}),
        ("plate22.msh", 1, {"hot": 1}),
        ("plate41.msh", 1, {"hot": 1}),
        ("samename41.msh", 2, {"hot": 2}),
        ("tri3.med", POLYGON, {"skin": 3.12145, "bore": 1.56072}),
        ("quad9.med", RING, {"skin": 3.14152, "bore": 1.57076}),
        ("umlaut.med", 2, {"Außen rand's": 2}),
        ("steps.e", 2, {"10": 2, "20": 1}),
        ("hex20.exo", RING, {}),
        ("tet4.exo", POLYGON, {}),
        ("pixel.vtu", 8, {}),
    ],
)
def test_sizes_and_groups(name, size, groups):
    domain = fi.read_mesh(FILES / name)
    assert domain.measure() == pytest.approx(size, abs=1e-6)
    assert {key: domain.measure(facets) for key, facets in domain.boundaries.items()} == pytest.approx(groups, abs=1e-5)
    assert not domain.notices and not domain.unusable


@pytest.mark.parametrize(
    ("name", "size", "groups", "code", "words"),
    [
        ("pieces.vtu", 8, {}, "mesh-seam", "coincide"),
        ("tri3.bdf", POLYGON, {"2": 3.12145, "4": 1.56072}, "assumed-input", "names of groups"),
        ("ng_2d.vol", 2, {"hot": 2, "r": 1, "1": 2}, "assumed-input", "netgen format is not among the verified"),
    ],
)
def test_files_that_are_read_with_a_notice(name, size, groups, code, words):
    domain = fi.read_mesh(FILES / name)
    assert domain.measure() == pytest.approx(size, abs=1e-4)
    assert {key: domain.measure(domain.facets(key)) for key in groups} == pytest.approx(groups, abs=1e-5)
    assert [(notice.code, words in notice.message) for notice in domain.notices] == [(code, True)]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("two_parts.inp", "several parts or instances .'S-1', 'H-1'"),
        ("hang.bdf", "is cut off"),
        ("cut.ply", "is cut off"),
        ("cut.off", "is cut off"),
        ("m.mphtxt", "the ending names no mesh format"),
    ],
)
def test_refusals_name_their_cause(name, message):
    assert is_mesh_file(FILES / name)
    with pytest.raises(fi.InputError, match=message):
        fi.read_mesh(FILES / name)


def test_an_instance_is_moved():
    x = fi.read_mesh(FILES / "instance.inp").mesh.p[0]
    assert (x.min(), x.max()) == (0.5, 4.5)


def test_a_reversed_curve_gets_the_flux_of_its_group():
    """The data are those of a = 1 + u, with a noise of 0.003."""
    rows = np.genfromtxt(FILES / "plate.csv", delimiter=",", names=True)
    heated = {"hot": fi.Boundary(flux="2*(1-exp(-20*t))")}
    mesh = fi.read_mesh(FILES / "plate41.msh")
    data = fi.Data(np.c_[rows["x"], rows["y"]], times=rows["t"])
    problem = fi.Problem(mesh, final_time=0.5, initial=0, boundaries=heated, data=data)
    assert fi.simulate(problem, "1 + u").predicted == pytest.approx(rows["u"], abs=0.015)


@pytest.mark.parametrize("name", ["field-ascii.msh", "field-binary.msh"])
def test_a_field_follows_its_node_tags(name):
    points, u = read_field(FILES / name, "u")
    assert len(u) == 18 and u == pytest.approx(points[:, 0])


def test_one_of_several_times_must_be_named():
    with pytest.raises(fi.InputError, match=r"3 time steps.*'u\[2\] - ") as refusal:
        read_field(FILES / "steps.e", "u")
    last = read_field(FILES / "steps.e", str(refusal.value).split("'")[-2])[1]
    assert (last.min(), last.max()) == (400, 410)
