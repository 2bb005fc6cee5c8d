"""Whose is a file? The record of what was written to a folder, and the files that a run has read."""

import json
import os
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from ... import __version__
from ..files import checksum


@dataclass(frozen=True)
class Label:
    """What a set of files is. A study gives the name of the `specimen`, and the `key` of its input."""

    kind: str
    converged: bool = True
    version: str = __version__
    specimen: str = ""
    key: str = ""

    def supersedes(self, earlier: "Label") -> bool:
        alike = (self.kind, self.version, self.specimen) == (earlier.kind, earlier.version, earlier.specimen)
        return alike and (self.converged or not earlier.converged)


@dataclass(frozen=True)
class Record:
    """The digest of each file, as it was written. A file with other bytes is the user's."""

    label: Label
    files: dict[str, str]

    @classmethod
    def read(cls, path: Path) -> "Record | None":
        try:
            stored = json.loads(path.read_bytes()) if path.is_file() else {}
            record = cls(Label(**stored["label"]), dict(stored["files"]))
            return record if all(re.fullmatch(r"\w[\w.-]*", name) for name in record.files) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=1) + "\n", encoding="utf-8")

    def unchanged(self, folder: Path) -> set[str]:
        return {name for name, written in self.files.items() if digest(folder / name) == written}

    def is_whole(self, folder: Path) -> bool:
        return self.unchanged(folder) == self.files.keys()


def digest(path: Path) -> str | None:
    """None for a link, a folder, or anything else that cannot be a file as it was written."""
    if path.is_symlink() or not path.is_file():
        return None
    try:
        return checksum(path)
    except PermissionError:
        return None


class Inputs:
    """Files that must stay where they are, and the folders on the way to them, however their paths are spelt."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._paths = {
            identity: path
            for path in paths
            for step in (path, *path.parents, *Path(os.path.realpath(path)).parents)
            if (identity := _identity(step))
        }

    def at(self, place: Path) -> Path | None:
        """The input that `place` is, or leads to."""
        identity = _identity(place)
        return self._paths.get(identity) if identity else None


def _identity(path: Path) -> tuple[int, int] | str | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives give every file the number 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))
