"""What the readers of rasters are told, and what they give back."""

from dataclasses import dataclass, field

from ... import limits
from ...arrays import Array
from ..keys import Missing


@dataclass(frozen=True)
class Request:
    """What is known of a file of pixels before it is opened."""

    sheet: str | None = None
    decimal: str | None = None
    missing: Missing = field(default_factory=Missing)
    is_stack: bool = False  # several times are given, so a gap in a matrix can only part two frames
    is_lines: bool = False  # each row is a line of its own, at its own time
    is_converted: bool = False  # the values have a scale or an offset
    pixels_before: int = 0  # in the earlier files of the stack
    files_left: int = 1  # this one and those after it

    def allow(self, pixels: int) -> None:
        """Refuse a stack that would be too large if all the files that are left had this many pixels."""
        limits.require_at_most(self.pixels_before + pixels * self.files_left, limits.PIXELS, "pixels")


@dataclass(frozen=True, eq=False)
class Stack:
    """`pixels` by frame, row and column, NaN where there is none; and the coordinates of columns and rows."""

    pixels: Array
    across: Array | None = None
    down: Array | None = None
    remedy: str = ""  # for a file that was meant to hold one frame


def size_text(pixels: Array) -> str:
    return f"{pixels.shape[-1]} x {pixels.shape[-2]}"
