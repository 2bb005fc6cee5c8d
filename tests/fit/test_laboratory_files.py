"""The small experiments in the folder `instruments`, whose data come from exact solutions for a constant a."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import codes
from front import entry
from scipy.special import erf

import fem_inverse as fi


@pytest.fixture
def fitted(tmp_path):
    def fit(name, *changes):
        problem = (
            shutil.copytree(Path(__file__).parent / "instruments" / name, tmp_path / name, dirs_exist_ok=True)
            / "problem.toml"
        )
        text = problem.read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        problem.write_text(text)
        return fi.reconstruct(fi.load_problem(problem))

    return fit


EXACT = ("[equation]", '[reconstruction]\nflaws = "none"\n[equation]')


def assert_constant(result, a, within, error=None):
    """Unless the greatest standard `error` is given, three of them must lie `within` that share of a too."""
    found, most = result.constant, 3 * error if error else within * a
    assert found["sufficient"] and abs(found["value"] - a) < 3 * found["error"] < most
    assert np.all(np.abs(result.coefficient.a / a - 1) < within) and np.all((result.lower < a) & (a < result.upper))


def test_a_gap_in_a_boundary_table_is_named_and_the_rest_gives_a(fitted):
    result = fitted("boundary-gap")
    assert_constant(result, 6e-7, 0.02)
    assert codes(result) == {"table-gap", "ignored-rows"}
    assert any("from t = 91800 to 124200" in warning.message for warning in result.warnings)


def least_error_of_the_image():
    """Cramer and Rao's bound on a, for Poisson counts to which the fit adds the variance of rounding, 1/12."""
    x = np.arange(-19.5, 20)

    def counts(a):
        across = (erf((10 - x) / np.sqrt(16 * a)) + erf((10 + x) / np.sqrt(16 * a))) / 2
        return 10 * np.outer(across, across)

    slope = (counts(1.001) - counts(0.999)) / 0.002
    return np.sum(slope**2 / (counts(1) + 1 / 12)) ** -0.5


@pytest.mark.parametrize(
    ("name", "within", "error"),
    # The least error is 0.049, and 0.15 is three of them. A fifth more is for a law of noise that is itself estimated.
    [("counts-outliers", 0.5, None), ("count-image", 0.15, 1.2 * least_error_of_the_image())],
    ids=["profile", "image"],
)
def test_counts_are_no_outliers(fitted, name, within, error):
    result = fitted(name, EXACT)
    assert_constant(result, 1, within, error)
    assert not fitted(name).flaws
    assert not result.warnings and np.ptp(result.coefficient.a) < 0.02
    assert result.data_sets[0]["growth"]["per_unit"] == pytest.approx(1, abs=0.3)


def test_offsets_of_sensors_do_not_become_wiggles(fitted):
    offsets = [(f'value = "T{i}"', f'value = "T{i}"\nuncertainty = {{ offset = 0.3 }}') for i in (2, 3, 4)]
    result = fitted(
        "offsets-angstrom", *offsets, ('{ file = "first-row.csv", x = "x", value = "u" }', '{ from = "data" }')
    )
    assert_constant(result, 1.15e-4, 0.1)
    assert not result.warnings
    for found, true in zip(result.corrections, (0.3, -0.25, 0.2), strict=True):
        assert abs(found["value"] - true) < 3 * found["error"] < found["uncertainty"]


def test_a_frame_is_the_initial_value(fitted):
    result = fitted("raster-initial")
    assert_constant(result, 1, 0.03)
    assert "poor-fit" not in codes(result) and entry(result, "noise of initial")["change"] == pytest.approx(
        0.003, rel=0.2
    )


def test_a_lag_is_found_unless_it_is_stated(fitted):
    result = fitted("sensor-lag")
    (lag,) = result.flaws
    assert (lag["kind"], lag["where"]) == ("lag", "T2 in log.csv") and abs(lag["value"] - 15) < 2 * lag[
        "error"
    ] < 15 / 4
    assert_constant(result, 1e-6, 0.1, error=1e-7)
    assert np.max(fitted("sensor-lag", EXACT).coefficient.a) < 0.9e-6
    assert_constant(fitted("sensor-lag", EXACT, ("x = 0.01", "x = 0.01\nlag = 15")), 1e-6, 0.02)


def test_a_place_is_in_the_budget_until_its_uncertainty_puts_it_in_the_band(fitted):
    place = entry(fitted("sensor-place"), "place x of T2 in log.csv")
    assert 6 < place["effect"] * 3e-4 / place["change"] < 11 and not place["stated"] and not place["in_band"]
    result = fitted("sensor-place", ("x = 0.01", "x = 0.01\nuncertainty = { x = 3e-4 }"))
    assert np.all((result.lower < 1e-6) & (result.upper > 1e-6)) and entry(result, place["name"])["stated"]
