"""Tables as people have them: find the header and the data among the other rows, and read columns."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice, located, quoted, some, unknown
from .clocks import is_clock, parse_clocks
from .columns import bare, plain
from .numbers import decimal_marks, is_missing, parse_numbers, with_decimal_mark
from .sheets import COMMENT, Sheet, check_archive, is_value, read_sheets

_UNITS = {
    "s",
    "ms",
    "min",
    "h",
    "m",
    "cm",
    "mm",
    "um",
    "µm",
    "μm",
    "nm",
    "K",
    "C",
    "°C",
    "degC",
    "°F",
    "%",
    "-",
    "1",
    "",
}


@dataclass
class Table:
    """Columns of text or of numbers. Without a header, `names` are empty."""

    names: list[str]
    columns: list[list[str]] | list[Array]
    lines: list[int]
    marks: set[str] = field(default_factory=set)
    notices: list[Notice] = field(default_factory=list)

    def numbers(self, index: int, is_time: bool = False) -> Array:
        cells = self.columns[index]
        if isinstance(cells, np.ndarray):
            return np.where(np.isfinite(cells), cells, np.nan)
        with located(f"column {quoted(self.names[index]) if self.names[index] else index + 1}"):
            if not (is_time and is_clock(next((cell for cell in cells if not is_missing(cell)), ""))):
                return parse_numbers(cells, self.lines, self.marks)
            times, origin = parse_clocks(cells, self.lines)
        if origin:
            message = (
                f"clock times are taken as seconds since {origin}; if the experiment began earlier, give t an `offset`"
            )
            self.notices.append(Notice("assumed-input", message))
        return times


def read_table(path: Path, wanted: Mapping[str, str], sheet: str | None = None, decimal: str | None = None) -> Table:
    """The table in a file. The `wanted` column names help to tell its header from a title or a row of units."""
    if path.suffix.lower() == ".npz":
        return _read_npz(path)
    return as_table(choose_sheet(read_sheets(path), wanted, sheet), wanted, decimal)


def choose_sheet(sheets: dict[str, Sheet], wanted: Mapping[str, str], name: str | None) -> Sheet:
    if name is not None:
        if name not in sheets:
            raise unknown("sheet", name, filter(None, sheets))
        return sheets[name]
    scores = {
        title: max(_score(row, wanted) for row in sheet.rows[:200])
        for title, sheet in sheets.items()
        if any(is_value(cell) for row in sheet.rows[:1000] for cell in row)
    }
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) != 1:
        raise InputError(
            f"say which sheet to read, as in sheet = {quoted(best[0])}; there are {', '.join(map(quoted, best))}"
            if best
            else "it holds no rows of numbers"
        )
    return sheets[best[0]]


def as_table(sheet: Sheet, wanted: Mapping[str, str], decimal: str | None = None) -> Table:
    first, width = find_body(sheet)
    header = _find_header(sheet, first, width, wanted)
    if header is not None:  # a faulty first row must be reported, not taken for a part of the heading
        first = next(i for i in range(header + 1, first + 1) if i == first or _holds_data(sheet.rows[i]))
    names = [""] * width if header is None else _names(sheet, header, first, width)
    return body_as_table(sheet, first, names, decimal)


def find_body(sheet: Sheet) -> tuple[int, int]:
    """The first row of the data and their usual width."""
    sample = [row for row in sheet.rows[:: len(sheet.rows) // 300 + 1] if _holds_data(row)]
    if not sample:
        raise InputError("it holds no rows of numbers")
    sample = sample[len(sample) // 2 :]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    numeric = [j for j in range(width) if sum(j < len(row) and is_value(row[j]) for row in sample) > len(sample) / 2]

    def is_data(row: list[str]) -> bool:
        return _holds_data(row) and all(j >= len(row) or is_value(row[j]) or is_missing(row[j]) for j in numeric)

    start = next((i for i, row in enumerate(sheet.rows) if len(row) == width and is_data(row)), None)
    if start is None:
        raise InputError("no row has numbers in the same columns as the others")
    while start and len(sheet.rows[start - 1]) > 1 and is_data(sheet.rows[start - 1]):
        start -= 1
    return start, width


def body_as_table(sheet: Sheet, first: int, names: list[str], decimal: str | None) -> Table:
    rows, lines, skipped, width = [], [], [], len(names)
    last = next(i for i in range(len(sheet.rows) - 1, -1, -1) if _holds_data(sheet.rows[i]))
    for i in range(first, len(sheet.rows)):
        row, line = sheet.rows[i], sheet.lines[i]
        if _is_comment(row):
            continue
        if i > last:
            skipped.append(line)
            continue
        if len(row) > width and (any(map(is_value, row[width:])) or sheet.separator == " "):
            raise InputError(
                f"line {line} has {len(row)} cells where the table has {width}; "
                "numbers with a decimal comma need semicolons or tabs between them"
            )
        if len(row) != width:  # between spaces, there is no telling which cell is the missing one
            row = [""] * width if sheet.separator == " " else (row + [""] * width)[:width]
        rows.append(row)
        lines.append(line)
    if decimal is not None:
        rows = [[with_decimal_mark(cell, decimal) for cell in row] for row in rows]
    marks = decimal_marks([cell for row in rows[:: len(rows) // 200 + 1] for cell in row[:50]])
    notices = (
        [Notice("ignored-rows", f"the text below the table, in lines {some(skipped)}, is ignored")] if skipped else []
    )
    return Table(names, [list(column) for column in zip(*rows, strict=True)], lines, marks, notices)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT) and not (len(row[0]) > 1 and is_missing(row[0]))


def _holds_data(row: list[str]) -> bool:
    return not _is_comment(row) and any(map(is_value, row))


def _uncommented(row: list[str], separator: str) -> list[str]:
    first = row[0].lstrip("#%/ ") if _is_comment(row) else row[0]
    return row[1:] if not first and separator == " " else [first, *row[1:]]


def _score(row: list[str], wanted: Mapping[str, str]) -> int:
    found = {reading(cell.lstrip("#% ")).casefold() for cell in row[:1000] for reading in (plain, bare)}
    return sum(plain(name).casefold() in found for name in wanted.values())


def _find_header(sheet: Sheet, first: int, width: int, wanted: Mapping[str, str]) -> int | None:
    """The row above the data that has most of the wanted names; failing that, the lowest that is not of units."""

    def rank(i: int) -> tuple[int, bool, int]:
        row = _uncommented(sheet.rows[i], sheet.separator)
        units = sum(cell in _UNITS or cell[0] in "[(" for cell in row) > len(row) / 2
        return _score(row, wanted), not units and not _holds_data(row), i

    candidates = [
        i
        for i in range(max(first - 200, 0), first)
        if len(_uncommented(sheet.rows[i], sheet.separator)) >= min(width, 2)
        or (_score(sheet.rows[i], wanted) > 0 and width > 1 and not _is_comment(sheet.rows[i]))
    ]
    best = max(candidates, key=rank, default=None)
    if (
        best is not None
        and _is_comment(sheet.rows[best])
        and len(_uncommented(sheet.rows[best], sheet.separator)) != width
        and not rank(best)[0]
    ):
        return None
    return best


def _names(sheet: Sheet, header: int, first: int, width: int) -> list[str]:
    names = _uncommented(sheet.rows[header], sheet.separator)
    if len(names) == width - 1:
        counts = [row[0] for row in sheet.rows[first : first + 5]]
        if counts in ([str(n) for n in range(start, start + len(counts))] for start in (0, 1)):
            return ["", *names]  # an index column without a name, as R writes it
    if len(names) < width and sheet.separator not in (",", " "):
        return names + [""] * (width - len(names))
    if len(names) != width and sheet.separator == " ":
        raise InputError(
            f"the header in line {sheet.lines[header]} has {len(names)} names for {width} columns; "
            "put names that hold spaces in quotes"
        )
    return names


def _read_npz(path: Path) -> Table:
    check_archive(path)
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        arrays = {
            name: array.astype(float) for name, array in arrays.items() if array.dtype.kind in "iuf" and array.size
        }
    except Exception:
        raise InputError("cannot be read as an .npz archive of numeric arrays") from None
    if not arrays:
        raise InputError("it holds no arrays of numbers")
    shape = max((array.shape for array in arrays.values()), key=np.prod)
    odd = [name for name, array in arrays.items() if array.shape != shape and array.size > 1]
    if odd:
        raise InputError(
            f"the array {quoted(odd[0])} has the shape {arrays[odd[0]].shape}, but another has {shape}; save one "
            "value for each row"
        )
    columns = [
        array.ravel() if array.size > 1 else np.full(np.prod(shape, dtype=int), array.item())
        for array in arrays.values()
    ]
    return Table(list(arrays), columns, list(range(1, len(columns[0]) + 1)))
