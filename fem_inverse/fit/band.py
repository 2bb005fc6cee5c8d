"""The doubt about a converged fit, and the values of u about which the data say nothing."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .curves import FreeCurve
from .layout import Layout
from .linearisation import Linearisation
from .prior import beside_a, plausible, posterior_of
from .ranges import measured_values
from .state import FitState
from .weights import Weights

Z95 = 1.96
REFERENCE = 0.15  # the length of a fixed prior of unit amplitude, for an a that could be anything
SILENT = 0.7  # where the data leave this share of that prior's deviation, half its variance, they say nothing
WIDEST = np.log(10) / Z95  # nor do they where the band is wider than a factor of ten
PRIOR_FREEDOM = 6.0  # what the prior knows of the roughness, in degrees of freedom; by trial, for the coverage
MOST_LEFT_OUT = 10  # groups of data sets, in turn
LOOSE_SCALE = 0.5  # a standard deviation of the mean of log a, beyond which its size is open


@dataclass(frozen=True, eq=False)
class Band:
    """Standard deviations: of log a at each u, of the `others` in p, of the splines of the `other_curves` on their
    grids, and of the mean of log a.

    `freedom` counts the rows that are left over to tell the noise. `linear` is the fit with the band's own weights.
    """

    curve: Array
    others: Array
    other_curves: dict[str, Array]
    scale: float
    silent: Array
    freedom: float
    linear: Linearisation

    @property
    def known(self) -> Array:
        """The rows of a's table that sum up the answer: those about which the data speak, or else all."""
        return ~self.silent | self.silent.all()


def reference_shape(layout: Layout) -> Array | None:
    curve = layout.blocks[-1]
    return layout.padded(curve.shape(REFERENCE), layout.slices[-1]) if isinstance(curve, FreeCurve) else None


def lenient(state: FitState) -> Linearisation:
    """The fit under a prior that lets a be rough too. What that cannot explain, no plausible a does."""
    linear, rough = state.linear, reference_shape(state.point.layout)
    return linear if rough is None else Linearisation.of(linear.local, np.hstack([linear.posterior.factor, rough]))


def band_of(state: FitState, weights: Weights, shift: Array, silent: Array | None = None) -> Band:
    """`shift` is what the discretisation, or a wrong model, may do to the answer. A formula is given `silent`."""
    local, table = replace(state.linear.local, weights=weights), len(state.point.setting.u)
    linear = Linearisation.of(local, state.linear.posterior.factor)
    root = _spread(state, linear)
    deviation = np.sqrt(np.sum(local.readout(root) ** 2, axis=1) + shift**2 + state.remaining**2)
    curve = deviation[:table]
    if silent is None:
        # The chosen prior may be so smooth that it fills every gap, so what the data say is judged against a fixed one.
        rest = np.delete(beside_a(linear), local.prior.broad.shape[1] - 1, axis=1)
        reference = np.hstack([rest, reference_shape(state.point.layout)])  # type: ignore[list-item]
        silent = Linearisation.of(local, reference).deviation[:table] > SILENT
        silent |= (curve > WIDEST) & (curve.min() < LOOSE_SCALE)
        curve = np.maximum(curve, SILENT * silent)
    middle = np.median(measured_values([fidelity.experiment for fidelity in state.point.fidelities]))
    rows = [np.abs(local.setting.u - middle).argmin()] if silent.all() else ~silent
    scale = float(np.linalg.norm(local.setting.slopes[rows].mean(axis=0) @ root))
    layout, beside = state.point.layout, np.hypot(shift, state.remaining)[table:]
    others = np.minimum(deviation[table:], np.ptp(layout.bounds, axis=0)[: len(beside)] / 2)
    curves = {
        block.name: np.hypot(np.linalg.norm(block.basis @ root[own], axis=1), block.basis @ beside[own])
        for block, own in layout.curves.items()
    }
    return Band(curve, others, curves, scale, silent, float(weights.count - linear.freedom), linear)


def disagreement(state: FitState) -> Array:
    """How far the data sets disagree about the answer: the jackknife's standard error, on leaving out each in turn.

    Where the model is wrong, that shows what the noise does not.
    """
    local, sets, factor = state.linear.local, state.noise.sets, state.linear.posterior.factor
    groups = np.array_split(np.arange(len(sets)), min(len(sets), MOST_LEFT_OUT))
    if len(groups) < 2:
        return np.zeros(len(state.remaining))
    owners = np.repeat(np.arange(len(sets)), [len(s.values) for s in sets])
    weights = [local.weights.over(np.where(np.isin(owners, group), np.inf, 1)) for group in groups]
    answers = [local.readout(Linearisation.of(replace(local, weights=own), factor).step) for own in weights]
    return np.sqrt(len(groups) - 1) * np.std(answers, axis=0)


def _spread(state: FitState, linear: Linearisation) -> Array:
    """R with R R^T the spread about the answer: half under its own prior, half under all that the data allow."""
    noise, local = state.noise, linear.local
    estimated = [(s, level) for s, level in zip(noise.sets, noise.levels, strict=True) if not s.is_given]
    least = max((s.least / level for s, level in estimated), default=1.0)
    most = max((s.span / level for s, level in estimated), default=1.0)
    draws = plausible(linear, min(least, 1), max(most, 1))
    others = [posterior_of(local, draw) for draw in draws]
    columns = [np.column_stack([other.root, other.mean - linear.posterior.mean]) for other in others]
    own = linear.posterior.root * np.sqrt(np.mean([draw.noise**2 for draw in draws]))
    # Few degrees of freedom say little about where a is rough: the factor is the variance of Student's t.
    freedom = linear.freedom + PRIOR_FREEDOM if local.prior.shapes else np.inf
    return np.hstack([own, np.hstack(columns) / np.sqrt(len(draws))]) / np.sqrt(2 * (1 - 2 / freedom))
