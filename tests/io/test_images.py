import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from pixels import read

import fem_inverse as fi

RAMP = np.arange(48).reshape(6, 8)
COUNTS = (100 * RAMP + 2000).astype("u2")
GREY = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))


@pytest.mark.parametrize(
    ("pixels", "options"),
    [
        ((6.25 * RAMP + 4.25).astype("f4"), {"byteorder": ">"}),
        (6.25 * RAMP + 4.25, {"predictor": True}),
        ((500 * RAMP - 9700).astype("i2"), {"byteorder": ">"}),
        ((5 * RAMP - 97).astype("i1"), {}),
        ((5 * RAMP + 3).astype("u1"), {"photometric": "miniswhite"}),
        (RAMP.astype("u1"), {"colormap": GREY}),
        (RAMP.astype("u1"), {"colormap": GREY // [[1], [2], [3]], "imagej": True}),
        (COUNTS, {"tile": (16, 16), "bigtiff": True}),
    ],
)
@pytest.mark.parametrize("compression", ["lzw", "zlib"])
def test_a_tiff_gives_the_numbers_that_it_stores(tmp_path, pixels, options, compression):
    options = options | ({"colormap": options["colormap"].astype("u2")} if "colormap" in options else {})
    tifffile.imwrite(tmp_path / "a.tif", pixels, compression=compression, **options)
    data, notices = read(tmp_path / "a.tif")
    assert data.values.tolist() == pixels.ravel().tolist() and not notices


def test_equal_colours_keep_their_16_bits(tmp_path):
    colours = np.dstack([COUNTS] * 3)
    tifffile.imwrite(tmp_path / "a.tif", colours, photometric="rgb", compression="lzw")
    tifffile.imwrite(tmp_path / "b.tif", np.moveaxis(colours, 2, 0), photometric="rgb", planarconfig="separate")
    (tmp_path / "c.png").write_bytes(imagecodecs.png_encode(colours))
    for name in ("a.tif", "b.tif", "c.png"):
        assert read(tmp_path / name)[0].values.tolist() == COUNTS.ravel().tolist()


def test_a_png_of_4_bits_keeps_its_values(tmp_path):
    def chunk(name, content):
        return struct.pack(">I", len(content)) + name + content + struct.pack(">I", zlib.crc32(name + content))

    header = struct.pack(">IIBBBBB", 4, 2, 4, 0, 0, 0, 0)
    rows = bytes.fromhex("001234 00f021")
    chunks = chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + chunks)
    assert read(tmp_path / "a.png")[0].values.tolist() == [1, 2, 3, 4, 15, 0, 2, 1]


def test_transparent_and_declared_pixels_are_left_out(tmp_path):
    Image.fromarray(COUNTS).save(tmp_path / "a.png", transparency=2000)
    single = np.where(RAMP, COUNTS, -999.9).astype("f4")
    tifffile.imwrite(tmp_path / "b.tif", single)
    tifffile.imwrite(tmp_path / "c.tif", COUNTS, extratags=[("GDAL_NODATA", "s", 0, "2000")])
    for name, keys in (("a.png", {}), ("b.tif", {"missing": -999.9}), ("c.tif", {})):
        data, (notice,) = read(tmp_path / name, **keys)
        assert data.values.tolist() == COUNTS.ravel()[1:].tolist() and notice.startswith("1 of 48 pixels")


def test_a_calibration_that_is_not_applied_is_noticed(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", COUNTS, imagej=True, metadata={"cf": 0, "c0": -273.15, "c1": 0.1})
    assert "value = { scale = 0.1, offset = -273.15 }" in read(tmp_path / "a.tif")[1][0]
    assert not read(tmp_path / "a.tif", value={"scale": 0.1, "offset": -273.15})[1]


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 2, 6, 8), {"imagej": True, "metadata": {"axes": "TZYX"}}, "channels or slices"),
        ((2, 6, 8), {"ome": True, "metadata": {"axes": "CYX"}}, "channels or slices"),
        ((6, 8), {"colormap": GREY[:, ::-1]}, "palette"),
        ((6, 8), {"extratags": [("Orientation", "H", 1, 3)]}, "rotation"),
    ],
)
def test_a_tiff_that_is_not_plain_values_over_time_is_refused(tmp_path, shape, options, message):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros(shape, "u1"), **options)
    with pytest.raises(fi.InputError, match=message):
        read(tmp_path / "a.tif", t={"step": 1})
