"""Small problems that are hard on the noise model, the prior, the optimiser or the verdict.

The files in `hard` hold synthetic data, from exact solutions or a finite-volume solver. No warning may reach the user.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cases import codes, raster

import fem_inverse as fi
from fem_inverse.diagnostics import plausibility
from fem_inverse.experiment.record import Record
from fem_inverse.observe.predictor import Predictor

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HARD = Path(__file__).parent / "hard"


def quadratic(u):
    return 1 + u + u**2 / 2


def load(name, **settings):
    problem = fi.load_problem(HARD / f"{name}.toml")
    return replace(problem, settings=replace(problem.settings, **settings))


@cache
def fitted(name, **settings):
    return fi.reconstruct(load(name, **settings), strict=False)


def errors(result, truth):
    """Return the errors of log a over the result's range, in percent."""
    return 100 * np.abs(np.log(result.coefficient.a / truth(result.coefficient.u)))


def held(result, truth):
    """Return the share of the range over which the band holds the truth."""
    true = truth(result.coefficient.u)
    return np.mean((result.lower <= true) & (true <= result.upper))


def test_noise_that_is_correlated_along_a_profile_is_no_poor_fit():
    result = fitted("blotchy-profile")
    assert result.noise == pytest.approx(4, rel=0.15)
    assert "poor-fit" not in codes(result)
    assert result.constant["sufficient"]
    assert held(result, lambda u: 0.5) == 1


def test_a_band_that_spans_a_factor_of_three_is_not_sound():
    result = fitted("blotchy-profile")
    assert np.median(result.upper / result.lower) > 3
    assert (result.verdict, codes(result)) == ("doubtful", {"wide-band"})


def test_the_band_carries_the_error_of_interpolating_a_sparse_boundary_log():
    result = fitted("coarse-boundary-log")
    assert result.verdict == "sound"
    assert held(result, lambda u: 1) == 1
    assert result.band_width < 0.01


def test_the_noise_is_at_least_that_of_the_rounding():
    result = fitted("coarse-steps")
    assert result.converged
    assert result.noise >= 0.25 / np.sqrt(12) - 1e-9
    assert result.band_width > 0.1
    assert held(result, quadratic) == 1


def test_a_plateau_of_equal_readings_counts_as_one_reading():
    result = fitted("rounded-plateau")
    assert result.verdict == "sound"
    assert errors(result, quadratic).max() < 0.6
    assert held(result, quadratic) == 1


def test_the_band_holds_the_truth_for_readings_in_whole_degrees():
    result = fitted("whole-degrees")
    assert held(result, lambda u: 0.2 * quadratic((u - 20) / 50)) > 0.95
    assert result.band_width < 0.03


def test_copies_of_rows_count_once():
    repeated = fitted("repeated-rows")
    once = fitted("high-start", start=None)
    assert (repeated.verdict, codes(repeated)) == ("sound", {"ignored-rows"})
    assert "480 rows" in repeated.warnings[0].message
    assert repeated.coefficient.a == pytest.approx(once.coefficient.a, rel=1e-4)
    assert repeated.band_width == pytest.approx(once.band_width, rel=1e-2)


@pytest.mark.parametrize(("name", "most"), [("dip", 1.5), ("quench", 4)])
def test_a_smooth_curve_gets_a_smooth_prior(name, most):
    u, a = np.loadtxt(HARD / f"{name}-truth.csv", delimiter=",", skiprows=1, unpack=True)
    assert 100 * np.sqrt(np.mean(np.log(fitted(name).coefficient(u) / a) ** 2)) < most


def test_a_start_that_is_thousands_of_times_too_high_does_no_harm():
    result = fitted("high-start")
    assert result.verdict == "sound"
    assert errors(result, quadratic).max() < 1


def test_an_unknown_time_constant_does_not_change_its_sign_in_a_step():
    result = fitted("time-constant")
    assert result.converged
    assert result.unknowns["rise"]["value"] == pytest.approx(0.04724, rel=0.03)


def test_a_fast_foot_that_has_reached_the_far_end_is_no_initial_conflict():
    result = fitted("fast-foot")
    assert (result.verdict, result.warnings) == ("sound", ())
    assert errors(result, lambda u: np.exp(-9.2 * u)).max() < 2


def test_the_range_holds_only_values_that_u_takes():
    assert fitted("slow-foot").range == pytest.approx((0, 1), abs=1e-3)


def test_a_constant_formula_finds_the_least_squares_optimum_of_a_wrong_model():
    """The optimum of the exact solution, by SciPy, is k = 2.005 and Rb = 0.0887."""
    result = fitted("borehole")
    assert result.unknowns["k"]["value"] == pytest.approx(2.005, rel=2e-3)
    assert result.unknowns["Rb"]["value"] == pytest.approx(0.0887, rel=5e-3)
    assert result.constant["value"] == pytest.approx(result.unknowns["k"]["value"], rel=1e-3)
    assert "poor-fit" in codes(result)
    assert "flux" not in result.warnings[0].message


@pytest.fixture
def solutions(monkeypatch):
    """List how each forward solution ended."""
    calls = []
    run = Predictor.run

    def counted(*given, **named):
        calls.append("broken")
        prediction = run(*given, **named)
        calls[-1] = "solved"
        return prediction

    monkeypatch.setattr(Predictor, "run", counted)
    return calls


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("four-curves", "confounded", "cannot tell a(u) from"),
        ("thermostat", "not-converged", "boundary.left.flux jumps with u"),
        ("wrong-flux", "poor-fit", "does not explain"),
    ],
)
def test_a_hopeless_fit_ends_with_its_reason_after_bounded_work(solutions, name, code, words):
    fi.reconstruct(load("high-start", start=None))
    of_a_sound_fit = len(solutions)
    result = fi.reconstruct(load(name), strict=False)
    assert result.verdict == "unusable"
    assert any(warning.code == code and words in warning.message for warning in result.warnings)
    assert np.all(result.coefficient.a > 0)
    assert result.iterations < 40
    assert solutions.count("broken") < 25
    assert 0 < len(solutions) - of_a_sound_fit < 30 * of_a_sound_fit


def test_max_seconds_ends_a_fit_with_its_last_iterate(monkeypatch):
    """The clock jumps by an hour once the fit has recorded its third iterate."""
    added = []
    add = Record.add
    monkeypatch.setattr(Record, "add", lambda *given, **named: added.append(1) or add(*given, **named))
    monkeypatch.setattr("fem_inverse.cores.time", SimpleNamespace(monotonic=lambda: 3600.0 * (len(added) >= 3)))
    with pytest.raises(fi.ConvergenceError, match="used up max_seconds = 60") as raised:
        fi.reconstruct(load("high-start", start=None, max_seconds=60), "least-squares")
    assert (raised.value.result.verdict, raised.value.result.iterations) == ("unusable", 2)
    assert fi.reconstruct(load("high-start", start=None)).verdict == "sound"  # The limit has ended with the call.


def test_max_seconds_may_end_a_fit_before_its_first_iterate():
    with pytest.raises(fi.ConvergenceError, match="before its first iterate"):
        fi.reconstruct(load("high-start", max_seconds=1e-9), strict=False)


def plate(**settings):
    """Return a square with a = 1 + u and the exact solution u = w(t) g(x, y), measured at the final time."""
    w = "(1 - exp(-3*t))"
    g = "(x + 0.3*y + 0.4*y^2)"
    flux = f"(1 + {w}*{g})*{w}"
    x, y = raster(33).T
    u = (1 - np.exp(-3)) * (x + 0.3 * y + 0.4 * y**2) + np.random.default_rng(0).normal(0, 1e-3, len(x))
    return fi.Problem(
        fi.box([0, 0], [1, 1], cells=8),
        final_time=1,
        initial=0,
        source=f"3*exp(-3*t)*{g} - {w}^2*(1 + (0.3 + 0.8*y)^2) - 0.8*{flux}",
        boundaries={
            "left": fi.Boundary(dirichlet=f"{w}*{g}"),
            "right": fi.Boundary(flux=flux),
            "bottom": fi.Boundary(flux=f"-0.3*{flux}"),
            "top": fi.Boundary(flux=f"1.1*{flux}"),
        },
        data=fi.Data(raster(33), u),
        settings=fi.Settings(**settings),
    )


@pytest.mark.parametrize("method", ["auto", "fixed-point"])
@pytest.mark.parametrize("factor", [1.0, 1.05, 1.2])
def test_a_wrong_known_value_is_named_and_bends_no_needle(method, factor):
    result = fi.reconstruct(plate(known=(1, 2 * factor)), method)
    assert ("known-conflict" in codes(result)) == (factor > 1)
    assert result.verdict == ("doubtful" if factor > 1 else "sound")
    assert result.coefficient([0.97, 1, 1.03]) == pytest.approx([1.97, 2, 2.03], rel=0.015)


def test_the_misfit_of_a_short_curve_is_put_down_to_the_range_condition(monkeypatch):
    monkeypatch.setattr(plausibility, "likely_mistake", lambda *_: pytest.fail("it searched for another cause"))
    result = fi.reconstruct(plate(curve=[[0.25, 0.25], [0.7, 0.7]], start=1), "fixed-point")
    assert result.misfit > 5 * result.noise
    assert result.warnings[0].code == "range-condition"
    assert result.next_step == result.warnings[0].remedy


def test_the_samples_of_the_posterior_spread_as_the_band_says():
    result = fitted("borehole")
    samples = result._posterior.samples(4000)
    log_a, numbers = np.split(samples, [len(result.coefficient.u)], axis=1)
    assert np.exp(np.quantile(log_a, 0.975, axis=0)) == pytest.approx(result.upper, rel=5e-3)
    assert numbers.std(axis=0) == pytest.approx([each["error"] for each in result.unknowns.values()], rel=0.05)
    assert np.corrcoef(log_a[:, 0], numbers[:, list(result.unknowns).index("k")])[0, 1] > 0.99
