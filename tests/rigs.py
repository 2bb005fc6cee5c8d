"""Rigs that differ from their problems. The true ones are solved on finer cells, with their flaws stated."""

from dataclasses import replace

import numpy as np

import fem_inverse as fi
from fem_inverse.study.synthetic import synthesise

A = "0.35 + 0.3*u"
U = np.linspace(0.1, 0.7, 25)
T = np.linspace(0, 1, 81)
PLACES = (0.05, 0.25, 0.6)
HEATER = fi.Boundary(flux=0.65)
BATH = fi.Boundary(dirichlet=1)


def thermocouples(places=PLACES, **keys):
    return [fi.Data([x], times=T, name=f"T{i + 1}", **keys) for i, x in enumerate(places)]


def slab(left=HEATER, **more):
    given = {"mesh": fi.box(0, 1, 30), "final_time": 1, "initial": 0, "data": thermocouples()}
    return fi.Problem(**given | {"boundaries": {"left": left}} | more)


def measure(stated, true=None, read=None, a=A, noise=1e-3, seed=0):
    """The `stated` problem with the readings of the `true` one. `read` has a function of u and t for some data sets."""
    values = synthesise(true or stated, a, tolerance=1e-5).values
    random, sets = np.random.default_rng(seed), []
    for number, data in enumerate(stated.data):
        rows = stated.model.data.group == number
        u = (read or {}).get(data.name, lambda u, t: u)(values[rows], stated.model.data.times[rows])
        sets.append(replace(data, values=random.normal(u, noise)))
    return replace(stated, data=sets)


def as_exact(problem):
    return replace(problem, settings=replace(problem.settings, flaws="none"))


def error(result, a=0.35 + 0.3 * U):
    return np.sqrt(np.mean(np.log(result.coefficient(U) / a) ** 2))


def holds(result, a=0.35 + 0.3 * U, table="outer-band"):
    """The share of the true a that lies within a band."""
    band = result.table(table)
    lower, upper = (np.interp(U, band["u"], band[side]) for side in ("lower", "upper"))
    return np.mean((lower <= a) & (a <= upper))


def found(result, kind, where=""):
    """The clearest flaw of a kind."""
    flaws = [flaw for flaw in result.flaws if flaw["kind"] == kind and where in flaw["where"]]
    assert flaws, result.flaws
    return flaws[0]


def notes(result):
    return " | ".join(warning.message for warning in result.warnings if warning.code == "flaw")
