"""The fixed-point iteration  a -> forward solution -> next a,  which the paper's four schemes share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, anderson, rms
from ..errors import ConvergenceError, InputError, Notice, some
from ..forward.solver import TOLERANCE, Run, Solver, Watcher
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from .diagnostics import poor_fit, range_condition
from .experiment import Experiment, estimate_constant
from .record import ROWS, Iterate, Record, distance
from .result import Result

SETTLED = 0.02  # a change below this ends the rough iterations
SLOW = 0.4  # a contraction factor above this turns on Anderson's mixing of the last MEMORY iterates
MEMORY = 6
FLOOR = 1e-3  # of the typical a


class Pace:
    """Rough forward solutions while a still moves much; then accurate ones, on time steps that no longer change."""

    def __init__(self, rough: bool, tolerance: float) -> None:
        self.rough, self._tolerance = rough, tolerance
        self._times: dict[Solver, Array] = {}

    def run(self, solver: Solver, a: Coefficient, watch: Watcher | None = None) -> Run:
        if self.rough:
            return solver.run(a, min(30 * self._tolerance, 2e-3), watch=watch)
        times = self._times.get(solver)
        run = solver.run(a, self._tolerance if times is None else 0.05 * self._tolerance, times, watch)
        self._times[solver] = run.times
        return run


class Scheme(ABC):
    """An update of a on `range`. Making one checks its conditions, and solves nothing."""

    range: tuple[float, float]
    noise: float
    tolerance = 5e-4  # of the distance that a has yet to move
    starts_rough = True
    may_accelerate = True

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        self.experiment, self.model, self.settings = experiment, experiment.model, settings
        self.notices: list[Notice] = []
        self._outside = settings.function("below"), settings.function("above")

    @abstractmethod
    def step(self, a: Coefficient, pace: Pace) -> tuple[Run, Coefficient]:
        """The forward solution for a, and the next a."""

    @abstractmethod
    def summary(self) -> str:
        """What the scheme will work along, for `check`."""

    def details(self) -> dict[str, Any]:
        """What the scheme adds to the result."""
        return {}

    def tabulate(self, tau: Array, a: Array) -> Coefficient:
        """A positive coefficient on `range`, from values at rising tau."""
        u = np.linspace(*self.range, ROWS)
        values = np.interp(u, tau, a)
        if not (np.isfinite(a).all() and np.median(values) > 0):
            raise ConvergenceError(
                "the update of a is mostly negative or not finite, so the data contradict the model; "
                "check the signs of the fluxes (a positive one heats the body) and of the source"
            )
        return Coefficient(u, np.maximum(values, FLOOR * np.median(values)), *self._outside)

    def known_value(self) -> tuple[float, float] | None:
        """`known`, moved to the end of the range if it lies just beyond."""
        if self.settings.known is None:
            return None
        (u, a), (low, high) = self.settings.known, self.range
        return (min(max(u, low), high), a) if abs(u - (low + high) / 2) <= 0.56 * (high - low) else None

    def no_start_value(self, cause: str) -> InputError:
        span = f"{self.range[0]:.4g} and {self.range[1]:.4g}"
        return InputError(
            f"there is no start value for a: {cause}. Give one value as known = {{ u = ..., a = ... }} under "
            f"[reconstruction], with u between {span}, or use the method least-squares"
        )


def first_guess(scheme: Scheme) -> Coefficient:
    u, start = np.linspace(*scheme.range, ROWS), scheme.settings.function("start")
    a = (
        start.finite({"u": u}, ROWS)
        if start
        else np.full(ROWS, estimate_constant([scheme.experiment], scheme.settings.known))
    )
    if a.min() <= 0:
        raise InputError(f"start is not positive at u = {u[a.argmin()]:.6g}")
    return scheme.tabulate(u, a)


def iterate(scheme: Scheme, record: Record, a: Coefficient, rough_only: bool = False) -> tuple[str, float | None]:
    """Iterate from a. Returns why it failed, or an empty text, and the contraction factor of the plain update."""
    pace, most = (
        Pace(scheme.starts_rough, 0.2 * TOLERANCE[scheme.model.domain.dimension]),
        int(scheme.settings.max_iterations),
    )
    tried: list[tuple[Array, Array]] = []  # since the pace last changed, which itself moves a a little
    ratios: list[float] = []
    best: Iterate | None = None
    previous, worse, mixing, failure = 0.0, 0, False, f"it had not settled after max_iterations = {most}"
    for number in range(most + 1):
        pace.rough &= number < most or rough_only
        try:
            run, following = scheme.step(a, pace)
        except ConvergenceError as error:
            if best is None:
                raise
            failure = f"it broke down in iteration {number + 1}: {error}"
            break
        current, change = record.add(a, [run]), distance(following, a)
        if previous and not mixing:
            ratios.append(change / previous)
        rate = min(ratios[-1], 0.9) if ratios else 0.5
        mixing |= scheme.may_accelerate and len(ratios) >= 3 and rate > SLOW
        previous, tried = change, [*tried[-MEMORY:], (np.log(following.a), np.log(following.a / a.a))]
        if change < (SETTLED if pace.rough else scheme.tolerance) * (1 - min(rate, 0.75) if mixing else 1 - rate):
            if rough_only or not pace.rough:
                failure = ""
                break
            pace.rough, previous, tried = False, 0.0, tried[-1:]
        if best is None or current.misfit < best.misfit:
            best, worse = current, 0
        worse += current.misfit > 1.5 * best.misfit and rate > 0.85 and change > 0.01
        if worse >= 5:
            failure = f"it drifts: the misfit has grown from {best.misfit:.3g} to {current.misfit:.3g}"
            break
        a = (
            replace(following, a=following.a * np.exp(np.clip(anderson(tried) - tried[-1][0], -0.5, 0.5)))
            if mixing
            else following
        )
        tried = tried if previous else []
    if best is not None and record.last is not None and best.misfit < record.last.misfit / 1.5:
        if not failure and record.last.misfit > max(3 * scheme.noise, 0.02 * np.ptp(scheme.range)):
            failure = (
                f"it drifted to a fixed point whose misfit, {record.last.misfit:.3g}, is worse than an earlier one"
            )
        if failure:
            record.last = best
            failure += "; the iterate that fitted best is kept"
    return failure, float(np.median(ratios[1:] or ratios)) if ratios else None


def run_scheme(scheme: Scheme, record: Record) -> Result:
    failure, contraction = iterate(scheme, record, first_guess(scheme))
    assert record.last is not None
    last, stated = record.last, scheme.experiment.data.noise
    noise = rms(stated) if np.isfinite(stated).all() else scheme.noise
    warnings = [Notice("not-converged", f"{record.method} did not converge: {failure}")] if failure else []
    # These schemes do not minimise the misfit, so a little more than the noise is no sign of a wrong model.
    misfit = rms(last.residual[~scheme.experiment.spikes])
    if misfit > max(2 * noise, 0.005 * np.ptp(scheme.range)):
        warnings.append(poor_fit(misfit, noise))
    warnings += range_condition(
        scheme.range, last.reached, scheme.settings, "a is taken as constant, and an error there spreads to all of it"
    )
    if scheme.experiment.spikes.any():
        rows = some(scheme.experiment.data.rows[scheme.experiment.spikes])
        warnings.append(Notice("outliers", f"rows {rows} are isolated spikes and are left out; check them"))
    a = last.coefficient.a
    if np.mean(a <= 1.01 * FLOOR * np.median(a)) > 0.01:
        warnings.append(
            Notice(
                "not-positive",
                "the update gave a <= 0 on a part of the range, where a small positive value stands instead",
            )
        )
    known = scheme.known_value()
    if known and not failure and abs(last.coefficient(known[0]) / known[1] - 1) > 0.2:
        message = (
            f"the flux condition gives a = {last.coefficient(known[0]):.4g} at u = {known[0]:.4g}, but `known` says "
            f"{known[1]:.4g}"
        )
        warnings.append(Notice("known-conflict", message))
    return record.result(
        warnings + scheme.notices,
        converged=not failure,
        misfit=misfit,
        noise=noise,
        contraction=contraction,
        **scheme.details(),
    )
