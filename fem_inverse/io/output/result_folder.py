"""Name the files that make up a result, and replace them or read them as a whole."""

import json
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeVar

from ...errors import InputError
from .folder import Output
from .record import Label

T = TypeVar("T")
FRAMES = 11  # The time series of a simulation has this many frames.
# A folder that changes while it is read is tried this often. Saving is far quicker than solving, so two should do.
READ_ATTEMPTS = 5


def field_name(number: int, suffix: str) -> str:
    return f"fields-{number + 1}{suffix}" if number else f"fields{suffix}"


def frame_name(number: int) -> str:
    return f"series-{number:03}.vtu"


def curve_name(unknown: str, suffix: str) -> str:
    if not unknown.isidentifier():  # In a report that was edited, the name might lead out of the folder.
        raise ValueError(f"{unknown!r} cannot name an unknown")
    return f"unknown-{unknown}{suffix}"


def result_names(kind: str, problems: int = 1, plots: bool = True, curves: Iterable[str] = ()) -> list[str]:
    """List the files of a result of this kind. `curves` are the names of its unknown curves."""
    names = ["report.json", "predicted.csv", *(field_name(number, ".vtu") for number in range(problems))]
    if kind == "simulation":
        names += ["series.pvd", *map(frame_name, range(FRAMES))]
    else:
        names += ["coefficient.csv", "coefficient.png", "outer-band.csv", "curves.csv", "report.html"]
        names += [curve_name(name, suffix) for name in curves for suffix in (".csv", ".png")]
    names += [field_name(number, ".png") for number in range(problems)]
    return [name for name in names if plots or not name.endswith(".png")]


def earlier_names(folder: Path) -> list[str]:
    """List the files of the result in a folder. They are taken from its report, since release 0.1 kept no manifest."""
    path = folder / "report.json"
    try:
        report = json.loads(path.read_bytes()) if path.is_file() else {}
        if "format" in report and report["kind"] in ("reconstruction", "simulation"):
            problems = len(report["inputs"]) if report.get("inputs") else 1
            return result_names(report["kind"], problems, curves=report.get("unknown_curves", ()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return []


def replacing_result(
    output: Output, label: Label, problems: int = 1, curves: Iterable[str] = ()
) -> AbstractContextManager[Path]:
    """Return the context of a folder to write a result in. No file stays that could be taken for a part of it."""
    outdated = earlier_names(output.folder) + result_names(label.kind, problems, curves=curves)
    return output.replacing(label, outdated)


def read_whole(folder: Path, read: Callable[[], T]) -> T:
    """Return `read()`, tried again until it has seen the files of a single run.

    No lock is taken, so the folder may be read-only or in use. Its report.json is the first file to go and the last to
    come, so if that stays the same, all do.
    """
    output = Output(folder, "result")
    for _ in range(READ_ATTEMPTS):
        if not _report_fingerprint(folder) and output.work.exists():
            try:
                output.recover()
            except OSError as error:
                raise InputError(
                    f"{folder}: a run was stopped while it saved there, and the earlier result cannot be put back "
                    f"({error.strerror}); copy the whole folder to a place where you may write"
                ) from None
        before = _report_fingerprint(folder)
        try:
            contents = read()
        except Exception:
            # The error stands unless another run has replaced the files meanwhile, or is replacing them.
            if _report_fingerprint(folder) == before and (before or not output.work.exists()):
                raise
        else:
            if before and _report_fingerprint(folder) == before:
                return contents
    raise InputError(f"{folder}: another run is writing there; wait for it to end")


def _report_fingerprint(folder: Path) -> tuple[int, ...]:
    """Return numbers that change whenever report.json does, and none if it is absent."""
    try:
        status = (folder / "report.json").stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
