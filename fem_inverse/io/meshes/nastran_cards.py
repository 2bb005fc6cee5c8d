"""The bulk data of a Nastran deck, as cards in small, large or free fields."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ... import limits
from ...errors import InputError, Notice, located, quoted
from ..files import read_text
from .includes import find_included

_BEGIN = re.compile(r"(?im)^[ \t]*BEGIN[ \t]+BULK.*")
_END = re.compile(r"(?im)^[ \t]*ENDDATA")
_INCLUDE = re.compile(r"""(?im)^[ \t]*INCLUDE[ \t,]+(?:'([^']*)'|"([^"]*)"|(\S+)).*""")
_COMMENT = re.compile(r"(?m)(?:\$|^#|^//).*")
_LINK = re.compile(r"[+*]([A-Z]\w*)?")
_NUMBER = re.compile(r"\d+|[-+]?\d*\.\d*([ED]?[-+]?\d+)?")
_SHORT_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # 1.5-3 stands for 1.5E-3


class Line(NamedTuple):
    head: str  # the name of a card, or the mark of a line that continues one
    fields: list[str]  # eight, or four large ones
    link: str  # the mark of the next line of its card, whose first character does not count


class Card(NamedTuple):
    name: str
    fields: list[str]

    def field(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def integer(self, index: int, blank: int = 0) -> int:
        return int(self.field(index) or blank)

    def reals(self, first: int, count: int) -> list[float]:
        return [_real(self.field(index)) for index in range(first, first + count)]


def _real(word: str) -> float:
    try:
        return float(word or 0)
    except ValueError:
        return float(_SHORT_EXPONENT.sub("E", word.replace("D", "E").replace(" ", "")))


def read_cards(path: Path, notices: list[Notice]) -> list[Card]:
    text = _with_includes((path,))
    begin = _BEGIN.search(text)
    end = _END.search(text)
    if begin and not end:
        raise InputError("BEGIN BULK has no ENDDATA, so the deck is cut off; save or copy it again")
    if not end:  # as in a file that is meant to be included
        notices.append(Notice("assumed-input", "there is no ENDDATA, so the file may be cut off; check the sizes"))
    lines = text[begin.end() if begin else 0 : end.start() if end else None].upper().split("\n")
    return _joined(_split(line) for line in lines if line.strip())


def _joined(lines: Iterable[Line]) -> list[Card]:
    """A line continues the one before it, unless its mark is the link of another, as in a sorted deck."""
    cards: list[Card] = []
    linked: dict[str, Card] = {}
    card = None
    for head, fields, link in lines:
        if head.startswith("=") or (head.startswith("BEGIN") and not _is_plain_bulk(head, fields)):
            construct = "cards that repeat others with =" if head.startswith("=") else "superelements (BEGIN SUPER)"
            raise InputError(f"{construct} are not supported; write the deck as one plain list of cards")
        if head[:1] not in ("", "+", "*"):
            cards.append(card := Card(head.rstrip("* "), fields))
        elif card := linked.pop(head[1:], card):
            card.fields.extend(fields)
        if card and link[1:]:
            linked[link[1:]] = card
    return cards


def _is_plain_bulk(head: str, fields: list[str]) -> bool:
    """As at the top of an included file."""
    return "".join([head, *fields]).replace(" ", "") == "BEGINBULK"


def _split(line: str) -> Line:
    if "," in line:
        head, *fields = (field.strip() for field in line.rstrip(", ").split(","))
        count = 4 if "*" in head else 8
        if len(fields) > count + 1 or (len(fields) > count and _NUMBER.fullmatch(fields[count])):  # all on one line
            return Line(head, fields, "")
        link = fields.pop() if len(fields) > count or (fields and _LINK.fullmatch(fields[-1])) else ""
        return Line(head, fields + [""] * (count - len(fields)), link)
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    fields = [line[start : start + width].strip() for start in range(8, 72, width)]
    return Line(line[:8].strip(), fields, line[72:80].rstrip())


def _with_includes(chain: tuple[Path, ...]) -> str:
    """The text of the last of a chain of files, each included by the one before, without comments."""

    def included(found: re.Match[str]) -> str:
        name = "".join(part.strip() for part in (found[1] or found[2] or found[3] or "").split("\n"))
        with located(f"INCLUDE {quoted(name)}"):
            return _with_includes((*chain, find_included(name, chain)))

    return _INCLUDE.sub(included, _COMMENT.sub("", read_text(chain[-1], limits.MESH_FILE_BYTES)))
