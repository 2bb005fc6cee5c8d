"""The frames of a text file or a sheet of a workbook."""

from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, quoted, some
from ..tables import choose_sheet
from ..tables.body import SUMMARY
from ..tables.columns import bare
from ..tables.endings import judge_ending
from ..tables.numbers import decimal_marks, is_number, parse_numbers, with_decimal_mark
from ..tables.sheets import Sheet, is_comment, read_sheets
from .blocks import FEW, Block, find_blocks, is_word, stated_sizes, stem
from .frames import Request, Stack, size_text
from .margins import cut_margins, is_even

TABLE_WIDTH = 6  # x, y, z, t, the value and its noise
SAMPLE = 100  # rows, and cells of each, that are enough to show the decimal mark


def read_matrix(path: Path, request: Request, notices: list[Notice]) -> Stack:
    sheet = _plain(choose_sheet(read_sheets(path), {}, request.sheet), request)
    blocks, below = find_blocks(sheet)
    rows = [row for block in blocks for row in block.rows]
    width = max(map(len, rows))
    request.allow(len(rows) * width)
    _check_end(sheet, blocks, below, width, notices)
    marks = decimal_marks([cell for row in rows[:: len(rows) // SAMPLE + 1] for cell in row[:: width // SAMPLE + 1]])
    whole = reduce(add, blocks)
    if request.is_lines:
        blocks = [whole]
    frames = [_numbers(block, width, marks, sheet.separator) for block in blocks]
    headers = _headers(blocks[0], width)
    while headers and len(headers[0]) > 2 and SUMMARY.fullmatch(headers[0][-1]):  # such as the mean of each row
        headers, frames = [names[:-1] for names in headers], [frame[:, :-1] for frame in frames]
    has_index = _has_index(headers, frames[0], request.is_lines)
    own: list[Notice] = []
    parts = _frames(blocks, frames, has_index, request, own)
    if len({part.pixels.shape[1:] for part in parts}) > 1:
        parts, own = _one_frame(blocks, frames, parts, has_index, request)
    notices += dict.fromkeys(own)
    pixels = np.concatenate([part.pixels for part in parts])
    pixels = _with_stated_size(pixels, blocks[0], notices)
    if _has_holes(whole, pixels):
        message = (
            f"the matrix has empty cells and is taken as {size_text(pixels)} pixels. Wholly empty rows, and such "
            "columns on the right, do not count; if the frame is larger, write NaN for masked pixels"
        )
        notices.append(Notice("assumed-input", message))
    if whole.is_of_frames and not request.is_lines:
        pixels = pixels.reshape(-1, 1, pixels.shape[-1])
    remedy = f". If it is one frame, remove what stands before line {blocks[1].lines[0]}" if len(blocks) == 2 else ""
    return Stack(pixels, parts[0].across, parts[0].down, remedy)


def _plain(sheet: Sheet, request: Request) -> Sheet:
    """The sheet with the user's own markers and decimal mark put in the usual form."""
    rows = sheet.rows
    if request.missing.words:
        rows = [["nan" if cell.casefold() in request.missing.words else cell for cell in row] for row in rows]
    if request.decimal:
        rows = [[with_decimal_mark(cell, request.decimal) for cell in row] for row in rows]
    return replace(sheet, rows=rows)


def _check_end(sheet: Sheet, blocks: list[Block], below: list[int], width: int, notices: list[Notice]) -> None:
    """A text with no last line break may be cut off. Inside the last number, that costs only one pixel."""
    rows, line = blocks[-1].rows, len(sheet.text)
    if sheet.is_open and line == blocks[-1].lines[-1]:
        last = rows[-1]
        # Separators with nothing between them are no part of the row, but show that it goes on.
        trailing = len(sheet.text[-1]) - len(sheet.text[-1].rstrip(sheet.separator.strip(" ")))
        is_cut = len(last) + trailing < width
        if not is_cut and not trailing:
            column = [row[-1:] for row in rows[1:-1] if len(row) == width] or [row[-1:] for row in rows[:-1]]
            last[-1] = judge_ending([*column, last[-1:]], line, notices)[0] or "nan"
        is_cut &= all(len(row) == width for row in rows[1:-1])  # or else the rows simply differ in length
    else:
        is_cut = sheet.is_open and line in below and not any(map(is_word, sheet.rows[-1]))
    if is_cut:
        raise InputError(f"line {line} is cut off, so the last frame is incomplete; export the file again")
    if below:
        notices.append(Notice("ignored-rows", f"the text below the matrix, in lines {some(below)}, is ignored"))


def _numbers(block: Block, width: int, marks: set[str], separator: str) -> Array:
    numbers = np.full((len(block.rows), width), np.nan)
    is_full = all(len(row) == width for row in block.rows[1:])
    for i, (row, line) in enumerate(zip(block.rows, block.lines, strict=True)):
        cells = [cell or "nan" for cell in row]
        if i == 0 and is_word(cells[0]):  # the corner above a column of coordinates, or else a fault
            cells[0] = "nan"
        values = parse_numbers(cells, [line] * len(cells), marks)
        if i == 0 and is_full and len(row) == width - 1 and is_even(values) and _is_indexed(block, marks):
            numbers[i, 1:] = values  # a row of coordinates with no corner
        elif separator == " " and len(row) < width:
            raise InputError(
                f"the rows of the matrix differ in length, as in line {line}; write NaN for a masked pixel"
            )
        else:
            numbers[i, : len(row)] = values
    return numbers


def _is_indexed(block: Block, marks: set[str]) -> bool:
    return is_even(parse_numbers([row[0] for row in block.rows[1:]], block.lines[1:], marks))


def _headers(block: Block, width: int) -> list[list[str]]:
    """The rows of names right above a matrix."""
    above = [[row[0].lstrip("#%/ "), *row[1:]] for row in block.heading.values()]
    headers = [row[-width:] for row in above[-2:] if len(row) >= width and not any(row[:-width])]
    return [row for row in headers if not any(map(is_number, row))]


def _has_index(headers: list[list[str]], numbers: Array, is_lines: bool) -> bool:
    """Whether a row of names marks the first column as no pixels. A table of places and values is refused."""
    height, width = numbers.shape
    for names in headers if not is_lines else []:
        known = {bare(name).casefold() for name in names}
        is_narrow = 1 < width <= TABLE_WIDTH < height and len(set(map(stem, names[1:]))) > 1
        if {"x", "y"} <= known or (is_narrow and (known & set("xyztu") or height > FEW * width)):
            raise InputError(
                f"its header, {quoted(', '.join(names))}, is that of a table and not of a matrix of pixels; "
                "leave out `extent` to read it as a table"
            )
    if not is_lines and 2 < width <= TABLE_WIDTH < height and _is_grid(numbers[:, :2]):
        raise InputError("its first two columns list the points of a grid; leave out `extent` to read it as a table")
    if not headers or width < 3:
        return False
    first, *others = map(stem, headers[0])
    return (len(set(others)) == 1 and first != others[0]) or bare(headers[0][0]).casefold() in ("t", "time")


def _is_grid(pairs: Array) -> bool:
    counts = [len(np.unique(column)) for column in pairs.T]
    return min(counts) > 1 and counts[0] * counts[1] == len(pairs) == len(np.unique(pairs, axis=0))


def _frames(
    blocks: list[Block], frames: list[Array], has_index: bool, request: Request, notices: list[Notice]
) -> list[Stack]:
    """The frames without their coordinates, all at once if they have one size."""
    if len(frames) == 1 and not request.is_lines:
        frames = _repeats(frames[0], has_index, request)
    groups = [np.array(frames)] if len(set(map(len, frames))) == 1 else [frame[None] for frame in frames]
    parts = [cut_margins(group, has_index, request, notices) for group in groups]
    corners = [block.rows[0][0] for block in blocks]
    has_corner = parts[0].across is not None and parts[0].down is not None
    for block, corner in zip(blocks, corners, strict=True):
        if is_word(corner) and not (has_corner and corner == corners[0]):
            parse_numbers([corner], block.lines, set())  # which refuses it
    return parts


def _repeats(numbers: Array, has_index: bool, request: Request) -> list[Array]:
    """Frames with nothing between them are parted where their coordinates start again."""
    first = numbers[:, 0]
    again = np.flatnonzero((first == first[0]) | (np.isnan(first) & np.isnan(first[0])))[1:]
    if again.size and again[0] > 2:
        frames = np.split(numbers, range(again[0], len(numbers), again[0]))
        found = cut_margins(frames[0][None], has_index, request, [])
        if found.down is not None or (found.across is not None and np.array_equal(frames[1][0], numbers[0])):
            return frames
    return [numbers]


def _one_frame(
    blocks: list[Block], frames: list[Array], parts: list[Stack], has_index: bool, request: Request
) -> tuple[list[Stack], list[Notice]]:
    """Blocks of unequal heights are one frame with stray gaps, unless something shows that they are a stack."""
    heights = [part.pixels.shape[1] for part in parts]
    is_cut_stack = len(heights) > 2 and len(set(heights[:-1])) == 1
    starts = some(block.lines[0] for block in blocks)
    if request.is_stack or is_cut_stack or len(parts) != len(blocks) or any(block.has_title for block in blocks[1:]):
        odd = next(i for i, part in enumerate(parts) if part.pixels.shape != parts[0].pixels.shape)
        where = f", from line {blocks[odd].lines[0]}," if len(parts) == len(blocks) else ""
        raise InputError(
            f"frame {odd + 1}{where} has {size_text(parts[odd].pixels)} pixels, but the first has "
            f"{size_text(parts[0].pixels)}; the file may be cut off. Write NaN for masked pixels, even for a whole row"
        )
    notices: list[Notice] = []
    whole = cut_margins(np.vstack(frames)[None], has_index, request, notices)
    message = (
        f"the rows from lines {starts} on have gaps between them, and are taken as one frame of "
        f"{size_text(whole.pixels)} pixels; if a gap is a masked row, write NaN there"
    )
    return [whole], [*notices, Notice("assumed-input", message)]


def _with_stated_size(pixels: Array, block: Block, notices: list[Notice]) -> Array:
    """A line of sizes above the matrix must agree with it, and parts frames that have nothing between them."""
    _, height, width = pixels.shape
    for line, row in block.heading.items():
        sizes = stated_sizes(row, width)
        states_height = sizes.count(height) >= (2 if height == width else 1)
        if width in sizes and not states_height:
            at = sizes.index(width)
            stated = sizes[at - 1 if at else 1]
            if height % stated or stated == 1:
                raise InputError(
                    f"line {line} gives the sizes {some(sizes)}, but the matrix has {size_text(pixels)} pixels; "
                    "the file may be cut off. If it is whole, delete that line"
                )
            return pixels.reshape(-1, stated, width)
        if not sizes and 1 < len(row) < width and not is_comment(row) and all(map(is_number, row)) and len(pixels) == 1:
            message = f"line {line} is too short for a row of pixels, and is ignored; if it is one, fill it with NaN"
            notices.append(Notice("ignored-rows", message))
    return pixels


def _has_holes(whole: Block, pixels: Array) -> bool:
    """Whether cells are empty among the pixels, and not only beside the coordinates."""
    width = max(map(len, whole.rows))
    margin = width - pixels.shape[-1]
    return bool(np.isnan(pixels).any()) and any("" in row[margin:] or len(row) < width for row in whole.rows)
