"""The commands `reconstruct`, `simulate` and `show`.

They import the solver late, so that the render worker can load its own libraries meanwhile.
"""

import os
import re
import tomllib
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .. import limits
from ..errors import InputError, Interrupted, located
from ..plot.render_worker import RenderWorker
from .main import INTERRUPTED, NOT_CONVERGED
from .progress import log, progress
from .signals import defer_interrupt
from .terminal import print_notes, say, say_pairs, warn_all

if TYPE_CHECKING:
    from ..inverse.result import Result
    from ..model.quantity import QuantityLike
    from ..observe.simulate import Solution


class SaveOutcome(NamedTuple):
    """What the user must be told about the saving of a result."""

    notes: list[str]  # one for each picture that was not drawn
    archives: list[Path]  # the folders into which earlier files were moved
    was_interrupted: bool  # whether the user pressed Ctrl-C, during the work or during the saving


def reconstruct(options: Namespace) -> int:
    """Recover a(u), save the result, and print its verdict. Return the exit code."""
    # A fit to a wrong model overflows on its way, and then has warnings of its own that say more.
    ignore_overflow = warnings.catch_warnings(action="ignore", category=RuntimeWarning)
    with RenderWorker() as worker, progress("reading the files", options.quiet), ignore_overflow:
        if not options.no_plots:
            worker.warm_up(charts=True, scenes=not _are_intervals(options.problems))
        result, saved = _reconstruct_and_save(options, None if options.no_plots else worker)
    from ..inverse.summary import facts, headline

    print_notes(saved.notes, saved.archives)
    warn_all(result.warnings)
    say(f"Verdict: {result.verdict}. {headline(result)}")
    say(f"Next: {result.next_step}")
    say_pairs(facts(result) | {"report": str(options.out / "report.html")})
    if saved.was_interrupted:
        return INTERRUPTED
    return 0 if result.converged else NOT_CONVERGED


def simulate(options: Namespace) -> int:
    """Solve the forward problem, save the solution, and print a summary. Return the exit code."""
    with RenderWorker() as worker, progress("reading the files", options.quiet):
        if not options.no_plots:
            is_interval = _are_intervals([options.problem])
            worker.warm_up(charts=is_interval, scenes=not is_interval)
        solution, saved = _simulate_and_save(options, None if options.no_plots else worker)
    print_notes(saved.notes, saved.archives)
    warn_all(solution.warnings)
    say(f"Solved for {len(solution.u)} unknowns.")
    say_pairs(_solution_facts(solution) | {"results": f"{options.out}; series.pvd opens in ParaView"})
    return INTERRUPTED if saved.was_interrupted else 0


def _are_intervals(problems: Sequence[Path]) -> bool:
    """Guess from the problem files alone whether all the meshes are intervals, which are drawn without pyvista.

    A wrong guess costs only time.
    """
    try:
        return all(
            path.is_file()  # a pipe can be read only once
            and path.stat().st_size <= limits.PROBLEM_FILE_BYTES
            and "interval" in tomllib.loads(path.read_text(encoding="utf-8-sig"))["mesh"]
            for path in problems
        )
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _reconstruct_and_save(options: Namespace, worker: RenderWorker | None) -> tuple["Result", SaveOutcome]:
    """Load the problems, solve them, and write the result. After Ctrl-C, write the last iterate without pictures."""
    from ..inverse.methods import reconstruct as solve_inverse
    from ..io.output.folder import Output
    from ..io.output.record import Inputs
    from ..io.output.result_folder import replacing_result, result_names
    from ..io.problem_file import load_problem
    from ..io.results import label_of, write_result
    from ..plot.pictures import add_pictures, submit_pictures

    problems = [load_problem(path) for path in options.problems]
    output = Output(options.out, "result", Inputs(path for problem in problems for path in problem.files))
    curves = [name for problem in problems for name in problem.model.curves]
    with output.spare_inputs(result_names("reconstruction", len(problems), not options.no_plots, curves)):
        log.info("finding a first guess")
        interrupted = False
        try:
            result = solve_inverse(problems, options.method, strict=False)
        except Interrupted as interruption:
            result = interruption.result
            interrupted = True
        with (
            defer_interrupt() as interrupts,
            replacing_result(output, label_of(result), len(problems), curves) as stage,
        ):
            log.info("writing the report")
            pending = submit_pictures(None if interrupted else worker, result)
            write_result(result, stage)
            notes = add_pictures(result, stage, pending)
    return result, SaveOutcome(notes, output.archives, interrupted or bool(interrupts))


def _simulate_and_save(options: Namespace, worker: RenderWorker | None) -> tuple["Solution", SaveOutcome]:
    """Load the problem and the coefficient, solve, and write the solution."""
    import numpy as np

    from ..forward.fields import mesh_fields
    from ..io.output.folder import Output
    from ..io.output.record import Inputs, Label
    from ..io.output.result_folder import FRAMES, replacing_result, result_names
    from ..io.problem_file import load_problem
    from ..io.results import fit_of, write_solution
    from ..model.quantity import as_quantity
    from ..observe.simulate import simulate as solve_forward
    from ..plot.pictures import save_pictures, submit_solution

    problem = load_problem(options.problem)
    coefficient = coefficient_from(options.coefficient)
    model = problem.model
    a = as_quantity(coefficient, ["u", *model.unknowns], "--coefficient")
    output = Output(options.out, "result", Inputs(problem.files))
    with output.spare_inputs(result_names("simulation", plots=not options.no_plots)):
        log.info("solving")
        frame_times = np.linspace(model.start_time, model.final_time, FRAMES)
        with located(problem.name):
            solution = solve_forward(problem, a, snapshots=frame_times)
        fields = mesh_fields(solution._run, lambda u: solution._run.conduction(u)[1])
        with defer_interrupt() as interrupts, replacing_result(output, Label("simulation")) as stage:
            log.info("writing the results")
            pending = submit_solution(worker, fields, fit_of(solution), problem.labels)
            write_solution(solution, fields, stage)
            notes = save_pictures(pending, stage)
    return solution, SaveOutcome(notes, output.archives, bool(interrupts))


def _solution_facts(solution: "Solution") -> dict[str, str]:
    """Describe the range of u, the time steps, and the misfit if there are measured values."""
    import numpy as np

    from ..arrays import rms
    from ..model.units import span_in, value_in

    units = solution.problem.labels
    model = solution.problem.model
    error = f"with an error of about {100 * solution.time_error:.1g} % of that range"
    facts = {
        "u": f"from {span_in(*solution.range, units.get('u'))}",
        "time steps": f"{len(solution.times) - 1}, {error}",
    }
    residual = solution.predicted - model.data.values
    residual = residual[np.isfinite(residual)]
    if len(residual):
        unit = units.get("difference") if model.by_row("reads_u").all() else ""
        facts["misfit"] = value_in(rms(residual), unit)
    return facts


def show(options: Namespace) -> None:
    """Open a saved result in a window. If that fails, name the files to open instead."""
    from ..plot.pictures import show_window

    if error := show_window(options.folder):
        raise InputError(
            f"{error}. Open report.html or fields.png in {options.folder} instead, or fields.vtu in ParaView"
        )


def coefficient_from(text: str) -> "QuantityLike":
    """Interpret the value of --coefficient: read it if it names a table, and otherwise keep it as an expression."""
    from ..io.results import read_coefficient

    has_table_suffix = re.search(r"\.(csv|tsv|txt|dat|xlsx|npz)$", text, re.IGNORECASE)
    if has_table_suffix or (os.sep in text and os.path.isfile(text)):
        return read_coefficient(Path(text))
    return text
