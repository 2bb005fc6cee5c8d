"""The owner of an output folder. Every file that the product writes goes through it.

Files are written in a hidden folder. Then the earlier files move out, and the new ones move in. An earlier file is
deleted only if the manifest shows that the product wrote those very bytes, and the new files supersede it. Any other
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
from .moves import Rename, clean_up, commit, flush, next_archive
from .record import Inputs, Label, Manifest, digest

Job = Literal["result", "study", "check", "start"]  # They write different names, so they may share a folder.
MAIN_FILES = ("report.json", "study.csv")  # They move out first and in last, so where one is, the rest is too.
# Release 0.1 could leave these files in a folder `.writing-XXXXXXXX` when it was killed.
ABANDONED = re.compile(
    r"(report|coefficient|predicted|curves|fields|series|study|runs|[0-9a-f]{20})(-\d+)?\.(json|html|csv|png|vtu|pvd)"
)


class Output:
    """A folder that one run holds, from `with` on. `archives` lists the subfolders `previous-N` that the run made."""

    def __init__(self, folder: Path, job: Job, inputs: Inputs | None = None) -> None:
        self.folder = folder
        self.inputs = inputs or Inputs()
        self.work = folder / f".fem-inverse-{job}.tmp"  # the hidden folder for new files, old files and the journal
        self._lock_path = folder / f".fem-inverse-{job}.lock"
        self._manifest_path = folder / f".fem-inverse-{job}.json"
        self.archives: list[Path] = []

    @property
    def record(self) -> Manifest | None:
        """The manifest of the files that this job last wrote to the folder, if there is one."""
        return Manifest.read(self._manifest_path)

    def spare_inputs(self, names: Iterable[str]) -> Self:
        """Refuse if a file with one of these names would take the place of an input."""
        folder = Path(os.path.realpath(self.folder))  # This resolves `new/..` even before `new` is made.
        for name in names:
            if source := self.inputs.at(folder / name):
                raise InputError(
                    f"the output {self.folder / name} would take the place of the input {source}; "
                    "name another folder for the output, or rename the input"
                )
        return self

    def __enter__(self) -> Self:
        """Make the folder, lock it, and clear up after any run that was killed."""
        check_writable(self.folder)
        with ExitStack() as stack, self._naming_the_folder():
            new_folders = list(takewhile(lambda path: not path.exists(), (self.folder, *self.folder.parents)))
            stack.callback(_remove_empty, new_folders)
            self.folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(self._lock_path))
            clean_up(self.folder, self.work)
            clear_abandoned(self.folder)
            self._release = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._release.close()

    def recover(self) -> None:
        """Clear up after a run that was killed, if there was one."""
        if self.work.exists() or self._lock_path.exists():
            with suppress(BlockingIOError), self:
                pass

    @contextmanager
    def replacing(self, label: Label, outdated: Iterable[str] = ()) -> Iterator[Path]:
        """Yield a folder to write in. If all goes well, its files replace those in the manifest and any `outdated`."""
        with self._staging() as stage:
            yield stage
            new_files = _digests(stage)
            manifest_path = stage / self._manifest_path.name
            Manifest(label, new_files).write(manifest_path)
            self._exchange(new_files | {manifest_path.name: digest(manifest_path) or ""}, outdated, label)

    @contextmanager
    def adding(self) -> Iterator[Path]:
        """Yield a folder to write in, for files that are the user's from then on. They may replace nothing."""
        with self._staging() as stage:
            yield stage
            staged = _digests(stage)
            new_files = {name: written for name, written in staged.items() if digest(self.folder / name) != written}
            for name in new_files:
                if os.path.lexists(self.folder / name):
                    raise InputError(f"{self.folder / name} exists and differs from the new one; name another folder")
            commit(self._renames_in(new_files), self.folder, self.work)

    def put(self, name: str, text: str) -> None:
        """Write a single file, which enters no manifest. Anything in its place moves to `previous-N`."""
        target = self.folder / name
        with self._staging() as stage:
            (stage / target.name).write_text(text, encoding="utf-8")
            target.parent.mkdir(exist_ok=True)
            if os.path.lexists(target):
                archive = next_archive(self.folder)
                self.archives.append(archive)
                archive.mkdir(exist_ok=True)
                shutil.move(target, archive)
            shutil.move(stage / target.name, target)

    def withdraw(self, outdated: Iterable[str] = ()) -> Path | None:
        """Move the files in the manifest and any `outdated` ones to `previous-N`, and return that if any moved."""
        with self._working():
            return self._exchange({}, outdated, None)

    def discard(self, archive: Path | None, label: Label) -> None:
        """Delete what was withdrawn, if files with this label would have superseded all of it."""
        if archive is None:
            return
        manifest = Manifest.read(archive / self._manifest_path.name)
        superseded = self._superseded(manifest, archive, label)
        if superseded and superseded.issuperset(os.listdir(archive)):
            with self._staging() as stage:
                archive.rename(stage / archive.name)  # It is deleted along with the stage.

    def _exchange(self, new_files: dict[str, str], outdated: Iterable[str], label: Label | None) -> Path | None:
        """Move the earlier files out and the staged ones in, as one transaction. `new_files` has the latter's digests.

        An earlier file that `label` supersedes is deleted. Any others move to `previous-N`, which is then returned.
        """
        self.spare_inputs(new_files)
        manifest = self.record
        archive = next_archive(self.folder)
        earlier = {self._manifest_path.name, *outdated}
        if manifest:
            earlier.update(manifest.files)
        leaving = {name for name in earlier if not self.inputs.at(self.folder / name)} | new_files.keys()
        superseded = self._superseded(manifest, self.folder, label)
        renames_out = []
        for name in sorted(leaving, key=lambda name: (name not in MAIN_FILES, name)):
            if os.path.lexists(self.folder / name):
                destination = f"{self.work.name}/old" if name in superseded else archive.name
                renames_out.append(Rename(name, f"{destination}/{name}"))
        commit(renames_out + self._renames_in(new_files), self.folder, self.work)
        if all(rename.source in superseded for rename in renames_out):
            return None
        self.archives.append(archive)
        return archive

    def _superseded(self, manifest: Manifest | None, folder: Path, label: Label | None) -> set[str]:
        """Return the names of the files in a folder that new files with this label may delete."""
        if manifest and label and label.supersedes(manifest.label):
            return {self._manifest_path.name, *manifest.unchanged(folder)}
        return set()

    def _renames_in(self, new_files: dict[str, str]) -> list[Rename]:
        """Flush the staged files, and list the renames that bring them into the folder."""
        names = sorted(new_files, key=lambda name: (name in MAIN_FILES, name))
        for name in names:
            flush(self.work / "new" / name)
        return [Rename(f"{self.work.name}/new/{name}", name, new_files[name]) for name in names]

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        """Yield the stage, which is the empty folder that new files are written in."""
        with self._working():
            (self.work / "new").mkdir()
            yield self.work / "new"

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Make the hidden folder, and clean it up afterwards whatever happens."""
        if self.work.exists():  # Old files are being withdrawn while new ones wait on the stage.
            yield
            return
        with self._naming_the_folder():
            try:
                self.work.mkdir()
                yield
            finally:
                clean_up(self.folder, self.work)

    @contextmanager
    def _naming_the_folder(self) -> Iterator[None]:
        """Make an OSError name the folder if it names no file or a hidden one, as that of a full disk does."""
        try:
            yield
        except OSError as error:
            if error.errno and (error.filename is None or self.work.stem in str(error.filename)):
                raise OSError(error.errno, error.strerror, str(self.folder)) from None
            raise


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, so that a long run does not end with nowhere to go."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise OSError(errno.ENOTDIR, f"cannot write there, since {existing} is not a folder", str(folder))
    if not os.access(existing, os.W_OK | os.X_OK):
        raise OSError(errno.EACCES, f"cannot write there, since {existing} is read-only", str(folder))


def clear_abandoned(folder: Path) -> None:
    """Remove the hidden folders that a killed run of release 0.1 left, unless they hold anything else."""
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
