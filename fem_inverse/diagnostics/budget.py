"""What each input does to a: an uncertainty budget in the manner of the GUM (JCGM 100:2008, section 5.1).

An input that is off moves the predictions, and the gain matrix of the fit turns that into a shift of a.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..experiment.experiment import Experiment
from ..fit.blocks import Block, Scalar
from ..fit.curves import UnknownCurve
from ..fit.hypotheses import compared, marginal_of
from ..fit.nuisance import LARGE, SensorError, TableError
from ..fit.posterior import LaplacePosterior
from ..flaws.flaw import Flaws
from ..flaws.flawed_fit import FlawedFit
from ..model.sensors import Sensor
from ..model.units import KINDS
from .band import Band
from .goodness import GoodnessOfFit, overall_deviation


class BudgetEntry(NamedTuple):
    """The `effect` on a of a `change` of an input, in percent, as the root mean square over the identifiable range.

    The change is `stated` if the user gave it. Its `unit` is a kind, as in `Units.labels`, or "share". The
    `remedy` of a flaw is the measurement that would tell it.
    """

    name: str
    change: float
    effect: float
    stated: bool
    in_band: bool
    unit: str = ""
    remedy: str = ""


def budget_of(fit: FlawedFit, band: Band, judgements: Sequence[GoodnessOfFit]) -> list[BudgetEntry]:
    """List the inputs, the largest effect first. A stated uncertainty counts with what the fit cannot correct."""
    state = fit.fitted.state
    posterior = state.posterior
    experiments = state.evaluation.map.measurements.experiments

    def effect(shifts: Array) -> float:
        of_a = shifts[: len(band.log_a)][band.identifiable]
        return 100 * rms(np.linalg.norm(of_a.reshape(len(of_a), -1), axis=1))

    entries = list(_entries_of_flaws(fit, effect))
    for block, columns in posterior.layout.entries.items():
        if entry := _stated_entry(experiments, block):
            errors = posterior.jacobian[:, columns] @ state.objective.prior.broad[block.name]
            entries.append(entry._replace(effect=effect(posterior.shift(errors))))
    by_noise = posterior.model.answer(posterior.root) @ (posterior.model.likelihood.root @ posterior.root).T
    is_stated = all(judgement.data.stated is not None for judgement in judgements)
    unit = "difference" if all(judgement.data.instrument.reads_u for judgement in judgements) else ""
    entries.append(
        BudgetEntry("noise of the data", overall_deviation(judgements), effect(by_noise), is_stated, True, unit)
    )
    return sorted(entries, key=lambda entry: -entry.effect)


def _entries_of_flaws(fit: FlawedFit, effect: Callable[[Array], float]) -> Iterator[BudgetEntry]:
    """Yield an entry for each flaw. One that was fitted counts as if its prior had been stated.

    Any other is changed by as much of its usual size as the data leave open.
    """
    if not fit.searches:
        return
    posterior = fit.fitted.state.posterior
    model = fit.searches[0].model
    shifts = posterior.shift(model.columns)
    unexplained = marginal_of(posterior, model.columns).normal
    fitted = dict(_fitted_flaws(posterior))
    for flaw, place in model.catalogue.places.items():
        if flaw.identity in fitted:
            size, shift = fitted[flaw.identity]
        else:
            factor = np.diag(flaw.deviations(flaw.corners[0]))
            open_part = compared(factor.T @ unexplained[place, place] @ factor, np.zeros(flaw.entries)).covariance
            factor = factor @ np.linalg.cholesky(open_part + np.finfo(float).eps * np.eye(flaw.entries))
            size = flaw.usual * float(np.linalg.norm(factor))
            shift = shifts[:, place] @ factor
        change = _one_digit(size)
        of_change = effect(shift) * change / size
        remedy = f"{flaw.placed(flaw.measurement)}."
        yield BudgetEntry(flaw.placed(flaw.name), change, of_change, False, flaw.identity in fitted, flaw.unit, remedy)


def _fitted_flaws(posterior: LaplacePosterior) -> Iterator[tuple[str, tuple[float, Array]]]:
    """Yield by its identity the prior deviation of each fitted flaw, and the shifts that the fit cannot correct."""
    for block, entries in posterior.layout.of_kind(Flaws).items():
        for flaw, place in block.places.items():
            factor = block.factor[:, block.factor[place].any(axis=0)]
            size = flaw.usual * float(np.linalg.norm(factor[place]))
            yield flaw.identity, (size, posterior.shift(posterior.jacobian[:, entries] @ factor / LARGE))


def unit_of(experiments: Sequence[Experiment], sensor: Sensor, kind: str) -> str:
    """Return the kind of unit that this error of a sensor has. An offset and a drift have that of its readings."""
    if kind not in ("offset", "drift"):
        return {"gain": "share", "lag": "time"}.get(kind, "length")
    reads: dict[Sensor, str] = {}
    for model in (experiment.model for experiment in experiments):
        for key, quantity in model.keyed_quantities:
            reads |= {share.sensor: KINDS.get(key, "") for share in quantity.shares}
        for rows, instrument in zip(model.data.sets, model.instruments, strict=True):
            reads |= {model.data_sensors[number]: instrument.reads for number in np.unique(model.data.sensor[rows])}
    return "difference" if reads.get(sensor) == "u" else reads.get(sensor, "")


def _stated_entry(experiments: Sequence[Experiment], block: Block) -> BudgetEntry | None:
    """Return the entry of a block, still without its effect, if the block stands for an input with an uncertainty."""
    if isinstance(block, SensorError):
        name = f"{'place ' if block.kind in ('x', 'y', 'z') else ''}{block.kind} of {block.whose}"
        return BudgetEntry(name, block.uncertainty, 0, True, True, unit_of(experiments, block.sensors[0], block.kind))
    if isinstance(block, TableError) and not block.error.is_unknown:
        return BudgetEntry(block.error.name, block.error.noise, 0, block.error.is_stated, True)
    if isinstance(block, Scalar | UnknownCurve) and block.unknown.error is not None:
        return BudgetEntry(block.name, block.unknown.error, 0, True, True, f"unknown {block.name}")
    return None


def _one_digit(value: float) -> float:
    return float(f"{value:.1g}")
