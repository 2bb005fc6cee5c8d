"""Rows and columns of coordinates at the edge of a matrix: telling them from pixels, and checking them.

Coordinates rise or fall in even steps, and so may pixels. But pixels go on from the rows beside them.
"""

import numpy as np

from ...arrays import TINY, Array, robust_rms
from ...errors import InputError, Notice
from ..markers import find_markers
from .frames import Request, Stack

EVEN = 0.01  # of a step: how far coordinates may stray from even steps, besides their rounding
LONG = 8  # numbers that hardly rise one after the other by chance: once in 40,000 times
PARTS = 4  # of a line, whose medians show its course, but neither noise nor a hot pixel
JUMP = 3.0  # times the errors of an extrapolation: a line that is further from it does not go on from the pixels
JUMP_OF_COUNTS = 1.0  # the same for 0, 1, 2, ..., which are far more often numbers of pixels
STEEPEST = 10.0  # the most by which differences grow from row to row towards the edge, in a boundary layer
DIGITS = 6  # decimals beyond which rounding does not matter beside EVEN
SLACK = 0.25  # of a pixel: by this much the coordinates may disagree with `extent`
CORNERS = ((1, 1), (-1, 1), (1, -1))  # steps through rows and columns from the top left, bottom left and top right


def cut_margins(frames: Array, has_index: bool, request: Request, notices: list[Notice]) -> Stack:
    """The frames without their coordinates. `has_index` says that a header names the first column as no pixels.

    The last frame decides for all, since the first may be a flat initial value with a step at its edge.
    """
    numbers = frames[-1]
    readings = np.where(request.missing.marks(numbers) | find_markers(numbers), np.nan, numbers)
    rows, columns = (np.arange(count) for count in numbers.shape)
    across = down = None  # the row and the column that hold them
    for turn, (up, right) in enumerate(CORNERS):
        part = np.ix_(rows[::up], columns[::right])
        top, left = _depths(numbers[part], readings[part], has_index and not turn, request.is_lines and not turn)
        across = rows[::up][top - 1] if top else across
        down = columns[::right][left - 1] if left else down
        rows, columns = rows[::up][top:][::up], columns[::right][left:][::right]
        if not (rows.size and columns.size):
            raise InputError("it holds coordinates, but no pixels")
    part = np.ix_(rows, columns)
    if (across is None) != (down is None) and not has_index and not request.is_lines:
        line = numbers[rows, down] if across is None else numbers[across, columns]
        notices += _odd_numbering("column" if across is None else "row", line, readings[part])
    notices += _doubts("row", numbers[part], readings[part]) + _doubts("column", numbers[part].T, readings[part].T)
    return Stack(
        frames[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1],
        None if across is None else numbers[across, columns],
        None if down is None else numbers[rows, down],
    )


def _depths(numbers: Array, readings: Array, has_index: bool, is_lines: bool) -> tuple[int, int]:
    """How many rows at the top, and how many columns at the left, are no pixels."""
    i, j = int(_is_outer(numbers, readings)), int(_is_outer(numbers.T, readings.T))
    numbers, readings = numbers[i:, j:], readings[i:, j:]
    row, column = numbers[0], numbers[:, 0]
    apart = _stands_apart(row[1:], readings[1:, 1:]), _stands_apart(column[1:], readings[1:, 1:].T)
    top, left = apart[0] and is_even(row[1:]), apart[1] and is_even(column[1:])
    are_ramps = is_even(row[1:]) and is_even(column[1:]) and min(numbers.shape) > 3
    if np.isnan(numbers[0, 0]):  # an empty corner, unless it is a masked pixel with more ramps beside it
        is_numbered = _counts(row[1:]) and len(numbers) > 1 and not is_even(readings[1, 1:])
        is_curved = are_ramps and not (is_even(readings[1, 1:]) and is_even(readings[1:, 1]))
        has_both = top or all(apart) or is_numbered or is_curved or (left and _is_steady(row[1:]))
    else:  # two ramps of pixels would meet in the corner
        is_stray = not (is_even(row) or is_even(column)) and not (_is_steady(row) and _is_steady(column))
        has_both = (top and left) or (are_ramps and is_stray)
        has_both |= top and not is_even(row) and _is_steady(column[1:])
        has_both |= left and not is_even(column) and _is_steady(row[1:])
    if has_both:
        return i + 1, j + 1
    top = top and is_even(row)
    is_time = is_lines and apart[1] and _is_steady(column[top:])  # which need not go in even steps
    return i + top, j + (has_index or is_time or (left and is_even(column)))


def _doubts(name: str, numbers: Array, readings: Array) -> list[Notice]:
    """A first row that is kept, though it has some of the marks of coordinates."""
    line = numbers[0]
    is_foreign = len(line) >= LONG and _stands_apart(line, readings[1:])
    if not (is_foreign or (_counts(line) and len(numbers) > 1 and not is_even(readings[1]))):
        return []
    message = (
        f"the first {name} runs steadily from {line[0]:g} to {line[-1]:g}, unlike the next, and is taken as pixels; "
        "if it holds coordinates, delete it"
    )
    return [Notice("assumed-input", message)]


def _odd_numbering(name: str, line: Array, pixels: Array) -> list[Notice]:
    """A lone margin that counts on from among the values may be a linear edge, or number a part of a frame."""
    is_among = np.any(pixels >= line[0]) and np.any(pixels <= line[-1])
    if _counts(line) or not (is_among and _counts(line - line[0])):
        return []
    message = (
        f"a {name} at the edge counts from {line[0]:g} to {line[-1]:g}, and is taken as numbers of pixels; "
        "if it holds values, save the frame as TIFF or .npy"
    )
    return [Notice("assumed-input", message)]


def _is_outer(numbers: Array, readings: Array) -> bool:
    """Whether the second row holds coordinates, and the first more of them or nothing."""
    if min(numbers.shape) < 4:  # two rows of coordinates, and two of pixels to tell them by
        return False
    first, second = numbers[:2, 2:]
    is_spare = np.isnan(first).all() or is_even(first)
    return bool(is_spare and len(second) > 2 and is_even(second) and _stands_apart(second, readings[2:, 2:]))


def _stands_apart(line: Array, inner: Array) -> bool:
    """Whether a line rises or falls throughout, and is not what the rows of pixels behind it lead to."""
    if not _is_steady(line) or (len(line) < 3 and not _counts(line)):
        return False
    inner = np.take_along_axis(inner, np.argsort(np.isnan(inner), axis=0, kind="stable")[:3], axis=0)
    known = np.isfinite(inner).all(axis=0)
    if len(inner) < 2 or not known.any():
        return _counts(line) and not (len(inner) and _counts(inner[0] - inner[0, 0]))
    steps = np.diff(np.vstack([line, inner])[:, known], axis=0)
    parts = np.array_split(steps, min(PARTS, known.sum()), axis=1)
    jump, near, *rest = np.transpose([np.median(part, axis=1) for part in parts])
    far = rest[0] if rest else near
    noise = robust_rms(np.diff(steps[1:])) / np.sqrt(parts[-1].shape[1]) if known.sum() > 1 else 0
    # Towards the edge, the steps between rows may die away, change evenly, or grow as in a boundary layer.
    growth = np.clip(np.abs(near).max() / (np.abs(far).max() + TINY), 1, STEEPEST)
    foretold = np.array([0 * near, 2 * near - far, growth * near])
    error = np.abs(near - far).max() / 2 + noise + _rounding(inner[:, known])
    miss = np.abs(jump - np.clip(jump, foretold.min(axis=0), foretold.max(axis=0))).max()
    return bool(miss > (JUMP_OF_COUNTS if _counts(line) else JUMP) * error + TINY)


def _is_steady(line: Array) -> bool:
    steps = np.diff(line)
    return len(line) > 1 and bool(np.all(steps > 0) or np.all(steps < 0))


def _counts(line: Array) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..., perhaps without the first."""
    return len(line) > 1 and line[0] in (0, 1, 2) and bool(np.all(np.diff(line) == 1))


def _rounding(numbers: Array) -> float:
    """The unit of the last decimal that they have."""
    units = (10.0**-digits for digits in range(DIGITS + 1))
    return next((unit for unit in units if np.allclose(numbers / unit, np.round(numbers / unit), 0, 1e-3)), 0.0)


def is_even(line: Array) -> bool:
    if not _is_steady(line):
        return False
    even, step = np.linspace(line[0], line[-1], len(line), retstep=True)
    rounding = min(_rounding(line), abs(step) / 2) if len(line) >= LONG else min(_rounding(line), abs(step) / LONG)
    return bool(np.abs(line - even).max() <= EVEN * abs(step) + rounding)


def check_coordinates(found: Array, centres: Array, axis: str, reversal: str, notices: list[Notice]) -> None:
    """Compare the file's coordinates with where the pixels are put. `reversal` tells how to put them the other way.

    Their unit may be another by a power of ten. Numbers of pixels say nothing of the place, unless they count down.
    """
    if len(found) < 2 or np.isnan(found).all():
        return
    span = f"the file's coordinates for {axis} run from {found[0]:g} to {found[-1]:g}"
    is_time = axis == "t"
    if not is_time and not is_even(found):
        raise InputError(
            f"{span} in uneven steps, but pixels have one size; save the values as a table, with a row for each place"
        )
    steps = np.diff(found)
    is_numbered = bool(np.all(found % 1 == 0) and np.all(np.abs(steps) == 1))
    if is_numbered and steps[0] > 0:
        return
    if (found[-1] > found[0]) != (centres[-1] > centres[0]):
        message = f"{span}, but the pixels are put in the opposite order; to follow the file, {reversal}"
        notices.append(Notice("assumed-input", message))
        found = found[::-1]
    pixel = np.ptp(centres) / (len(centres) - 1)
    if is_numbered or not (pixel and np.ptp(found) > 0):
        return
    unit = 10 ** np.round(np.log10(np.ptp(centres) / np.ptp(found)))
    shifts, allowed = found * unit - centres, SLACK * pixel + min(_rounding(found) * unit, pixel / 2)
    # A coordinate may name an edge of its pixel, and a clock may start anywhere.
    if np.ptp(shifts) > allowed or (not is_time and np.abs(shifts).min() > pixel / 2 + allowed):
        key = "`t`" if is_time else "`extent`, which holds the outer corners,"
        message = f"{span}, but {key} puts them from {centres[0]:g} to {centres[-1]:g}; the file's are ignored"
        notices.append(Notice("assumed-input", message))
