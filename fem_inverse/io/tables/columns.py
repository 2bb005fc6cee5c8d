"""Match the column names that a problem file asks for with those that a table has."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

from ...errors import InputError, quoted

_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\{.*\}|/\s*\S+|\sin\s+\S+)\s*$")


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name))


def bare(name: str) -> str:
    """The name without its unit."""
    return plain(_UNIT.sub("", unicodedata.normalize("NFKC", name[:200]))) or plain(name)


# From the strictest reading of a name to the loosest. Each is a pair: for the wanted name, for the table's.
_READINGS: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
    (str, str),
    (plain, plain),
    (plain, bare),
    (lambda name: plain(name).casefold(), lambda name: plain(name).casefold()),
    (lambda name: plain(name).casefold().replace("time", "t"), lambda name: bare(name).casefold().replace("time", "t")),
]


def match_columns(wanted: Mapping[str, str], names: Sequence[str]) -> dict[str, int]:
    """The column of each role that has one. A close match wins over a loose one, which takes no claimed column."""
    found: dict[str, int] = {}
    for level, (ours, theirs) in enumerate(_READINGS):
        claimed = set(found.values()) if level else set()
        for role, name in wanted.items():
            if role in found:
                continue
            hits = [i for i, other in enumerate(names) if i not in claimed and other and theirs(other) == ours(name)]
            if name == "t" and not _all_capitals(names):  # T is a temperature, unless the whole header is in capitals
                hits = [i for i in hits if bare(names[i]) != "T"]
            if len(hits) > 1:
                listed = " and ".join(f"{quoted(names[i])} (column {i + 1})" for i in hits[:3])
                raise InputError(
                    f"{quoted(name)} could mean {listed}; give the number, as in {role} = {{ column = {hits[0] + 1} }}"
                )
            if hits:
                found[role] = hits[0]
    return found


def _all_capitals(names: Sequence[str]) -> bool:
    return all(bare(name) == bare(name).upper() for name in names) and not any(bare(name) == "TIME" for name in names)
