"""A log that drives the model: its smoothing spline, its gaps, and the error that is left of its noise and spacing."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from ..arrays import UNIFORM, Array, label_rows, robust_rms
from ..errors import Notice, first_few
from ..model.period import Period
from ..model.quantity import Quantity, Share
from ..model.steps import CLEAR_SIGMAS, FEWEST_DIFFERENCES
from ..model.tabulated import Tabulated
from ..recovery.splines import Lattice, smoothed, subdivided
from .input_noise import FEWEST_TO_SMOOTH, Bumps, InputNoise, noise_bounds
from .neighbours import NEIGHBOURS, gaps_in
from .rounding import LEAST
from .screening import spike_heights


@dataclass(frozen=True)
class LogSmoothing:
    """What tells a logger's record from a programme that was written by hand, and how finely it is represented."""

    long: int = 2_000  # To follow the noise of so many rows, at five time steps each, would dominate a solution.
    uneven: float = 0.3  # A programme's spacing usually changes by more than this from row to row, in the logarithm.
    # A shorter table whose scatter exceeds the `detail` may be a programme. It stays as it is.
    surely_logged: int = 100
    detail: float = 0.003  # Features below this share of an input's size are taken for noise.
    abrupt: float = 10.0  # A change that is this many times those beside it is a switch, at some time between two rows.
    most_events: int = 60  # At most so many switches, curved intervals and pieces in gaps get parameters.
    sliver: float = 0.05  # Breaks that are nearer than this share of the usual spacing, as those of a step, are one.
    # A spline that averages over twice this many pieces gets fewer by this factor, to be stiff enough.
    thinning: int = 8
    # The spline for the error has these. Finer detail dies out within a ninth of the depth of the run.
    pieces: int = 24
    pieces_in_a_gap: int = 5


LOG_SMOOTHING = LogSmoothing()


class SensorLog(NamedTuple):
    """The rows of one sensor, as a polygon, with its `error` and with the start and the end of each of its `gaps`."""

    t: Array
    values: Array
    error: InputNoise | None = None
    gaps: Array = np.zeros(0)


class SmoothedPart(NamedTuple):
    """A smoothed stretch of a log between two switches. Its `roughness` counts time in the unit of t."""

    t: Array
    values: Array
    noise: float
    roughness: float


def smoothed_log(
    quantity: Quantity, table: Tabulated, period: Period, size: float
) -> tuple[Quantity, list[InputNoise], list[Notice]]:
    """Smooth a table that has one log for each sensor, and describe its errors. `size` is that of the quantity."""
    places = table.places
    t = places.pop("t")
    count = len(quantity.shares)
    owners, firsts = np.unique(table.owners, return_index=True)
    if "u" in places or len(owners) != count or label_rows(np.c_[table.owners, *places.values()]).max() >= count:
        return quantity, [], []
    raw = [SensorLog(t[table.owners == number], table.values[table.owners == number]) for number in owners]
    logs = [_smoothed(*pair, table.stated_noise, period, size) for pair in zip(raw, quantity.shares, strict=True)]
    if any(new.values is not old.values for new, old in zip(logs, raw, strict=True)):
        times = np.unique(np.concatenate([log.t for log in logs]))
        values = np.concatenate([np.interp(times, log.t, log.values) for log in logs])
        columns = {"t": np.tile(times, count)} | {axis: np.repeat(x[firsts], len(times)) for axis, x in places.items()}
        quantity = replace(quantity, function=Tabulated(values, **columns))  # type: ignore[arg-type]
    errors = [log.error for log in logs if log.error is not None]
    pairs = zip(quantity.shares, logs, strict=True)
    notices = [_gap_notice(quantity.name, share.sensor.name, log.gaps) for share, log in pairs if len(log.gaps)]
    return quantity, errors, notices


def without_spikes(table: Tabulated, quantity: Quantity, size: float) -> tuple[Tabulated, list[Notice]]:
    """Drop from a log of u the single rows that leap away and back. u cannot do that, though a heater's power can."""
    if table.variables != {"t"} or len(table.sensors) > 1:
        return table, []
    t = table.places["t"]
    bounds = noise_bounds(table.values, t, table.stated_noise, size)
    if bounds is None:
        return table, []
    rows = np.arange(len(t))
    neighbours = np.clip(rows[:, None] + np.array([-2, -1, 1, 2]), 0, len(t) - 1)
    is_spike = spike_heights(table.values, neighbours, bounds[1]) > CLEAR_SIGMAS * bounds[1]
    is_spike &= ~is_spike[neighbours].any(axis=1)  # Two such rows are a pulse.
    if not is_spike.any():
        return table, []
    times = first_few((f"{time:.10g}" for time in t[is_spike]), 3)
    message = f"the rows at t = {times} leap away and back, and are left out; if they are real, say so with noise = 0"
    cleaned = Tabulated(table.values[~is_spike], t=t[~is_spike], noise=table.stated_noise)
    return cleaned, [Notice("outliers", message).about(quantity.name)]


def _smoothed(raw: SensorLog, share: Share, stated: float | None, period: Period, size: float) -> SensorLog:
    """Smooth the log of one sensor, unless it may be meant as a polygon, and describe its error.

    Only the rows within the run and near it count. Those further off have no bearing on it, and may be far rougher.
    """
    first = max(raw.t.searchsorted(period.start) - FEWEST_TO_SMOOTH, 0)
    near = slice(first, raw.t.searchsorted(period.end) + FEWEST_TO_SMOOTH)
    t = raw.t[near]
    values = raw.values[near]
    rows = t[period.holds(t)]

    def described(lattice: Lattice, noise: float, roughness: float, bumps: Bumps) -> InputNoise:
        return InputNoise(
            key=share.noise_key,
            name=f"noise of {share.sensor.name}",
            of="t",
            lattice=lattice,
            points=rows[:, None],
            noise=noise,
            roughness=roughness * period.length**1.5,
            unit=size or noise,
            is_stated=stated is not None,
            bumps=bumps,
        )

    if not len(rows) or stated == 0:
        return raw
    corners = _corner_bumps(t, values, period, size)
    curvature = corners if len(corners.starts) else _curvature_bumps(t, values, period, size)
    bounds = noise_bounds(values, t, stated, size)
    if bounds is None or (stated is None and np.median(np.abs(np.diff(np.log(np.diff(t))))) > LOG_SMOOTHING.uneven):
        if not len(curvature.starts):
            return raw
        least = LEAST * size
        return raw._replace(error=described(Lattice([np.array(period)]), least, least / period.length**1.5, curvature))

    gaps = _gaps(t, period)
    bridged = gaps[: LOG_SMOOTHING.most_events // LOG_SMOOTHING.pieces_in_a_gap]
    in_gaps = np.linspace(bridged[:, 0], bridged[:, 1], LOG_SMOOTHING.pieces_in_a_gap + 1).ravel()
    switches = _switches(values, bounds[1])
    # A step would make the whole spline supple, and in a long log the time steps would then follow the noise.
    cuts = 1 + switches[: LOG_SMOOTHING.most_events]
    pairs = zip(np.split(t, cuts), np.split(values, cuts), strict=True)
    parts = [_smoothed_part(*pair, in_gaps, bounds) for pair in pairs]
    noise = max(part.noise for part in parts)
    bumps = _switch_bumps(t, values, switches, period)
    fewest = LOG_SMOOTHING.surely_logged if noise > LOG_SMOOTHING.detail * size else FEWEST_TO_SMOOTH
    if stated is None and len(t) < fewest:
        log = raw._replace(gaps=gaps)
        bumps = bumps.joined(curvature)
    else:
        smooth = np.concatenate([part.values for part in parts])
        log = SensorLog(np.concatenate([part.t for part in parts]), smooth, gaps=gaps)
        bumps = bumps.joined(corners)
    if not len(gaps) and not len(bumps.starts) and noise < LEAST * size:
        return log
    lattice = Lattice([_error_breaks(period, len(rows), in_gaps[period.holds(in_gaps)])])
    return log._replace(error=described(lattice, bounds[1], max(part.roughness for part in parts), bumps))


def _smoothed_part(t: Array, values: Array, in_gaps: Array, bounds: tuple[float, float]) -> SmoothedPart:
    """Fit a smoothing spline. Where it misses a row, as at a step or a corner, the rows nearby stay as measured.

    Each piece holds two rows or more, so that the spline cannot follow a step and ring between the rows.
    """
    if len(t) <= FEWEST_DIFFERENCES:
        return SmoothedPart(t, values, 0.0, 0.0)
    distinct = t[np.r_[True, np.diff(t) > LOG_SMOOTHING.sliver * np.median(np.diff(t))]]
    in_gaps = in_gaps[(in_gaps >= t[0]) & (in_gaps <= t[-1])]
    stride = 2
    while True:
        breaks = np.unique(np.r_[distinct[:-1:stride], t[-1], in_gaps])
        spline = smoothed(t[:, None], values, Lattice([breaks]), bounds)
        stride *= LOG_SMOOTHING.thinning
        if stride > len(t) or spline.reach(len(t)) < 2 * stride / len(t):
            break
    is_missed = np.abs(spline(t[:, None]) - values) > CLEAR_SIGMAS * spline.noise
    stays = binary_dilation(is_missed, iterations=NEIGHBOURS)
    fine = subdivided(breaks)
    fine = fine[np.interp(fine, t, 1.0 * stays) == 0]
    times = np.r_[fine, t[stays]]
    order = np.argsort(times, kind="stable")
    smooth = np.r_[spline(fine[:, None]), values[stays]]
    return SmoothedPart(times[order], smooth[order], spline.noise, spline.roughness / np.ptp(t) ** 1.5)


def _error_breaks(period: Period, rows: int, in_gaps: Array) -> Array:
    """Return the breaks of the spline for the error: even ones, and those in the gaps."""
    even, piece = np.linspace(period.start, period.end, min(LOG_SMOOTHING.pieces, rows // 2 + 1) + 1, retstep=True)
    fixed = np.r_[period, in_gaps]
    is_apart = np.abs(even[:, None] - fixed).min(axis=1) > piece / LOG_SMOOTHING.pieces_in_a_gap
    return np.unique(np.r_[fixed, even[is_apart]])


def _switches(values: Array, noise: float) -> Array:
    """Return the rows that a step follows."""
    changes = np.abs(np.diff(values, prepend=values[0], append=values[-1]))
    beside = np.maximum(np.maximum(changes[:-2], changes[2:]), noise)
    return np.flatnonzero(changes[1:-1] > LOG_SMOOTHING.abrupt * beside)


def _switch_bumps(t: Array, values: Array, switches: Array, period: Period) -> Bumps:
    """Give each switch a bump whose area stands for the time at which it came, which is uniform between two rows."""
    spacings = np.diff(t)
    is_open = spacings[switches] > LOG_SMOOTHING.sliver * np.median(spacings)
    rows = switches[is_open & period.holds(t[switches]) & period.holds(t[switches + 1])][: LOG_SMOOTHING.most_events]
    mean_heights = UNIFORM * np.abs(np.diff(values))[rows]
    heights = np.diag(3 / 2 * mean_heights)  # A parabola's mean is 2/3 of its height.
    return Bumps.parabolas(t[rows], t[rows + 1], heights)


def _curvature_bumps(t: Array, values: Array, period: Period, size: float) -> Bumps:
    """Give a bump to each interval in which a smooth signal would differ from the polygon through its rows.

    Linear interpolation errs by f'' h^2 / 8. f'' is the minmod of the second differences at both ends, so that the
    corners of a programme and the zigzag of noise give none, and it is limited so that the signal stays monotone
    between two rows.
    """
    if len(t) < FEWEST_DIFFERENCES:
        return Bumps()
    spacings = np.diff(t)
    changes = np.diff(values)
    second, minmod = _second_differences(t, values)
    inner = spacings[1:-1] ** 2
    if 3 * np.abs(minmod[1:-1]) @ inner < np.abs(second[2:-1]) @ inner:  # Noise keeps about a tenth.
        return Bumps()
    return _bumps_of(t, np.clip(minmod * spacings**2 / 2, -np.abs(changes), np.abs(changes)) / 4, period, size)


def _corner_bumps(t: Array, values: Array, period: Period, size: float) -> Bumps:
    """Give each interval that hides a corner, as at the end of a ramp, the triangle that the polygon cuts off.

    The second differences at both its ends stand far above those beyond them, and above the noise.
    """
    if len(t) < FEWEST_DIFFERENCES:
        return Bumps()
    second, minmod = _second_differences(t, values)
    sizes = np.pad(np.abs(second), 1, "edge")
    beside = np.maximum(np.maximum(sizes[:-3], sizes[3:]), robust_rms(second))
    is_corner = np.abs(minmod) > CLEAR_SIGMAS * beside
    spacings = np.diff(t)
    turns = np.pad(np.diff(np.diff(values) / spacings), 1)  # The slope changes so much at each row.
    shares = np.divide(turns[1:], turns[:-1] + turns[1:], where=is_corner, out=np.zeros(len(spacings)))
    bumps = _bumps_of(t, shares * turns[:-1] * spacings, period, size)
    tips = (t[:-1] + shares * spacings)[t.searchsorted(bumps.starts)]
    return bumps._replace(tips=tips, is_corner=np.ones(len(tips), dtype=bool))


def _second_differences(t: Array, values: Array) -> tuple[Array, Array]:
    """Return f'' at each row, and its minmod over each interval."""
    second = np.pad(2 * np.diff(np.diff(values) / np.diff(t)) / (t[2:] - t[:-2]), 1, "edge")
    return second, np.median([second[:-1], second[1:], np.zeros(len(t) - 1)], axis=0)


def _bumps_of(t: Array, heights: Array, period: Period, size: float) -> Bumps:
    """Keep the largest of these heights. Either all the intervals err so, or none does; and each by half of it more."""
    matters = (np.abs(heights) > LEAST * size) & (t[1:] > period.start) & (t[:-1] < period.end)
    largest = np.argsort(-np.abs(heights * np.diff(t)) * matters)[: LOG_SMOOTHING.most_events]
    rows = np.sort(largest[matters[largest]])
    return Bumps.parabolas(t[rows], t[rows + 1], np.column_stack([heights[rows], np.diag(heights[rows] / 2)]))


def _gaps(t: Array, period: Period) -> Array:
    """Return the start and the end of each gap within the run, the longest first."""
    rows = np.flatnonzero(gaps_in(t) & (t[1:] > period.start) & (t[:-1] < period.end))
    rows = rows[np.argsort(-np.diff(t)[rows], kind="stable")]
    return np.column_stack([t[rows], t[rows + 1]])


def _gap_notice(name: str, sensor: str, gaps: Array) -> Notice:
    longest = sorted(gaps[:3].tolist())
    named = " and ".join(f"from t = {start:.10g} to {end:.10g}" for start, end in longest)
    more = f", and {len(gaps) - len(longest)} shorter ones" if len(gaps) > len(longest) else ""
    table = "the table" if sensor == name else f"the table ({sensor})"
    message = (
        f"{table} has a gap {named}{more}. It is bridged smoothly, and least-squares fits the values there, which "
        "widens its band. If they ran straight, say so with noise = 0"
    )
    return Notice("table-gap", message).about(name)
