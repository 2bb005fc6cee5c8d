"""Read the formats that are not verified as meshio does, with a notice and a guard against endless reading."""

import contextlib
import gzip
import io
import re
from pathlib import Path
from typing import Any

from meshio._helpers import reader_map

from ...errors import InputError, Notice
from . import netgen
from .eof_guard import GuardedBytes, GuardedText
from .formats import SAVE_AS

WHY_IT_FAILS = f"it uses a feature of the format that is not supported, or is cut off. Best {SAVE_AS}"
# These readers may loop at the end of a file. They accept an open file in place of a name, so they can be guarded.
TEXT_READERS = ("avsucd", "obj", "off", "permas", "su2", "tecplot")
BINARY_READERS = ("ansys", "mdpa", "ply")


def unverified_notice(kind: str) -> Notice:
    message = f"the {kind} format is not among the verified ones; check the sizes that `fem-inverse check` lists"
    return Notice("assumed-input", message)


def read(path: Path, kind: str, notices: list[Notice]) -> Any:
    """Read a file with meshio, and refuse it if meshio says that it leaves cells out."""
    with contextlib.redirect_stderr(io.StringIO()) as stderr:
        mesh = _read(path, kind)
    printed = stderr.getvalue()
    if re.search(r"cannot handle|skipping.*cell|unsupported", printed, re.IGNORECASE):
        raise InputError(f"meshio would leave cells out ({' '.join(printed.split())[:150]})")
    notices.append(unverified_notice(kind))
    return mesh


def _read(path: Path, kind: str) -> Any:
    """Call meshio's reader for the format, after checking that the file is not cut off.

    meshio.read would print while it guesses and call sys.exit when it fails, so its readers are called directly.
    """
    if kind == "netgen":
        raw = path.read_bytes()
        return netgen.read(gzip.decompress(raw) if path.suffix.lower() == ".gz" else raw)
    if kind == "tetgen":
        for file in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"(?m)^[ \t]*[^#\s]", file.read_bytes()):
                raise InputError(f"{file.name} is cut off before its first line of numbers")
    if kind == "wkt":
        text = path.read_bytes()
        if text.count(b"(") != text.count(b")"):
            raise InputError("its brackets do not close, so it is cut off")
    if kind not in TEXT_READERS + BINARY_READERS:
        return reader_map[kind](str(path))
    guarded = GuardedText(path) if kind in TEXT_READERS else GuardedBytes(path)
    with guarded as stream:
        return reader_map[kind](stream)
