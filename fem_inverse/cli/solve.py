"""reconstruct, simulate and show. They import the solver late, so that the painter loads its libraries meanwhile."""

import os
import re
import tomllib
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .. import limits
from ..errors import InputError, Interrupted, located
from ..plot.painter import Painter
from .main import INTERRUPTED, NOT_CONVERGED
from .progress import log, progress
from .signals import finishing
from .terminal import mention, say, say_pairs, warn_all

if TYPE_CHECKING:
    from ..inverse.result import Result
    from ..model.quantity import QuantityLike
    from ..observe.simulate import Solution

Remarks = tuple[list[str], list[Path]]  # what was not drawn, and where earlier files went


def reconstruct(options: Namespace) -> int:
    # A fit to a wrong model overflows on its way, and then has warnings of its own that say more.
    quietly = warnings.catch_warnings(action="ignore", category=RuntimeWarning)
    with Painter() as painter, progress("reading the files", options.quiet), quietly:
        if not options.no_plots:
            painter.rehearse(charts=True, scenes=not _are_intervals(options.problems))
        result, is_stopped, remarks = _reconstruct(options, None if options.no_plots else painter)
    from ..inverse.summary import facts, headline

    mention(*remarks)
    warn_all(result.warnings)
    say(f"Verdict: {result.verdict}. {headline(result)}")
    say(f"Next: {result.next_step}")
    say_pairs(facts(result) | {"report": str(options.out / "report.html")})
    return INTERRUPTED if is_stopped else 0 if result.converged else NOT_CONVERGED


def simulate(options: Namespace) -> int:
    with Painter() as painter, progress("reading the files", options.quiet):
        if not options.no_plots:
            is_interval = _are_intervals([options.problem])
            painter.rehearse(charts=is_interval, scenes=not is_interval)
        solution, is_stopped, remarks = _simulate(options, None if options.no_plots else painter)
    mention(*remarks)
    warn_all(solution.warnings)
    say(f"Solved for {len(solution.u)} unknowns.")
    say_pairs(_facts(solution) | {"results": f"{options.out}; series.pvd opens in ParaView"})
    return INTERRUPTED if is_stopped else 0


def _are_intervals(problems: Sequence[Path]) -> bool:
    """A guess from a glance at the files, as to which library will draw. A wrong one costs only time."""
    try:
        return all(
            path.is_file()  # a pipe can be read only once
            and path.stat().st_size <= limits.PROBLEM_FILE_BYTES
            and "interval" in tomllib.loads(path.read_text(encoding="utf-8-sig"))["mesh"]
            for path in problems
        )
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _reconstruct(options: Namespace, painter: Painter | None) -> tuple["Result", bool, Remarks]:
    """With whether the user has asked to stop."""
    from ..inverse.methods import reconstruct as solve_inverse
    from ..io.output.folder import Output
    from ..io.output.record import Inputs
    from ..io.output.result_folder import replacing_result, result_names
    from ..io.problem_file import load_problem
    from ..io.results import label_of, write_result
    from ..plot.pictures import add_pictures, order_pictures

    problems, interrupted = [load_problem(path) for path in options.problems], False
    output = Output(options.out, "result", Inputs(path for problem in problems for path in problem.files))
    curves = [name for problem in problems for name in problem.model.curves]
    with output.spare_inputs(result_names("reconstruction", len(problems), not options.no_plots, curves)):
        log.info("finding a first guess")
        try:
            result = solve_inverse(problems, options.method, strict=False)
        except Interrupted as stop:
            result, interrupted = stop.result, True
        with finishing() as asked_to_stop, replacing_result(output, label_of(result), len(problems), curves) as stage:
            log.info("writing the report")
            orders = order_pictures(None if interrupted else painter, result)
            write_result(result, stage)
            notes = add_pictures(result, stage, orders)
    return result, interrupted or bool(asked_to_stop), (notes, output.archives)


def _simulate(options: Namespace, painter: Painter | None) -> tuple["Solution", bool, Remarks]:
    import numpy as np

    from ..forward.fields import mesh_fields
    from ..io.output.folder import Output
    from ..io.output.record import Inputs, Label
    from ..io.output.result_folder import FRAMES, replacing_result, result_names
    from ..io.problem_file import load_problem
    from ..io.results import fit_of, write_solution
    from ..model.quantity import as_quantity
    from ..observe.simulate import simulate as solve_forward
    from ..plot.pictures import order_solution, save_pictures

    problem, coefficient = load_problem(options.problem), coefficient_from(options.coefficient)
    model = problem.model
    a = as_quantity(coefficient, ["u", *model.unknowns], "--coefficient")
    output = Output(options.out, "result", Inputs(problem.files))
    with output.spare_inputs(result_names("simulation", plots=not options.no_plots)):
        log.info("solving")
        with located(problem.name):
            solution = solve_forward(problem, a, snapshots=np.linspace(model.start_time, model.final_time, FRAMES))
        fields = mesh_fields(solution._run, lambda u: solution._run.conduction(u)[1])
        with finishing() as asked_to_stop, replacing_result(output, Label("simulation")) as stage:
            log.info("writing the results")
            orders = order_solution(painter, fields, fit_of(solution), problem.labels)
            write_solution(solution, fields, stage)
            notes = save_pictures(orders, stage)
    return solution, bool(asked_to_stop), (notes, output.archives)


def _facts(solution: "Solution") -> dict[str, str]:
    import numpy as np

    from ..arrays import rms
    from ..model.units import span_in, value_in

    units, model = solution.problem.labels, solution.problem.model
    error = f"with an error of about {100 * solution.time_error:.1g} % of that range"
    facts = {
        "u": f"from {span_in(*solution.range, units.get('u'))}",
        "time steps": f"{len(solution.times) - 1}, {error}",
    }
    residual = solution.predicted - model.data.values
    if len(measured := residual[np.isfinite(residual)]):
        facts["misfit"] = value_in(rms(measured), units.get("difference") if model.by_row("reads_u").all() else "")
    return facts


def show(options: Namespace) -> None:
    from ..plot.pictures import show_window

    if obstacle := show_window(options.folder):
        raise InputError(
            f"{obstacle}. Open report.html or fields.png in {options.folder} instead, or fields.vtu in ParaView"
        )


def coefficient_from(text: str) -> "QuantityLike":
    from ..io.results import read_coefficient

    is_table = re.search(r"\.(csv|tsv|txt|dat|xlsx|npz)$", text, re.IGNORECASE) or (
        os.sep in text and os.path.isfile(text)
    )
    return read_coefficient(Path(text)) if is_table else text
