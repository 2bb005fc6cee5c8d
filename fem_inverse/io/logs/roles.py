"""Find which column of a table plays which role: a coordinate, the time, a value or its noise."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError, Notice, counted, located, quoted, unknown
from ..entries import Entry
from ..keys import Column
from ..tables import DataTable
from ..tables.columns import bare, match_columns

DATA_ROLES = ("x", "y", "z", "t", "value", "noise")
INPUT_ROLES = ("x", "y", "z", "t", "u", "value")
_TIME_NAMES = ("time", "zeit", "elapsed", "t_", "datetime", "clock")


class PlacedSensor(NamedTuple):
    """An item of the key `sensors`: the name of a column, and the coordinates of its sensor."""

    role: str  # the role under which its column is sought, such as "sensor 2"
    name: str
    place: Mapping[str, float]


@dataclass(frozen=True)
class Roles:
    """The column that an entry asks for in each role.

    The `optional` roles were not asked for, and are used if the table has them. `value` holds the scale and the offset
    of the values, also where they come from `sensors`.
    """

    columns: Mapping[str, Column]
    optional: set[str]
    sensors: list[PlacedSensor]
    value: Column
    is_input: bool

    @classmethod
    def of_data(cls, entry: Entry, axes: tuple[str, ...]) -> "Roles":
        """Return the roles of an entry [[data]]."""
        default_names = {axis: axis for axis in axes} | {"t": "t", "value": "u"}
        return cls._of(entry, DATA_ROLES, axes, default_names, is_input=False)

    @classmethod
    def of_input(cls, entry: Entry, axes: tuple[str, ...], default_names: Mapping[str, str]) -> "Roles":
        """Return the roles of a quantity that is read from a table."""
        value_name = "value" if "u" in entry else "u"
        return cls._of(entry, INPUT_ROLES, axes, {"value": value_name, **default_names}, is_input=True)

    @classmethod
    def _of(
        cls, entry: Entry, roles: Iterable[str], axes: tuple[str, ...], default_names: Mapping[str, str], is_input: bool
    ) -> "Roles":
        """Combine the columns that the entry names with the defaults. `sensors` replace the places and the value."""
        explicit = {role: Column.of(entry, role) for role in roles if role in entry}
        columns = {role: Column(name) for role, name in default_names.items()} | explicit
        optional = ({"t"} if is_input else {"t", "value"}) - set(explicit)
        value = columns["value"]
        sensors = _read_sensors(entry, axes)
        if sensors:
            if set(explicit) & set("xyz") or value.source != default_names["value"]:
                raise InputError(
                    "`sensors` gives the columns and their places; leave out x, y, z and the value's column"
                )
            columns = {role: column for role, column in columns.items() if role not in (*"xyz", "value")}
            columns |= {sensor.role: Column(sensor.name) for sensor in sensors}
        return cls(columns, optional, sensors, value, is_input)

    @property
    def wanted(self) -> dict[str, str]:
        """The name that is sought for each role whose column is given by a name."""
        return {role: column.source for role, column in self.columns.items() if isinstance(column.source, str)}

    def positions(self, table: DataTable) -> dict[str, int]:
        """Return the index, from 0, of the column of each role that has one."""
        numbered = {role: column.source - 1 for role, column in self.columns.items() if isinstance(column.source, int)}
        numbered |= self._numbered_sensors(table, numbered)
        for position in numbered.values():
            if not 0 <= position < len(table.names):
                raise InputError(f"there is no column {position + 1}; they are numbered from 1 to {len(table.names)}")
        wanted = {role: name for role, name in self.wanted.items() if role not in numbered}
        if any(table.names):
            return numbered | self._by_name(table, wanted, numbered)
        return numbered | self._by_order(table, wanted, numbered)

    def _numbered_sensors(self, table: DataTable, numbered: dict[str, int]) -> dict[str, int]:
        """Return the columns of the sensors that are given by a number which is no name in the header."""
        named = match_columns({sensor.role: sensor.name for sensor in self.sensors}, table.names)
        unnamed = [sensor for sensor in self.sensors if sensor.role not in named]
        positions = {sensor.role: int(sensor.name) - 1 for sensor in unnamed if sensor.name.isdecimal()}
        if not positions:
            return {}
        other_names = {role: name for role, name in self.wanted.items() if role not in positions}
        other_positions = numbered | match_columns(other_names, table.names)
        for role, position in other_positions.items():
            if position in positions.values():
                raise InputError(
                    f"sensor {position + 1} would be {table.label(position)}, which holds {role}; "
                    "a sensor's number counts all the columns of the table from 1"
                )
        return positions

    def _by_name(self, table: DataTable, wanted: Mapping[str, str], numbered: Mapping[str, int]) -> dict[str, int]:
        """Find the wanted columns in the header. Refuse data without a time if a spare column is named like one."""
        names = ["" if i in numbered.values() else name for i, name in enumerate(table.names)]
        positions = match_columns(wanted, names)
        for role, name in wanted.items():
            if role not in positions and role not in self.optional:
                remedy = f'. Name the right one, as in {role} = "..."' if role.isalpha() else ""
                raise InputError(f"{unknown('column', name, filter(None, table.names))}{remedy}")
        lacks_time = "t" in wanted and "t" not in positions
        has_values = "value" in positions or bool(self.sensors)
        if lacks_time and has_values and not self.is_input:
            spare_names = [name for i, name in enumerate(names) if i not in positions.values()]
            for name in spare_names:
                if bare(name) == "T" or bare(name).casefold().startswith(_TIME_NAMES):
                    raise InputError(
                        f't = "{name[:40]}" would make that column the time; say so, or give t as a number'
                    )
        return positions

    def _by_order(self, table: DataTable, wanted: Mapping[str, str], numbered: Mapping[str, int]) -> dict[str, int]:
        """Take the columns of a table without a header as x, y, z, t, u, provided that their count leaves no doubt."""
        for sensor in self.sensors:
            if sensor.role in wanted:
                raise InputError(
                    f"the table has no header to name {quoted(sensor.name)}; give sensors by number, as in 2 = 0.01"
                )
        roles = [role for role in (*INPUT_ROLES, "noise") if role in wanted]
        if "t" in self.optional and "t" in roles and (numbered or set(roles) & set("xyz")):
            roles.remove("t")
        if roles and (numbered or len(roles) != len(table.names)):
            raise InputError(
                f"the table has no header, and {counted(len(table.names), 'column')} for {', '.join(roles)}; "
                f"add a header, or give each its number, as in {roles[0]} = {{ column = 1 }}"
            )
        if roles:
            message = f"the table has no header; its columns are taken as {', '.join(roles)}"
            table.notices.append(Notice("assumed-input", message))
        return {role: i for i, role in enumerate(roles)}


def _read_sensors(entry: Entry, axes: tuple[str, ...]) -> list[PlacedSensor]:
    """Read the key `sensors`, which maps the name of each column to a place. On a line, one number will do."""
    if "sensors" not in entry:
        return []
    sensors = []
    with located("sensors"):
        places = entry.section("sensors", None)
        if not places.table:
            raise InputError("it is empty; give each column its place, as in { T1 = 0.005, T2 = 0.01 }")
        for number, (name, place) in enumerate(places.table.items(), 1):
            if len(axes) == 1 and not isinstance(place, list):
                coordinates = [places.number(name)]
            else:
                coordinates = places.array(name, (len(axes),), f"[{', '.join(axes)}]").tolist()
            sensors.append(PlacedSensor(f"sensor {number}", name, dict(zip(axes, coordinates, strict=True))))
    return sensors
