"""Estimate by Monte Carlo trials how well an experiment determines a(u).

The experiment is simulated for an assumed a, and reconstructed for each final time, method, noise level and random
draw. The L2 error of a run is rms(a_fitted - a) / rms(a), over the values that the true u takes. Its coverage is the
share of those values at which the 95 % band holds a, and its outer coverage is that of the outer band.
"""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, rms
from ..diagnostics.verdict import VERDICTS
from ..errors import InputError, unknown
from ..experiment.record import log
from ..inverse.methods import METHODS, reconstruct
from ..model.problem import Problem
from ..model.quantity import QuantityLike, as_quantity
from .keys import key_of
from .store import Store
from .synthetic import Truth, ending_at, has_errors, measured, synthesise
from .workers import Failure, Job, Runner

OUTER_COLUMNS = ("outer_coverage_percent", "outer_band_percent")


@dataclass(frozen=True)
class Plan:
    """A study makes `draws` runs for each final time, method and noise level, with `coefficient` as the true a(u).

    A noise level is a standard deviation, as a share of the size of the signal. With `flaws`, each run draws the usual
    flaws of a rig too.
    """

    coefficient: QuantityLike
    final_times: Sequence[float]
    methods: Sequence[str]
    noise: Sequence[float]
    draws: int
    seed: int
    flaws: bool = False

    def __post_init__(self) -> None:
        for method in set(self.methods) - set(METHODS):
            raise unknown("method", method, METHODS)
        if self.draws < 1 or self.seed < 0 or not all(0 <= level <= 1 for level in self.noise):
            raise InputError(
                "draws must be 1 or more, the seed 0 or more, and each noise level a share from 0 to 1, such as 0.01"
            )
        runs = len(self.final_times) * len(self.methods) * len(self.noise) * self.draws
        limits.require_at_most(runs, limits.STUDY_RUNS, "runs")


def run_trials(problem: Problem, plan: Plan, store: Store, runner: Runner) -> list[dict[str, Any]]:
    """Simulate the experiment for each final time, and then reconstruct a(u) from each draw of noisy readings.

    Return a row of runs.csv for each run, in a fixed order. Runs that the store holds are not done again.
    """
    as_quantity(plan.coefficient, ["u", *problem.model.unknowns], "the coefficient")  # This refuses a faulty one early.
    if not len(problem.model.data):
        raise InputError("a study needs [[data]] that say where and when u is measured; they need no values")
    variants = {final_time: ending_at(problem, final_time) for final_time in plan.final_times}
    truth_keys = {final_time: key_of(variant, plan.coefficient) for final_time, variant in variants.items()}
    simulations = {
        truth_keys[final_time]: Job(_simulate_truth, pickle.dumps(variant), (plan.coefficient,))
        for final_time, variant in variants.items()
    }
    truths = _run_missing(simulations, store, runner, "simulations")

    rows: dict[str, dict[str, Any]] = {}
    reconstructions: dict[str, Job] = {}
    for final_time, variant in variants.items():
        truth = truths[truth_keys[final_time]]
        payload = pickle.dumps((variant, truth, plan.coefficient))
        for method, noise, draw in product(plan.methods, plan.noise, range(1, plan.draws + 1)):
            key = key_of(truth_keys[final_time], method, noise, plan.seed, draw, *(["flaws"] if plan.flaws else []))
            rows[key] = {"final_time": final_time, "method": method, "noise": noise, "draw": draw}
            if "error" in truth:  # A failed simulation fails all the runs that need it.
                rows[key] |= truth
            else:
                reconstructions[key] = Job(_run_trial, payload, (method, noise, [plan.seed, draw], plan.flaws))
    outcomes = _run_missing(reconstructions, store, runner, "reconstructions")
    return [row | outcomes.get(key, {}) for key, row in rows.items()]


def summarise(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return a row of study.csv for each combination of final time, method and noise level."""
    groups: dict[tuple, list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault((row["final_time"], row["method"], row["noise"]), []).append(row)
    return [
        {"final_time": final_time, "method": method, "noise": noise} | _statistics(runs)
        for (final_time, method, noise), runs in groups.items()
    ]


def _statistics(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Count the runs by their outcome, and average over those that converged.

    The errors and the half-widths of the bands are averaged by the median, and their coverage by the mean.
    """
    converged = [run for run in runs if run["status"] == "ok"]
    statistics: dict[str, Any] = {
        "runs": len(runs),
        "failed": len(runs) - len(converged),
        "warned": sum(bool(run["warnings"]) for run in converged),
    }
    for verdict in reversed(VERDICTS.values()):
        statistics[verdict] = sum(run.get("verdict", "unusable") == verdict for run in runs)
    for name in ("l2_percent", "max_percent", "coverage_percent", "band_percent", *OUTER_COLUMNS):
        values = [run[name] for run in converged if name in run]
        if not values:
            statistics[name] = None
        elif name.endswith("coverage_percent"):
            statistics[name] = float(np.mean(values))
        else:
            statistics[name] = float(np.median(values))
    return statistics


def _run_missing(jobs: dict[str, Job], store: Store, runner: Runner, noun: str) -> dict[str, dict[str, Any]]:
    """Run the jobs that the store does not hold, and return the records of all the jobs by their keys.

    A failure is not stored, so that it is tried again when the study resumes. The log calls the jobs by `noun`.
    """
    stored = {key: store.get(key) for key in jobs}
    done = {key: record for key, record in stored.items() if record is not None}
    log.info("%d of %d %s done", len(done), len(jobs), noun)
    missing = {key: job for key, job in jobs.items() if key not in done}
    for key, outcome in runner(missing):
        if isinstance(outcome, Failure):
            done[key] = {"status": "failed", "verdict": "unusable", "error": outcome.message}
        else:
            store.put(key, outcome)
            done[key] = outcome
        log.info("%d of %d %s done", len(done), len(jobs), noun)
    return done


def _simulate_truth(payload: bytes, coefficient: QuantityLike) -> dict[str, Any]:
    """Simulate the pickled problem without noise, and return its `Truth` in a form that JSON can hold."""
    truth = synthesise(pickle.loads(payload), coefficient)
    return {name: np.asarray(value).tolist() for name, value in vars(truth).items()}


def _run_trial(payload: bytes, method: str, noise: float, seed: list[int], flaws: bool) -> dict[str, Any]:
    """Draw the errors of the instruments and the noise, reconstruct a(u), and compare it with the true one."""
    problem, stored_truth, coefficient = pickle.loads(payload)
    truth = Truth(*(np.array(stored_truth[name]) for name in ("values", "signal", "u", "a")))
    if flaws:
        exact = measured(problem, truth, 0.0, seed)
        truth = replace(truth, values=synthesise(exact, coefficient, seed, flaws=True).values)
    elif has_errors(problem):
        truth = replace(truth, values=synthesise(problem, coefficient, seed).values)
    result = reconstruct(measured(problem, truth, noise, seed), method, strict=False)
    error = result.coefficient(truth.u) - truth.a
    record: dict[str, Any] = {
        "status": "ok" if result.converged else "not-converged",
        "verdict": result.verdict,
        "warnings": " ".join(warning.code for warning in result.warnings),
        "l2_percent": 100 * rms(error) / rms(truth.a),
        "max_percent": float(100 * np.abs(error).max() / truth.a.max()),
    }
    if result.lower is not None:
        record |= zip(("coverage_percent", "band_percent"), _band_scores(result.table(), truth), strict=True)
    if outer := result.table("outer-band"):
        record |= zip(OUTER_COLUMNS, _band_scores(outer, truth), strict=True)
    return record


def _band_scores(band: Mapping[str, Array], truth: Truth) -> tuple[float, float]:
    """Return the coverage of a band and its half-width, both in percent."""
    lower, upper = (np.interp(truth.u, band["u"], band[side]) for side in ("lower", "upper"))
    coverage = np.mean((lower <= truth.a) & (truth.a <= upper))
    return float(100 * coverage), float(50 * rms(upper - lower) / rms(truth.a))
