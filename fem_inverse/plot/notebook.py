"""Show a result within a program or a notebook. These pictures are drawn in this process."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inverse.result import Result
from .charts import draw_coefficient, result_figure
from .png import png_of
from .report import report_excerpt
from .selection import result_to_draw, rows_to_draw


def plot(result: Result, axes: Axes | None) -> Figure:
    """Draw a(u) into the given axes; or, without any, draw a(u) and the fit into a new pyplot figure."""
    if axes is not None:
        draw_coefficient(axes, result_to_draw(result))
        return axes.figure.figure
    from matplotlib import pyplot

    return result_figure(result_to_draw(result), rows_to_draw(result.fit, result.data_sets), pyplot.figure())


def html(result: Result) -> str:
    """Return the verdict and the picture of a(u), as the HTML that a notebook shows."""
    figure = result_figure(result_to_draw(result), rows_to_draw(result.fit, result.data_sets))
    return report_excerpt(result, png_of(figure))
