"""What lies beyond the ends of a curve in 1-d, and how the model's flux is read where g runs out flat.

Every array here follows the piece of the sought material from wall to wall, in the direction in which g rises.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array, running_integral
from ..curve.observation import OFF_RUN, SIGNIFICANT

TAIL_ROWS = 16  # of the table, beyond an end of the range
RATES = np.linspace(-10, 10, 81)  # the changes of log a over a tail, among which one is found
CLOSE = 1e-3  # of the range: g has reached a value that it is this near, however clean the data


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


@dataclass(frozen=True, eq=False)
class End:
    """`sign` is -1 at the low end and 1 at the high one. `outward` are the indices from it to the wall.

    `level` is g at the end of the curve. g is at its `limit` from the index `outward[arrival]` on.
    """

    kind: Kind
    sign: int
    outward: Array
    level: float
    limit: float
    arrival: int

    @classmethod
    def of(cls, sign: int, outward: Array, g: Array, error: Array, wall: Wall, flattens: bool) -> "End":
        """`g` is NaN where there are no data, and `error` is its standard error."""
        seen, whole = outward[np.isfinite(g[outward])], np.nanmax(g) - np.nanmin(g)
        level, limit = float(g[outward[0]]), wall.initial if wall.held is None else wall.held
        short, doubt = sign * (limit - g[seen]), SIGNIFICANT * error[seen] + CLOSE * whole
        extreme = int(short.argmin())
        is_ahead = short[0] > 0 and abs(short[extreme]) < OFF_RUN * whole + doubt[extreme]
        stays = short[-1] < short[0] + doubt[-1]
        if is_ahead and stays and abs(limit - wall.initial) > CLOSE * whole:
            return cls(Kind.HELD, sign, outward, level, limit, len(outward) - 1)
        if is_ahead and stays and not flattens and wall.held is not None:
            return cls(Kind.HELD, sign, outward, level, limit, len(outward) - 1)
        if not flattens:
            return cls(Kind.OPEN, sign, outward, level, level, 0)
        if is_ahead and np.any(short < doubt):
            return cls(Kind.RESTS, sign, outward, level, limit, int(np.argmax(short < doubt)))
        if len(seen) == len(outward) or extreme < len(seen) - 1:
            return cls(Kind.TURNS, sign, outward, level, float(g[seen[extreme]]), extreme)
        if is_ahead:
            return cls(Kind.FADES, sign, outward, level, limit, 0)
        return cls(Kind.OPEN, sign, outward, level, level, 0)

    @property
    def is_still(self) -> bool:
        """Whether the flux dies out there."""
        return self.kind in (Kind.RESTS, Kind.FADES, Kind.TURNS)

    @property
    def tail(self) -> Array:
        """The values of u beyond the curve, outward, over which the data still tell the mean of a."""
        if self.kind not in (Kind.HELD, Kind.RESTS):
            return np.zeros(0)
        return np.linspace(self.level, self.limit, TAIL_ROWS + 1)[1:]

    def anchor(self, g: Array, u: Array, other: "End") -> tuple[int, float]:
        """The index at which the model's profile u ends on this side, and the value of g that matches it."""
        if self.kind in (Kind.OPEN, Kind.TURNS):
            place = self.outward[self.arrival]
            onward = np.arange(other.outward[0], self.outward[-1] + self.sign, self.sign)
            return int(onward[np.argmax(self.sign * u[onward])] if self.is_still else place), float(g[place])
        wall = self.outward[-1]  # if the model has got there and the data have not, its level is drawn back
        return int(wall), float(np.clip(u[wall], *sorted([self.limit, 0.5 * (self.limit + self.level)])))

    def levels(self, x: Array, g: Array) -> Array:
        """g at the indices `outward`, without turning back, and at its limit from where it arrives."""
        own, distance = g[self.outward[: self.arrival + 1]], np.abs(x[self.outward] - x[self.outward[0]])
        own[-1] = self.limit
        seen = np.flatnonzero(np.isfinite(own))
        ahead = np.maximum.accumulate(self.sign * np.interp(distance, distance[seen], own[seen]))
        return self.sign * np.minimum(ahead, self.sign * self.limit)

    def continued(self, a: float, x: Array, flux: Array) -> Array:
        """a on the `tail`: the exponential from its value at the end for which  A(g) = the integral of the flux.

        That integral needs no slope of g. It decides where a front stands, and how long a plateau is.
        """
        shares = np.linspace(0, 1, TAIL_ROWS + 1)
        means = running_integral(np.exp(np.outer(shares, RATES)), shares)[-1]
        mean = running_integral(flux[self.outward], x[self.outward])[-1] / (self.limit - self.level)
        rate = np.interp(np.log(max(mean / a, means[0])), np.log(means), RATES) if a > 0 else 0.0
        return a * np.exp(rate * shares[1:])


def at_same_level(flux: Array, u: Array, g: Array, ends: tuple[End, End]) -> Array:
    """The model's flux where its profile u has risen by the same share as g, instead of at the same x.

    The two agree once u = g. But a front moves so much with a that, read at the same x, the update runs away, or
    finds no flux at all. At the same level, the flux of a spreading front goes as the root of a, so the error halves.
    """
    (first, low), (last, high) = ends[0].anchor(g, u, ends[1]), ends[1].anchor(g, u, ends[0])
    if last <= first or u[last] <= u[first]:
        return flux
    shares = np.clip((u[first : last + 1] - u[first]) / (u[last] - u[first]), 0, 1)
    middle = np.argmax(shares > 0.5)  # from where the ripples ahead of a front are levelled
    shares[middle::-1], shares[middle:] = (
        np.minimum.accumulate(shares[middle::-1]),
        np.maximum.accumulate(shares[middle:]),
    )
    wanted = (g - low) / (high - low)
    return np.where(wanted > 0, np.interp(wanted, shares, flux[first : last + 1]), flux[first])
