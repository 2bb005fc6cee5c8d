"""Redraw the three figures of Kaltenbacher and Rundell (arXiv:2101.06696):  python examples/paper.py [DIR]

The coefficients and the ranges of u follow the paper. The boundary data, the samples and the noise are ours.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fem_inverse as fi

X = np.linspace(0, 1, 201)


def bump(u):
    return 0.75 + np.exp(-50 * (u - 1) ** 2) + 2 * u * np.exp(-u) + 0.5 * np.sin(3.5 * u)


def steps(u):
    return 0.3 + 0.95 * (1 + np.tanh((u - 0.975) / 0.045)) - 0.5 * (1 + np.tanh((u - 2.05) / 0.06))


def rod(a, flux, method, cells, values=None):
    """Held at 0 on the left and heated on the right, with the data that the method takes."""
    points, times = (X, 1) if method == "fixed-point" else ([1.0], X[1:])
    boundaries = {"left": fi.Boundary(dirichlet=0), "right": fi.Boundary(flux=flux)}
    settings = fi.Settings(start=1, known=(0, float(a(0))))
    data = fi.Data(points, values, times)
    return fi.Problem(fi.box(0, 1, cells), final_time=1, initial=0, boundaries=boundaries, data=data, settings=settings)


@cache
def clean_data(a, flux, method):
    return fi.simulate(rod(a, flux, method, cells=700), a, tolerance=1e-5).predicted


def experiment(a, flux, noise, method="fixed-point", seed=0):
    """Returns the result from a = 1, and the range of u."""
    clean = clean_data(a, flux, method)
    values = clean + np.random.default_rng(seed).normal(0, noise * np.sqrt(np.mean(clean**2)), len(clean))
    return fi.reconstruct(rod(a, flux, method, 200, values), method, strict=False), np.linspace(0, clean.max(), 401)


def errors(found, a, u):
    """Relative, in L2 and at most, in percent."""
    gap = found(u) - a(u)
    return 100 * np.linalg.norm(gap) / np.linalg.norm(a(u)), 100 * np.abs(gap).max() / a(u).max()


def draw(axes, a, u, curves):
    axes.plot(u, a(u), "k", label="true")
    for label, curve in curves.items():
        axes.plot(u, curve(u), lw=1.2, label=label)
    axes.set(xlabel="u", ylabel="a(u)")
    axes.legend()


def iterates(result, numbers):
    return {f"iteration {n}": result.iterates[n] for n in (*numbers, result.iterations)}


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    figures = {name: Figure(figsize=(10, 3.8), layout="constrained") for name in ("trace", "final-time", "steps")}
    found = {}

    result, u = experiment(bump, "3.95*t", 1e-4, "trace-flux")
    left, right = figures["trace"].subplots(1, 2)
    draw(left, bump, u, iterates(result, (1, 2, 5)))
    right.plot([errors(a, bump, u) for a in result.iterates], "o", label=["L2", "max"])
    right.set(xlabel="iteration", ylabel="error, %")
    right.legend()
    found["trace, 0.01 %"] = errors(result.coefficient, bump, u)[0]

    runs = {f"{100 * noise:g} %": experiment(bump, "3.25*(1 - exp(-8*t))", noise) for noise in (0.001, 0.01, 0.05)}
    (result, u), (left, right) = runs["0.1 %"], figures["final-time"].subplots(1, 2)
    draw(left, bump, u, iterates(result, (1, 2)))
    draw(right, bump, u, {f"{level} noise": runs[level][0].coefficient for level in ("1 %", "5 %")})
    found |= {f"final time, {level}": errors(run.coefficient, bump, u)[0] for level, (run, _) in runs.items()}

    result, u = experiment(steps, "3.8*(1 - exp(-8*t))", 1e-3)
    draw(figures["steps"].subplots(), steps, u, iterates(result, (1,)))
    found["steps, 0.1 %"] = errors(result.coefficient, steps, u)[0]

    for name, figure in figures.items():
        figure.savefig(folder / f"paper-{name}.png", dpi=90)
    return found


if __name__ == "__main__":
    for name, error in main(Path(sys.argv[1] if sys.argv[1:] else "out")).items():
        print(f"{name:20} error {error:.2f} %")
