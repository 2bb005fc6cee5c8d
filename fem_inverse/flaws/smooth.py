"""The flaws that are smooth functions, as sums of cosines: an uneven start, and a discrepancy of no known kind.

With a prior on its weights such a sum is a Gaussian process. As a term beside the model it is the discrepancy of
Kennedy and O'Hagan (2001), J. R. Statist. Soc. B 63.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..arrays import TINY, Array, rms, sample_indices
from ..fit.blocks import PhysicalParameters
from ..fit.noise import SHARED
from ..fit.options import ACCURACY
from ..forward.parameters import Column, Columns
from ..model.sensors import names_of
from ..prepare.neighbours import SAMPLE
from .flaw import Flaw, Labels
from .rig import Rig

MARGIN = 0.125  # The modes of a discrepancy reach beyond the data by this share of their extent.
GRAM_ROWS = 500  # So many points give the mean square of a sum of modes.


class Cosines(NamedTuple):
    """Products of cosines over a box from `low`, with a row of `waves` for each: its half waves along each axis."""

    low: Array
    lengths: Array
    waves: Array

    @classmethod
    def over(cls, points: Array, first: int, count: int, margin: float = 0.0) -> "Cosines":
        """Take so many of the smoothest over the box of some points, from the constant, which is number 0, on.

        They are level at the faces of the box, so it gets a `margin` if a sum of them is to have a slope there.
        """
        lengths = np.ptp(points, axis=0)
        most = [first + count if length else 1 for length in lengths]
        waves = np.indices(most).reshape(len(most), -1).T
        order = np.argsort(np.sum(waves**2, axis=1), kind="stable")
        return cls(
            points.min(axis=0) - margin * lengths,
            np.where(lengths, (1 + 2 * margin) * lengths, 1),
            waves[order[first : first + count]],
        )

    def __call__(self, points: Array) -> Array:
        """Return a column for each, with a mean square of 1."""
        angles = np.pi * (points - self.low) / self.lengths
        factors = [
            np.cos(np.outer(angle, k)) * np.sqrt(1 + (k > 0)) for angle, k in zip(angles.T, self.waves.T, strict=True)
        ]
        return np.prod(factors, axis=0)

    def spectrum(self, corner: float) -> Array:
        """Return the standard deviations of their weights, for a variance of 1.

        They fall off beyond a `corner` as those of the Matern prior of a do.
        """
        deviations = 1 / (1 + (np.linalg.norm(self.waves, axis=1) / corner) ** 3)
        return deviations / np.linalg.norm(deviations)


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothFlaw(Flaw):
    """A sum of `modes`, which are functions of the `variable`. Its size is its root mean square at some `points`."""

    variable: ClassVar[str]
    modes: Cosines
    points: Array

    @property
    def entries(self) -> int:
        return len(self.modes.waves)

    def deviations(self, corner: float) -> Array:
        return self.modes.spectrum(corner)

    def size(self, values: Array) -> float:
        return self.usual * rms(self._at_points @ values)

    def slopes(self, values: Array) -> Array:
        at_points = self._at_points @ values
        return self.usual * at_points @ self._at_points / (len(at_points) * rms(at_points) + TINY)

    def applied(self, physical: PhysicalParameters, values: Array, column: Column) -> PhysicalParameters:
        def function(points: Array) -> Array:
            return np.concatenate(
                [self.modes(part) @ values for part in np.array_split(points, len(points) // SAMPLE + 1)]
            )

        numbers = slice(column.number, column.number + self.entries)
        columns = Columns(numbers, column.unit, self.variable, lambda points: column.unit * self.modes(points))
        for key in self.keys:
            physical = physical.with_function(key, function, columns)
        return physical

    @cached_property
    def _at_points(self) -> Array:
        return self.modes(self.points[sample_indices(len(self.points), GRAM_ROWS)])


class UnevenStart(SmoothFlaw):
    """The initial value varies smoothly about what is stated."""

    kind = "initial"
    share = 0.01
    variable = "place"
    corners = (1.0,)

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        """Yield one flaw for all the materials whose initial value has no error of its own in the fit."""
        fitted = {error.key for error in rig.experiment.input_errors}
        keys = dict.fromkeys(material.initial.shares[0].noise_key for material in rig.model.materials)
        domain = rig.model.domain
        if free := [key for key in keys if key not in fitted]:
            points = domain.mesh.doflocs.T
            modes = Cosines.over(points, 1, 3 * domain.dimension)
            yield cls(
                where="the start", usual=cls.share * rig.span, unit="difference", keys=free, modes=modes, points=points
            )

    @property
    def name(self) -> str:
        return "unevenness of the start"

    def finding(self, size: float, labels: Labels) -> str:
        return f"the start is uneven, and differs from `initial` by about {self.amount(size, labels)}"

    def statement(self, size: float) -> str:
        return 'give the measured start as a table, or write initial = { from = "data" }'

    @property
    def measurement(self) -> str:
        return "Let the body settle for longer before the run, or measure its start at several places"


@dataclass(frozen=True, eq=False, kw_only=True)
class Discrepancy(SmoothFlaw):
    """A sensor's readings have a smooth error in time or place, which no other flaw explains. A row has a `noise`."""

    kind = "discrepancy"
    share = 0.0015
    variable = "event"
    corners = (3.0, 12.0)
    most_modes: ClassVar[tuple[int, int]] = (28, 140)  # One sensor has at most the first number, and all the second.
    noise: float

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        """Yield a flaw for each sensor of the data, with at most one mode for four of its rows."""
        model = rig.model
        channels = [channel for channel in rig.channels if len(channel.rows)]
        of_one, of_all = cls.most_modes
        for channel in channels:
            count = min(of_one, of_all // len(channels), len(channel.rows) // 4)
            points = model.data.events(channel.rows)
            modes = Cosines.over(points, 0, count or 1, MARGIN)
            keys = [model.key(cls.kind, sensor.origin) for sensor in channel.sensors]
            where = names_of(channel.sensors)
            noise = rig.noise[model.data.group[channel.rows[0]]] if rig.noise else 0.0
            yield cls(
                where=where,
                usual=cls.share * channel.span,
                unit=channel.unit,
                keys=keys,
                modes=modes,
                points=points,
                noise=noise,
            )

    @property
    def trifle(self) -> float:
        """As for any systematic residual, that is a trifle of the range, or a small share of the noise."""
        return max(ACCURACY.precision * self.usual / self.share, np.sqrt(SHARED) * self.noise)

    def finding(self, size: float, labels: Labels) -> str:
        return f"{self.where} departs smoothly from the model by about {self.amount(size, labels)}, for no known cause"

    def statement(self, size: float) -> str:
        return f"look at the residual of {self.where} in the report, for what the problem lacks"

    @property
    def measurement(self) -> str:
        return f"Add a sensor at another place than {self.where}, or repeat the run with another drive"
