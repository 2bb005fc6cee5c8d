"""Reconstruct every problem file in a folder, each on its own."""

import pickle
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..experiment.record import log
from ..inverse.methods import reconstruct
from ..inverse.result import Result
from ..io.output.folder import check_writable
from ..io.output.result_folder import replacing_result, result_names
from ..io.problem_file import load_problem, named_files
from ..io.results import label_of, write_result
from ..model.problem import Problem
from .keys import key_of
from .store import Store
from .workers import Failure, Job, Runner


def load_specimens(folder: Path) -> tuple[dict[str, Problem | Failure], list[Path]]:
    """Each .toml file in the folder or one level below, by its path without the suffix; and the files they name."""
    paths = sorted(path for pattern in ("*", "*/*") for path in folder.glob(pattern) if path.suffix.lower() == ".toml")
    if not paths:
        raise InputError(f"{folder}: it holds no .toml problem files")
    specimens: dict[str, Problem | Failure] = {}
    files: list[Path] = []
    for path in paths:
        name = path.relative_to(folder).with_suffix("").as_posix()
        if name in specimens:
            raise InputError(f"{path}: another specimen has the name {name} too; rename one")
        try:
            specimens[name] = problem = load_problem(path)
            files += problem.files
        except InputError as error:
            specimens[name] = Failure(str(error))
            files += named_files(path)
    return specimens, files


def run_specimens(
    specimens: Mapping[str, Problem | Failure], method: str | None, store: Store, runner: Runner
) -> list[dict[str, Any]]:
    """One row for each specimen. Its result goes to `store.specimen(name)`."""
    rows: dict[str, dict[str, Any]] = {}
    jobs, keys = {}, {}
    for name, problem in specimens.items():
        if isinstance(problem, Failure):
            rows[name] = _failed(problem.message)
            continue
        output = store.specimen(name).spare_inputs(result_names("reconstruction", 1, False, problem.model.curves))
        keys[name] = key_of(name, problem, method)
        rows[name], record = store.get(keys[name]) or {}, output.record
        if "verdict" in rows[name] and record and record.label.key == keys[name] and record.is_whole(output.folder):
            store.current.add(keys[name])
        else:
            check_writable(output.folder)
            jobs[name] = Job(_reconstruct, pickle.dumps(problem), (method,))
    log.info("0 of %d specimens done", len(jobs))
    for count, (name, outcome) in enumerate(runner(jobs), 1):
        rows[name] = (
            _failed(outcome.message) if isinstance(outcome, Failure) else _save(outcome, name, keys[name], store)
        )
        log.info("%d of %d specimens done", count, len(jobs))
    return [{"specimen": name} | rows[name] for name in specimens]


def _save(result: Result, name: str, key: str, store: Store) -> dict[str, Any]:
    label, row = replace(label_of(result), specimen=name, key=key), _row(result)
    with store.specimen(name) as output:
        record = output.record
        if record and record.label.key in store.current:
            return _failed(f"{output.folder} is also the folder of {record.label.specimen} on this disk; rename one")
        store.put(key, row)
        with replacing_result(output, label, 1, result.unknown_curves) as stage:
            write_result(result, stage)
            store.withdraw_outdated(but=output.folder)
        store.current.add(key)
        output.discard(store.withdrawn.get(output.folder), label)
    store.output.archives += output.archives
    return row


def _reconstruct(payload: bytes, method: str | None) -> Result:
    return reconstruct(pickle.loads(payload), method, strict=False)


def _failed(message: str) -> dict[str, Any]:
    return {"status": "failed", "verdict": "unusable", "next_step": f"Mend this: {message}", "error": message}


def _row(result: Result) -> dict[str, Any]:
    row = {
        "status": "ok" if result.converged else "not-converged",
        "verdict": result.verdict,
        "next_step": result.next_step,
        "method": result.method,
        "u_low": result.range[0],
        "u_high": result.range[1],
    }
    return row | {"misfit": result.misfit, "noise": result.noise, "warnings": " ".join(w.code for w in result.warnings)}
