"""Random rigs with flaws that their problems do not state:  python benchmarks/random_rigs.py [0-79 ...]

A case depends on its seed alone. Any 80 seeds in a row cross four designs with four numbers of flaws, from 0 to 3, and
five shapes of a. The data are simulated on finer cells from a problem that states the flaws of the body, and are then
distorted here by those of the sensors. Each case is fitted with flaws = "usual", and with flaws = "none".
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from random_rods import seed_range
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import fem_inverse as fi
from fem_inverse.model.quantity import as_quantity

# A flaw has from half to four times its size here. u, the body and the run are all about 1.
SIZES = {"offset": 0.005, "gain": 0.007, "place": 0.008, "lag": 0.008, "drift": 0.005, "clock": 0.005, "swing": 0.002}
SIZES |= {"initial": 0.01, "loss": 0.1, "storage": 0.03, "film": 0.03}
POSITIVE = ("lag", "loss", "storage", "film")
OF_LOGS = ("offset", "gain", "place", "lag", "drift", "swing")
DESIGNS = {
    "heater": (*OF_LOGS, "clock", "initial", "loss", "storage"),
    "plunge": (*OF_LOGS, "clock", "initial", "film"),
    "logged": (*OF_LOGS, "initial", "loss"),
    "camera": ("offset", "gain", "place", "initial", "loss"),
}
SHAPES = ("0.5", "0.35 + 0.3*u", "0.5", "0.4 + 0.25*exp(-((u - 0.5)/0.18)^2)", "0.7*exp(-0.6*u)")
PLACES = {"heater": [0.03, 0.25, 0.6], "plunge": [0.15, 0.4, 0.9], "logged": [0.1, 0.3, 0.55, 0.9]}
TIMES = np.linspace(0, 1, 121)
FRAMES = np.array([0.1, 0.3, 0.6, 1])
PIXELS = np.stack(np.meshgrid(np.linspace(0.05, 0.95, 36), np.linspace(0.05, 0.65, 24)), axis=-1).reshape(-1, 2)
EDGE = "1.1*(1 + 0.5*cos(pi*y/0.7))"  # the camera's sheet is heated by this flux along one edge
SCORED = np.linspace(0.1, 0.85, 31)  # as shares of the greatest reading


def drawn_flaws(seed, design, random):
    """The size of each flaw that the rig has; and 0 for all the others."""
    flaws = dict.fromkeys(SIZES, 0.0)
    for kind in random.choice(DESIGNS[design], seed // 4 % 4, replace=False):
        sign = 1 if kind in POSITIVE else random.choice([-1, 1])
        flaws[kind] = sign * SIZES[kind] * 2 ** random.uniform(-1, 2)
    return flaws


def true_logs(design, a, flaws, places):
    """u at the places, with a row for each, at ten times the rate of the logger."""
    left = {
        "heater": fi.Boundary(flux=0.65, capacity=flaws["storage"]),
        "plunge": fi.Boundary(flux=f"(1 - u)/{flaws['film']}") if flaws["film"] else fi.Boundary(dirichlet=1),
        "logged": fi.Boundary(dirichlet="1.2*tanh(3*t)"),
    }[design]
    times = np.maximum(np.linspace(0, 1, 10 * len(TIMES) - 9) - flaws["clock"], 0)
    problem = fi.Problem(
        fi.box(0, 1, 300),
        final_time=1.1,
        initial=f"{flaws['initial']}*(0.5 + cos(pi*x))",
        source=f"-{flaws['loss']}*u",
        boundaries={"left": left} | ({"right": fi.Boundary(gamma=1)} if design == "logged" else {}),
        data=fi.Data(np.repeat(places, len(times)), times=np.tile(times, len(places))),
    )
    return fi.simulate(problem, a, tolerance=1e-5).predicted.reshape(len(places), -1)


def logged_rig(design, a, flaws, random):
    """A problem with a few thermocouples. A flaw is in one of them or in all, which may also drive the model."""
    stated = np.array(PLACES[design])

    def by_sensor(kind):
        shares = random.uniform(0.3, 1, len(stated)) * (1 if kind in POSITIVE else random.choice([-1, 1], len(stated)))
        return flaws[kind] * (shares if random.random() < 0.5 else random.permutation(np.eye(len(stated))[0]))

    logs = true_logs(design, a, flaws, np.abs(stated + by_sensor("place")))
    for log, lag in zip(logs, by_sensor("lag"), strict=True):
        keep = lag / (lag + TIMES[1] / 10)
        log[:] = log[0] + lfilter([1 - keep], [1, -keep], log - log[0])
    logs = logs[:, ::10] * (1 + by_sensor("gain")[:, None]) + by_sensor("offset")[:, None]
    logs += np.outer(by_sensor("drift"), TIMES) + np.outer(by_sensor("swing"), np.sin(random.uniform(10, 25) * TIMES))
    logs = random.normal(logs, 1e-3)
    data = [fi.Data(x, log, TIMES, name=f"T{i}") for i, (x, log) in enumerate(zip(stated, logs, strict=True))]
    if design != "logged":
        left = fi.Boundary(flux=0.65) if design == "heater" else fi.Boundary(dirichlet=1)
        return fi.Problem(fi.box(0, 1), final_time=1, initial=0, boundaries={"left": left}, data=data), logs.max()
    left, right = (fi.Boundary(dirichlet=fi.Tabulated(log, t=TIMES)) for log in logs[[0, -1]])
    boundaries = {"left": left, "right": right}
    problem = fi.Problem(fi.box(*stated[[0, -1]]), final_time=1, initial=0, boundaries=boundaries, data=data[1:-1])
    return problem, logs[1].max()


def filmed_rig(a, flaws, random):
    """A problem with four frames of a sheet, which may lose heat through its faces."""
    points = np.tile(PIXELS, (len(FRAMES), 1))
    times = np.repeat(FRAMES, len(PIXELS))
    problem = fi.Problem(
        fi.box([0, 0], [1, 0.7], [14, 10]),
        final_time=1,
        initial=0,
        boundaries={"left": fi.Boundary(flux=f"0.5*{EDGE}")},
        data=fi.Data(points, times=times),
    )
    angle = random.uniform(0, 2 * np.pi)
    true = replace(
        problem,
        mesh=fi.box([0, 0], [1, 0.7], [30, 21]),
        initial=f"{flaws['initial']}*(cos(pi*x) + 2*(y/0.7)^2 - 0.5)",
        source=f"-{flaws['loss']}*u",
        data=fi.Data(points + flaws["place"] * np.array([np.cos(angle), np.sin(angle)]), times=times),
    )
    frames = fi.simulate(true, a, tolerance=1e-4).predicted * (1 + flaws["gain"]) + flaws["offset"]
    return replace(problem, data=fi.Data(points, random.normal(frames, 3e-3), times, name="camera")), frames.max()


def attempt(seed):
    """The design, the flaws, and the scores with the search for flaws and without it."""
    random = np.random.default_rng([25, seed])
    design = list(DESIGNS)[seed % 4]
    a = SHAPES[seed % 5]
    flaws = drawn_flaws(seed, design, random)
    with threadpool_limits(1):
        problem, top = filmed_rig(a, flaws, random) if design == "camera" else logged_rig(design, a, flaws, random)
        u = top * SCORED
        true = as_quantity(a, "u", "a")({"u": u}) + 0 * u
        scores = [scored(replace(problem, settings=fi.Settings(flaws=kinds)), u, true) for kinds in ("usual", "none")]
    return design, {kind: size for kind, size in flaws.items() if size}, *scores


def scored(problem, u, true):
    start = time.process_time()
    result = fi.reconstruct(problem, strict=False)
    band = result.table("outer-band") or {"u": u, "lower": np.nan * u, "upper": np.nan * u}
    lower, upper = (np.interp(u, band["u"], band[side]) for side in ("lower", "upper"))
    coverage = np.mean((lower <= true) & (true <= upper))
    is_constant = bool(result.constant and result.constant["sufficient"])
    return {
        "error": 100 * np.sqrt(np.mean(np.log(result.coefficient(u) / true) ** 2)),
        "half-width": 50 * np.median(np.log(upper / lower)),
        "coverage": coverage,
        "false curve": np.nan if np.ptp(true) else not is_constant,
        "missed curve": is_constant if np.ptp(true) else np.nan,
        "sound": result.verdict == "sound",
        "sound, wrong": result.verdict == "sound" and coverage < 0.5,
        "finds a flaw": bool(result.flaws),
        "seconds": time.process_time() - start,
        "found": sorted({flaw["kind"] for flaw in result.flaws}),
    }


def summary(label, scores):
    """The medians of the error, the half-width and the time, and the means of all else."""
    names = [name for name in scores[0] if name != "found"]
    columns = {name: np.array([score[name] for score in scores], dtype=float) for name in names}
    medians = ("error", "half-width", "seconds")
    figures = [(np.nanmedian if name in medians else np.nanmean)(column) for name, column in columns.items()]
    text = "  ".join(f"{name} {x:.2f}" for name, x in zip(names, figures, strict=True))
    return f"{label:24} {len(scores):4}  {text}  all seconds {columns['seconds'].sum():.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=seed_range, default=[range(80)], help="such as 0-79, or 17 23")
    parser.add_argument("--workers", type=int, help="default: all cores")
    options = parser.parse_args()
    seeds = sorted(set().union(*options.seeds))
    groups = {}
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        for seed, (design, flaws, usual, none) in zip(seeds, pool.map(attempt, seeds), strict=True):
            has = " ".join(f"{kind} {size / SIZES[kind]:.1f}" for kind, size in flaws.items())
            figures = f"error {usual['error']:5.2f} ({none['error']:5.2f})  half-width {usual['half-width']:5.2f}"
            inside = f"coverage {usual['coverage']:.2f}  sound {usual['sound']:d}"
            print(f"{seed:4} {design}  {figures}  {inside}  has: {has}  found:", *usual["found"], flush=True)
            kind = f"{'2-d' if design == 'camera' else '1-d'}, {'flawed' if flaws else 'flawless'}"
            for name, score in (("usual", usual), ("none", none)):
                groups.setdefault(f"{kind}, {name}", []).append(score)
    print(*(summary(label, groups[label]) for label in sorted(groups)), sep="\n")


if __name__ == "__main__":
    main()
