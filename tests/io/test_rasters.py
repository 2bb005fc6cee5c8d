import numpy as np
import pytest
import tifffile
from PIL import Image

import fem_inverse as fi

PROBLEM = """
[mesh]
rectangle = [[0, 0], [4, 3]]
[equation]
final_time = 1
initial = 0
[[data]]
extent = [[0, 0], [4, 3]]
"""
# 1000 x + 10 y at the centres of the pixels, the top row first
PIXELS = np.add.outer([25, 15, 5], [500, 1500, 2500, 3500])


def load(path, keys="", text=PROBLEM):
    (path.parent / "problem.toml").write_text(f'{text}file = "{path.name}"\n{keys}')
    return fi.load_problem(path.parent / "problem.toml")


def matrix(separator, mark="."):
    return "".join(separator.join(f"{value:.1f}".replace(".", mark) for value in row) + "\n" for row in PIXELS)


WRITERS = {
    "bare.csv": lambda path: path.write_text(matrix(",")),
    "camera.csv": lambda path: path.write_text("File: a.seq\nEmissivity;0,95\n\n" + matrix(";", ",")),
    "labelled.csv": lambda path: path.write_text("Frame 1," + matrix(",").replace("\n", "\n,", 2)),
    "numbered.csv": lambda path: path.write_text(
        ",0,1,2,3\n" + "".join(f"{i},{row}\n" for i, row in enumerate(matrix(",").split()))
    ),
    "spaced.txt": lambda path: np.savetxt(path, PIXELS),
    "array.npy": lambda path: np.save(path, PIXELS),
    "deep.png": lambda path: Image.fromarray(PIXELS.astype(np.uint16)).save(path),
    "deep.tif": lambda path: tifffile.imwrite(path, PIXELS.astype(np.uint16), photometric="minisblack"),
    "float.tiff": lambda path: tifffile.imwrite(path, PIXELS.astype(float), photometric="minisblack"),
    "lzw.tif": lambda path: Image.fromarray(PIXELS.astype(np.float32)).save(path, compression="tiff_lzw"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_pixel_lands_in_its_place(tmp_path, name):
    WRITERS[name](tmp_path / name)
    data = load(tmp_path / name).model.data
    assert len(data) == 12 and data.values == pytest.approx(data.points @ [1000, 10])


def test_a_faulty_first_row_is_refused_and_not_taken_for_a_title(tmp_path):
    (tmp_path / "a.csv").write_text("about " + matrix(","))
    with pytest.raises(fi.InputError, match="line 1"):
        load(tmp_path / "a.csv")


def test_empty_cells_keep_their_place_and_the_size_is_stated(tmp_path):
    (tmp_path / "a.csv").write_text("".join("," + row.split(",", 1)[1] + "\n" for row in matrix(",").split()))
    problem = load(tmp_path / "a.csv")
    assert problem.model.data.values == pytest.approx(problem.model.data.points @ [1000, 10])
    assert "4 x 3 pixels" in problem.notices[0].message


def test_origin_scale_and_masks(tmp_path):
    pixels = PIXELS[::-1].astype(float)
    pixels[0, :2] = np.nan, -1
    np.save(tmp_path / "a.npy", pixels)
    Image.fromarray(PIXELS < 3000).save(tmp_path / "mask.png")
    problem = load(tmp_path / "a.npy", 'origin = "lower"\nmissing = -1\nmask = "mask.png"\nvalue = { scale = 0.1 }')
    data = problem.model.data
    assert len(data) == 7 and data.values == pytest.approx(data.points @ [100, 1])
    assert "5 of 12 pixels" in problem.notices[0].message


def test_pixels_beside_the_body_are_dropped_but_a_frame_in_other_units_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", PIXELS)
    assert len(load(tmp_path / "a.npy", text=PROBLEM.replace("[4, 3]", "[2, 3]", 1)).model.data) == 6
    with pytest.raises(fi.InputError, match="units"):
        load(tmp_path / "a.npy", text=PROBLEM.replace("[4, 3]", "[0.004, 0.003]", 1))


def test_false_colours_and_stacks_without_times_are_refused(tmp_path):
    Image.new("RGB", (4, 3), "red").save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "b.tif", np.zeros((2, 8, 8), dtype=np.uint16), photometric="minisblack")
    for name, message in (("a.png", "in colour"), ("b.tif", "needs its times")):
        with pytest.raises(fi.InputError, match=message):
            load(tmp_path / name)


def test_a_camera_frame_is_an_ordinary_input(tmp_path):
    """The frame shows the steady state exp(u) = 1 + x/2 for a = exp(u), in hundredths of a degree."""
    x = (np.arange(640) + 0.5) / 160
    counts = 100 * (np.log(1 + x / 2) + np.random.default_rng(0).normal(0, 0.01, (480, 640))) + 1000
    Image.fromarray(counts.round().astype(np.uint16)).save(tmp_path / "frame.png")
    keys = "value = { scale = 0.01, offset = -10 }\n[boundary.left]\ndirichlet = 0\n[boundary.right]\nflux = 0.5"
    text = PROBLEM.replace("final_time = 1", "final_time = 200").replace("[equation]", "cells = 20\n[equation]")
    result = fi.reconstruct(load(tmp_path / "frame.png", keys, text))
    assert result.coefficient.a == pytest.approx(np.exp(result.coefficient.u), rel=0.01)
    assert not result.warnings
