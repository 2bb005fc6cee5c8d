"""A short log, and the pieces from which tests write it in many ways."""

from datetime import datetime, timedelta

import numpy as np

SECONDS = 30.0 * np.arange(12)
VALUES = np.round(20 + 0.0417 * SECONDS + 1.4e-5 * SECONDS**2, 3)
MORNING = datetime(2026, 3, 14, 10, 15)


def csv(header, *columns, separator=","):
    return header + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def stamps(form, start=MORNING, seconds=SECONDS):
    return [(start + timedelta(seconds=float(t))).strftime(form) for t in seconds]


def entry(file="a.csv", keys='t = "Time"', x=1):
    return f'[[data]]\nfile = "{file}"\nx = {x}\nvalue = "T1"\n{keys}\n'


def said(problem, code=None):
    return " ".join(notice.message for notice in problem.notices if code in (None, notice.code))
