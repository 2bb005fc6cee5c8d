"""The warnings about a result of one of the paper's schemes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, rms
from ..errors import Notice
from ..experiment.all_rows import outlier_limit
from ..experiment.record import Iterate
from ..fit.anchors import ERRORS
from ..model.coefficient import Coefficient
from ..paper.iteration import IterationOutcome, Stop
from ..paper.scheme import FLOOR, Scheme
from .band import Z95
from .coverage import open_sides, range_condition, span_text
from .plausibility import SENSELESS
from .rows import RowResiduals, misfit_of, outlier_warnings
from .verdict import NOTICEABLE, USE_AUTO
from .warnings import known_conflict, poor_fit, run_warnings


@dataclass(frozen=True)
class SchemeLimits:
    """What is usual for the schemes, which do not minimise the misfit."""

    misfit: float = 0.005  # They leave up to this share of the range, or twice the noise.
    uncovered: float = 0.05  # Data stop short of the boundary by up to this share of the solution's range.
    error: float = 0.1  # A wider band would let the curve alone mislead. A scheme without a band may err by twice this.


LIMITS = SchemeLimits()


def scheme_warnings(
    scheme: Scheme, method: str, ending: IterationOutcome, last: Iterate, rows: Sequence[RowResiduals], noise: float
) -> list[Notice]:
    """Return the warnings that need no band."""
    warnings = []
    if ending.stop is not Stop.SETTLED:
        message = f"{method} did not converge: {ending.stop.value}{ending.particulars}"
        warnings.append(Notice("not-converged", message, remedy=USE_AUTO))
    reached = scheme.reached(last)
    beyond = np.array([scheme.u[0] - reached[0], reached[1] - scheme.u[-1]]) / np.ptp(reached)
    if sides := open_sides(beyond > LIMITS.uncovered, scheme.settings):
        effect = "a is taken as constant, and an error there spreads to all of it"
        warnings.append(range_condition(sides, scheme.range, reached, effect))
    misfit = misfit_of(rows)
    # Where a is taken as constant, any misfit short of a senseless one may be the symptom of that.
    usual = SENSELESS["curve"] * np.ptp(reached) if sides else LIMITS.misfit * np.ptp(scheme.u)
    if misfit > max(2 * noise, usual):
        warnings.append(poor_fit(misfit, noise, "the data"))
    a = last.coefficient.a
    if np.mean(np.isclose(a, FLOOR * np.median(a), rtol=NOTICEABLE, atol=0)) > NOTICEABLE:
        message = "the update gave a <= 0 on a part of the range, where a small positive value stands instead"
        warnings.append(Notice("not-positive", message))
    return [*warnings, *outlier_warnings(rows, "the data"), *scheme.notices, *run_warnings(last.runs)]


def band_warnings(a: Coefficient, deviation: Array) -> list[Notice]:
    """Warn of a wide band, from the standard deviation of log a."""
    width = rms(a.a * np.minimum(Z95 * deviation, 1)) / rms(a.a)
    message = (
        f"a may be off by {100 * width:.0f} % or more, and most near u = {a.u[np.argmax(a.a * deviation)]:.4g}; go by "
        "the band, or use the method auto, which gets more from the same data"
    )
    return [Notice("wide-band", message)] if width > LIMITS.error else []


def known_warnings(scheme: Scheme, a: Coefficient, deviation: Array | None) -> list[Notice]:
    """Warn if `known` is an outlier of the band, or is far from the curve if there is none."""
    known = scheme.known_value()
    if known is None:
        return []
    u, value = known
    limit = 2 * LIMITS.error
    if deviation is not None:
        limit = outlier_limit(1) * np.hypot(np.interp(u, a.u, deviation), ERRORS["known"])
    found = float(a(u))
    return [known_conflict("the flux condition gives", u, found, value)] if abs(np.log(found / value)) > limit else []


def gap_warning(gap: tuple[float, float]) -> Notice:
    """Word the warning that no observation curve crosses some values of u."""
    message = (
        f"no curve crosses the values of u from {span_text(gap)}, so there a is only bridged, and a peak or a dip "
        "would go unseen and put the rest off too. Measure there, or give a curve that crosses them"
    )
    return Notice("range-condition", message)
