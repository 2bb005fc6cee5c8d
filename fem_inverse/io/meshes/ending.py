"""Open files for those readers of meshio that look for a line until they find it, for ever if it was cut off."""

import io
from pathlib import Path
from typing import Any

from ...errors import InputError

READS_AT_THE_END = 100  # a sound reader meets the end of a file a few times at most


class _Ending:
    """A file that raises an error when it is asked again and again for more than it has."""

    empty_reads = 0

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]

    def _counted(self, piece: Any) -> Any:
        self.empty_reads += not piece
        if self.empty_reads > READS_AT_THE_END:
            raise InputError("the file is cut off before its end; save or copy it again")
        return piece


class EndingBytes(_Ending, io.BufferedReader):
    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))


class EndingText(_Ending, io.TextIOWrapper):
    def __init__(self, path: Path) -> None:
        super().__init__(path.open("rb"), "utf-8-sig", "replace")
