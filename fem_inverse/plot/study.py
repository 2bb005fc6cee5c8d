"""The pictures of a study."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..model.coefficient import Coefficient
from .content import UnitLabels, with_unit
from .names import drawable

MAX_LEGEND_ENTRIES = 20  # with more specimens than this, there is no legend


class PlottedSpecimen(NamedTuple):
    """The coefficient of one specimen. `row` is its row in study.csv, counted from 1."""

    row: int
    name: str
    coefficient: Coefficient
    units: UnitLabels


def study_figure(summary: list[dict[str, Any]], units: UnitLabels) -> Figure:
    """Draw the error and the coverage against the noise level, or against the final time if only that varies."""
    noise_levels = {row["noise"] for row in summary}
    final_times = {row["final_time"] for row in summary}
    is_by_time = len(noise_levels) == 1 and len(final_times) > 1
    x_key = "final_time" if is_by_time else "noise"
    fixed_key = "noise" if is_by_time else "final_time"  # the setting that is constant along each line
    rows_by_line: dict[tuple[str, float], list[dict[str, Any]]] = {}
    for row in summary:
        rows_by_line.setdefault((row["method"], row[fixed_key]), []).append(row)

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    # The x axis is shared, since the coverage has no points if no method gives a band.
    error_axes, coverage_axes = figure.subplots(1, 2, sharex=True)
    for number, ((method, fixed_value), rows) in enumerate(rows_by_line.items()):
        rows.sort(key=lambda row: row[x_key])
        label = f"{method}, {fixed_key.replace('_', ' ')} {fixed_value:g}"
        for axes, y_key in ((error_axes, "l2_percent"), (coverage_axes, "coverage_percent")):
            rows_with_value = [row for row in rows if row[y_key] is not None]
            x = [row[x_key] for row in rows_with_value]
            y = [row[y_key] for row in rows_with_value]
            axes.plot(x, y, "o-", color=f"C{number}", label=label)
        with_outer = [row for row in rows if row.get("outer_coverage_percent") is not None]
        outer = [row["outer_coverage_percent"] for row in with_outer]
        coverage_axes.plot([row[x_key] for row in with_outer], outer, "x:", color=f"C{number}")
    coverage_axes.axhline(95, color="0.6", ls="--")

    has_errors = any(row["l2_percent"] for row in summary)
    is_x_positive = min(row[x_key] for row in summary) > 0
    xlabel = with_unit("final time", units.get("time")) if is_by_time else "noise"
    for axes in (error_axes, coverage_axes):
        axes.set(xlabel=xlabel, xscale="log" if is_x_positive and has_errors else "linear")
        axes.grid(alpha=0.25)
    error_axes.set(yscale="log" if has_errors else "linear", title="Median error of a, L2, in %")
    coverage_axes.set(ylim=(0, 103), title="Share of the true curve in the band (dotted: outer), in %")
    error_axes.legend(fontsize=8)
    return figure


def specimens_figure(specimens: Sequence[PlottedSpecimen]) -> Figure:
    """Draw the coefficients of all the specimens. If their units differ, the legend gives the units of each."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    unit_pairs = [(specimen.units.get("u"), specimen.units.get("a")) for specimen in specimens]
    axis_units = unit_pairs[0] if len(set(unit_pairs)) == 1 else (None, None)
    lines = []
    names = []
    for specimen, (u_unit, a_unit) in zip(specimens, unit_pairs, strict=True):
        lines += axes.plot(specimen.coefficient.u, specimen.coefficient.a)
        name = drawable(specimen.name, f"row {specimen.row} of study.csv")
        if (u_unit, a_unit) != axis_units:
            name += f": {with_unit('u', u_unit)}, {with_unit('a', a_unit)}"
        names.append(name)
    if 0 < len(lines) <= MAX_LEGEND_ENTRIES:
        for text in axes.legend(lines, names, fontsize=8).get_texts():
            text.set_parse_math(False)
    axes.set(xlabel=with_unit("u", axis_units[0]), ylabel=with_unit("a(u)", axis_units[1]))
    axes.grid(alpha=0.25)
    return figure
