"""What the pictures show, as plain arrays. The process that draws gets these, and so need not import the solver."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, label_rows, spread_out

Paths = list[list[list[float]]]  # the points of each observation curve, the best first
Labels = dict[str, str]  # the unit of each kind of quantity, as in `Result.units`
SLENDER = 8.0  # a body that is this many times longer than wide is drawn out of proportion, so that it shows
DECADES = 8.0  # the ratio of a table's spacings that only decades make: a gap between phases makes 5


def titled(name: str, unit: str | None) -> str:
    return f"{name} in {unit}" if unit else name


def spans_decades(u: Array) -> bool:
    """Such a table has its rows closest together at its least positive values."""
    spacing = np.diff(u)
    return bool(spacing.max() > DECADES * spacing.min() and u[-2] > 0)


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a fit. `data_set` counts from 0 through all the problems, as `Result.data_sets` does.

    `deviation` is the noise at each reading, or 1 if the method gives none. `gross` marks the outliers.
    """

    coordinates: dict[str, Array]
    t: Array
    predicted: Array
    measured: Array
    problem: Array
    data_set: Array
    deviation: Array
    gross: Array

    def __getitem__(self, rows: Array) -> "Rows":
        columns = (self.t, self.predicted, self.measured, self.problem, self.data_set, self.deviation, self.gross)
        return Rows({axis: x[rows] for axis, x in self.coordinates.items()}, *(column[rows] for column in columns))

    def dots(self, at_most: int) -> Array:
        """The indices of an even sample, and of the outliers."""
        return np.union1d(spread_out(len(self.t), at_most), np.flatnonzero(self.gross))

    def largest_at_each_place(self) -> "Rows":
        """Of a trace, the row whose residual is largest in size; an outlier comes before the others."""
        rows = self[np.isfinite(self.measured - self.predicted + sum(self.coordinates.values()))]
        if not len(rows.t):
            return rows
        rows = rows[np.lexsort([-np.abs(rows.measured - rows.predicted), np.logical_not(rows.gross)])]
        places = label_rows(np.column_stack(list(rows.coordinates.values())[::-1]))
        return rows[np.unique(places, return_index=True)[1]]


class Table(NamedTuple):
    u: Array
    a: Array


class Answer(NamedTuple):
    """The entries of a `Result` that coefficient.png shows. `label` names the coefficient in the legend."""

    label: str
    verdict: str
    coefficient: Table
    lower: Array | None
    upper: Array | None
    iterates: list[Table]
    comparisons: dict[str, Table]
    constant: dict[str, Any] | None
    undetermined: list[list[float]]
    range: tuple[float, float]
    solution_range: tuple[float, float]
    noise: float
    data_sets: list[dict[str, Any]]
    units: Labels


class Band(NamedTuple):
    """A `FittedCurve`, with its name and the units of its two axes."""

    name: str
    of: str
    at: Array
    value: Array
    lower: Array
    upper: Array
    units: tuple[str | None, str | None]


class Body(NamedTuple):
    """`Fields`, with only u and a(u) for `values`."""

    points: Array
    cell_type: str
    cells: Array
    values: dict[str, Array]
    cell_values: dict[str, Array]
    units: Labels
