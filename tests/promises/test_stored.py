"""What users stored with release 1 opens whole. The archive is that release's own output: see release-1/make.py."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from promises.files import contents, numbers, rows, unpack
from pytest import approx

import fem_inverse as fi

U = np.linspace(0.1, 0.9, 9)


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    unpack("release-1")


def assert_whole(result, folder):
    """Everything in the folder's files is in the result."""
    report, table = json.loads(Path(folder, "report.json").read_text()), numbers(f"{folder}/coefficient.csv")
    for key in report.keys() - {"format", "kind", "warnings", "comparisons", "below", "above"}:
        assert json.loads(json.dumps(getattr(result, key))) == report[key], key
    assert [{"code": w.code, "message": w.message} for w in result.warnings] == report["warnings"]
    assert list(result.comparisons) == report["comparisons"]
    assert np.array_equal([result.coefficient.u, result.coefficient.a], [table["u"], table["a"]])
    for side in ("lower", "upper"):
        bound = getattr(result, side)
        assert bound is None if np.isnan(table[side]).all() else np.array_equal(bound, table[side])
    assert np.array_equal(result.predicted, numbers(f"{folder}/predicted.csv")["u"])
    curves = [*result.iterates, *result.comparisons.values()]
    assert [(n, u, a) for n, c in enumerate(curves) for u, a in zip(c.u, c.a, strict=True)] == numbers(
        f"{folder}/curves.csv"
    ).tolist()


@pytest.mark.parametrize("name", ["formula", "paper"])
def test_a_result_opens_whole_and_loses_nothing_when_saved_again(name):
    result = fi.load_result(name)
    assert_whole(result, name)
    assert result.coefficient(U) == approx(1 + U, rel=0.05)
    fi.save_result(result, "copy")
    assert_whole(fi.load_result("copy"), name)
    assert np.array_equal(numbers("copy/predicted.csv")["measured"], numbers("data.csv")["u"])
    copy, original = (meshio.read(f"{folder}/fields.vtu").point_data for folder in ("copy", name))
    assert "u" in original and all(np.array_equal(copy[k], original[k], equal_nan=True) for k in original)


def test_unknowns_formula_and_the_continuations_are_kept():
    fi.save_result(fi.load_result("formula"), "copy")
    for result in map(fi.load_result, ("formula", "copy")):
        assert {name: fit["value"] for name, fit in result.unknowns.items()} == approx({"slope": 1, "base": 1}, abs=0.1)
        assert result.formula["expression"] == "1 + slope*u"
        assert result.coefficient([-1, 2]) == approx([0.5, 4])  # an expression below, and a table above


@pytest.mark.parametrize("name", ["formula", "paper"])
def test_a_result_serves_as_the_coefficient_of_a_simulation(command, name):
    assert (
        command("simulate", "rod.toml", "--coefficient", f"{name}/coefficient.csv", "--out", "o", "--no-plots")[0] == 0
    )
    predicted = numbers("o/predicted.csv")
    assert predicted["u"] == approx(predicted["x"], abs=0.01)
    assert fi.simulate(fi.load_problem("rod.toml"), fi.load_result(name).coefficient)([0.5]) == approx([0.5], abs=0.01)


def test_a_stopped_study_of_trials_resumes_and_keeps_its_runs(command):
    before = contents("trials/runs")
    assert len(before) == 3 and not Path("trials/study.csv").exists()  # the simulation and two of four draws
    words = "study rod.toml --coefficient 1+u --noise 0.001 --draws 4 --out trials --workers 1 --no-plots"
    assert command(*words.split())[0] == 0
    assert [(run["draw"], run["status"]) for run in rows("trials/runs.csv")] == [(n, "ok") for n in "1234"]
    (summary,) = rows("trials/study.csv")
    assert (summary["runs"], summary["failed"]) == ("4", "0") and float(summary["l2_percent"]) < 3
    assert before.items() <= contents("trials/runs").items()


def test_a_stopped_study_of_specimens_resumes_and_keeps_its_results(command):
    done = Path("batch/specimens/one/problem")
    result, runs = contents(done), contents("batch/runs")
    assert "report.json" in result and runs and not Path("batch/specimens/two").exists()
    words = "study specimens --method fixed-point --out batch --workers 1 --no-plots"
    assert command(*words.split())[0] == 0
    names = ["one/problem", "two/problem"]
    assert [(row["specimen"], row["status"]) for row in rows("batch/study.csv")] == [(name, "ok") for name in names]
    for name in names:
        assert fi.load_result(f"batch/specimens/{name}").coefficient(U) == approx(1 + U, rel=0.05)
    assert any(result.items() <= contents(folder).items() for folder in (done, *done.glob("previous-*")))
    assert runs.items() <= contents("batch/runs").items()
