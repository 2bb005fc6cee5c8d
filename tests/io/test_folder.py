"""An output folder holds one whole result, wherever a run is stopped."""

import errno
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest

import fem_inverse as fi
from fem_inverse.io import results
from fem_inverse.io.output import lock
from fem_inverse.io.output.folder import Output

FORMAT_1 = Path(__file__).parent / "format-1"
CHANGES = ("rename", "replace", "unlink", "rmdir", "mkdir")


@pytest.fixture(scope="module")
def pair():
    """Return two results that differ in every file."""
    old = replace(fi.load_result(FORMAT_1), iterates=[], comparisons={"free curve": fi.Coefficient([0, 1], [1, 1])})
    (fields,) = old.fields
    new = replace(
        old,
        reason="new",
        coefficient=fi.Coefficient(old.coefficient.u, 2 * old.coefficient.a),
        comparisons={"free curve": fi.Coefficient([0, 1], [2, 2])},
        fit=replace(old.fit, predicted=old.predicted + 1),
        fields=[replace(fields, values={"u": fields.values["u"] + 1})],
    )
    return old, new


def fingerprint(result):
    """Return one value from each file of a result."""
    curve = result.comparisons["free curve"]
    u = result.fields[0].values["u"]
    return result.reason, result.coefficient.a[0], curve.a[0], result.predicted[0], u[0]


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def before_each_change(patch, action, names=CHANGES):
    """Run `action` before each call of these functions of `os`, except the calls that it makes itself."""
    busy = []

    def watched(change):
        def call(*arguments, **more):
            if not busy:
                busy.append(True)
                try:
                    action()
                finally:
                    busy.clear()
            return change(*arguments, **more)

        return call

    for name in names:
        patch.setattr(os, name, watched(getattr(os, name)))


def states_after_a_kill(folder, work):
    """Run `work()`, and return a copy of the folder from each moment of it. A kill would leave just those."""
    copies = []
    with pytest.MonkeyPatch.context() as patch:
        before_each_change(patch, lambda: copies.append(shutil.copytree(folder, f"{folder}-{len(copies)}")))
        work()
    return list(map(Path, copies))


@pytest.mark.parametrize("converged", [True, False])
def test_a_kill_at_any_moment_leaves_one_result_and_the_next_run_clears_up(tmp_path, pair, converged):
    old = pair[0]
    new = replace(pair[1], converged=converged)
    out = tmp_path / "out"
    fi.save_result(old, out)
    (out / "fields.png").write_text("mine")
    earlier = contents(out)
    survivors = set()
    for copy in states_after_a_kill(out, lambda: fi.save_result(new, out)):
        if (copy / "report.json").exists():  # for a program that reads the files itself
            assert any(
                all(contents(copy)[name] == whole[name] for name in whole if "/" not in name)
                for whole in (earlier, contents(out))
            )
        survivors.add(fingerprint(fi.load_result(copy)))
        fi.save_result(new, copy)
        assert contents(copy) == contents(out) and sorted(os.listdir(copy)) == sorted(os.listdir(out))
    assert survivors == {fingerprint(old), fingerprint(new)}


def test_a_kill_while_clearing_up_and_a_file_that_the_user_puts_there_meanwhile(tmp_path, pair):
    out = tmp_path / "out"
    fi.save_result(pair[0], out)
    *_, torn = (
        copy
        for copy in states_after_a_kill(out, lambda: fi.save_result(pair[1], out))
        if not (copy / "report.json").exists()
    )
    (torn / "coefficient.csv").write_text("mine")
    for copy in states_after_a_kill(torn, lambda: fi.load_result(torn)):
        assert fingerprint(fi.load_result(copy)) == fingerprint(pair[0])
        assert [path.read_text() for path in copy.glob("previous-*/coefficient.csv")] == ["mine"]


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_fault_at_any_moment_leaves_the_earlier_result_in_place(tmp_path, pair, fault):
    out = tmp_path / "out"
    new = replace(pair[1], converged=False)
    fi.save_result(pair[0], out)
    earlier = contents(out)
    for moment in count():

        def fail(left=iter(range(moment, -1000, -1))):  # noqa: B008
            if next(left) == 0:
                raise fault

        with pytest.MonkeyPatch.context() as patch:
            before_each_change(patch, fail, ("rename", "replace", "fsync"))
            try:
                fi.save_result(new, out)
                break
            except type(fault) as error:
                assert getattr(error, "filename", str(out)) == str(out)
        assert contents(out) == earlier and len(os.listdir(out)) == len(earlier)
    assert moment > 2 * len(earlier) and contents(out / "previous-1") == earlier


def test_a_result_that_is_replaced_while_it_is_read_is_read_again(tmp_path, pair, monkeypatch):
    fi.save_result(pair[0], tmp_path)
    read_fields = results.read_fields

    def overtaken(path):
        monkeypatch.undo()
        fi.save_result(pair[1], tmp_path)
        return read_fields(path)

    monkeypatch.setattr(results, "read_fields", overtaken)
    assert fingerprint(fi.load_result(tmp_path)) == fingerprint(pair[1])


@pytest.mark.parametrize("answer", [None, errno.ENOSYS, errno.ENOLCK])
def test_a_second_writer_is_refused_also_on_a_disk_without_locks(tmp_path, pair, monkeypatch, answer):
    def flock(*_):
        raise OSError(answer, "no locks")

    if answer:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    monkeypatch.setattr(lock, "PATIENCE", 0)
    fi.save_result(pair[0], tmp_path)
    earlier = contents(tmp_path)
    with Output(tmp_path, "result"):
        with pytest.raises(OSError, match="another run is writing"):
            fi.save_result(pair[1], tmp_path)
        assert fingerprint(fi.load_result(tmp_path)) == fingerprint(pair[0])
    assert contents(tmp_path) == earlier


def test_the_lock_of_a_killed_process_is_no_obstacle(tmp_path, pair):
    script = """
import os, pathlib
from fem_inverse.io.output.folder import Output
with Output(pathlib.Path(), "result"):
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9 and os.listdir(tmp_path)
    fi.save_result(pair[0], tmp_path)
    assert [path.name for path in tmp_path.glob(".*")] == [".fem-inverse-result.json"]


def test_a_result_without_a_record_is_kept_whole_and_once(tmp_path, pair):
    out = shutil.copytree(FORMAT_1, tmp_path / "out")
    mine = {"fields-3.vtu": b"1", "series-020.vtu": b"2", "fields-2.png": b"3", ".writing-chapters/one.txt": b"4"}
    for name, content in (mine | {".writing-k3x9a0qz/curves.csv": b"left by a kill"}).items():
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_bytes(content)
    for result in pair:
        fi.save_result(result, out)
    assert [contents(archive) for archive in out.glob("previous-*")] == [contents(FORMAT_1)]
    assert mine.items() <= contents(out).items() and not (out / ".writing-k3x9a0qz").exists()


def test_an_edited_file_a_link_and_a_folder_move_aside(tmp_path, pair):
    out = tmp_path / "out"
    fi.save_result(pair[0], out)
    (out / "report.json").write_text((out / "report.json").read_text() + "\n")
    (out / "curves.csv").rename(tmp_path / "curves.csv")
    (out / "curves.csv").symlink_to(tmp_path / "curves.csv")
    (out / "fields.vtu").unlink()
    (out / "fields.vtu").mkdir()
    (out / "fields.vtu" / "notes").write_text("mine")
    earlier = contents(out)
    fi.save_result(pair[1], out)
    assert contents(out / "previous-1") == {
        name: earlier[name] for name in ("report.json", "curves.csv", "fields.vtu/notes")
    }
    assert fingerprint(fi.load_result(out)) == fingerprint(pair[1])
