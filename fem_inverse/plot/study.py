"""The pictures of a study."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..model.coefficient import Coefficient
from .content import Labels, titled
from .names import drawable

MOST_NAMES = 20  # in a legend


class Specimen(NamedTuple):
    row: int
    name: str
    a: Coefficient
    units: Labels


def study_figure(summary: list[dict[str, Any]], units: Labels) -> Figure:
    """Error and coverage against the noise level, or against the final time if only that varies."""
    by_time = len({row["noise"] for row in summary}) == 1 < len({row["final_time"] for row in summary})
    along, other = ("final_time", "noise") if by_time else ("noise", "final_time")
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    error, coverage = figure.subplots(1, 2, sharex=True)  # shared, since no method may have a band
    for number, (method, value) in enumerate(dict.fromkeys((row["method"], row[other]) for row in summary)):
        rows = sorted((r for r in summary if (r["method"], r[other]) == (method, value)), key=lambda row: row[along])
        for axes, key in ((error, "l2_percent"), (coverage, "coverage_percent")):
            known = [row for row in rows if row[key] is not None]
            axes.plot(
                [r[along] for r in known],
                [r[key] for r in known],
                "o-",
                color=f"C{number}",
                label=f"{method}, {other.replace('_', ' ')} {value:g}",
            )
    coverage.axhline(95, color="0.6", ls="--")
    is_log = min(row[along] for row in summary) > 0 and any(row["l2_percent"] for row in summary)
    for axes in (error, coverage):
        axes.set(
            xlabel=titled("final time", units.get("time")) if by_time else "noise", xscale="log" if is_log else "linear"
        )
        axes.grid(alpha=0.25)
    error.set(
        yscale="log" if any(row["l2_percent"] for row in summary) else "linear", title="Median error of a, L2, in %"
    )
    coverage.set(ylim=(0, 103), title="Share of the true curve inside the 95 % band, in %")
    error.legend(fontsize=8)
    return figure


def specimens_figure(specimens: Sequence[Specimen]) -> Figure:
    """Where their units differ, each has its own in the legend."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    units = [(own.units.get("u"), own.units.get("a")) for own in specimens]
    common = units[0] if len(set(units)) == 1 else (None, None)
    lines = [axes.plot(own.a.u, own.a.a)[0] for own in specimens]
    names = [drawable(own.name, f"row {own.row} of study.csv") for own in specimens]
    names = [
        name if (u, a) == common else f"{name}: {titled('u', u)}, {titled('a', a)}"
        for name, (u, a) in zip(names, units, strict=True)
    ]
    if 0 < len(lines) <= MOST_NAMES:
        for text in axes.legend(lines, names, fontsize=8).get_texts():
            text.set_parse_math(False)
    axes.set(xlabel=titled("u", common[0]), ylabel=titled("a(u)", common[1]))
    axes.grid(alpha=0.25)
    return figure
