"""The table of methods, and the one function that runs them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..cores import OutOfTime, Task, cores, time_limit
from ..diagnostics.plausibility import explained
from ..errors import (
    ConvergenceError,
    CurveRefused,
    Inapplicable,
    InputError,
    Interrupted,
    Notice,
    OutOfReach,
    located,
    unknown,
)
from ..experiment.experiment import Experiment
from ..experiment.record import Record
from ..model.coefficient import Coefficient
from ..model.problem import Problem, common_labels
from ..model.sensors import merged
from ..model.settings import Settings
from ..paper.bundle import Bundle
from ..paper.integrated import Integrated
from ..paper.iteration import IterationOutcome, Stop, iterate
from ..paper.quasi_newton import solve
from ..paper.scheme import Scheme, SchemeDetails
from ..paper.trace_ode import TraceMixed, TraceOde, TracePde
from ..paper.traces import TraceFlux
from . import assembly
from .least_squares import least_squares
from .result import Result
from .review import reviewed


def final_time_scheme(experiment: Experiment, settings: Settings) -> Scheme:
    """Return the paper's scheme for a field at the final time: in its integrated form for one profile."""
    is_one_profile = experiment.model.domain.dimension == 1 and len(settings.paths) <= 1
    return (Integrated if is_one_profile else Bundle)(experiment, settings)


SCHEMES: dict[str, Callable[[Experiment, Settings], Scheme]] = {
    "fixed-point": final_time_scheme,
    "trace-pde": TracePde,
    "trace-mixed": TraceMixed,
    "trace-flux": TraceFlux,
}
METHODS = ("auto", *SCHEMES, "least-squares")
STARTERS = ("fixed-point", "trace-flux")  # auto tries these for a first guess, in this order.
START_ITERATIONS = 8  # By then a starter is nearer than the fit needs, or never will be.
AFTER_A_BREAKDOWN = "Mend what the warning names as the cause of the breakdown, or give a first guess of a as `start`."
# All the problems of one material share these settings.
SHARED = ("method", "start", "known", "below", "above", "max_iterations", "max_seconds", "formula", "flaws")


def reconstruct(problem: Problem | Sequence[Problem], method: str | None = None, *, strict: bool = True) -> Result:
    """Recover a(u) in  capacity * u_t - div(a(u) grad u) = source  from measurements of u.

    Parameters
    ----------
    problem
        One experiment, or several on the same material.
    method
        In place of the problem's own.
    strict
        Whether a computation that does not converge raises ConvergenceError, with the last iterate as its `result`.
        Otherwise that result is returned.

    Returns
    -------
    Result

    References
    ----------
    Kaltenbacher and Rundell, "On uniqueness and reconstruction of a nonlinear diffusion term in a parabolic
    equation", arXiv:2101.06696.
    """
    problems = [problem] if isinstance(problem, Problem) else list(problem)
    settings = common_settings(problems, method)
    has_python = any(each.model.calls_python for each in problems)  # A user's function may not bear threads.
    name = problems[0].name if len(problems) == 1 else ""
    with time_limit(settings.max_seconds) as lift_limit, np.errstate(all="ignore"):  # A wild trial may overflow.
        record = Record(prepare(problems))
        result = None
        try:
            with cores(1 if has_python else 2), located(name):
                result = _run_or_last(record, settings)
                result = reviewed(result, record)
        except OutOfTime:
            lift_limit()
            result = _out_of_time(result, record, settings)
        except KeyboardInterrupt:
            if record.last is None:
                raise
            lift_limit()
            notice = Notice("not-converged", "interrupted: this is the last iterate", remedy="Run it again.")
            raise Interrupted(assembly.of_record(record, [notice], converged=False)) from None
    if strict and not result.converged:
        raise ConvergenceError(result.warnings[0].message, result)
    return result


def _run_or_last(record: Record, settings: Settings) -> Result:
    """Run the method. If a forward solution breaks down, return the last iterate with the reason."""
    try:
        return _run(record, settings)
    except OutOfReach as refusal:
        raise explained(refusal, record.experiments) from None
    except ConvergenceError as error:
        if record.last is None:
            raise
        notice = Notice("not-converged", f"{record.method} broke down: {error}", remedy=AFTER_A_BREAKDOWN)
        return assembly.of_record(record, [notice], converged=False)


def _out_of_time(unreviewed: Result | None, record: Record, settings: Settings) -> Result:
    """Return what there is when `max_seconds` have passed, as not converged."""
    message = f"it has used up max_seconds = {settings.max_seconds:g}"
    if record.last is None:
        raise ConvergenceError(f"{message} before its first iterate")
    result = unreviewed or assembly.of_record(record, [], converged=False)
    notice = Notice("not-converged", f"{message}: this is the last iterate", "fatal", "Raise `max_seconds`.")
    return replace(result, converged=False, warnings=(notice, *result.warnings))


def prepare(problems: list[Problem]) -> list[Experiment]:
    """Make the problems ready for a reconstruction, with the sensors that they share."""
    sensors = merged(sensor for problem in problems for sensor in problem.model.sensors)
    experiments = []
    for problem in problems:
        with located(problem.name):
            experiments.append(Experiment(problem, sensors))
    return experiments


def common_settings(problems: list[Problem], method: str | None) -> Settings:
    """Return the settings of the first problem, with those that all share taken from whichever gives them."""
    if not problems:
        raise InputError("there is no problem to reconstruct from")
    common_labels(problems)  # This refuses different units.
    chosen: dict[str, Any] = {} if method is None else {"method": method}
    for name in (name for name in SHARED if name not in chosen):
        default = getattr(Settings(), name)
        values = [getattr(problem.settings, name) for problem in problems]
        given = [value for value in values if value != default]
        if any(value != given[0] for value in given):
            raise InputError(f"the problems disagree on `{name}`; give it in one of them only")
        chosen[name] = given[0] if given else default
    if chosen["method"] not in METHODS:
        raise unknown("method", chosen["method"], METHODS)
    return replace(problems[0].settings, **chosen)


def make_scheme(name: str, experiments: list[Experiment], settings: Settings) -> Scheme:
    """Return one of the paper's schemes, which was asked for by name."""
    if len(experiments) > 1:
        raise Inapplicable(f"{name} takes one problem", "; use the method auto or least-squares for several")
    if experiments[0].model.unknowns or settings.formula is not None:
        raise Inapplicable(f"{name} cannot fit [unknowns] or a formula", "; use the method auto or least-squares")
    return SCHEMES[name](experiments[0], settings)


def find_starter(experiments: list[Experiment], settings: Settings) -> tuple[str, Scheme] | str:
    """Return the first of the paper's methods whose conditions hold, with its name; or else why none does."""
    shared: dict[str, Any] = {key: getattr(settings, key) for key in SHARED} | {"max_iterations": START_ITERATIONS}
    obstacles = []
    for name in STARTERS:
        for experiment in experiments:
            try:
                return name, SCHEMES[name](experiment, replace(experiment.problem.settings, **shared))
            except CurveRefused:
                raise
            except InputError as error:
                obstacle = obstacle_in(error)
                obstacles.append(obstacle if name in obstacle else f"{name}: {obstacle}")
    return "; ".join(dict.fromkeys(obstacles))


def obstacle_in(refusal: InputError) -> str:
    """Return what stands in the way of a method, without the advice."""
    return refusal.obstacle if isinstance(refusal, Inapplicable) else str(refusal)


class Start(NamedTuple):
    """What the fit starts from and why; and if that is one of the paper's methods, what it adds to the result."""

    reason: str
    coefficient: Coefficient | None = None
    method: str = ""
    ending: IterationOutcome | None = None
    details: SchemeDetails = SchemeDetails()


def _run(record: Record, settings: Settings) -> Result:
    """Run one of the paper's schemes, or else the fit."""
    if settings.method in SCHEMES:
        record.begin(settings.method)
        scheme = make_scheme(settings.method, record.experiments, settings)
        ending = solve(scheme, record) if isinstance(scheme, TraceOde) else iterate(scheme, record)
        return replace(assembly.of_scheme(scheme, record, ending), reason="it was asked for")
    for experiment in record.experiments:
        experiment.build_ahead()
    start = _paper_start(record, settings) if settings.method == "auto" else Start("it was asked for")
    record.begin("least-squares")
    details = _recovered_ahead(start.details, record.experiments[0])
    result = replace(least_squares(record, settings, start.coefficient), reason=start.reason)
    if start.coefficient is not None and start.ending is not None:
        shown = {start.method: start.coefficient} if start.ending.stop is Stop.SETTLED else {}
        result = replace(result, comparisons=shown | result.comparisons, contraction=start.ending.contraction)
    return assembly.with_details(result, details, record)


def _recovered_ahead(details: SchemeDetails, experiment: Experiment) -> SchemeDetails:
    """Recover the fields at the nodes on the second core, for the mesh that a fit usually ends on."""
    recovered = details.recovered
    if recovered is None:
        return details
    ahead = Task(lambda: recovered(experiment.fine.space), experiment.is_heavy)
    return details._replace(
        recovered=lambda space: ahead.result() if space is experiment.fine.space else recovered(space)
    )


def _paper_start(record: Record, settings: Settings) -> Start:
    """Take a few cheap iterations of the paper's method, where one applies."""
    reason = "it is the most accurate method. It started from "
    fallback = "the given `start`" if settings.start is not None else "an estimated constant"
    starter = find_starter(record.experiments, settings)
    if isinstance(starter, str):
        return Start(f"{reason}{fallback}, since the paper's methods do not apply. {starter}")
    name, scheme = starter
    trial = Record([scheme.experiment], name)
    try:
        ending = iterate(scheme, trial, rough_only=True)
    except (ConvergenceError, InputError) as error:
        return Start(f"{reason}{fallback}, since {name} failed: {error}")
    finally:
        if len(record.experiments) == 1:  # So Ctrl-C has an iterate to keep.
            record.method = name
            record.last = trial.last
    best = trial.coefficients[int(np.argmin([entry["misfit"] for entry in trial.history]))]
    details = scheme.details() if scheme.experiment is record.experiments[0] else SchemeDetails()
    return Start(reason + name, best, name, ending, details)
