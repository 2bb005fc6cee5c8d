"""Rows at one place and time scatter at random if they are replicates. If they trend, a time column was missed."""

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

CHANCE = 1e-4  # that true replicates lie as smoothly along a column as those that are refused
MATTERS = 0.01  # of the variance of all the values: a drift among replicates that is smaller harms nothing
FEW = 10  # a column that counts 1, 2, 3 no further than this numbers the specimens, unless its name is one of time
_TIME_NAME = re.compile(
    r"(?i:(.*time|.*zeit|timestamp|date|datum|day|tag|hour|min|minute|sec|second|week|frame)s?)|[thds]"
)


def check_replicates(log: Log, kept: Array, notices: list[Notice]) -> None:
    """`kept` are the rows of the table that are used."""
    values = log.columns["value"][kept]
    where = [log.columns[role][kept] for role in "xyztu" if role in log.columns]
    groups = label_rows(np.column_stack([np.zeros(len(values)), *where]))
    departures = values - (np.bincount(groups, values) / np.bincount(groups))[groups]
    if not np.sum(departures**2) > MATTERS * np.sum((values - values.mean()) ** 2) > 0:
        return
    subject = f"up to {np.bincount(groups).max()} values at one place and time"
    is_stated = isinstance(log.time.source, float)
    for index in log.spare:
        along = _as_time(log, index, kept, groups)
        if along is not None and _is_smooth(departures, groups, along):
            name = log.table.names[index]
            key = f't = "{name[:40]}"' if name else f"t = {{ column = {index + 1} }}"
            message = f"{subject} change steadily with {quoted(name) if name else f'column {index + 1}'}"
            if is_stated:
                notices.append(Notice("assumed-input", f"{message}, and are taken as replicates, since t is given"))
                return
            if "t" in log.columns:
                raise InputError(
                    f"{message}. If that is a part of the time, join the two in one column; if it tells experiments "
                    "apart, give each its own file"
                )
            raise InputError(f"{message}; is that the time? Say so with {key}, or give t as a number for replicates")
    if "t" not in log.columns and not log.is_input and _is_smooth(departures, groups, np.arange(len(values))):
        notices.append(Notice("assumed-input", f"{subject} change steadily from row to row, but no column is the time"))


def is_named_as_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(bare(name)))


def _as_time(log: Log, index: int, kept: Array, groups: Array) -> Array | None:
    """A spare column, if it could be a time: at each place it runs one way down the table."""
    name = log.table.names[index]
    try:
        times = read_times(replace(log.table, notices=[]), index, np.zeros(len(log.table.lines)), None)
    except InputError:
        return None
    along = (times.elapsed if isinstance(times, Clock) else times)[kept]
    if not np.isfinite(along).all() or bare(name).casefold() in ("x", "y", "z"):
        return None
    if is_named_as_time(name) or isinstance(times, Clock):
        return along
    order = np.argsort(groups, kind="stable")
    steps = np.diff(along[order])[np.diff(groups[order]) == 0]
    is_label = np.all(along % 1 == 0) and np.all(np.diff(np.unique(along)) == 1) and np.ptp(along) < FEW
    # An index runs with anything, and so does any column through a step, which is written as two rows.
    is_too_few = np.bincount(groups).max() <= (FEW if np.all(np.diff(along) == 1) else 2)
    return along if (np.all(steps >= 0) or np.all(steps <= 0)) and not is_label and not is_too_few else None


def _is_smooth(departures: Array, groups: Array, along: Array) -> bool:
    """Von Neumann's ratio of successive differences to the variance, which is 1 for noise, pooled over the groups.

    Groups of two have no such ratio. They trend if they all move the same way, or nearly all.
    """
    order = np.lexsort((np.random.default_rng(0).random(len(along)), along, groups))  # ties in no telling order
    group, paired = groups[order][1:], np.diff(groups[order]) == 0
    sizes, squares = np.bincount(groups), np.bincount(groups, departures**2)
    moves = np.bincount(group, paired * (np.diff(along[order]) > 0), len(sizes)) > 0
    changes = np.where(paired, np.diff(departures[order]), 0)
    judged = moves & (sizes > 2) & (squares > 0)
    if not judged.any():
        signs = np.sign(changes[moves[group] & (changes != 0)])
        return len(signs) > 0 and 2 * special.bdtr(min(np.sum(signs > 0), np.sum(signs < 0)), len(signs), 0.5) < CHANCE
    n = sizes[judged]
    ratio = np.mean(np.bincount(group, changes**2, len(sizes))[judged] / (2 * squares[judged]))
    variance = np.sum((n - 2) / (n**2 - 1.0)) / len(n) ** 2
    shape = (1 / variance - 1) / 2  # of the symmetric beta distribution with that variance, on [0, 2]
    return bool(special.betainc(shape, shape, ratio / 2) < CHANCE)
