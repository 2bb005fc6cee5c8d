"""Clock times and dates as loggers write them, one cell at a time."""

import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from ...errors import InputError, quoted

MINUTE, HOUR, DAY = 60, 3600, 86400
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1)}  # where the year, the month and the day stand
UNIX_EPOCH = date(1970, 1, 1).toordinal()

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_FLAGS = re.ASCII | re.IGNORECASE
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", _FLAGS)
# Other ways to write a date. Each is turned into year-month-day.
_DATES = [
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<day>\d\d?)(?P<rest>.*)", _FLAGS),
    re.compile(rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}[-/ ]?(?P<year>\d{{4}}|\d\d)(?P<rest>.*)", _FLAGS),
    re.compile(rf"{_MONTH} +(?P<day>\d\d?)(?P<rest> \d\d:.*) (?P<year>\d{{4}})", _FLAGS),
    re.compile(rf"{_MONTH}[-/ ]+(?P<day>\d\d?),?[-/ ](?P<year>\d{{4}})(?P<rest>.*)", _FLAGS),
    re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?P<rest>[T_ -]\d.*)", _FLAGS),
    re.compile(r"(?P<year>\d{4}):(?P<month>\d\d):(?P<day>\d\d)(?P<rest> \d.*)", _FLAGS),
]
_DATE_LAST = re.compile(r"^(\d\d?:\d\d\S*(?: [AP]M)?) +(\d+[-/.]\w+[-/.]\d+)$", _FLAGS)
_PACKED_TIME = re.compile(r"^[T_ -](\d\d)[-.]?([0-5]\d)(?:[-.]?([0-5]\d))?(?![\d:])", _FLAGS)  # as in T101500
_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])\d\d?\2(\d{4}|\d\d?)(?=$|[T_, ])", _FLAGS)
_TIME = re.compile(
    r"(?P<minus>-)?(?:(?P<days>\d+)(?: ?d(?:ays?)?,? |:(?=\d\d:\d\d:\d\d[.,:])))?"
    r"(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?(?:[.,](?P<part>\d+)|:(?P<ms>\d{3}))?"
    r" ?(?:(?P<half>[AP])\.? ?M\.?)?"
    r" ?(?P<name>Z|UTC|GMT|(?-i:[A-Z]{2,3}[TZ]))? ?(?:(?P<sign>[-+])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?)?",
    _FLAGS,
)
_SPACES = str.maketrans("\xa0\u202f\u2009", "   ")


class Stamp(NamedTuple):
    date: str  # three numbers, whose order is not yet known; empty if there is none
    seconds: float  # since midnight, or on a stopwatch
    form: str  # "date" alone, "h:m" which might be m:s, "m:s", "h:m:s", or "half" with AM or PM
    zone: float | None = None  # seconds ahead of UTC
    zone_name: str = ""  # one such as CET, whose offset is not known


def parse_stamp(cell: str) -> Stamp | None:
    text = cell.translate(_SPACES)
    if turned := _DATE_LAST.match(text):
        text = f"{turned[2]} {turned[1]}"
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if other := next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None):
        month = other["month"] if other["month"].isdigit() else _MONTHS.index(other["month"].lower()) + 1
        text = f"{other['year'].rjust(3, '0').rjust(4, '2')}-{month}-{other['day']}{other['rest']}"
    day = found[0] if (found := _DATE.match(text)) else ""
    if day:
        if day == text:
            return Stamp(day, 0.0, "date")
        text = _PACKED_TIME.sub(lambda m: f" {m[1]}:{m[2]}:{m[3] or '00'}", text[len(day) :]).lstrip("Tt_, ")
    time = _TIME.fullmatch(text)
    return _stamp(day, time) if time else None


def _stamp(day: str, time: re.Match[str]) -> Stamp:
    hours, minutes, seconds = int(time["h"]), int(time["m"]), int(time["s"] or 0)
    part, form = time["part"] or time["ms"], "h:m:s" if time["s"] or day or time["days"] else "h:m"
    if part and not time["s"]:
        hours, minutes, seconds, form = 0, hours, minutes, "m:s"
    if time["half"]:
        hours, form = hours % 12 + 12 * (time["half"].upper() == "P"), "half"
    total = DAY * int(time["days"] or 0) + HOUR * hours + MINUTE * minutes + seconds + float(f"0.{part or 0}")
    name = (time["name"] or "").upper()
    zone = 0 if name in ("Z", "UTC", "GMT") else None
    if time["sign"]:
        zone = int(time["sign"] + "1") * (HOUR * int(time["zh"]) + MINUTE * int(time["zm"] or 0))
    return Stamp(day, -total if time["minus"] else total, form, zone, name if zone is None else "")


def is_clock(cell: str) -> bool:
    return len(cell) >= len("0:00") and parse_stamp(cell) is not None


def day_numbers(dates: Iterable[str], order: str | None) -> list[dict[str, int]]:
    """Each date as days since 1970, for every order of day and month that makes all of them valid."""
    fields = {text: [int(part) for part in re.split("[-/.]", text)] for text in dates}
    first = next(iter(fields))
    orders = [ORDERS[order]] if order else list(ORDERS.values())
    firsts, _, lasts = map(set, zip(*fields.values(), strict=True))
    if re.match(r"\d{4}", first) or (not order and len(firsts) == 1 < len(lasts) and max(lasts) <= 31):
        orders = [(0, 1, 2)]  # a year of two digits leads too, if only the last number counts on
    elif not order and len(fields) == 1:  # one date alone may begin with its year too
        orders.append((0, 1, 2))
    readings = []
    for year, month, day in orders:
        try:
            dated = {text: date(f[year] + 2000 * (f[year] < 100), f[month], f[day]) for text, f in fields.items()}
        except ValueError:
            continue
        readings.append({text: value.toordinal() - UNIX_EPOCH for text, value in dated.items()})
    if not readings:
        remedy = f"check dates = {quoted(order)}" if order else "write them as YYYY-MM-DD"
        raise InputError(f"the dates from {quoted(first)} on are not all valid; {remedy}")
    return readings
