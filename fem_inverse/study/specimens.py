"""Reconstruct every problem file in a folder, each on its own."""

import pickle
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..inverse.methods import reconstruct
from ..inverse.result import Result
from ..io.problem_file import load_problem
from ..io.results import save_result
from ..observe.record import log
from .store import Store, key_of
from .workers import Failure, Job, Runner


def run_specimens(folder: Path, method: str | None, store: Store, runner: Runner) -> list[dict[str, Any]]:
    """One row for each .toml file in the folder or one level below. Its result goes to `result_folder`."""
    paths = sorted(path for pattern in ("*", "*/*") for path in folder.glob(pattern) if path.suffix.lower() == ".toml")
    if not paths:
        raise InputError(f"{folder}: it holds no .toml problem files")
    rows: dict[str, dict[str, Any]] = {}
    jobs, keys = {}, {}
    for path in paths:
        name = path.relative_to(folder).with_suffix("").as_posix()
        try:
            problem = load_problem(path)
        except InputError as error:
            rows[name] = {"status": "failed", "error": str(error)}
            continue
        keys[name] = key_of(problem, method)
        kept = store.get(key_of(name)) or {}
        rows[name] = kept.get("row", {})
        if kept.get("key") != keys[name] or not (result_folder(store, name) / "report.json").exists():
            jobs[name] = Job(_reconstruct, pickle.dumps(problem), (method,))
    for count, (name, outcome) in enumerate(runner(jobs), 1):
        if isinstance(outcome, Failure):
            rows[name] = {"status": "failed", "error": outcome.message}
        else:
            save_result(outcome, result_folder(store, name))
            rows[name] = _row(outcome)
            store.put(key_of(name), {"key": keys[name], "row": rows[name]})
        log.info("%d of %d specimens done", count, len(jobs))
    return [{"specimen": name} | row for name, row in rows.items()]


def result_folder(store: Store, name: str) -> Path:
    return store.folder / "specimens" / name


def _reconstruct(payload: bytes, method: str | None) -> Result:
    return reconstruct(pickle.loads(payload), method, strict=False)


def _row(result: Result) -> dict[str, Any]:
    row = {
        "status": "ok" if result.converged else "not-converged",
        "method": result.method,
        "u_low": result.range[0],
        "u_high": result.range[1],
    }
    return row | {"misfit": result.misfit, "noise": result.noise, "warnings": " ".join(w.code for w in result.warnings)}
