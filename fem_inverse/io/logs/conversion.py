"""Convert a column from the unit that its header states to that of the problem."""

import math
from dataclasses import replace

from ...errors import InputError, Notice, quoted
from ...model.spelling import parsed
from ...model.units import Conversion, Units
from ..keys import Column
from ..tables import Table
from ..tables.stated import stated_units

AS_THEY_ARE = "If the numbers are right as they are, give that column scale = 1"
SAME_OFFSET = 0.01  # 273 is meant as 273.15


def converted(column: Column, table: Table, index: int, units: Units, kind: str | None) -> Column:
    """With the scale and the offset that its unit calls for. The user's own offset is added afterwards."""
    if column.has_scale or kind is None or units.of(kind) is None:
        return column
    scale, offset = conversion_of(table, index, units, kind)
    if offset and math.isclose(column.offset, offset, rel_tol=SAME_OFFSET):
        raise InputError(
            f"{table.label(index)} is converted by its unit, so `offset` would add {offset:g} a second time; remove it"
        )
    if (scale, offset) == Conversion():
        return column
    return replace(column, scale=scale, offset=offset + column.offset, is_converted=True)


def conversion_of(table: Table, index: int, units: Units, kind: str) -> Conversion:
    stated, ours = stated_units(table, index), units.labels()[kind] or "1"
    known = [each for each in stated if parsed(each.text) is not None]
    for text, is_explicit in known:
        if (conversion := units.conversion(text, kind)) is not None:
            if not is_explicit and conversion != Conversion():
                message = f"{table.label(index)} is taken to be in {text}, and is converted to {ours}. {AS_THEY_ARE}"
                table.notices.append(Notice("assumed-input", message, "note"))
            return conversion
    for text in (text for text, is_explicit in known if is_explicit):
        raise InputError(
            f"{table.label(index)} is in {text}, which cannot be converted to {ours}; check the column and [units], "
            "or convert it yourself with `scale`"
        )
    for text in [text for text, is_explicit in stated if is_explicit][:1]:
        message = (
            f"{quoted(text)} is no known unit, so {table.label(index)} is taken to be in {ours}. Give that column the "
            f"`scale` that converts it to {ours}, or scale = 1 if it is right as it is"
        )
        table.notices.append(Notice("units", message))
    return Conversion()


def for_clock(column: Column, units: Units) -> Column:
    """A clock gives seconds."""
    if column.has_scale or units.time is None or not (seconds := units.conversion("s", "time")):
        return column
    return replace(column, scale=seconds.scale)
