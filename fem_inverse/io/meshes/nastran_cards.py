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


class CardLine(NamedTuple):
    """One line of the bulk data, cut into its fields."""

    head: str  # the name of a card, or the mark of a line that continues one
    fields: list[str]  # eight small fields, or four large ones
    link: str  # the mark of the card's next line; the first character of a mark does not count


class Card(NamedTuple):
    """A card with the fields of all its lines."""

    name: str
    fields: list[str]

    def field(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def integer(self, index: int, blank: int = 0) -> int:
        return int(self.field(index) or blank)

    def reals(self, first: int, count: int) -> list[float]:
        """Return `count` fields from the field `first` on as real numbers. A blank field is 0."""
        return [_real(self.field(index)) for index in range(first, first + count)]


def _real(word: str) -> float:
    try:
        return float(word or 0)
    except ValueError:
        return float(_SHORT_EXPONENT.sub("E", word.replace("D", "E").replace(" ", "")))


def read_cards(path: Path, notices: list[Notice]) -> list[Card]:
    """Return the cards between BEGIN BULK and ENDDATA, with those of the included files in their places."""
    text = _with_includes((path,))
    begin = _BEGIN.search(text)
    end = _END.search(text)
    if begin and not end:
        raise InputError("BEGIN BULK has no ENDDATA, so the deck is cut off; save or copy it again")
    if not end:  # as in a file that is meant to be included
        notices.append(Notice("assumed-input", "there is no ENDDATA, so the file may be cut off; check the sizes"))
    start = begin.end() if begin else 0
    stop = end.start() if end else None
    lines = text[start:stop].upper().split("\n")
    return _join_continuations(_split_line(line) for line in lines if line.strip())


def _join_continuations(lines: Iterable[CardLine]) -> list[Card]:
    """Join lines into cards.

    A continuation belongs to the line before it, unless its mark is the link of another line, as in a sorted deck.
    """
    cards: list[Card] = []
    cards_by_link: dict[str, Card] = {}
    card = None
    for head, fields, link in lines:
        if head.startswith("=") or (head.startswith("BEGIN") and not _is_begin_bulk(head, fields)):
            construct = "cards that repeat others with =" if head.startswith("=") else "superelements (BEGIN SUPER)"
            raise InputError(f"{construct} are not supported; write the deck as one plain list of cards")
        is_continuation = head[:1] in ("", "+", "*")
        if is_continuation:
            card = cards_by_link.pop(head[1:], card)
            if card:
                card.fields.extend(fields)
        else:
            card = Card(head.rstrip("* "), fields)
            cards.append(card)
        if card and link[1:]:
            cards_by_link[link[1:]] = card
    return cards


def _is_begin_bulk(head: str, fields: list[str]) -> bool:
    """Return whether a line is a plain BEGIN BULK, as may stand at the top of an included file."""
    return "".join([head, *fields]).replace(" ", "") == "BEGINBULK"


def _split_line(line: str) -> CardLine:
    return _split_free_fields(line) if "," in line else _split_fixed_fields(line)


def _split_free_fields(line: str) -> CardLine:
    """Cut a line at its commas."""
    head, *fields = (field.strip() for field in line.rstrip(", ").split(","))
    count = 4 if "*" in head else 8
    has_extra_field = len(fields) > count
    is_whole_card = len(fields) > count + 1 or (has_extra_field and _NUMBER.fullmatch(fields[count]))
    if is_whole_card:
        return CardLine(head, fields, "")
    has_link = has_extra_field or (fields and _LINK.fullmatch(fields[-1]))
    link = fields.pop() if has_link else ""
    return CardLine(head, fields + [""] * (count - len(fields)), link)


def _split_fixed_fields(line: str) -> CardLine:
    """Cut a line by its columns, into large fields if its head has a star."""
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    fields = [line[start : start + width].strip() for start in range(8, 72, width)]
    return CardLine(line[:8].strip(), fields, line[72:80].rstrip())


def _with_includes(chain: tuple[Path, ...]) -> str:
    """Return the text of the last file in `chain`, without comments and with each INCLUDE replaced by its text.

    Each file in `chain` is included by the one before.
    """

    def included_text(match: re.Match[str]) -> str:
        written_name = match[1] or match[2] or match[3] or ""
        name = "".join(part.strip() for part in written_name.split("\n"))  # a name may take several lines
        with located(f"INCLUDE {quoted(name)}"):
            return _with_includes((*chain, find_included(name, chain)))

    text = _COMMENT.sub("", read_text(chain[-1], limits.MESH_FILE_BYTES))
    return _INCLUDE.sub(included_text, text)
