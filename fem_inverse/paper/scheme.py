"""What the paper's four schemes share: each is an update  a_k -> forward solution u_k -> a_k+1."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, Inapplicable, Notice
from ..experiment.experiment import Experiment
from ..experiment.record import Iterate
from ..forward.antiderivative import Antiderivative
from ..forward.parameters import Parameters
from ..forward.solver import Watcher
from ..forward.space import Space
from ..forward.stepping import NEWTON_SHARE
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction, Predictor

TABLE_ROWS = 401  # A coefficient is iterated as a table with this many rows.
FLOOR = 1e-3  # Where the update is not positive, this share of the typical a stands in its place.
# A rough forward solution has ROUGH_FACTOR times the tolerance, up to MAX_ROUGH_TOLERANCE. It takes a third as many
# time steps.
ROUGH_FACTOR = 30.0
MAX_ROUGH_TOLERANCE = 2e-3
KNOWN_MARGIN = 0.06  # `known` still counts at this share of the range outside it, since flat tails are cut off.


class ForwardSchedule:
    """The accuracy of the forward solutions through an iteration.

    They are `rough` while a still moves much. Then they are accurate, on time steps that no longer change. An iteration
    that `stays_rough` only gives a first guess to a fit.
    """

    def __init__(self, rough: bool, tolerance: float, stays_rough: bool = False) -> None:
        self.rough = rough
        self.stays_rough = stays_rough
        self._tolerance = tolerance
        self._previous: dict[Predictor, Prediction] = {}

    def run(self, predictor: Predictor, a: Coefficient, watch: Watcher | None = None) -> Prediction:
        """Solve the forward problem for a. An accurate solution takes the time steps of the one before it, if any."""
        guesses = predictor.model.guesses
        is_table = a.below is None and a.above is None
        parameters = Parameters(Antiderivative(a.u, a.a), guesses) if is_table else Parameters.of(a, guesses)
        if self.rough:
            return predictor.run(parameters, min(ROUGH_FACTOR * self._tolerance, MAX_ROUGH_TOLERANCE), watch=watch)
        previous = self._previous.get(predictor)
        tolerance = self._tolerance * NEWTON_SHARE if previous else self._tolerance
        timeline = previous.timeline if previous else None
        run = predictor.run(parameters, tolerance, timeline, watch=watch, guide=previous)
        self._previous[predictor] = run
        return run


class SchemeDetails(NamedTuple):
    """What a scheme adds to the result: the `curve` of report.json, and further fields at the nodes of a space."""

    curve: dict[str, Any] | None = None
    recovered: Callable[[Space], dict[str, Array]] | None = None


class Assessment(NamedTuple):
    """A scheme's estimate of its error.

    `deviation` is the standard deviation of log a at the rows of the last iterate, if the scheme has a band. `notices`
    are its warnings, and `gaps` are the intervals of u in its range about which it has no data.
    """

    deviation: Array | None = None
    notices: tuple[Notice, ...] = ()
    gaps: tuple[tuple[float, float], ...] = ()


class Scheme(ABC):
    """An update of a on `range`. Making one checks its conditions, and solves nothing."""

    range: tuple[float, float]
    noise: float
    tolerance = 5e-4  # The iteration stops when the relative distance of a from its limit is below this.
    starts_rough = True
    may_accelerate = True
    stride = 1  # The search for a first constant takes this many rungs of its ladder at a time.

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        """Refuse the problems that no scheme can serve."""
        for name, instrument in zip(experiment.model.data_names, experiment.model.instruments, strict=True):
            if not instrument.is_plain:
                raise Inapplicable(
                    "it needs u itself, at points",
                    f"; {name} has `measures`, `blur`, `lag` or `response`, so use the method auto or least-squares",
                )
        if experiment.model.starts_from_data:
            raise Inapplicable("it needs a known initial value", "; use the method auto or least-squares")
        if any(condition.storage is not None for condition in experiment.model.conditions):
            raise Inapplicable("it takes no `capacity` at a boundary", "; use the method auto or least-squares")
        self.experiment = experiment
        self.model = experiment.model
        self.settings = settings
        self.notices: list[Notice] = []
        self._below = settings.function("below")
        self._above = settings.function("above")

    @abstractmethod
    def step(self, a: Coefficient, pace: ForwardSchedule) -> tuple[Prediction, Coefficient]:
        """Return the forward solution for a, and the next a."""

    @abstractmethod
    def summary(self) -> str:
        """Describe the curve or the trace that the scheme will work along, for the command `check`."""

    def details(self) -> SchemeDetails:
        return SchemeDetails()

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        """Estimate how far the last iterate may be from the true a."""
        return Assessment()

    @property
    def u(self) -> Array:
        """The rows of the table that is iterated. A scheme may add some beyond `range`."""
        return np.linspace(*self.range, TABLE_ROWS)

    def within_range(self, a: Coefficient) -> Coefficient:
        """Return the part of an iterate that lies in `range`, which is the part that is reported."""
        inside = (a.u >= self.range[0]) & (a.u <= self.range[1])
        return replace(a, u=a.u[inside], a=a.a[inside])

    def reached(self, last: Iterate) -> tuple[float, float]:
        """Return the interval of u on which the solution depends on a."""
        return last.reached

    def tabulate(self, tau: Array, a: Array) -> Coefficient:
        """Interpolate values of a at rising tau onto the rows of the table, and keep them positive."""
        values = np.interp(self.u, tau, a)
        typical = np.median(self.within_range(Coefficient(self.u, values)).a)
        if not (np.isfinite(a).all() and typical > 0):
            raise ConvergenceError(
                "the update of a is mostly negative or not finite, so the data contradict the model; "
                "check the signs of the fluxes (a positive one heats the body) and of the source"
            )
        return Coefficient(self.u, np.maximum(values, FLOOR * typical), self._below, self._above)

    def known_value(self, measured: tuple[float, float] | None = None) -> tuple[float, float] | None:
        """Return `known` as (u, a) with u clipped to the range, or None if there is none that is near enough.

        It is near enough just beyond the `measured` interval of u, which by default is the range.
        """
        if self.settings.known is None:
            return None
        u, a = self.settings.known
        low, high = measured or self.range
        if max(low - u, u - high) <= KNOWN_MARGIN * (high - low):
            return float(np.clip(u, *self.range)), a
        return None

    def no_start_value(self, cause: str) -> Inapplicable:
        """Return the refusal of a problem in which nothing fixes the constant of integration."""
        span = f"{self.range[0]:.4g} and {self.range[1]:.4g}"
        if self.settings.known is not None:
            cause += f", and `known` is at u = {self.settings.known[0]:g}, too far from the data"
        return Inapplicable(
            f"there is no start value for a: {cause}",
            ". Give one value as known = { u = ..., a = ... } under "
            f"[reconstruction], with u between {span}, or use the method least-squares",
        )
