"""Judge a last line that no line break ends: it may be whole, or cut off while the file was written or copied."""

import re
from statistics import median_high

import numpy as np

from ...errors import Notice
from .numbers import is_missing, is_number

RECENT_ROWS = 20  # The last row is compared with this many rows above it.
FEWEST_ROWS = 4  # It takes this many of them to be sure of how a column is written.
# A short number has lost digits that matter if it moves by more than this many times the greatest recent change.
JUMP_FACTOR = 3.0


def check_last_row(rows: list[list[str]], line: int, notices: list[Notice]) -> list[str]:
    """Return the last row, with its last cell emptied if that was surely cut. Warn of a sure or a possible cut."""
    row = rows[-1]
    recent_rows = rows[-1 - RECENT_ROWS : -1]
    last_column = max((j for j, cell in enumerate(row) if cell), default=0)
    cell = row[last_column]
    above = [other[last_column] for other in recent_rows if not is_missing(other[last_column])]
    has_digits_above = bool(above) and any(map(str.isdigit, above[-1]))
    is_short = has_digits_above and not is_missing(cell) and _is_short(cell, above)
    if is_short and len(above) >= FEWEST_ROWS and _is_surely_cut(cell, above):
        notices.append(Notice("ignored-rows", f"the file is cut off in line {line}, whose last cell is ignored"))
        return [*row[:last_column], "", *row[last_column + 1 :]]
    lacks_cells = bool(recent_rows) and all(any(other[last_column + 1 :]) for other in recent_rows)
    has_no_comparison = not above and len(row) > 1 and is_number(cell)
    if is_short or lacks_cells or has_no_comparison:
        message = f"the last line, {line}, may be cut off; if it is whole, end it with a line break"
        notices.append(Notice("assumed-input", message))
    return row


def _fraction_length(cell: str) -> int:
    """Count the characters from the decimal mark on. Their count does not change with the size of a number."""
    fraction = re.search(r"[.,][^.,]*$", cell)
    return len(fraction[0]) if fraction else 0


def _is_short(cell: str, above: list[str]) -> bool:
    """Tell whether a cell has fewer decimals than usual, or, in a column without decimals, fewer characters."""
    if is_number(above[-1]):
        usual_length = median_high(map(_fraction_length, above))
        if usual_length:
            return _fraction_length(cell) < usual_length
    return len(cell.lstrip("-")) < len(above[-1].lstrip("-"))


def _is_surely_cut(cell: str, above: list[str]) -> bool:
    """Tell whether a short cell is shorter than all those above it, or else jumps away from their values."""
    if not is_number(above[-1]):  # The column holds clock times.
        return len(cell) < min(map(len, above))
    if not is_number(cell) or _fraction_length(cell) < min(map(_fraction_length, above)):
        return True
    try:
        values = np.array([text.replace(",", ".") for text in (*above, cell)], dtype=float)
    except ValueError:
        return False
    if values[-1] == 0:  # No other number begins with a lone 0, so this one is whole.
        return False
    changes = np.abs(np.diff(values))
    return bool(changes[-1] > JUMP_FACTOR * changes[:-1].max())
