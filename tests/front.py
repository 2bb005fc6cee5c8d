"""Logs of an exact front, for a = 0.3 + u:  u + 0.3 log u = t - x. Its flux is u."""

import numpy as np
from scipy.special import wrightomega

import fem_inverse as fi

T = np.linspace(0, 1.5, 101)
PLACES = (0.2, 0.45, 0.7)
U = np.linspace(0.15, 1.1, 50)


def wave(x, t):
    return 0.3 * wrightomega((t - x) / 0.3 - np.log(0.3))


def front(data, left=None, right=None, **more):
    """Unless they are given, the left end is held as it should be, and the right end has the flux that it should.

    Without one known flux, a travelling wave does not determine a.
    """
    left, right = left or fi.Boundary(dirichlet=lambda t: wave(0, t)), right or fi.Boundary(flux=lambda t: -wave(1, t))
    given = {"final_time": T[-1], "initial": lambda x: wave(x, 0), "boundaries": {"left": left, "right": right}}
    return fi.Problem(fi.box(0, 1, 24), data=data, **given | more)


def logs(noise=2e-3, seed=0, read=wave, **keys):
    """`noise` is a level, or a row of errors for each sensor."""
    errors = np.random.default_rng(seed).normal(0, noise, (len(PLACES), len(T))) if np.isscalar(noise) else noise
    return [
        fi.Data([x], read(x, T) + e, T, name=f"T{i + 1}", **keys)
        for i, (x, e) in enumerate(zip(PLACES, errors, strict=True))
    ]


def miss(result):
    """The relative error of a, and the share of the truth that the band holds."""
    lower, upper = (np.interp(U, result.coefficient.u, bound) for bound in (result.lower, result.upper))
    return np.sqrt(np.mean((result.coefficient(U) / (0.3 + U) - 1) ** 2)), np.mean(
        (lower <= 0.3 + U) & (upper >= 0.3 + U)
    )


def width(result):
    return np.median(np.log(result.upper / result.lower)) / 2


def entry(result, name):
    (found,) = (entry for entry in result.budget if entry["name"] == name)
    return found
