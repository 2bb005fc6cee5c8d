"""A table from a file of any kind: its named columns, and their numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, located, quoted, unknown
from .archives import read_arrays
from .body import HEADING, Start, find_body, find_start, score
from .columns import plain
from .endings import judge_ending
from .numbers import decimal_marks, is_missing, is_number, parse_numbers, with_decimal_mark
from .sheets import Sheet, is_value, read_sheets

FIRST_TIME, TIME_STEP = ("x0", "t0"), ("deltax", "deltat", "dt")  # what a heading calls them
# A number with a word: a unit after it, as in "20.5 °C", or a count's name before it, as in "Frame 7".
_WITH_UNIT = re.compile(r"(?P<number>.*[\d.]) ?(?P<word>[^\W\d_]\S*|°\w?)")
_COUNTED = re.compile(r"(?P<word>[^\W\d_]+) (?P<number>\d+)")


@dataclass
class Table:
    """Columns of text or of numbers. Without a header, `names` are empty. `headings` are as in `Body`."""

    names: list[str]
    columns: list[list[str]] | list[Array]
    lines: Array
    marks: set[str] = field(default_factory=set)
    headings: dict[int, list[list[str]]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    explained: set[int] = field(default_factory=set)  # the lines whose loss those tell of

    def label(self, index: int) -> str:
        return f"column {quoted(self.names[index]) if self.names[index] else index + 1}"

    def is_blank(self, index: int) -> bool:
        return bool(np.isnan(self.numbers(index)).all())

    def numbers(self, index: int) -> Array:
        """NaN where one is missing."""
        cells = self.columns[index]
        if isinstance(cells, np.ndarray):
            return np.where(np.isfinite(cells), cells, np.nan)
        with located(self.label(index)):
            return parse_numbers(self._without_word(index, cells), self.lines, self.marks)

    def times_in_heading(self) -> Array:
        """For an empty column of times: those that the heading of each part gives by a start and a step, if it does."""
        times = np.full(len(self.lines), np.nan)
        for first, heading in self.headings.items():
            settings = {plain(row[0]).casefold().rstrip(":"): set(filter(is_number, row[1:])) for row in heading}
            start, step = (
                next((settings[key] for key in keys if settings.get(key)), default)
                for keys, default in ((FIRST_TIME, {"0"}), (TIME_STEP, set()))
            )
            if len(start) != 1 or len(step) != 1:
                return np.full(len(times), np.nan)
            given = parse_numbers([*start, *step], self.lines[[first, first]], self.marks)
            times[first:] = given[0] + given[1] * np.arange(len(times) - first)
        return times

    def _without_word(self, index: int, cells: list[str]) -> list[str]:
        """The cells without a word that every one of them has beside its number."""
        first = next((cell for cell in cells if not is_missing(cell)), "0")
        for pattern in () if is_number(first) else (_WITH_UNIT, _COUNTED):
            found = [(cell, pattern.fullmatch(cell)) for cell in cells]
            words = {m["word"] if m and is_number(m["number"]) else "" for cell, m in found if not is_missing(cell)}
            if len(words) == 1 and all(words):
                message = f"{self.label(index)} is read without the {quoted(words.pop())} in each of its cells"
                self.notices.append(Notice("assumed-input", message, "note"))
                return [m["number"] if m else cell for cell, m in found]
        return cells


def read_table(
    path: Path,
    wanted: Mapping[str, str],
    sheet: str | None = None,
    decimal: str | None = None,
    gaps: frozenset[str] = frozenset(),
    known: dict[Any, Any] | None = None,
) -> Table:
    """The table in a file. The `wanted` column names help to find it, and the words in `gaps` are missing values.

    What has been read is noted in `known`, since a problem often names one long log for each of its sensors.
    """
    if path.suffix.lower() == ".npz":
        arrays = read_arrays(path)
        return Table(list(arrays), list(arrays.values()), np.arange(1, len(next(iter(arrays.values()))) + 1))
    known, notices = {} if known is None else known, list[Notice]()
    if path not in known:
        known[path] = read_sheets(path)
    chosen = whole = choose_sheet(known[path], wanted, sheet)
    if gaps:
        chosen = replace(chosen, rows=[["NaN" if c.casefold() in gaps else c for c in row] for row in chosen.rows])
    start = find_start(chosen, wanted, notices)
    if (key := (id(whole), gaps, start, decimal)) not in known:
        known[key] = _table(chosen, start, decimal)
    return replace(known[key], notices=notices + known[key].notices, explained=set(known[key].explained))


def _table(chosen: Sheet, start: Start, decimal: str | None) -> Table:
    names, rows, lines, headings, notices = find_body(chosen, start)
    explained = set()
    if (
        chosen.is_open
        and lines[-1] == chosen.lines[-1]
        and (last := judge_ending(rows, lines[-1], notices)) != rows[-1]
    ):
        rows[-1], explained = last, {lines[-1]}
    if decimal is not None:
        rows = [[with_decimal_mark(cell, decimal) for cell in row] for row in rows]
    marks = decimal_marks([cell for row in rows[:: len(rows) // HEADING + 1] for cell in row[:50]])
    columns = [list(column) for column in zip(*rows, strict=True)]
    return Table(names, columns, np.array(lines), marks, headings, notices, explained)


def choose_sheet(sheets: dict[str, Sheet], wanted: Mapping[str, str], name: str | None) -> Sheet:
    if name is not None:
        if name not in sheets:
            raise unknown("sheet", name, filter(None, sheets))
        return sheets[name]
    scores = {
        title: max(score(row, wanted) for row in sheet.rows[:HEADING])
        for title, sheet in sheets.items()
        if any(is_value(cell) for row in sheet.rows for cell in row)
    }
    best = [title for title, merit in scores.items() if merit == max(scores.values())]
    if len(best) != 1:
        raise InputError(
            f"say which sheet to read, as in sheet = {quoted(best[0])}; there are {', '.join(map(quoted, best))}"
            if best
            else "it holds no rows of numbers"
        )
    return sheets[best[0]]
