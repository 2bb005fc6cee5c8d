"""Read the frames of a text file or a sheet of a workbook."""

from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, first_few, quoted
from ..tables import choose_sheet
from ..tables.body import SUMMARY
from ..tables.columns import bare
from ..tables.endings import check_last_row
from ..tables.numbers import decimal_marks, is_number, parse_numbers, with_decimal_mark
from ..tables.sheets import Sheet, is_comment, read_sheets
from .blocks import SHORT_ROW, RowBlock, find_blocks, is_word, stated_sizes, stem
from .frames import FrameStack, RasterRequest, size_text
from .margins import cut_margins, is_equispaced

TABLE_WIDTH = 6  # the most columns of a table of measurements: x, y, z, t, the value and its noise
SAMPLE_SIZE = 100  # so many rows, and so many cells of each, are enough to show the decimal mark


def read_matrix(path: Path, request: RasterRequest, notices: list[Notice]) -> FrameStack:
    """Read the matrices of numbers in a sheet as frames, without the titles, headers and coordinates around them."""
    sheet = _normalised(choose_sheet(read_sheets(path), {}, request.sheet), request)
    blocks, lines_below = find_blocks(sheet)
    rows = [row for block in blocks for row in block.rows]
    width = max(map(len, rows))
    request.check_size(len(rows) * width)
    _check_end(sheet, blocks, lines_below, width, notices)
    sampled_rows = rows[:: len(rows) // SAMPLE_SIZE + 1]
    marks = decimal_marks([cell for row in sampled_rows for cell in row[:: width // SAMPLE_SIZE + 1]])

    all_rows = reduce(add, blocks)
    if request.is_lines:
        blocks = [all_rows]
    frames = [_parse_block(block, width, marks, sheet.separator) for block in blocks]
    headers = _headers(blocks[0], width)
    # Drop the columns on the right that hold a summary, such as the mean of each row.
    while headers and len(headers[0]) > 2 and SUMMARY.fullmatch(headers[0][-1]):
        headers = [names[:-1] for names in headers]
        frames = [frame[:, :-1] for frame in frames]
    if not request.is_lines:
        _refuse_table(headers, frames[0])
    has_index = _has_index_column(headers, frames[0].shape[1])

    margin_notices: list[Notice] = []
    parts = _without_margins(blocks, frames, has_index, request, margin_notices)
    if len({part.pixels.shape[1:] for part in parts}) > 1:
        parts, margin_notices = _as_one_frame(blocks, frames, parts, has_index, request)
    notices += dict.fromkeys(margin_notices)
    pixels = np.concatenate([part.pixels for part in parts])
    pixels = _with_stated_size(pixels, blocks[0], notices)
    if _has_empty_cells(all_rows, pixels):
        message = (
            f"the matrix has empty cells and is taken as {size_text(pixels)} pixels. Wholly empty rows, and such "
            "columns on the right, do not count; if the frame is larger, write NaN for masked pixels"
        )
        notices.append(Notice("assumed-input", message))
    if all_rows.has_frame_per_row and not request.is_lines:
        pixels = pixels.reshape(-1, 1, pixels.shape[-1])
    remedy = f". If it is one frame, remove what stands before line {blocks[1].lines[0]}" if len(blocks) == 2 else ""
    return FrameStack(pixels, parts[0].column_coordinates, parts[0].row_coordinates, remedy)


def _normalised(sheet: Sheet, request: RasterRequest) -> Sheet:
    """Return the sheet with the user's markers for missing values, and the user's decimal mark, in the usual form."""
    rows = sheet.rows
    if request.missing.words:
        rows = [["nan" if cell.casefold() in request.missing.words else cell for cell in row] for row in rows]
    if request.decimal:
        rows = [[with_decimal_mark(cell, request.decimal) for cell in row] for row in rows]
    return replace(sheet, rows=rows)


def _check_end(sheet: Sheet, blocks: list[RowBlock], lines_below: list[int], width: int, notices: list[Notice]) -> None:
    """Refuse a sheet whose last row is cut off, and warn of text below the matrix.

    A text with no last line break may be cut off. A cut inside the last number costs only that pixel, which is
    replaced in `blocks`.
    """
    rows = blocks[-1].rows
    last_line = len(sheet.text)
    if sheet.is_open and last_line == blocks[-1].lines[-1]:
        last_row = rows[-1]
        # Separators with nothing between them are no part of the row, but show that it goes on.
        trailing_separators = len(sheet.text[-1]) - len(sheet.text[-1].rstrip(sheet.separator.strip(" ")))
        is_short = len(last_row) + trailing_separators < width
        if not is_short and not trailing_separators:
            column = [row[-1:] for row in rows[1:-1] if len(row) == width] or [row[-1:] for row in rows[:-1]]
            last_row[-1] = check_last_row([*column, last_row[-1:]], last_line, notices)[0] or "nan"
        # A short last row shows no cut if the other rows differ in length too.
        is_cut = is_short and all(len(row) == width for row in rows[1:-1])
    else:
        is_cut = sheet.is_open and last_line in lines_below and not any(map(is_word, sheet.rows[-1]))
    if is_cut:
        raise InputError(f"line {last_line} is cut off, so the last frame is incomplete; export the file again")
    if lines_below:
        notices.append(
            Notice("ignored-rows", f"the text below the matrix, in lines {first_few(lines_below)}, is ignored")
        )


def _parse_block(block: RowBlock, width: int, marks: set[str], separator: str) -> Array:
    """Convert the cells of a block to a matrix of this width, with NaN for the empty ones."""
    numbers = np.full((len(block.rows), width), np.nan)
    later_rows_are_full = all(len(row) == width for row in block.rows[1:])
    for i, (row, line) in enumerate(zip(block.rows, block.lines, strict=True)):
        cells = [cell or "nan" for cell in row]
        if i == 0 and is_word(cells[0]):  # this is the corner above a column of coordinates, or else a fault
            cells[0] = "nan"
        values = parse_numbers(cells, [line] * len(cells), marks)
        may_lack_corner = i == 0 and later_rows_are_full and len(row) == width - 1
        if may_lack_corner and is_equispaced(values) and _first_column_is_equispaced(block, marks):
            numbers[i, 1:] = values  # this is a row of coordinates with no corner
        elif separator == " " and len(row) < width:
            raise InputError(
                f"the rows of the matrix differ in length, as in line {line}; write NaN for a masked pixel"
            )
        else:
            numbers[i, : len(row)] = values
    return numbers


def _first_column_is_equispaced(block: RowBlock, marks: set[str]) -> bool:
    return is_equispaced(parse_numbers([row[0] for row in block.rows[1:]], block.lines[1:], marks))


def _headers(block: RowBlock, width: int) -> list[list[str]]:
    """Return the rows of names, at most two, that stand right above a matrix."""
    above = [[row[0].lstrip("#%/ "), *row[1:]] for row in block.heading.values()]
    headers = [row[-width:] for row in above[-2:] if len(row) >= width and not any(row[:-width])]
    return [row for row in headers if not any(map(is_number, row))]


def _refuse_table(headers: list[list[str]], numbers: Array) -> None:
    """Refuse a table of places and values, which its header or its first two columns give away."""
    height, width = numbers.shape
    is_narrow = width <= TABLE_WIDTH < height
    for names in headers:
        bare_names = {bare(name).casefold() for name in names}
        has_unlike_names = len(set(map(stem, names[1:]))) > 1
        may_be_table = is_narrow and width > 1 and has_unlike_names
        names_a_variable = bool(bare_names & set("xyztu"))
        is_tall = height > SHORT_ROW * width
        if {"x", "y"} <= bare_names or (may_be_table and (names_a_variable or is_tall)):
            raise InputError(
                f"its header, {quoted(', '.join(names))}, is that of a table and not of a matrix of pixels; "
                "leave out `extent` to read it as a table"
            )
    if is_narrow and width > 2 and _is_grid(numbers[:, :2]):
        raise InputError("its first two columns list the points of a grid; leave out `extent` to read it as a table")


def _has_index_column(headers: list[list[str]], width: int) -> bool:
    """Return whether the header sets the first column apart from the pixels, or names it as the time."""
    if not headers or width < 3:
        return False
    first_stem, *other_stems = map(stem, headers[0])
    is_set_apart = len(set(other_stems)) == 1 and first_stem != other_stems[0]
    return is_set_apart or bare(headers[0][0]).casefold() in ("t", "time")


def _is_grid(pairs: Array) -> bool:
    """Return whether the rows (x, y) list each point of a tensor-product grid once."""
    counts = [len(np.unique(column)) for column in pairs.T]
    return min(counts) > 1 and counts[0] * counts[1] == len(pairs) == len(np.unique(pairs, axis=0))


def _without_margins(
    blocks: list[RowBlock], frames: list[Array], has_index: bool, request: RasterRequest, notices: list[Notice]
) -> list[FrameStack]:
    """Cut the coordinates off the frames. Return one stack if the frames have one size, and otherwise one for each."""
    if len(frames) == 1 and not request.is_lines:
        frames = _split_at_repeats(frames[0], has_index, request)
    have_one_height = len(set(map(len, frames))) == 1
    groups = [np.array(frames)] if have_one_height else [frame[None] for frame in frames]
    parts = [cut_margins(group, has_index, request, notices) for group in groups]
    corners = [block.rows[0][0] for block in blocks]
    has_corner = parts[0].column_coordinates is not None and parts[0].row_coordinates is not None
    for block, corner in zip(blocks, corners, strict=True):
        if is_word(corner) and not (has_corner and corner == corners[0]):
            parse_numbers([corner], block.lines, set())  # this raises the usual error for text among numbers
    return parts


def _split_at_repeats(numbers: Array, has_index: bool, request: RasterRequest) -> list[Array]:
    """Split frames that have nothing between them, at the rows where their coordinates start again."""
    first_column = numbers[:, 0]
    equals_corner = (first_column == first_column[0]) | (np.isnan(first_column) & np.isnan(first_column[0]))
    repeats = np.flatnonzero(equals_corner)[1:]
    if repeats.size and repeats[0] > 2:
        height = repeats[0]
        frames = np.split(numbers, range(height, len(numbers), height))
        first_frame = cut_margins(frames[0][None], has_index, request, [])
        repeats_top_margin = first_frame.column_coordinates is not None and np.array_equal(frames[1][0], numbers[0])
        if first_frame.row_coordinates is not None or repeats_top_margin:
            return frames
    return [numbers]


def _as_one_frame(
    blocks: list[RowBlock], frames: list[Array], parts: list[FrameStack], has_index: bool, request: RasterRequest
) -> tuple[list[FrameStack], list[Notice]]:
    """Join blocks of unequal heights into one frame with stray gaps. If something shows a stack, refuse them."""
    heights = [part.pixels.shape[1] for part in parts]
    is_cut_stack = len(heights) > 2 and len(set(heights[:-1])) == 1
    has_frame_per_block = len(parts) == len(blocks)
    if request.is_stack or is_cut_stack or not has_frame_per_block or any(block.has_title for block in blocks[1:]):
        odd = next(i for i, part in enumerate(parts) if part.pixels.shape != parts[0].pixels.shape)
        where = f", from line {blocks[odd].lines[0]}," if has_frame_per_block else ""
        raise InputError(
            f"frame {odd + 1}{where} has {size_text(parts[odd].pixels)} pixels, but the first has "
            f"{size_text(parts[0].pixels)}; the file may be cut off. Write NaN for masked pixels, even for a whole row"
        )
    notices: list[Notice] = []
    joined = cut_margins(np.vstack(frames)[None], has_index, request, notices)
    first_lines = first_few(block.lines[0] for block in blocks)
    message = (
        f"the rows from lines {first_lines} on have gaps between them, and are taken as one frame of "
        f"{size_text(joined.pixels)} pixels; if a gap is a masked row, write NaN there"
    )
    return [joined], [*notices, Notice("assumed-input", message)]


def _with_stated_size(pixels: Array, block: RowBlock, notices: list[Notice]) -> Array:
    """Check the pixels against a line of sizes above the matrix, and split frames that have nothing between them."""
    _, height, width = pixels.shape
    for line, row in block.heading.items():
        sizes = stated_sizes(row, width)
        states_height = sizes.count(height) >= (2 if height == width else 1)
        if width in sizes and not states_height:
            position = sizes.index(width)
            stated_height = sizes[position - 1] if position else sizes[1]
            if height % stated_height or stated_height == 1:
                raise InputError(
                    f"line {line} gives the sizes {first_few(sizes)}, but the matrix has {size_text(pixels)} pixels; "
                    "the file may be cut off. If it is whole, delete that line"
                )
            return pixels.reshape(-1, stated_height, width)
        is_short_numeric_row = 1 < len(row) < width and not is_comment(row) and all(map(is_number, row))
        if is_short_numeric_row and not sizes and len(pixels) == 1:
            message = f"line {line} is too short for a row of pixels, and is ignored; if it is one, fill it with NaN"
            notices.append(Notice("ignored-rows", message))
    return pixels


def _has_empty_cells(block: RowBlock, pixels: Array) -> bool:
    """Return whether cells are empty among the pixels, and not only beside the coordinates."""
    width = max(map(len, block.rows))
    margin = width - pixels.shape[-1]
    return bool(np.isnan(pixels).any()) and any("" in row[margin:] or len(row) < width for row in block.rows)
