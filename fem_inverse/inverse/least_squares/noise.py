"""The noise of each data set: its level, its gross outliers, and any structure that is not noise."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, rms
from ...errors import Notice, some
from ..diagnostics import poor_fit
from ..experiment import Experiment

LEAST = 1e-5  # of the range of u: no model is trusted further than this
GROSS = 5.5  # standard deviations


@dataclass(frozen=True, eq=False)
class DataSet:
    name: str
    rows: Array  # among the rows of all the experiments
    labels: Array
    neighbours: Array  # among its own rows
    stated: bool
    span: float


class Noise:
    """`sigma` for each row. A stated level is kept unless the residual is larger; the others are estimated."""

    def __init__(self, experiments: list[Experiment]) -> None:
        self.sets, start = [], 0
        for experiment in experiments:
            data = experiment.data
            for group, name in enumerate(experiment.model.data_names):
                rows = np.flatnonzero(data.group == group)
                stated = bool(np.isfinite(data.noise[rows]).all())
                self.sets.append(
                    DataSet(
                        name,
                        start + rows,
                        data.rows[rows],
                        experiment.neighbours[rows] - rows[0],
                        stated,
                        experiment.high - experiment.low,
                    )
                )
            start += len(data)
        self.given = np.nan_to_num(np.concatenate([e.data.noise for e in experiments]), nan=1.0)
        self.kept = ~np.concatenate([e.spikes for e in experiments])
        self.sigma = self.given.copy()

    @property
    def level(self) -> float:
        """As stated, or as estimated."""
        return rms(np.concatenate([(self.given if s.stated else self.sigma)[s.rows] for s in self.sets]))

    def first_estimate(self, residual: Array) -> None:
        for s in self.sets:
            if not s.stated:
                r = residual[s.rows]
                self.sigma[s.rows] = max(1.05 * np.median(np.abs(r - r[s.neighbours[:, 0]])) or rms(r), LEAST * s.span)

    def weights(self, residual: Array, share: float, floor: float = 0) -> Array:
        """1 / sigma, with a `share` of the misfit counted as noise: far from the answer, detail must not be chased.

        `floor` is a model error to allow for, as a share of the range. It does not average out over many rows.
        """
        weights = np.zeros(len(residual))
        for s in self.sets:
            rows = s.rows[self.kept[s.rows]]
            variance = self.sigma[rows] ** 2
            excess = max(np.sum(residual[rows] ** 2 / variance - 1.5), 0) / (np.sum(1 / variance) or 1)
            weights[rows] = (variance + share**2 * excess + (floor * s.span) ** 2 * len(rows) / 500) ** -0.5
        return weights

    def update(self, residual: Array, fitted: float) -> float:
        """From the residual of a fit with so many degrees of freedom. Returns the largest relative change."""
        before, scaled = self.sigma.copy(), residual / self.given
        pooled = rms(residual[self.kept])
        for s in self.sets:
            rows = s.rows[self.kept[s.rows]]
            # A few rows alone could be fitted exactly and then claim to be free of noise.
            borrowed = 0 if s.stated else max(10 - len(rows), 0)
            freedom = (len(rows) + borrowed) * max(1 - fitted / self.kept.sum(), 0.1)
            factor = np.sqrt((np.sum(scaled[rows] ** 2) + borrowed * pooled**2) / max(freedom, 1))
            self.sigma[s.rows] = np.maximum(
                self.given[s.rows] * (max(factor, 1) if s.stated else factor), LEAST * s.span
            )
        return float(np.abs(np.log(self.sigma / before)).max())

    def find_outliers(self, residual: Array) -> bool:
        """Rows far from the model that their neighbours do not follow. Returns whether the choice changed."""
        before = self.kept.copy()
        for s in self.sets:
            r = residual[s.rows] / self.given[s.rows]
            if len(r) >= 12:
                usual = max(1.48 * np.median(np.abs(r)), 1 if s.stated else 0)
                gross = (np.abs(r) > GROSS * usual) & (np.abs(residual[s.rows]) > 0.005 * s.span)
                around = np.sort(np.abs(r[s.neighbours]), axis=1)[:, 1]
                self.kept[s.rows] = ~(gross & (around < 0.3 * np.abs(r)))
        return bool(np.any(before != self.kept))

    def judge(self, residual: Array, numerical: Array) -> tuple[list[Notice], Array]:
        """Warnings, and the factor by which each row's error is to be raised since neighbours share it."""
        notices, inflation = [], np.ones(len(residual))
        for s in self.sets:
            kept = self.kept[s.rows]
            if not kept.all():
                worst = np.abs(residual[s.rows][~kept]).max()
                message = (
                    f"{s.name}: rows {some(s.labels[~kept], 20)} are gross outliers, off by up to {worst:.3g}, and "
                    "are left out of the fit; check them"
                )
                notices.append(Notice("outliers", message))
            r, n = np.where(kept, residual[s.rows] / self.given[s.rows], 0), max(kept.sum(), 1)
            size, misfit = np.sqrt(np.sum(r**2) / n), np.sqrt(np.sum(residual[s.rows][kept] ** 2) / n)
            shared = min(np.sum(r * r[s.neighbours[:, 0]]) / (np.sum(r**2) or 1), 0.99)
            structured = shared > max(0.2, 4.5 / np.sqrt(n))
            if structured:
                inflation[s.rows] = np.sqrt(
                    max(min((1 + shared) / (1 - shared), n / 4) * (min(size, 1) ** 2 if s.stated else 1), 1)
                )
            beyond_stated = size > 1.3 + 3 / np.sqrt(n) or (structured and size > 1.1)
            if (beyond_stated if s.stated else structured) and misfit > max(
                3 * rms(numerical[s.rows]), 10 * LEAST * s.span
            ):
                notices.append(poor_fit(misfit, misfit / size if s.stated else misfit * np.sqrt(1 - shared), s.name))
        return notices, inflation
