"""Fronts, few rows and bad rows: the band holds, and a warning means something."""

from dataclasses import replace

import numpy as np
import pytest
from cases import X, codes, free_fit, observe, observed, rod
from phases import couple
from scipy.special import erfc

import fem_inverse as fi


def ingress(x, seed, noise=0.15):
    values = (5 * erfc(x / 12) + np.random.default_rng(seed).normal(0, noise, len(x))).round(2)
    held = {"left": fi.Boundary(dirichlet=5)}
    return fi.Problem(fi.box(0, 60), final_time=180, initial=0, boundaries=held, data=fi.Data(x, values))


def test_a_couple_of_two_phases():
    exact, x = couple([(0, 0.3, 1), (0.7, 1, 0.3)])[0], np.linspace(-4, 2.2, 80)
    data = fi.Data(x, exact(x) + np.random.default_rng(0).normal(0, 0.003, len(x)))
    result = fi.reconstruct(fi.Problem(fi.box(-7, 7), final_time=1, initial="x > 0", data=data))
    assert result.coefficient([0.1, 0.2, 0.8, 0.9]) == pytest.approx([1, 1, 0.3, 0.3], rel=0.1)
    assert result.coefficient(0.5) < 0.1 * 0.3 and not result.warnings
    assert result.undetermined == [pytest.approx([0.3, 0.7], abs=0.06)]
    assert result.comparisons == {} and "fixed-point" in result.reason  # which does not converge on a jump


def test_a_row_on_the_wrong_side_of_a_front_does_not_count_by_the_whole_jump():
    exact, x = couple([(0, 0.3, 1), (0.7, 1, 0.3)])[0], np.linspace(-4, 2.2, 80)
    data = fi.Data(x, np.random.default_rng(0).normal(exact(x), 0.003))
    fitted = free_fit(fi.Problem(fi.box(-7, 7), final_time=1, initial="x > 0", data=data)).state.evaluation
    moved = fitted.map.evaluate(fitted.p - 2)
    is_across = np.abs(moved.predicted - data.values) > 0.3
    assert is_across.any() and np.abs(moved.residual[is_across]).max() < 0.2


@pytest.mark.parametrize("seed", [2, 3])
def test_a_couple_with_a_thin_third_phase(seed):
    """The exact minimum of the first objective would be a trap."""
    exact, x = couple([(0, 0.25, 1), (0.45, 0.55, 3), (0.9, 1, 0.3)])[0], np.linspace(-4, 2.2, 100)
    data = fi.Data(x, np.random.default_rng(seed).normal(exact(x), 0.002))
    result = fi.reconstruct(fi.Problem(fi.box(-7, 7), final_time=1, initial="x > 0", data=data))
    assert result.coefficient([0.125, 0.5, 0.95]) == pytest.approx([1, 3, 0.3], rel=0.1)
    assert codes(result) == {"wide-band"}  # The gaps are more than half of the range.


def test_with_few_rows_the_band_holds_and_there_is_no_alarm():
    results, u = [fi.reconstruct(ingress(np.arange(1, 18, 2.0), seed)) for seed in range(12)], np.linspace(0.5, 4)
    inside = [
        (np.interp(u, r.coefficient.u, r.lower) < 0.2) & (np.interp(u, r.coefficient.u, r.upper) > 0.2) for r in results
    ]
    assert np.mean(inside) > 0.9 and min(result.noise for result in results) > 0.04
    assert not any(result.warnings for result in results)


def test_a_moderate_outlier_among_few_rows_is_found():
    problem = ingress(np.linspace(0.5, 20, 25), 0, 0.03)
    values = problem.data.values + 0.5 * (np.arange(25) == 11)
    result = fi.reconstruct(replace(problem, data=replace(problem.data, values=values)))
    assert codes(result) == {"outliers"} and "row 12 " in result.warnings[0].message
    assert result.noise == pytest.approx(np.std(problem.data.values - 5 * erfc(problem.data.points / 12)), rel=0.3)


@pytest.mark.parametrize(("reach", "warned"), [(0.92, False), (0.5, True)])
def test_the_range_condition_is_for_a_range_that_stays_open(reach, warned):
    result = fi.reconstruct(observe(rod(data=fi.Data(reach * X)), "1 + u")[0])
    assert codes(result) == ({"range-condition"} if warned else set())


def sixty_rows():
    return rod(data=fi.Data(np.linspace(0, 1, 60)))


@pytest.mark.parametrize("rows", [[59], [20, 21]])
def test_the_curve_does_not_bend_to_hide_an_outlier(rows):
    problem = observed(sixty_rows, "1 + u", 3e-3)[0]
    data = replace(problem.data[0], values=problem.data[0].values + 0.2 * np.isin(np.arange(60), rows))
    result = fi.reconstruct(replace(problem, data=data))
    assert (
        codes(result) == {"outliers"} and f" {', '.join(str(row + 1) for row in rows)} " in result.warnings[0].message
    )
    assert result.coefficient.a == pytest.approx(1 + result.coefficient.u, rel=0.05)
