"""The files of measurements that a problem names: all read first, then put on one time axis, then used."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..errors import Notice, located
from ..model.data import Data
from .entries import Entry
from .logs import Log, Setting, read_logs
from .logs.axis import on_one_axis
from .logs.roles import Roles
from .measurements import INPUT_KEYS, as_data, as_tabulated, read_field_data


class Pending(NamedTuple):
    """A table that was read for a quantity, at this `place` in the problem file."""

    place: str
    logs: list[Log]


@dataclass
class Sources:
    setting: Setting
    mesh_scale: float
    notices: list[Notice]
    _data: list[tuple[Data | Log, str | None]] = field(default_factory=list)  # each with its `region`
    _logs: dict[Log, Log] = field(default_factory=dict)  # each as it was read, and on the problem's axis

    def inputs(self, place: str, entry: Entry, keys: Iterable[str]) -> dict[str, Any]:
        """The quantities among the keys, for `quantities` to finish."""
        given = {key: entry[key] for key in keys if key in entry}
        for key in [key for key, value in given.items() if isinstance(value, dict)]:
            with located(f"{place}: {key}"):
                table = entry.section(key, INPUT_KEYS)
                defaults = {"t": "t"} if key == "initial" or "sensors" in table else {}
                roles = Roles.of_input(table, self.setting.domain.axes, defaults)
                given[key] = Pending(f"{place}: {key}", self._read(table, roles, holds_u=key == "dirichlet"))
        return given

    def add_data(self, entry: Entry) -> None:
        data = read_field_data(entry, self.setting.domain, self.mesh_scale, self.notices)
        found = [data] if data else self._read(entry, Roles.of_data(entry, self.setting.domain.axes), True)
        self._data += [(each, entry.text("region")) for each in found]

    def align(self) -> None:
        aligned = on_one_axis(list(self._logs), self.setting.period, self.notices)
        self._logs = dict(zip(self._logs, aligned, strict=True))

    def quantities(self, given: dict[str, Any]) -> dict[str, Any]:
        finished = dict(given)
        for key, value in given.items():
            if isinstance(value, Pending):
                with located(value.place):
                    logs = [self._logs[log] for log in value.logs]
                    finished[key] = as_tabulated(logs, self.notices, self.setting.period if key == "initial" else None)
        return finished

    def data(self) -> list[Data]:
        axes = self.setting.domain.axes
        with located("[[data]]"):
            return [
                replace(as_data(self._logs[d], axes, self.notices) if isinstance(d, Log) else d, region=region)
                for d, region in self._data
            ]

    def _read(self, entry: Entry, roles: Roles, holds_u: bool) -> list[Log]:
        with located(entry.path("file").name):
            logs = read_logs(entry, roles, self.setting, holds_u)
        self._logs |= {log: log for log in logs}
        return logs
