"""Makes a problem that can be solved of a TOML block of the manual, and makes up the files that it names."""

import json
import shutil
import tomllib

import numpy as np
import tifffile
from cases import ROOT
from PIL import Image

import fem_inverse as fi

ROWS = 12
PIXELS = (12, 16)
MESHES = {
    1: {"interval": [0, 0.05], "cells": 20},
    2: {"rectangle": [[0, 0], [0.064, 0.048]], "cells": 4},
}
EQUATION = {"final_time": 60, "initial": 20, "capacity": 2e6}  # a solid, in SI units and degrees Celsius


def problem_from(text, folder):
    """A whole problem is read as it stands; a fragment is laid over a small body."""
    tables = tomllib.loads(text)
    if not {"mesh", "equation", "data"} <= set(tables) or "final_time" not in tables["equation"]:
        tables = _completed(tables)
        text = "\n".join(f"{name} = {_toml(table)}" for name, table in tables.items())
    _make_files(tables, folder)
    (folder / "problem.toml").write_text(text, encoding="utf-8")
    return fi.load_problem(folder / "problem.toml")


def _completed(tables):
    mesh = tables.get("mesh", {})
    if not {"file", "interval", "rectangle", "box"} & set(mesh):
        mesh = MESHES[2 if any(np.ndim(entry.get("extent")) == 2 for entry in _with_file(tables)) else 1] | mesh
    base = {"data": [{"file": "base.csv"}], "boundary": {} if "file" in mesh else {"right": {"flux": 1000}}}
    for contact in tables.get("contact", []):
        base["region"] = dict(zip(contact["between"], [{"where": "x < 0.025"}, {"where": "x > 0.025"}], strict=True))
    return base | tables | {"mesh": mesh, "equation": EQUATION | tables.get("equation", {})}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(part)}" for key, part in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def _with_file(value):
    """The tables within `value` that name a file."""
    if isinstance(value, dict) and "file" in value:
        yield value
    for part in value.values() if isinstance(value, dict) else value if isinstance(value, list) else []:
        yield from _with_file(part)


def _make_files(tables, folder):
    """Writes each file that is named and not there."""
    mesh, equation = tables["mesh"], tables["equation"]
    if "file" in mesh:
        shutil.copy(ROOT / "fem_inverse" / "examples" / "pipe.msh", folder / mesh["file"])
        lower, upper = np.array([-0.9, -0.1]), np.array([-0.7, 0.1])  # within the wall of the pipe
    else:
        corners = next(mesh[shape] for shape in ("interval", "rectangle", "box") if shape in mesh)
        lower, upper = np.reshape(corners, (2, -1)) * mesh.get("scale", 1)
    axes = "xyz"[: len(lower)]
    spans = dict(zip(axes, zip(lower, upper, strict=True), strict=True))
    spans |= {"t": (equation.get("start_time", 0), equation["final_time"]), "u": (0, 2000), "noise": (0.1, 0.1)}
    columns = {}
    for entry in _with_file({name: table for name, table in tables.items() if name != "mesh"}):
        if (folder / entry["file"]).exists():
            continue
        if "extent" in entry:
            _write_raster(entry, folder)
            continue
        roles = {"value": "u"}
        if any(entry is data for data in tables["data"]):
            roles |= {role: role for role in ("t" if {"sensors", "measures"} & set(entry) else axes)}
        values = (2e6, 3e6) if entry is equation.get("capacity") else (20, 30)
        columns.setdefault(entry["file"], {}).update(_columns(roles | entry, spans | {"value": values}))
    for name, table in columns.items():
        np.savetxt(folder / name, np.transpose([*table.values()]), delimiter=",", header=",".join(table), comments="")


def _columns(entry, spans):
    """For each column that the entry names, numbers that are read as running evenly over the span of its role."""
    named = [(name, spans["value"]) for name in entry.get("sensors", {})]
    named += [(entry[role], span) for role, span in spans.items() if role in entry]
    for column, span in named:
        column = {"column": column} if isinstance(column, str) else column
        if isinstance(column, dict) and "column" in column:
            yield column["column"], (np.linspace(*span, ROWS) - column.get("offset", 0)) / column.get("scale", 1)


def _write_raster(entry, folder):
    value = entry.get("value", {})
    pixels = (20 + np.indices(PIXELS).prod(axis=0) / 16 - value.get("offset", 0)) / value.get("scale", 1)
    times = entry.get("t")
    for number in range(len(times) if isinstance(times, list) else 1):
        path = folder / entry["file"].replace("*", str(number))
        if path.suffix in (".tif", ".tiff"):
            tifffile.imwrite(path, pixels.astype(np.float32))
        else:
            np.savetxt(path, pixels, delimiter=",")
    if "mask" in entry:
        Image.fromarray(np.uint8(255 * (1 - np.eye(*PIXELS)))).save(folder / entry["mask"])
