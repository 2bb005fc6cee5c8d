"""The prior of p, and its choice by empirical Bayes: coordinate ascent on the evidence, one block at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..experiment.all_rows import FALSE_ALARM
from ..recovery.evidence import Evidence, Likelihood, Posterior
from .blocks import Block
from .layout import Layout
from .options import SMOOTHNESS
from .posterior import GaussNewtonModel


@dataclass(frozen=True, eq=False)
class Prior:
    """p = mean + factor @ z. By its name, each block has a `broad` factor, and each curve may have a `shape` too."""

    layout: Layout
    mean: Array
    broad: Mapping[str, Array]
    shapes: Mapping[str, Array]

    @classmethod
    def starting(cls, layout: Layout, p: Array, before: "Prior | None" = None) -> "Prior":
        """Return the prior from which the ascent sets out. Curves keep the shapes that they had `before`."""
        priors = {block.name: block.prior(p[entries]) for block, entries in layout.entries.items()}
        mean = np.concatenate([prior.mean for prior in priors.values()])
        broad = {name: prior.broad[0] for name, prior in priors.items()}
        shapes = {} if before is None else {name: each for name, each in before.shapes.items() if priors[name].shapes}
        return cls(layout, mean, broad, shapes)

    @cached_property
    def factor(self) -> Array:
        """The factors of all the blocks, side by side."""
        parts = [(block, kind.get(block.name)) for block in self.layout.blocks for kind in (self.broad, self.shapes)]
        return np.hstack([self.layout.padded(block, factor) for block, factor in parts if factor is not None])

    def with_block(self, block: Block, broad: Array, shape: Array | None = None) -> "Prior":
        """Return the prior in which one block has these factors."""
        shapes = {name: factor for name, factor in self.shapes.items() if name != block.name}
        if shape is not None:
            shapes[block.name] = shape
        return replace(self, broad={**self.broad, block.name: broad}, shapes=shapes)

    @property
    def log_hyperprior(self) -> float:
        """The logarithm of the density that this prior has among all those that could be chosen."""
        return -sum(map(complexity, self.shapes.values()))


def likeliest_prior(
    model: GaussNewtonModel, prior: Prior, shortest: Callable[[Block], float], least_noise: float
) -> Prior:
    """Give each block in turn the prior that is best beside the others, with a length of at least `shortest`.

    A rough curve may claim that the noise is smaller than the model's, down to the factor `least_noise`. Otherwise
    wiggles that have once been taken for noise would stay so.
    """
    likelihood = model.likelihood_without_known
    layout = prior.layout
    # Curves that have no shape yet come first, and a comes last of them, lest it make up for all the rest.
    for block in sorted([*layout.others, layout.coefficient], key=lambda block: block.name in prior.shapes):
        values = model.evaluation.p[layout.entries[block]]
        family = block.prior(values)
        shapes = [shape for length, shape in family.shapes.items() if length >= shortest(block)]
        is_level = family.shapes and not shapes
        candidates = [prior.with_block(block, broad) for broad in family.broad[: 1 if is_level else None]]
        if shapes:
            candidates = [
                _with_best_shape(likelihood, candidate, block, shapes, values, least_noise) for candidate in candidates
            ]
        prior = candidates[0]
        if len(candidates) > 1:
            scores = [Posterior.of(each.factor, likelihood).evidence + each.log_hyperprior for each in candidates]
            scores[0] += SMOOTHNESS.usual_odds
            prior = candidates[int(np.argmax(scores))]
    return prior


def shape_evidence(
    likelihood: Likelihood, prior: Prior, block: Block, shapes: Sequence[Array], values: Array, least: float
) -> tuple[Evidence, Array]:
    """Return the evidence for each shape of a block at each amplitude from `least` on, and minus its log hyperprior.

    The `prior` holds all else, and `values` are the present entries of the block.
    """
    vouched, wilder = SMOOTHNESS.most_amplitude
    most = vouched + wilder * np.std(values if len(values) else 0)
    amplitudes = np.exp(np.arange(np.log(least), np.log(most), np.log(SMOOTHNESS.amplitude_ratio)))
    padded = [prior.layout.padded(block, shape) for shape in shapes] or [np.zeros((prior.layout.size, 1))]
    complexities = np.outer([complexity(shape) for shape in shapes] or [0.0], amplitudes)
    return Evidence(likelihood, prior.factor, padded, amplitudes), complexities


def _with_best_shape(
    likelihood: Likelihood, prior: Prior, block: Block, shapes: Sequence[Array], values: Array, least_noise: float
) -> Prior:
    """Choose the length and the amplitude, and let the amplitude vary, so that a step does not roughen the rest."""
    evidence, complexities = shape_evidence(likelihood, prior, block, shapes, values, SMOOTHNESS.least_amplitude)
    factor = evidence.localised(_best_choice(evidence, complexities, likelihood.count, least_noise))
    return prior.with_block(block, prior.broad[block.name], factor[prior.layout.entries[block], -block.size :])


def _best_choice(evidence: Evidence, complexities: Array, count: float, least_noise: float) -> tuple[int, int]:
    """Return the numbers of the best shape and amplitude, at the model's noise or, if that is decisive, at less.

    A factor on the noise multiplies the amplitude too, which makes the evidence simple in it.
    """
    usual = evidence.best(complexities)
    noise = np.maximum(np.sqrt(evidence.misfit / count), least_noise)
    quiet = -(evidence.misfit / noise**2 + evidence.volume) / 2 - count * np.log(noise) - complexities
    if quiet.max() + np.log(FALSE_ALARM) < (evidence.score - complexities)[usual]:
        return usual
    shape, amplitude = np.unravel_index(quiet.argmax(), quiet.shape)
    scaled = evidence.amplitudes[amplitude] * noise[shape, amplitude]
    return int(shape), int(np.abs(evidence.amplitudes - scaled).argmin())


def complexity(shape: Array) -> float:
    """Return minus the log hyperprior of a curve's prior with this factor."""
    return expected_variation(shape) / SMOOTHNESS.variation


def expected_variation(shape: Array) -> float:
    """Return the total variation that a curve with this factor is expected to have."""
    return float(np.linalg.norm(np.diff(shape, axis=0), axis=1).sum())
