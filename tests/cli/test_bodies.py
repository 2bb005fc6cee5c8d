"""Symmetry, regions and contacts, from the problem file to what the commands write."""

import csv
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from PIL import Image

import fem_inverse as fi
from fem_inverse.io.csv_columns import read_columns
from fem_inverse.study.keys import key_of

TUBE = """
[mesh]
rectangle = [[1, 0], [3, 1]]
cells = [10, 2]
symmetry = "cylinder"
breaks = { x = [1.5, 2.5] }
[equation]
final_time = 100
initial = 0
[region.liner]
where = "x < 1.5"
coefficient = { file = "liner.csv", u = "u", value = "k" }
[region.wall]
where = "1.5 < x < 2.5"
[[contact]]
between = ["liner", "wall"]
conductance = 4
[boundary.left]
flux = 3
[boundary.right]
dirichlet = 0
[[data]]
file = "log.csv"
x = 1.5
y = 0.5
region = "wall"
"""
ROUND_FACE = """
[mesh]
rectangle = [[0, 0], [2, 1]]
symmetry = "cylinder"
[equation]
final_time = 1
initial = 0
[[data]]
file = "frame.npy"
extent = [[0, 0], [6, 4]]
centre = [3.5, 1.5]
y = 1
"""


@pytest.fixture
def tube(command):
    Path("liner.csv").write_text("u,k\n-1,50\n20,50\n")
    Path("log.csv").write_text("t\n" + "\n".join(map(str, np.linspace(0.1, 5, 50))))
    Path("tube.toml").write_text(TUBE)
    return "tube.toml"


def test_check_lists_the_regions_and_contacts_with_their_sizes(command, tube):
    code, out, err = command("check", tube)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0 and not err and Image.open("boundaries.png").height > 700
    for name, size in {"liner 8 cells": 1.25, "wall 20 cells": 4, "(the rest) 8 cells": 2.75}.items():
        assert f"{name}, size {size * np.pi:.6g}" in lines
    assert f"liner | wall 2 facets, size {3 * np.pi:.6g}" in lines


def test_a_loaded_problem_can_be_changed_and_a_study_tells_the_changes_apart(tube):
    problem = fi.load_problem(tube)
    plane = replace(problem, symmetry=None)
    thinner = replace(problem, regions={**problem.regions, "wall": fi.Region(where="1.5 < x < 2.1")})
    looser = replace(problem, contacts=fi.Contact(between=["liner", "wall"], conductance=3))
    assert plane.model.domain.measure() == pytest.approx(2)
    assert len({key_of(each) for each in (problem, replace(problem), plane, thinner, looser)}) == 4


def test_the_fields_hold_the_region_and_the_jump(command, tube):
    code, _, err = command("simulate", tube, "--coefficient", "2", "--out", "out")
    fields = meshio.read("out/fields.vtu")
    x, cells, values = fields.points[:, 0], fields.cells[0].data, fields.point_data
    region, sought = (fields.cell_data[name][0] for name in ("region", "sought"))
    assert (code, err) == (0, "")
    assert np.array_equal(region, np.array([1, 2, 0])[np.digitize(x[cells].mean(axis=1), [1.5, 2.5])])
    assert np.array_equal(sought, region != 1)
    liner = np.isin(np.arange(len(x)), cells[region == 1])
    assert values["a(u)"] == pytest.approx(np.where(liner, 50, 2))
    # The flux of 3 at the radius 1 is 2 at the contact.
    assert values["jump"] == pytest.approx(np.isclose(x, 1.5) * np.where(liner, 0.5, -0.5), abs=1e-3)
    assert np.asarray(Image.open("out/fields.png").convert("L")).std() > 30


def test_the_stack_example_is_solved_saved_and_loaded_whole_and_a_study_runs(command, no_workers):
    assert command("example", "stack", "demo")[0] == 0
    code, out, _ = command("reconstruct", "demo/problem.toml", "--out", "out")
    assert code == 0 and "flat, not a cylinder or a sphere; a(u) is sought in tile" in out
    result, truth = fi.load_result("out"), read_columns(Path("demo/truth.csv"))
    assert result.coefficient(truth["u"]) == pytest.approx(truth["a"], rel=0.01) and not result.warnings
    assert {name: fit["value"] for name, fit in result.unknowns.items()} == pytest.approx({"paste": 1800}, rel=0.01)
    fields = result.fields[0]
    assert set(fields.cell_values["region"]) == {1, 2, 3} and np.count_nonzero(fields.values["jump"]) == 4
    assert np.asarray(Image.open("out/fields.png").convert("L")).std() > 10
    plan = ["--coefficient", "2 - u/400", "--noise", "0.001", "--draws", "1", "--no-plots", "--workers", 1]
    assert command("study", "demo/problem.toml", *plan, "--out", "study")[0] == 0
    (row,) = csv.DictReader(Path("study/study.csv").read_text().splitlines())
    assert float(row["l2_percent"]) < 1 and row["failed"] == "0"


def round_face(text=ROUND_FACE):
    """Each pixel holds its distance from the centre. The first row is at the top."""
    x, y = np.meshgrid(np.arange(0.05, 6, 0.1), np.arange(0.05, 4, 0.1)[::-1])
    np.save("frame.npy", np.hypot(x - 3.5, y - 1.5))
    Path("face.toml").write_text(text)
    return fi.load_problem("face.toml").model.data


def test_the_pixels_of_a_round_face_become_radii(command):
    data = round_face()
    assert data.points == pytest.approx(np.column_stack([data.values, np.ones(len(data))]))
    assert 1.99 < data.values.max() <= 2.001 and 1000 < len(data) < 400 * np.pi
    line = ROUND_FACE.replace("rectangle = [[0, 0], [2, 1]]", "interval = [0, 2]").replace("y = 1", "")
    assert round_face(line).points[:, 0] == pytest.approx(data.values)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('symmetry = "cylinder"', "", "needs symmetry"),
        ("y = 1", "", "the face that the camera sees"),
        ("y = 1", "x = 1", "cannot be given"),
        ("[3.5, 1.5]", "[3.5]", "centre"),
        ("[3.5, 1.5]", "[350, 150]", "`centre` are in the mesh's units"),
        ("centre = [3.5, 1.5]", "", "needs `centre`"),
        ("[[data]]", "[region.a]\nconductivity = 1\n[[data]]", "did you mean 'coefficient'"),
    ],
)
def test_a_faulty_centre(command, old, new, message):
    with pytest.raises(fi.InputError, match=message):
        round_face(ROUND_FACE.replace(old, new))
