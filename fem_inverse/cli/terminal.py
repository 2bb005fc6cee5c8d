"""Terminal output. Names and values from users' files pass through here, so control characters are made visible."""

import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TextIO

from ..errors import Notice


def printable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "", stream: TextIO | None = None) -> None:
    print(printable(text, stream or sys.stdout), file=stream or sys.stdout, flush=True)


def command(*words: str | Path) -> str:
    """A line to paste into this system's shell. A path that begins with a dash would be taken for a flag."""
    texts = [
        os.path.join(os.curdir, word) if isinstance(word, Path) and str(word)[0] == "-" else str(word) for word in words
    ]
    return (subprocess.list2cmdline if sys.platform == "win32" else shlex.join)(["fem-inverse", *texts])


def warn(text: str) -> None:
    say(text, sys.stderr)


def say_pairs(pairs: Mapping[str, str]) -> None:
    width = min(max(map(len, pairs), default=0), 24)
    for name, value in pairs.items():
        say(f"  {name:{width}}  {value}")


def warn_all(notices: Iterable[Notice]) -> None:
    from ..inverse.verdict import ranked

    for notice in ranked(notices):
        warn(f"{'note' if notice.weight == 'note' else 'warning'} [{notice.code}]: {notice.message}")


def mention(notes: Iterable[str] = (), archives: Iterable[Path] = ()) -> None:
    for note in notes:
        warn(f"note: {note}")
    for archive in filter(Path.exists, dict.fromkeys(archives)):
        warn(f"note: the earlier files in {archive.parent} were moved to {archive}")
