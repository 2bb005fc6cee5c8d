"""Pseudo-observations of log a: the values that the user gives as `known`, `below` and `above`."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..model.settings import Settings
from ..paper.scheme import KNOWN_MARGIN
from .options import KNOTS, SMOOTHNESS

# `known` is taken to have the relative error of a value with three digits, and `below` and `above` more at each knot.
ERRORS = {"known": 2e-3, "below": 1e-2, "above": 1e-2}


@dataclass(frozen=True, eq=False)
class PseudoObservations:
    """For some `rows` of the table of a: a value of log a, its standard deviation, and whether it `is_known`.

    They come from the `settings`, and lie beyond the `measured` values of u.
    """

    settings: Settings
    measured: Array
    rows: Array
    values: Array
    errors: Array
    is_known: Array

    @classmethod
    def of(cls, settings: Settings, u: Array, measured: Array) -> "PseudoObservations":
        """Place the given values on the table `u`.

        `below` and `above` hold from two knots beyond the `measured` values on, so that a spline can get from one to
        the other. `known` is trusted the less, the further it lies outside the table.
        """
        entries: dict[int, tuple[float, float, bool]] = {}
        span = np.ptp(u)
        clearance = 2 * span / KNOTS.splines
        sides = {"below": u < measured.min() - clearance, "above": u > measured.max() + clearance}
        for name, is_outside in sides.items():
            rows = np.flatnonzero(is_outside)[:: len(u) // KNOTS.splines]
            function = settings.function(name)
            if function is None or not len(rows):
                continue
            a = function.finite({"u": u[rows]}, len(rows))
            if a.min() <= 0:
                raise InputError(f"{name} is not positive at u = {u[rows][a.argmin()]:.6g}")
            entries |= {int(row): (np.log(value), ERRORS[name], False) for row, value in zip(rows, a, strict=True)}
        if settings.known is not None:
            at, value = settings.known
            row = int(np.abs(u - at).argmin())
            distance = abs(u[row] - at) / span
            if distance <= KNOWN_MARGIN:
                entries[row] = (np.log(value), ERRORS["known"] + SMOOTHNESS.level * distance, True)
        values, errors, is_known = np.reshape(list(entries.values()), (-1, 3)).T
        return cls(settings, measured, np.array(list(entries), dtype=int), values, errors, is_known > 0)

    def only(self, kept: Array) -> "PseudoObservations":
        """Return some of them."""
        columns = (self.rows, self.values, self.errors, self.is_known)
        return PseudoObservations(self.settings, self.measured, *(column[kept] for column in columns))

    def on(self, u: Array) -> "PseudoObservations":
        """Place them on another table."""
        return self.of(self.settings, u, self.measured)

    def residual(self, log_a: Array) -> Array:
        """Return their whitened residual."""
        return (log_a[self.rows] - self.values) / self.errors

    def jacobian(self, slopes: Array) -> Array:
        """Return the derivatives of that, from those of log a."""
        return slopes[self.rows] / self.errors[:, None]
