"""Tables in zip files: workbooks and numpy archives."""

import datetime
import math
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError, quoted
from ..files import check_file

FIRST_YEAR = 366  # days of a workbook's calendar: a date in them is a duration that was formatted as a clock time

Rows = dict[int, list[str]]  # the cells of a sheet by their row number


def read_workbook(path: Path) -> dict[str, Rows]:
    """Each cell as text. A formula that was never calculated stays as it was written, with its = sign."""
    _check_archive(path)
    try:
        has_formulas, is_stale = _survey(path)
        values = _cells(path, as_written=False)
        written = _cells(path, as_written=True) if has_formulas else {}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as a workbook ({type(error).__name__}); save it again as .xlsx") from None
    for title, rows in written.items():
        formulas = [(n, j) for n, row in rows.items() for j, cell in enumerate(row) if cell and cell.startswith("=")]
        # Some writers store 0 for every result, and leave it to the next spreadsheet to calculate.
        calculated = {j for n, j in formulas if values[title][n][j] not in (None, "0")}
        for n, j in formulas:
            if values[title][n][j] is None or (is_stale and j not in calculated):
                values[title][n][j] = rows[n][j]
    return {title: {n: [cell or "" for cell in row] for n, row in rows.items()} for title, rows in values.items()}


def read_arrays(path: Path) -> dict[str, Array]:
    """The numeric arrays of an .npz file, as columns of one length."""
    _check_archive(path)
    try:
        with np.load(path, allow_pickle=False) as archive:
            shapes = {name.removesuffix(".npy"): _shape(archive.zip, name) for name in archive.zip.namelist()}
            shapes = {name: shape for name, shape in shapes.items() if math.prod(shape)}
            if not shapes:
                raise InputError("it holds no arrays of numbers")
            shape = max(shapes.values(), key=math.prod)
            limits.require_at_most(len(shapes) * math.prod(shape), limits.TABLE_CELLS, "cells")
            for name in (name for name, other in shapes.items() if other != shape and math.prod(other) > 1):
                raise InputError(
                    f"the array {quoted(name)} has the shape {shapes[name]}, but another has {shape}; save one "
                    "value for each row"
                )
            return {name: np.resize(archive[name].astype(float).ravel(), math.prod(shape)) for name in shapes}
    except InputError:
        raise
    except Exception:
        raise InputError("cannot be read as an .npz archive of numeric arrays") from None


def _shape(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    """From the array's header alone; empty of entries unless they are real numbers."""
    with archive.open(name) as file:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        shape, _, kind = read_header(file)
    return shape if kind.kind in "iuf" else (0,)


def _check_archive(path: Path) -> None:
    """Refuse a zip file that would unpack to more than a table may hold."""
    check_file(path, limits.TABLE_FILE_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(f"the file is cut off or damaged, or is not of the kind {path.suffix}") from None
    limits.require_at_most(size, 2 * limits.TABLE_FILE_BYTES, "bytes when unpacked")


def _survey(path: Path) -> tuple[bool, bool]:
    """Whether a workbook has formulas, and whether it asks to be calculated when it is next opened."""
    has_formulas, is_stale, cells = False, False, 0
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith("workbook.xml"):
                is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)))
            elif "worksheets/" in name and name.endswith(".xml"):
                text = archive.read(name)
                limits.require_at_most(cells := cells + text.count(b"</c>"), limits.TABLE_CELLS, "cells")
                has_formulas |= b"</f>" in text or b":f>" in text
    return has_formulas, is_stale


def _cells(path: Path, as_written: bool) -> dict[str, dict[int, list[Any]]]:
    import openpyxl

    sheets, count = dict[str, dict[int, list[Any]]](), 0
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=not as_written)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs store wrong ones, and rows would be lost
            sheets[page.title] = {}
            for number, row in enumerate(page.iter_rows(), 1):
                limits.require_at_most(count := count + max(len(row), 1), limits.TABLE_CELLS, "cells")
                sheets[page.title][number] = [_text(cell, book.epoch) for cell in row]
    return sheets


def _text(cell: Any, epoch: datetime.datetime) -> str | None:
    """None for a cell without a value, unless that is the empty result of a formula."""
    from openpyxl.utils.datetime import to_excel

    value = cell.value
    if cell.data_type == "f":
        return value if isinstance(value, str) else getattr(value, "text", None) or "=TABLE()"
    if isinstance(value, float):
        return f"{value:.17e}"  # never mistaken for a number with a thousands mark
    if isinstance(value, datetime.datetime) and (days := to_excel(value, epoch)) < FIRST_YEAR:
        value = datetime.timedelta(days=days)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if value is None:
        return "" if cell.data_type == "str" else None
    return str(value).strip()
