"""Experiments on the conduction of heat."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import tifffile
from numpy.random import Generator

from ..geometry.builtin import box
from ..model.data import Data
from ..model.problem import Boundary, Problem
from ..study.synthetic import Truth
from .laboratory import LaboratoryExample, Solve, format_readings, write_export

# The true values of the unknowns in each example.
FLASH_UNKNOWNS = {"rise": 2.0, "loss": 0.05}
CAMERA_UNKNOWNS = {"film": 14.0}
BOREHOLE_UNKNOWNS = {"resistance": 0.09}


def _slab(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """Log four thermocouples in a board. A hot plate warms one of its faces, and the room cools the other."""
    depths = np.array([0, 0.01, 0.02, 0.03])
    seconds = np.arange(0.0, 3601, 20)
    truth = solve(
        Problem(
            box(0, 0.03, 100),
            final_time=3600,
            initial=21,
            capacity=6e5,
            boundaries={
                "left": Boundary(dirichlet="21 + 600*tanh(t/1200)"),
                "right": Boundary(flux="-15*(u - 21)"),
            },
            data=Data(np.repeat(depths, len(seconds)), times=np.tile(seconds, len(depths))),
        )
    )
    logs = rng.normal(truth.values, 0.1).reshape(len(depths), -1)
    start = datetime(2025, 3, 14, 9, 30)
    columns = {"Time": [str(start + timedelta(seconds=second)) for second in seconds]}
    columns |= {f"TC{number} (°C)": format_readings(log, 2) for number, log in enumerate(logs, 1)}
    write_export(folder / "log.csv", ["Insulating firebrick on the hot plate", "Type K thermocouples"], columns)
    return truth


def _borehole(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """Log the water in a borehole every five minutes. The borehole stores heat, which its problem leaves out."""
    hours = np.arange(1, 865) / 12
    truth = solve(
        Problem(
            box(0.07, 4, 120, breaks={"x": [0.2, 1]}),
            symmetry="cylinder",
            final_time=3600 * hours[-1],
            initial=11.5,
            capacity=2.3e6,
            boundaries={"left": Boundary(flux="50/(2*pi*0.07)", capacity=1.3e5)},
            data=Data(0.07, times=3600 * hours),
        )
    )
    water = rng.normal(truth.values + 50 * BOREHOLE_UNKNOWNS["resistance"], 0.01)
    columns = {"Time (h)": format_readings(hours, 4), "Water (°C)": format_readings(water, 3)}
    write_export(folder / "test.csv", ["Thermal response test", "Mean of flow and return"], columns)
    return truth


def _flash(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """Log the detector behind a disc whose front takes a laser pulse. The units are millimetres and seconds."""
    seconds = np.arange(1, 501) / 1000
    truth = solve(
        Problem(
            box(0, 2, 100, breaks={"x": [0.2]}),
            final_time=0.5,
            initial=25,
            boundaries={
                "left": Boundary(flux="rise*2/0.002*(t < 0.002) - loss*(u - 25)"),
                "right": Boundary(flux="-loss*(u - 25)"),
            },
            data=Data(2.0, times=seconds),
            unknowns=FLASH_UNKNOWNS,
        )
    )
    volts = rng.normal(2.5 * (truth.values - 25), 0.03)
    columns = {"Time (ms)": format_readings(1000 * seconds, 1), "Detector (V)": format_readings(volts, 4)}
    write_export(folder / "shot.txt", ["Alumina, 2.000 mm, coated with graphite", "Furnace at 25 °C"], columns, "\t")
    return truth


def _camera(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """Film a sheet that a laser heats in one spot.

    The frames hold hundredths of a kelvin, as those of radiometric cameras do, and their first row is at the top.
    """
    pixel_size = 0.000625
    seconds = np.array([10.0, 20, 40, 60])
    row_centres = (np.arange(48)[::-1] + 0.5) * pixel_size
    column_centres = (np.arange(64) + 0.5) * pixel_size
    t, y, x = np.meshgrid(seconds, row_centres, column_centres, indexing="ij")
    spot = "exp(-((x - 0.015)**2 + (y - 0.012)**2)/(2*0.003**2))/(2*pi*0.003**2)"
    truth = solve(
        Problem(
            box([0, 0], [0.04, 0.03], [20, 15]),
            final_time=60,
            initial=22,
            capacity="3.7e6 + 1800*u",
            source=f"(8*{spot} - 2*film*(u - 22))/0.0005",
            data=Data(np.column_stack([x.ravel(), y.ravel()]), times=t.ravel()),
            unknowns=CAMERA_UNKNOWNS,
        )
    )
    kelvins = rng.normal(truth.values + 273.15, 0.2).reshape(t.shape)
    tifffile.imwrite(folder / "frames.tif", (100 * kelvins).round().astype(np.uint16), photometric="minisblack")
    return truth


HEAT = {
    "slab": LaboratoryExample(
        "a logger's file: four thermocouples in a board of firebrick", "0.14 + 1e-4*u + 3e-7*u**2", _slab
    ),
    "borehole": LaboratoryExample(
        "a thermal response test: the water in a borehole that stores heat",
        "2.4",
        _borehole,
        unknowns=BOREHOLE_UNKNOWNS,
    ),
    "flash": LaboratoryExample(
        "a laser flash: the detector's signal behind a disc of alumina",
        "10.5*(298/(u + 273))**1.6",
        _flash,
        unknowns=FLASH_UNKNOWNS,
    ),
    "camera": LaboratoryExample(
        "a thermal camera: four frames of a steel sheet under a laser",
        "14.3 + 0.018*u",
        _camera,
        unknowns=CAMERA_UNKNOWNS,
    ),
}
