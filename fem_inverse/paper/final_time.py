"""Kaltenbacher and Rundell's update from final-time data g = u(., T).

On the curve, the next a solves   a' |grad g|^2 + a lap g = f,   f = capacity * d/dt u_k(T) - source(T).
For the flux q = a |grad g|, with n = grad g / |grad g| and H the Hessian of g, that ODE reads

    dq/ds + bend * q = (x' . n) f,      bend = ((x' . n) lap g - x' . H n) / |grad g|.

The second derivative of g along its gradient, which carries the sharp features of a, has dropped out: what is
left is the curvature of the level sets. In 1-d there is none, and this is the paper's integrated formula.
"""

from abc import abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..curve.observation import CURVE_POINTS, Field, ObservationCurve, sample_path
from ..curve.search import find_bundle, find_curve
from ..errors import CurveRefused, Inapplicable, InputError, counted
from ..experiment.experiment import Experiment
from ..forward.space import Space
from ..geometry.locate import Location
from ..model.settings import Settings
from ..observe.predictor import Prediction
from ..recovery.patches import Recovered
from ..recovery.smoothing import FEWEST_POINTS
from .piece import piece_around, piece_numbers
from .radial import laplacian
from .scheme import Scheme, SchemeDetails

REPORTED_POINTS = 41  # of a curve in 2-d and 3-d: enough to draw it


class FinalTime(Scheme):
    field: Field

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self.rows = self._final_rows()
        self.weights = experiment.bins.counts[self.rows] / np.median(experiment.bins.counts[self.rows])
        self.piece = piece_around(self.model, self.model.location.cells[self.rows[0]])
        self.field = self.recover()
        self.curves = self._given_curves() if settings.paths else self._found_curves()
        self.curve = max(self.curves, key=lambda curve: np.ptp(curve.range))
        self.range = (min(c.range[0] for c in self.curves), max(c.range[1] for c in self.curves))
        self.noise = self.field.noise
        self.spanned = (min(c.spanned[0] for c in self.curves), max(c.spanned[1] for c in self.curves))

    def _given_curves(self) -> list[ObservationCurve]:
        curves = []
        for number, (path, kappa) in enumerate(paths := self.settings.paths):
            try:
                curves.append(ObservationCurve(path, self.field, self.piece, kappa=kappa))
            except InputError as error:
                key = f"[[curve]] {number + 1}" if len(paths) > 1 else "[curve]"
                raise _curve_refused(key, error) from None
        return curves

    def _found_curves(self) -> list[ObservationCurve]:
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
        """Those of one piece of the sought material: the one that a given curve runs in, or that spans most of u."""
        model, data = self.model, self.experiment.data
        final = np.flatnonzero((data.times == model.final_time) & ~self.experiment.spikes)
        numbers = piece_numbers(model)
        of_rows = numbers[model.location.cells[final]]
        groups = {number: final[of_rows == number] for number in np.unique(of_rows[of_rows >= 0])}
        usable = {number: rows for number, rows in groups.items() if len(rows) >= FEWEST_POINTS}
        if not usable:
            most = max(map(len, groups.values()), default=0)
            where = " in one piece of the sought material" if len(model.materials) > 1 else ""
            raise Inapplicable(
                f"fixed-point needs a field at the final time, and finds only {counted(most, 'row')} at t = "
                f"{model.final_time:g}{where}",
                "; use the method auto",
            )
        if self.settings.paths and len(usable) > 1:
            with suppress(InputError):  # a faulty curve is refused where it is checked
                points = sample_path(self.settings.paths[0].points, model.domain.dimension, CURVE_POINTS, model.domain)[
                    0
                ]
                met = numbers[model.domain.locate(points).cells]
                return usable[max(usable, key=lambda number: np.sum(met == number))]
        return max(usable.values(), key=lambda rows: np.ptp(data.values[rows]))

    @abstractmethod
    def recover(self) -> Field: ...

    def forcing(self, run: Prediction, points: Array, location: Location, g: Array) -> tuple[Array, Array]:
        """f and u_k(T) at some points. The source takes the measured g, or u_k where that is NaN."""
        dofs, weights = run.space.shape_at(location)
        u = np.sum(weights * run.u[dofs], axis=1)
        at = self.model.at(points, t=self.model.final_time, u=np.where(np.isnan(g), u, g))
        materials = self.model.labels[location.cells]
        stored = np.sum(weights * run.storage_rates[materials[:, None], dofs], axis=1)
        return stored - self.model.given("source", materials, at), u

    def summary(self) -> str:
        ends = [self.model.domain.place_text(point) for point in self.curve.points[[0, -1]]]
        subject, span = "the curve", "u"
        if len(self.curves) > 1:
            subject, span = f"of {len(self.curves)} curves, the one that spans most", "in all u"
        return (
            f"{subject} runs from {ends[0]} to {ends[1]}, kappa = {self.curve.kappa:.4g}, "
            f"{span} from {self.range[0]:.4g} to {self.range[1]:.4g}, noise about {self.noise:.2g}"
        )

    def details(self) -> SchemeDetails:
        return SchemeDetails(self.described(self.curve) | {"range": list(self.range)}, self.recovered_fields)

    def described(self, curve: ObservationCurve) -> dict[str, Any]:
        count = REPORTED_POINTS if self.model.domain.dimension > 1 else 2
        points = curve.points[np.linspace(0, len(curve.s) - 1, count).astype(int)]
        return {"points": self.model.domain.to_user(points).tolist(), "kappa": curve.kappa, "range": list(curve.range)}

    def at_nodes(self, nodes: Array) -> Recovered:
        return self.field(nodes)

    def recovered_fields(self, space: Space) -> dict[str, Array]:
        nodes, covered = space.points, self.field.covers(space.points)
        if self.piece.only is not None:
            covered &= np.isin(np.arange(space.size), space.cell_dofs[self.piece.only])
        g = self.at_nodes(nodes[covered])
        fields = {}
        for name, values in (
            ("g", g.value),
            ("grad g", g.gradient @ self.model.domain.frame.basis),
            ("lap g", laplacian(g, nodes[covered], self.piece)),
        ):
            fields[name] = np.full((len(nodes), *values.shape[1:]), np.nan)
            fields[name][covered] = values
        return fields


def _curve_refused(key: str, error: InputError) -> CurveRefused:
    """Return the error as a refusal of the user's curve, which the problem file gives under `key`."""
    if isinstance(error, Inapplicable):
        return CurveRefused(f"{key}: {error.obstacle}", error.advice)
    return CurveRefused(f"{key}: {error}")
