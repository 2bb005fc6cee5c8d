"""The request that a reader of rasters is given, and the stack of frames that it returns."""

from dataclasses import dataclass, field

from ... import limits
from ...arrays import Array
from ..keys import Missing


@dataclass(frozen=True)
class RasterRequest:
    """The facts that are known of a file of pixels before it is opened."""

    sheet: str | None = None
    decimal: str | None = None
    missing: Missing = field(default_factory=Missing)
    is_stack: bool = False  # several times are given, so a gap in a matrix can only part two frames
    is_lines: bool = False  # each row is a line of its own, at its own time
    is_converted: bool = False  # the values have a scale or an offset
    pixels_before: int = 0  # the number of pixels in the earlier files of the stack
    files_left: int = 1  # this file and the files after it

    def check_size(self, pixels: int) -> None:
        """Refuse a stack that would be too large if all the files that are left had this many pixels."""
        limits.require_at_most(self.pixels_before + pixels * self.files_left, limits.PIXELS, "pixels")


@dataclass(frozen=True, eq=False)
class FrameStack:
    """The `pixels` by frame, row and column, with NaN where there is none, and any coordinates that the file gives."""

    pixels: Array
    column_coordinates: Array | None = None
    row_coordinates: Array | None = None
    remedy: str = ""  # advice for the case that the file was meant to hold only one frame


def size_text(pixels: Array) -> str:
    """Return the size of a frame as "width x height"."""
    return f"{pixels.shape[-1]} x {pixels.shape[-2]}"
