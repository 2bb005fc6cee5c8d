"""What lies beyond the ends of a curve in 1-d, and how a goes on there.

Every array here follows the piece of the sought material from wall to wall, in the direction in which g rises.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array, running_integral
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


class Path(NamedTuple):
    """The recovered g, NaN where there are no data; its slope and standard error; the initial u; the data's noise."""

    x: Array
    g: Array
    slope: Array
    error: Array
    initial: Array
    noise: float

    @property
    def span(self) -> float:
        return float(np.nanmax(self.g) - np.nanmin(self.g))


@dataclass(frozen=True, eq=False)
class End:
    """`sign` is -1 at the low end and 1 at the high one. `outward` are the indices from it to the wall.

    `level` is g at the end. `limit` is the wall's value if that lies a little beyond, and otherwise the same.
    `arrival` is the index at which g has got there, or has its extremum. `origin` is the farthest initial value.
    """

    kind: Kind
    sign: int
    outward: Array
    level: float
    limit: float
    arrival: int
    origin: float

    @classmethod
    def of(cls, path: Path, sign: int, end: int, samples: Array, wall: float | None, flattens: bool) -> "End":
        """The curve ends at the index `end`. `samples` are the data with a clear slope, `wall` a Dirichlet value."""
        g, span, initial = path.g, path.span, float(path.initial[::sign][-1])
        doubt = SIGNIFICANT * path.error + CLOSE * span
        last = np.flatnonzero(np.isfinite(g))[::sign][-1]
        held = wall if sign * (g[last] - g[end]) > -doubt[last] else None  # unless g turns back before the wall
        limit = initial if held is None else held
        short = sign * (limit - g)  # what g has yet to go
        is_near = np.abs(short) < OFF_RUN * span + doubt
        is_driven = abs(limit - initial) > CLOSE * span
        if is_near[end] and not is_driven:  # noise may hide that g flattens
            carried = abs(path.slope[end] * (path.x[end::sign][-1] - path.x[end]))
            flattens |= held is None or carried > LINGERS * (abs(short[end]) + doubt[end])
        # Between the last sample that stands out and the foot of a front, the shape of g is the filter's invention.
        clear = samples[np.abs(short[samples]) > np.clip(CERTAIN * path.noise, LEAST_TAIL * span, NEAR * span)]
        if flattens and len(clear) > 1:
            end = clear[np.argmax(sign * clear)]

        outward, level = np.arange(len(g))[end::sign], float(g[end])
        seen = outward[np.isfinite(g[outward])]
        extreme, arrived = seen[short[seen].argmin()], seen[short[seen] < doubt[seen]]
        is_ahead = short[end] > CLOSE * span and is_near[extreme]
        if is_ahead and held is not None and (is_driven or not flattens):
            kind, arrival = Kind.HELD, outward[-1]
        elif flattens and is_ahead and len(arrived):
            kind, arrival = Kind.RESTS, arrived[0]
        elif flattens and (last == outward[-1] or extreme != last):
            kind, arrival = Kind.TURNS, extreme
        else:
            kind, arrival = Kind.FADES if flattens and is_ahead else Kind.OPEN, end
        limit = limit if is_ahead and kind is not Kind.OPEN else level
        return cls(kind, sign, outward, level, limit, int(arrival), sign * np.max(sign * path.initial))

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
            # A flux against the slope is noise. Taken as a = 0, it would seal the wall.
            rate = np.interp(np.log(mean / last), np.log(means), RATES) if mean > 0 else 0.0
        else:
            rate = np.log(last / before) * abs(length) / inner
        return last * np.exp(rate * shares[1:])
