"""Read the frames of a PNG, a TIFF or a .npy file."""

import logging
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError, Notice, counted
from ..files import check_file
from .frames import RasterRequest

IMAGES = (".png", ".tif", ".tiff", ".npy")
PHOTOS = (".jpg", ".jpeg")
PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
MAX_CHANNELS = 4  # red, green, blue and opacity
MAX_THUMBNAIL_SCALE = 0.5  # an image of at most this fraction of the frame's width and height is a preview


def read_image(path: Path, request: RasterRequest, notices: list[Notice]) -> Array:
    """Return the pixels of a file by frame, row and column, with NaN where they are transparent."""
    check_file(path, limits.TABLE_FILE_BYTES)
    suffix = path.suffix.lower()
    try:
        with warnings.catch_warnings(action="ignore"), _logged_errors() as errors:
            with path.open("rb") as file:
                is_png = file.read(len(PNG_SIGNATURE)) == PNG_SIGNATURE
            if suffix == ".npy":
                pixels = _read_npy(path, request)
            elif is_png:
                pixels = _read_png(path, request)
            else:
                pixels = _read_tiff(path, request, notices)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as a {suffix} file ({str(error)[:100]}); it may be damaged") from None
    if errors:
        message = (
            f"the file may be damaged or cut off ({errors[0][:100]}); {counted(len(pixels), 'frame')} could be read"
        )
        notices.append(Notice("assumed-input", message))
    pixels[~np.isfinite(pixels)] = np.nan
    return pixels


@contextmanager
def _logged_errors() -> Iterator[list[str]]:
    """Gather the errors that the decoders only log, and keep their remarks off the terminal."""
    errors: list[str] = []

    def gather(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(re.sub(r"^<.*?> ", "", record.getMessage()))
        return False

    logs = [logging.getLogger(name) for name in ("tifffile", "imagecodecs")]
    for log in logs:
        log.addFilter(gather)
    try:
        yield errors
    finally:
        for log in logs:
            log.removeFilter(gather)


def _as_float(pixels: Array) -> Array:
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"the pixels are of the type {pixels.dtype}, not real numbers")
    return np.array(pixels, dtype=float)


def _grey_values(channels: Array) -> Array:
    """Reduce the channels along the last axis to one value, which is NaN where the pixel is transparent.

    The channels are grey or three equal colours, and perhaps an opacity.
    """
    count = channels.shape[-1]
    is_rgb = count > 2
    if count > MAX_CHANNELS or (is_rgb and np.any(np.ptp(channels[..., :3], axis=-1) > 0)):
        raise InputError("the image is in colour, which does not give values; export the measurements in one channel")
    grey = _as_float(channels[..., 0])
    has_opacity = count % 2 == 0
    return np.where(channels[..., -1] > 0, grey, np.nan) if has_opacity else grey


def _read_npy(path: Path, request: RasterRequest) -> Array:
    pixels = np.load(path, mmap_mode="r", allow_pickle=False)
    request.check_size(pixels.size)
    frames = np.atleast_2d(np.squeeze(pixels) if pixels.ndim > 2 else pixels)
    if frames.ndim > 3 or not frames.size:
        raise InputError(
            f"the array has the shape {pixels.shape}; save it as (rows, columns) or (frames, rows, columns)"
        )
    return _as_float(frames.reshape(-1, *frames.shape[-2:]))


def _read_png(path: Path, request: RasterRequest) -> Array:
    """Return the frames of a still or animated PNG, whose size is checked before it is decoded."""
    import imagecodecs

    raw = path.read_bytes()
    chunks = {}  # the offset of each chunk's content, by the chunk's name
    offset = len(PNG_SIGNATURE)
    while b"IDAT" not in chunks:  # a chunk is its length, its name, its content and a checksum
        length, name = struct.unpack_from(">I4s", raw, offset)
        chunks[name] = offset + 8
        offset += length + 12
    width, height, depth, colour_type = struct.unpack_from(">IIBB", raw, chunks[b"IHDR"])
    is_animated = b"acTL" in chunks
    count = 1
    if is_animated:
        (stated_count,) = struct.unpack_from(">I", raw, chunks[b"acTL"])
        count = max(stated_count, 1)
    request.check_size(count * height * width)
    has_cover = is_animated and b"fcTL" not in chunks  # a still picture for viewers that cannot animate
    picture_count = count + 1 if has_cover else count
    pictures = imagecodecs.apng_decode(raw).reshape(picture_count, height, width, -1)
    frames = _grey_values(pictures[-count:])
    is_stretched = colour_type == 0 and depth < 8  # the decoder spreads so few greys over 0 to 255
    return frames / (255 // (2**depth - 1)) if is_stretched else frames


def _read_tiff(path: Path, request: RasterRequest, notices: list[Notice]) -> Array:
    """Return the frames of a TIFF in the order of its pages, without its thumbnails."""
    import tifffile

    with tifffile.TiffFile(path, is_mmstack=False, is_ndtiff=False) as file:
        ome_files = set(re.findall(r'FileName="([^"]*)"', file.ome_metadata or ""))
        if len(ome_files) > 1:
            file.is_ome = False  # otherwise tifffile would bring in the pages of the other files of the set
        images = _without_thumbnails(file.series)
        request.check_size(sum(image.size // image.keyframe.shaped[-1] for image in images))
        settings = file.imagej_metadata or {}
        frames = np.concatenate([_tiff_frames(image, settings) for image in images])
        if len(images) > 1 and images[0].kind == "generic":  # tifffile groups such pages by how they are stored
            order = np.argsort([page.index for image in images for page in image])
            frames = frames.reshape(len(order), -1)[order].reshape(frames.shape)
    if "c0" in settings and not request.is_converted:
        notices.append(_calibration_notice(settings))
    return frames


def _calibration_notice(settings: dict[str, Any]) -> Notice:
    """Return the warning that ImageJ's calibration, which its `settings` hold, is not applied."""
    is_linear = settings.get("cf") == 0
    if is_linear:
        keys = f"scale = {settings.get('c1')}, offset = {settings['c0']}"
        remedy = f"for calibrated values give value = {{ {keys} }}"
    else:
        remedy = "save it as 32-bit for calibrated values, or confirm by value = { scale = 1 }"
    return Notice("assumed-input", f"the stored numbers are read without ImageJ's calibration; {remedy}")


def _without_thumbnails(images: list[Any]) -> list[Any]:
    """Return the full-sized images among tifffile's series. They must all have one size."""
    images = [image for image in images if not image.keyframe.is_reduced] or images
    if not images:
        raise InputError("the TIFF holds no image; it may be damaged")
    sizes = np.array([(image.keyframe.imagewidth, image.keyframe.imagelength) for image in images])
    is_full_size = np.any(sizes > MAX_THUMBNAIL_SCALE * sizes.max(axis=0), axis=1)
    full_sizes = np.unique(sizes[is_full_size], axis=0)
    if len(full_sizes) > 1:
        listed = " and ".join(f"{width} x {height}" for width, height in full_sizes[:2])
        raise InputError(f"the TIFF holds images of {listed} pixels; give each size its own file")
    return [images[i] for i in np.flatnonzero(is_full_size)]


def _tiff_frames(image: Any, settings: dict[str, Any]) -> Array:
    """Return the frames of one of tifffile's series. `settings` are ImageJ's, if it wrote the file."""
    import tifffile

    page = image.keyframe
    if page.tags.valueof("Orientation", 1) != 1:
        raise InputError("the TIFF has a rotation tag; export it again without one")
    # ImageJ keeps the values under its palette. Other programs number the colours as they please.
    has_palette = page.photometric == tifffile.PHOTOMETRIC.PALETTE and not settings
    if has_palette and np.any(page.colormap >> 8 != np.arange(page.colormap.shape[1])):
        raise InputError("the TIFF has a colour palette; export it again as plain grey values")
    axes = [axis for axis, size in zip(image.axes, image.shape, strict=True) if size > 1 and axis not in "YXS"]
    # Python's tifffile calls the frames of a stack channels, shown in grey, unless it is told what they are.
    if len(axes) > 1 or (axes == ["C"] and settings.get("mode") != "grayscale"):
        raise InputError(
            f"the TIFF has channels or slices (its axes are {image.axes}, of the sizes {image.shape}); "
            "save one channel and one slice over time"
        )
    if any(part is None for part in image.pages):
        raise InputError("the TIFF lacks some of the frames that it lists; it may be cut off")
    planes, _, height, width, samples = page.shaped
    stored = image.asarray().reshape(-1, planes, height, width, samples)
    # Unless it is told otherwise, tifffile also stores three or four frames as the planes of one colour image.
    if planes > 1 and image.kind == "shaped" and np.any(stored != stored[:, :1]) and len(stored) == 1:
        frames = _as_float(stored[0, ..., 0])
    else:
        frames = _grey_values(np.moveaxis(stored, 1, -1).reshape(len(stored), height, width, -1))
    return np.where(frames == page.nodata, np.nan, frames) if "GDAL_NODATA" in page.tags else frames
