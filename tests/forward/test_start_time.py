"""A run that starts at start_time is the same run, moved along the axis."""

from dataclasses import replace

import numpy as np
import pytest
from cases import codes

import fem_inverse as fi

TIMES = np.linspace(0, 1, 41)


def heated(start, flux, values=None, times=TIMES, **keys):
    return fi.Problem(
        fi.box(0, 1, 40),
        start_time=start,
        final_time=start + 1,
        initial=0,
        boundaries={
            "left": fi.Boundary(dirichlet=f"0.1*(t - {start})"),
            "right": fi.Boundary(flux=flux.replace("AGE", f"(t - {start})")),
        },
        data=fi.Data(np.ones(len(times)), values, start + times),
        **keys,
    )


@pytest.mark.parametrize("start", [-0.5, -7, 3600, 2.6e6])
def test_a_mode_decays_from_the_start(start):
    problem = fi.Problem(
        fi.box(0, 1, 40),
        start_time=start,
        final_time=start + 0.5,
        initial="cos(pi*x)",
        data=fi.Data(np.zeros(21), times=start + TIMES[:21]),
    )
    solution = fi.simulate(problem, 0.2, snapshots=[start])
    assert np.allclose(solution.predicted, np.exp(-0.2 * np.pi**2 * TIMES[:21]), atol=2e-4)
    assert solution.times[[0, -1]].tolist() == [start, start + 0.5] and list(solution.snapshots) == [start]


@pytest.mark.parametrize("steps", [None, 50])
@pytest.mark.parametrize("start", [-3, 2.6e6])
def test_a_pulse_keeps_its_place_on_the_axis(start, steps):
    pulse = "where(0.31 < AGE < 0.312, 100, 0)"
    moved, plain = (fi.simulate(heated(t, pulse), "1 + u", steps=steps) for t in (start, 0))
    assert plain.predicted.max() > 0.3 and np.allclose(moved.predicted, plain.predicted, atol=2e-3)


@pytest.fixture(scope="module")
def values():
    fine = replace(heated(0, "2*AGE"), mesh=fi.box(0, 1, 160))
    return fi.simulate(fine, "1 + u", tolerance=1e-6).predicted + np.random.default_rng(0).normal(0, 1e-4, 41)


@pytest.mark.parametrize("method", ["least-squares", "trace-flux"])
def test_a_reconstruction_does_not_depend_on_the_origin(method, values):
    moved, plain = (fi.reconstruct(heated(start, "2*AGE", values), method) for start in (500, 0))
    u = np.linspace(0.2, 0.7, 5)
    assert np.allclose(moved.coefficient(u), plain.coefficient(u), rtol=2e-3)
    assert np.allclose(moved.coefficient(u), 1 + u, rtol=0.03)


def test_rows_outside_the_run_are_left_out_with_a_notice_that_follows_the_problem():
    problem = heated(2, "1", times=np.linspace(-1, 2, 7))
    assert problem.model.data.times.tolist() == [2, 2.5, 3] and problem.model.data.rows.tolist() == [3, 4, 5]
    assert "4 of 7 rows" in problem.notices[0].message and "ignored-rows" in codes(fi.simulate(problem, 1))
    assert not replace(problem, start_time=1, final_time=4).notices


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start_time": 5}, "later than start_time"),
        ({"start_time": 5, "final_time": 6}, "unit and origin"),
        ({"final_time": 0.001}, "none after the start"),
        ({"start_time": 1e12, "final_time": 1e12 + 1}, "rounding"),
    ],
)
def test_a_run_that_misses_its_data_is_refused(change, message):
    with pytest.raises(fi.InputError, match=message):
        replace(heated(0, "1"), **change)
