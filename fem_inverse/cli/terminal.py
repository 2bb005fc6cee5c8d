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
    """Return the text with escapes for its control characters, and for whatever the stream cannot encode."""
    encoding = stream.encoding or "utf-8"
    text = "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    print(printable(text, stream), file=stream, flush=True)


def shell_command(*words: str | Path) -> str:
    """Return a call of fem-inverse with these arguments, quoted for pasting into this system's shell."""
    arguments = ["fem-inverse"]
    for word in words:
        looks_like_flag = isinstance(word, Path) and str(word).startswith("-")
        arguments.append(os.path.join(os.curdir, word) if looks_like_flag else str(word))
    if sys.platform == "win32":
        return subprocess.list2cmdline(arguments)
    return shlex.join(arguments)


def warn(text: str) -> None:
    say(text, sys.stderr)


def say_pairs(pairs: Mapping[str, str]) -> None:
    """Print names and values as two indented columns."""
    width = min(max(map(len, pairs), default=0), 24)
    for name, value in pairs.items():
        say(f"  {name:{width}}  {value}")


def warn_all(notices: Iterable[Notice]) -> None:
    """Print the notices on stderr, in the order of their rank."""
    from ..diagnostics.verdict import ranked

    for notice in ranked(notices):
        severity = "note" if notice.weight == "note" else "warning"
        warn(f"{severity} [{notice.code}]: {notice.message}")


def print_notes(notes: Iterable[str] = (), archives: Iterable[Path] = ()) -> None:
    """Print the notes on stderr, and name each archive into which earlier files were moved."""
    for note in notes:
        warn(f"note: {note}")
    for archive in filter(Path.exists, dict.fromkeys(archives)):
        warn(f"note: the earlier files in {archive.parent} were moved to {archive}")
