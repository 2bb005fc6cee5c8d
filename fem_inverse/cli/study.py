"""study: simulated trials of one problem, or a folder of specimens."""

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
from .terminal import mention, say, warn

Rows = list[dict[str, Any]]


def study(options: Namespace) -> int:
    if options.workers is not None and not 1 <= options.workers <= limits.WORKERS:
        raise InputError(f"--workers must be from 1 to {limits.WORKERS}")
    runner: Runner = partial(run_locally, workers=options.workers)
    if options.scheduler:
        runner = partial(run_on_dask, address=options.scheduler)
    with progress("reading the files", options.quiet):
        rows, table = (_specimens if options.problem.is_dir() else _trials)(options, runner)
    _say_table(table)
    for row in (row for row in table if row.get("verdict", "sound") != "sound"):
        say(f"Next for {row['specimen']}: {row['next_step']}")
    failed = [row for row in rows if row["status"] != "ok"]
    if failed:
        warn(
            f"warning: {len(failed)} of {len(rows)} runs gave no answer. The first: "
            f"{failed[0].get('error', 'it did not converge')}"
        )
    say(f"The table is in {options.out / 'study.csv'}")
    return NOT_CONVERGED if len(failed) == len(rows) else 0


def _trials(options: Namespace, runner: Runner) -> tuple[Rows, Rows]:
    problem = load_problem(options.problem)
    if options.coefficient is None:
        raise InputError("a study of one problem needs the assumed a(u), as in --coefficient '1 + u'")
    plan = Plan(
        coefficient_from(options.coefficient),
        options.final_times or [problem.model.final_time],
        options.methods or [problem.settings.method],
        options.noise or [0.001, 0.01],
        10 if options.draws is None else options.draws,
        options.seed,
    )
    with _held(options, problem.files, ["study.csv", "runs.csv"]) as store:
        rows = run_trials(problem, plan, store, runner)
        summary = summarise(rows)
        with store.finishing(Label("trials", _has_answer(rows))) as stage:
            write_table(stage / "runs.csv", rows)
            write_table(stage / "study.csv", summary)
            if not options.no_plots:
                from ..plot.study import study_figure

                mention(save_figure(partial(study_figure, summary, problem.labels), stage / "study.png"))
    return rows, summary


def _specimens(options: Namespace, runner: Runner) -> tuple[Rows, Rows]:
    method, *more = options.methods or [None]
    if more or options.coefficient or options.noise or options.draws or options.final_times:
        raise InputError(
            "a folder of specimens takes one method, and no --coefficient, --noise, --draws or --final-times"
        )
    if method not in (None, *METHODS):
        raise unknown("method", str(method), METHODS)
    specimens, files = load_specimens(options.problem)
    with _held(options, files, ["study.csv"]) as store:
        rows = run_specimens(specimens, method, store, runner)
        with store.finishing(Label("specimens", _has_answer(rows))) as stage:
            write_table(stage / "study.csv", rows)
            if not options.no_plots:
                from ..plot.study import Specimen, specimens_figure

                curves = [
                    Specimen(
                        number, name, read_coefficient(store.specimen(name).folder / "coefficient.csv"), problem.labels
                    )
                    for number, (row, (name, problem)) in enumerate(zip(rows, specimens.items(), strict=True), 1)
                    if isinstance(problem, Problem) and row["verdict"] != "unusable"
                ]
                mention(save_figure(partial(specimens_figure, curves), stage / "study.png"))
    return rows, rows


@contextmanager
def _held(options: Namespace, inputs: Iterable[Path], tables: list[str]) -> Iterator[Store]:
    output = Output(options.out, "study", Inputs(inputs))
    with output.spare_inputs(tables if options.no_plots else [*tables, "study.png"]):
        try:
            yield Store(output)
        finally:
            mention(archives=output.archives)


def _has_answer(rows: Rows) -> bool:
    return any(row["status"] == "ok" for row in rows)


def _say_table(rows: Rows) -> None:
    names = [name for name in dict.fromkeys(key for row in rows for key in row) if name not in ("error", "next_step")]
    values = [[row.get(name) for name in names] for row in rows]
    cells = [
        names,
        *(["" if v is None else f"{v:.3g}" if isinstance(v, float) else str(v) for v in row] for row in values),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
