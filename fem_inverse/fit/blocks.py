"""The named parts of the vector p that is fitted, each with its prior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..forward.antiderivative import OVERSHOOT
from ..forward.parameters import SHIFT, Column, Columns
from ..model.quantity import Quantity
from ..model.unknown import Unknown

FLAT = 100.0  # units: the deviation of an unknown without a prior. It is centred on each iterate, so it pulls nowhere


class BlockPrior(NamedTuple):
    """mean + (broad, perhaps optional, and an amplitude times one of the shapes), each @ (standard normal).

    That of a whole layout has the shapes of a, and for each of the `other_curves` its place in p and its own.
    """

    mean: Array
    broad: Array
    shapes: Sequence[Array] = ()
    optional: Array | None = None
    other_curves: Sequence[tuple[slice, Sequence[Array]]] = ()


@dataclass(frozen=True, eq=False)
class Setting:
    """What p means: log a at the values `u`, its derivatives by p, and the unknowns with their columns.

    The first entries of p, so many as `others` says, belong to the blocks before the one that gives a.
    """

    u: Array
    log_a: Array
    slopes: Array
    others: int
    unknowns: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, Column] = field(default_factory=dict)
    functions: Mapping[str, Columns] = field(default_factory=dict)
    gaps: Sequence[tuple[float, float]] = ()  # in which a may vanish

    def with_number(self, name: str, value: float, column: Column) -> "Setting":
        return replace(self, unknowns={**self.unknowns, name: value}, columns={**self.columns, name: column})

    def with_function(self, name: str, function: Any, columns: Columns) -> "Setting":
        return replace(self, unknowns={**self.unknowns, name: function}, functions={**self.functions, name: columns})


class Block(ABC):
    """`size` entries of p, scaled so that a change of 1 is a large one."""

    size: int

    @abstractmethod
    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        """The setting that the earlier blocks have made, with this block's part."""

    @abstractmethod
    def prior(self, own: Array) -> BlockPrior:
        """At the present values of its entries."""

    @property
    def bounds(self) -> tuple[float, float | Array]:
        """On all its entries, or on each."""
        return -np.inf, np.inf


@dataclass(frozen=True, eq=False)
class Scalar(Block):
    """An unknown number, counted in a `unit` that is taken from its effect and not from its first guess."""

    name: str
    unknown: Unknown
    unit: float
    size = 1

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        value = float(np.clip(p[own.start] * self.unit, *self.unknown.bounds))
        return setting.with_number(self.name, value, Column(own.start, self.unit))

    def prior(self, own: Array) -> BlockPrior:
        if self.unknown.error is None:
            return BlockPrior(own, np.array([[FLAT]]))
        return BlockPrior(
            np.array([self.unknown.guess / self.unit]), np.array([[min(self.unknown.error / self.unit, FLAT**2)]])
        )

    @property
    def bounds(self) -> tuple[float, float]:
        return self.unknown.bounds[0] / self.unit, self.unknown.bounds[1] / self.unit


@dataclass(frozen=True, eq=False)
class Formula(Block):
    """a is the user's formula. It has no entries of its own, and comes after the scalars that it is made of."""

    formula: Quantity
    size = 0

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        slopes = np.zeros((len(setting.u), len(p)))
        for name in self.formula.variables - {"u"}:
            index, unit = setting.columns[name]
            sides = [{**setting.unknowns, name: setting.unknowns[name] + sign * SHIFT * unit} for sign in (1, -1)]
            slopes[:, index] = np.subtract(*(self._log_a(setting.u, side) for side in sides)) / (2 * SHIFT)
        return replace(setting, log_a=self._log_a(setting.u, setting.unknowns), slopes=slopes)

    def prior(self, own: Array) -> BlockPrior:
        return BlockPrior(own, np.zeros((0, 0)))

    def _log_a(self, u: Array, unknowns: Mapping[str, float]) -> Array:
        a = self.formula({**unknowns, "u": u}) + np.zeros(len(u))
        valid = np.isfinite(a) & (a > 0)
        if not valid[is_inside(u)].all():
            raise ConvergenceError("the formula is not positive and finite over the range of u")
        return np.interp(u, u[valid], np.log(a[valid]))


def is_inside(u: Array) -> Array:
    """The table reaches a little beyond the solution, where a form such as u^m may vanish or be undefined."""
    return np.abs((u - u[0]) / np.ptp(u) - 0.5) < 0.5 - OVERSHOOT
