"""Several renames that count as one: they are listed before they begin, so that an unfinished series can be undone."""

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


class Move(NamedTuple):
    """Paths relative to the folder. A new file, which moves in, has its `digest`; an earlier one moves out."""

    source: str
    target: str
    digest: str | None = None


def carry_out(moves: list[Move], folder: Path, work: Path) -> None:
    """The last move makes the change final. Whatever happens, `settle` must follow, in this run or in the next."""
    draft = work / f"{JOURNAL}.draft"
    draft.write_text(json.dumps(moves), encoding="utf-8")
    flush(draft)
    draft.replace(work / JOURNAL)
    for move in moves:
        (folder / move.target).parent.mkdir(exist_ok=True)
        (folder / move.source).rename(folder / move.target)


def settle(folder: Path, work: Path) -> None:
    """Undo moves that were not finished, and remove the folder `work`. This too may be stopped and begun again."""
    if (work / JOURNAL).exists():
        moves = [Move(*move) for move in json.loads((work / JOURNAL).read_text(encoding="utf-8"))]
        places = [(folder / path).parent.resolve() for move in moves for path in (move.source, move.target)]
        is_inside = all(place.is_relative_to(folder.resolve()) for place in places)
        if moves and is_inside and os.path.lexists(folder / moves[-1].source):
            _undo(moves, folder)
        (work / JOURNAL).unlink()
    if work.exists():
        if os.name == "nt":  # where a read-only file cannot be deleted
            for path in work.rglob("*"):
                path.chmod(stat.S_IWRITE)
        shutil.rmtree(work)


def _undo(moves: list[Move], folder: Path) -> None:
    """Since the moves stopped, the user may have changed a new file, or put another in the place of an earlier one."""
    archive = next_archive(folder)
    for move in reversed(moves):
        source, target = folder / move.source, folder / move.target
        if move.digest:
            if not os.path.lexists(source) and digest(target) == move.digest:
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
    return next(path for n in count(1) if not os.path.lexists(path := folder / f"previous-{n}"))


def flush(path: Path) -> None:
    """A network drive may tell only now that it is full."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
