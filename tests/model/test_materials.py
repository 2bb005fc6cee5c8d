"""Regions, contacts and breaks: what is accepted, what is warned of, and what is refused."""

import numpy as np
import pytest
import skfem
from cases import MESH_KINDS

import fem_inverse as fi
from fem_inverse.geometry.convert import as_domain
from fem_inverse.model.tabulated import Tabulated

METAL, SAMPLE = fi.Region(where="x < 0.3", coefficient=10), fi.Region(where="x > 0.3")
GLUE = fi.Contact(between=["metal", "sample"], conductance=2)


def stack(mesh=None, **more):
    defaults = {"final_time": 1, "initial": 0, "regions": {"metal": METAL, "sample": SAMPLE}, "contacts": GLUE}
    return fi.Problem(mesh or fi.box(0, 1, 10), **defaults | more)


def glue(conductance=2, between=("metal", "sample")):
    return {"contacts": fi.Contact(between=between, conductance=conductance)}


def beside(**sample):
    return {"regions": {"metal": METAL, "sample": fi.Region(**sample)}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (beside(where="x > 0.1"), "2 of its cells are in the region 'metal' too"),
        (beside(where="0.51 < x < 0.52"), "selects no cell.*thinner than a cell"),
        (beside(), "group of cells"),
        (beside(where="x > 0.3", coefficient=1), "nothing to seek"),
        (beside(where="x > 0.3", coefficient=-1), "region.sample.coefficient"),
        (beside(where="x > 0.3", capacity=0), "region.sample.capacity"),
        (beside(where="x > 0.3", coefficient="1 + x"), "region.sample.coefficient"),
        (beside(where="x > 0.5"), "share no facet"),
        (glue(between=["metal", "smaple"]), "did you mean 'sample'"),
        (glue(between=["metal", "metal"]), "two different regions"),
        (glue(between="metal"), "two different regions"),
        (glue(-1), "conductance is negative"),
        (glue("u"), "conductance"),
        ({"contacts": [GLUE, glue(between=["sample", "metal"])["contacts"]]}, "given twice"),
        ({"data": fi.Data([0.1, 0.3])}, r"\(0.3\) lies on the contact metal \| sample.*region = \"metal\" or"),
        ({"data": fi.Data([0.8], region="metal")}, r"outside the region 'metal'.* it \(0\) to \(0.3\).*units"),
        ({"regions": {"metal": METAL}}, "cells in no region need one too"),
        ({"data": fi.Data([0.3], region="steel")}, "unknown region"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(fi.InputError, match=message):
        stack(**change)


def test_a_conductance_that_turns_negative_is_refused():
    with pytest.raises(fi.InputError, match="negative at t = "):
        fi.simulate(stack(source=1, **glue("1 - 2*t")), 1)


def test_a_known_coefficient_must_hold_only_where_its_own_u_goes():
    """The metal stays below 1, where its formula is positive, while the sample beyond a poor contact gets to 5."""
    regions = {"metal": fi.Region(where="x < 0.3", coefficient="1 - u"), "sample": fi.Region(where="x > 0.3", source=5)}
    assert fi.simulate(stack(regions=regions, **glue(0.01)), 1)([1]) == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_where_warns_of_cut_cells_until_breaks_end_them(d):
    def notices(**breaks):
        return [notice.code for notice in stack(fi.box([0] * d, [1] * d, 4, breaks=breaks), contacts=()).notices]

    assert set(notices()) == {"cut-cells"} and notices(x=[0.3]) == []


@pytest.mark.parametrize("d", [1, 2, 3])
def test_region_chooses_a_side_and_perfect_contact_needs_none(d):
    mesh, place = fi.box([0] * d, [1] * d, 4, breaks={"x": [0.3]}), [[0.3, 0.5, 0.4][:d]]
    sides = [fi.Data(place, region=name) for name in ("metal", "sample")]
    regions = {"metal": METAL, "sample": fi.Region(where="x > 0.3", initial=1)}
    assert fi.simulate(stack(mesh, regions=regions, data=sides, **glue(0)), 1).predicted == pytest.approx([0, 1])
    both = fi.simulate(stack(mesh, regions=regions, data=[*sides, fi.Data(place)], contacts=()), 1).predicted
    assert both == pytest.approx(both[0]) and 0.5 < both[0] < 0.8


def test_a_thin_layer_gets_its_cells_and_the_sides_keep_their_names():
    domain = fi.box([0, 0], [1, 1], 40, breaks={"y": [1e-5, 0.5, 0.5, 1]})
    y = np.unique(domain.mesh.p[1])
    assert np.sum(y < 1e-5) == 4 and {1e-5, 0.5} <= set(y) and np.diff(y).max() < 1.01 / 40
    assert [domain.measure(facets) for facets in domain.boundaries.values()] == pytest.approx([1] * 4)


@pytest.mark.parametrize(
    ("breaks", "message"), [({"x": [3]}, "outside the mesh"), ({"y": [0.5]}, "axis"), ({"x": ["a"]}, "list of numbers")]
)
def test_faulty_breaks(breaks, message):
    with pytest.raises(fi.InputError, match=message):
        fi.box(0, 1, breaks=breaks)


@pytest.mark.parametrize("kind", MESH_KINDS)
def test_groups_keep_their_cells_under_refinement(kind):
    domain = as_domain(MESH_KINDS[kind]().with_subdomains({"half": lambda x: x[0] < 0.5})).refined(2)
    midpoints = domain.mesh.p[0, domain.mesh.t].mean(axis=0)
    assert domain.regions["half"].tolist() == np.flatnonzero(midpoints < 0.5).tolist()


def test_a_group_of_the_mesh_must_be_stated_before_a_contact_names_it():
    mesh = skfem.MeshLine(np.linspace(0, 1, 11)).with_subdomains({"sample": lambda x: x[0] > 0.3})
    with pytest.raises(fi.InputError, match=r"add \[region.sample\]"):
        stack(mesh, regions={"metal": METAL})


def test_the_side_of_a_point_does_not_hang_on_the_other_rows():
    """On a circle that the cells only approximate, the points between two nodes lie in the outer region."""
    r, angle = np.meshgrid([1, 1.5, 2], np.linspace(0, 1, 5))
    grid = skfem.MeshQuad.init_tensor(r[0], angle[:, 0])
    mesh = skfem.MeshQuad(grid.p[0] * [np.cos(grid.p[1]), np.sin(grid.p[1])], grid.t)
    mesh = mesh.with_subdomains({"metal": lambda x: np.hypot(*x) < 1.5, "sample": lambda x: np.hypot(*x) > 1.5})
    regions = {"metal": fi.Region(coefficient=10), "sample": fi.Region(initial=1)}
    solution = fi.simulate(stack(mesh, regions=regions, **glue(0)), 1)
    node, arc, far = np.array([[1.5], [1.5], [1.8]]) * [[1, 0], [np.cos(0.6), np.sin(0.6)], [np.cos(0.5), np.sin(0.5)]]
    assert solution([node, arc], "metal") == pytest.approx([0, 0])
    assert solution([node, arc, far], "sample") == pytest.approx([1, 1, 1])
    assert solution([node, far], "metal") == pytest.approx([0, 1])
    with pytest.raises(fi.InputError, match="its side is unclear"):
        solution([node, arc, far], "metal")
    (notice,) = stack(mesh, regions=regions, data=[fi.Data([arc]), fi.Data([far]), fi.Data([arc, far])]).notices
    assert notice.message.startswith("data set 1") and "is taken to be in 'sample'" in notice.message


def test_region_is_judged_on_all_the_sensors_that_name_it():
    def sensors(*places):
        return stack(data=[fi.Data([x], region="sample") for x in places]).model.data.material.tolist()

    assert sensors(0.1, 0.3, 0.8) == [0, 1, 1]
    with pytest.raises(fi.InputError, match="its side is unclear"):
        sensors(0.1, 0.299, 0.8)


@pytest.mark.parametrize(
    ("metal", "sample", "more", "warning"),
    [
        ({"coefficient": 10}, {}, {}, None),
        ({"coefficient": 10, "capacity": 3}, {}, {}, None),
        ({"coefficient": 10, "capacity": 3e6}, {}, {"capacity": 2e6}, None),
        ({"coefficient": 10}, {"capacity": 2e6}, {"capacity": 3e6}, None),
        ({"source": 10, "capacity": 2e6}, {}, {"capacity": 2e6}, None),
        ({"source": 10, "capacity": "2e6"}, {}, {"capacity": 2e6}, None),
        ({"coefficient": 10}, {}, {"capacity": 2e6}, "region.metal takes the `capacity` of [equation]"),
        ({"coefficient": 10}, {"capacity": 2e6}, {}, "region.metal takes the `capacity` of [equation], which is 1,"),
        ({"coefficient": 10, "capacity": 3e6}, {}, {}, "region.sample takes the `capacity`"),
        ({"capacity": 3e6}, {}, {"capacity": 2e6}, "region.metal and region.sample differ in `capacity`"),
    ],
)
def test_a_key_that_seems_forgotten_is_named(metal, sample, more, warning):
    regions = {"metal": fi.Region(where="x < 0.3", **metal), "sample": fi.Region(where="x > 0.3", **sample)}
    matches = [warning in notice.message for notice in stack(regions=regions, **more).notices]
    assert matches == ([True] if warning else [])


@pytest.mark.parametrize("key", ["coefficient", "capacity"])
@pytest.mark.parametrize(("u", "warns"), [([0, 1], False), ([273, 374], True), ([0, 0.1], True)])
def test_a_table_of_u_must_cover_the_values_in_its_own_region(key, u, warns):
    """The metal warms to 0.4, and the sample to 5."""
    metal = {"coefficient": 10, key: Tabulated(np.array([1, 1.1]), u=np.array(u))}
    regions = {"metal": fi.Region(where="x < 0.3", **metal), "sample": fi.Region(where="x > 0.3", source=5)}
    messages = [notice.message for notice in fi.simulate(stack(regions=regions, **glue(0.05)), 1).warnings]
    matches = [f"region.metal.{key}: the table covers" in message for message in messages]
    assert matches == ([True] if warns else [])


def test_a_table_of_the_whole_body_may_serve_a_thin_layer_alone():
    regions = {"bulk": fi.Region(where="x > 0.001", coefficient=1, initial=0)}
    table = Tabulated(np.array([0, 1]), x=np.array([0, 1]))
    assert not stack(fi.box(0, 1, breaks={"x": [0.001]}), regions=regions, contacts=(), initial=table).notices
