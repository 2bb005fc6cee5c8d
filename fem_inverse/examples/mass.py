"""Experiments on the diffusion of atoms, molecules and cells."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from ..geometry.builtin import box
from ..model.data import Data
from ..model.problem import Boundary, Problem
from ..study.synthetic import Truth
from .laboratory import LaboratoryExample, Solve, format_readings, write_export

# The true values of the unknowns in each example.
COUPLE_UNKNOWNS = {"weld": 412.0}
SORPTION_UNKNOWNS = {"first": 0.0185, "second": 0.038, "third": 0.062}
ASSAY_UNKNOWNS = {"growth": 0.04, "full": 0.002}


def _couple(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """Scan across the weld of a diffusion couple. The units are micrometres and hours."""
    distances = np.arange(0.0, 801, 4)
    truth = solve(
        Problem(
            box(0, 800, 200),
            final_time=100,
            initial="where(x < weld, 1, 0)",
            data=Data(distances),
            unknowns=COUPLE_UNKNOWNS,
        )
    )
    copper = rng.normal(100 * truth.values, 0.3)
    columns = {
        "Point": format_readings(np.arange(len(distances)) + 1, 0),
        "Distance (µm)": format_readings(distances, 1),
        "Cu (at%)": format_readings(copper, 2),
        "Ni (at%)": format_readings(100 - copper, 2),
    }
    write_export(folder / "scan.csv", ["Microprobe line scan, Cu/Ni after 100 h"], columns)
    return truth


def _sorption(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """Weigh a film while the vapour around it changes in steps. The units are micrometres and seconds.

    The whole film is simulated, with both of its faces.
    """
    minutes = np.arange(0, 240.1, 0.5)
    dry_mass = 20
    surface = Boundary(dirichlet="where(t < 3600, first, where(t < 7200, second, where(t < 10800, third, 0)))")
    truth = solve(
        Problem(
            box(0, 100, 200),
            final_time=14400,
            initial=0,
            boundaries={"left": surface, "right": surface},
            data=Data(times=60 * minutes, measures="mean"),
            unknowns=SORPTION_UNKNOWNS,
        )
    )
    mass = rng.normal(dry_mass * (1 + truth.values), 0.001)
    columns = {"Time (min)": format_readings(minutes, 1), "Mass (mg)": format_readings(mass, 4)}
    write_export(folder / "balance.csv", ["Vapour sorption at 25 °C", "Film of 100 µm, dry mass 20 mg"], columns)
    return truth


def _permeation(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """Log the flux out of a membrane while the concentration on its other face rises in steps. The units are SI."""
    minutes = np.arange(0.5, 180.1, 0.5)
    truth = solve(
        Problem(
            box(0, 5e-5, 100),
            final_time=10800,
            initial=0,
            boundaries={
                "left": Boundary(dirichlet="where(t < 3600, 200, where(t < 7200, 400, 600))"),
                "right": Boundary(dirichlet=0),
            },
            data=Data(times=60 * minutes, measures="flux", over="right"),
        )
    )
    outflow = rng.normal(-1e6 * truth.values, 0.1)
    columns = {"Time (min)": format_readings(minutes, 1), "Flux (µmol/m²/s)": format_readings(outflow, 3)}
    write_export(folder / "permeate.csv", ["Toluene through a membrane of 50 µm"], columns)
    return truth


def _assay(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """Count the cells in strips along a scratch. The units are micrometres and hours.

    Each well has the same scratch, and its own Poisson counts.
    """
    strip_area = 50 * 2000
    hour_grid, place_grid = np.meshgrid(np.arange(0.0, 49, 6), np.arange(25.0, 2000, 50), indexing="ij")
    hours = hour_grid.ravel()
    places = place_grid.ravel()
    truth = solve(
        Problem(
            box(0, 2000, 100),
            final_time=48,
            initial="6e-4*(2 + tanh((650 - x)/40) + tanh((x - 1350)/40))",
            source="growth*u*(1 - u/full)",
            data=Data(places, times=hours),
            unknowns=ASSAY_UNKNOWNS,
        )
    )
    wells = [f"{row}{number}" for row in "AB" for number in range(1, 7)]
    expected_counts = strip_area * truth.values.clip(0)
    counts = rng.poisson(np.tile(expected_counts, len(wells)))
    columns = {
        "Well": [well for well in wells for _ in hours],
        "Time (h)": format_readings(hours, 0) * len(wells),
        "Position (µm)": format_readings(places, 0) * len(wells),
        "Count": format_readings(counts, 0),
    }
    write_export(folder / "counts.csv", ["Scratch assay: nuclei in strips of 50 µm by 2 mm"], columns)
    return truth


MASS = {
    "couple": LaboratoryExample(
        "a diffusion couple: a line scan across copper and nickel", "8*exp(2.5*u)", _couple, unknowns=COUPLE_UNKNOWNS
    ),
    "sorption": LaboratoryExample(
        "sorption: the mass of a film as it takes up water and dries",
        "0.8*exp(25*u)",
        _sorption,
        unknowns=SORPTION_UNKNOWNS,
    ),
    "permeation": LaboratoryExample(
        "permeation: the flux of a vapour through a membrane", "4e-13*exp(u/400)", _permeation
    ),
    "assay": LaboratoryExample(
        "a scratch assay: counts of cells that move and divide", "300 + 5e5*u", _assay, unknowns=ASSAY_UNKNOWNS
    ),
}
