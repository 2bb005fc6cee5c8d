"""Read a problem file."""

import glob
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, Notice, located, some
from ..geometry.builtin import box
from ..geometry.domain import Domain
from ..model.materials import Contact, Region
from ..model.period import Period
from ..model.problem import Boundary, Problem
from ..model.settings import GivenCurve, Settings
from ..model.units import Units
from ..model.unknown import Unknown
from .entries import Entry
from .files import checksum, read_text
from .logs import Setting
from .measurements import DATA_KEYS
from .meshes import read_mesh
from .sources import Sources

SECTIONS = ("units", "mesh", "equation", "region", "contact", "boundary", "data", "curve", "reconstruction", "unknowns")
EQUATION = ("initial", "source", "capacity")
REGION = (*EQUATION, "coefficient", "where")
BOUNDARY = ("dirichlet", "flux", "gamma", "where")
CONTACT = ("between", "conductance")
STOPPING = ("max_iterations", "max_seconds")
FUNCTIONS = ("start", "below", "above", "formula")
LIMITS = ("error", "min", "max")  # of an unknown
MOST_NOTES, MOST_KEYS = 2, 20  # that an error lists
UNDECIDED = "?"
SHAPES = {
    "interval": ((2,), "[0, 1]"),
    "rectangle": ((2, 2), "[[0, 0], [1, 1]]"),
    "box": ((2, 3), "[[0, 0, 0], [1, 1, 1]]"),
}
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u3000": " ", "\u201c": '"', "\u201d": '"', "\N{MINUS SIGN}": "-"})


def load_problem(path: str | Path) -> Problem:
    """Read a problem file, with the mesh and the data that it names.

    Parameters
    ----------
    path
        The TOML file. The paths within it are relative to its folder.

    Returns
    -------
    Problem
        Checked, and ready for `reconstruct` or `simulate`. Its `notices` say what was assumed or left out.

    Raises
    ------
    InputError
        If a file cannot be read, a key is unknown or missing, or a value is refused or is still "?".

    References
    ----------
    docs/problem-file.md lists the keys, and docs/files.md the formats of data and meshes.
    """
    path = Path(path)
    notices: list[Notice] = []
    with located(path):
        root = Entry(_parse(read_text(path, limits.PROBLEM_FILE_BYTES)), SECTIONS, path.parent, [path])
        if keys := list(_undecided(root.table)):
            raise InputError(f'decide what is still "{UNDECIDED}": {some(keys, MOST_KEYS)}')
        try:
            return _problem(root, str(path), notices)
        except InputError as error:  # rows that were left out may be the cause, as at the end of a boundary's log
            dropped = dict.fromkeys(notice.message for notice in notices if notice.code == "ignored-rows")
            raise InputError(". Note: ".join([str(error), *list(dropped)[:MOST_NOTES]])) from None


def named_files(path: Path) -> list[Path]:
    """A problem file, and every file that a text in its quotes names. It need not be valid."""
    files = [path]
    with suppress(InputError):
        for _, name in re.findall(r"""(["'])(.+?)\1""", read_text(path, limits.PROBLEM_FILE_BYTES)):
            name = name.replace("\\", "/")
            files += [path.parent / match for match in (name, *glob.glob(name, root_dir=path.parent))]
    return [file.absolute() for file in files]


def undecided_in(text: str) -> list[str]:
    return list(_undecided(_parse(text)))


def _undecided(value: Any, key: str = "") -> Iterator[str]:
    """The keys whose values `init` has left to the user. Under `missing`, a question mark stands for a gap."""
    if isinstance(value, dict):
        for name in (name for name in value if name != "missing"):
            yield from _undecided(value[name], f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        yield from dict.fromkeys(found for item in value for found in _undecided(item, key))
    elif isinstance(value, str) and value.strip() == UNDECIDED:
        yield key


def _problem(root: Entry, name: str, notices: list[Notice]) -> Problem:
    with located("[units]"):
        given = root.section("units", ("length", "time", "u", "a")).table
        units = Units(**{key: "1" if text == 1 else text for key, text in given.items()})
    with located("[mesh]"):
        mesh = root.section("mesh", ("file", *SHAPES, "cells", "refine", "scale", "symmetry", "breaks"))
        plain = _domain(mesh)
        domain = plain.with_symmetry(mesh.text("symmetry"))
    with located("[equation]"):
        equation = root.section("equation", ("start_time", "final_time", *EQUATION))
        period = Period.checked(equation.number("start_time", 0), equation.number("final_time"))
        if "initial" not in equation:
            raise InputError("the key `initial` is missing")
    # Every file is read before any is used, since their clocks share one origin.
    sources = Sources(Setting(domain, period, {}, units), mesh.number("scale", 1), notices)
    inputs = sources.inputs("[equation]", equation, EQUATION)
    regions, conditions = _named(root, "region", REGION, sources), _named(root, "boundary", BOUNDARY, sources)
    contacts = []
    for entry in _listed(root, "contact", CONTACT):
        with located("[[contact]]"):
            needed = {key: entry[key] for key in CONTACT}
        contacts.append((needed["between"], sources.inputs("[[contact]]", entry, ["conductance"])))
    for entry in _listed(root, "data", DATA_KEYS):
        with located("[[data]]"):
            sources.add_data(entry)
    with located("[reconstruction]"):
        method = root.section("reconstruction", ("method", "known", *STOPPING, "sensor", *FUNCTIONS))
    functions = sources.inputs("[reconstruction]", method, FUNCTIONS)
    with located("[unknowns]"):
        entry = root.section("unknowns", None)
        unknowns = {key: _unknown(entry, key) for key in entry.table}
    sources.align()
    return Problem(
        plain,
        symmetry=mesh.text("symmetry"),
        start_time=period.start,
        final_time=period.end,
        **sources.quantities(inputs),
        boundaries={key: Boundary(**sources.quantities(given)) for key, given in conditions.items()},
        regions={key: Region(**sources.quantities(given)) for key, given in regions.items()},
        contacts=[Contact(between=between, **sources.quantities(given)) for between, given in contacts],
        data=sources.data(),
        settings=_settings(root, method, sources.quantities(functions)),
        unknowns=unknowns,
        units=units,
        name=name,
        notices=tuple(dict.fromkeys(notices)),
        files=tuple(dict.fromkeys(file.absolute() for file in root.files)),
        checksums={str(file): checksum(file) for file in dict.fromkeys(root.files) if file.is_file()},
    )


def _named(root: Entry, section: str, keys: Sequence[str], sources: Sources) -> dict[str, dict[str, Any]]:
    """The quantities of each table [section.NAME]."""
    found = {}
    for name in root.section(section, None).table:
        with located(f"[{section}.{name}]"):
            entry = root.section(section, None).section(name, keys)
        found[name] = sources.inputs(f"[{section}.{name}]", entry, keys)
    return found


def _listed(root: Entry, section: str, keys: Sequence[str]) -> list[Entry]:
    """The tables [[section]]."""
    tables = root.table.get(section, [])
    with located(f"[[{section}]]"):
        return [
            Entry(table, keys, root.folder, root.files) for table in (tables if isinstance(tables, list) else [tables])
        ]


def _parse(text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # text that went through a word processor, a web page or a chat
            return tomllib.loads(
                "\n".join("" if line.startswith("```") else line for line in text.translate(_TYPOGRAPHY).split("\n"))
            )
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, error: str) -> str:
    """From the line at which the parser stopped."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()
    bare = re.sub(r""""[^"]*"|'[^']*'|#.*""", "", line)
    names = re.findall(r"[\[.]([^.\[\]]+)(?=[.\]])" if line.startswith("[") else r"(?:^|[{,])([^{,=]+)=", bare)
    for name in (name.strip() for name in names if not re.fullmatch(r"\s*[\w.-]*\s*", name, re.ASCII)):
        mended = line.replace(name, f'"{name}"') if line.startswith("[") else f'"{name}" = ...'
        return f"; put the name in quotes, {mended}"
    if re.search(r'"[^"]*\\', line):
        return "; write paths with / in place of \\"
    if re.search(r"=\s*-?\d+,\d", bare):
        return "; write numbers with a decimal point"
    is_unquoted = re.search(r"=\s*[^\s[{,}]", bare) and re.match(
        "Invalid value|Expected newline|Unclosed inline", error
    )
    return "; put an expression or a name in quotes, and write a number without its unit" if is_unquoted else ""


def _domain(entry: Entry) -> Domain:
    kinds = [key for key in ("file", *SHAPES) if key in entry]
    if len(kinds) != 1:
        raise InputError("give exactly one of `file`, `interval`, `rectangle` and `box`")
    if kinds == ["file"]:
        if "cells" in entry:
            raise InputError("`cells` belongs to built-in meshes; `refine` makes a mesh file finer")
        if "breaks" in entry:
            raise InputError("`breaks` belongs to built-in meshes; a mesh file has its interfaces from the mesher")
        domain = read_mesh(entry.path("file"))
    else:
        lower, upper = entry.array(kinds[0], *SHAPES[kinds[0]]).tolist()
        with located("breaks"):
            given = entry.section("breaks", tuple("xyz"))
            breaks = {axis: given.array(axis, example="[0.003, 0.023]").tolist() for axis in given.table}
        domain = box(lower, upper, entry.array("cells").tolist() if "cells" in entry else None, breaks=breaks)
    refine = entry.number("refine", 0)
    if refine < 0 or refine % 1:
        raise InputError("`refine` must be a whole number, 0 or more")
    if "scale" in entry:
        domain = domain.scaled(entry.number("scale", positive=True))
    return domain.refined(int(refine))


def _unknown(entry: Entry, name: str) -> float | Unknown:
    if not isinstance(entry[name], dict):
        return entry.number(name)
    with located(name):
        given = entry.section(name, ("guess", "error", "min", "max", "of"))
        rest = {k: v if isinstance(v, float) else given.number(k) for k, v in given.table.items() if k in LIMITS}
        return Unknown(given.number("guess"), of=given.text("of"), **rest)


def _settings(root: Entry, entry: Entry, given: dict[str, Any]) -> Settings:
    """`entry` is [reconstruction], whose functions are `given`."""
    given |= _curves(root)
    with located("[reconstruction]"):
        if "known" in entry:
            with located("known"):
                known = entry.section("known", ("u", "a"))
                given["known"] = (known.number("u"), known.number("a"))
        given |= {key: entry.number(key) for key in STOPPING if key in entry}
        if "sensor" in entry:
            given["sensor"] = entry.array("sensor", example="[0.5, 0]")
        return Settings(method=entry.text("method") or "auto", **given)


def _curves(root: Entry) -> dict[str, Any]:
    """The settings from one table [curve], or from several [[curve]]."""
    tables, curves = root.table.get("curve", []), []
    tables = tables if isinstance(tables, list) else [tables]
    for number, table in enumerate(tables):
        with located(f"[[curve]] {number + 1}" if len(tables) > 1 else "[curve]"):
            entry = Entry(table, GivenCurve._fields, root.folder, root.files)
            has_points = "points" in entry or len(tables) > 1
            points = entry.array("points", example="[[0, 0], [1, 0]]") if has_points else None
            curves.append(
                {"points": points, "kappa": entry.number("kappa", positive=True) if "kappa" in entry else None}
            )
    return (
        {"curve": curves[0]["points"], "kappa": curves[0]["kappa"]} if len(curves) == 1 else {"curves": tuple(curves)}
    )
