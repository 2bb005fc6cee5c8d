"""The table of methods, and the one verb that runs them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import ConvergenceError, CurveRefused, InputError, Interrupted, Notice, located, unknown
from ..model.coefficient import Coefficient
from ..model.problem import Problem
from ..model.settings import Settings
from .along_curve import AlongCurve
from .experiment import Experiment
from .integrated import Integrated
from .iteration import Scheme, first_guess, iterate, run_scheme
from .least_squares.method import fit_least_squares
from .record import Record
from .result import Result
from .traces import TraceFlux, TraceMixed, TracePde


def final_time_scheme(experiment: Experiment, settings: Settings) -> Scheme:
    return (Integrated if experiment.model.domain.dimension == 1 else AlongCurve)(experiment, settings)


SCHEMES: dict[str, Callable[[Experiment, Settings], Scheme]] = {
    "fixed-point": final_time_scheme,
    "trace-pde": TracePde,
    "trace-mixed": TraceMixed,
    "trace-flux": TraceFlux,
}
METHODS = ("auto", *SCHEMES, "least-squares")
STARTERS = ("fixed-point", "trace-flux")  # what auto tries for a first guess, in order
SHARED = ("method", "start", "known", "below", "above", "max_iterations", "formula")  # by all problems of one material


def reconstruct(problem: Problem | Sequence[Problem], method: str | None = None, *, strict: bool = True) -> Result:
    """Recover a(u) from one problem, or from several on the same material.

    `method` overrides the problem's own. If the computation does not converge, ConvergenceError is raised with
    the last iterate as its `result`; with `strict=False` that result is returned instead.
    """
    problems = [problem] if isinstance(problem, Problem) else list(problem)
    settings = common_settings(problems, method)
    record = Record(prepare(problems))
    try:
        # The dense matrices are small, so threads only cost time, and would make the last digits depend on the machine.
        with threadpool_limits(1), located(problems[0].name if len(problems) == 1 else ""):
            result = _run(record, settings)
    except KeyboardInterrupt:
        if record.last is None:
            raise
        raise Interrupted(
            record.result([Notice("not-converged", "interrupted: this is the last iterate")], converged=False)
        ) from None
    except ConvergenceError as error:
        if record.last is None:
            raise
        result = record.result([Notice("not-converged", f"{record.method} broke down: {error}")], converged=False)
    if strict and not result.converged:
        raise ConvergenceError(result.warnings[0].message, result)
    return result


def prepare(problems: list[Problem]) -> list[Experiment]:
    experiments = []
    for problem in problems:
        with located(problem.name):
            experiments.append(Experiment(problem))
    return experiments


def common_settings(problems: list[Problem], method: str | None) -> Settings:
    if not problems:
        raise InputError("there is no problem to reconstruct from")
    chosen: dict[str, Any] = {} if method is None else {"method": method}
    for name in (name for name in SHARED if name not in chosen):
        given = [value for p in problems if (value := getattr(p.settings, name)) != getattr(Settings(), name)]
        if any(value != given[0] for value in given):
            raise InputError(f"the problems disagree on `{name}`; give it in one of them only")
        chosen[name] = given[0] if given else getattr(Settings(), name)
    if chosen["method"] not in METHODS:
        raise unknown("method", chosen["method"], METHODS)
    return replace(problems[0].settings, **chosen)


def make_scheme(name: str, experiments: list[Experiment], settings: Settings) -> Scheme:
    """One of the paper's schemes, asked for by name."""
    if len(experiments) > 1:
        raise InputError(f"{name} takes one problem; use the method auto or least-squares for several")
    if experiments[0].model.unknowns or settings.formula is not None:
        raise InputError(f"{name} cannot fit [unknowns] or a formula; use the method auto or least-squares")
    return SCHEMES[name](experiments[0], settings)


def find_starter(experiments: list[Experiment], settings: Settings) -> tuple[str, Scheme] | str:
    """The first of the paper's methods whose conditions hold, or why none does."""
    obstacles = []
    for name in STARTERS:
        for experiment in experiments:
            own = replace(experiment.problem.settings, **{key: getattr(settings, key) for key in SHARED})
            try:
                return name, SCHEMES[name](experiment, replace(own, max_iterations=8))
            except CurveRefused:
                raise
            except InputError as error:
                obstacles.append(f"{name}: {str(error).split(';')[0].split('. ')[0]}")
    return "; ".join(dict.fromkeys(obstacles))


def _run(record: Record, settings: Settings) -> Result:
    if settings.method in SCHEMES:
        record.begin(settings.method)
        return replace(
            run_scheme(make_scheme(settings.method, record.experiments, settings), record), reason="it was asked for"
        )
    start, extras = (
        _paper_start(record, settings) if settings.method == "auto" else (None, {"reason": "it was asked for"})
    )
    guesses = {name: guess for e in reversed(record.experiments) for name, guess in e.model.unknowns.items()}
    record.begin("least-squares")
    parts = fit_least_squares(record, settings, guesses, start)
    if settings.known is not None:
        u, (low, high) = settings.known[0], parts["coefficient"].range
        if abs(u - (low + high) / 2) > 0.55 * (high - low):
            parts["warnings"].append(
                Notice(
                    "known-conflict",
                    f"`known` is at u = {u:g}, outside the range {low:.4g} to {high:.4g}, and has no effect",
                )
            )
    parts["comparisons"] = extras.pop("comparisons", {}) | parts.get("comparisons", {})
    return record.result(**extras | parts)


def _paper_start(record: Record, settings: Settings) -> tuple[Coefficient | None, dict[str, Any]]:
    """A few cheap iterations of the paper's method, and what they add to the result."""
    reason = "it is the most accurate method and gives a band; it started from "
    fallback = "the given `start`" if settings.start is not None else "an estimated constant"
    starter = find_starter(record.experiments, settings)
    if isinstance(starter, str):
        return None, {"reason": f"{reason}{fallback}, since the paper's methods do not apply ({starter})"}
    name, scheme = starter
    own = Record([scheme.experiment], name)
    try:
        contraction = iterate(scheme, own, first_guess(scheme), rough_only=True)[1]
    except (ConvergenceError, InputError) as error:
        return None, {"reason": f"{reason}{fallback}, since {name} failed ({error})"}
    finally:
        if len(record.experiments) == 1:  # so that Ctrl-C has an iterate to keep
            record.method, record.last = name, own.last
    a = own.coefficients[int(np.argmin([entry["misfit"] for entry in own.history]))]
    details = scheme.details() if scheme.experiment is record.experiments[0] else {}
    return a, details | {"reason": reason + name, "comparisons": {name: a}, "contraction": contraction}
