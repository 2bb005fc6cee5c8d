"""Turn a column of time stamps into seconds, across midnight, the full hour and changes of zone.

A column that cannot be read with confidence is refused, with the line at fault.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, quoted
from ..tables.stamps import DAY, HOUR, Stamp, day_numbers, parse_stamp

SECOND_DECIMALS = 6  # This many decimals of a second are kept, since a date in seconds since 1970 has no more.
MIDNIGHT_STEP = 0.75  # A step back by more than this share of a day crosses midnight, however uneven the log.
# A shorter step back crosses the end of the clock's period if, read so, it is at most this many times the longest step
# forward. Where the log has no such long steps, it may still take this share of the period.
WRAP_STEP_FACTOR = 1.5
WRAP_STEP_SHARE = 0.05
REGULAR_SHARE = 0.6  # A log was written in order if this share of its steps are near the usual step.
SUMMER_TIME_CHANGE = (0, 4 * HOUR)  # Clocks change to summer time and back between these times of day.
FIRST_SUNDAY = 3  # The first Sunday of 1970 was this many days after 1 January.
DAY_OR_MONTH = 'has a date whose day may be first or second; say dates = "day-first" or dates = "month-first"'


class AmbiguousDate(InputError):
    """The times depend on whether a date such as 3/4/2026 has its day or its month first, and nothing tells which."""


@dataclass(frozen=True, eq=False)
class Clock:
    """The seconds `elapsed` since the earliest stamp of a column, with NaN where a row has no stamp.

    `first_stamp` is that stamp as written. `starts` has it in seconds, once for each way to read its date. A clock with
    no date repeats with a `period`. A stopwatch counts from its own zero.
    """

    elapsed: Array
    first_stamp: str
    starts: tuple[float, ...]
    period: float = np.inf
    zone: float | None = None  # the zone of the first stamp; if it is known, `starts` are in UTC
    is_stopwatch: bool = False


class StampColumn(NamedTuple):
    """The cells of a time column that are not empty, with their lines and a label for the place of each."""

    cells: Sequence[str]
    lines: Array
    places: Array

    def refusal(self, row: int | np.integer, cause: str, kind: type[InputError] = InputError) -> InputError:
        """Return the error for a row. Its message names the line and the cell, and goes on with the `cause`."""
        return kind(f"line {self.lines[row]}: {quoted(self.cells[int(row)])} {cause}")


def read_clock(column: StampColumn, order: str | None, notices: list[Notice]) -> Clock:
    """Turn the stamps into a clock, and check them for signs of a misreading. `order` is the key `dates`."""
    stamps = _parse_stamps(column)
    zones = np.array([stamp.zone or 0 for stamp in stamps])
    seconds = np.array([stamp.seconds for stamp in stamps]) - zones
    if stamps[0].date:
        days = _day_readings(column, stamps, order)
        seconds = seconds + DAY * (days[0] - days[0, 0])
        first_midnights = DAY * days[:, 0]
        period = np.inf
        is_stopwatch = False
        if stamps[0].zone is None:
            _check_summer_time(column, seconds + first_midnights[0], notices)
    else:
        first_midnights = np.zeros(1)
        seconds, period, has_wrapped = _unwrap(seconds, stamps[0].form, _sensor_restarts(column.places))
        is_stopwatch = _is_stopwatch(stamps[0], seconds.min(), period, has_wrapped)
        if not is_stopwatch:
            _check_order(column, seconds)
    first = int(seconds.argmin())
    elapsed = np.round(seconds - seconds[first], SECOND_DECIMALS)
    starts = tuple(np.unique(first_midnights) + seconds[first])
    return Clock(elapsed, column.cells[first], starts, period, stamps[first].zone, is_stopwatch)


def _is_stopwatch(stamp: Stamp, earliest: float, period: float, has_wrapped: bool) -> bool:
    """Tell whether a clock without dates is a stopwatch: it has no AM, PM or zone, and begins in its first hour."""
    if stamp.form == "half" or stamp.zone is not None or (has_wrapped and earliest < 0):
        return False
    if has_wrapped and period != DAY:
        # A clock that shows no hours and passes one is a stopwatch only if it began at zero.
        return earliest < WRAP_STEP_SHARE * HOUR
    return earliest < HOUR


def _parse_stamps(column: StampColumn) -> list[Stamp]:
    """Parse every cell. All must be like the first in having a date or none, and a zone or none."""
    stamps: list[Stamp] = []
    for row, cell in enumerate(column.cells):
        stamp = parse_stamp(cell)
        if not stamp or (stamps and not _have_same_parts(stamp, stamps[0])):
            raise column.refusal(
                row, "is not a clock time like the others in its column; correct it, or empty the cell"
            )
        if stamp.form == "h:m":
            raise column.refusal(row, "may be hours:minutes or minutes:seconds; write it as h:mm:ss")
        if stamps and stamp.zone_name != stamps[0].zone_name:
            raise column.refusal(row, "is in another zone than the rows before; write zones as offsets, such as +02:00")
        stamps.append(stamp)
    return stamps


def _have_same_parts(stamp: Stamp, other: Stamp) -> bool:
    return bool(stamp.date) == bool(other.date) and (stamp.zone is None) == (other.zone is None)


def _day_readings(column: StampColumn, stamps: list[Stamp], order: str | None) -> Array:
    """Return the days since 1970, with a row for each way to read the dates. All must give the same intervals."""
    readings = day_numbers(dict.fromkeys(stamp.date for stamp in stamps), order)
    days = np.array([[reading[stamp.date] for stamp in stamps] for reading in readings])
    readings_differ = np.ptp(days - days[:, :1], axis=0) > 0
    if readings_differ.any():
        raise column.refusal(int(readings_differ.argmax()), DAY_OR_MONTH, AmbiguousDate)
    return days


def _sensor_restarts(places: Array) -> Array:
    """Mark each step from row to row that begins the log of another sensor, in a table that lists several."""
    _, first_rows, row_counts = np.unique(places, return_index=True, return_counts=True)
    return np.isin(np.arange(1, len(places)), first_rows[row_counts > 1])


def _unwrap(seconds: Array, form: str, restarts: Array) -> tuple[Array, float, bool]:
    """Unwrap times without dates, as one unwraps a phase: add a period each time that the clock passes its end.

    Return the times, the period, and whether the clock did pass its end.
    """
    if np.ptp(seconds) >= DAY:
        return seconds, DAY, False
    steps = np.diff(seconds)
    is_newest_first = np.sum(steps < 0) > np.maximum(np.sum(steps > 0), 1)  # Some loggers list their rows so.
    direction = -1 if is_newest_first else 1
    steps = direction * steps
    restarts = restarts & (steps < 0)
    period, wraps = _find_wraps(steps, restarts, _possible_periods(seconds, form))
    wrap_counts = np.cumsum(np.r_[0, wraps])
    # The count begins afresh with the log of each sensor.
    latest_restart = np.maximum.accumulate(np.r_[0, restarts] * np.arange(len(wrap_counts)))
    wrap_counts -= wrap_counts[latest_restart]
    return seconds + direction * period * wrap_counts, period, bool(wrap_counts.any())


def _possible_periods(seconds: Array, form: str) -> list[int]:
    """List the periods that a clock with these times may have, the shortest first."""
    if form == "m:s" and seconds.max() < HOUR:
        return [HOUR]
    if form == "h:m:s" and seconds.min() >= HOUR and seconds.max() < 13 * HOUR:
        return [DAY // 2, DAY]  # It may be a clock of twelve hours with no AM or PM.
    return [DAY]


def _find_wraps(steps: Array, restarts: Array, periods: list[int]) -> tuple[int, Array]:
    """Return the period, and for each step 1 if it passes the end of that period, -1 if it passes back, or else 0."""
    goes_back = (steps < 0) & ~restarts
    if goes_back.any():
        for period in periods:
            longest_wrap = max(WRAP_STEP_FACTOR * steps.max(), WRAP_STEP_SHARE * period)
            if np.all(steps[goes_back] + period <= longest_wrap):
                return period, goes_back.astype(int)
    wraps = np.zeros(len(steps), dtype=int)
    wraps[steps < -MIDNIGHT_STEP * DAY] = 1
    wraps[steps > MIDNIGHT_STEP * DAY] = -1
    wraps[restarts] = 0
    return periods[-1], wraps


def _regular_steps(column: StampColumn, seconds: Array) -> tuple[Array, float]:
    """Return the steps from row to row, counted positive in the direction of the log, and the usual step.

    There are no steps unless the log was written in order. A step back to the start of another sensor's log is NaN.
    """
    steps = np.diff(seconds)
    nonzero = steps[steps != 0]
    usual = float(np.median(nonzero)) if len(nonzero) else 0.0
    if not usual or np.mean(np.abs(nonzero - usual) < abs(usual) / 2) < REGULAR_SHARE:
        return np.zeros(0), 0.0
    steps *= np.sign(usual)
    return np.where(_sensor_restarts(column.places) & (steps < 0), np.nan, steps), abs(usual)


def _check_order(column: StampColumn, seconds: Array) -> None:
    """Refuse a clock without dates that goes back to times that it has shown before, since it is on another day."""
    steps, usual = _regular_steps(column, seconds)
    goes_back = steps < -2 * usual  # Two rows that changed places go back by less.
    for row in (np.flatnonzero(goes_back) + 1).tolist():
        before = seconds[:row]
        after = seconds[row:]
        if before.min() - usual <= after.max() and after.min() <= before.max():
            raise column.refusal(
                row,
                f"follows {quoted(column.cells[row - 1])}; add the dates if that is another day, or sort the rows",
            )


def _check_summer_time(column: StampColumn, seconds: Array, notices: list[Notice]) -> None:
    """Check dated stamps without a zone for the jumps that summer time, or a missing AM and PM, would cause.

    A jump back is refused. A step on a Sunday night that is an hour too long or too short gives a warning.
    """
    steps, usual = _regular_steps(column, seconds)
    day, time = np.divmod(seconds[: len(steps)], DAY)
    at_night = (time >= SUMMER_TIME_CHANGE[0]) & (time < SUMMER_TIME_CHANGE[1]) & (usual <= HOUR)
    after_noon = (time >= DAY / 2) & (time < DAY / 2 + HOUR)
    on_sunday = day % 7 == FIRST_SUNDAY

    def jumps_by(jump: float) -> Array:
        return np.abs(steps - usual - jump) < min(usual, HOUR) / 2

    half_day_back = jumps_by(-DAY / 2) & after_noon
    if half_day_back.any():
        cause = "goes back by twelve hours; add AM and PM, or use a clock of 24 hours"
        raise column.refusal(half_day_back.argmax() + 1, cause)
    remedy = "add the zone to each stamp, such as +02:00, or export the log in UTC"
    hour_back = jumps_by(-HOUR) & at_night & (steps < 0)
    if hour_back.any():
        raise column.refusal(hour_back.argmax() + 1, f"goes back by an hour, as at the end of summer time; {remedy}")
    hour_off = (jumps_by(HOUR) | jumps_by(-HOUR)) & at_night & on_sunday
    if hour_off.any():
        line = column.lines[hour_off.argmax() + 1]
        message = f"line {line} is an hour off its turn. If the clock changed for summer time, {remedy}"
        notices.append(Notice("assumed-input", message))
