"""Tell the product's files from the user's, by a manifest of what a run wrote and by the paths that it read."""

import json
import os
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from ... import __version__
from ..files import checksum

FileIdentity = tuple[int, int] | str  # A file is known by its device and inode, or else by its real path.


@dataclass(frozen=True)
class Label:
    """The description of a set of files. A study adds the name of the `specimen`, and the `key` of its input."""

    kind: str
    converged: bool = True
    version: str = __version__
    specimen: str = ""
    key: str = ""

    def supersedes(self, earlier: "Label") -> bool:
        """Tell whether files with this label may delete the earlier ones. An unconverged run spares a converged one."""
        is_same_job = (self.kind, self.version, self.specimen) == (earlier.kind, earlier.version, earlier.specimen)
        return is_same_job and (self.converged or not earlier.converged)


@dataclass(frozen=True)
class Manifest:
    """The digest of each file that a run wrote, under its name. A file with other bytes is the user's."""

    label: Label
    files: dict[str, str]

    @classmethod
    def read(cls, path: Path) -> "Manifest | None":
        """Read a manifest. Return None if it is absent or damaged, or if it lists anything but plain file names."""
        try:
            stored = json.loads(path.read_bytes()) if path.is_file() else {}
            manifest = cls(Label(**stored["label"]), dict(stored["files"]))
            return manifest if all(re.fullmatch(r"\w[\w.-]*", name) for name in manifest.files) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=1) + "\n", encoding="utf-8")

    def unchanged(self, folder: Path) -> set[str]:
        """Return the names of the files in the folder that are still as they were written."""
        return {name for name, written in self.files.items() if digest(folder / name) == written}

    def is_whole(self, folder: Path) -> bool:
        return self.unchanged(folder) == self.files.keys()


def digest(path: Path) -> str | None:
    """Return the checksum of a file; or None for a link, a folder, or anything else that a run cannot have written."""
    if path.is_symlink() or not path.is_file():
        return None
    try:
        return checksum(path)
    except PermissionError:
        return None


class Inputs:
    """The files that must stay where they are, and the folders on the way to them, however their paths are spelt."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._paths: dict[FileIdentity, Path] = {}
        for path in paths:
            real_path = Path(os.path.realpath(path))
            for step in (path, *path.parents, *real_path.parents):
                identity = _identity(step)
                if identity:
                    self._paths[identity] = path

    def at(self, place: Path) -> Path | None:
        """Return the input that `place` is or leads to, if there is one."""
        identity = _identity(place)
        return self._paths.get(identity) if identity else None


def _identity(path: Path) -> FileIdentity | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives give every file the inode 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))
