import imagecodecs
import numpy as np
import pytest
import tifffile
from cli.drafts import decided
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from PIL import Image
from pixels import centres, read, text, warming

import fem_inverse as fi
from fem_inverse import limits
from fem_inverse.cli.main import main


def counts(*arguments):
    return (100 * warming(*arguments)).round().astype("u2")


def in_text(part, between=""):
    """Return a writer of one text file. `part` gives the text for frame number i."""
    return lambda path, frames: path.write_text(between.join(part(i, frame) for i, frame in enumerate(frames)))


def numbered(frame, separator=","):
    return text(frame, separator, "{}", top=["", *range(frame.shape[1])], left=range(len(frame)))


def in_files(write):
    """Return a writer of one file for each frame, in which frame 9 must come before frame 10."""

    def write_all(path, frames):
        for i, frame in enumerate(frames):
            write(path.with_name(path.name.replace("*", str(i + 9))), frame)

    return write_all


def pages(path, frames, has_thumbnails=False, **options):
    with tifffile.TiffWriter(path, ome=options.pop("ome", False)) as file:
        for i, frame in enumerate(frames):
            file.write(frame, compression="lzw" if i % 2 else None, **options)
            if has_thumbnails:
                file.write(frame[::3, ::3], subfiletype=1, photometric="minisblack", **options)


def animate(path, frames, **options):
    first, *others = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=others, **options)


def tiff(**options):
    return lambda path, frames: tifffile.imwrite(path, frames, **options)


WRITERS = {
    "array.npy": np.save,
    "pages.tif": tiff(photometric="minisblack", metadata=None, compression="zlib"),
    "shaped.tif": tiff(photometric="minisblack", byteorder=">"),
    "planes.tif": lambda path, frames: tiff(
        **{"photometric": "rgb", "planarconfig": "separate"} if len(frames) in (3, 4) else {}
    )(path, frames),
    "imagej.tif": tiff(imagej=True, metadata={"axes": "TYX"}),
    "slices.tif": tiff(imagej=True, metadata={"axes": "ZYX"}, truncate=True),
    "unnamed.tif": tiff(imagej=True),
    "stack.ome.tif": tiff(photometric="minisblack", metadata={"axes": "TYX"}),
    "series.ome.tif": lambda path, frames: pages(path, frames, ome=True),
    "series.tif": pages,
    "mixed.tif": lambda path, frames: pages(path, frames, metadata=None),
    "thumbnails.tif": lambda path, frames: pages(path, frames, has_thumbnails=True, metadata=None),
    "animated.png": lambda path, frames: path.write_bytes(imagecodecs.apng_encode(frames, photometric="gray")),
    "gaps.csv": in_text(lambda i, frame: text(frame), "\n"),
    "comments.txt": in_text(lambda i, frame: f"# t = {6 * i}\n{text(frame, ' ', '{:.6e}')}"),
    "titles.csv": in_text(lambda i, frame: f"Frame;{i}\nTime;10:00:0{i}\n{text(frame, ';').replace('.', ',')}"),
    "times.txt": in_text(lambda i, frame: f"{6.5 * i}\n" + text(frame, "\t")),
    "labels.csv": in_text(lambda i, frame: text(frame, left=[f"Frame {i}"] + [""] * (len(frame) - 1))),
    "labels-on-all.csv": in_text(lambda i, frame: text(frame, left=[f"Frame {i}"] * len(frame))),
    "names.csv": in_text(lambda i, frame: text(frame, left=[f"Y{j}" for j in range(len(frame))])),
    "sizes.csv": in_text(lambda i, frame: f"{frame.shape[1]},{len(frame)}\n{text(frame)}"),
    "sizes-once.csv": in_text(lambda i, frame: f"{frame.shape[1]},{len(frame)}\n" * (i == 0) + text(frame)),
    "numbered.csv": in_text(lambda i, frame: numbered(frame), "\n"),
    "numbered-once.csv": in_text(lambda i, frame: text(frame, top=None if i else range(frame.shape[1])), "\n"),
    "numbered-gapless.csv": in_text(lambda i, frame: numbered(frame)),
    "frame-*.csv": in_files(lambda path, frame: path.write_text(numbered(frame, ";"))),
    "frame-*.tif": in_files(tifffile.imwrite),
    "frame-*.png": in_files(lambda path, frame: Image.fromarray(frame).save(path)),
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=8)
@given(st.integers(2, 5), st.integers(5, 10), st.integers(5, 12), st.integers(0, 99), st.booleans())
def test_a_stack_saved_in_any_way_gives_the_same_data(tmp_path_factory, name, count, rows, columns, seed, is_listed):
    assume(3 * rows != 4 * columns)  # which would look transposed on this extent
    path = tmp_path_factory.mktemp("stack") / name
    frames = counts(count, rows, columns, seed)
    WRITERS[name](path, frames)
    times = 2 + 6 * np.arange(count)
    data, notices = read(path, t=times.tolist() if is_listed else {"start": 2, "step": 6})
    t, y, x = np.meshgrid(times, *centres(rows, columns)[::-1], indexing="ij")
    assert data.values.tolist() == frames.ravel().tolist() and not notices
    assert np.allclose(np.c_[data.points, data.times], np.c_[x.ravel(), y.ravel(), t.ravel()])
    with pytest.raises(fi.InputError, match=f"{count} frames of {columns} x {rows} pixels.*needs its times"):
        read(path)


@pytest.mark.parametrize("name", [name for name in WRITERS if "*" not in name])
@settings(max_examples=20)
@given(st.data())
def test_a_stack_that_is_cut_off_is_never_read_wrongly_in_silence(tmp_path_factory, name, draws):
    path = tmp_path_factory.mktemp("cut") / name
    frames = counts(3, 5, 6)
    WRITERS[name](path, frames)
    whole = path.read_bytes()
    kept = whole[: len(whole) - draws.draw(st.integers(1, 12) | st.integers(1, len(whole)))]
    path.write_bytes(kept)
    try:
        data, notices = read(path, t={"start": 0, "step": 6})
    except fi.InputError:
        return
    is_between_frames = path.suffix in (".csv", ".txt") and len(data.values) % frames[0].size == 0
    expected = frames.ravel()[: len(data.values) if is_between_frames else None]
    assert notices or data.values.tolist() == expected.tolist()


def test_the_cover_of_an_animation_is_no_frame(tmp_path):
    frames = (counts(3) // 100).astype("u1")
    animate(tmp_path / "a.png", frames, default_image=True)
    assert read(tmp_path / "a.png", t=[0, 1])[0].values.tolist() == frames[1:].ravel().tolist()


@pytest.mark.parametrize(
    ("t", "message"),
    [
        (6, "needs its times"),
        ([0, 6], "t lists 2 times, but it holds 3 frames"),
        (list(range(12)), "along the first axis"),
        ([0, 6, True], "t must be"),
        ({"start": 0}, "step"),
        ({"start": 0, "step": 0}, "step"),
        ({"column": 1}, "column"),
    ],
)
def test_a_stack_needs_one_time_for_each_frame(tmp_path, t, message):
    np.save(tmp_path / "a.npy", counts(3))
    with pytest.raises(fi.InputError, match=message):
        read(tmp_path / "a.npy", t=t)


def test_a_mask_holds_for_every_frame_and_a_marker_is_named_with_its_frame(tmp_path):
    frames = warming(2)
    frames[1, 2, 3] = -9999
    np.save(tmp_path / "a.npy", frames)
    np.save(tmp_path / "mask.npy", np.tile(np.arange(12) < 6, (9, 1)))
    data, notices = read(tmp_path / "a.npy", t=[0, 1], mask="mask.npy", noise=0.1)
    assert data.values.tolist() == [value for value in frames[..., :6].ravel() if value > 0]
    assert "108 of 216" in notices[0] and "frame 2, row 3, column 4" in notices[1] and set(data.noise) == {0.1}


def test_the_files_of_a_pattern_are_recorded_and_checked(tmp_path):
    frames = counts(3)
    files = []
    for number, frame in zip((1, 2, 10), frames, strict=True):
        np.save(tmp_path / f"[a]{number}.npy", frame)
    data, notices = read(tmp_path / "[a]*.npy", files=files, t=[0, 1, 9])
    assert [path.name for path in files] == ["[a]1.npy", "[a]2.npy", "[a]10.npy"] and not notices
    assert data.name == "[a]*.npy" and data.values.tolist() == frames.ravel().tolist()
    assert "jump from [a]2.npy to [a]10.npy" in read(tmp_path / "[a]*.npy", t={"step": 1})[1][0]
    np.save(tmp_path / "a1.npy", frames[2])
    assert read(tmp_path / "[a]1.npy")[0].values.tolist() == frames[0].ravel().tolist()
    assert "differ in more than a number" in read(tmp_path / "*.npy", t={"step": 1})[1][0]
    np.save(tmp_path / "a2.npy", frames[2, :5])
    for name, message in (("a?.npy", r"a2\.npy: it has 12 x 5 pixels"), ("b*.npy", "none matches")):
        with pytest.raises(fi.InputError, match=message):
            read(tmp_path / name, t={"step": 1})


@pytest.mark.parametrize("name", ["array.npy", "series.tif", "animated.png", "gaps.csv", "frame-*.tif", "frame-*.png"])
def test_the_limit_holds_for_the_whole_stack_before_it_is_decoded(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name, counts(3))
    monkeypatch.setattr(limits, "PIXELS", 300)
    monkeypatch.setattr(imagecodecs, "apng_decode", None)
    monkeypatch.setattr(tifffile.TiffPageSeries, "asarray", None)
    with pytest.raises(fi.InputError, match="too many pixels: 324"):
        read(tmp_path / name, t=[0, 1, 2])


def test_a_coefficient_is_recovered_from_snapshots(tmp_path):
    """u = t + x solves u_t - div((1 + u/2) grad u) = 1/2."""
    times = np.array([0.25, 0.5, 0.75, 1])
    x = (np.arange(16) + 0.5) / 16
    frames = times[:, None, None] + x + np.random.default_rng(0).normal(0, 0.001, (4, 8, 16))
    tifffile.imwrite(tmp_path / "frames.tif", frames.astype("f4"), imagej=True, metadata={"axes": "TYX"})
    (tmp_path / "problem.toml").write_text("""
        mesh = { rectangle = [[0, 0], [1, 0.5]], cells = [4, 2] }
        equation = { final_time = 1, initial = "x", source = 0.5 }
        boundary = { left = { dirichlet = "t" }, right = { flux = "1.5 + t/2" } }
        [[data]]
        file = "frames.tif"
        extent = [[0, 0], [1, 0.5]]
        t = { start = 0.25, step = 0.25 }
    """)
    result = fi.reconstruct(fi.load_problem(tmp_path / "problem.toml"))
    assert result.coefficient.a == pytest.approx(1 + result.coefficient.u / 2, rel=0.01)
    assert not result.warnings


@pytest.mark.parametrize("names", [["0,25", "0,5", "1"], ["0p25", "0p5", "0p75"], ["1.1", "1.2", "1.10"]])
def test_the_numbers_in_the_names_of_frames_may_have_decimals(tmp_path, names):
    frames = counts(3)
    for name, frame in zip(names, frames, strict=True):
        np.save(tmp_path / f"f_{name}s.npy", frame)
    data, notices = read(tmp_path / "f_*.npy", t=[1, 2, 3])
    assert data.values.tolist() == frames.ravel().tolist() and not notices


@pytest.mark.parametrize(("axes", "message"), [((1, 2, 0), "the last axis"), ((0, 2, 1), "rows ran along x")])
def test_axes_in_another_order_are_told_by_the_shape_of_the_pixels(tmp_path, axes, message):
    np.save(tmp_path / "a.npy", warming(5).transpose(axes))
    assert message in read(tmp_path / "a.npy", t={"step": 1})[1][0]


@pytest.mark.parametrize("name", ["array.npy", "labels.csv"])
def test_init_proposes_times_for_a_stack(tmp_path, name):
    WRITERS[name](tmp_path / name, counts(3, 9, 9))
    assert main(["init", "rectangle", str(tmp_path / name), "--out", str(tmp_path / "p.toml")]) == 0
    assert "the times of the 3 frames: a list, or { start = 0, step = 1 }" in (tmp_path / "p.toml").read_text()
    problem = decided(tmp_path / "p.toml", final_time=2, t="{ start = 0, step = 1 }")
    assert problem.model.data.times.tolist() == np.repeat([0, 1, 2], 81).tolist()


def test_a_line_of_sizes_parts_frames_that_together_are_square(tmp_path):
    frames = counts(2, 5, 10)
    WRITERS["sizes-once.csv"](tmp_path / "a.csv", frames)
    data, notices = read(tmp_path / "a.csv", t=[1, 2])
    assert data.values.tolist() == frames.ravel().tolist() and not notices
