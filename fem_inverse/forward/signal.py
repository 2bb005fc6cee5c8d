"""A given function of time, traced before any step is taken, so that no step can pass over a part of it.

The function is replaced by an accurate polygon, its outline, which shows its jumps. The Douglas-Peucker algorithm thins
that to a sketch, which shows its corners, and against which each step's parabola is tested.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, cumulative_trapezoid, sample_indices
from ..compiled import compiled
from ..model.outline import ACCURACY, Outline, landmarks, trace
from ..model.period import Period
from ..model.quantity import Quantity
from ..model.steps import CLEAR_SIGMAS, scatter
from ..model.tabulated import Tabulated
from .bdf import VALUE, parabola

PLACES = 12  # The function is watched at this many places where it changes most, and at as many others.
CANDIDATES = 20_000  # Those are chosen among this many places.
PROBES = 32  # The candidates are compared at this many even times, and at up to twice as many times near landmarks.
SKETCH_ACCURACY = 1e-4  # The sketch keeps all detail above this share of the signal's typical size.
# A step that ends on a jump takes the values of a slightly earlier time: by this many times the resolution of time.
JUMP_OFFSET = 10
CORNER_WIDTH = 0.01  # A corner does all its turning within this share of the straight pieces on its two sides.


class TimeFunction(NamedTuple):
    """A function of time at `size` places. `values` takes the rising numbers of some, and one time or a column."""

    values: Callable[[Array, Any], Any]
    size: int


def probe_times(quantities: Sequence[Quantity], period: Period, values: Mapping[str, Any]) -> Array:
    """Return a few times that between them see every pulse: even ones, the landmarks, and those half-way between."""
    marks = landmarks(quantities, "t", *period, values)
    marks = np.zeros(0) if marks is None else np.r_[marks, 0.5 * (marks[1:] + marks[:-1])]
    return np.r_[np.linspace(*period, PROBES + 1)[1:], marks[sample_indices(len(marks), 2 * PROBES)]]


def sample_in_time(function: TimeFunction, chosen: Array, t: Array, is_opaque: bool) -> Array:
    """Return the function with a row for each time and a column for each chosen place; 0 where it is not finite.

    One that `is_opaque` is a Python function. That may take one time only, or give nonsense for many, as one does that
    sums over its pulses. So a few rows are checked, and if need be it is called for each time.
    """
    values = np.empty((len(t), len(chosen)))
    try:
        values[:] = function.values(chosen, t[:, None])
        checked_rows = {0, len(t) // 2, len(t) - 1} if is_opaque else set()
        is_vectorised = all(
            np.allclose(values[i], function.values(chosen, t[i]), atol=0, equal_nan=True) for i in checked_rows
        )
    except (TypeError, ValueError, IndexError):
        is_vectorised = False
    if not is_vectorised:
        for row, time in enumerate(t.tolist()):
            values[row] = function.values(chosen, time)
    return np.nan_to_num(values, posinf=0, neginf=0)


class Signal:
    """The course in time of a `function` that is made of the `quantities`, at a few of its places."""

    def __init__(
        self, function: TimeFunction, quantities: Sequence[Quantity], unknowns: Mapping[str, float], period: Period
    ) -> None:
        """Trace the outline, and measure its typical size and its noise."""
        self._time_resolution = period.resolution
        marks = landmarks(quantities, "t", *period, unknowns)
        self.is_opaque = marks is None
        watched = np.zeros(1, dtype=int)
        if function.size > 1 and any(quantity.variables & set("xyz") for quantity in quantities):
            watched = _places_to_watch(function, probe_times(quantities, period, unknowns), self.is_opaque)
        self.outline = trace(lambda t: sample_in_time(function, watched, t, self.is_opaque), *period, marks)
        t, y = self.outline
        self._baseline = np.median(self.outline(np.linspace(*period, 2 * PROBES + 1)), axis=0)
        self._typical_size = cumulative_trapezoid(np.abs(y - self._baseline), t)[-1].max() / period.length
        noise = max((q.function.noise for q in quantities if isinstance(q.function, Tabulated)), default=0.0)
        if self.is_opaque:
            noise = max(noise, scatter(y[:, 0]))
        # Detail below this floor is the noise of a table, or rounding.
        self._floor = (
            CLEAR_SIGMAS * noise + ACCURACY * np.abs(self._baseline).max() + SKETCH_ACCURACY * self._typical_size
        )

    @cached_property
    def sketch(self) -> Outline:
        """The few points of the outline that matter for the choice of steps."""
        return self.outline.thinned(self._floor + SKETCH_ACCURACY * self._size(self.outline.y))

    @cached_property
    def jumps(self) -> Array:
        """The times at which the signal jumps."""
        t, y = self.outline
        is_instant = np.diff(t) < 2 * self._time_resolution
        is_large = np.abs(np.diff(y, axis=0)).max(axis=1) > SKETCH_ACCURACY * (self._typical_size + self._size(y[1:]))
        return t[1:][is_instant & is_large & (self._typical_size > 0)]

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """The times at which the slope changes at once, and how far each stands out, as a share of the signal."""
        t, y = self.sketch
        times = t[1:-1]
        shorter_side = np.minimum(np.diff(t)[1:], np.diff(t)[:-1])

        def height_above_chord(distance: Array) -> Array:
            second_difference = self.outline(times - distance) + self.outline(times + distance) - 2 * y[1:-1]
            return np.abs(second_difference).max(axis=1) / 2

        # At a corner the height falls in proportion to the distance, and on a smooth curve as its square.
        height = height_above_chord(shorter_side)
        is_sharp = height_above_chord(CORNER_WIDTH * shorter_side) > 0.5 * CORNER_WIDTH * height
        is_corner = is_sharp & (height > self._floor)
        return times[is_corner], height[is_corner] / (self._typical_size + self._size(y[1:-1][is_corner]))

    def is_resolved(self, times: Array, tolerance: float) -> bool:
        """Return whether the signal keeps to the polynomial through these rising times, between the last two."""
        offset = JUMP_OFFSET * self._time_resolution
        missed, size = _interpolation_error(*self.sketch, *self.outline, self._baseline, times, offset)
        return bool(missed <= tolerance * (self._typical_size + size) + 2 * self._floor)

    def _size(self, y: Array) -> Array:
        """Return the greatest distance of each row of values from the baseline."""
        return np.abs(y - self._baseline).max(axis=1)


@compiled
def _interpolation_error(
    sketch_t: Array, sketch_y: Array, outline_t: Array, outline_y: Array, baseline: Array, times: Array, offset: float
) -> tuple[float, float]:
    """Compare the points of a sketch in the last step with the polynomial through the outline at the `times`.

    Return their greatest distance from it, and the greatest distance of its own values from the `baseline`.
    """
    last = len(times) - 1
    missed = size = 0.0
    first = _count_below(sketch_t, times[last - 1] + offset)
    stop = _count_below(sketch_t, times[last] - offset)
    if first >= stop:
        return missed, size
    for j in range(len(baseline)):
        # The two ends are taken inward, away from any jump.
        newest = _interpolate_linearly(outline_t, outline_y, j, times[last] - offset)
        oldest = _interpolate_linearly(outline_t, outline_y, j, times[0] + offset)
        middle = _interpolate_linearly(outline_t, outline_y, j, times[1]) if last > 1 else oldest
        size = max(size, abs(newest - baseline[j]), abs(middle - baseline[j]), abs(oldest - baseline[j]))
        for point in range(first, stop):
            a, b, c = parabola(times, last, len(times), sketch_t[point])[VALUE]
            missed = max(missed, abs(sketch_y[point, j] - a * newest - b * middle - c * oldest))
    return missed, size


@compiled
def _interpolate_linearly(t: Array, y: Array, column: int, at: float) -> float:
    right = min(max(_count_below(t, at), 1), len(t) - 1)
    share = (at - t[right - 1]) / (t[right] - t[right - 1])
    return y[right - 1, column] + share * (y[right, column] - y[right - 1, column])


@compiled
def _count_below(rising: Array, value: float) -> int:
    low = 0
    high = len(rising)
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


def _places_to_watch(function: TimeFunction, times: Array, is_opaque: bool) -> Array:
    """Return some places at which the function is furthest from its median at one of the times, and some others."""
    candidates = sample_indices(function.size, CANDIDATES)
    values = sample_in_time(function, candidates, times, is_opaque)
    peaks = np.unique(np.abs(values - np.median(values, axis=0)).argmax(axis=1))
    return candidates[np.union1d(peaks[sample_indices(len(peaks), PLACES)], sample_indices(len(candidates), PLACES))]
