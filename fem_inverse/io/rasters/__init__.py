"""Frames of pixels as measurements: where and when each pixel was taken, and which to leave out."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, located
from ...geometry.domain import Domain
from ...model.data import Data
from ..entries import Entry
from ..keys import Column, Missing
from ..markers import find_markers, marker_notice
from .frames import Request, Stack, size_text
from .images import IMAGES, PHOTOS
from .margins import check_coordinates
from .stacks import constant, frame_times, read_file, read_stack

RASTER_KEYS = ("extent", "origin", "mask", "centre")
HAIR = 1e-3  # of a cell: a pixel further outside the mesh shows the background
MOSTLY = 0.98  # of the pixels: with more outside the mesh, the extent is in other units
SQUARE, OBLONG = 0.01, 0.1  # by how much the sides of a pixel differ at most, or at least, if it is so
SHOWN = 3  # pixels that a notice names


def is_raster(entry: Entry) -> bool:
    return "extent" in entry or Path(entry.text("file") or "").suffix.lower() in (*IMAGES, *PHOTOS)


def read_raster(path: Path, notices: list[Notice]) -> Array:
    """The pixels by row and column, or by frame, row and column if there are several frames."""
    pixels = read_file(path, Request(), notices).pixels
    return pixels[0] if len(pixels) == 1 else pixels


def read_frames(entry: Entry, domain: Domain, notices: list[Notice]) -> Data:
    """A row for each pixel that shows the body. Pixels are numbered from 1, row by row and frame by frame."""
    fixed = {axis: constant(entry, axis) for axis in domain.axes if axis in entry}
    axes = [axis for axis in domain.axes if axis not in fixed]
    centre = _centre(entry, domain, axes)
    axes = axes if centre is None else ["x", "y"]  # of the frame
    value = Column.of(entry, "value") if "value" in entry else Column("u")
    request = Request(
        entry.text("sheet"),
        entry.text("decimal", (",", ".")),
        Missing.of(entry),
        is_stack=isinstance(times := entry.table.get("t"), dict) or (isinstance(times, list) and len(times) > 1),
        is_lines=len(axes) == 1,
        is_converted=value.is_converted,
    )
    stack = read_stack(entry, request, notices)
    extent = _extent(entry, len(axes), may_be_round=bool(domain.symmetry.name))
    if request.is_lines:
        stack = _as_lines(stack)
    times = frame_times(entry, stack, "line" if request.is_lines else "frame", notices)
    places = dict(zip(axes, _places(entry, stack, axes, extent, times, notices), strict=True))
    if centre is not None:
        places = {"x": np.hypot(places["x"] - centre[0], places["y"] - centre[1])}
    points = np.column_stack(np.broadcast_arrays(*((places | fixed)[axis] for axis in domain.axes)))
    pixels = stack.pixels
    pixels[request.missing.marks(pixels) | _masked(entry, pixels, request, notices)] = np.nan
    pixels[:, _outside(points, domain, centre is not None).reshape(pixels.shape[1:])] = np.nan
    if gaps := np.isnan(pixels).sum():
        message = f"{gaps} of {pixels.size} pixels are masked or outside the mesh, and are ignored"
        notices.append(Notice("ignored-rows", message))
    if request.missing.search:
        _drop_markers(pixels, notices)
    values = value.convert(pixels.ravel())
    kept = np.flatnonzero(np.isfinite(values))
    if not kept.size:
        raise InputError("no pixel is left: all are masked, missing or outside the mesh")
    frame, place = np.divmod(kept, len(points))
    noise = np.full(len(kept), constant(entry, "noise")) if "noise" in entry else None
    name = Path(entry["file"].replace("\\", "/")).name
    return Data(
        points.take(place, axis=0), values[kept], None if times is None else times[frame], noise, name, kept + 1
    )


def _centre(entry: Entry, domain: Domain, free: list[str]) -> Array | None:
    """Where the axis of a round body meets the frame. `free` are the coordinates that the entry does not fix."""
    if "centre" not in entry:
        return None
    if not domain.symmetry.name:
        raise InputError('`centre` turns pixels into radii, and needs symmetry = "cylinder" under [mesh]')
    if "x" not in free:
        raise InputError("with `centre`, x is a pixel's distance from it, and cannot be given")
    if len(free) > 1:
        raise InputError(f"with `centre`, give the face that the camera sees, as in {free[1]} = 0.006")
    return entry.array("centre", (2,), "[0.031, 0.025]")


def _extent(entry: Entry, dimension: int, may_be_round: bool) -> Array:
    """The two outer corners of the frame, or the two ends of the line, one to a row."""
    if dimension not in (1, 2):
        raise InputError("a raster needs a 2-d mesh, or in 3-d one constant coordinate, as in z = 0")
    form = "[[x0, y0], [x1, y1]]" if dimension == 2 else "[x0, x1]"
    if dimension == 1 and may_be_round:
        form += " (a frame of the round face needs `centre`)"
    if "extent" not in entry:
        raise InputError(f"an image needs its place: extent = {form}, the outer corners of the frame")
    extent = entry.array("extent", (2, 2) if dimension == 2 else (2,), form).reshape(2, -1)
    if np.any(extent[0] == extent[1]):
        raise InputError(f"a raster needs an extent of some size, as in extent = {form}")
    return extent


def _as_lines(stack: Stack) -> Stack:
    count, rows, columns = stack.pixels.shape
    if min(count, rows) > 1:
        raise InputError(
            f"it holds {count} frames of {size_text(stack.pixels)} pixels, but along a line each time needs one row"
        )
    return replace(stack, pixels=stack.pixels.reshape(-1, 1, columns), down=stack.down if count == 1 else None)


def _places(
    entry: Entry, stack: Stack, axes: list[str], extent: Array, times: Array | None, notices: list[Notice]
) -> list[Array]:
    """The centres of the pixels of one frame along each axis, checked against the file's own coordinates."""
    _, rows, columns = stack.pixels.shape
    x = _centres(columns, extent[:, 0])
    if stack.across is not None:
        check_coordinates(stack.across, x, axes[0], f"swap the two values of {axes[0]} in `extent`", notices)
    if len(axes) == 1:
        if stack.down is not None and times is not None:
            check_coordinates(stack.down, times, "t", "list the times as it does", notices)
        return [x]
    is_upper = entry.text("origin", ("upper", "lower")) != "lower"
    y = _centres(rows, extent[::-1, 1] if is_upper else extent[:, 1])
    if stack.down is not None:
        check_coordinates(stack.down, y, axes[1], f'give origin = "{"lower" if is_upper else "upper"}"', notices)
    if min(rows, columns) == 1:
        notices.append(Notice("assumed-input", f"a frame of only {size_text(stack.pixels)} pixels covers the extent"))
    if stack.across is None and stack.down is None:
        _check_order_of_axes(stack.pixels, extent, notices)
    return [grid.ravel() for grid in np.meshgrid(x, y)]


def _check_order_of_axes(pixels: Array, extent: Array, notices: list[Notice]) -> None:
    """A camera's pixels are square. If they would be so only with the axes in another order, that was likely meant."""
    count, rows, columns = pixels.shape
    aspect = np.ptp(extent[:, 0]) / np.ptp(extent[:, 1])
    if abs(columns / rows / aspect - 1) <= OBLONG:
        return
    others = {"its rows ran along x": rows / columns}
    if count > 1:
        others["its frames ran along the last axis"] = rows / count
    for how, ratio in others.items():
        if abs(ratio / aspect - 1) < SQUARE:
            message = (
                f"a frame of {size_text(pixels)} pixels is stretched to cover `extent`; the pixels would be square "
                f"if {how}. If so, transpose the array to frames, rows along y, columns along x"
            )
            notices.append(Notice("assumed-input", message))
            break


def _centres(count: int, ends: Array) -> Array:
    return np.interp((np.arange(count) + 0.5) / count, [0, 1], ends)


def _masked(entry: Entry, pixels: Array, request: Request, notices: list[Notice]) -> Array:
    """A mask has one frame for all, or one for each."""
    if "mask" not in entry:
        return np.array(False)
    with located("mask"):
        stack = read_file(entry.path("mask"), Request(is_lines=request.is_lines), notices)
        mask = (_as_lines(stack) if request.is_lines else stack).pixels
        if mask.shape[1:] != pixels.shape[1:]:
            raise InputError(f"it has {size_text(mask)} pixels, but the data have {size_text(pixels)}")
        if len(mask) not in (1, len(pixels)):
            raise InputError(f"it has {len(mask)} frames, but the data have {len(pixels)}; give one, or one for each")
    return ~(mask > 0)


def _outside(points: Array, domain: Domain, has_centre: bool) -> Array:
    """A frame is a rectangle, and the body seldom is."""
    outside = domain.locate(domain.to_local(points)).gap > HAIR
    if outside.mean() > MOSTLY:
        keys = "`extent` and `centre` are" if has_centre else "`extent` is"
        raise InputError(
            f"{outside.sum()} of {len(points)} pixels lie outside the mesh; check that {keys} in the mesh's units"
        )
    return outside


def _drop_markers(pixels: Array, notices: list[Notice]) -> None:
    marked = find_markers(pixels)
    if not marked.any():
        return
    places = "; ".join(
        (f"frame {frame}, " if len(pixels) > 1 else "") + f"row {row}, column {column}"
        for frame, row, column in np.argwhere(marked)[:SHOWN] + 1
    )
    more = "; ..." if marked.sum() > SHOWN else ""
    notices.append(marker_notice(pixels[marked], f"{marked.sum()} of the pixels ({places}{more})"))
    pixels[marked] = np.nan
