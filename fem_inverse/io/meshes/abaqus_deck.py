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
from .blocks import NO_FINAL_NEWLINE
from .includes import find_included

_COMMENT = re.compile(r"(?m)^[ \t]*\*\*.*")
# A keyword line goes on after a last comma only if a parameter follows: many programs put that comma before data.
_KEYWORD = re.compile(r"(?im)^[ \t]*\*((?:.*,[ \t]*\n(?=[^*\n]*=|[ \t]*(?:generate|internal|unsorted)\b))*.*)")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
# The data lines of these keywords define the mesh. They may stand in a separate file, which INPUT names.
MESH_KEYWORDS = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM", "INSTANCE")
FLAGS = ("GENERATE", "INTERNAL", "UNSORTED")  # the parameters of a set that have no value


@dataclass
class Keyword:
    """A keyword line with its parameters, and the data lines that follow it."""

    name: str  # in capitals and without spaces, as are the keys of `options`
    options: dict[str, str]
    lines: list[str]
    place: str  # the file, the line and the keyword, for messages

    def option(self, key: str) -> str:
        """Return the value of a parameter that must be present."""
        if not self.options.get(key):
            raise InputError(f"{key}= is missing; the file may be cut off")
        return self.options[key]

    def numbers(self) -> tuple[Array, Array]:
        """Return all the numbers of the data lines, with 0 for an empty field, and how many each line has."""
        counts = np.array([line.count(",") + 1 for line in self.lines], dtype=int)
        text = re.sub(r",\s*(?=,)", ",0", ",".join(self.lines))
        text = text.upper().replace("D", "E")  # Fortran writes exponents with a D
        try:
            return np.array(text.split(",") if text else [], dtype=float), counts
        except ValueError as error:
            if "<" in text:
                raise InputError("values from *PARAMETER are not supported; write the numbers out") from None
            raise InputError(f"a field is no number ({str(error)[:80]})") from None

    def table(self, width: int) -> Array:
        """Return the first `width` numbers of each data line as a row, padded with zeros."""
        values, counts = self.numbers()
        line_starts = np.cumsum(counts) - counts
        index = line_starts[:, None] + np.arange(width)
        is_present = np.arange(width) < counts[:, None]
        return np.where(is_present, values[np.minimum(index, len(values) - 1)], 0)


def split_fields(line: str) -> list[str]:
    """Split a line at the commas outside quotes, and drop the quotes and the empty fields."""
    return [word.replace('"', "").strip() for word in _FIELD.findall(line) if word.strip()]


def read_deck(path: Path, notices: list[Notice]) -> list[Keyword]:
    """Return the keywords of a deck, with the keywords of the files that it includes in their places."""
    deck: list[Keyword] = []
    _read_into(deck, (path,), notices)
    if not deck:
        raise InputError("it has no keyword such as *NODE, so it is no Abaqus or CalculiX deck")
    return deck


def _read_into(deck: list[Keyword], chain: tuple[Path, ...], notices: list[Notice]) -> None:
    """Append the keywords of the last file in `chain`, which leads from the main file through its includes.

    An included file may begin with data lines for the last keyword of another.
    """
    text = _COMMENT.sub("", read_text(chain[-1], limits.MESH_FILE_BYTES))
    place_prefix = "" if len(chain) == 1 else f"{chain[-1].name}, "
    for keyword, data in _keywords_with_data(text, place_prefix):
        if keyword is not None:
            if keyword.name != "INCLUDE":
                deck.append(keyword)
            if keyword.name == "INCLUDE" or (keyword.name in MESH_KEYWORDS and "INPUT" in keyword.options):
                with located(keyword.place):
                    included = find_included(keyword.option("INPUT"), chain)
                    with located(included.name):
                        _read_into(deck, (*chain, included), notices)
        if deck and deck[-1].name in MESH_KEYWORDS:
            lines = (line.strip().rstrip(", \t") for line in data.split("\n"))
            deck[-1].lines += [line for line in lines if line]
    if _may_be_cut_off(text, deck) and NO_FINAL_NEWLINE not in notices:
        notices.append(NO_FINAL_NEWLINE)


def _may_be_cut_off(text: str, deck: list[Keyword]) -> bool:
    """Return whether a file ends without a line end, in a keyword or in the data of the mesh.

    A deck has no closing mark, but its mesh is complete once a step has begun.
    """
    last_line = text[text.rfind("\n") + 1 :].strip()
    last_keyword = deck[-1].name if deck else ""
    ends_in_mesh_data = bool(last_line) and last_keyword in MESH_KEYWORDS
    if not last_line.startswith("*") and not ends_in_mesh_data:
        return False
    is_closed = last_keyword in ("ENDPART", "ENDASSEMBLY")
    return not is_closed and not any(keyword.name == "STEP" for keyword in deck)


def _keywords_with_data(text: str, place_prefix: str) -> Iterator[tuple[Keyword | None, str]]:
    """Yield each keyword with the text that follows it. The text before the first keyword comes with None."""
    preamble, *rest = _KEYWORD.split(text)
    yield None, preamble
    line_number = 1 + preamble.count("\n")
    for line, data in zip(rest[::2], rest[1::2], strict=True):
        written_name, *parameters = split_fields(line) or [""]
        name = _normalised(written_name)
        place = f"{place_prefix}line {line_number}, *{written_name[:30]}"
        yield Keyword(name, _parameters(name, parameters), [], place), data
        line_number += line.count("\n") + data.count("\n")


def _parameters(keyword: str, words: list[str]) -> dict[str, str]:
    """Parse the parameters of a keyword line.

    The flags of a set may be shortened. Any other bare word after *NSET or *ELSET is the rest of a name with a comma.
    """
    options: dict[str, str] = {}
    for word in words:
        key, equals_sign, value = word.partition("=")
        key = _normalised(key)
        if equals_sign or keyword not in ("NSET", "ELSET"):
            options[key] = value.strip()
            continue
        flags = [flag for flag in FLAGS if flag.startswith(key)]
        if flags:
            options[flags[0]] = ""
        elif keyword in options:
            options[keyword] += f",{word}"
    return options


def _normalised(word: str) -> str:
    return "".join(word.split()).upper()
