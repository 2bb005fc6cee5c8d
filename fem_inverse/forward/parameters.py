"""What a forward solution depends on, beside the problem: p, and the directions in which it is differentiated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Function
from ..model.quantity import Quantity, QuantityLike, as_quantity
from .antiderivative import Antiderivative, GrowingAntiderivative

# A central difference shifts an unknown by this share of its unit. That is near the cube root of the rounding error,
# where the error of the difference is least.
SHIFT = 1e-6


@dataclass(frozen=True, eq=False)
class Parameters:
    """The table of a and A, and the values of the unknowns, with the errors of the sensors among them.

    A value is a number or a `Curve`; or, for the error of an initial value, a function of points of the mesh.
    """

    coefficient: Antiderivative
    unknowns: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, coefficient: QuantityLike, unknowns: Mapping[str, Any]) -> "Parameters":
        """Return parameters for a coefficient in any form that a user may give. Its table grows as u does."""
        quantity = as_quantity(coefficient, ["u", *unknowns], "the coefficient")
        return cls(GrowingAntiderivative(quantity, unknowns, may_vanish=True), unknowns)

    def shifted(self, name: str, change: float) -> "Parameters":
        """Return the parameters with a change added to one unknown."""
        return replace(self, unknowns={**self.unknowns, name: self.unknowns.get(name, 0.0) + change})


class Column(NamedTuple):
    """The direction with this `number` changes an unknown by `unit`."""

    number: int
    unit: float


class Columns(NamedTuple):
    """The directions with these `numbers` change an unknown function `of` "u", "t", the "place", or an "event".

    `at` gives those changes, with a row for each argument. `unit` is a large change.
    """

    numbers: slice
    unit: float
    of: str
    at: Function


@dataclass(frozen=True, eq=False)
class Directions:
    """The directions in which a solution is differentiated.

    Each column of `coefficient` is one direction, and says how it changes the table of a. `unknowns` and `functions`
    say, by name, which directions change an unknown number or an unknown function.
    """

    coefficient: Array
    unknowns: Mapping[str, Column] = field(default_factory=dict)
    functions: Mapping[str, Columns] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return self.coefficient.shape[1]

    def curves_in(self, *quantities: Quantity) -> list[str]:
        """Return the names of the unknown curves of u that these quantities depend on."""
        curves = [name for name, columns in self.functions.items() if columns.of == "u"]
        return [name for name in curves if any(name in quantity.variables for quantity in quantities)]

    def through_curves(self, names: list[str], function: Any, values: Mapping[str, Any], u: Array) -> Array:
        """Return the change in each direction of `function(values)`, whose entries read these curves at their `u`."""
        changes = np.zeros((len(u), self.count))
        for name in names:
            numbers, unit, _, at = self.functions[name]
            changes[:, numbers] = central_difference(function, values, name, unit)[..., None] * at(u)
        return changes


def central_difference(function: Any, values: Mapping[str, Any], name: str, unit: Any) -> Array:
    """Return the derivative of a function of the values by one of them; 0 where it is not finite."""
    above, below = (function({**values, name: values[name] + sign * SHIFT * unit}) for sign in (1, -1))
    return np.nan_to_num(np.asarray((above - below) / (2 * SHIFT * unit)), posinf=0, neginf=0)
