"""Find the header and the rows of data in a sheet, among titles, settings, repeated headings and summaries.

The *heading* is all the text above the data. The *header* is the row of it that names the columns.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError, Notice, counted, first_few
from .columns import bare, normalised
from .numbers import is_missing
from .sheets import Sheet, is_comment, is_value

HEADING_ROWS = 200  # A header is sought this far above the data, and a second table this far below the first.
STACKED_ROWS = 8  # A header may be spread over this many rows above the data: channels, tags, units and the like.
SAMPLED_ROWS = 300  # About this many rows are sampled to learn what a row of data looks like.
# These units suffice to recognise a row of units. Campbell loggers write TS under the time and RN under the row count.
_UNITS = re.compile(
    r"|[\[(].*|([kcmuµμn]?([smgVAW]|Pa|mol)|sec|min|h|K|(°|[Dd]eg ?)?[CF]|(at|wt|)\.?%|-|1|TS|RN)(/\S+)?"
)
SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|min(imum)?|max(imum)?|sd|st(d|dev)|count)\W*", re.IGNORECASE)


class TableBody(NamedTuple):
    """The rows of data. Each has one cell for each of the `names`, which are empty strings if there is no header.

    A logger may repeat its heading, which divides the data into parts. `headings` maps the index of the first row of
    each part to the rows of text above it.
    """

    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    headings: dict[int, list[list[str]]]
    notices: list[Notice]


@dataclass(frozen=True)
class RowPattern:
    """What a row of data looks like: its width, the columns that hold values, and whether it begins with a label."""

    width: int
    value_columns: list[int]
    is_labelled: bool

    @classmethod
    def of(cls, sheet: Sheet) -> "RowPattern":
        """Return the pattern that most rows in a sample from the sheet follow."""
        sample = [row for row in sheet.rows[:: len(sheet.rows) // SAMPLED_ROWS + 1] if holds_data(row)]
        if not sample:
            raise InputError("it holds no rows of numbers")
        sample = sample[len(sample) // 2 :]  # Even a long heading does not reach the second half.
        width = Counter(map(len, sample)).most_common(1)[0][0]
        half = len(sample) / 2
        value_counts = [sum(j < len(row) and is_value(row[j]) for row in sample) for j in range(width)]
        value_columns = [j for j, count in enumerate(value_counts) if count > half]
        is_labelled = sum(_is_text(row[0]) for row in sample) > half
        return cls(width, value_columns, is_labelled)

    def matches(self, row: list[str]) -> bool:
        """Tell whether a row holds data, and has no text where the rows of data have none."""
        columns = self.value_columns if self.is_labelled else [0, *self.value_columns]
        return holds_data(row) and not any(j < len(row) and _is_text(row[j]) for j in columns)


class TableStart(NamedTuple):
    """The indices of the header and of the first row of data in a sheet, and the names of the columns."""

    header: int | None
    first_row: int
    names: tuple[str, ...]


def find_start(sheet: Sheet, wanted: Mapping[str, str], notices: list[Notice]) -> TableStart:
    """Find where the table begins, and the names of its columns.

    The `wanted` column names help to tell the header from a title, a row of units or another table's header.
    """
    pattern = RowPattern.of(sheet)
    header, first_row = _find_header_and_first_row(sheet, pattern, wanted, notices)
    if header is None:
        return TableStart(None, first_row, ("",) * pattern.width)
    return TableStart(header, first_row, tuple(_column_names(sheet, header, first_row, pattern.width, wanted)))


def find_body(sheet: Sheet, start: TableStart) -> TableBody:
    """Collect the rows of data, and set aside comments, repeated headings and the text below the table."""
    pattern = RowPattern.of(sheet)
    header, first_row, names = start
    heading = sheet.rows[:first_row]
    body = TableBody(list(names), [], [], {0: heading}, [])
    end = _find_end(sheet, pattern, first_row)
    heading_labels = {row[0] for row in heading if _is_text(row[0])}
    header_row = [] if header is None else sheet.rows[header]

    def repeats_heading(row: list[str]) -> bool:
        return row == header_row or (row[0] in heading_labels and not pattern.matches(row))

    for row, line in zip(sheet.rows[first_row:end], sheet.lines[first_row:end], strict=True):
        if is_comment(row):
            continue
        if body.rows and repeats_heading(row):
            if row[:1] == header_row[:1] and row != header_row and not holds_data(row):
                raise InputError(f"line {line} begins a table with other columns; give each table its own file")
            body.headings.setdefault(len(body.rows), []).append(row)
        else:
            body.rows.append(_with_width(row, len(names), line, sheet.separator))
            body.lines.append(line)
    below = [line for row, line in zip(sheet.rows[end:], sheet.lines[end:], strict=True) if not is_comment(row)]
    if below:
        body.notices.append(
            Notice("ignored-rows", f"the text below the table, in lines {first_few(below)}, is ignored")
        )
    return body


def holds_data(row: list[str]) -> bool:
    return not is_comment(row) and any(map(is_value, row))


def count_wanted_names(row: list[str], wanted: Mapping[str, str]) -> int:
    """Count the wanted column names that a row has, with or without a unit after them."""
    cells = [cell.lstrip("#% ") for cell in row[:1000]]
    spellings = {normalised(cell).casefold() for cell in cells} | {bare(cell).casefold() for cell in cells}
    return sum(normalised(name).casefold() in spellings for name in wanted.values())


def _is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def _find_header_and_first_row(
    sheet: Sheet, pattern: RowPattern, wanted: Mapping[str, str], notices: list[Notice]
) -> tuple[int | None, int]:
    """Return the indices of the header, if there is one, and of the first row of data.

    A list of channels above the table may look like data too. So a later header wins if it has more of the wanted
    names, or as many and more data below it.
    """
    rows = sheet.rows
    start = _first_matching_row(rows, pattern, wanted)
    header = _find_header(sheet, range(max(start - HEADING_ROWS, 0), start), pattern.width, wanted)
    best_score = 0 if header is None else count_wanted_names(_row_as_names(sheet, header, pattern.width), wanted)
    for i in range(start + 1, min(start + HEADING_ROWS, len(rows) - 1)):
        if len(rows[i]) < pattern.width or holds_data(rows[i]) or rows[i] in rows[:start]:
            continue
        score = count_wanted_names(rows[i], wanted)
        wins_tie = score == best_score and not is_comment(rows[i]) and _heads_longer_table(rows, i, start, pattern)
        if wins_tie:
            notices.append(Notice("ignored-rows", f"the table above line {sheet.lines[i]} is ignored"))
        if score > best_score or wins_tie:
            header = i
            best_score = score
            start = len(rows)  # The rows that were taken for the data belong to another table.
    if header is None:
        return None, start
    # A faulty first row must be reported, and not taken for a part of the heading.
    data_rows = (i for i in range(header + 1, len(rows)) if holds_data(rows[i]) and not _is_setting(rows[i]))
    return header, min(next(data_rows, start), start, len(rows) - 1)


def _first_matching_row(rows: list[list[str]], pattern: RowPattern, wanted: Mapping[str, str]) -> int:
    """Return the index of the first row that looks like data. Rows of other widths right above a full one count too."""
    start = next((i for i, row in enumerate(rows) if len(row) == pattern.width and pattern.matches(row)), None)
    if start is None:
        raise InputError("no row has numbers in the same columns as the others")
    while start and len(rows[start - 1]) > 1 and pattern.matches(rows[start - 1]) and not _is_text(rows[start - 1][0]):
        start -= 1
    if not rows[start][0] and count_wanted_names(rows[start], wanted) and start + 1 < len(rows):
        start += 1  # This row is a header: its channels are named by numbers, beside an index with no name.
    return start


def _heads_longer_table(rows: list[list[str]], i: int, start: int, pattern: RowPattern) -> bool:
    """Tell whether row i holds only names, and more rows of data follow it than lie between `start` and it."""
    rows_above = i - start
    below = rows[i + 1 : i + 2 + rows_above]
    return all(map(_is_text, rows[i][1:])) and len(below) > rows_above > 0 and all(map(pattern.matches, below))


def _is_setting(row: list[str]) -> bool:
    return row[0].endswith((":", "="))


def _find_end(sheet: Sheet, pattern: RowPattern, first_row: int) -> int:
    """Return the index after the last row of data."""
    end = len(sheet.rows)
    while end > first_row + 1 and _is_footer(sheet.rows[end - 1], pattern):
        end -= 1
    return end


def _is_footer(row: list[str], pattern: RowPattern) -> bool:
    """Tell whether a row at the end of a sheet is a note, or a summary such as the means or the totals."""
    if not holds_data(row):
        return True
    has_stray_label = _is_text(row[0]) and not pattern.is_labelled and not re.search(r"\d", row[0])
    return (has_stray_label and not pattern.matches(row)) or any(SUMMARY.fullmatch(cell) for cell in row[:2])


def _find_header(sheet: Sheet, candidates: range, width: int, wanted: Mapping[str, str]) -> int | None:
    """Return the index of the header among the `candidates`, which are the rows above the data.

    It is the row with most of the wanted names. Among equals, the row of names right above the units wins, and then the
    lowest row that holds neither units nor data.
    """
    ranks = {}
    for i in candidates:
        row = _row_as_names(sheet, i, width)
        score = count_wanted_names(row, wanted)
        # A row that is too short still counts right above the data, since their numbers may have been split at commas.
        is_too_short = len(row) < width - 1 and (i < candidates.stop - 1 or holds_data(row) or _is_setting(row))
        is_wide_enough = len(row) >= min(width, 2) and (score or not is_too_short)
        has_wanted_names = score and width > 1 and not is_comment(sheet.rows[i])
        if is_wide_enough or has_wanted_names:
            holds_names = not _holds_units(row) and not holds_data(row)
            is_above_units = not score and i + 1 in candidates and _holds_units(_row_as_names(sheet, i + 1, width))
            ranks[i] = (score, holds_names, holds_names and is_above_units, i)
    if not ranks:
        return None
    score, _, _, best = max(ranks.values())
    if is_comment(sheet.rows[best]) and not score:
        is_number_sign = sheet.rows[best][0] == "#" and sheet.separator != " "  # A lone # names a column that counts.
        if not is_number_sign and len(_row_as_names(sheet, best, width)) != width:
            return None
    return best


def _holds_units(row: list[str]) -> bool:
    return sum(bool(_UNITS.fullmatch(cell)) for cell in row) > len(row) / 2


def _row_as_names(sheet: Sheet, i: int, width: int) -> list[str]:
    """Return row i as column names, without the sign that marks it as a comment."""
    row = sheet.rows[i]
    first = row[0].lstrip("#%/ ") if is_comment(row) else row[0]
    is_sign_a_cell = not first and sheet.separator == " " and len(row) > 1
    names = row[1:] if is_sign_a_cell else [first, *row[1:]]
    if sheet.separator != " " or len(names) == width:
        return names
    return next((split for split in _splits_of_spaced_names(sheet, i) if len(split) == width), names)


def _splits_of_spaced_names(sheet: Sheet, i: int) -> list[list[str]]:
    """List the ways to split row i, in a file whose separator is white space, into names that may hold spaces.

    Such names are parted by wider gaps, or else each begins where the number below it does.
    """
    line = sheet.text[sheet.lines[i] - 1]
    next_row = min(i + 1, len(sheet.rows) - 1)
    line_below = sheet.text[sheet.lines[next_row] - 1]
    column_starts = [gap.end() for gap in re.finditer(r"\S\s+(?=\S)", line_below)]
    splits = [re.split(r"\s\s+|\t", line.lstrip("#%/ ").strip())]
    for shift in range(len("% ") + 1):  # The sign of a comment may push the names to the right.
        cuts = [start + shift for start in column_starts]
        if all(re.fullmatch(r" \S", line[cut - 1 : cut + 1]) for cut in cuts):
            splits.append([line[left:right].lstrip("#%/ ").strip() for left, right in pairwise([0, *cuts, len(line)])])
    return splits


def _column_names(sheet: Sheet, header: int, first_row: int, width: int, wanted: Mapping[str, str]) -> list[str]:
    """Return the names in the header, matched up with the `width` columns of the data."""
    names = _row_as_names(sheet, header, width)
    if len(names) == width - 1 and _begins_with_index(sheet.rows[first_row : first_row + 5]):
        return ["", *names]  # R writes such an index column without a name.
    if sheet.separator != " ":
        # Between commas, a header that is too short may show that numbers were split at their decimal commas.
        if sheet.separator != "," or sheet.text[sheet.lines[header] - 1].count(",") >= width - 1:
            names += [""] * (width - len(names))
        stacked_rows = sheet.rows[max(first_row - STACKED_ROWS, 0) : first_row]
        lacking = {role: name for role, name in wanted.items() if not count_wanted_names(names, {role: name})}
        return [name or _wanted_name_in_column(stacked_rows, j, lacking) for j, name in enumerate(names)]
    if len(names) == width:
        return names
    row = sheet.rows[first_row]
    if len(names) == width + 1 and any(" " in cell for cell in row):  # A date and a time make one cell under two names.
        stamp_column = next(j for j, cell in enumerate(row) if " " in cell)
        time_name = max(names[stamp_column : stamp_column + 2], key=lambda name: "dat" not in name.lower())
        return [*names[:stamp_column], time_name, *names[stamp_column + 2 :]]
    raise InputError(
        f"the header in line {sheet.lines[header]} has {counted(len(names), 'name')} for {width} columns; "
        "put names that hold spaces in quotes"
    )


def _begins_with_index(rows: list[list[str]]) -> bool:
    """Tell whether the first cells of the rows count up from 0 or from 1."""
    first_cells = [row[0] for row in rows]
    return any(first_cells == [str(number) for number in range(start, start + len(rows))] for start in (0, 1))


def _wanted_name_in_column(rows: list[list[str]], column: int, wanted: Mapping[str, str]) -> str:
    """Return a wanted name that stands in this column of a heading with several rows, or else an empty string."""
    return next((row[column] for row in rows if count_wanted_names(row[column : column + 1], wanted)), "")


def _with_width(row: list[str], width: int, line: int, separator: str) -> list[str]:
    """Pad or trim a row of data to the width of the table. Refuse it if that would lose a number."""
    if len(row) == width:
        return row
    if len(row) > width and (any(map(is_value, row[width:])) or separator == " "):
        raise InputError(
            f"line {line} has {counted(len(row), 'cell')} where the table has {width}; "
            "numbers with a decimal comma need semicolons or tabs between them"
        )
    if separator == " ":  # Between spaces, there is no telling which cell is the missing one.
        return [""] * width
    return (row + [""] * width)[:width]
