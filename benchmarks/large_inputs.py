"""The whole command on ever denser data of a heated steel bar:  python benchmarks/large_inputs.py

Each line has the seconds, their ratio to the smallest input of its kind, the peak memory and the error of a.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from scipy.interpolate import CubicSpline

import fem_inverse as fi
from fem_inverse.study.synthetic import synthesise

TRUTH, NOISE = "15 + 0.02*u", 0.1
LENGTH, WIDTH, END, PLACES = 0.05, 0.0375, 600, (0, 0.005, 0.02, 0.04)
HEATED = "flux = 5e4"
random = np.random.default_rng(1)


def exact(data):
    heated = {"left": fi.Boundary(flux=5e4)}
    bar = fi.Problem(fi.box(0, LENGTH, 150), final_time=END, initial=22, capacity=3.9e6, boundaries=heated, data=data)
    return synthesise(bar, TRUTH).values


def problem(folder, name, data, mesh=f"interval = [0, {LENGTH}]", left=HEATED):
    equation = f"final_time = {END}\ninitial = 22\ncapacity = 3.9e6"
    (folder / f"{name}.toml").write_text(f"[mesh]\n{mesh}\n[equation]\n{equation}\n[boundary.left]\n{left}\n{data}")
    return folder / f"{name}.toml"


def log(folder, rows):
    """The entries for the three inner thermocouples of a file with so many rows."""
    times, t = END * np.linspace(0, 1, 1001) ** 2, np.linspace(0, END, rows)
    traces = CubicSpline(times, exact([fi.Data(x, None, times) for x in PLACES]).reshape(len(PLACES), -1).T)
    table = np.column_stack([t, random.normal(traces(t), NOISE)])
    np.savetxt(folder / f"{rows}.csv", table, "%.4f", ",", header="t,T0,T1,T2,T3", comments="")
    return "".join(f'[[data]]\nfile = "{rows}.csv"\nx = {PLACES[i]}\nvalue = "T{i}"\n' for i in (1, 2, 3))


def frame(folder, columns):
    line, extent = np.linspace(0, LENGTH, 301), f"[[0, 0], [{LENGTH}, {WIDTH}]]"
    profile = CubicSpline(line, exact(fi.Data(line)))((np.arange(columns) + 0.5) / columns * LENGTH)
    tifffile.imwrite(folder / f"{columns}.tif", random.normal(profile, NOISE, (columns * 3 // 4, columns)).astype("f4"))
    return problem(folder, "frame", f'[[data]]\nfile = "{columns}.tif"\nextent = {extent}\n', f"rectangle = {extent}")


def driven(folder, rows):
    log(folder, rows)
    table = f'dirichlet = {{ file = "{rows}.csv", t = "t", value = "T0" }}'
    return problem(folder, "boundary", log(folder, 500), left=table)


KINDS = {
    "a frame, {} pixels wide": (frame, (200, 640, 2000)),
    "a log of three sensors, {} rows": (lambda folder, rows: problem(folder, "log", log(folder, rows)), (10**4, 10**5)),
    "a boundary table, {} rows": (driven, (500, 5000, 50_000)),
}


def measure(path, runs=3):
    """The median seconds, and the megabytes. A small process starts it, since a child inherits its parent's peak."""
    out, found = path.parent / "out", []
    words = [sys.executable, "-m", "fem_inverse", "reconstruct", path, "--out", out, "--no-plots", "--quiet"]
    for _ in range(runs):
        done = subprocess.run([sys.executable, "-S", "-c", STARTER, *words], capture_output=True, text=True, check=True)
        found.append([float(word) for word in done.stdout.split()[-2:]])
    u, a = np.loadtxt(out / "coefficient.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    return *np.median(found, axis=0), 100 * np.linalg.norm(a - 15 - 0.02 * u) / np.linalg.norm(a)


STARTER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10))
"""

if __name__ == "__main__":
    for title, (make, sizes) in KINDS.items():
        least = None
        for size in sizes:
            with tempfile.TemporaryDirectory() as scratch:
                seconds, memory, error = measure(make(Path(scratch), size))
            least = least or seconds
            print(
                f"{title.format(size):38} {seconds:5.1f} s  x {seconds / least:.1f}  {memory:4.0f} MB  a {error:.3f} %"
            )
