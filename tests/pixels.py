"""Frames for the tests of rasters, and a way to read them without a whole problem."""

from functools import cache

import numpy as np

import fem_inverse as fi
from fem_inverse.io.entries import Entry
from fem_inverse.io.rasters import read_frames

EXTENT = [[0, 0], [0.05, 0.0375]]


@cache
def plate():
    return fi.box(*EXTENT, cells=2)


def read(path, domain=None, files=None, **keys):
    """The data, and the messages of the notices."""
    notices = []
    entry = Entry({"file": path.name, "extent": EXTENT} | keys, None, path.parent, [] if files is None else files)
    return read_frames(entry, domain or plate(), notices), [notice.message for notice in notices]


def centres(rows, columns):
    """x from the left and y from the top."""
    return (np.arange(columns) + 0.5) * 0.05 / columns, (np.arange(rows)[::-1] + 0.5) * 0.0375 / rows


def warming(count=1, rows=9, columns=12, seed=0):
    """Noisy frames of a plate that is heated at one corner, in hundredths of a degree."""
    x, y = centres(rows, columns)
    exact = 60 + np.multiply.outer(1 + np.arange(count) / 2, 90 * np.exp(-np.add.outer(10 * y, 30 * x)))
    return np.random.default_rng(seed).normal(exact, 0.1).round(2)


def text(frame, separator=",", form="{:.2f}", top=None, left=None):
    """A matrix, with a row of cells on `top` and a cell `left` of each row."""
    rows = [[form.format(value) for value in row] for row in frame]
    rows = rows if left is None else [[cell, *row] for cell, row in zip(left, rows, strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in ([] if top is None else [top]) + rows)
