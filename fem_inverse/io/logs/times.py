"""The time of each row of a table: spread over several columns, packed into a number, or stated in the heading."""

import re
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, located, quoted
from ...model.period import Period
from ..keys import Column
from ..tables import Table
from ..tables.columns import bare
from ..tables.numbers import is_missing, is_number
from ..tables.stamps import DAY, HOUR, MINUTE, Stamp, is_clock, parse_stamp
from .clocks import AROUND, Clock, Stamps, read_clock

SERIAL_EPOCH = date(1899, 12, 30)  # from which spreadsheets count days
SERIALS = (20_000, 80_000)  # their numbers from 1954 to 2119
UNIX = (5e8, 4.2e9)  # seconds since 1970, from 1985 to 2103
ABOUT_THE_RUN = 30.0  # a log in days is recognised if in seconds it is as long as the run, to within this factor
WHOLE = 0.005  # seconds: a day with eight decimals gives a whole second to a fifth of this
THOUSANDFOLD = 0.05  # a log that is this near to 1,000 or a million times the run is in milli- or microseconds
ROLLOVERS = 2  # from 59 to 100 in an even log, after which its numbers can only be a clock without the colons
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)(?:([0-5]\d)([0-5]\d(?:\.\d+)?)?)?)?")
_HALF = re.compile(r"[AP]\.?M\.?", re.IGNORECASE)
_NOT_A_CLOCK = "If the numbers are right as they are, add scale = 1"


def read_times(table: Table, index: int, places: Array, order: str | None) -> Array | Clock:
    """A column's numbers, or its clock. `places` has a label for each row, and `order` is the key `dates`."""
    cells = table.columns[index]
    first = next((cell for cell in cells if not is_missing(cell)), "") if isinstance(cells, list) else "0"
    if not first:
        return table.times_in_heading()
    if not is_clock(first):
        if re.search(r"\d:\d\d", first):
            where = f"{table.label(index)}: line {table.lines[list(cells).index(first)]}"
            raise InputError(f"{where}: {quoted(first)} is no known form of a time; write it like 2026-03-14 10:15:30")
        return table.numbers(index)
    return _clock(table, index, _with_neighbours(table, index, list(cells)), places, order)


def as_clock_if_need_be(
    table: Table, index: int, t: Array, places: Array, column: Column, run: Period
) -> Array | Clock:
    """Numbers are times as they stand, unless they make no sense for the run and are a known way to write a clock."""
    present = t[np.isfinite(t)]
    if not len(present):
        return t
    is_outside = not run.holds(column.convert(present)).any()
    cells = [f"{number:.3f}".removesuffix(".000") for number in t.tolist()] if is_outside else []
    if is_outside and all(cell == "nan" or _COMPACT.fullmatch(cell) for cell in cells):
        return _clock(table, index, _with_neighbours(table, index, list(map(_spelt_out, cells))), places, None)
    if column.is_converted:
        return t
    with located(table.label(index)):
        seconds, epoch, form = _packed(t, present, is_outside, run, table.notices)
    if seconds is None:
        return t
    table.notices.append(Notice("assumed-input", f"{table.label(index)} is taken as {form}. {_NOT_A_CLOCK}"))
    return _clock(table, index, [_written(value, epoch) for value in seconds.tolist()], places, None)


def _packed(
    t: Array, present: Array, is_outside: bool, run: Period, notices: list[Notice]
) -> tuple[Array | None, date | None, str]:
    """Seconds, the day that they count from, and the name of the form; or no seconds, if the numbers are plain."""
    low, high, span = present.min(), present.max(), np.ptp(present)
    is_serial = SERIALS[0] < low and high < SERIALS[1]
    share = span / run.length
    if 1 / ABOUT_THE_RUN < DAY * share < ABOUT_THE_RUN or (is_serial and is_outside and 0 < share < 1 / ABOUT_THE_RUN):
        is_whole = np.abs(DAY * present - np.round(DAY * present)).max() < WHOLE
        seconds = np.round(DAY * t, 0 if is_whole else 3)
        if is_serial:
            return seconds, SERIAL_EPOCH, "a spreadsheet's dates, in days"
        if is_whole and np.any(np.round(present, 5) != present):  # as 1/3 is, but no number that was typed
            return seconds, None, "a spreadsheet's times, in days"
        message = (
            f"its times cover only {span:.3g} of the run's {run.length:g}; "
            f"give t scale = {DAY} if they are days, or {HOUR} if they are hours"
        )
        notices.append(Notice("units", message))
    for unit in (1, 1e3, 1e6, 1e9):
        if is_outside and UNIX[0] * unit < low and high < UNIX[1] * unit:
            return t / unit, date(1970, 1, 1), "Unix time"
        if 1 < unit < 1e9 and min(abs(size / (unit * run.length) - 1) for size in (span, high)) < THOUSANDFOLD:
            raise InputError(
                f"its times go up to {high:.10g}, which is {unit:,.0f} times the run. If they are in a smaller unit, "
                f"give t scale = {1 / unit:g}. {_NOT_A_CLOCK}"
            )
    _refuse_digits_of_a_clock(np.unique(present))
    return None, None, ""


def _refuse_digits_of_a_clock(t: Array) -> None:
    """Such as 1045, 1100, 1115, which are even steps only once the colons are put in, but for one at midnight."""
    pairs = np.array([t // 10_000, t // 100 % 100, t % 100])
    steps, unpacked = np.diff(t), np.diff(pairs.T @ [MINUTE**2, MINUTE, 1])
    if len(steps) <= ROLLOVERS or np.any(pairs[1:] >= MINUTE):
        return
    is_even = unpacked == np.median(unpacked)
    rolls_over = is_even & (steps > np.min(steps[is_even], initial=np.inf)) & (steps > unpacked)
    if np.sum(~is_even) <= 1 and rolls_over.sum() >= ROLLOVERS:
        row = int(rolls_over.argmax())
        raise InputError(
            f"it leaps from {t[row]:.14g} to {t[row + 1]:.14g}, like a clock without its colons; "
            f"write it as h:mm:ss. {_NOT_A_CLOCK}"
        )


def _spelt_out(compact: str) -> str:
    if not (parts := _COMPACT.fullmatch(compact)):
        return ""
    return "{}-{}-{} {}:{}:{}".format(*parts.groups("00"))


def _written(seconds: float, epoch: date | None) -> str:
    if not np.isfinite(seconds):
        return ""
    passed = timedelta(seconds=seconds)
    return str(datetime(epoch.year, epoch.month, epoch.day) + passed if epoch else passed)


def _clock(table: Table, index: int, cells: list[str], places: Array, order: str | None) -> Clock:
    rows = np.flatnonzero([not is_missing(cell) for cell in cells])
    with located(table.label(index)):
        clock = read_clock(Stamps([cells[i] for i in rows], table.lines[rows], places[rows]), order, table.notices)
    elapsed = np.full(len(cells), np.nan)
    elapsed[rows] = clock.elapsed
    return replace(clock, elapsed=elapsed)


def _with_neighbours(table: Table, index: int, cells: list[str]) -> list[str]:
    """The whole stamps, where the date, the time, AM or PM, and the milliseconds have columns of their own."""
    others = sorted(set(range(len(table.names))) - {index}, key=lambda i: (abs(i - index), i))
    text = {i: column for i in others if isinstance(column := table.columns[i], list)}
    if _are_dates(cells):
        beside = [i for i in (index + 1, index - 1) if i in text and _are_times(text[i])]
        if not beside:
            return cells
        return _dated(cells, _completed(table, beside[0], text[beside[0]]), always=True)
    cells = _completed(table, index, cells)
    if _are_times(cells):
        for i, column in text.items():
            dates = list(map(_spelt_out, column)) if _COMPACT.fullmatch(column[0]) else column
            if _are_dates(dates) and (dates is column or "dat" in table.names[i].casefold()):
                return _dated(dates, cells, always=False)
    return cells


def _completed(table: Table, index: int, cells: list[str]) -> list[str]:
    after = table.columns[index + 1] if index + 1 < len(table.names) else None
    if not isinstance(after, list):
        return cells
    if _HALF.fullmatch(after[0]):
        return [cell if is_missing(cell) else f"{cell} {half}" for cell, half in zip(cells, after, strict=True)]
    if bare(table.names[index + 1]).casefold() in ("ms", "msec", "millisecond", "milliseconds") and all(
        is_missing(cell) or (re.fullmatch(r"\d{1,3}", ms) and re.search(r":\d\d:\d\d$", cell))
        for cell, ms in zip(cells, after, strict=True)
    ):
        return [cell if is_missing(cell) else f"{cell}.{ms:0>3}" for cell, ms in zip(cells, after, strict=True)]
    return cells


def _first_stamp(cells: list[str]) -> Stamp | None:
    return parse_stamp(next((cell for cell in cells if not is_missing(cell)), ""))


def _are_dates(cells: list[str]) -> bool:
    """A workbook gives a date with the time 00:00:00. A number such as 1.2.3 counts only with a year of four digits."""
    if (
        not (first := _first_stamp(cells))
        or not first.date
        or (is_number(first.date) and len(first.date) < len("1.1.2000"))
    ):
        return False
    stamps = (parse_stamp(cell) for cell in set(cells) if not is_missing(cell))
    return all(not stamp or (stamp.date and not stamp.seconds) for stamp in stamps)


def _are_times(cells: list[str]) -> bool:
    return (first := _first_stamp(cells)) is not None and not first.date


def _dated(dates: list[str], times: list[str], always: bool) -> list[str]:
    """Each time with the latest date that was written. Unless `always`, only if those are the dates of this clock."""
    joined, day, last = [], "", None
    turns_with_date = turns_alone = False
    for cell, time in zip(dates, times, strict=True):
        stamp, before = parse_stamp(time), day
        if not is_missing(cell):
            day = written.date if (written := parse_stamp(cell)) else cell
        if stamp and last:
            turns_with_date |= day != before and stamp.seconds <= last.seconds
            turns_alone |= day == before and stamp.seconds < last.seconds - AROUND * DAY
        last = stamp or last
        joined.append(time if is_missing(time) else f"{day} {time}")
    first = _first_stamp(times)
    may_be_stopwatch = first is not None and first.form in ("h:m:s", "m:s") and first.seconds < HOUR
    is_other_date = turns_alone or (may_be_stopwatch and not turns_with_date)  # such as that of the start
    return times if is_other_date and not always else joined
