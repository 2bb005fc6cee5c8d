"""Tell the margins of a matrix, which are rows and columns of coordinates at its edge, from its pixels.

Coordinates rise or fall in even steps, and so may pixels. But a row of pixels continues the rows beside it. So those
rows are extrapolated to the edge, and a monotonic row that misses the extrapolation by several errors is a margin.

Throughout, `numbers` is the matrix, and `readings` is the same with NaN in place of the markers for missing values.
"""

import numpy as np

from ...arrays import TINY, Array, robust_rms
from ...errors import InputError, Notice
from ..markers import find_markers
from .frames import FrameStack, RasterRequest

SPACING_TOLERANCE = 0.01  # coordinates may stray from even steps by this fraction of a step, besides their rounding
LONG_LINE = 8  # so many numbers hardly rise one after the other by chance: once in 40,000 times
SEGMENTS = 4  # the medians of so many segments of a line show its course, but neither noise nor a hot pixel
JUMP_FACTOR = 3.0  # a line that misses the extrapolation by more than so many errors does not continue the pixels
INDEX_JUMP_FACTOR = 1.0  # the same factor for a line 0, 1, 2, ..., which far more often numbers the pixels
MAX_GROWTH = 10.0  # the greatest factor by which differences grow from row to row towards the edge, in a boundary layer
MAX_DECIMALS = 6  # beyond so many decimals, rounding does not matter beside SPACING_TOLERANCE
EXTENT_TOLERANCE = 0.25  # the coordinates may disagree with `extent` by this fraction of a pixel
# The steps through rows and through columns that start from the top left, the bottom left and the top right.
CORNER_STEPS = ((1, 1), (-1, 1), (1, -1))


def cut_margins(frames: Array, has_index: bool, request: RasterRequest, notices: list[Notice]) -> FrameStack:
    """Separate the pixels of frames from their coordinates. `has_index` says that the first column holds no pixels.

    The last frame decides for all, since the first may be a flat initial value with a step at its edge.
    """
    numbers = frames[-1]
    readings = np.where(request.missing.marks(numbers) | find_markers(numbers), np.nan, numbers)
    rows = np.arange(numbers.shape[0])  # the rows and the columns that still count as pixels
    columns = np.arange(numbers.shape[1])
    margin_row = None
    margin_column = None
    for corner, (row_step, column_step) in enumerate(CORNER_STEPS):
        # Flip the matrix so that this corner is at the top left.
        flipped_rows = rows[::row_step]
        flipped_columns = columns[::column_step]
        flipped = np.ix_(flipped_rows, flipped_columns)
        is_top_left = corner == 0
        top, left = _margin_widths(
            numbers[flipped], readings[flipped], has_index and is_top_left, request.is_lines and is_top_left
        )
        if top:
            margin_row = flipped_rows[top - 1]
        if left:
            margin_column = flipped_columns[left - 1]
        rows = flipped_rows[top:][::row_step]
        columns = flipped_columns[left:][::column_step]
        if not (rows.size and columns.size):
            raise InputError("it holds coordinates, but no pixels")

    interior = np.ix_(rows, columns)
    column_coordinates = None if margin_row is None else numbers[margin_row, columns]
    row_coordinates = None if margin_column is None else numbers[rows, margin_column]
    if not has_index and not request.is_lines:
        if column_coordinates is None and row_coordinates is not None:
            notices += _lone_margin_notices("column", row_coordinates, readings[interior])
        if row_coordinates is None and column_coordinates is not None:
            notices += _lone_margin_notices("row", column_coordinates, readings[interior])
    notices += _kept_edge_notices("row", numbers[interior], readings[interior])
    notices += _kept_edge_notices("column", numbers[interior].T, readings[interior].T)
    pixels = frames[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return FrameStack(pixels, column_coordinates, row_coordinates)


def _margin_widths(numbers: Array, readings: Array, has_index: bool, is_lines: bool) -> tuple[int, int]:
    """Return how many rows at the top, and how many columns at the left, hold no pixels."""
    outer_rows = int(_has_double_margin(numbers, readings))
    outer_columns = int(_has_double_margin(numbers.T, readings.T))
    numbers = numbers[outer_rows:, outer_columns:]
    readings = readings[outer_rows:, outer_columns:]
    row = numbers[0]
    column = numbers[:, 0]

    # The first row and the first column are judged without the corner that they share.
    row_stands_apart = _stands_apart(row[1:], readings[1:, 1:])
    column_stands_apart = _stands_apart(column[1:], readings[1:, 1:].T)
    row_is_margin = row_stands_apart and is_equispaced(row[1:])
    column_is_margin = column_stands_apart and is_equispaced(column[1:])
    are_ramps = is_equispaced(row[1:]) and is_equispaced(column[1:]) and min(numbers.shape) > 3
    if np.isnan(numbers[0, 0]):  # this is an empty corner, unless it is a masked pixel with more ramps beside it
        numbers_the_columns = _is_index(row[1:]) and len(numbers) > 1 and not is_equispaced(readings[1, 1:])
        only_edges_are_ramps = are_ramps and not (is_equispaced(readings[1, 1:]) and is_equispaced(readings[1:, 1]))
        has_both_margins = (
            row_is_margin
            or (row_stands_apart and column_stands_apart)
            or numbers_the_columns
            or only_edges_are_ramps
            or (column_is_margin and _is_monotonic(row[1:]))
        )
    else:  # two ramps of pixels would meet in the corner
        corner_continues_ramp = is_equispaced(row) or is_equispaced(column)
        corner_fits = corner_continues_ramp or (_is_monotonic(row) and _is_monotonic(column))
        has_both_margins = (
            (row_is_margin and column_is_margin)
            or (are_ramps and not corner_fits)
            or (row_is_margin and not is_equispaced(row) and _is_monotonic(column[1:]))
            or (column_is_margin and not is_equispaced(column) and _is_monotonic(row[1:]))
        )
    if has_both_margins:
        return outer_rows + 1, outer_columns + 1

    # A lone margin includes the corner. A column of times need not go in even steps.
    top = int(row_is_margin and is_equispaced(row))
    is_time_column = is_lines and column_stands_apart and _is_monotonic(column[top:])
    left = int(has_index or is_time_column or (column_is_margin and is_equispaced(column)))
    return outer_rows + top, outer_columns + left


def _kept_edge_notices(name: str, numbers: Array, readings: Array) -> list[Notice]:
    """Warn of a first row that is kept as pixels, though it has some of the marks of coordinates."""
    line = numbers[0]
    stands_apart = len(line) >= LONG_LINE and _stands_apart(line, readings[1:])
    looks_like_index = _is_index(line) and len(numbers) > 1 and not is_equispaced(readings[1])
    if not (stands_apart or looks_like_index):
        return []
    message = (
        f"the first {name} runs steadily from {line[0]:g} to {line[-1]:g}, unlike the next, and is taken as pixels; "
        "if it holds coordinates, delete it"
    )
    return [Notice("assumed-input", message)]


def _lone_margin_notices(name: str, line: Array, pixels: Array) -> list[Notice]:
    """Warn of a lone margin that counts on in steps of 1 within the range of the pixels' values.

    It may be a linear edge of pixels, or it may number a part of a frame.
    """
    overlaps_values = np.any(pixels >= line[0]) and np.any(pixels <= line[-1])
    if _is_index(line) or not (overlaps_values and _is_index(line - line[0])):
        return []
    message = (
        f"a {name} at the edge counts from {line[0]:g} to {line[-1]:g}, and is taken as numbers of pixels; "
        "if it holds values, save the frame as TIFF or .npy"
    )
    return [Notice("assumed-input", message)]


def _has_double_margin(numbers: Array, readings: Array) -> bool:
    """Return whether the second row holds coordinates, and the first holds more of them or nothing."""
    if min(numbers.shape) < 4:  # it takes two rows of coordinates, and two of pixels to tell them by
        return False
    first, second = numbers[:2, 2:]
    first_is_spare = np.isnan(first).all() or is_equispaced(first)
    if not (first_is_spare and len(second) > 2 and is_equispaced(second)):
        return False
    return _stands_apart(second, readings[2:, 2:])


def _stands_apart(line: Array, inner: Array) -> bool:
    """Return whether a line is monotonic, and misses the extrapolation of the rows of pixels `inner` behind it."""
    if not _is_monotonic(line) or (len(line) < 3 and not _is_index(line)):
        return False
    # Keep the first three readings of each column that are not missing.
    present_first = np.argsort(np.isnan(inner), axis=0, kind="stable")
    inner = np.take_along_axis(inner, present_first[:3], axis=0)
    is_complete = np.isfinite(inner).all(axis=0)
    if len(inner) < 2 or not is_complete.any():  # nothing can be extrapolated
        if not _is_index(line):
            return False
        return not (len(inner) and _is_index(inner[0] - inner[0, 0]))

    # Take the median, in each segment, of the step from the line to the first row and of the steps between the rows.
    steps = np.diff(np.vstack([line, inner])[:, is_complete], axis=0)
    segments = np.array_split(steps, min(SEGMENTS, is_complete.sum()), axis=1)
    median_steps = np.transpose([np.median(segment, axis=1) for segment in segments])
    edge_step = median_steps[0]
    near_step = median_steps[1]
    far_step = median_steps[-1]  # with only two rows of pixels, it is the near step again
    noise = robust_rms(np.diff(steps[1:])) / np.sqrt(segments[-1].shape[1]) if is_complete.sum() > 1 else 0

    # Towards the edge, the steps between rows may die away, change evenly, or grow as in a boundary layer.
    growth = np.clip(np.abs(near_step).max() / (np.abs(far_step).max() + TINY), 1, MAX_GROWTH)
    predictions = np.array([0 * near_step, 2 * near_step - far_step, growth * near_step])
    nearest_prediction = np.clip(edge_step, predictions.min(axis=0), predictions.max(axis=0))
    miss = np.abs(edge_step - nearest_prediction).max()
    error = np.abs(near_step - far_step).max() / 2 + noise + _rounding_unit(inner[:, is_complete])
    factor = INDEX_JUMP_FACTOR if _is_index(line) else JUMP_FACTOR
    return bool(miss > factor * error + TINY)


def _is_monotonic(line: Array) -> bool:
    """Return whether a line of at least two numbers rises or falls strictly."""
    steps = np.diff(line)
    return len(line) > 1 and bool(np.all(steps > 0) or np.all(steps < 0))


def _is_index(line: Array) -> bool:
    """Return whether a line is 0, 1, 2, ... or 1, 2, 3, ..., perhaps without its first number."""
    return len(line) > 1 and line[0] in (0, 1, 2) and bool(np.all(np.diff(line) == 1))


def _rounding_unit(numbers: Array) -> float:
    """Return the unit of the last decimal that the numbers have, or 0 if they have more than MAX_DECIMALS."""
    for decimals in range(MAX_DECIMALS + 1):
        unit = 10.0**-decimals
        if np.allclose(numbers / unit, np.round(numbers / unit), rtol=0, atol=1e-3):
            return unit
    return 0.0


def is_equispaced(line: Array) -> bool:
    """Return whether a line rises or falls in even steps, up to its rounding."""
    if not _is_monotonic(line):
        return False
    even, step = np.linspace(line[0], line[-1], len(line), retstep=True)
    max_rounding = abs(step) / 2 if len(line) >= LONG_LINE else abs(step) / LONG_LINE
    rounding = min(_rounding_unit(line), max_rounding)
    return bool(np.abs(line - even).max() <= SPACING_TOLERANCE * abs(step) + rounding)


def check_coordinates(coordinates: Array, centres: Array, axis: str, reversal: str, notices: list[Notice]) -> None:
    """Compare the file's `coordinates` with the `centres` at which the pixels are put, and warn if they disagree.

    Their units may differ by a power of ten. Numbers of pixels say nothing of the place, unless they count down.
    `reversal` tells the user how to put the pixels in the opposite order.
    """
    if len(coordinates) < 2 or np.isnan(coordinates).all():
        return
    span = f"the file's coordinates for {axis} run from {coordinates[0]:g} to {coordinates[-1]:g}"
    is_time = axis == "t"
    if not is_time and not is_equispaced(coordinates):
        raise InputError(
            f"{span} in uneven steps, but pixels have one size; save the values as a table, with a row for each place"
        )
    steps = np.diff(coordinates)
    are_pixel_numbers = bool(np.all(coordinates % 1 == 0) and np.all(np.abs(steps) == 1))
    if are_pixel_numbers and steps[0] > 0:
        return
    if (coordinates[-1] > coordinates[0]) != (centres[-1] > centres[0]):
        message = f"{span}, but the pixels are put in the opposite order; to follow the file, {reversal}"
        notices.append(Notice("assumed-input", message))
        coordinates = coordinates[::-1]
    pixel_size = np.ptp(centres) / (len(centres) - 1)
    if are_pixel_numbers or not (pixel_size and np.ptp(coordinates) > 0):
        return
    unit = 10 ** np.round(np.log10(np.ptp(centres) / np.ptp(coordinates)))
    shifts = coordinates * unit - centres
    tolerance = EXTENT_TOLERANCE * pixel_size + min(_rounding_unit(coordinates) * unit, pixel_size / 2)
    is_stretched = np.ptp(shifts) > tolerance
    # A coordinate may name an edge of its pixel, and a clock may start anywhere.
    is_shifted = not is_time and np.abs(shifts).min() > pixel_size / 2 + tolerance
    if is_stretched or is_shifted:
        key = "`t`" if is_time else "`extent`, which holds the outer corners,"
        message = f"{span}, but {key} puts them from {centres[0]:g} to {centres[-1]:g}; the file's are ignored"
        notices.append(Notice("assumed-input", message))
