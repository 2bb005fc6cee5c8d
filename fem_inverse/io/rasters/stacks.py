"""Read a stack of frames from one file or from all that match a pattern, and give each frame its time."""

import glob
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, counted, located, quoted
from ..entries import Entry
from .frames import FrameStack, RasterRequest, size_text
from .images import IMAGES, PHOTOS, read_image
from .matrices import read_matrix

_INTEGER = re.compile(r"(\d+)", re.ASCII)
_DECIMAL = re.compile(r"(\d+(?:[.,p]\d+)?)", re.ASCII)
TIMES_EXAMPLE = "t = [0, 6, 12] or t = { start = 0, step = 6 }"


def read_file(path: Path, request: RasterRequest, notices: list[Notice]) -> FrameStack:
    """Read one file as an image or as a matrix of numbers, according to its ending."""
    if path.suffix.lower() in PHOTOS:
        raise InputError(
            "a JPEG holds colours, not measurements; export the frame as CSV, or as a 16-bit or float TIFF"
        )
    if path.suffix.lower() in IMAGES:
        return FrameStack(read_image(path, request, notices))
    return read_matrix(path, request, notices)


def read_stack(entry: Entry, request: RasterRequest, notices: list[Notice]) -> FrameStack:
    """Read the frames of the entry's `file`, which is a pattern only if no file has that very name."""
    path = entry.path("file")
    has_wildcard = re.search(r"[*?[]", entry["file"])
    if not has_wildcard or glob.glob(glob.escape(str(path))):
        return read_file(path, request, notices)
    paths = _matching_paths(entry)
    entry.files[:] = [other for other in entry.files if other != path] + paths
    has_time_step = isinstance(entry.table.get("t"), dict)
    _check_names(paths, has_time_step, notices)

    parts: list[FrameStack] = []
    files_by_notice: dict[Notice, list[str]] = {}
    pixel_count = 0
    for i, path in enumerate(paths):
        file_request = replace(request, is_stack=False, pixels_before=pixel_count, files_left=len(paths) - i)
        file_notices: list[Notice] = []
        with located(path.name):
            part = read_file(path, file_request, file_notices)
            if parts and part.pixels.shape[1:] != parts[0].pixels.shape[1:]:
                raise InputError(
                    f"it has {size_text(part.pixels)} pixels, but {paths[0].name} has {size_text(parts[0].pixels)}; "
                    "the frames of a stack need one size"
                )
        parts.append(part)
        pixel_count += part.pixels.size
        for notice in file_notices:
            files_by_notice.setdefault(notice, []).append(path.name)
    for notice, names in files_by_notice.items():
        subject = f"{names[0]} and {len(names) - 1} more" if len(names) > 1 else names[0]
        notices.append(notice.about(subject))
    pixels = np.concatenate([part.pixels for part in parts])
    return FrameStack(pixels, parts[0].column_coordinates, parts[0].row_coordinates)


def _matching_paths(entry: Entry) -> list[Path]:
    """Return the files that match the entry's pattern, but for its mask, in the order of the numbers in their names.

    Brackets are taken literally if nothing matches otherwise.
    """
    pattern = entry["file"].replace("\\", "/")
    names = glob.glob(pattern, root_dir=entry.folder) or glob.glob(pattern.replace("[", "[[]"), root_dir=entry.folder)
    names = [name for _, name in sorted(zip(_natural_sort_keys(names), names, strict=True))]
    mask = entry.folder / (entry.text("mask") or "")
    candidates = [entry.folder / name for name in names]
    paths = [path for path in candidates if path.is_file() and path != mask]
    if not paths:
        raise InputError("no such file, and none matches it as a pattern")
    return paths


def _natural_sort_keys(names: list[str]) -> list[tuple[str | float, ...]]:
    """Split each name into text and numbers in turn.

    0.25, 0,25 and 0p25 are decimals, unless that would give two names one key, as with 1.1 and 1.10.
    """
    keys = [_split_at_numbers(name, _DECIMAL) for name in names]
    if len(set(keys)) == len(keys):
        return keys
    return [_split_at_numbers(name, _INTEGER) for name in names]


def _split_at_numbers(name: str, number: re.Pattern[str]) -> tuple[str | float, ...]:
    """Split a name into text, at the even positions, and numbers, at the odd ones."""
    pieces = number.split(name.casefold())
    return tuple(float(re.sub("[,p]", ".", piece)) if i % 2 else piece for i, piece in enumerate(pieces))


def _check_names(paths: list[Path], has_time_step: bool, notices: list[Notice]) -> None:
    """Warn of a stray file among the frames, or of a lost one. Either would give the others the wrong times."""
    keys = _natural_sort_keys(list(map(str, paths)))
    strays = [path for path, key in zip(paths, keys, strict=True) if key[::2] != keys[0][::2]]
    if strays:
        message = (
            f"the names {quoted(paths[0].name)} and {quoted(strays[0].name)} differ in more than a number; "
            "they are taken in alphabetical order. Number the frames, or narrow the pattern"
        )
        notices.append(Notice("assumed-input", message))
    elif has_time_step and len(paths) > 2:
        steps = np.diff(np.array([key[1::2] for key in keys]), axis=0)
        steps = steps[:, steps.any(axis=0)]
        # A count mostly goes up by one step. A stamp such as 120059 or 12-00-59 jumps where the minute turns.
        if steps.shape[1] != 1:
            return
        jumps = np.flatnonzero(~np.isclose(steps, steps.min()))
        if jumps.size:
            message = (
                f"the numbers of the files jump from {paths[jumps[0]].name} to {paths[jumps[0] + 1].name}, but the "
                "times go on in even steps; if a frame is lost, list the times"
            )
            notices.append(Notice("assumed-input", message))


def frame_times(entry: Entry, stack: FrameStack, noun: str, notices: list[Notice]) -> Array | None:
    """Return the time of each frame, or None for a single frame at the final time. Messages call a frame `noun`."""
    stated_times = entry.table.get("t")
    count = len(stack.pixels)
    content = f"it holds {counted(count, noun)} of {size_text(stack.pixels)} pixels"
    if isinstance(stated_times, dict):
        with located("t"):
            steps = entry.section("t", ("start", "step"))
            times = steps.number("start", 0) + steps.number("step", positive=True) * np.arange(count)
        if count == 1:
            message = f"t has a step, but {content}; in a text file, part the frames by blank lines"
            notices.append(Notice("assumed-input", message))
        return times
    if isinstance(stated_times, list):
        times = np.array([Entry({"t": time}, None, entry.folder, []).number("t") for time in stated_times])
        if len(times) != count:
            is_transposed = count > 1 and len(times) == stack.pixels.shape[-1]
            remedy = f"the {noun}s must run along the first axis" if is_transposed else f"give one time for each {noun}"
            raise InputError(f"t lists {counted(len(times), 'time')}, but {content}; {remedy}")
        return times
    if count > 1:
        raise InputError(f"{content}, a stack that needs its times, as in {TIMES_EXAMPLE}{stack.remedy}")
    return None if stated_times is None else np.array([constant_value(entry, "t")])


def constant_value(entry: Entry, key: str) -> float:
    """Return the number under a key that holds for all the pixels. The name of a column is refused."""
    if isinstance(entry[key], str | dict):
        raise InputError(f"{key} must be a number here, not {quoted(entry[key])}: only a table has columns")
    return entry.number(key)
