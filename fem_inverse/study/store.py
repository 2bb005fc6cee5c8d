"""A study's folder: finished runs, kept under a key of all that they depend on, and tables."""

import csv
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..io.folder import staged
from ..model.coefficient import Coefficient
from ..model.problem import Problem
from ..model.quantity import Quantity
from ..model.summary import text_of
from ..model.tabulated import Tabulated


def key_of(*parts: Any) -> str:
    return hashlib.sha256(b"\0".join(map(_bytes, (__version__, *parts)))).hexdigest()[:20]


def _bytes(part: Any) -> bytes:
    if isinstance(part, Problem):
        model, mesh = part.model, part.model.domain.mesh
        given = [
            mesh.doflocs,
            mesh.t,
            model.domain.frame.origin,
            model.domain.frame.basis,
            *vars(model.data).values(),
            *(c.facets for c in model.conditions),
        ]
        return key_of(
            *given, *model.quantities, *vars(part.settings).values(), model.final_time, model.unknowns
        ).encode()
    if isinstance(part, Quantity):
        return part.name.encode() + (
            _bytes(part.function) if isinstance(part.function, Tabulated) else text_of(part).encode()
        )
    if isinstance(part, Coefficient):
        return part.u.tobytes() + part.a.tobytes()
    if isinstance(part, Tabulated):
        return part.fingerprint()
    return part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode()


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, key: str) -> dict[str, Any] | None:
        try:
            return json.loads((self.folder / "runs" / f"{key}.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None

    def put(self, key: str, record: dict[str, Any]) -> None:
        with staged(self.folder / "runs") as stage:
            (stage / f"{key}.json").write_text(json.dumps(record), encoding="utf-8")

    def write_table(self, name: str, rows: list[dict[str, Any]]) -> None:
        with (
            staged(self.folder) as stage,
            (stage / name).open("w", newline="", encoding="utf-8", errors="replace") as file,
        ):
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
            writer.writeheader()
            writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)


def _inert(value: Any) -> Any:
    """Text that a spreadsheet will not take for a formula."""
    if not isinstance(value, str):
        return value
    text = "".join(c if c.isprintable() else " " for c in value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
