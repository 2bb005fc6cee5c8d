"""Read a problem file."""

import tomllib
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, Notice, located
from ..geometry.builtin import box
from ..geometry.domain import Domain
from ..model.problem import Boundary, Problem
from ..model.settings import Settings
from ..model.unknown import Unknown
from .entries import Entry
from .files import read_text
from .measurements import DATA_KEYS, QUANTITY_KEYS, read_data, read_tabulated
from .meshes import read_mesh

SECTIONS = ("mesh", "equation", "boundary", "data", "curve", "reconstruction", "unknowns")
SHAPES = {
    "interval": ((2,), "[0, 1]"),
    "rectangle": ((2, 2), "[[0, 0], [1, 1]]"),
    "box": ((2, 3), "[[0, 0, 0], [1, 1, 1]]"),
}
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u3000": " ", "\u201c": '"', "\u201d": '"', "\N{MINUS SIGN}": "-"})


def load_problem(path: str | Path) -> Problem:
    """The problem in a TOML file, with its mesh and data read and checked."""
    path = Path(path)
    notices: list[Notice] = []
    with located(path):
        root = Entry(_parse(read_text(path, limits.PROBLEM_FILE_BYTES)), SECTIONS, path.parent, [path])
        with located("[mesh]"):
            mesh = root.section("mesh", ("file", *SHAPES, "cells", "refine", "scale"))
            domain = _domain(mesh)
        with located("[equation]"):
            entry = root.section("equation", ("start_time", "final_time", "initial", "source", "capacity"))
            equation = _quantities(entry, ("source", "capacity"), notices)
            equation |= {
                "initial": _quantity(entry, "initial", notices),
                "start_time": entry.number("start_time", 0),
                "final_time": entry.number("final_time"),
            }
        boundaries = {}
        for name in root.section("boundary", None).table:
            with located(f"[boundary.{name}]"):
                keys = ("dirichlet", "flux", "gamma", "where")
                boundaries[name] = Boundary(
                    **_quantities(root.section("boundary", None).section(name, keys), keys, notices)
                )
        data, entries = [], root.table.get("data", [])
        for table in entries if isinstance(entries, list) else [entries]:
            with located("[[data]]"):
                entry = Entry(table, DATA_KEYS, root.folder, root.files)
                data.append(read_data(entry, domain, mesh.number("scale", 1), notices))
        with located("[unknowns]"):
            entry = root.section("unknowns", None)
            unknowns = {name: _unknown(entry, name) for name in entry.table}
        settings = _settings(root, notices)
        return Problem(
            domain,
            **equation,
            boundaries=boundaries,
            data=data,
            settings=settings,
            unknowns=unknowns,
            name=str(path),
            notices=tuple(dict.fromkeys(notices)),
            files=tuple(dict.fromkeys(file.absolute() for file in root.files)),
        )


def _parse(text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # text that went through a word processor, a web page or a chat
            return tomllib.loads(
                "\n".join("" if line.startswith("```") else line for line in text.translate(_TYPOGRAPHY).split("\n"))
            )
    except (ValueError, RecursionError) as error:
        hint = "; write paths with / in place of \\" if "\\" in text else ""
        raise InputError(f"not valid TOML: {error}{hint}") from None


def _domain(entry: Entry) -> Domain:
    kinds = [key for key in ("file", *SHAPES) if key in entry]
    if len(kinds) != 1:
        raise InputError("give exactly one of `file`, `interval`, `rectangle` and `box`")
    if kinds == ["file"]:
        if "cells" in entry:
            raise InputError("`cells` belongs to built-in meshes; `refine` makes a mesh file finer")
        domain = read_mesh(entry.path("file"))
    else:
        lower, upper = entry.array(kinds[0], *SHAPES[kinds[0]]).tolist()
        domain = box(lower, upper, entry.array("cells").tolist() if "cells" in entry else None)
    refine = entry.number("refine", 0)
    if refine < 0 or refine % 1:
        raise InputError("`refine` must be a whole number, 0 or more")
    if "scale" in entry:
        domain = domain.scaled(entry.number("scale", positive=True))
    return domain.refined(int(refine))


def _quantity(entry: Entry, key: str, notices: list[Notice]) -> Any:
    if not isinstance(entry[key], dict):
        return entry[key]
    with located(key):
        return read_tabulated(entry.section(key, QUANTITY_KEYS), notices)


def _quantities(entry: Entry, keys: tuple[str, ...], notices: list[Notice]) -> dict[str, Any]:
    return {key: _quantity(entry, key, notices) for key in keys if key in entry}


def _unknown(entry: Entry, name: str) -> float | Unknown:
    if not isinstance(entry[name], dict):
        return entry.number(name)
    with located(name):
        given = entry.section(name, ("guess", "error", "min", "max"))
        rest = {k: v if isinstance(v, float) else given.number(k) for k, v in given.table.items() if k != "guess"}
        return Unknown(given.number("guess"), **rest)


def _settings(root: Entry, notices: list[Notice]) -> Settings:
    given: dict[str, Any] = {}
    with located("[curve]"):
        entry = root.section("curve", ("points", "kappa"))
        if "points" in entry:
            given["curve"] = entry.array("points", example="[[0, 0], [1, 0]]")
        if "kappa" in entry:
            given["kappa"] = entry.number("kappa", positive=True)
    with located("[reconstruction]"):
        functions = ("start", "below", "above", "formula")
        entry = root.section("reconstruction", ("method", "known", "max_iterations", "sensor", *functions))
        given |= _quantities(entry, functions, notices)
        if "known" in entry:
            with located("known"):
                known = entry.section("known", ("u", "a"))
                given["known"] = (known.number("u"), known.number("a"))
        if "max_iterations" in entry:
            given["max_iterations"] = entry.number("max_iterations")
        if "sensor" in entry:
            given["sensor"] = entry.array("sensor", example="[0.5, 0]")
        return Settings(method=entry.text("method") or "auto", **given)
