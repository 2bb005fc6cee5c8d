"""The command `study`: simulated trials of one problem, or a folder of specimens."""

from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, unknown
from ..inverse.methods import METHODS
from ..io.output.folder import Output
from ..io.output.record import Inputs, Label
from ..io.problem_file import load_problem
from ..io.results import read_coefficient
from ..model.problem import Problem
from ..plot.pictures import save_figure
from ..study.cluster import run_on_dask
from ..study.specimens import load_specimens, run_specimens
from ..study.store import Store
from ..study.table import write_table
from ..study.trials import Plan, run_trials, summarise
from ..study.workers import Runner, run_locally
from .main import NOT_CONVERGED
from .progress import progress
from .solve import coefficient_from
from .terminal import print_notes, say, warn

TableRows = list[dict[str, Any]]


def study(options: Namespace) -> int:
    """Run the study, and print its table. Return the exit code, which is 0 unless every run failed."""
    if options.workers is not None and not 1 <= options.workers <= limits.WORKERS:
        raise InputError(f"--workers must be from 1 to {limits.WORKERS}")
    runner: Runner = partial(run_locally, workers=options.workers)
    if options.scheduler:
        runner = partial(run_on_dask, address=options.scheduler)
    with progress("reading the files", options.quiet):
        if options.problem.is_dir():
            rows = _study_specimens(options, runner)
            table = rows
        else:
            rows, table = _study_trials(options, runner)
    _say_table(table)
    for row in table:
        if row.get("verdict", "sound") != "sound":
            say(f"Next for {row['specimen']}: {row['next_step']}")
    failed = [row for row in rows if row["status"] != "ok"]
    if failed:
        first_error = failed[0].get("error", "it did not converge")
        warn(f"warning: {len(failed)} of {len(rows)} runs gave no answer. The first: {first_error}")
    say(f"The table is in {options.out / 'study.csv'}")
    return NOT_CONVERGED if len(failed) == len(rows) else 0


def _study_trials(options: Namespace, runner: Runner) -> tuple[TableRows, TableRows]:
    """Simulate and reconstruct one problem many times. Return a row for each run, and a row for each setting."""
    problem = load_problem(options.problem)
    if options.coefficient is None:
        raise InputError("a study of one problem needs the assumed a(u), as in --coefficient '1 + u'")
    if options.flaws and not problem.settings.flaw_kinds:
        raise InputError('--flaws draws the kinds that the problem looks for, so remove its flaws = "none"')
    plan = Plan(
        coefficient_from(options.coefficient),
        options.final_times or [problem.model.final_time],
        options.methods or [problem.settings.method],
        options.noise or [0.001, 0.01],
        10 if options.draws is None else options.draws,
        options.seed,
        options.flaws,
    )
    with _open_store(options, problem.files, ["study.csv", "runs.csv"]) as store:
        rows = run_trials(problem, plan, store, runner)
        summary = summarise(rows)
        with store.finishing(Label("trials", _has_answer(rows))) as stage:
            write_table(stage / "runs.csv", rows)
            write_table(stage / "study.csv", summary)
            if not options.no_plots:
                from ..plot.study import study_figure

                print_notes(save_figure(partial(study_figure, summary, problem.labels), stage / "study.png"))
    return rows, summary


def _study_specimens(options: Namespace, runner: Runner) -> TableRows:
    """Reconstruct each problem in a folder. Return a row for each."""
    method, *other_methods = options.methods or [None]
    if other_methods or options.coefficient or options.noise or options.draws or options.final_times or options.flaws:
        raise InputError(
            "a folder of specimens takes one method, and no --coefficient, --noise, --draws, --final-times or --flaws"
        )
    if method not in (None, *METHODS):
        raise unknown("method", str(method), METHODS)
    specimens, files = load_specimens(options.problem)
    with _open_store(options, files, ["study.csv"]) as store:
        rows = run_specimens(specimens, method, store, runner)
        with store.finishing(Label("specimens", _has_answer(rows))) as stage:
            write_table(stage / "study.csv", rows)
            if not options.no_plots:
                from ..plot.study import PlottedSpecimen, specimens_figure

                curves = []
                for number, (name, problem) in enumerate(specimens.items()):
                    if isinstance(problem, Problem) and rows[number]["verdict"] != "unusable":
                        coefficient = read_coefficient(store.specimen(name).folder / "coefficient.csv")
                        curves.append(PlottedSpecimen(number + 1, name, coefficient, problem.labels))
                print_notes(save_figure(partial(specimens_figure, curves), stage / "study.png"))
    return rows


@contextmanager
def _open_store(options: Namespace, inputs: Iterable[Path], tables: list[str]) -> Iterator[Store]:
    """Hold the output folder while a study runs, and say at the end where earlier files were moved."""
    output = Output(options.out, "study", Inputs(inputs))
    with output.spare_inputs(tables if options.no_plots else [*tables, "study.png"]):
        try:
            yield Store(output)
        finally:
            print_notes(archives=output.archives)


def _has_answer(rows: TableRows) -> bool:
    return any(row["status"] == "ok" for row in rows)


def _say_table(rows: TableRows) -> None:
    """Print the rows in aligned columns, without the columns that hold whole sentences."""
    all_names = dict.fromkeys(name for row in rows for name in row)
    names = [name for name in all_names if name not in ("error", "next_step")]
    lines = [names]
    for row in rows:
        lines.append([_cell_text(row.get(name)) for name in names])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = [cell.ljust(width) for cell, width in zip(line, widths, strict=True)]
        say("  ".join(padded).rstrip())


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.3g}" if isinstance(value, float) else str(value)
