"""The record of how version 0.2.0 (commit 663e5ea) wrote stored.tar.xz. Never write it again with a later version.

All the data are exact solutions for a = 1 + u, with noise of 0.001. The rod and the square have u = x t, and the logger
has u = x + t. So have the layers for x < 1; beyond the contact there, u is greater by 1.
"""

import logging
import os
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import fem_inverse as fi
from fem_inverse.cli.main import main

ARCHIVE = Path(__file__).resolve().parent / "stored.tar.xz"
ROD = """[mesh]
interval = [0, 1]
cells = 10
[equation]
final_time = 1
initial = 0
source = "x - t^2"
[boundary.left]
dirichlet = 0
[boundary.right]
flux = "t*(1 + t)"
[[data]]
file = "data.csv"
"""
FORMULA = """[reconstruction]
method = "least-squares"
formula = "1 + slope*u"
start = "1 + u"
below = "1 + u/2"
above = { file = "above.csv", u = "u", value = "a" }
[unknowns]
slope = { guess = 0.8, min = 0, max = 5 }
"""
HURRIED = """[reconstruction]
method = "fixed-point"
start = 20
max_iterations = 1
"""
LOGGER = """[units]
length = "mm"
time = "s"
u = "degC"
a = "mm^2/s"
[mesh]
interval = [0, 1]
cells = 10
[equation]
final_time = 1
initial = "x"
source = "heating"
[boundary.left]
dirichlet = { file = "log.csv", t = "time", value = "T0", noise = 0.001, uncertainty = { offset = 0.002 } }
[boundary.right]
flux = "q + t"
[[data]]
file = "log.csv"
t = "time"
sensors = { T1 = 0.3, T2 = 0.6, T3 = 1 }
noise = 0.001
uncertainty = { x = 0.001, offset = 0.002, gain = 0.001 }
[unknowns]
q = { guess = 2, error = 0.01 }
heating = { of = "t", guess = 0, error = 0.01 }
"""
LAYERS = """[mesh]
rectangle = [[0, 0], [2, 1]]
cells = [4, 2]
breaks = { x = [1] }
[equation]
final_time = 1
initial = "x"
[region.sample]
where = "x < 1"
[region.plate]
where = "x > 1"
coefficient = "u"
initial = "x + 1"
[[contact]]
between = ["sample", "plate"]
conductance = "glue*(2 + t)"
[boundary.left]
dirichlet = "t"
[boundary.right]
flux = "3 + t"
[[data]]
file = "layers.csv"
[[data]]
file = "outflow.csv"
measures = "flux"
over = "left"
[unknowns]
glue = 1.2
"""
SQUARE = """[[curve]]
points = [[0, 0.3], [1, 0.3]]
[[curve]]
points = [[0, 0.7], [1, 0.7]]
kappa = 0.1
[reconstruction]
method = "fixed-point"
"""
PROBLEMS = {
    "rod.toml": ROD,
    "specimens/one/problem.toml": ROD,
    "specimens/two/problem.toml": ROD,
    "formula.toml": ROD + FORMULA,
    "hurried.toml": ROD + HURRIED,
    "logger.toml": LOGGER,
    "layers.toml": LAYERS,
    "square.toml": ROD.replace("interval = [0, 1]\ncells = 10", "rectangle = [[0, 0], [1, 1]]\ncells = 4").replace(
        "data.csv", "square.csv"
    )
    + SQUARE,
}
EXIT_CODES = {
    "reconstruct logger.toml --out logger": 0,
    "reconstruct layers.toml --out layers": 0,
    "reconstruct square.toml --out square": 0,
    "reconstruct hurried.toml --out hurried": 3,
    "simulate logger.toml --coefficient 1+u --out simulation": 0,
    "study rod.toml --coefficient 1+u --noise 0.001 --draws 1 --out finished --workers 1": 0,
}
STOPPED_AT = {
    "study rod.toml --coefficient 1+u --noise 0.001 --draws 3 --out trials": "2 of 3 reconstructions done",
    "study specimens --method fixed-point --out batch": "1 of 2 specimens done",
}


class CtrlC(logging.Handler):
    def emit(self, record):
        if record.getMessage() in STOPPED_AT.values():
            raise KeyboardInterrupt


def anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def write_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.6f", ",", header=header, comments="")


def grid(*axes):
    return [coordinate.ravel() for coordinate in np.meshgrid(*axes)]


def write_inputs():
    random = np.random.default_rng(0)
    for name, text in PROBLEMS.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("above.csv").write_text("u,a\n1,2\n5,10\n")

    x = np.linspace(0, 1, 41)
    for folder in (".", "specimens/one", "specimens/two"):
        write_table(f"{folder}/data.csv", "x,u", x, random.normal(x, 1e-3))
    x, y = grid(np.linspace(0, 1, 21), np.linspace(0, 1, 15))
    write_table("square.csv", "x,y,u", x, y, random.normal(x, 1e-3))

    t = np.linspace(0, 1.05, 22)  # the last row lies after the run, which gives a note
    kelvins = [random.normal(273.15 + x + t, 1e-3) for x in (0, 0.3, 0.6, 1)]
    write_table("log.csv", "time (ms),T0 (K),T1 (K),T2 (K),T3 (K)", 1000 * t, *kelvins)

    t = np.linspace(0.1, 1, 10)
    write_table("outflow.csv", "t,u", t, random.normal(-1 - t, 1e-3))
    x, y, t = grid([0.2, 0.5, 0.9, 1.1, 2], [0.3, 0.8], t)
    write_table("layers.csv", "x,y,t,u", x, y, t, random.normal(x + t + (x > 1), 1e-3))


if __name__ == "__main__":
    assert fi.__version__ == "0.2.0"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_inputs()
        fi.save_result(fi.reconstruct([fi.load_problem(name) for name in ("formula.toml", "rod.toml")]), "formula")
        for words, code in EXIT_CODES.items():
            assert main([*words.split(), "--no-plots"]) == code
        logging.getLogger("fem_inverse").addHandler(CtrlC())
        for words in STOPPED_AT:
            assert main([*words.split(), "--workers", "1", "--no-plots"]) == 130
        with tarfile.open(ARCHIVE, "w:xz") as archive:
            for path in sorted(Path().iterdir()):
                archive.add(path, filter=anonymous)
