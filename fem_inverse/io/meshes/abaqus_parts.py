"""Pick the one body out of the parts and instances of an Abaqus deck."""

import re
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...errors import InputError, quoted
from .abaqus_deck import Keyword
from .abaqus_elements import BODILESS

ROUND_OFF = 1e-15  # of the entries of a rotation matrix; without it, a quarter turn leaves a plane exactly in a plane


class Body(NamedTuple):
    inside: list[Keyword]  # those of the part and its instance, or all those of a deck without parts
    outside: list[Keyword]  # those of the assembly and the model
    instance: Keyword | None
    others: set[str]  # the names of the instances without cells, in capitals

    @property
    def name(self) -> str:
        return self.instance.option("NAME") if self.instance else ""

    def placed(self, points: Array) -> Array:
        """An instance is moved, and then turned about the line through two points."""
        rows = self.instance.table(7) if self.instance and self.instance.lines else np.zeros((1, 7))
        points = points + rows[0, :3]
        if len(rows) == 1 or not rows[1, 6]:
            return points
        start, axis = rows[1, :3], rows[1, 3:6] - rows[1, :3]
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * rows[1, 6], degrees=True).as_matrix()
        return start + (points - start) @ np.where(abs(turn) < ROUND_OFF, 0, turn).T


def body_of(deck: list[Keyword]) -> Body:
    parts: dict[str, list[Keyword]] = {}
    instances: list[tuple[Keyword | None, list[Keyword]]] = []
    outside: list[Keyword] = []
    current = outside
    for keyword in deck:
        if keyword.name == "PART":
            current = parts[keyword.options.get("NAME", "").upper()] = []
        elif keyword.name == "INSTANCE":
            if keyword.options.get("PART", "").upper() not in parts:
                raise InputError(f"{keyword.place}: its part is not in the deck; it is imported, or the file cut off")
            current = list(parts[keyword.options["PART"].upper()])
            instances.append((keyword, current))
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(keyword)
    names = [keyword.name for keyword in deck]
    for opening in ("PART", "INSTANCE", "ASSEMBLY"):
        if names.count(opening) > names.count(f"END{opening}"):
            raise InputError(f"*{opening} has no *END {opening}, so the deck is cut off; save or copy it again")

    candidates = instances or [(None, keywords) for keywords in parts.values()]
    bodies = [(instance, keywords) for instance, keywords in candidates if _has_cells(keywords)]
    if not bodies:
        return Body(outside, [], None, set())
    if len(bodies) > 1 or _has_cells(outside):
        listed = ", ".join(quoted(instance.options.get("NAME")) for instance, _ in bodies if instance)
        raise InputError(
            f"the elements lie in several parts or instances ({listed or 'of no assembly'}), which share no nodes; "
            "keep one, or merge them into one part"
        )
    ((instance, inside),) = bodies
    others = {other.options.get("NAME", "").upper() for other, _ in instances if other and other is not instance}
    return Body(inside, outside, instance, others)


def is_bodiless(keyword: Keyword) -> bool:
    return bool(re.match(BODILESS, keyword.options.get("TYPE", "").upper()))


def _has_cells(keywords: list[Keyword]) -> bool:
    return any(keyword.name == "ELEMENT" and keyword.lines and not is_bodiless(keyword) for keyword in keywords)
