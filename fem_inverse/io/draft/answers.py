"""Questions to the user, and the parsers that turn an answer into a value in TOML or refuse it."""

import json
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from ...errors import InputError, counted, quoted, unknown
from ...geometry.builtin import box
from ...model.quantity import as_quantity
from ...model.units import Units
from ..problem_file import UNDECIDED
from ..tables.numbers import is_number

AnswerParser = Callable[[str], str]


class Question(NamedTuple):
    """A question, whose `read` turns an answer into TOML or refuses it. The `default` is read like any answer."""

    text: str
    read: AnswerParser
    default: str = ""


Ask = Callable[[Question], str | None]  # It returns what `read` made of the answer, or None if there is no answer.


def toml_string(text: str) -> str:
    """Put a text in quotes for TOML, with a space for each character that cannot be printed."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return json.dumps(printable, ensure_ascii=False)


def toml_key(name: str | int) -> str:
    """Write a name as a key in TOML, in quotes only if it needs them."""
    return str(name) if re.fullmatch(r"[\w-]+", str(name), re.ASCII) else toml_string(str(name))


UNANSWERED = toml_string(UNDECIDED)


def in_unit(unit: str | None) -> str:
    """Return the words that name a unit in a question, if there is one."""
    return f", in {unit}" if unit and unit != "1" else ""


def quantity_parser(variables: str = "") -> AnswerParser:
    """Return a parser for a number, or for an expression in these variables."""

    def read(answer: str) -> str:
        if is_number(answer) and re.fullmatch(r"[-+\d.eE]+", answer):
            return f"{_finite_number(answer):.12g}"
        as_quantity(_unquoted(answer), variables, "the answer")  # This refuses a faulty expression.
        return toml_string(_unquoted(answer))

    return read


def positive_parser(variables: str = "") -> AnswerParser:
    """Return a parser for a positive constant, or for any expression that depends on these variables."""

    def read(answer: str) -> str:
        value = quantity_parser(variables)(answer)
        quantity = as_quantity(json.loads(value), variables, "the answer")
        if not quantity.variables and not quantity({}) > 0:
            raise InputError("it must be greater than 0")
        return value

    return read


def numbers_parser(count: int, rows: int = 1) -> AnswerParser:
    """Return a parser for `rows` lists of `count` numbers. A single list, or a single number, is not nested."""

    def read(answer: str) -> str:
        words = [word for word in re.split(r"(?:[\s,;\[\]()]|\bto\b)+", answer) if word]
        has_decimal_comma = re.search(r"\d,0\d", answer)  # 0,05 is not 0 and 5.
        if len(words) != count * rows or has_decimal_comma:
            raise InputError(f"give {counted(count * rows, 'number')} and no unit, with a point as the decimal mark")
        numbers = [f"{_finite_number(word):.12g}" for word in words]
        if len(numbers) == 1:
            return numbers[0]
        lists = [_toml_list(numbers[i : i + count]) for i in range(0, len(numbers), count)]
        return lists[0] if rows == 1 else _toml_list(lists)

    return read


def corners_parser(dimension: int) -> AnswerParser:
    """Return a parser for the lower and the upper corner of an interval, a rectangle or a box."""
    read_numbers = numbers_parser(2) if dimension == 1 else numbers_parser(dimension, 2)

    def read(answer: str) -> str:
        value = read_numbers(answer)
        lower, upper = json.loads(value)
        box(lower, upper, cells=1)  # This refuses corners that enclose nothing.
        return value

    return read


def choice_parser(*valid: str) -> AnswerParser:
    """Return a parser for one of these words."""

    def read(answer: str) -> str:
        if keyword(answer) not in valid:
            raise unknown("answer", answer, valid)
        return toml_string(keyword(answer))

    return read


def unit_parser(kind: str, other_units: dict[str, str]) -> AnswerParser:
    """Return a parser for a unit of this kind that is consistent with the other units."""

    def read(answer: str) -> str:
        Units(**other_units | {kind: _unquoted(answer)})  # This refuses a unit that does not fit.
        return toml_string(_unquoted(answer))

    return read


def keyword(answer: str) -> str:
    return _unquoted(answer).casefold()


def index_of_name(answer: str, names: Sequence[str]) -> int | None:
    """Return the index of the one name that is the answer, or else of the one whose first words are.

    A number counts as a name only in quotes.
    """
    if is_number(answer):
        return None
    answer = keyword(answer)
    exact = [i for i, name in enumerate(names) if name.casefold() == answer]
    if len(exact) == 1:
        return exact[0]
    by_prefix = [i for i, name in enumerate(names) if re.match(rf"{re.escape(answer)}\W", name.casefold())]
    return by_prefix[0] if len(by_prefix) == 1 else None


def _unquoted(answer: str) -> str:
    return answer.strip("\"'")


def _toml_list(items: Sequence[str]) -> str:
    return f"[{', '.join(items)}]"


def _finite_number(word: str) -> float:
    with suppress(ValueError):
        number = float(word)
        if math.isfinite(number):
            return number
    raise InputError(f"{quoted(word)} is not a number")
