"""The other formats of meshio: read as it reads them, with a notice, and kept from waiting at the end of a file."""

import contextlib
import gzip
import io
import re
from pathlib import Path
from typing import Any

from meshio._helpers import reader_map

from ...errors import InputError, Notice
from . import netgen
from .ending import EndingBytes, EndingText
from .formats import SAVE_AS

WHY_IT_FAILS = f"it uses a feature of the format that is not supported, or is cut off. Best {SAVE_AS}"
# These readers may wait at the end of a file, and take an open one in place of a name.
TEXT_READERS = ("avsucd", "obj", "off", "permas", "su2", "tecplot")
BINARY_READERS = ("ansys", "mdpa", "ply")


def notice(kind: str) -> Notice:
    message = f"the {kind} format is not among the verified ones; check the sizes that `fem-inverse check` lists"
    return Notice("assumed-input", message)


def read(path: Path, kind: str, notices: list[Notice]) -> Any:
    """meshio.read would print while it guesses and call sys.exit when it fails, so its readers are called directly."""
    with contextlib.redirect_stderr(io.StringIO()) as said:
        mesh = _read(path, kind)
    if re.search(r"cannot handle|skipping.*cell|unsupported", said.getvalue(), re.IGNORECASE):
        raise InputError(f"meshio would leave cells out ({' '.join(said.getvalue().split())[:150]})")
    notices.append(notice(kind))
    return mesh


def _read(path: Path, kind: str) -> Any:
    if kind == "netgen":
        raw = path.read_bytes()
        return netgen.read(gzip.decompress(raw) if path.suffix.lower() == ".gz" else raw)
    if kind == "tetgen":
        for file in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"(?m)^[ \t]*[^#\s]", file.read_bytes()):
                raise InputError(f"{file.name} is cut off before its first line of numbers")
    if kind == "wkt" and (text := path.read_bytes()).count(b"(") != text.count(b")"):
        raise InputError("its brackets do not close, so it is cut off")
    if kind not in TEXT_READERS + BINARY_READERS:
        return reader_map[kind](str(path))
    with EndingText(path) if kind in TEXT_READERS else EndingBytes(path) as stream:
        return reader_map[kind](stream)
