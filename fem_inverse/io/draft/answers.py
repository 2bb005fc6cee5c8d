"""Questions to the user, and the answers as values in TOML."""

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


class Question(NamedTuple):
    """`read` turns an answer into TOML, or refuses it. The `default` is an answer too."""

    text: str
    read: Callable[[str], str]
    default: str = ""


Ask = Callable[[Question], str | None]  # gives what `read` made of the answer, or None if there is none


def text(value: str) -> str:
    return json.dumps("".join(c if c.isprintable() else " " for c in value), ensure_ascii=False)


def key(name: str | int) -> str:
    return str(name) if re.fullmatch(r"[\w-]+", str(name), re.ASCII) else text(str(name))


OPEN = text(UNDECIDED)


def in_unit(unit: str | None) -> str:
    return f", in {unit}" if unit and unit != "1" else ""


def quantity(variables: str = "") -> Callable[[str], str]:
    """A number, or an expression in these variables."""

    def read(answer: str) -> str:
        if is_number(answer) and re.fullmatch(r"[-+\d.eE]+", answer):
            return f"{_number(answer):.12g}"
        as_quantity(answer.strip("\"'"), variables, "the answer")
        return text(answer.strip("\"'"))

    return read


def positive(variables: str = "") -> Callable[[str], str]:
    """As `quantity`, but one that is constant must be above zero."""

    def read(answer: str) -> str:
        given = as_quantity(json.loads(value := quantity(variables)(answer)), variables, "the answer")
        if not given.variables and not given({}) > 0:
            raise InputError("it must be greater than 0")
        return value

    return read


def numbers(count: int, rows: int = 1) -> Callable[[str], str]:
    """So many numbers, as a list of `rows` lists. One number stands alone."""

    def read(answer: str) -> str:
        words = [word for word in re.split(r"(?:[\s,;\[\]()]|\bto\b)+", answer) if word]
        has_decimal_comma = re.search(r"\d,0\d", answer)  # 0,05 is not 0 and 5
        if len(words) != count * rows or has_decimal_comma:
            raise InputError(f"give {counted(count * rows, 'number')} and no unit, with a point as the decimal mark")
        found = [f"{_number(word):.12g}" for word in words]
        lists = [f"[{', '.join(found[i : i + count])}]" for i in range(0, len(found), count)]
        return found[0] if len(found) == 1 else lists[0] if rows == 1 else f"[{', '.join(lists)}]"

    return read


def corners(count: int) -> Callable[[str], str]:
    """Of a body with so many coordinates."""

    def read(answer: str) -> str:
        lower, upper = json.loads(value := (numbers(2) if count == 1 else numbers(count, 2))(answer))
        box(lower, upper, cells=1)
        return value

    return read


def choice(*valid: str) -> Callable[[str], str]:
    def read(answer: str) -> str:
        if keyword(answer) not in valid:
            raise unknown("answer", answer, valid)
        return text(keyword(answer))

    return read


def unit(kind: str, others: dict[str, str]) -> Callable[[str], str]:
    """That goes with the `others`."""

    def read(answer: str) -> str:
        Units(**others | {kind: answer.strip("\"'")})
        return text(answer.strip("\"'"))

    return read


def keyword(answer: str) -> str:
    return answer.strip("\"'").casefold()


def one_of(answer: str, names: Sequence[str]) -> int | None:
    """The name that is the answer, or the only one that begins with it. A number is a name only in quotes."""
    if is_number(answer):
        return None
    answer = keyword(answer)
    for hits in (
        [i for i, name in enumerate(names) if name.casefold() == answer],
        [i for i, name in enumerate(names) if re.match(rf"{re.escape(answer)}\W", name.casefold())],
    ):
        if len(hits) == 1:
            return hits[0]
    return None


def _number(word: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(word)):
            return number
    raise InputError(f"{quoted(word)} is not a number")
