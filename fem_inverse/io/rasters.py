"""Images and bare matrices."""

import warnings
from pathlib import Path

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError, Notice, located
from ..geometry.domain import Domain
from ..model.data import Data
from .entries import Entry
from .files import check_file
from .keys import Column, Missing
from .numbers import is_number
from .sheets import read_sheets
from .tables import body_as_table, choose_sheet, find_body

IMAGES = (".png", ".tif", ".tiff", ".npy")
RASTER_KEYS = ("extent", "origin", "mask")


def is_raster(entry: Entry) -> bool:
    return "extent" in entry or Path(entry.text("file") or "").suffix.lower() in (*IMAGES, ".jpg", ".jpeg")


def read_frames(entry: Entry, domain: Domain, notices: list[Notice]) -> Data:
    path = entry.path("file")
    pixels = read_raster(path, notices, entry.text("sheet"), entry.text("decimal", (",", ".")))
    if "extent" not in entry:
        raise InputError("an image needs its place: extent = [[x0, y0], [x1, y1]], the outer corners of the frame")
    extent = entry.array("extent", (2, 2), "[[x0, y0], [x1, y1]]")
    found = {key: np.full(pixels.size, entry.number(key)) for key in (*domain.axes, "t", "noise") if key in entry}
    across = [axis for axis in domain.axes if axis not in found]
    if len(across) != 2 or np.any(extent[0] == extent[1]):
        raise InputError(
            "a raster needs an extent of some area on a 2-d mesh, or in 3-d one constant coordinate, as in z = 0"
        )
    pixels[Missing.of(entry).marks(pixels)] = np.nan
    if "mask" in entry:
        with located("mask"):
            mask = read_raster(entry.path("mask"), notices)
            if mask.shape != pixels.shape:
                raise InputError(f"it has {mask.shape} pixels, but the data have {pixels.shape}")
        pixels[~(mask > 0)] = np.nan
    centres = pixel_centres(pixels.shape, extent, entry.text("origin", ("upper", "lower")) or "upper")
    found |= dict(zip(across, centres.T, strict=True))
    values = (Column.of(entry, "value") if "value" in entry else Column("u")).convert(pixels.ravel())
    points = np.column_stack([found[axis] for axis in domain.axes])
    outside = domain.locate(domain.to_local(points)).gap > 1e-3
    if outside.mean() > 0.98:
        raise InputError(
            f"{outside.sum()} of {pixels.size} pixels lie outside the mesh; check that `extent` is in the mesh's units"
        )
    kept = np.isfinite(values) & ~outside
    if not kept.all():
        message = f"{np.sum(~kept)} of {pixels.size} pixels are masked or outside the mesh, and are ignored"
        notices.append(Notice("ignored-rows", message))
    times, noise = (found[key][kept] if key in found else None for key in ("t", "noise"))
    return Data(points[kept], values[kept], times, noise, path.name, np.flatnonzero(kept) + 1)


def read_raster(path: Path, notices: list[Notice], sheet: str | None = None, decimal: str | None = None) -> Array:
    """The pixels, first row first, with NaN where they are masked."""
    suffix = path.suffix.lower()
    if suffix in (".jpg", ".jpeg"):
        raise InputError(
            "a JPEG holds colours, not measurements; export the frame as CSV, or as a 16-bit or float TIFF"
        )
    if suffix not in IMAGES:
        return _read_matrix(path, notices, sheet, decimal)
    check_file(path, limits.TABLE_FILE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            pixels = _read_npy(path) if suffix == ".npy" else _read_png(path) if suffix == ".png" else _read_tiff(path)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as a {suffix} file ({str(error)[:100]}); it may be damaged") from None
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"the pixels are of the type {pixels.dtype}, not real numbers")
    pixels = np.squeeze(pixels).astype(float)
    if pixels.ndim == 3 and pixels.shape[2] <= 4 and suffix != ".npy":
        colours = pixels[..., : 3 if pixels.shape[2] > 2 else 1]
        if np.any(np.ptp(colours, axis=2) > 0):
            raise InputError(
                "the image is in colour, which does not give values; export the measurements in one channel"
            )
        pixels = np.where(pixels[..., -1] > 0, colours[..., 0], np.nan) if pixels.shape[2] % 2 == 0 else colours[..., 0]
    if pixels.ndim != 2:
        raise InputError(
            f"one frame of rows and columns is needed, but the shape is {pixels.shape}; give each frame its own file"
        )
    return np.where(np.isfinite(pixels), pixels, np.nan)


def pixel_centres(shape: tuple[int, ...], extent: Array, origin: str) -> Array:
    """`extent` holds the outer corners of the frame. With the origin "upper", the first row is at the largest y."""
    x, y = (np.interp((np.arange(n) + 0.5) / n, [0, 1], ends) for n, ends in zip(shape[::-1], extent.T, strict=True))
    return np.column_stack([grid.ravel() for grid in np.meshgrid(x, y[::-1] if origin == "upper" else y)])


def _read_npy(path: Path) -> Array:
    pixels = np.load(path, mmap_mode="r", allow_pickle=False)
    limits.require_at_most(pixels.size, limits.PIXELS, "pixels")
    return np.array(pixels)


def _read_png(path: Path) -> Array:
    from PIL import Image

    with Image.open(path) as image:
        limits.require_at_most(image.width * image.height, limits.PIXELS, "pixels")
        with path.open("rb") as file:
            depth = file.read(25)[-1] if image.format == "PNG" else 8
        if depth == 16 and not image.mode.startswith("I"):  # Pillow would keep 8 of the bits
            raise InputError(
                "a 16-bit PNG must be plain grey, without colour or alpha channels; use `missing` or `mask`"
            )
        if image.mode == "P":
            return np.asarray(image.convert("RGBA"))
        pixels, clear = np.asarray(image), image.info.get("transparency")
        return np.where(pixels == clear, np.nan, pixels) if isinstance(clear, int) else pixels


def _read_tiff(path: Path) -> Array:
    import tifffile
    from PIL import Image

    with tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        limits.require_at_most(series.size, limits.PIXELS, "pixels")
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE or page.tags.valueof("Orientation", 1) != 1:
            raise InputError("the TIFF has a colour palette or a rotation tag; export it again as plain grey values")
        if len(file.series) > 1:
            raise InputError(f"the TIFF holds {len(file.series)} images; give each frame its own file")
        try:
            return series.asarray()
        except (ValueError, KeyError, ImportError):  # a compression such as LZW, which Pillow has built in
            if len(file.pages) > 1:
                raise
            with Image.open(path) as image:
                return np.asarray(image)


def _read_matrix(path: Path, notices: list[Notice], name: str | None, decimal: str | None) -> Array:
    sheet = choose_sheet(read_sheets(path), {}, name)
    first, usual = find_body(sheet)
    while first and sum(map(is_number, sheet.rows[first - 1])) > max(usual / 2, 1):
        first -= 1  # a first row with a faulty cell is to be refused, not taken for a title
    rows = sheet.rows[first:]
    width = max(map(len, rows))
    if sheet.separator == " " and any(1 < len(row) < width for row in rows[1:]):
        raise InputError("the rows of the matrix differ in length; write NaN for a masked pixel")
    table = body_as_table(sheet, first, [""] * width, decimal)
    # Some cameras put a label such as "Frame 1" before the first row, and nothing before the others.
    labelled = bool(rows[0][0]) and not is_number(rows[0][0]) and not any(table.columns[0][1:])
    pixels = np.column_stack([table.numbers(j) for j in range(labelled, width)])

    def counts(line: Array) -> bool:
        return len(line) > 2 and line[0] in (0, 1) and bool(np.all(np.diff(line) == 1))

    if counts(pixels[0]) or counts(pixels[0, 1:]):
        pixels = pixels[1:]
    pixels = pixels[:, 1:] if counts(pixels[:, 0]) else pixels
    if any("" in column[1:] for column in table.columns[labelled:]):
        message = (
            f"the matrix has empty cells and is taken as {pixels.shape[1]} x {pixels.shape[0]} pixels. Wholly empty "
            "rows, and such columns on the right, do not count; if the frame is larger, write NaN for masked pixels"
        )
        notices.append(Notice("assumed-input", message))
    return pixels
