"""The keys of a problem file, and the messages that refuse a faulty one."""

import numpy as np
import pytest
from cases import ROD_FILE, write_rod

import fem_inverse as fi


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("final_time", "finaltime", r"\[equation\]: unknown key 'finaltime'; did you mean 'final_time'"),
        ("[equation]", "[equations]", "did you mean 'equation'"),
        ("initial = 0", "", "`initial` is missing"),
        ("initial = 0", "initial = true", "initial: expected a number"),
        ("initial = 0", "initial = nan", "finite"),
        ("initial = 0", 'initial = "9**9**9"', "not a finite number"),
        ("initial = 0", "initial = \"__import__('os')\"", "not an arithmetic expression"),
        ("initial = 0", "initial = ", "not valid TOML.*line 6"),
        ("initial = 0", "initial = " + "[" * 5000, "not valid TOML"),
        ("boundary.left", "boundary.cold", "unknown boundary 'cold'.*'left', 'right'"),
        ("[0, 1]", "[0, 1]\ncells = 1e12", "too many cells"),
        ("[0, 1]", "[0, 1]\nrefine = 1e9", "too many cells"),
        ("[0, 1]", "[1, 0]", "lower corner first"),
        ("[0, 1]", '[0, "a"]', "must hold numbers"),
        ("[0, 1]", "[0, 1]\nscale = 1e-3", "outside the mesh"),
        ("data.csv", "absent.csv", "absent.csv: no such file"),
        ("data.csv", "in\\tables.csv", "with / in place"),
        ('"data.csv"', '"data.csv"\ny = 0', "extends only in x"),
        ('"data.csv"', '"data.csv"\n[reconstruction]\nknown = { u = 0 }', "`a` is missing"),
        ('"data.csv"', '"data.csv"\n[reconstruction]\nmax_iterations = 1e9', "too many iterations"),
        ('"data.csv"', '"data.csv"\n[reconstruction]\nmax_seconds = 0', r"\[reconstruction\]: max_seconds must be"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_refused_with_its_file_place_and_cause(tmp_path, old, new, message):
    with pytest.raises(fi.InputError, match=f"problem.toml: .*{message}"):
        fi.load_problem(write_rod(tmp_path, ROD_FILE.replace(old, new)))


@pytest.mark.parametrize(("line", "seconds"), [("", None), ("max_seconds = 1.5", 1.5), ('max_seconds = "2*60"', 120)])
def test_the_time_limit_of_a_reconstruction_is_read(tmp_path, line, seconds):
    problem = fi.load_problem(write_rod(tmp_path, f"{ROD_FILE}\n[reconstruction]\n{line}"))
    assert problem.settings.max_seconds == seconds


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors(tmp_path, encoding):
    path = write_rod(tmp_path)
    path.write_bytes(
        ("# Maße in µm\n" + ROD_FILE.replace("initial =", "initial\xa0=")).replace("\n", "\r\n").encode(encoding)
    )
    assert len(fi.load_problem(path).model.data) == 201


def test_boundary_and_initial_values_from_tables(tmp_path):
    (tmp_path / "log.csv").write_text("Time,T1,place\n[s],[K],[m]\n0,0,0\n1,2,1\n")
    text = ROD_FILE.replace("dirichlet = 0", 'dirichlet = { file = "log.csv", t = "Time", value = "T1" }')
    text = text.replace("initial = 0", 'initial = { file = "log.csv", x = "place", value = "T1" }\nsource = 2')
    problem = fi.load_problem(write_rod(tmp_path, text.replace('"3.25*(1 - exp(-8*t))"', "2")))
    assert fi.simulate(problem, 1).predicted == pytest.approx(2 + 2 * np.linspace(0, 1, 201), abs=1e-6)
