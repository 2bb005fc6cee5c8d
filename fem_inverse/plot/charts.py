"""matplotlib pictures: the coefficient, the fit, and a 1-d field."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array, label_rows, rms
from .content import Answer, Band, Body, Labels, Paths, Rows, spans_decades, titled
from .names import drawable
from .png import png_of

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#8a8a8a"
MOST_DOTS = 6000
MOST_PANELS = 3  # of the fit, for data in other units than u
LOW, MANY = 0.01, 0.1  # of the greatest reading, and of the rows: so many so low are shown by their decades
ABOVE = 1.001  # times a power of ten, lest rounding give a symmetric log axis a tick within its linear part
ROWS_IN_THE_FIRST = 30  # of those decades, about
# Inches beside each axes, enough for its longest labels. A layout engine would add almost half to the time.
LEFT, RIGHT, BELOW, OVER = 1.05, 0.15, 0.55, 0.35
BETWEEN = 0.22  # inches from the fit to its residual, for the power of ten of that
MOST_TICKS = 6  # along a profile, whose places may have many digits


def picture(kind: str, *content: Any) -> bytes:
    figures: dict[str, Any] = {"answer": answer_figure, "curve": curve_figure, "profile": profile_figure}
    figures["sensor"] = sensor_figure
    return png_of(figures[kind](*content))


def rehearse() -> None:
    """Load the fonts and the encoder, which would delay the first picture."""
    figure = Figure(figsize=(2, 2))
    figure.subplots().set_title("a(u)")
    png_of(figure)


def answer_figure(result: Answer, fit: Rows, figure: Figure | None = None) -> Figure:
    """a(u); and beside it the fit, once for all the readings of u, and once for each data set in another unit."""
    sets = fit.data_set
    others = [number for number, data in enumerate(result.data_sets) if data["reads"] != "u"][:MOST_PANELS]
    in_u = [
        number for number in range(sets.max() + 1) if not result.data_sets or result.data_sets[number]["reads"] == "u"
    ]
    panels = [in_u] * bool(in_u) + [[number] for number in others]
    height = 2 + 3 * len(panels)
    figure, row = figure or Figure(), height / len(panels)
    figure.set_size_inches(12, height)
    draw_coefficient(_axes(figure, 0, 0, 6.5, height), result)
    for number, chosen in enumerate(panels):
        about = [result.data_sets[i] for i in chosen if result.data_sets]
        top, bottom = _fit_axes(figure, 6.5, height - (number + 1) * row, 5.5, row)
        draw_fit(top, bottom, fit[np.isin(sets, chosen)], about, result.noise, result.units)
        whose = "" if chosen is in_u else " to " + drawable(about[0]["name"], f"data set {chosen[0] + 1}")
        top.set_title(f"The fit{whose}", parse_math=False)
        top.legend(fontsize=9)
        bottom.legend(fontsize=8, loc="upper right")
    return figure


def sensor_figure(fit: Rows, about: dict[str, Any], units: Labels) -> Figure:
    """Its name and its legend are left to the report, where a browser sets them in any script."""
    figure = Figure(figsize=(5.5, 3.7))
    draw_fit(*_fit_axes(figure, 0, 0, 5.5, 3.8), fit, [about], about["noise"], units)
    return figure


def _fit_axes(figure: Figure, x: float, y: float, width: float, height: float) -> tuple[Axes, Axes]:
    """For a fit, and below it for its residual."""
    third = (height - BELOW - BETWEEN - OVER) / 3
    top = _axes(figure, x, y + third + BETWEEN, width, BELOW + 2 * third + OVER)
    return top, _axes(figure, x, y, width, BELOW + third + OVER)


def _axes(figure: Figure, x: float, y: float, width: float, height: float) -> Axes:
    """Axes that fill this box, in inches, with their labels."""
    box = np.array([x + LEFT, y + BELOW, width - LEFT - RIGHT, height - BELOW - OVER])
    return figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2)))


def curve_figure(curve: Band) -> Figure:
    figure, name = Figure(figsize=(7, 4)), curve.name
    axes = _axes(figure, 0, 0, 7, 4)
    axes.fill_between(curve.at, curve.lower, curve.upper, color=BLUE, alpha=0.25, lw=0, label="95 % band")
    axes.plot(curve.at, curve.value, color=BLUE, lw=2, label=name)
    # The limits follow the answer and its usual band, not the band where it opens wide.
    margin = 0.15 * np.ptp(curve.value) + np.median(
        np.minimum(curve.upper - curve.lower, 2 * np.abs(curve.value).max())
    )
    axes.set(xlabel=titled(curve.of, curve.units[0]), ylabel=titled(f"{name}({curve.of})", curve.units[1]))
    axes.set_ylim(curve.value.min() - margin, curve.value.max() + margin)
    if curve.of == "u":
        _resolve_decades(axes, curve.at)
    axes.legend(fontsize=9)
    axes.grid(alpha=0.25)
    return figure


def _resolve_decades(axes: Axes, u: Array) -> None:
    if spans_decades(u):
        spacing = np.diff(u)
        floor = 10 ** np.floor(np.log10(max(u[spacing.argmin()], ROWS_IN_THE_FIRST * spacing.min())))
        axes.set_xscale("symlog", linthresh=ABOVE * floor)
        axes.set_xlim(max(u[0], 0), u[-1])


def draw_coefficient(axes: Axes, result: Answer) -> None:
    a, (low, high) = result.coefficient, result.range
    if result.lower is None:
        for number, iterate in enumerate(result.iterates[:-1]):
            axes.plot(iterate.u, iterate.a, color=GREY, lw=0.7, alpha=0.6, label=None if number else "iterates")
    elif result.upper is not None:
        axes.fill_between(a.u, result.lower, result.upper, color=BLUE, alpha=0.25, lw=0, label="95 % band")
    for (name, other), colour in zip(result.comparisons.items(), (ORANGE, "#2a8a4a"), strict=False):
        axes.plot(other.u, other.a, "--", color=colour, lw=1.2, label=name)
    axes.plot(a.u, a.a, color=BLUE, lw=2, label=result.label)
    if result.constant and result.constant["sufficient"]:
        axes.plot([low, high], [result.constant["value"]] * 2, ":", color="black", lw=1.2, label="the best constant")
    for number, (start, stop) in enumerate(result.undetermined):
        axes.axvspan(
            start, stop, fill=False, hatch="//", ec="#c8c8c8", lw=0, label=None if number else "the data say nothing"
        )
    bar = {"transform": axes.get_xaxis_transform(), "solid_capstyle": "butt", "lw": 4}
    axes.plot(result.solution_range, [0.012, 0.012], color="#c8c8c8", label="what u reaches", **bar)  # type: ignore[arg-type]
    axes.plot([low, high], [0.012, 0.012], color="black", label="range of the result", **bar)  # type: ignore[arg-type]
    # The limits follow the answer, not a wild first iterate or the band where it opens wide.
    least, most = a.a.min(), a.a.max()
    if result.lower is not None and result.upper is not None:
        least, most = max(result.lower.min(), least / 3), min(result.upper.max(), 2 * most)
    if a.a.max() > 30 * a.a.min():
        axes.set(yscale="log", ylim=(least / 2, 2 * most))
    else:
        margin = 0.15 * max(most - least, 0.1 * most)
        axes.set_ylim(max(least - margin, 0), most + margin)
    axes.set(xlabel=titled("u", result.units.get("u")), ylabel=titled("a(u)", result.units.get("a")))
    axes.set_title("The coefficient" + {"doubtful": " (doubtful)", "unusable": " (UNUSABLE)"}.get(result.verdict, ""))
    _resolve_decades(axes, a.u)
    axes.legend(fontsize=9, framealpha=0.85)
    axes.grid(alpha=0.25)


def draw_fit(top: Axes, bottom: Axes, fit: Rows, about: list[dict[str, Any]], noise: float, units: Labels) -> None:
    """Against t for traces, against the one coordinate that varies for profiles, and else against the model's u.

    `about` has the entries of `data_sets` for these rows, if the method gave any.
    """
    noise, reads = (rms(np.array([data["noise"] for data in about])), about[0]["reads"]) if about else (noise, "u")
    varying = {name: x for name, x in fit.coordinates.items() if np.ptp(x) > 0}
    places = np.nan_to_num(np.column_stack([fit.problem, *fit.coordinates.values()]))
    if np.ptp(fit.t) > 0 and len(np.unique(fit.t)) > label_rows(places).max() + 1:
        label, x = titled("t", units.get("time")), fit.t
        series = np.c_[places, fit.data_set]  # each side of a contact has its own trace
    elif len(varying) == 1:
        ((axis, x),), series = varying.items(), np.column_stack([fit.problem, fit.t])
        label = titled(axis, units.get("length"))
    else:
        label, x, series = titled(f"the model's {reads}", units.get(reads)), fit.predicted, np.zeros((len(fit.t), 1))
    some, size = fit.dots(MOST_DOTS), 5 if len(x) < 500 else 1.5
    top.plot(x[some], fit.measured[some], ".", color=GREY, ms=size, label="measured")
    member = label_rows(series)
    for number in range(min(member.max() + 1, 50)):
        rows = np.flatnonzero(member == number)
        rows = rows[np.argsort(x[rows])]
        top.plot(x[rows], fit.predicted[rows], color=BLUE, lw=1, label=None if number else "model")
    top.set_ylabel(titled(reads, units.get(reads)))
    residual = fit.measured - fit.predicted
    ylabel = titled("residual", units.get("difference" if reads == "u" else reads)).replace(" in ", "\nin ")
    if any(data["growth"] for data in about):
        residual, noise, ylabel = residual / fit.deviation, 1.0, "residual / noise"
        floor = max(data["growth"]["floor"] if data["growth"] else data["noise"] for data in about)
        if np.mean((fit.predicted > 2 * floor) & (fit.predicted < LOW * fit.predicted.max())) > MANY:
            top.set_yscale("symlog", linthresh=ABOVE * 10 ** np.ceil(np.log10(floor)))
    bottom.axhspan(-2 * noise, 2 * noise, color=BLUE, alpha=0.15, lw=0, label="twice the noise")
    bottom.plot(x[some], residual[some], ".", color=GREY, ms=size)
    bottom.set(xlabel=label, ylabel=ylabel)
    bottom.sharex(top)
    top.tick_params(labelbottom=False)


def profile_figure(fields: Body, curves: Paths) -> Figure:
    """The final u and the sought a(u) along an interval, with the observed stretches shaded and the regions parted."""
    axis = int(np.ptp(fields.points, axis=0).argmax())
    x = fields.points[:, axis]
    # Cell by cell, so that the two nodes of a contact come in their order.
    by_place = np.argsort(x[fields.cells].mean(axis=1))
    nodes = np.take_along_axis(fields.cells, np.argsort(x[fields.cells], axis=1), axis=1)[by_place]
    region, sought = (fields.cell_values.get(key, np.ones(len(nodes)))[by_place] for key in ("region", "sought"))
    shown = {"u": fields.values["u"][nodes], "a(u)": np.where(sought[:, None], fields.values["a(u)"][nodes], np.nan)}
    figure = Figure(figsize=(12, 3.6))
    left, right = _axes(figure, 0, 0, 6, 3.6), _axes(figure, 6, 0, 6, 3.6)
    right.sharex(left)
    left.locator_params(axis="x", nbins=MOST_TICKS)
    for axes, name in zip((left, right), shown, strict=True):
        axes.plot(x[nodes.ravel()], shown[name].ravel(), color=BLUE)
        for place in x[nodes[1:, 0]][np.diff(region) != 0]:
            axes.axvline(place, color=GREY, lw=0.8, ls=":")
        for i, curve in enumerate(curve for curve in curves if len(curve[0]) == 1):
            label = None if i else "observation curve"
            axes.axvspan(curve[0][0], curve[-1][0], color=ORANGE, alpha=0.1, lw=0, label=label)
            axes.legend(fontsize=9)
        axes.set(xlabel=titled("xyz"[axis], fields.units.get("length")), title=f"{name} at the final time")
        axes.set_ylabel(titled(name, fields.units.get(name[0])))
    return figure
