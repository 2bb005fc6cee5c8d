"""Convert a column from the unit that its header states to that of the problem."""

import math
from dataclasses import replace

from ...errors import InputError, Notice, quoted
from ...model.spelling import parsed
from ...model.units import Conversion, Units
from ..keys import Column
from ..tables import DataTable
from ..tables.stated import stated_units

AS_THEY_ARE = "If the numbers are right as they are, give that column scale = 1"
OFFSET_TOLERANCE = 0.01  # Two offsets that differ by at most this share mean the same, as 273 and 273.15 do.


def with_unit_conversion(column: Column, table: DataTable, index: int, units: Units, kind: str | None) -> Column:
    """Return the column with the scale and the offset that its stated unit calls for, unless the user gave a scale.

    An offset that the user gave is added after the conversion.
    """
    if column.has_scale or kind is None or units.of(kind) is None:
        return column
    scale, offset = conversion_of(table, index, units, kind)
    if offset and math.isclose(column.offset, offset, rel_tol=OFFSET_TOLERANCE):
        raise InputError(
            f"{table.label(index)} is converted by its unit, so `offset` would add {offset:g} a second time; remove it"
        )
    if (scale, offset) == Conversion():
        return column
    return replace(column, scale=scale, offset=offset + column.offset, is_converted=True)


def conversion_of(table: DataTable, index: int, units: Units, kind: str) -> Conversion:
    """Return the conversion from the likeliest unit of this kind that a column states, or else the identity.

    An explicit unit of another kind is refused, and an explicit word that is no known unit gives a warning.
    """
    stated = stated_units(table, index)
    target = units.labels()[kind] or "1"
    known = [unit for unit in stated if parsed(unit.text) is not None]
    for text, is_explicit in known:
        conversion = units.conversion(text, kind)
        if conversion is not None:
            if not is_explicit and conversion != Conversion():
                message = f"{table.label(index)} is taken to be in {text}, and is converted to {target}. {AS_THEY_ARE}"
                table.notices.append(Notice("assumed-input", message, "note"))
            return conversion
    for text, is_explicit in known:
        if is_explicit:
            raise InputError(
                f"{table.label(index)} is in {text}, which cannot be converted to {target}; check the column and "
                "[units], or convert it yourself with `scale`"
            )
    unknown_units = [text for text, is_explicit in stated if is_explicit]
    if unknown_units:
        message = (
            f"{quoted(unknown_units[0])} is no known unit, so {table.label(index)} is taken to be in {target}. Give "
            f"that column the `scale` that converts it to {target}, or scale = 1 if it is right as it is"
        )
        table.notices.append(Notice("units", message))
    return Conversion()


def with_clock_conversion(column: Column, units: Units) -> Column:
    """Return the column with the scale from a clock's seconds to the problem's unit, unless the user gave a scale."""
    if column.has_scale or units.time is None:
        return column
    from_seconds = units.conversion("s", "time")
    return replace(column, scale=from_seconds.scale) if from_seconds else column
