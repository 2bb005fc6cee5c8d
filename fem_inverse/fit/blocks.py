"""The named blocks of the parameter vector p. Each has a transform to physical values, and a Gaussian prior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..forward.antiderivative import OVERSHOOT, Antiderivative
from ..forward.parameters import SHIFT, Column, Columns, Directions, Parameters
from ..model.quantity import Quantity
from ..model.unknown import Unknown
from .options import SMOOTHNESS

FLAT = 100.0  # An unknown without a prior has a deviation of so many units about the iterate, which pulls nowhere.


class BlockPrior(NamedTuple):
    """The family of priors of a block:  mean + broad @ z + amplitude * shape @ z',  with z and z' standard normal.

    The evidence chooses one of the `broad` factors, and for a curve one of the `shapes`, which are listed by their
    correlation lengths.
    """

    mean: Array
    broad: Sequence[Array]
    shapes: Mapping[float, Array] = {}


@dataclass(frozen=True, eq=False)
class PhysicalParameters:
    """What p means: log a at the values `u`, its `slopes` by p, and the unknowns with their columns in p.

    Within the `gaps`, which are intervals of u, a may vanish.
    """

    u: Array
    log_a: Array
    slopes: Array
    unknowns: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, Column] = field(default_factory=dict)
    functions: Mapping[str, Columns] = field(default_factory=dict)
    gaps: Sequence[tuple[float, float]] = ()

    def with_number(self, name: str, value: float, column: Column) -> "PhysicalParameters":
        """Add an unknown number."""
        return replace(self, unknowns={**self.unknowns, name: value}, columns={**self.columns, name: column})

    def with_constants(self, constants: Mapping[str, float]) -> "PhysicalParameters":
        """Add numbers that the forward solver needs, and that are not fitted."""
        return replace(self, unknowns={**self.unknowns, **constants})

    def with_function(self, name: str, function: Any, columns: Columns) -> "PhysicalParameters":
        """Add an unknown function."""
        return replace(self, unknowns={**self.unknowns, name: function}, functions={**self.functions, name: columns})

    @cached_property
    def parameters(self) -> Parameters:
        """The same, as the forward solver takes it."""
        return Parameters(Antiderivative(self.u, np.exp(self.log_a)), self.unknowns)

    @property
    def directions(self) -> Directions:
        """The directions in which the forward solver differentiates: one for each entry of p."""
        return Directions(np.exp(self.log_a)[:, None] * self.slopes, self.columns, self.functions)


class Block(ABC):
    """`size` entries of p, scaled so that a change of 1 is a large one. Its `name` is unique in a fit."""

    name: str
    size: int
    is_nuisance = False  # Nobody asks for a nuisance parameter, but the band must carry it.

    @abstractmethod
    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        """Add this block's part to the physical parameters."""

    @abstractmethod
    def prior(self, values: Array) -> BlockPrior:
        """Return the priors that the block may have, at the present values of its entries."""

    @property
    def bounds(self) -> tuple[float | Array, float | Array]:
        """The bounds on all its entries, or on each."""
        return -np.inf, np.inf


class CoefficientBlock(Block):
    """A block that gives a, as a table over its `grid`. It is applied last, since it may use the unknown numbers."""

    name = "a(u)"
    grid: Array


@dataclass(frozen=True, eq=False)
class Scalar(Block):
    """An unknown number, counted in a `unit` that is taken from its effect and not from its first guess."""

    name: str
    unknown: Unknown
    unit: float
    size = 1

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        value = float(np.clip(p[entries.start] * self.unit, *self.unknown.bounds))
        return physical.with_number(self.name, value, Column(entries.start, self.unit))

    def prior(self, values: Array) -> BlockPrior:
        if self.unknown.error is None:
            return BlockPrior(values, [np.array([[FLAT]])])
        deviation = min(self.unknown.error / self.unit, FLAT**2)
        return BlockPrior(np.array([self.unknown.guess / self.unit]), [np.array([[deviation]])])

    @property
    def bounds(self) -> tuple[float, float]:
        return self.unknown.bounds[0] / self.unit, self.unknown.bounds[1] / self.unit


@dataclass(frozen=True, eq=False)
class ConstantCoefficient(CoefficientBlock):
    """log a is one number, whose prior is centred on a `level` of a."""

    grid: Array
    level: float
    size = 1

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        slopes = np.zeros((len(self.grid), len(p)))
        slopes[:, entries] = 1
        return replace(physical, log_a=slopes @ p, slopes=slopes)

    def prior(self, values: Array) -> BlockPrior:
        return BlockPrior(np.array([np.log(self.level)]), [np.array([[SMOOTHNESS.level]])])


@dataclass(frozen=True, eq=False)
class FormulaCoefficient(CoefficientBlock):
    """a is the user's formula in some unknown numbers. It has no entries of its own."""

    grid: Array
    formula: Quantity
    size = 0

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        """Tabulate the formula, and differentiate it by central differences."""
        unknowns = physical.unknowns
        slopes = np.zeros((len(self.grid), len(p)))
        for name in self.formula.variables - {"u"}:
            index, unit = physical.columns[name]
            above = self._log_a({**unknowns, name: unknowns[name] + SHIFT * unit})
            below = self._log_a({**unknowns, name: unknowns[name] - SHIFT * unit})
            slopes[:, index] = (above - below) / (2 * SHIFT)
        return replace(physical, log_a=self._log_a(unknowns), slopes=slopes)

    def prior(self, values: Array) -> BlockPrior:
        return BlockPrior(values, [np.zeros((0, 0))])

    def _log_a(self, unknowns: Mapping[str, float]) -> Array:
        a = self.formula({**unknowns, "u": self.grid}) + np.zeros(len(self.grid))
        is_valid = np.isfinite(a) & (a > 0)
        if not is_valid[is_inside(self.grid)].all():
            raise InputError("the formula is not positive and finite over the range of u")
        return np.interp(self.grid, self.grid[is_valid], np.log(a[is_valid]))


def is_inside(u: Array) -> Array:
    """Mark the rows of a table but its ends, which reach beyond the solution to where u^m may be undefined."""
    return np.abs((u - u[0]) / np.ptp(u) - 0.5) < 0.5 - OVERSHOOT
