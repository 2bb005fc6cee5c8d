"""Examples whose data are one plain table, data.csv, simulated from the problem file itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..io.meshes import read_mesh
from ..io.problem_file import load_problem
from ..io.results import write_columns
from ..study.synthetic import Truth, measured, synthesise
from .example import Example

BUMP = "0.75 + exp(-50*(u-1)**2) + 2*u*exp(-u) + 0.5*sin(3.5*u)"  # Kaltenbacher and Rundell's test coefficient


@dataclass(frozen=True)
class PlainExample(Example):
    """An example whose data are simulated from its own problem file, with noise of the relative size `noise`."""

    noise: float
    places: Callable[[Path], dict[str, Array]]  # given the example's folder, returns the columns of place and time

    def write_data(self, folder: Path) -> Truth:
        places = self.places(folder)
        write_columns(folder / "data.csv", places)  # the problem file names this table, and cannot load without it
        problem = replace(load_problem(folder / "problem.toml"), unknowns=self.unknowns)
        truth = synthesise(problem, self.coefficient, seed=0)
        values = measured(problem, truth, self.noise, seed=0).model.data.values
        write_columns(folder / "data.csv", places | {"u": values.round(7)})
        return replace(truth, u=truth.u.round(7), a=truth.a.round(7))


def _raster(count: int, axes: str, low: float = 0.0) -> dict[str, Array]:
    """Return the columns of a regular grid, with `count` points from `low` to 1 along each of the axes."""
    line = np.linspace(low, 1, count).round(10)
    grids = np.meshgrid(*[line] * len(axes), indexing="ij")
    return {axis: grid.ravel() for axis, grid in zip(axes, grids, strict=True)}


def _logs(places: list[float], times: Array) -> dict[str, Array]:
    """Return the columns for sensors at these places, each of which is read at all the times."""
    return {"x": np.repeat(places, len(times)), "t": np.tile(times, len(places))}


def _image_of_pipe(folder: Path) -> dict[str, Array]:
    """Return the columns for those pixels of a square image that lie on the pipe's cross-section."""
    pixels = _raster(101, "xy", -1.0)
    points = np.column_stack(list(pixels.values()))
    is_inside = read_mesh(folder / "pipe.msh").locate(points).gap < 1e-6
    return {axis: x[is_inside] for axis, x in pixels.items()}


PLAIN = {
    "rod": PlainExample("1-d: one profile of a heated rod", BUMP, 1e-3, lambda _: _raster(201, "x")),
    "trace": PlainExample("1-d: a thermometer's log at the heated end", BUMP, 1e-4, lambda _: _raster(200, "t", 0.005)),
    "pipe": PlainExample(
        "2-d: a thermal image of a pipe, on a curved Gmsh mesh", BUMP, 1e-3, _image_of_pipe, mesh="pipe.msh"
    ),
    "block": PlainExample(
        "3-d: a scan of an unevenly heated cube", "1 + 0.5*u**2 + 0.3*sin(4*u)", 1e-3, lambda _: _raster(17, "xyz")
    ),
    "needle": PlainExample(
        "a cylinder: the log of a needle probe in sand",
        "1.4 + 0.012*u",
        1e-3,
        lambda _: {"t": np.arange(1, 481) / 2},
    ),
    "stack": PlainExample(
        "layers: a tile between two plates, with an unknown contact",
        "1.2 + 1.5*exp(-u/150)",
        1e-3,
        lambda _: _logs([0.002, 0.006, 0.012], np.arange(3.0, 601, 3)),
        unknowns={"paste": 1800},
    ),
    "lining": PlainExample(
        "instruments: four imperfect thermocouples in a furnace lining",
        "0.12 + 2e-4*u + 4e-7*u**2",
        1e-3,
        lambda _: _logs([0.003, 0.01, 0.02, 0.035], np.arange(20.0, 2401, 20)),
    ),
}
