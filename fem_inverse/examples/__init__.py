"""Ready problems for `fem-inverse example`. Their data are simulated when they are written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import unknown
from ..io.meshes import read_mesh
from ..io.output.folder import Output
from ..io.problem_file import load_problem
from ..io.results import write_columns
from ..study.synthetic import measured, synthesise

BUMP = "0.75 + exp(-50*(u-1)**2) + 2*u*exp(-u) + 0.5*sin(3.5*u)"  # Kaltenbacher and Rundell's test coefficient


@dataclass(frozen=True)
class Example:
    description: str
    coefficient: str
    noise: float
    places: Callable[[Path], dict[str, Array]]  # the columns that say where and when, given the example's folder
    mesh: str = ""
    unknowns: Mapping[str, float] = field(default_factory=dict)  # their true values

    @property
    def truth(self) -> str:
        return " and ".join([f"a(u) = {self.coefficient}", *(f"{k} = {v:g}" for k, v in self.unknowns.items())])


def _raster(n: int, axes: str, low: float = 0.0) -> dict[str, Array]:
    grids = np.meshgrid(*[np.linspace(low, 1, n).round(10)] * len(axes), indexing="ij")
    return {axis: grid.ravel() for axis, grid in zip(axes, grids, strict=True)}


def _logs(places: list[float], times: Array) -> dict[str, Array]:
    return {"x": np.repeat(places, len(times)), "t": np.tile(times, len(places))}


def _image_of_pipe(folder: Path) -> dict[str, Array]:
    pixels = _raster(101, "xy", -1.0)
    inside = read_mesh(folder / "pipe.msh").locate(np.column_stack(list(pixels.values()))).gap < 1e-6
    return {axis: x[inside] for axis, x in pixels.items()}


EXAMPLES = {
    "rod": Example("1-d: one profile of a heated rod", BUMP, 1e-3, lambda _: _raster(201, "x")),
    "trace": Example("1-d: a thermometer's log at the heated end", BUMP, 1e-4, lambda _: _raster(200, "t", 0.005)),
    "pipe": Example("2-d: a thermal image of a pipe, on a curved Gmsh mesh", BUMP, 1e-3, _image_of_pipe, "pipe.msh"),
    "block": Example(
        "3-d: a scan of an unevenly heated cube", "1 + 0.5*u**2 + 0.3*sin(4*u)", 1e-3, lambda _: _raster(17, "xyz")
    ),
    "needle": Example(
        "a cylinder: the log of a needle probe in sand",
        "1.4 + 0.012*u",
        1e-3,
        lambda _: {"t": np.arange(1, 481) / 2},
    ),
    "stack": Example(
        "layers: a tile between two plates, with an unknown contact",
        "1.2 + 1.5*exp(-u/150)",
        1e-3,
        lambda _: _logs([0.002, 0.006, 0.012], np.arange(3.0, 601, 3)),
        unknowns={"paste": 1800},
    ),
    "lining": Example(
        "instruments: four imperfect thermocouples in a furnace lining",
        "0.12 + 2e-4*u + 4e-7*u**2",
        1e-3,
        lambda _: _logs([0.003, 0.01, 0.02, 0.035], np.arange(20.0, 2401, 20)),
    ),
}


def write_example(name: str, folder: Path) -> None:
    """Write problem.toml, its mesh, data.csv, and the true coefficient as truth.csv."""
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    example = EXAMPLES[name]
    with Output(folder, "start") as output, output.adding() as stage:
        for source, target in ((f"{name}.toml", "problem.toml"), (example.mesh, example.mesh)):
            if source:
                (stage / target).write_bytes(files(__package__).joinpath(source).read_bytes())
        places = example.places(stage)
        write_columns(stage / "data.csv", places)
        problem = replace(load_problem(stage / "problem.toml"), unknowns=example.unknowns)
        truth = synthesise(problem, example.coefficient, seed=0)
        write_columns(
            stage / "data.csv",
            places | {"u": measured(problem, truth, example.noise, seed=0).model.data.values.round(7)},
        )
        write_columns(stage / "truth.csv", {"u": truth.u.round(7), "a": truth.a.round(7)})
