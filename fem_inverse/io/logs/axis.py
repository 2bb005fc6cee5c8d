"""Put the clocks of all the files of a problem on one time axis.

The *lag* of a clock is the time on that axis, in seconds, of its earliest stamp.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import Notice, quoted
from ...model.period import Period
from . import Log
from .clocks import DAY_OR_MONTH, SECOND_DECIMALS, AmbiguousDate, Clock


def on_one_axis(logs: Sequence[Log], period: Period, notices: list[Notice]) -> list[Log]:
    """Return the logs with their clock times as t.

    Clocks count from the earliest stamp among them. A stopwatch keeps its zero, and a column with a scale or an
    offset counts from its own first row.
    """
    clocks = {log: log.clock for log in logs if log.clock}
    lags = {log: _independent_lag(log, clock, period, notices) for log, clock in clocks.items()}
    shared = {log: clocks[log] for log, lag in lags.items() if lag is None}
    if shared:
        # The user gave these columns no scale, so theirs is the length of a second in the problem's unit.
        second = next(iter(shared)).time_column.scale
        period_in_seconds = Period(period.start / second, period.end / second)
        lags |= zip(shared, _shared_lags(shared, period_in_seconds, notices).tolist(), strict=True)
    aligned = []
    for log in logs:
        if log.clock:
            seconds = log.clock.elapsed + (lags[log] or 0)
            log = log.with_times(log.time_column.convert(seconds))
        aligned.append(log)
    return aligned


def _independent_lag(log: Log, clock: Clock, period: Period, notices: list[Notice]) -> float | None:
    """Return the lag of a clock if it does not depend on the other files, and otherwise None."""
    start = clock.starts[0]
    column = log.time_column
    if clock.is_stopwatch and period.holds(column.convert(start + clock.elapsed)).any():
        steps = np.diff(np.unique(clock.elapsed[np.isfinite(clock.elapsed)]))
        starts_late = start > np.max(steps, initial=0)  # A first row that is left out would not explain that.
        if starts_late and not column.is_converted:
            message = (
                f"the clock is taken for a stopwatch, so t starts at {start:g} s. If {clock.first_stamp} is a "
                f"time of day, add the dates, or give t an offset: {-start * column.scale:g} if the experiment "
                "began just then"
            )
            notices.append(Notice("assumed-input", message).about(log.file_name))
        return start
    if not column.is_converted:
        return None
    notices.append(_origin_notice(clock.first_stamp).about(log.file_name))
    return 0.0


def _shared_lags(clock_of: dict[Log, Clock], period: Period, notices: list[Notice]) -> Array:
    """Return the lag of each clock behind the earliest. If no common origin puts all into the run, each has lag 0."""
    logs = list(clock_of)
    clocks = list(clock_of.values())
    if any(clock.zone is None for clock in clocks):  # Then the stamps can be compared only as they are written.
        clocks = [_in_local_time(clock) for clock in clocks]
    spans = np.array([np.nanmax(clock.elapsed) for clock in clocks])
    # Any file may be the first. Where dates do not tell which, it is the one that brings most of them into the run.
    candidates = []
    for origin in _possible_origins(clocks):
        lags = np.array([_lag_behind(clock, origin) for clock in clocks])
        if np.all((lags <= period.end) & (lags + spans >= period.start)):
            candidates.append(lags)
    if not candidates:
        notices += [_origin_notice(clock.first_stamp).about(log.file_name) for log, clock in clock_of.items()]
        if len({clock.starts for clock in clocks}) > 1:
            message = (
                f"one origin for all clocks would put a file outside the run, {period} s, so each counts from its own"
            )
            notices.append(Notice("assumed-input", message))
        return np.zeros(len(clocks))

    def seconds_within_run(lags: Array) -> float:
        return np.round(np.sum(np.clip(lags + spans, *period) - np.clip(lags, *period)))

    best = max(candidates, key=seconds_within_run)
    if all(np.isinf(clock.period) for clock in clocks):  # All have dates, so no guess should be needed.
        for log, clock, lag_range in zip(logs, clocks, np.ptp(candidates, axis=0), strict=True):
            if len(clock.starts) > 1 and lag_range > 0:
                raise AmbiguousDate(f"{log.file_name}: {quoted(clock.first_stamp)} {DAY_OR_MONTH}")
    earliest = int(best.argmin())
    notices.append(_origin_notice(f"{clocks[earliest].first_stamp} in {logs[earliest].file_name}"))
    return best


def _in_local_time(clock: Clock) -> Clock:
    return replace(clock, starts=tuple(start + (clock.zone or 0) for start in clock.starts))


def _possible_origins(clocks: list[Clock]) -> list[float]:
    """List the moments at which the earliest file may begin. Those that leave all stamps on one day come first.

    They are the starts of the clocks with the longest period, and, for each of those, the last moment before it at
    which a clock with a shorter period shows its start.
    """
    longest = max(clock.period for clock in clocks)
    anchors = sorted({start for clock in clocks if clock.period == longest for start in clock.starts})
    shorter = [clock for clock in clocks if clock.period < longest]
    return anchors + [anchor - (anchor - clock.starts[0]) % clock.period for anchor in anchors for clock in shorter]


def _lag_behind(clock: Clock, origin: float) -> float:
    """Return how long after the origin the clock first shows its start, which is infinite if it never does."""
    lags = np.round(np.array(clock.starts) - origin, SECOND_DECIMALS)
    if np.isinf(clock.period):
        return float(np.min(lags[lags >= 0], initial=np.inf))
    return float(lags[0] % clock.period)


def _origin_notice(origin: str) -> Notice:
    message = f"clock times are taken as seconds since {origin}; if the experiment began earlier, give t an `offset`"
    return Notice("assumed-input", message, "note")
