"""Find the numbers that an instrument writes in place of a reading, such as -9999, where nobody declared them."""

import numpy as np

from ..arrays import Array
from ..errors import Notice

# The usual markers are runs of nines, as in -999.9 or -6999, and of eights; the ends of the integer types; and absolute
# zero in Celsius. The short ones are compared in 32 bits, which cannot tell the long ones from their neighbours.
_DIGIT_RUNS = [lead + "9" * count for lead in ("", "6", "7", "8") for count in range(3, 8 - len(lead))]
_DIGIT_RUNS += ["8" * count for count in range(4, 8)]
_SHORT_SIZES = [int(run) / 10**decimals for run in _DIGIT_RUNS for decimals in range(len(run) - 1)]
_SHORT_SIZES += [end / 10**decimals for end in (2**15 - 1, 2**15, 2**16 - 1) for decimals in range(3)]
_SHORT_MARKERS = np.r_[_SHORT_SIZES, np.negative(_SHORT_SIZES), -99, -127, -273.15].astype(np.float32)
_LONG_SIZES = [int(lead.ljust(count, lead[-1])) for lead in ("9", "69", "79", "89", "8") for count in (8, 9, 10)]
_LONG_SIZES += [2**31 - 1, 2**31, 2**32 - 1]

OVERFLOW = 1e30  # No measured quantity is this large in any usual unit, and instruments write 9.9e37 for an overload.
SURE_MARKER = -9999.0  # Nobody means a marker as low as this as a value, even in a table written by hand.
MOST_TYPED_LEVELS = 10  # A column with more distinct values than this was logged, and not set by hand.
# A sensor that works does not jump this many times the range or the steps of its other values, and stay exactly there.
JUMP_FACTOR = 3.0
# This quantile of a log's steps stands for its noise. JUMP_FACTOR times it is 7 standard deviations.
STEP_QUANTILE = 0.9
FEWEST_LEVELS = 3  # It takes this many other distinct values to judge whether one is far from them.
# A value is far from the others if the gap to them is this share of their range, and this many times their widest gap.
FAR_SHARE = 0.25
FAR_GAPS = 3.0


def find_markers(values: Array) -> Array:
    """Mark the values that are a usual marker, and far from all the others or from their neighbours.

    The values must be as the file has them, before any conversion.
    """
    suspects = _is_usual_marker(values)
    if not suspects.any():
        return suspects
    levels = np.unique(values[np.isfinite(values) & ~suspects])
    if len(levels) < FEWEST_LEVELS:
        return suspects & ((values <= SURE_MARKER) | (values >= OVERFLOW))
    markers = suspects & (is_far(values, levels) | (np.abs(values) >= OVERFLOW))
    if len(levels) > MOST_TYPED_LEVELS:
        markers |= _find_jumps(values, suspects)
    return markers


def find_dropouts(values: Array, fewest: int) -> Array:
    """Mark where a sensor's log jumps to zero, or to one value far from all its others, in at least `fewest` rows.

    The value that a log begins with is none, since it may be that from before a step. Nor is one in the last row alone,
    which may be the onset of a steep rise.
    """
    present = np.isfinite(values)
    levels = np.unique(values[present])
    dropouts = np.zeros(len(values), dtype=bool)
    if len(levels) <= MOST_TYPED_LEVELS:
        return dropouts
    for extreme, others in ((levels[0], levels[1:]), (levels[-1], levels[:-1])):
        rows = values == extreme
        gap = np.abs(extreme - others[[0, -1]]).min()
        is_suspect = extreme == 0 or gap > JUMP_FACTOR * np.ptp(others)
        is_first = rows[present][0]
        is_only_last = not rows[present][:-1].any()
        if is_suspect and rows.sum() >= fewest and not is_first and not is_only_last:
            dropouts |= _find_jumps(values, rows)
    return dropouts


def is_far(suspects: Array, levels: Array) -> Array:
    """Mark the suspects that lie well outside the `levels`, which are distinct and sorted."""
    margin = max(FAR_SHARE * np.ptp(levels), FAR_GAPS * np.diff(levels).max(initial=0))
    return (suspects < levels[0] - margin) | (suspects > levels[-1] + margin)


def marker_notice(markers: Array, where: str) -> Notice:
    """Return the warning that these numbers are taken for markers. `where` names their lines, nodes or pixels."""
    listed = as_written(markers)
    message = (
        f"{listed} in {where} is taken to mark a missing value. "
        f"Say so with missing = [{listed}], or keep it as a number with missing = []"
    )
    return Notice("ignored-rows", message)


def as_written(markers: Array) -> str:
    """List the distinct markers. Seven digits undo a storage in 32 bits, but the long markers need ten."""
    return ", ".join(f"{value:.10g}" if abs(value) in _LONG_SIZES else f"{value:.7g}" for value in np.unique(markers))


def _is_usual_marker(values: Array) -> Array:
    with np.errstate(over="ignore"):
        is_short_marker = _is_among(values.astype(np.float32), _SHORT_MARKERS)
    sizes = np.abs(values)
    is_long_marker = _is_among(sizes, np.array(_LONG_SIZES))
    is_overflow = np.isfinite(values) & (sizes >= OVERFLOW)
    return is_short_marker | is_long_marker | is_overflow


def _is_among(values: Array, markers: Array) -> Array:
    """Do as `np.isin` does, but try only the few markers in the range of the values, since each costs a pass."""
    low = np.fmin.reduce(values, axis=None, initial=np.inf)
    high = np.fmax.reduce(values, axis=None, initial=-np.inf)
    return np.isin(values, markers[(markers >= low) & (markers <= high)])


def _find_jumps(values: Array, suspects: Array) -> Array:
    """Mark the suspects that lie many steps outside the two sound values before them and the two after."""
    is_sound = np.isfinite(values) & ~suspects
    sound = values[is_sound]
    next_sound = np.cumsum(is_sound)[suspects.ravel()]  # for each suspect, the index in `sound` of the value after it
    neighbours = sound[np.clip(next_sound[:, None] + np.arange(-2, 2), 0, len(sound) - 1)]
    local_steps = np.abs(np.diff(neighbours))[:, ::2]  # the step before the suspect, and the one after it
    steps = np.abs(np.diff(sound))
    noise_step = np.quantile(steps[steps > 0], STEP_QUANTILE)
    margin = JUMP_FACTOR * np.maximum(local_steps.max(axis=1), noise_step)
    is_below = values[suspects] < neighbours.min(axis=1) - margin
    is_above = values[suspects] > neighbours.max(axis=1) + margin
    jumps = np.zeros_like(suspects)
    jumps[suspects] = is_below | is_above
    return jumps
