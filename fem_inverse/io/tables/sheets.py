"""Cut a text file or a workbook into rows of cells, without yet asking what they mean."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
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
SAMPLED_LINES = 400  # About this many lines are sampled to find the separator.
# A cell in quotes may run over this many lines. A quotation mark that stays open for longer is taken for a stray one.
LONGEST_QUOTED_CELL = 50
# Between spaces, these are one cell each: a quoted name, a date with its time, a time with AM or PM, and a name with
# its unit and the parameters that follow an @.
_TOKEN = re.compile(
    r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+:\S+ [AP]M'
    r"|[^\s(\[]\S*(?: [(\[][^)\]]*[)\]])?(?: @ \S+(?:(?<=,) \S+)*)?|\S+"
)


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file or a worksheet that are not empty, and their line numbers.

    A text file also has its `separator`, which is a space for any white space, and all its lines as `text`.
    It `is_open` if no line break ends it.
    """

    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    text: Sequence[str] = ()
    is_open: bool = False

    @classmethod
    def of(cls, numbered_rows: Iterable[tuple[int, list[str]]]) -> "Sheet":
        """Build a sheet without the empty cells at the end of each row, and without the rows that have no others."""
        sheet = cls([], [])
        for number, cells in numbered_rows:
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                sheet.rows.append(cells)
                sheet.lines.append(number)
        return sheet


def read_sheets(path: Path) -> dict[str, Sheet]:
    """Return the sheets of a file by their titles. A text file has one, whose title is empty.

    The content decides what kind a file is, since many programs call their text files .xls.
    """
    check_file(path, limits.TABLE_FILE_BYTES)
    try:
        with path.open("rb") as file:
            head = file.read(64).lstrip().lower()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    suffix = path.suffix.lower()
    is_binary_xls = head.startswith(b"\xd0\xcf")
    is_markup_xls = suffix == ".xls" and head.startswith(b"<")
    if is_binary_xls or is_markup_xls or suffix == ".ods":
        raise InputError("this kind of workbook cannot be read; save it as .xlsx or CSV")
    is_zip = head.startswith(b"pk\x03\x04")
    if is_zip or suffix in (".xlsx", ".xlsm"):
        sheets = {title: Sheet.of(rows.items()) for title, rows in read_workbook(path).items()}
        return {title: sheet for title, sheet in sheets.items() if sheet.rows}
    return {"": split_text(read_text(path, limits.TABLE_FILE_BYTES))}


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT) and not is_missing(row[0])


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number, a clock time or a formula."""
    return is_number(cell) or is_clock(cell) or bool(FORMULA.match(cell))


def split_text(text: str) -> Sheet:
    """Find the separator of a text, and cut the text into rows of cells."""
    limits.require_at_most(text.count("\n"), limits.TABLE_CELLS, "lines")
    lines = text.split("\n")
    separator = _find_separator(lines)
    limits.require_at_most(_count_cells(text, separator), limits.TABLE_CELLS, "cells")
    may_join_lines = '"' in text and separator != " "
    records = _records(lines, separator) if may_join_lines else enumerate(lines, 1)
    sheet = Sheet.of((number, _split_line(record, separator)) for number, record in records)
    return replace(sheet, separator=separator, text=lines, is_open=bool(lines[-1].strip()))


def _count_cells(text: str, separator: str) -> int:
    """Count the cells of a text without splitting it, so that too large a one is refused before it fills the memory."""
    if separator != " ":
        return text.count(separator) + text.count("\n") - text.count(separator + "\n")
    is_blank = np.frombuffer(text.encode(errors="replace"), dtype=np.uint8) <= ord(" ")
    ends_cell = ~is_blank[:-1] & is_blank[1:]
    return int(np.count_nonzero(ends_cell))


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, str]]:
    """Yield each record with the number of its first line. A record spans lines where a cell in quotes does."""
    first = 0
    while first < len(lines):
        has_open_quote = lines[first].count('"') % 2
        last = _last_line_of_record(lines, first, separator) if has_open_quote else first
        yield first + 1, " ".join(lines[first : last + 1])
        first = last + 1


def _last_line_of_record(lines: list[str], first: int, separator: str) -> int:
    """Return the index of the line that closes the quotes which line `first` leaves open; `first` if they are stray."""
    escaped = re.escape(separator)
    opens_cell = re.compile(rf'(^|{escaped}) *"([^"]|"")*$')
    closes_cell = re.compile(rf'([^"]|"")*" *({escaped}|$)')
    record = lines[first]
    for i in range(first + 1, min(first + LONGEST_QUOTED_CELL, len(lines))):
        if not opens_cell.search(record) or _is_data_like(lines[i], lines[first], separator):
            break
        record += " " + lines[i]
        if '"' in lines[i].replace('""', "") and not closes_cell.match(lines[i]):
            break
        if not record.count('"') % 2:
            return i
    return first


def _is_data_like(line: str, other: str, separator: str) -> bool:
    """Tell whether a line is a row of data like the `other`, and so no part of a cell in quotes."""
    return line.count(separator) >= other.count(separator) > 0 and is_value(line.split(separator)[0].strip())


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _split_at_spaces(line)
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _split_at_spaces(line: str) -> list[str]:
    """Split a line at white space, except within the cells that `_TOKEN` keeps together."""
    if not re.search(r'[:"(\[@]|[^\W\d_]{2}', line):
        return line.split()
    bracketed_names = re.fullmatch(r'\s*\((".*")\)\s*', line)  # Names in quotes may all share one pair of brackets.
    return [cell.strip('"') for cell in _TOKEN.findall(bracketed_names[1] if bracketed_names else line)]


def _find_separator(lines: list[str]) -> str:
    """Find the separator from the lines that look like data, unless the first line declares it.

    A semicolon, a bar or a tab wins, since commas may then be decimal marks. Otherwise it is white space or the comma,
    whichever turns the greater share of the cells into values.
    """
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0]):
        return declared[1]
    sample = _sample_data_lines(lines)
    for separator in ";|\t":
        if sum(separator in line for line in sample) > len(sample) / 2:
            only_pads_commas = separator == "\t" and ",\t" in sample[-1]
            if not only_pads_commas:
                return separator

    def share_of_values(separator: str) -> float:
        rows = [[cell for cell in _split_line(line, separator) if cell] for line in sample]
        return sum(sum(map(is_value, row)) / len(row) for row in rows if len(row) > 1)

    spaces_pad_commas = any(", " in line for line in sample[-3:])
    return " " if share_of_values(" ") > share_of_values(",") and not spaces_pad_commas else ","


def _sample_data_lines(lines: list[str]) -> list[str]:
    """Sample the lines that have digits and no words. If all have words, take the second half of those with digits."""
    sample = lines[:: len(lines) // SAMPLED_LINES + 1]
    with_digits = [line[:2000] for line in sample if re.search(r"\d", line) and not line.startswith(COMMENT)]
    without_words = [line.strip() for line in with_digits if not re.search(r"[^\W\d_]{4}", line)]
    return without_words or with_digits[len(with_digits) // 2 :]
