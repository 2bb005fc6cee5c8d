"""Experiments on the diffusion of atoms, molecules and cells."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from ..geometry.builtin import box
from ..model.data import Data
from ..model.problem import Boundary, Problem
from ..study.synthetic import Truth
from .laboratory import Laboratory, Solve, printed, write_export

COUPLE = {"weld": 412.0}
SORPTION = {"first": 0.0185, "second": 0.038, "third": 0.062}
ASSAY = {"growth": 0.04, "full": 0.002}


def _couple(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """In micrometres and hours."""
    distances = np.arange(0.0, 801, 4)
    truth = solve(
        Problem(
            box(0, 800, 200), final_time=100, initial="where(x < weld, 1, 0)", data=Data(distances), unknowns=COUPLE
        )
    )
    copper = rng.normal(100 * truth.values, 0.3)
    columns = {
        "Point": printed(np.arange(len(distances)) + 1, 0),
        "Distance (µm)": printed(distances, 1),
        "Cu (at%)": printed(copper, 2),
        "Ni (at%)": printed(100 - copper, 2),
    }
    write_export(folder / "scan.csv", ["Microprobe line scan, Cu/Ni after 100 h"], columns)
    return truth


def _sorption(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """In micrometres and seconds. The whole film is simulated, with both of its faces."""
    minutes, dry_mass = np.arange(0, 240.1, 0.5), 20
    surface = Boundary(dirichlet="where(t < 3600, first, where(t < 7200, second, where(t < 10800, third, 0)))")
    truth = solve(
        Problem(
            box(0, 100, 200),
            final_time=14400,
            initial=0,
            boundaries={"left": surface, "right": surface},
            data=Data(times=60 * minutes, measures="mean"),
            unknowns=SORPTION,
        )
    )
    mass = rng.normal(dry_mass * (1 + truth.values), 0.001)
    columns = {"Time (min)": printed(minutes, 1), "Mass (mg)": printed(mass, 4)}
    write_export(folder / "balance.csv", ["Vapour sorption at 25 °C", "Film of 100 µm, dry mass 20 mg"], columns)
    return truth


def _permeation(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """In SI units."""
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
    columns = {"Time (min)": printed(minutes, 1), "Flux (µmol/m²/s)": printed(outflow, 3)}
    write_export(folder / "permeate.csv", ["Toluene through a membrane of 50 µm"], columns)
    return truth


def _assay(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """In micrometres and hours. Each well has the same scratch, and its own counts."""
    strip_area = 50 * 2000
    hours, places = (
        grid.ravel() for grid in np.meshgrid(np.arange(0.0, 49, 6), np.arange(25.0, 2000, 50), indexing="ij")
    )
    truth = solve(
        Problem(
            box(0, 2000, 100),
            final_time=48,
            initial="6e-4*(2 + tanh((650 - x)/40) + tanh((x - 1350)/40))",
            source="growth*u*(1 - u/full)",
            data=Data(places, times=hours),
            unknowns=ASSAY,
        )
    )
    wells = [f"{row}{number}" for row in "AB" for number in range(1, 7)]
    columns = {
        "Well": [well for well in wells for _ in hours],
        "Time (h)": printed(hours, 0) * len(wells),
        "Position (µm)": printed(places, 0) * len(wells),
        "Count": printed(rng.poisson(np.tile(strip_area * truth.values.clip(0), len(wells))), 0),
    }
    write_export(folder / "counts.csv", ["Scratch assay: nuclei in strips of 50 µm by 2 mm"], columns)
    return truth


MASS = {
    "couple": Laboratory(
        "a diffusion couple: a line scan across copper and nickel", "8*exp(2.5*u)", _couple, unknowns=COUPLE
    ),
    "sorption": Laboratory(
        "sorption: the mass of a film as it takes up water and dries", "0.8*exp(25*u)", _sorption, unknowns=SORPTION
    ),
    "permeation": Laboratory("permeation: the flux of a vapour through a membrane", "4e-13*exp(u/400)", _permeation),
    "assay": Laboratory("a scratch assay: counts of cells that move and divide", "300 + 5e5*u", _assay, unknowns=ASSAY),
}
