"""The text of an Abaqus or CalculiX deck, as keywords with their data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError, Notice, located
from ..files import read_text
from .blocks import OPEN_END
from .includes import find_included

_COMMENT = re.compile(r"(?m)^[ \t]*\*\*.*")
# A keyword line goes on after a last comma only if a parameter follows: many programs put that comma before data.
_KEYWORD = re.compile(r"(?im)^[ \t]*\*((?:.*,[ \t]*\n(?=[^*\n]*=|[ \t]*(?:generate|internal|unsorted)\b))*.*)")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
# The data lines that shape the mesh follow these, and may stand in a file of their own, named by INPUT.
MESH_KEYWORDS = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM", "INSTANCE")
FLAGS = ("GENERATE", "INTERNAL", "UNSORTED")  # the parameters of a set that have no value


@dataclass
class Keyword:
    name: str  # in capitals and without spaces, as are the keys of `options`
    options: dict[str, str]
    lines: list[str]
    place: str

    def option(self, key: str) -> str:
        if not self.options.get(key):
            raise InputError(f"{key}= is missing; the file may be cut off")
        return self.options[key]

    def numbers(self) -> tuple[Array, Array]:
        """All the numbers of the data lines, with 0 for an empty field, and how many of them each line has."""
        counts = np.array([line.count(",") + 1 for line in self.lines], dtype=int)
        text = re.sub(r",\s*(?=,)", ",0", ",".join(self.lines)).upper().replace("D", "E")
        try:
            return np.array(text.split(",") if text else [], dtype=float), counts
        except ValueError as error:
            if "<" in text:
                raise InputError("values from *PARAMETER are not supported; write the numbers out") from None
            raise InputError(f"a field is no number ({str(error)[:80]})") from None

    def table(self, width: int) -> Array:
        """The first numbers of each line, filled up with zeros."""
        values, counts = self.numbers()
        index = (np.cumsum(counts) - counts)[:, None] + np.arange(width)
        return np.where(np.arange(width) < counts[:, None], values[np.minimum(index, len(values) - 1)], 0)


def fields(line: str) -> list[str]:
    return [word.replace('"', "").strip() for word in _FIELD.findall(line) if word.strip()]


def read_deck(path: Path, notices: list[Notice]) -> list[Keyword]:
    """The keywords of a deck, with those of the files that it includes in their places."""
    deck: list[Keyword] = []
    _read_into(deck, (path,), notices)
    if not deck:
        raise InputError("it has no keyword such as *NODE, so it is no Abaqus or CalculiX deck")
    return deck


def _read_into(deck: list[Keyword], chain: tuple[Path, ...], notices: list[Notice]) -> None:
    """`chain` leads from the main file to this one, which may begin with data for the last keyword of another."""
    text = _COMMENT.sub("", read_text(chain[-1], limits.MESH_FILE_BYTES))
    last_line = text[text.rfind("\n") + 1 :].strip()
    for keyword, data in _pieces(text, "" if len(chain) == 1 else f"{chain[-1].name}, "):
        if keyword is not None:
            if keyword.name != "INCLUDE":
                deck.append(keyword)
            if keyword.name == "INCLUDE" or (keyword.name in MESH_KEYWORDS and "INPUT" in keyword.options):
                with located(keyword.place):
                    other = find_included(keyword.option("INPUT"), chain)
                    with located(other.name):
                        _read_into(deck, (*chain, other), notices)
        if deck and deck[-1].name in MESH_KEYWORDS:
            deck[-1].lines += filter(None, (line.strip().rstrip(", \t") for line in data.split("\n")))
    # A deck has no closing mark, but its mesh is complete once a step has begun.
    closed = deck and deck[-1].name in ("ENDPART", "ENDASSEMBLY")
    doubtful = last_line.startswith("*") or (last_line and deck and deck[-1].name in MESH_KEYWORDS)
    if doubtful and not closed and not any(keyword.name == "STEP" for keyword in deck) and OPEN_END not in notices:
        notices.append(OPEN_END)


def _pieces(text: str, file: str) -> Iterator[tuple[Keyword | None, str]]:
    first, *rest = _KEYWORD.split(text)
    yield None, first
    number = 1 + first.count("\n")
    for line, data in zip(rest[::2], rest[1::2], strict=True):
        name, *options = fields(line) or [""]
        yield Keyword(_plain(name), _parameters(_plain(name), options), [], f"{file}line {number}, *{name[:30]}"), data
        number += line.count("\n") + data.count("\n")


def _parameters(keyword: str, words: list[str]) -> dict[str, str]:
    """The flags of a set may be shortened. Any other bare word there is the rest of a name that holds a comma."""
    found: dict[str, str] = {}
    for word in words:
        key, has_value, value = word.partition("=")
        key = _plain(key)
        if has_value or keyword not in ("NSET", "ELSET"):
            found[key] = value.strip()
        elif flag := next((flag for flag in FLAGS if flag.startswith(key)), None):
            found[flag] = ""
        elif keyword in found:
            found[keyword] += f",{word}"
    return found


def _plain(word: str) -> str:
    return "".join(word.split()).upper()
