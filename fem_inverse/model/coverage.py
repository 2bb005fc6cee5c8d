"""Whether the data and the tables belong to the run and the body, or hint at a slip of unit or origin."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError, Notice, some
from .checked import Model
from .data import Observations
from .period import Period
from .quantity import Quantity
from .tabulated import Tabulated

SHORT_BY = 0.02  # of the run: a table of time may begin this late and end this early, as by one row of fifty
MOSTLY = 0.8  # of the body: a table of the initial value or the source that covers less is worth a word
WRONG_UNIT = 100.0  # a table this many times shorter or longer than the body has centimetres for metres, or worse
MOST_LEFT_OUT = 0.9  # where more of the rows lie outside the run, the unit of their times is in doubt


class Shortfall(Notice):
    """A notice that a problem gives of itself, and so gives anew when it is changed."""


def within_run(data: Observations, period: Period, name: str, notices: list[Notice]) -> Observations:
    """The rows whose times lie in the run."""
    inside = period.holds(data.times)
    span = f"the times go from {data.times.min():.10g} to {data.times.max():.10g}"
    doubt = "check their unit and origin, which `scale` and `offset` convert"
    # The first row of a log in the wrong unit is at the start all the same.
    if not inside.any() or (np.all(data.times[inside] <= period.start) and np.any(data.times > period.end)):
        raise InputError(
            f"in rows {some(data.rows[~inside])}, the time is not between {period.start:.10g} and final_time = "
            f"{period.end:.10g}, which leaves none after the start; {span}, so {doubt}"
        )
    if not inside.all():
        message = (
            f"{name}: {np.sum(~inside)} of {len(data)} rows lie outside the run, {period}, and are left out; {span}"
        )
        notices.append(Shortfall("ignored-rows", message + (f"; {doubt}" if np.mean(~inside) > MOST_LEFT_OUT else "")))
    return replace(data[inside], times=period.snapped(data.times[inside]))


def table_shortfalls(quantity: Quantity, model: Model) -> Iterator[Notice]:
    """A table is held constant beyond its ends, which must not happen in silence."""
    if not isinstance(quantity.function, Tabulated):
        return
    period, mesh = model.period, model.domain.mesh
    cells = [material.cells for material in model.materials if any(quantity is q for q in material.quantities)]
    for name, (low, high) in quantity.function.spans.items():
        covers = f"{quantity.name}: the table covers {name} = {low:.10g} to {high:.10g}"
        if name == "t" and max(low - period.start, period.end - high) > SHORT_BY * period.length:
            raise InputError(
                f"{covers}, but the experiment runs from {period.start:.10g} to {period.end:.10g}; check the unit and "
                "origin of its times, or narrow the run with start_time and final_time"
            )
        if name in model.domain.axes and high > low:
            nodes = np.unique(mesh.t[:, np.concatenate(cells)]) if cells else slice(None)
            x = model.domain.variables(mesh.doflocs.T[nodes])[name]
            shared = min(high, x.max()) - max(low, x.min())
            body = "region" if cells and len(model.materials) > 1 else "mesh"
            message = f"{covers}, but the {body} {x.min():g} to {x.max():g}"
            if shared < np.ptp(x) / WRONG_UNIT or high - low > WRONG_UNIT * np.ptp(x):
                raise InputError(f"{message}; check the units")
            if shared < MOSTLY * np.ptp(x) and cells:
                yield Shortfall("assumed-input", f"{message}; beyond its ends it is held constant. Check the units")
