"""A commented problem file for a user's own mesh and data."""

import json
import os
import re
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, located
from ..geometry.builtin import box
from ..geometry.domain import Domain
from ..model.period import Period
from .keys import Column
from .logs.clocks import AMBIGUOUS_DATE, Clock
from .logs.replicates import is_named_as_time
from .logs.times import as_clock_if_need_be, read_times
from .meshes import field_names, is_mesh_file, read_mesh, read_raw
from .rasters import IMAGES, read_raster
from .rasters.matrices import TABLE_WIDTH
from .tables import Table, read_table
from .tables.columns import bare, match_columns
from .tables.numbers import is_number
from .tables.stamps import DAY, ORDERS, is_clock

BUILT_IN = {"interval": 1, "rectangle": 2, "box": 3}
USUAL_NAMES = ("t", "u", "time", "timestamp", "date")  # which, with the axes, tell a header from a row of units
FAR = 1000.0  # times its own length: a log that begins this far from zero is dated
TAIL = """
# [curve]                       # for the paper's method; curves are found from the data if absent
# points = [[0, 0], [1, 0]]

# [reconstruction]
# method = "auto"
# known = { u = 0, a = 1 }      # one known value of a
"""


def problem_template(mesh: str, data: Path, folder: Path) -> str:
    """`mesh` is a file, or the name of a built-in shape, which is then laid around the data."""
    domain = None if mesh in BUILT_IN else read_mesh(mesh)
    axes = domain.axes if domain else tuple("xyz"[: BUILT_IN[mesh]])
    with located(data):
        data_lines, columns = _data_section(data, axes, domain)
    if domain is None:
        spans = [(np.nanmin(columns[axis]), np.nanmax(columns[axis])) if axis in columns else (0, 1) for axis in axes]
        corners = np.array(
            [span if span[1] > span[0] else (min(span[0], 0), max(span[1], 0) or 1) for span in spans], dtype=float
        ).T
        domain = box(corners[0].tolist(), corners[1].tolist(), cells=1)
        mesh_line = (
            f"{mesh} = {corners.squeeze().tolist()}  # EDIT: this is the span of the data; give that of the body"
        )
    else:
        mesh_line = f"file = {_path(Path(mesh), folder)}  # {domain.description}"
    lines = [
        "# capacity * u_t - div(a(u) grad u) = source. Use one consistent set of units.",
        "# Settle each line marked EDIT, then run: fem-inverse check THIS_FILE",
    ]
    lines += ["", "[mesh]", mesh_line, "# scale = 0.001  # multiplies the coordinates"]
    lines += ['# symmetry = "cylinder"  # x is then the radius; in 1-d also "sphere"'] * (domain.dimension < 3)
    lines += ["", "[equation]"]
    lines += [
        f"final_time = {float(np.nanmax(columns['t'])) if 't' in columns else 1}  # EDIT: when the last data were taken"
    ]
    lines += [
        "initial = 0  # EDIT: u at t = 0, a number or an expression in x, y, z",
        '# source = "0"  # in x, y, z, t, u',
        "# capacity = 1",
        "",
    ]
    lines += [
        "# EDIT: give each boundary that is not insulated either `dirichlet`, or `flux` and `gamma`,",
        "# for a du/dn + gamma u = flux. A positive flux heats the body.",
    ]
    for name, facets in domain.boundaries.items():
        lines += [
            "",
            f"# [boundary.{_key(name)}]  # {len(facets)} facets, size {domain.measure(facets):.4g}",
            "# dirichlet = 0",
        ]
    if not domain.boundaries:
        lines += ["", "# [boundary.any_name]  # the mesh names no boundary", '# where = "x < 1e-9"', "# dirichlet = 0"]
    for name, cells in domain.regions.items():
        if 0 < len(cells) < domain.mesh.nelements:
            lines += [
                "",
                f"# [region.{_key(name)}]  # {len(cells)} cells, size {domain.measure(cells=cells):.4g}",
                "# coefficient = 1  # if this is a known material; it may have its own capacity, source and initial",
            ]
    return "\n".join(
        [
            *lines,
            "",
            "[[data]]",
            f"file = {_path(data, folder)}",
            *data_lines,
            "# noise = 0.01  # standard deviation; estimated if absent",
            TAIL,
        ]
    )


def _data_section(data: Path, axes: tuple[str, ...], domain: Domain | None) -> tuple[list[str], dict[str, Array]]:
    if is_mesh_file(data):
        names = field_names(read_raw(data))
        if not names:
            raise InputError("it holds no point field")
        return [f"value = {_text(names[0])}  # the point fields: {', '.join(map(_text, names))}"], {}
    table = None if data.suffix.lower() in IMAGES else read_table(data, {name: name for name in (*axes, *USUAL_NAMES)})
    if table is not None and not _is_matrix(table):
        return _table_section(table, axes)
    corners = domain.to_user(domain.mesh.doflocs.T)[:, :2] if domain else np.array([[0, 0], [1, 1]])
    pixels = read_raster(data, [])
    rows, columns = pixels.shape[-2:]
    extent = [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()]
    lines = [
        f"extent = {extent}  # EDIT: the outer corners of the {columns} x {rows} frame",
        'origin = "upper"  # the first row is at the top; or "lower"',
    ]
    if pixels.ndim == 2:
        return lines, {}
    lines.append(f"t = {{ start = 0, step = 1 }}  # EDIT: the times of the {len(pixels)} frames, or a list")
    return lines, {"t": np.arange(len(pixels))}


def _is_matrix(table: Table) -> bool:
    """Whether it is wide, and most of its columns have no word for a name. A wide log names its time."""
    words = [name for name in table.names if name and not is_number(name)]
    return len(table.names) > max(TABLE_WIDTH, 2 * len(words)) and not any(map(is_named_as_time, words))


def _table_section(table: Table, axes: tuple[str, ...]) -> tuple[list[str], dict[str, Array]]:
    named = match_columns({axis: axis for axis in axes} | {"t": "t", "value": "u"}, table.names)
    found = _with_guesses(table, axes, named)
    listed = f"# The columns: {', '.join(map(_text, table.names))}"
    lines = [listed if any(table.names) else "# The table has no header."]
    columns: dict[str, Array] = {}
    for role in (*axes, "t", "value"):
        if role in found:
            name = table.names[found[role]]
            source = _text(name) if name and table.names.count(name) == 1 else f"{{ column = {found[role] + 1} }}"
            lines.append(f"{role} = {source}" + ("" if role in named else "  # EDIT: a guess"))
            try:
                numbers = _times(table, found[role], lines) if role == "t" else table.numbers(found[role])
            except InputError:
                if role in named:
                    raise
            else:
                columns |= {role: numbers} if np.isfinite(numbers).any() else {}
        elif role != "t":
            lines.append(f"{role} = 0  # EDIT: a column's name, or a number that holds for all rows")
    if "t" in found and not set(axes) & set(found) and len(table.names) > 2:
        lines.append("# sensors = { NAME = PLACE, ... }  # for several columns, in place of the place and the value")
    return lines, columns


def _with_guesses(table: Table, axes: tuple[str, ...], named: dict[str, int]) -> dict[str, int]:
    """A log has a time and a value, and any other table has places. A clock or a count of rows is no value."""
    found = dict(named)
    spare = [i for i in range(len(table.names)) if i not in found.values()]
    times = [i for i in spare if is_clock(str(table.columns[i][0])) or is_named_as_time(table.names[i])]
    times = [i for i in times if len(bare(table.names[i])) != 1]  # d or h may as well be a depth or a height
    if times:
        found.setdefault("t", times[0])
    others = [i for i in spare if i not in times]
    if "t" in found:
        others = [i for i in others if not _counts_rows(table, i)] or others
    roles = [role for role in (*(() if "t" in found else axes), "value") if role not in found]
    return found | dict(zip(roles, others, strict=False))


def _counts_rows(table: Table, index: int) -> bool:
    try:
        return bool(np.all(np.diff(table.numbers(index)) == 1))
    except InputError:
        return False


def _times(table: Table, index: int, lines: list[str]) -> Array:
    """As they will be read for a run that is as long as the log. If that needs the key `dates`, it gets a line."""
    places = np.zeros(len(table.lines))
    try:
        times = read_times(table, index, places, None)
    except InputError as error:
        if AMBIGUOUS_DATE not in str(error):
            raise
        readings = {order: read_times(table, index, places, order) for order in ORDERS}
        order = min(readings, key=lambda order: np.nanmax(_seconds(readings[order])))
        lines.append(f'dates = "{order}"  # EDIT: {" or ".join(ORDERS)}; this gives the shorter log')
        times = readings[order]
    if isinstance(times, np.ndarray) and len(t := times[np.isfinite(times)]) and 0 < FAR * np.ptp(t) < t.min():
        run = Period(0, min(DAY * np.ptp(t), t.min() / 2))
        times = as_clock_if_need_be(table, index, times, places, Column("t"), run)
    return _seconds(times)


def _seconds(times: Array | Clock) -> Array:
    return times.elapsed + times.is_stopwatch * times.starts[0] if isinstance(times, Clock) else times


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _text(name)


def _text(text: str) -> str:
    return json.dumps("".join(c if c.isprintable() else " " for c in text), ensure_ascii=False)


def _path(path: Path, folder: Path) -> str:
    return _text(Path(os.path.relpath(path, folder)).as_posix())
