"""Questions to the user, and the answers as values in TOML."""

import json
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...errors import InputError, quoted, unknown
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


def quantity(variables: str = "") -> Callable[[str], str]:
    """A number, or an expression in these variables."""

    def read(answer: str) -> str:
        if is_number(answer) and re.fullmatch(r"[-+\d.eE]+", answer):
            return f"{_number(answer):.12g}"
        as_quantity(answer.strip("\"'"), variables, "the answer")
        return text(answer.strip("\"'"))

    return read


def numbers(count: int, rows: int = 1) -> Callable[[str], str]:
    """So many numbers, as a list of `rows` lists. One number stands alone."""

    def read(answer: str) -> str:
        found = [f"{_number(word):.12g}" for word in re.split(r"(?:[\s,;\[\]()]|\bto\b)+", answer) if word]
        if len(found) != count * rows:
            raise InputError(f"give {count * rows} number{'s' * (count * rows > 1)}, with a point as the decimal mark")
        lists = [f"[{', '.join(found[i : i + count])}]" for i in range(0, len(found), count)]
        return found[0] if len(found) == 1 else lists[0] if rows == 1 else f"[{', '.join(lists)}]"

    return read


def choice(*valid: str) -> Callable[[str], str]:
    def read(answer: str) -> str:
        if answer not in valid:
            raise unknown("answer", answer, valid)
        return text(answer)

    return read


def unit(kind: str, others: dict[str, str]) -> Callable[[str], str]:
    """That goes with the `others`."""

    def read(answer: str) -> str:
        Units(**others | {kind: answer.strip("\"'")})
        return text(answer.strip("\"'"))

    return read


def one_of(answer: str, names: Sequence[str]) -> int | None:
    """The name that is the answer, or the only one that begins with it."""
    answer = answer.strip("\"'").casefold()
    for hits in (
        [i for i, name in enumerate(names) if name.casefold() == answer],
        [i for i, name in enumerate(names) if re.match(rf"{re.escape(answer)}\W", name.casefold())],
    ):
        if len(hits) == 1:
            return hits[0]
    return None


def _number(word: str) -> float:
    try:
        return float(word) if is_number(word) else float("no number")
    except ValueError:
        raise InputError(f"{quoted(word)} is not a number") from None
