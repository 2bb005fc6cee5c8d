"""Read a table from a text file, a workbook or an .npz archive, as named columns of numbers.

`sheets` cuts the file into cells, `body` finds the header and the rows of data among them, and `numbers` parses a
column when it is asked for.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, located, quoted, unknown
from .archives import read_arrays
from .body import HEADING_ROWS, TableStart, count_wanted_names, find_body, find_start
from .columns import normalised
from .endings import check_last_row
from .numbers import decimal_marks, first_present, is_missing, is_number, parse_numbers, with_decimal_mark
from .sheets import Sheet, is_value, read_sheets

# The names under which a heading gives the first time and the time step of the rows below it.
FIRST_TIME_KEYS = ("x0", "t0")
TIME_STEP_KEYS = ("deltax", "deltat", "dt")
# A cell may hold a word beside its number: a unit, as in "20.5 °C", or the name of a count, as in "Frame 7".
_NUMBER_AND_UNIT = re.compile(r"(?P<number>.*[\d.]) ?(?P<word>[^\W\d_]\S*|°\w?)")
_NAME_AND_COUNT = re.compile(r"(?P<word>[^\W\d_]+) (?P<number>\d+)")


@dataclass
class DataTable:
    """The columns of a table, each as text or as numbers, with the number of the line that each row came from.

    If the table has no header, all `names` are empty strings. `headings` are described in `TableBody`.
    """

    names: list[str]
    columns: list[list[str]] | list[Array]
    lines: Array
    decimal_marks: set[str] = field(default_factory=set)
    headings: dict[int, list[list[str]]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    reported_lines: set[int] = field(default_factory=set)  # lines whose loss one of the notices reports already

    def label(self, index: int) -> str:
        """Return the words by which a message refers to a column."""
        return f"column {quoted(self.names[index]) if self.names[index] else index + 1}"

    def is_blank(self, index: int) -> bool:
        return bool(np.isnan(self.numbers(index)).all())

    def numbers(self, index: int) -> Array:
        """Return the numbers of a column as a new array, with NaN for each missing one."""
        cells = self.columns[index]
        if isinstance(cells, np.ndarray):
            return np.where(np.isfinite(cells), cells, np.nan)
        with located(self.label(index)):
            return parse_numbers(self._without_common_word(index, cells), self.lines, self.decimal_marks)

    def times_in_heading(self) -> Array:
        """Return the times that the heading of each part gives by a first time and a step, for an empty time column.

        All are NaN unless every heading gives them.
        """
        times = np.full(len(self.lines), np.nan)
        for first_row, heading in self.headings.items():
            settings = {normalised(row[0]).casefold().rstrip(":"): set(filter(is_number, row[1:])) for row in heading}
            starts = _first_setting(settings, FIRST_TIME_KEYS) or {"0"}
            steps = _first_setting(settings, TIME_STEP_KEYS)
            if len(starts) != 1 or len(steps) != 1:
                return np.full(len(times), np.nan)
            start, step = parse_numbers([*starts, *steps], self.lines[[first_row, first_row]], self.decimal_marks)
            times[first_row:] = start + step * np.arange(len(times) - first_row)
        return times

    def _without_common_word(self, index: int, cells: list[str]) -> list[str]:
        """If every cell has the same word beside its number, return the cells without that word."""
        if is_number(first_present(cells) or "0"):
            return cells
        for pattern in (_NUMBER_AND_UNIT, _NAME_AND_COUNT):
            matches = [(cell, pattern.fullmatch(cell)) for cell in cells]
            words = {_word_beside_number(match) for cell, match in matches if not is_missing(cell)}
            if len(words) == 1 and all(words):
                message = f"{self.label(index)} is read without the {quoted(words.pop())} in each of its cells"
                self.notices.append(Notice("assumed-input", message, "note"))
                return [match["number"] if match else cell for cell, match in matches]
        return cells


def _word_beside_number(match: re.Match[str] | None) -> str:
    return match["word"] if match and is_number(match["number"]) else ""


def _first_setting(settings: Mapping[str, set[str]], keys: Iterable[str]) -> set[str]:
    """Return the numbers of the first of the keys that has any."""
    return next((settings[key] for key in keys if settings.get(key)), set())


def read_table(
    path: Path,
    wanted: Mapping[str, str],
    sheet_name: str | None = None,
    decimal: str | None = None,
    missing_words: frozenset[str] = frozenset(),
    cache: dict[Any, Any] | None = None,
) -> DataTable:
    """Read the table in a file. The `wanted` column names help to find its sheet and its header.

    The sheets and the table are kept in `cache`, since a problem often names one long log for each of its sensors.
    """
    if path.suffix.lower() == ".npz":
        arrays = read_arrays(path)
        columns = list(arrays.values())
        return DataTable(list(arrays), columns, np.arange(1, len(columns[0]) + 1))
    if cache is None:
        cache = {}
    if path not in cache:
        cache[path] = read_sheets(path)
    cached_sheet = choose_sheet(cache[path], wanted, sheet_name)
    sheet = _with_words_as_nan(cached_sheet, missing_words)
    notices: list[Notice] = []
    start = find_start(sheet, wanted, notices)
    key = (id(cached_sheet), missing_words, start, decimal)
    if key not in cache:
        cache[key] = _table_of(sheet, start, decimal)
    table = cache[key]
    return replace(table, notices=notices + table.notices, reported_lines=set(table.reported_lines))


def _with_words_as_nan(sheet: Sheet, words: frozenset[str]) -> Sheet:
    if not words:
        return sheet
    return replace(sheet, rows=[["NaN" if cell.casefold() in words else cell for cell in row] for row in sheet.rows])


def _table_of(sheet: Sheet, start: TableStart, decimal: str | None) -> DataTable:
    """Turn the rows of data into columns, after checking the last row for a cut and finding the decimal marks."""
    names, rows, lines, headings, notices = find_body(sheet, start)
    reported_lines = set()
    if sheet.is_open and lines[-1] == sheet.lines[-1]:
        last_row = check_last_row(rows, lines[-1], notices)
        if last_row != rows[-1]:
            rows[-1] = last_row
            reported_lines.add(lines[-1])
    if decimal is not None:
        rows = [[with_decimal_mark(cell, decimal) for cell in row] for row in rows]
    sample = rows[:: len(rows) // HEADING_ROWS + 1]
    marks = decimal_marks([cell for row in sample for cell in row[:50]])
    columns = [list(column) for column in zip(*rows, strict=True)]
    return DataTable(names, columns, np.array(lines), marks, headings, notices, reported_lines)


def choose_sheet(sheets: dict[str, Sheet], wanted: Mapping[str, str], name: str | None) -> Sheet:
    """Return the sheet of this name, or else the one that has numbers and most of the `wanted` column names."""
    if name is not None:
        if name not in sheets:
            raise unknown("sheet", name, filter(None, sheets))
        return sheets[name]
    scores = {}
    for title, sheet in sheets.items():
        if any(is_value(cell) for row in sheet.rows for cell in row):
            scores[title] = max(count_wanted_names(row, wanted) for row in sheet.rows[:HEADING_ROWS])
    if not scores:
        raise InputError("it holds no rows of numbers")
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"say which sheet to read, as in sheet = {quoted(best[0])}; there are {', '.join(map(quoted, best))}"
        )
    return sheets[best[0]]
