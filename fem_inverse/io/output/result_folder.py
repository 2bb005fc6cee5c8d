"""Which files make up a result, and how to replace them or read them as one."""

import json
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeVar

from ...errors import InputError
from .folder import Output
from .record import Label

T = TypeVar("T")
FRAMES = 11  # of a simulation's time series
READINGS = 5  # of a folder that changes meanwhile; saving takes far less time than solving, so the second succeeds


def field_name(number: int, suffix: str) -> str:
    return f"fields-{number + 1}{suffix}" if number else f"fields{suffix}"


def frame_name(number: int) -> str:
    return f"series-{number:03}.vtu"


def curve_name(unknown: str, suffix: str) -> str:
    if not unknown.isidentifier():  # as it may be in a report that was edited, and would lead out of the folder
        raise ValueError(f"{unknown!r} cannot name an unknown")
    return f"unknown-{unknown}{suffix}"


def result_names(kind: str, problems: int = 1, plots: bool = True, curves: Iterable[str] = ()) -> list[str]:
    """`curves` are the names of the unknown ones."""
    names = ["report.json", "predicted.csv", *(field_name(number, ".vtu") for number in range(problems))]
    if kind == "simulation":
        names += ["series.pvd", *map(frame_name, range(FRAMES))]
    else:
        names += ["coefficient.csv", "coefficient.png", "curves.csv", "report.html"]
        names += [curve_name(name, suffix) for name in curves for suffix in (".csv", ".png")]
    names += [field_name(number, ".png") for number in range(problems)]
    return [name for name in names if plots or not name.endswith(".png")]


def earlier_names(folder: Path) -> list[str]:
    """The files of the result in a folder, going by its report, since release 0.1 kept no record."""
    path = folder / "report.json"
    try:
        report = json.loads(path.read_bytes()) if path.is_file() else {}
        if "format" in report and report["kind"] in ("reconstruction", "simulation"):
            return result_names(
                report["kind"], len(report.get("inputs") or [None]), True, report.get("unknown_curves", ())
            )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return []


def replacing_result(
    output: Output, label: Label, problems: int = 1, curves: Iterable[str] = ()
) -> AbstractContextManager[Path]:
    """A folder to write a result in. Nothing stays beside it that could be taken for a part of it."""
    return output.replacing(label, [*earlier_names(output.folder), *result_names(label.kind, problems, True, curves)])


def read_whole(folder: Path, read: Callable[[], T]) -> T:
    """`read()`, from the files of one run. It takes no lock, so the folder may be read-only or in use.

    report.json is the first file to go and the last to come, so if it stays the same, all do.
    """
    output = Output(folder, "result")
    for _ in range(READINGS):
        if not _stamp(folder) and output.work.exists():
            try:
                output.recover()
            except OSError as error:
                raise InputError(
                    f"{folder}: a run was stopped while it saved there, and the earlier result cannot be put back "
                    f"({error.strerror}); copy the whole folder to a place where you may write"
                ) from None
        before = _stamp(folder)
        try:
            found = read()
        except Exception:
            if _stamp(folder) == before and (before or not output.work.exists()):
                raise
        else:
            if before and _stamp(folder) == before:
                return found
    raise InputError(f"{folder}: another run is writing there; wait for it to end")


def _stamp(folder: Path) -> tuple[int, ...]:
    try:
        status = (folder / "report.json").stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
