"""Read the tables that come in zip files: workbooks and NumPy archives."""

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

# A date within these first days of a workbook's calendar is a duration that was formatted as a clock time.
FIRST_YEAR_DAYS = 366

RowsByNumber = dict[int, list[Any]]  # The cells of one sheet, under the number of their row.


def read_workbook(path: Path) -> dict[str, RowsByNumber]:
    """Return the cells of each sheet as text. A formula that was never calculated stays as written, with its = sign."""
    _check_archive(path)
    try:
        has_formulas, is_stale = _inspect_workbook(path)
        sheets = _read_cells(path, with_formulas=False)
        sheets_with_formulas = _read_cells(path, with_formulas=True) if has_formulas else {}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as a workbook ({type(error).__name__}); save it again as .xlsx") from None
    for title, written in sheets_with_formulas.items():
        _restore_uncalculated_formulas(sheets[title], written, is_stale)
    return {title: _with_empty_strings(rows) for title, rows in sheets.items()}


def _restore_uncalculated_formulas(values: RowsByNumber, written: RowsByNumber, is_stale: bool) -> None:
    """Put each formula that has no trustworthy result into `values`, in place."""
    formulas = []
    for number, row in written.items():
        formulas += [(number, column) for column, cell in enumerate(row) if cell and cell.startswith("=")]
    # Some writers store 0 for every result, and leave it to the next spreadsheet to calculate.
    calculated_columns = {column for number, column in formulas if values[number][column] not in (None, "0")}
    for number, column in formulas:
        if values[number][column] is None or (is_stale and column not in calculated_columns):
            values[number][column] = written[number][column]


def _with_empty_strings(rows: RowsByNumber) -> RowsByNumber:
    return {number: [cell or "" for cell in row] for number, row in rows.items()}


def read_arrays(path: Path) -> dict[str, Array]:
    """Return the numeric arrays of an .npz file as columns of one length. A single number fills its whole column."""
    _check_archive(path)
    try:
        with np.load(path, allow_pickle=False) as archive:
            shapes = {name.removesuffix(".npy"): _array_shape(archive.zip, name) for name in archive.zip.namelist()}
            shapes = {name: shape for name, shape in shapes.items() if math.prod(shape)}
            if not shapes:
                raise InputError("it holds no arrays of numbers")
            largest = max(shapes.values(), key=math.prod)
            row_count = math.prod(largest)
            limits.require_at_most(len(shapes) * row_count, limits.TABLE_CELLS, "cells")
            for name, shape in shapes.items():
                if shape != largest and math.prod(shape) > 1:
                    raise InputError(
                        f"the array {quoted(name)} has the shape {shape}, but another has {largest}; save one "
                        "value for each row"
                    )
            return {name: np.resize(archive[name].astype(float).ravel(), row_count) for name in shapes}
    except InputError:
        raise
    except Exception:
        raise InputError("cannot be read as an .npz archive of numeric arrays") from None


def _array_shape(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    """Read the shape of an array from its header alone. An array of anything but real numbers counts as empty."""
    with archive.open(name) as file:
        is_version_1 = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return shape if dtype.kind in "iuf" else (0,)


def _check_archive(path: Path) -> None:
    """Refuse a zip file that would unpack to more than a table may hold."""
    check_file(path, limits.TABLE_FILE_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(f"the file is cut off or damaged, or is not of the kind {path.suffix}") from None
    limits.require_at_most(size, 2 * limits.TABLE_FILE_BYTES, "bytes when unpacked")


def _inspect_workbook(path: Path) -> tuple[bool, bool]:
    """Tell whether a workbook has formulas, and whether it is stale, that is, asks to be calculated when next opened.

    A workbook with too many cells is refused here, before it is parsed.
    """
    has_formulas = False
    is_stale = False
    cell_count = 0
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith("workbook.xml"):
                is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)))
            elif "worksheets/" in name and name.endswith(".xml"):
                xml = archive.read(name)
                cell_count += xml.count(b"</c>")
                limits.require_at_most(cell_count, limits.TABLE_CELLS, "cells")
                has_formulas |= b"</f>" in xml or b":f>" in xml
    return has_formulas, is_stale


def _read_cells(path: Path, with_formulas: bool) -> dict[str, RowsByNumber]:
    """Return the cells of each sheet. Unless `with_formulas`, a formula gives its stored result."""
    import openpyxl

    sheets: dict[str, RowsByNumber] = {}
    cell_count = 0
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=not with_formulas)
        for worksheet in book.worksheets:
            worksheet.reset_dimensions()  # Some programs store wrong dimensions, and rows would be lost.
            sheets[worksheet.title] = {}
            for number, row in enumerate(worksheet.iter_rows(), 1):
                cell_count += max(len(row), 1)
                limits.require_at_most(cell_count, limits.TABLE_CELLS, "cells")
                sheets[worksheet.title][number] = [_cell_text(cell, book.epoch) for cell in row]
    return sheets


def _cell_text(cell: Any, epoch: datetime.datetime) -> str | None:
    """Return a cell as text. One without a value gives None, unless it holds the empty result of a formula."""
    from openpyxl.utils.datetime import to_excel

    value = cell.value
    if cell.data_type == "f":
        if isinstance(value, str):
            return value
        return getattr(value, "text", None) or "=TABLE()"
    if isinstance(value, float):
        return f"{value:.17e}"  # This form is never mistaken for a number with a thousands mark.
    if isinstance(value, datetime.datetime):
        days = to_excel(value, epoch)
        if days < FIRST_YEAR_DAYS:
            value = datetime.timedelta(days=days)
    if isinstance(value, datetime.timedelta):
        sign = "-" if value.days < 0 else ""
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if value is None:
        return "" if cell.data_type == "str" else None
    return str(value).strip()
