"""Submit the pictures of a result to a `RenderWorker`, and put them and the HTML report beside its numbers."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

from ..forward.fields import Fields
from ..inverse.result import Fit, Result
from ..io.output.result_folder import curve_name, field_name
from ..io.results import load_final_state
from ..model.units import KINDS
from .content import PlottedCurve, PlottedRows, Polylines, UnitLabels
from .png import DPI, png_of
from .render_worker import RenderOutcome, RenderWorker, wait_for
from .report import report_page
from .selection import SensorRows, fields_to_draw, polylines_of, result_to_draw, rows_to_draw, sensors_of

MAX_SENSOR_PICTURES = 48  # in the report, whose table still lists every sensor


class PendingPictures(NamedTuple):
    """The pictures that are being drawn. The key of each job is the name of its file, or the key of its sensor."""

    jobs: dict[str, Future[RenderOutcome]]
    sensors: Sequence[SensorRows] = ()


def submit_pictures(worker: RenderWorker | None, result: Result) -> PendingPictures:
    """Start to draw all the pictures of a reconstruction. Without a worker, only the sensors are listed."""
    try:
        answer = result_to_draw(result)
        rows = rows_to_draw(result.fit, result.data_sets)
        sensors = sensors_of(result, rows)
    except Exception as error:  # a fault here must not cost the numbers, which are not yet saved
        failed: Future[RenderOutcome] = Future()
        failed.set_result(RenderOutcome(error=f"{type(error).__name__}: {error}"))
        return PendingPictures({"coefficient.png": failed, "fields.png": failed} if worker else {})
    if worker is None:
        return PendingPictures({}, sensors)

    units = result.units
    jobs = {"coefficient.png": worker.submit_chart("picture", "answer", answer, rows)}
    for name, curve in result.unknown_curves.items():
        variable_unit = units.get(KINDS[curve.of])
        value_unit = units.get(f"unknown {name}")
        plotted = PlottedCurve(
            name, curve.of, curve.at, curve.value, curve.lower, curve.upper, variable_unit, value_unit
        )
        jobs[curve_name(name, ".png")] = worker.submit_chart("picture", "curve", plotted)
    jobs |= _submit_fields(worker, result.fields, polylines_of(result.curve), rows, units)
    if len(sensors) > 1:  # coefficient.png already shows a lone sensor
        for sensor in sensors[:MAX_SENSOR_PICTURES]:
            jobs[sensor.key] = worker.submit_chart("picture", "sensor", sensor.rows, sensor.summary, units)
    return PendingPictures(jobs, sensors)


def submit_solution(worker: RenderWorker | None, fields: Fields, fit: Fit, units: UnitLabels) -> PendingPictures:
    """Start to draw the picture of a simulation, if there is a worker."""
    if worker is None:
        return PendingPictures({})
    return PendingPictures(_submit_fields(worker, [fields], [], rows_to_draw(fit), units))


def _submit_fields(
    worker: RenderWorker, fields_by_problem: list[Fields], curves: Polylines, rows: PlottedRows, units: UnitLabels
) -> dict[str, Future[RenderOutcome]]:
    """Submit a picture of the final fields of each problem. The observation curves belong to the first problem."""
    jobs = {}
    for number, fields in enumerate(fields_by_problem):
        name = field_name(number, ".png")
        plotted = fields_to_draw(fields, units)
        problem_curves = curves if number == 0 else []
        if fields.cell_type.startswith("line"):
            jobs[name] = worker.submit_chart("picture", "profile", plotted, problem_curves)
        else:
            jobs[name] = worker.submit_fields(plotted, problem_curves, rows[rows.problem == number + 1])
    return jobs


def save_pictures(pending: PendingPictures, folder: Path) -> list[str]:
    """Wait for the pictures, and write those that have a file. Return a note on each that could not be drawn."""
    notes = []
    for name, job in pending.jobs.items():
        outcome = wait_for(job)
        if outcome.error:
            notes.append(f"{name} was not drawn ({outcome.error})")
        elif name.endswith(".png"):
            (folder / name).write_bytes(outcome.png)
    return notes


def add_pictures(result: Result, folder: Path, pending: PendingPictures | None = None) -> list[str]:
    """Write the `pending` pictures, or else all, and report.html. Return a note on each that could not be drawn."""
    with RenderWorker() as worker:
        pending = pending or submit_pictures(worker, result)
        notes = save_pictures(pending, folder)
    pictures = {}
    for name, job in pending.jobs.items():
        if png := job.result().png:
            pictures[name.removesuffix(".png")] = png
    page = report_page(result, pending.sensors, pictures, notes)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return notes


def save_figure(make_figure: Callable[[], Any], path: Path, dpi: int = DPI) -> list[str]:
    """Draw a figure in this process, and write it. Return a note if it could not be drawn.

    So a figure that fails costs only its picture, and not the numbers that are saved with it.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # matplotlib warns of empty axes and of missing glyphs
            png = png_of(make_figure(), dpi)
    except Exception as error:
        return [f"{path.name} was not drawn ({type(error).__name__}: {error})"]
    path.write_bytes(png)
    return []


def show_window(folder: Path) -> str:
    """Show a saved result in a pyvista window. Return the reason if no window opened, and otherwise an empty text."""
    report, fields, fit = load_final_state(folder)
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display to open a window on"
    rows = rows_to_draw(fit, report.get("data_sets", ()))
    plotted = fields_to_draw(fields, report.get("units", {}))
    curves = polylines_of(report.get("curve"))
    title = f"fem-inverse: {folder}"
    with RenderWorker() as worker:
        window = worker.submit_scene("window", plotted, curves, rows[rows.problem == 1], title, timed=False)
        return wait_for(window).error
