"""What is fitted: a free curve or a user's formula, and the unknown scalars. `p` is the vector of parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy.interpolate import BSpline

from ...arrays import Array, Function
from ...errors import ConvergenceError
from ...model.quantity import Quantity
from ...recovery.evidence import Likelihood, Posterior, matern_factor

KNOTS = 80
TABLE = 801
SCALE_PRIOR = 3.0  # standard deviation of the mean of log a about the first guess
SCALAR_PRIOR = 100.0  # standard deviation of an unknown, in units of its first guess


class Family(ABC):
    """Coefficients as tables over `u`. The parameters are `count` for the curve, then the unknowns in their units."""

    count = 0

    def __init__(self, low: float, high: float, guesses: Mapping[str, float]) -> None:
        self.u = np.linspace(low, high, TABLE)
        self.scalars = {name: (self.count + i, abs(guess) or 1.0) for i, (name, guess) in enumerate(guesses.items())}
        self.centre = np.r_[np.zeros(self.count), np.sign(list(guesses.values()))]
        self.broad = SCALAR_PRIOR * np.eye(len(self.centre))[:, self.count :]
        self.shapes: list[Array] = []

    def unknowns(self, p: Array) -> dict[str, float]:
        return {name: float(p[column] * unit) for name, (column, unit) in self.scalars.items()}

    @abstractmethod
    def log_table(self, p: Array) -> tuple[Array, Array]:
        """log a at `u`, and its derivatives by the parameters."""


class FreeCurve(Family):
    """log a is a cubic spline whose coefficients have a Matern-5/2 prior."""

    count = KNOTS

    def __init__(self, low: float, high: float, guesses: Mapping[str, float], level: float) -> None:
        super().__init__(low, high, guesses)
        knots = np.arange(-3, KNOTS + 1) / (KNOTS - 3)
        self._places = knots[2:-2]
        splines = BSpline.design_matrix(np.linspace(0, 1, TABLE), knots, 3).toarray()
        self._basis = np.pad(splines, ((0, 0), (0, len(guesses))))
        self.centre[:KNOTS] = np.log(level)
        self.broad = np.column_stack([SCALE_PRIOR * (np.arange(len(self.centre)) < KNOTS), self.broad])
        self.shapes = [self.shape(length) for length in np.geomspace(0.04, 2.5, 13)]

    def shape(self, length: float) -> Array:
        """The prior's factor for a correlation length, given as a share of the range."""
        return np.pad(matern_factor(self._places, length), ((0, len(self.scalars)), (0, 0)))

    def log_table(self, p: Array) -> tuple[Array, Array]:
        return self._basis @ p, self._basis

    def nearest(self, a: Function, unknowns: Mapping[str, float], accuracy: float) -> Array:
        """The parameters of a smooth curve within about `accuracy` of log a."""
        gap = np.log(a(self.u)) - self._basis @ self.centre
        data = Likelihood(self._basis, gap, 0, TABLE).scaled(np.sqrt(KNOTS / TABLE) / accuracy)
        factor = np.hstack([self.broad, self.shape(min(0.04 + 10 * accuracy, 0.2)) * 3])
        p = self.centre + Posterior.of(factor, data).mean
        p[KNOTS:] = [unknowns[name] / unit for name, (_, unit) in self.scalars.items()]
        return p


class Formula(Family):
    def __init__(
        self, low: float, high: float, guesses: Mapping[str, float], formula: Quantity, units: Mapping[str, float]
    ) -> None:
        super().__init__(low, high, guesses)
        self.scalars = {name: (column, units[name]) for name, (column, _) in self.scalars.items()}
        self.centre = np.array([guesses[name] / units[name] for name in guesses])
        self._formula = formula

    def log_table(self, p: Array) -> tuple[Array, Array]:
        def log_a(q: Array) -> Array:
            a = self._formula({**self.unknowns(q), "u": self.u}) + np.zeros(TABLE)
            # The table reaches a little beyond the solution, where a form such as u^m may vanish or be undefined.
            valid = np.isfinite(a) & (a > 0)
            if not valid[TABLE // 25 : -TABLE // 25].all():
                raise ConvergenceError("the formula is not positive and finite over the range of u")
            return np.interp(self.u, self.u[valid], np.log(a[valid]))

        return log_a(p), np.column_stack([(log_a(p + step) - log_a(p - step)) / 2e-6 for step in 1e-6 * np.eye(len(p))])
