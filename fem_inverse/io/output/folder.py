"""The owner of an output folder. Every file that the product writes goes through it.

Files are written in a hidden folder. Then the earlier files move out, and the new ones move in. An earlier file is
deleted only if the record shows that the product wrote those very bytes, and the new files supersede it. Any other
moves to `previous-N`.
"""

import errno
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Literal, Self

from ...errors import InputError
from .lock import locked
from .moves import Move, carry_out, flush, next_archive, settle
from .record import Inputs, Label, Record, digest

Job = Literal["result", "study", "check", "start"]  # They write different names, so they may share a folder.
MAIN_FILES = ("report.json", "study.csv")  # They move out first and in last: where one is, the rest is too.
# What release 0.1 could leave in a folder `.writing-XXXXXXXX` when it was killed.
ABANDONED = re.compile(
    r"(report|coefficient|predicted|curves|fields|series|study|runs|[0-9a-f]{20})(-\d+)?\.(json|html|csv|png|vtu|pvd)"
)


class Output:
    """A folder that is held for one run, from `with` on. `archives` lists the `previous-N` that the run made."""

    def __init__(self, folder: Path, job: Job, inputs: Inputs | None = None) -> None:
        self.folder, self.inputs = folder, inputs or Inputs()
        self.work, self._lock, self._record = (folder / f".fem-inverse-{job}.{end}" for end in ("tmp", "lock", "json"))
        self.archives: list[Path] = []

    @property
    def record(self) -> Record | None:
        return Record.read(self._record)

    def spare_inputs(self, names: Iterable[str]) -> Self:
        """Refuse if a file with one of these names would take the place of an input."""
        folder = Path(os.path.realpath(self.folder))  # which follows `new/..` before `new` is made
        for name in names:
            if source := self.inputs.at(folder / name):
                raise InputError(
                    f"the output {self.folder / name} would take the place of the input {source}; "
                    "name another folder for the output, or rename the input"
                )
        return self

    def __enter__(self) -> Self:
        check_writable(self.folder)
        with ExitStack() as stack, self._naming_the_folder():
            missing = takewhile(lambda path: not path.exists(), (self.folder, *self.folder.parents))
            stack.callback(_remove_empty, list(missing))
            self.folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(self._lock))
            settle(self.folder, self.work)
            clear_abandoned(self.folder)
            self._release = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._release.close()

    def recover(self) -> None:
        """Clear up after a run that was killed, if there was one."""
        if self.work.exists() or self._lock.exists():
            with suppress(BlockingIOError), self:
                pass

    @contextmanager
    def replacing(self, label: Label, outdated: Iterable[str] = ()) -> Iterator[Path]:
        """A folder to write in. If all goes well, its files replace the recorded ones and any `outdated` ones."""
        with self._staging() as stage:
            yield stage
            new, record = _digests(stage), stage / self._record.name
            Record(label, new).write(record)
            self._exchange(new | {record.name: digest(record) or ""}, outdated, label)

    @contextmanager
    def adding(self) -> Iterator[Path]:
        """A folder to write in, for files that are the user's from then on. They take the place of nothing."""
        with self._staging() as stage:
            yield stage
            new = {name: written for name, written in _digests(stage).items() if digest(self.folder / name) != written}
            for name in new:
                if os.path.lexists(self.folder / name):
                    raise InputError(f"{self.folder / name} exists and differs from the new one; name another folder")
            carry_out(self._moves_in(new), self.folder, self.work)

    def put(self, name: str, text: str) -> None:
        """One file on its own, which is not recorded. Anything in its place moves to `previous-N`."""
        target = self.folder / name
        with self._staging() as stage:
            (stage / target.name).write_text(text, encoding="utf-8")
            target.parent.mkdir(exist_ok=True)
            if os.path.lexists(target):
                self.archives.append(archive := next_archive(self.folder))
                archive.mkdir(exist_ok=True)
                shutil.move(target, archive)
            shutil.move(stage / target.name, target)

    def withdraw(self, outdated: Iterable[str] = ()) -> Path | None:
        """Move the recorded files and any `outdated` ones to `previous-N`, which is returned."""
        with self._working():
            return self._exchange({}, outdated, None)

    def discard(self, archive: Path | None, label: Label) -> None:
        """Delete what was withdrawn, if files with this label would have superseded all of it."""
        record = Record.read(archive / self._record.name) if archive else None
        if archive and record and label.supersedes(record.label):
            ours = {self._record.name, *record.unchanged(archive)}
            if ours.issuperset(os.listdir(archive)):
                with self._staging() as stage:
                    archive.rename(stage / archive.name)

    def _exchange(self, new: dict[str, str], outdated: Iterable[str], label: Label | None) -> Path | None:
        self.spare_inputs(new)
        record, archive = self.record, next_archive(self.folder)
        names = {self._record.name, *outdated, *(record.files if record else ())}
        leaving = {name for name in names if not self.inputs.at(self.folder / name)} | new.keys()
        superseded = set()
        if record and label and label.supersedes(record.label):
            superseded = {self._record.name, *record.unchanged(self.folder)}
        moves = [
            Move(name, f"{self.work.name}/old/{name}" if name in superseded else f"{archive.name}/{name}")
            for name in sorted(leaving, key=lambda name: (name not in MAIN_FILES, name))
            if os.path.lexists(self.folder / name)
        ]
        carry_out(moves + self._moves_in(new), self.folder, self.work)
        if all(move.source in superseded for move in moves):
            return None
        self.archives.append(archive)
        return archive

    def _moves_in(self, new: dict[str, str]) -> list[Move]:
        names = sorted(new, key=lambda name: (name in MAIN_FILES, name))
        for name in names:
            flush(self.work / "new" / name)
        return [Move(f"{self.work.name}/new/{name}", name, new[name]) for name in names]

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        with self._working():
            (self.work / "new").mkdir()
            yield self.work / "new"

    @contextmanager
    def _working(self) -> Iterator[None]:
        if self.work.exists():  # withdrawing, while new files wait there
            yield
            return
        with self._naming_the_folder():
            try:
                self.work.mkdir()
                yield
            finally:
                settle(self.folder, self.work)

    @contextmanager
    def _naming_the_folder(self) -> Iterator[None]:
        """A full disk names no file, or a hidden one."""
        try:
            yield
        except OSError as error:
            if error.errno and (error.filename is None or self.work.stem in str(error.filename)):
                raise OSError(error.errno, error.strerror, str(self.folder)) from None
            raise


def check_writable(folder: Path) -> None:
    """So that a long run does not end with nowhere to go."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise OSError(errno.ENOTDIR, f"cannot write there, since {existing} is not a folder", str(folder))
    if not os.access(existing, os.W_OK | os.X_OK):
        raise OSError(errno.EACCES, f"cannot write there, since {existing} is read-only", str(folder))


def clear_abandoned(folder: Path) -> None:
    for path in folder.glob(".writing-????????"):
        with suppress(OSError):
            if all(ABANDONED.fullmatch(file.name) and file.is_file() for file in path.iterdir()):
                shutil.rmtree(path)


def _digests(stage: Path) -> dict[str, str]:
    return {path.name: digest(path) or "" for path in sorted(stage.iterdir())}


def _remove_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
