"""Tell the rows of pixels in a sheet from the text around them, and find where one frame ends and the next begins."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from ...errors import InputError
from ..tables.body import SUMMARY
from ..tables.numbers import FORMULA, is_missing, is_number
from ..tables.sheets import Sheet, is_comment

# The most cells in a line that gives sizes, or a frame's number and time. A row of pixels is at least this many times
# as long as such a line.
SHORT_ROW = 4
_FRAME_LABEL = re.compile(r"frame|\d:\d\d", re.IGNORECASE)


@dataclass
class RowBlock:
    """Rows of pixels with nothing between them, with their line numbers and labels.

    The `heading` holds the other rows just above them, by line number.
    """

    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    heading: dict[int, list[str]] = field(default_factory=dict)

    def __add__(self, other: "RowBlock") -> "RowBlock":
        return RowBlock(self.rows + other.rows, self.lines + other.lines, self.labels + other.labels, self.heading)

    @property
    def has_title(self) -> bool:
        """Return whether more than a blank line or a comment without digits parts the block from the rows above."""
        has_title_row = any(not is_comment(row) or re.search(r"\d", "".join(row)) for row in self.heading.values())
        has_frame_label = bool(self.labels[0]) and len(set(self.labels[1:])) < 2
        return has_title_row or has_frame_label

    @property
    def has_frame_per_row(self) -> bool:
        """Return whether each row is labelled as a separate frame, as in the export of one line of a camera."""
        has_distinct_labels = len(set(self.labels)) == len(self.labels) > 1
        return has_distinct_labels and all(map(_FRAME_LABEL.search, self.labels[1:]))


def is_word(cell: str) -> bool:
    """Return whether a cell holds text, and neither a number nor a marker for a missing one.

    A formula that was never calculated stands for a number, and is refused as one.
    """
    return not (is_number(cell) or is_missing(cell) or FORMULA.match(cell))


def stem(name: str) -> str:
    """Return a name without its numbers, which is what the names of a series such as X0, X1, X2 share."""
    return re.sub(r"[-+\d.,\s]+", "", name)


def find_blocks(sheet: Sheet) -> tuple[list[RowBlock], list[int]]:
    """Return the blocks of a sheet, without their column of labels, and the lines below them that are no comments."""
    pixel_rows, width = _rows_of_pixels(sheet)
    rows = [sheet.rows[i] for i in pixel_rows]
    labels = [row[0] if is_word(row[0]) else "" for row in rows]
    has_label_column = any(labels) and all(label or not row[0] for label, row in zip(labels, rows, strict=True))
    if has_label_column:
        rows = [row[1:] for row in rows]
    else:  # a label may also stand before the first row of a frame alone, and push it to the right
        rows = [row[-width:] if label else row for label, row in zip(labels, rows, strict=True)]

    # Labels name either frames or rows. If they name rows, a frame begins where the first label comes again.
    labels_name_rows = all(above != label for above, label in pairwise(labels[1:3])) and all(labels[1:3])
    first_label = labels[0] or "".join(labels[1:2])
    line_steps = [sheet.lines[j] - sheet.lines[i] for i, j in pairwise(pixel_rows)]
    line_spacing = min(line_steps, default=1)  # it is 2 in a double-spaced file
    blocks: list[RowBlock] = []
    for k, i in enumerate(pixel_rows):
        previous = pixel_rows[k - 1] if k else -1
        is_new_label = bool(labels[k]) and labels[k] != labels[k - 1]
        label_begins_frame = is_new_label and (not labels_name_rows or labels[k] == first_label)
        follows_gap = sheet.lines[i] - sheet.lines[previous] > line_spacing or i - previous > 1
        if k == 0 or label_begins_frame or follows_gap:
            blocks.append(RowBlock(heading={sheet.lines[j]: sheet.rows[j] for j in range(previous + 1, i)}))
        blocks[-1].rows.append(rows[k])
        blocks[-1].lines.append(sheet.lines[i])
        blocks[-1].labels.append(labels[k])
    lines_below = [sheet.lines[i] for i in range(pixel_rows[-1] + 1, len(sheet.rows)) if not is_comment(sheet.rows[i])]
    return _join_lone_rows(blocks), lines_below


def _join_lone_rows(blocks: list[RowBlock]) -> list[RowBlock]:
    """Join a lone row to a taller block below it. It is a row of coordinates that a blank line sets off."""
    joined = blocks[:1]
    for block in blocks[1:]:
        if len(joined[-1].rows) == 1 and len(block.rows) > 1:
            joined[-1] += block
        else:
            joined.append(block)
    return joined


def _rows_of_pixels(sheet: Sheet) -> tuple[list[int], int]:
    """Return the indices of the rows that hold pixels, and their full length, with the label if most have one."""
    candidates = [i for i, row in enumerate(sheet.rows) if not is_comment(row)]
    labelled = {i for i in candidates if is_word(sheet.rows[i][0])}
    words = {}  # the cells of text in each row, apart from its label
    number_counts = {}
    for i in candidates:
        row = sheet.rows[i]
        words[i] = [cell for cell in row[1:] if cell.strip("0123456789.,-+") and is_word(cell)]
        label_count = 1 if i in labelled else 0
        number_counts[i] = len(row) - row.count("") - len(words[i]) - label_count
    numeric = [i for i in candidates if number_counts[i] > len(words[i])]
    if not numeric:
        raise InputError("it holds no rows of numbers")

    # The typical rows are the labelled ones or the unlabelled ones, whichever hold more numbers.
    with_label = sum(number_counts[i] for i in numeric if i in labelled)
    without_label = sum(number_counts[i] for i in numeric if i not in labelled)
    has_labels = with_label > without_label
    typical_rows = [sheet.rows[i] for i in numeric if (i in labelled) == has_labels]
    width = max(map(len, typical_rows))
    is_ragged = sheet.separator != " " and sum(SHORT_ROW < len(row) < width for row in typical_rows) > 1
    common_stem, stem_count = Counter(stem(row[0]) for row in typical_rows).most_common(1)[0]
    labels_form_series = has_labels and stem_count > len(typical_rows) / 2

    def holds_pixels(i: int) -> bool:
        """Return whether row i is one of pixels, and not a title, a summary or a line of sizes."""
        row = sheet.rows[i]
        if SUMMARY.fullmatch(row[0]):
            return False
        if i == numeric[0] and _is_padded_size(row, width, len(typical_rows) - 1):
            return False
        if words[i]:  # a row with faulty cells is to be refused, and not taken for a title
            repeats_one_word = len(words[i]) > 1 and len(set(words[i])) == 1
            has_markers = len(row) == width and number_counts[i] > 0 and repeats_one_word
            return number_counts[i] > max(width / 2, 1) or has_markers
        if i in labelled and labels_form_series:
            return stem(row[0]) == common_stem and number_counts[i] > 0
        if i in labelled:
            return len(row) - 1 > max(width / 2, 1)
        if len(row) == width or not row[0]:
            return True
        if stated_sizes(row, width):
            return False
        is_far_shorter = SHORT_ROW * len(row) <= width or sheet.separator == " "
        is_short = len(row) == 1 or (len(row) <= SHORT_ROW and is_far_shorter)
        lacks_one_cell = len(row) == width - 1 and len(row) > 1
        return is_ragged or not is_short or lacks_one_cell

    pixel_rows = [i for i in candidates if holds_pixels(i)]
    if not pixel_rows:
        raise InputError("it holds no matrix of numbers")
    return pixel_rows, width


def _is_padded_size(row: list[str], width: int, height: int) -> bool:
    """Return whether a row gives the sizes and then zeros, as a program writes it that can save only one matrix."""
    if not all(re.fullmatch(r"0(\.0*)?(e\+00)?", cell) for cell in row[2:]) or len(row) <= SHORT_ROW:
        return False
    return sorted(stated_sizes(row[:2], width)) == sorted([width, height])


def stated_sizes(row: list[str], width: int) -> list[int]:
    """Return the numbers of a line of sizes such as "32,24", or none if the row is no such line.

    One of them must be the width, with or without a column of coordinates.
    """
    if not 1 < len(row) <= SHORT_ROW:
        return []
    if not all(re.fullmatch(r"[1-9]\d{0,8}(\.0*)?|\d\.\d*e\+0\d", cell) for cell in row):
        return []
    sizes = [round(float(cell)) for cell in row]
    return sizes if width in sizes or width - 1 in sizes else []
