"""Abaqus, CalculiX and Nastran decks as people and pre-processors write them."""

import numpy as np
import pytest

import fem_inverse as fi
from fem_inverse.cli.main import main
from fem_inverse.io.meshes import is_mesh_file

# A plate of 2 x 1 in two squares, and a brick of 1 x 2 x 3.
NODES = "*Node\n1, 0., 0.\n2, 1., 0.\n3, 2., 0.\n4, 0., 1.\n5, 1., 1.\n6, 2., 1.\n"
QUADS = "*Element, type=DC2D4, elset=All\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
PLATE = NODES + QUADS
CORNERS = [(x, y, z) for z in (0, 3) for x, y in [(0, 0), (1, 0), (1, 2), (0, 2)]]
BRICK = "*NODE\n" + "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(CORNERS, 1))


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.inp", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return fi.read_mesh(tmp_path / name)

    return read


def sizes(domain):
    return {name: round(domain.measure(facets), 9) for name, facets in domain.boundaries.items()}


def box(domain):
    points = domain.frame.in_space(domain.mesh.p.T)
    return np.round([points.min(axis=0), points.max(axis=0)], 9).tolist()


def nodes_of(domain, name):
    points = domain.frame.in_space(domain.mesh.p.T[np.unique(domain.mesh.facets[:, domain.facets(name)])])
    return {tuple(point) for point in points.tolist()}


def assembly(instance="", rest="", part=PLATE):
    return (
        f"*Part, name=Unused\n{PLATE}*End Part\n*Part, name=P\n{part}*End Part\n*Assembly, name=A\n"
        f"*Instance, name=P-1, part=p\n{instance}*End Instance\n{rest}*End Assembly\n"
    )


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        (PLATE + "*nset, nset=Hot, generate\n1, 3\n", {"Hot": 2}),
        (PLATE + "*NSET,NSET=Hot,\n GENERATE\n1, 400, 3\n", {"Hot": 1}),
        (PLATE + "*NSET, NSET=Hot,\n1, 2,\n** a note\n\n*NSET, NSET=Hot\n3\n", {"Hot": 2}),
        (PLATE + '*Nset, nset="a, b"\n1, 2\n*Nset, nset=c\n"A, B", 3\n', {"a, b": 1, "c": 2}),
        (PLATE + "*Elset, elset=e\n1\n*Nset, nset=n, elset=E\n", {"n": 3}),
        (PLATE + "*Surface, name=s\nall, S3\n2, s2\n", {"s": 3}),
        (PLATE + "*Surface, name=s\nlater, S2\n*Elset, elset=later\n2\n", {"s": 1}),
        (PLATE + "*Nset, nset=a\n1, 2, 3\n*Surface, name=a\n2, S2\n", {"a": 2, "surface:a": 1}),
        (PLATE + "*NSET,NSET=a,_b\n1, 2\n*NSET,NSET=a,_c, gen\n4, 6\n", {"a,_b": 1, "a,_c": 2}),
        (assembly(rest="*Surface, name=s\nP-1.2, S2\n").replace("P-1", "v1.2-1"), {"s": 1}),
        (PLATE + "*Surface, name=free\n2\n", {"free": 3}),
        (PLATE + "*Nset, nset=n\n1, 2\n*Surface, type=NODE, name=s\nn, 1.\n3\n", {"n": 1, "s": 2}),
        (
            PLATE + "*Surface, name=a\n1, S1\n*Surface, name=b\n2, S1\n*Surface, name=c, combine=UNION\na, b\n",
            {"a": 1, "b": 1, "c": 2},
        ),
        (PLATE.replace("DC2D4", "DS4") + "*Surface, name=a\nAll, E1\n*Surface, name=b\n2, S4\n", {"a": 2, "b": 1}),
        (PLATE.replace("3, 2., 0.", "3,\t0.2D+1").replace("4, 0.,", "4,,").replace("6, 5", "\n6, 5"), {}),
        (QUADS + NODES + "*Step\n*Node Print, nset=All\nNT\n*Element Output\nHFL\n*End Step", {}),
        (PLATE.replace("5, 4\n", "5, 4, 3\n").replace("6, 5\n", "6, 5, 1\n"), {}),
        (PLATE + "*Element, type=B21, elset=b\n9, 1, 2, 6\n", {"b": 1}),
        (assembly(rest="*Nset, nset=Hot, instance=P-1\n1, 2\n*Nset, nset=More\nHot, P-1.3\n"), {"Hot": 1, "More": 2}),
        (assembly(rest="*Node\n1, 9, 9\n2, 8, 8\n*Nset, nset=Far\n1, 2\n*Surface, name=s\nP-1.All, S1\n"), {"s": 2}),
        (assembly("", "*Nset, nset=S, instance=P-1\n1, 2, 3\n", PLATE + "*Nset, nset=S\n1, 4\n"), {"S": 2, "P-1.S": 1}),
        (
            assembly(PLATE, "*Elset, elset=_s, instance=P-1, generate\n1, 2, 1\n*Surface, name=s\n_s, S3\n", ""),
            {"s": 2},
        ),
    ],
)
def test_sets_and_surfaces(read, text, groups):
    domain = read(text)
    assert domain.measure() == pytest.approx(2) and sizes(domain) == groups and not domain.notices


@pytest.mark.parametrize(
    ("element", "faces"),
    [
        ("DC3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8", ["1234", "5876", "1562", "2673", "3784", "4851"]),
        ("DC3D4\n1, 1, 2, 4, 5", ["124", "152", "254", "451"]),
        ("DCAX3\n1, 1, 2, 4", ["12", "24", "41"]),
    ],
)
def test_the_numbers_of_faces(read, element, faces):
    surfaces = "".join(f"*SURFACE, NAME=F{i}\n1, S{i + 1}\n" for i in range(len(faces)))
    domain = read(f"{BRICK}*ELEMENT, TYPE={element}\n{surfaces}")
    for i, face in enumerate(faces):
        assert nodes_of(domain, f"F{i}") == {CORNERS[int(node) - 1] for node in face}


@pytest.mark.parametrize(
    ("text", "corners"),
    [
        (assembly("1., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n"), [[-1, 1, 0], [0, 3, 0]]),
        (assembly("0., 0., 0.\n0., 1., 0., 1., 1., 0., 90.\n"), [[0, 1, -1], [2, 1, 0]]),
        ("*System\n5., 6., 7.\n" + PLATE, [[5, 6, 7], [7, 7, 7]]),
        ("*System\n1, 0, 0, 1, 4, 0\n" + PLATE, [[0, 0, 0], [1, 2, 0]]),
        ("*System\n0, 0, 0, 1, 0, 0\n3, 0, 2\n" + PLATE, [[0, 0, 0], [2, 0, 1]]),
        ("*System\n5., 6., 7.\n*System\n" + PLATE, [[0, 0, 0], [2, 1, 0]]),
    ],
)
def test_instances_and_systems_place_the_body(read, text, corners):
    assert box(read(text)) == corners


def test_included_files_may_hold_keywords_or_data(read, tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "nodes.txt").write_text(NODES.removeprefix("*Node\n"))
    (tmp_path / "mesh" / "all.msh").write_text("*NODE, INPUT=nodes.txt\n" + QUADS)
    (tmp_path / "hot.nam").write_text("2, 3\n")
    domain = read('*INCLUDE, INPUT="mesh\\all.msh"\n*NSET, NSET=hot\n1\n*include,input=hot.nam\n')
    assert domain.measure() == pytest.approx(2) and sizes(domain) == {"hot": 2}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_deck_saved_on_windows(read, encoding):
    assert sizes(read((PLATE + "*Nset, nset=Süd\n1, 2\n").replace("\n", "\r\n"), encoding=encoding)) == {"Süd": 1}


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (PLATE + "*Nset, nset=a\n1, 2", "assumed-input", "cut off"),
        (NODES + "".join(f"{i}, {i}, 5\n" for i in range(7, 20)) + QUADS, "assumed-input", "13 nodes unused"),
        (PLATE + "*Element, type=SPRING1\n9, 1\n", "ignored-cells", "SPRING1"),
        (PLATE.replace("DC2D4", "DCAX4"), "assumed-input", "body of revolution"),
        (PLATE + "*Node\n6, 2., 2.\n", "assumed-input", "nodes 6 are each defined at two places"),
        (PLATE + "*Nset, nset=T\n1, 2\n*Nset, nset=t\n3\n", "assumed-input", "'T' and 't' are one set"),
        (PLATE + "*Tie, name=t\na, b\n", "mesh-seam", "*Tie"),
        (PLATE + "*Surface, name=c, combine=DIFFERENCE_ORDER\na, b\n", "ignored-cells", "'c' is left out"),
    ],
)
def test_notices_about_a_deck(read, text, code, words):
    assert [(notice.code, words in notice.message) for notice in read(text).notices] == [(code, True)]


def test_a_notice_keeps_the_name_of_its_file_as_its_subject(read):
    (notice,) = read(PLATE.rstrip(), "cut.inp").notices
    assert notice.subject == "cut.inp" and notice.statement.startswith("the last line has no line end")
    assert notice.message == f"cut.inp: {notice.statement}"


def test_axisymmetric_elements_raise_no_notice_once_the_symmetry_is_given(read):
    problem = fi.Problem(read(PLATE.replace("DC2D4", "DCAX4")), symmetry="cylinder", final_time=1, initial=0)
    assert not problem.notices and problem.model.domain.measure() == pytest.approx(4 * np.pi)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLATE + "*NGEN\n1, 3\n", r"line 11, \*NGEN: .*not supported"),
        (PLATE.replace("DC2D4", "COH2D4"), "not supported: some of the type COH2D4"),
        (BRICK + "*ELEMENT, TYPE=DC3D6\n1, 1, 2, 3, 5, 6, 7\n", "wedges of the type DC3D6"),
        (PLATE.replace("*Node", "*Node, system=S"), "SYSTEM=S"),
        (PLATE.replace("2., 1.", "<width>, 1."), "PARAMETER"),
        (PLATE.replace("5, 4\n2,", "5\n4, 2,"), "does not have 4 nodes"),
        (PLATE.replace("6, 5", "7, 5"), "node 7"),
        (PLATE + "*Nset, nset=a\nb\n", "the set 'b' is not defined"),
        (PLATE + "*Surface, name=a\n1, S5\n", "the face S5"),
        ("*Include, input=gone.inp\n", "'gone.inp' is missing"),
        ("*Include, input=a.inp\n", "includes itself"),
        (assembly(rest="*Instance, name=P-2, part=P\n*End Instance\n"), "several parts or instances"),
        ("*Part, name=P\n" + PLATE, "cut off"),
    ],
)
def test_refusals_of_a_deck(read, text, message):
    with pytest.raises(fi.InputError, match=message):
        read(text)


GRIDS = [["GRID", i, "", f"{x}.", f"{y}.", f"{z}."] for i, (x, y, z) in enumerate(CORNERS, 1)]
CARDS = [*GRIDS, ["CHEXA", 1, 1, *range(1, 9)], ["CQUAD4", 2, 7, 1, 2, 3, 4, "30."], ["PSOLID", 1, 1]]


def bulk(cards, form):
    """Write the cards in free, small, large or tabbed fields, with or without marks on the lines that continue them."""
    count, mark = (4, "*") if form == "large" else (8, "" if form in ("small", "tabs") else "+")
    lines = []
    for name, *fields in cards:
        for start in range(0, len(fields), count):
            row = [mark if start else name + mark * (form == "large"), *map(str, fields[start : start + count])]
            fixed = row[0].ljust(8) + "".join(field.rjust(64 // count) for field in row[1:])
            lines.append({"free": ",".join(row), "tabs": "\t".join(row)}.get(form, fixed))
    return "SOL 153\nCEND\nSET 1 = 1,2\nBEGIN BULK\n" + "\n$ a note\n".join(lines) + "\nENDDATA\n"


@pytest.mark.parametrize("form", ["free", "small", "marked", "large", "tabs"])
def test_the_fields_of_nastran(read, form):
    for text, name in [(bulk(CARDS, form), "a.bdf"), (bulk(CARDS, form).lower(), "a.dat")]:
        domain = read(text, name)
        assert domain.measure() == pytest.approx(6) and sizes(domain) == {"7": 2} and not domain.notices


def test_nastran_numbers_and_includes(read, tmp_path):
    (tmp_path / "grids.inc").write_text("GRID,1\nGRID,2,,20.-1\nGRID,3,,,.03+2,0.D0 $ a note\n")
    domain = read("BEGIN BULK\nINCLUDE 'grids.\n  inc'\nCTRIA3,1,,1,2,3\nCONROD,2,2,1,5\nENDDATA", "a.nas")
    assert box(domain) == [[0, 0, 0], [2, 3, 0]] and not domain.notices


def test_nastran_systems_within_systems(read):
    """System 2 lies at (10, 0, 0), turned by a quarter; 3 is spherical in it."""
    systems = [["CORD2R", 2, 0, 10.0, 0, 0, 10.0, 0, 1, 10.0, 1, 0], ["CORD2S", 3, 2, 0, 0, 0, 0, 0, 1, 1, 0, 0]]
    grids = [["GRID", 1, 0, 10.0], ["GRID", 2, 2, 2.0], ["GRID", 3, "", 3.0, 90.0, 90.0], ["GRDSET", "", 3]]
    assert box(read(bulk([*systems, *grids, ["CTRIA3", 1, 1, 1, 2, 3]], "free"), "a.bdf")) == [[7, 0, 0], [10, 2, 0]]


@pytest.mark.parametrize(
    ("card", "message"),
    [
        (["CPENTA", 3, 1, 1, 2, 3, 5, 6, 7], "1 of the type CPENTA"),
        (["CTETRA", 3, 1, 1, 2, 3, 5, 6], "leave out some of their nodes"),
        (["GRID", 9, 4, 1.0], "coordinate system 4"),
        (["=", "*1"], "repeat others"),
        (["GRID", "*1", "", "*2.", "=", "="], "repeat others"),
        (["GRID", 1, "", 9.0], "GRID numbers 1 each stand at two places"),
        (["BEGIN BULK SUPER=2", ""], "superelements"),
    ],
)
def test_refusals_of_nastran(read, card, message):
    with pytest.raises(fi.InputError, match=message):
        read(bulk([*CARDS, card], "free"), "a.bdf")


def test_nastran_lines_that_stand_apart_from_their_card_or_hold_all_of_it(read):
    grids = "".join(f"GRID*,{i},,{x}.,{y}.,{z}.\n" for i, (x, y, z) in enumerate(CORNERS, 1))
    domain = read(f"BEGIN BULK\n{grids}CHEXA,1,1,1,2,3,4,5,6,+A1\nCQUAD4,2,7,1,2,3,4\n+A1,7,8\nENDDATA\n", "a.bdf")
    assert domain.measure() == pytest.approx(6) and sizes(domain) == {"7": 2} and not domain.notices


@pytest.mark.parametrize(
    ("cards", "words"),
    [([*GRIDS, ["CQUADX", 1, 1, 1, 2, 6, 5]], "body of revolution"), ([*CARDS, ["CHBDYE", 3, 1, 1]], "1 CHBDYE cards")],
)
def test_notices_about_nastran(read, cards, words):
    assert [words in notice.message for notice in read(bulk(cards, "small"), "a.bdf").notices] == [True]


def test_check_tells_a_nastran_deck_from_a_table_with_the_same_ending(tmp_path):
    (tmp_path / "a.dat").write_text(bulk(CARDS, "small"))
    (tmp_path / "b.dat").write_text("grid 1\nx u\n0.5 1.5\n")
    assert main(["check", str(tmp_path / "a.dat"), "--no-plots"]) == 0 and not is_mesh_file(tmp_path / "b.dat")


def test_a_file_from_the_folders_of_another_computer_is_sought_beside_the_deck(read, tmp_path):
    (tmp_path / "plate.inc").write_text(PLATE)
    assert read("*Include, input=C:\\models\\plate.inc\n").measure() == pytest.approx(2)


def test_a_set_grows_under_its_name_in_any_case(read):
    assert sizes(read(PLATE + "*NSET, NSET=Hot,\n1, 2,\n** a note\n\n*NSET, NSET=HOT\n3\n")) == {"Hot": 2}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_deck_from_gmsh_is_known_in_any_encoding(read, encoding):
    domain = read("$ Created by Gmsh\n" + bulk(CARDS, "small"), "a.bdf", encoding)
    assert ["Gmsh leaves the names" in notice.message for notice in domain.notices] == [True]
