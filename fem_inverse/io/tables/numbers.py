"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError, quoted

# What programs write for no value, and instruments for an overload or an open circuit.
MISSING = {"", *"nan -nan na n/a n.a. #n/a #na null none ? . inf -inf +inf infinity -infinity".split()}  # noqa: SIM905
MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "#nv", "\N{EN DASH}", "\N{EM DASH}"}
_FAULT = re.compile(r"[-+]?(over|under)(load|flow| ?range)?|[-+]?o\.?l|ovld|ovf|open|burn ?out|err(or)?|-+|[+*#]{3,}")
FORMULA = re.compile(r"=[-+(]*[\w$']")
_TIDY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " ", "D": "e", "d": "e"}
)
_TIDY |= {0xFEE0 + code: chr(code) for code in b"0123456789+-.,"}  # their full-width forms
_SIGN = r"([-+] *)?"
_NUMBER = re.compile(_SIGN + r"(\d{1,3}( \d{3})+[.,]?\d*|\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)? ?%?", re.ASCII)
_GROUPED = {mark: re.compile(rf"{_SIGN}[1-9]\d{{0,2}}(\{mark}\d{{3}})+ ?%?") for mark in ".,"}
AMBIGUOUS_MARK = 'may have a decimal mark or a thousands mark; add decimal = "," or decimal = "." to say which is meant'


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING or bool(_FAULT.fullmatch(cell.casefold()))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY)))


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that some cell shows to be decimal; 1,234 and 1.234 show nothing."""
    marks = set()
    for cell in cells:
        mark = max(".,", key=cell.rfind)
        if cell.count(mark) == 1 and is_number(cell) and not _GROUPED[mark].fullmatch(cell.translate(_TIDY)):
            marks.add(mark)
    return marks


def parse_numbers(cells: Sequence[str], lines: Sequence[int] | Array, marks: set[str]) -> Array:
    """A column of numbers, NaN where one is missing. `marks` are the decimal marks seen in the file as a whole."""
    if "," not in marks and not any("_" in cell for cell in cells):
        try:
            values = np.array(cells, dtype=float)
            return np.where(np.isfinite(values), values, np.nan)
        except ValueError:
            pass
    own = decimal_marks(cells)
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if not is_missing(cell):
            try:
                values[i] = _parse(cell, own, marks)
            except InputError as error:
                raise InputError(f"line {lines[i]}: {quoted(cell)} {error}") from None
    return np.where(np.isfinite(values), values, np.nan)


def _parse(cell: str, in_column: set[str], in_file: set[str]) -> float:
    refusal = InputError(f"is not a number; correct it, or skip such rows with missing = {quoted(cell, 20)}")
    if FORMULA.match(cell):
        raise InputError("is a formula that was never calculated; open the file in a spreadsheet, and save it there")
    if not is_number(cell):
        raise refusal
    text = cell.translate(_TIDY).replace(" ", "")
    mark = max(".,", key=text.rfind)
    other = "," if mark == "." else "."
    if other in text:
        whole, fraction = text.rsplit(mark, 1)
        if not _GROUPED[other].fullmatch(whole):
            raise refusal
        text = whole.replace(other, "") + "." + fraction
    elif _GROUPED[mark].fullmatch(text):
        evidence = in_column or in_file or {".", mark}
        if text.count(mark) > 1 or evidence == {other}:
            text = text.replace(mark, "")
        elif evidence != {mark}:
            raise InputError(AMBIGUOUS_MARK)
    try:
        return float(text.replace(",", ".").rstrip("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise refusal from None


def with_decimal_mark(cell: str, mark: str) -> str:
    """The cell in plain form, once the user has said which mark is decimal."""
    other = "," if mark == "." else "."
    if is_number(cell) and _GROUPED[other].fullmatch(cell.translate(_TIDY).split(mark)[0]):
        cell = cell.replace(other, "")
    return cell.replace(mark, ".") if is_number(cell) else cell
