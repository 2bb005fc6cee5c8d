"""Encode a matplotlib figure as a PNG."""

from io import BytesIO
from typing import Any

DPI = 110
COMPRESSION = 3  # zlib's level: the usual 6 takes much longer, for a file that is little smaller


def png_of(figure: Any, dpi: int = DPI) -> bytes:
    """Render the figure in one pass, and return the PNG. `savefig` would make a second pass for the layout."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    content = BytesIO()
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(content, pil_kwargs={"compress_level": COMPRESSION})
    return content.getvalue()
