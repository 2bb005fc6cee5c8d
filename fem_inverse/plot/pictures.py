"""Order the pictures of a result from a `Painter`, and put them and the HTML report beside its numbers."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

from ..forward.fields import Fields
from ..inverse.result import Fit, Result
from ..io.output.result_folder import curve_name, field_name
from ..io.results import load_final_state
from .content import Band, Paths, Rows
from .painter import Drawn, Painter, outcome
from .png import DPI, png_of
from .report import report_page
from .selection import answer_of, body_of, paths_of, rows_to_draw


class Order(NamedTuple):
    """A picture in the making. A scene has the name of a file to look at `instead`."""

    name: str
    job: Future[Drawn]
    instead: str = ""


def order_pictures(painter: Painter, result: Result) -> list[Order]:
    try:
        answer, rows = answer_of(result), rows_to_draw(result.fit, result.data_sets)
    except Exception as error:  # it must not cost the numbers, which are not yet saved
        failed: Future[Drawn] = Future()
        failed.set_result(Drawn(obstacle=f"{type(error).__name__}: {error}"))
        return [Order("coefficient.png", failed), Order("fields.png", failed)]
    orders = [Order("coefficient.png", painter.chart("picture", "answer", answer, rows))]
    for name, curve in result.unknown_curves.items():
        band = Band(name, curve.of, curve.at, curve.value, curve.lower, curve.upper)
        orders.append(Order(curve_name(name, ".png"), painter.chart("picture", "curve", band)))
    return [*orders, *_order_fields(painter, result.fields, paths_of(result.curve), rows)]


def order_solution(painter: Painter, fields: Fields, fit: Fit) -> list[Order]:
    return list(_order_fields(painter, [fields], [], rows_to_draw(fit)))


def _order_fields(painter: Painter, fields: list[Fields], paths: Paths, rows: Rows) -> Iterator[Order]:
    for number, own in enumerate(fields):
        name, shown = field_name(number, ".png"), (body_of(own), [] if number else paths)
        if own.cell_type.startswith("line"):
            yield Order(name, painter.chart("picture", "profile", *shown))
        else:
            job = painter.scene("picture", *shown, rows[rows.problem == number + 1])
            yield Order(name, job, field_name(number, ".vtu"))


def save_pictures(orders: Sequence[Order], stage: Path) -> list[str]:
    """Waits for them. Returns what could not be drawn, with the remedy; of scenes, each obstacle once."""
    notes: dict[str, str] = {}
    for name, job, instead in orders:
        png, obstacle = outcome(job)
        if not obstacle:
            (stage / name).write_bytes(png)
        elif instead:
            notes.setdefault(obstacle, f"{name} was not drawn: {obstacle}. {instead} opens in ParaView")
        else:
            notes[name] = f"{name} was not drawn ({obstacle})"
    return list(notes.values())


def add_pictures(result: Result, stage: Path, orders: Sequence[Order] | None = None) -> list[str]:
    """Those of `orders`, or else all; and report.html. Returns what could not be drawn."""
    with Painter() as painter:
        notes = save_pictures(order_pictures(painter, result) if orders is None else orders, stage)
    pictures = {path.stem: path.read_bytes() for path in sorted(stage.glob("*.png"), key=lambda path: path.stem)}
    (stage / "report.html").write_text(report_page(result, pictures, notes), encoding="utf-8", errors="replace")
    return notes


def save_figure(figure: Callable[[], Any], picture: Path, dpi: int = DPI) -> list[str]:
    """Draws in this process. A figure that fails costs only its picture, and not the numbers that are saved with it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of empty axes, and of glyphs that the font lacks
            png = png_of(figure(), dpi)
    except Exception as error:
        return [f"{picture.name} was not drawn ({type(error).__name__}: {error})"]
    picture.write_bytes(png)
    return []


def show_window(folder: Path) -> str:
    """Returns why no window opened, or an empty text."""
    report, fields, fit = load_final_state(folder)
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display to open a window on"
    rows = rows_to_draw(fit, report.get("data_sets", ()))
    shown = body_of(fields), paths_of(report.get("curve")), rows[rows.problem == 1]
    with Painter() as painter:
        return outcome(painter.scene("window", *shown, f"fem-inverse: {folder}", timed=False)).obstacle
