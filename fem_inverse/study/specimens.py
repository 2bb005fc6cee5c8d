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
from ..io.output.folder import Output, check_writable
from ..io.output.result_folder import replacing_result, result_names
from ..io.problem_file import load_problem, named_files
from ..io.results import label_of, write_result
from ..model.problem import Problem
from .keys import key_of
from .store import Store
from .workers import Failure, Job, Runner


def load_specimens(folder: Path) -> tuple[dict[str, Problem | Failure], list[Path]]:
    """Load each .toml file in the folder or one level below.

    Return the problems, named by their paths without the suffix, and all the files that they name. A file that is
    refused gives a `Failure` in place of its problem.
    """
    candidates = [*folder.glob("*"), *folder.glob("*/*")]
    paths = sorted(path for path in candidates if path.suffix.lower() == ".toml")
    if not paths:
        raise InputError(f"{folder}: it holds no .toml problem files")
    specimens: dict[str, Problem | Failure] = {}
    files: list[Path] = []
    for path in paths:
        name = path.relative_to(folder).with_suffix("").as_posix()
        if name in specimens:
            raise InputError(f"{path}: another specimen has the name {name} too; rename one")
        try:
            problem = load_problem(path)
            specimens[name] = problem
            files += problem.files
        except InputError as error:
            specimens[name] = Failure(str(error))
            files += named_files(path)
    return specimens, files


def run_specimens(
    specimens: Mapping[str, Problem | Failure], method: str | None, store: Store, runner: Runner
) -> list[dict[str, Any]]:
    """Reconstruct each specimen that has no up-to-date result, and return a row of study.csv for every specimen.

    The results are saved in `store.specimen(name)`.
    """
    rows: dict[str, dict[str, Any]] = {}
    jobs: dict[str, Job] = {}
    keys: dict[str, str] = {}
    for name, problem in specimens.items():
        if isinstance(problem, Failure):
            rows[name] = _failure_row(problem.message)
            continue
        output = store.specimen(name).spare_inputs(result_names("reconstruction", 1, False, problem.model.curves))
        keys[name] = key_of(name, problem, method)
        rows[name] = store.get(keys[name]) or {}
        if "verdict" in rows[name] and _holds_result(output, keys[name]):
            store.current_keys.add(keys[name])
        else:
            check_writable(output.folder)
            jobs[name] = Job(_reconstruct, pickle.dumps(problem), (method,))
    log.info("0 of %d specimens done", len(jobs))
    for count, (name, outcome) in enumerate(runner(jobs), 1):
        if isinstance(outcome, Failure):
            rows[name] = _failure_row(outcome.message)
        else:
            rows[name] = _save(outcome, name, keys[name], store)
        log.info("%d of %d specimens done", count, len(jobs))
    return [{"specimen": name} | rows[name] for name in specimens]


def _holds_result(output: Output, key: str) -> bool:
    """Tell whether the folder holds the result for this key, with every file as it was written."""
    record = output.record
    return record is not None and record.label.key == key and record.is_whole(output.folder)


def _save(result: Result, name: str, key: str, store: Store) -> dict[str, Any]:
    """Save the result of a specimen in place of the earlier one, and return its row of study.csv."""
    label = replace(label_of(result), specimen=name, key=key)
    row = _result_row(result)
    with store.specimen(name) as output:
        record = output.record
        if record and record.label.key in store.current_keys:
            # Two names lead to one folder, as on a disk that ignores the case of letters.
            message = f"{output.folder} is also the folder of {record.label.specimen} on this disk; rename one"
            return _failure_row(message)
        store.put(key, row)
        with replacing_result(output, label, 1, result.unknown_curves) as stage:
            write_result(result, stage)
            store.withdraw_outdated(replaced=output.folder)
        store.current_keys.add(key)
        output.discard(store.withdrawn.get(output.folder), label)
    store.output.archives += output.archives
    return row


def _reconstruct(payload: bytes, method: str | None) -> Result:
    return reconstruct(pickle.loads(payload), method, strict=False)


def _failure_row(message: str) -> dict[str, Any]:
    return {"status": "failed", "verdict": "unusable", "next_step": f"Mend this: {message}", "error": message}


def _result_row(result: Result) -> dict[str, Any]:
    """Summarise a result in the columns of study.csv."""
    return {
        "status": "ok" if result.converged else "not-converged",
        "verdict": result.verdict,
        "next_step": result.next_step,
        "method": result.method,
        "u_low": result.range[0],
        "u_high": result.range[1],
        "misfit": result.misfit,
        "noise": result.noise,
        "warnings": " ".join(warning.code for warning in result.warnings),
    }
