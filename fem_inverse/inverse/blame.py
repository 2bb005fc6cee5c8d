"""The warnings that point at a sensor, or at a pair of unknowns."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..errors import Notice
from ..fit.budget import Doubt, Unstated, budget_of
from ..fit.confounding import confounded
from ..fit.data_set import FALSE_ALARM
from ..fit.method import Fitted
from ..fit.nuisance import SensorError, TableError
from ..fit.suspects import Suspect, suspects_of
from ..model.units import value_in
from .summary import NOTICEABLE

MOST_NAMED = 3  # suspects, or sensors of one


class Cause(NamedTuple):
    """Sentences for `poor-fit`, and the thing to do about the first; or two empty texts."""

    text: str
    remedy: str


def likely_cause(fitted: Fitted, unstated: Unstated) -> Cause:
    state, causes = fitted.state, []
    for s in state.noise.sets:
        if s.instrument.reads == "flux" and s.values @ state.point.predicted[s.rows] <= 0:
            text = f"The model's flux has the other sign than {s.name}: what leaves is negative, so try scale = -1. "
            causes.append(Cause(text, f"Give the values of {s.name} scale = -1."))
    if suspects := suspects_of(state, unstated)[:MOST_NAMED]:
        text = "The misfit would nearly vanish with " + "; or with ".join(map(_suspect_text, suspects)) + ". "
        causes.append(Cause(text, f"Check the {_by_size(suspects[0])[0][0].name}, or state its uncertainty."))
    for entry in budget_of(fitted, unstated):
        if entry.name in _guessed_noises(fitted) and entry.effect > NOTICEABLE:
            text = f"The {entry.name} was estimated as {entry.change:.2g}; if that table is exact, give it noise = 0. "
            causes.append(Cause(text, ""))
    return Cause("".join(cause.text for cause in causes), causes[0].remedy if causes else "")


def _guessed_noises(fitted: Fitted) -> list[str]:
    scatters = [block.scatter for block in fitted.state.point.layout.blocks if isinstance(block, TableError)]
    return [scatter.name for scatter in scatters if not scatter.is_stated]


def _by_size(suspect: Suspect) -> list[tuple[Doubt, float]]:
    return sorted(zip(suspect.doubts, suspect.sizes, strict=True), key=lambda pair: -abs(pair[1]))


def _signed(doubt: Doubt, size: float) -> str:
    return "+" * (size > 0) + (value_in(100 * size, "%", 2) if doubt.kind == "gain" else value_in(size, "", 2))


def _suspect_text(suspect: Suspect) -> str:
    pairs = _by_size(suspect)
    (first, size), named = (
        pairs[0],
        " and ".join(f"{_signed(doubt, size)} in the {doubt.name}" for doubt, size in pairs[:MOST_NAMED]),
    )
    if not first.takes_key:
        return f"an error of {named}"
    key = f"lag = {value_in(size, '', 2)} or " if first.kind == "lag" and len(pairs) == 1 else ""
    whose = "for it" if len(pairs) == 1 else "for all the sensors"
    return f"an error of {named} (state {key}uncertainty = {{ {first.kind} = {value_in(abs(size), '', 1)} }} {whose})"


def strained_sensors(fitted: Fitted) -> list[Notice]:
    point, warnings = fitted.state.point, []
    blocks = point.layout.of_kind(SensorError)
    for block, own in blocks.items():
        value = point.p[own.start] * block.unit
        if abs(value) > -special.ndtri(FALSE_ALARM / (2 * len(blocks))) * block.stated:
            message = (
                f"the fit needs an error of {value:+.2g} in the {block.kind} of {block.sensor.name}, which is "
                f"{np.abs(value) / block.stated:.1f} times its stated uncertainty; check that sensor, or the model"
            )
            warnings.append(Notice("sensor-conflict", message))
    return warnings


def confounded_unknowns(fitted: Fitted) -> list[Notice]:
    advice = "a change of one is made up for by the other. Give one of them, or add data that depend on only one"
    pairs = confounded(fitted.state.point, fitted.band)
    return [Notice("confounded", f"the data cannot tell {one} from {other}: {advice}") for one, other in pairs]
