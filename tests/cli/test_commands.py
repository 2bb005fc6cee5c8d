import json
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from cases import MESHES, ROD_FILE, SMOOTH, write_rod
from cli.drafts import decided
from PIL import Image

import fem_inverse as fi
from fem_inverse.io.csv_columns import read_columns


def test_the_pipe_example_from_its_files_to_its_pictures(command):
    assert "pipe" in command("example")[1]
    assert command("example", "pipe", "demo")[0] == 0
    code, out, err = command("reconstruct", "demo/problem.toml", "--out", "out")
    assert code == 0 and "Verdict: sound" in out and "warning" not in err
    truth, found = read_columns(Path("demo/truth.csv")), read_columns(Path("out/coefficient.csv"))
    assert list(found) == ["u", "a", "lower", "upper"] and len(found["u"]) >= 200
    assert np.linalg.norm(np.interp(truth["u"], found["u"], found["a"]) - truth["a"]) < 0.005 * np.linalg.norm(
        truth["a"]
    )
    assert list(read_columns(Path("out/predicted.csv"))) == ["x", "y", "t", "u", "measured"]
    assert {"u", "a(u)", "g", "grad g", "lap g"} == set(meshio.read("out/fields.vtu").point_data)
    report = json.loads(Path("out/report.json").read_text())
    assert report["format"] == 1 and report["converged"] and report["curve"]["kappa"] > 0
    assert np.asarray(Image.open("out/coefficient.png").convert("L")).std() > 10
    assert np.asarray(Image.open("out/fields.png").convert("L")).std() > 30


def test_simulate_reads_what_reconstruct_wrote(command, tmp_path):
    problem = write_rod(tmp_path)
    assert command("reconstruct", problem, "--out", "a", "--method", "fixed-point", "--no-plots")[0] == 0
    table = read_columns(Path("a/coefficient.csv"))
    assert (table["lower"] < table["a"]).all() and (table["a"] < table["upper"]).all()
    assert command("simulate", problem, "--coefficient", "a/coefficient.csv", "--out", "b")[0] == 0
    first, second = (read_columns(Path(name, "predicted.csv"))["u"] for name in "ab")
    assert second == pytest.approx(first, abs=1e-3)
    assert Path("b/series.pvd").read_text().count("<DataSet") == len(list(Path("b").glob("series-*.vtu"))) == 11
    assert not list(Path("a").glob("*.png"))


def test_exit_3_writes_the_iterate_and_exit_2_touches_nothing(command, tmp_path):
    code, _, err = command(
        "reconstruct",
        write_rod(tmp_path, ROD_FILE + "[reconstruction]\nmax_iterations = 1"),
        "--out",
        "out",
        "--method",
        "fixed-point",
        "--no-plots",
    )
    assert code == 3 and "[not-converged]" in err and not fi.load_result("out").converged
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    code, out, err = command("reconstruct", write_rod(tmp_path, ROD_FILE.replace("left", "lift")), "--out", "out")
    assert (code, out, err.count("\n")) == (2, "", 1) and "lift" in err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_an_output_folder_that_cannot_be_is_refused_before_the_work(command, tmp_path):
    code, _, err = command("reconstruct", write_rod(tmp_path), "--out", "data.csv/out")
    assert code == 2 and "not a folder" in err


def test_check_reports_the_curve_and_the_obstacles(command, tmp_path):
    problem = write_rod(tmp_path)
    code, out, _ = command("check", problem)
    assert code == 0 and "kappa" in out and "201 rows" in out and "8 or more times" in out
    code, _, err = command("check", problem, "--method", "trace-flux", "--no-plots")
    assert code == 2 and "8 or more times" in err
    code, _, err = command("check", write_rod(tmp_path, ROD_FILE + "[curve]\npoints = [[0], [1.5]]"), "--no-plots")
    assert code == 2 and "leaves the domain" in err


@pytest.mark.parametrize(
    ("name", "line"), [("rod", "1 facet, size 1"), ("plate", "size 1.5708"), ("plug", "size 3.141")]
)
def test_check_lists_and_draws_the_boundaries_of_a_mesh(command, name, line):
    code, out, _ = command("check", MESHES / f"{name}.msh")
    assert code == 0 and line in out
    assert np.ptp(np.asarray(Image.open("boundaries.png").convert("RGB"), dtype=int), axis=2).max() > 100


def test_init_writes_a_file_that_loads_and_never_overwrites(command):
    Path("my data.csv").write_text('X [m];Y [m];Temp "A"\n1,2;0,1;20\n0,3;1,5;21\n')
    assert command("init", MESHES / "plate.msh", "my data.csv")[0] == 0
    text = Path("problem.toml").read_text()
    assert "[boundary.inner]" in text and "[boundary.outer]" in text
    assert decided(final_time=1, u='"degC"').model.data.values.tolist() == [20, 21]
    text = Path("problem.toml").read_text()
    code, _, err = command("init", "rectangle", "my data.csv")
    assert code == 2 and "exists already" in err and Path("problem.toml").read_text() == text
    assert command("init", "rectangle", "my data.csv", "--out", "sub/other.toml")[0] == 0
    assert "the data span x = 0.3 to 1.2 m, y = 0.1 to 1.5 m" in Path("sub/other.toml").read_text()
    other = decided("sub/other.toml", rectangle=[[0.3, 0.1], [1.2, 1.5]], final_time=1, u='"degC"')
    assert other.model.domain.measure() == pytest.approx(0.9 * 1.4) and other.model.data.values.tolist() == [20, 21]


def test_an_example_does_not_overwrite_a_users_files(command, tmp_path):
    code, _, err = command("example", "rod", write_rod(tmp_path).parent)
    assert code == 2 and "exists and differs" in err
    assert Path("problem.toml").read_text() == ROD_FILE and not Path("truth.csv").exists()


def test_show_without_a_display_names_the_alternatives(command, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    code, _, err = command("show", Path(__file__).parents[1] / "io" / "format-1")
    assert code == 2 and "no display" in err and "report.html" in err


def test_control_characters_do_not_reach_the_terminal(command, tmp_path):
    code, _, err = command("check", write_rod(tmp_path, ROD_FILE.replace("boundary.left", 'boundary."\\u001b[2J"')))
    assert code == 2 and "\x1b" not in err and "\\x1b[2J" in err


def test_help_imports_no_numerics():
    script = "import sys; from fem_inverse.cli.main import build_parser; build_parser(); print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_the_library_prints_nothing(tmp_path):
    script = f"""
import fem_inverse as fi
fi.reconstruct(fi.load_problem({str(write_rod(tmp_path))!r}))
plug, plate = fi.read_mesh({str(MESHES / "plug.msh")!r}), fi.read_mesh({str(MESHES / "plate.msh")!r})
for mesh in (plug, plate.refined(2), fi.box([0, 0], [1, 1]).scaled(2)):
    fi.simulate(fi.Problem(mesh, final_time=1, initial=0, source=1), {SMOOTH!r}, steps=1, order=1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_writes_the_last_iterate(tmp_path):
    script = f"""
import logging, os, signal, sys
from fem_inverse.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
log = logging.getLogger("fem_inverse")
log.addFilter(lambda record: "iteration 2" in record.getMessage() and os.kill(os.getpid(), signal.SIGINT))
os.chdir({str(write_rod(tmp_path).parent)!r})
sys.exit(main(["reconstruct", "problem.toml", "--method", "fixed-point", "--out", "out"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 130 and "Traceback" not in done.stderr
    assert not fi.load_result(tmp_path / "out").converged
