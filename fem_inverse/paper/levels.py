"""The model's flux, read at the same level as the data instead of at the same place.

The two agree once the model's profile u is the measured g. But a front moves so much with a that, read at the same x,
the update runs away, or finds no flux at all. At the same level, the flux of a spreading front goes as the root of a,
so the error halves with each iterate. The arrays are those of `ends`.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from .ends import End, Kind


class Anchor(NamedTuple):
    """The index at which u ends on one side, its value there, and the value of g that is matched with it."""

    place: int
    u: float
    g: float


def at_same_level(flux: Array, u: Array, g: Array, ends: tuple[End, End]) -> Array:
    """The flux where u has risen by the same share as g."""
    low, high = _anchor(*ends, g, u), _anchor(*ends[::-1], g, u)
    if high.place <= low.place or high.u <= low.u:
        return flux
    between = slice(low.place, high.place + 1)
    shares = np.clip((u[between] - low.u) / (high.u - low.u), 0, 1)
    middle = np.argmax(shares > 0.5)  # from where the ripples ahead of a front are levelled
    shares[middle::-1] = np.minimum.accumulate(shares[middle::-1])
    shares[middle:] = np.maximum.accumulate(shares[middle:])
    wanted = (g - low.g) / (high.g - low.g)
    matched = np.interp(wanted, shares, flux[between])
    return matched * _arrival(ends[0], low, g, 1 - wanted) * _arrival(ends[1], high, g, wanted)


def _anchor(end: End, other: End, g: Array, u: Array) -> Anchor:
    if end.kind is Kind.OPEN:
        return Anchor(end.arrival, u[end.arrival], g[end.arrival])
    onward = np.arange(len(u))[other.outward[0] :: end.sign]
    place = onward[-1 if end.kind is Kind.HELD else np.argmax(end.sign * u[onward])]
    if end.kind is Kind.TURNS:
        return Anchor(place, u[place], g[end.arrival])
    # Near a known limit u matches itself, unless the model has gone so far that the curve would find no flux.
    extreme = end.sign * min(end.sign * u[place], end.sign * end.limit)
    halfway = 0.5 * (end.limit + end.level)
    return Anchor(place, extreme, end.sign * max(end.sign * extreme, end.sign * halfway))


def _arrival(end: End, anchor: Anchor, g: Array, nearness: Array) -> Array | float:
    """A factor for the flux, from how far the extrema of g and of u have left the initial value.

    Shares alone cannot tell a front that has reached an insulated wall from one that has not, and would settle on
    either. The whole ratio overshoots, since both the place and the height of a front answer to a; its root does not.
    """
    measured, modelled = (end.sign * (end.origin - extremum) for extremum in (anchor.g, anchor.u))
    if not end.is_still or measured < 0:
        return 1.0
    left = np.abs(end.origin - g)
    return np.sqrt(left / (np.abs(left + (max(modelled, 0) - measured) * nearness) + TINY))
