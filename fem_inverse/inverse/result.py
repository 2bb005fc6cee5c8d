"""The result of a reconstruction: plain data, which a folder of files holds whole."""

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..errors import Notice
from ..forward.fields import Fields
from ..model.coefficient import Coefficient


@dataclass(frozen=True, eq=False)
class Fit:
    """The data beside the model, row by row. `problem` and `data_set` count from 1."""

    coordinates: dict[str, Array]
    t: Array
    predicted: Array
    measured: Array
    problem: Array
    data_set: Array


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
