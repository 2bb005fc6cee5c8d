"""Kaltenbacher and Rundell's update from final-time data g = u(., T).

On the curve, the next a solves   a' |grad g|^2 + a lap g = f,   f = capacity * d/dt u_k(T) - source(T).
For the flux q = a |grad g|, with n = grad g / |grad g| and H the Hessian of g, that ODE reads

    dq/ds + b q = (x' . n) f,      b = ((x' . n) lap g - x' . H n) / |grad g|.

The second derivative of g along its gradient, which carries the sharp features of a, has dropped out: what is
left in b is the curvature of the level sets. In 1-d there is none, and this is the paper's integrated formula.
"""

from abc import abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..curve.observation import CURVE_POINTS, ObservationCurve, RecoveredField, sample_path
from ..curve.search import find_bundle, find_curve
from ..errors import CurveRefused, Inapplicable, InputError, counted
from ..experiment.experiment import Experiment
from ..forward.space import Space
from ..geometry.locate import Location
from ..model.settings import Settings
from ..observe.predictor import Prediction
from ..recovery.recovered import Recovered
from ..recovery.smoothing import MIN_POINTS
from .piece import piece_around, piece_labels
from .radial import laplacian
from .scheme import Scheme, SchemeDetails

REPORTED_POINTS = 41  # So many points of a curve in 2-d and 3-d are enough to draw it.


class FinalTime(Scheme):
    """The base of the updates from final-time data, which recovers g and finds the observation curves.

    `rows` are the rows of the data that are used. `curve` is the one of the `curves` that spans most of u. `spanned`
    is the range of g on the curves before their ends were cut.
    """

    field: RecoveredField

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        """Recover g from the rows at the final time, and check the user's curves or search for some."""
        super().__init__(experiment, settings)
        self.rows = self._final_rows()
        counts = experiment.bins.counts[self.rows]
        self.weights = counts / np.median(counts)
        self.piece = piece_around(self.model, self.model.location.cells[self.rows[0]])
        self.field = self.recover()
        self.curves = self._check_curves() if settings.paths else self._search_curves()
        self.curve = max(self.curves, key=lambda curve: np.ptp(curve.range))
        self.range = _hull([curve.range for curve in self.curves])
        self.spanned = _hull([curve.spanned for curve in self.curves])
        self.noise = self.field.noise

    def _check_curves(self) -> list[ObservationCurve]:
        """Make a curve of each of the user's paths, or refuse the first that is faulty."""
        paths = self.settings.paths
        curves = []
        for number, (path, kappa) in enumerate(paths, start=1):
            try:
                curves.append(ObservationCurve(path, self.field, self.piece, kappa=kappa))
            except InputError as error:
                key = f"[[curve]] {number}" if len(paths) > 1 else "[curve]"
                raise _curve_refused(key, error) from None
        return curves

    def _search_curves(self) -> list[ObservationCurve]:
        kappa = self.settings.kappa
        try:
            if self.model.domain.dimension == 1:
                return [find_curve(self.field, self.piece, kappa=kappa)]
            return find_bundle(self.field, self.piece, kappa)
        except InputError as error:
            if kappa is None:
                raise
            raise _curve_refused("[curve]", error) from None

    def _final_rows(self) -> Array:
        """Return the rows at the final time that lie in one piece of the sought material.

        That is the piece in which the user's first curve runs, or else the one that spans most of u.
        """
        model = self.model
        data = self.experiment.data
        final = np.flatnonzero((data.times == model.final_time) & ~self.experiment.spikes)
        cell_labels = piece_labels(model)
        row_labels = cell_labels[model.location.cells[final]]
        rows_by_piece = {label: final[row_labels == label] for label in np.unique(row_labels[row_labels >= 0])}
        usable = {label: rows for label, rows in rows_by_piece.items() if len(rows) >= MIN_POINTS}
        if not usable:
            most = max(map(len, rows_by_piece.values()), default=0)
            where = " in one piece of the sought material" if len(model.materials) > 1 else ""
            raise Inapplicable(
                f"fixed-point needs a field at the final time, and finds only {counted(most, 'row')} at t = "
                f"{model.final_time:g}{where}",
                "; use the method auto",
            )
        if self.settings.paths and len(usable) > 1:
            with suppress(InputError):  # A faulty curve is refused later, where it is checked.
                path = self.settings.paths[0].points
                points, _ = sample_path(path, model.domain.dimension, CURVE_POINTS, model.domain)
                path_labels = cell_labels[model.domain.locate(points).cells]
                return usable[max(usable, key=lambda label: np.sum(path_labels == label))]
        return max(usable.values(), key=lambda rows: np.ptp(data.values[rows]))

    @abstractmethod
    def recover(self) -> RecoveredField:
        """Recover g from the `rows` of the data."""

    def forcing(self, run: Prediction, points: Array, location: Location, g: Array) -> tuple[Array, Array]:
        """Return f and u_k(T) at some points. The source takes the measured g, or u_k where that is NaN."""
        dofs, shapes = run.space.shape_at(location)
        u = np.sum(shapes * run.u[dofs], axis=1)
        variables = self.model.at(points, t=self.model.final_time, u=np.where(np.isnan(g), u, g))
        materials = self.model.labels[location.cells]
        storage_rate = np.sum(shapes * run.storage_rates[materials[:, None], dofs], axis=1)
        return storage_rate - self.model.given("source", materials, variables), u

    def summary(self) -> str:
        start, end = (self.model.domain.place_text(point) for point in self.curve.points[[0, -1]])
        subject = "the curve"
        span = "u"
        if len(self.curves) > 1:
            subject = f"of {len(self.curves)} curves, the one that spans most"
            span = "in all u"
        return (
            f"{subject} runs from {start} to {end}, kappa = {self.curve.kappa:.4g}, "
            f"{span} from {self.range[0]:.4g} to {self.range[1]:.4g}, noise about {self.noise:.2g}"
        )

    def details(self) -> SchemeDetails:
        return SchemeDetails(self.report_entry(self.curve) | {"range": list(self.range)}, self.recovered_fields)

    def report_entry(self, curve: ObservationCurve) -> dict[str, Any]:
        """Describe a curve for report.json."""
        count = REPORTED_POINTS if self.model.domain.dimension > 1 else 2
        points = curve.points[np.linspace(0, len(curve.s) - 1, count).astype(int)]
        return {"points": self.model.domain.to_user(points).tolist(), "kappa": curve.kappa, "range": list(curve.range)}

    def recover_at_nodes(self, nodes: Array) -> Recovered:
        return self.field(nodes)

    def recovered_fields(self, space: Space) -> dict[str, Array]:
        """Return g and its derivatives at the nodes of a space, with NaN outside the piece or away from the data."""
        nodes = space.points
        covered = self.field.covers(nodes)
        if self.piece.only is not None:
            covered &= np.isin(np.arange(space.size), space.cell_dofs[self.piece.only])
        g = self.recover_at_nodes(nodes[covered])
        fields = {}
        for name, values in (
            ("g", g.value),
            ("grad g", g.gradient @ self.model.domain.frame.basis),
            ("lap g", laplacian(g, nodes[covered], self.piece)),
        ):
            fields[name] = np.full((len(nodes), *values.shape[1:]), np.nan)
            fields[name][covered] = values
        return fields


def _hull(intervals: list[tuple[float, float]]) -> tuple[float, float]:
    """Return the smallest interval that holds all of these."""
    lows, highs = zip(*intervals, strict=True)
    return min(lows), max(highs)


def _curve_refused(key: str, error: InputError) -> CurveRefused:
    """Return the error as a refusal of the user's curve, which the problem file gives under `key`."""
    if isinstance(error, Inapplicable):
        return CurveRefused(f"{key}: {error.obstacle}", error.advice)
    return CurveRefused(f"{key}: {error}")
