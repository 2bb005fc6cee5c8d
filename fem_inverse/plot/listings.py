"""The tables of the report, as text with units."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..inverse.result import Result
from ..inverse.summary import change_of, plus_minus, reading_unit
from ..model.units import KINDS, value_in
from .content import spans_decades, with_unit
from .selection import SensorRows

MAX_ROWS = 16  # in the table of a curve
ROUND_STEPS = (1, 2, 2.5, 5, 10)  # a step is round if it is one of these times a power of ten
# A round value is still listed if it lies outside the range by less than this share of it, as 20 does below 20.02.
RANGE_TOLERANCE = 0.005


class Listing(NamedTuple):
    """One table of the report. Its fields are the arguments of the macro `table` in the templates."""

    rows: list[Sequence[str]]
    header: Sequence[str]


def listings_of(result: Result, sensors: Sequence[SensorRows]) -> dict[str, Listing]:
    """Return all the tables of the report, under the names by which its template asks for them."""
    units = result.units
    curve_and_band = result.table() | result.table("outer-band")
    listings = {"coefficient": _curve_listing(curve_and_band, "a", units.get("u"), units.get("a"), result.undetermined)}
    for name, curve in result.unknown_curves.items():
        key = f"unknown-{name}"
        listings[key] = _curve_listing(
            result.table(key), name, units.get(KINDS[curve.of]), units.get(f"unknown {name}")
        )
    listings["budget"] = Listing(
        [_budget_row(entry, result.outer_lower is not None) for entry in result.budget],
        ("input", "change", "moves a by", "uncertainty stated", "in the band"),
    )
    listings["unknowns"] = Listing(
        [(name, plus_minus(fitted, units.get(f"unknown {name}"))) for name, fitted in result.unknowns.items()],
        ("unknown", "value, with its standard error"),
    )
    listings["corrections"] = Listing(
        [_correction_row(entry) for entry in result.corrections],
        ("sensor", "error", "fitted", "stated"),
    )
    listings["sensors"] = Listing(
        [_sensor_row(result, sensor) for sensor in sensors],
        ("sensor", "misfit", "noise", "kind of noise"),
    )
    return listings


def round_values(u: Array) -> Array:
    """Return round numbers in the range of the rising values u: in even steps, or 1, 2, 5, 10, ... over decades."""
    if spans_decades(u):
        return _round_values_over_decades(u)
    low = u[0]
    high = u[-1]
    power_of_ten = 10 ** np.floor(np.log10((high - low) / (MAX_ROWS - 1)))
    steps = [power_of_ten * factor for factor in ROUND_STEPS]
    step = next(step for step in steps if step * (MAX_ROWS - 1) >= high - low)
    margin = RANGE_TOLERANCE * (high - low)
    multiples = np.arange(np.ceil((low - margin) / step), np.floor((high + margin) / step) + 1)
    return step * multiples + 0.0  # adding zero turns -0 into 0


def _round_values_over_decades(u: Array) -> Array:
    """Return three, two or one round numbers in each decade: as many as the table has room for."""
    low = u[u > 0][1]
    high = u[-1]
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for digits in ((1, 2, 5), (1, 3), (1,)):
        values = np.outer(decades, digits).ravel()
        values = values[(values >= low) & (values <= high)]
        if len(values) <= MAX_ROWS:
            break
    return values


def _curve_listing(
    columns: Mapping[str, Array],
    name: str,
    variable_unit: str | None,
    value_unit: str | None,
    undetermined: Sequence[list[float]] = (),
) -> Listing:
    """Tabulate a curve at round values. Its `columns` are the variable, the value, and the two ends of the band."""
    variable = next(iter(columns))
    grid, *value_and_band = columns.values()
    rows: list[Sequence[str]] = []
    for x in round_values(grid):
        value, lower, upper = (np.interp(x, grid, column) for column in value_and_band)
        if any(low <= x <= high for low, high in undetermined):
            cells = ("no information", "", "")
        elif np.isfinite(lower):
            half_width = f"+-{50 * (upper - lower) / abs(value):.2g} %" if value else ""
            cells = (f"{value:.4g}", f"{lower:.4g} to {upper:.4g}", half_width)
        else:
            cells = (f"{value:.4g}", "none", "")
        rows.append((f"{x:.10g}", *cells))
    return Listing(rows, (with_unit(variable, variable_unit), with_unit(name, value_unit), "95 % band", "half-width"))


def _budget_row(entry: Mapping[str, Any], has_outer_band: bool) -> Sequence[str]:
    effect = f"{entry['effect']:.2g} %"
    in_band = "the outer one" if has_outer_band and not entry["in_band"] else _yes_or_no(entry["in_band"])
    return entry["name"], change_of(entry), effect, _yes_or_no(entry["stated"]), in_band


def _correction_row(entry: Mapping[str, Any]) -> Sequence[str]:
    """Return the fitted and the stated error of a sensor. An error of its gain is given in percent."""
    is_gain = entry["key"] == "gain"
    factor = 100 if is_gain else 1
    unit = "%" if is_gain else entry.get("unit")
    fitted = f"{factor * entry['value']:+.2g} +- {value_in(factor * entry['error'], unit, 2)}"
    stated = f"+-{value_in(factor * entry['uncertainty'], unit)}"
    return entry["sensor"], entry["key"], fitted, stated


def _sensor_row(result: Result, sensor: SensorRows) -> Sequence[str]:
    """Return the name of a sensor, its misfit, its noise, and a description of its noise model."""
    summary = sensor.summary
    descriptions = []
    if summary["growth"]:
        variance = "{floor:.2g}² + {per_unit:.2g} |y| + ({relative:.2g} y)²".format(**summary["growth"])
        descriptions.append(f"at a reading y, its variance is {variance}")
    if correlation := summary["correlation"]:
        time = value_in(correlation["time"], result.units.get("time"), 2)
        descriptions.append(f"{100 * correlation['share']:.0f} % of its variance is correlated over a time of {time}")
    unit = reading_unit(result, summary["reads"])
    misfit = value_in(summary["misfit"], unit, 3)
    noise = value_in(summary["noise"], unit, 3)
    return sensor.name, misfit, noise, "; ".join(descriptions) or "independent"


def _yes_or_no(flag: bool) -> str:
    return "yes" if flag else "no"
