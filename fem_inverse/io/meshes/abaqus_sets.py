"""The node sets, element sets and surfaces of an Abaqus or CalculiX deck."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError, quoted
from .abaqus_deck import Keyword, fields

NONE = np.zeros(0, dtype=int)


class Scope(NamedTuple):
    """Where a keyword stands. Labels and names in an instance are its own; from outside they are `instance.name`."""

    prefix: str  # what the names that are defined here are known by outside: "instance." or nothing
    owns_mesh: bool  # whether a bare number here is a label of the mesh


@dataclass
class Sets:
    """Sets of labels by name, in any letter case. A set that is named again grows."""

    instance: str  # the name of the one that holds the mesh, if any
    others: set[str]  # the instances without cells
    members: dict[str, list[Array]] = field(default_factory=dict)
    spelling: dict[str, str] = field(default_factory=dict)  # the first of each name
    respelt: dict[str, str] = field(default_factory=dict)  # another under which a set grew, and the first

    def add(self, name: str, labels: Array) -> None:
        if (first := self.spelling.setdefault(name.upper(), name)) != name:
            self.respelt[name] = first
        self.members.setdefault(name.upper(), []).append(labels)

    def find(self, word: str, scope: Scope) -> Array:
        """The labels that a number or the name of a set stands for."""
        if word.isdigit():
            return np.array([int(word)]) if scope.owns_mesh else NONE
        if (key := (scope.prefix + word).upper()) in self.members:
            return np.concatenate(self.members[key])
        owner, _, rest = key.rpartition(".")
        if owner == self.instance.upper() and rest.isdigit():
            return np.array([int(rest)])
        if any(key.startswith(f"{other}.") for other in self.others):
            return NONE
        raise InputError(f"the set {quoted(word)} is not defined before it is used")

    def listed(self, keyword: Keyword, scope: Scope) -> Array:
        """The labels on the data lines of *NSET or *ELSET."""
        if instance := keyword.options.get("INSTANCE"):
            scope = Scope(f"{instance}.", instance.upper() == self.instance.upper())
        if "GENERATE" in keyword.options:
            rows = keyword.table(3).astype(int)
            if np.any(rows[:, 1] < rows[:, 0]):
                raise InputError("GENERATE needs a first and a last number on each line; the file may be cut off")
            steps = np.maximum(rows[:, 2], 1)
            limits.require_at_most(np.sum((rows[:, 1] - rows[:, 0]) / steps), limits.TABLE_CELLS, "members of a set")
            ranges = [np.arange(first, last + 1, step) for (first, last, _), step in zip(rows, steps, strict=True)]
            return np.concatenate([NONE, *ranges]) if scope.owns_mesh else NONE
        words = fields(",".join(keyword.lines))
        numbers = np.array([word for word in words if word.isdigit()] if scope.owns_mesh else [], dtype=int)
        return np.concatenate([numbers, *(self.find(word, scope) for word in words if not word.isdigit())])

    def shown(self, key: str) -> str:
        """A set of the instance goes by its own name, unless the assembly has a set of that name too."""
        name, prefix = self.spelling[key], f"{self.instance}.".upper()
        return name[len(prefix) :] if key.startswith(prefix) and key[len(prefix) :] not in self.members else name

    def named(self) -> dict[str, Array]:
        return {self.shown(key): np.concatenate(parts) for key, parts in self.members.items()}
