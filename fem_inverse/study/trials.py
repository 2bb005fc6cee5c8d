"""Repeat a simulated experiment over final times, methods, noise levels and draws."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .. import limits
from ..arrays import rms
from ..errors import InputError, unknown
from ..experiment.record import log
from ..inverse.methods import METHODS, reconstruct
from ..inverse.verdict import VERDICTS
from ..model.problem import Problem
from ..model.quantity import QuantityLike, as_quantity
from .keys import key_of
from .store import Store
from .synthetic import Truth, ending_at, has_errors, measured, synthesise
from .workers import Failure, Job, Runner


@dataclass(frozen=True)
class Plan:
    coefficient: QuantityLike
    final_times: Sequence[float]
    methods: Sequence[str]
    noise: Sequence[float]
    draws: int
    seed: int

    def __post_init__(self) -> None:
        for method in set(self.methods) - set(METHODS):
            raise unknown("method", method, METHODS)
        if self.draws < 1 or self.seed < 0 or not all(0 <= level <= 1 for level in self.noise):
            raise InputError(
                "draws must be 1 or more, the seed 0 or more, and each noise level a share from 0 to 1, such as 0.01"
            )
        limits.require_at_most(
            len(self.final_times) * len(self.methods) * len(self.noise) * self.draws, limits.STUDY_RUNS, "runs"
        )


def run_trials(problem: Problem, plan: Plan, store: Store, runner: Runner) -> list[dict[str, Any]]:
    """One row for each run, in a fixed order. Runs that the store holds are not done again."""
    as_quantity(plan.coefficient, ["u", *problem.model.unknowns], "the coefficient")
    if not len(problem.model.data):
        raise InputError("a study needs [[data]] that say where and when u is measured; they need no values")
    variants = {final_time: ending_at(problem, final_time) for final_time in plan.final_times}
    keys = {final_time: key_of(variant, plan.coefficient) for final_time, variant in variants.items()}
    truths = _finish(
        {keys[t]: Job(_truth, pickle.dumps(variants[t]), (plan.coefficient,)) for t in variants},
        store,
        runner,
        "simulations",
    )
    rows, jobs = {}, {}
    for final_time, variant in variants.items():
        truth = truths[keys[final_time]]
        payload = pickle.dumps((variant, truth, plan.coefficient))
        for method, noise, draw in product(plan.methods, plan.noise, range(1, plan.draws + 1)):
            key = key_of(keys[final_time], method, noise, plan.seed, draw)
            rows[key] = {"final_time": final_time, "method": method, "noise": noise, "draw": draw}
            if "error" in truth:
                rows[key] |= truth
            else:
                jobs[key] = Job(_trial, payload, (method, noise, [plan.seed, draw]))
    outcomes = _finish(jobs, store, runner, "reconstructions")
    return [row | outcomes.get(key, {}) for key, row in rows.items()]


def summarise(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Over the draws that converged: the medians of the errors and of the band's half-width, and the mean coverage."""
    groups: dict[tuple, list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault((row["final_time"], row["method"], row["noise"]), []).append(row)
    summary = []
    for (final_time, method, noise), runs in groups.items():
        good = [run for run in runs if run["status"] == "ok"]
        line = {
            "final_time": final_time,
            "method": method,
            "noise": noise,
            "runs": len(runs),
            "failed": len(runs) - len(good),
        }
        line["warned"] = sum(bool(run["warnings"]) for run in good)
        for verdict in reversed(VERDICTS.values()):
            line[verdict] = sum(run.get("verdict", "unusable") == verdict for run in runs)
        for name in ("l2_percent", "max_percent", "coverage_percent", "band_percent"):
            values = [run[name] for run in good if name in run]
            line[name] = float(np.mean(values) if name == "coverage_percent" else np.median(values)) if values else None
        summary.append(line)
    return summary


def _finish(jobs: dict[str, Job], store: Store, runner: Runner, noun: str) -> dict[str, dict[str, Any]]:
    """A failure is not stored, so that it is tried again when the study resumes."""
    done = {key: record for key in jobs if (record := store.get(key)) is not None}
    log.info("%d of %d %s done", len(done), len(jobs), noun)
    for key, outcome in runner({key: job for key, job in jobs.items() if key not in done}):
        if isinstance(outcome, Failure):
            done[key] = {"status": "failed", "verdict": "unusable", "error": outcome.message}
        else:
            store.put(key, outcome)
            done[key] = outcome
        log.info("%d of %d %s done", len(done), len(jobs), noun)
    return done


def _truth(payload: bytes, coefficient: QuantityLike) -> dict[str, Any]:
    return {
        name: np.asarray(value).tolist() for name, value in vars(synthesise(pickle.loads(payload), coefficient)).items()
    }


def _trial(payload: bytes, method: str, noise: float, seed: list[int]) -> dict[str, Any]:
    problem, stored, coefficient = pickle.loads(payload)
    truth = Truth(*(np.array(stored[name]) for name in ("values", "signal", "u", "a")))
    if has_errors(problem):
        truth = replace(truth, values=synthesise(problem, coefficient, seed).values)
    result = reconstruct(measured(problem, truth, noise, seed), method, strict=False)
    error = result.coefficient(truth.u) - truth.a
    record: dict[str, Any] = {
        "status": "ok" if result.converged else "not-converged",
        "verdict": result.verdict,
        "warnings": " ".join(w.code for w in result.warnings),
    }
    record |= {
        "l2_percent": 100 * rms(error) / rms(truth.a),
        "max_percent": float(100 * np.abs(error).max() / truth.a.max()),
    }
    if result.lower is not None and result.upper is not None:
        lower, upper = (np.interp(truth.u, result.coefficient.u, bound) for bound in (result.lower, result.upper))
        record["coverage_percent"] = float(100 * np.mean((lower <= truth.a) & (truth.a <= upper)))
        record["band_percent"] = float(50 * rms(upper - lower) / rms(truth.a))
    return record
