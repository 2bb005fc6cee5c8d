"""What the pictures show, as plain arrays. The process that draws gets these, and so need not import the solver."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, label_rows, sample_indices

Polylines = list[list[list[float]]]  # the points of each observation curve, with the best curve first
UnitLabels = dict[str, str]  # the unit of each kind of quantity, as in `Result.units`

# A body that is this many times longer than wide is drawn out of proportion, so that it can be seen.
MAX_ASPECT_RATIO = 8.0
# A table spans decades if its largest spacing is more than this many times its smallest.
# A gap between two phases gives a ratio of only 5.
DECADES_SPACING_RATIO = 8.0


def with_unit(name: str, unit: str | None) -> str:
    """Return a label such as "t in s", or the name alone if there is no unit."""
    return f"{name} in {unit}" if unit else name


def spans_decades(u: Array) -> bool:
    """Tell whether a table's values of u span decades. Its rows are then closest at its least positive values."""
    spacing = np.diff(u)
    return bool(spacing.max() > DECADES_SPACING_RATIO * spacing.min() and u[-2] > 0)


@dataclass(frozen=True, eq=False)
class PlottedRows:
    """The rows of a fit that were selected for drawing.

    `data_set` counts from 0 through all the problems, as `Result.data_sets` does. `deviation` is the standard
    deviation of the noise at each reading, or 1 if the method gives none.
    """

    coordinates: dict[str, Array]
    t: Array
    predicted: Array
    measured: Array
    problem: Array
    data_set: Array
    deviation: Array
    is_outlier: Array

    def __getitem__(self, rows: Array) -> "PlottedRows":
        coordinates = {axis: x[rows] for axis, x in self.coordinates.items()}
        columns = (self.t, self.predicted, self.measured, self.problem, self.data_set, self.deviation, self.is_outlier)
        return PlottedRows(coordinates, *(column[rows] for column in columns))

    @property
    def residual(self) -> Array:
        return self.measured - self.predicted

    def sample_indices(self, at_most: int) -> Array:
        """Return the indices of an even sample of `at_most` rows, and those of all the outliers."""
        return np.union1d(sample_indices(len(self.t), at_most), np.flatnonzero(self.is_outlier))

    def largest_at_each_place(self) -> "PlottedRows":
        """Keep for each place the row whose residual is largest in size. An outlier comes before the other rows."""
        rows = self[np.isfinite(self.residual + sum(self.coordinates.values()))]
        if not len(rows.t):
            return rows
        rows = rows[np.lexsort([-np.abs(rows.residual), np.logical_not(rows.is_outlier)])]
        place_of_row = label_rows(np.column_stack(list(rows.coordinates.values())[::-1]))
        _, first_rows = np.unique(place_of_row, return_index=True)
        return rows[first_rows]


class CoefficientTable(NamedTuple):
    """The values of a coefficient a at rising values of u."""

    u: Array
    a: Array


class PlottedResult(NamedTuple):
    """The entries of a `Result` that coefficient.png shows. `label` names the coefficient in the legend."""

    label: str
    verdict: str
    coefficient: CoefficientTable
    lower: Array | None
    upper: Array | None
    outer: Array | None  # This has a row for each side of the outer band, if that is the wider.
    iterates: list[CoefficientTable]
    comparisons: dict[str, CoefficientTable]
    constant: dict[str, Any] | None
    undetermined: list[list[float]]
    range: tuple[float, float]
    solution_range: tuple[float, float]
    noise: float
    data_sets: list[dict[str, Any]]
    units: UnitLabels


class PlottedCurve(NamedTuple):
    """The entries of a `FittedCurve`, with its name and the units of its two axes."""

    name: str
    of: str
    at: Array
    value: Array
    lower: Array
    upper: Array
    variable_unit: str | None
    value_unit: str | None


class PlottedFields(NamedTuple):
    """The entries of `Fields`, with only u and a(u) among the `values`."""

    points: Array
    cell_type: str
    cells: Array
    values: dict[str, Array]
    cell_values: dict[str, Array]
    units: UnitLabels
