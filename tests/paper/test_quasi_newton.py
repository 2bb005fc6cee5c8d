"""The quasi-Newton solver of trace-pde and trace-mixed."""

from dataclasses import replace

import numpy as np
import pytest
from cases import BUMP, X, codes, error, observed, order, trace

import fem_inverse as fi
from fem_inverse.experiment.experiment import Experiment
from fem_inverse.inverse.methods import SCHEMES
from fem_inverse.paper.quasi_newton import FixedPointEquation
from fem_inverse.paper.trace_error import expected_error


def falling(noise=0.0, **settings):
    """The trace of the exact solution u = exp(x t) - 1 for a = 1 / (1 + u), whose flux is t."""
    t = X[2::2]
    values = np.expm1(t) + np.random.default_rng(0).normal(0, noise, len(t))
    settings = fi.Settings(**{"known": (0, 1)} | settings)
    return trace(cells=20, flux="t", source="x*exp(x*t)", data=fi.Data([1.0], values, t), settings=settings)


def scheme_of(name, noise=0.0):
    problem = falling(noise)
    return SCHEMES[name](Experiment(problem), problem.settings)


def error_of(a):
    return np.linalg.norm(a.a - 1 / (1 + a.u)) / np.linalg.norm(1 / (1 + a.u))


def test_the_papers_experiment_is_solved():
    problem, truth = observed(trace, BUMP, 1e-4)
    result = fi.reconstruct(replace(problem, settings=fi.Settings(known=(0, 0.75), start=1)), "trace-pde")
    assert error(result.coefficient, truth) < 2 and not result.warnings


@pytest.mark.parametrize(("name", "start"), [("trace-pde", 10), ("trace-mixed", None)])
def test_clean_data_end_the_steps_at_the_true_coefficient(name, start):
    result = fi.reconstruct(falling(start=start), name)
    assert error_of(result.coefficient) < 0.005 and not result.warnings


@pytest.mark.parametrize("name", ["trace-pde", "trace-mixed"])
def test_the_jacobian_leaves_a_remainder_of_second_order(name):
    equation = FixedPointEquation(scheme_of(name))
    u = equation.scheme.u
    basis = equation.basis
    point = equation.evaluate(fi.Coefficient(u, 1.5 + 0.3 * np.sin(2 * u)))
    direction = np.cos(np.arange(basis.shape[1]) / 7)
    slope = equation.jacobian(point) @ direction
    sizes = [0.1, 0.03, 0.01]
    remainders = []
    for size in sizes:
        a = replace(point.a, a=point.a.a * np.exp(size * basis @ direction))
        residual = equation.residual(point.a, equation.evaluate(a, point.pace).solution.state, a)
        remainders.append(np.linalg.norm(residual - point.residual - size * slope))
    assert order(sizes, remainders) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("name", ["trace-pde", "trace-mixed"])
def test_the_part_that_the_jacobian_leaves_out_vanishes_at_the_solution(name):
    scheme = scheme_of(name)
    true = fi.Coefficient(scheme.u, 1 / (1 + scheme.u))
    wrong = fi.Coefficient(scheme.u, 2 + np.sin(3 * scheme.u))
    at_true, at_wrong = (
        scheme.defect(wrong, FixedPointEquation(scheme).evaluate(a).solution.state) for a in (true, wrong)
    )
    assert np.linalg.norm(at_true) < 0.01 * np.linalg.norm(at_wrong)


def test_noise_that_leaves_a_open_is_warned_of():
    result = fi.reconstruct(falling(noise=0.1), "trace-pde")
    assert result.converged and error_of(result.coefficient) > 0.1 and codes(result) == {"poorly-determined"}


def test_the_expected_error_is_that_of_a_wrong_coefficient():
    scheme = scheme_of("trace-pde", noise=1e-4)
    a = fi.Coefficient(scheme.u, (1 + 0.1 * np.sin(4 * scheme.u)) / (1 + scheme.u))
    assert expected_error(a, scheme.trace, scheme.probe, scheme.start) == pytest.approx(error_of(a), rel=0.2)


def test_an_unfinished_solution_says_so():
    result = fi.reconstruct(falling(start=10, max_iterations=1), "trace-mixed", strict=False)
    assert not result.converged and result.iterations == 1 and "not-converged" in codes(result)
