"""The blocks that are whole curves, as cubic B-splines with Matern priors: log a, and any further unknown function."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from ..arrays import Array, Function, cumulative_trapezoid
from ..forward.parameters import Columns
from ..model.unknown import Curve, Unknown
from ..prepare.neighbours import GAP, gaps_in
from ..recovery.evidence import matern_factor
from ..recovery.splines import DEGREE
from .blocks import Block, BlockPrior, CoefficientBlock, PhysicalParameters
from .options import KNOTS, SMOOTHNESS


def knot_coordinate(u: Array, low: float, high: float, floor: float | None) -> Array:
    """Map low to 0 and high to 1. Where u spans the decades above a `floor`, half of that goes by its logarithm."""
    even = (u - low) / (high - low)
    if floor is None:
        return even
    logs, first, last = (np.log(np.maximum(x, 0) + floor) for x in (u, low, high))
    return 0.5 * (even + (logs - first) / (last - first))


def grid_over(low: float, high: float, floor: float | None) -> Array:
    """Return the rows of a table, evenly spaced in the `knot_coordinate`."""
    even = np.linspace(low, high, KNOTS.table)
    if floor is None:
        return even
    logarithmic = np.geomspace(max(low, 0) + floor, high + floor, KNOTS.table) - floor
    fine = np.union1d(even, np.clip(logarithmic, low, high))
    return np.interp(np.linspace(0, 1, KNOTS.table), knot_coordinate(fine, low, high, floor), fine)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spline(Block):
    """A cubic spline with a Matern prior. Its knots are spaced as the values of its `grid` are."""

    grid: Array
    size = KNOTS.splines

    def shape(self, length: float) -> Array:
        """Return the Cholesky factor of the Matern correlation of its entries, for a length as a share of the range."""
        return matern_factor(self._centres, length, SMOOTHNESS.order)

    def entries_for(self, values: Array, blur: float = 0.0) -> Array:
        """Return the entries for which it has these values on its grid, smoothed over about `blur` knots."""
        bending = np.diff(np.eye(self.size), 2, axis=0) * blur**2 * np.sqrt(len(self.grid) / self.size)
        return np.linalg.lstsq(np.vstack([self.basis, bending]), np.r_[values, np.zeros(len(bending))])[0]

    def entries_like(self, other: "Spline", entries: Array) -> Array:
        """Return the entries for which it is the same curve as another spline, as far as its bounds allow."""
        return np.clip(self.entries_for(np.interp(self.grid, other.grid, other.basis @ entries)), *self.bounds)

    @cached_property
    def basis(self) -> Array:
        """The values of the B-splines, with a row for each row of the grid."""
        return BSpline.design_matrix(self._coordinates, self._knots, DEGREE).toarray()

    @cached_property
    def _coordinates(self) -> Array:
        """The rows of its grid, from 0 to 1, as its prior sees them. So it is rough where the rows are close."""
        return np.linspace(0, 1, len(self.grid))

    @cached_property
    def _knots(self) -> Array:
        rows = np.linspace(0, 1, len(self.grid))
        inner = np.interp(np.linspace(0, 1, self.size - DEGREE + 1), rows, self._coordinates)
        return np.pad(inner, DEGREE, "reflect", reflect_type="odd")

    @cached_property
    def _centres(self) -> Array:
        """The Greville abscissae."""
        return np.convolve(self._knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")

    @cached_property
    def _shapes(self) -> dict[float, Array]:
        return {length: self.shape(length) for length in np.geomspace(*SMOOTHNESS.lengths)}


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeCoefficient(Spline, CoefficientBlock):
    """log a as a free curve, whose prior is centred on a `level` of a.

    Within the `gaps`, which are intervals of u that the data jump across, it may plunge, as it does between two
    phases. Above the `floor`, if there is one, u spans decades.
    """

    level: float
    gaps: tuple[tuple[float, float], ...] = ()
    floor: float | None = None

    @classmethod
    def over(cls, low: float, high: float, measured: Array, level: float, floor: float | None) -> "FreeCoefficient":
        """Space the knots evenly, but more widely in the gaps between measured values, to spare them for a thin phase.

        A gap is wider than a B-spline, and far wider than the mean spacing of the values and their spacing beside it.
        On a steep slope the values are sparse too, but there they thin out gradually.
        """
        values = np.unique(measured)
        u = grid_over(low, high, floor)
        at_values = knot_coordinate(values, low, high, floor)
        at_rows = knot_coordinate(u, low, high, floor)
        spacing = np.ptp(at_values) / len(at_values)
        is_wide = np.diff(at_values) > max((DEGREE + 1) / cls.size, GAP * spacing)
        gaps = np.flatnonzero(is_wide & gaps_in(at_values))
        density = np.ones(len(u))
        for i in gaps:
            density[(at_values[i] + spacing < at_rows) & (at_rows < at_values[i + 1] - spacing)] = KNOTS.in_a_gap
        count = cumulative_trapezoid(density, at_rows)
        grid = np.interp(np.linspace(0, count[-1], len(u)), count, u)
        return cls(grid=grid, floor=floor, level=level, gaps=tuple((values[i], values[i + 1]) for i in gaps))

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        slopes = np.zeros((len(self.grid), len(p)))
        slopes[:, entries] = self.basis
        return replace(physical, log_a=self.basis @ p[entries], slopes=slopes, gaps=self.gaps)

    def prior(self, values: Array) -> BlockPrior:
        """Offer a broad prior on the level alone, and one that also sets the splines in the gaps free."""
        centres = np.interp(self._centres, self._coordinates, self.grid, -np.inf, np.inf)
        is_in_gap = np.any([(low < centres) & (centres < high) for low, high in self.gaps], axis=0)
        broad = [np.full((self.size, 1), SMOOTHNESS.level)]
        if is_in_gap.any():
            broad.append(np.hstack([broad[0], SMOOTHNESS.plunge * np.eye(self.size)[:, is_in_gap]]))
        return BlockPrior(np.full(self.size, np.log(self.level)), broad, self._shapes)

    @cached_property
    def _coordinates(self) -> Array:
        """The rows of its grid as its prior sees them. A gap has fewer rows, but is no shorter for that."""
        return knot_coordinate(self.grid, self.grid[0], self.grid[-1], self.floor)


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
        """Return the block, and its entries for the first guess. `unit` is a change that has a large effect."""
        curve = cls(grid=grid, name=name, unknown=unknown, unit=unit)
        if curve.is_logarithm:
            return replace(curve, unit=unknown.guess - unknown.bounds[0]), np.zeros(cls.size)
        unit = max(unit, abs(unknown.guess))
        return replace(curve, unit=unit), np.full(cls.size, unknown.guess / unit)

    @property
    def is_logarithm(self) -> bool:
        """Whether its transform is the logarithm."""
        unknown = self.unknown
        return unknown.of == "u" and unknown.max is None and -np.inf < unknown.bounds[0] < unknown.guess

    def values(self, spline: Array) -> Array:
        """Transform values of the spline to those of the function."""
        if self.is_logarithm:
            return self.unknown.bounds[0] + self.unit * np.exp(spline)
        return np.clip(self.unit * spline, *self.unknown.bounds)

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        spline = self.basis @ p[entries]
        variable = str(self.unknown.of)
        breaks = np.interp(self._knots[DEGREE:-DEGREE], self._coordinates, self.grid)
        changes = self.unit * self.basis * (np.exp(spline)[:, None] if self.is_logarithm else 1)
        curve = Curve(variable, self.grid, self.values(spline), breaks)
        columns = Columns(entries, self.unit, variable, between_rows(self.grid, changes))
        return physical.with_function(self.name, curve, columns)

    def prior(self, values: Array) -> BlockPrior:
        """Centre the level on the iterate, so that the first guess pulls nowhere, unless the unknown has an `error`."""
        if self.unknown.error is None:
            level = np.full((self.size, 1), SMOOTHNESS.level)
            return BlockPrior(np.full(self.size, values.mean()), [level], self._shapes)
        mean = 0.0 if self.is_logarithm else self.unknown.guess / self.unit
        level = np.full((self.size, 1), self.unknown.error / self.unit)
        shapes = {length: shape - shape.mean(axis=0) for length, shape in self._shapes.items()}
        return BlockPrior(np.full(self.size, mean), [level], shapes)

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.unknown.bounds
        return (-np.inf, np.inf) if self.is_logarithm else (low / self.unit, high / self.unit)


def between_rows(grid: Array, table: Array) -> Function:
    """Return the function that interpolates the rows of a table linearly, and takes the nearest one beyond them."""

    def interpolated(x: Array) -> Array:
        position = np.interp(x, grid, np.arange(len(grid)))
        row = np.minimum(position.astype(int), len(grid) - 2)
        return table[row] + (position - row)[:, None] * (table[row + 1] - table[row])

    return interpolated
