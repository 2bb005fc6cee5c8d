"""The paper's experiments and its theorem, measured:  python benchmarks/paper.py"""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pipe

import fem_inverse as fi
from fem_inverse.examples.plain import BUMP
from fem_inverse.study.synthetic import measured, synthesise

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "paper.py"))
experiment, errors, bump, steps = (EXAMPLE[name] for name in ("experiment", "errors", "bump", "steps"))
HEATING = "3.25*(1 - exp(-8*t))"


def show(label, a, flux, noise, method="fixed-point", iterations=(), draws=9):
    runs = [experiment(a, flux, noise, method, seed) for seed in range(draws)]
    for number in (*iterations, None):
        found = [
            errors(r.coefficient if number is None else r.iterates[min(number, r.iterations)], a, u) for r, u in runs
        ]
        print(
            f"{label:12} {100 * noise:5g} %  iterate {number or 'kept':4}  L2 / max", np.median(found, axis=0).round(2)
        )
    counts, converged = [r.iterations for r, _ in runs], sum(r.converged for r, _ in runs)
    print(f"{'':12} iterations {counts}, converged {converged}, factor {runs[0][0].contraction:.2f}")


def main():
    show("final time", bump, HEATING, 1e-3, iterations=(1, 2))
    for noise in (0, 1e-4, 1e-2, 5e-2):
        show("final time", bump, HEATING, noise, draws=9 if noise else 1)
    show("steps", steps, "3.8*(1 - exp(-8*t))", 1e-3)
    show("trace-flux", bump, "3.95*t", 1e-4, "trace-flux", iterations=(1, 3), draws=3)

    boundaries = {"left": fi.Boundary(dirichlet=0), "right": fi.Boundary(flux=HEATING)}
    rod = fi.Problem(fi.box(0, 1), final_time=1, initial=0, boundaries=boundaries, data=fi.Data(np.linspace(0, 1, 201)))
    print("contraction factor, on clean data")
    for name, problem in (("rod", rod), ("pipe", pipe.problem(pipe.nodes()))):
        for final_time in (0.125, 0.25, 0.5, 1, 2):
            shorter = replace(problem, final_time=final_time, settings=replace(problem.settings, start=1))
            result = fi.reconstruct(measured(shorter, synthesise(shorter, BUMP), 0, 0), "fixed-point", strict=False)
            print(f"{name:5} T = {final_time:<6} {result.contraction:.2g}  converged {result.converged}")


if __name__ == "__main__":
    main()
