"""The tables of the report, as text with units."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..inverse.result import Result
from ..inverse.summary import change_of, plus_minus, reading_unit
from ..model.units import KINDS, value_in
from .content import spans_decades, titled
from .selection import SensorRows

MOST_ROWS = 16  # of a curve
STEPS = (1, 2, 2.5, 5, 10)  # times a power of ten: what is round
NEAR = 0.005  # of the range: a round value that misses it by less, as 20 does 20.02, is listed


class Listing(NamedTuple):
    rows: list[Sequence[str]]
    header: Sequence[str]


def listings_of(result: Result, sensors: Sequence[SensorRows]) -> dict[str, Listing]:
    units = result.units
    listings = {"coefficient": _curve(result.table(), "a", units.get("u"), units.get("a"), result.undetermined)}
    for name, curve in result.unknown_curves.items():
        columns = result.table(f"unknown-{name}")
        listings[f"unknown-{name}"] = _curve(columns, name, units.get(KINDS[curve.of]), units.get(f"unknown {name}"))
    listings["budget"] = Listing(
        [
            (e["name"], change_of(e), f"{e['effect']:.2g} %", _yes(e["stated"]), _yes(e["in_band"]))
            for e in result.budget
        ],
        ("input", "change", "moves a by", "uncertainty stated", "in the band"),
    )
    listings["unknowns"] = Listing(
        [(name, plus_minus(fitted, units.get(f"unknown {name}"))) for name, fitted in result.unknowns.items()],
        ("unknown", "value, with its standard error"),
    )
    listings["corrections"] = Listing(
        list(map(_correction, result.corrections)), ("sensor", "error", "fitted", "stated")
    )
    listings["sensors"] = Listing(
        [_sensor(result, own) for own in sensors], ("sensor", "misfit", "noise", "kind of noise")
    )
    return listings


def round_values(u: Array) -> Array:
    """Within the range of the rising values u: in even steps, or 1, 2, 5, 10, ... where those span decades."""
    low, high = u[0], u[-1]
    if spans_decades(u):
        decades = 10.0 ** np.arange(np.floor(np.log10(u[u > 0][1])), np.log10(high) + 1)
        for digits in ((1, 2, 5), (1, 3), (1,)):
            values = np.outer(decades, digits).ravel()
            if len(values := values[(values >= max(low, u[u > 0][1])) & (values <= high)]) <= MOST_ROWS:
                break
        return values
    power, margin = 10 ** np.floor(np.log10((high - low) / (MOST_ROWS - 1))), NEAR * (high - low)
    step = next(power * digit for digit in STEPS if power * digit * (MOST_ROWS - 1) >= high - low)
    return step * np.arange(np.ceil((low - margin) / step), np.floor((high + margin) / step) + 1) + 0.0


def _curve(
    columns: Mapping[str, Array], name: str, of_unit: str | None, unit: str | None, gaps: Sequence[list[float]] = ()
) -> Listing:
    """`columns` are the variable, the value, and the two ends of the band."""
    of = next(iter(columns))
    at, *rest = columns.values()
    rows: list[Sequence[str]] = []
    for x in round_values(at):
        value, lower, upper = (np.interp(x, at, column) for column in rest)
        band = [f"{lower:.4g} to {upper:.4g}", f"+-{50 * (upper - lower) / abs(value):.2g} %" if value else ""]
        if any(low <= x <= high for low, high in gaps):
            rows.append((f"{x:.10g}", "no information", "", ""))
        else:
            rows.append((f"{x:.10g}", f"{value:.4g}", *(band if np.isfinite(lower) else ("none", ""))))
    return Listing(rows, (titled(of, of_unit), titled(name, unit), "95 % band", "half-width"))


def _correction(entry: Mapping[str, Any]) -> Sequence[str]:
    factor, unit = (100, "%") if entry["key"] == "gain" else (1, entry.get("unit"))
    fitted = f"{factor * entry['value']:+.2g} +- {value_in(factor * entry['error'], unit, 2)}"
    return entry["sensor"], entry["key"], fitted, f"+-{value_in(factor * entry['uncertainty'], unit)}"


def _sensor(result: Result, sensor: SensorRows) -> Sequence[str]:
    unit, kinds = reading_unit(result, sensor.about["reads"]), []
    if growth := sensor.about["growth"]:
        kinds.append(
            "at a reading y, its variance is {floor:.2g}² + {per_unit:.2g} |y| + ({relative:.2g} y)²".format(**growth)
        )
    if wander := sensor.about["correlation"]:
        time = value_in(wander["time"], result.units.get("time"), 2)
        kinds.append(f"{100 * wander['share']:.0f} % of its variance is correlated over a time of {time}")
    misfit, noise = (value_in(sensor.about[key], unit, 3) for key in ("misfit", "noise"))
    return sensor.name, misfit, noise, "; ".join(kinds) or "independent"


def _yes(is_so: bool) -> str:
    return "yes" if is_so else "no"
