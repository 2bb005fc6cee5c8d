"""Check that rows at one place and time are replicates. If they trend and do not scatter, a time column was missed.

The residuals r of a group of n such rows about their mean are put in the order of a suspected time, and tested by von
Neumann's ratio

    sum (r[i + 1] - r[i])^2 / (2 sum r[i]^2),

which for independent noise has the mean 1 and the variance (n - 2) / (n^2 - 1). A trend makes it small.
"""

import re
from dataclasses import replace

import numpy as np
from scipy import special

from ...arrays import Array, label_rows
from ...errors import InputError, Notice, quoted
from ..tables.columns import bare
from . import Log
from .clocks import Clock
from .times import read_times

SIGNIFICANCE = 1e-4  # This is the probability that true replicates seem to trend along a column, and are refused.
# A drift among replicates harms nothing if it is less than this share of the variance of all the values.
NEGLIGIBLE_VARIANCE = 0.01
# A column that counts 1, 2, 3 no further than this numbers the specimens, unless it is named like a time.
MOST_SPECIMENS = 10
_TIME_NAME = re.compile(
    r"(?i:(.*time|.*zeit|timestamp|date|datum|day|tag|hour|min|minute|sec|second|week|frame)s?)|[thds]"
)


def check_replicates(log: Log, kept: Array, notices: list[Notice]) -> None:
    """Refuse, or warn of, replicates that trend along an unused column or down the rows. Only `kept` rows count."""
    values = log.columns["value"][kept]
    coordinates = [log.columns[role][kept] for role in "xyztu" if role in log.columns]
    groups = label_rows(np.column_stack([np.zeros(len(values)), *coordinates]))
    group_sizes = np.bincount(groups)
    group_means = np.bincount(groups, values) / group_sizes
    residuals = values - group_means[groups]
    total_squares = np.sum((values - values.mean()) ** 2)
    if not np.sum(residuals**2) > NEGLIGIBLE_VARIANCE * total_squares > 0:
        return
    symptom = f"up to {group_sizes.max()} values at one place and time change steadily"
    for index in log.unused_columns:
        suspected_time = _as_possible_time(log, index, kept, groups)
        if suspected_time is not None and _has_trend(residuals, groups, suspected_time):
            _report_trend(log, index, symptom, notices)
            return
    if "t" not in log.columns and not log.is_input and _has_trend(residuals, groups, np.arange(len(values))):
        notices.append(Notice("assumed-input", f"{symptom} from row to row, but no column is the time"))


def is_named_as_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(bare(name)))


def _report_trend(log: Log, index: int, symptom: str, notices: list[Notice]) -> None:
    """Refuse a log whose replicates trend along this column. If the user gave t as a number, only warn."""
    name = log.table.names[index]
    column = quoted(name) if name else f"column {index + 1}"
    message = f"{symptom} with {column}"
    if isinstance(log.time_column.source, float):
        notices.append(Notice("assumed-input", f"{message}, and are taken as replicates, since t is given"))
    elif "t" in log.columns:
        raise InputError(
            f"{message}. If that is a part of the time, join the two in one column; if it tells experiments "
            "apart, give each its own file"
        )
    else:
        key = f't = "{name[:40]}"' if name else f"t = {{ column = {index + 1} }}"
        raise InputError(f"{message}; is that the time? Say so with {key}, or give t as a number for replicates")


def _as_possible_time(log: Log, index: int, kept: Array, groups: Array) -> Array | None:
    """Return an unused column if it could be a time: it is named so, is a clock, or is monotonic within each group."""
    name = log.table.names[index]
    try:
        times = read_times(replace(log.table, notices=[]), index, np.zeros(len(log.table.lines)), None)
    except InputError:
        return None
    t = (times.elapsed if isinstance(times, Clock) else times)[kept]
    if not np.isfinite(t).all() or bare(name).casefold() in ("x", "y", "z"):
        return None
    if is_named_as_time(name) or isinstance(times, Clock):
        return t
    order = np.argsort(groups, kind="stable")
    steps_within_groups = np.diff(t[order])[np.diff(groups[order]) == 0]
    is_monotonic = np.all(steps_within_groups >= 0) or np.all(steps_within_groups <= 0)
    numbers_specimens = np.all(t % 1 == 0) and np.all(np.diff(np.unique(t)) == 1) and np.ptp(t) < MOST_SPECIMENS
    # A row index runs with anything, and so does any column through a step, which is written as two rows.
    is_row_index = np.all(np.diff(t) == 1)
    are_groups_too_small = np.bincount(groups).max() <= (MOST_SPECIMENS if is_row_index else 2)
    return t if is_monotonic and not numbers_specimens and not are_groups_too_small else None


def _has_trend(residuals: Array, groups: Array, t: Array) -> bool:
    """Test the residuals for a trend along t by von Neumann's ratio, averaged over the groups.

    Groups of two have no such ratio. If there are no others, a sign test asks whether nearly all move the same way.
    """
    tie_breakers = np.random.default_rng(0).random(len(t))  # The order of the file must not make ties look smooth.
    order = np.lexsort((tie_breakers, t, groups))
    group_of_step = groups[order][1:]
    is_within_group = np.diff(groups[order]) == 0
    changes = np.where(is_within_group, np.diff(residuals[order]), 0)
    sizes = np.bincount(groups)
    squares = np.bincount(groups, residuals**2)
    t_advances = is_within_group & (np.diff(t[order]) > 0)
    t_varies = np.bincount(group_of_step, t_advances, len(sizes)) > 0
    tested = t_varies & (sizes > 2) & (squares > 0)
    if not tested.any():
        return _fails_sign_test(changes[t_varies[group_of_step] & (changes != 0)])
    n = sizes[tested]
    squared_changes = np.bincount(group_of_step, changes**2, len(sizes))
    ratio = np.mean(squared_changes[tested] / (2 * squares[tested]))
    variance = np.sum((n - 2) / (n**2 - 1.0)) / len(n) ** 2
    # The ratio is taken to follow the symmetric beta distribution on [0, 2] that has this variance.
    beta_shape = (1 / variance - 1) / 2
    return bool(special.betainc(beta_shape, beta_shape, ratio / 2) < SIGNIFICANCE)


def _fails_sign_test(changes: Array) -> bool:
    """Tell whether more changes have the same sign than chance would give, by the two-sided sign test."""
    if not len(changes):
        return False
    minority = min(np.sum(changes > 0), np.sum(changes < 0))
    return 2 * special.bdtr(minority, len(changes), 0.5) < SIGNIFICANCE
