"""What the paper's four schemes share: an update  a -> forward solution -> next a."""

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

ROWS = 401  # of a coefficient's table
FLOOR = 1e-3  # of the typical a: what stands where the update is not positive
ROUGHER, ROUGHEST = 30.0, 2e-3  # a rough step errs this many times more, up to this: a third as many steps
NEAR_END = 0.06  # of the range: `known` this far outside it still counts, since flat tails are cut off the range


class Pace:
    """Rough forward solutions while a still moves much; then accurate ones, on time steps that no longer change.

    One that `stays_rough` only gives a first guess to a fit.
    """

    def __init__(self, rough: bool, tolerance: float, stays_rough: bool = False) -> None:
        self.rough, self.stays_rough, self._tolerance = rough, stays_rough, tolerance
        self._last: dict[Predictor, Prediction] = {}

    def run(self, predictor: Predictor, a: Coefficient, watch: Watcher | None = None) -> Prediction:
        guesses = predictor.model.guesses
        is_table = a.below is None and a.above is None
        parameters = Parameters(Antiderivative(a.u, a.a), guesses) if is_table else Parameters.of(a, guesses)
        if self.rough:
            return predictor.run(parameters, min(ROUGHER * self._tolerance, ROUGHEST), watch=watch)
        last = self._last.get(predictor)
        tolerance, timeline = (self._tolerance * NEWTON_SHARE, last.timeline) if last else (self._tolerance, None)
        self._last[predictor] = run = predictor.run(parameters, tolerance, timeline, watch=watch, guide=last)
        return run


class SchemeDetails(NamedTuple):
    """What a scheme adds to the result: the `curve` of report.json, and further fields at the nodes of a space."""

    curve: dict[str, Any] | None = None
    recovered: Callable[[Space], dict[str, Array]] | None = None


class Assessment(NamedTuple):
    """The standard deviation of log a at the rows of the last iterate, if a scheme has a band; its doubts; and
    the intervals of u in its range about which it has no data."""

    deviation: Array | None = None
    notices: tuple[Notice, ...] = ()
    gaps: tuple[tuple[float, float], ...] = ()


class Scheme(ABC):
    """An update of a on `range`. Making one checks its conditions, and solves nothing."""

    range: tuple[float, float]
    noise: float
    tolerance = 5e-4  # of the distance that a has yet to move
    starts_rough = True
    may_accelerate = True
    stride = 1  # in rungs, of the search for a first constant

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        for name, instrument in zip(experiment.model.data_names, experiment.model.instruments, strict=True):
            if not instrument.is_plain:
                raise Inapplicable(
                    "it needs u itself, at points",
                    f"; {name} has `measures`, `blur`, `lag` or `response`, so use the method auto or least-squares",
                )
        if experiment.model.starts_from_data:
            raise Inapplicable("it needs a known initial value", "; use the method auto or least-squares")
        self.experiment, self.model, self.settings = experiment, experiment.model, settings
        self.notices: list[Notice] = []
        self._outside = settings.function("below"), settings.function("above")

    @abstractmethod
    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        """The forward solution for a, and the next a."""

    @abstractmethod
    def summary(self) -> str:
        """What the scheme will work along, for `check`."""

    def details(self) -> SchemeDetails:
        return SchemeDetails()

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        """How far the last iterate may be from the true a."""
        return Assessment()

    @property
    def u(self) -> Array:
        """The rows of the table that is iterated. A scheme may add some beyond `range`."""
        return np.linspace(*self.range, ROWS)

    def reported(self, a: Coefficient) -> Coefficient:
        """The part of an iterate that lies in `range`."""
        inside = (a.u >= self.range[0]) & (a.u <= self.range[1])
        return replace(a, u=a.u[inside], a=a.a[inside])

    def reached(self, last: Iterate) -> tuple[float, float]:
        """The values of u at which the solution depends on a."""
        return last.reached

    def tabulate(self, tau: Array, a: Array) -> Coefficient:
        """A positive coefficient on `range`, from values at rising tau."""
        values = np.interp(self.u, tau, a)
        typical = np.median(self.reported(Coefficient(self.u, values)).a)
        if not (np.isfinite(a).all() and typical > 0):
            raise ConvergenceError(
                "the update of a is mostly negative or not finite, so the data contradict the model; "
                "check the signs of the fluxes (a positive one heats the body) and of the source"
            )
        return Coefficient(self.u, np.maximum(values, FLOOR * typical), *self._outside)

    def known_value(self, measured: tuple[float, float] | None = None) -> tuple[float, float] | None:
        """`known`, moved to the end of the range if it lies just beyond that, or beyond what is `measured`."""
        if self.settings.known is None:
            return None
        (u, a), (low, high) = self.settings.known, measured or self.range
        return (float(np.clip(u, *self.range)), a) if max(low - u, u - high) <= NEAR_END * (high - low) else None

    def no_start_value(self, cause: str) -> Inapplicable:
        span = f"{self.range[0]:.4g} and {self.range[1]:.4g}"
        if self.settings.known is not None:
            cause += f", and `known` is at u = {self.settings.known[0]:g}, too far from the data"
        return Inapplicable(
            f"there is no start value for a: {cause}",
            f". Give one value as known = {{ u = ..., a = ... }} under "
            f"[reconstruction], with u between {span}, or use the method least-squares",
        )
