"""The files of measurements that a problem names: all read first, then put on one time axis, then used."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..errors import InputError, Notice, located
from ..model.data import Data
from ..model.tabulated import Tabulated
from ..model.units import KINDS
from .entries import Entry
from .keys import instrument_keys
from .logs import Log, Setting, read_logs
from .logs.axis import on_one_axis
from .logs.roles import Roles
from .measurements import INITIAL_KEYS, INPUT_KEYS, as_data, as_tabulated, first_frame, read_field_data
from .rasters import RASTER_KEYS, is_raster


class Pending(NamedTuple):
    """A table that was read for a quantity, at this `place` in the problem file, with the further `keys` of that."""

    place: str
    logs: list[Log]
    keys: dict[str, Any]


@dataclass
class Sources:
    setting: Setting
    mesh_scale: float
    notices: list[Notice]
    _data: list[tuple[Data | Log, dict[str, Any]]] = field(default_factory=list)  # each with the keys of its instrument
    _logs: dict[Log, Log] = field(default_factory=dict)  # each as it was read, and on the problem's axis

    def inputs(self, place: str, entry: Entry, keys: Iterable[str]) -> dict[str, Any]:
        """The quantities among the keys, for `quantities` to finish."""
        given = {key: entry[key] for key in keys if key in entry}
        for key in [key for key, value in given.items() if isinstance(value, dict)]:
            with located(f"{place}: {key}"):
                table = entry.section(key, INITIAL_KEYS if key == "initial" else INPUT_KEYS)
                given[key] = table.table if "from" in table else self._input(f"{place}: {key}", key, table)
        return given

    def add_data(self, entry: Entry) -> None:
        if isinstance(lag := entry.table.get("lag"), dict | list) or (str(lag).isidentifier() and lag is not None):
            raise InputError(
                "lag is one number: give each lag its own entry, or fit it with uncertainty = { lag = ... }"
            )
        keys = instrument_keys(entry, ("blur", "lag"), ("region", "measures", "over"))
        keys |= self.inputs("[[data]]", entry, ["response"])
        if "measures" in entry:
            for key in (key for key in (*"xyz", "sensors", *RASTER_KEYS) if key in entry):
                raise InputError(f"with `measures` the values have no place, so leave out `{key}`; `over` names a part")
        data = read_field_data(entry, self.setting.domain, self.mesh_scale, self.notices)
        if data:
            self._data.append((data, keys))
            return
        kind = None if "response" in keys else "flux" if keys.get("measures") == "flux" else "u"
        logs = self._read(entry, Roles.of_data(entry, self._axes(keys)), "measures" not in entry, kind)
        self._data += [(log, keys) for log in logs]

    def align(self) -> None:
        aligned = on_one_axis(list(self._logs), self.setting.period, self.notices)
        self._logs = dict(zip(self._logs, aligned, strict=True))

    def quantities(self, given: dict[str, Any]) -> dict[str, Any]:
        finished = dict(given)
        for key, value in given.items():
            if isinstance(value, Pending):
                with located(value.place):
                    logs, period = [self._logs[log] for log in value.logs], self.setting.period
                    finished[key] = as_tabulated(logs, value.keys, self.notices, period if key == "initial" else None)
        return finished

    def data(self) -> list[Data]:
        sets = []
        for read, keys in self._data:
            with located("[[data]]"):
                data = as_data(self._logs[read], self._axes(keys), self.notices) if isinstance(read, Log) else read
            sets.append(replace(data, **self.quantities(keys)))
        return sets

    def _axes(self, keys: dict[str, Any]) -> tuple[str, ...]:
        return () if "measures" in keys else self.setting.domain.axes

    def _input(self, place: str, key: str, table: Entry) -> Pending | Tabulated:
        domain, keys = self.setting.domain, instrument_keys(table, ["noise"])
        if key == "initial" and (is_raster(table) or any(name in table for name in RASTER_KEYS)):
            plain = Entry({k: v for k, v in table.table.items() if k != "noise"}, None, table.folder, table.files)
            frames = read_field_data(plain, domain, self.mesh_scale, self.notices)
            assert frames is not None
            return first_frame(frames, domain.axes, self.setting.period, keys, self.notices)
        roles = Roles.of_input(table, domain.axes, {"t": "t"} if key == "initial" or "sensors" in table else {})
        return Pending(place, self._read(table, roles, key == "dirichlet", KINDS.get(key)), keys)

    def _read(self, entry: Entry, roles: Roles, holds_u: bool, kind: str | None) -> list[Log]:
        with located(entry.path("file").name):
            logs = read_logs(entry, roles, self.setting, holds_u, kind)
        self._logs |= {log: log for log in logs}
        return logs
