"""The choice of time steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, running_integral, spread_out
from .equation import Equation

SAMPLES = 2048


class Forcing:
    """The given functions of time, sampled finely, so that no step jumps over a pulse without seeing it."""

    def __init__(self, equation: Equation) -> None:
        model = equation.model
        self._times = np.linspace(0, model.final_time, SAMPLES + 1)
        given: list[tuple[Callable, dict[str, Array]]] = [(load.quantity, load.places) for load in equation.loads]
        given += [(term.function, term.places) for term in equation.reactions]
        given += [(quantity, places) for quantity, places, _ in equation.dirichlet]
        columns = [np.zeros((SAMPLES + 1, 1))]
        for function, places in given:
            chosen = spread_out(len(places["x"]), 12)
            values = {name: x[chosen] for name, x in places.items()} | equation.unknowns
            shape = (SAMPLES + 1, len(chosen))
            try:
                signal = function(values | {"t": self._times[:, None], "u": equation.initial.mean()})
            except (TypeError, ValueError):  # a callable that takes one time only
                signal = [
                    function(values | {"t": t, "u": equation.initial.mean()}) + np.zeros(shape[1]) for t in self._times
                ]
            signal = np.nan_to_num(np.broadcast_to(signal, shape), posinf=0, neginf=0)
            signal = signal - signal.min(axis=0)
            columns.append(signal / (signal.mean(axis=0).max() * model.final_time or 1))
        self._signal = np.hstack(columns)
        self._integral = running_integral(self._signal, self._times)

    def is_seen(self, start: float, end: float) -> bool:
        """Whether the two ends of a step tell what flows in during it, to a hundredth of all that ever does."""
        i, j = round(start / self._times[1]), min(round(end / self._times[1]), SAMPLES)
        guess = 0.5 * (self._signal[i] + self._signal[j]) * (self._times[j] - self._times[i])
        return bool(np.abs(self._integral[j] - self._integral[i] - guess).max() < 0.01)


@dataclass(frozen=True)
class Control:
    """Keeps the error of each step below `tolerance` times the range of u.

    Diffusion forgets, so a step long before the next time that is `observed` may err more, in proportion.
    """

    tolerance: float
    observed: Array  # rising, and ending with the final time
    forcing: Forcing

    def allowance(self, t: float) -> float:
        ahead = self.observed[min(int(self.observed.searchsorted(t)), len(self.observed) - 1)]
        return min(self.tolerance * ahead / t, max(0.03, self.tolerance))

    def first_step(self) -> float:
        return float(0.3 * np.sqrt(self.tolerance) * self.observed[0])

    def next_time(self, t: float, step: float) -> float:
        final = float(self.observed[-1])
        step = min(step, final / 10)
        while not self.forcing.is_seen(t, t + step):
            step /= 2
        left = final - t
        return final if left <= 1.05 * step else t + min(step, left / 2)
