"""The causes of a poor fit that the fit does not take in: a wrong sign, a gross flaw, a table taken for noisy."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..fit.nuisance import TableError
from ..fit.state import FitState
from ..flaws.flaw import Flaw, Labels
from .budget import BudgetEntry
from .verdict import NOTICEABLE


class Cause(NamedTuple):
    """A sentence for `poor-fit`, and the thing to do about it."""

    sentence: str
    remedy: str = ""


def likely_causes(
    state: FitState, budget: Sequence[BudgetEntry], gross: Mapping[Flaw, float], labels: Labels
) -> list[Cause]:
    """Return what may have made a fit poor, the likeliest first."""
    causes = []
    for data in state.evaluation.map.measurements.sets:
        predicted = data.values + state.evaluation.residual[data.rows]
        if data.instrument.reads == "flux" and data.values @ predicted <= 0:
            sentence = (
                f"The model's flux has the other sign than {data.name}: what leaves is negative, so try scale = -1."
            )
            causes.append(Cause(sentence, f"Give the values of {data.name} scale = -1."))
    for flaw, size in list(gross.items())[:3]:
        if flaw.is_possible(size):
            finding = flaw.placed(flaw.finding(size, labels))
            sentence = f"It would fit far better if {finding}, but that is no usual flaw."
            causes.append(Cause(sentence, f"Check whether {finding}. If so, {flaw.statement(size)}."))
    tables = [block.error for block in state.posterior.layout.blocks if isinstance(block, TableError)]
    guessed = {table.name for table in tables if not table.is_stated}
    for entry in budget:
        if entry.name in guessed and entry.effect > 100 * NOTICEABLE:
            sentence = (
                f"The {entry.name} was estimated as {entry.change:.2g}; if that table is exact, give it noise = 0."
            )
            causes.append(Cause(sentence))
    return causes
