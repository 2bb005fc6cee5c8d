"""Three thermocouples in a steel slab that is heated on one face. Their log comes from finite volumes."""

from functools import cache
from pathlib import Path

import numpy as np
from logs import csv, stamps
from scipy.integrate import solve_ivp

LENGTH, CAPACITY, FLUX, START, NOISE = 0.05, 3.9e6, 5e4, 22, 0.1
PLACES, TIMES = [0.005, 0.02, 0.04], 10.0 * np.arange(61)
UNITS = '[units]\nlength = "m"\ntime = "s"\nu = "degC"\na = "W/(m*K)"\n'
SLAB_FILE = """\
[mesh]
interval = [0, 0.05]
cells = 20
[equation]
final_time = 600
initial = 22
capacity = 3.9e6
[boundary.left]
flux = 5e4
[[data]]
file = "log.csv"
t = "Time"
sensors = { TC1 = 0.005, TC2 = 0.02, TC3 = 0.04 }
"""


def conductivity(u):
    return 15 + 0.02 * u


@cache
def readings(cells=400):
    """One row for each sensor."""
    width = LENGTH / cells

    def rate(_, u):
        inner = -conductivity((u[1:] + u[:-1]) / 2) * np.diff(u) / width
        return -np.diff(np.r_[FLUX, inner, 0]) / (CAPACITY * width)

    accuracy = {"rtol": 1e-8, "atol": 1e-8, "lband": 1, "uband": 1}
    fields = solve_ivp(rate, TIMES[[0, -1]], np.full(cells, START), "LSODA", TIMES, **accuracy).y
    exact = np.array([np.interp(PLACES, (np.arange(cells) + 0.5) * width, u) for u in fields.T]).T
    return np.random.default_rng(0).normal(exact, NOISE).round(2)


def write_slab(text=SLAB_FILE, folder=Path()):
    log = csv("Time,TC1 (°C),TC2 (°C),TC3 (°C)", stamps("%H:%M:%S", seconds=TIMES), *readings())
    (folder / "log.csv").write_text(log, encoding="utf-8")
    (folder / "slab.toml").write_text(text, encoding="utf-8")
    return folder / "slab.toml"
