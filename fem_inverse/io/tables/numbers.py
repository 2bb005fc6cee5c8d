"""Parse numbers as people and spreadsheets write them, with a point or a comma as the decimal or thousands mark."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError, quoted

# Programs write these words where they have no value.
MISSING = {"", *"nan -nan na n/a n.a. #n/a #na null none ? . inf -inf +inf infinity -infinity".split()}  # noqa: SIM905
MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "#nv", "\N{EN DASH}", "\N{EM DASH}"}
# Instruments write these words for an overload or an open circuit.
_FAULT = re.compile(r"[-+]?(over|under)(load|flow| ?range)?|[-+]?o\.?l|ovld|ovf|open|burn ?out|err(or)?|-+|[+*#]{3,}")
FORMULA = re.compile(r"=[-+(]*[\w$']")
# This translation gives a plain minus sign, a space for an apostrophe or a special space, and e for Fortran's D.
_TO_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " ", "D": "e", "d": "e"}
)
_TO_PLAIN |= {0xFEE0 + code: chr(code) for code in b"0123456789+-.,"}  # It also undoes the full-width forms.
_SIGN = r"([-+] *)?"
_NUMBER = re.compile(_SIGN + r"(\d{1,3}( \d{3})+[.,]?\d*|\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)? ?%?", re.ASCII)
# For each mark, this matches a whole number whose thousands the mark would group.
_GROUPED = {mark: re.compile(rf"{_SIGN}[1-9]\d{{0,2}}(\{mark}\d{{3}})+ ?%?") for mark in ".,"}


class AmbiguousDecimalMark(InputError):
    """A number such as 1,234 may have a decimal mark or a thousands mark, and nothing in the file tells which."""


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING or bool(_FAULT.fullmatch(cell.casefold()))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TO_PLAIN)))


def first_present(cells: Iterable[str]) -> str:
    """Return the first cell that is not missing, or an empty string if all are."""
    return next((cell for cell in cells if not is_missing(cell)), "")


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """Return the marks that some cell shows to be decimal marks. Numbers such as 1,234 and 1.234 show nothing."""
    marks = set()
    for cell in cells:
        mark = _last_mark(cell)
        if cell.count(mark) == 1 and is_number(cell) and not _GROUPED[mark].fullmatch(cell.translate(_TO_PLAIN)):
            marks.add(mark)
    return marks


def parse_numbers(cells: Sequence[str], lines: Sequence[int] | Array, file_marks: set[str]) -> Array:
    """Parse a column, with NaN for each missing number. `file_marks` are the decimal marks seen in the whole file."""
    if "," not in file_marks and not any("_" in cell for cell in cells):
        try:
            values = np.array(cells, dtype=float)
            return np.where(np.isfinite(values), values, np.nan)
        except ValueError:
            pass
    column_marks = decimal_marks(cells)
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if not is_missing(cell):
            try:
                values[i] = _parse_cell(cell, column_marks, file_marks)
            except InputError as error:
                raise type(error)(f"line {lines[i]}: {quoted(cell)} {error}") from None
    return np.where(np.isfinite(values), values, np.nan)


def _parse_cell(cell: str, column_marks: set[str], file_marks: set[str]) -> float:
    """Parse one number. If its mark may group thousands, the decimal marks of its column, or else of its file, decide.

    The message of an error is meant to follow the cell.
    """
    refusal = InputError(f"is not a number; correct it, or skip such rows with missing = {quoted(cell, 20)}")
    if FORMULA.match(cell):
        raise InputError("is a formula that was never calculated; open the file in a spreadsheet, and save it there")
    if not is_number(cell):
        raise refusal
    text = cell.translate(_TO_PLAIN).replace(" ", "")
    mark = _last_mark(text)
    other_mark = _other_mark(mark)
    if other_mark in text:
        whole, fraction = text.rsplit(mark, 1)
        if not _GROUPED[other_mark].fullmatch(whole):
            raise refusal
        text = whole.replace(other_mark, "") + "." + fraction
    elif _GROUPED[mark].fullmatch(text):
        possible_decimal_marks = column_marks or file_marks or {".", mark}
        if text.count(mark) > 1 or possible_decimal_marks == {other_mark}:
            text = text.replace(mark, "")
        elif possible_decimal_marks != {mark}:
            raise AmbiguousDecimalMark(
                'may have a decimal mark or a thousands mark; add decimal = "," or decimal = "." to say which is meant'
            )
    try:
        number = float(text.replace(",", ".").rstrip("%"))
    except ValueError:
        raise refusal from None
    return number / 100 if text.endswith("%") else number


def with_decimal_mark(cell: str, mark: str) -> str:
    """Rewrite a number whose decimal mark is `mark` with a decimal point and no thousands marks."""
    thousands_mark = _other_mark(mark)
    if is_number(cell) and _GROUPED[thousands_mark].fullmatch(cell.translate(_TO_PLAIN).split(mark)[0]):
        cell = cell.replace(thousands_mark, "")
    return cell.replace(mark, ".") if is_number(cell) else cell


def _last_mark(text: str) -> str:
    """Return the point or the comma, whichever comes last in the text; the point if it has neither."""
    return max(".,", key=text.rfind)


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."
