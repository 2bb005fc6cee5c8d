"""A log that drives the model: smoothed, with its gaps named, and with what is left of its noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from ..arrays import Array, label_rows, spacing_beside
from ..errors import Notice
from ..model.period import Period
from ..model.quantity import Quantity, Share
from ..model.steps import CLEAR
from ..model.tabulated import Tabulated
from ..recovery.splines import Lattice, smoothed, subdivided
from .input_error import FEWEST_TO_SMOOTH, LEAST, InputNoise, noise_bounds

LONG = 2_000  # rows of a log. To follow the noise of each takes about five time steps
MARGIN = 30  # rows beyond each end of the run. Those further off have no bearing on it, and may be far rougher
UNEVEN = 0.3  # the usual change of the spacing from row to row, in the logarithm, that marks a table written by hand
# A table with fewer rows, and more noise than this share of its size, may be a programme. Its noise is carried, but it
# is not smoothed, which is safe either way.
SURELY_LOGGED, ROUGH = 100, 0.003
ABRUPT = 10.0  # times the changes beside it: a change between two rows that is a switch, at some time between them
MOST_SWITCHES = 60
GAP = 4.5  # times the usual spacing of the rows on either side
NEARBY = 7  # rows that tell the usual spacing
SAME_TIME = 0.05  # of the usual spacing: rows this near, as the two of a step, share one knot
MOST_GAPS, NAMED_GAPS = 8, 3  # that get splines of their own, and that a warning names; the longest first
ROWS_TO_A_PIECE = 2  # of the smoothing spline, so that it cannot follow a step and ring between the rows
# A spline that averages over many pieces gets fewer, by this factor, as long as so many stay within its reach.
# Otherwise it could not be stiff enough for a long log, and the time steps would chase what is left of the noise.
THINNING, PIECES_IN_REACH, MOST_THINNINGS = 8, 2, 4
KEPT_BESIDE = 4  # rows on each side of one that the spline misses, which stay as they were measured
# The pieces of the spline for its error. Finer detail dies out within a ninth of the depth that the run reaches.
PIECES, PIECES_IN_A_GAP = 24, 5
SLIVER = 0.2  # of such a piece: an even break this near to one of a gap is dropped


class Trace(NamedTuple):
    """The rows of one sensor, as a polygon. Once smoothed, it may have a `scatter` and `gaps`."""

    t: Array
    values: Array
    scatter: InputNoise | None = None
    gaps: Array = np.zeros((0, 2))


class Part(NamedTuple):
    """A smoothed stretch of a trace. Its `roughness` counts time in the unit of t, and a spline's in its own length."""

    t: Array
    values: Array
    noise: float
    roughness: float


def smoothed_log(
    quantity: Quantity, table: Tabulated, period: Period, size: float
) -> tuple[Quantity, list[InputNoise], list[Notice]]:
    """If the table has one trace for each sensor. `size` is that of the quantity."""
    places = table.places
    t, count = places.pop("t"), len(quantity.shares)
    owners, first = np.unique(table.owners, return_index=True)
    if "u" in places or len(owners) != count or label_rows(np.c_[table.owners, *places.values()]).max() >= count:
        return quantity, [], []
    raw = [Trace(t[table.owners == number], table.values[table.owners == number]) for number in owners]
    traces = [_smoothed(*pair, table.stated_noise, period, size) for pair in zip(raw, quantity.shares, strict=True)]
    if all(new is old for new, old in zip(traces, raw, strict=True)):
        return quantity, [], []
    times = np.unique(np.concatenate([trace.t for trace in traces]))
    values = np.concatenate([np.interp(times, trace.t, trace.values) for trace in traces])
    columns = {"t": np.tile(times, count)} | {axis: np.repeat(x[first], len(times)) for axis, x in places.items()}
    pairs = zip(quantity.shares, traces, strict=True)
    return (
        replace(quantity, function=Tabulated(values, **columns)),  # type: ignore[arg-type]
        [trace.scatter for trace in traces if trace.scatter is not None],
        [_gap_notice(quantity.name, share.sensor.name, trace.gaps) for share, trace in pairs if len(trace.gaps)],
    )


def _smoothed(raw: Trace, share: Share, stated: float | None, period: Period, size: float) -> Trace:
    """Around a step or a corner, the rows stay as they are. So does all of a table that is no measurement."""
    near = slice(max(raw.t.searchsorted(period.start) - MARGIN, 0), raw.t.searchsorted(period.end) + MARGIN)
    t, values = raw.t[near], raw.values[near]
    bounds, spacing = noise_bounds(values, t, stated, size), np.diff(t)
    if bounds is None or (stated is None and np.median(np.abs(np.diff(np.log(spacing)))) > UNEVEN):
        return raw
    gaps = _gaps(t, period)
    inner = np.linspace(gaps[:MOST_GAPS, 0], gaps[:MOST_GAPS, 1], PIECES_IN_A_GAP + 1).ravel()
    # A step would make the whole spline supple, and in a long log the time steps would then follow the noise.
    cuts = 1 + _abrupt(values, bounds[1])[: MOST_SWITCHES if len(t) >= LONG else 0]
    parts = [_part(*own, inner, bounds) for own in zip(np.split(t, cuts), np.split(values, cuts), strict=True)]
    noise, roughness = max(part.noise for part in parts), max(part.roughness for part in parts)
    trace = Trace(np.concatenate([part.t for part in parts]), np.concatenate([part.values for part in parts]))
    if stated is None and len(t) < (SURELY_LOGGED if noise > ROUGH * size else FEWEST_TO_SMOOTH):
        trace = Trace(t, values)
    trace, rows = trace._replace(gaps=gaps), t[period.holds(t)]
    if not len(rows) or (not len(gaps) and noise < LEAST * size):
        return trace
    scatter = InputNoise(
        key=share.scatter,
        name=f"noise of {share.sensor.name}",
        of="t",
        lattice=Lattice([_breaks(period, len(rows), inner[period.holds(inner)])]),
        points=rows[:, None],
        noise=bounds[1],
        roughness=roughness * period.length**1.5,
        unit=size or bounds[1],
        is_stated=stated is not None,
        switches=_switches(t, values, bounds[1], period),
    )
    return trace._replace(scatter=scatter)


def _part(t: Array, values: Array, in_gaps: Array, bounds: tuple[float, float]) -> Part:
    if len(t) <= 2 * KEPT_BESIDE:
        return Part(t, values, 0.0, 0.0)
    distinct = t[np.r_[True, np.diff(t) > SAME_TIME * np.median(np.diff(t))]]
    for stride in ROWS_TO_A_PIECE * THINNING ** np.arange(MOST_THINNINGS):
        breaks = np.unique(np.r_[distinct[:-1:stride], t[-1], in_gaps[(in_gaps >= t[0]) & (in_gaps <= t[-1])]])
        spline = smoothed(t[:, None], values, Lattice([breaks]), bounds)
        if spline.reach(len(t)) < THINNING * PIECES_IN_REACH * stride / len(t):
            break
    is_kept = binary_dilation(np.abs(spline(t[:, None]) - values) > CLEAR * spline.noise, iterations=KEPT_BESIDE)
    fine = subdivided(breaks)
    fine = fine[np.interp(fine, t, 1.0 * is_kept) == 0]
    order = np.argsort(times := np.r_[fine, t[is_kept]], kind="stable")
    smooth = np.r_[spline(fine[:, None]), values[is_kept]]
    return Part(times[order], smooth[order], spline.noise, spline.roughness / np.ptp(t) ** 1.5)


def _breaks(period: Period, rows: int, in_gaps: Array) -> Array:
    even, piece = np.linspace(period.start, period.end, min(PIECES, rows // ROWS_TO_A_PIECE + 1) + 1, retstep=True)
    firm = np.r_[period, in_gaps]
    return np.unique(np.r_[firm, even[np.abs(even[:, None] - firm).min(axis=1) > SLIVER * piece]])


def without_glitches(table: Tabulated, quantity: Quantity, size: float) -> tuple[Tabulated, list[Notice]]:
    """A log of u, without the single rows that leap away and back. u cannot do that, though a heater's power can."""
    if (
        table.variables != {"t"}
        or (bounds := noise_bounds(table.values, t := table.places["t"], table.stated_noise, size)) is None
    ):
        return table, []
    changes = np.diff(table.values)
    outer = np.pad(np.abs(changes), 1)
    usual = np.maximum(np.maximum(outer[:-3], outer[3:]), bounds[1])
    leaps = np.minimum(np.abs(changes[:-1]), np.abs(changes[1:]))
    is_glitch = np.pad((changes[:-1] * changes[1:] < 0) & (leaps > ABRUPT * usual), 1)
    if not is_glitch.any() or len(table.sensors) > 1:
        return table, []
    message = (
        f"{quantity.name}: the rows at t = {', '.join(f'{time:.10g}' for time in t[is_glitch][:NAMED_GAPS])} leap away "
        "and back, and are left out; if they are real, say so with noise = 0"
    )
    return Tabulated(table.values[~is_glitch], t=t[~is_glitch], noise=table.stated_noise), [Notice("outliers", message)]


def _switches(t: Array, values: Array, noise: float, period: Period) -> Array:
    """For each, the times of the two rows, and the change between them."""
    found, spacing = _abrupt(values, noise), np.diff(t)
    found = found[
        (spacing[found] > SAME_TIME * np.median(spacing)) & period.holds(t[found]) & period.holds(t[found + 1])
    ]
    return np.column_stack([t[found], t[found + 1], np.abs(np.diff(values))[found]])[:MOST_SWITCHES]


def _abrupt(values: Array, noise: float) -> Array:
    """The rows that a step follows."""
    changes = np.abs(np.diff(values, prepend=values[0], append=values[-1]))
    return np.flatnonzero(changes[1:-1] > ABRUPT * np.maximum(np.maximum(changes[:-2], changes[2:]), noise))


def _gaps(t: Array, period: Period) -> Array:
    """The start and the end of each within the run, the longest first. A change of the logger's rate is none."""
    spacing = np.diff(t)
    found = np.flatnonzero((spacing > GAP * spacing_beside(t, NEARBY)) & (t[1:] > period.start) & (t[:-1] < period.end))
    found = found[np.argsort(-spacing[found], kind="stable")]
    return np.column_stack([t[found], t[found + 1]])


def _gap_notice(name: str, sensor: str, gaps: Array) -> Notice:
    named = " and ".join(f"from t = {start:.10g} to {end:.10g}" for start, end in sorted(gaps[:NAMED_GAPS].tolist()))
    more = f", and {len(gaps) - NAMED_GAPS} shorter ones" if len(gaps) > NAMED_GAPS else ""
    message = (
        f"{name}: the table{'' if sensor == name else f' ({sensor})'} has a gap {named}{more}. It is bridged smoothly, "
        "and least-squares fits the values there, which widens its band. If they ran straight, say so with noise = 0"
    )
    return Notice("table-gap", message)
