"""Tell the rows of pixels in a sheet from the text around them, and find where one frame ends and the next begins."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from ...errors import InputError
from ..tables.body import SUMMARY
from ..tables.numbers import FORMULA, is_missing, is_number
from ..tables.sheets import Sheet, is_comment

FEW = 4  # cells that a line of sizes or a frame's number and time may have; a row of pixels is this many times as long
_OF_A_FRAME = re.compile(r"frame|\d:\d\d", re.IGNORECASE)


@dataclass
class Block:
    """Rows of pixels with nothing between them, their line numbers and labels, and the other rows just above them."""

    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    heading: dict[int, list[str]] = field(default_factory=dict)

    def __add__(self, other: "Block") -> "Block":
        return Block(self.rows + other.rows, self.lines + other.lines, self.labels + other.labels, self.heading)

    @property
    def has_title(self) -> bool:
        """Whether more than a blank line or a passing comment parts it from the rows above."""
        text = [row for row in self.heading.values() if not is_comment(row) or re.search(r"\d", "".join(row))]
        return bool(text or (self.labels[0] and len(set(self.labels[1:])) < 2))

    @property
    def is_of_frames(self) -> bool:
        """Whether each row is labelled as a frame of its own, as in the export of one line of a camera."""
        return len(set(self.labels)) == len(self.labels) > 1 and all(map(_OF_A_FRAME.search, self.labels[1:]))


def is_word(cell: str) -> bool:
    """A formula that was never calculated stands for a number, and is refused as one."""
    return not (is_number(cell) or is_missing(cell) or FORMULA.match(cell))


def stem(name: str) -> str:
    """What the names of a series share, such as X0, X1, X2."""
    return re.sub(r"[-+\d.,\s]+", "", name)


def find_blocks(sheet: Sheet) -> tuple[list[Block], list[int]]:
    """The blocks, without their column of labels, and the lines below the last that are no comments."""
    chosen, width = _rows_of_pixels(sheet)
    rows = [sheet.rows[i] for i in chosen]
    labels = [row[0] if is_word(row[0]) else "" for row in rows]
    if any(labels) and all(label or not row[0] for label, row in zip(labels, rows, strict=True)):
        rows = [row[1:] for row in rows]
    else:  # a label may also stand before the first row of a frame alone, and push it to the right
        rows = [row[-width:] if label else row for label, row in zip(labels, rows, strict=True)]
    names_rows = all(above != label for above, label in pairwise(labels[1:3])) and all(labels[1:3])
    first_label = labels[0] or "".join(labels[1:2])
    pitch = min((sheet.lines[j] - sheet.lines[i] for i, j in pairwise(chosen)), default=1)  # 2 if double-spaced
    blocks: list[Block] = []
    for k, i in enumerate(chosen):
        above = chosen[k - 1] if k else -1
        is_new_label = bool(labels[k]) and labels[k] != labels[k - 1] and (not names_rows or labels[k] == first_label)
        if not k or is_new_label or sheet.lines[i] - sheet.lines[above] > pitch or i - above > 1:
            blocks.append(Block(heading={sheet.lines[j]: sheet.rows[j] for j in range(above + 1, i)}))
        blocks[-1].rows.append(rows[k])
        blocks[-1].lines.append(sheet.lines[i])
        blocks[-1].labels.append(labels[k])
    below = [sheet.lines[i] for i in range(chosen[-1] + 1, len(sheet.rows)) if not is_comment(sheet.rows[i])]
    return _with_their_headers(blocks), below


def _with_their_headers(blocks: list[Block]) -> list[Block]:
    """A lone row above a taller block belongs to it, as a row of coordinates that a blank line sets off."""
    joined = blocks[:1]
    for block in blocks[1:]:
        if len(joined[-1].rows) == 1 < len(block.rows):
            joined[-1] += block
        else:
            joined.append(block)
    return joined


def _rows_of_pixels(sheet: Sheet) -> tuple[list[int], int]:
    """Their indices and their full length, with the label if most have one."""
    words = {
        i: [cell for cell in row[1:] if cell.strip("0123456789.,-+") and is_word(cell)]
        for i, row in enumerate(sheet.rows)
        if not is_comment(row)
    }
    labelled = {i for i in words if is_word(sheet.rows[i][0])}
    numbers = {i: len(sheet.rows[i]) - sheet.rows[i].count("") - len(words[i]) - (i in labelled) for i in words}
    numeric = [i for i in words if numbers[i] > len(words[i])]
    if not numeric:
        raise InputError("it holds no rows of numbers")
    has_labels = sum(numbers[i] if i in labelled else -numbers[i] for i in numeric) > 0
    usual = [sheet.rows[i] for i in numeric if (i in labelled) == has_labels]
    width = max(map(len, usual))
    is_ragged = sheet.separator != " " and sum(FEW < len(row) < width for row in usual) > 1
    series, members = Counter(stem(row[0]) for row in usual).most_common(1)[0]

    def holds_pixels(i: int) -> bool:
        row = sheet.rows[i]
        if SUMMARY.fullmatch(row[0]) or (i == numeric[0] and _is_padded_size(row, width, len(usual) - 1)):
            return False
        if words[i]:  # a row with faulty cells is to be refused, and not taken for a title
            is_marked = len(row) == width and numbers[i] > 0 and len(words[i]) > 1 == len(set(words[i]))
            return numbers[i] > max(width / 2, 1) or is_marked
        if i in labelled and has_labels and members > len(usual) / 2:
            return stem(row[0]) == series and numbers[i] > 0
        if i in labelled:
            return len(row) - 1 > max(width / 2, 1)
        if len(row) == width or not row[0]:
            return True
        is_short = len(row) == 1 or (len(row) <= FEW and (FEW * len(row) <= width or sheet.separator == " "))
        return not stated_sizes(row, width) and (is_ragged or not is_short or len(row) == width - 1 > 1)

    chosen = [i for i in words if holds_pixels(i)]
    if not chosen:
        raise InputError("it holds no matrix of numbers")
    return chosen, width


def _is_padded_size(row: list[str], width: int, height: int) -> bool:
    """A line of sizes that zeros fill up, as a program writes it that can only save one matrix."""
    if not all(re.fullmatch(r"0(\.0*)?(e\+00)?", cell) for cell in row[2:]) or len(row) <= FEW:
        return False
    return sorted(stated_sizes(row[:2], width)) == sorted([width, height])


def stated_sizes(row: list[str], width: int) -> list[int]:
    """The numbers of a line such as "32,24", if one is the width, with or without a column of coordinates."""
    if not (1 < len(row) <= FEW and all(re.fullmatch(r"[1-9]\d{0,8}(\.0*)?|\d\.\d*e\+0\d", cell) for cell in row)):
        return []
    sizes = [round(float(cell)) for cell in row]
    return sizes if width in sizes or width - 1 in sizes else []
