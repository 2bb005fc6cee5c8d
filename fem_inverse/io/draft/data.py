"""What a file of data tells of the problem, and its entry [[data]]."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...arrays import label_rows
from ...errors import InputError
from ...model.spelling import parsed
from ...model.units import Units, span_in
from ..logs.conversion import conversion_of
from ..meshes import field_names, is_mesh_file, read_raw
from ..rasters import IMAGES, read_raster
from ..tables import read_table
from ..tables.stamps import ORDERS
from .answers import OPEN, Ask, Question, choice, in_unit, key, keyword, numbers, text
from .columns import Proposal, Times, is_mark_open, propose, read_unaided, times_of, unit_in

WITHOUT_PLACE = ("mean", "flux")  # what else a column may measure
UNUSED = "-"  # the answer for a column that is no sensor
MOST_SENSORS = 24  # that are proposed
SCALES = {"degree_Celsius": "degC", "degree_Fahrenheit": "degC", "kelvin": "K"}  # those that go with watts


@dataclass
class Findings:
    """`units` has the unit of each kind that the file calls for, and `is_stated` whether its header names any."""

    file: str  # as TOML
    lines: list[str] = field(default_factory=list)  # of [[data]], so far as they need no answer
    proposal: Proposal | None = None
    times: Times | None = None
    frames: tuple[int, ...] = ()  # the shape of a raster
    units: dict[str, str] = field(default_factory=dict)
    is_stated: bool = False
    decimal: str | None = None  # as TOML, if the file leaves the mark open

    @property
    def sensors(self) -> list[int]:
        return self.proposal.values[:MOST_SENSORS] if self.proposal and self.proposal.is_log else []

    def column(self, index: int) -> str:
        assert self.proposal is not None
        return text(name) if isinstance(name := self.proposal.name(index), str) else f"{{ column = {name} }}"

    def table_of(self, index: int) -> str:
        """That gives a quantity the values of this column of a log."""
        assert self.proposal is not None and self.proposal.time is not None and self.times is not None
        dates = f', dates = "{self.times.dates}"' if self.times.dates else ""
        more = dates + (f", decimal = {self.decimal}" if self.decimal else "")
        return f"{{ file = {self.file}, t = {self.column(self.proposal.time)}, value = {self.column(index)}{more} }}"

    def last_time(self, units: Units) -> float | None:
        if self.proposal is None or self.proposal.time is None or self.times is None:
            return None
        if self.decimal == OPEN and not self.times.is_clock:
            return None
        is_converted = units.time is not None and not self.times.is_clock
        scale = conversion_of(self.proposal.table, self.proposal.time, units, "time").scale if is_converted else 1
        return last if (last := scale * float(np.nanmax(self.times.values))) > 0 else None

    def spans(self) -> str:
        """Of the places, as the file has them."""
        if self.proposal is None:
            return ""
        table, spans = self.proposal.table, []
        for axis, index in self.proposal.places.items():
            x = table.numbers(index)
            spans.append(f"{axis} = {span_in(np.nanmin(x), np.nanmax(x), unit_in(table, index, 'm'))}")
        return ", ".join(spans)


def path_text(path: Path, folder: Path) -> str:
    return text(Path(os.path.relpath(path, folder)).as_posix())


def findings_of(path: Path, axes: Sequence[str], folder: Path, ask: Ask) -> Findings:
    found = Findings(path_text(path, folder))
    if is_mesh_file(path):
        if not (names := field_names(read_raw(path))):
            raise InputError("it holds no point field")
        found.lines.append(f"value = {text(names[0])}  # the point fields: {', '.join(map(text, names))}")
        return found
    known: dict = {}
    if path.suffix.lower() in IMAGES or (table := read_unaided(path, axes, known)) is None:
        found.frames = read_raster(path, []).shape
        return found
    mark = None
    if is_mark_open(table):
        found.decimal = ask(Question("The decimal mark of the file: , or .", choice(",", "."))) or OPEN
        found.lines.append(f'decimal = {found.decimal}  # "," or "."; numbers such as 1,234 do not tell which')
        mark = "." if found.decimal == text(".") else ","
        table = read_unaided(path, axes, known, mark) or table
    proposal = propose(table, axes)
    # Once more with the names that the problem file will give, since they too tell the header and the first row.
    used = [i for i in (proposal.time, *proposal.places.values(), *proposal.values[:MOST_SENSORS]) if i is not None]
    wanted = {str(i): name for i in used if isinstance(name := proposal.name(i), str)}
    found.proposal = proposal = propose(table := read_table(path, wanted, decimal=mark, known=known), axes)
    if not proposal.values:
        raise InputError("it has no column of numbers to take for the measured values")
    listed = f"# The columns: {', '.join(map(text, table.names))}" if any(table.names) else "# The table has no header."
    found.lines += [listed, *(f"{axis} = {found.column(i)}" for axis, i in proposal.places.items())]
    if proposal.time is not None:
        places = np.column_stack([0 * table.lines, *map(table.numbers, proposal.places.values())])
        found.times = times_of(table, proposal.time, label_rows(np.nan_to_num(places)))
        found.lines.append(f"t = {found.column(proposal.time)}")
        if found.times.dates:
            found.lines.append(f'dates = "{found.times.dates}"  # {" or ".join(ORDERS)}; this gives the shorter log')
    if not proposal.is_log:
        found.lines.append(f"value = {found.column(proposal.values[0])}")
    _add_units(found, proposal)
    return found


def _add_units(found: Findings, proposal: Proposal) -> None:
    """Heat is put in metres and seconds, as handbooks have it. Numbers that state no unit leave their kind open."""
    table, time, heat = proposal.table, proposal.time, unit_in(proposal.table, proposal.values[0], "K")
    stated = {"u": heat or unit_in(table, proposal.values[0])}
    if proposal.places:
        stated["length"] = unit_in(table, next(iter(proposal.places.values())), "m")
    if time is not None and found.times and not found.times.is_clock:
        stated["time"] = unit_in(table, time, "s")
    elif time is not None:
        found.units["time"] = "s"
    found.is_stated = any(stated.values())
    found.units |= {kind: unit for kind, unit in stated.items() if unit}
    if heat:
        found.units |= {kind: unit for kind, unit in (("length", "m"), ("time", "s")) if stated.get(kind, unit)}
        found.units["u"] = SCALES.get(str(parsed(heat)), heat)


def data_entries(
    found: Findings, axes: Sequence[str], taken: Sequence[int], units: dict[str, str], ask: Ask
) -> list[list[str]]:
    """The columns that are `taken` feed the boundaries."""
    length, time = in_unit(units.get("length")), in_unit(units.get("time"))
    if found.frames:
        entries = [_raster(found.frames, axes, length, time, ask)]
    elif found.sensors:
        entries = _sensors(found, [i for i in found.sensors if i not in taken], axes, length, ask)
    else:
        entries = [[_fixed(axis, length, ask) for axis in axes if found.proposal and axis not in found.proposal.places]]
    doubt = "# uncertainty = { offset = 0.5 }  # of each sensor, as standard deviations; also x, gain and lag"
    return [["[[data]]", f"file = {found.file}", *found.lines, *lines, doubt] for lines in entries]


def _sensors(found: Findings, columns: Sequence[int], axes: Sequence[str], length: str, ask: Ask) -> list[list[str]]:
    """One entry for all that have a place, and one for each mean or flux."""

    def read(answer: str) -> str:
        return keyword(answer) if keyword(answer) in (UNUSED, *WITHOUT_PLACE) else numbers(len(axes))(answer)

    assert found.proposal is not None
    form, places, entries = "x" if len(axes) == 1 else f"[{', '.join(axes)}]", [], []
    ways = f'"mean" if it is of the whole body, as a mass is; "flux" if it is one; or {UNUSED} to leave it out'
    for i in columns:
        answer = ask(Question(f"The place {form} of {found.proposal.table.label(i)}{length}; {ways}", read)) or OPEN
        if answer in WITHOUT_PLACE:
            entries.append([f"value = {found.column(i)}", f"measures = {text(answer)}"])
            entries[-1] += [f"over = {OPEN}  # the boundary; what enters the body is positive"] * (answer == "flux")
        elif answer != UNUSED:
            places.append(f"{key(found.proposal.name(i))} = {answer}")
    at_places = [
        f"# The place {form} of each sensor. Leave out the columns that are none, or that feed a boundary.",
        '# For the mean of u or a flux, write measures = "mean" or "flux", and value = "COLUMN", instead.',
        f"sensors = {{ {', '.join(places)} }}" if places else f"sensors = {OPEN}",
    ]
    return [at_places, *entries] if places or not entries else entries


def _fixed(axis: str, length: str, ask: Ask) -> str:
    place = ask(Question(f"The {axis} of all the data{length}", numbers(1)))
    return f"{axis} = {place or OPEN}  # of all the data"


def _raster(shape: tuple[int, ...], axes: Sequence[str], length: str, time: str, ask: Ask) -> list[str]:
    """Along a line, each row is a time."""
    frame, is_line = f"the {shape[-1]} x {shape[-2]} frame", len(axes) == 1
    what, form = (
        (f"the ends of {frame}", "[x0, x1]") if is_line else (f"the outer corners of {frame}", "[[x0, y0], [x1, y1]]")
    )
    extent = ask(Question(f"Where are {what}{length}, as {form}", numbers(2, 1 if is_line else 2)))
    lines = [f"extent = {extent or OPEN}  # {what}, as {form}"]
    lines += [] if is_line else ['origin = "upper"  # the first row is at the top; or "lower"']
    if (count := int(np.prod(shape[: -1 if is_line else -2]))) > 1:

        def read(answer: str) -> str:
            return "{{ start = {}, step = {} }}".format(*numbers(2)(answer).strip("[]").split(", "))

        times = ask(Question(f"The time of the first of the {count} frames, and the step between them{time}", read))
        lines.append(f"t = {times or OPEN}  # the times of the {count} frames: a list, or {{ start = 0, step = 1 }}")
    return lines + [_fixed(axis, length, ask) for axis in axes[2:]]
