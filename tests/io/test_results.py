"""Results that are saved and read back, and the CSV files that they consist of."""

import json
import shutil
import tracemalloc
from dataclasses import fields, is_dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from cases import ROD_FILE, observed, rod, square, write_rod

import fem_inverse as fi
from fem_inverse.io.csv_columns import CHUNK, read_columns, write_columns

FORMAT_1 = Path(__file__).parent / "format-1"


@cache
def result(make=rod, method="auto"):
    return fi.reconstruct(replace(observed(make)[0], settings=fi.Settings(below=1, above=lambda u: 1 + u)), method)


def assert_same(ours, theirs):
    if isinstance(ours, fi.Coefficient):
        assert np.array_equal(ours.u, theirs.u) and np.array_equal(ours.a, theirs.a)
    elif is_dataclass(ours):
        for field in fields(ours):
            if field.name != "_posterior":  # It is no part of the format.
                assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, dict):
        assert_same(sorted(ours.items()), sorted(theirs.items()))
    elif isinstance(ours, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(("make", "method"), [(rod, "auto"), (square, "fixed-point")])
def test_a_result_reads_back_whole(tmp_path, make, method):
    saved = result(make, method)
    fi.save_result(saved, tmp_path)
    loaded = fi.load_result(tmp_path)
    assert_same(saved, loaded)
    assert loaded.coefficient([-1, 4]) == pytest.approx([1, 5])


def test_a_stored_result_of_format_1_opens():
    """The folder holds a formula that was fitted to a rod with a = 1 + 0.5 u. It is never regenerated."""
    stored = fi.load_result(FORMAT_1)
    assert (stored.method, stored.converged, len(stored.predicted)) == ("least-squares", True, 21)
    assert stored.coefficient([-1, 1]) == pytest.approx([1, 1.5], rel=2e-3)
    assert np.all(stored.lower < stored.coefficient.a) and np.all(stored.coefficient.a < stored.upper)
    assert stored.unknowns["slope"]["value"] == pytest.approx(0.5, abs=0.01)
    assert list(stored.comparisons) == ["fixed-point", "free curve"] and len(stored.iterates) == len(stored.history)
    assert stored.fields[0].values["u"].max() == pytest.approx(stored.range[1])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("report.json", '{"format": 2}'),
        ("report.json", "{"),
        ("curves.csv", "a\nb"),
        ("curves.csv", ""),
        ("predicted.csv", "x,t,u,measured\n1,2,3\n1,2,3,4,5\n"),
        ("fields.vtu", "<"),
    ],
)
def test_a_newer_or_damaged_result_is_refused(tmp_path, name, text):
    shutil.copytree(FORMAT_1, tmp_path / "out")
    (tmp_path / "out" / name).write_text(text)
    with pytest.raises(fi.InputError, match=r"format 1 only|damaged"):
        fi.load_result(tmp_path / "out")


def test_every_float_reads_back_bit_for_bit_here_and_by_python(tmp_path):
    numbers = np.random.default_rng(0).integers(0, 2**64, (3, 3 * CHUNK + 5), dtype=np.uint64).view(float)
    numbers[np.isnan(numbers)] = numbers[:, 7] = np.nan
    numbers[0, :7] = [0.0, -0.0, 5e-324, np.finfo(float).max, 1e16, 1e-5, 0.1]
    numbers[1, -2:] = np.inf, -np.inf
    write_columns(tmp_path / "a.csv", dict(zip("abc", numbers, strict=True)))
    assert np.array(list(read_columns(tmp_path / "a.csv").values())).tobytes() == numbers.tobytes()
    lines = (tmp_path / "a.csv").read_text().splitlines()[1:]
    assert (
        np.array([[float(cell or "nan") for cell in line.split(",")] for line in lines]).T.tobytes()
        == numbers.tobytes()
    )


@pytest.mark.parametrize(
    ("columns", "text"),
    [
        ({"n": [1, 2], "u": [np.nan, 0.5], "a": [np.nan, -np.inf]}, b"n,u,a\n1,,\n2,0.5,-inf\n"),
        ({"u": [np.nan, 2.0]}, b'u\n""\n2.0\n'),
        ({"u": [], "a": []}, b"u,a\n"),
    ],
)
def test_a_table_has_an_empty_cell_for_nan_and_whole_numbers_as_such(tmp_path, columns, text):
    write_columns(tmp_path / "a.csv", {name: np.array(column) for name, column in columns.items()})
    assert (tmp_path / "a.csv").read_bytes() == text
    assert_same(read_columns(tmp_path / "a.csv"), columns)


def test_a_table_that_a_spreadsheet_has_saved_is_read(tmp_path):
    (tmp_path / "a.csv").write_bytes(b'"u","a"\r\n.5,1E-05\r\n"2",\r\n3,4')
    assert_same(read_columns(tmp_path / "a.csv"), {"u": [0.5, 2, 3], "a": [1e-5, np.nan, 4]})


def test_a_long_table_takes_little_memory_beside_its_numbers(tmp_path):
    numbers = np.random.default_rng(0).random((2, 60 * CHUNK))
    tracemalloc.start()
    try:
        write_columns(tmp_path / "a.csv", dict(zip("ua", numbers, strict=True)))
        writing = tracemalloc.get_traced_memory()[1]
        columns = read_columns(tmp_path / "a.csv")
        reading = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert writing < 0.5 * numbers.nbytes and reading < 1.5 * numbers.nbytes
    assert np.array_equal(columns["a"], numbers[1])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_failure_while_writing_leaves_the_earlier_result(tmp_path, monkeypatch):
    fi.save_result(result(), tmp_path)
    before = contents(tmp_path)

    def full(*_):
        raise OSError("no space left")

    monkeypatch.setattr("fem_inverse.io.results._write_fields", full)
    with pytest.raises(OSError, match="no space"):
        fi.save_result(result(square, "fixed-point"), tmp_path)
    assert contents(tmp_path) == before


def test_an_unconverged_result_does_not_destroy_a_converged_one(tmp_path):
    fi.save_result(result(), tmp_path)
    before = contents(tmp_path)
    fi.save_result(replace(result(), converged=False), tmp_path)
    assert contents(tmp_path / "previous-1") == before
    assert json.loads((tmp_path / "report.json").read_text())["converged"] is False


def test_stale_pictures_go_and_users_files_stay(tmp_path):
    (tmp_path / "predicted.csv").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    fi.save_result(result(), tmp_path)
    (tmp_path / "fields.png").write_text("stale")
    fi.save_result(result(), tmp_path)
    assert not (tmp_path / "fields.png").exists() and (tmp_path / "previous-2" / "fields.png").read_text() == "stale"
    assert (tmp_path / "previous-1" / "predicted.csv").read_text() == (tmp_path / "notes.txt").read_text() == "mine"


def test_saving_spares_the_files_that_the_result_came_from(tmp_path):
    problem = write_rod(tmp_path, ROD_FILE.replace("data.csv", "predicted.csv"))
    data = (tmp_path / "data.csv").rename(tmp_path / "predicted.csv")
    before = data.read_bytes()
    reconstruction = fi.reconstruct(fi.load_problem(problem), "fixed-point")
    with pytest.raises(fi.InputError, match="would take the place of the input"):
        fi.save_result(reconstruction, tmp_path)
    assert data.read_bytes() == before and sorted(tmp_path.iterdir()) == [data, problem]
