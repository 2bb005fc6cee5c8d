"""Small problem files, each of a kind that is easy to get wrong in silence. Their data come from exact solutions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import codes

import fem_inverse as fi


def load(folder, name="problem"):
    return fi.load_problem(Path(__file__).parent / "inputs" / folder / f"{name}.toml")


def holds(result, u, a):
    lower, upper = (np.interp(u, result.coefficient.u, bound) for bound in (result.lower, result.upper))
    return np.all((lower < a) & (a < upper))


@pytest.mark.parametrize("name", ["heater", "table", "latent"])
def test_no_heat_is_lost(name):
    solution = fi.simulate(load("lost-heat", name), 50)
    assert solution.predicted == pytest.approx(1, abs=1e-3) and not solution.warnings


def test_a_repeated_time_in_a_table_is_a_step():
    result = fi.reconstruct(load("step-table"))
    assert result.coefficient.a == pytest.approx(1, abs=0.1) and holds(result, np.linspace(0, 0.35), 1)
    assert result.misfit < 0.002 and not result.warnings


def test_freezing_water():
    problem = load("freezing")
    solution = fi.simulate(problem, "where(u < 0, 2.2, 0.56)")
    assert np.std(solution.predicted - problem.model.data.values) < 0.115 and not solution.warnings
    result, u = fi.reconstruct(problem), np.array([-12, -8, -4, 3, 5, 8])
    assert result.coefficient(u) == pytest.approx(np.where(u < 0, 2.2, 0.56), rel=0.1)
    assert holds(result, u, np.where(u < 0, 2.2, 0.56)) and not result.warnings
    assert result.iterations < 20  # The derivatives of the sharp peak itself take twice as many.


def test_the_hottest_sensor_is_no_outlier():
    result = fi.reconstruct(load("hottest-sensor"))
    assert result.range[1] > 7.9 and result.coefficient.a == pytest.approx(0.02, rel=0.02) and not result.warnings


def test_nine_points_are_not_interpolated():
    result = fi.reconstruct(load("few-points"))
    assert result.noise == pytest.approx(0.15, rel=0.25) and holds(result, np.linspace(0.5, 4), 0.2)
    assert not result.warnings


def test_four_points_give_mean_values_and_say_that_the_noise_is_open():
    result = fi.reconstruct(load("four-points"))
    means = [result.coefficient(np.linspace(*ends)).mean() for ends in ((3, 5), (5, 10), (10, 15))]
    assert means == pytest.approx([2, 0.8, 0.8], rel=0.15)
    assert holds(result, np.linspace(5.5, 14), 0.8) and codes(result) == {"noise-undetermined"}


@pytest.mark.parametrize("guess", [200, 100])
def test_the_matano_plane_is_found(guess):
    result = fi.reconstruct(replace(load("matano-unknown"), unknowns={"x0": guess}))
    assert result.unknowns["x0"] == pytest.approx({"value": 207, "error": 0.15}, abs=0.05)
    assert result.coefficient.a == pytest.approx(1, abs=0.03) and result.misfit < 0.0033 and not result.warnings


def test_the_first_guess_is_no_prior():
    found = [fi.reconstruct(replace(load("zero-guess"), unknowns={"dq": guess})) for guess in (0, 1e-9, -3e4, 1e6)]
    values, error = [result.unknowns["dq"]["value"] for result in found], found[0].unknowns["dq"]["error"]
    assert abs(values[0] - 5000) < error < 50 and np.ptp(values) < 0.1 * error
    assert all(holds(result, np.linspace(300, 400), np.linspace(15, 20)) and not result.warnings for result in found)
