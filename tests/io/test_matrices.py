import numpy as np
import openpyxl
import pytest
from pixels import centres, read, text, warming

import fem_inverse as fi

FRAME = warming()[0]
ROWS, COLUMNS = FRAME.shape
X, Y = centres(ROWS, COLUMNS)
MM_X = (1000 * X).round(2)
MM_Y = (1000 * Y).round(2)
NAMES = [f"X{j}" for j in range(COLUMNS)]


@pytest.fixture
def matrix(tmp_path):
    def write_and_read(content, **keys):
        (tmp_path / "a.csv").write_text(content)
        return read(tmp_path / "a.csv", **keys)

    return write_and_read


ORDINARY = {
    "numbers of a cropped frame": text(FRAME, top=["", *range(120, 132)], left=range(85, 94)),
    "numbers on top": text(FRAME, top=range(COLUMNS)),
    "numbers from 320 on top": text(FRAME, top=range(320, 332)),
    "a column of means": text(np.c_[FRAME, FRAME.mean(axis=1)], top=[*NAMES, "Mean"]),
    "sizes padded with zeros": text(FRAME, top=[12, 9, *[0] * 10]),
    "numbers at the left": text(FRAME, left=range(1, 10)),
    "numbers with no corner": text(FRAME, " ", top=range(COLUMNS), left=range(ROWS)),
    "numbers with no corner, commas": text(FRAME, top=range(COLUMNS), left=range(ROWS)),
    "millimetres": text(FRAME, top=["y\\x", *MM_X], left=MM_Y),
    "millimetres with a zero in the corner": text(FRAME, "\t", top=[0, *MM_X], left=MM_Y),
    "metres with the count in the corner": text(FRAME, " ", top=[COLUMNS, *X], left=Y),
    "metres on top": text(FRAME, top=X),
    "rounded millimetres at the left": text(FRAME, left=MM_Y.round(1)),
    "millimetres set off by a blank line": text([MM_X]) + "\n" + text(FRAME),
    "millimetres below": text(FRAME, left=MM_Y) + text([MM_X], left=[""]),
    "numbers and millimetres": text([range(12)], form="{}", left=[","])
    + text(FRAME, top=["", "", *MM_X], left=[f"{i},{y}" for i, y in enumerate(MM_Y)]),
    "names of rows and columns": text(FRAME, top=[" ", *NAMES], left=[f"Y{i}" for i in range(ROWS)]),
    "names and numbered rows": text(FRAME, "\t", top=[" ", *NAMES], left=range(1, 10)),
    "names alone": text(FRAME, top=NAMES),
    "quoted names and rows": text(FRAME, " ", top=[f'"{n}"' for n in NAMES], left=[f'"{i}"' for i in range(1, 10)]),
    "sizes under their names": "Width,Height\n12,9\n" + text(FRAME),
    "sizes as rows and columns": "9 12\n" + text(FRAME, " "),
    "sizes on two lines": "12\n9\n" + text(FRAME),
    "sizes padded by a spreadsheet": "12,9" + "," * 10 + "\n" + text(FRAME),
    "sizes and coordinates": "12,9\n" + text(FRAME, top=["", *MM_X], left=MM_Y),
    "keys and values": "ncols 12\nnrows 9\ncellsize 0.004\nNODATA_value -9999\n" + text(FRAME, " "),
    "a camera's heading": "File:,a.seq\n\nParameters:,Emissivity:,0.95\n,Distance:,1.0 m\n\n"
    + text(FRAME, left=["Frame 1"] + [""] * 8),
    "a label before the first row alone": "Frame 1 " + text(FRAME, " "),
    "double spacing": text(FRAME).replace("\n", "\r\r\n"),
    "decimal commas": text(FRAME, ";", top=["", *MM_X], left=MM_Y).replace(".", ","),
    "no last line break": text(FRAME).rstrip(),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_what_surrounds_a_matrix_is_not_taken_for_pixels(matrix, name):
    data, notices = matrix(ORDINARY[name])
    assert data.values == pytest.approx(FRAME.ravel()) and not notices
    assert data.points == pytest.approx(np.column_stack([grid.ravel() for grid in np.meshgrid(X, Y)]))


def test_a_count_that_might_be_values_and_a_row_of_means_are_left_out_with_a_notice(matrix):
    for content, message in (
        (text(FRAME, top=range(120, 132)), "counts from 120 to 131"),
        (text(FRAME) + text([FRAME.mean(axis=0)], left=["Mean"]), "below the matrix"),
    ):
        data, notices = matrix(content)
        assert data.values == pytest.approx(FRAME.ravel()) and message in notices[0]


I, J = np.mgrid[:ROWS, :COLUMNS].astype(float)  # noqa: E741
NOISE = np.random.default_rng(1).normal(0, 0.2, I.shape)
FIELDS = {
    "counts along the rows": J,
    "counts along the columns": I + 1,
    "a plane": 20 + I + J,
    "a saddle": 1 + I * J,
    "a linear edge of a wave": J + 8 * np.sin(np.pi * I / 8) * np.sin(np.pi * J / 11) + 5,
    "a linear edge of a boundary layer": 20 + (50 + J) * np.exp(-1.5 * I),
    "a linear edge of a noisy field": 20 + J / 2 + (I > 0) * NOISE,
    "a constant edge": np.where((I == 0) | (J == 0), 100, FRAME),
    "a plane with a masked corner": np.where(I + J == 0, np.nan, I + J),
    "a masked first row": np.where(I == 0, np.nan, FRAME),
}


@pytest.mark.parametrize("name", FIELDS)
def test_pixels_are_not_taken_for_coordinates(matrix, name):
    field = FIELDS[name].round(2)
    data, notices = matrix(text(field))
    assert data.values == pytest.approx(field[np.isfinite(field)])
    assert len(notices) == np.isnan(field).any()


def test_coordinates_are_found_among_counts_of_the_same_size_and_beside_markers(matrix):
    counts = np.random.default_rng(0).poisson(15, (24, 32))
    assert matrix(text(counts, form="{}", top=range(32)))[0].values.tolist() == counts.ravel().tolist()
    framed = np.pad(FRAME[1:-1, 1:-1], 1, constant_values=-9999)
    assert matrix(text(framed, top=[0, *MM_X], left=MM_Y))[0].values == pytest.approx(FRAME[1:-1, 1:-1].ravel())


@pytest.mark.parametrize(
    ("across", "down", "keys", "message"),
    [
        (MM_X, MM_Y[::-1], {}, 'origin = "lower"'),
        (MM_X, MM_Y, {"origin": "lower"}, 'origin = "upper"'),
        (MM_X, range(8, -1, -1), {"origin": "lower"}, 'origin = "upper"'),
        (MM_X[::-1], MM_Y, {}, "swap the two values of x"),
        (2 * MM_X, MM_Y, {}, "`extent`"),
        (MM_X + 10, MM_Y, {}, "`extent`"),
        (np.linspace(0, 50, COLUMNS), MM_Y, {}, "outer corners"),
    ],
)
def test_coordinates_that_disagree_with_the_keys_are_noticed(matrix, across, down, keys, message):
    data, notices = matrix(text(FRAME, top=["", *across], left=down), **keys)
    assert data.values == pytest.approx(FRAME.ravel())
    assert len(notices) == 1 and message in notices[0]


GRID = np.column_stack([*(grid.ravel() for grid in np.meshgrid(X, Y)), FRAME.ravel()])
REFUSED = {
    "header": (text(GRID[:12], form="{}", top=["x", "y", "u"]), "leave out `extent`"),
    "header with units": (text(GRID, "\t", "{}", top=["# X (m)", "Y (m)", "T (K)"]), "leave out `extent`"),
    "other names": (text(GRID[:20], form="{}", top=["across", "up", "heat"]), "leave out `extent`"),
    "grid": (text(GRID, form="{}"), "leave out `extent`"),
    "uneven": (text(FRAME, top=["", *MM_X**2 / 50], left=MM_Y), "uneven steps"),
    "fewer rows than stated": ("12,10\n" + text(FRAME), "line 1 gives the sizes 12, 10"),
    "word": (text(FRAME).replace(f"{FRAME[4, 0]:.2f}", "hot"), "line 5"),
    "words": ("hot," * 11 + "150.00\n" + text(FRAME), "line 1"),
    "formula": (text(FRAME) + ",".join(["=A1+1"] * COLUMNS) + "\n", "line 10"),
    "cut row": (text(FRAME)[:-20], "line 9 is cut off"),
    "cut first cell": (text(FRAME) + "12", "line 10 is cut off"),
    "short frame": ("# Frame 1\n" + text(FRAME) + "# Frame 2\n" + text(FRAME[:5]), "frame 2, from line 12, has 12 x 5"),
    "two frames": (f"# Frame 1\n{text(FRAME)}\n# Frame 2\n{text(FRAME)}", "2 frames of 12 x 9 pixels.*times"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_whole_frame_is_refused(matrix, name):
    content, message = REFUSED[name]
    with pytest.raises(fi.InputError, match=message):
        matrix(content)


def test_a_stray_gap_in_one_frame_is_noticed(matrix):
    data, notices = matrix(text(FRAME[:3]) + "\n" + text(FRAME[3:]))
    assert data.values == pytest.approx(FRAME.ravel()) and "one frame of 12 x 9" in notices[0]


def test_a_round_field_of_view_in_empty_cells_keeps_its_place(matrix):
    field = np.where(np.hypot((I - 4) / 4.2, (J - 5.5) / 6) < 1, FRAME, np.nan)
    data, notices = matrix(text(field).replace("nan", ""))
    assert (data.rows - 1).tolist() == np.flatnonzero(np.isfinite(field)).tolist() and "12 x 9" in notices[0]


def test_a_last_number_that_is_cut_off_is_left_out(matrix):
    data, notices = matrix(text(FRAME)[:-2])
    assert data.values == pytest.approx(FRAME.ravel()[:-1]) and "line 9" in notices[0]


def test_missing_takes_numbers_and_words_but_spares_the_coordinates(matrix):
    field = FRAME.copy()
    field[0, :3] = 0, -1, np.inf
    content = text(field, top=["", *range(COLUMNS)], left=range(ROWS)).replace("inf", "Hot")
    data, notices = matrix(content, missing=[0, -1, "HOT"])
    assert data.values == pytest.approx(FRAME.ravel()[3:]) and notices[0].startswith("3 of 108 pixels")


def test_a_marker_that_nobody_declared_is_named_and_left_out(matrix):
    content = text(np.where((I == 2) & (J == 6), -9999, FRAME))
    data, (notice,) = matrix(content)
    assert data.values == pytest.approx(np.delete(FRAME, 30))
    assert "row 3, column 7" in notice and "missing = [-9999]" in notice
    assert matrix(content, missing=[])[0].values.min() == -9999


def test_a_workbook_is_read_unless_a_formula_was_never_calculated(tmp_path):
    book = openpyxl.Workbook()
    for row in [[12, 9], [None, *MM_X], *([y, *row] for y, row in zip(MM_Y, FRAME, strict=True))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    data, notices = read(tmp_path / "a.xlsx")
    assert data.values == pytest.approx(FRAME.ravel()) and not notices
    book.active["M11"] = "=L11"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(fi.InputError, match=r"line 11.*formula"):
        read(tmp_path / "a.xlsx")


TIMES = np.array([0, 10, 20, 35, 50, 70, 90, 120, 150])
LINES = (20 + np.outer(TIMES / 10, np.exp(-X / 0.01))).round(2)


@pytest.mark.parametrize(
    "content",
    [
        text(LINES),
        "File: ,clip,,,\nParameters:,Emissivity:,0.95\nLi1\n" + text(LINES, left=[f"Frame {i + 1}" for i in range(9)]),
        text(LINES, left=TIMES),
        text(LINES, top=["Time (s)", *NAMES], left=TIMES),
        text(LINES, top=["t\\x", *MM_X], left=TIMES),
    ],
)
def test_a_matrix_on_an_interval_is_a_stack_of_lines(matrix, content):
    keys = {"domain": fi.box(0, 0.05, 4), "extent": [0, 0.05]}
    data, notices = matrix(content, t=TIMES.tolist(), **keys)
    assert data.values == pytest.approx(LINES.ravel()) and not notices
    assert data.points[:, 0] == pytest.approx(np.tile(X, 9)) and data.times == pytest.approx(TIMES.repeat(COLUMNS))
    with pytest.raises(fi.InputError, match="9 lines"):
        matrix(content, **keys)


def test_times_in_the_file_that_disagree_with_t_are_noticed(matrix):
    keys = {"domain": fi.box(0, 0.05, 4), "extent": [0, 0.05], "t": {"start": 0, "step": 10}}
    assert "`t` puts them from 0 to 80" in matrix(text(LINES, left=TIMES), **keys)[1][0]
