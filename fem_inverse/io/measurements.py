"""Turn logs, rasters and the fields of mesh files into sets of data and tabulated quantities."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, label_rows
from ..errors import InputError, Notice, counted, first_few, located, quoted
from ..geometry.domain import Domain
from ..model.coverage import SHORT_BY
from ..model.data import Data
from ..model.period import ROUNDED, Period
from ..model.steps import CLEAR_SIGMAS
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
# Rows of a table that averaging moves by more than this share of its range were hardly meant as replicates.
AVERAGING_TOLERANCE = 0.05


def read_field_data(entry: Entry, domain: Domain, mesh_scale: float, notices: list[Notice]) -> Data | None:
    """Read the data in a raster or in a mesh file. Return None if the entry names a table."""
    for axis in "xyz":
        if axis in entry and axis not in domain.axes:
            raise InputError(f"`{axis}` is given, but the mesh extends only in {', '.join(domain.axes)}")
    file_name = entry.path("file").name
    file_notices: list[Notice] = []
    with located(file_name):
        if not is_raster(entry):
            if any(key in entry for key in RASTER_KEYS):
                raise InputError("`origin`, `mask` and `centre` belong to a raster, which needs `extent` too")
            if not is_mesh_file(entry.path("file")):
                return None
        for key in ("sensors", "dates"):
            if key in entry:
                raise InputError(f"`{key}` belongs to a table")
        if is_raster(entry):
            data = read_frames(entry, domain, file_notices)
        else:
            data = _read_mesh_field(entry, domain, mesh_scale, file_notices)
    notices += _about(file_name, file_notices)
    names_field = not is_raster(entry) and "value" in entry
    field_name = str(Column.of(entry, "value").source) if names_field else ""
    return replace(data, sensor=sensor_of(entry, field_name, field_name))


def as_data(log: Log, axes: Sequence[str], notices: list[Notice]) -> Data:
    """Turn the complete rows of a log into a set of data."""
    columns, lines = _complete_rows(log, notices)
    points = np.column_stack([columns[axis] for axis in axes]) if axes else None
    values = columns.get("value")
    return Data(points, values, columns.get("t"), columns.get("noise"), log.title, lines, sensor=log.sensor)


def first_frame(
    data: Data, axes: Sequence[str], period: Period, options: Mapping[str, Any], notices: list[Notice]
) -> Tabulated:
    """Return a raster as an initial value. Of a stack, the frame at the start of the run is taken."""
    coordinates = dict(zip(axes, np.asarray(data.points).T, strict=True))
    file_notices: list[Notice] = []
    with located(data.name):
        rows: Array | slice = slice(None)
        if data.times is not None:
            rows = _rows_at_start(np.asarray(data.times), coordinates, period, file_notices)
        coordinates = {axis: x[rows] for axis, x in coordinates.items()}
        table = Tabulated(np.asarray(data.values)[rows], sensor=data.sensor, **options, **coordinates)
    notices += _about(data.name, file_notices)
    return table


def as_tabulated(
    logs: Sequence[Log], options: Mapping[str, Any], notices: list[Notice], start_of: Period | None = None
) -> Tabulated:
    """Join the logs of one file into a tabulated quantity. `options` are further arguments of `Tabulated`.

    If `start_of` is given, only the rows at the start of that run are taken.
    """
    columns_by_log, lines_by_log = zip(*(_complete_rows(log, notices) for log in logs), strict=True)
    columns = {role: np.concatenate([part[role] for part in columns_by_log]) for role in columns_by_log[0]}
    lines = np.concatenate(lines_by_log)
    log_of_row = np.repeat(np.arange(len(logs)), [len(part) for part in lines_by_log])
    file_notices: list[Notice] = []
    with located(logs[0].file_name):
        if start_of is not None and "t" in columns:
            rows = _rows_at_start(columns.pop("t"), columns, start_of, file_notices)
            columns = {role: numbers[rows] for role, numbers in columns.items()}
            lines = lines[rows]
            log_of_row = log_of_row[rows]
        values = columns.pop("value")
        sensor = logs[0].sensor if len(logs) == 1 else [logs[index].sensor for index in log_of_row.tolist()]
        table = Tabulated(values, sensor=sensor, **options, **columns)  # type: ignore[arg-type]
    moved_far = table.averaging > max(AVERAGING_TOLERANCE * np.ptp(values), CLEAR_SIGMAS * table.noise)
    if moved_far.any():
        message = (
            f"lines {first_few(lines[moved_far])} repeat a time or a place with quite different values, and were "
            "averaged. For a step, write just two rows there, one after the other"
        )
        file_notices.append(Notice("assumed-input", message))
    notices += _about(logs[0].file_name, file_notices)
    return table


def _rows_at_start(t: Array, columns: Mapping[str, Array], period: Period, notices: list[Notice]) -> Array:
    """Mark the rows at the start of the run.

    If no two places have such a row, as with a logger that scans its sensors in turn, each place gives its nearest.
    """
    coordinates = [columns[axis] for axis in "xyz" if axis in columns]
    places = label_rows(np.column_stack([0 * t, *coordinates]))
    place_count = places.max() + 1
    if not np.ptp(t) or place_count == len(t):  # This is a single profile, taken at once or place by place.
        return np.ones(len(t), dtype=bool)
    distances = np.abs(t - period.start)
    at_start = distances <= ROUNDED * period.length
    if len(np.unique(places[at_start])) > 1:
        return at_start
    least_distances = np.full(place_count, np.inf)
    np.minimum.at(least_distances, places, distances)
    nearest = (distances == least_distances[places]) & (distances <= SHORT_BY * period.length)
    if not nearest.any():
        raise InputError(
            f"it has no rows at the start, t = {period.start:g}, and the nearest are at t = {t[distances.argmin()]:g}; "
            "begin the run there with start_time"
        )
    earliest = f"{t[nearest].min():g}"
    latest = f"{t[nearest].max():g}"
    span = earliest if earliest == latest else f"{earliest} to {latest}"
    message = f"it has no rows at the start, t = {period.start:g}, so those at t = {span} are taken"
    notices.append(Notice("assumed-input", message))
    return nearest


def _complete_rows(log: Log, notices: list[Notice]) -> tuple[dict[str, Array], Array]:
    """Return the columns and the line numbers of a log, without the rows that lack a number. Check its replicates."""
    notices += _about(log.file_name, log.table.notices)
    log_notices: list[Notice] = []
    with located(log.title):
        kept = _find_complete(log.columns, log.table.lines, "lines", log_notices, log.table.reported_lines)
        if "value" in log.columns:
            check_replicates(log, kept, log_notices)
    notices += _about(log.title, log_notices)
    return {role: numbers[kept] for role, numbers in log.columns.items()}, log.table.lines[kept]


def _read_mesh_field(entry: Entry, domain: Domain, mesh_scale: float, notices: list[Notice]) -> Data:
    """Read a point field of a mesh file as data at the nodes of that mesh."""
    specified = {role: Column.of(entry, role) for role in DATA_ROLES if role in entry}
    value_column = specified.get("value", Column(""))
    missing = Missing.of(entry)
    points, values = read_field(entry.path("file"), str(value_column.source), notices)
    values = np.where(missing.marks(values), np.nan, values)
    nodes = np.arange(1, len(values) + 1)
    markers = find_markers(values) & missing.search
    if markers.any():
        notices.append(marker_notice(values[markers], f"nodes {first_few(nodes[markers])}"))
        values[markers] = np.nan
    columns = {}
    for axis in domain.axes:
        column = specified.get(axis, Column(axis, mesh_scale))
        columns[axis] = column.convert(points[:, "xyz".index(axis)])
    columns["value"] = value_column.convert(values)
    for role, column in specified.items():
        if isinstance(column.source, float):
            columns[role] = np.full(len(values), column.source)
        elif role in ("t", "noise"):
            raise InputError(f"{role} must be a number here, not {quoted(column.source)}: only a table has columns")
    kept = _find_complete(columns, nodes, "nodes", notices, nodes[markers])
    columns = {role: numbers[kept] for role, numbers in columns.items()}
    places = np.column_stack([columns[axis] for axis in domain.axes])
    return Data(places, columns["value"], columns.get("t"), columns.get("noise"), entry.path("file").name, nodes[kept])


def _find_complete(
    columns: Mapping[str, Array], row_numbers: Array, noun: str, notices: list[Notice], reported: Iterable[int]
) -> Array:
    """Mark the rows in which nothing is missing, and warn of the others unless they have been `reported` already.

    `noun` says what the row numbers count: lines or nodes.
    """
    kept = np.all([np.isfinite(numbers) for numbers in columns.values()], axis=0)
    if not kept.any():
        empty_roles = [role for role, numbers in columns.items() if not np.isfinite(numbers).any()]
        cause = f"; there are no numbers for {', '.join(empty_roles)}" if empty_roles else ""
        raise InputError(f"no row is complete{cause}")
    lost = np.setdiff1d(row_numbers[~kept], list(reported))
    if len(lost):
        verb = "is" if len(lost) == 1 else "are"
        message = f"{counted(len(lost), 'row')} with a missing value {verb} ignored: {noun} {first_few(lost)}"
        notices.append(Notice("ignored-rows", message))
    return kept


def _about(subject: str, notices: list[Notice]) -> list[Notice]:
    return [notice.about(subject) for notice in notices]
