"""What a problem makes of the files that it names: sets of data, and tabulated quantities."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, label_rows
from ..errors import InputError, Notice, counted, located, quoted, some
from ..geometry.domain import Domain
from ..model.coverage import SHORT_BY
from ..model.data import Data
from ..model.period import ROUNDED, Period
from ..model.steps import CLEAR
from ..model.tabulated import Tabulated
from .entries import Entry
from .keys import Column, Missing, sensor_of
from .logs import LOG_KEYS, Log
from .logs.replicates import check_replicates
from .logs.roles import DATA_ROLES, INPUT_ROLES
from .markers import find_markers, marker_notice
from .meshes import is_mesh_file, read_field
from .rasters import RASTER_KEYS, is_raster, read_frames

INSTRUMENT_KEYS = ("measures", "over", "blur", "lag", "response", "uncertainty")
DATA_KEYS = (*LOG_KEYS, *DATA_ROLES, *RASTER_KEYS, "region", *INSTRUMENT_KEYS)
INPUT_KEYS = (*LOG_KEYS, *INPUT_ROLES, "noise", "uncertainty")
INITIAL_KEYS = (*INPUT_KEYS, *RASTER_KEYS, "from")
DIFFERING = 0.05  # of its range: rows of a table that averaging moves this far were hardly meant as repeats


def read_field_data(entry: Entry, domain: Domain, mesh_scale: float, notices: list[Notice]) -> Data | None:
    """The data in a raster or a mesh file; None if the entry names a table."""
    for axis in sorted(set(entry.table) & set("xyz") - set(domain.axes)):
        raise InputError(f"`{axis}` is given, but the mesh extends only in {', '.join(domain.axes)}")
    name, own = entry.path("file").name, list[Notice]()
    with located(name):
        if not is_raster(entry):
            if set(RASTER_KEYS) & set(entry.table):
                raise InputError("`origin`, `mask` and `centre` belong to a raster, which needs `extent` too")
            if not is_mesh_file(entry.path("file")):
                return None
        for key in {"sensors", "dates"} & set(entry.table):
            raise InputError(f"`{key}` belongs to a table")
        data = read_frames(entry, domain, own) if is_raster(entry) else _from_mesh_file(entry, domain, mesh_scale, own)
    notices += _named(name, own)
    field = "" if is_raster(entry) or "value" not in entry else str(Column.of(entry, "value").source)
    return replace(data, sensor=sensor_of(entry, field, field))


def as_data(log: Log, axes: Sequence[str], notices: list[Notice]) -> Data:
    found, lines = _complete_rows(log, notices)
    points = np.column_stack([found[axis] for axis in axes]) if axes else None
    return Data(points, found.get("value"), found.get("t"), found.get("noise"), log.title, lines, sensor=log.source)


def first_frame(
    data: Data, axes: Sequence[str], period: Period, keys: Mapping[str, Any], notices: list[Notice]
) -> Tabulated:
    """The initial value in a raster. Of a stack, that is the frame at the start."""
    found, own = dict(zip(axes, np.asarray(data.points).T, strict=True)), list[Notice]()
    with located(data.name):
        chosen = slice(None) if data.times is None else _at_start(np.asarray(data.times), found, period, own)
        table = Tabulated(
            np.asarray(data.values)[chosen], sensor=data.sensor, **keys, **{k: x[chosen] for k, x in found.items()}
        )
    notices += _named(data.name, own)
    return table


def as_tabulated(
    logs: Sequence[Log], keys: Mapping[str, Any], notices: list[Notice], start_of: Period | None = None
) -> Tabulated:
    """With `start_of`, only the rows at the start of that run count. `keys` are further arguments of the table."""
    parts = [_complete_rows(log, notices) for log in logs]
    found = {role: np.concatenate([columns[role] for columns, _ in parts]) for role in parts[0][0]}
    lines, own = np.concatenate([lines for _, lines in parts]), list[Notice]()
    found["log"] = np.repeat(np.arange(len(logs)), [len(lines) for _, lines in parts])
    with located(logs[0].name):
        if start_of is not None and "t" in found:
            chosen = _at_start(found.pop("t"), found, start_of, own)
            found, lines = {role: numbers[chosen] for role, numbers in found.items()}, lines[chosen]
        values, owners = found.pop("value"), found.pop("log")
        sensor = logs[0].source if len(logs) == 1 else [logs[number].source for number in owners]
        table = Tabulated(values, sensor=sensor, **keys, **found)  # type: ignore[arg-type]
    if (differing := table.averaging > max(DIFFERING * np.ptp(values), CLEAR * table.noise)).any():
        message = (
            f"lines {some(lines[differing])} repeat a time or a place with quite different values, and were "
            "averaged. For a step, write just two rows there, one after the other"
        )
        own.append(Notice("assumed-input", message))
    notices += _named(logs[0].name, own)
    return table


def _at_start(t: Array, found: Mapping[str, Array], period: Period, notices: list[Notice]) -> Array:
    """The rows at the start; where no two places have one, as with a scanning logger, the nearest of each place."""
    places = label_rows(np.column_stack([0 * t, *(found[axis] for axis in "xyz" if axis in found)]))
    if not np.ptp(t) or places.max() + 1 == len(t):  # one profile, taken at once or place by place
        return np.ones(len(t), dtype=bool)
    away = np.abs(t - period.start)
    if len(np.unique(places[exact := away <= ROUNDED * period.length])) > 1:
        return exact
    nearest = np.full(places.max() + 1, np.inf)
    np.minimum.at(nearest, places, away)
    chosen = (away == nearest[places]) & (away <= SHORT_BY * period.length)
    if not chosen.any():
        raise InputError(
            f"it has no rows at the start, t = {period.start:g}, and the nearest are at t = {t[away.argmin()]:g}; "
            "begin the run there with start_time"
        )
    when = " to ".join(dict.fromkeys(f"{time:g}" for time in (t[chosen].min(), t[chosen].max())))
    message = f"it has no rows at the start, t = {period.start:g}, so those at t = {when} are taken"
    notices.append(Notice("assumed-input", message))
    return chosen


def _complete_rows(log: Log, notices: list[Notice]) -> tuple[dict[str, Array], Array]:
    notices += _named(log.name, log.table.notices)
    own: list[Notice] = []
    with located(log.title):
        kept = _complete(log.columns, log.table.lines, "lines", own, log.table.explained)
        if "value" in log.columns:
            check_replicates(log, kept, own)
    notices += _named(log.title, own)
    return {role: numbers[kept] for role, numbers in log.columns.items()}, log.table.lines[kept]


def _from_mesh_file(entry: Entry, domain: Domain, scale: float, notices: list[Notice]) -> Data:
    columns = {role: Column.of(entry, role) for role in DATA_ROLES if role in entry}
    value, missing = columns.get("value", Column("")), Missing.of(entry)
    points, values = read_field(entry.path("file"), str(value.source), notices)
    values, nodes = np.where(missing.marks(values), np.nan, values), np.arange(1, len(values) + 1)
    if (marked := find_markers(values) & missing.search).any():
        notices.append(marker_notice(values[marked], f"nodes {some(nodes[marked])}"))
        values[marked] = np.nan
    found = {axis: columns.get(axis, Column(axis, scale)).convert(points[:, "xyz".index(axis)]) for axis in domain.axes}
    found["value"] = value.convert(values)
    for role, column in columns.items():
        if isinstance(column.source, float):
            found[role] = np.full(len(values), column.source)
        elif role in ("t", "noise"):
            raise InputError(f"{role} must be a number here, not {quoted(column.source)}: only a table has columns")
    kept = _complete(found, nodes, "nodes", notices, nodes[marked])
    found = {role: numbers[kept] for role, numbers in found.items()}
    places = np.column_stack([found[axis] for axis in domain.axes])
    return Data(places, found["value"], found.get("t"), found.get("noise"), entry.path("file").name, nodes[kept])


def _complete(
    found: Mapping[str, Array], rows: Array, noun: str, notices: list[Notice], explained: Iterable[int]
) -> Array:
    """The rows in which nothing is missing. The `explained` ones have their notice already."""
    kept = np.all([np.isfinite(values) for values in found.values()], axis=0)
    if not kept.any():
        empty = [role for role, values in found.items() if not np.isfinite(values).any()]
        raise InputError("no row is complete" + (f"; there are no numbers for {', '.join(empty)}" if empty else ""))
    if len(lost := np.setdiff1d(rows[~kept], list(explained))):
        subject = f"{counted(len(lost), 'row')} with a missing value {'is' if len(lost) == 1 else 'are'}"
        notices.append(Notice("ignored-rows", f"{subject} ignored: {noun} {some(lost)}"))
    return kept


def _named(name: str, notices: list[Notice]) -> list[Notice]:
    return [replace(notice, message=f"{name}: {notice.message}") for notice in notices]
