import numpy as np
import pytest
from cases import ROD_FILE, write_rod

import fem_inverse as fi
from fem_inverse.model.tabulated import Tabulated

NOISE = np.random.default_rng(0).normal(0, 0.01, 100)
T = np.linspace(0, 1, 50)


def sides(values, t, at):
    table = Tabulated(np.array(values, dtype=float), t=np.array(t, dtype=float))
    return table(t=at + np.array([-1e-9, 1e-9])).tolist()


@pytest.mark.parametrize(
    ("values", "t", "at", "expected"),
    [
        ([1, 1, 0, 0], [0, 0.1, 0.1, 0.3], 0.1, [1, 0]),
        ([0, 0, 1, 1], [0.3, 0.1, 0.1, 0], 0.1, [1, 0]),  # the newest row first
        ([0, 1, 1, 0, 0], [0, 0, 0.1, 0.1, 0.3], 0.0, [0, 1]),
        ([0, 1, 1, 2, 2, 0], [0, 0, 1, 1, 2, 2], 1.0, [1, 2]),  # a staircase
        ([5, 3.5, 0, 0] * 4, np.repeat(np.arange(9), 2)[1:-1], 3.0, [3.5, 0]),  # a heater that droops
        ([0, 100, 200, 300, 300], [0, 10, 10, 60, 70], 10.0, [100, 200]),
        ([1, 1, 1, 9, 9], [0, 1, 1, 1, 2], 1.0, [1, 9]),  # with a row written twice
        ([0, 1, 0, 0], [0, 1, 1, 2], 1.0, [1, 0]),
        (NOISE[:51] + (np.arange(51) > 20), np.sort(np.r_[T, T[20]]), T[20], NOISE[20:22] + np.array([0, 1])),
    ],
)
def test_a_lone_pair_that_differs_is_a_step(values, t, at, expected):
    assert sides(values, t, at) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("values", "t", "at"),
    [
        ([0, 1, 2, 6, 0], [0, 1, 1, 1, 2], 1.0),  # three rows
        ([0, 1, 0, 3], [0, 1, 2, 1], 1.0),  # measured again later
        (NOISE[:51], np.sort(np.r_[T, T[20]]), T[20]),  # within the noise
        (NOISE + np.tile([0, 0.5], 50), np.repeat(T, 2), T[20]),  # two sensors in turn
        (np.arange(60), np.floor(np.arange(60) * 0.8), 4.0),  # a clock slower than the logger
    ],
)
def test_other_repeats_are_averaged(values, t, at):
    assert sides(values, t, at) == pytest.approx([np.mean(np.array(values)[np.array(t) == at])] * 2, abs=1e-6)


def test_a_table_over_place_and_time_steps_too():
    x, t = (a.ravel() for a in np.meshgrid([0.0, 1], [0, 1, 1, 2.0]))
    table = Tabulated(x * (np.arange(8) < 4), x=x, t=t)
    assert table(x=0.5, t=np.array([0.999, 1.001])) == pytest.approx([0.5, 0])


def test_averaging_rows_that_differ_much_is_announced(tmp_path):
    (tmp_path / "q.csv").write_text("t,q\n0,0\n0.5,1\n0.5,2\n0.5,6\n1,0\n")
    text = ROD_FILE.replace('"3.25*(1 - exp(-8*t))"', '{ file = "q.csv", t = "t", value = "q" }')
    (notice,) = fi.load_problem(write_rod(tmp_path, text)).notices
    assert notice.code == "assumed-input" and "lines 3, 4, 5 repeat" in notice.message
