import csv
import os
import subprocess
import sys
import time
from collections import Counter
from contextlib import redirect_stderr
from dataclasses import replace
from io import StringIO
from pathlib import Path

import numpy as np
import pytest
from cases import ROD_FILE, SMOOTH, write_rod
from cli.slab import SLAB_FILE, write_slab
from promises.files import contents, report, unpack

import fem_inverse as fi
from fem_inverse.cli.main import main
from fem_inverse.study.keys import key_of
from fem_inverse.study.synthetic import synthesise
from fem_inverse.study.workers import Failure, Job, run_locally

PLAN = ["--coefficient", SMOOTH, "--noise", "0.001", "0.03", "--draws", "4", "--no-plots"]


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def both_methods(folder):
    return ["study", folder / "problem.toml", *PLAN[:-1], "--methods", "auto", "trace-flux", "--out", folder / "out"]


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    """A study of the rod on local processes: its folder, exit code and stderr, and its rows."""
    folder = write_rod(tmp_path_factory.mktemp("studied")).parent
    with redirect_stderr(StringIO()) as err:
        code = main([*map(str, both_methods(folder)), "--quiet"])
    return folder, code, err.getvalue(), table(folder / "out/runs.csv")


def test_a_study_measures_error_and_coverage_resumes_and_survives_failures(command, studied, monkeypatch):
    folder, code, err, _ = studied
    monkeypatch.chdir(folder)
    assert code == 0 and "8 of 16 runs gave no answer" in err and Path("out/study.png").exists()
    quiet, loud, *refused = table("out/study.csv")
    assert float(quiet["l2_percent"]) < 0.5 < float(loud["l2_percent"]) and float(quiet["coverage_percent"]) > 85
    assert [row["failed"] for row in (quiet, loud, *refused)] == ["0", "0", "4", "4"]
    counts = [[row[verdict] for verdict in ("sound", "doubtful", "unusable")] for row in (quiet, *refused)]
    assert counts == [["4", "0", "0"], ["0", "0", "4"], ["0", "0", "4"]]
    verdicts = Counter((row["method"], row["verdict"]) for row in table("out/runs.csv") if row["noise"] == "0.001")
    assert verdicts == {("auto", "sound"): 4, ("trace-flux", "unusable"): 4}

    first, (lost, *kept) = (
        Path("out/runs.csv").read_text(),
        sorted(Path("out/runs").iterdir(), key=lambda path: path.stat().st_size),
    )
    stamps = [path.stat().st_mtime_ns for path in kept]
    lost.unlink()
    assert command(*both_methods(folder), "--workers", 1)[0] == 0
    assert Path("out/runs.csv").read_text() == first and stamps == [path.stat().st_mtime_ns for path in kept]


def test_kept_runs_are_not_reused_for_another_problem(command, tmp_path, no_workers):
    errors = []
    for flux in ("3.25", "1.25"):
        problem = write_rod(tmp_path, ROD_FILE.replace("3.25", flux))
        command(
            "study",
            problem,
            "--coefficient",
            SMOOTH,
            "--draws",
            1,
            "--noise",
            0.01,
            "--final-times",
            0.5,
            "--out",
            "out",
            "--no-plots",
        )
        errors.append(table("out/study.csv")[0]["l2_percent"])
    assert errors[0] != errors[1]


def test_max_seconds_enters_the_key_only_where_it_is_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    unpack("release-2")
    problem = fi.load_problem("specimens/one/problem.toml")
    (stored,) = Path("batch/runs").iterdir()
    assert key_of("one/problem", problem, "fixed-point", version="0.2.0") == stored.stem
    limited = [replace(problem, settings=fi.Settings(max_seconds=seconds)) for seconds in (10, 20)]
    assert len({key_of(each) for each in (problem, *limited)}) == 3


def test_the_trials_of_an_earlier_version_are_done_anew_beside_its_own(command, no_workers):
    unpack("release-2")
    runs = contents("trials/runs")
    words = "study rod.toml --coefficient 1+u --noise 0.001 --draws 3 --out trials --no-plots"
    assert command(*words.split())[0] == 0
    assert runs.items() <= contents("trials/runs").items()
    assert len(contents("trials/runs")) == len(runs) + 4  # the simulation and the three draws


def test_the_specimens_of_an_earlier_version_move_aside_once(command, no_workers):
    unpack("release-2")
    folder = Path("batch/specimens/one/problem")
    earlier = contents(folder)
    for _ in range(2):
        assert command("study", "specimens", "--method", "fixed-point", "--out", "batch", "--no-plots")[0] == 0
        assert [path.name for path in folder.glob("previous-*")] == ["previous-1"]
        assert contents(folder / "previous-1") == earlier
        assert report(folder)["versions"]["fem-inverse"] == fi.__version__ != "0.2.0"


def test_a_folder_of_specimens_with_a_faulty_one(command, tmp_path):
    for name, text in (("good", ROD_FILE), ("=1+1", "[mesh")):
        (tmp_path / "all" / name).mkdir(parents=True)
        write_rod(tmp_path / "all" / name, text)
    assert command("study", "all", "--out", "out")[0] == 0
    assert [(row["specimen"], row["status"]) for row in table("out/study.csv")] == [
        ("'=1+1/problem", "failed"),
        ("good/problem", "ok"),
    ]
    assert fi.load_result("out/specimens/good/problem").coefficient(0) == pytest.approx(1, abs=0.02)


def test_each_specimen_has_a_verdict_and_a_next_step_also_when_it_is_kept(command, no_workers):
    Path("all").mkdir()
    write_slab(folder=Path("all"))
    Path("all/forgot.toml").write_text(SLAB_FILE.replace("capacity = 3.9e6", ""))
    Path("all/open.toml").write_text(SLAB_FILE.replace("3.9e6", '"?"'))
    code, out, _ = command("study", "all", "--out", "out", "--no-plots")
    forgot, undecided, slab = rows = table("out/study.csv")
    assert code == 0 and [row["verdict"] for row in rows] == ["unusable", "unusable", "sound"]
    assert forgot["next_step"].startswith("Give `capacity`") and undecided["next_step"].endswith("equation.capacity")
    assert slab["next_step"] == fi.load_result("out/specimens/slab").next_step
    assert "verdict" in out.splitlines()[0].split()
    advice = [line for line in out.splitlines() if line.startswith("Next")]
    assert advice == [f"Next for {row['specimen']}: {row['next_step']}" for row in (forgot, undecided)]
    assert command("study", "all", "--out", "out", "--no-plots")[1] == out and table("out/study.csv") == rows


def test_a_local_process_that_dies_fails_its_own_job_alone():
    jobs = {"dies": Job(os._exit, 1, ()), "fails": Job(int, b"x", ())} | {
        str(n): Job(int, b"%d" % n, ()) for n in range(4)
    }
    outcomes = dict(run_locally(jobs, workers=2))
    assert "died" in outcomes.pop("dies").message and isinstance(outcomes.pop("fails"), Failure)
    assert outcomes == {"0": 0, "1": 1, "2": 2, "3": 3}


def test_dask_gives_the_same_numbers_although_a_worker_is_killed(command, tmp_path, studied):
    from distributed import Client, LocalCluster

    write_rod(tmp_path)
    (tmp_path / "elsewhere").mkdir()  # the workers cannot see the problem's files by their relative names

    def start(*words, folder="."):
        return subprocess.Popen(
            [sys.executable, "-m", *words], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        Client(cluster) as client,
    ):
        address, options = (
            cluster.scheduler_address,
            ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1"],
        )
        workers = {
            name: start("distributed.cli.dask_worker", address, *options, "--name", name, folder="elsewhere")
            for name in "ab"
        }
        processes = list(workers.values())
        try:
            client.wait_for_workers(2, timeout=60)
            study = start("fem_inverse", "study", "problem.toml", *PLAN, "--out", "dask", "--scheduler", address)
            processes.append(study)
            busy = None
            while busy is None and study.poll() is None:
                time.sleep(0.02)
                if len(list(Path("dask/runs").glob("*.json"))) >= 2:
                    busy = next(
                        (worker.name for worker in list(cluster.scheduler.workers.values()) if worker.processing), None
                    )
            workers[busy].kill()
            assert study.wait(timeout=120) == 0 and len(cluster.scheduler.workers) == 1
        finally:
            for process in processes:
                process.kill()
                process.wait()
    # Only the other method fails, and so fills the column `error`.
    local = [row for row in studied[-1] if row["method"] == "auto"]
    assert len(local) == 8 and [row | {"error": ""} for row in table("dask/runs.csv")] == local


def test_a_study_in_which_no_method_has_a_band_is_drawn(command, tmp_path, no_workers):
    plan = ["--coefficient", "1 + u", "--draws", 1, "--methods", "trace-flux"]
    problem = write_rod(tmp_path)
    Path("data.csv").write_text("t,x,u\n" + "".join(f"{t / 40},1,{t / 20}\n" for t in range(1, 41)))
    assert command("study", problem, *plan, "--out", "out")[0] == 0
    assert Path("out/study.png").exists() and table("out/study.csv")[0]["coverage_percent"] == ""


def test_a_study_draws_the_stated_errors_of_the_instruments(command, no_workers):
    command("example", "lining", "demo")
    Path("demo/problem.toml").write_text(Path("demo/problem.toml").read_text().replace("cells = 60", "cells = 20"))
    problem = fi.load_problem("demo/problem.toml")
    offsets = replace(problem, data=replace(problem.data[0], uncertainty={"offset": 0.9, "each": "place"}))
    plain, *drawn = (synthesise(offsets, 0.3, seed).values.reshape(4, -1) for seed in (None, 1, 2))
    errors = np.array(drawn) - plain
    assert np.ptp(errors, axis=2).max() < 1e-9 and len(np.unique(errors[..., 0])) == 8 and 0.3 < errors.std() < 2
    assert key_of(problem) != key_of(offsets) and key_of(problem) == key_of(fi.load_problem("demo/problem.toml"))
    plan = ["--coefficient", "0.12 + 4e-4*u", "--noise", 1e-3, "--draws", 2, "--workers", 1, "--no-plots"]
    assert command("study", "demo/problem.toml", *plan, "--out", "out")[0] == 0
    (row,) = table("out/study.csv")
    assert row["warned"] == "0" and float(row["coverage_percent"]) > 80 and float(row["l2_percent"]) < 1
