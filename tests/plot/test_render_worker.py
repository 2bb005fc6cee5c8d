"""The process that draws: what it loads, what its failures cost, and that it ends."""

import os
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from cases import ROD_FILE, observed, square, write_rod
from PIL import Image

import fem_inverse as fi
from fem_inverse.plot import render_worker
from fem_inverse.plot.pictures import add_pictures, submit_pictures
from fem_inverse.plot.render_worker import RenderWorker, wait_for

PLATE = "[mesh]\nrectangle = [[0, 0], [1, 1]]\ncells = 2\n[equation]\nfinal_time = 1\ninitial = 0\nsource = 1"
SIMULATE = ["simulate", "p.toml", "--coefficient", "1", "--out", "out"]


@pytest.fixture(scope="module")
def result():
    return fi.reconstruct(observed(square)[0], "fixed-point")


@pytest.fixture
def children(monkeypatch):
    started = []
    start = render_worker._start_child
    monkeypatch.setattr(render_worker, "_start_child", lambda: started.append(start()) or started[-1])
    return started


@pytest.fixture
def pyvista_that(tmp_path, monkeypatch):
    """Gives the child a pyvista that runs these lines."""

    def install(lines):
        (tmp_path / "library").mkdir()
        (tmp_path / "library" / "pyvista.py").write_text(f"import os, time\n{lines}")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "library"), prepend=os.pathsep)

    return install


def is_painted(picture):
    return np.mean(np.asarray(Image.open(picture).convert("L")) < 200) > 0.2


def test_a_renderer_that_kills_its_process_is_tried_once_and_matplotlib_draws(command, pyvista_that, children):
    pyvista_that("os._exit(11)")
    Path("p.toml").write_text(PLATE)
    code, _, err = command(*SIMULATE)
    assert (code, err, len(children)) == (0, "", 2) and is_painted("out/fields.png")
    assert meshio.read("out/fields.vtu").point_data["u"] == pytest.approx(1)


def test_charts_are_drawn_after_the_renderer_has_killed_the_child(pyvista_that):
    pyvista_that("os._exit(11)")
    with RenderWorker() as worker:
        worker.warm_up(charts=True, scenes=True)
        assert wait_for(worker.submit_chart("warm_up")).error == ""
        assert wait_for(worker.submit_scene("warm_up")).error == render_worker.NO_RENDERER


def test_an_error_of_pyvista_is_named_and_its_noise_is_not_shown(result, tmp_path, pyvista_that, capfd):
    pyvista_that("os.write(1, b'noise'); os.write(2, b'noise'); raise ValueError('no')")
    with RenderWorker() as worker:
        assert wait_for(worker.submit_scene("warm_up")).error == "pyvista failed (ValueError: no)"
        assert add_pictures(result, tmp_path, submit_pictures(worker, result)) == []
    assert is_painted(tmp_path / "fields.png")
    assert (tmp_path / "coefficient.png").exists() and capfd.readouterr() == ("", "")


def test_a_renderer_that_hangs_is_given_up(pyvista_that, monkeypatch):
    pyvista_that("time.sleep(1000)")
    monkeypatch.setattr(render_worker, "RENDER_TIMEOUT", 0.5)
    with RenderWorker() as worker:
        assert wait_for(worker.submit_scene("warm_up")).error == "rendering took too long"


def test_without_pyvista_matplotlib_draws_a_solid(command, pyvista_that, children):
    pyvista_that("raise ModuleNotFoundError('pyvista')")
    Path("p.toml").write_text(PLATE.replace("rectangle = [[0, 0], [1, 1]]", "box = [[0, 0, 0], [1, 1, 1]]"))
    code, _, err = command(*SIMULATE)
    assert (code, err, len(children)) == (0, "", 1) and is_painted("out/fields.png")


def test_no_child_outlives_a_refusal_and_none_starts_without_pictures(command, children, tmp_path, monkeypatch):
    # The command waits for its warm-up here, since otherwise the refusal may come before there is any child.
    monkeypatch.setattr(RenderWorker, "warm_up", lambda worker, **_: wait_for(worker.submit_chart("warm_up")))
    problem = write_rod(tmp_path, ROD_FILE.replace("left", "lift"))
    assert command("reconstruct", problem, "--out", "out", "--no-plots")[0] == 2 and children == []
    assert command("reconstruct", problem, "--out", "out")[0] == 2
    (child,) = children
    assert child.poll() is not None


def test_a_busy_child_ends_when_its_pipe_closes_as_after_a_kill(pyvista_that, children):
    pyvista_that("time.sleep(1000)")
    with RenderWorker() as worker:
        wait_for(worker.submit_chart("warm_up"))
        busy = worker.submit_scene("warm_up")
        with pytest.raises(TimeoutError):
            busy.result(0.5)
        children[0].stdin.close()
        assert children[0].wait(60) == 0


@pytest.mark.parametrize(
    ("modules", "spared"),
    [("cli.solve", {"numpy"}), ("plot.charts plot.scene", {"scipy", "meshio", "skfem", "numba", "msgspec"})],
)
def test_the_command_and_the_child_load_only_what_they_need(modules, spared):
    script = "".join(f"import fem_inverse.{name}\n" for name in modules.split()) + "import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert spared & set(loaded.split()) == set()


def test_show_hands_the_window_the_stored_fields_and_rows(result, command, monkeypatch):
    asked = []
    fi.save_result(result, "out")
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr(RenderWorker, "_call_in_child", lambda _, *job: asked.append(job) or b"")
    assert command("show", "out")[0] == 0
    ((module, function, (body, paths, rows, title), _),) = asked
    assert (module, function, title, paths[0]) == ("scene", "window", "fem-inverse: out", result.curve["points"])
    assert np.array_equal(body.values["u"], result.fields[0].values["u"])
    assert np.array_equal(rows.measured, result.fit.measured)
    Path("out/predicted.csv").write_text("x\n?")
    code, _, err = command("show", "out")
    assert code == 2 and "damaged" in err
