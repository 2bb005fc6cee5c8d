"""Whether the data and the tables belong to the run and the body, or hint at a slip of unit or origin."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, Notice, some
from .checked import Model
from .data import Observations
from .period import Period
from .quantity import Quantity
from .tabulated import Tabulated

SHORT_BY = 0.02  # of the run: a table of time may begin this late and end this early, as by one row of fifty
MOSTLY = 0.8  # of the body, or of the range of u: a material's table that covers less is worth a word
WRONG_UNIT = 100.0  # a table this many times shorter or longer than the body has centimetres for metres, or worse
MOST_LEFT_OUT = 0.9  # where more of the rows lie outside the run, the unit of their times is in doubt
HELD = "beyond its ends it is held constant. Check the units"


class ValidationNotice(Notice):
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
        notices.append(
            ValidationNotice("ignored-rows", message + (f"; {doubt}" if np.mean(~inside) > MOST_LEFT_OUT else ""))
        )
        data = data[inside]
    times = period.snapped(data.times)
    return data if np.array_equal(times, data.times) else replace(data, times=times)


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
            whole = model.domain.variables(mesh.doflocs.T)[name]
            x = whole[mesh.t[:, np.concatenate(cells)]] if cells else whole
            body = "region" if cells and len(model.materials) > 1 else "mesh"
            message = f"{covers}, but the {body} {x.min():g} to {x.max():g}"
            shared = min(high, x.max()) - max(low, x.min())
            if shared < np.ptp(x) / WRONG_UNIT or high - low > WRONG_UNIT * np.ptp(whole):
                raise InputError(f"{message}; check the units")
            if shared < MOSTLY * np.ptp(x) and cells:
                yield ValidationNotice("assumed-input", f"{message}; {HELD}")


def outrun_tables(model: Model, ranges: Sequence[tuple[float, float]]) -> Iterator[Notice]:
    """The tables of u that cover too little of the values that it took. There is one range for each material."""
    for material, (least, most) in zip(model.materials, ranges, strict=True):
        for quantity in material.quantities:
            if isinstance(quantity.function, Tabulated) and "u" in quantity.variables:
                low, high = quantity.function.spans["u"]
                if min(high, most) - max(low, least) < MOSTLY * (most - least):
                    where = f" in {material.name}" if material.name else ""
                    message = (
                        f"{quantity.name}: the table covers u = {low:.6g} to {high:.6g}, but the solution{where} "
                        f"{least:.4g} to {most:.4g}; {HELD}"
                    )
                    yield Notice("assumed-input", message)
