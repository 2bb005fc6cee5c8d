"""No process outlives the command, and a cluster that cannot do the work says why in one line."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest
from cases import write_rod

import fem_inverse as fi
from fem_inverse.study import cluster
from fem_inverse.study.workers import Job

JOBS = {str(n): Job(int, b"%d" % n, ()) for n in range(2)}
GIVE_UP = 60  # seconds, so that a fault is a failure and not a hang


def test_no_worker_outlives_a_killed_parent():
    """The workers and their resource tracker share the parent's output, so it ends only when they all have."""
    script = f"""
from fem_inverse.study.workers import Job, run_locally
list(run_locally({{"job": Job(exec, b"import time; print('busy', flush=True); time.sleep({2 * GIVE_UP})", ())}}))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as parent:
        assert parent.stdout.readline().strip() == b"busy"
        parent.kill()
        assert b"Traceback" not in parent.communicate(timeout=GIVE_UP)[0]


@pytest.mark.parametrize(
    ("scheme", "listens", "cause"),
    [
        ("tcp", False, "no Dask scheduler answers"),
        ("tcp", True, "no Dask scheduler answers"),
        ("tls", False, "needs certificates"),
        ("http", False, "looks like tcp://"),
    ],
)
def test_a_wrong_address_gets_one_line(command, tmp_path, monkeypatch, scheme, listens, cause):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"{scheme}://127.0.0.1:{port.getsockname()[1]}"
        code, _, err = command(
            "study", write_rod(tmp_path), "--coefficient", "1+u", "--out", "o", "--scheduler", address
        )
    assert (code, err.count("\n")) == (2, 1) and cause in err and address in err and not Path("o").exists()


def test_an_address_without_a_port_is_refused():
    with pytest.raises(fi.InputError, match="looks like tcp://"):
        list(cluster.run_on_dask(JOBS, "tcp://127.0.0.1:port"))


@pytest.fixture
def empty(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "POLL_INTERVAL", 0.05)
    with LocalCluster(
        n_workers=0,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as local:
        yield local


def test_a_scheduler_without_workers_says_so_once_and_waits(empty, monkeypatch):
    said = []
    monkeypatch.setattr(cluster.log, "warning", lambda text: (said.append(text), empty.scale(1)))
    assert dict(cluster.run_on_dask(JOBS, empty.scheduler_address)) == {"0": 0, "1": 1}
    assert len(said) == 1 and "no workers" in said[0]


def test_a_scheduler_of_another_version_is_refused(empty):
    versions = {"packages": {"distributed": "2024.8.0", "dask": "2024.8.0"}}
    empty.scheduler.handlers["versions"] = lambda **_: versions
    with pytest.raises(
        fi.InputError, match=r"scheduler has distributed 2024\.8\.0, and this computer has distributed 2"
    ):
        list(cluster.run_on_dask(JOBS, empty.scheduler_address))


def test_a_worker_of_another_version_is_refused_although_it_joins_late(empty, monkeypatch):
    def join(_):
        monkeypatch.setattr(fi, "__version__", "0.0.1")
        empty.scale(1)

    monkeypatch.setattr(cluster.log, "warning", join)
    with pytest.raises(fi.InputError, match=r"worker .* has fem-inverse 0\.0\.1"):
        next(cluster.run_on_dask(JOBS, empty.scheduler_address))
