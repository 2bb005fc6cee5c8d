"""The cause of a poor fit: which error of a sensor or of an input, as a hypothesis, would explain the residual."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import robust_rms
from ..fit.covariance import Covariance
from ..fit.noise import SetNoise
from ..fit.nuisance import LARGE, TableError
from ..fit.posterior import LaplacePosterior
from ..fit.state import FitState
from ..model.sensors import MOST_GAIN
from ..model.units import value_in
from .budget import BudgetEntry, Sensitivities, UncertaintySource
from .hypotheses import Hypothesis, compare_unexplained, unexplained, whitened_residual
from .verdict import NOTICEABLE

# An error makes the misfit vanish if it removes the first share of what is beyond the noise. Another is named too if it
# removes the second share of what the best one does.
EXPLAINED = (0.8, 0.95)


class Cause(NamedTuple):
    """A sentence for `poor-fit`, and the thing to do about it."""

    sentence: str
    remedy: str = ""


class Bias(NamedTuple):
    """Some errors with the sizes that fit best, the largest first, and the share of the misfit that they explain."""

    errors: list[tuple[UncertaintySource, float]]
    explained: float


def likely_causes(state: FitState, sensitivities: Sensitivities, budget: Sequence[BudgetEntry]) -> list[Cause]:
    """Return what may have made a fit poor, the likeliest first."""
    causes = []
    for data in state.evaluation.map.measurements.sets:
        predicted = data.values + state.evaluation.residual[data.rows]
        if data.instrument.reads == "flux" and data.values @ predicted <= 0:
            sentence = (
                f"The model's flux has the other sign than {data.name}: what leaves is negative, so try scale = -1."
            )
            causes.append(Cause(sentence, f"Give the values of {data.name} scale = -1."))
    if biases := _likely_biases(state, sensitivities)[:3]:
        sentence = f"The misfit would nearly vanish with {'; or with '.join(map(_in_words, biases))}."
        causes.append(Cause(sentence, f"Check the {biases[0].errors[0][0].name}, or state its uncertainty."))
    tables = [block.error for block in state.posterior.layout.blocks if isinstance(block, TableError)]
    guessed = {table.name for table in tables if not table.is_stated}
    for entry in budget:
        if entry.name in guessed and entry.effect > 100 * NOTICEABLE:
            sentence = (
                f"The {entry.name} was estimated as {entry.change:.2g}; if that table is exact, give it noise = 0."
            )
            causes.append(Cause(sentence))
    return causes


def _likely_biases(state: FitState, sensitivities: Sensitivities) -> list[Bias]:
    """Try single errors; or, if none suffices, one kind in all the sensors. Each may be ten times its usual size.

    Here only the white part of the noise counts as noise, since a correlated one would excuse any offset.
    """
    weights = [part.kept / part.relative / _white_level(part, state.posterior) for part in state.noise.parts]
    posterior = state.posterior.with_covariance(Covariance(np.concatenate(weights)))
    sources = sensitivities.sources
    columns = unexplained(posterior, Hypothesis(LARGE * sensitivities.columns))
    left = whitened_residual(posterior)
    count = posterior.model.covariance.count
    excess = max(left @ left - count, np.sqrt(count))

    def tried(numbers: list[int]) -> Bias:
        comparison = compare_unexplained(posterior, columns[:, numbers])
        pairs = zip(numbers, LARGE * comparison.sizes, strict=True)
        errors = [(sources[number], sources[number].change * float(size)) for number, size in pairs]
        is_likely = comparison.is_accepted and all(_is_possible(*error) for error in errors)
        return Bias(sorted(errors, key=lambda error: -abs(error[1])), comparison.fall / excess * is_likely)

    by_kind: dict[str, list[int]] = {}
    for number, source in enumerate(sources):
        if source.takes_key:
            by_kind.setdefault(source.kind, []).append(number)
    enough, rival = EXPLAINED
    for candidates in ([[number] for number in range(len(sources))], list(by_kind.values())):
        biases = sorted(map(tried, candidates), key=lambda bias: -bias.explained)
        if biases and biases[0].explained > enough:
            return [bias for bias in biases if bias.explained > rival * biases[0].explained]
    return []


def _is_possible(source: UncertaintySource, size: float) -> bool:
    """Rule out a sensor that answers early or errs by a great share, and an input of a negative size."""
    if source.kind == "gain":
        return abs(size) < (MOST_GAIN if source.takes_key else 1)
    return source.kind != "lag" or size > -source.change


def _white_level(noise: SetNoise, posterior: LaplacePosterior) -> float:
    """Return the level of the part of the residual that a row does not share with its two nearest neighbours."""
    residual = posterior.residual[noise.data.rows] / noise.relative
    unshared = residual - residual[noise.data.neighbours[:, :2]].mean(axis=1)
    return max(robust_rms(unshared) / np.sqrt(1 + 1 / 2), noise.data.least / float(noise.scales.max()))


def _in_words(bias: Bias) -> str:
    """Name the largest errors of a bias, and the key that states them."""
    named = []
    for source, size in bias.errors[:3]:
        amount = value_in(100 * size, "%", 2) if source.kind == "gain" else value_in(size, "", 2)
        named.append(f"{'+' if size > 0 else ''}{amount} in the {source.name}")
    text = f"an error of {' and '.join(named)}"
    source, size = bias.errors[0]
    if not source.takes_key:
        return text
    is_single = len(bias.errors) == 1
    lag = f"lag = {value_in(size, '', 2)} or " if source.kind == "lag" and is_single else ""
    whose = "for it" if is_single else "for all the sensors"
    return f"{text} (state {lag}uncertainty = {{ {source.kind} = {value_in(abs(size), '', 1)} }} {whose})"
