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
from .frames import FrameStack, RasterRequest, size_text
from .images import IMAGES, PHOTOS
from .margins import check_coordinates
from .stacks import constant_value, frame_times, read_file, read_stack

RASTER_KEYS = ("extent", "origin", "mask", "centre")
OUTSIDE_TOLERANCE = 1e-3  # a pixel that is more than this fraction of a cell outside the mesh shows the background
MAX_OUTSIDE_SHARE = 0.98  # if a greater fraction of the pixels lies outside the mesh, the extent is in other units
SQUARE_TOLERANCE = 0.01  # a pixel is square if its sides differ by less than this fraction
OBLONG_THRESHOLD = 0.1  # a pixel is oblong if its sides differ by more than this fraction
PIXELS_NAMED = 3  # the most pixels that a notice names


def is_raster(entry: Entry) -> bool:
    """Return whether an entry of the problem file describes frames of pixels."""
    return "extent" in entry or Path(entry.text("file") or "").suffix.lower() in (*IMAGES, *PHOTOS)


def read_raster(path: Path, notices: list[Notice]) -> Array:
    """Return the pixels of a file by row and column, or by frame, row and column if it has several frames."""
    pixels = read_file(path, RasterRequest(), notices).pixels
    return pixels[0] if len(pixels) == 1 else pixels


def read_frames(entry: Entry, domain: Domain, notices: list[Notice]) -> Data:
    """Read a raster as data, with a row for each pixel that shows the body.

    Pixels are numbered from 1, row by row and frame by frame.
    """
    fixed = {axis: constant_value(entry, axis) for axis in domain.axes if axis in entry}
    free_axes = [axis for axis in domain.axes if axis not in fixed]
    centre = _axis_centre(entry, domain, free_axes)
    frame_axes = free_axes if centre is None else ["x", "y"]
    value = Column.of(entry, "value") if "value" in entry else Column("u")
    stated_times = entry.table.get("t")
    request = RasterRequest(
        entry.text("sheet"),
        entry.text("decimal", (",", ".")),
        Missing.of(entry),
        is_stack=isinstance(stated_times, dict) or (isinstance(stated_times, list) and len(stated_times) > 1),
        is_lines=len(frame_axes) == 1,
        is_converted=value.is_converted,
    )
    stack = read_stack(entry, request, notices)
    extent = _extent(entry, len(frame_axes), may_be_round=bool(domain.symmetry.name))
    if request.is_lines:
        stack = _as_lines(stack)
    times = frame_times(entry, stack, "line" if request.is_lines else "frame", notices)

    in_frame = _pixel_coordinates(entry, stack, frame_axes, extent, times, notices)
    coordinates = dict(zip(frame_axes, in_frame, strict=True))
    if centre is not None:
        coordinates = {"x": np.hypot(coordinates["x"] - centre[0], coordinates["y"] - centre[1])}
    columns = [(coordinates | fixed)[axis] for axis in domain.axes]
    points = np.column_stack(np.broadcast_arrays(*columns))

    pixels = stack.pixels
    pixels[request.missing.marks(pixels) | _is_masked(entry, pixels, request, notices)] = np.nan
    is_outside = _is_outside(points, domain, has_centre=centre is not None)
    pixels[:, is_outside.reshape(pixels.shape[1:])] = np.nan
    ignored = np.isnan(pixels).sum()
    if ignored:
        message = f"{ignored} of {pixels.size} pixels are masked or outside the mesh, and are ignored"
        notices.append(Notice("ignored-rows", message))
    if request.missing.search:
        _drop_markers(pixels, notices)

    values = value.convert(pixels.ravel())
    kept = np.flatnonzero(np.isfinite(values))
    if not kept.size:
        raise InputError("no pixel is left: all are masked, missing or outside the mesh")
    frame_index, point_index = np.divmod(kept, len(points))
    kept_times = None if times is None else times[frame_index]
    noise = np.full(len(kept), constant_value(entry, "noise")) if "noise" in entry else None
    name = Path(entry["file"].replace("\\", "/")).name
    return Data(points.take(point_index, axis=0), values[kept], kept_times, noise, name, kept + 1)


def _axis_centre(entry: Entry, domain: Domain, free_axes: list[str]) -> Array | None:
    """Return the point at which the axis of a round body meets the frame, or None if the entry gives none.

    `free_axes` are the coordinates that the entry does not fix.
    """
    if "centre" not in entry:
        return None
    if not domain.symmetry.name:
        raise InputError('`centre` turns pixels into radii, and needs symmetry = "cylinder" under [mesh]')
    if "x" not in free_axes:
        raise InputError("with `centre`, x is a pixel's distance from it, and cannot be given")
    if len(free_axes) > 1:
        raise InputError(f"with `centre`, give the face that the camera sees, as in {free_axes[1]} = 0.006")
    return entry.array("centre", (2,), "[0.031, 0.025]")


def _extent(entry: Entry, dimension: int, may_be_round: bool) -> Array:
    """Return the two outer corners of the frame, or the two ends of the line, one to a row."""
    if dimension not in (1, 2):
        raise InputError("a raster needs a 2-d mesh, or in 3-d one constant_value coordinate, as in z = 0")
    form = "[[x0, y0], [x1, y1]]" if dimension == 2 else "[x0, x1]"
    if dimension == 1 and may_be_round:
        form += " (a frame of the round face needs `centre`)"
    if "extent" not in entry:
        raise InputError(f"an image needs its place: extent = {form}, the outer corners of the frame")
    extent = entry.array("extent", (2, 2) if dimension == 2 else (2,), form).reshape(2, -1)
    if np.any(extent[0] == extent[1]):
        raise InputError(f"a raster needs an extent of some size, as in extent = {form}")
    return extent


def _as_lines(stack: FrameStack) -> FrameStack:
    """Return the stack with each row of pixels as a separate frame."""
    count, rows, columns = stack.pixels.shape
    if min(count, rows) > 1:
        raise InputError(
            f"it holds {count} frames of {size_text(stack.pixels)} pixels, but along a line each time needs one row"
        )
    row_coordinates = stack.row_coordinates if count == 1 else None
    return replace(stack, pixels=stack.pixels.reshape(-1, 1, columns), row_coordinates=row_coordinates)


def _pixel_coordinates(
    entry: Entry, stack: FrameStack, axes: list[str], extent: Array, times: Array | None, notices: list[Notice]
) -> list[Array]:
    """Return the centres of one frame's pixels along each axis, checked against any coordinates in the file."""
    _, rows, columns = stack.pixels.shape
    x = _pixel_centres(columns, extent[:, 0])
    if stack.column_coordinates is not None:
        reversal = f"swap the two values of {axes[0]} in `extent`"
        check_coordinates(stack.column_coordinates, x, axes[0], reversal, notices)
    if len(axes) == 1:
        if stack.row_coordinates is not None and times is not None:
            check_coordinates(stack.row_coordinates, times, "t", "list the times as it does", notices)
        return [x]
    is_upper = entry.text("origin", ("upper", "lower")) != "lower"
    y = _pixel_centres(rows, extent[::-1, 1] if is_upper else extent[:, 1])
    if stack.row_coordinates is not None:
        other_origin = "lower" if is_upper else "upper"
        check_coordinates(stack.row_coordinates, y, axes[1], f'give origin = "{other_origin}"', notices)
    if min(rows, columns) == 1:
        notices.append(Notice("assumed-input", f"a frame of only {size_text(stack.pixels)} pixels covers the extent"))
    if stack.column_coordinates is None and stack.row_coordinates is None:
        _check_order_of_axes(stack.pixels, extent, notices)
    return [grid.ravel() for grid in np.meshgrid(x, y)]


def _check_order_of_axes(pixels: Array, extent: Array, notices: list[Notice]) -> None:
    """Warn if the pixels are oblong, but would be square with the axes of the array in another order.

    A camera's pixels are square, so that order was likely meant.
    """
    count, rows, columns = pixels.shape
    aspect = np.ptp(extent[:, 0]) / np.ptp(extent[:, 1])
    if abs(columns / rows / aspect - 1) <= OBLONG_THRESHOLD:
        return
    alternatives = {"its rows ran along x": rows / columns}
    if count > 1:
        alternatives["its frames ran along the last axis"] = rows / count
    for layout, ratio in alternatives.items():
        if abs(ratio / aspect - 1) < SQUARE_TOLERANCE:
            message = (
                f"a frame of {size_text(pixels)} pixels is stretched to cover `extent`; the pixels would be square "
                f"if {layout}. If so, transpose the array to frames, rows along y, columns along x"
            )
            notices.append(Notice("assumed-input", message))
            break


def _pixel_centres(count: int, ends: Array) -> Array:
    return np.interp((np.arange(count) + 0.5) / count, [0, 1], ends)


def _is_masked(entry: Entry, pixels: Array, request: RasterRequest, notices: list[Notice]) -> Array:
    """Return whether the entry's mask hides each pixel. A mask has one frame for all, or one for each."""
    if "mask" not in entry:
        return np.array(False)
    with located("mask"):
        stack = read_file(entry.path("mask"), RasterRequest(is_lines=request.is_lines), notices)
        if request.is_lines:
            stack = _as_lines(stack)
        mask = stack.pixels
        if mask.shape[1:] != pixels.shape[1:]:
            raise InputError(f"it has {size_text(mask)} pixels, but the data have {size_text(pixels)}")
        if len(mask) not in (1, len(pixels)):
            raise InputError(f"it has {len(mask)} frames, but the data have {len(pixels)}; give one, or one for each")
    return ~(mask > 0)


def _is_outside(points: Array, domain: Domain, has_centre: bool) -> Array:
    """Return whether each point lies outside the mesh. A frame is a rectangle, and the body seldom is."""
    outside = domain.locate(domain.to_local(points)).gap > OUTSIDE_TOLERANCE
    if outside.mean() > MAX_OUTSIDE_SHARE:
        keys = "`extent` and `centre` are" if has_centre else "`extent` is"
        raise InputError(
            f"{outside.sum()} of {len(points)} pixels lie outside the mesh; check that {keys} in the mesh's units"
        )
    return outside


def _drop_markers(pixels: Array, notices: list[Notice]) -> None:
    """Replace the values that mark a missing reading by NaN, in place and with a notice."""
    marked = find_markers(pixels)
    if not marked.any():
        return
    places = []
    for frame, row, column in np.argwhere(marked)[:PIXELS_NAMED] + 1:
        place = f"row {row}, column {column}"
        places.append(f"frame {frame}, {place}" if len(pixels) > 1 else place)
    if marked.sum() > PIXELS_NAMED:
        places.append("...")
    notices.append(marker_notice(pixels[marked], f"{marked.sum()} of the pixels ({'; '.join(places)})"))
    pixels[marked] = np.nan
