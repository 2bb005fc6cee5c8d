"""Warnings in the order of their weight, and the verdict that follows from them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

from ..errors import Notice

Verdict = Literal["sound", "doubtful", "unusable"]
VERDICTS: dict[str, Verdict] = {"fatal": "unusable", "doubt": "doubtful", "note": "sound"}  # by the heaviest warning
USE_AUTO = "Use the method auto."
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
    "range-cut": "Use a(u) only within its range.",
    "ignored-rows": "Check that the ignored rows are not needed.",
}
# Any other code is a doubt. A note leaves the answer as good as its band and its range say.
WEIGHTS = {"not-converged": "fatal", "range-cut": "note", "ignored-rows": "note"}


def weight_of(notice: Notice) -> str:
    return notice.weight if notice.weight in VERDICTS else WEIGHTS.get(notice.code, "doubt")


def remedy_of(notice: Notice) -> str:
    return notice.remedy or REMEDIES.get(notice.code, "Read the first warning.")


def verdict_of(warnings: Sequence[Notice], converged: bool) -> Verdict:
    return VERDICTS[min(map(weight_of, warnings), key=list(VERDICTS).index, default="note") if converged else "fatal"]


def ranked(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """The heaviest first. Those that say the same of several subjects, as in "log.csv: ...", become one."""
    subjects: dict[Notice, dict[str, None]] = {}
    for notice in notices:
        subject, _, said = notice.message.partition(": ") if ": " in notice.message else ("", "", notice.message)
        key = Notice(notice.code, said, weight_of(notice), remedy_of(notice))
        subjects.setdefault(key, {})[subject] = None
    merged = [
        replace(key, message=": ".join(filter(None, [_together(own), key.message]))) for key, own in subjects.items()
    ]
    places = {code: place for place, code in enumerate(REMEDIES)}
    return tuple(sorted(merged, key=lambda n: (list(VERDICTS).index(n.weight), places.get(n.code, len(places)))))


def _together(subjects: Iterable[str]) -> str:
    """Columns of one file, as in "log.csv, T1", name it once."""
    columns: dict[str, list[str]] = {}
    for subject in filter(None, subjects):
        file, _, column = subject.partition(", ")
        columns.setdefault(file, []).append(column)
    return " and ".join(", ".join(filter(None, [file, *own])) for file, own in columns.items())
