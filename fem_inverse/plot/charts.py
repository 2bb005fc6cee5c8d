"""The matplotlib pictures of a result: the coefficient, the fit, an unknown curve, and a 1-d field."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array, label_rows, rms
from .content import (
    PlottedCurve,
    PlottedFields,
    PlottedResult,
    PlottedRows,
    Polylines,
    UnitLabels,
    spans_decades,
    with_unit,
)
from .names import drawable
from .png import png_of

BLUE = "#1f5fa8"
ORANGE = "#d9730d"
GREEN = "#2a8a4a"
GREY = "#8a8a8a"
LIGHT_GREY = "#c8c8c8"

MAX_DOTS = 6000  # in one panel of the fit, not counting the outliers
MAX_EXTRA_PANELS = 3  # for the fits to data sets in other units than u
MAX_TICKS = 6  # along a profile, whose coordinates may have many digits

# Readings get a logarithmic axis if more than the share MANY_ROWS of them lie below LOW_READING times the greatest.
LOW_READING = 0.01
MANY_ROWS = 0.1
# The linear part of a symmetric log axis ends at this factor times a power of ten.
# If it ended at the power itself, rounding could put a tick within it.
LINEAR_PART_FACTOR = 1.001
LINEAR_PART_ROWS = 30  # about so many rows of a table that spans decades lie in the linear part of its axis

# The margins around each axes, in inches, are enough for its longest labels.
# They are fixed because a layout engine would add almost half to the time of drawing.
LEFT_MARGIN = 1.05
RIGHT_MARGIN = 0.15
BOTTOM_MARGIN = 0.55
TOP_MARGIN = 0.35
RESIDUAL_GAP = 0.22  # inches between a fit and its residual, which leave room for the residual's power of ten


def picture(kind: str, *content: Any) -> bytes:
    """Draw the figure of this kind from its `content`, and return it as a PNG."""
    figures: dict[str, Any] = {
        "answer": result_figure,
        "curve": curve_figure,
        "profile": profile_figure,
        "sensor": sensor_figure,
    }
    return png_of(figures[kind](*content))


def warm_up() -> None:
    """Load the fonts and the encoder, which would delay the first picture."""
    figure = Figure(figsize=(2, 2))
    figure.subplots().set_title("a(u)")
    png_of(figure)


def result_figure(result: PlottedResult, fit: PlottedRows, figure: Figure | None = None) -> Figure:
    """Draw a(u), and beside it the fit: once for all the readings of u, and once for each data set in another unit."""
    data_sets = result.data_sets
    sets_of_u = [i for i in range(fit.data_set.max() + 1) if not data_sets or data_sets[i]["reads"] == "u"]
    other_sets = [i for i, data_set in enumerate(data_sets) if data_set["reads"] != "u"]
    panels = [[i] for i in other_sets[:MAX_EXTRA_PANELS]]
    if sets_of_u:
        panels.insert(0, sets_of_u)

    height = 2 + 3 * len(panels)
    panel_height = height / len(panels)
    figure = figure or Figure()
    figure.set_size_inches(12, height)
    draw_coefficient(_axes_in_box(figure, 0, 0, 6.5, height), result)
    for number, panel_sets in enumerate(panels):
        summaries = [data_sets[i] for i in panel_sets] if data_sets else []
        top, bottom = _fit_axes(figure, 6.5, height - (number + 1) * panel_height, 5.5, panel_height)
        draw_fit(top, bottom, fit[np.isin(fit.data_set, panel_sets)], summaries, result.noise, result.units)
        title = "The fit"
        if panel_sets is not sets_of_u:
            title += " to " + drawable(summaries[0]["name"], f"data set {panel_sets[0] + 1}")
        top.set_title(title, parse_math=False)
        top.legend(fontsize=9)
        bottom.legend(fontsize=8, loc="upper right")
    return figure


def sensor_figure(fit: PlottedRows, summary: dict[str, Any], units: UnitLabels) -> Figure:
    """Draw the fit to one sensor. Its name and legend are left to the report, where a browser can set any script."""
    figure = Figure(figsize=(5.5, 3.7))
    top, bottom = _fit_axes(figure, 0, 0, 5.5, 3.8)
    draw_fit(top, bottom, fit, [summary], summary["noise"], units)
    return figure


def _fit_axes(figure: Figure, x: float, y: float, width: float, height: float) -> tuple[Axes, Axes]:
    """Divide a box, in inches, into axes for a fit and axes below them for its residual."""
    third = (height - BOTTOM_MARGIN - RESIDUAL_GAP - TOP_MARGIN) / 3
    top = _axes_in_box(figure, x, y + third + RESIDUAL_GAP, width, BOTTOM_MARGIN + 2 * third + TOP_MARGIN)
    bottom = _axes_in_box(figure, x, y, width, BOTTOM_MARGIN + third + TOP_MARGIN)
    return top, bottom


def _axes_in_box(figure: Figure, x: float, y: float, width: float, height: float) -> Axes:
    """Add axes that, together with their labels, fill this box. It is given in inches."""
    inner_width = width - LEFT_MARGIN - RIGHT_MARGIN
    inner_height = height - BOTTOM_MARGIN - TOP_MARGIN
    box = np.array([x + LEFT_MARGIN, y + BOTTOM_MARGIN, inner_width, inner_height])
    return figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2)))


def curve_figure(curve: PlottedCurve) -> Figure:
    """Draw an unknown curve that was fitted beside a(u), with its band."""
    figure = Figure(figsize=(7, 4))
    axes = _axes_in_box(figure, 0, 0, 7, 4)
    axes.fill_between(curve.at, curve.lower, curve.upper, color=BLUE, alpha=0.25, lw=0, label="95 % band")
    axes.plot(curve.at, curve.value, color=BLUE, lw=2, label=curve.name)
    axes.set_xlabel(with_unit(curve.of, curve.variable_unit))
    axes.set_ylabel(with_unit(f"{curve.name}({curve.of})", curve.value_unit))
    # The limits follow the curve and the usual width of its band, not the band where it opens wide.
    usual_width = np.median(np.minimum(curve.upper - curve.lower, 2 * np.abs(curve.value).max()))
    margin = 0.15 * np.ptp(curve.value) + usual_width
    axes.set_ylim(curve.value.min() - margin, curve.value.max() + margin)
    if curve.of == "u":
        _resolve_decades(axes, curve.at)
    axes.legend(fontsize=9)
    axes.grid(alpha=0.25)
    return figure


def _resolve_decades(axes: Axes, u: Array) -> None:
    """Give u a symmetric log axis if its values span decades."""
    if spans_decades(u):
        spacing = np.diff(u)
        linear_end = max(u[spacing.argmin()], LINEAR_PART_ROWS * spacing.min())
        power_of_ten = 10 ** np.floor(np.log10(linear_end))
        axes.set_xscale("symlog", linthresh=LINEAR_PART_FACTOR * power_of_ten)
        axes.set_xlim(max(u[0], 0), u[-1])


def draw_coefficient(axes: Axes, result: PlottedResult) -> None:
    """Draw a(u) with its band, or with the iterates if it has none, and mark the ranges of u."""
    coefficient = result.coefficient
    if result.lower is None:
        for number, iterate in enumerate(result.iterates[:-1]):
            axes.plot(iterate.u, iterate.a, color=GREY, lw=0.7, alpha=0.6, label=None if number else "iterates")
    elif result.upper is not None:
        label = "95 % band"
        if result.outer is not None:
            axes.fill_between(coefficient.u, *result.outer, color=BLUE, alpha=0.13, lw=0, label=label)
            label = "inner band"
        axes.fill_between(coefficient.u, result.lower, result.upper, color=BLUE, alpha=0.25, lw=0, label=label)
    for (name, comparison), colour in zip(result.comparisons.items(), (ORANGE, GREEN), strict=False):
        axes.plot(comparison.u, comparison.a, "--", color=colour, lw=1.2, label=name)
    axes.plot(coefficient.u, coefficient.a, color=BLUE, lw=2, label=result.label)
    if result.constant and result.constant["sufficient"]:
        axes.plot(result.range, [result.constant["value"]] * 2, ":", color="black", lw=1.2, label="the best constant")
    _mark_ranges(axes, result)
    _limit_coefficient_axis(axes, result)
    axes.set(xlabel=with_unit("u", result.units.get("u")), ylabel=with_unit("a(u)", result.units.get("a")))
    suffixes = {"doubtful": " (doubtful)", "unusable": " (UNUSABLE)"}
    axes.set_title("The coefficient" + suffixes.get(result.verdict, ""))
    _resolve_decades(axes, coefficient.u)
    axes.legend(fontsize=9, framealpha=0.85)
    axes.grid(alpha=0.25)


def _mark_ranges(axes: Axes, result: PlottedResult) -> None:
    """Hatch the intervals in which a is undetermined, and draw bars for the ranges of the solution and the result."""
    for number, (start, stop) in enumerate(result.undetermined):
        label = None if number else "the data say nothing"
        axes.axvspan(start, stop, fill=False, hatch="//", ec=LIGHT_GREY, lw=0, label=label)
    bar_style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "solid_capstyle": "butt", "lw": 4}
    bar_heights = [0.012, 0.012]
    axes.plot(result.solution_range, bar_heights, color=LIGHT_GREY, label="what u reaches", **bar_style)
    axes.plot(result.range, bar_heights, color="black", label="range of the result", **bar_style)


def _limit_coefficient_axis(axes: Axes, result: PlottedResult) -> None:
    """Set limits that follow the final a, and not a wild first iterate or the band where it opens wide."""
    a = result.coefficient.a
    low = a.min()
    high = a.max()
    if result.lower is not None and result.upper is not None:
        lower, upper = (result.lower, result.upper) if result.outer is None else result.outer
        low = max(lower.min(), low / 3)
        high = min(upper.max(), 2 * high)
    if a.max() > 30 * a.min():
        axes.set(yscale="log", ylim=(low / 2, 2 * high))
    else:
        margin = 0.15 * max(high - low, 0.1 * high)
        axes.set_ylim(max(low - margin, 0), high + margin)


def draw_fit(
    top: Axes, bottom: Axes, fit: PlottedRows, summaries: list[dict[str, Any]], noise: float, units: UnitLabels
) -> None:
    """Draw the data and the model into `top`, and the residual into `bottom`.

    `summaries` are the entries of `Result.data_sets` for these rows. If the method gave none, the rows are readings
    of u with the given `noise`.
    """
    quantity = "u"
    if summaries:
        quantity = summaries[0]["reads"]
        noise = rms(np.array([summary["noise"] for summary in summaries]))
    x, xlabel, line_of_row = _abscissa(fit, quantity, units)
    sample = fit.sample_indices(MAX_DOTS)
    dot_size = 5 if len(x) < 500 else 1.5
    top.plot(x[sample], fit.measured[sample], ".", color=GREY, ms=dot_size, label="measured")
    for number in range(min(line_of_row.max() + 1, 50)):
        rows = np.flatnonzero(line_of_row == number)
        rows = rows[np.argsort(x[rows])]
        top.plot(x[rows], fit.predicted[rows], color=BLUE, lw=1, label=None if number else "model")
    top.set_ylabel(with_unit(quantity, units.get(quantity)))

    if any(summary["growth"] for summary in summaries):  # the noise grows with the reading
        residual = fit.residual / fit.deviation
        noise = 1.0
        ylabel = "residual / noise"
        _resolve_low_readings(top, fit.predicted, summaries)
    else:
        residual = fit.residual
        unit = units.get("difference" if quantity == "u" else quantity)
        ylabel = with_unit("residual", unit).replace(" in ", "\nin ")
    bottom.axhspan(-2 * noise, 2 * noise, color=BLUE, alpha=0.15, lw=0, label="twice the noise")
    bottom.plot(x[sample], residual[sample], ".", color=GREY, ms=dot_size)
    bottom.set(xlabel=xlabel, ylabel=ylabel)
    bottom.sharex(top)
    top.tick_params(labelbottom=False)


def _abscissa(fit: PlottedRows, quantity: str, units: UnitLabels) -> tuple[Array, str, Array]:
    """Choose what a fit is drawn against. Return its values, its label, and the number of each row's line.

    That is t for traces, the one coordinate that varies for profiles, and otherwise the model's own prediction.
    """
    places = np.nan_to_num(np.column_stack([fit.problem, *fit.coordinates.values()]))
    if np.ptp(fit.t) > 0 and len(np.unique(fit.t)) > label_rows(places).max() + 1:
        traces = label_rows(np.c_[places, fit.data_set])  # each side of a contact has its own trace
        return fit.t, with_unit("t", units.get("time")), traces
    varying_axes = [axis for axis, x in fit.coordinates.items() if np.ptp(x) > 0]
    if len(varying_axes) == 1:
        (axis,) = varying_axes
        profiles = label_rows(np.column_stack([fit.problem, fit.t]))
        return fit.coordinates[axis], with_unit(axis, units.get("length")), profiles
    one_line = np.zeros(len(fit.t), dtype=int)
    return fit.predicted, with_unit(f"the model's {quantity}", units.get(quantity)), one_line


def _resolve_low_readings(axes: Axes, predicted: Array, summaries: list[dict[str, Any]]) -> None:
    """Give the readings a symmetric log axis if many lie above the floor of the noise but far below the greatest."""
    noise_floor = max(summary["growth"]["floor"] if summary["growth"] else summary["noise"] for summary in summaries)
    is_low = (predicted > 2 * noise_floor) & (predicted < LOW_READING * predicted.max())
    if np.mean(is_low) > MANY_ROWS:
        axes.set_yscale("symlog", linthresh=LINEAR_PART_FACTOR * 10 ** np.ceil(np.log10(noise_floor)))


def profile_figure(fields: PlottedFields, curves: Polylines) -> Figure:
    """Draw the final u and the sought a(u) along an interval. Shade the observation curves, and part the regions."""
    axis = int(np.ptp(fields.points, axis=0).argmax())
    x = fields.points[:, axis]
    # The nodes are sorted cell by cell, so that the two nodes of a contact come in their order.
    cell_order = np.argsort(x[fields.cells].mean(axis=1))
    nodes = np.take_along_axis(fields.cells, np.argsort(x[fields.cells], axis=1), axis=1)[cell_order]
    ones = np.ones(len(nodes))
    region = fields.cell_values.get("region", ones)[cell_order]
    is_sought = fields.cell_values.get("sought", ones)[cell_order]
    interfaces = x[nodes[1:, 0]][np.diff(region) != 0]
    profiles = {
        "u": fields.values["u"][nodes],
        "a(u)": np.where(is_sought[:, None], fields.values["a(u)"][nodes], np.nan),
    }
    curves_in_1d = [curve for curve in curves if len(curve[0]) == 1]

    figure = Figure(figsize=(12, 3.6))
    left = _axes_in_box(figure, 0, 0, 6, 3.6)
    right = _axes_in_box(figure, 6, 0, 6, 3.6)
    right.sharex(left)
    left.locator_params(axis="x", nbins=MAX_TICKS)
    for axes, name, kind in ((left, "u", "u"), (right, "a(u)", "a")):
        axes.plot(x[nodes.ravel()], profiles[name].ravel(), color=BLUE)
        for interface in interfaces:
            axes.axvline(interface, color=GREY, lw=0.8, ls=":")
        for number, curve in enumerate(curves_in_1d):
            label = None if number else "observation curve"
            axes.axvspan(curve[0][0], curve[-1][0], color=ORANGE, alpha=0.1, lw=0, label=label)
            axes.legend(fontsize=9)
        axes.set(xlabel=with_unit("xyz"[axis], fields.units.get("length")), title=f"{name} at the final time")
        axes.set_ylabel(with_unit(name, fields.units.get(kind)))
    return figure
