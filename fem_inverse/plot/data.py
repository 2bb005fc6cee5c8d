"""The picture of a problem's data as they were read, with the logs that drive it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array, label_rows, sample_indices
from ..model.checked import Model
from ..model.tabulated import Tabulated
from ..model.units import KINDS, value_in
from .content import UnitLabels, with_unit
from .names import drawable

MAX_DOTS = 40_000  # for one data set
# A data set with more places than this is not drawn as traces. If it has more profiles, a sample of them is drawn.
MAX_LINES = 24
MAX_LEGEND_ENTRIES = 12
MAX_PANELS = 8
DOT_AREA = 80_000  # the dots of a panel together cover about so many square points
INPUT_SAMPLES = 2000  # the number of times at which an input that is a table of t is drawn


class PlottedSeries(NamedTuple):
    """A trace, a profile or a tabulated input. Series share a panel if they have the same `variable` and `kind`.

    `variable` names x, and `kind` is the kind of quantity that y holds.
    """

    variable: str
    kind: str
    name: str
    x: Array
    y: Array
    is_input: bool = False


class PlottedCloud(NamedTuple):
    """Values that are scattered over a plane. They get a panel to themselves."""

    name: str
    kind: str
    coordinates: dict[str, Array]  # along two axes
    values: Array


def data_figure(model: Model, units: UnitLabels) -> Figure:
    """Draw the measurements and the tabulated inputs, in panels one below another."""
    series_by_panel = defaultdict(list)
    clouds = []
    for item in (*_measurements(model, units), *_tabulated_inputs(model)):
        if isinstance(item, PlottedCloud):
            clouds.append(item)
        else:
            series_by_panel[item.variable, item.kind].append(item)
    panel_count = min(len(series_by_panel) + len(clouds), MAX_PANELS)
    figure = Figure(figsize=(10, 3.8 * panel_count), layout="constrained")
    free_axes = iter(figure.subplots(panel_count, squeeze=False).ravel())
    for panel_series, axes in zip(series_by_panel.values(), free_axes, strict=False):
        _draw_series(axes, panel_series, units)
    for cloud, axes in zip(clouds, free_axes, strict=False):
        _draw_cloud(axes, cloud, units)
    return figure


def _measurements(model: Model, units: UnitLabels) -> Iterator[PlottedSeries | PlottedCloud]:
    """Yield a sample of each data set, in the form that suits it."""
    all_coordinates = {axis: model.row_places(axis) for axis in model.domain.axes}
    for number, (set_rows, instrument) in enumerate(zip(model.data.sets, model.instruments, strict=True)):
        rows = set_rows.start + sample_indices(set_rows.stop - set_rows.start, MAX_DOTS)
        name = drawable(model.data_names[number], f"data {number + 1}")
        coordinates = {axis: x[rows] for axis, x in all_coordinates.items() if np.isfinite(x[rows[0]])}
        t = model.data.times[rows]
        values = model.data.values[rows]
        yield from _split_data_set(name, instrument.reads, coordinates, t, values, units)


def _split_data_set(
    name: str, kind: str, coordinates: dict[str, Array], t: Array, values: Array, units: UnitLabels
) -> Iterator[PlottedSeries | PlottedCloud]:
    """Yield a trace for each of a few places; or else a profile for each time along a line; or else one cloud."""
    varying = {axis: x for axis, x in coordinates.items() if np.ptp(x) > 0}
    place_of_row = label_rows(np.column_stack([0 * t, *coordinates.values()]))  # a mean has no coordinates
    place_count = place_of_row.max() + 1
    times = np.unique(t)
    if place_count <= min(MAX_LINES, len(times)):
        for place in range(place_count):
            at_place = place_of_row == place
            position = [f"{axis} = {value_in(x[at_place][0], units.get('length'))}" for axis, x in coordinates.items()]
            yield PlottedSeries("t", kind, ", ".join([name, *position]), t[at_place], values[at_place])
    elif len(varying) == 1:
        (axis,) = varying
        for time in times[sample_indices(len(times), MAX_LINES)]:
            at_time = t == time
            label = f"{name}, t = {value_in(time, units.get('time'))}"
            yield PlottedSeries(axis, kind, label, varying[axis][at_time], values[at_time])
    else:
        has_frames = 2 * len(times) <= len(t)  # then only the last frame is drawn
        is_drawn = t == times[-1] if has_frames else np.ones(len(t), dtype=bool)
        plane = {axis: varying[axis][is_drawn] for axis in list(varying)[:2]}
        label = f"{name}, up to t = {value_in(times[-1], units.get('time'))}"
        yield PlottedCloud(label, kind, plane, values[is_drawn])


def _tabulated_inputs(model: Model) -> Iterator[PlottedSeries]:
    """Yield each input of the model that is a table of t."""
    t = np.linspace(*model.period, INPUT_SAMPLES)
    for key, quantity in model.keyed_quantities:
        if isinstance(quantity.function, Tabulated) and quantity.variables == {"t"}:
            name = drawable(quantity.name, key)
            yield PlottedSeries("t", KINDS.get(key, key), name, t, quantity({"t": t}), is_input=True)


def _draw_series(axes: Axes, panel_series: list[PlottedSeries], units: UnitLabels) -> None:
    """Draw measurements as dots and inputs as lines, with a legend beside the axes."""
    lines = []
    for series in panel_series:
        dot_size = 4 if len(series.x) < 500 else 1.5
        lines += axes.plot(series.x, series.y, "-" if series.is_input else ".", ms=dot_size, lw=1)
    first = panel_series[0]
    axes.set_xlabel(with_unit(first.variable, units.get(KINDS[first.variable])))
    axes.set_ylabel(with_unit(first.kind, units.get(first.kind)))
    axes.set_title("As read")
    axes.grid(alpha=0.25)
    in_legend = sample_indices(len(panel_series), MAX_LEGEND_ENTRIES)
    handles = [lines[i] for i in in_legend]
    names = [panel_series[i].name for i in in_legend]
    legend = axes.legend(handles, names, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_cloud(axes: Axes, cloud: PlottedCloud, units: UnitLabels) -> None:
    x, y = cloud.coordinates.values()
    dot_area = np.clip(DOT_AREA / len(cloud.values), 2, 60)
    dots = axes.scatter(x, y, s=dot_area, c=cloud.values, cmap="inferno", marker="s", lw=0)
    axes.figure.colorbar(dots, label=with_unit(cloud.kind, units.get(cloud.kind)))
    xlabel, ylabel = (with_unit(axis, units.get("length")) for axis in cloud.coordinates)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title(cloud.name, parse_math=False)
