"""Growth with the unknowns, the rows and the steps. Each case runs in its own process, to measure its peak memory.

python benchmarks/scaling.py          the growth figures
python benchmarks/scaling.py large    auto on 30,000 and 300,000 unknowns in 3-d, and simulate on a million in 2-d
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pipe

import fem_inverse as fi
from fem_inverse.study.synthetic import synthesise

SMOOTH = "1 + 0.5*u**2 + 0.3*sin(4*u)"


def block(dimension, cells, points, values=None):
    flux = "3*(1 - exp(-8*t))*(1 + 0.5*cos(pi*y)*cos(pi*z))"
    boundaries = {"left": fi.Boundary(dirichlet=0), "right": fi.Boundary(flux=flux)}
    mesh = fi.box([0] * dimension, [1] * dimension, cells)
    return fi.Problem(mesh, final_time=1, initial=0, boundaries=boundaries, data=fi.Data(points, values))


def timed(task, dimension, cells, points, truth, steps):
    import pyamg  # noqa: F401  (imports are not timed, nor is loading the compiled code)

    fi.simulate(block(dimension, 4, points[:10]), SMOOTH)
    simulate, reconstruct, start = fi.simulate, fi.reconstruct, time.perf_counter()
    if task == "simulate":
        u = simulate(block(dimension, cells, points), SMOOTH, steps=steps).predicted
        error = f"u {100 * np.abs(u - truth.values).max() / np.ptp(truth.values):.3f} %"
    else:
        result = reconstruct(block(dimension, cells, points, pipe.noisy(truth, 0.01)), task)
        error = f"a {pipe.error_of(result, truth):.2f} %"
    return time.perf_counter() - start, peak_megabytes(), error


def peak_megabytes():
    try:  # on Linux, getrusage would count the parent's peak too
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure(task, dimension, cells, rows, steps=None, base=None):
    points = np.random.default_rng(0).random((rows, dimension))
    # The data come from another mesh, finer than the smallest here; its cells match those of no case.
    truth = synthesise(block(dimension, {2: 60, 3: 14}[dimension], points), SMOOTH)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, memory, error = pool.submit(timed, task, dimension, cells, points, truth, steps).result()
    label = f"{task:12} {dimension}-d {(2 * cells + 1) ** dimension:>9,} unknowns {rows:>7,} rows"
    growth = f"x {seconds / base:.1f}" if base else ""
    print(f"{label} {steps or '':>5} {seconds:7.1f} s {memory:6.0f} MB  {error}  {growth}", flush=True)
    return seconds


if __name__ == "__main__":
    if sys.argv[1:] == ["large"]:
        measure("auto", 3, 33, 10_000, base=measure("auto", 3, 15, 10_000))
        measure("simulate", 2, 500, 10_000)
    else:
        for task in ("simulate", "fixed-point", "auto"):
            small = measure(task, 2, 50, 10_000)
            measure(task, 2, 160, 10_000, base=small)
            measure(task, 2, 50, 100_000, base=small)
        for steps in (100, 3000):
            measure("simulate", 2, 50, 10_000, steps)
