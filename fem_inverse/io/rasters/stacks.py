"""A stack of frames from one file or from all that match a pattern, and the times of its frames."""

import glob
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, counted, located, quoted
from ..entries import Entry
from .frames import Request, Stack, size_text
from .images import IMAGES, PHOTOS, read_image
from .matrices import read_matrix

_WHOLE, _DECIMAL = re.compile(r"(\d+)", re.ASCII), re.compile(r"(\d+(?:[.,p]\d+)?)", re.ASCII)
TIMES = "t = [0, 6, 12] or t = { start = 0, step = 6 }"


def read_file(path: Path, request: Request, notices: list[Notice]) -> Stack:
    if path.suffix.lower() in PHOTOS:
        raise InputError(
            "a JPEG holds colours, not measurements; export the frame as CSV, or as a 16-bit or float TIFF"
        )
    if path.suffix.lower() in IMAGES:
        return Stack(read_image(path, request, notices))
    return read_matrix(path, request, notices)


def read_stack(entry: Entry, request: Request, notices: list[Notice]) -> Stack:
    """The frames of `file`, which is a pattern only if no file has that very name."""
    path = entry.path("file")
    if not re.search(r"[*?[]", entry["file"]) or glob.glob(glob.escape(str(path))):
        return read_file(path, request, notices)
    paths = _matches(entry)
    entry.files[:] = [other for other in entry.files if other != path] + paths
    _check_names(paths, isinstance(entry.table.get("t"), dict), notices)
    parts: list[Stack] = []
    remarks: dict[Notice, list[str]] = {}
    count = 0
    for i, path in enumerate(paths):
        own: list[Notice] = []
        with located(path.name):
            part = read_file(
                path, replace(request, is_stack=False, pixels_before=count, files_left=len(paths) - i), own
            )
            if parts and part.pixels.shape[1:] != parts[0].pixels.shape[1:]:
                raise InputError(
                    f"it has {size_text(part.pixels)} pixels, but {paths[0].name} has {size_text(parts[0].pixels)}; "
                    "the frames of a stack need one size"
                )
        parts.append(part)
        count += part.pixels.size
        for notice in own:
            remarks.setdefault(notice, []).append(path.name)
    for notice, names in remarks.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        notices.append(replace(notice, message=f"{names[0]}{others}: {notice.message}"))
    return Stack(np.concatenate([part.pixels for part in parts]), parts[0].across, parts[0].down)


def _matches(entry: Entry) -> list[Path]:
    """In the order of the numbers in their names. Brackets are taken as they stand if nothing matches otherwise."""
    pattern = entry["file"].replace("\\", "/")
    names = glob.glob(pattern, root_dir=entry.folder) or glob.glob(pattern.replace("[", "[[]"), root_dir=entry.folder)
    names = [name for _, name in sorted(zip(_parts(names), names, strict=True))]
    mask = entry.folder / (entry.text("mask") or "")
    paths = [path for name in names if (path := entry.folder / name).is_file() and path != mask]
    if not paths:
        raise InputError("no such file, and none matches it as a pattern")
    return paths


def _parts(names: list[str]) -> list[tuple[str | float, ...]]:
    """Text and numbers in turn. 0.25, 0,25 and 0p25 are decimals, unless both 1.1 and 1.10 are among the names."""
    for number in (_DECIMAL, _WHOLE):
        parts = [
            tuple(float(re.sub("[,p]", ".", part)) if i % 2 else part for i, part in enumerate(number.split(name)))
            for name in map(str.casefold, names)
        ]
        if len(set(parts)) == len(parts):
            break
    return parts


def _check_names(paths: list[Path], is_regular: bool, notices: list[Notice]) -> None:
    """A stray file among the frames, or a lost one, would give the others the wrong times."""
    parts = _parts(list(map(str, paths)))
    odd = [path for path, own in zip(paths, parts, strict=True) if own[::2] != parts[0][::2]]
    if odd:
        message = (
            f"the names {quoted(paths[0].name)} and {quoted(odd[0].name)} differ in more than a number; "
            "they are taken in alphabetical order. Number the frames, or narrow the pattern"
        )
        notices.append(Notice("assumed-input", message))
    elif is_regular and len(paths) > 2:
        steps = np.diff(np.array([own[1::2] for own in parts]), axis=0)
        steps = steps[:, steps.any(axis=0)]
        # A count mostly goes up by one step. A stamp such as 120059 or 12-00-59 jumps where the minute turns.
        if steps.shape[1] == 1 and (skips := np.flatnonzero(~np.isclose(steps, steps.min()))).size:
            message = (
                f"the numbers of the files jump from {paths[skips[0]].name} to {paths[skips[0] + 1].name}, but the "
                "times go on in even steps; if a frame is lost, list the times"
            )
            notices.append(Notice("assumed-input", message))


def frame_times(entry: Entry, stack: Stack, noun: str, notices: list[Notice]) -> Array | None:
    """The time of each frame, or None for a single one at the final time."""
    given, count = entry.table.get("t"), len(stack.pixels)
    held = f"it holds {counted(count, noun)} of {size_text(stack.pixels)} pixels"
    if isinstance(given, dict):
        with located("t"):
            steps = entry.section("t", ("start", "step"))
            times = steps.number("start", 0) + steps.number("step", positive=True) * np.arange(count)
        if count == 1:
            message = f"t has a step, but {held}; in a text file, part the frames by blank lines"
            notices.append(Notice("assumed-input", message))
        return times
    if isinstance(given, list):
        times = np.array([Entry({"t": time}, None, entry.folder, []).number("t") for time in given])
        if len(times) != count:
            is_turned = count > 1 and len(times) == stack.pixels.shape[-1]
            remedy = f"the {noun}s must run along the first axis" if is_turned else f"give one time for each {noun}"
            raise InputError(f"t lists {counted(len(times), 'time')}, but {held}; {remedy}")
        return times
    if count > 1:
        raise InputError(f"{held}, a stack that needs its times, as in {TIMES}{stack.remedy}")
    return None if given is None else np.array([constant(entry, "t")])


def constant(entry: Entry, key: str) -> float:
    """A number that holds for all the pixels."""
    if isinstance(entry[key], str | dict):
        raise InputError(f"{key} must be a number here, not {quoted(entry[key])}: only a table has columns")
    return entry.number(key)
