"""Gaps, markers, cut-off lines and formulas, which mean the same whatever a column feeds."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest
from logs import SECONDS, VALUES, csv, entry, said, stamps

import fem_inverse as fi
from fem_inverse import limits

DATA = '[[data]]\nfile = "a.csv"\n'


@pytest.fixture(params=["data", "dirichlet", "flux", "initial"])
def column(request, problem_with):
    """Return a function that reads a column for one use, and gives its least and greatest value with the notices."""

    def read(content, keys="", name="a_csv"):
        file = name.replace("_", ".")
        use = request.param
        table = f'{{ file = "{file}", value = "T1", '
        if keys:
            table += f"{keys}, "
        if use == "data":
            problem = problem_with(entry(file, f't = "Time"\n{keys}'), 300, **{name: content})
            return (problem.model.data.values.min(), problem.model.data.values.max()), said(problem)
        if use == "initial":
            equation = f'initial = {table}x = {{ column = "Time", scale = 0.00333 }} }}'
            problem = problem_with("", 300, equation, **{name: content})
            return problem.model.materials[0].initial.function.range, said(problem)
        problem = problem_with(f'[boundary.left]\n{use} = {table}t = "Time" }}', 300, **{name: content})
        return getattr(problem.model.conditions[0], use).function.range, said(problem)

    return read


def log_with(*cells):
    return csv("Time,T1", SECONDS[:11], [*VALUES[:5], *cells, *VALUES[5 + len(cells) : 11]])


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        (["OVER"], ""),
        (["+++++++", "BURNOUT"], ""),
        (["kaputt"], 'missing = "Kaputt"'),
        ([0, "no reading", "-1.0"], 'missing = [0, "no reading", -1]'),
        ([-5], 'missing = "-5"'),
        ([-9999], ""),
        ([88888888], ""),
        ([-999.9, -999.9, 9999], ""),
        (["9.9E+37"], ""),
        ([32767], "missing = -1"),
    ],
)
def test_a_marker_never_reaches_the_model_and_is_named_by_its_line(column, cells, keys):
    (low, high), notices = column(log_with(*cells), keys)
    assert (low, high) == (VALUES[0], VALUES[10]) and "lines 7" in notices


def test_an_undeclared_marker_names_the_key_and_an_empty_list_keeps_it(column):
    assert "missing = [-9999]" in column(log_with(-9999))[1]
    assert column(log_with(-9999), "missing = []") == ((-9999, VALUES[10]), "")
    with pytest.raises(fi.InputError, match=r"line 7: 'kaputt'.*missing = 'kaputt'"):
        column(log_with("kaputt"))


@pytest.mark.parametrize(
    "values", [999 - 50 * np.arange(11), [0, 0, 0, *[999] * 5, 0, 0, 0], np.geomspace(1, 9999, 11)]
)
def test_a_number_that_only_looks_like_a_marker_is_kept(column, values):
    (low, high), notices = column(csv("Time,T1", SECONDS[:11], values))
    assert (low, high, notices) == (min(values), max(values), "")


def test_a_sensor_that_sticks_far_from_its_values_is_left_out_but_a_heater_is_not(problem_with):
    t = np.arange(40.0)
    text = csv("Time,T1", t, np.where((t > 20) & (t < 25), 1372, 20 + t))
    assert problem_with(entry(), 39, a_csv=text).model.data.values.max() == 59
    for use, greatest in (("dirichlet", 59), ("flux", 1372)):
        problem = problem_with(f'[boundary.left]\n{use} = {{ file = "a.csv", t = "Time", value = "T1" }}', 39)
        assert getattr(problem.model.conditions[0], use).function.range[1] == greatest


def boundary(problem_with, use, values):
    """Return the values that a boundary takes from a log with a row for each second, and the notices."""
    t = np.arange(len(values), dtype=float)
    table = f'[boundary.left]\n{use} = {{ file = "a.csv", t = "t", value = "u" }}'
    problem = problem_with(table, t[-1], a_csv=csv("t,u", t, values))
    return getattr(problem.model.conditions[0], use)({"t": t}), said(problem)


@pytest.mark.parametrize(
    ("use", "low", "high", "marker"),
    [
        ("flux", 0, 95000, -9999),
        ("flux", -95000, 95000, 9999),
        ("dirichlet", 20, 900, -99.9),
        ("dirichlet", 20, 80, 0),
    ],
)
@pytest.mark.parametrize("rows", [[150], [140, 142, 144], range(140, 150)])
def test_a_marker_near_the_range_of_a_log_is_told_by_its_leap(problem_with, use, low, high, marker, rows):
    true = np.linspace(low, high, 200) + np.random.default_rng(0).normal(0, 1e-3 * high, 200)
    applied, notices = boundary(problem_with, use, np.where(np.isin(np.arange(200), rows), marker, true))
    assert np.abs(applied - true).max() < 0.01 * high and f"{marker} in lines {rows[0] + 2}" in notices


def test_a_log_may_pass_through_the_number_of_a_marker_and_peak_there(problem_with):
    ramp = 999 + 7.0 * np.arange(-20, 20)
    for values in (ramp, 999 - np.abs(ramp - 999), np.round(999 * np.exp(-(np.arange(-60, 60) ** 2) / 18), 3)):
        applied, notices = boundary(problem_with, "dirichlet", values)
        assert np.allclose(applied, values) and not notices


@pytest.mark.parametrize("level", [0, 1])
def test_a_long_phase_at_one_level_drives_the_boundary(problem_with, level):
    values = np.round(np.random.default_rng(0).normal(5, 0.02, 300), 3)
    values[100:200] = level
    applied, notices = boundary(problem_with, "dirichlet", values)
    assert np.allclose(applied, values) and f"exactly {level}, which is taken as measured" in notices


def test_zeros_that_fill_the_end_of_a_cut_file_do_not_hide_its_rows(column):
    (low, high), notices = column(log_with().encode() + b"330.0,3" + bytes(2000))
    assert (low, high) == (VALUES[0], VALUES[10]) and "13" in notices


def test_a_warning_about_a_file_or_a_sensor_keeps_its_subject_apart(problem_with):
    gap = [*VALUES[:5], "", *VALUES[6:]]
    text = csv("t,T1,T2", stamps("%H:%M:%S"), gap, gap)
    problem = problem_with(DATA + "t = { offset = 0 }\nsensors = { T1 = 0.5, T2 = 1 }", a_csv=text)
    origin, first, second = problem.notices
    assert [origin.subject, first.subject, second.subject] == ["a.csv", "a.csv, T1", "a.csv, T2"]
    assert first.statement == second.statement == "1 row with a missing value is ignored: lines 7"
    assert all(notice.message == f"{notice.subject}: {notice.statement}" for notice in problem.notices)


def test_a_boundary_that_ends_in_markers_is_refused_with_them(problem_with):
    with pytest.raises(fi.InputError, match=r"covers t = 0 to 210.*-9999 in lines 10, 11"):
        text = csv("t,u", SECONDS, np.where(SECONDS > 210, -9999, VALUES))
        problem_with('[boundary.left]\ndirichlet = { file = "a.csv", t = "t" }', a_csv=text)


def test_a_marker_counts_in_other_columns_only_where_it_is_impossible(problem_with):
    text = "x,t,u,s\n0,0,20,0.1\n0.5,0,0,0.1\n0.5,9,21,0\n-99,9,22,0.1\n1,-99,23,0.1\n1,9,24,0.1\n"
    data = problem_with(DATA + 'noise = "s"\nmissing = [0, -99]', a_csv=text).model.data
    assert data.values.tolist() == [20, 24] and data.rows.tolist() == [2, 7]


@pytest.mark.parametrize("last", ["330.0,3", "330.0,35.", "330.0,35.3", "330.0,-", "330.0,", "33"])
def test_a_cut_last_line_is_noticed_and_never_drives_the_model(column, last):
    text = csv("Time,T1", SECONDS[:11], [f"{value:.3f}" for value in VALUES[:11]]) + last
    (low, high), notices = column(text)
    assert (low, high) == (VALUES[0], VALUES[10]) and "13" in notices


def test_a_whole_last_line_needs_no_line_break(column):
    assert column(log_with().rstrip().replace("33.77", "33.770")) == ((VALUES[0], VALUES[10]), "")


def workbook(stored):
    """Return a workbook with a formula for each value. Its stored result is `stored(t)`, or absent for None."""
    book = openpyxl.Workbook()
    saved = io.BytesIO()
    changed = io.BytesIO()
    for row in [["Time", "T1"], *([t, f"=A{i}/10"] for i, t in enumerate(SECONDS[:11].tolist(), 2))]:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            for t in SECONDS[:11]:
                text = text.replace("</f><v></v>", f"</f><v>{stored(t)}</v>", 1) if stored else text
            new.writestr(name, text)
    return changed.getvalue()


def test_a_formula_counts_only_once_it_was_calculated(column):
    for stored in (None, lambda t: 0):
        with pytest.raises(fi.InputError, match="line 2: '=A2/10' is a formula that was never calculated"):
            column(workbook(stored), name="a_xlsx")
    assert column(workbook(lambda t: int(t / 10)), name="a_xlsx") == ((0, 30), "")


@pytest.mark.parametrize("keys", ["", 't = "t", '])
@pytest.mark.parametrize("start", [0, 2])
def test_an_initial_value_takes_the_rows_at_the_start(problem_with, keys, start):
    t = np.repeat([0, 1, 2, 4], 5)
    x = np.tile(np.linspace(0, 1, 5), 4)
    equation = f'start_time = {start}\ninitial = {{ file = "a.csv", {keys}x = "x" }}'
    problem = problem_with("", 4, equation, a_csv=csv("t,x,u", t, x, x + 10 * t))
    assert np.allclose(problem.model.materials[0].initial({"x": x}), x + 10 * start) and not problem.notices


def test_an_initial_value_of_several_times_is_never_a_blend(problem_with):
    t = np.repeat([1, 2, 3, 4], 8)
    x = np.tile(np.linspace(0, 1, 8), 4)
    equation = 'initial = { file = "a.csv", x = "x" }'
    with pytest.raises(fi.InputError, match=r"no rows at the start.*start_time"):
        problem_with("", 4, equation, a_csv=csv("t,x,u", t, x, x + t))
    with pytest.raises(fi.InputError, match='t = "Sec"'):
        problem_with("", 4, equation, a_csv=csv("Sec,x,u", t, x, x + t))


def test_the_stamp_on_a_single_profile_does_not_move_the_origin(problem_with):
    files = {
        "a_csv": csv("Time,T1", stamps("%H:%M:%S"), VALUES),
        "b_csv": csv("Time,x,u", ["10:14:00"] * 3, [0, 0.5, 1], [1, 2, 3]),
    }
    problem = problem_with(entry(), equation='initial = { file = "b.csv", x = "x" }', **files)
    assert np.array_equal(problem.model.data.times, SECONDS)


def test_an_initial_table_may_be_shorter_than_the_body_but_not_in_another_unit(problem_with):
    problem = problem_with("", 1, 'initial = { file = "a.csv", x = "x" }', a_csv="x,u\n0.4,1\n0.5,0\n0.6,1\n")
    assert problem.model.materials[0].initial({"x": np.array([0, 0.5, 1])}).tolist() == [1, 0, 1]
    assert "held constant" in said(problem)
    with pytest.raises(fi.InputError, match="check the units"):
        problem_with("", 1, 'initial = { file = "a.csv", x = { scale = 1e-3 } }')


@pytest.mark.parametrize("kind", ["commas", "spaces", "npz", "xlsx"])
def test_the_limit_on_cells_is_the_same_for_every_kind_of_table(problem_with, tmp_path, monkeypatch, kind):
    x = np.linspace(0, 1, 500)
    name = f"a.{kind}"
    if kind == "npz":
        np.savez_compressed(tmp_path / name, x=x, u=x)
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for row in [["x", "u"], *zip(x[1:], x[1:], strict=True)]:
            book.active.append(row)
        book.save(tmp_path / name)
    else:
        separator = "," if kind == "commas" else "   "
        (tmp_path / name).write_text(csv(f"x{separator}u", x[1:], x[1:], separator=separator))
    monkeypatch.setattr(limits, "TABLE_CELLS", 1000)
    assert len(problem_with(DATA.replace("a.csv", name)).model.data) >= 499
    monkeypatch.setattr(limits, "TABLE_CELLS", 998)
    with pytest.raises(fi.InputError, match="too many cells"):
        problem_with(DATA.replace("a.csv", name))
