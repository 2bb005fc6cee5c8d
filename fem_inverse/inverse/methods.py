"""The table of methods, and the one verb that runs them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..cores import Task, cores
from ..errors import ConvergenceError, CurveRefused, InputError, Interrupted, Notice, OutOfReach, located, unknown
from ..experiment.experiment import Experiment
from ..experiment.record import Record
from ..fit.constant import constant_of
from ..fit.formula import fit_formula, fits_worse
from ..fit.method import fit_free_curve
from ..model.coefficient import Coefficient
from ..model.problem import Problem, common_labels
from ..model.quantity import as_quantity, text_of
from ..model.sensors import merged
from ..model.settings import Settings
from ..model.unknown import Unknown
from ..paper.bundle import Bundle
from ..paper.integrated import Integrated
from ..paper.iteration import Ending, Stop, iterate
from ..paper.quasi_newton import solve
from ..paper.scheme import Scheme, SchemeDetails
from ..paper.trace_ode import TraceMixed, TraceOde, TracePde
from ..paper.traces import TraceFlux
from . import assembly
from .result import Result
from .sense import explained, judged


def final_time_scheme(experiment: Experiment, settings: Settings) -> Scheme:
    is_one_profile = experiment.model.domain.dimension == 1 and len(settings.paths) <= 1
    return (Integrated if is_one_profile else Bundle)(experiment, settings)


SCHEMES: dict[str, Callable[[Experiment, Settings], Scheme]] = {
    "fixed-point": final_time_scheme,
    "trace-pde": TracePde,
    "trace-mixed": TraceMixed,
    "trace-flux": TraceFlux,
}
METHODS = ("auto", *SCHEMES, "least-squares")
STARTERS = ("fixed-point", "trace-flux")  # what auto tries for a first guess, in order
START_ITERATIONS = 8  # of a starter: by then it is nearer than the fit needs, or never will be
POSITIVE = ("conductance", "capacity", "coefficient")
SHARED = ("method", "start", "known", "below", "above", "max_iterations", "formula")  # by all problems of one material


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
    record = Record(prepare(problems))
    most = 1 if any(own.model.calls_python for own in problems) else 2  # a user's function may not bear threads
    try:
        with cores(most), located(problems[0].name if len(problems) == 1 else ""):
            result = judged(_run_or_last(record, settings), record)
    except KeyboardInterrupt:
        if record.last is None:
            raise
        notice = Notice("not-converged", "interrupted: this is the last iterate", remedy="Run it again.")
        raise Interrupted(assembly.of_record(record, [notice], converged=False)) from None
    if strict and not result.converged:
        raise ConvergenceError(result.warnings[0].message, result)
    return result


def _run_or_last(record: Record, settings: Settings) -> Result:
    try:
        return _run(record, settings)
    except OutOfReach as refusal:
        raise explained(refusal, record.experiments) from None
    except ConvergenceError as error:
        if record.last is None:
            raise
        notice = Notice("not-converged", f"{record.method} broke down: {error}")
        return assembly.of_record(record, [notice], converged=False)


def prepare(problems: list[Problem]) -> list[Experiment]:
    experiments, sensors = [], merged(sensor for problem in problems for sensor in problem.model.sensors)
    for problem in problems:
        with located(problem.name):
            experiments.append(Experiment(problem, sensors))
    return experiments


def common_settings(problems: list[Problem], method: str | None) -> Settings:
    if not problems:
        raise InputError("there is no problem to reconstruct from")
    common_labels(problems)  # which refuses different units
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
                return name, SCHEMES[name](experiment, replace(own, max_iterations=START_ITERATIONS))
            except CurveRefused:
                raise
            except InputError as error:
                obstacle = obstacle_in(error)
                obstacles.append(obstacle if obstacle.startswith(name) else f"{name}: {obstacle}")
    return "; ".join(dict.fromkeys(obstacles))


def obstacle_in(refusal: InputError) -> str:
    """Without the advice that follows it."""
    return str(refusal).split(";")[0].split(". ")[0]


class Start(NamedTuple):
    """What the fit starts from and why; and if that is one of the paper's methods, what it adds to the result."""

    reason: str
    coefficient: Coefficient | None = None
    method: str = ""
    ending: Ending | None = None
    details: SchemeDetails = SchemeDetails()


def _run(record: Record, settings: Settings) -> Result:
    if settings.method in SCHEMES:
        record.begin(settings.method)
        scheme = make_scheme(settings.method, record.experiments, settings)
        ending = solve(scheme, record) if isinstance(scheme, TraceOde) else iterate(scheme, record)
        return replace(assembly.of_scheme(scheme, record, ending), reason="it was asked for")
    for experiment in record.experiments:
        experiment.prepare("coarse")
    start = _paper_start(record, settings) if settings.method == "auto" else Start("it was asked for")
    record.begin("least-squares")
    details = _begun(start.details, record.experiments[0])
    result = replace(_fit(record, settings, start.coefficient), reason=start.reason)
    if start.coefficient is not None and start.ending is not None:
        shown = {start.method: start.coefficient} if start.ending.stop is Stop.SETTLED else {}
        result = replace(result, comparisons=shown | result.comparisons, contraction=start.ending.contraction)
    return assembly.with_details(result, details, record)


def _begun(details: SchemeDetails, experiment: Experiment) -> SchemeDetails:
    """With the fields at the nodes recovered on the second core, for the mesh that a fit usually ends on."""
    if (recovered := details.recovered) is None:
        return details
    ahead = Task(lambda: recovered(experiment.fine.space), experiment.is_heavy)
    return details._replace(
        recovered=lambda space: ahead.result() if space is experiment.fine.space else recovered(space)
    )


def _fit(record: Record, settings: Settings, start: Coefficient | None) -> Result:
    """A free curve, and then the formula if there is one."""
    unknowns = _common_unknowns(record.experiments)
    used = {name for e in record.experiments for quantity in e.model.quantities for name in quantity.variables}
    formula = None if settings.formula is None else as_quantity(settings.formula, ["u", *unknowns], "formula")
    for name in unknowns.keys() - used - (formula.variables if formula else set()):
        raise InputError(f"the unknown {name} appears in no expression; use it or remove it")
    if formula is not None and not formula.variables & set(unknowns):
        raise InputError("formula has no parameter to fit; list its parameters under [unknowns]")
    free = fit_free_curve(record, settings, {name: unknowns[name] for name in unknowns if name in used}, start)
    flat = Task(lambda: constant_of(free.state, free.band, free.accuracy.shift), free.state.point.is_heavy)
    of_free = assembly.of_fit(free, record, settings)
    of_free = replace(of_free, constant=(constant := flat.result()._asdict()))
    if formula is None:
        return of_free
    fitted = fit_formula(free, formula, unknowns, settings, record)
    result = replace(assembly.of_fit(fitted, record, settings), constant=constant)
    if fits_worse(fitted, free):
        message = (
            f"the formula fits worse than the free curve (misfit {result.misfit:.4g} against {of_free.misfit:.4g}), "
            "beyond what noise explains; its errors hold only if its form is right, so compare the two curves"
        )
        result = replace(result, warnings=(*result.warnings, Notice("formula-misfit", message)))
    about = {"expression": text_of(formula), "misfit": result.misfit, "free_misfit": of_free.misfit}
    return replace(result, formula=about, comparisons={"free curve": of_free.coefficient})


def _common_unknowns(experiments: list[Experiment]) -> dict[str, Unknown]:
    """The first guess is the first problem's. A prior or a bound may stand in any, but only one of them.

    One that is the whole of a conductance, a capacity or a coefficient is never negative.
    """
    common: dict[str, Unknown] = {}
    for name, given in (pair for e in experiments for pair in e.model.unknowns.items()):
        earlier = common.setdefault(name, given)
        if earlier.of != given.of:
            raise InputError(f"the problems disagree on whether {name} is a number, a curve of u or a curve of t")
        if earlier == Unknown(earlier.guess, of=given.of) and given != Unknown(given.guess, of=given.of):
            common[name] = given
        elif given not in (earlier, Unknown(given.guess, of=given.of)):
            raise InputError(f"the problems disagree on the prior or the bounds of {name}; give them in one only")
    quantities = [pair for e in experiments for pair in e.model.keyed_quantities]
    for name in common.keys() & {text_of(quantity).strip() for key, quantity in quantities if key in POSITIVE}:
        common[name] = replace(common[name], min=max(common[name].bounds[0], 0.0))
    return common


def _paper_start(record: Record, settings: Settings) -> Start:
    """A few cheap iterations of the paper's method."""
    reason = "it is the most accurate method. It started from "
    fallback = "the given `start`" if settings.start is not None else "an estimated constant"
    starter = find_starter(record.experiments, settings)
    if isinstance(starter, str):
        return Start(f"{reason}{fallback}, since the paper's methods do not apply. {starter}")
    name, scheme = starter
    own = Record([scheme.experiment], name)
    try:
        ending = iterate(scheme, own, rough_only=True)
    except (ConvergenceError, InputError) as error:
        return Start(f"{reason}{fallback}, since {name} failed: {error}")
    finally:
        if len(record.experiments) == 1:  # so that Ctrl-C has an iterate to keep
            record.method, record.last = name, own.last
    a = own.coefficients[int(np.argmin([entry["misfit"] for entry in own.history]))]
    details = scheme.details() if scheme.experiment is record.experiments[0] else SchemeDetails()
    return Start(reason + name, a, name, ending, details)
