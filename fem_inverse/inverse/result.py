"""The result of a reconstruction: plain data, which a folder of files holds."""

from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..diagnostics.verdict import Verdict, verdict_of
from ..errors import Notice, unknown
from ..forward.fields import Fields
from ..model.coefficient import Coefficient
from . import summary
from .posterior import JointPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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

    @property
    def columns(self) -> dict[str, Array]:
        """The columns of predicted.csv."""
        columns = self.coordinates | {"t": self.t, "u": self.predicted, "measured": self.measured}
        is_several = max(self.problem.max(initial=1), self.data_set.max(initial=1)) > 1
        return columns | ({"problem": self.problem, "data": self.data_set} if is_several else {})

    @property
    def set_numbers(self) -> Array:
        """The data set of each row, counted from 0 through all the problems."""
        return np.cumsum(np.r_[False, (np.diff(self.problem) != 0) | (np.diff(self.data_set) != 0)])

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
    """The a(u) in  capacity * u_t - div(a(u) grad u) = source  that `reconstruct` found, with the evidence for it.

    Read its `verdict` first. It prints as a summary, and shows itself in a notebook.

    Attributes
    ----------
    coefficient
        a(u), a callable.
    lower, upper
        The pointwise 95 % band at `coefficient.u`; None if the method has none.
    outer_lower, outer_upper
        The same over all the usual flaws of a rig, seen or not. Go by this one. Only a fit has it.
    flaws
        The flaws that the data show, and that were fitted: each with its "kind", "where" it is, and its "value".
    warnings
        The heaviest first, each with a `code`, a `message`, a `weight` and a `remedy`.
    misfit, noise
        The root mean squares of the residuals, and of the noise of the data.
    unknowns, unknown_curves
        What was fitted beside a: numbers with their "value" and standard "error", and callables with their bands.
    constant
        The best constant a: its "value", its "error", and whether it is "sufficient" for the data.
    budget
        For each input, what a change of it does to a.
    units
        The label of each kind of quantity, if the problem states `Units`.

    References
    ----------
    docs/results.md describes all the attributes, as the keys of report.json.
    """

    method: str
    reason: str = ""
    converged: bool
    iterations: int
    coefficient: Coefficient
    lower: Array | None = None
    upper: Array | None = None
    outer_lower: Array | None = None
    outer_upper: Array | None = None
    misfit: float
    noise: float
    warnings: tuple[Notice, ...]
    history: list[dict[str, float]]
    iterates: list[Coefficient]
    solution_range: tuple[float, float]
    curve: dict[str, Any] | None = None
    contraction: float | None = None
    undetermined: list[list[float]] = field(default_factory=list)
    unknowns: dict[str, dict[str, float]] = field(default_factory=dict)
    unknown_curves: dict[str, FittedCurve] = field(default_factory=dict)
    constant: dict[str, Any] | None = None
    budget: list[dict[str, Any]] = field(default_factory=list)
    corrections: list[dict[str, Any]] = field(default_factory=list)
    flaws: list[dict[str, Any]] = field(default_factory=list)
    data_sets: list[dict[str, Any]] = field(default_factory=list)
    formula: dict[str, Any] | None = None
    comparisons: dict[str, Coefficient] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    inputs: list[dict[str, str]] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    fit: Fit
    fields: list[Fields]
    _posterior: JointPosterior | None = field(default=None, repr=False)  # A fit has one. No file holds it.

    @property
    def range(self) -> tuple[float, float]:
        """The values of u over which the data determine a."""
        return self.coefficient.range

    @property
    def predicted(self) -> Array:
        """The model's u at the rows of the data."""
        return self.fit.predicted

    @property
    def verdict(self) -> Verdict:
        """Whether a(u) is "sound", "doubtful" until its warnings are answered, or "unusable"."""
        return verdict_of(self.warnings, self.converged)

    @property
    def next_step(self) -> str:
        """The one thing to do next."""
        return summary.next_step(self)

    @cached_property
    def measured_range(self) -> tuple[float, float]:
        """The part of `range` in which u was measured at points; or all of it, if it was not."""
        fit = self.fit
        is_u = np.array([data["reads"] == "u" for data in self.data_sets] or [True])
        is_point = np.isfinite(next(iter(fit.coordinates.values())))
        u = fit.predicted[is_point if is_u.all() else is_point & is_u[fit.set_numbers]]
        low, high = np.clip([np.min(u, initial=np.inf), np.max(u, initial=-np.inf)], *self.range)
        return (float(low), float(high)) if low < high else self.range

    @property
    def band_width(self) -> float | None:
        """The median half-width of the band over the `measured_range`, as a share of a; None without a band."""
        return self._median_width(self.lower, self.upper)

    @property
    def outer_width(self) -> float | None:
        """The same of the outer band; or of the band, if there is no outer one."""
        return self.band_width if self.outer_lower is None else self._median_width(self.outer_lower, self.outer_upper)

    def _median_width(self, lower: Array | None, upper: Array | None) -> float | None:
        return None if lower is None or upper is None else self._typical(np.sqrt(upper / lower) - 1)

    def _typical(self, values: Array) -> float:
        """Return the median of some values at `coefficient.u`, where there are data."""
        u = self.coefficient.u
        low, high = self.measured_range
        rows = (u >= low) & (u <= high)
        for start, end in self.undetermined:
            rows &= (u < start) | (u > end)
        return float(np.median(values[rows] if rows.any() else values))

    def table(self, name: str = "coefficient") -> dict[str, Array]:
        """One of the result's tables as columns of equal length, which `pandas.DataFrame` takes.

        Parameters
        ----------
        name
            "coefficient", "outer-band" or "predicted", as in the CSV files; "budget", "unknowns", "corrections",
            "flaws", "data_sets", "history" or "warnings", as in report.json; or "unknown-NAME" for a further unknown
            curve.

        Returns
        -------
        dict
            An array for each column. A table without rows has no columns.
        """
        a = self.coefficient
        missing = np.full(len(a.u), np.nan)
        band = {side: missing if (bound := getattr(self, side)) is None else bound for side in ("lower", "upper")}
        tables = {"coefficient": {"u": a.u, "a": a.a} | band, "predicted": self.fit.columns}
        has_outer = self.outer_lower is not None
        tables["outer-band"] = {"u": a.u, "lower": self.outer_lower, "upper": self.outer_upper} if has_outer else {}
        for key, curve in self.unknown_curves.items():
            tables[f"unknown-{key}"] = {
                curve.of: curve.at,
                "value": curve.value,
                "lower": curve.lower,
                "upper": curve.upper,
            }
        listed = {key: getattr(self, key) for key in ("budget", "corrections", "flaws", "data_sets", "history")}
        listed["unknowns"] = [{"name": key} | fitted for key, fitted in self.unknowns.items()]
        listed["warnings"] = [warning.as_dict() for warning in self.warnings]
        for key, rows in listed.items():
            tables[key] = {column: np.array([row[column] for row in rows]) for column in (rows[0] if rows else ())}
        if name not in tables:
            raise unknown("table", name, tables)
        return {key: np.array(column) for key, column in tables[name].items()}

    def plot(self, axes: "Axes | None" = None) -> "Figure":
        """Draw a(u) with its bands, and beside it the fit and its residuals.

        Parameters
        ----------
        axes
            Of matplotlib, to draw a(u) alone in. Without them, a new figure of pyplot is made.

        Returns
        -------
        matplotlib.figure.Figure
            Its first axes hold a(u).
        """
        return _notebook().plot(self, axes)

    def __str__(self) -> str:
        lines = [f"{self.verdict}: {summary.headline(self)}", f"Next: {self.next_step}"]
        pairs = [*summary.facts(self).items(), *((f"[{w.code}]", w.message) for w in self.warnings)]
        return "\n".join([*lines, *(f"  {name}: {text}" for name, text in pairs)])

    def __repr__(self) -> str:
        return f"<Result, {self.verdict}: {summary.headline(self)}>"

    def _repr_html_(self) -> str:
        return _notebook().html(self)


def _notebook() -> Any:
    """The pictures build on results, so this is the one import against the order of the packages."""
    return import_module("..plot.notebook", __package__)
