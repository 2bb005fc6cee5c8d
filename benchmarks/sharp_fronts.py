"""`fixed-point` on 1-d profiles:  python benchmarks/sharp_fronts.py exact,  or the same with  random [0-29 ...]

`exact` takes solutions in closed form. `random` crosses the five kinds of a of random_rods.py with six designs, in any
30 seeds in a row. Four designs are simulated by finite_volumes.py, and two by fem_inverse on a finer mesh.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from finite_volumes import Array, Rod, solve, wave
from random_rods import KINDS, coefficient, plan, seed_range

import fem_inverse as fi
from fem_inverse.study.synthetic import synthesise

DESIGNS = ("heated", "couple", "ingress", "held", "filled", "source")
NOISES = (0, 0.001, 0.01)  # of the range of the data
SYMMETRIES = {1: None, 2: "cylinder", 3: "sphere"}
BAD, GOOD = 10, 3  # errors in percent


class Case(NamedTuple):
    name: str
    a: Callable[[Array], Array]
    x: Array
    values: Array
    given: dict  # the problem, but for its data


class Outcome(NamedTuple):
    """The error and the band's half-width are in L2 on the reported range, in percent; `kept` is its share of u."""

    converged: bool
    error: float
    inside: float
    half: float
    kept: float
    codes: frozenset[str]


def barenblatt(power: float, d: int) -> Case:
    """A mound that spreads under a = u^power in d dimensions, until its front is at 0.8 and its top at 1."""
    rate = 1 / (power * d + 2)
    end = power * rate * 0.8**2 / 2
    start = end * 0.85 ** (power / (d * rate))  # the top has fallen by 15 % since then

    def u(x: Array, t: float) -> Array:
        return (t / end) ** (-d * rate) * np.maximum(1 - (x / 0.8) ** 2 * (t / end) ** (-2 * rate), 0) ** (1 / power)

    x = np.linspace(0, 1, 201)
    given = {"final_time": end - start, "initial": lambda x: u(x, start), "symmetry": SYMMETRIES[d]}
    given["settings"] = fi.Settings(above=f"u**{power}")
    return Case(f"barenblatt u^{power} {d}-d", lambda u: np.maximum(u, 0) ** power, x, u(x, end), given)


def travelling(power: float) -> Case:
    """A front that enters a dry rod under a = u^power:  u^power = power speed (speed t - x)."""
    speed = 1 / (0.8 * power)

    def u(x: Array | float, t: float) -> Array:
        return np.maximum(power * speed * (speed * t - x), 0) ** (1 / power)

    x, end = np.linspace(0, 1, 201), 0.8 / speed
    given = {"final_time": end, "initial": 0, "boundaries": {"left": fi.Boundary(dirichlet=lambda t: u(0, t))}}
    return Case(f"travelling u^{power}", lambda u: np.maximum(u, 0) ** power, x, u(x, end), given)


def exact_cases() -> Iterator[Case]:
    yield from (travelling(power) for power in (1, 2, 4))
    yield from (barenblatt(power, d) for power, d in ((1, 1), (2, 1), (1, 2), (2, 3)))
    x, left = np.linspace(0, 1, 201), fi.Boundary(flux=lambda t: wave(0, t))
    given = {"final_time": 0.7, "initial": lambda x: wave(x, 0), "boundaries": {"left": left}}
    yield Case("travelling 0.02 + u", lambda u: 0.02 + u, x, wave(x, 0.7), given)
    given = {"mesh": fi.box(0, 20), "final_time": 1, "initial": 0, "boundaries": {"left": fi.Boundary(dirichlet=1)}}
    yield Case("philip", lambda u: (1 - np.log(np.maximum(u, 1e-9))) / 2, 10 * x, np.exp(-10 * x), given)


def random_case(seed: int, cache: Path | None) -> Case:
    kind, design = KINDS[seed % 5], DESIGNS[seed % 6]
    for_a, rng = np.random.default_rng(seed).spawn(2)
    shape, draw = coefficient(kind, for_a), rng.uniform
    x, cold, rod = np.linspace(0, 1, int(40 * 7 ** draw())), fi.Boundary(dirichlet=0), None

    def a(u: Array) -> Array:
        return shape(np.clip(u, -0.25, 1.25))

    known = fi.Settings(known=(level := draw(0.2, 0.6), float(a(np.array(level)))))
    if design == "heated":
        rod, x, t, drive = plan("profile", a, rng)
        left = fi.Boundary(flux=f"{drive['power']}*(1 - exp(-t/{drive['lag']}))")
        given = {"final_time": t[-1], "boundaries": {"left": left, "right": cold}}
    elif design == "couple":
        rod, x, t, drive = plan("couple", a, rng)
        given = {"final_time": t[-1], "initial": f"x < {drive['joint']}"}
    elif design == "ingress":
        rod, t = Rod(a, left=lambda t: 1.0), plan("ingress", a, rng)[2]
        given = {"final_time": t[-1], "boundaries": {"left": fi.Boundary(dirichlet=1)}}
    elif design == "held":
        end = draw(0.5, 1.5)
        rod = Rod(a, left=lambda t: 1 - np.exp(-10 * t), held=True)
        boundaries = {"left": fi.Boundary(dirichlet="1 - exp(-10*t)"), "right": cold}
        given = {"final_time": end, "boundaries": boundaries, "settings": known}
    elif design == "filled":
        d, end = rng.choice([2, 3]), draw(0.04, 0.1)
        given = {"final_time": end, "symmetry": SYMMETRIES[d]}
        given["boundaries"] = {"right": fi.Boundary(flux=f"{0.4 / (d * end)}")}
    else:
        given = {"final_time": draw(0.3, 1), "source": f"{draw(0.5, 2)}*(1 + x)", "settings": known}
        given["boundaries"] = {"left": cold, "right": fi.Boundary(dirichlet="1 - exp(-10*t)")}
    case = Case(f"{seed:3} {kind} {design}", a, x, x, {"initial": 0} | given)
    file = cache / f"{seed}.npy" if cache else None
    if file and file.exists():
        return case._replace(values=np.load(file))
    values = solve(rod, x, given["final_time"]) if rod else synthesise(problem_of(case, None), a, tolerance=2e-5).values
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        np.save(file, values)
    return case._replace(values=values)


def problem_of(case: Case, values: Array | None) -> fi.Problem:
    return fi.Problem(**{"mesh": fi.box(0, 1)} | case.given, data=fi.Data(case.x, values))


def noisy(case: Case, noise: float, seed: int) -> fi.Problem:
    return problem_of(case, np.random.default_rng(seed).normal(case.values, noise * np.ptp(case.values)))


def attempt(case: Case, noise: float, seed: int) -> Outcome | None:
    """Print one line of the table. A refusal has no outcome."""
    line, start = f"{case.name:24} {100 * noise:5.1f}", time.process_time()
    try:
        result = fi.reconstruct(noisy(case, noise, seed), "fixed-point", strict=False)
    except (fi.InputError, fi.ConvergenceError) as refusal:
        print(f"{line}  refused: {refusal}", flush=True)
        return None
    u, a, true = result.coefficient.u, result.coefficient.a, case.a(result.coefficient.u)
    lower, upper = (a if edge is None else edge for edge in (result.lower, result.upper))
    outcome = Outcome(
        result.converged,
        100 * np.linalg.norm(a - true) / np.linalg.norm(true),
        np.mean((lower <= true) & (true <= upper)),
        100 * np.linalg.norm(a * np.minimum(np.log(upper / a), 1)) / np.linalg.norm(a),
        np.ptp(u) / np.ptp(case.values),
        frozenset(warning.code for warning in result.warnings),
    )
    line += " {:5} {:7.2f} {:6.2f} {:7.2f} {:5.2f}".format(result.iterations, *outcome[1:-1])
    print(f"{line} {time.process_time() - start:5.1f} ", *sorted(outcome.codes), flush=True)
    return outcome


def summarise(outcomes: dict[float, list[Outcome | None]]) -> None:
    """An alarm is any warning but `range-cut`, which only says where the result ends."""
    print("\nnoise % cases refused converged error %  inside  half %  kept  bad: silent  good: alarms")
    for noise, group in outcomes.items():
        if done := [outcome for outcome in group if outcome]:
            converged, error, inside, half, kept = np.transpose([outcome[:-1] for outcome in done])
            alarm = np.array([bool(outcome.codes - {"range-cut"}) for outcome in done])
            bad, good = error > BAD, error < GOOD
            print(
                f"{100 * noise:7.1f} {len(group):5} {len(group) - len(done):7} {converged.sum():9.0f}"
                f" {np.median(error):7.2f} {inside.mean():7.2f} {np.median(half):7.2f} {np.median(kept):5.2f}"
                f" {bad.sum():4}: {np.sum(bad & ~alarm):<6} {good.sum():5}: {np.sum(good & alarm)}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", choices=["exact", "random"])
    parser.add_argument("seeds", nargs="*", type=seed_range, default=[range(30)], help="such as 0-59, or 17 23")
    parser.add_argument("--noise", type=float, nargs="+", default=NOISES)
    parser.add_argument("--cache", type=Path, help="a folder for the simulated values; empty it if the cases change")
    options = parser.parse_args()
    seeds, outcomes = sorted(set().union(*options.seeds)), {noise: [] for noise in options.noise}
    cases = ((seed, random_case(seed, options.cache)) for seed in seeds)
    print(f"{'case':24} noise iter. error % inside  half %  kept CPU s  warnings")
    for seed, case in enumerate(exact_cases()) if options.cases == "exact" else cases:
        for noise in options.noise:
            outcomes[noise].append(attempt(case, noise, seed))
    summarise(outcomes)


if __name__ == "__main__":
    main()
