"""Which error of an input would explain a systematic residual."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, robust_rms
from ..model.sensors import MOST_GAIN
from .budget import Doubt, Unstated
from .linearisation import Linearisation
from .state import FitState
from .weights import Weights

EXPLAINED = 0.8  # of the misfit beyond the noise: an error that removes this much makes it vanish
PLAUSIBLE = 10.0  # times its usual change: the standard deviation that a suspected error is allowed
RIVAL = 0.95  # of what the best suspect explains: another that does as well is named too


class Suspect(NamedTuple):
    """Some errors, their sizes that fit best, and the share of the systematic misfit that they remove together."""

    doubts: list[Doubt]
    sizes: list[float]
    explained: float


def suspects_of(state: FitState, unstated: Unstated) -> list[Suspect]:
    """Single errors; or, if none suffices, one kind in all the sensors. The best comes first.

    Here only the white part of the noise counts as noise, since a wander would excuse any offset.
    """
    noise, residual, doubts = state.noise, state.linear.left, unstated.doubts
    white = [
        np.full(len(s.values), _white(residual[s.rows] / noise.given[s.rows], s.neighbours, s.least))
        for s in noise.sets
    ]
    weights = Weights(noise.kept / noise.given / np.concatenate(white))
    linear = Linearisation.of(replace(state.linear.local, weights=weights), state.linear.posterior.factor)
    left, columns = np.r_[weights(linear.left), linear.posterior.z], linear.unexplained(unstated.columns)
    excess = max(left @ left - weights.count, weights.count**0.5)

    def tried(chosen: list[int]) -> Suspect:
        own = columns[:, chosen]
        sizes = -np.linalg.solve(own.T @ own + np.eye(len(chosen)) / PLAUSIBLE**2, own.T @ left)
        gain = -left @ own @ sizes if all(map(_is_possible, [doubts[i] for i in chosen], sizes)) else 0.0
        return Suspect(
            [doubts[i] for i in chosen],
            [doubts[i].change * float(x) for i, x in zip(chosen, sizes, strict=True)],
            gain / excess,
        )

    kinds = dict.fromkeys(doubt.kind for doubt in doubts if doubt.takes_key)
    groups = [[i for i, doubt in enumerate(doubts) if doubt.kind == kind and doubt.takes_key] for kind in kinds]
    for candidates in ([[i] for i in range(len(doubts))], groups):
        found = sorted(map(tried, candidates), key=lambda suspect: -suspect.explained)
        if found and found[0].explained > EXPLAINED:
            return [suspect for suspect in found if suspect.explained > RIVAL * found[0].explained]
    return []


def _is_possible(doubt: Doubt, changes: float) -> bool:
    """No sensor answers early, and none that works errs by a great share of its reading."""
    if doubt.kind == "gain" and doubt.takes_key:
        return abs(changes * doubt.change) < MOST_GAIN
    return doubt.kind != "lag" or changes > -1


def _white(residual: Array, neighbours: Array, least: float) -> float:
    return max(robust_rms(residual - residual[neighbours[:, :2]].mean(axis=1)) / np.sqrt(1.5), least)
