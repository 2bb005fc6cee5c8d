"""The coverage and width of the 95 % band over 100 noise draws:  python benchmarks/band.py"""

import tempfile
from pathlib import Path

from fem_inverse.cli.main import main
from fem_inverse.examples.plain import BUMP

STEPS = "0.3 + 0.95*(1 + tanh((u-0.975)/0.045)) - 0.5*(1 + tanh((u-2.05)/0.06))"

if __name__ == "__main__":
    for name, coefficient, flux in (("smooth", BUMP, "3.25"), ("stepped", STEPS, "3.8")):
        with tempfile.TemporaryDirectory() as folder:
            problem = Path(folder, "problem.toml")
            main(["example", "rod", folder])
            problem.write_text(problem.read_text().replace("3.25", flux))
            print(f"\n{name}")
            plan = ["--coefficient", coefficient, "--noise", "0.001", "0.01", "0.05", "--draws", "100"]
            main(["study", str(problem), *plan, "--out", folder, "--no-plots", "--quiet"])
