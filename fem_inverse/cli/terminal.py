"""Terminal output. Names and values from users' files pass through here, so control characters are made visible."""

import logging
import sys
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TextIO

from ..errors import Notice


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def warn(text: str) -> None:
    say(text, sys.stderr)


def say_pairs(pairs: Mapping[str, str]) -> None:
    width = min(max(map(len, pairs), default=0), 24)
    for name, value in pairs.items():
        say(f"  {name:{width}}  {value}")


def warn_all(notices: Iterable[Notice]) -> None:
    for notice in notices:
        warn(f"warning [{notice.code}]: {notice.message}")


def mention(notes: Iterable[str] = (), archives: Iterable[Path] = ()) -> None:
    for note in notes:
        warn(f"note: {note}")
    for archive in filter(Path.exists, dict.fromkeys(archives)):
        warn(f"note: the earlier files in {archive.parent} were moved to {archive}")


class Progress(logging.Handler):
    """Shows the library's log: its warnings, and the rest at most once a second, so that quick work stays silent."""

    def __init__(self) -> None:
        super().__init__()
        self._shown = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING or time.monotonic() - self._shown > 1:
            self._shown = time.monotonic()
            warn(record.getMessage())
