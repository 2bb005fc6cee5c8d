"""The last review of a result, whatever its method: a model that is far from the data, and a band that is of no use."""

from dataclasses import replace

import numpy as np

from ..diagnostics.band import USELESS
from ..diagnostics.initial import plateau_conflicts
from ..diagnostics.plausibility import diagnosis, missing_capacity
from ..diagnostics.verdict import MEASURE_BETTER, ranked
from ..errors import Notice
from ..experiment.record import Record
from .result import Result

ABOUT_INPUTS = ("units", "assumed-input", "ignored-rows", "ignored-cells", "mesh-seam", "cut-cells", "table-gap")
WRONG_MODEL = "Check the inputs, since the fit is poor too. If they are right, raise `max_iterations` or give `start`."


def reviewed(result: Result, record: Record) -> Result:
    """Rank the warnings of a result. A model that is far from the data has that fault, and the rest are symptoms."""
    assert record.last is not None
    warnings = list(result.warnings)
    poor = next((warning for warning in warnings if warning.code == "poor-fit"), None)
    if poor:
        warnings = [replace(each, remedy=WRONG_MODEL) if each.code == "not-converged" else each for each in warnings]
    found = diagnosis(record.experiments, record.last.runs, poor, result.converged)
    if found and found.weight == "fatal":
        kept = [warning for warning in warnings if warning.code in (*ABOUT_INPUTS, "not-converged", "confounded")]
        return replace(result, warnings=ranked([found, *kept]))
    warnings = [found if found and warning.code == found.code else warning for warning in warnings]
    for experiment in record.experiments:
        warnings += plateau_conflicts(experiment)
    if result.converged:
        warnings = _with_wide_band(list(ranked(warnings)), result)
        u = float(np.mean(result.range))
        for experiment in record.experiments:
            warnings += missing_capacity(experiment.model, float(result.coefficient(u)), u)
    return replace(result, warnings=ranked(warnings))


def _with_wide_band(warnings: list[Notice], result: Result) -> list[Notice]:
    """Warn if the upper end of the outer band is a useless factor above the lower one, over most of the range.

    The result is unusable if the band reaches that factor to each side of the curve, even where there are data.
    A warning that is there already says why, and so takes that weight itself.
    """
    band = result.table("outer-band") or result.table()
    width = result.outer_width
    if width is None:
        return warnings
    u = result.coefficient.u
    is_wide = np.interp(np.linspace(u[0], u[-1], len(u)), u, band["upper"] / band["lower"]) > USELESS
    if 1 + width > USELESS:
        weight = "fatal"
        message = f"the data leave a open by a factor of {1 + width:.2g}"
    elif is_wide.mean() > 0.5:
        weight = "doubt"
        message = (
            f"the band spans more than a factor of {USELESS:g} over {100 * is_wide.mean():.0f} % of the range of u"
        )
    else:
        return warnings
    cause = next((each for each in warnings if each.code not in ABOUT_INPUTS and each.weight != "note"), None)
    if cause is None:
        return [Notice("wide-band", message, weight, MEASURE_BETTER), *warnings]
    return [replace(each, weight=weight) if each is cause and weight == "fatal" else each for each in warnings]
