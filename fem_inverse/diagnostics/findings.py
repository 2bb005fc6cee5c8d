"""The flaws that a fit has taken in: their sizes, how sure they are, their rivals, and the words for all that."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import TINY
from ..errors import Notice
from ..fit.nuisance import LARGE
from ..flaws.averaging import ModelAverage
from ..flaws.flaw import Flaw, Flaws, Labels
from ..flaws.selection import Selection
from ..flaws.smooth import Discrepancy
from .band import Band

CLEAR = 2.0  # A flaw of fewer standard errors than this might as well be absent.
RIVAL = 0.05  # A flaw is named as a rival if it has this probability of standing in place of the one that was fitted.


class Finding(NamedTuple):
    """A `flaw` of this fitted `size`, with its standard `error`. Its `rivals` have the sizes that would do as well."""

    flaw: Flaw
    size: float
    error: float
    probability: float
    rivals: dict[Flaw, float]


def findings_of(selection: Selection, band: Band) -> list[Finding]:
    """List the flaws of a fit, the clearest first."""
    average = selection.average
    findings = []
    for block, entries in band.posterior.layout.of_kind(Flaws).items():
        assert average is not None
        values = LARGE * selection.fit.fitted.state.evaluation.p[entries]
        for flaw, place in block.places.items():
            error = float(np.linalg.norm(flaw.slopes(values[place]) @ (LARGE * band.root[entries][place])))
            probability = average.probability(lambda each, flaw=flaw: flaw.identity in each.flaws)  # type: ignore[misc]
            rivals = _rivals(flaw, block.flaws, average)
            findings.append(Finding(flaw, flaw.size(values[place]), error, probability, rivals))
    return sorted(findings, key=lambda each: -each.probability * abs(each.size) / (each.error + TINY))


def flaw_notices(findings: Sequence[Finding], labels: Labels) -> Iterator[Notice]:
    """Yield a note for each flaw of a known kind, and one `poor-fit` for the discrepancies.

    A flaw that all the sensors may have is small in some of them. Those that are within their errors share one note.
    """
    known = [each for each in findings if not isinstance(each.flaw, Discrepancy)]
    faint = [each for each in known[1:] if abs(each.size) < CLEAR * each.error]
    if discrepancies := [each for each in findings if each not in known]:
        yield _poor_fit(discrepancies, labels)
    alike: dict[tuple, list[Finding]] = {}
    for each in (each for each in known if each not in faint):
        family = each.flaw.family or each.flaw.identity
        size = round(each.size / each.flaw.usual, 9)
        alike.setdefault((family, size), []).append(each)
    yield from (_note(group, labels) for group in alike.values())
    if faint:
        names = ", the ".join(each.flaw.placed(each.flaw.name) for each in faint)
        yield Notice("flaw", f"the fit also allows for the {names}, which the data do not show clearly")


def _note(alike: Sequence[Finding], labels: Labels) -> Notice:
    """Say what was found in one place, or in several alike; how to state it; and what else would do as well."""
    finding = alike[0]
    flaw = _as_one([each.flaw for each in alike])
    found = flaw.finding(finding.size, labels)
    error = f" (+-{flaw.amount(finding.error, labels)})" if flaw.is_linear else ""
    statement = flaw.statement(_rounded(finding.size, finding.error))
    message = (
        f"{flaw.placed(found + error)}, and the fit allows for it. To state it, {statement}{_as_well(finding, labels)}"
    )
    if finding.rivals:
        others = "; or whether ".join(_findings_of_rivals(finding, labels))
        remedy = f"Find out whether {flaw.placed(found)}; or whether {others}. Until then, go by the outer band."
    else:
        remedy = f"Check that {flaw.placed(found)}. To state that, {statement}."
    return Notice("flaw", message, remedy=remedy)


def _as_one(alike: Sequence[Flaw]) -> Flaw:
    """Return a flaw that stands for some of one size, in words."""
    if len(alike) == 1:
        return alike[0]
    names = dict.fromkeys(each.where for each in alike)
    where = f"each of {', '.join(names)}" if len(names) > 1 else alike[0].where
    problem = ", ".join(dict.fromkeys(each.problem for each in alike if each.problem))
    return replace(alike[0], where=where, problem=problem, is_shared=True)


def _rounded(size: float, error: float) -> float:
    """Round a size to the place of the first digit of its error, but keep two digits."""
    return round(size, -math.floor(math.log10(min(error, abs(size) / 10) or 1)))


def _poor_fit(discrepancies: Sequence[Finding], labels: Labels) -> Notice:
    """Name the discrepancy that matters most. If even that is a trifle, this is only a note."""
    worst = max(discrepancies, key=lambda each: each.size / each.flaw.trifle)
    flaw = worst.flaw
    found = flaw.placed(flaw.finding(worst.size, labels))
    message = (
        f"the model does not explain all of the data: {found}. The fit and its band allow "
        f"for that{' in each sensor' * (len(discrepancies) > 1)}{_as_well(worst, labels)}"
    )
    remedy = flaw.statement(worst.size)
    return Notice("poor-fit", message, "note" if worst.size < flaw.trifle else "", f"{remedy[0].upper()}{remedy[1:]}.")


def _as_well(finding: Finding, labels: Labels) -> str:
    others = "; or if ".join(_findings_of_rivals(finding, labels))
    return f". The data fit about as well if {others}" if others else ""


def _findings_of_rivals(finding: Finding, labels: Labels) -> list[str]:
    return [rival.placed(rival.finding(size, labels)) for rival, size in finding.rivals.items()]


def _rivals(flaw: Flaw, fitted: Sequence[Flaw], average: ModelAverage) -> dict[Flaw, float]:
    """Return the two flaws, at most, whose probability gains most where this one is absent, with their sizes there."""
    has_it = np.array([flaw.identity in each.flaws for each in average.submodels])
    present = average.probabilities @ has_it
    # Summed over the submodels with a flaw, this is its probability without this one, less what chance would give.
    weights = average.probabilities * np.where(has_it, 1 - 1 / (present or 1), 1)
    excess: dict[str, float] = {}
    for submodel, weight in zip(average.submodels, weights, strict=True):
        of_known_kinds = {identity for identity, each in submodel.flaws.items() if not isinstance(each, Discrepancy)}
        for identity in of_known_kinds - {each.identity for each in fitted}:
            excess[identity] = excess.get(identity, 0.0) + weight
    rivals: dict[Flaw, float] = {}
    named: set[str] = set()
    for identity in sorted(excess, key=lambda identity: (-excess[identity], identity)):
        if excess[identity] > RIVAL and identity not in named and len(rivals) < 2:
            instead = [each for each in average.submodels if identity in each.flaws and flaw.identity not in each.flaws]
            best = max(instead, key=lambda each: each.score)
            hypothesis = next(each for each in best.hypotheses if best.flaws[identity] in each.flaws)
            named |= {each.identity for each in hypothesis.flaws}
            size = best.sizes[best.flaws[identity]]
            rival = _as_one(hypothesis.flaws) if hypothesis.has_one_size else best.flaws[identity]
            if abs(size) > rival.trifle:
                rivals[rival] = size
    return rivals
