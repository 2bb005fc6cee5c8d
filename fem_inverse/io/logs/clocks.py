"""A column of clock times as seconds: across midnight, the hour and changes of zone, or else refused by the line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, quoted
from ..tables.stamps import DAY, HOUR, Stamp, day_numbers, parse_stamp

DIGITS = 6  # of a second that are kept: a date in seconds since 1970 has no more
AROUND = 0.75  # of a day: a step back as long as this is one across midnight, however uneven the log
LIKE_OTHERS = 1.5  # times the longest step forward: the most that a step across the hour or midnight is otherwise
BRIEF = 0.05  # of the clock's period: a step across its end that is believed where the log has no others
REGULAR = 0.6  # of its steps: a log in which so many are the usual one was written in order
NIGHT = (0, 4 * HOUR)  # when clocks change for the summer and back
SUNDAY = 3  # days after the first of 1970
AMBIGUOUS_DATE = 'has a date whose day may be first or second; say dates = "day-first" or dates = "month-first"'


@dataclass(frozen=True, eq=False)
class Clock:
    """The seconds `elapsed` since a column's earliest stamp, which is written as `first`; NaN where there is none.

    `starts` has that stamp in seconds, once for each way to read its date. A clock with no date repeats with a
    `period`. A stopwatch counts from its own zero.
    """

    elapsed: Array
    first: str
    starts: tuple[float, ...]
    period: float = np.inf
    zone: float | None = None  # of the first stamp. `starts` are then in UTC
    is_stopwatch: bool = False


class Stamps(NamedTuple):
    """The cells of a time column that are not empty, with their lines and a label for the place of each."""

    cells: Sequence[str]
    lines: Array
    places: Array

    def refusal(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"line {self.lines[row]}: {quoted(self.cells[int(row)])} {cause}")


def read_clock(column: Stamps, order: str | None, notices: list[Notice]) -> Clock:
    stamps = _parse(column)
    zones = np.array([stamp.zone or 0 for stamp in stamps])
    seconds = np.array([stamp.seconds for stamp in stamps]) - zones
    period, is_stopwatch = np.inf, False
    if stamps[0].date:
        days = _days(column, stamps, order)
        seconds, midnights = seconds + DAY * (days[0] - days[0, 0]), DAY * days[:, 0]
        if stamps[0].zone is None:
            _check_summer_time(column, seconds + midnights[0], notices)
    else:
        form, midnights = stamps[0].form, np.zeros(1)
        seconds, period, has_wrapped = _unwrapped(seconds, form, _restarts(column.places))
        # A clock that shows no hours and passes one is a stopwatch only if it began at zero.
        latest = HOUR if period == DAY or not has_wrapped else BRIEF * HOUR
        is_stopwatch = form != "half" and stamps[0].zone is None and seconds.min() < latest
        is_stopwatch &= not (has_wrapped and seconds.min() < 0)
        if not is_stopwatch:
            _check_order(column, seconds)
    first = int(seconds.argmin())
    elapsed = np.round(seconds - seconds[first], DIGITS)
    zone = stamps[first].zone
    return Clock(elapsed, column.cells[first], tuple(np.unique(midnights) + seconds[first]), period, zone, is_stopwatch)


def _parse(column: Stamps) -> list[Stamp]:
    stamps: list[Stamp] = []
    for row, cell in enumerate(column.cells):
        stamp = parse_stamp(cell)
        model = stamps[0] if stamps else stamp
        if not stamp or not model or (bool(stamp.date), stamp.zone is None) != (bool(model.date), model.zone is None):
            raise column.refusal(
                row, "is not a clock time like the others in its column; correct it, or empty the cell"
            )
        if stamp.form == "h:m":
            raise column.refusal(row, "may be hours:minutes or minutes:seconds; write it as h:mm:ss")
        if stamp.zone_name != model.zone_name:
            raise column.refusal(row, "is in another zone than the rows before; write zones as offsets, such as +02:00")
        stamps.append(stamp)
    return stamps


def _days(column: Stamps, stamps: list[Stamp], order: str | None) -> Array:
    """With a row for each way to read the dates, all of which must give the same intervals."""
    readings = day_numbers(dict.fromkeys(stamp.date for stamp in stamps), order)
    days = np.array([[reading[stamp.date] for stamp in stamps] for reading in readings])
    if (differ := np.ptp(days - days[:, :1], axis=0) > 0).any():
        raise column.refusal(int(differ.argmax()), AMBIGUOUS_DATE)
    return days


def _restarts(places: Array) -> Array:
    """For each step from row to row, whether it begins the log of another sensor in a long table."""
    _, first, count = np.unique(places, return_index=True, return_counts=True)
    return np.isin(np.arange(1, len(places)), first[count > 1])


def _unwrapped(seconds: Array, form: str, restarts: Array) -> tuple[Array, float, bool]:
    """Times with no date, counted on past the end of their clock; its period; and whether they pass that end."""
    if np.ptp(seconds) >= DAY:
        return seconds, DAY, False
    steps = np.diff(seconds)
    way = -1 if np.sum(steps < 0) > np.maximum(np.sum(steps > 0), 1) else 1  # some loggers list the newest row first
    steps, restarts = way * steps, restarts & (way * steps < 0)
    back = (steps < 0) & ~restarts
    periods = [DAY]
    if form == "m:s" and seconds.max() < HOUR:
        periods = [HOUR]
    elif form == "h:m:s" and seconds.min() >= HOUR and seconds.max() < 13 * HOUR:  # twelve hours, with no AM or PM
        periods = [DAY // 2, DAY]
    for period in periods:
        if back.any() and np.all(steps[back] + period <= max(LIKE_OTHERS * steps.max(), BRIEF * period)):
            turns = 1 * back
            break
    else:
        turns = (1 * (steps < -AROUND * DAY) - (steps > AROUND * DAY)) * ~restarts
    count = np.cumsum(np.r_[0, turns])
    count -= count[np.maximum.accumulate(np.r_[0, restarts] * np.arange(len(count)))]
    return seconds + way * period * count, period, bool(count.any())


def _steps(column: Stamps, seconds: Array) -> tuple[Array, float]:
    """From row to row, forward in time, and the usual one; none unless the log was written in order."""
    steps = np.diff(seconds)
    moving = steps[steps != 0]
    usual = float(np.median(moving)) if len(moving) else 0.0
    if not usual or np.mean(np.abs(moving - usual) < abs(usual) / 2) < REGULAR:
        return np.zeros(0), 0.0
    steps *= np.sign(usual)
    return np.where(_restarts(column.places) & (steps < 0), np.nan, steps), abs(usual)


def _check_order(column: Stamps, seconds: Array) -> None:
    """A clock with no date that goes back, to times that it has shown before, is on another day."""
    steps, usual = _steps(column, seconds)
    for row in (np.flatnonzero(steps < -2 * usual) + 1).tolist():  # two rows that changed places go back by less
        if seconds[:row].min() - usual <= seconds[row:].max() and seconds[row:].min() <= seconds[:row].max():
            raise column.refusal(
                row,
                f"follows {quoted(column.cells[row - 1])}; add the dates if that is another day, or sort the rows",
            )


def _check_summer_time(column: Stamps, seconds: Array, notices: list[Notice]) -> None:
    steps, usual = _steps(column, seconds)
    day, time = np.divmod(seconds[: len(steps)], DAY)
    at_night = (time >= NIGHT[0]) & (time < NIGHT[1]) & (usual <= HOUR)

    def leaps(by: float) -> Array:
        return np.abs(steps - usual - by) < min(usual, HOUR) / 2

    for row in np.flatnonzero(leaps(-DAY / 2) & (time >= DAY / 2) & (time < DAY / 2 + HOUR)):
        raise column.refusal(row + 1, "goes back by twelve hours; add AM and PM, or use a clock of 24 hours")
    remedy = "add the zone to each stamp, such as +02:00, or export the log in UTC"
    for row in np.flatnonzero(leaps(-HOUR) & at_night & (steps < 0)):
        raise column.refusal(row + 1, f"goes back by an hour, as at the end of summer time; {remedy}")
    for row in np.flatnonzero((leaps(HOUR) | leaps(-HOUR)) & at_night & (day % 7 == SUNDAY))[:1]:
        message = (
            f"line {column.lines[row + 1]} is an hour off its turn. If the clock changed for summer time, {remedy}"
        )
        notices.append(Notice("assumed-input", message))
