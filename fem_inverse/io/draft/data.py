"""Survey a file of data for what it tells of the problem, and write its entries [[data]]."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.spelling import parsed
from ...model.units import Units, span_in
from ..logs import label_places
from ..logs.conversion import conversion_of
from ..meshes import field_names, is_mesh_file, read_raw
from ..rasters import IMAGES, read_raster
from ..tables import DataTable, read_table
from ..tables.stamps import DATE_ORDERS
from .answers import UNANSWERED, Ask, Question, choice_parser, in_unit, keyword, numbers_parser, toml_key, toml_string
from .columns import (
    ColumnProposal,
    TimeColumn,
    needs_decimal_mark,
    propose_columns,
    read_time_column,
    read_unaided,
    stated_unit,
)

WITHOUT_PLACE = ("mean", "flux")  # A column may measure one of these, in place of u at a point.
UNUSED = "-"  # This answer says that a column is no sensor.
MOST_SENSORS = 24  # At most this many columns are proposed as sensors.
# A temperature scale is replaced by one whose degree is the kelvin, since that goes with watts.
TEMPERATURE_UNITS = {"degree_Celsius": "degC", "degree_Fahrenheit": "degC", "kelvin": "K"}


@dataclass
class DataSurvey:
    """What a file of data tells of the problem. A table has a `proposal`, and a raster has a `raster_shape`."""

    file: str  # its path, as TOML
    lines: list[str] = field(default_factory=list)  # the lines of [[data]] that need no further answer
    proposal: ColumnProposal | None = None
    times: TimeColumn | None = None
    raster_shape: tuple[int, ...] = ()
    units: dict[str, str] = field(default_factory=dict)  # the unit of each kind that the file calls for
    states_units: bool = False  # true if its header names any unit
    decimal: str | None = None  # the key `decimal` as TOML, if the file leaves the mark open

    @property
    def sensors(self) -> list[int]:
        """The columns that are proposed as sensors. Only a log has any."""
        return self.proposal.values[:MOST_SENSORS] if self.proposal and self.proposal.is_log else []

    def column_toml(self, index: int) -> str:
        """Return the TOML by which a problem file refers to a column."""
        assert self.proposal is not None
        reference = self.proposal.reference(index)
        return toml_string(reference) if isinstance(reference, str) else f"{{ column = {reference} }}"

    def input_toml(self, index: int) -> str:
        """Return the inline table that gives a quantity the values of this column of a log."""
        assert self.proposal is not None and self.proposal.time is not None and self.times is not None
        keys = [
            f"file = {self.file}",
            f"t = {self.column_toml(self.proposal.time)}",
            f"value = {self.column_toml(index)}",
        ]
        if self.times.date_order:
            keys.append(f'dates = "{self.times.date_order}"')
        if self.decimal:
            keys.append(f"decimal = {self.decimal}")
        return f"{{ {', '.join(keys)} }}"

    def last_time(self, units: Units) -> float | None:
        """Return the time of the latest row, if the file tells it and it is positive."""
        if self.proposal is None or self.proposal.time is None or self.times is None:
            return None
        if self.decimal == UNANSWERED and not self.times.is_clock:
            return None
        needs_conversion = units.time is not None and not self.times.is_clock
        scale = conversion_of(self.proposal.table, self.proposal.time, units, "time").scale if needs_conversion else 1
        last = scale * float(np.nanmax(self.times.values))
        return last if last > 0 else None

    def describe_spans(self) -> str:
        """Describe the range of each coordinate, in the unit of the file."""
        if self.proposal is None:
            return ""
        table = self.proposal.table
        spans = []
        for axis, index in self.proposal.places.items():
            x = table.numbers(index)
            spans.append(f"{axis} = {span_in(np.nanmin(x), np.nanmax(x), stated_unit(table, index, 'm'))}")
        return ", ".join(spans)


def path_toml(path: Path, folder: Path) -> str:
    """Return a path as TOML, relative to the folder of the problem file."""
    return toml_string(Path(os.path.relpath(path, folder)).as_posix())


def survey_data(path: Path, axes: Sequence[str], folder: Path, ask: Ask) -> DataSurvey:
    """Survey a mesh file with point fields, a raster or a table. The problem file will be in `folder`."""
    survey = DataSurvey(path_toml(path, folder))
    if is_mesh_file(path):
        names = [toml_string(name) for name in field_names(read_raw(path))]
        if not names:
            raise InputError("it holds no point field")
        survey.lines.append(f"value = {names[0]}  # the point fields: {', '.join(names)}")
        return survey
    cache: dict = {}
    table = None if path.suffix.lower() in IMAGES else read_unaided(path, axes, cache)
    if table is None:
        survey.raster_shape = read_raster(path, []).shape
        return survey
    mark = None
    if needs_decimal_mark(table):
        survey.decimal = ask(Question("The decimal mark of the file: , or .", choice_parser(",", "."))) or UNANSWERED
        survey.lines.append(f'decimal = {survey.decimal}  # "," or "."; numbers such as 1,234 do not tell which')
        mark = "." if survey.decimal == toml_string(".") else ","
        table = read_unaided(path, axes, cache, mark) or table
    # Read it again with the names that the problem file will give, since they too tell the header and the first row.
    wanted = _names_in_use(propose_columns(table, axes))
    table = read_table(path, wanted, decimal=mark, cache=cache)
    _add_columns(survey, table, axes)
    return survey


def _names_in_use(proposal: ColumnProposal) -> dict[str, str]:
    """Return the names by which a problem file would refer to the proposed columns, as `read_table` wants them."""
    indices = (proposal.time, *proposal.places.values(), *proposal.values[:MOST_SENSORS])
    references = {index: proposal.reference(index) for index in indices if index is not None}
    return {str(index): name for index, name in references.items() if isinstance(name, str)}


def _add_columns(survey: DataSurvey, table: DataTable, axes: Sequence[str]) -> None:
    """Add to the survey the roles that are proposed for the columns, their lines of [[data]], and their units."""
    proposal = propose_columns(table, axes)
    if not proposal.values:
        raise InputError("it has no column of numbers to take for the measured values")
    survey.proposal = proposal
    if any(table.names):
        survey.lines.append(f"# The columns: {', '.join(map(toml_string, table.names))}")
    else:
        survey.lines.append("# The table has no header.")
    survey.lines += [f"{axis} = {survey.column_toml(index)}" for axis, index in proposal.places.items()]
    if proposal.time is not None:
        places = label_places(len(table.lines), [table.numbers(index) for index in proposal.places.values()])
        survey.times = read_time_column(table, proposal.time, places)
        survey.lines.append(f"t = {survey.column_toml(proposal.time)}")
        if survey.times.date_order:
            orders = " or ".join(DATE_ORDERS)
            survey.lines.append(f'dates = "{survey.times.date_order}"  # {orders}; this gives the shorter log')
    if not proposal.is_log:
        survey.lines.append(f"value = {survey.column_toml(proposal.values[0])}")
    _add_units(survey, proposal)


def _add_units(survey: DataSurvey, proposal: ColumnProposal) -> None:
    """Add to the survey the units that the columns state. A column that states none leaves its kind open.

    A problem of heat is put in metres and seconds, as handbooks have it.
    """
    table = proposal.table
    temperature_unit = stated_unit(table, proposal.values[0], "K")
    stated = {"u": temperature_unit or stated_unit(table, proposal.values[0])}
    if proposal.places:
        stated["length"] = stated_unit(table, next(iter(proposal.places.values())), "m")
    if proposal.time is not None:
        if survey.times and not survey.times.is_clock:
            stated["time"] = stated_unit(table, proposal.time, "s")
        else:
            survey.units["time"] = "s"
    survey.states_units = any(stated.values())
    survey.units |= {kind: unit for kind, unit in stated.items() if unit}
    if temperature_unit:
        for kind, si_unit in (("length", "m"), ("time", "s")):
            is_left_open = kind in stated and not stated[kind]
            if not is_left_open:
                survey.units[kind] = si_unit
        survey.units["u"] = TEMPERATURE_UNITS.get(str(parsed(temperature_unit)), temperature_unit)


def data_entries(
    survey: DataSurvey, axes: Sequence[str], boundary_columns: Sequence[int], units: dict[str, str], ask: Ask
) -> list[list[str]]:
    """Return the lines of each entry [[data]]. The `boundary_columns` feed boundaries, and so are no data."""
    in_length_unit = in_unit(units.get("length"))
    if survey.raster_shape:
        entries = [_raster_lines(survey.raster_shape, axes, in_length_unit, in_unit(units.get("time")), ask)]
    elif survey.sensors:
        columns = [index for index in survey.sensors if index not in boundary_columns]
        entries = _sensor_entries(survey, columns, axes, in_length_unit, ask)
    else:
        lacking_axes = [axis for axis in axes if survey.proposal and axis not in survey.proposal.places]
        entries = [[_constant_coordinate(axis, in_length_unit, ask) for axis in lacking_axes]]
    uncertainty = "# uncertainty = { offset = 0.5 }  # of each sensor, as standard deviations; also x, gain and lag"
    return [["[[data]]", f"file = {survey.file}", *survey.lines, *lines, uncertainty] for lines in entries]


def _sensor_entries(
    survey: DataSurvey, columns: Sequence[int], axes: Sequence[str], in_length_unit: str, ask: Ask
) -> list[list[str]]:
    """Ask what each column measures. Return one entry for all that have a place, and one for each mean or flux."""

    def read(answer: str) -> str:
        if keyword(answer) in (UNUSED, *WITHOUT_PLACE):
            return keyword(answer)
        return numbers_parser(len(axes))(answer)

    assert survey.proposal is not None
    form = "x" if len(axes) == 1 else f"[{', '.join(axes)}]"
    choices = f'"mean" if it is of the whole body, as a mass is; "flux" if it is one; or {UNUSED} to leave it out'
    places = []
    entries = []
    for index in columns:
        label = survey.proposal.table.label(index)
        answer = ask(Question(f"The place {form} of {label}{in_length_unit}; {choices}", read)) or UNANSWERED
        if answer in WITHOUT_PLACE:
            lines = [f"value = {survey.column_toml(index)}", f"measures = {toml_string(answer)}"]
            if answer == "flux":
                lines.append(f"over = {UNANSWERED}  # the boundary; what enters the body is positive")
            entries.append(lines)
        elif answer != UNUSED:
            places.append(f"{toml_key(survey.proposal.reference(index))} = {answer}")
    if entries and not places:
        return entries
    placed_entry = [
        f"# The place {form} of each sensor. Leave out the columns that are none, or that feed a boundary.",
        '# For the mean of u or a flux, write measures = "mean" or "flux", and value = "COLUMN", instead.',
        f"sensors = {{ {', '.join(places)} }}" if places else f"sensors = {UNANSWERED}",
    ]
    return [placed_entry, *entries]


def _constant_coordinate(axis: str, in_length_unit: str, ask: Ask) -> str:
    """Ask for a coordinate that all the data share, and return its line."""
    place = ask(Question(f"The {axis} of all the data{in_length_unit}", numbers_parser(1)))
    return f"{axis} = {place or UNANSWERED}  # of all the data"


def _raster_lines(
    shape: tuple[int, ...], axes: Sequence[str], in_length_unit: str, in_time_unit: str, ask: Ask
) -> list[str]:
    """Ask where a raster lies and when its frames were taken. If the body is a line, each row of pixels is a frame."""
    frame = f"the {shape[-1]} x {shape[-2]} frame"
    is_line = len(axes) == 1
    if is_line:
        corners = f"the ends of {frame}"
        form = "[x0, x1]"
        parser = numbers_parser(2)
        frame_count = int(np.prod(shape[:-1]))
    else:
        corners = f"the outer corners of {frame}"
        form = "[[x0, y0], [x1, y1]]"
        parser = numbers_parser(2, rows=2)
        frame_count = int(np.prod(shape[:-2]))
    extent = ask(Question(f"Where are {corners}{in_length_unit}, as {form}", parser))
    lines = [f"extent = {extent or UNANSWERED}  # {corners}, as {form}"]
    if not is_line:
        lines.append('origin = "upper"  # the first row is at the top; or "lower"')
    if frame_count > 1:
        question = f"The time of the first of the {frame_count} frames, and the step between them{in_time_unit}"
        times = ask(Question(question, _read_start_and_step)) or UNANSWERED
        lines.append(f"t = {times}  # the times of the {frame_count} frames: a list, or {{ start = 0, step = 1 }}")
    return lines + [_constant_coordinate(axis, in_length_unit, ask) for axis in axes[2:]]


def _read_start_and_step(answer: str) -> str:
    start, step = numbers_parser(2)(answer).strip("[]").split(", ")
    return f"{{ start = {start}, step = {step} }}"
