"""The record of how version 0.1.0 (commit ebfb207) wrote stored.tar.xz. Never write it again with a later version.

The data are u = x t, the exact solution for a = 1 + u and base = 1, with noise of 0.001.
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
slope = 0.8
base = 1.001
"""
STUDIES = {
    "study rod.toml --coefficient 1+u --noise 0.001 --draws 4 --out trials": "2 of 4 reconstructions done",
    "study specimens --method fixed-point --out batch": "1 of 2 specimens done",
}


class CtrlC(logging.Handler):
    def emit(self, record):
        if record.getMessage() in STUDIES.values():
            raise KeyboardInterrupt


def anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    assert fi.__version__ == "0.1.0"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        x, random = np.linspace(0, 1, 41), np.random.default_rng(0)
        for path in map(Path, ("rod.toml", "specimens/one/problem.toml", "specimens/two/problem.toml")):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(ROD)
            rows = np.column_stack([x, x + random.normal(0, 1e-3, len(x))])
            np.savetxt(path.parent / "data.csv", rows, "%.6f", ",", header="x,u", comments="")
        Path("above.csv").write_text("u,a\n1,2\n5,10\n")
        Path("formula.toml").write_text(ROD.replace("dirichlet = 0", 'dirichlet = "base - 1"') + FORMULA)
        fi.save_result(fi.reconstruct(fi.load_problem("formula.toml")), "formula")
        assert main(["reconstruct", "rod.toml", "--method", "fixed-point", "--no-plots", "--out", "paper"]) == 0
        logging.getLogger("fem_inverse").addHandler(CtrlC())
        for words in STUDIES:
            assert main([*words.split(), "--workers", "1", "--no-plots"]) == 130
        with tarfile.open(ARCHIVE, "w:xz") as archive:
            for path in sorted(Path().iterdir()):
                archive.add(path, filter=anonymous)
