"""Numbers that an instrument writes in place of a reading, such as -9999, where nobody declared them."""

import numpy as np

from ..arrays import Array
from ..errors import Notice

# Runs of nines, as in -999.9 or -6999, and of eights; the ends of the integer types; absolute zero in Celsius.
_RUNS = [lead + "9" * count for lead in ("", "6", "7", "8") for count in range(3, 8 - len(lead))]
_RUNS += ["8" * count for count in range(4, 8)]
_SHORT = [int(run) / 10**decimals for run in _RUNS for decimals in range(len(run) - 1)]
_SHORT += [end / 10**decimals for end in (2**15 - 1, 2**15, 2**16 - 1) for decimals in range(3)]
_LONG = [int(lead.ljust(count, lead[-1])) for lead in ("9", "69", "79", "89", "8") for count in (8, 9, 10)]
_LONG += [2**31 - 1, 2**31, 2**32 - 1]  # 32 bits cannot tell these long ones from their neighbours
_SINGLE = np.r_[_SHORT, np.negative(_SHORT), -99, -127, -273.15].astype(np.float32)
OVERFLOW = 1e30  # no measured quantity is this large in any usual unit, and instruments write 9.9e37 for an overload
NO_SETTING = -9999.0  # nobody sets a value to a marker as low as this, even in a table written by hand
MEASURED = 10  # distinct values, from which on a column was logged and not set by hand
LEAP = 3.0  # times the range or the steps of other values: further than a sensor that works will go, and stay exactly
LARGE_STEP = 0.9  # the quantile of a log's steps that stands for its noise. LEAP times it is 7 standard deviations
FEWEST_LEVELS = 3  # other values from which to judge how far is far
# A value is far from the others if the gap to them is this share of their range, and this many times their widest gap.
FAR_SHARE, FAR_GAPS = 0.25, 3.0


def find_markers(values: Array) -> Array:
    """Where the values, as the file has them, are a usual marker that is far from all others, or from those beside."""
    usual = _is_usual(values)
    if not usual.any():
        return usual
    levels = np.unique(values[np.isfinite(values) & ~usual])
    if len(levels) < FEWEST_LEVELS:
        return usual & ((values <= NO_SETTING) | (values >= OVERFLOW))
    found = usual & (is_far(values, levels) | (np.abs(values) >= OVERFLOW))
    return found | _leaps(values, usual) if len(levels) > MEASURED else found


def find_dropouts(values: Array, fewest: int) -> Array:
    """Where a sensor's log leaps to one value far from all its others, or to zero, in `fewest` or more rows.

    A log may begin so, with the value from before a step, and its last row alone may be the onset of a steep rise.
    """
    present = np.isfinite(values)
    levels = np.unique(values[present])
    found = np.zeros(len(values), dtype=bool)
    for level, rest in ((levels[0], levels[1:]), (levels[-1], levels[:-1])) if len(levels) > MEASURED else ():
        rows = values == level
        is_off = level == 0 or np.abs(level - rest[[0, -1]]).min() > LEAP * np.ptp(rest)
        if is_off and not rows[present][0] and rows.sum() >= fewest and rows[present][:-1].any():
            found |= _leaps(values, rows)
    return found


def is_far(suspects: Array, levels: Array) -> Array:
    """Whether each suspect lies well outside some distinct, rising values."""
    reach = max(FAR_SHARE * np.ptp(levels), FAR_GAPS * np.diff(levels).max(initial=0))
    return (suspects < levels[0] - reach) | (suspects > levels[-1] + reach)


def marker_notice(found: Array, where: str) -> Notice:
    markers = as_written(found)
    message = (
        f"{markers} in {where} is taken to mark a missing value. "
        f"Say so with missing = [{markers}], or keep it as a number with missing = []"
    )
    return Notice("ignored-rows", message)


def as_written(found: Array) -> str:
    """The distinct values. Seven digits undo a storage in 32 bits, but the ends of the integer types need ten."""
    return ", ".join(f"{value:.10g}" if abs(value) in _LONG else f"{value:.7g}" for value in np.unique(found))


def _is_usual(values: Array) -> Array:
    with np.errstate(over="ignore"):
        listed = _is_among(values.astype(np.float32), _SINGLE)
    sizes = np.abs(values)
    return listed | _is_among(sizes, np.array(_LONG)) | (np.isfinite(values) & (sizes >= OVERFLOW))


def _is_among(values: Array, markers: Array) -> Array:
    """Few of the markers lie in the range of a frame, and each costs a pass over its pixels."""
    low, high = np.fmin.reduce(values, axis=None, initial=np.inf), np.fmax.reduce(values, axis=None, initial=-np.inf)
    return np.isin(values, markers[(markers >= low) & (markers <= high)])


def _leaps(values: Array, suspects: Array) -> Array:
    """Those suspects that lie outside the two sound values before them and the two after, by many of their steps."""
    is_sound = np.isfinite(values) & ~suspects
    sound, position = values[is_sound], np.cumsum(is_sound)[suspects.ravel()]
    around = sound[np.clip(position[:, None] + np.arange(-2, 2), 0, len(sound) - 1)]
    steps, beside = np.abs(np.diff(sound)), np.abs(np.diff(around))[:, ::2]
    reach = LEAP * np.maximum(beside.max(axis=1), np.quantile(steps[steps > 0], LARGE_STEP))
    found = np.zeros_like(suspects)
    found[suspects] = (values[suspects] < around.min(axis=1) - reach) | (values[suspects] > around.max(axis=1) + reach)
    return found
