"""Random 1-d experiments with imperfect instruments:  python benchmarks/random_instruments.py [0-59 77 ...]

Any 42 seeds in a row cross the six kinds of a with the seven flaws. A case depends on its seed alone, and is simulated
by finite_volumes.py. The problem states what a data sheet would: the uncertainties, and nothing about the noise.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import random_rods as rods
from finite_volumes import Array, Rod, arrival, solve
from scipy.signal import lfilter

import fem_inverse as fi

KINDS = ("constant", *rods.KINDS)
FLAWS = ("sensors", "lag", "counts", "relative", "correlated", "tables", "all of a log")
FINE = 8  # times of the simulation to each row of a log, for the lag
Coefficient = Callable[[Array], Array]


def autoregressive(count: int, rng: np.random.Generator, memory: float, share: float) -> Array:
    """Noise of unit variance, a share of which has the correlation `memory` from row to row."""
    steps = rng.normal(size=count) * np.r_[1, np.full(count - 1, np.sqrt(1 - memory**2))]
    return np.sqrt(share) * lfilter([1], [1, -memory], steps) + np.sqrt(1 - share) * rng.normal(size=count)


def lagged(sensed: Array, step: float, lag: float) -> Array:
    """Exactly, for a signal that is straight between its samples and starts at 0."""
    kept = np.exp(-step / lag)
    mean = lag / step * (1 - kept)
    return lfilter([1 - mean, mean - kept], [1, -kept], sensed)


def profiles(flaw: str, a: Coefficient, rng: np.random.Generator) -> tuple[fi.Problem, float, float]:
    """Ingress from a surface, counted or read with a relative error. With the noise, and the top of u."""
    rod, series = Rod(a, left=lambda t: 1.0), rng.integers(2, 4)
    count = int(np.exp(rng.uniform(np.log(40), np.log(150))))
    times = arrival(rod, [rng.uniform(0.6, 0.9)], 0.01) * (np.arange(1, series + 1) / series) ** 1.5
    x, t = rods.profiles(rod, times, (np.arange(count) + rng.uniform(0.1, 0.5, (series, 1))) / count)
    u = np.maximum(solve(rod, x, t), 0)
    if flaw == "counts":
        top = float(round(10 ** rng.uniform(2, 4)))
        values, noise = rng.poisson(top * u), top**-0.5
    else:
        top, noise = 10 ** rng.uniform(-2, 20), rng.uniform(0.005, 0.03)
        values = top * rng.normal(u, noise * np.hypot(u, 10 ** rng.uniform(-3, -1)))
    boundaries = {"left": fi.Boundary(dirichlet=top)}
    data = fi.Data(x, values, t)
    return fi.Problem(fi.box(0, 1), final_time=t.max(), initial=0, boundaries=boundaries, data=data), noise, top


def logs(flaw: str, a: Coefficient, rng: np.random.Generator) -> tuple[fi.Problem, float, float]:
    """A face is brought up to 1, and three to five sensors follow. It is given by a formula, or by its own log."""
    has = {name: flaw in (name, "all of a log") for name in FLAWS}
    rise, count, noise = rng.uniform(0.05, 0.3), int(rng.integers(80, 250)), float(rng.choice(rods.NOISES[:3]))
    rod, series = Rod(a, left=lambda t: 1 - np.exp(-t / rise)), int(rng.integers(3, 6))
    places = rng.uniform(0.04, 0.1) + (np.arange(series) + rng.uniform(0, 0.3, series)) * 0.7 / series
    end = max(4 * rise, arrival(rod, [places[0]], 0.9))
    t, step = np.linspace(0, end, FINE * count + 1, retstep=True)
    sheet = {"offset": rng.uniform(0.001, 0.005), "gain": rng.uniform(0.002, 0.01)} if has["sensors"] else {}
    stated, lag = sheet | ({"x": rng.uniform(0.002, 0.01)} if has["sensors"] else {}), None
    if has["lag"]:
        lag = rng.uniform(0.005, 0.03) * end
        stated["lag"] = 0.2 * lag
    errors = {kind: rng.normal(0, size, series + 1) for kind, size in stated.items()}
    sensed = solve(rod, (places + errors.get("x", np.zeros(series + 1))[1:])[:, None], t[1:])
    sensed = np.vstack([rod.left(t), np.pad(sensed, ((0, 0), (1, 0)))])
    memory, share = (rng.uniform(0.4, 0.85), rng.uniform(0.6, 1)) if has["correlated"] else (0.0, 0.0)

    def read(number: int) -> Array:
        u = lagged(sensed[number], step, lag + errors["lag"][number]) if lag and number else sensed[number]
        u = u * (1 + errors["gain"][number]) + errors["offset"][number] if sheet else u
        return u[::FINE] + noise * autoregressive(count + 1, rng, memory, share)

    face: object = f"1 - exp(-t/{rise})"
    if has["tables"]:
        kept = np.abs(np.arange(count + 1) / count - rng.uniform(0.2, 0.8)) >= rng.choice([0, 0.05])  # half have a gap
        face = fi.Tabulated(read(0)[kept], t=t[::FINE][kept], uncertainty=sheet)
    data = [fi.Data([x], read(i + 1), t[::FINE], lag=lag, uncertainty=stated) for i, x in enumerate(places)]
    boundaries = {"left": fi.Boundary(dirichlet=face)}
    return fi.Problem(fi.box(0, 1), final_time=end, initial=0, boundaries=boundaries, data=data), noise, 1.0


def make(seed: int, cache: Path | None = None) -> rods.Case:
    kind, flaw = KINDS[seed % len(KINDS)], FLAWS[seed % len(FLAWS)]
    for_a, rng = np.random.default_rng([seed, 1]).spawn(2)
    a = np.ones_like if kind == "constant" else rods.coefficient(kind, for_a)
    problem, noise, top = (profiles if flaw in ("counts", "relative") else logs)(flaw, a, rng)
    u = np.linspace(0.02, 0.96, 201)
    return rods.Case(replace(problem, name=str(seed)), kind, flaw, noise, len(problem.model.data), top * u, a(u))


if __name__ == "__main__":
    rods.main(make, (*KINDS, *FLAWS), __doc__)
