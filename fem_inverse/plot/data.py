"""The data of a problem as they were read, with the logs that drive it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array, label_rows, spread_out
from ..model.checked import Model
from ..model.tabulated import Tabulated
from ..model.units import KINDS, value_in
from .content import Labels, titled
from .names import drawable

MOST_DOTS = 40_000  # of a data set
MOST_LINES = 24  # of a data set: with more places than that it is no log, and of more profiles a sample is drawn
MOST_NAMES, MOST_PANELS = 12, 8
DOT_AREA = 80_000  # square points that the dots of a panel cover together, about
INSTANTS = 2000  # at which a table of t is drawn


class Line(NamedTuple):
    """It is drawn in the panel with this `variable` along its axis and this `kind` of value."""

    variable: str
    kind: str
    name: str
    x: Array
    y: Array
    is_given: bool = False


class Cloud(NamedTuple):
    name: str
    kind: str
    places: dict[str, Array]  # two of them
    values: Array


def data_figure(model: Model, units: Labels) -> Figure:
    panels, clouds = defaultdict(list), []
    for part in (*_measured(model, units), *_given(model)):
        if isinstance(part, Cloud):
            clouds.append(part)
        else:
            panels[part.variable, part.kind].append(part)
    count = min(len(panels) + len(clouds), MOST_PANELS)
    figure = Figure(figsize=(10, 3.8 * count), layout="constrained")
    boxes = iter(figure.subplots(count, squeeze=False).ravel())
    for lines, axes in zip(panels.values(), boxes, strict=False):
        _draw_lines(axes, lines, units)
    for cloud, axes in zip(clouds, boxes, strict=False):
        _draw_cloud(axes, cloud, units)
    return figure


def _measured(model: Model, units: Labels) -> Iterator[Line | Cloud]:
    coordinates = {axis: model.row_places(axis) for axis in model.domain.axes}
    for number, (own, instrument) in enumerate(zip(model.data.sets, model.instruments, strict=True)):
        rows = own.start + spread_out(own.stop - own.start, MOST_DOTS)
        name, t, y = (
            drawable(model.data_names[number], f"data {number + 1}"),
            model.data.times[rows],
            model.data.values[rows],
        )
        places = {axis: x[rows] for axis, x in coordinates.items() if np.isfinite(x[rows[0]])}
        varying = {axis: x for axis, x in places.items() if np.ptp(x) > 0}
        labels, times = label_rows(np.column_stack([0 * t, *places.values()])), np.unique(t)
        if labels.max() < min(MOST_LINES, len(times)):
            for at in (labels == label for label in range(labels.max() + 1)):
                where = [f"{axis} = {value_in(x[at][0], units.get('length'))}" for axis, x in places.items()]
                yield Line("t", instrument.reads, ", ".join([name, *where]), t[at], y[at])
        elif len(varying) == 1:
            ((axis, x),) = varying.items()
            for time in times[spread_out(len(times), MOST_LINES)]:
                when = f"{name}, t = {value_in(time, units.get('time'))}"
                yield Line(axis, instrument.reads, when, x[t == time], y[t == time])
        else:
            last = t == times[-1] if 2 * len(times) <= len(t) else np.ones(len(t), dtype=bool)
            plane = {axis: x[last] for axis, x in list(varying.items())[:2]}
            yield Cloud(f"{name}, up to t = {value_in(times[-1], units.get('time'))}", instrument.reads, plane, y[last])


def _given(model: Model) -> Iterator[Line]:
    t = np.linspace(*model.period, INSTANTS)
    for key, quantity in model.keyed_quantities:
        if isinstance(quantity.function, Tabulated) and quantity.variables == {"t"}:
            yield Line("t", KINDS.get(key, key), drawable(quantity.name, key), t, quantity({"t": t}), True)


def _draw_lines(axes: Axes, lines: list[Line], units: Labels) -> None:
    drawn = [
        axes.plot(line.x, line.y, "-" if line.is_given else ".", ms=4 if len(line.x) < 500 else 1.5, lw=1)[0]
        for line in lines
    ]
    variable, kind = lines[0][:2]
    axes.set(xlabel=titled(variable, units.get(KINDS[variable])), ylabel=titled(kind, units.get(kind)))
    axes.set_title("As read")
    axes.grid(alpha=0.25)
    named = spread_out(len(lines), MOST_NAMES)
    legend = axes.legend(
        [drawn[i] for i in named], [lines[i].name for i in named], fontsize=8, loc="upper left", bbox_to_anchor=(1, 1)
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_cloud(axes: Axes, cloud: Cloud, units: Labels) -> None:
    (x, y), size = cloud.places.values(), np.clip(DOT_AREA / len(cloud.values), 2, 60)
    dots = axes.scatter(x, y, s=size, c=cloud.values, cmap="inferno", marker="s", lw=0)
    axes.figure.colorbar(dots, label=titled(cloud.kind, units.get(cloud.kind)))
    across, up = (titled(axis, units.get("length")) for axis in cloud.places)
    axes.set(xlabel=across, ylabel=up)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title(cloud.name, parse_math=False)
