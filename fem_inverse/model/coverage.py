"""Checks that the data and the tables match the run and the body. A mismatch hints at a wrong unit or origin."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, Notice, first_few
from .checked import Model
from .data import Observations
from .period import Period
from .quantity import Quantity
from .tabulated import Tabulated

SHORT_BY = 0.02  # A table of time may begin late or end early by this fraction of the run, which is one row in fifty.
LEAST_COVERAGE = 0.8  # A material's table gets a warning if it covers less of the body, or of the range of u.
# A table that is this many times shorter or longer than the body has centimetres for metres, or worse.
WRONG_UNIT_RATIO = 100.0
MOST_LEFT_OUT = 0.9  # If a greater fraction of the rows lies outside the run, their times may be in the wrong unit.
HELD_CONSTANT = "beyond its ends it is held constant. Check the units"


class ValidationNotice(Notice):
    """A warning from the checks of a `Problem`. A changed copy of the problem drops it, and runs the checks again."""


def within_run(data: Observations, period: Period, name: str, notices: list[Notice]) -> Observations:
    """Return the rows whose times lie in the run. If others are left out, append a warning to `notices`."""
    inside = period.holds(data.times)
    span = f"the times go from {data.times.min():.10g} to {data.times.max():.10g}"
    advice = "check their unit and origin, which `scale` and `offset` convert"
    # Even in the wrong unit, the first row of a log lies at the start.
    only_start_is_inside = np.all(data.times[inside] <= period.start) and np.any(data.times > period.end)
    if not inside.any() or only_start_is_inside:
        raise InputError(
            f"in rows {first_few(data.rows[~inside])}, the time is not between {period.start:.10g} and final_time = "
            f"{period.end:.10g}, which leaves none after the start; {span}, so {advice}"
        )
    if not inside.all():
        message = f"{np.sum(~inside)} of {len(data)} rows lie outside the run, {period}, and are left out; {span}"
        if np.mean(~inside) > MOST_LEFT_OUT:
            message += f"; {advice}"
        notices.append(ValidationNotice("ignored-rows", message).about(name))
        data = data[inside]
    times = period.snap_to_ends(data.times)
    return data if np.array_equal(times, data.times) else replace(data, times=times)


def check_table_coverage(quantity: Quantity, model: Model) -> Iterator[Notice]:
    """Refuse a table that does not cover the run or is far off the body, and warn if it covers too little of the body.

    A table is held constant beyond its ends, which must not happen in silence.
    """
    if not isinstance(quantity.function, Tabulated):
        return
    period = model.period
    mesh = model.domain.mesh
    # The list is empty for a quantity that belongs to no material, such as that of a boundary.
    cells = [material.cells for material in model.materials if any(quantity is q for q in material.quantities)]
    for variable, (low, high) in quantity.function.spans.items():
        covers = f"the table covers {variable} = {low:.10g} to {high:.10g}"
        if variable == "t" and max(low - period.start, period.end - high) > SHORT_BY * period.length:
            raise InputError(
                f"{quantity.name}: {covers}, but the experiment runs from {period.start:.10g} to {period.end:.10g}; "
                "check the unit and origin of its times, or narrow the run with start_time and final_time"
            )
        if variable in model.domain.axes and high > low:
            mesh_coordinates = model.domain.variables(mesh.doflocs.T)[variable]
            x = mesh_coordinates[mesh.t[:, np.concatenate(cells)]] if cells else mesh_coordinates
            part = "region" if cells and len(model.materials) > 1 else "mesh"
            message = f"{covers}, but the {part} {x.min():g} to {x.max():g}"
            overlap = min(high, x.max()) - max(low, x.min())
            if overlap < np.ptp(x) / WRONG_UNIT_RATIO or high - low > WRONG_UNIT_RATIO * np.ptp(mesh_coordinates):
                raise InputError(f"{quantity.name}: {message}; check the units")
            if overlap < LEAST_COVERAGE * np.ptp(x) and cells:
                yield ValidationNotice("assumed-input", f"{message}; {HELD_CONSTANT}").about(quantity.name)


def table_range_notices(model: Model, ranges: Sequence[tuple[float, float]]) -> Iterator[Notice]:
    """Warn of each table of u that covers too little of the solution. `ranges` has the range of u in each material."""
    for material, (least, greatest) in zip(model.materials, ranges, strict=True):
        for quantity in material.quantities:
            if not isinstance(quantity.function, Tabulated) or "u" not in quantity.variables:
                continue
            low, high = quantity.function.spans["u"]
            overlap = min(high, greatest) - max(low, least)
            if overlap < LEAST_COVERAGE * (greatest - least):
                where = f" in {material.name}" if material.name else ""
                message = (
                    f"the table covers u = {low:.6g} to {high:.6g}, but the solution{where} "
                    f"{least:.4g} to {greatest:.4g}; {HELD_CONSTANT}"
                )
                yield Notice("assumed-input", message).about(quantity.name)
