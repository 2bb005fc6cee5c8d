"""Read a problem file, whose sections and keys docs/problem-file.md describes."""

import glob
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, Notice, first_few, located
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
from .logs import ReadingContext
from .measurements import DATA_KEYS
from .meshes import read_mesh
from .sources import Sources
from .toml_syntax import parse_toml

SECTIONS = ("units", "mesh", "equation", "region", "contact", "boundary", "data", "curve", "reconstruction", "unknowns")
EQUATION_KEYS = ("initial", "source", "capacity")
REGION_KEYS = (*EQUATION_KEYS, "coefficient", "where")
BOUNDARY_KEYS = ("dirichlet", "flux", "gamma", "capacity", "where")
CONTACT_KEYS = ("between", "conductance")
STOPPING_KEYS = ("max_iterations", "max_seconds")
FUNCTION_KEYS = ("start", "below", "above", "formula")  # These keys of [reconstruction] hold functions of u.
RECONSTRUCTION_KEYS = ("method", "known", *STOPPING_KEYS, "sensor", *FUNCTION_KEYS, "flaws")
PRIOR_KEYS = ("error", "min", "max")  # These keys say what is known of an unknown beforehand.
MOST_NOTES = 2  # An error quotes at most this many warnings about ignored rows.
MOST_KEYS = 20  # An error lists at most this many undecided keys.
UNDECIDED = "?"
# Each built-in mesh has the shape of the array of its corners, and an example of that array.
BUILT_IN_MESHES = {
    "interval": ((2,), "[0, 1]"),
    "rectangle": ((2, 2), "[[0, 0], [1, 1]]"),
    "box": ((2, 3), "[[0, 0, 0], [1, 1, 1]]"),
}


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
        root = Entry(parse_toml(read_text(path, limits.PROBLEM_FILE_BYTES)), SECTIONS, path.parent, [path])
        undecided = list(_undecided_keys(root.table))
        if undecided:
            raise InputError(f'decide what is still "{UNDECIDED}": {first_few(undecided, MOST_KEYS)}')
        try:
            return _read_problem(root, str(path), notices)
        except InputError as error:
            # Rows that were left out may be the cause, as at the end of a boundary's log.
            notes = list(dict.fromkeys(notice.message for notice in notices if notice.code == "ignored-rows"))
            raise InputError(". Note: ".join([str(error), *notes[:MOST_NOTES]])) from None


def named_files(path: Path) -> list[Path]:
    """List a problem file, and every file that a text in its quotes may name. The problem file need not be valid."""
    files = [path]
    with suppress(InputError):
        for _, name in re.findall(r"""(["'])(.+?)\1""", read_text(path, limits.PROBLEM_FILE_BYTES)):
            name = name.replace("\\", "/")
            files += [path.parent / match for match in (name, *glob.glob(name, root_dir=path.parent))]
    return [file.absolute() for file in files]


def undecided_in(text: str) -> list[str]:
    """List the keys whose values are still "?" in the text of a problem file."""
    return list(_undecided_keys(parse_toml(text)))


def _undecided_keys(value: Any, key: str = "") -> Iterator[str]:
    """Yield the keys whose values `init` has left to the user. Under `missing`, a question mark stands for a gap."""
    if isinstance(value, dict):
        for name, item in value.items():
            if name != "missing":
                yield from _undecided_keys(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        yield from dict.fromkeys(inner_key for item in value for inner_key in _undecided_keys(item, key))
    elif isinstance(value, str) and value.strip() == UNDECIDED:
        yield key


def _read_problem(root: Entry, name: str, notices: list[Notice]) -> Problem:
    """Read the sections of a problem file in turn, with the files that they name, and build the problem."""
    with located("[units]"):
        unit_names = root.section("units", ("length", "time", "u", "a")).table
        units = Units(**{key: "1" if text == 1 else text for key, text in unit_names.items()})
    with located("[mesh]"):
        mesh = root.section("mesh", ("file", *BUILT_IN_MESHES, "cells", "refine", "scale", "symmetry", "breaks"))
        flat_domain = _read_domain(mesh)
        domain = flat_domain.with_symmetry(mesh.text("symmetry"))
    with located("[equation]"):
        equation = root.section("equation", ("start_time", "final_time", *EQUATION_KEYS))
        period = Period.checked(equation.number("start_time", 0), equation.number("final_time"))
        if "initial" not in equation:
            raise InputError("the key `initial` is missing")

    # Every file is read before any is used, since their clocks share one origin.
    sources = Sources(ReadingContext(domain, period, {}, units), mesh.number("scale", 1), notices)
    equation_quantities = sources.read_quantities("[equation]", equation, EQUATION_KEYS)
    regions = _read_named_sections(root, "region", REGION_KEYS, sources)
    boundaries = _read_named_sections(root, "boundary", BOUNDARY_KEYS, sources)
    contacts = _read_contacts(root, sources)
    for entry in _repeated_sections(root, "data", DATA_KEYS):
        with located("[[data]]"):
            sources.read_data(entry)
    with located("[reconstruction]"):
        reconstruction = root.section("reconstruction", RECONSTRUCTION_KEYS)
    functions = sources.read_quantities("[reconstruction]", reconstruction, FUNCTION_KEYS)
    with located("[unknowns]"):
        entry = root.section("unknowns", None)
        unknowns = {key: _read_unknown(entry, key) for key in entry.table}

    sources.align_clocks()
    finish = sources.finish_quantities
    return Problem(
        flat_domain,
        symmetry=mesh.text("symmetry"),
        start_time=period.start,
        final_time=period.end,
        **finish(equation_quantities),
        boundaries={key: Boundary(**finish(quantities)) for key, quantities in boundaries.items()},
        regions={key: Region(**finish(quantities)) for key, quantities in regions.items()},
        contacts=[Contact(between=between, **finish(quantities)) for between, quantities in contacts],
        data=sources.finish_data(),
        settings=_read_settings(root, reconstruction, finish(functions)),
        unknowns=unknowns,
        units=units,
        name=name,
        notices=tuple(dict.fromkeys(notices)),
        files=tuple(dict.fromkeys(file.absolute() for file in root.files)),
        checksums={str(file): checksum(file) for file in dict.fromkeys(root.files) if file.is_file()},
    )


def _read_named_sections(root: Entry, section: str, keys: Sequence[str], sources: Sources) -> dict[str, dict[str, Any]]:
    """Return the quantities of each table [section.NAME], under its NAME."""
    quantities = {}
    parent = root.section(section, None)
    for name in parent.table:
        location = f"[{section}.{name}]"
        with located(location):
            entry = parent.section(name, keys)
        quantities[name] = sources.read_quantities(location, entry, keys)
    return quantities


def _read_contacts(root: Entry, sources: Sources) -> list[tuple[Any, dict[str, Any]]]:
    """Return the key `between` and the quantities of each table [[contact]]."""
    contacts = []
    for entry in _repeated_sections(root, "contact", CONTACT_KEYS):
        with located("[[contact]]"):
            required = {key: entry[key] for key in CONTACT_KEYS}  # This refuses a table that lacks one.
        contacts.append((required["between"], sources.read_quantities("[[contact]]", entry, ["conductance"])))
    return contacts


def _repeated_sections(root: Entry, section: str, keys: Sequence[str]) -> list[Entry]:
    """Return the tables [[section]] as entries."""
    with located(f"[[{section}]]"):
        return [Entry(table, keys, root.folder, root.files) for table in _tables_of(root, section)]


def _tables_of(root: Entry, section: str) -> list[Any]:
    """List the tables [[section]]. A single table [section] counts as a list of one."""
    tables = root.table.get(section, [])
    return tables if isinstance(tables, list) else [tables]


def _read_domain(entry: Entry) -> Domain:
    """Read or build the mesh that [mesh] describes, and scale and refine it. Its symmetry is left to the caller."""
    kinds = [key for key in ("file", *BUILT_IN_MESHES) if key in entry]
    if len(kinds) != 1:
        raise InputError("give exactly one of `file`, `interval`, `rectangle` and `box`")
    if kinds == ["file"]:
        if "cells" in entry:
            raise InputError("`cells` belongs to built-in meshes; `refine` makes a mesh file finer")
        if "breaks" in entry:
            raise InputError("`breaks` belongs to built-in meshes; a mesh file has its interfaces from the mesher")
        domain = read_mesh(entry.path("file"))
    else:
        shape, example = BUILT_IN_MESHES[kinds[0]]
        lower, upper = entry.array(kinds[0], shape, example).tolist()
        with located("breaks"):
            section = entry.section("breaks", tuple("xyz"))
            breaks = {axis: section.array(axis, example="[0.003, 0.023]").tolist() for axis in section.table}
        cells = entry.array("cells").tolist() if "cells" in entry else None
        domain = box(lower, upper, cells, breaks=breaks)
    refine = entry.number("refine", 0)
    if refine < 0 or refine % 1:
        raise InputError("`refine` must be a whole number, 0 or more")
    if "scale" in entry:
        domain = domain.scaled(entry.number("scale", positive=True))
    return domain.refined(int(refine))


def _read_unknown(entry: Entry, name: str) -> float | Unknown:
    """Read one key of [unknowns], which is a first guess or a table."""
    if not isinstance(entry[name], dict):
        return entry.number(name)
    with located(name):
        section = entry.section(name, ("guess", *PRIOR_KEYS, "of"))
        prior = {}
        for key, value in section.table.items():
            if key in PRIOR_KEYS:
                prior[key] = value if isinstance(value, float) else section.number(key)  # A float may be inf.
        return Unknown(section.number("guess"), of=section.text("of"), **prior)


def _read_settings(root: Entry, reconstruction: Entry, functions: dict[str, Any]) -> Settings:
    """Build the settings from [reconstruction], whose `functions` have been read already, and from the curves."""
    arguments = functions | _read_curves(root)
    with located("[reconstruction]"):
        if "known" in reconstruction:
            with located("known"):
                known = reconstruction.section("known", ("u", "a"))
                arguments["known"] = (known.number("u"), known.number("a"))
        arguments |= {key: reconstruction.number(key) for key in STOPPING_KEYS if key in reconstruction}
        if "sensor" in reconstruction:
            arguments["sensor"] = reconstruction.array("sensor", example="[0.5, 0]")
        if "flaws" in reconstruction:
            arguments["flaws"] = reconstruction["flaws"]
        return Settings(method=reconstruction.text("method") or "auto", **arguments)


def _read_curves(root: Entry) -> dict[str, Any]:
    """Return the arguments of `Settings` that come from one table [curve], or from several [[curve]]."""
    tables = _tables_of(root, "curve")
    are_several = len(tables) > 1
    curves = []
    for number, table in enumerate(tables, 1):
        with located(f"[[curve]] {number}" if are_several else "[curve]"):
            entry = Entry(table, GivenCurve._fields, root.folder, root.files)
            points = entry.array("points", example="[[0, 0], [1, 0]]") if are_several or "points" in entry else None
            kappa = entry.number("kappa", positive=True) if "kappa" in entry else None
        curves.append({"points": points, "kappa": kappa})
    if len(curves) == 1:
        return {"curve": curves[0]["points"], "kappa": curves[0]["kappa"]}
    return {"curves": tuple(curves)}
