"""Files that stop a reader which keeps reading at their end.

Some of meshio's readers look for a line until they find it, and would do so for ever in a file that is cut off.
"""

import io
from pathlib import Path
from typing import Any

from ...errors import InputError

MAX_EMPTY_READS = 100  # a sound reader meets the end of a file a few times at most


class _EofGuard:
    """A file that raises an error when it is asked again and again for more than it has."""

    empty_reads = 0

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]

    def _counted(self, piece: Any) -> Any:
        if not piece:
            self.empty_reads += 1
        if self.empty_reads > MAX_EMPTY_READS:
            raise InputError("the file is cut off before its end; save or copy it again")
        return piece


class GuardedBytes(_EofGuard, io.BufferedReader):
    """A binary file with the guard against endless reading."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))


class GuardedText(_EofGuard, io.TextIOWrapper):
    """A UTF-8 text file with the guard against endless reading."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.open("rb"), "utf-8-sig", "replace")
