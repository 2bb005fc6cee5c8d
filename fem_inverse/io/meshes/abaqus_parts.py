"""Pick the one body out of the parts and instances of an Abaqus deck."""

import re
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...errors import InputError, quoted
from .abaqus_deck import Keyword
from .abaqus_elements import BODILESS

# Entries of a rotation matrix below this are set to zero, so that a quarter turn leaves a plane exactly in a plane.
ROUND_OFF = 1e-15


class MeshedPart(NamedTuple):
    """The keywords of a deck, divided into those of the one part that has cells and those around it."""

    inside: list[Keyword]  # the keywords of the part and its instance, or all keywords of a deck without parts
    outside: list[Keyword]  # the keywords of the assembly and the model
    instance: Keyword | None
    empty_instances: set[str]  # the names of the instances without cells, in capitals

    @property
    def name(self) -> str:
        return self.instance.option("NAME") if self.instance else ""

    def placed(self, points: Array) -> Array:
        """Translate points as the instance says, and then rotate them about its line through two points."""
        rows = self.instance.table(7) if self.instance and self.instance.lines else np.zeros((1, 7))
        points = points + rows[0, :3]
        degrees = rows[1, 6] if len(rows) > 1 else 0
        if not degrees:
            return points
        start = rows[1, :3]
        axis = rows[1, 3:6] - start
        rotation = Rotation.from_rotvec(axis / np.linalg.norm(axis) * degrees, degrees=True).as_matrix()
        rotation = np.where(abs(rotation) < ROUND_OFF, 0, rotation)
        return start + (points - start) @ rotation.T


def meshed_part(deck: list[Keyword]) -> MeshedPart:
    """Find the one part or instance that has cells. A deck with several is refused."""
    parts: dict[str, list[Keyword]] = {}
    instances: list[tuple[Keyword | None, list[Keyword]]] = []
    outside: list[Keyword] = []
    current = outside
    for keyword in deck:
        if keyword.name == "PART":
            current = []
            parts[keyword.options.get("NAME", "").upper()] = current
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
    meshed = [(instance, keywords) for instance, keywords in candidates if _has_cells(keywords)]
    if not meshed:
        return MeshedPart(outside, [], None, set())
    if len(meshed) > 1 or _has_cells(outside):
        listed = ", ".join(quoted(instance.options.get("NAME")) for instance, _ in meshed if instance)
        raise InputError(
            f"the elements lie in several parts or instances ({listed or 'of no assembly'}), which share no nodes; "
            "keep one, or merge them into one part"
        )
    instance, inside = meshed[0]
    others = [other for other, _ in instances if other and other is not instance]
    empty_instances = {other.options.get("NAME", "").upper() for other in others}
    return MeshedPart(inside, outside, instance, empty_instances)


def is_bodiless(keyword: Keyword) -> bool:
    """Return whether the elements under *ELEMENT are of a type that fills no space."""
    return bool(re.match(BODILESS, keyword.options.get("TYPE", "").upper()))


def _has_cells(keywords: list[Keyword]) -> bool:
    return any(keyword.name == "ELEMENT" and keyword.lines and not is_bodiless(keyword) for keyword in keywords)
