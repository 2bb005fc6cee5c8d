"""Experiments on the conduction of heat."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ..geometry.builtin import box
from ..model.data import Data
from ..model.problem import Boundary, Problem
from ..study.synthetic import Truth
from .laboratory import Laboratory, Solve, printed, write_export


def _slab(folder: Path, solve: Solve, rng: Generator) -> Truth:
    """A hot plate warms one face of the board, and the room cools the other."""
    depths, seconds = np.array([0, 0.01, 0.02, 0.03]), np.arange(0.0, 3601, 20)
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
    columns |= {f"TC{number} (°C)": printed(log, 2) for number, log in enumerate(logs, 1)}
    write_export(folder / "log.csv", ["Insulating firebrick on the hot plate", "Type K thermocouples"], columns)
    return truth


HEAT = {
    "slab": Laboratory(
        "a logger's file: four thermocouples in a board of firebrick", "0.14 + 1e-4*u + 3e-7*u**2", _slab
    ),
}
