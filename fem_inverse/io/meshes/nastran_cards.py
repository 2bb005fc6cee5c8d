"""The bulk data of a Nastran deck, as cards in small, large or free fields."""

import re
from pathlib import Path
from typing import NamedTuple

from ... import limits
from ...errors import InputError, Notice, located, quoted
from ..files import read_text

_BEGIN = re.compile(r"(?im)^[ \t]*BEGIN[ \t]+BULK.*")
_END = re.compile(r"(?im)^[ \t]*ENDDATA")
_INCLUDE = re.compile(r"""(?im)^[ \t]*INCLUDE[ \t,]+(?:'([^']*)'|"([^"]*)"|(\S+)).*""")
_COMMENT = re.compile(r"(?m)(?:\$|^#|^//).*")
_SHORT_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # 1.5-3 stands for 1.5E-3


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
    cards: list[Card] = []
    for line in text[begin.end() if begin else 0 : end.start() if end else None].upper().split("\n"):
        if not line.strip():
            continue
        head, fields = _split(line)
        if head.startswith("=") or (head.startswith("BEGIN") and "BULK" not in line):
            construct = "cards that repeat others with =" if head.startswith("=") else "superelements (BEGIN SUPER)"
            raise InputError(f"{construct} are not supported; write the deck as one plain list of cards")
        if head[:1] not in ("", "+", "*"):
            cards.append(Card(head.rstrip("* "), fields))
        elif cards:
            cards[-1].fields.extend(fields)
    return cards


def _split(line: str) -> tuple[str, list[str]]:
    """The first field of a line, and its eight data fields, or four large ones. The last only links the lines."""
    if "," in line:
        head, *fields = (field.strip() for field in line.split(","))
        count = 4 if "*" in head else 8
        if len(fields) > count + 1 or (len(fields) > count and fields[count].isdigit()):  # a card on one long line
            return head, fields
        fields = [field for field in fields[:count] if not re.fullmatch(r"[+*]([A-Z]\w*)?", field)]
        return head, fields + [""] * (count - len(fields))
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return line[:8].strip(), [line[start : start + width].strip() for start in range(8, 72, width)]


def _with_includes(chain: tuple[Path, ...]) -> str:
    """The text of the last of a chain of files, each included by the one before, without comments."""

    def included(found: re.Match[str]) -> str:
        name = "".join(part.strip() for part in (found[1] or found[2] or found[3] or "").split("\n"))
        places = [file.parent / name.replace("\\", "/") for file in (chain[0], chain[-1])]
        path = next((place for place in places if place.exists()), places[0])
        with located(f"INCLUDE {quoted(name)}"):
            if path.exists() and any(path.samefile(file) for file in chain):
                raise InputError("the file includes itself")
            return _with_includes((*chain, path))

    return _INCLUDE.sub(included, _COMMENT.sub("", read_text(chain[-1], limits.MESH_FILE_BYTES)))
