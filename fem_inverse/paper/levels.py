"""Read the model's flux at the same level as the data, instead of at the same place.

The two agree once the model's profile u is the measured g. But a front moves so much with a that, read at the same x,
the update runs away, or finds no flux at all. At the same level, the flux of a spreading front goes as the root of a,
so the error halves with each iterate. The arrays are those of `ends`.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from .ends import CurveEnd, EndKind


class MatchedEnd(NamedTuple):
    """The index at which u ends on one side, its value there, and the value of g that is matched with it."""

    position: int
    u: float
    g: float


def at_same_level(flux: Array, u: Array, g: Array, ends: tuple[CurveEnd, CurveEnd]) -> Array:
    """Return for each value of g the flux at the place where u has made the same share of its rise."""
    low_end, high_end = ends
    low = _match_end(low_end, high_end, g, u)
    high = _match_end(high_end, low_end, g, u)
    if high.position <= low.position or high.u <= low.u:
        return flux
    between = slice(low.position, high.position + 1)
    u_shares = np.clip((u[between] - low.u) / (high.u - low.u), 0, 1)
    # Make u monotone outward from its middle, which levels the ripples ahead of a front.
    middle = np.argmax(u_shares > 0.5)
    u_shares[middle::-1] = np.minimum.accumulate(u_shares[middle::-1])
    u_shares[middle:] = np.maximum.accumulate(u_shares[middle:])
    g_shares = (g - low.g) / (high.g - low.g)
    matched = np.interp(g_shares, u_shares, flux[between])
    return matched * _arrival_factor(low_end, low, g, 1 - g_shares) * _arrival_factor(high_end, high, g, g_shares)


def _match_end(end: CurveEnd, opposite: CurveEnd, g: Array, u: Array) -> MatchedEnd:
    """Find where u ends on the side of this end, and which value of g corresponds to that."""
    if end.kind is EndKind.OPEN:
        return MatchedEnd(end.arrival, u[end.arrival], g[end.arrival])
    to_wall = np.arange(len(u))[opposite.outward[0] :: end.sign]
    position = to_wall[-1] if end.kind is EndKind.DIRICHLET else to_wall[np.argmax(end.sign * u[to_wall])]
    if end.kind is EndKind.EXTREMUM:
        return MatchedEnd(position, u[position], g[end.arrival])
    # Near a known limit u matches itself, unless the model has gone so far that the curve would find no flux.
    extreme = end.sign * min(end.sign * u[position], end.sign * end.limit)
    halfway = 0.5 * (end.limit + end.level)
    return MatchedEnd(position, extreme, end.sign * max(end.sign * extreme, end.sign * halfway))


def _arrival_factor(end: CurveEnd, match: MatchedEnd, g: Array, nearness: Array) -> Array | float:
    """Return a factor for the flux, from how far the extrema of g and of u have left the initial value.

    Shares alone cannot tell a front that has reached an insulated wall from one that has not, and would settle on
    either. The whole ratio overshoots, since both the place and the height of a front answer to a; its root does not.
    """
    measured_departure = end.sign * (end.initial_extreme - match.g)
    model_departure = end.sign * (end.initial_extreme - match.u)
    if not end.flux_vanishes or measured_departure < 0:
        return 1.0
    g_distance = np.abs(end.initial_extreme - g)
    u_distance = np.abs(g_distance + (max(model_departure, 0) - measured_departure) * nearness)
    return np.sqrt(g_distance / (u_distance + TINY))
