"""Numbers that an instrument writes in place of a reading, such as -9999, where nobody declared them."""

import re

import numpy as np

from ..arrays import Array
from ..errors import Notice

# Three or more nines, as in -999.9 or -6999; eights likewise; the ends of the integer types; absolute zero in Celsius.
_USUAL = re.compile(
    r"[-+]?([678]?9\.?9\.?9[9.]*|8888[8.]*|888\.8+|3276[78]|3276\.[78]|6553\.?5|214748364[78]|4294967295)"
)
_USUAL_TOO = (-99.0, -127.0, -273.15)
OVERFLOW = 1e30  # no measured quantity is this large in any usual unit, and instruments write 9.9e37 for an overload
NO_SETTING = -9999.0  # nobody sets a value to a marker as low as this, even in a table written by hand
MEASURED = 10  # distinct values, from which on a column was logged and not set by hand
LEAP = 3.0  # times the range of all the other values: further than a sensor that works will go, and stay exactly
FEWEST_LEVELS = 3  # other values from which to judge how far is far
# A value is far from the others if the gap to them is this share of their range, and this many times their widest gap.
FAR_SHARE, FAR_GAPS = 0.25, 3.0


def find_markers(values: Array) -> Array:
    """Where the values, as the file has them, are a usual marker that lies far from all the others."""
    levels = np.unique(values[np.isfinite(values)])
    low = high = 0
    while low < len(levels) and _is_usual(levels[low]):
        low += 1
    while high < len(levels) - low and _is_usual(levels[-1 - high]):
        high += 1
    rest = levels[low : len(levels) - high]
    suspects = np.r_[levels[:low], levels[len(levels) - high :]]
    if len(rest) < FEWEST_LEVELS:
        return np.isin(values, suspects[(suspects <= NO_SETTING) | (suspects >= OVERFLOW)])
    return np.isin(values, suspects[is_far(suspects, rest) | (np.abs(suspects) >= OVERFLOW)])


def find_dropouts(values: Array, fewest: int) -> Array:
    """Where a sensor's log leaps to one value far from all its others, in `fewest` or more rows.

    A log may begin so, with the value from before a step, and its last row alone may be the onset of a steep rise.
    """
    present = values[np.isfinite(values)]
    levels = np.unique(present)
    found = np.zeros(len(values), dtype=bool)
    for level, rest in ((levels[:1], levels[1:]), (levels[-1:], levels[:-1])) if len(levels) > MEASURED else ():
        rows = present == level
        is_leap = np.abs(level - rest[[0, -1]]).min() > LEAP * np.ptp(rest)
        if is_leap and not rows[0] and rows.sum() >= fewest and rows[:-1].any():
            found |= values == level
    return found


def is_far(suspects: Array, levels: Array) -> Array:
    """Whether each suspect lies well outside some distinct, rising values."""
    reach = max(FAR_SHARE * np.ptp(levels), FAR_GAPS * np.diff(levels).max(initial=0))
    return (suspects < levels[0] - reach) | (suspects > levels[-1] + reach)


def marker_notice(found: Array, where: str) -> Notice:
    markers = ", ".join(_as_written(marker) for marker in np.unique(found))
    message = (
        f"{markers} in {where} is taken to mark a missing value. "
        f"Say so with missing = [{markers}], or keep it as a number with missing = []"
    )
    return Notice("ignored-rows", message)


def _is_usual(value: float) -> bool:
    written = _as_written(value)
    return abs(value) >= OVERFLOW or float(written) in _USUAL_TOO or bool(_USUAL.fullmatch(written))


def _as_written(value: float) -> str:
    """Seven digits undo a storage in 32 bits, but the ends of the integer types need ten."""
    return f"{value:.10g}" if value % 1 == 0 and abs(value) < OVERFLOW else f"{value:.7g}"
