"""Cut a text file or a workbook into rows of cells, without yet asking what they mean."""

import csv
import datetime
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError
from .clocks import is_clock
from .files import check_file, read_text
from .numbers import is_number

COMMENT = ("#", "%", "//", "```")
WORKBOOKS = (".xlsx", ".xlsm")


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, and their line numbers. `separator` is a space for any white space."""

    rows: list[list[str]]
    lines: list[int]
    separator: str = ""


def read_sheets(path: Path) -> dict[str, Sheet]:
    if path.suffix.lower() in WORKBOOKS:
        return _read_workbook(path)
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError("this kind of workbook cannot be read; save it as .xlsx or CSV")
    return {"": split_text(read_text(path, limits.TABLE_FILE_BYTES))}


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def split_text(text: str) -> Sheet:
    limits.require_at_most(text.count("\n"), limits.TABLE_CELLS // 2, "lines")
    lines = text.split("\n")
    separator = _separator(lines)
    limits.require_at_most(text.count(separator) if separator != " " else len(text) / 8, limits.TABLE_CELLS, "cells")
    rows, numbers = [], []
    for number, line in enumerate(lines, 1):
        cells = _split(line, separator)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(cells)
            numbers.append(number)
    return Sheet(rows, numbers, separator)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        if not re.search(r'[:"(\[]|[^\W\d_]{2}', line):
            return line.split()
        # A quoted name, a date with its time, and a name with its unit are one cell each.
        token = r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+:\S+ [AP]M|[^\s(\[]\S* [(\[][^)\]]*[)\]]|\S+'
        return [cell.strip('"') for cell in re.findall(token, line)]
    try:
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if '"' in line
            else line.split(separator)
        )
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _separator(lines: list[str]) -> str:
    """Judged on the lines that look like data. A tab or a semicolon wins, since commas may then be decimal."""
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0]):
        return declared[1]
    sample = [
        line[:2000]
        for line in lines[:: len(lines) // 400 + 1]
        if re.search(r"\d", line) and not line.startswith(COMMENT)
    ]
    sample = [line.strip() for line in sample if not re.search(r"[^\W\d_]{4}", line)] or sample[len(sample) // 2 :]
    for separator in ";|\t":
        if sum(separator in line for line in sample) > len(sample) / 2 and not (
            separator == "\t" and ",\t" in sample[-1]
        ):
            return separator

    def share_of_values(separator: str) -> float:
        rows = [[cell for cell in _split(line, separator) if cell] for line in sample]
        return sum(sum(map(is_value, row)) / len(row) for row in rows if len(row) > 1)

    return " " if share_of_values(" ") > share_of_values(",") and not any(", " in line for line in sample[-3:]) else ","


def check_archive(path: Path) -> None:
    """Refuse a zip file, such as .xlsx or .npz, that would unpack to more than a table may hold."""
    check_file(path, limits.TABLE_FILE_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(f"the file is damaged, or is not of the kind {path.suffix}") from None
    limits.require_at_most(size, 2 * limits.TABLE_FILE_BYTES, "bytes when unpacked")


def _read_workbook(path: Path) -> dict[str, Sheet]:
    import openpyxl

    check_archive(path)
    sheets, count = {}, 0
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # some programs store wrong ones, and rows would be lost
                sheet = sheets[page.title] = Sheet([], [])
                for number, row in enumerate(page.iter_rows(values_only=True), 1):
                    limits.require_at_most(count := count + len(row) + 1, limits.TABLE_CELLS, "cells")
                    cells = [_text(value) for value in row]
                    while cells and not cells[-1]:
                        cells.pop()
                    if cells:
                        sheet.rows.append(cells)
                        sheet.lines.append(number)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as a workbook ({type(error).__name__}); save it again as .xlsx") from None
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # never mistaken for a number with a thousands mark
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value).strip()
