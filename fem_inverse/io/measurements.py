"""The parts of a problem file that name a file of measurements: [[data]] and tabulated quantities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice, located, quoted, some, unknown
from ..geometry.domain import Domain
from ..model.data import Data
from ..model.steps import CLEAR
from ..model.tabulated import Tabulated
from .columns import bare, match_columns
from .entries import Entry
from .meshes import is_mesh_file, read_field
from .rasters import IMAGES, pixel_centres, read_raster
from .tables import Table, read_table

ROLES = ("x", "y", "z", "t", "value", "noise")
TABLE_KEYS = ("file", "sheet", "decimal", "missing")
DATA_KEYS = (*TABLE_KEYS, *ROLES, "extent", "origin", "mask")
DIFFERING = 0.05  # of its range: rows of a table that averaging moves this far were hardly meant as repeats
QUANTITY_KEYS = (*TABLE_KEYS, "x", "y", "z", "t", "u", "value")


@dataclass(frozen=True)
class Column:
    """Where a role's numbers come from: a name, a position from 1, or a constant."""

    source: str | int | float
    scale: float = 1.0
    offset: float = 0.0

    def convert(self, numbers: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(numbers) * self.scale + self.offset


def read_data(entry: Entry, domain: Domain, mesh_scale: float, notices: list[Notice]) -> Data:
    path = entry.path("file")
    columns = {role: _column(entry, role) for role in ROLES if role in entry}
    for axis in sorted(set(columns) & set("xyz") - set(domain.axes)):
        raise InputError(f"`{axis}` is given, but the mesh extends only in {', '.join(domain.axes)}")
    own: list[Notice] = []
    with located(path.name):
        if "extent" in entry or path.suffix.lower() in (*IMAGES, ".jpg", ".jpeg"):
            found, rows = _from_raster(entry, columns, domain, own)
        elif {"origin", "mask"} & set(entry.table):
            raise InputError("`origin` and `mask` belong to a raster, which needs `extent` too")
        elif is_mesh_file(path):
            found, rows = _from_mesh_file(entry, columns, domain, mesh_scale, own)
        else:
            defaults = {axis: axis for axis in domain.axes} | {"t": "t", "value": "u"}
            found, rows = _from_table(entry, columns, defaults, own)
    notices += [replace(notice, message=f"{path.name}: {notice.message}") for notice in own]
    points = np.column_stack([found[axis] for axis in domain.axes])
    return Data(points, found.get("value"), found.get("t"), found.get("noise"), path.name, rows)


def read_tabulated(entry: Entry, notices: list[Notice]) -> Tabulated:
    columns = {role: _column(entry, role) for role in QUANTITY_KEYS[len(TABLE_KEYS) :] if role in entry}
    name, own = entry.path("file").name, list[Notice]()
    with located(name):
        found, lines = _from_table(entry, {"value": Column("value" if "u" in columns else "u")} | columns, {}, own)
        values = found.pop("value")
        table = Tabulated(values, **found)
        if (differing := table.averaging > max(DIFFERING * np.ptp(values), CLEAR * table.noise)).any():
            message = (
                f"lines {some(lines[differing])} repeat a time or a place with quite different values, and were "
                "averaged. For a step, write just two rows there, one after the other"
            )
            own.append(Notice("assumed-input", message))
        notices += [replace(notice, message=f"{name}: {notice.message}") for notice in own]
        return table


def _column(entry: Entry, role: str) -> Column:
    given = entry[role]
    if isinstance(given, str):
        return Column(given)
    if not isinstance(given, dict):
        return Column(entry.number(role))
    with located(role):
        details = entry.section(role, ("column", "scale", "offset"))
        source = given.get("column", "u" if role == "value" else role)
        if isinstance(source, bool) or not isinstance(source, str | int):
            raise InputError("column must be a name in quotes, or a number counted from 1")
        if details.number("scale", 1) == 0:
            raise InputError("scale must not be zero")
        return Column(source, details.number("scale", 1), details.number("offset", 0))


def _from_table(
    entry: Entry, columns: dict[str, Column], defaults: dict[str, str], notices: list[Notice]
) -> tuple[dict[str, Array], Array]:
    every = {role: Column(name) for role, name in defaults.items()} | columns
    wanted = {role: column.source for role, column in every.items() if isinstance(column.source, str)}
    table = read_table(entry.path("file"), wanted, entry.text("sheet"), entry.text("decimal", (",", ".")))
    optional = {"t", "value"} - set(columns)
    positions = {role: column.source - 1 for role, column in every.items() if isinstance(column.source, int)}
    for position in positions.values():
        if not 0 <= position < len(table.names):
            raise InputError(f"there is no column {position + 1}; they are numbered from 1 to {len(table.names)}")
    if any(table.names):
        positions |= _by_name(table, wanted, optional, set(positions.values()))
    else:
        positions |= _by_order(table, wanted, optional, bool(positions))
    found = {}
    for role, column in every.items():
        if role in positions:
            numbers = table.numbers(positions[role], is_time=role == "t")
            found[role] = column.convert(np.where(numbers == _missing(entry), np.nan, numbers))
        elif isinstance(column.source, float):
            found[role] = np.full(len(table.lines), column.source)
    if "value" in optional and "value" in found and np.isnan(found["value"]).all():
        del found["value"]  # a list of places for `simulate`
    notices += table.notices
    return _complete(found, np.array(table.lines), "lines", notices)


def _by_name(table: Table, wanted: Mapping[str, str], optional: set[str], taken: set[int]) -> dict[str, int]:
    names = ["" if i in taken else name for i, name in enumerate(table.names)]
    positions = match_columns(wanted, names)
    for role, name in wanted.items():
        if role not in positions and role not in optional:
            raise InputError(
                f'{unknown("column", name, filter(None, table.names))}. Name the right one, as in {role} = "..."'
            )
    spare = [name for i, name in enumerate(names) if i not in positions.values()]
    if "t" in wanted and "t" not in positions and "value" in positions:
        for name in spare:
            if bare(name) == "T" or bare(name).casefold().startswith(
                ("time", "zeit", "elapsed", "t_", "datetime", "clock")
            ):
                raise InputError(f't = "{name[:40]}" would make that column the time; say so, or give t as a number')
    return positions


def _by_order(table: Table, wanted: Mapping[str, str], optional: set[str], numbered: bool) -> dict[str, int]:
    """Without a header, columns are in the order x, y, z, t, u, provided that their count leaves no doubt."""
    roles = [role for role in ROLES if role in wanted]
    if "t" in optional and (numbered or set(roles) & set("xyz")):
        roles.remove("t")
    if roles and (numbered or len(roles) != len(table.names)):
        raise InputError(
            f"the table has no header, and {len(table.names)} columns for {', '.join(roles)}; "
            f"add a header, or give each its number, as in {roles[0]} = {{ column = 1 }}"
        )
    if roles:
        table.notices.append(
            Notice("assumed-input", f"the table has no header; its columns are taken as {', '.join(roles)}")
        )
    return {role: i for i, role in enumerate(roles)}


def _from_mesh_file(
    entry: Entry, columns: dict[str, Column], domain: Domain, scale: float, notices: list[Notice]
) -> tuple[dict[str, Array], Array]:
    value = columns.get("value", Column(""))
    points, values = read_field(entry.path("file"), str(value.source))
    found = {axis: columns.get(axis, Column(axis, scale)).convert(points[:, "xyz".index(axis)]) for axis in domain.axes}
    found["value"] = value.convert(np.where(values == _missing(entry), np.nan, values))
    return _complete(found | _constants(columns, len(values)), np.arange(1, len(values) + 1), "nodes", notices)


def _from_raster(
    entry: Entry, columns: dict[str, Column], domain: Domain, notices: list[Notice]
) -> tuple[dict[str, Array], Array]:
    pixels = read_raster(entry.path("file"), notices, entry.text("sheet"), entry.text("decimal", (",", ".")))
    if "extent" not in entry:
        raise InputError("an image needs its place: extent = [[x0, y0], [x1, y1]], the outer corners of the frame")
    extent = entry.array("extent", (2, 2), "[[x0, y0], [x1, y1]]")
    constants = _constants(columns, pixels.size)
    across = [axis for axis in domain.axes if axis not in constants]
    if len(across) != 2 or np.any(extent[0] == extent[1]):
        raise InputError(
            "a raster needs an extent of some area on a 2-d mesh, or in 3-d one constant coordinate, as in z = 0"
        )
    pixels[pixels == _missing(entry)] = np.nan
    if "mask" in entry:
        with located("mask"):
            mask = read_raster(entry.path("mask"), notices)
            if mask.shape != pixels.shape:
                raise InputError(f"it has {mask.shape} pixels, but the data have {pixels.shape}")
        pixels[~(mask > 0)] = np.nan
    centres = pixel_centres(pixels.shape, extent, entry.text("origin", ("upper", "lower")) or "upper")
    found = dict(zip(across, centres.T, strict=True)) | constants
    found["value"] = columns.get("value", Column("u")).convert(pixels.ravel())
    # A frame is a rectangle and the body seldom is. Pixels even a hair outside show the background.
    outside = domain.locate(domain.to_local(np.column_stack([found[axis] for axis in domain.axes]))).gap > 1e-3
    if outside.mean() > 0.98:
        raise InputError(
            f"{outside.sum()} of {pixels.size} pixels lie outside the mesh; check that `extent` is in the mesh's units"
        )
    found["value"][outside] = np.nan
    if np.isnan(found["value"]).any():
        message = (
            f"{np.isnan(found['value']).sum()} of {pixels.size} pixels are masked or outside the mesh, and are ignored"
        )
        notices.append(Notice("ignored-rows", message))
    return _complete(found, np.arange(1, pixels.size + 1), "pixels", [])


def _constants(columns: Mapping[str, Column], count: int) -> dict[str, Array]:
    for role in ("t", "noise"):
        if role in columns and not isinstance(columns[role].source, float):
            raise InputError(
                f"{role} must be a number here, not {quoted(columns[role].source)}: only a table has columns"
            )
    return {role: np.full(count, c.source) for role, c in columns.items() if isinstance(c.source, float)}


def _missing(entry: Entry) -> float:
    return entry.number("missing") if "missing" in entry else np.nan


def _complete(found: dict[str, Array], rows: Array, noun: str, notices: list[Notice]) -> tuple[dict[str, Array], Array]:
    """Drop the rows in which a value is missing."""
    kept = np.all([np.isfinite(values) for values in found.values()], axis=0)
    if not kept.any():
        empty = [role for role, values in found.items() if not np.isfinite(values).any()]
        raise InputError("no row is complete" + (f"; there are no numbers for {', '.join(empty)}" if empty else ""))
    if not kept.all():
        notices.append(
            Notice("ignored-rows", f"{np.sum(~kept)} rows with a missing value are ignored: {noun} {some(rows[~kept])}")
        )
    return {role: values[kept] for role, values in found.items()}, rows[kept]
