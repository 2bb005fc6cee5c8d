"""reconstruct, simulate and show. They import the solver late, so that the painter loads its libraries meanwhile."""

import os
import re
import tomllib
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .. import limits
from ..errors import InputError, Interrupted, located
from ..plot.painter import Painter
from .main import INTERRUPTED, NOT_CONVERGED
from .signals import finishing
from .terminal import mention, say, say_pairs, warn_all

if TYPE_CHECKING:
    from ..model.quantity import QuantityLike


def reconstruct(options: Namespace) -> int:
    with Painter() as painter:
        if not options.no_plots:
            painter.rehearse(charts=True, scenes=not _are_intervals(options.problems))
        return _reconstruct(options, painter)


def simulate(options: Namespace) -> int:
    with Painter() as painter:
        if not options.no_plots:
            is_interval = _are_intervals([options.problem])
            painter.rehearse(charts=is_interval, scenes=not is_interval)
        return _simulate(options, painter)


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


def _reconstruct(options: Namespace, painter: Painter) -> int:
    from ..inverse.methods import reconstruct as solve_inverse
    from ..io.output.folder import Output
    from ..io.output.record import Inputs
    from ..io.output.result_folder import replacing_result, result_names
    from ..io.problem_file import load_problem
    from ..io.results import label_of, write_result
    from ..plot.pictures import add_pictures, order_pictures
    from ..plot.report import facts_of, verdict_of

    problems, interrupted = [load_problem(path) for path in options.problems], False
    output = Output(options.out, "result", Inputs(path for problem in problems for path in problem.files))
    curves = [name for problem in problems for name in problem.model.curves]
    with output.spare_inputs(result_names("reconstruction", len(problems), not options.no_plots, curves)):
        try:
            result = solve_inverse(problems, options.method, strict=False)
        except Interrupted as stop:
            result, interrupted = stop.result, True
        with finishing() as asked_to_stop, replacing_result(output, label_of(result), len(problems), curves) as stage:
            orders = [] if options.no_plots or interrupted else order_pictures(painter, result)
            write_result(result, stage)
            notes = add_pictures(result, stage, orders)
    mention(notes, output.archives)
    warn_all(result.warnings)
    say(verdict_of(result)[1])
    say_pairs(facts_of(result) | {"results": f"{options.out}; open report.html there"})
    return INTERRUPTED if interrupted or asked_to_stop else 0 if result.converged else NOT_CONVERGED


def _simulate(options: Namespace, painter: Painter) -> int:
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
        with located(problem.name):
            solution = solve_forward(problem, a, snapshots=np.linspace(model.start_time, model.final_time, FRAMES))
        fields = mesh_fields(solution._run, lambda u: solution._run.conduction(u)[1])
        with finishing() as asked_to_stop, replacing_result(output, Label("simulation")) as stage:
            orders = [] if options.no_plots else order_solution(painter, fields, fit_of(solution))
            write_solution(solution, fields, stage)
            notes = save_pictures(orders, stage)
    mention(notes, output.archives)
    warn_all(solution.warnings)
    facts = {"u": f"from {solution.range[0]:.5g} to {solution.range[1]:.5g}"}
    facts["time steps"] = (
        f"{len(solution.times) - 1}, with an error of about {100 * solution.time_error:.1g} % of that range"
    )
    if np.isfinite(model.data.values).any():
        facts["misfit"] = f"{np.sqrt(np.nanmean((solution.predicted - model.data.values) ** 2)):.4g}"
    say(f"Solved for {len(solution.u)} unknowns.")
    say_pairs(facts | {"results": f"{options.out}; series.pvd opens in ParaView"})
    return INTERRUPTED if asked_to_stop else 0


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
