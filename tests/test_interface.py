"""What a user meets in Python: the docstrings, the names that an editor sees, and the methods of a result."""

import ast
import base64
import inspect
import json
import re
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from matplotlib import pyplot

import fem_inverse as fi

PACKAGE = Path(fi.__file__).parent
HEADING = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
CLASSES = [name for name in fi.__all__ if inspect.isclass(getattr(fi, name))]
CALLABLE_OBJECTS = [name for name in CLASSES if "__call__" in vars(getattr(fi, name))]
LISTED = ("budget", "corrections", "data_sets", "history", "warnings")
TABLES = ("coefficient", "outer-band", "flaws", "predicted", "unknown-c", "unknowns", *LISTED)
NAME = "<b>"
X = np.linspace(0, 1, 21)
TIMES = np.linspace(0.1, 1, 10)


def sections(thing):
    """Of its own docstring, not one that it inherits."""
    _, *parts = HEADING.split(inspect.cleandoc(thing.__doc__ or ""))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names that head an entry with some text below it."""
    heads = re.findall(r"^(\S.*)\n {4}\S", section, re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def parameters(thing):
    function = thing.__init__ if inspect.isclass(thing) else thing
    names = inspect.signature(function).parameters if inspect.isfunction(function) else ()
    return {name for name in names if name != "self" and not name.startswith("_")}


@pytest.mark.parametrize("name", fi.__all__)
def test_a_docstring_has_references_and_every_parameter(name):
    thing = getattr(fi, name)
    found = sections(thing)
    assert re.search(r"docs/\S+\.md|arXiv:", found["References"])
    if "Parameters" in found or inspect.isfunction(thing):
        assert described(found["Parameters"]) == parameters(thing)
    else:
        assert thing in (fi.Result, fi.Solution) or issubclass(thing, BaseException)
        named = described(found["Attributes"])
        assert named and (thing is fi.Result or parameters(thing) <= named)  # a result has the rest in the manual
    assert not inspect.isfunction(thing) or found["Returns"].strip()


@pytest.mark.parametrize("name", CALLABLE_OBJECTS)
def test_a_callable_object_says_what_it_takes_and_returns(name):
    call = getattr(fi, name).__call__
    assert described(sections(call)["Parameters"]) == parameters(call) and sections(call)["Returns"].strip()


@pytest.mark.parametrize("name", CLASSES)
def test_every_public_method_has_a_docstring(name):
    members = {key: member for key, member in vars(getattr(fi, name)).items() if not key.startswith("_")}
    methods = {key: m for key, m in members.items() if inspect.isroutine(m) or isinstance(m, property)}
    assert [key for key, method in methods.items() if not method.__doc__] == []


def test_the_references_lead_to_pages_of_the_manual():
    pages = {page for name in fi.__all__ for page in re.findall(r"docs/\S+\.md", getattr(fi, name).__doc__)}
    missing = {page for page in pages if not (ROOT / page).is_file()}
    assert pages and not missing


def test_a_static_reader_sees_every_public_name():
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text())
    imports = [(node.module, alias) for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names]
    # A stub exports only what it imports as `name as name`.
    exported = {alias.name: f"fem_inverse.{module}" for module, alias in imports if alias.asname == alias.name}
    assert exported == {name: getattr(fi, name).__module__ for name in fi.__all__}
    assert (PACKAGE / "py.typed").is_file()


def exact(x, t):
    """It solves  u_t = div((1 + u) grad u)."""
    return x + t


@pytest.fixture(scope="module")
def readings():
    x, t = (grid.ravel() for grid in np.meshgrid(X, TIMES))
    return pd.DataFrame({"x": x, "t": t, "measured": np.random.default_rng(0).normal(exact(x, t), 1e-3)})


@pytest.fixture(scope="module")
def result(readings):
    """With a row in every table: a curve, a number and an offset are fitted, and a reading after the end is noted."""
    x, t, u = (np.r_[readings[key], late] for key, late in {"x": 0.5, "t": 2, "measured": 2.5}.items())
    problem = fi.Problem(
        fi.box(0, 1, 20),
        final_time=1,
        initial="x",
        source="c",
        boundaries={"left": fi.Boundary(dirichlet="t"), "right": fi.Boundary(flux="q + t")},
        data=fi.Data(x, u, t, noise=1e-3, name=NAME, uncertainty={"offset": 1e-3}),
        unknowns={"q": fi.Unknown(2, error=0.01), "c": fi.Unknown(0, error=0.01, of="t")},
        units=fi.Units(length="mm", time="s", u="degC", a="mm^2/s"),
    )
    return fi.reconstruct(problem)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    fi.save_result(result, folder)
    return folder


@pytest.fixture
def agg():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def frame(result, name):
    return pd.DataFrame(result.table(name))


def test_the_table_of_the_coefficient_holds_the_truth(result):
    table = frame(result, "coefficient")
    assert result.verdict == "sound" and table.equals(pd.DataFrame(result.table()))
    assert list(table) == ["u", "a", "lower", "upper"] and (table.u.min(), table.u.max()) == result.range
    assert np.array_equal(table.a, result.coefficient(table.u)) and np.allclose(table.a, 1 + table.u, rtol=0.03)
    assert np.array_equal(table.lower, result.lower) and np.array_equal(table.upper, result.upper)
    assert ((table.lower < table.a) & (table.a < table.upper)).all()


def test_without_a_band_its_columns_are_empty(result):
    table = frame(replace(result, lower=None, upper=None), "coefficient")
    assert table[["lower", "upper"]].isna().all(axis=None) and table.a.notna().all()


def test_the_table_of_predictions_has_the_readings_in_their_order(result, readings):
    table = frame(result, "predicted")
    pd.testing.assert_frame_equal(table.drop(columns="u"), readings)
    assert np.array_equal(table.u, result.predicted) and np.allclose(table.u, exact(table.x, table.t), atol=2e-3)


def test_the_tables_of_the_unknowns_hold_the_truth(result):
    numbers, curve = frame(result, "unknowns"), frame(result, "unknown-c")
    assert numbers.to_dict("records") == [{"name": "q"} | result.unknowns["q"]]
    assert numbers.value[0] == pytest.approx(2, abs=3 * numbers.error[0])
    assert list(curve) == ["t", "value", "lower", "upper"] and ((curve.lower < 0) & (curve.upper > 0)).all()
    assert np.array_equal(curve.value, result.unknown_curves["c"](curve.t))


@pytest.mark.parametrize("name", ["coefficient", "predicted", "unknown-c"])
def test_a_table_is_as_in_its_file(result, folder, name):
    written = pd.read_csv(folder / f"{name}.csv", dtype=str).map(float)  # to the last digit
    pd.testing.assert_frame_equal(frame(result, name), written, check_exact=True)


@pytest.mark.parametrize("name", LISTED)
def test_a_table_is_as_in_the_report(result, folder, name):
    rows = json.loads((folder / "report.json").read_text())[name]
    assert rows and frame(result, name).to_dict("records") == rows


def test_a_table_without_rows_is_an_empty_frame(result):
    assert frame(replace(result, warnings=()), "warnings").shape == (0, 0)


def test_an_unknown_table_is_refused_with_the_names_of_all(result):
    with pytest.raises(fi.InputError, match="unknown table 'budgets'; did you mean 'budget'") as refusal:
        result.table("budgets")
    assert set(re.findall(r"'(.+?)'", str(refusal.value).partition("Valid:")[2])) == set(TABLES)


def assert_shows_the_coefficient(axes, result):
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("u in °C", "a(u) in mm²/s")
    curve = np.column_stack([result.coefficient.u, result.coefficient.a])
    assert any(np.array_equal(line.get_xydata(), curve) for line in axes.lines)
    assert "95 % band" in axes.get_legend_handles_labels()[1]


def test_plot_makes_a_figure_with_units(result, agg):
    figure = result.plot()
    coefficient, fit, residual = figure.axes
    assert_shows_the_coefficient(coefficient, result)
    assert (fit.get_ylabel(), residual.get_xlabel()) == ("u in °C", "x in mm")
    assert residual.get_ylabel().split() == ["residual", "in", "K"]
    assert pyplot.gcf() is figure
    figure.canvas.draw()


def test_plot_keeps_to_the_axes_that_it_is_given(result, agg):
    figure, (other, own) = pyplot.subplots(1, 2)
    assert result.plot(own) is figure
    assert_shows_the_coefficient(own, result)
    assert figure.axes == [other, own] and not other.has_data() and pyplot.get_fignums() == [figure.number]


def test_a_notebook_shows_the_verdict_and_a_picture(result, agg):
    html = result._repr_html_()
    (picture,) = re.findall(r'src="data:image/png;base64,([^"]+)"', html)
    assert base64.b64decode(picture).startswith(b"\x89PNG")
    assert result.verdict in html.replace(picture, "").lower()
    assert pyplot.get_fignums() == []  # or the notebook would show the picture twice


def test_a_notebook_shows_a_name_as_text(result):
    html = result._repr_html_()
    assert "&lt;b&gt;" in html and html.count("<b>") == html.count("</b>")


def test_a_reloaded_result_says_the_same(result, folder):
    loaded = fi.load_result(folder)
    assert (loaded.verdict, loaded.next_step, str(loaded)) == (result.verdict, result.next_step, str(result))
    for name in TABLES:
        pd.testing.assert_frame_equal(frame(loaded, name), frame(result, name), check_exact=True)
