"""Rename several files as one transaction.

The renames are written to a journal before they begin, so that an unfinished series can be rolled back.
"""

import json
import os
import shutil
import stat
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from .record import digest

JOURNAL = "moves.json"


class Rename(NamedTuple):
    """One rename, by paths relative to the folder. Only a new file, which moves in, has a `digest`."""

    source: str
    target: str
    digest: str | None = None


def commit(renames: list[Rename], folder: Path, work: Path) -> None:
    """Write the journal into the folder `work`, and carry out the renames. The last one makes the change final.

    Whatever happens, `clean_up` must follow, in this run or in the next.
    """
    draft = work / f"{JOURNAL}.draft"
    draft.write_text(json.dumps(renames), encoding="utf-8")
    flush(draft)
    draft.replace(work / JOURNAL)
    for rename in renames:
        (folder / rename.target).parent.mkdir(exist_ok=True)
        (folder / rename.source).rename(folder / rename.target)


def clean_up(folder: Path, work: Path) -> None:
    """Roll back an unfinished transaction, and remove the folder `work`. This too may be stopped and begun again."""
    journal = work / JOURNAL
    if journal.exists():
        renames = [Rename(*fields) for fields in json.loads(journal.read_text(encoding="utf-8"))]
        parents = [(folder / path).parent.resolve() for rename in renames for path in (rename.source, rename.target)]
        stays_inside = all(parent.is_relative_to(folder.resolve()) for parent in parents)
        if renames and stays_inside and os.path.lexists(folder / renames[-1].source):
            _roll_back(renames, folder)
        journal.unlink()
    if work.exists():
        if os.name == "nt":  # Windows cannot delete a read-only file.
            for path in work.rglob("*"):
                path.chmod(stat.S_IWRITE)
        shutil.rmtree(work)


def _roll_back(renames: list[Rename], folder: Path) -> None:
    """Undo the renames that took place, the last first.

    Since they stopped, the user may have changed a new file, which then stays. A file that the user has put in the
    place of an old one moves to `previous-N`.
    """
    archive = next_archive(folder)
    for rename in reversed(renames):
        source = folder / rename.source
        target = folder / rename.target
        if rename.digest:
            if not os.path.lexists(source) and digest(target) == rename.digest:
                target.rename(source)
            continue
        if os.path.lexists(target):
            if os.path.lexists(source):
                archive.mkdir(exist_ok=True)
                source.rename(archive / source.name)
            target.rename(source)
        with suppress(OSError):
            target.parent.rmdir()


def next_archive(folder: Path) -> Path:
    """Return the first path `previous-N` in the folder that does not exist yet."""
    paths = (folder / f"previous-{number}" for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))


def flush(path: Path) -> None:
    """Force a file to the disk. A network drive may report only then that it is full."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
