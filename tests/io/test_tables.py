"""Tables in their ordinary forms: separators, decimal marks, encodings and headers."""

import datetime

import numpy as np
import openpyxl
import pytest
from cases import ROD_FILE, codes
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fem_inverse as fi

ROWS = [("0.25", "1.5"), ("0.5", "-2.25"), ("0.75", "1250.5")]
EXPECTED = [[0.25, 1.5], [0.5, -2.25], [0.75, 1250.5]]


def body(separator=",", mark=".", before="", after=""):
    return "".join(f"{before.format(i)}{x}{separator}{u}{after}\n".replace(".", mark) for i, (x, u) in enumerate(ROWS))


@pytest.fixture
def load(tmp_path):
    def read(content, keys="", name="data.csv", final_time=1):
        if content is not None:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        text = ROD_FILE.replace("data.csv", name).replace("final_time = 1", f"final_time = {final_time}") + keys
        (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
        return fi.load_problem(tmp_path / "problem.toml")

    return read


def pairs(problem):
    return np.column_stack([problem.model.data.points, problem.model.data.values]).tolist()


FORMS = {
    "plain": "x,u\n" + body(),
    "tabs": "x\tu\n" + body("\t"),
    "spaces": "   x    u\n" + body("   ", before="  "),
    "semicolons and decimal commas": "x;u\n" + body(";", ","),
    "tabs and decimal commas": "x\tu\n" + body("\t", ","),
    "spaces and decimal commas": "x u\n" + body(" ", ","),
    "quoted decimal commas": '"x","u"\n' + body('","', ",", '"', '"'),
    "thousands": "x;u\n" + body(";", ",").replace("1250", "1.250"),
    "thousands with commas": "x,u\n" + body().replace("1250.5", '"1,250.5"'),
    "full-width digits": "x,u\n" + body().replace("1.5", "\uff11\uff0e\uff15"),
    "byte-order mark": ("x,u\n" + body()).encode("utf-8-sig"),
    "UTF-16": ("x\tu\r\n" + body("\t")).encode("utf-16"),
    "UTF-16 unmarked": ("x,u\n" + body()).encode("utf-16-be"),
    "Windows-1252": ("x [µm];u [°C]\n" + body(";")).encode("cp1252"),
    "Shift JIS": ("温度の測定\nx,u\n" + body()).encode("cp932"),
    "old Mac": ("x,u\n" + body()).replace("\n", "\r"),
    "title": "Run 7, specimen B\nSamples,3\n\nx,u\n" + body(),
    "comments": "# made 2024-01-01\nx,u\n" + body().replace("\n", "\n# note, 5\n", 1),
    "commented header": "# x u\n" + body(" "),
    "units row": "x,u\nm,K\n" + body(),
    "units in the header": "x (m),u / K\n" + body(),
    "units in a spaced header": "x (m)  u (K)\n" + body("  "),
    "index": ",x,u\n" + body(before="{},"),
    "index without a name": "x u\n" + body(" ", before="{} "),
    "capitals and spaces": " X , U \n" + body(", "),
    "empty rows": "x,u\n\n" + body(after="\n,\n  "),
    "trailing separator": "x,u,\n" + body(after=","),
    "text column": "x,u,note\n" + body(after=",looks fine"),
    "Excel's hint": "sep=;\nx;u\n" + body(";"),
    "typographic minus": "x,u\n" + body().replace("-", "\N{MINUS SIGN}"),
    "Fortran": "x,u\n" + body().replace("1250.5", "1.2505D+03"),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_give_the_same_numbers(load, form):
    problem = load(FORMS[form])
    assert pairs(problem) == EXPECTED and not problem.notices


def test_no_header_is_read_in_order_with_a_warning_or_by_number_without(load):
    problem = load(body())
    assert pairs(problem) == EXPECTED and problem.notices[0].code == "assumed-input"
    problem = load(body(before="7,"), "x = { column = 2 }\nvalue = { column = 3 }")
    assert pairs(problem) == EXPECTED and not problem.notices


def test_workbooks_and_archives(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 1])
    page = book.create_sheet("Run")
    for row in (
        ["A title"],
        [],
        ["x", "u", "Time"],
        *([*row, datetime.time(0, 0, i)] for i, row in enumerate(EXPECTED)),
    ):
        page.append(row)
    book.save(tmp_path / "data.xlsx")
    problem = load(None, name="data.xlsx", final_time=2)
    assert pairs(problem) == EXPECTED and problem.model.data.times.tolist() == [0, 1, 2]
    np.savez(tmp_path / "data.npz", **dict(zip("xu", np.transpose(EXPECTED), strict=True)))
    assert pairs(load(None, name="data.npz")) == EXPECTED


def test_an_exact_name_wins(load):
    assert pairs(load("x,X\n" + body(), 'value = "X"')) == EXPECTED
    assert pairs(load("X,x\n" + body(), 'x = "X"\nvalue = "x"')) == EXPECTED
    assert load("x,T\n" + body(), 'value = "T"').model.data.times.tolist() == [1, 1, 1]


def test_missing_values_drop_their_rows_with_a_warning(load):
    problem = load("x,u\n0.1,NaN\n0.2,\n" + body() + ",3\n0.9,#N/A\n1,-999\n", "missing = -999")
    assert pairs(problem) == EXPECTED
    assert problem.notices[0].code == "ignored-rows" and "2, 3, 7, 8, 9" in problem.notices[0].message
    assert "ignored-rows" in codes(fi.simulate(problem, 1))


def test_scale_and_offset(load):
    problem = load("dis,C\n250,20\n", 'x = { column = "dis", scale = 1e-3 }\nvalue = { column = "C", offset = 273.15 }')
    assert pairs(problem) == [[0.25, 293.15]]


@pytest.mark.parametrize(
    ("clocks", "seconds"),
    [
        (["0:00:05", "0:01:00"], [5, 60]),
        (["23:59:50", "00:00:20.5"], [0, 30.5]),
        (["11:59:50 AM", "12:00:20 PM"], [0, 30]),
        (["2024-02-28T23:59:50", "2024-02-29 00:00:20"], [0, 30]),
        (["31 Mar 2024 23:59:50", "1 April 2024 00:00:20"], [0, 30]),
        (["31.01.2024 23:59:50", "01.02.2024 00:00:20"], [0, 30]),
    ],
)
def test_clock_times(load, clocks, seconds):
    problem = load("t,u\n" + "".join(f"{clock},1\n" for clock in clocks), "x = 1", final_time=60)
    assert problem.model.data.times.tolist() == seconds


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("x,u\n0.1,1\n0.2,oops\n0.3,2\n0.4,2\n", "", "column 'u': line 3: 'oops'"),
        ("x,u\n0.1,oops\n0.2,1\n0.3,2\n", "", "line 2: 'oops'"),
        ("x,u\n0,1,2,5\n0,2,3,5\n", "", "decimal comma"),
        ('x,u\n0,"1,250"\n1,"2,500"\n', "", "thousands"),
        ("x,T,u\n0.1,1,2\n", "", 't = "T"'),
        ("x,u,u\n0.1,1,2\n", "", "could mean"),
        ("dis,u\n0.1,1\n", "", "unknown column 'x'.*'dis'"),
        ("1,0.1,2\n2,0.2,3\n", "", "no header"),
        ("t,u\n10:15,1\n10:16,2\n", "x = 1", "hours:minutes"),
        ("t,u\n01/02/2024 10:00,1\n02/02/2024 10:00,2\n", "x = 1", "first or second"),
        ("x,u\n", "", "no rows"),
        ("", "", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + b"a" * 50, "", "not text"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(load, content, keys, message):
    with pytest.raises(fi.InputError, match=f"data.csv: .*{message}"):
        load(content, keys)


def test_another_column_shows_which_mark_is_decimal(load):
    assert (
        pairs(load('x,u\n0.5,950\n0.75,"1,250"\n'))
        == pairs(load("x;u\n0,5;950\n0,75;1.250\n"))
        == [[0.5, 950], [0.75, 1250]]
    )


def test_the_decimal_key_settles_a_doubt(load):
    text = 'x,u\n0,"1,250"\n1,"2,500"\n'
    assert pairs(load(text, 'decimal = ","')) == [[0, 1.25], [1, 2.5]]
    assert pairs(load(text, 'decimal = "."')) == [[0, 1250], [1, 2500]]


PIECES = [
    *'xutT,;\t "#%:.-e()/',
    "\n",
    "\n",
    "\n",
    "0",
    "1",
    "0.5",
    "0,5",
    "nan",
    "1:00:00",
    "1.1.2020 ",
    "sep=;",
    "x,u\n",
    "0,1\n",
]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=1000)
@given(st.one_of(st.binary(max_size=40), st.lists(st.sampled_from(PIECES), max_size=30).map("".join)))
def test_any_file_gives_finite_rows_or_an_input_error(load, content):
    try:
        data = load(content).model.data
    except fi.InputError:
        return
    assert len(data) and np.isfinite(data.points).all() and np.isfinite(data.times).all()
