"""Warnings in the order of their weight, and the verdict that follows from them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

from ..errors import Notice

Verdict = Literal["sound", "doubtful", "unusable"]
VERDICTS: dict[str, Verdict] = {"fatal": "unusable", "doubt": "doubtful", "note": "sound"}  # by the heaviest warning
USE_AUTO = "Use the method auto."
MEASURE_BETTER = "Measure where and while u changes most, or with less noise."
NOTICEABLE = 0.01  # An error below this share of a, or of the range of the readings, is of no consequence to a user.
# The usual remedy for each code. Faults of the model come first, then those of the data, and last of the method.
REMEDIES = {
    "units": "Check the units that the warning names.",
    "initial-conflict": 'Correct `initial`, or write initial = { from = "data" }.',
    "poor-fit": "Check the boundary and initial values and the sensors' places against the residuals in the report.",
    "not-converged": "Raise `max_iterations` under [reconstruction], or give a first guess of a there as `start`.",
    "balance": "Shorten the run, so that the pulse is not lost in it.",
    "mesh-seam": "Merge the nodes that coincide, unless the crack is meant.",
    "cut-cells": "Make the cells end at the interface, with `breaks`.",
    "sensor-conflict": "Check the sensor that the warning names.",
    "known-conflict": "Check `known`.",
    "bound-conflict": "Check the bound that the warning names.",
    "curves-disagree": "Check the boundaries and the source, and look for a second material.",
    "formula-misfit": "Change the form of `formula`, or leave it out.",
    "confounded": "Give one of the two quantities that the data cannot tell apart.",
    "scale-undetermined": "Give a flux, or one value of a as `known`; or measure while u still changes.",
    "noise-undetermined": "State `noise` under [[data]], or measure more points.",
    "not-positive": USE_AUTO,
    "poorly-determined": USE_AUTO,
    "wide-band": USE_AUTO,
    "range-condition": "Use a(u) only where there are data, or measure where u is most extreme.",
    "unknown-undetermined": "Measure apart the unknown that the warning names.",
    "assumed-input": "Check that what the warning says was assumed is what you meant.",
    "outliers": "Look at the rows that were left out as outliers.",
    "table-gap": "Fill the gap in the log, or check that nothing was switched during it.",
    "discretisation": "Use a finer mesh.",
    "ignored-cells": "Check that the ignored cells are no part of the body.",
    "flaw": "State the flaw that the note names.",
    "range-cut": "Use a(u) only within its range.",
    "ignored-rows": "Check that the ignored rows are not needed.",
}
# Any other code is a doubt. A note leaves the answer as good as its band and its range say.
WEIGHTS = {"not-converged": "fatal", "flaw": "note", "range-cut": "note", "ignored-rows": "note"}


def weight_of(notice: Notice) -> str:
    """Return the weight that a warning has of its own, or else the usual one of its code."""
    return notice.weight if notice.weight in VERDICTS else WEIGHTS.get(notice.code, "doubt")


def remedy_of(notice: Notice) -> str:
    """Return the remedy that a warning has of its own, or else the usual one of its code."""
    return notice.remedy or REMEDIES.get(notice.code, "Read the first warning.")


def verdict_of(warnings: Sequence[Notice], converged: bool) -> Verdict:
    """Return the verdict of the heaviest warning."""
    heaviest = min(map(weight_of, warnings), key=list(VERDICTS).index, default="note")
    return VERDICTS[heaviest if converged else "fatal"]


def ranked(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Sort warnings with the heaviest first. Those that say the same about several subjects become one."""
    subjects: dict[Notice, list[str]] = {}
    for notice in notices:
        statement = notice.statement if notice.subject else notice.message
        common = replace(notice, message=statement, weight=weight_of(notice), remedy=remedy_of(notice), subject="")
        subjects.setdefault(common, []).append(notice.subject)
    merged = [common.about(_together(names)) if any(names) else common for common, names in subjects.items()]
    order = {code: place for place, code in enumerate(REMEDIES)}

    def rank(notice: Notice) -> tuple[int, int]:
        return list(VERDICTS).index(notice.weight), order.get(notice.code, len(order))

    return tuple(sorted(merged, key=rank))


def _together(subjects: Iterable[str]) -> str:
    """List some subjects. Columns of one file, as in "log.csv, T1", name it once."""
    columns: dict[str, list[str]] = {}
    for subject in dict.fromkeys(filter(None, subjects)):
        file, _, column = subject.partition(", ")
        columns.setdefault(file, []).append(column)
    return " and ".join(", ".join(filter(None, [file, *names])) for file, names in columns.items())
