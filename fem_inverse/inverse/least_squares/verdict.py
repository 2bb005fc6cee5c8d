"""From a finished fit to a result: the band, where the data say nothing, and the warnings."""

from typing import Any

import numpy as np

from ...arrays import Array, runs
from ...errors import Notice
from ...model.coefficient import Coefficient
from ...model.settings import Settings
from ...recovery.evidence import Posterior
from ..diagnostics import range_condition
from .accuracy import Accuracy
from .families import FreeCurve
from .gauss_newton import GaussNewton
from .linearisation import Linearisation

Z95 = 1.96
SILENT = 0.7  # where the data leave this share of the reference prior's deviation, they say nothing
LOOSE_SCALE = 0.5  # standard deviation of the mean of log a


def verdict(
    fit: GaussNewton, converged: bool, accuracy: Accuracy, settings: Settings, silent: Array | None = None
) -> dict[str, Any]:
    """The arguments of `Record.result`, and under "silent" the table's rows about which the data say nothing."""
    family, residual, last = fit.family, fit.residual(), fit.record.last
    assert last is not None
    warnings = (
        []
        if converged
        else [Notice("not-converged", "least-squares did not converge; raise max_iterations, or give a better `start`")]
    )
    notices, inflation = fit.noise.judge(residual, accuracy.error)
    weights = fit.noise.weights(residual, 0) / inflation
    linear = Linearisation(family, fit.point.p, fit.point.jacobian, residual, weights, fit.anchors, fit.linear.factor)
    covariance, table = linear.averaged_covariance(), len(family.u)
    deviation = np.hypot(linear.deviation(covariance), accuracy.shift)
    if isinstance(family, FreeCurve):
        # The chosen prior may be so smooth that it fills every gap, so what the data say is judged against a fixed one.
        reference = Posterior.of(np.hstack([family.broad[:, 1:], family.shape(0.15)]), linear.data)
        silent = linear.deviation(reference.covariance)[:table] > SILENT
        silent |= (deviation[:table] > np.log(10) / Z95) & (deviation[:table].min() < LOOSE_SCALE)
        deviation[:table] = np.maximum(deviation[:table], np.where(silent, SILENT, 0))
    assert silent is not None
    seen = np.concatenate([run.predicted for run in last.runs])
    middle = (
        linear.basis[np.abs(family.u - np.median(seen)).argmin()]
        if silent.all()
        else linear.basis[~silent].mean(axis=0)
    )
    spread = np.sqrt(middle @ covariance @ middle)
    warnings += notices + range_condition(
        (seen.min(), seen.max()),
        last.reached,
        settings,
        "a is known only through its effect on the data, as the band shows",
    )
    if spread > LOOSE_SCALE:
        message = (
            f"the data fix the scale of a only to a factor of {np.exp(min(Z95 * spread, 20)):.2g}, as in a steady "
            "state without a known "
            "flux. Give one value as `known`, prescribe a flux, or measure earlier, while u still changes"
        )
        warnings.append(Notice("scale-undetermined", message))
    if not accuracy.sufficient:
        message = (
            f"the error of the mesh or the time steps moves a by up to {100 * accuracy.shift[:table].max():.2g} %, "
            "which is not "
            "small beside the noise, and the band is widened by it; a finer mesh would narrow it"
        )
        warnings.append(Notice("discretisation", message))
    unknowns = {
        name: {"value": float(linear.p[column] * unit), "error": float(deviation[table + column - family.count] * unit)}
        for name, (column, unit) in family.scalars.items()
    }
    for name, (column, unit) in family.scalars.items():
        if unknowns[name]["error"] > max(abs(linear.p[column]), 1) * unit:
            message = (
                f"the data do not determine {name} = {unknowns[name]['value']:.3g} +- {unknowns[name]['error']:.2g}; "
                "measure it apart, or add data that depend on it"
            )
            warnings.append(Notice("unknown-undetermined", message))

    low, high = max(last.reached[0], family.u[0]), min(last.reached[1], family.u[-1])
    gaps = [[max(float(family.u[i]), low), min(float(family.u[j - 1]), high)] for i, j in runs(silent)]
    gaps = [gap for gap in gaps if gap[1] > gap[0]]
    if spread <= LOOSE_SCALE and not silent.all():
        low, high = max(low, family.u[~silent][0]), min(high, family.u[~silent][-1])
    u = np.linspace(low, high, table) if high > low else family.u
    a, factor = (
        np.interp(u, family.u, np.exp(linear.log_a)),
        np.exp(Z95 * np.minimum(np.interp(u, family.u, deviation[:table]), 20)),
    )
    return {
        "warnings": warnings,
        "converged": converged,
        "coefficient": Coefficient(u, a, settings.function("below"), settings.function("above")),
        "lower": a / factor,
        "upper": a * factor,
        "noise": fit.noise.level,
        "misfit": float(np.sqrt(np.mean(residual[fit.noise.kept] ** 2))),
        "undetermined": gaps,
        "unknowns": unknowns,
        "silent": silent,
    }
