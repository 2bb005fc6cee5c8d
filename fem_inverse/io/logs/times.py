"""Find the time of each row of a table: in one column or several, packed into a number, or stated in the heading."""

import re
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, located, quoted
from ...model.period import Period
from ..keys import Column
from ..tables import DataTable
from ..tables.columns import bare
from ..tables.numbers import first_present, is_missing, is_number
from ..tables.stamps import DAY, HOUR, MINUTE, is_clock, parse_stamp
from .clocks import MIDNIGHT_STEP, Clock, StampColumn, read_clock

SERIAL_EPOCH = date(1899, 12, 30)  # Spreadsheets count days from this date.
SERIAL_RANGE = (20_000, 80_000)  # These are their day numbers from 1954 to 2119.
UNIX_RANGE = (5e8, 4.2e9)  # These are the Unix times, in seconds since 1970, from 1985 to 2103.
# A log is recognised as being in days if, turned into seconds, it is as long as the run to within this factor.
RUN_LENGTH_FACTOR = 30.0
# Days are taken for whole seconds if they are this many seconds off at most. Eight decimals reach a fifth of that.
WHOLE_SECOND_TOLERANCE = 0.005
# A log that is 1,000 or a million times as long as the run, to within this share, is in milli- or microseconds.
UNIT_TOLERANCE = 0.05
# If an otherwise even log steps from 59 to 100 this many times, its numbers can only be a clock without the colons.
FEWEST_ROLLOVERS = 2
# This matches a date without separators, as in 20260314, and any time that follows, as in 20260314101530.
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)(?:([0-5]\d)([0-5]\d(?:\.\d+)?)?)?)?")
_AM_OR_PM = re.compile(r"[AP]\.?M\.?", re.IGNORECASE)
_NOT_A_CLOCK = "If the numbers are right as they are, add scale = 1"


class SerialTimes(NamedTuple):
    """Times that a file gives as a count from some epoch, and the name of that form for a message."""

    seconds: Array
    epoch: date | None  # None if they are times without a date
    form: str


def read_times(table: DataTable, index: int, places: Array, order: str | None) -> Array | Clock:
    """Read a time column as numbers or as a clock. `places` labels each row's place; `order` is the key `dates`."""
    cells = table.columns[index]
    if not isinstance(cells, list):
        return table.numbers(index)
    first = first_present(cells)
    if not first:
        return table.times_in_heading()
    if is_clock(first):
        return _clock_of(table, index, _joined_stamps(table, index, cells), places, order)
    if re.search(r"\d:\d\d", first):
        where = f"{table.label(index)}: line {table.lines[cells.index(first)]}"
        raise InputError(f"{where}: {quoted(first)} is no known form of a time; write it like 2026-03-14 10:15:30")
    return table.numbers(index)


def decode_numeric_clock(
    table: DataTable, index: int, t: Array, places: Array, column: Column, run: Period
) -> Array | Clock:
    """Return the numbers t as a clock if they make no sense for the run, and are a known way to write a clock.

    Otherwise they are times as they stand, and are returned unchanged.
    """
    present = t[np.isfinite(t)]
    if not len(present):
        return t
    is_outside = not run.holds(column.convert(present)).any()
    if is_outside:
        cells = [f"{number:.3f}".removesuffix(".000") for number in t.tolist()]
        if all(cell == "nan" or _COMPACT.fullmatch(cell) for cell in cells):
            stamps = [_expand_compact(cell) for cell in cells]
            return _clock_of(table, index, _joined_stamps(table, index, stamps), places, None)
    if column.is_converted:
        return t
    with located(table.label(index)):
        serial = _as_spreadsheet_days(t, present, is_outside, run, table.notices)
        if serial is None:
            serial = _as_unix_time(t, present, is_outside, run)
        if serial is None:
            _refuse_clock_without_colons(np.unique(present))
            return t
    table.notices.append(Notice("assumed-input", f"{table.label(index)} is taken as {serial.form}. {_NOT_A_CLOCK}"))
    stamps = [_format_stamp(seconds, serial.epoch) for seconds in serial.seconds.tolist()]
    return _clock_of(table, index, stamps, places, None)


def _as_spreadsheet_days(
    t: Array, present: Array, is_outside: bool, run: Period, notices: list[Notice]
) -> SerialTimes | None:
    """Recognise a spreadsheet's dates or times, which are in days. Warn of other numbers that may be days."""
    span = np.ptp(present)
    share_of_run = span / run.length
    are_dates = SERIAL_RANGE[0] < present.min() and present.max() < SERIAL_RANGE[1]
    fits_run_as_days = 1 / RUN_LENGTH_FACTOR < DAY * share_of_run < RUN_LENGTH_FACTOR
    misses_run_as_seconds = is_outside and 0 < share_of_run < 1 / RUN_LENGTH_FACTOR
    if not (fits_run_as_days or (are_dates and misses_run_as_seconds)):
        return None
    are_whole_seconds = np.abs(DAY * present - np.round(DAY * present)).max() < WHOLE_SECOND_TOLERANCE
    seconds = np.round(DAY * t, 0 if are_whole_seconds else 3)
    if are_dates:
        return SerialTimes(seconds, SERIAL_EPOCH, "a spreadsheet's dates, in days")
    has_many_decimals = np.any(np.round(present, 5) != present)  # 1/3 has, but a number that was typed has not.
    if are_whole_seconds and has_many_decimals:
        return SerialTimes(seconds, None, "a spreadsheet's times, in days")
    message = (
        f"its times cover only {span:.3g} of the run's {run.length:g}; "
        f"give t scale = {DAY} if they are days, or {HOUR} if they are hours"
    )
    notices.append(Notice("units", message))
    return None


def _as_unix_time(t: Array, present: Array, is_outside: bool, run: Period) -> SerialTimes | None:
    """Recognise Unix time, in seconds down to nanoseconds. Refuse other times that seem to be in ms or µs."""
    earliest = present.min()
    latest = present.max()
    for per_second in (1, 1e3, 1e6, 1e9):
        if is_outside and UNIX_RANGE[0] * per_second < earliest and latest < UNIX_RANGE[1] * per_second:
            return SerialTimes(t / per_second, date(1970, 1, 1), "Unix time")
        if not 1 < per_second < 1e9:
            continue
        mismatch = min(abs(length / (per_second * run.length) - 1) for length in (np.ptp(present), latest))
        if mismatch < UNIT_TOLERANCE:
            raise InputError(
                f"its times go up to {latest:.10g}, which is {per_second:,.0f} times the run. If they are in a smaller "
                f"unit, give t scale = {1 / per_second:g}. {_NOT_A_CLOCK}"
            )
    return None


def _refuse_clock_without_colons(t: Array) -> None:
    """Refuse rising times such as 1045, 1100, 1115, whose steps are even only once the colons are put in.

    One uneven step is allowed, for midnight.
    """
    digit_pairs = np.array([t // 10_000, t // 100 % 100, t % 100])
    steps = np.diff(t)
    clock_steps = np.diff(digit_pairs.T @ [MINUTE**2, MINUTE, 1])
    if len(steps) <= FEWEST_ROLLOVERS or np.any(digit_pairs[1:] >= MINUTE):
        return
    is_even = clock_steps == np.median(clock_steps)
    rolls_over = is_even & (steps > np.min(steps[is_even], initial=np.inf)) & (steps > clock_steps)
    if np.sum(~is_even) <= 1 and rolls_over.sum() >= FEWEST_ROLLOVERS:
        row = int(rolls_over.argmax())
        raise InputError(
            f"it leaps from {t[row]:.14g} to {t[row + 1]:.14g}, like a clock without its colons; "
            f"write it as h:mm:ss. {_NOT_A_CLOCK}"
        )


def _expand_compact(cell: str) -> str:
    """Put the separators into a stamp such as 20260314101530. Any other cell gives an empty string."""
    parts = _COMPACT.fullmatch(cell)
    return "{}-{}-{} {}:{}:{}".format(*parts.groups("00")) if parts else ""


def _format_stamp(seconds: float, epoch: date | None) -> str:
    """Write seconds since an epoch as a date with its time, or as a duration if there is no epoch."""
    if not np.isfinite(seconds):
        return ""
    duration = timedelta(seconds=seconds)
    if epoch is None:
        return str(duration)
    return str(datetime(epoch.year, epoch.month, epoch.day) + duration)


def _clock_of(table: DataTable, index: int, stamps: list[str], places: Array, order: str | None) -> Clock:
    """Read the stamps of a column as a clock, which has NaN where one is missing."""
    rows = np.flatnonzero([not is_missing(stamp) for stamp in stamps])
    column = StampColumn([stamps[i] for i in rows], table.lines[rows], places[rows])
    with located(table.label(index)):
        clock = read_clock(column, order, table.notices)
    elapsed = np.full(len(stamps), np.nan)
    elapsed[rows] = clock.elapsed
    return replace(clock, elapsed=elapsed)


def _joined_stamps(table: DataTable, index: int, cells: list[str]) -> list[str]:
    """Return whole stamps, where the date, the time, AM or PM, and the milliseconds stand in separate columns."""
    nearest_first = sorted(enumerate(table.columns), key=lambda pair: abs(pair[0] - index))
    neighbours = {i: column for i, column in nearest_first if i != index and isinstance(column, list)}
    if _are_dates(cells):
        for i in (index + 1, index - 1):
            if i in neighbours and _are_times(neighbours[i]):
                return _with_dates(_with_next_column(table, i, neighbours[i]), cells, always=True)
        return cells
    cells = _with_next_column(table, index, cells)
    if _are_times(cells):
        for i, column in neighbours.items():
            is_compact = _COMPACT.fullmatch(column[0])
            dates = [_expand_compact(cell) for cell in column] if is_compact else column
            # Compact dates might be any numbers, so they count only under a name such as Date.
            if _are_dates(dates) and (not is_compact or "dat" in table.names[i].casefold()):
                return _with_dates(cells, dates, always=False)
    return cells


def _with_next_column(table: DataTable, index: int, times: list[str]) -> list[str]:
    """Append to each time the AM or PM, or the milliseconds, if the next column holds those."""
    next_column = table.columns[index + 1] if index + 1 < len(table.names) else None
    if not isinstance(next_column, list):
        return times
    pairs = list(zip(times, next_column, strict=True))
    if _AM_OR_PM.fullmatch(next_column[0]):
        return [time if is_missing(time) else f"{time} {half}" for time, half in pairs]
    is_named_ms = bare(table.names[index + 1]).casefold() in ("ms", "msec", "millisecond", "milliseconds")
    if is_named_ms and all(is_missing(time) or _takes_milliseconds(time, ms) for time, ms in pairs):
        return [time if is_missing(time) else f"{time}.{ms:0>3}" for time, ms in pairs]
    return times


def _takes_milliseconds(time: str, ms: str) -> bool:
    """Tell whether a time ends in whole seconds, and `ms` can be its milliseconds."""
    return bool(re.fullmatch(r"\d{1,3}", ms) and re.search(r":\d\d:\d\d$", time))


def _are_dates(cells: list[str]) -> bool:
    """Tell whether the cells are dates without times. The time 00:00:00, which a workbook adds, counts as none."""
    first = parse_stamp(first_present(cells))
    if not first or not first.date:
        return False
    if is_number(first.date) and len(first.date) < len("1.1.2000"):
        return False  # A number such as 1.2.3 is a date only with a year of four digits.
    stamps = (parse_stamp(cell) for cell in set(cells) if not is_missing(cell))
    return all(not stamp or (stamp.date and not stamp.seconds) for stamp in stamps)


def _are_times(cells: list[str]) -> bool:
    """Tell whether the cells begin with a time that has no date."""
    first = parse_stamp(first_present(cells))
    return first is not None and not first.date


def _with_dates(times: list[str], dates: list[str], always: bool) -> list[str]:
    """Put before each time the latest date that was written.

    Unless `always`, the times stay as they are if the dates do not belong to their clock. That is so if the date stays
    the same over midnight, as that of the start would, or if the clock may be a stopwatch that never turns with it.
    """
    joined = []
    day = ""
    previous_stamp = None
    turns_with_date = False
    turns_without_date = False
    for date_cell, time in zip(dates, times, strict=True):
        previous_day = day
        if not is_missing(date_cell):
            date_stamp = parse_stamp(date_cell)
            day = date_stamp.date if date_stamp else date_cell
        stamp = parse_stamp(time)
        if stamp and previous_stamp:
            turns_with_date |= day != previous_day and stamp.seconds <= previous_stamp.seconds
            turns_without_date |= day == previous_day and stamp.seconds < previous_stamp.seconds - MIDNIGHT_STEP * DAY
        previous_stamp = stamp or previous_stamp
        joined.append(time if is_missing(time) else f"{day} {time}")
    first = parse_stamp(first_present(times))
    may_be_stopwatch = first is not None and first.form in ("h:m:s", "m:s") and first.seconds < HOUR
    are_unrelated = turns_without_date or (may_be_stopwatch and not turns_with_date)
    return times if are_unrelated and not always else joined
