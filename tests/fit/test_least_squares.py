from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import BUMP, COLD, SMOOTH, X, codes, coverage, error, observe, observed, rod, square, trace

import fem_inverse as fi
from fem_inverse.experiment.record import Record
from fem_inverse.model.tabulated import Tabulated
from fem_inverse.study.synthetic import measured

FINE = 1e-4


def with_values(problem, values, **more):
    return replace(problem, data=replace(problem.data[0], values=values, **more))


@pytest.mark.parametrize(
    ("make", "coefficient", "noise", "ceiling", "starter"),
    [
        (rod, BUMP, 1e-3, 0.8, "fixed-point"),
        (rod, "1.5", 1e-2, 1, "fixed-point"),
        (rod, SMOOTH, 0, 0.05, "fixed-point"),
        (trace, BUMP, FINE, 0.2, "trace-flux"),
        (square, SMOOTH, 1e-2, 1.2, "fixed-point"),
    ],
)
def test_a_sound_experiment_gives_the_curve_a_band_and_no_warning(make, coefficient, noise, ceiling, starter):
    problem, truth = observed(make, coefficient, noise)
    result = fi.reconstruct(problem)
    assert error(result.coefficient, truth) < ceiling
    assert coverage(result, truth) > 0.85
    assert result.noise == pytest.approx(noise * truth.signal, rel=0.15, abs=1e-4 * (noise == 0))
    assert not result.warnings and not result.undetermined
    assert starter in result.reason
    # trace-flux is still far from its limit when it hands over, so its curve is not shown.
    assert list(result.comparisons) == [starter] * (starter == "fixed-point")


def test_the_band_holds_over_draws_without_being_merely_wide():
    problem, truth = observed(rod, BUMP)
    results = [fi.reconstruct(measured(problem, truth, 1e-2, seed)) for seed in range(10)]
    assert 0.88 <= np.mean([coverage(result, truth) for result in results]) <= 0.995
    assert np.median([np.median(result.upper / result.lower) for result in results]) < 1.17


def test_a_coefficient_over_three_decades_from_a_constant():
    boundaries = {"left": fi.Boundary(dirichlet=1)}
    problem, truth = observe(rod(boundaries=boundaries, cells=100), "5e-4*exp(7*u)", 2e-3)
    result = fi.reconstruct(problem, "least-squares")
    assert result.coefficient([0.7, 0.8, 0.9]) == pytest.approx(5e-4 * np.exp(7 * np.array([0.7, 0.8, 0.9])), rel=0.15)
    assert result.misfit < 1.1 * 2e-3 * truth.signal


def test_snapshots_and_an_interior_trace_each_get_their_own_noise():
    sets = [fi.Data(np.tile(X[::4], 2), times=np.repeat([0.3, 1], 51)), fi.Data([0.7], times=X[1:])]
    problem, truth = observe(rod(data=sets), noise=0)
    rng, sigmas = np.random.default_rng(0), (2e-2, 2e-4)
    noisy = [
        replace(s, values=s.values + rng.normal(0, sigma, len(s.values)))
        for s, sigma in zip(problem.data, sigmas, strict=True)
    ]
    result = fi.reconstruct(replace(problem, data=noisy))
    assert error(result.coefficient, truth) < 2 and coverage(result, truth) > 0.85
    assert np.std((result.predicted - result.fit.measured)[102:]) == pytest.approx(2e-4, rel=0.15)


@cache
def warm(level):
    boundaries = {"left": fi.Boundary(dirichlet=level), "right": fi.Boundary(flux="1.6*(1 - exp(-8*t))")}
    return observe(rod(initial=level, boundaries=boundaries), seed=int(10 * level))[0]


def test_two_experiments_over_different_ranges_give_one_curve():
    result = fi.reconstruct([warm(0), warm(1.1)])
    u = result.coefficient.u
    assert result.range[0] == 0 and result.range[1] > 1.8
    assert result.coefficient.a == pytest.approx(1 + 0.5 * u**2 + 0.3 * np.sin(4 * u), rel=0.02)
    assert not result.warnings and len(result.fields) == 2


def test_a_gap_between_two_experiments_is_marked():
    result = fi.reconstruct([warm(0), warm(3)])
    ((low, high),) = result.undetermined
    assert 1.1 < low < 1.8 and 2.4 < high < 3


def cooled():
    boundaries = {"left": fi.Boundary(gamma="film"), "right": fi.Boundary(flux="3*(1 - exp(-8*t))")}
    return rod(boundaries=boundaries, unknowns={"film": 4}, data=[fi.Data(X), fi.Data([0.0], times=X[1:])])


@pytest.mark.parametrize("guess", [0.4, 40])
def test_a_film_coefficient_is_recovered(guess):
    problem, truth = observed(cooled)
    result = fi.reconstruct(replace(problem, unknowns={"film": guess}))
    film = result.unknowns["film"]
    assert abs(film["value"] - 4) < 3 * film["error"] < 0.05
    assert error(result.coefficient, truth) < 1


def test_capacity_radiation_and_a_logged_boundary_together():
    boundaries = {"left": fi.Boundary(dirichlet=Tabulated(0.2 * X**2, t=X)), "right": fi.Boundary(flux="4*t - 0.2*u^4")}
    problem, truth = observe(rod(capacity="1 + u", boundaries=boundaries, data=[fi.Data(X), fi.Data([0.5], times=X)]))
    assert error(fi.reconstruct(problem).coefficient, truth) < 0.6


@pytest.mark.parametrize("guesses", [{"a0": 1, "b": 0}, {"a0": 100, "b": -2}])
def test_a_formula_gives_its_parameters_with_errors(guesses):
    problem = replace(observed(rod, "0.8*exp(0.6*u)")[0], unknowns=guesses, settings=fi.Settings(formula="a0*exp(b*u)"))
    result = fi.reconstruct(problem)
    for name, true in (("a0", 0.8), ("b", 0.6)):
        assert abs(result.unknowns[name]["value"] - true) < 3.5 * result.unknowns[name]["error"] < 0.005
    assert result.formula["misfit"] == pytest.approx(result.formula["free_misfit"], rel=0.03)
    assert not result.warnings


def test_a_wrong_formula_is_told_from_the_free_curve():
    problem = replace(observed(rod)[0], unknowns={"a0": 1, "b": 0}, settings=fi.Settings(formula="a0*exp(b*u)"))
    assert "formula-misfit" in codes(fi.reconstruct(problem))


@pytest.mark.parametrize("size", [0.1, 1e6])
def test_outliers_are_named_by_row_and_do_no_harm(size):
    problem, truth = observed(rod)
    result = fi.reconstruct(with_values(problem, problem.model.data.values + size * np.isin(np.arange(201), [40, 150])))
    assert codes(result) == {"outliers"} and "rows 41, 151" in result.warnings[0].message
    assert error(result.coefficient, truth) < 0.5


@pytest.mark.parametrize("noise", [None, 1e-3])
def test_a_wrong_model_is_a_poor_fit_with_or_without_a_stated_noise(noise):
    problem = observed(square)[0]
    wrong = replace(with_values(problem, problem.model.data.values, noise=noise), source="0.5*cos(2*pi*y)")
    assert "poor-fit" in codes(fi.reconstruct(wrong))


def test_a_steady_state_without_flux_has_no_scale_until_one_value_is_known():
    problem, truth = observe(rod(final_time=50, boundaries={"left": COLD, "right": fi.Boundary(dirichlet=1.5)}))
    assert "scale-undetermined" in codes(fi.reconstruct(problem))
    result = fi.reconstruct(replace(problem, settings=fi.Settings(known=(1, 1.5 + 0.3 * np.sin(4)))))
    assert not result.warnings and error(result.coefficient, truth) < 1


def test_data_over_a_part_of_the_range_warn_and_above_lifts_that():
    problem = observe(rod(data=fi.Data(X[:100])), "1 + u")[0]
    assert "range-condition" in codes(fi.reconstruct(problem))
    assert not fi.reconstruct(replace(problem, settings=fi.Settings(above="1 + u"))).warnings


def test_a_mesh_too_coarse_for_the_noise_is_refined():
    problem, truth = observed(square, SMOOTH, 1e-3)
    result = fi.reconstruct(replace(problem, mesh=fi.box([0, 0], [1, 1], 2)))
    assert len(result.fields[0].cells) > 8
    assert error(result.coefficient, truth) < 0.3 and not result.warnings


def test_where_the_mesh_cannot_be_refined_the_band_widens_with_a_warning(monkeypatch):
    monkeypatch.setattr("fem_inverse.fit.method.refined", lambda *_: None)
    problem, truth = observed(square, SMOOTH, 1e-3)
    result = fi.reconstruct(replace(problem, mesh=fi.box([0, 0], [1, 1], 2)))
    assert "discretisation" in codes(result) and coverage(result, truth) > 0.8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unknowns": {"idle": 1}}, "idle appears in no expression"),
        ({"settings": fi.Settings(formula="1 + u")}, "no parameter"),
        ({"settings": fi.Settings(method="least-square")}, "did you mean 'least-squares'"),
        ({"settings": fi.Settings(curve=[[0], [2]])}, "leaves the domain"),
        ({"boundaries": {"left": COLD, "right": fi.Boundary(flux=-3)}}, "Change the sign of `boundary.right.flux`"),
        ({"data": fi.Data(X)}, "no measured values"),
        ({"data": fi.Data(X, 1)}, "all 1"),
        ({"data": fi.Data(X * 1e-6, X)}, "same unit of length"),
        ({"data": fi.Data(X, 100 * X), "boundaries": {"right": fi.Boundary(dirichlet=1)}}, "percent or fraction"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(fi.InputError, match=message):
        fi.reconstruct(replace(observed(rod)[0], **change))


def test_an_interrupt_keeps_the_last_iterate(monkeypatch):
    add = Record.add

    def interrupt(record, *arguments):
        if record.method == "least-squares" and record.history:
            raise KeyboardInterrupt
        return add(record, *arguments)

    monkeypatch.setattr(Record, "add", interrupt)
    problem, truth = observed(rod)
    with pytest.raises(fi.Interrupted) as stop:
        fi.reconstruct(problem)
    assert not stop.value.result.converged and error(stop.value.result.coefficient, truth) < 3
