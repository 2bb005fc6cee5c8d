"""What lies beyond the ends of a curve in 1-d, and how the model's flux is read where g runs out flat.

Every array here follows the piece of the sought material from wall to wall, in the direction in which g rises.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, running_integral
from ..curve.observation import CERTAIN, LEAST_TAIL, NEAR, OFF_RUN, SIGNIFICANT

TAIL_ROWS = 16  # of the table, beyond an end of the range
RATES = np.linspace(-10, 10, 81)  # the changes of log a over a tail, among which one is found
CLOSE = 1e-3  # of the range: g has reached a value that it is this near, however clean the data
LINGERS = 3.0  # g flattens unseen if its last slope would carry it so many times as far as it has left to go


class Kind(Enum):
    HELD = auto()  # g runs on to the value of a Dirichlet wall, through which there is a flow
    RESTS = auto()  # g runs out at the initial value: the foot of a front, or a tail
    FADES = auto()  # it is about to do so where the data stop
    TURNS = auto()  # g has an extremum, inside or at an insulated wall
    OPEN = auto()  # none of these


class Wall(NamedTuple):
    """The initial value at an end of the piece, and the final one if it is prescribed."""

    initial: float
    held: float | None


class Path(NamedTuple):
    """The recovered g, which is NaN where there are no data; its slope and standard error; and the data's noise."""

    x: Array
    g: Array
    slope: Array
    error: Array
    noise: float

    @property
    def span(self) -> float:
        return float(np.nanmax(self.g) - np.nanmin(self.g))


@dataclass(frozen=True, eq=False)
class End:
    """`sign` is -1 at the low end and 1 at the high one. `outward` are the indices from it to the wall.

    `level` is g at the end. `limit` is the wall's value if that lies a little beyond, and otherwise the same.
    `arrival` is the index at which g has got there, or has its extremum.
    """

    kind: Kind
    sign: int
    outward: Array
    level: float
    limit: float
    arrival: int

    @classmethod
    def of(cls, path: Path, sign: int, end: int, samples: Array, wall: Wall, flattens: bool) -> "End":
        """`end` is the index at which the curve ends, and `samples` are those of the data on it."""
        x, g, span, indices = path.x, path.g, path.span, np.arange(len(path.x))
        limit = wall.initial if wall.held is None else wall.held
        short, doubt = sign * (limit - g), SIGNIFICANT * path.error + CLOSE * span
        is_driven = abs(limit - wall.initial) > CLOSE * span
        carried = abs(path.slope[end] * (x[end::sign][-1] - x[end]))
        if not is_driven and abs(short[end]) < OFF_RUN * span + doubt[end]:
            flattens |= wall.held is None or carried > LINGERS * (abs(short[end]) + doubt[end])
        # Between the last sample that stands out and the foot of a front, the shape of g is the filter's invention.
        clear = samples[np.abs(short[samples]) > np.clip(CERTAIN * path.noise, LEAST_TAIL * span, NEAR * span)]
        if flattens and len(clear) > 1:
            end = clear[np.argmax(sign * clear)]
        outward, level = indices[end::sign], float(g[end])
        seen = outward[np.isfinite(g[outward])]
        extreme, arrived = seen[short[seen].argmin()], seen[short[seen] < doubt[seen]]
        is_ahead = short[end] > CLOSE * span and abs(short[extreme]) < OFF_RUN * span + doubt[extreme]
        stays = short[seen[-1]] < short[end] + doubt[seen[-1]]
        if is_ahead and stays and wall.held is not None and (is_driven or not flattens):
            kind, arrival = Kind.HELD, outward[-1]
        elif flattens and is_ahead and len(arrived):
            kind, arrival = Kind.RESTS, arrived[0]
        elif flattens and (seen[-1] == outward[-1] or extreme != seen[-1]):
            kind, arrival = Kind.TURNS, extreme
        else:
            kind, arrival = Kind.FADES if flattens and is_ahead else Kind.OPEN, end
        return cls(kind, sign, outward, level, limit if is_ahead else level, int(arrival))

    @property
    def is_still(self) -> bool:
        """Whether the flux dies out there."""
        return self.kind in (Kind.RESTS, Kind.FADES, Kind.TURNS)

    @property
    def way(self) -> Array:
        """The indices along which g is known to go from `level` to `limit`; the end alone if it is not."""
        return self.outward[: 1 + abs(self.arrival - self.outward[0]) * (self.kind in (Kind.HELD, Kind.RESTS))]

    @property
    def tail(self) -> Array:
        """The rows of the table beyond the end, outward."""
        return np.linspace(self.level, self.limit, 1 + TAIL_ROWS * (self.level != self.limit))[1:]

    def anchor(self, g: Array, u: Array, other: "End") -> tuple[int, float]:
        """The index at which the model's profile u ends on this side, and the value of g that matches it."""
        if self.kind is Kind.OPEN:
            return self.arrival, float(g[self.arrival])
        if self.kind is Kind.TURNS:
            onward = np.arange(len(u))[other.outward[0] :: self.sign]
            return int(onward[np.argmax(self.sign * u[onward])]), float(g[self.arrival])
        # Near a known limit u matches itself, unless the model has gone so far that the curve would find no flux.
        wall = self.outward[-1]
        return int(wall), float(np.clip(u[wall], *sorted([self.limit, 0.5 * (self.limit + self.level)])))

    def levels(self, x: Array, g: Array) -> Array:
        """g along the `way`: on to the limit, also where there are no data, without turning back."""
        own, distance = np.r_[g[self.way[:-1]], self.limit], np.abs(x[self.way] - x[self.way[0]])
        seen = np.isfinite(own)
        ahead = np.maximum.accumulate(self.sign * np.interp(distance, distance[seen], own[seen]))
        return self.sign * np.minimum(ahead, self.sign * self.limit)

    def continued(self, tau: Array, a: Array, x: Array, flux: Array) -> Array:
        """a on the `tail`, as an exponential from its last value.

        Along a `way`, the rise of A(g) is the integral of the flux, which needs no slope of g. That decides where a
        front stands, and how long a plateau is. Without one, log a keeps the trend that it has near the end.
        """
        shares, length, inner = np.linspace(0, 1, TAIL_ROWS + 1), self.limit - self.level, NEAR * np.ptp(tau)
        last, before = np.interp([self.level, self.level - self.sign * inner], tau, a)
        if min(last, before) <= 0:
            rate = 0.0
        elif len(self.way) > 1:
            means = running_integral(np.exp(np.outer(shares, RATES)), shares)[-1]
            mean = running_integral(flux[self.way], x[self.way])[-1] / length
            rate = np.interp(np.log(max(mean / last, means[0])), np.log(means), RATES)
        else:
            rate = np.log(last / before) * abs(length) / inner
        return last * np.exp(rate * shares[1:])


def at_same_level(flux: Array, u: Array, g: Array, ends: tuple[End, End]) -> Array:
    """The model's flux where its profile u has risen by the same share as g, instead of at the same x.

    The two agree once u = g. But a front moves so much with a that, read at the same x, the update runs away, or
    finds no flux at all. At the same level, the flux of a spreading front goes as the root of a, so the error halves.

    Shares cannot tell a front that has just reached an insulated wall from one that has not. So near such an extremum
    the flux is scaled by the root of how far g has left its initial value, over how far u has.
    """
    (first, low), (last, high) = ends[0].anchor(g, u, ends[1]), ends[1].anchor(g, u, ends[0])
    if last <= first or u[last] <= u[first]:
        return flux
    shares = np.clip((u[first : last + 1] - u[first]) / (u[last] - u[first]), 0, 1)
    middle = np.argmax(shares > 0.5)  # from where the ripples ahead of a front are levelled
    shares[middle::-1] = np.minimum.accumulate(shares[middle::-1])
    shares[middle:] = np.maximum.accumulate(shares[middle:])
    wanted = (g - low) / (high - low)
    matched = np.where(wanted > 0, np.interp(wanted, shares, flux[first : last + 1]), flux[first])
    for end, gap in zip(ends, ((u[first] - low) * (1 - wanted), (u[last] - high) * wanted), strict=True):
        if end.kind is Kind.TURNS and end.limit != end.level:
            measured, modelled = (np.abs(end.limit - y) + TINY for y in (g, g + gap))
            matched *= np.sqrt(measured / modelled)
    return matched
