"""Match the column names that a problem file asks for with those that a table has."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

from ...errors import InputError, quoted

_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\{.*\}|/\s*\S+|\sin\s+\S+)\s*$")


def normalised(name: str) -> str:
    """Return a name in Unicode's form NFKC, without spaces, underscores and hyphens."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name))


def bare(name: str) -> str:
    """Return a name normalised and without its unit, unless the unit is all there is."""
    without_unit = _UNIT.sub("", unicodedata.normalize("NFKC", name[:200]))
    return normalised(without_unit) or normalised(name)


def _caseless(name: str) -> str:
    return normalised(name).casefold()


# The ways to compare two names, from the strictest to the loosest. The first function of a pair is applied to the
# wanted name, and the second to the name in the table.
_COMPARISONS: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
    (str, str),
    (normalised, normalised),
    (normalised, bare),
    (_caseless, _caseless),
    (lambda name: _caseless(name).replace("time", "t"), lambda name: bare(name).casefold().replace("time", "t")),
]


def match_columns(wanted: Mapping[str, str], names: Sequence[str]) -> dict[str, int]:
    """Return the index of the column of each role that has one. `wanted` maps each role to the name that is sought.

    A close match wins over a loose one. Only an exact match may take a column that another role has claimed before.
    """
    positions: dict[str, int] = {}
    for looseness, (wanted_form, table_form) in enumerate(_COMPARISONS):
        claimed = set(positions.values()) if looseness else set()
        candidates = [i for i, name in enumerate(names) if name and i not in claimed]
        for role, name in wanted.items():
            if role in positions:
                continue
            hits = [i for i in candidates if table_form(names[i]) == wanted_form(name)]
            if name == "t" and not _all_capitals(names):  # T is a temperature, unless the whole header is in capitals.
                hits = [i for i in hits if bare(names[i]) != "T"]
            if len(hits) > 1:
                listed = " and ".join(f"{quoted(names[i])} (column {i + 1})" for i in hits[:3])
                raise InputError(
                    f"{quoted(name)} could mean {listed}; give the number, as in {role} = {{ column = {hits[0] + 1} }}"
                )
            if hits:
                positions[role] = hits[0]
    return positions


def _all_capitals(names: Sequence[str]) -> bool:
    """Tell whether a header is all in capitals, so that T may be the time. It cannot be if there is a TIME too."""
    bare_names = [bare(name) for name in names]
    return all(name == name.upper() for name in bare_names) and "TIME" not in bare_names
