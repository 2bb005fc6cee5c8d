"""Random 2-d problems, reconstructed by `fixed-point`:  python benchmarks/random_plates.py [0-35 77 ...]

A case depends on its seed alone, and any 36 seeds in a row cross the six shapes with the three ways of heating, on
triangles and on quadrilaterals. The data come from cells of a quarter of the size.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skfem
from random_rods import seed_range
from threadpoolctl import threadpool_limits

import fem_inverse as fi
from fem_inverse.geometry.convert import as_domain
from fem_inverse.study.synthetic import Truth, measured, synthesise

DRIVES = ("flux", "film", "known")
BAD = 10  # percent: a greater error must come with a warning


class Shape(NamedTuple):
    """Quadrilaterals, where they are held at 0 and where heated, and how far the heat has to go."""

    nodes: np.ndarray
    cells: np.ndarray
    cold: str
    hot: str
    path: float


def graded(rng, *breaks, size=0.06):
    """Nodes through the breaks. In half of the draws the cells grow by a factor of up to six from each to the next."""
    growth = rng.choice([1.001, rng.uniform(2, 6) ** rng.choice([-1, 1])])
    parts = [
        low + (high - low) * (growth ** np.linspace(0, 1, int(np.ceil((high - low) / size)) + 1) - 1) / (growth - 1)
        for low, high in pairwise(breaks)
    ]
    return np.unique(np.concatenate(parts).round(12))


def grid(x, y, without=lambda x, y: x < -1):
    mesh = skfem.MeshQuad.init_tensor(x, y)
    mesh = mesh.remove_elements(np.flatnonzero(without(*mesh.p[:, mesh.t].mean(axis=1))))
    return mesh.p, mesh.t


def around(rng, inner, outer):
    """Between two closed lines, each a function of the angle."""
    angle, s = np.arange(64) * np.pi / 32, graded(rng, 0, 1, size=0.09)[:, None]
    z = (1 - s) * inner(angle) + s * outer(angle)
    i = np.arange(z.size).reshape(z.shape)
    j = np.roll(i, -1, axis=1)
    return np.array([z.real.ravel(), z.imag.ravel()]), np.array([i[:-1], i[1:], j[1:], j[:-1]]).reshape(4, -1)


def bore(rng, middle):
    centre, radius = middle + complex(*rng.uniform(-0.1, 0.1, 2)), rng.uniform(0.12, 0.24)
    return lambda angle: centre + radius * np.exp(1j * angle)


def wedge(rng):
    (x, y), cells = grid(graded(rng, 0, 1), graded(rng, 0, 1))
    taper, skew = rng.uniform(-0.6, 0.6, 2)
    return Shape(np.array([x, y * (1 + taper * x) + skew * x**2]), cells, "x < 1e-6", "x > 1 - 1e-6", 1)


def elbow(rng):
    a, b = rng.uniform(0.3, 0.6, 2)
    mesh = grid(graded(rng, 0, a, 1, size=0.05), graded(rng, 0, b, 1, size=0.05), lambda x, y: (x > a) & (y > b))
    return Shape(*mesh, "y > 1 - 1e-6", "x > 1 - 1e-6", 1.3)


def slit(rng):
    gap, depth = rng.uniform(0.005, 0.03), rng.uniform(0.3, 0.65)
    x, y = graded(rng, 0, 0.5 - gap, 0.5 + gap, 1), graded(rng, 0, 1 - depth, 1)
    mesh = grid(x, y, lambda x, y: (abs(x - 0.5) < gap) & (y > 1 - depth))
    return Shape(*mesh, "(y > 1 - 1e-6)*(x < 0.5)", "(y > 1 - 1e-6)*(x > 0.5)", 0.8 + 1.5 * depth)


def neck(rng):
    at, low, high = rng.uniform(0.35, 0.65), rng.uniform(0.1, 0.3), rng.uniform(0.6, 0.9)
    mesh = grid(graded(rng, 0, at, 1), graded(rng, 0, low, high, 1), lambda x, y: (x > at) & ((y < low) | (y > high)))
    return Shape(*mesh, *rng.permutation(["x < 1e-6", "x > 1 - 1e-6"]), 1)


def hole(rng):
    def square(angle):
        return 0.5 + 0.5j + 0.5 * np.exp(1j * angle) / np.maximum(abs(np.cos(angle)), abs(np.sin(angle)))

    return Shape(*around(rng, bore(rng, 0.5 + 0.5j), square), "x < 1e-6", "x > 1 - 1e-6", 1.1)


def ring(rng):
    mesh = around(rng, bore(rng, 0), lambda angle: 0.6 * np.exp(1j * angle))
    return Shape(*mesh, "x^2 + y^2 > 0.3", "x^2 + y^2 < 0.2", 0.4)


SHAPES = (wedge, elbow, slit, neck, hole, ring)


def coefficient(rng):
    """Rising or falling by a factor of up to four over 0 < u < 1, plain or with a wave, a peak or a soft step."""
    trend = rng.choice([-1, 1]) * rng.uniform(0.4, 1.4)
    size, at, width = rng.uniform(0.15, 0.45), rng.uniform(0.3, 0.7), rng.uniform(0.1, 0.2)
    features = ["0", f"0.5*sin((u - {at})/{width})", f"exp(-((u - {at})/{width})^2)", f"tanh((u - {at})/{width})"]
    return f"exp({trend}*(min(u, 1.3) - 0.5) + {size}*{rng.choice(features)})"


def samples(rng, domain):
    """A raster, scattered points, or the nodes of a finer mesh, which are as graded as it is."""
    kind, count = rng.choice(["raster", "scattered", "nodes"]), int(rng.uniform(3_000, 8_000))
    if kind == "nodes":
        return domain.refined(2).mesh.p.T
    low, sides = domain.mesh.p.min(axis=1), np.ptp(domain.mesh.p, axis=1)
    step = np.sqrt(domain.measure() / count)
    pixels = np.stack(np.meshgrid(*(np.arange(step / 2, side, step) for side in sides)), axis=-1).reshape(-1, 2)
    points = low + (pixels if kind == "raster" else sides * rng.random(pixels.shape))
    return points[domain.locate(points).gap < 1e-9]


def make(seed, cache=None):
    """The name of a case, its problem and its truth."""
    rng, build, drive = np.random.default_rng(seed), SHAPES[seed % 6], DRIVES[seed // 6 % 3]
    shape, a = build(rng), coefficient(rng)
    mesh = skfem.MeshQuad(np.ascontiguousarray(shape.nodes), np.ascontiguousarray(shape.cells))
    domain = as_domain(mesh if (seed + seed // 6 + seed // 18) % 2 else mesh.to_meshtri())
    final_time = shape.path**2 * rng.uniform(0.5, 2)
    ramp = f"(1 - exp(-{rng.uniform(4, 10) / final_time}*t))"
    film = rng.uniform(2, 10) / shape.path
    heating = {
        "flux": {"flux": f"{(1.9 if build is ring else 1) / shape.path}*{ramp}*(1 + 0.3*sin(3*x + 4*y))"},
        "film": {"flux": f"{1.2 * film}*{ramp}", "gamma": film},
        "known": {"dirichlet": ramp},
    }[drive]
    problem = fi.Problem(
        domain,
        final_time=final_time,
        initial=0,
        boundaries={
            "cold": fi.Boundary(dirichlet=0, where=str(shape.cold)),
            "hot": fi.Boundary(**heating, where=str(shape.hot)),
        },
        data=fi.Data(samples(rng, domain)),
    )
    path = cache and cache / f"plate-{seed}.npz"
    if path and path.exists():
        truth = Truth(**np.load(path))
    else:
        truth = synthesise(replace(problem, mesh=domain.refined()), a)
        if path:
            np.savez(path, **vars(truth))
    if drive == "known":
        row = rng.choice([0, 0, 200, 400])
        problem = replace(problem, settings=fi.Settings(known=(truth.u[row], truth.a[row])))
    return f"{seed:4} {build.__name__:6} {drive:6} {domain.mesh.refdom.name[:4]:5}", problem, truth


def attempt(job, cache):
    """A line of the table, and the error, the coverage, the half-width and whether there is a warning."""
    seed, noise = job
    with threadpool_limits(1):
        name, problem, truth = make(seed, cache)
        line, start = f"{name} {100 * noise:5g}", time.perf_counter()
        try:
            result = fi.reconstruct(measured(problem, truth, noise, seed), "fixed-point", strict=False)
        except (fi.InputError, fi.ConvergenceError) as failure:
            return f"{line} {failure!r}", (np.inf, 0, np.inf, True)
    error = 100 * np.linalg.norm(result.coefficient(truth.u) - truth.a) / np.linalg.norm(truth.a)
    lower, upper = (np.interp(truth.u, result.coefficient.u, edge) for edge in (result.lower, result.upper))
    coverage, width = np.mean((lower <= truth.a) & (truth.a <= upper)), 50 * np.median((upper - lower) / truth.a)
    codes = ",".join(sorted({warning.code for warning in result.warnings}))
    line += (
        f" {result.iterations:5} {error:7.2f} {coverage:6.2f} {width:7.2f} {time.perf_counter() - start:7.1f} {codes}"
    )
    return line, (error, coverage, width, bool(codes))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=seed_range, default=[range(36)], help="such as 0-35, or 17 23")
    parser.add_argument("--noise", nargs="+", type=float, default=[0, 1e-3, 1e-2, 5e-2])
    parser.add_argument("--workers", type=int, help="default: all cores")
    parser.add_argument("--cache", type=Path, help="a folder for the simulated values; empty it if the cases change")
    options = parser.parse_args()
    seeds, rows = sorted(set().union(*options.seeds)), []
    print("seed shape  drive  cells noise iter. error % inside  half % seconds warnings")
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        for noise in options.noise:
            outcomes = []
            for line, outcome in pool.map(partial(attempt, cache=options.cache), [(seed, noise) for seed in seeds]):
                print(line, flush=True)
                outcomes.append(outcome)
            error, coverage, width, warned = np.transpose(outcomes)
            rows.append(
                f"{100 * noise:5g} {np.median(error):7.2f} {error.max():6.2f} {coverage.mean():8.3f}"
                f" {np.median(width):6.2f} {warned.sum():6.0f} {np.sum((error > BAD) & (warned == 0)):14}"
            )
    print("\nnoise error %  worst coverage half % warned bad and silent", *rows, sep="\n")


if __name__ == "__main__":
    main()
