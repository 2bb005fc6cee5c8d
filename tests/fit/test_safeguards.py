"""Each test here fails without one safeguard of the fit, which its name states."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import BUMP, X, codes, coverage, error, free_fit, observe, observed, rod, square, with_values
from front import PLACES, T, entry, front, logs, miss, wave

import fem_inverse as fi
from fem_inverse.diagnostics.band import band_factor, band_of
from fem_inverse.diagnostics.coverage import _bears_on_the_rest, _share_of_run_outside
from fem_inverse.diagnostics.goodness import goodness_of_fit
from fem_inverse.fit.curves import FreeCoefficient
from fem_inverse.fit.discretisation import Discretisation
from fem_inverse.fit.evidence import maximise_evidence
from fem_inverse.fit.refinement import ErrorEstimate, ExperimentError, refined
from fem_inverse.fit.state import Progress
from fem_inverse.fit.steps import Steps
from fem_inverse.forward.parameters import Directions, Parameters
from fem_inverse.inverse.methods import prepare
from fem_inverse.observe import predictor
from fem_inverse.prepare.inputs import with_inputs_measured
from fem_inverse.study.synthetic import measured

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LOGS = fi.Data(np.repeat([0.25, 0.5, 0.75, 1], 60), times=np.tile(np.linspace(0, 1, 61)[1:], 4))


def test_a_formula_may_be_negative_at_its_first_guess():
    problem, truth = observed(rod, "1 + u")
    result = fi.reconstruct(replace(problem, unknowns={"k": -1, "m": 2}, settings=fi.Settings(formula="k + m*u")))
    assert error(result.coefficient, truth) < 0.3


def test_the_knots_of_a_history_move_to_its_step():
    problem, truth = observe(rod(data=LOGS, flux="3*(t < 0.43)", cells=16), "1 + u")
    heater = problem.boundaries | {"right": fi.Boundary(flux="q")}
    result = fi.reconstruct(replace(problem, boundaries=heater, unknowns={"q": fi.Unknown(1, of="t")}))
    assert result.converged and error(result.coefficient, truth) < 0.4


def test_a_log_may_have_changed_in_its_gap():
    """The wall was warmer while the logger was off, of which the rows on both sides show nothing."""
    t = np.linspace(0, 1, 201)
    t = t[(t <= 0.4) | (t >= 0.6)]
    wall = "t + 0.15*max(1 - (10*t - 5)^2, 0)^2"
    exact, truth = observe(rod(data=LOGS, boundaries={"left": fi.Boundary(dirichlet=wall)}, cells=16), "0.3*(1 + u)", 0)
    results = []
    for seed in range(3):
        logged = fi.Boundary(dirichlet=fi.Tabulated(np.random.default_rng(seed + 1).normal(t, 1e-3), t=t))
        results.append(fi.reconstruct(replace(measured(exact, truth, 1e-3, seed), boundaries={"left": logged})))
    assert all(codes(result) == {"table-gap"} and error(result.coefficient, truth) < 0.2 for result in results)
    assert np.mean([coverage(result, truth) for result in results]) > 0.9


def test_a_does_not_plunge_by_chance_where_rows_are_missing():
    exact, truth = observe(rod(data=fi.Data(X[np.abs(X - 0.7) > 0.08]), cells=16), BUMP, 0)
    state = free_fit(measured(exact, truth, 0.03, 3)).state
    assert state.evaluation.physical.gaps and state.objective.prior.broad["a(u)"].shape[1] == 1


def test_a_stall_far_from_the_minimum_is_no_convergence():
    fitted = free_fit(observed(rod)[0])
    evaluation = fitted.state.evaluation
    far = fitted.state.at(evaluation.map.evaluate(evaluation.p + 0.2).linearise())
    stalled = replace(fitted, state=replace(far, is_stalled=True, is_at_peak=True))
    assert fitted.converged and not stalled.converged
    assert stalled.failure == "no step lowers the misfit any further"


def test_derivatives_whose_powers_would_overflow_are_a_breakdown():
    evaluation = free_fit(observed(rod)[0]).state.evaluation
    directions = Directions(np.full((len(evaluation.physical.u), 1), 1e80))
    with pytest.raises(fi.ConvergenceError, match="grows beyond all bounds"):
        evaluation.derivatives(directions)


def test_a_trial_that_needs_many_times_the_steps_of_its_guide_is_given_up():
    def fit_of(flux):
        return Discretisation.rough(prepare([replace(observed(rod)[0], boundaries=rod(flux=flux).boundaries)])[0])

    a = Parameters.of(1, {})
    guide = fit_of("t").solver.run(a, 2e-3)
    with pytest.raises(fi.ConvergenceError, match="too many steps"):
        fit_of("sin(400*t)").solver.run(a, 2e-3, guide=guide)


def test_the_time_steps_are_planned_anew_once_the_solution_has_moved_far():
    state = free_fit(observed(rod)[0]).state
    evaluation = state.evaluation
    zeros = np.zeros(len(evaluation.residual))
    none = ErrorEstimate([ExperimentError(zeros, zeros, None)])
    assert refined(state.posterior, none) is None
    moved = state.at(evaluation.map.evaluate(evaluation.p + 0.1).linearise())
    assert refined(moved.posterior, none) is not None


def test_a_repeat_of_a_forward_solution_is_bounded_in_its_steps(monkeypatch):
    unbounded = len(fi.simulate(rod(cells=10), 1, tolerance=1e-6).times)
    monkeypatch.setattr(predictor, "MOST_STEPS", 10)
    assert len(fi.simulate(rod(cells=10), 1, tolerance=1e-6).times) < unbounded / 1.5


def test_a_forward_solution_keeps_a_margin_between_its_estimated_error_and_the_tolerance():
    solver = predictor.Predictor(rod(cells=10).model)
    for tolerance in np.geomspace(1e-5, 1e-2, 25):
        assert solver.solve(Parameters.of(1, {}), tolerance).error < tolerance / 1.19


def test_a_systematic_misfit_that_is_a_trifle_of_the_range_is_a_note():
    result = fi.reconstruct(front(logs([3e-4 * np.sin(60 * T)] * 3)))
    assert (result.verdict, codes(result)) == ("sound", {"poor-fit"})
    assert miss(result)[0] < 0.01


def test_an_open_range_may_bear_on_the_rest_of_the_curve():
    fitted = free_fit(observe(rod(data=LOGS, cells=16), "1 + u")[0])
    band = band_of(fitted, goodness_of_fit(fitted))
    high = fitted.state.evaluation.physical.u[-1]
    assert _bears_on_the_rest(band, -np.inf, 0.3 * high)
    assert not _bears_on_the_rest(band, -np.inf, high)


def test_one_row_that_is_slightly_off_is_a_note():
    problem, truth = observed(rod, "1 + u", 2e-4)
    result = fi.reconstruct(with_values(problem, problem.data[0].values + 3e-3 * (np.arange(len(X)) == 100)))
    assert (result.verdict, codes(result)) == ("sound", {"outliers"})
    assert error(result.coefficient, truth) < 0.3


@pytest.mark.parametrize(("initial", "is_conflict"), [(0.015, True), (0.0, False)])
def test_a_first_reading_that_contradicts_initial_is_no_mere_outlier(initial, is_conflict):
    """With one sensor, the curve can make up for a wrong `initial` in all the later rows."""
    problem, _ = observe(rod(data=fi.Data([1.0], times=X), flux="3"), "1 + u")
    result = fi.reconstruct(replace(problem, initial=initial, settings=fi.Settings(flaws="none")))
    assert ("initial-conflict" in codes(result)) == is_conflict
    assert result.verdict == ("doubtful" if is_conflict else "sound")


@pytest.mark.parametrize("rows", [21, 41])
def test_the_band_holds_if_a_ramp_ends_between_two_rows_of_its_log(rows):
    ramp = {"left": fi.Boundary(dirichlet="min(t/0.235, 1)")}
    problem, truth = observe(rod(data=LOGS, boundaries=ramp, cells=16), "1 + u", 3e-4)
    t = np.linspace(0, 1, rows)
    logged = fi.Tabulated(np.random.default_rng(0).normal(np.minimum(t / 0.235, 1), 3e-4), t=t)
    result = fi.reconstruct(replace(problem, boundaries={"left": fi.Boundary(dirichlet=logged)}))
    assert not result.warnings
    assert coverage(result, truth) > 0.9 and error(result.coefficient, truth) < 0.5


def test_a_fit_that_has_exploited_the_mesh_ends_with_the_likely_mistake():
    """The stated flux is ten times too high, which only a surface layer with a tiny a could keep out."""
    result = fi.reconstruct(fi.load_problem(Path(__file__).parent / "hard" / "tenfold-flux.toml"), strict=False)
    assert result.verdict == "unusable"
    assert "far too thin for the mesh" in str(result)
    assert "`capacity` about 10 times greater. A wrong size of `boundary.left.flux`" in result.warnings[0].message


@pytest.mark.parametrize(("silenced", "harmless"), [("_bears_on_the_rest", False), ("_share_of_run_outside", 0.0)])
def test_an_open_range_is_a_doubt_if_it_is_long_in_use_or_bears_on_the_rest(monkeypatch, silenced, harmless):
    monkeypatch.setattr(f"fem_inverse.diagnostics.coverage.{silenced}", lambda *_: harmless)
    result = fi.reconstruct(observe(rod(data=fi.Data(0.5 * X), cells=16), "1 + u")[0])
    assert (result.verdict, codes(result)) == ("doubtful", {"range-condition"})


def heater_from_far_guesses():
    problem, _ = observe(rod(data=LOGS, cells=16), "0.1*exp(2*u)", 1e-4)
    heater = problem.boundaries | {"right": fi.Boundary(flux="q*(1 - exp(-k*t))")}
    return replace(problem, boundaries=heater, unknowns={"q": 20, "k": 0.5})


def test_the_second_order_correction_saves_iterations_in_a_curved_valley(monkeypatch):
    problem = heater_from_far_guesses()
    corrected = fi.reconstruct(problem).iterations
    monkeypatch.setattr(Steps, "corrected", lambda self, step, curvature: step)
    assert corrected < fi.reconstruct(problem).iterations


def test_far_from_the_answer_a_share_of_the_misfit_counts_as_noise():
    state = free_fit(observed(rod)[0]).state
    far = state.evaluation.map.evaluate(state.evaluation.p + 0.5).linearise()
    deviations = 1 / maximise_evidence(state, far).objective.covariance.weights
    assert deviations.min() > 0.2 * np.sqrt(np.mean(far.evaluation.residual**2))


def test_a_stays_constant_until_a_further_curve_has_found_its_size(monkeypatch):
    problem, _ = observe(rod(data=LOGS, capacity="1 + 2*u", cells=16), "1 + u")
    spreads = []
    note = Progress.note
    monkeypatch.setattr(Progress, "note", lambda self, at: spreads.append(np.ptp(at.physical.log_a)) or note(self, at))
    fi.reconstruct(replace(problem, capacity="c", unknowns={"c": fi.Unknown(30, of="u", min=0)}))
    assert max(spreads[:3]) < 1e-6 < max(spreads)


def test_the_unknown_start_of_an_amount_may_bend_but_not_go_below_zero():
    """The first rows lie on a straight line, which alone would make the field rigid."""
    x, t = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 21), [0, 0.5, 1]))
    problem = rod(data=fi.Data(x, x * (1 + t), t), initial={"from": "data"}, cells=16)
    (start,) = prepare([problem])[0].input_errors
    assert start.roughness >= 2 * np.pi
    assert np.isfinite(start.upper_bounds).all()


def test_a_measured_start_with_a_step_is_not_smoothed():
    x = np.linspace(0, 1, 2001)
    table = fi.Tabulated(np.random.default_rng(0).normal(x > 0.5, 1e-3), x=x)
    model = with_inputs_measured(rod(initial=table).model, 1.0).model
    assert model.materials[0].initial.function is table


def test_the_noise_of_a_scattered_start_is_not_taken_from_the_order_of_its_rows():
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.random(400)), rng.random(400)
    table = fi.Tabulated(rng.normal(x + 0.1 * y, 1e-3), x=x, y=y)
    (start,) = with_inputs_measured(square(6, initial=table).model, 1.0).input_errors
    assert start.noise == pytest.approx(1e-3, rel=0.3)


def test_the_band_stays_finite_however_little_the_data_say():
    assert np.isfinite(band_factor(np.array([1e3]))).all()


def test_a_stated_noise_may_be_a_little_too_low():
    problem, _ = observe(rod(data=fi.Data(np.linspace(0, 1, 2000))), "1 + u", 0)
    values = np.random.default_rng(0).normal(problem.data[0].values, 1e-3)
    assert not fi.reconstruct(with_values(problem, values, noise=0.85e-3)).warnings
    assert codes(fi.reconstruct(with_values(problem, values, noise=0.6e-3))) == {"poor-fit"}


def test_the_share_of_the_run_outside_some_values_of_u():
    ramp = rod(data=LOGS, boundaries={"left": fi.Boundary(dirichlet="t")}, cells=16)
    evaluation = free_fit(observe(ramp, "1 + u")[0]).state.evaluation
    assert _share_of_run_outside(evaluation, -np.inf, 0.3) == pytest.approx(0.7, abs=0.1)


def test_the_band_of_a_poor_fit_holds_the_scatter_between_its_data_sets():
    errors = np.random.default_rng(0).normal(0, 1e-3, (3, len(T)))
    errors[1] += 0.05 * wave(PLACES[1], T)
    fitted = free_fit(front(logs(errors)))
    judgements = goodness_of_fit(fitted)
    excused = [judgement._replace(is_poor=False) for judgement in judgements]
    assert np.median(band_of(fitted, judgements).log_a) > 1.5 * np.median(band_of(fitted, excused).log_a)


def test_the_budget_assumes_no_error_that_the_residual_would_give_away():
    quiet, noisy = (entry(fi.reconstruct(front(logs(noise))), "offset of T2")["change"] for noise in (2e-4, 2e-2))
    assert quiet < noisy / 5


def test_a_steady_reading_has_a_unit_of_its_own_size():
    model = rod(data=fi.Data(times=X[1:], measures="flux", over="right"), flux="3").model
    assert np.all(predictor.row_units(model, np.full(len(X) - 1, 3.0), 1.0) == pytest.approx(3 * predictor.STEADY))


def test_a_faint_correlation_between_pixels_is_no_poor_fit():
    problem, _ = observe(square(6), "1 + u", 0)
    white = np.random.default_rng(0).normal(0, 1e-3, (41, 41))
    noise = white + (np.roll(white, 1, axis=0) + np.roll(white, 1, axis=1)) / 8
    assert not fi.reconstruct(with_values(problem, problem.data[0].values + noise.ravel())).warnings


def test_two_rows_that_happen_to_fit_do_not_claim_to_be_free_of_noise():
    times = T[[50, 90]]
    result = fi.reconstruct(front([*logs(2e-3), fi.Data([0.1], wave(0.1, times), times)]))
    assert result.data_sets[-1]["noise"] > 2e-4


def test_a_row_whose_neighbours_share_its_residual_is_no_outlier():
    problem, _ = observe(rod(data=LOGS, cells=16), "1 + u")
    values = problem.data[0].values.copy()
    values[90:98] += np.linspace(0.01, 0.003, 8)
    assert "outliers" not in codes(fi.reconstruct(with_values(problem, values)))


def test_the_knots_that_gaps_do_not_need_resolve_a_thin_phase():
    """In the middle one of three phases, a falls and rises twice by a factor of e."""
    phases = [np.linspace(0, 0.25, 50), np.linspace(0.49, 0.53, 50), np.linspace(0.98, 1, 50)]
    curve = FreeCoefficient.over(0, 1, np.concatenate(phases), 1.0, None)
    is_thin = (curve.grid >= 0.49) & (curve.grid <= 0.53)
    log_a = np.cos(2 * np.pi * curve.grid[is_thin] / 0.02) / 2
    basis = curve.basis[is_thin]
    assert np.abs(basis @ np.linalg.lstsq(basis, log_a)[0] - log_a).max() < 0.1
