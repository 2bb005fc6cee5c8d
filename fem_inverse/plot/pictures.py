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
from ..model.units import KINDS
from .content import Band, Labels, Paths, Rows
from .painter import Drawn, Painter, outcome
from .png import DPI, png_of
from .report import report_page
from .selection import SensorRows, answer_of, body_of, paths_of, rows_to_draw, sensors_of

MOST_SENSORS = 48  # that get a picture in the report; its table lists all


class Orders(NamedTuple):
    """The pictures in the making, by the names of their files or by the keys of their `sensors`."""

    jobs: dict[str, Future[Drawn]]
    sensors: Sequence[SensorRows] = ()


def order_pictures(painter: Painter | None, result: Result) -> Orders:
    """Without a painter, there are none."""
    try:
        answer, rows = answer_of(result), rows_to_draw(result.fit, result.data_sets)
        sensors = sensors_of(result, rows)
    except Exception as error:  # it must not cost the numbers, which are not yet saved
        failed: Future[Drawn] = Future()
        failed.set_result(Drawn(obstacle=f"{type(error).__name__}: {error}"))
        return Orders({"coefficient.png": failed, "fields.png": failed} if painter else {})
    if painter is None:
        return Orders({}, sensors)
    units, jobs = result.units, {"coefficient.png": painter.chart("picture", "answer", answer, rows)}
    for name, curve in result.unknown_curves.items():
        own = units.get(KINDS[curve.of]), units.get(f"unknown {name}")
        band = Band(name, curve.of, curve.at, curve.value, curve.lower, curve.upper, own)
        jobs[curve_name(name, ".png")] = painter.chart("picture", "curve", band)
    jobs |= _order_fields(painter, result.fields, paths_of(result.curve), rows, units)
    for sensor in sensors[:MOST_SENSORS] if len(sensors) > 1 else ():  # a lone one is in coefficient.png
        jobs[sensor.key] = painter.chart("picture", "sensor", sensor.rows, sensor.about, units)
    return Orders(jobs, sensors)


def order_solution(painter: Painter | None, fields: Fields, fit: Fit, units: Labels) -> Orders:
    return Orders(dict(_order_fields(painter, [fields], [], rows_to_draw(fit), units)) if painter else {})


def _order_fields(
    painter: Painter, fields: list[Fields], paths: Paths, rows: Rows, units: Labels
) -> Iterator[tuple[str, Future[Drawn]]]:
    for number, own in enumerate(fields):
        name, shown = field_name(number, ".png"), (body_of(own, units), [] if number else paths)
        if own.cell_type.startswith("line"):
            yield name, painter.chart("picture", "profile", *shown)
        else:
            yield name, painter.body(*shown, rows[rows.problem == number + 1])


def save_pictures(orders: Orders, stage: Path) -> list[str]:
    """Waits for them. Returns what could not be drawn."""
    notes = []
    for name, job in orders.jobs.items():
        png, obstacle = outcome(job)
        if obstacle:
            notes.append(f"{name} was not drawn ({obstacle})")
        elif name.endswith(".png"):
            (stage / name).write_bytes(png)
    return notes


def add_pictures(result: Result, stage: Path, orders: Orders | None = None) -> list[str]:
    """Those of `orders`, or else all; and report.html. Returns what could not be drawn."""
    with Painter() as painter:
        orders = orders or order_pictures(painter, result)
        notes = save_pictures(orders, stage)
    pictures = {name.removesuffix(".png"): png for name, job in orders.jobs.items() if (png := job.result().png)}
    page = report_page(result, orders.sensors, pictures, notes)
    (stage / "report.html").write_text(page, encoding="utf-8", errors="replace")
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
    shown = body_of(fields, report.get("units", {})), paths_of(report.get("curve")), rows[rows.problem == 1]
    with Painter() as painter:
        return outcome(painter.scene("window", *shown, f"fem-inverse: {folder}", timed=False)).obstacle
