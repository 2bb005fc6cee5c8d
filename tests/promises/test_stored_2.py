"""What users stored with release 2 opens whole. The archive is that release's own output: see release-2/make.py."""

import json
from dataclasses import asdict
from pathlib import Path

import meshio
import numpy as np
import pytest
from promises.files import columns, contents, numbers, report, rows, unpack, write
from pytest import approx

import fem_inverse as fi

U = np.linspace(0.1, 0.9, 9)
VERDICTS = {"logger": "sound", "layers": "sound", "square": "sound", "formula": "doubtful", "hurried": "unusable"}
NOT_ATTRIBUTES = {"format", "kind", "warnings", "comparisons", "unknown_curves", "below", "above"}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    unpack("release-2")


def assert_holds(actual, expected, path="report"):
    """Assert that two JSON values are equal, but for further keys in `actual`."""
    if isinstance(expected, dict):
        for key in expected:
            assert_holds(actual[key], expected[key], f"{path}.{key}")
    elif isinstance(expected, list):
        assert len(actual) == len(expected), path
        for number, entry in enumerate(expected):
            assert_holds(actual[number], entry, f"{path}[{number}]")
    else:
        assert actual == expected, path


def assert_holds_columns(table, path):
    stored = numbers(path)
    for name in stored.dtype.names:
        assert np.array_equal(table[name], stored[name], equal_nan=True), (path, name)


@pytest.mark.parametrize("name", VERDICTS)
def test_a_result_opens_whole(name):
    result = fi.load_result(name)
    stored = report(name)
    for key in stored.keys() - NOT_ATTRIBUTES:
        assert_holds(json.loads(json.dumps(getattr(result, key))), stored[key], key)
    assert_holds([asdict(warning) for warning in result.warnings], stored["warnings"])
    assert list(result.comparisons) == stored["comparisons"]
    assert {key: curve.of for key, curve in result.unknown_curves.items()} == stored["unknown_curves"]
    for table in ("coefficient", "predicted", *(f"unknown-{key}" for key in stored["unknown_curves"])):
        assert_holds_columns(result.table(table), f"{name}/{table}.csv")
    curves = [*result.iterates, *result.comparisons.values()]
    points = [(n, u, a) for n, curve in enumerate(curves) for u, a in zip(curve.u, curve.a, strict=True)]
    assert points == numbers(f"{name}/curves.csv").tolist()
    assert result.verdict == VERDICTS[name] and str(result).startswith(result.verdict)


@pytest.mark.parametrize("name", VERDICTS)
def test_a_result_loses_nothing_when_saved_again(name):
    fi.save_result(fi.load_result(name), "copy")
    assert_holds(report("copy"), report(name))
    for path in Path(name).glob("*.csv"):
        assert_holds_columns(numbers(f"copy/{path.name}"), path)
    for path in Path(name).glob("*.vtu"):
        original = meshio.read(path)
        copy = meshio.read(f"copy/{path.name}")
        assert np.array_equal(copy.points, original.points)
        assert np.array_equal(copy.cells[0].data, original.cells[0].data)
        for key, values in original.point_data.items():
            assert np.array_equal(copy.point_data[key], values, equal_nan=True), key
        for key, values in original.cell_data.items():
            assert np.array_equal(copy.cell_data[key], values), key


def test_curves_corrections_and_units_can_be_used():
    result = fi.load_result("logger")
    heating = result.unknown_curves["heating"]
    t, value, lower, upper = columns("logger/unknown-heating.csv", "t,value,lower,upper")
    assert np.array_equal([heating.at, heating.value, heating.lower, heating.upper], [t, value, lower, upper])
    assert heating(t) == approx(value)
    assert list(result.table("corrections")["key"]).count("offset") == 4
    assert result.table("unknowns")["value"] == approx([2], abs=0.01)
    assert result.measured_range == approx((0.3, 2), abs=0.01) and result.band_width == approx(0.012, abs=0.001)
    assert "mm²/s" in str(result) and "mm²/s" in result._repr_html_()


def test_a_formula_keeps_its_continuations():
    result = fi.load_result("formula")
    assert result.formula["expression"] == "1 + slope*u" and result.coefficient(U) == approx(1 + U, rel=0.01)
    assert result.coefficient([-1, 2]) == approx([0.5, 4])  # an expression below, and a table above


@pytest.mark.parametrize("name", ["logger", "layers", "square", "formula"])
def test_a_problem_file_with_its_result_explains_its_data(command, name):
    words = f"simulate {name}.toml --coefficient {name}/coefficient.csv --out out --no-plots"
    assert command(*words.split())[0] == 0
    predicted = numbers("out/predicted.csv")
    # The unknown contact of the layers stands at its first guess, which is 20 % off.
    assert predicted["u"] == approx(predicted["measured"], abs=0.2 if name == "layers" else 0.01)
    assert predicted["measured"] == approx(numbers(f"{name}/predicted.csv")["measured"][: len(predicted)])


@pytest.mark.parametrize("name", ["simulation", "layers"])
def test_show_reads_a_simulation_and_a_result(command, monkeypatch, name):
    """The command reads the folder before it looks for a display, so it names a damaged file first."""
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert "no display" in command("show", name)[2]
    write(f"{name}/predicted.csv", "x\n?")
    assert "damaged" in command("show", name)[2]


def test_a_simulation_is_kept_when_a_result_takes_its_folder():
    simulation = {name: data for name, data in contents("simulation").items() if not name.startswith(".")}
    with pytest.raises(fi.InputError, match="simulation"):
        fi.load_result("simulation")
    fi.save_result(fi.load_result("square"), "simulation")
    assert simulation.items() <= contents("simulation/previous-1").items()


def test_a_stored_warning_keeps_its_weight_and_remedy_whatever_its_code():
    warning = {"code": "outliers", "message": "log.csv: row 7", "weight": "doubt", "remedy": "Look at row 7."}
    write("square/report.json", json.dumps(report("square") | {"warnings": [warning]}))
    result = fi.load_result("square")
    assert (result.verdict, result.next_step) == ("doubtful", "Look at row 7.")


def test_a_stopped_study_of_trials_resumes_and_keeps_its_runs(command, no_workers):
    before = contents("trials/runs")
    assert len(before) == 3 and not Path("trials/study.csv").exists()  # the simulation and two of three draws
    words = "study rod.toml --coefficient 1+u --noise 0.001 --draws 3 --out trials --no-plots"
    assert command(*words.split())[0] == 0
    assert [(run["draw"], run["status"]) for run in rows("trials/runs.csv")] == [(n, "ok") for n in "123"]
    (summary,) = rows("trials/study.csv")
    assert (summary["runs"], summary["failed"]) == ("3", "0") and float(summary["l2_percent"]) < 3
    assert before.items() <= contents("trials/runs").items()


def test_a_stopped_study_of_specimens_resumes_and_keeps_its_results(command, no_workers):
    done = Path("batch/specimens/one/problem")
    result = {name: data for name, data in contents(done).items() if not name.startswith(".")}
    runs = contents("batch/runs")
    assert "report.json" in result and runs and not Path("batch/specimens/two").exists()
    words = "study specimens --method fixed-point --out batch --no-plots"
    assert command(*words.split())[0] == 0
    names = ["one/problem", "two/problem"]
    assert [(row["specimen"], row["status"]) for row in rows("batch/study.csv")] == [(name, "ok") for name in names]
    for name in names:
        assert fi.load_result(f"batch/specimens/{name}").coefficient(U) == approx(1 + U, rel=0.05)
    assert any(result.items() <= contents(folder).items() for folder in (done, *done.glob("previous-*")))
    assert runs.items() <= contents("batch/runs").items()
