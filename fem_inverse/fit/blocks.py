"""The named parts of the vector p that is fitted, each with its prior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from ..arrays import Array, Function, running_integral
from ..errors import ConvergenceError
from ..forward.parameters import Column
from ..forward.primitive import OVERSHOOT
from ..forward.tangent import SHIFT
from ..model.quantity import Quantity
from ..model.unknown import Unknown
from ..recovery.evidence import matern_factor

SPLINES = 80  # more change no figure, since noise hides any finer detail
DEGREE = 3
TABLE = 801  # values of u in the table of a: ten between two knots
# A gap between measured values is wider than a spline, and than this many times their mean spacing.
GAP_SHARE, GAP_SPACINGS = (DEGREE + 1) / SPLINES, 5.0
EMPTY = 0.2  # the density of knots in a gap, against 1 elsewhere
LEVEL_PRIOR = 3.0  # the standard deviation of the mean of log a about the first guess: a factor of 400 at 95 %
PLUNGE = 10.0  # the deviation of log a in a gap: e^-10 is as good as zero
FLAT = 100.0  # units: the deviation of an unknown without a prior. It is centred on each iterate, so it pulls nowhere
SMOOTHNESS = 2.5  # of the Matern prior: twice differentiable. A rougher one was no better, even for steps
LENGTHS = np.geomspace(0.04, 2.5, 13)  # that it may have, as shares of the range: from three knots to a straight line


class BlockPrior(NamedTuple):
    """mean + (broad, perhaps optional, and an amplitude times one of the shapes), each @ (standard normal)."""

    mean: Array
    broad: Array
    shapes: Sequence[Array] = ()
    optional: Array | None = None


@dataclass(frozen=True, eq=False)
class Setting:
    """What p means: log a at the values `u`, its derivatives by p, and the unknowns with their columns."""

    u: Array
    log_a: Array
    slopes: Array
    unknowns: Mapping[str, float] = field(default_factory=dict)
    columns: Mapping[str, Column] = field(default_factory=dict)
    gaps: Sequence[tuple[float, float]] = ()  # in which a may vanish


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
    def bounds(self) -> tuple[float, float]:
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
        columns = {**setting.columns, self.name: Column(own.start, self.unit)}
        return replace(setting, unknowns={**setting.unknowns, self.name: value}, columns=columns)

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
class FreeCurve(Block):
    """log a is a cubic spline, about a `level`. Its knots are spaced as the values `u` of its table are.

    Within `gaps`, intervals of u that the data jump across, it may be set free to plunge, as between two phases.
    """

    u: Array
    level: float
    gaps: Sequence[tuple[float, float]] = ()
    shortest: float = 0.0  # of the lengths that its prior may have
    size = SPLINES

    @classmethod
    def over(cls, low: float, high: float, measured: Array, level: float) -> "FreeCurve":
        """With even knots, but fewer in the gaps between the measured values, so that a thin phase gets enough."""
        values, u = np.unique(measured), np.linspace(low, high, TABLE)
        spacing = np.ptp(values) / len(values)
        wide = np.flatnonzero(np.diff(values) > max(GAP_SHARE * (high - low), GAP_SPACINGS * spacing))
        gaps = [(values[i], values[i + 1]) for i in wide]
        is_empty = np.any([(start + spacing < u) & (u < stop - spacing) for start, stop in gaps], axis=0)
        count = running_integral(np.where(is_empty, EMPTY, np.ones(TABLE)), u)
        return cls(np.interp(np.linspace(0, count[-1], TABLE), count, u), level, gaps)

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        slopes = np.zeros((len(self.u), len(p)))
        slopes[:, own] = self._basis
        return replace(setting, log_a=self._basis @ p[own], slopes=slopes, gaps=self.gaps)

    def prior(self, own: Array) -> BlockPrior:
        places = self.u[0] + np.ptp(self.u) * self._centres
        is_free = np.any([(low < places) & (places < high) for low, high in self.gaps], axis=0)
        plunge = PLUNGE * np.eye(SPLINES)[:, is_free] if is_free.any() else None
        mean, broad = np.full(SPLINES, np.log(self.level)), np.full((SPLINES, 1), LEVEL_PRIOR)
        return BlockPrior(mean, broad, self._shapes, plunge)

    def shape(self, length: float) -> Array:
        return matern_factor(self._centres, length, SMOOTHNESS)

    def nearest(self, a: Function, blur: float) -> Array:
        """The entries for which the curve is a, smoothed over about `blur` knots."""
        bending = np.diff(np.eye(SPLINES), 2, axis=0) * blur**2 * np.sqrt(len(self.u) / SPLINES)
        return np.linalg.lstsq(np.vstack([self._basis, bending]), np.r_[np.log(a(self.u)), np.zeros(len(bending))])[0]

    @cached_property
    def _places(self) -> Array:
        return (self.u - self.u[0]) / (self.u[-1] - self.u[0])

    @cached_property
    def _knots(self) -> Array:
        inner = np.interp(np.linspace(0, 1, SPLINES - DEGREE + 1), np.linspace(0, 1, len(self.u)), self._places)
        return np.pad(inner, DEGREE, "reflect", reflect_type="odd")

    @cached_property
    def _centres(self) -> Array:
        return np.convolve(self._knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")

    @cached_property
    def _basis(self) -> Array:
        return BSpline.design_matrix(self._places, self._knots, DEGREE).toarray()

    @cached_property
    def _shapes(self) -> list[Array]:
        return [self.shape(length) for length in LENGTHS if length >= self.shortest]


@dataclass(frozen=True, eq=False)
class Formula(Block):
    """a is the user's formula. It has no entries of its own, and comes after the scalars that it is made of."""

    formula: Quantity
    size = 0

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        slopes = np.zeros((len(setting.u), len(p)))
        for name, (index, unit) in setting.columns.items():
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


BLOCKS: tuple[type[Block], ...] = (Scalar, FreeCurve, Formula)
