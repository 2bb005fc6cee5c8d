"""Which column of a table plays which role: a place, the time, a value or its noise."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError, Notice, counted, located, quoted, unknown
from ..entries import Entry
from ..keys import Column
from ..tables import Table
from ..tables.columns import bare, match_columns

DATA_ROLES = ("x", "y", "z", "t", "value", "noise")
INPUT_ROLES = ("x", "y", "z", "t", "u", "value")
_TIME_NAMES = ("time", "zeit", "elapsed", "t_", "datetime", "clock")


class Placed(NamedTuple):
    """An entry of `sensors`."""

    role: str  # under which its column is sought
    name: str
    place: Mapping[str, float]


@dataclass(frozen=True)
class Roles:
    """The `columns` of an entry. Those that are `optional` were not asked for, and are used if the table has them."""

    columns: Mapping[str, Column]
    optional: set[str]
    sensors: list[Placed]
    value: Column
    is_input: bool

    @classmethod
    def of_data(cls, entry: Entry, axes: tuple[str, ...]) -> "Roles":
        return cls._of(entry, DATA_ROLES, axes, {axis: axis for axis in axes} | {"t": "t", "value": "u"}, False)

    @classmethod
    def of_input(cls, entry: Entry, axes: tuple[str, ...], defaults: Mapping[str, str]) -> "Roles":
        return cls._of(entry, INPUT_ROLES, axes, {"value": "value" if "u" in entry else "u", **defaults}, True)

    @classmethod
    def _of(
        cls, entry: Entry, roles: Iterable[str], axes: tuple[str, ...], defaults: Mapping[str, str], is_input: bool
    ) -> "Roles":
        given = {role: Column.of(entry, role) for role in roles if role in entry}
        columns = {role: Column(name) for role, name in defaults.items()} | given
        optional = ({"t"} if is_input else {"t", "value"}) - set(given)
        value, sensors = columns["value"], _sensors(entry, axes)
        if sensors:
            if set(given) & set("xyz") or value.source != defaults["value"]:
                raise InputError(
                    "`sensors` gives the columns and their places; leave out x, y, z and the value's column"
                )
            columns = {role: column for role, column in columns.items() if role not in (*"xyz", "value")}
            columns |= {sensor.role: Column(sensor.name) for sensor in sensors}
        return cls(columns, optional, sensors, value, is_input)

    @property
    def wanted(self) -> dict[str, str]:
        return {role: column.source for role, column in self.columns.items() if isinstance(column.source, str)}

    def positions(self, table: Table) -> dict[str, int]:
        """The column of each role that has one, counted from 0."""
        numbered = {role: c.source - 1 for role, c in self.columns.items() if isinstance(c.source, int)}
        named = match_columns({s.role: s.name for s in self.sensors}, table.names)
        counted = {s.role: int(s.name) - 1 for s in self.sensors if s.name.isdecimal() and s.role not in named}
        if counted:
            others = numbered | match_columns({k: v for k, v in self.wanted.items() if k not in counted}, table.names)
            for role in (role for role, position in others.items() if position in counted.values()):
                raise InputError(
                    f"sensor {others[role] + 1} would be {table.label(others[role])}, which holds {role}; "
                    "a sensor's number counts all the columns of the table from 1"
                )
        numbered |= counted
        for position in numbered.values():
            if not 0 <= position < len(table.names):
                raise InputError(f"there is no column {position + 1}; they are numbered from 1 to {len(table.names)}")
        wanted = {role: name for role, name in self.wanted.items() if role not in numbered}
        return numbered | (self._by_name if any(table.names) else self._by_order)(table, wanted, numbered)

    def _by_name(self, table: Table, wanted: Mapping[str, str], numbered: Mapping[str, int]) -> dict[str, int]:
        names = ["" if i in numbered.values() else name for i, name in enumerate(table.names)]
        positions = match_columns(wanted, names)
        for role, name in wanted.items():
            if role not in positions and role not in self.optional:
                remedy = f'. Name the right one, as in {role} = "..."' if role.isalpha() else ""
                raise InputError(f"{unknown('column', name, filter(None, table.names))}{remedy}")
        if "t" in wanted and "t" not in positions and ("value" in positions or self.sensors) and not self.is_input:
            for name in (name for i, name in enumerate(names) if i not in positions.values()):
                if bare(name) == "T" or bare(name).casefold().startswith(_TIME_NAMES):
                    raise InputError(
                        f't = "{name[:40]}" would make that column the time; say so, or give t as a number'
                    )
        return positions

    def _by_order(self, table: Table, wanted: Mapping[str, str], numbered: Mapping[str, int]) -> dict[str, int]:
        """Without a header, columns are in the order x, y, z, t, u, provided that their count leaves no doubt."""
        for sensor in (sensor for sensor in self.sensors if sensor.role in wanted):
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


def _sensors(entry: Entry, axes: tuple[str, ...]) -> list[Placed]:
    if "sensors" not in entry:
        return []
    with located("sensors"):
        given, sensors = entry.section("sensors", None), list[Placed]()
        if not given.table:
            raise InputError("it is empty; give each column its place, as in { T1 = 0.005, T2 = 0.01 }")
        for name, place in given.table.items():
            if len(axes) == 1 and not isinstance(place, list):
                place = [given.number(name)]
            else:
                place = given.array(name, (len(axes),), f"[{', '.join(axes)}]").tolist()
            sensors.append(Placed(f"sensor {len(sensors) + 1}", name, dict(zip(axes, place, strict=True))))
        return sensors
