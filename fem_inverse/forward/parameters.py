"""What a forward solution depends on, beside the problem: p, and the directions in which it is differentiated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..arrays import Array
from ..model.quantity import QuantityLike, as_quantity
from .primitive import GrowingPrimitive, Primitive


@dataclass(frozen=True, eq=False)
class Parameters:
    """The table of a and A, and the values of the unknowns."""

    coefficient: Primitive
    unknowns: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, coefficient: QuantityLike, unknowns: Mapping[str, float]) -> "Parameters":
        quantity = as_quantity(coefficient, ["u", *unknowns], "the coefficient")
        return cls(GrowingPrimitive(quantity, unknowns, may_vanish=True), unknowns)

    def shifted(self, name: str, change: float) -> "Parameters":
        return replace(self, unknowns={**self.unknowns, name: self.unknowns[name] + change})


class Column(NamedTuple):
    """The direction with this `number` changes an unknown by `unit`."""

    number: int
    unit: float


@dataclass(frozen=True, eq=False)
class Directions:
    """Each column of `coefficient` is one direction, and says how it changes the table of a."""

    coefficient: Array
    unknowns: Mapping[str, Column] = field(default_factory=dict)
