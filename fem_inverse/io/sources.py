"""Read the files of measurements that a problem names.

The clocks of all the files share one origin, so none can be used until all have been read.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..errors import InputError, Notice, located
from ..model.data import Data
from ..model.tabulated import Tabulated
from ..model.units import KINDS
from .entries import Entry
from .keys import instrument_keys
from .logs import Log, ReadingContext, read_logs
from .logs.axis import on_one_axis
from .logs.roles import Roles
from .measurements import INITIAL_KEYS, INPUT_KEYS, as_data, as_tabulated, first_frame, read_field_data
from .rasters import RASTER_KEYS, is_raster


class PendingTable(NamedTuple):
    """The logs that were read for a quantity, which become a `Tabulated` once they are on the problem's time axis."""

    location: str  # where the quantity stands in the problem file
    logs: list[Log]
    options: dict[str, Any]  # further arguments of `Tabulated`


@dataclass
class Sources:
    """The files of one problem.

    First call `read_quantities` and `read_data` for every entry, then `align_clocks`, and last `finish_quantities` and
    `finish_data`.
    """

    context: ReadingContext
    mesh_scale: float
    notices: list[Notice]
    # Each set of data is kept with the further arguments of its `Data`.
    _data_sets: list[tuple[Data | Log, dict[str, Any]]] = field(default_factory=list)
    # Each log as it was read is mapped to the same log on the problem's time axis.
    _aligned: dict[Log, Log] = field(default_factory=dict)

    def read_quantities(self, location: str, entry: Entry, keys: Iterable[str]) -> dict[str, Any]:
        """Return the entry's quantities among `keys`, with the files that they name read, for `finish_quantities`."""
        quantities = {key: entry[key] for key in keys if key in entry}
        file_keys = [key for key, value in quantities.items() if isinstance(value, dict)]
        for key in file_keys:
            with located(f"{location}: {key}"):
                source = entry.section(key, INITIAL_KEYS if key == "initial" else INPUT_KEYS)
                if "from" not in source:  # { from = "data" } names no file, and is passed on as it is.
                    quantities[key] = self._read_input(f"{location}: {key}", key, source)
        return quantities

    def read_data(self, entry: Entry) -> None:
        """Read the file of an entry [[data]], and keep its contents for `finish_data`."""
        lag = entry.table.get("lag")
        is_name = lag is not None and str(lag).isidentifier()
        if is_name or isinstance(lag, dict | list):
            raise InputError(
                "lag is one number: give each lag its own entry, or fit it with uncertainty = { lag = ... }"
            )
        options = instrument_keys(entry, ("blur", "lag"), ("region", "measures", "over"))
        options |= self.read_quantities("[[data]]", entry, ["response"])
        if "measures" in entry:
            for key in (*"xyz", "sensors", *RASTER_KEYS):
                if key in entry:
                    raise InputError(
                        f"with `measures` the values have no place, so leave out `{key}`; `over` names a part"
                    )
        data = read_field_data(entry, self.context.domain, self.mesh_scale, self.notices)
        if data:
            self._data_sets.append((data, options))
            return
        roles = Roles.of_data(entry, self._axes(options))
        logs = self._read_logs(entry, roles, holds_u="measures" not in entry, kind=_kind_of_unit(options))
        self._data_sets += [(log, options) for log in logs]

    def align_clocks(self) -> None:
        logs = list(self._aligned)
        self._aligned = dict(zip(logs, on_one_axis(logs, self.context.period, self.notices), strict=True))

    def finish_quantities(self, quantities: dict[str, Any]) -> dict[str, Any]:
        """Return the quantities with each `PendingTable` turned into a `Tabulated`."""
        finished = dict(quantities)
        for key, pending in quantities.items():
            if isinstance(pending, PendingTable):
                logs = [self._aligned[log] for log in pending.logs]
                start_of = self.context.period if key == "initial" else None
                with located(pending.location):
                    finished[key] = as_tabulated(logs, pending.options, self.notices, start_of)
        return finished

    def finish_data(self) -> list[Data]:
        """Return all the sets of data, in the order in which they were read."""
        data_sets = []
        for data, options in self._data_sets:
            if isinstance(data, Log):
                with located("[[data]]"):
                    data = as_data(self._aligned[data], self._axes(options), self.notices)
            data_sets.append(replace(data, **self.finish_quantities(options)))
        return data_sets

    def _axes(self, options: dict[str, Any]) -> tuple[str, ...]:
        """Return the coordinates that a set of data needs. A mean or a flux needs none."""
        return () if "measures" in options else self.context.domain.axes

    def _read_input(self, location: str, key: str, entry: Entry) -> PendingTable | Tabulated:
        """Read the file of the quantity `key`. An initial value may come from a raster; all others come from tables."""
        domain = self.context.domain
        options = instrument_keys(entry, ["noise"])
        if key == "initial" and (is_raster(entry) or any(name in entry for name in RASTER_KEYS)):
            without_noise = {name: value for name, value in entry.table.items() if name != "noise"}
            raster_entry = Entry(without_noise, None, entry.folder, entry.files)
            frames = read_field_data(raster_entry, domain, self.mesh_scale, self.notices)
            assert frames is not None
            return first_frame(frames, domain.axes, self.context.period, options, self.notices)
        default_names = {"t": "t"} if key == "initial" or "sensors" in entry else {}
        roles = Roles.of_input(entry, domain.axes, default_names)
        kind = "storage" if key == "capacity" and location.startswith("[boundary.") else key
        logs = self._read_logs(entry, roles, holds_u=key == "dirichlet", kind=KINDS.get(kind))
        return PendingTable(location, logs, options)

    def _read_logs(self, entry: Entry, roles: Roles, holds_u: bool, kind: str | None) -> list[Log]:
        with located(entry.path("file").name):
            logs = read_logs(entry, roles, self.context, holds_u, kind)
        if len(logs) > 1 and (first := logs[0].sensor):
            logs = [replace(log, sensor=log.sensor and replace(log.sensor, entry=first.origin)) for log in logs]
        self._aligned |= {log: log for log in logs}
        return logs


def _kind_of_unit(options: dict[str, Any]) -> str | None:
    """Return the kind of the unit that a set of data has. A sensor with a `response` may show any."""
    if "response" in options:
        return None
    return "flux" if options.get("measures") == "flux" else "u"
