"""Classify what lies beyond the ends of a curve in 1-d, and extrapolate a there.

Every array here follows the piece of the sought material from wall to wall, in the direction in which g rises.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cumulative_trapezoid
from ..curve.observation import CERTAIN_SIGMAS, END_ZONE, MIN_TAIL_CUT, MONOTONE_TOLERANCE, SIGNIFICANT_SIGMAS

TAIL_ROWS = 16  # The table of a has so many rows beyond an end of the range.
LOG_CHANGES = np.linspace(-10, 10, 81)  # The change of log a over a tail is interpolated among these.
LEVEL_TOLERANCE = 1e-3  # g has reached a value that is within this share of the range, however clean the data.
# g must flatten unseen if its last slope would carry it this many times as far as it has left to go.
OVERSHOOT_FACTOR = 3.0


class EndKind(Enum):
    """What g does beyond an end of the curve."""

    DIRICHLET = auto()  # It runs on to the value of a Dirichlet wall, through which there is a flow.
    AT_REST = auto()  # It runs out at the initial value, as the foot of a front or as a tail.
    NEARLY_AT_REST = auto()  # It is about to do so where the data stop.
    EXTREMUM = auto()  # It has an extremum, inside or at an insulated wall.
    OPEN = auto()  # It does none of these.


class SampledProfile(NamedTuple):
    """The recovered g on a grid x, with NaN where there are no data.

    `error` is the standard error of g, `initial` is the initial u, and `noise` is that of the data.
    """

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
class CurveEnd:
    """An end of the curve, and what lies between it and the wall."""

    kind: EndKind
    sign: int  # It is -1 at the low end and 1 at the high one.
    outward: Array  # These indices lead from the end to the wall.
    level: float  # This is g at the end.
    limit: float  # This is the wall's or the initial value if that lies a little beyond `level`, and otherwise `level`.
    arrival: int  # At this index g has got to the limit, or has its extremum.
    initial_extreme: float  # This is the initial value that lies farthest in the direction of `sign`.

    @classmethod
    def of(
        cls, profile: SampledProfile, sign: int, end: int, samples: Array, wall_value: float | None, flattens: bool
    ) -> "CurveEnd":
        """Classify the end of a curve that stops at the index `end`, and that `flattens` there or not.

        `samples` are the indices of the data with a clear slope. `wall_value` is the Dirichlet value, if there is one.
        """
        g = profile.g
        span = profile.span
        tolerance = SIGNIFICANT_SIGMAS * profile.error + LEVEL_TOLERANCE * span

        # Find the value that g is heading for. A Dirichlet value does not count if g turns back before the wall.
        initial = float(profile.initial[::sign][-1])
        last_measured = np.flatnonzero(np.isfinite(g))[::sign][-1]
        keeps_direction = sign * (g[last_measured] - g[end]) > -tolerance[last_measured]
        dirichlet = wall_value if keeps_direction else None
        limit = initial if dirichlet is None else dirichlet
        remaining = sign * (limit - g)
        is_near = np.abs(remaining) < MONOTONE_TOLERANCE * span + tolerance
        is_driven = abs(limit - initial) > LEVEL_TOLERANCE * span

        if is_near[end] and not is_driven:  # Noise may hide that g flattens.
            extrapolated = abs(profile.slope[end] * (profile.x[end::sign][-1] - profile.x[end]))
            flattens |= dirichlet is None or extrapolated > OVERSHOOT_FACTOR * (abs(remaining[end]) + tolerance[end])
        # Between the last sample that stands out and the foot of a front, the shape of g is the smoother's invention.
        threshold = np.clip(CERTAIN_SIGMAS * profile.noise, MIN_TAIL_CUT * span, END_ZONE * span)
        significant = samples[np.abs(remaining[samples]) > threshold]
        if flattens and len(significant) > 1:
            end = significant[np.argmax(sign * significant)]

        outward = np.arange(len(g))[end::sign]
        measured = outward[np.isfinite(g[outward])]
        extreme = measured[remaining[measured].argmin()]
        arrived = measured[remaining[measured] < tolerance[measured]]
        approaches_limit = remaining[end] > LEVEL_TOLERANCE * span and is_near[extreme]
        if approaches_limit and dirichlet is not None and (is_driven or not flattens):
            kind = EndKind.DIRICHLET
            arrival = outward[-1]
        elif flattens and approaches_limit and len(arrived):
            kind = EndKind.AT_REST
            arrival = arrived[0]
        elif flattens and (last_measured == outward[-1] or extreme != last_measured):
            kind = EndKind.EXTREMUM
            arrival = extreme
        else:
            kind = EndKind.NEARLY_AT_REST if flattens and approaches_limit else EndKind.OPEN
            arrival = end
        level = float(g[end])
        if kind is EndKind.OPEN or not approaches_limit:
            limit = level
        return cls(kind, sign, outward, level, limit, int(arrival), sign * np.max(sign * profile.initial))

    @property
    def flux_vanishes(self) -> bool:
        return self.kind in (EndKind.AT_REST, EndKind.NEARLY_AT_REST, EndKind.EXTREMUM)

    @property
    def approach(self) -> Array:
        """The indices along which g is known to go from `level` to `limit`; the end alone if it is not."""
        if self.kind in (EndKind.DIRICHLET, EndKind.AT_REST):
            return self.outward[: 1 + abs(self.arrival - self.outward[0])]
        return self.outward[:1]

    @property
    def tail(self) -> Array:
        """The rows of the table of a beyond the end, outward."""
        if self.level == self.limit:
            return np.zeros(0)
        return np.linspace(self.level, self.limit, 1 + TAIL_ROWS)[1:]

    def monotone_approach(self, x: Array, g: Array) -> Array:
        """Return g along the `approach`, led on to the limit without turning back, also where there are no data."""
        values = np.r_[g[self.approach[:-1]], self.limit]
        distance = np.abs(x[self.approach] - x[self.approach[0]])
        measured = np.isfinite(values)
        filled = np.interp(distance, distance[measured], values[measured])
        monotone = np.maximum.accumulate(self.sign * filled)
        return self.sign * np.minimum(monotone, self.sign * self.limit)

    def extrapolate(self, tau: Array, a: Array, x: Array, flux: Array) -> Array:
        """Return a on the `tail`, as an exponential from its last value.

        Along an `approach`, the rise of A(g) is the integral of the flux, which needs no slope of g. That decides where
        a front stands, and how long a plateau is. Without one, log a keeps the trend that it has near the end.
        """
        shares = np.linspace(0, 1, TAIL_ROWS + 1)
        length = self.limit - self.level
        end_zone = END_ZONE * np.ptp(tau)
        a_end, a_inside = np.interp([self.level, self.level - self.sign * end_zone], tau, a)
        if min(a_end, a_inside) <= 0:
            log_change = 0.0
        elif len(self.approach) > 1:
            exponential_means = cumulative_trapezoid(np.exp(np.outer(shares, LOG_CHANGES)), shares)[-1]
            mean_a = cumulative_trapezoid(flux[self.approach], x[self.approach])[-1] / length
            # A flux against the slope is noise. Taken as a = 0, it would seal the wall.
            log_change = 0.0
            if mean_a > 0:
                log_change = np.interp(np.log(mean_a / a_end), np.log(exponential_means), LOG_CHANGES)
        else:
            log_change = np.log(a_end / a_inside) * abs(length) / end_zone
        return a_end * np.exp(log_change * shares[1:])
