"""Random sound experiments in 1-d, reconstructed with the defaults:  python benchmarks/random_rods.py [0-59 77 ...]

A case depends on its seed alone, and any 30 seeds in a row cross the five kinds of a with the six designs. It is
planned and simulated by finite_volumes.py in units in which the length, the range of u and the mean of a are 1.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from finite_volumes import Array, Rod, arrival, solve
from threadpoolctl import threadpool_limits

import fem_inverse as fi

KINDS = ("smooth", "steep", "peaked", "stepped", "vanishing")
DESIGNS = ("profile", "couple", "ingress", "logs", "ramp", "pulse")
NOISES = (0.001, 0.003, 0.01, 0.02)
UNITS_OF_U = ((0, 1), (0.02, 0.3), (20, 80), (293, 600), (-40, 55), (1e19, 4e20))  # the offset and the range
ALARMS = {
    "poor-fit",
    "outliers",
    "range-condition",
    "sensor-conflict",
    "initial-conflict",
    "confounded",
}  # false alarms, as the experiments are sound
CLEARLY = 1.5  # the ratio of the greatest a to the least, from which it varies clearly


@dataclass(frozen=True)
class Case:
    problem: fi.Problem
    kind: str
    design: str
    noise: float  # as a share of the range of u
    rows: int
    u: Array  # the central 96 % of the range of the true solution
    a: Array  # the truth there


@dataclass(frozen=True)
class Outcome:
    kind: str
    design: str
    seconds: float
    converged: bool = False
    error: float = np.inf
    coverage: float = 0.0
    alarm: bool = False
    is_right: float = np.nan  # whether `constant` is, where a is constant or varies clearly


def coefficient(kind: str, rng: np.random.Generator) -> Callable[[Array], Array]:
    """A random a, with mean 1 over [0, 1]."""
    draw, sign, centre = rng.uniform, rng.choice([-1, 1]), rng.uniform(0.25, 0.75)
    slope, wave, frequency, phase = draw(-1, 1), draw(0.05, 0.3), draw(2, 6), draw(0, 2 * np.pi)
    decades, peak, breadth, step, width = draw(1, 2.5), draw(1.5, 5), draw(0.04, 0.12), draw(2, 5), draw(0.01, 0.04)
    floor, power = 0.003 * 10 ** draw(), draw(1, 3)
    shape = {
        "smooth": lambda u: np.exp(slope * u + wave * np.sin(frequency * u + phase)),
        "steep": lambda u: 10 ** (sign * decades * u),
        "peaked": lambda u: 1 + (peak - 1) * np.exp(-(((u - centre) / breadth) ** 2)),
        "stepped": lambda u: 1 + (step - 1) * (1 + sign * np.tanh((u - centre) / width)) / 2,
        "vanishing": lambda u: floor + np.maximum(u, 0) ** power,
    }[kind]
    mean = shape(np.linspace(0, 1, 1001)).mean()
    return lambda u: shape(u) / mean


def spread(s: Array, u: Array, shares: Array) -> Array:
    """Places or times at `shares` of the way along the graph of u(s), so that steep parts get more readings."""
    way = np.cumsum(np.r_[0, np.diff(s) / np.ptp(s) + np.abs(np.diff(u))])
    return np.interp(shares * way[-1], way, s)


def profiles(rod: Rod, times: Array, shares: Array) -> tuple[Array, Array]:
    """At each time, one row of `shares` across the zone in which u has changed, and a little beyond."""
    grid, places = np.linspace(0, 1, 501), []
    for u, row in zip(solve(rod, grid, times[:, None], 250, 1e-5), shares, strict=True):
        first, last = grid[np.abs(u - rod.initial(grid)) > 0.003][[0, -1]]
        zone = np.abs(grid - (first + last) / 2) < 0.6 * (last - first)
        places.append(spread(grid[zone], u[zone], row))
    return np.concatenate(places), np.repeat(times, shares.shape[1])


def log_times(rod: Rod, place: float, end: float, count: int) -> Array:
    grid = np.linspace(0, end, 301)
    return np.r_[spread(grid, np.r_[0, solve(rod, place, grid[1:], 250, 1e-5)], np.arange(1, count) / count), end]


def plan(design: str, a: Callable[[Array], Array], rng: np.random.Generator) -> tuple[Rod, Array, Array, dict]:
    """The rod, the places and times of the readings, and the numbers that describe the drive.

    Rough trial runs tell when to stop and where to read, so that u and the readings span [0, 1] whatever a is.
    """
    draw = rng.uniform
    series = rng.choice({"ingress": [2, 3], "logs": [3, 4, 5], "ramp": [3, 4, 5], "pulse": [2]}.get(design, [1]))
    fewest = 60 if design == "pulse" else max(25, 15 * series)
    count = int(np.exp(draw(np.log(fewest), np.log(301))) / series)  # readings in each profile or log
    power = draw(1.1, 2) if design == "profile" else draw(1.5, 3.5)
    lag = draw(0.05, 0.2) / power
    heater, drive = Rod(a, flux=lambda t: power * (1 - np.exp(-t / lag))), {"power": power, "lag": lag}
    depths = (np.arange(series) + draw(-0.2, 0.2, series)) * draw(0.5, 0.9) / max(series - 1, 1)

    if design == "profile":
        rod = replace(heater, held=True)
        return rod, *profiles(rod, np.array([arrival(rod, [0], 1)]), np.linspace(0, 1, count)[None]), drive
    if design == "couple":
        joint = rng.integers(100, 151) / 250
        rod = Rod(a, initial=lambda x: 1.0 * (x < joint))
        end = arrival(rod, [0.1, 0.9], 0.01) * draw(0.6, 1)
        return rod, *profiles(rod, np.array([end]), np.linspace(0, 1, count)[None]), {"joint": joint}
    if design == "ingress":
        rod = Rod(a, left=lambda t: 1.0)
        times = arrival(rod, [draw(0.6, 0.9)], 0.01) * (np.arange(1, series + 1) / series) ** 1.5
        return rod, *profiles(rod, times, (np.arange(count) + draw(0.1, 0.5, (series, 1))) / count), {}
    if design == "logs":
        rod, depths[0] = heater, 0
        times = log_times(rod, 0, arrival(rod, [0], 1), count)
    elif design == "ramp":  # up to 1, and held there until the first sensor has nearly followed
        rise, depths[0] = draw(0.2, 0.8), draw(0.01, 0.03)
        rod, drive = Rod(a, left=lambda t: min(t / rise, 1), jumps=(rise,)), {"rise": rise}
        times = log_times(rod, depths[0], max(1.1 * rise, arrival(rod, [depths[0]], 0.98)), count)
    else:
        off = drive["off"] = arrival(heater, [0], 1)
        rod, depths = replace(heater, flux=lambda t: heater.flux(t) * (t < off), jumps=(off,)), np.array([0.0, 1.0])
        cooling = np.linspace(0, draw(0.2, 0.5), count // 2 + 1)[1:]
        times = np.r_[log_times(rod, 0, off, count - len(cooling)), off + cooling]
    return rod, np.repeat(depths, count), np.tile(times, series), drive


def simulated(design: str, a: Callable[[Array], Array], rng: np.random.Generator, file: Path | None) -> dict:
    if file and file.exists():
        with np.load(file) as stored:
            return dict(stored)
    rod, x, t, drive = plan(design, a, rng)
    cells = 9000 if "power" in drive and a(np.array(1.0)) < 0.1 else 1500  # a thin hot layer forms at the heated face
    run = {"x": x, "t": t, "u": solve(rod, x, t, cells), **drive}
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez(file.with_suffix(".part.npz"), **run)
        file.with_suffix(".part.npz").replace(file)
    return run


def make(seed: int, cache: Path | str | None = None) -> Case:
    kind, design = KINDS[seed % 5], DESIGNS[seed % 6]
    for_a, for_plan, rng = np.random.default_rng(seed).spawn(3)
    a = coefficient(kind, for_a)
    run = simulated(design, a, for_plan, Path(cache, f"{seed}.npz") if cache else None)
    top = run["u"].max() if "power" in run else 1.0  # a heated face is read when it is hottest

    length, second, capacity = 10 ** rng.uniform([-4, -1, 0], [1, 5, 6.6])
    capacity = capacity if "power" in run else 1.0
    offset, span = UNITS_OF_U[rng.integers(len(UNITS_OF_U))]
    initial, boundaries = offset, {}
    if "power" in run:
        flux = f"{run['power'] * capacity * span * length / second}*(1 - exp(-t/{run['lag'] * second}))"
        boundaries["left"] = fi.Boundary(flux=f"where(t < {run['off'] * second}, {flux}, 0)" if "off" in run else flux)
    if design == "profile":
        boundaries["right"] = fi.Boundary(dirichlet=offset)
    elif design == "couple":
        initial = f"where(x < {run['joint'] * length}, {offset + span}, {offset})"
    elif design == "ingress":
        boundaries["left"] = fi.Boundary(dirichlet=offset + span)
    elif design == "ramp":
        boundaries["left"] = fi.Boundary(dirichlet=f"{offset} + {span}*min(t/{run['rise'] * second}, 1)")

    noise, stated, times = float(rng.choice(NOISES)), rng.random() < 1 / 3, run["t"] * second
    values = offset + span * rng.normal(run["u"], noise * top)
    data = fi.Data(run["x"] * length, values, times, noise * top * span if stated else None)
    problem = fi.Problem(
        fi.box(0, length), final_time=times.max(), initial=initial, capacity=capacity, boundaries=boundaries, data=data
    )
    u = top * np.linspace(0.02, 0.98, 201)
    return Case(problem, kind, design, noise, len(values), offset + span * u, capacity * length**2 / second * a(u))


def attempt(make: Callable[..., Case], seed: int, cache: Path | None) -> tuple[str, Outcome]:
    """One case's line of the table, and its outcome."""
    with threadpool_limits(1):
        case = make(seed, cache)
        line = f"{seed:4} {case.kind:9} {case.design:12} {100 * case.noise:5.2g} {case.rows:4}"
        start = time.perf_counter()
        try:
            result = fi.reconstruct(case.problem, strict=False)
        except Exception as failure:
            seconds = time.perf_counter() - start
            return f"{line} {False!s:>9} {failure!r} {seconds:.1f}", Outcome(case.kind, case.design, seconds)
        seconds = time.perf_counter() - start
    error = 100 * np.linalg.norm(result.coefficient(case.u) - case.a) / np.linalg.norm(case.a)
    coverage, width = 0.0, np.nan
    if result.lower is not None:
        lower, upper = (np.interp(case.u, result.coefficient.u, edge) for edge in (result.lower, result.upper))
        coverage, width = np.mean((lower <= case.a) & (case.a <= upper)), 50 * np.median((upper - lower) / case.a)
    codes = sorted({warning.code for warning in result.warnings})
    line += f" {result.converged!s:>9} {result.iterations:5} {error:7.2f} {coverage:6.2f} {width:7.2f}"
    line += f" {','.join(codes) or '-':32} {seconds:7.1f}"
    ratio, is_right = case.a.max() / case.a.min(), np.nan
    if result.constant and not 1 < ratio < CLEARLY:
        is_right = result.constant["sufficient"] == (ratio == 1)
        line += "" if is_right else "  `constant` is wrong"
    alarm = bool(ALARMS & set(codes))
    return line, Outcome(case.kind, case.design, seconds, result.converged, error, coverage, alarm, is_right)


def summarise(outcomes: list[Outcome], names: Sequence[str]) -> None:
    """A case that raised counts with no coverage and an infinite error."""
    print(f"\n{'':12} cases converged coverage error % alarms constant median s worst s")
    for name in (*names, "all"):
        if group := [o for o in outcomes if name in (o.kind, o.design, "all")]:
            converged, coverage, error, alarm, is_right, seconds = np.transpose(
                [(o.converged, o.coverage, o.error, o.alarm, o.is_right, o.seconds) for o in group]
            )
            print(
                f"{name:12} {len(group):5} {converged.sum():9.0f} {coverage.mean():8.3f} {np.median(error):7.2f}"
                f" {alarm.mean():6.2f} {np.nansum(is_right):4.0f}/{np.isfinite(is_right).sum():<3}"
                f" {np.median(seconds):8.1f} {seconds.max():7.1f}"
            )


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main(make: Callable[..., Case], names: Sequence[str], description: str) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("seeds", nargs="*", type=seed_range, default=[range(210)], help="such as 0-59, or 17 23")
    parser.add_argument("--workers", type=int, help="default: all cores")
    parser.add_argument("--cache", type=Path, help="a folder for the simulated values; empty it if the cases change")
    options = parser.parse_args()
    print(f"seed kind      design       noise rows converged iter. error % inside  half % {'warnings':32} seconds")
    outcomes = []
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(attempt, make, seed, options.cache) for seed in sorted(set().union(*options.seeds))]
        for job in as_completed(jobs):
            line, outcome = job.result()
            print(line, flush=True)
            outcomes.append(outcome)
    summarise(outcomes, names)


if __name__ == "__main__":
    main(make, (*KINDS, *DESIGNS), __doc__)
