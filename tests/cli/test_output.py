"""What the commands do to the files in --out. The rod has the exact solution u = x t for a = 1 + u."""

import csv
import errno
import os
import pickle
import random
import re
import shutil
import signal
import tarfile
from concurrent.futures import Future
from pathlib import Path

import meshio
import numpy as np
import pytest
from cases import ROOT
from matplotlib.figure import Figure

import fem_inverse as fi
from fem_inverse.cli import study
from fem_inverse.inverse import methods
from fem_inverse.io.output import lock
from fem_inverse.plot.child import run_job
from fem_inverse.plot.render_worker import RenderOutcome, RenderWorker
from fem_inverse.study import specimens
from fem_inverse.study.keys import key_of
from fem_inverse.study.synthetic import synthesise

ROD = """
mesh = { interval = [0, 1], cells = 4 }
equation = { final_time = 1, initial = 0, source = "x - t^2" }
boundary.left.dirichlet = 0
boundary.right.flux = "t*(1 + t)"
reconstruction.method = "fixed-point"
data = [{ file = "%s" }]
"""
TRIALS = "--coefficient 1+u --noise 0.001 --draws 1"
FOUND = {}
RECONSTRUCT = fi.reconstruct


def write_rod(problem="rod.toml", data="data.csv", seed=0):
    x, path = np.linspace(0, 1, 41), Path(problem).parent / data
    path.parent.mkdir(parents=True, exist_ok=True)
    u = x + np.random.default_rng(seed).normal(0, 1e-3, len(x))
    np.savetxt(path, np.column_stack([x, u]), "%.6f", ",", header="x,u", comments="")
    Path(problem).write_text(ROD % data)


def contents(folder="."):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def archives(folder="o"):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("previous-*"))


def shown():
    return sorted(path.parent.name for path in Path("o/specimens").glob("*/report.json"))


@pytest.fixture
def run(command, monkeypatch, no_workers):
    """The command, made quick: it solves each problem once, starts no workers, and draws empty pictures here."""

    def reconstruct(problem, method, strict):
        problems = problem if isinstance(problem, list) else [problem]
        key = key_of(*problems, [each.name for each in problems])
        if key not in FOUND:
            FOUND[key] = RECONSTRUCT(problem, method, strict=strict)
        return FOUND[key]

    def simulate_example(problem, coefficient, seed):
        key = key_of(problem, coefficient, seed)
        if key not in FOUND:
            FOUND[key] = synthesise(problem, coefficient, seed)
        return FOUND[key]

    def chart(_, function, *arguments):
        job = Future()
        reply = b"" if function == "warm_up" else run_job(pickle.dumps(("charts", function, arguments)))
        job.set_result(RenderOutcome(reply) if isinstance(reply, bytes) else RenderOutcome(error=reply))
        return job

    def run(line, code=0):
        got, out, err = command(*line.split())
        assert got == code or code is None, err
        return out + err

    monkeypatch.setattr(RenderWorker, "submit_chart", chart)
    monkeypatch.setattr(methods, "reconstruct", reconstruct)
    monkeypatch.setattr(specimens, "reconstruct", reconstruct)
    monkeypatch.setattr("fem_inverse.examples.plain.synthesise", simulate_example)
    figures = ("charts.result", "charts.profile", "boundaries.boundary", "data.data", "study.study", "study.specimens")
    for name in figures:
        monkeypatch.setattr(f"fem_inverse.plot.{name}_figure", lambda *_: Figure((0.1, 0.1)))
    write_rod()
    for seed, name in enumerate("AB"):
        write_rod(f"sp/{name}.toml", f"{name}.csv", seed)
    return run


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("reconstruct p.toml", "predicted.csv"),
        ("simulate p.toml --coefficient 1+u", "predicted.csv"),
        (f"study p.toml {TRIALS}", "runs.csv"),
        ("study .", "study.csv"),
        ("study .", "specimens/rod/curves.csv"),
    ],
)
@pytest.mark.parametrize(
    "way", ["here", "spelt", "not yet made", "linked folder", "linked file", "hard link", "inside"]
)
def test_an_output_in_the_place_of_an_input_is_refused_before_any_work(run, monkeypatch, line, name, way):
    out = "." if way == "here" else "o"
    write_rod("p.toml", f"{out}/{name}" + "/log.csv" * (way == "inside"))
    if way == "spelt":
        out = f"sp/../../{Path.cwd().name}/o"
    elif way == "not yet made":
        out = "o/new/.."
    elif way == "linked folder":
        Path(out := "link").symlink_to("o")
    elif way in ("linked file", "hard link"):
        (os.symlink if way == "linked file" else os.link)(f"o/{name}", "log.csv")
        Path("p.toml").write_text(ROD % "log.csv")
    for work in ("inverse.methods.reconstruct", "observe.simulate.simulate", "cli.study.run_locally"):
        monkeypatch.setattr(f"fem_inverse.{work}", lambda *_, **__: pytest.fail("the work began"))
    before = contents()
    assert "would take the place of the input" in run(f"{line} --out {out}", 2)
    assert contents() == before


@pytest.mark.parametrize("fault", ["colour = 1", "not TOML"])
def test_a_specimen_that_does_not_load_still_guards_the_files_that_it_names(run, fault):
    run("study sp --out o")
    Path("sp/C.toml").write_text(ROD % "../o/specimens/A/predicted.csv" + fault)
    write_rod("sp/A.toml", "A.csv", seed=5)
    before = contents()
    assert "would take the place of the input" in run("study sp --out o", 2) and contents() == before


def test_check_does_not_draw_over_an_input(run):
    Path("p.toml").write_text(ROD % "log.csv")
    Path("data.csv").rename("boundaries.png")
    Path("log.csv").symlink_to("boundaries.png")
    assert "would take the place" in run("check p.toml", 2) and "ready" in run("check p.toml --no-plots")


def test_check_does_not_say_ready_before_it_refuses_the_curve(run):
    Path("p.toml").write_text(ROD % "data.csv" + "curve.points = [[0], [1.5]]")
    for method in ("auto", "fixed-point"):
        said = run(f"check p.toml --no-plots --method {method}", 2)
        assert "leaves the domain" in said and "ready" not in said


def test_the_coefficient_of_a_result_serves_a_simulation_into_its_own_folder(run):
    run("reconstruct rod.toml --out o")
    earlier = contents("o")
    assert "previous-1" in run("simulate rod.toml --coefficient o/coefficient.csv --out o")
    assert contents("o/previous-1") == earlier and not Path("o/report.html").exists()
    shutil.copy("o/previous-1/coefficient.csv", "o")
    run("simulate rod.toml --coefficient o/coefficient.csv --out o")
    assert Path("o/coefficient.csv").read_bytes() == earlier["coefficient.csv"] and archives() == ["previous-1"]


def test_an_input_that_an_earlier_run_wrote_stays_where_the_problem_names_it(run):
    run("reconstruct rod.toml --out o")
    Path("p.toml").write_text(
        ROD % "data.csv" + 'reconstruction.start = { file = "o/coefficient.csv", u = "u", value = "a" }'
    )
    for _ in range(2):
        run("simulate p.toml --coefficient 1+u --out o")
    assert Path("o/coefficient.csv").exists() and not Path("o/curves.csv").exists()


def test_the_frames_of_a_simulation_run_from_the_start(run):
    Path("p.toml").write_text(
        "mesh.interval = [0, 1]\nequation = { start_time = 2, final_time = 3, initial = 0, source = 1 }"
    )
    run("simulate p.toml --coefficient 1 --out o")
    assert meshio.read("o/series-005.vtu").point_data["u"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "line",
    [
        "reconstruct rod.toml",
        "simulate rod.toml --coefficient 1+u",
        "check rod.toml",
        f"study rod.toml {TRIALS}",
        "study sp",
    ],
)
def test_the_same_command_again_archives_nothing_and_leaves_no_stale_picture(run, line):
    for _ in range(2):
        run(f"{line} --out o")
    assert list(Path("o").glob("*.png"))
    run(f"{line} --out o --no-plots")
    assert archives() == [] and bool(list(Path("o").glob("*.png"))) == line.startswith("check")


def test_a_second_run_into_a_folder_in_use_is_refused(run, monkeypatch):
    first = methods.reconstruct

    def meanwhile(*given, **more):
        assert "another run is writing" in run("reconstruct sp/B.toml --out o", 2)
        assert "Drawn in" in run("check sp/B.toml --out o")
        return first(*given, **more)

    monkeypatch.setattr(lock, "PATIENCE", 0)
    monkeypatch.setattr(methods, "reconstruct", meanwhile)
    run("reconstruct rod.toml --out o")
    assert "rod.toml" in Path("o/report.html").read_text() and "rod.toml" in Path("o/report.json").read_text()


@pytest.mark.parametrize(
    ("signals", "code", "is_new"), [(["SIGINT"], 130, True), (["SIGINT"] * 2, 130, False), (["SIGTERM"], 143, False)]
)
def test_a_signal_while_drawing_leaves_one_result_with_its_pictures(run, monkeypatch, signals, code, is_new):
    def figure(*_):
        for name in signals:
            signal.raise_signal(getattr(signal, name))
        return Figure((0.2, 0.2))

    run("reconstruct rod.toml --out o")
    earlier = contents("o")
    monkeypatch.setattr("fem_inverse.plot.charts.result_figure", figure)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    try:
        run("reconstruct sp/B.toml --out o", code)
    finally:
        signal.signal(signal.SIGINT, handler)
    now = contents("o")
    assert now.keys() == earlier.keys()
    assert {now[name] != earlier[name] for name in ("coefficient.csv", "coefficient.png", "report.html")} == {is_new}


@pytest.mark.parametrize("line", ["reconstruct sp/B.toml", "study sp"])
def test_a_full_disk_is_named_and_the_earlier_result_stays(run, monkeypatch, line):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    run(f"{line} --out o")
    earlier = contents("o")
    write_rod("sp/B.toml", "B.csv", seed=0)
    monkeypatch.setattr("fem_inverse.io.results._write_fields", full)
    said = run(f"{line} --out o", 2)
    assert said.startswith("error: o") and "No space left" in said and earlier.items() <= contents("o").items()


@pytest.mark.parametrize("part", ["charts.result_figure", "pictures.rows_to_draw"])
def test_a_figure_that_fails_costs_only_its_picture(run, monkeypatch, part):
    monkeypatch.setattr(f"fem_inverse.plot.{part}", lambda *_: 1 / 0)
    assert "coefficient.png was not drawn (ZeroDivisionError" in run("reconstruct rod.toml --out o")
    assert fi.load_result("o").converged


@pytest.mark.parametrize("lost", ["sp/B.csv", "sp/B.toml"])
def test_a_specimen_that_fails_or_is_gone_leaves_no_result(run, lost):
    run("study sp --out o")
    shutil.copytree("o/specimens/B", "o/specimens/copy")
    earlier = contents("o/specimens/B")
    Path(lost).unlink()
    for _ in range(2):
        run("study sp --out o --no-plots")
    assert shown() == ["A", "copy"] and not Path("o/study.png").exists()
    assert archives() == ["specimens/B/previous-1"] and contents("o/specimens/B/previous-1") == earlier


def test_a_stopped_study_shows_nothing_outdated_and_a_finished_one_piles_nothing_up(run, monkeypatch):
    run("study sp --out o")
    for seed, name in enumerate("BA"):
        write_rod(f"sp/{name}.toml", f"{name}.csv", seed)
    run("study sp --out o")
    assert archives() == []
    for seed, name in enumerate("AB"):
        write_rod(f"sp/{name}.toml", f"{name}.csv", seed)

    def stopped(jobs, workers, run_all=study.run_locally):
        yield next(run_all(jobs, workers))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(study, "run_locally", stopped)
        run("study sp --out o", 130)
    assert shown() == ["A"] and not list(Path("o").glob("study.*"))
    assert archives() == ["previous-1", "specimens/B/previous-1"]
    run("study sp --out o")
    assert shown() == ["A", "B"]


def test_a_study_that_is_killed_at_any_moment_shows_the_files_of_one_run(run, monkeypatch):
    def visible(folder):
        return {(name, text) for name, text in contents(folder).items() if not re.search(r"previous|runs/|\.fem", name)}

    def rename(source, target, move=os.rename):
        copies.append(shutil.copytree("o", f"killed-{len(copies)}"))
        move(source, target)

    run("study sp --out o --no-plots")
    earlier, copies = visible("o"), []
    for seed, name in enumerate("BA"):
        write_rod(f"sp/{name}.toml", f"{name}.csv", seed)
    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", rename)
        run("study sp --out o --no-plots")
    new = visible("o")
    assert len(copies) > 20 and not earlier & new
    assert all(visible(copy) <= earlier or visible(copy) <= new for copy in copies)
    for copy in copies[::3]:
        run(f"study sp --out {copy} --no-plots")
        assert visible(copy) == new and not [*Path(copy).rglob("*.tmp"), *Path(copy).rglob("*.lock")]


def test_a_study_of_one_kind_after_one_of_the_other(run):
    run("study sp --out o")
    coefficient = Path("o/specimens/A/coefficient.csv").read_bytes()
    run("study rod.toml --coefficient o/specimens/A/coefficient.csv --noise 0.001 --draws 1 --out o")
    assert shown() == [] and Path("o/specimens/A/previous-1/coefficient.csv").read_bytes() == coefficient
    run("study sp --out o")
    assert shown() == ["A", "B"] and not Path("o/runs.csv").exists() and Path("o/previous-2/runs.csv").exists()


def test_a_specimen_of_release_1_that_is_gone_leaves_no_result(run):
    with tarfile.open(ROOT / "tests/promises/release-1/stored.tar.xz") as archive:
        for entry in archive:
            if entry.isfile() and entry.name.startswith("batch/"):
                Path(entry.name).parent.mkdir(parents=True, exist_ok=True)
                Path(entry.name).write_bytes(archive.extractfile(entry).read())
    earlier = contents("batch/specimens/one/problem")
    run("study sp --out batch")
    assert contents("batch/specimens/one/problem") == {f"previous-1/{name}": text for name, text in earlier.items()}


def test_a_kept_run_or_result_that_was_edited_is_done_again(run):
    run("study sp --out o")
    table, result = Path("o/study.csv").read_text(), contents("o/specimens/B")
    for path in Path("o/runs").iterdir():
        path.write_text(path.read_text().replace('"ok"', '"bad"'))
    run("study sp --out o")
    Path("o/specimens/B/coefficient.csv").write_text("u,a\n0,7\n1,7\n")
    run("study sp --out o")
    assert Path("o/study.csv").read_text() == table and result.items() <= contents("o/specimens/B").items()


def test_two_specimens_that_share_a_folder_are_not_mixed_up(run):
    """As A and a do on a disk that ignores case."""
    Path("o/specimens/A").mkdir(parents=True)
    Path("o/specimens/B").symlink_to("A")
    run("study sp --out o")
    first, second = csv.DictReader(Path("o/study.csv").read_text().splitlines())
    assert first["status"] == "ok" and "rename one" in second["error"]
    assert fi.load_result("o/specimens/A").misfit == float(first["misfit"])


LINES = [
    "reconstruct rod.toml --out {}",
    "reconstruct rod.toml sp/B.toml --method least-squares --out {}",
    "reconstruct own.toml --out {}",
    "simulate rod.toml --coefficient 1+u --out {}",
    "simulate rod.toml --coefficient {0}/coefficient.csv --out {0}",
    "check rod.toml --out {}",
    "init interval data.csv --out {}/problem.toml",
    "example rod {}",
    f"study rod.toml {TRIALS} --out {{}}",
    "study sp --out {}",
]
# The only reasons for which these commands may be refused: a user's file is in the way, or their input is gone.
REFUSALS = {
    "reconstruct own.toml --out {}": r"curves\.csv(: no such file|: it is not a file|: unknown col| would take the pl)",
    "simulate rod.toml --coefficient {0}/coefficient.csv --out {0}": r"coefficient\.csv: (no such|it is not a) file",
    "init interval data.csv --out {}/problem.toml": "exists already",
    "example rod {}": "exists and differs",
}
NAMES = """
report.json report.html coefficient.csv predicted.csv curves.csv fields.vtu fields-2.vtu fields-3.vtu fields.png
coefficient.png series.pvd series-003.vtu series-020.vtu study.csv runs.csv study.png boundaries.png problem.toml
truth.csv specimens/A/report.json specimens/B/curves.csv specimens/C/report.json previous-1 .fem-inverse-result.json
"""


@pytest.mark.parametrize("seed", range(4))
def test_no_command_destroys_a_file_that_it_did_not_write(run, seed):
    """Commands in a random order, between which a user adds, edits and links files of the same names."""
    chance, out, mine = random.Random(seed), ".o"[seed % 2], set()
    write_rod("own.toml", f"{out}/curves.csv", seed=5)
    inputs = {name: text for name, text in contents().items() if name.endswith((".toml", ".csv"))}
    mine.add(inputs.pop(Path(out, "curves.csv").as_posix()))
    for number, line in enumerate(chance.sample(2 * LINES, 2 * len(LINES))):
        written = [path for path, text in sorted(contents(out).items()) if text not in mine and path not in inputs]
        for name in chance.sample(NAMES.split(), 2) + chance.sample(written, min(2, len(written))):
            path, text = Path(out, name), f"u,a\n0,1\n{number + 1},{1 + chance.random()}\n".encode()
            if path.is_dir() or any(map(Path.is_file, path.parents)) or (path.exists() and path.read_bytes() in mine):
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            way = chance.choice(["file", "file", "folder", "link"])
            if way != "file":
                path.unlink(missing_ok=True)
            if way == "folder":
                path.mkdir()
                path /= "notes"
            elif way == "link":
                path.symlink_to(Path(f"linked-{len(mine)}").absolute())
            path.write_bytes(text)
            mine.add(text)
        said = run(line.format(out) + chance.choice(["", " --no-plots"]), None)
        now = contents()
        assert mine <= set(now.values()) and inputs.items() <= now.items(), line
        assert not [name for name in now if ".tmp" in name or ".lock" in name]
        if "error:" in said:
            assert line in REFUSALS and re.search(REFUSALS[line], said), said
    assert len(mine) > 30 and len(archives(out)) > 5
