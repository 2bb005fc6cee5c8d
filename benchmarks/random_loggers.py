"""Random 1-d logs with what loggers and users add to them:  python benchmarks/random_loggers.py [0-59 77 ...]

Any 42 seeds in a row cross the six kinds of a with the seven features. A rod is heated at one end and held at the
other, and three to five sensors log it. A case depends on its seed alone, and is simulated by finite_volumes.py.
"""

from pathlib import Path

import numpy as np
import random_rods as rods
from finite_volumes import Rod, arrival, solve

import fem_inverse as fi

KINDS = ("constant", *rods.KINDS)
FEATURES = ("rounded", "steady", "plateau", "repeated", "outliers", "unknowns", "both")


def make(seed: int, cache: Path | None = None) -> rods.Case:
    """A plateau is a steady log that is rounded too, and `both` has outliers and unknown numbers."""
    kind = KINDS[seed % len(KINDS)]
    feature = FEATURES[seed % len(FEATURES)]
    for_a, rng = np.random.default_rng([seed, 2]).spawn(2)
    a = np.ones_like if kind == "constant" else rods.coefficient(kind, for_a)

    # The mean of a over [0, 1] is 1, so a power of 1 leads to a steady state in which the heated end is at 1.
    is_steady = feature in ("steady", "plateau")
    power = 1.0 if is_steady else rng.uniform(1.3, 2)
    rise = rng.uniform(0.03, 0.15)
    rod = Rod(a, flux=lambda t: power * (1 - np.exp(-t / rise)), held=True)
    end = rng.uniform(2, 4) * arrival(rod, [0], 0.95) if is_steady else arrival(rod, [0], 1)
    sensors = int(rng.integers(3, 6))
    places = np.r_[0, (np.arange(1, sensors) + rng.uniform(-0.2, 0.2, sensors - 1)) * 0.8 / sensors]
    times = np.linspace(0, end, int(rng.integers(60, 200)) + 1)[1:]
    x = np.repeat(places, len(times))
    t = np.tile(times, sensors)
    clean = solve(rod, x, t, 9000 if a(np.array(1.0)) < 0.1 else 1500)

    noise = float(rng.choice(rods.NOISES[:3]))
    if feature in ("rounded", "plateau"):
        step = rng.uniform(0.004, 0.03)
        values = step * np.round(rng.normal(clean, step * rng.choice([0, 0.1, 0.25, 0.6])) / step)
        noise = step / np.sqrt(12)
    else:
        values = rng.normal(clean, noise)
    if feature in ("outliers", "both"):
        rows = rng.choice(len(values), len(values) // 50, replace=False)
        values[rows] += rng.choice([-1, 1], len(rows)) * noise * 10 ** rng.uniform(1, 2.5, len(rows))
    if feature == "repeated":
        copies = int(rng.integers(2, 5))
        x, t, values = (np.tile(column, copies) for column in (x, t, values))

    flux = f"{power}*(1 - exp(-t/{rise}))"
    unknowns = {}
    if feature in ("unknowns", "both"):
        flux = "power*(1 - exp(-t/rise))"
        unknowns = {"power": power * 3 ** rng.uniform(-1, 1), "rise": rise * 3 ** rng.uniform(-1, 1)}
    boundaries = {"left": fi.Boundary(flux=flux), "right": fi.Boundary(dirichlet=0)}
    problem = fi.Problem(
        fi.box(0, 1), final_time=end, initial=0, boundaries=boundaries, data=fi.Data(x, values, t), unknowns=unknowns
    )
    u = clean.max() * np.linspace(0.02, 0.98, 201)
    return rods.Case(problem, kind, feature, noise, len(values), u, a(u))


if __name__ == "__main__":
    rods.main(make, (*KINDS, *FEATURES), __doc__)
