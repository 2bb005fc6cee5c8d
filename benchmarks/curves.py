"""The error of `fixed-point` against mesh size and noise, for one curve and the bundle:  python benchmarks/curves.py

The data are an exact solution on the unit square or cube: u = t G, where G = x (1.5 + 0.5 cos(pi y) cos(pi z)).
It redraws docs/images/paper-errors.png.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fem_inverse as fi

CELLS = {2: (4, 8, 16, 32), 3: (3, 4, 6, 8, 12)}  # along an edge; the samples are the nodes of the quadratic elements
NOISY_CELLS = {2: 32, 3: 8}
NOISE = (1e-4, 1e-3, 1e-2, 5e-2)
DRAWS = 3
U = np.linspace(0.1, 1.9, 181)  # where the error is measured


def a(u):
    return 1 + 0.5 * u**2 + 0.3 * np.sin(4 * u)


def shape(x, *across):
    """G, the square of its gradient, and its Laplacian."""
    cosines = np.cos(np.pi * np.array(across))
    wave = cosines.prod(axis=0)
    tilt = sum((1 - c**2) * np.delete(cosines, i, axis=0).prod(axis=0) ** 2 for i, c in enumerate(cosines))
    steepness = (1.5 + 0.5 * wave) ** 2 + (0.5 * np.pi * x) ** 2 * tilt
    return x * (1.5 + 0.5 * wave), steepness, -0.5 * np.pi**2 * len(across) * x * wave


def problem(d, cells, noise, seed, curve):
    def source(x, y, z, t):
        g, steepness, laplacian = shape(*np.broadcast_arrays(x, y, z)[:d])
        return g - (t * g + 1.2 * np.cos(4 * t * g)) * t**2 * steepness - a(t * g) * t * laplacian

    def flux(x, y, z, t):
        u = t * shape(*np.broadcast_arrays(x, y, z)[:d])[0]
        return a(u) * u

    points = np.stack(np.meshgrid(*[np.linspace(0, 1, 2 * cells + 1)] * d), axis=-1).reshape(-1, d)
    g = shape(*points.T)[0]
    return fi.Problem(
        fi.box([0] * d, [1] * d, cells),
        final_time=1,
        initial=0,
        source=source,
        boundaries={"left": fi.Boundary(dirichlet=0), "right": fi.Boundary(flux=flux)},
        data=fi.Data(points, g + np.random.default_rng(seed).normal(0, noise * np.sqrt(np.mean(g**2)), len(g))),
        settings=fi.Settings(curve=[[0] + [0.4] * (d - 1), [1] + [0] * (d - 1)] if curve else None),
    )


def errors(d, cells, noise):
    """In percent, for one curve and for the bundle; the median over the draws."""
    medians = []
    for curve in (True, False):
        problems = [problem(d, cells, noise, seed, curve) for seed in range(DRAWS if noise else 1)]
        found = [fi.reconstruct(p, "fixed-point", strict=False).coefficient(U) for p in problems]
        medians.append(100 * np.median(np.linalg.norm(found - a(U), axis=1)) / np.linalg.norm(a(U)))
    print(
        f"{d}-d  h = 1/{cells:<3} noise {100 * noise:4g} %  one curve {medians[0]:.3g}  bundle {medians[1]:.3g}",
        flush=True,
    )
    return medians


def main():
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    by_size, by_noise = figure.subplots(1, 2)
    for d, colour in ((2, "C0"), (3, "C1")):
        for axes, x, table in (
            (by_size, 1 / np.array(CELLS[d]), [errors(d, cells, 0) for cells in CELLS[d]]),
            (by_noise, 100 * np.array(NOISE), [errors(d, NOISY_CELLS[d], noise) for noise in NOISE]),
        ):
            for y, style, name in zip(np.transpose(table), ("o--", "o-"), ("one curve", "bundle"), strict=True):
                axes.loglog(x, y, style, color=colour, label=f"{d}-d, {name}")
    by_size.set(xlabel="mesh size h", ylabel="error of a, in %", title="clean data")
    by_size.set_xticks([1 / 32, 1 / 16, 1 / 8, 1 / 4], ["1/32", "1/16", "1/8", "1/4"])
    by_size.set_xticks([], minor=True)
    by_noise.set(xlabel="noise, in %", title="about 4,500 samples")
    by_noise.legend()
    figure.savefig(Path(__file__).parent.parent / "docs" / "images" / "paper-errors.png", dpi=100)


if __name__ == "__main__":
    main()
