"""The final-time update in 2-d and 3-d: the ODE of `final_time`, solved along the observation curve."""

import numpy as np
from scipy.interpolate import CubicSpline

from ..arrays import TINY, Array, running_integral, spread_out
from ..curve.observation import Field
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.experiment import Experiment
from ..observe.predictor import Prediction
from ..recovery.patches import PatchRecovery, Recovered
from .final_time import FinalTime
from .radial import Mirrored, laplacian
from .scheme import Pace

MOST_SAMPLES = 4_000  # of the data, to fit the start value and choose two patch sizes: a limit on the cost
PER_RADIUS = 5  # patches are fitted this many times in a radius along the curve, and interpolated between; by trial
FEWEST_PATCHES = 12  # along the curve, however wide they are; by trial
NARROWER = 3  # sizes below the widest consistent one that are still tried; by trial
MOST_SPREADING = 30  # of the logarithm of the area of a level set: far beyond any geometry, it only prevents overflow
CONSISTENT = 2  # the mean square gap of two gradients in variances of the noisier: noise alone gives about 1 at most


class AlongCurve(FinalTime):
    """In 2-d and 3-d. |grad g| needs narrow patches and the curvature wide ones, so each gets its own.

    The flux condition fixes w = A_k(u_k(T)) up to an error that the iteration removes, and a must have A(g) = w.
    The patch sizes and the start value of q are those that meet this best over all the data. That uses the flux
    on the whole boundary, where the paper uses one noisy normal derivative at the end of the curve.
    """

    field: PatchRecovery

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._driven = any(condition.is_driven for condition in self.model.conditions)
        if not self._driven and self.known_value() is None:
            raise self.no_start_value("no boundary has a flux condition other than insulation")
        values = experiment.data.values[self.rows]
        inside = self.rows[(values > self.range[0]) & (values < self.range[1])]
        self._sample = inside[spread_out(len(inside), MOST_SAMPLES)]
        self._s = np.abs(self.curve.s - self.curve.s[0])
        self._location = self.piece.locate(self.curve.points)
        self._ladder: list[Recovered] = []
        self._pairs: list[tuple[int, int]] = []

    def recover(self) -> Field:
        data = self.experiment.data[self.rows]
        return (Mirrored if len(self.piece.axis) else PatchRecovery)(data.points, data.values, mesh=self.piece)

    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        run = pace.run(self.experiment.coarse if pace.rough else self.experiment.fine, a)
        if not self._ladder:
            self._climb_ladder()
        f, (w, slope) = (
            self.forcing(run, self.curve.points, self._location, self.curve.g)[0],
            run.conduction(run.predicted[self._sample]),
        )
        solutions = {pair: self._solve(f, *(self._ladder[i] for i in pair)) for pair in self._pairs}
        fits = {pair: self._fit_start(*solution, w, slope) for pair, solution in solutions.items()}
        best = min(fits, key=lambda pair: fits[pair][0])
        if not pace.rough:
            self._pairs = [best]
        (tau, particular, homogeneous), start = solutions[best], fits[best][1]
        if not self._driven:
            start = self.start_from_known(tau, particular, homogeneous, start)
        return run, self.tabulate(tau, particular + start * homogeneous)

    def _climb_ladder(self) -> None:
        """Recover g on the curve with every patch size. Wide patches change slowly, so few of them are fitted."""
        count, spacing = len(self._s), self.curve.length * self._s[1]
        for size in self.field.sizes:
            stride = max(self._ladder[-1].width.min() / (PER_RADIUS * spacing), 1) if self._ladder else 1
            patches = max(round(count / stride), min(count, FEWEST_PATCHES))
            some = np.linspace(0, count - 1, patches).round().astype(int)
            g = self.field(self.curve.points[some], size)
            self._ladder.append(Recovered(*(CubicSpline(self._s[some], part)(self._s) for part in vars(g).values())))
        # The misfit hardly sees fine noise in a, so patches far narrower than the data call for are left out.
        self._ladder = [*self._ladder[max(_widest_consistent(self._ladder) - NARROWER, 0) :], self.curve.recovered]
        rising = [i for i, g in enumerate(self._ladder) if np.sum(g.gradient * self.curve.tangent, axis=1).min() > 0]
        widths = [g.width.mean() for g in self._ladder]
        self._pairs = [(i, j) for i in rising for j in rising if widths[j] >= widths[i]]

    def _solve(self, f: Array, narrow: Recovered, wide: Recovered) -> tuple[Array, Array, Array]:
        """tau, the a whose flux starts at 0, and the a for f = 0 whose flux starts at 1."""
        tangent, steepness = self.curve.tangent, np.linalg.norm(wide.gradient, axis=1)
        n = wide.gradient / steepness[:, None]
        along = np.sum(tangent * n, axis=1)
        lap = laplacian(wide, self.curve.points, self.piece)
        bend = (along * lap - np.einsum("pi,pij,pj->p", tangent, wide.hessian, n)) / steepness
        spreading = np.exp(np.clip(running_integral(bend, self._s), -MOST_SPREADING, MOST_SPREADING))
        homogeneous = 1 / (spreading * np.linalg.norm(narrow.gradient, axis=1))
        return (
            np.maximum.accumulate(narrow.value),
            running_integral(spreading * along * f, self._s) * homogeneous,
            homogeneous,
        )

    def _fit_start(
        self, tau: Array, particular: Array, homogeneous: Array, w: Array, slope: Array
    ) -> tuple[float, float]:
        """The least squared misfit of A(g) = w + constant, in the unit of u, and the start value that has it."""
        g, weights = self.experiment.data.values[self._sample], slope**-2.0
        base, free = (np.interp(g, tau, running_integral(a, tau)) for a in (particular, homogeneous))
        base, free = (v - np.average(v, weights=weights) for v in (w - base, free))
        start = np.sum(weights * base * free) / np.sum(weights * free**2)
        return float(np.sum(weights * (base - start * free) ** 2)), float(start)


def _widest_consistent(ladder: list[Recovered]) -> int:
    """Lepski's rule: the last entry whose gradient differs from that of each narrower one by no more than noise."""
    for i, wide in enumerate(ladder):
        for narrow in ladder[:i]:
            gap = np.linalg.norm(wide.gradient, axis=1) - np.linalg.norm(narrow.gradient, axis=1)
            if np.sum(gap**2 / (narrow.gradient_error**2 + TINY)) > CONSISTENT * len(gap):
                return i - 1
    return len(ladder) - 1
