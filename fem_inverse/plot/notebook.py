"""A result within a program or a notebook, drawn in this process."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inverse.result import Result
from .charts import answer_figure, draw_coefficient
from .png import png_of
from .report import brief
from .selection import answer_of, rows_to_draw


def plot(result: Result, axes: Axes | None) -> Figure:
    if axes is not None:
        draw_coefficient(axes, answer_of(result))
        return axes.figure.figure
    from matplotlib import pyplot

    return answer_figure(answer_of(result), rows_to_draw(result.fit, result.data_sets), pyplot.figure())


def html(result: Result) -> str:
    return brief(result, png_of(answer_figure(answer_of(result), rows_to_draw(result.fit, result.data_sets))))
