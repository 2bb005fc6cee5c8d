"""Exact solutions with moving phase boundaries."""

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import erf, erfc


def couple(phases):
    """u(x) at t = 1 from a step at x = 0, for rising phases (lowest u, highest u, a), with a = 0 between them."""
    low, high, a = np.transpose(phases)

    def pieces(fronts):
        ends = np.r_[-np.inf, fronts, np.inf]
        left, right = erf(ends[:-1] / np.sqrt(4 * a)), erf(ends[1:] / np.sqrt(4 * a))
        return left, (high - low) / (right - left)

    def fronts_of(q):
        return np.cumsum(np.r_[q[0], np.exp(q[1:])]) * np.sqrt(a.min())

    def stefan(q):
        s = fronts_of(q)
        rise = pieces(s)[1] * np.sqrt(a / np.pi)
        before, after = rise[:-1] * np.exp(-(s**2) / 4 / a[:-1]), rise[1:] * np.exp(-(s**2) / 4 / a[1:])
        return (before - after - (low[1:] - high[:-1]) * s / 2) / np.sqrt(a.min())

    found = least_squares(stefan, np.zeros(len(a) - 1), xtol=1e-14, ftol=1e-14, gtol=1e-14)
    assert found.cost < 1e-16
    fronts = fronts_of(found.x)
    left, size = pieces(fronts)

    def u(x):
        i = np.searchsorted(fronts, x)
        return low[i] + size[i] * (erf(x / np.sqrt(4 * a[i])) - left[i])

    return u, fronts


def neumann(x, t, wall, start, solid, liquid, latent):
    """A liquid at `start` freezes at 0 from a wall. `solid` and `liquid` are (conductivity, capacity)."""
    ds, dl = solid[0] / solid[1], liquid[0] / liquid[1]

    def stefan(s):  # the front is at 2 s sqrt(t)
        out = -wall * solid[0] * np.exp(-(s**2) / ds) / erf(s / np.sqrt(ds)) / np.sqrt(np.pi * ds)
        return out - start * liquid[0] * np.exp(-(s**2) / dl) / erfc(s / np.sqrt(dl)) / np.sqrt(np.pi * dl) - latent * s

    s, y = brentq(stefan, 1e-6 * np.sqrt(dl), 5 * np.sqrt(dl), xtol=1e-16), x / (2 * np.sqrt(t))
    frozen = wall * (1 - erf(y / np.sqrt(ds)) / erf(s / np.sqrt(ds)))
    return np.where(y < s, frozen, start * (1 - erfc(y / np.sqrt(dl)) / erfc(s / np.sqrt(dl))))
