"""Parse the clock times and dates that loggers write, one cell at a time."""

import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from ...errors import InputError, quoted

MINUTE = 60
HOUR = 3600
DAY = 86400
# For each value of the key `dates`, these are the positions of the year, the month and the day in a date.
DATE_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1)}
UNIX_EPOCH = date(1970, 1, 1).toordinal()

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_FLAGS = re.ASCII | re.IGNORECASE
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", _FLAGS)
# These are the ways to write a date other than as three numbers. Each is rewritten as year-month-day.
_OTHER_DATES = [
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<day>\d\d?)(?P<rest>.*)", _FLAGS),
    re.compile(rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}[-/ ]?(?P<year>\d{{4}}|\d\d)(?P<rest>.*)", _FLAGS),
    re.compile(rf"{_MONTH} +(?P<day>\d\d?)(?P<rest> \d\d:.*) (?P<year>\d{{4}})", _FLAGS),
    re.compile(rf"{_MONTH}[-/ ]+(?P<day>\d\d?),?[-/ ](?P<year>\d{{4}})(?P<rest>.*)", _FLAGS),
    re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?P<rest>[T_ -]\d.*)", _FLAGS),
    re.compile(r"(?P<year>\d{4}):(?P<month>\d\d):(?P<day>\d\d)(?P<rest> \d.*)", _FLAGS),
]
_DATE_LAST = re.compile(r"^(\d\d?:\d\d\S*(?: [AP]M)?) +(\d+[-/.]\w+[-/.]\d+)$", _FLAGS)
# This matches a time without colons after a date, as in T101500.
_PACKED_TIME = re.compile(r"^[T_ -](\d\d)[-.]?([0-5]\d)(?:[-.]?([0-5]\d))?(?![\d:])", _FLAGS)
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
    """A parsed time stamp.

    Its `form` is "date" for a date alone, "half" for a time with AM or PM, "h:m:s", "m:s" or "h:m". The last is
    ambiguous, since it might be minutes and seconds.
    """

    date: str  # three numbers, whose order is not yet known; empty if the stamp has no date
    seconds: float  # the seconds since midnight, or on a stopwatch
    form: str
    zone: float | None = None  # the seconds by which its zone is ahead of UTC, if that is known
    zone_name: str = ""  # the name of a zone whose offset is not known, such as CET


def parse_stamp(cell: str) -> Stamp | None:
    """Parse a date, a time or both. Return None if the cell is in no known form."""
    text = _with_numeric_date_first(cell.translate(_SPACES))
    date_match = _DATE.match(text)
    date_text = date_match[0] if date_match else ""
    if date_text:
        if date_text == text:
            return Stamp(date_text, 0.0, "date")
        text = _PACKED_TIME.sub(_with_colons, text[len(date_text) :]).lstrip("Tt_, ")
    time = _TIME.fullmatch(text)
    return _stamp_of(date_text, time) if time else None


def _with_numeric_date_first(text: str) -> str:
    """Rewrite a stamp so that its date, if it has one, comes first and is three numbers without a weekday."""
    if date_last := _DATE_LAST.match(text):
        text = f"{date_last[2]} {date_last[1]}"
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    for pattern in _OTHER_DATES:
        if parts := pattern.fullmatch(text):
            year = parts["year"] if len(parts["year"]) == 4 else f"20{parts['year']}"
            month = parts["month"] if parts["month"].isdigit() else _MONTHS.index(parts["month"].lower()) + 1
            return f"{year}-{month}-{parts['day']}{parts['rest']}"
    return text


def _with_colons(packed_time: re.Match[str]) -> str:
    hours, minutes, seconds = packed_time.groups("00")
    return f" {hours}:{minutes}:{seconds}"


def _stamp_of(date_text: str, time: re.Match[str]) -> Stamp:
    """Build a stamp from a date and a match of `_TIME`."""
    hours = int(time["h"])
    minutes = int(time["m"])
    seconds = int(time["s"] or 0)
    decimals = time["part"] or time["ms"]
    form = "h:m:s" if time["s"] or date_text or time["days"] else "h:m"
    if decimals and not time["s"]:  # Only seconds have decimals, so the two fields are minutes and seconds.
        seconds = minutes
        minutes = hours
        hours = 0
        form = "m:s"
    if time["half"]:
        hours %= 12
        if time["half"].upper() == "P":
            hours += 12
        form = "half"
    total = DAY * int(time["days"] or 0) + HOUR * hours + MINUTE * minutes + seconds + float(f"0.{decimals or 0}")
    if time["minus"]:
        total = -total
    if time["sign"]:
        offset = HOUR * int(time["zh"]) + MINUTE * int(time["zm"] or 0)
        return Stamp(date_text, total, form, zone=-offset if time["sign"] == "-" else offset)
    zone_name = (time["name"] or "").upper()
    if zone_name in ("Z", "UTC", "GMT"):
        return Stamp(date_text, total, form, zone=0)
    return Stamp(date_text, total, form, zone_name=zone_name)


def is_clock(cell: str) -> bool:
    return len(cell) >= len("0:00") and parse_stamp(cell) is not None


def day_numbers(dates: Iterable[str], order: str | None) -> list[dict[str, int]]:
    """Map each date to its days since 1970, once for every order of day and month that makes all the dates valid.

    `order` is the value of the key `dates`, if the user gave one.
    """
    fields = {text: [int(part) for part in re.split("[-/.]", text)] for text in dates}
    first_date = next(iter(fields))
    orders = [DATE_ORDERS[order]] if order else list(DATE_ORDERS.values())
    first_fields, _, last_fields = map(set, zip(*fields.values(), strict=True))
    # If only the last number counts on, it is the day, and a year of two digits comes first.
    only_last_counts = len(first_fields) == 1 < len(last_fields) and max(last_fields) <= 31
    year_first = (0, 1, 2)
    if re.match(r"\d{4}", first_date) or (not order and only_last_counts):
        orders = [year_first]
    elif not order and len(fields) == 1:  # A single date may begin with its year too.
        orders.append(year_first)
    readings = []
    for positions in orders:
        try:
            readings.append({text: _days_since_1970(numbers, positions) for text, numbers in fields.items()})
        except ValueError:
            continue
    if not readings:
        remedy = f"check dates = {quoted(order)}" if order else "write them as YYYY-MM-DD"
        raise InputError(f"the dates from {quoted(first_date)} on are not all valid; {remedy}")
    return readings


def _days_since_1970(numbers: list[int], positions: tuple[int, int, int]) -> int:
    """Convert the three numbers of a date, given the positions of its year, month and day among them."""
    year, month, day = (numbers[position] for position in positions)
    if year < 100:
        year += 2000
    return date(year, month, day).toordinal() - UNIX_EPOCH
