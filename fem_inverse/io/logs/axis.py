"""One time axis for a problem: where on it each file's clock begins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, quoted
from ...model.period import Period
from . import Log
from .clocks import AMBIGUOUS_DATE, DIGITS, Clock


def on_one_axis(logs: Sequence[Log], period: Period, notices: list[Notice]) -> list[Log]:
    """The logs with their clock times as t.

    Clocks count from the earliest stamp among them. A stopwatch keeps its zero, and a column with a scale or an
    offset counts from its own first row.
    """
    clocks = {log: log.clock for log in logs if log.clock}
    lags = {log: _own_lag(log, clock, period, notices) for log, clock in clocks.items()}
    shared = {log: clocks[log] for log, lag in lags.items() if lag is None}
    if shared:
        second = next(iter(shared)).time.scale  # in the problem's unit, since these have no scale of their own
        in_seconds = Period(period.start / second, period.end / second)
        lags |= zip(shared, _shared_lags(shared, in_seconds, notices).tolist(), strict=True)
    return [
        log.with_times(log.time.convert(clocks[log].elapsed + (lags[log] or 0))) if log.clock else log for log in logs
    ]


def _own_lag(log: Log, clock: Clock, period: Period, notices: list[Notice]) -> float | None:
    """The seconds that the first row stands for, if the other files have no say in that."""
    start = clock.starts[0]
    if clock.is_stopwatch and period.holds(log.time.convert(start + clock.elapsed)).any():
        steps = np.diff(np.unique(clock.elapsed[np.isfinite(clock.elapsed)]))
        if start > np.max(steps, initial=0) and not log.time.is_converted:  # more than a first row that is left out
            message = (
                f"{log.name}: the clock is taken for a stopwatch, so t starts at {start:g} s. If {clock.first} is a "
                f"time of day, add the dates, or give t an offset: {-start * log.time.scale:g} if the experiment "
                "began just then"
            )
            notices.append(Notice("assumed-input", message))
        return start
    if not log.time.is_converted:
        return None
    notices.append(_origin_notice(f"{log.name}: clock times", clock.first))
    return 0.0


def _shared_lags(clocks: dict[Log, Clock], period: Period, notices: list[Notice]) -> Array:
    every = list(clocks.values())
    if any(clock.zone is None for clock in every):  # then stamps can only be compared as they are written
        every = [replace(clock, starts=tuple(start + (clock.zone or 0) for start in clock.starts)) for clock in every]
    spans = np.array([np.nanmax(clock.elapsed) for clock in every])
    # Any file may be the first. Where dates do not tell which, it is the one that brings most of them into the run.
    options = [np.array([_lag(clock, origin) for clock in every]) for origin in _origins(every)]
    options = [lags for lags in options if np.all((lags <= period.end) & (lags + spans >= period.start))]
    if not options:
        for log, clock in clocks.items():
            notices.append(_origin_notice(f"{log.name}: clock times", clock.first))
        if len({clock.starts for clock in every}) > 1:
            message = (
                f"one origin for all clocks would put a file outside the run, {period} s, so each counts from its own"
            )
            notices.append(Notice("assumed-input", message))
        return np.zeros(len(every))
    best = max(options, key=lambda lags: np.round(np.sum(np.clip(lags + spans, *period) - np.clip(lags, *period))))
    for log, clock, scatter in zip(clocks, every, np.ptp(options, axis=0), strict=True):
        if len(clock.starts) > 1 and scatter > 0 and all(np.isinf(other.period) for other in every):
            raise InputError(f"{log.name}: {quoted(clock.first)} {AMBIGUOUS_DATE}")
    first = list(clocks)[int(best.argmin())]
    notices.append(_origin_notice("clock times", f"{clocks[first].first} in {first.name}"))
    return best


def _origins(clocks: list[Clock]) -> list[float]:
    """The moments at which the earliest file may begin, those that leave all stamps on one day coming first."""
    longest = max(clock.period for clock in clocks)
    anchors = sorted({start for clock in clocks if clock.period == longest for start in clock.starts})
    others = [clock for clock in clocks if clock.period < longest]
    return anchors + [anchor - (anchor - clock.starts[0]) % clock.period for anchor in anchors for clock in others]


def _lag(clock: Clock, origin: float) -> float:
    """How long after the origin the clock first shows its start; infinite if it never does."""
    lags = np.round(np.array(clock.starts) - origin, DIGITS)
    return float(np.min(lags[lags >= 0], initial=np.inf) if np.isinf(clock.period) else lags[0] % clock.period)


def _origin_notice(subject: str, origin: str) -> Notice:
    message = f"{subject} are taken as seconds since {origin}; if the experiment began earlier, give t an `offset`"
    return Notice("assumed-input", message, "note")
