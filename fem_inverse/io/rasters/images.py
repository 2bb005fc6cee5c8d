"""The frames of a PNG, a TIFF or a .npy file."""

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
from .frames import Request

IMAGES = (".png", ".tif", ".tiff", ".npy")
PHOTOS = (".jpg", ".jpeg")
PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
MOST_CHANNELS = 4  # red, green, blue and opacity
THUMBNAIL = 0.5  # of the frame's width and height: an image beside it that is no larger is a preview


def read_image(path: Path, request: Request, notices: list[Notice]) -> Array:
    """The pixels by frame, row and column, with NaN where they are transparent."""
    check_file(path, limits.TABLE_FILE_BYTES)
    suffix = path.suffix.lower()
    try:
        with warnings.catch_warnings(action="ignore"), _complaints() as complaints:
            with path.open("rb") as file:
                is_png = file.read(len(PNG_SIGNATURE)) == PNG_SIGNATURE
            if suffix == ".npy":
                pixels = _read_npy(path, request)
            else:
                pixels = _read_png(path, request) if is_png else _read_tiff(path, request, notices)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as a {suffix} file ({str(error)[:100]}); it may be damaged") from None
    if complaints:
        message = (
            f"the file may be damaged or cut off ({complaints[0][:100]}); {counted(len(pixels), 'frame')} could be read"
        )
        notices.append(Notice("assumed-input", message))
    pixels[~np.isfinite(pixels)] = np.nan
    return pixels


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Gathers the errors that the decoders only log, and keeps their remarks off the terminal."""
    found: list[str] = []

    def gather(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            found.append(re.sub(r"^<.*?> ", "", record.getMessage()))
        return False

    logs = [logging.getLogger(name) for name in ("tifffile", "imagecodecs")]
    for log in logs:
        log.addFilter(gather)
    try:
        yield found
    finally:
        for log in logs:
            log.removeFilter(gather)


def _real(pixels: Array) -> Array:
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"the pixels are of the type {pixels.dtype}, not real numbers")
    return np.array(pixels, dtype=float)


def _grey(channels: Array) -> Array:
    """One value from the channels along the last axis: grey or three equal colours, and perhaps an opacity."""
    count = channels.shape[-1]
    colours = channels[..., : 3 if count > 2 else 1]
    if count > MOST_CHANNELS or (count > 2 and np.any(np.ptp(colours, axis=-1) > 0)):
        raise InputError("the image is in colour, which does not give values; export the measurements in one channel")
    grey = _real(colours[..., 0])
    return grey if count % 2 else np.where(channels[..., -1] > 0, grey, np.nan)


def _read_npy(path: Path, request: Request) -> Array:
    pixels = np.load(path, mmap_mode="r", allow_pickle=False)
    request.allow(pixels.size)
    frames = np.atleast_2d(np.squeeze(pixels) if pixels.ndim > 2 else pixels)
    if frames.ndim > 3 or not frames.size:
        raise InputError(
            f"the array has the shape {pixels.shape}; save it as (rows, columns) or (frames, rows, columns)"
        )
    return _real(frames.reshape(-1, *frames.shape[-2:]))


def _read_png(path: Path, request: Request) -> Array:
    import imagecodecs

    raw = path.read_bytes()
    chunks, at = {}, len(PNG_SIGNATURE)
    while b"IDAT" not in chunks:  # a chunk is its length, its name, its content and a checksum
        length, name = struct.unpack_from(">I4s", raw, at)
        chunks[name] = at + 8
        at += length + 12
    width, height, depth, colour_type = struct.unpack_from(">IIBB", raw, chunks[b"IHDR"])
    count = max(struct.unpack_from(">I", raw, chunks[b"acTL"])[0], 1) if b"acTL" in chunks else 1
    request.allow(count * height * width)
    has_cover = b"acTL" in chunks and b"fcTL" not in chunks  # a still picture for viewers that cannot animate
    frames = _grey(imagecodecs.apng_decode(raw).reshape(count + has_cover, height, width, -1)[-count:])
    is_stretched = colour_type == 0 and depth < 8  # the decoder spreads so few greys over 0 to 255
    return frames / (255 // (2**depth - 1)) if is_stretched else frames


def _read_tiff(path: Path, request: Request, notices: list[Notice]) -> Array:
    import tifffile

    with tifffile.TiffFile(path, is_mmstack=False, is_ndtiff=False) as file:
        if len(set(re.findall(r'FileName="([^"]*)"', file.ome_metadata or ""))) > 1:
            file.is_ome = False  # or tifffile would bring in the pages of the other files of the set
        images = _without_thumbnails(file.series)
        request.allow(sum(image.size // image.keyframe.shaped[-1] for image in images))
        settings = file.imagej_metadata or {}
        frames = np.concatenate([_tiff_frames(image, settings) for image in images])
        if len(images) > 1 and images[0].kind == "generic":  # tifffile groups such pages by how they are stored
            order = np.argsort([page.index for image in images for page in image])
            frames = frames.reshape(len(order), -1)[order].reshape(frames.shape)
    if "c0" in settings and not request.is_converted:
        is_linear = settings.get("cf") == 0
        keys = f"scale = {settings.get('c1')}, offset = {settings['c0']}" if is_linear else "scale = 1"
        remedy = "for calibrated values give" if is_linear else "save it as 32-bit for calibrated values, or confirm by"
        message = f"the stored numbers are read without ImageJ's calibration; {remedy} value = {{ {keys} }}"
        notices.append(Notice("assumed-input", message))
    return frames


def _without_thumbnails(images: list[Any]) -> list[Any]:
    images = [image for image in images if not image.keyframe.is_reduced] or images
    if not images:
        raise InputError("the TIFF holds no image; it may be damaged")
    sizes = np.array([(image.keyframe.imagewidth, image.keyframe.imagelength) for image in images])
    full = np.any(sizes > THUMBNAIL * sizes.max(axis=0), axis=1)
    if len(kinds := np.unique(sizes[full], axis=0)) > 1:
        listed = " and ".join(f"{width} x {height}" for width, height in kinds[:2])
        raise InputError(f"the TIFF holds images of {listed} pixels; give each size its own file")
    return [image for image, is_full in zip(images, full, strict=True) if is_full]


def _tiff_frames(image: Any, settings: dict[str, Any]) -> Array:
    """The frames of one of tifffile's series. `settings` are ImageJ's, if it wrote the file."""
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
    if planes > 1 and image.kind == "shaped" and np.any(stored != stored[:, :1]) and len(stored) == 1:
        frames = _real(stored[0, ..., 0])  # and it stores three or four frames as the planes of one colour image
    else:
        frames = _grey(np.moveaxis(stored, 1, -1).reshape(len(stored), height, width, -1))
    return np.where(frames == page.nodata, np.nan, frames) if "GDAL_NODATA" in page.tags else frames
