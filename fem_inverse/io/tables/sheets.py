"""Cut a text file or a workbook into rows of cells, without yet asking what they mean."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ... import limits
from ...errors import InputError
from ..files import check_file, read_text
from .archives import read_workbook
from .numbers import FORMULA, is_missing, is_number
from .stamps import is_clock

COMMENT = ("#", "%", "//", "```")
SAMPLE = 400  # lines from which the separator is judged
LONGEST_NOTE = 50  # lines that a cell in quotes may run over; a quotation mark that stays open for longer is a stray
# Between spaces, these are one cell each: a quoted name, a date with its time, a time with AM or PM, and a name with
# its unit and the parameters that follow an @.
_TOKEN = re.compile(
    r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+:\S+ [AP]M'
    r"|[^\s(\[]\S*(?: [(\[][^)\]]*[)\]])?(?: @ \S+(?:(?<=,) \S+)*)?|\S+"
)


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, and their line numbers.

    A text file also has its `separator`, which is a space for any white space, and all its lines as `text`.
    It `is_open` if no line break ends it.
    """

    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    text: Sequence[str] = ()
    is_open: bool = False

    @classmethod
    def of(cls, numbered: Iterable[tuple[int, list[str]]]) -> "Sheet":
        sheet = cls([], [])
        for number, cells in numbered:
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                sheet.rows.append(cells)
                sheet.lines.append(number)
        return sheet


def read_sheets(path: Path) -> dict[str, Sheet]:
    """The content decides what a file is, since many programs call their text files .xls."""
    check_file(path, limits.TABLE_FILE_BYTES)
    try:
        with path.open("rb") as file:
            head = file.read(64).lstrip().lower()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    suffix = path.suffix.lower()
    if head.startswith(b"\xd0\xcf") or suffix == ".ods" or (suffix == ".xls" and head.startswith(b"<")):
        raise InputError("this kind of workbook cannot be read; save it as .xlsx or CSV")
    if suffix in (".xlsx", ".xlsm") or head.startswith(b"pk\x03\x04"):
        sheets = {title: Sheet.of(rows.items()) for title, rows in read_workbook(path).items()}
        return {title: sheet for title, sheet in sheets.items() if sheet.rows}
    return {"": split_text(read_text(path, limits.TABLE_FILE_BYTES))}


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT) and not is_missing(row[0])


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell) or bool(FORMULA.match(cell))


def split_text(text: str) -> Sheet:
    limits.require_at_most(text.count("\n"), limits.TABLE_CELLS, "lines")
    lines = text.split("\n")
    separator = _separator(lines)
    limits.require_at_most(_count_cells(text, separator), limits.TABLE_CELLS, "cells")
    records = _records(lines, separator) if '"' in text and separator != " " else enumerate(lines, 1)
    sheet = Sheet.of((number, _split(record, separator)) for number, record in records)
    return replace(sheet, separator=separator, text=lines, is_open=bool(lines[-1].strip()))


def _count_cells(text: str, separator: str) -> int:
    if separator != " ":
        return text.count(separator) + text.count("\n") - text.count(separator + "\n")
    blank = np.frombuffer(text.encode(errors="replace"), dtype=np.uint8) <= ord(" ")
    return int(np.count_nonzero(blank[:-1] < blank[1:]))


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, joined where a cell in quotes runs over several."""
    mark = re.escape(separator)
    opens, closes = re.compile(rf'(^|{mark}) *"([^"]|"")*$'), re.compile(rf'([^"]|"")*" *({mark}|$)')
    i = 0
    while i < len(lines):
        first, record = i, lines[i]
        for j in range(first + 1, min(first + LONGEST_NOTE, len(lines))) if record.count('"') % 2 else ():
            if not opens.search(record) or _is_like(lines[j], lines[first], separator):
                break
            record += " " + lines[j]
            if '"' in lines[j].replace('""', "") and not closes.match(lines[j]):
                break
            if not record.count('"') % 2:
                i = j
                break
        yield first + 1, record if i > first else lines[first]
        i += 1


def _is_like(line: str, other: str, separator: str) -> bool:
    """Whether a line is a row of data like the other, and so no part of a note."""
    return line.count(separator) >= other.count(separator) > 0 and is_value(line.split(separator)[0].strip())


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        if not re.search(r'[:"(\[@]|[^\W\d_]{2}', line):
            return line.split()
        listed = re.fullmatch(r'\s*\((".*")\)\s*', line)  # names in quotes, all within one pair of brackets
        return [cell.strip('"') for cell in _TOKEN.findall(listed[1] if listed else line)]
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
        for line in lines[:: len(lines) // SAMPLE + 1]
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
