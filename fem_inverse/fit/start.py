"""The first iterate, and the stages of the continuation by which the curves are set free."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Function
from ..experiment.experiment import Experiment
from ..experiment.first_guess import best_constant, first_guess, rough_misfit
from ..forward.antiderivative import Antiderivative
from ..model.settings import Settings
from ..model.unknown import Unknown
from .bases import curves_for_constants, in_natural_units, reparameterised
from .blocks import Block, Scalar
from .curves import FreeCoefficient
from .discretisation import Discretisation
from .forward_map import ForwardMap, Linearisation
from .layout import Layout
from .measurements import Measurements
from .nuisance import nuisance_blocks
from .options import KNOTS
from .state import ROUGH, Stage

# A free curve would bend to make up for the first guesses of all else, and not find back. So the least lengths of the
# priors of a and of the other curves fall by stages: from a constant, through a bend and a few bumps, to any.
LENGTHS = ((np.inf, np.inf), (np.inf, 1.0), (1.0, 0.2), (0.0, 0.0))
WORTH_A_DECADE = 0.9  # For a smaller fall of the misfit, a conductance would drift to where it has no effect.


def rough_stages(unknowns: Mapping[str, Unknown]) -> list[Stage]:
    """Return the stages on the rough model. Beside unknown numbers alone, only a needs one in which it is stiff."""
    has_curves = any(unknown.of for unknown in unknowns.values())
    count = len(LENGTHS) if has_curves else 2 if unknowns else 1
    return [replace(ROUGH, lengths=lengths) for lengths in LENGTHS[-count:]]


def first_iterate(
    experiments: Sequence[Experiment],
    settings: Settings,
    unknowns: Mapping[str, Unknown],
    start: Function | None,
    more_blocks: Sequence[Block] = (),
) -> Linearisation:
    """Linearise the rough model at the first guesses. The problems' other unknowns are fixed at theirs.

    A curve to `start` from may be noisy, so it is smoothed over two knots, and the fit restores what detail the data
    hold. Beside unknowns it is smoothed to what the first stage allows.
    """
    measurements = Measurements.of(experiments)
    low, high = measurements.first_range
    u = np.linspace(low, high, KNOTS.table)
    contacts = _first_contacts(experiments, settings, unknowns)
    unknowns = {name: replace(unknown, guess=contacts.get(name, unknown.guess)) for name, unknown in unknowns.items()}
    start = start or first_guess(experiments, settings, u, contacts)
    if settings.start is not None:
        constant = best_constant(experiments, settings.known, contacts)
        if 2 * constant.misfit < rough_misfit(experiments, Antiderivative(u, start(u)), contacts):
            start = lambda u: np.full(len(u), constant.a)  # noqa: E731
    coefficient = FreeCoefficient.over(low, high, measurements.measured_u, float(np.median(start(u))), None)
    log_a = coefficient.entries_for(np.log(start(coefficient.grid)), coefficient.size if unknowns else 2)
    if any(unknown.of for unknown in unknowns.values()):
        log_a[:] = log_a.mean()
    scalars = [Scalar(name, unknown, abs(unknown.guess) or 1.0) for name, unknown in unknowns.items()]
    errors = [*nuisance_blocks(experiments), *more_blocks]
    guesses = {name: guess for experiment in experiments for name, guess in experiment.model.guesses.items()}
    layout = Layout([*scalars, *errors, coefficient], {name: guesses[name] for name in guesses.keys() - unknowns})
    p = np.r_[[np.sign(each.unknown.guess) for each in scalars], np.zeros(sum(block.size for block in errors)), log_a]
    forward_map = ForwardMap(layout, measurements, [Discretisation.rough(experiment) for experiment in experiments])
    linearisation = in_natural_units(forward_map.evaluate(p).linearise())
    return reparameterised(linearisation, curves_for_constants(linearisation.evaluation))


def _first_contacts(
    experiments: Sequence[Experiment], settings: Settings, unknowns: Mapping[str, Unknown]
) -> dict[str, float]:
    """Move each unknown of a contact by the power of ten, up to the third, with which a constant a fits best.

    A contact and the sample resist in series, so a poor guess is made up for by an a from which no fit returns.
    """
    interfaces = [interface for experiment in experiments for interface in experiment.model.interfaces]
    used = {name for interface in interfaces for name in interface.conductance.variables}
    values = {name: unknown.guess for name, unknown in unknowns.items() if name in used and unknown.error is None}
    for name, guess in values.items():
        nearest_first = guess * 10.0 ** np.array(sorted(range(-3, 4), key=abs))
        trials = dict.fromkeys(np.clip(nearest_first, *unknowns[name].bounds).tolist())
        misfits = {x: best_constant(experiments, settings.known, values | {name: x}).misfit for x in trials}
        values[name] = next(x for x in trials if WORTH_A_DECADE * misfits[x] <= min(misfits.values()))
    return values
