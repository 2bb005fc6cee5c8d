"""Typed access to the tables of a TOML file, with errors that name the key."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, located, quoted, unknown
from ..model.quantity import as_quantity, finite_number


class Entry:
    """A TOML table whose keys are all among `valid`, or are free if that is None.

    Its paths are relative to `folder`. The list `files` gathers every path that is read from it or from its sections.
    """

    def __init__(self, table: Any, valid: Iterable[str] | None, folder: Path, files: list[Path]) -> None:
        if not isinstance(table, dict):
            raise InputError(f"expected a table of keys, not {quoted(table)}")
        for key in table:
            if valid is not None and key not in valid:
                raise unknown("key", key, valid)
        self.table = table
        self.folder = folder
        self.files = files

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def __getitem__(self, key: str) -> Any:
        if key not in self.table:
            raise InputError(f"the key `{key}` is missing")
        return self.table[key]

    def section(self, key: str, valid: Iterable[str] | None) -> "Entry":
        """Return the table under a key, or an empty one if the key is absent."""
        return Entry(self.table.get(key, {}), valid, self.folder, self.files)

    def number(self, key: str, default: float | None = None, positive: bool = False) -> float:
        """Return a finite number, which may be written as an expression such as "100*3600"."""
        value = self[key] if default is None else self.table.get(key, default)
        if isinstance(value, str):
            value = float(as_quantity(value, (), key)({}))
        return finite_number(value, key, positive)

    def text(self, key: str, choices: Iterable[str] | None = None) -> str | None:
        """Return a text, or None if the key is absent."""
        value = self.table.get(key)
        if value is not None and not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes, not {quoted(value)}")
        if value is not None and choices is not None and value not in choices:
            raise unknown(key, value, choices)
        return value

    def array(self, key: str, shape: tuple[int, ...] | None = None, example: str = "") -> Array:
        """Return an array of finite numbers, of this shape if one is given. An error shows the `example`."""
        value = self[key]
        try:
            array = np.array(value, dtype=float)
        except (ValueError, TypeError, OverflowError):
            array = np.array(np.nan)
        if not np.isfinite(array).all() or shape not in (None, array.shape):
            hint = f", as in {example}" if example else ""
            raise InputError(f"{key} must hold numbers{hint}, not {quoted(value)}")
        return array

    def path(self, key: str) -> Path:
        """Return the path that a key names, and add it to `files`."""
        name = self.text(key) if self[key] else None
        with located(key):
            if not name:
                raise InputError("the file name is empty")
            if not name.isprintable():
                raise InputError(f"{quoted(name)} holds a control character; write paths with / in place of \\")
        path = self.folder / name.replace("\\", "/")
        self.files.append(path)
        return path
