"""The stages of the least-squares method, in order."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ...arrays import Array, Function, rms
from ...errors import ConvergenceError, InputError, Notice
from ...model.quantity import Quantity, as_quantity
from ...model.settings import Settings
from ...model.summary import text_of
from ..experiment import estimate_constant
from ..record import Record
from .accuracy import converge_accurately
from .families import Family, Formula, FreeCurve
from .gauss_newton import GaussNewton
from .verdict import verdict

KNOWN = 2e-3  # the relative error that a known value of a is taken to have
PADDING = 0.005  # of the range, by which the table reaches beyond the solution


def fit_least_squares(
    record: Record, settings: Settings, guesses: Mapping[str, float], start: Function | None
) -> dict[str, Any]:
    """Fit a free curve, and then the formula if there is one. Returns the arguments of `Record.result`."""
    experiments = record.experiments
    used = {name for e in experiments for quantity in e.model.quantities for name in quantity.variables}
    formula = None if settings.formula is None else as_quantity(settings.formula, ["u", *guesses], "formula")
    for name in guesses.keys() - used - (formula.variables if formula else set()):
        raise InputError(f"the unknown {name} appears in no expression; use it or remove it")
    if formula is not None and not formula.variables & set(guesses):
        raise InputError("formula has no parameter to fit; list its parameters under [unknowns]")
    scalars = {name: guess for name, guess in guesses.items() if name in used}
    low, high = min(e.bounds[0] for e in experiments), max(e.bounds[1] for e in experiments)
    start = start or _first_guess(record, settings, low, high)
    level = float(np.median(start(np.linspace(low, high, 101))))

    fit, family = GaussNewton(record, int(settings.max_iterations)), FreeCurve(low, high, scalars, level)
    fit.restart(family, family.nearest(start, scalars, 0.03), _anchors(family, settings, record))
    fit.approach()
    for _ in range(3):  # the knots move to the range that the solution turns out to take
        family = _settle(fit, settings, scalars, level)
        converged, accuracy = converge_accurately(fit)
        assert record.last is not None
        (low, high), slack = record.last.reached, 0.03 * np.ptp(family.u)
        if (low > family.u[0] - slack and high < family.u[-1] + slack) or fit.iterations_left <= 0:
            break
    free = verdict(fit, converged, accuracy, settings)
    parts = free if formula is None else _fit_formula(fit, formula, guesses, free, settings)
    del parts["silent"]
    return parts


def _first_guess(record: Record, settings: Settings, low: float, high: float) -> Function:
    given, u = settings.function("start"), np.linspace(low, high, 401)
    a = (
        given.finite({"u": u}, len(u))
        if given
        else np.full(len(u), estimate_constant(record.experiments, settings.known))
    )
    if np.quantile(a, 0.1) <= 0:
        raise InputError(f"start is not positive at u = {u[a.argmin()]:.6g}")
    return lambda at: np.interp(at, u[a > 0], a[a > 0])


def _settle(fit: GaussNewton, settings: Settings, scalars: Mapping[str, float], level: float) -> FreeCurve:
    runs, trial, start = fit.point.runs, fit.point.trial, 0
    for predictor, run in zip(fit.predictors, runs, strict=True):
        predictor.settle(run, float(np.median(fit.noise.sigma[start : start + len(run.predicted)])))
        start += len(run.predicted)
    low, high = min(run.range[0] for run in runs), max(run.range[1] for run in runs)
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        raise InputError(
            f"the model's u stays at {low:g} whatever a is; it needs a source, a flux, or boundary or initial values "
            "that differ"
        )
    for experiment, run in zip(fit.record.experiments, runs, strict=True):
        median, slack = np.median(experiment.data.values), 0.1 * (experiment.high - experiment.low)
        if fit.iterations_left > 0 and not run.range[0] - slack <= median <= run.range[1] + slack:
            raise InputError(
                f"half of the measured values lie beyond {median:.4g}, but the best fit reaches only "
                f"{run.range[0]:.4g} "
                f"to {run.range[1]:.4g}; check the signs of the fluxes (a positive one heats the body) and the unit "
                "of u"
            )
    family = FreeCurve(low - PADDING * (high - low), high + PADDING * (high - low), scalars, level)
    fit.restart(
        family,
        family.nearest(lambda u: trial.table(u)[1], trial.unknowns, 1e-3),
        _anchors(family, settings, fit.record),
    )
    return family


def _anchors(family: Family, settings: Settings, record: Record) -> dict[int, tuple[float, float]]:
    """`known`, and `below` and `above` outside the range of the data, as observations of log a."""
    u = family.u
    anchors: dict[int, tuple[float, float]] = {}
    span = np.ptp(u)
    low, high = min(e.low for e in record.experiments), max(e.high for e in record.experiments)
    for name, outside in (("below", u < low - 0.02 * span), ("above", u > high + 0.02 * span)):
        rows, given = np.flatnonzero(outside)[::10], settings.function(name)
        if given is not None and len(rows):
            a = given.finite({"u": u[rows]}, len(rows))
            if a.min() <= 0:
                raise InputError(f"{name} is not positive at u = {u[rows][a.argmin()]:.6g}")
            anchors |= {int(row): (float(np.log(value)), 5 * KNOWN) for row, value in zip(rows, a, strict=True)}
    if settings.known is not None and u[0] - 0.05 * span <= settings.known[0] <= u[-1] + 0.05 * span:
        row = int(np.abs(u - settings.known[0]).argmin())
        anchors[row] = (float(np.log(settings.known[1])), KNOWN + 3 * abs(u[row] - settings.known[0]) / span)
    return anchors


def _fit_formula(
    fit: GaussNewton, formula: Quantity, guesses: Mapping[str, float], free: dict[str, Any], settings: Settings
) -> dict[str, Any]:
    """Start from the formula that lies nearest the free curve, which takes no forward solve."""
    u, a, width = free["coefficient"].u[8:-8], free["coefficient"].a[8:-8], np.log(free["upper"] / free["lower"])[8:-8]
    values = {**guesses, **fit.point.trial.unknowns}
    names = [name for name in guesses if name in formula.variables]
    units = np.array([abs(guesses[name]) or 1.0 for name in names])

    def gap(q: Array) -> Array:
        ratio = formula({**values, **dict(zip(names, q * units, strict=True)), "u": u}) / a
        return np.nan_to_num(
            np.log(np.maximum(ratio, 1e-3)) + np.minimum(ratio - 1e-3, 0) * 10, nan=1e3, posinf=1e3, neginf=-1e3
        ) / (width + np.median(width))

    q = least_squares(
        gap, [values[name] / unit for name, unit in zip(names, units, strict=True)], x_scale="jac", xtol=1e-14
    ).x
    values |= dict(zip(names, (q * units).tolist(), strict=True))
    sizes = {name: abs(value) or abs(guesses[name]) or 1.0 for name, value in values.items()}
    for name, unit in zip(names, units, strict=True):  # a parameter near zero takes its unit from its effect on a
        effect = rms(gap(q + 1e-4 * sizes[name] / unit * (np.array(names) == name)) - gap(q)) * 2e4 * np.median(width)
        sizes[name] /= float(np.clip(effect, 1e-6, 1))
    family = Formula(fit.family.u[0], fit.family.u[-1], values, formula, sizes)
    fit.iterations_left, free_score = int(settings.max_iterations), np.sum((fit.linear.weights * fit.residual()) ** 2)
    weights, freedom = fit.linear.weights, max(fit.linear.fitted - len(values), 1)
    try:
        fit.restart(family, family.centre, _anchors(family, settings, fit.record))
    except ConvergenceError as error:
        raise InputError(
            f"formula: {error}, even with its parameters fitted to the free curve; check its form and the first guesses"
        ) from None
    parts = verdict(fit, *converge_accurately(fit), settings, free["silent"])
    if np.sum((weights * fit.residual()) ** 2) - free_score > 2 * freedom + 5 * np.sqrt(2 * freedom) + 0.002 * len(
        weights
    ):
        message = (
            f"the formula fits worse than the free curve (misfit {parts['misfit']:.4g} against {free['misfit']:.4g}), "
            "beyond what "
            "noise explains; its errors hold only if its form is right, so compare the two curves"
        )
        parts["warnings"].append(Notice("formula-misfit", message))
    parts["formula"] = {"expression": text_of(formula), "misfit": parts["misfit"], "free_misfit": free["misfit"]}
    parts["comparisons"] = {"free curve": free["coefficient"]}
    return parts
