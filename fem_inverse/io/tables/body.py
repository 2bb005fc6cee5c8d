"""Find the header and the rows of data in a sheet, among titles, settings, repeated headings and summaries."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError, Notice, counted, some
from .columns import bare, plain
from .numbers import is_missing
from .sheets import Sheet, is_comment, is_value

HEADING = 200  # rows: how far above the data a header is sought, and how far below a first table a second
STACKED = 8  # rows above the data over which a header may be spread: channels, tags, units and the like
SAMPLE = 300  # rows that tell what a row of data looks like
# Enough to know a row of units by. TS and RN are what a Campbell logger writes under its time and its count of rows.
_UNITS = re.compile(
    r"|[\[(].*|([kcmuµμn]?([smgVAW]|Pa|mol)|sec|min|h|K|(°|[Dd]eg ?)?[CF]|(at|wt|)\.?%|-|1|TS|RN)(/\S+)?"
)
SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|min(imum)?|max(imum)?|sd|st(d|dev)|count)\W*", re.IGNORECASE)


class Body(NamedTuple):
    """The rows of data, all as wide as the `names`, which are empty without a header.

    `headings` has the rows of text above each part of the data, by the number of the part's first row.
    """

    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    headings: dict[int, list[list[str]]]
    notices: list[Notice]


@dataclass(frozen=True)
class Shape:
    """What a row of data looks like: its width, the columns that hold values, and whether it begins with a label."""

    width: int
    numeric: list[int]
    is_labelled: bool

    @classmethod
    def of(cls, sheet: Sheet) -> "Shape":
        sample = [row for row in sheet.rows[:: len(sheet.rows) // SAMPLE + 1] if holds_data(row)]
        if not sample:
            raise InputError("it holds no rows of numbers")
        sample = sample[len(sample) // 2 :]  # which a long heading does not reach
        width = Counter(map(len, sample)).most_common(1)[0][0]
        half = len(sample) / 2
        numeric = [j for j in range(width) if sum(j < len(row) and is_value(row[j]) for row in sample) > half]
        return cls(width, numeric, sum(_is_text(row[0]) for row in sample) > half)

    def fits(self, row: list[str]) -> bool:
        columns = self.numeric if self.is_labelled else [0, *self.numeric]
        return holds_data(row) and not any(j < len(row) and _is_text(row[j]) for j in columns)


class Start(NamedTuple):
    """The numbers of the header's row and of the first row of data, and the names of the columns."""

    header: int | None
    first: int
    names: tuple[str, ...]


def find_start(sheet: Sheet, wanted: Mapping[str, str], notices: list[Notice]) -> Start:
    """The `wanted` column names help to tell the header from a title, a row of units or another table's header."""
    shape = Shape.of(sheet)
    header, first = _find_start(sheet, shape, wanted, notices)
    return Start(
        header,
        first,
        tuple([""] * shape.width if header is None else _names(sheet, header, first, shape.width, wanted)),
    )


def find_body(sheet: Sheet, start: Start) -> Body:
    shape, (header, first, names), notices = Shape.of(sheet), start, list[Notice]()
    body = Body(list(names), [], [], {0: sheet.rows[:first]}, notices)
    end = _find_end(sheet, shape, first)
    labels = {row[0] for row in sheet.rows[:first] if _is_text(row[0])}
    header_row = [] if header is None else sheet.rows[header]
    for row, line in zip(sheet.rows[first:end], sheet.lines[first:end], strict=True):
        if is_comment(row):
            continue
        if body.rows and (row == header_row or (row[0] in labels and not shape.fits(row))):  # the heading again
            if row[:1] == header_row[:1] and row != header_row and not holds_data(row):
                raise InputError(f"line {line} begins a table with other columns; give each table its own file")
            body.headings.setdefault(len(body.rows), []).append(row)
        else:
            body.rows.append(_as_wide(row, len(names), line, sheet.separator))
            body.lines.append(line)
    if below := [line for row, line in zip(sheet.rows[end:], sheet.lines[end:], strict=True) if not is_comment(row)]:
        notices.append(Notice("ignored-rows", f"the text below the table, in lines {some(below)}, is ignored"))
    return body


def holds_data(row: list[str]) -> bool:
    return not is_comment(row) and any(map(is_value, row))


def score(row: list[str], wanted: Mapping[str, str]) -> int:
    """How many of the wanted names a row has."""
    found = {reading(cell.lstrip("#% ")).casefold() for cell in row[:1000] for reading in (plain, bare)}
    return sum(plain(name).casefold() in found for name in wanted.values())


def _is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def _find_start(sheet: Sheet, shape: Shape, wanted: Mapping[str, str], notices: list[Notice]) -> tuple[int | None, int]:
    """The header and the first row of data. A list of channels may look like data too, but its header fits worse."""
    rows = sheet.rows
    start = next((i for i, row in enumerate(rows) if len(row) == shape.width and shape.fits(row)), None)
    if start is None:
        raise InputError("no row has numbers in the same columns as the others")
    while start and len(rows[start - 1]) > 1 and shape.fits(rows[start - 1]) and not _is_text(rows[start - 1][0]):
        start -= 1
    if not rows[start][0] and score(rows[start], wanted) and start + 1 < len(rows):
        start += 1  # channels that are named by numbers, beside an index with no name
    header = _find_header(sheet, range(max(start - HEADING, 0), start), shape.width, wanted)
    best = 0 if header is None else score(_cells(sheet, header, shape.width), wanted)
    for i in range(start + 1, min(start + HEADING, len(rows) - 1)):
        if len(rows[i]) >= shape.width and not holds_data(rows[i]) and rows[i] not in rows[:start]:
            merit = score(rows[i], wanted)
            if merit > best or (merit == best and not is_comment(rows[i]) and _heads_more(rows, i, start, shape)):
                if merit == best:
                    notices.append(Notice("ignored-rows", f"the table above line {sheet.lines[i]} is ignored"))
                header, best, start = i, merit, len(rows)
    if header is None:
        return None, start
    # A faulty first row must be reported, and not taken for a part of the heading.
    first = next((i for i in range(header + 1, len(rows)) if holds_data(rows[i]) and not _is_setting(rows[i])), start)
    return header, min(first, start, len(rows) - 1)


def _heads_more(rows: list[list[str]], i: int, start: int, shape: Shape) -> bool:
    """Whether row i is all names, and more data follow it than went before."""
    below = rows[i + 1 : i + 2 + (i - start)]
    return all(map(_is_text, rows[i][1:])) and len(below) > i - start > 0 and all(map(shape.fits, below))


def _is_setting(row: list[str]) -> bool:
    return row[0].endswith((":", "="))


def _find_end(sheet: Sheet, shape: Shape, first: int) -> int:
    """The row after the last one of data, which leaves out notes and rows of means or totals."""
    end = len(sheet.rows)
    while end > first + 1 and (
        not holds_data(row := sheet.rows[end - 1])
        or (_is_text(row[0]) and not shape.is_labelled and not shape.fits(row) and not re.search(r"\d", row[0]))
        or any(SUMMARY.fullmatch(cell) for cell in row[:2])
    ):
        end -= 1
    return end


def _find_header(sheet: Sheet, above: range, width: int, wanted: Mapping[str, str]) -> int | None:
    """The row that has most of the wanted names; or else the one right above the units; or the lowest but those."""
    ranks = {}
    for i in above:
        row = _cells(sheet, i, width)
        merit, is_noted = score(row, wanted), is_comment(sheet.rows[i])
        # One that is too short still counts right above the data, since their numbers may have been split at commas.
        is_short = len(row) < width - 1 and (i < above.stop - 1 or holds_data(row) or _is_setting(row))
        if (len(row) >= min(width, 2) and (merit or not is_short)) or (merit and width > 1 and not is_noted):
            is_names = not _is_units(row) and not holds_data(row)
            has_units = not merit and i + 1 in above and _is_units(_cells(sheet, i + 1, width))
            ranks[i] = merit, is_names, is_names and has_units, i
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is not None and is_comment(sheet.rows[best]) and not ranks[best][0]:
        is_number_sign = sheet.rows[best][0] == "#" and sheet.separator != " "  # the name of a column that counts
        return best if is_number_sign or len(_cells(sheet, best, width)) == width else None
    return best


def _is_units(row: list[str]) -> bool:
    return sum(bool(_UNITS.fullmatch(cell)) for cell in row) > len(row) / 2


def _cells(sheet: Sheet, i: int, width: int) -> list[str]:
    """Row i as names, without a sign of comment.

    Between spaces, names that hold a space are parted by wider gaps, or else begin where their numbers do.
    """
    row = sheet.rows[i]
    first = row[0].lstrip("#%/ ") if is_comment(row) else row[0]
    row = row[1:] if not first and sheet.separator == " " and len(row) > 1 else [first, *row[1:]]
    if sheet.separator != " " or len(row) == width:
        return row
    line, below = (sheet.text[sheet.lines[j] - 1] for j in (i, min(i + 1, len(sheet.rows) - 1)))
    columns = [found.end() for found in re.finditer(r"\S\s+(?=\S)", below)]
    readings = [re.split(r"\s\s+|\t", line.lstrip("#%/ ").strip())]
    for shift in range(len("% ") + 1):  # a sign of comment may push the names to the right
        cuts = [column + shift for column in columns]
        if all(re.fullmatch(r" \S", line[cut - 1 : cut + 1]) for cut in cuts):
            readings.append([line[a:b].lstrip("#%/ ").strip() for a, b in pairwise([0, *cuts, len(line)])])
    return next((names for names in readings if len(names) == width), row)


def _names(sheet: Sheet, header: int, first: int, width: int, wanted: Mapping[str, str]) -> list[str]:
    names = _cells(sheet, header, width)
    if len(names) == width - 1:
        counts = [row[0] for row in sheet.rows[first : first + 5]]
        if counts in ([str(n) for n in range(start, start + len(counts))] for start in (0, 1)):
            return ["", *names]  # an index column without a name, as R writes it
    if sheet.separator != " ":
        # Between commas, a header that is too short may show that numbers were split at their decimal commas.
        if sheet.separator != "," or sheet.text[sheet.lines[header] - 1].count(",") >= width - 1:
            names += [""] * (width - len(names))
        stacked = sheet.rows[max(first - STACKED, 0) : first]
        lacking = {role: name for role, name in wanted.items() if not score(names, {role: name})}
        return [name or _wanted_in(stacked, j, lacking) for j, name in enumerate(names)]
    if len(names) != width:
        row = sheet.rows[first]
        if len(names) == width + 1 and any(" " in cell for cell in row):  # a date and a time, which make one cell
            both = next(j for j, cell in enumerate(row) if " " in cell)
            return [
                *names[:both],
                max(names[both : both + 2], key=lambda n: "dat" not in n.lower()),
                *names[both + 2 :],
            ]
        raise InputError(
            f"the header in line {sheet.lines[header]} has {counted(len(names), 'name')} for {width} columns; "
            "put names that hold spaces in quotes"
        )
    return names


def _wanted_in(rows: list[list[str]], column: int, wanted: Mapping[str, str]) -> str:
    """A wanted name that stands in this column of a heading with several rows."""
    return next((row[column] for row in rows if score(row[column : column + 1], wanted)), "")


def _as_wide(row: list[str], width: int, line: int, separator: str) -> list[str]:
    if len(row) == width:
        return row
    if len(row) > width and (any(map(is_value, row[width:])) or separator == " "):
        raise InputError(
            f"line {line} has {counted(len(row), 'cell')} where the table has {width}; "
            "numbers with a decimal comma need semicolons or tabs between them"
        )
    # Between spaces, there is no telling which cell is the missing one.
    return [""] * width if separator == " " else (row + [""] * width)[:width]
