"""Kaltenbacher and Rundell's update from final-time data g = u(., T).

On the curve, the next a solves   a' |grad g|^2 + a lap g = f,   f = capacity * d/dt u_k(T) - source(T).
For the flux q = a |grad g|, with n = grad g / |grad g| and H the Hessian of g, that ODE reads

    dq/ds + bend * q = (x' . n) f,      bend = ((x' . n) lap g - x' . H n) / |grad g|.

The second derivative of g along its gradient, which carries the sharp features of a, has dropped out: what is
left is the curvature of the level sets. In 1-d there is none, and this is the paper's integrated formula.
"""

from abc import abstractmethod

import numpy as np

from ..arrays import Array, point_text
from ..curve.observation import Field, ObservationCurve
from ..curve.search import find_curve
from ..errors import CurveRefused, InputError
from ..geometry.locate import Location
from ..model.settings import Settings
from ..observe.experiment import Experiment
from ..observe.predictor import Prediction
from ..recovery.smoothing import FEWEST_POINTS
from .radial import laplacian
from .scheme import Scheme, SchemeDetails

KNOWN_SHARE = 0.2  # of the start value, with a source; by trial: all of it is noisier if the source is strong
REPORTED_POINTS = 41  # of a curve in 2-d and 3-d: enough to draw it


class FinalTime(Scheme):
    field: Field

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self.rows = np.flatnonzero((experiment.data.times == self.model.final_time) & ~experiment.spikes)
        if len(self.rows) < FEWEST_POINTS:
            raise InputError(
                f"fixed-point needs a field at the final time, and only {len(self.rows)} rows are at t = "
                f"{self.model.final_time:g}; use the method auto"
            )
        self.field, domain = self.recover(), self.model.domain
        try:
            if settings.curve is None:
                self.curve = find_curve(self.field, domain, kappa=settings.kappa)
            else:
                self.curve = ObservationCurve(settings.curve, self.field, domain, kappa=settings.kappa)
        except InputError as error:
            if settings.curve is None and settings.kappa is None:
                raise
            raise CurveRefused(f"[curve]: {error}") from None
        self.range, self.noise = self.curve.range, self.field.noise
        self.notices += self.curve.warnings

    @abstractmethod
    def recover(self) -> Field: ...

    def forcing(self, run: Prediction, points: Array, location: Location, g: Array) -> tuple[Array, Array]:
        """f and u_k(T) at some points. The source takes the measured g, or u_k where that is NaN."""
        dofs, weights = run.space.shape_at(location)
        u = np.sum(weights * run.u[dofs], axis=1)
        at = self.model.at(points, t=self.model.final_time, u=np.where(np.isnan(g), u, g))
        return np.sum(weights * run.storage_rate[dofs], axis=1) - self.model.source.finite(at, len(u)), u

    def start_from_known(self, tau: Array, particular: Array, homogeneous: Array, modelled: float) -> float:
        """The multiple of the homogeneous solution that makes a pass through `known`.

        That rests on one noisy gradient. A source fixes the scale of a too, so with one, the multiple that the
        model's own flux suggests gets most of the say; where it is idle, the iteration still ends at `known`.
        """
        u, known = self.known_value() or (0, 0)
        given = (known - np.interp(u, tau, particular)) / np.interp(u, tau, homogeneous)
        return float(given if self.model.source.is_zero else KNOWN_SHARE * given + (1 - KNOWN_SHARE) * modelled)

    def summary(self) -> str:
        ends = [point_text(point) for point in self.model.domain.to_user(self.curve.points[[0, -1]])]
        return (
            f"the curve runs from {ends[0]} to {ends[1]}, kappa = {self.curve.kappa:.4g}, "
            f"J = {self.range[0]:.4g} to {self.range[1]:.4g}, noise about {self.noise:.2g}"
        )

    def details(self) -> SchemeDetails:
        count = REPORTED_POINTS if self.model.domain.dimension > 1 else 2
        points = self.curve.points[np.linspace(0, len(self.curve.s) - 1, count).astype(int)]
        curve = {
            "points": self.model.domain.to_user(points).tolist(),
            "kappa": self.curve.kappa,
            "range": list(self.range),
        }
        return SchemeDetails(curve, self._recovered_fields)

    def _recovered_fields(self, nodes: Array) -> dict[str, Array]:
        covered = self.field.covers(nodes)
        g = self.field(nodes[covered])
        fields = {}
        for name, values in (
            ("g", g.value),
            ("grad g", g.gradient @ self.model.domain.frame.basis),
            ("lap g", laplacian(g, nodes[covered], self.model.domain)),
        ):
            fields[name] = np.full((len(nodes), *values.shape[1:]), np.nan)
            fields[name][covered] = values
        return fields
