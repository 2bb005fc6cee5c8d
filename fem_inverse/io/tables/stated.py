"""Collect the words in and around a column's header that may state its unit. The caller judges which are units."""

import re
import unicodedata
from typing import NamedTuple

from . import DataTable
from .numbers import first_present

_BRACKETED = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
# This matches the unit in "T / K", in "x in mm" and in "Temp, °C (serial number)".
_TRAILING = re.compile(r"(?:\s*/|\sin\s|,)\s*([^(\[{]\S*)\s*(?:\(.*\))?$")
_SUFFIX = re.compile(r"(?P<stem>.+?)(?:[_ ]+|(?=°))(?P<suffix>(?:deg[_ ]?)?[^\W\d_]+|°\w|%)", re.IGNORECASE)
_UNIT_IN_CELL = re.compile(r"[\d.] ?([^\W\d_]\S*|°\w?|%)$")
_EXPONENT = re.compile(r"[eEdD][-+]?\d+")
_STARTS_AS_NUMBER = re.compile(r"[-+.]?\d(?!/)")  # It does not match a unit such as 1/s.
_TEMPERATURE_SCALES = {"C", "F", "K"}


class StatedUnit(NamedTuple):
    """A word that may be the unit of a column.

    It `is_explicit` if it stands where only a unit would. The C in T_C is not, since it may as well count the sensors.
    """

    text: str
    is_explicit: bool


def stated_units(table: DataTable, index: int) -> list[StatedUnit]:
    """List the words that may be the unit of a column, the likeliest first."""
    cells = table.columns[index]
    in_cell = _UNIT_IN_CELL.search(first_present(cells)) if isinstance(cells, list) else None
    if in_cell and not _EXPONENT.fullmatch(in_cell[1]):
        return [StatedUnit("1" if in_cell[1] == "%" else in_cell[1], True)]  # 12% has been read as 0.12.
    below_name = _cells_below_name(table, index)
    in_unit_rows = [_cell(row, index) for row in table.headings.get(0, []) if index and "unit" in row[0].casefold()]
    name = unicodedata.normalize("NFKC", table.names[index])  # East Asian keyboards give brackets of full width.
    explicit = [*reversed(_BRACKETED.findall(name)), *_TRAILING.findall(name), *in_unit_rows, *below_name[:1]]
    implicit = [*below_name[1:], *_suffix(table, index)]
    candidates = [StatedUnit(_without_brackets(text), True) for text in explicit]
    candidates += [StatedUnit(_without_brackets(text), False) for text in implicit]
    return [unit for unit in candidates if unit.text and not _STARTS_AS_NUMBER.match(unit.text)]


def _cells_below_name(table: DataTable, index: int) -> list[str]:
    """Return the cells of the heading that lie between a column's name and its data."""
    name = table.names[index]
    heading = table.headings.get(0, [])
    rows_with_name = [i for i, row in enumerate(heading) if name and _cell(row, index).lstrip("#%/ ") == name]
    if not rows_with_name:
        return []
    return [_cell(row, index).lstrip("#/ ") for row in heading[rows_with_name[-1] + 1 :]]


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _without_brackets(text: str) -> str:
    bracketed = _BRACKETED.fullmatch(text.strip())
    return (bracketed[1] if bracketed else text).strip()


def _suffix(table: DataTable, index: int) -> list[str]:
    """List the suffix of a name such as time_min, unless it is a letter that counts columns, as in T_A, T_B, T_C."""
    name = _SUFFIX.fullmatch(table.names[index])
    if not name:
        return []
    all_names = filter(None, map(_SUFFIX.fullmatch, table.names))
    sibling_suffixes = {other["suffix"] for other in all_names if other["stem"] == name["stem"]}
    has_other_letter = any(len(suffix) == 1 for suffix in sibling_suffixes - _TEMPERATURE_SCALES)
    counts_columns = len(name["suffix"]) == 1 and len(sibling_suffixes) > 1 and has_other_letter
    return [] if counts_columns else [name["suffix"]]
