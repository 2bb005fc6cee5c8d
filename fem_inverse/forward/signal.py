"""A given function of time, traced before any step is taken, so that no step can pass over a part of it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, running_integral, spread_out
from ..compiled import compiled
from ..model.outline import ACCURACY, Outline, landmarks, trace
from ..model.period import Period
from ..model.quantity import Quantity
from ..model.steps import CLEAR, scatter
from ..model.tabulated import Tabulated
from .bdf import VALUE, parabola

PLACES = 12  # that are watched where the function changes most, and as many others
CANDIDATES = 20_000  # places from which those are chosen
PROBES = 32  # times at which the candidates are compared: that many even ones, and up to that many landmarks
SKETCH = 1e-4  # of its typical size: the detail of a signal that is kept for choosing steps
INSTANT = 10  # hairs of the period: a step ends on a jump, and takes the values of this much earlier
BESIDE = 0.01  # of the straight stretches on its two sides: the distance within which a corner does all its turning


class Source(NamedTuple):
    """A function of time at `size` places. `values` takes the rising numbers of some, and one time or a column."""

    values: Callable[[Array, Any], Any]
    size: int


def probe_times(quantities: Sequence[Quantity], period: Period, values: Mapping[str, Any]) -> Array:
    """A few times that between them see every pulse: at the landmarks and half-way between."""
    marks = landmarks(quantities, "t", *period, values)
    marks = np.zeros(0) if marks is None else np.r_[marks, 0.5 * (marks[1:] + marks[:-1])]
    return np.r_[np.linspace(*period, PROBES + 1)[1:], marks[spread_out(len(marks), 2 * PROBES)]]


def history(source: Source, chosen: Array, t: Array, is_opaque: bool) -> Array:
    """With a row for each time and a column for each chosen place; 0 where it is not finite.

    A Python function may take one time only, or give nonsense for many, as one does that sums over its pulses.
    """
    values = np.empty((len(t), len(chosen)))
    try:
        values[:] = source.values(chosen, t[:, None])
        rows = {0, len(t) // 2, len(t) - 1} if is_opaque else set()
        is_done = all(np.allclose(values[i], source.values(chosen, t[i]), atol=0, equal_nan=True) for i in rows)
    except (TypeError, ValueError, IndexError):
        is_done = False
    for row, time in enumerate([] if is_done else t.tolist()):
        values[row] = source.values(chosen, time)
    return np.nan_to_num(values, posinf=0, neginf=0)


class Signal:
    """A `source`, watched at a few of its places. It is made of the `quantities`."""

    def __init__(
        self, source: Source, quantities: Sequence[Quantity], unknowns: Mapping[str, float], period: Period
    ) -> None:
        self._hair = period.hair
        watched, marks = np.zeros(1, dtype=int), landmarks(quantities, "t", *period, unknowns)
        self.is_opaque = is_opaque = marks is None
        if source.size > 1 and any(quantity.variables & set("xyz") for quantity in quantities):
            watched = _liveliest(source, probe_times(quantities, period, unknowns), is_opaque)
        self.outline = trace(lambda t: history(source, watched, t, is_opaque), *period, marks)
        t, y = self.outline
        self._usual = np.median(self.outline(np.linspace(*period, 2 * PROBES + 1)), axis=0)
        self._typical = running_integral(np.abs(y - self._usual), t)[-1].max() / period.length
        noise = max((q.function.noise for q in quantities if isinstance(q.function, Tabulated)), default=0.0)
        noise = max(noise, scatter(y[:, 0])) if is_opaque else noise
        # Detail below this is the noise of a table, or rounding.
        self._floor = CLEAR * noise + ACCURACY * np.abs(self._usual).max() + SKETCH * self._typical

    @cached_property
    def sketch(self) -> Outline:
        return self.outline.thinned(self._floor + SKETCH * self._size(self.outline.y))

    @cached_property
    def jumps(self) -> Array:
        t, y = self.outline
        abrupt = (np.diff(t) < 2 * self._hair) & (
            np.abs(np.diff(y, axis=0)).max(axis=1) > SKETCH * (self._typical + self._size(y[1:]))
        )
        return t[1:][abrupt & (self._typical > 0)]

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """The times at which the slope changes at once, and how far each stands out, as a share of the signal."""
        t, y = self.sketch
        at, reach = t[1:-1], np.minimum(np.diff(t)[1:], np.diff(t)[:-1])

        def turn(distance: Array) -> Array:
            return np.abs(self.outline(at - distance) + self.outline(at + distance) - 2 * y[1:-1]).max(axis=1) / 2

        height = turn(reach)
        sharp = (turn(BESIDE * reach) > 0.5 * BESIDE * height) & (height > self._floor)
        return at[sharp], height[sharp] / (self._typical + self._size(y[1:-1][sharp]))

    def is_followed(self, times: Array, tolerance: float) -> bool:
        """Whether, between the last two of these rising times, it keeps to the polynomial through them all."""
        missed, size = _departure(*self.sketch, *self.outline, self._usual, times, INSTANT * self._hair)
        return bool(missed <= tolerance * (self._typical + size) + 2 * self._floor)

    def _size(self, y: Array) -> Array:
        return np.abs(y - self._usual).max(axis=1)


@compiled
def _departure(
    t: Array, y: Array, fine_t: Array, fine_y: Array, usual: Array, times: Array, instant: float
) -> tuple[float, float]:
    """How far the corners of a sketch lie from that polynomial, and its values in an outline from the `usual` ones."""
    last, size, missed = len(times) - 1, 0.0, 0.0
    first, stop = _count_below(t, times[last - 1] + instant), _count_below(t, times[last] - instant)
    for j in range(len(usual) if first < stop else 0):
        # The two ends are taken inward, away from any jump.
        newest, oldest = (
            _between(fine_t, fine_y, j, times[last] - instant),
            _between(fine_t, fine_y, j, times[0] + instant),
        )
        middle = _between(fine_t, fine_y, j, times[1]) if last > 1 else oldest
        size = max(size, abs(newest - usual[j]), abs(middle - usual[j]), abs(oldest - usual[j]))
        for corner in range(first, stop):
            a, b, c = parabola(times, last, len(times), t[corner])[VALUE]
            missed = max(missed, abs(y[corner, j] - a * newest - b * middle - c * oldest))
    return missed, size


@compiled
def _between(t: Array, y: Array, column: int, at: float) -> float:
    right = min(max(_count_below(t, at), 1), len(t) - 1)
    share = (at - t[right - 1]) / (t[right] - t[right - 1])
    return y[right - 1, column] + share * (y[right, column] - y[right - 1, column])


@compiled
def _count_below(rising: Array, value: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


def _liveliest(source: Source, times: Array, is_opaque: bool) -> Array:
    candidates = spread_out(source.size, CANDIDATES)
    values = history(source, candidates, times, is_opaque)
    peaks = np.unique(np.abs(values - np.median(values, axis=0)).argmax(axis=1))
    return candidates[np.union1d(peaks[spread_out(len(peaks), PLACES)], spread_out(len(candidates), PLACES))]
