"""reconstruct, simulate and show."""

import os
import re
from argparse import Namespace
from pathlib import Path

import numpy as np

from ..errors import InputError, Interrupted, located
from ..forward.fields import mesh_fields
from ..inverse.methods import reconstruct as solve_inverse
from ..io.folder import check_writable, staged
from ..io.problem_file import load_problem
from ..io.results import read_coefficient, read_report, save_result, save_solution
from ..model.quantity import QuantityLike, as_quantity
from ..observe.simulate import simulate as solve_forward
from ..plot.pictures import add_pictures, draw_fields, show_window
from ..plot.report import facts_of, verdict_of
from .main import INTERRUPTED, NOT_CONVERGED
from .terminal import say, say_pairs, warn, warn_all

FRAMES = 11  # of the time series


def reconstruct(options: Namespace) -> int:
    check_writable(options.out)
    problems, interrupted = [load_problem(path) for path in options.problems], False
    try:
        result = solve_inverse(problems, options.method, strict=False)
    except Interrupted as stop:
        result, interrupted = stop.result, True
    archives = set(options.out.glob("previous-*"))
    save_result(result, options.out)
    for note in add_pictures(result, options.out, plots=not (options.no_plots or interrupted)):
        warn(f"note: {note}")
    warn_all(result.warnings)
    say(verdict_of(result)[1])
    say_pairs(facts_of(result) | {"results": f"{options.out}; open report.html there"})
    _mention_archive(options.out, archives)
    return INTERRUPTED if interrupted else 0 if result.converged else NOT_CONVERGED


def simulate(options: Namespace) -> None:
    check_writable(options.out)
    problem, coefficient = load_problem(options.problem), coefficient_from(options.coefficient)
    model = problem.model
    a = as_quantity(coefficient, ["u", *model.unknowns], "--coefficient")
    with located(problem.name):
        solution = solve_forward(problem, a, snapshots=np.linspace(0, model.final_time, FRAMES))
    fields = mesh_fields(model, solution._run, lambda u: solution._run.conduction(u)[1])
    archives = set(options.out.glob("previous-*"))
    save_solution(solution, fields, options.out)
    if not options.no_plots:
        with staged(options.out) as stage:
            for note in draw_fields([fields], None, options.out, stage):
                warn(f"note: {note}")
    warn_all(solution.warnings)
    facts = {"u": f"from {solution.range[0]:.5g} to {solution.range[1]:.5g}"}
    facts["time steps"] = (
        f"{len(solution.times) - 1}, with an error of about {100 * solution.time_error:.1g} % of that range"
    )
    if np.isfinite(model.data.values).any():
        facts["misfit"] = f"{np.sqrt(np.nanmean((solution.predicted - model.data.values) ** 2)):.4g}"
    say(f"Solved for {len(solution.u)} unknowns.")
    say_pairs(facts | {"results": f"{options.out}; series.pvd opens in ParaView"})
    _mention_archive(options.out, archives)


def show(options: Namespace) -> None:
    read_report(options.folder)
    if obstacle := show_window(options.folder):
        raise InputError(
            f"{obstacle}. Open report.html or fields.png in {options.folder} instead, or fields.vtu in ParaView"
        )


def coefficient_from(text: str) -> QuantityLike:
    is_table = re.search(r"\.(csv|tsv|txt|dat|xlsx|npz)$", text, re.IGNORECASE) or (
        os.sep in text and os.path.isfile(text)
    )
    return read_coefficient(Path(text)) if is_table else text


def _mention_archive(folder: Path, before: set[Path]) -> None:
    for archive in set(folder.glob("previous-*")) - before:
        warn(f"note: the earlier files in {folder} were moved to {archive}")
