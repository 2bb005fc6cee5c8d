"""The words in and around a column's header that may state its unit. Which of them are units is judged elsewhere."""

import re
import unicodedata
from typing import NamedTuple

from . import Table
from .numbers import is_missing

_BRACKETED = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_TRAILING = re.compile(
    r"(?:\s*/|\sin\s|,)\s*([^(\[{]\S*)\s*(?:\(.*\))?$"
)  # T / K, x in mm, or Temp, °C (serial number)
_SUFFIX = re.compile(r"(.+?)(?:[_ ]+|(?=°))((?:deg[_ ]?)?[^\W\d_]+|°\w|%)", re.IGNORECASE)
_IN_A_CELL = re.compile(r"[\d.] ?([^\W\d_]\S*|°\w?|%)$")
_SCALES = {"C", "F", "K"}


class Stated(NamedTuple):
    """It `is_explicit` if it stands where only a unit would. The C in T_C may as well count the sensors."""

    text: str
    is_explicit: bool


def stated_units(table: Table, index: int) -> list[Stated]:
    """The likeliest first."""
    name, cells = table.names[index], table.columns[index]
    first = next((cell for cell in cells if not is_missing(cell)), "") if isinstance(cells, list) else ""
    if (word := _IN_A_CELL.search(first)) and not re.fullmatch(r"[eEdD][-+]?\d+", word[1]):
        return [Stated("1" if word[1] == "%" else word[1], True)]  # 12% has been read as 0.12
    rows = table.headings.get(0, [])
    header = max(
        (i for i, row in enumerate(rows) if name and _cell(row, index).lstrip("#%/ ") == name), default=len(rows)
    )
    below = [_cell(row, index).lstrip("#/ ") for row in rows[header + 1 :]]
    labelled = [_cell(row, index) for row in rows if index and "unit" in row[0].casefold()]
    name = unicodedata.normalize("NFKC", name)  # East Asian keyboards give brackets of full width
    explicit = [*_BRACKETED.findall(name)[::-1], *_TRAILING.findall(name), *labelled, *below[:1]]
    found = [Stated(text, True) for text in explicit] + [
        Stated(text, False) for text in (*below[1:], *_suffix(table, index))
    ]
    found = [Stated(_without_brackets(text), is_explicit) for text, is_explicit in found]
    return [stated for stated in found if stated.text and not re.match(r"[-+.]?\d(?!/)", stated.text)]


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _without_brackets(text: str) -> str:
    return (whole[1] if (whole := _BRACKETED.fullmatch(text.strip())) else text).strip()


def _suffix(table: Table, index: int) -> list[str]:
    """As in time_min; but not a letter by which its neighbours are counted, as in T_A, T_B, T_C."""
    if not (own := _SUFFIX.fullmatch(table.names[index])):
        return []
    letters = {other[2] for other in map(_SUFFIX.fullmatch, table.names) if other and other[1] == own[1]}
    is_counted = len(own[2]) == 1 and len(letters) > 1 and any(len(x) == 1 for x in letters - _SCALES)
    return [] if is_counted else [own[2]]
