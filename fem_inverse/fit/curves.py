"""The blocks that are whole curves: a(u), and any further unknown function of u or of t."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from ..arrays import Array, Function, running_integral, spacing_beside
from ..forward.parameters import Columns
from ..model.unknown import Curve, Unknown
from ..recovery.evidence import matern_factor
from .blocks import Block, BlockPrior, Setting

SPLINES = 80  # more change no figure, since noise hides any finer detail
DEGREE = 3
TABLE = 801  # rows in the table of a curve: ten between two knots
# A gap between measured values is wider than a spline, and than this many times their mean spacing, and that
# of so many beside it: on a steep slope the values are sparse too, but there they thin out gradually.
GAP_SHARE, GAP_SPACINGS, BESIDE = (DEGREE + 1) / SPLINES, 5.0, 3
EMPTY = 0.2  # the density of knots in a gap, against 1 elsewhere
LEVEL_PRIOR = 3.0  # the standard deviation of a curve's mean about its first value: for a, a factor of 400 at 95 %
PLUNGE = 10.0  # the deviation of log a in a gap: e^-10 is as good as zero
SMOOTHNESS = 2.5  # of the Matern prior: twice differentiable. A rougher one was no better, even for steps
LENGTHS = np.geomspace(0.04, 2.5, 13)  # that it may have, as shares of the range: from three knots to a straight line


def stretched(u: Array, low: float, high: float, floor: float | None) -> Array:
    """From 0 at low to 1 at high. Where u spans the decades above a `floor`, half of that goes by its logarithm."""
    even = (u - low) / (high - low)
    if floor is None:
        return even
    logs, first, last = (np.log(np.maximum(x, 0) + floor) for x in (u, low, high))
    return 0.5 * (even + (logs - first) / (last - first))


def grid_over(low: float, high: float, floor: float | None) -> Array:
    """Even in the `stretched` coordinate."""
    even = np.linspace(low, high, TABLE)
    if floor is None:
        return even
    fine = np.union1d(even, np.clip(np.geomspace(max(low, 0) + floor, high + floor, TABLE) - floor, low, high))
    return np.interp(np.linspace(0, 1, TABLE), stretched(fine, low, high, floor), fine)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spline(Block):
    """A cubic spline with a Matern prior. Its knots are spaced as the values of its `grid` are."""

    grid: Array
    shortest: float = 0.0  # of the lengths that its prior may have
    size = SPLINES

    def shape(self, length: float) -> Array:
        return matern_factor(self._centres, length, SMOOTHNESS)

    def entries(self, values: Array, blur: float = 0.0) -> Array:
        """For which it has these values on its grid, smoothed over about `blur` knots."""
        bending = np.diff(np.eye(SPLINES), 2, axis=0) * blur**2 * np.sqrt(len(self.grid) / SPLINES)
        return np.linalg.lstsq(np.vstack([self.basis, bending]), np.r_[values, np.zeros(len(bending))])[0]

    def entries_like(self, other: "Spline", entries: Array) -> Array:
        """For which it is the same curve as another one, as far as its bounds allow."""
        return np.clip(self.entries(np.interp(self.grid, other.grid, other.basis @ entries)), *self.bounds)

    @cached_property
    def basis(self) -> Array:
        return BSpline.design_matrix(self._places, self._knots, DEGREE).toarray()

    @cached_property
    def _places(self) -> Array:
        """Of the rows of its grid, from 0 to 1, as its prior sees them. It is rough where the rows are close."""
        return np.linspace(0, 1, len(self.grid))

    @cached_property
    def _knots(self) -> Array:
        inner = np.interp(np.linspace(0, 1, SPLINES - DEGREE + 1), np.linspace(0, 1, len(self.grid)), self._places)
        return np.pad(inner, DEGREE, "reflect", reflect_type="odd")

    @cached_property
    def _centres(self) -> Array:
        return np.convolve(self._knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")

    @cached_property
    def _shapes(self) -> list[Array]:
        return [self.shape(length) for length in LENGTHS if length >= self.shortest]


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeCurve(Spline):
    """log a, about a `level`.

    Within `gaps`, intervals of u that the data jump across, it may be set free to plunge, as between two phases.
    """

    level: float
    gaps: tuple[tuple[float, float], ...] = ()
    floor: float | None = None  # above which u spans decades

    @classmethod
    def over(cls, low: float, high: float, measured: Array, level: float, floor: float | None = None) -> "FreeCurve":
        """With even knots, but fewer in the gaps between the measured values, so that a thin phase gets enough."""
        values, u = np.unique(measured), grid_over(low, high, floor)
        at, places = stretched(values, low, high, floor), stretched(u, low, high, floor)
        spacing = np.ptp(at) / len(at)
        wide = np.flatnonzero(
            np.diff(at) > np.maximum(max(GAP_SHARE, GAP_SPACINGS * spacing), GAP_SPACINGS * spacing_beside(at, BESIDE))
        )
        is_empty = np.any([(at[i] + spacing < places) & (places < at[i + 1] - spacing) for i in wide], axis=0)
        count = running_integral(np.where(is_empty, EMPTY, np.ones(TABLE)), places)
        grid = np.interp(np.linspace(0, count[-1], TABLE), count, u)
        return cls(grid=grid, floor=floor, level=level, gaps=tuple((values[i], values[i + 1]) for i in wide))

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        slopes = np.zeros((len(self.grid), len(p)))
        slopes[:, own] = self.basis
        return replace(setting, log_a=self.basis @ p[own], slopes=slopes, gaps=self.gaps)

    def prior(self, own: Array) -> BlockPrior:
        places = np.interp(self._centres, self._places, self.grid, -np.inf, np.inf)
        is_free = np.any([(low < places) & (places < high) for low, high in self.gaps], axis=0)
        plunge = PLUNGE * np.eye(SPLINES)[:, is_free] if is_free.any() else None
        mean, broad = np.full(SPLINES, np.log(self.level)), np.full((SPLINES, 1), LEVEL_PRIOR)
        return BlockPrior(mean, broad, self._shapes, plunge)

    def nearest(self, a: Function, blur: float) -> Array:
        """The entries for which the curve is a, smoothed over about `blur` knots."""
        return self.entries(np.log(a(self.grid)), blur)

    @cached_property
    def _places(self) -> Array:
        """A gap has fewer rows, but is no shorter for that."""
        return stretched(self.grid, self.grid[0], self.grid[-1], self.floor)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnknownCurve(Spline):
    """A further unknown function, counted in a `unit`.

    A property of the material that has only a lower bound acts through ratios, as a does, so its spline is the
    logarithm of its distance from the bound. Any other curve is the spline itself, and may rest on its bounds.
    """

    name: str
    unknown: Unknown
    unit: float

    @classmethod
    def starting(cls, name: str, unknown: Unknown, grid: Array, unit: float) -> tuple["UnknownCurve", Array]:
        """With its entries for the first guess. `unit` is a change that has a large effect."""
        curve = cls(grid=grid, name=name, unknown=unknown, unit=unit)
        if curve.is_logarithm:
            return replace(curve, unit=unknown.guess - unknown.bounds[0]), np.zeros(SPLINES)
        unit = max(unit, abs(unknown.guess))
        return replace(curve, unit=unit), np.full(SPLINES, unknown.guess / unit)

    @property
    def is_logarithm(self) -> bool:
        return (
            self.unknown.of == "u"
            and self.unknown.max is None
            and -np.inf < self.unknown.bounds[0] < self.unknown.guess
        )

    def values(self, spline: Array) -> Array:
        if self.is_logarithm:
            return self.unknown.bounds[0] + self.unit * np.exp(spline)
        return np.clip(self.unit * spline, *self.unknown.bounds)

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        spline, of = self.basis @ p[own], str(self.unknown.of)
        breaks = np.interp(self._knots[DEGREE:-DEGREE], self._places, self.grid)
        changes = self.unit * self.basis * (np.exp(spline)[:, None] if self.is_logarithm else 1)
        curve = Curve(of, self.grid, self.values(spline), breaks)
        return setting.with_function(self.name, curve, Columns(own, self.unit, of, between_rows(self.grid, changes)))

    def prior(self, own: Array) -> BlockPrior:
        """Without an `error`, its level is centred on each iterate, so that the first guess pulls nowhere."""
        mean, deviation, shapes = float(own.mean()), LEVEL_PRIOR, self._shapes
        if self.unknown.error is not None:
            mean, deviation = self.unknown.guess / self.unit, self.unknown.error / self.unit
            if self.is_logarithm:
                mean = 0.0
            shapes = [shape - shape.mean(axis=0) for shape in shapes]
        return BlockPrior(np.full(SPLINES, mean), np.full((SPLINES, 1), deviation), shapes)

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.unknown.bounds
        return (-np.inf, np.inf) if self.is_logarithm else (low / self.unit, high / self.unit)


@dataclass(frozen=True, eq=False)
class Level(Block):
    """log a is one number, about a first `level`."""

    level: float
    size = 1

    def applied(self, setting: Setting, p: Array, own: slice) -> Setting:
        slopes = np.zeros((len(setting.u), len(p)))
        slopes[:, own] = 1
        return replace(setting, log_a=slopes @ p, slopes=slopes)

    def prior(self, own: Array) -> BlockPrior:
        return BlockPrior(np.array([np.log(self.level)]), np.array([[LEVEL_PRIOR]]))


def between_rows(grid: Array, table: Array) -> Function:
    """Linear interpolation of the rows of a table, and the nearest beyond them."""

    def at(x: Array) -> Array:
        place = np.interp(x, grid, np.arange(len(grid)))
        row = np.minimum(place.astype(int), len(grid) - 2)
        return table[row] + (place - row)[:, None] * (table[row + 1] - table[row])

    return at
