"""A last line with no line break after it: is it whole, or was the file cut off while it was written or copied?"""

import re
from statistics import median_high

import numpy as np

from ...errors import Notice
from .numbers import is_missing, is_number

RECENT = 20  # rows above the last one, with which it is compared
FEWEST = 4  # of them, to be sure of how a column is written
LEAP = 3.0  # times the greatest recent change: a short number that moves further has lost digits that matter


def judge_ending(rows: list[list[str]], line: int, notices: list[Notice]) -> list[str]:
    """The last row, without its last cell if that was surely cut. Where it only may have been, there is a notice."""
    row, recent = rows[-1], rows[-1 - RECENT : -1]
    last = max((j for j, cell in enumerate(row) if cell), default=0)
    cell, above = row[last], [other[last] for other in recent if not is_missing(other[last])]
    lacks_cells = bool(recent) and all(any(other[last + 1 :]) for other in recent)
    is_short = bool(above) and not is_missing(cell) and any(map(str.isdigit, above[-1])) and _is_short(cell, above)
    if is_short and len(above) >= FEWEST and _is_surely_cut(cell, above):
        notices.append(Notice("ignored-rows", f"the file is cut off in line {line}, whose last cell is ignored"))
        return [*row[:last], "", *row[last + 1 :]]
    if is_short or lacks_cells or (not above and len(row) > 1 and is_number(cell)):
        message = f"the last line, {line}, may be cut off; if it is whole, end it with a line break"
        notices.append(Notice("assumed-input", message))
    return row


def _tail(cell: str) -> int:
    """The length from the decimal mark on, which does not change with the size of a number."""
    return len(found[0]) if (found := re.search(r"[.,][^.,]*$", cell)) else 0


def _is_short(cell: str, above: list[str]) -> bool:
    if is_number(above[-1]) and (tail := median_high(map(_tail, above))):
        return _tail(cell) < tail
    return len(cell.lstrip("-")) < len(above[-1].lstrip("-"))


def _is_surely_cut(cell: str, above: list[str]) -> bool:
    if not is_number(above[-1]):  # a clock time
        return len(cell) < min(map(len, above))
    if not is_number(cell) or _tail(cell) < min(map(_tail, above)):
        return True
    try:
        values = np.array([text.replace(",", ".") for text in (*above, cell)], dtype=float)
    except ValueError:
        return False
    changes = np.abs(np.diff(values))
    return bool(values[-1] and changes[-1] > LEAP * changes[:-1].max())  # no other number begins with a lone 0
