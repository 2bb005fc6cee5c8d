"""Clock times and dates as a time column."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from .numbers import is_missing

DAY = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(
    rf"(?:(?P<before>\d\d?)[- ])?(?P<month>{'|'.join(_MONTHS)})[a-z]*[- ](?:(?P<after>\d\d?),? )?(?P<year>\d{{4}})",
    re.ASCII | re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})(?:T|,? +))?"
    r"(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?(?P<part>[.,]\d{1,9})?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d))?",
    re.ASCII | re.IGNORECASE,
)


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(_match(cell))


def _match(cell: str) -> re.Match[str] | None:
    if named := _NAMED_MONTH.match(cell):
        month = _MONTHS.index(named["month"].lower()) + 1
        cell = f"{named['year']}-{month}-{named['before'] or named['after']}{cell[named.end() :]}"
    return _CLOCK.fullmatch(cell)


def parse_clocks(cells: Sequence[str], lines: Sequence[int]) -> tuple[Array, str | None]:
    """Seconds, and the cell that they count from. A stopwatch, which starts at 0:mm:ss, keeps its own zero."""
    present = [i for i, cell in enumerate(cells) if not is_missing(cell)]
    matches: list[re.Match[str]] = []
    for i in present:
        match = _match(cells[i])
        if match is None or (matches and bool(match["date"]) != bool(matches[0]["date"])):
            raise InputError(f"line {lines[i]}: {quoted(cells[i])} is not a clock time like the others in its column")
        if not (match["s"] or match["part"] or match["date"] or match["half"]):
            raise InputError(
                f"line {lines[i]}: {quoted(cells[i])} may be hours:minutes or minutes:seconds; write it as h:mm:ss"
            )
        matches.append(match)
    seconds = np.array([_seconds(match) for match in matches])
    first = matches[0]
    if first["date"]:
        seconds += DAY * _days([match["date"] for match in matches])
    elif seconds.max() < DAY:
        steps = np.diff(seconds, prepend=seconds[0])
        seconds += DAY * np.cumsum(1 * (steps < -0.75 * DAY) - (steps > 0.75 * DAY))  # past midnight
    times = np.full(len(cells), np.nan)
    if not first["date"] and not first["half"] and 0 <= seconds.min() < 3600:
        times[present] = seconds
        return times, None
    times[present] = np.round(seconds - seconds.min(), 9)
    return times, cells[present[int(seconds.argmin())]]


def _seconds(match: re.Match[str]) -> float:
    hours, minutes, seconds = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if match["part"] and not match["s"]:  # mm:ss.f
        hours, minutes, seconds = 0, hours, minutes
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    zone = int(match["sign"] + "1") * (3600 * int(match["zh"]) + 60 * int(match["zm"])) if match["sign"] else 0
    return 3600 * hours + 60 * minutes + seconds + float("0." + (match["part"] or ".0")[1:]) - zone


def _days(dates: list[str]) -> Array:
    """Days since the first date, provided that day-first and month-first do not both work and disagree."""
    readings = []
    for order in [(0, 1, 2)] if re.match(r"\d{4}", dates[0]) else [(2, 1, 0), (2, 0, 1)]:
        try:
            day = {text: date(*(int(re.split("[-/.]", text)[i]) for i in order)).toordinal() for text in set(dates)}
        except ValueError:
            continue
        readings.append(np.array([day[text] - day[dates[0]] for text in dates]))
    if not readings:
        raise InputError(f"the dates from {quoted(dates[0])} on are not all valid; write them as YYYY-MM-DD")
    if np.any(readings[0] != readings[-1]):
        raise InputError(
            f"in {quoted(dates[0])} and the dates after it, the day may be first or second; write them as YYYY-MM-DD"
        )
    return readings[0]
