"""study: simulated trials of one problem, or a folder of specimens."""

import warnings
from argparse import Namespace
from functools import partial
from typing import Any

from ..errors import InputError, unknown
from ..inverse.methods import METHODS
from ..io.folder import check_writable, staged
from ..io.problem_file import load_problem
from ..io.results import read_coefficient
from ..study.specimens import result_folder, run_specimens
from ..study.store import Store
from ..study.trials import Plan, run_trials, summarise
from ..study.workers import Runner, run_locally, run_on_dask
from .main import NOT_CONVERGED
from .solve import coefficient_from
from .terminal import say, warn


def study(options: Namespace) -> int:
    check_writable(options.out)
    if options.workers is not None and not 1 <= options.workers <= 1024:
        raise InputError("--workers must be from 1 to 1024")
    runner: Runner = partial(run_locally, workers=options.workers)
    if options.scheduler:
        runner = partial(run_on_dask, address=options.scheduler)
    store = Store(options.out)
    rows, table = (_specimens if options.problem.is_dir() else _trials)(options, store, runner)
    store.write_table("study.csv", table)
    _say_table(table)
    failed = [row for row in rows if row["status"] != "ok"]
    if failed:
        warn(
            f"warning: {len(failed)} of {len(rows)} runs gave no answer. The first: "
            f"{failed[0].get('error', 'it did not converge')}"
        )
    say(f"The table is in {options.out / 'study.csv'}")
    return NOT_CONVERGED if len(failed) == len(rows) else 0


def _trials(options: Namespace, store: Store, runner: Runner) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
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
    rows = run_trials(problem, plan, store, runner)
    store.write_table("runs.csv", rows)
    summary = summarise(rows)
    if not options.no_plots:
        from ..plot.study import study_figure

        _save(study_figure(summary), store)
    return rows, summary


def _specimens(options: Namespace, store: Store, runner: Runner) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    method, *more = options.methods or [None]
    if more or options.coefficient or options.noise or options.draws or options.final_times:
        raise InputError(
            "a folder of specimens takes one method, and no --coefficient, --noise, --draws or --final-times"
        )
    if method not in (None, *METHODS):
        raise unknown("method", str(method), METHODS)
    rows = run_specimens(options.problem, method, store, runner)
    if not options.no_plots:
        from ..plot.study import specimens_figure

        names = [row["specimen"] for row in rows if row["status"] == "ok"]
        _save(
            specimens_figure(
                {name: read_coefficient(result_folder(store, name) / "coefficient.csv") for name in names}
            ),
            store,
        )
    return rows, rows


def _save(figure: Any, store: Store) -> None:
    with staged(store.folder) as stage, warnings.catch_warnings(action="ignore"):  # of empty axes and missing glyphs
        figure.savefig(stage / "study.png", dpi=110)


def _say_table(rows: list[dict[str, Any]]) -> None:
    names = [name for name in dict.fromkeys(key for row in rows for key in row) if name != "error"]
    values = [[row.get(name) for name in names] for row in rows]
    cells = [
        names,
        *(["" if v is None else f"{v:.3g}" if isinstance(v, float) else str(v) for v in row] for row in values),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
