"""The node sets, element sets and surfaces of an Abaqus or CalculiX deck."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError, quoted
from .abaqus_deck import Keyword, split_fields

NO_LABELS = np.zeros(0, dtype=int)


class Scope(NamedTuple):
    """Where a keyword stands. Labels and names are local to an instance; from outside they are `instance.name`."""

    prefix: str  # what is put before a name that is defined here: "instance." or nothing
    owns_mesh: bool  # whether a bare number here is a label of the mesh


@dataclass
class LabelSets:
    """Sets of labels by name, in any letter case. A set that is named again grows."""

    instance: str  # the name of the instance that holds the mesh, if any
    empty_instances: set[str]  # the names of the instances without cells
    members: dict[str, list[Array]] = field(default_factory=dict)  # its keys are the names in capitals
    spelling: dict[str, str] = field(default_factory=dict)  # the first spelling of each key
    respelt: dict[str, str] = field(default_factory=dict)  # the first spelling, for each later one that differs

    def add(self, name: str, labels: Array) -> None:
        first_spelling = self.spelling.setdefault(name.upper(), name)
        if first_spelling != name:
            self.respelt[name] = first_spelling
        self.members.setdefault(name.upper(), []).append(labels)

    def resolve(self, word: str, scope: Scope) -> Array:
        """Return the labels for which a number or the name of a set stands."""
        if word.isdigit():
            return np.array([int(word)]) if scope.owns_mesh else NO_LABELS
        key = (scope.prefix + word).upper()
        if key in self.members:
            return np.concatenate(self.members[key])
        owner, _, label = key.rpartition(".")
        if owner == self.instance.upper() and label.isdigit():
            return np.array([int(label)])
        if any(key.startswith(f"{instance}.") for instance in self.empty_instances):
            return NO_LABELS
        raise InputError(f"the set {quoted(word)} is not defined before it is used")

    def listed(self, keyword: Keyword, scope: Scope) -> Array:
        """Return the labels on the data lines of *NSET or *ELSET."""
        instance = keyword.options.get("INSTANCE")
        if instance:
            scope = Scope(f"{instance}.", owns_mesh=instance.upper() == self.instance.upper())
        if "GENERATE" in keyword.options:
            labels = _generated(keyword)
            return labels if scope.owns_mesh else NO_LABELS
        words = split_fields(",".join(keyword.lines))
        numbers = NO_LABELS
        if scope.owns_mesh:
            numbers = np.array([word for word in words if word.isdigit()], dtype=int)
        from_sets = [self.resolve(word, scope) for word in words if not word.isdigit()]
        return np.concatenate([numbers, *from_sets])

    def display_name(self, key: str) -> str:
        """Return the name of a set without its instance, unless the assembly has a set of that name too."""
        name = self.spelling[key]
        prefix = f"{self.instance}.".upper()
        if key.startswith(prefix) and key[len(prefix) :] not in self.members:
            return name[len(prefix) :]
        return name

    def by_name(self) -> dict[str, Array]:
        return {self.display_name(key): np.concatenate(parts) for key, parts in self.members.items()}


def _generated(keyword: Keyword) -> Array:
    """Return the labels of a set with GENERATE, whose lines each give a first label, a last one and a step."""
    firsts, lasts, steps = keyword.table(3).astype(int).T
    if np.any(lasts < firsts):
        raise InputError("GENERATE needs a first and a last number on each line; the file may be cut off")
    steps = np.maximum(steps, 1)
    limits.require_at_most(np.sum((lasts - firsts) / steps), limits.TABLE_CELLS, "members of a set")
    ranges = [np.arange(first, last + 1, step) for first, last, step in zip(firsts, lasts, steps, strict=True)]
    return np.concatenate([NO_LABELS, *ranges])
