"""A result in a few plain sentences, for the terminal, the report and a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..diagnostics.verdict import MEASURE_BETTER, NOTICEABLE, remedy_of, weight_of
from ..errors import counted
from ..model.units import span_in, value_in

if TYPE_CHECKING:
    from .result import Result

LOPSIDED = 2.0  # One half-width misstates a band whose sides differ by more than this factor.
WIDE = 0.25  # Beyond this half-width of a band, as a share of a, a handbook does better.


def headline(result: Result) -> str:
    """Say in one sentence what was found."""
    if result.verdict == "unusable":
        heaviest = result.warnings[0].code if result.warnings else ""
        if heaviest in ("poor-fit", "initial-conflict"):
            return "The model does not explain the data, so this a(u) means nothing."
        return "The data do not determine a(u)." if result.converged else "The computation did not converge."
    a = result.coefficient.a
    units = result.units
    where = span_in(*result.range, units.get("u"))
    serious = sum(weight_of(warning) != "note" for warning in result.warnings)
    caveat = f", with {counted(serious, 'warning')} to read before you use it" if serious else ""
    if _is_constant(result):
        return f"These data show no dependence on u: a = {_constant(result)} for u from {where}{caveat}."
    within = "" if result.outer_lower is None else f", to within {_outer_percent(result)}"
    least = f"{a.min():.4g}"
    between = "about" if least == f"{a.max():.4g}" else f"between {least} and"
    return f"a(u) is {between} {value_in(a.max(), units.get('a'))} for u from {where}{within}{caveat}."


def next_step(result: Result) -> str:
    """Name the one thing to do next."""
    if result.verdict != "sound":
        return remedy_of(result.warnings[0]) if result.warnings else "Run it again."
    for warning in result.warnings:
        if warning.code == "flaw":
            return remedy_of(warning)
    outer = result.outer_width or 0
    flaws = [entry for entry in result.budget if entry.get("remedy") and not entry["in_band"]]
    if flaws and outer > max(NOTICEABLE, np.sqrt(2) * (result.band_width or 0)):
        advice = (
            "Go by the outer band, which is wide" if outer > WIDE else "Use a(u) within this range, with its outer band"
        )
        return f"{advice}. To narrow that most: {flaws[0]['remedy'][0].lower()}{flaws[0]['remedy'][1:]}"
    if outer > WIDE:
        return f"Go by the band, which is wide, and not by the curve. {MEASURE_BETTER}"
    for entry in result.budget[:1]:  # An older result has no outer band to hold its largest error.
        is_larger = round(entry["effect"], 1) >= 100 * max(NOTICEABLE, outer)
        if result.outer_lower is None and not entry["in_band"] and is_larger:
            return f"State the uncertainty of {_input(result, entry)}, which can move a by more than the band."
    return "Use a(u) within this range, with its band."


def facts(result: Result) -> dict[str, str]:
    """Return the lines of the summary by their labels. Those of an unusable result only say how it came about."""
    bodies = dict.fromkeys(inputs["body"] for inputs in result.inputs if "body" in inputs)
    reads = {data["reads"] for data in result.data_sets} or {"u"}
    unit = reading_unit(result, reads.pop()) if len(reads) == 1 else ""
    noise = "which noise does not explain" if is_poor(result) else f"with noise of {value_in(result.noise, unit, 3)}"
    return ({} if result.verdict == "unusable" else _findings(result)) | {
        "misfit": f"{value_in(result.misfit, unit, 3)}, {noise}",
        **({"body": " | ".join(bodies)} if bodies else {}),
        "method": f"{result.method}, {counted(result.iterations, 'iteration')}",
    }


def dependence(result: Result) -> str:
    """Say whether the best constant suffices."""
    if is_poor(result) and not _is_constant(result):
        return "the fit is too poor to say whether a depends on u"
    return (
        "it explains these data as well as any curve" if _is_constant(result) else "the data show that a depends on u"
    )


def reading_unit(result: Result, reads: str) -> str:
    """Return the unit of a difference between two readings."""
    return result.units.get("difference" if reads == "u" else reads, "")


def change_of(entry: Mapping[str, Any]) -> str:
    """Write the change of an entry of the budget, with its unit."""
    unit = entry.get("unit", "")
    return f"{100 * entry['change']:.2g} %" if unit == "share" else value_in(entry["change"], unit, 2)


def plus_minus(fitted: Mapping[str, Any], unit: str | None) -> str:
    return f"{fitted['value']:.4g} +- {value_in(fitted['error'], unit, 2)}"


def _findings(result: Result) -> dict[str, str]:
    """Return the lines on the band, the constant, the unknowns and the largest error."""
    lines = {}
    units = result.units
    if result.band_width is not None:
        where = span_in(*result.measured_range, units.get("u"))
        lines["95 % band"] = f"{_outer_percent(result)} where there are data, for u from {where}"
        if result.outer_width != result.band_width:
            are_listed = any("flaws" in inputs for inputs in result.inputs)
            kinds = "the listed kinds of flaw" if are_listed else "all the usual flaws of a rig"
            lines["95 % band"] += f", over {kinds}"
            condition = "if the rig has no other flaws" if result.flaws else "if the inputs are exact"
            lines["inner band"] = f"{_percent(result.band_width)} {condition}"
    if result.undetermined:
        lines["no information"] = "for u from " + ", ".join(
            span_in(low, high, units.get("u")) for low, high in result.undetermined
        )
    if result.constant and not _is_constant(result):
        lines["best constant"] = f"{_constant(result)}; {dependence(result)}"
    if result.formula:
        lines["formula"] = result.formula["expression"]
    for name, fitted in result.unknowns.items():
        lines[f"fitted {name}"] = plus_minus(fitted, units.get(f"unknown {name}"))
    for name, curve in result.unknown_curves.items():
        span = span_in(curve.value.min(), curve.value.max(), units.get(f"unknown {name}"))
        lines[f"fitted {name}({curve.of})"] = f"{span}, typically +-{np.median(curve.upper - curve.lower) / 2:.2g}"
    for entry in result.budget[:1]:
        held = "This is not in the band" if result.outer_lower is None else "This is in the outer band only"
        held = "This is in the band" if entry["in_band"] else held
        cause = f"{change_of(entry)} in {_input(result, entry)}"
        lines["largest error"] = f"{cause} moves a by {entry['effect']:.2g} %. {held}"
    return lines


def _percent(share: float | None) -> str:
    return f"+-{value_in(100 * (share or 0), '%', 2)}"


def _outer_percent(result: Result) -> str:
    """Write the typical reach of the outer band; to each side, if one is much the longer."""
    if result.outer_lower is not None and result.outer_upper is not None:
        a = result.coefficient.a
        down = result._typical(np.log(a / result.outer_lower))
        up = result._typical(np.log(result.outer_upper / a))
        if max(down, up) > LOPSIDED * min(down, up):
            return f"{value_in(100 * np.expm1(-down), '', 2)} to +{value_in(100 * np.expm1(up), '%', 2)}"
    return _percent(result.outer_width)


def _input(result: Result, entry: Mapping[str, Any]) -> str:
    name: str = entry["name"]
    return name if name in result.unknowns or name in result.unknown_curves else f"the {name}"


def _constant(result: Result) -> str:
    return plus_minus(result.constant or {}, result.units.get("a"))


def _is_constant(result: Result) -> bool:
    """Tell whether a constant suffices. After a poor fit that means something only if a discrepancy was allowed for."""
    is_allowed_for = any(flaw["kind"] == "discrepancy" for flaw in result.flaws)
    return bool(result.constant and result.constant["sufficient"] and (is_allowed_for or not is_poor(result)))


def is_poor(result: Result) -> bool:
    return any(warning.code == "poor-fit" and weight_of(warning) != "note" for warning in result.warnings)
