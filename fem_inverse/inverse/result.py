"""The result of a reconstruction: plain data, which a folder of files holds whole."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import Notice
from ..forward.fields import Fields
from ..model.coefficient import Coefficient


@dataclass(frozen=True, eq=False)
class Fit:
    """The data beside the model, row by row. `problem` and `data_set` count from 1. A mean or a flux has NaN
    for its coordinates."""

    coordinates: dict[str, Array]
    t: Array
    predicted: Array
    measured: Array
    problem: Array
    data_set: Array

    def __getitem__(self, rows: Array) -> "Fit":
        columns = (self.t, self.predicted, self.measured, self.problem, self.data_set)
        return Fit({axis: x[rows] for axis, x in self.coordinates.items()}, *(column[rows] for column in columns))


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """An unknown function `of` "u" or "t", with its pointwise 95 % band, at the rising values `at`. It is callable."""

    of: str
    at: Array
    value: Array
    lower: Array
    upper: Array

    def __call__(self, at: ArrayLike) -> Array:
        return np.interp(np.asarray(at, dtype=float), self.at, self.value)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The reconstructed `coefficient`, a callable, with the evidence for it.

    `lower` and `upper` bound the pointwise 95 % band at `coefficient.u`, where the method has one. `misfit` and
    `noise` are root mean squares in the unit of u. docs/results.md describes the rest, as in report.json.
    """

    method: str
    reason: str = ""
    converged: bool
    iterations: int
    coefficient: Coefficient
    lower: Array | None = None
    upper: Array | None = None
    misfit: float
    noise: float
    warnings: tuple[Notice, ...]
    history: list[dict[str, float]]
    iterates: list[Coefficient] = field(repr=False)
    solution_range: tuple[float, float]
    curve: dict[str, Any] | None = None
    contraction: float | None = None
    undetermined: list[list[float]] = field(default_factory=list)
    unknowns: dict[str, dict[str, float]] = field(default_factory=dict)
    unknown_curves: dict[str, FittedCurve] = field(default_factory=dict, repr=False)
    constant: dict[str, Any] | None = None
    budget: list[dict[str, Any]] = field(default_factory=list, repr=False)
    corrections: list[dict[str, Any]] = field(default_factory=list, repr=False)
    data_sets: list[dict[str, Any]] = field(default_factory=list, repr=False)
    formula: dict[str, Any] | None = None
    comparisons: dict[str, Coefficient] = field(default_factory=dict, repr=False)
    inputs: list[dict[str, str]] = field(default_factory=list, repr=False)
    versions: dict[str, str] = field(default_factory=dict, repr=False)
    fit: Fit = field(repr=False)
    fields: list[Fields] = field(repr=False)

    @property
    def range(self) -> tuple[float, float]:
        """The values of u over which the data determine a."""
        return self.coefficient.range

    @property
    def predicted(self) -> Array:
        """The model's u at the rows of the data."""
        return self.fit.predicted
