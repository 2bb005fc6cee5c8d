"""The three updates from a time trace, and their conditions."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from cases import BUMP, COLD, X, error, heated, observe, observed, trace

import fem_inverse as fi
from fem_inverse.experiment.experiment import Experiment
from fem_inverse.inverse.methods import SCHEMES
from fem_inverse.paper.scheme import ForwardSchedule
from fem_inverse.paper.trace_boundary import BoundaryPolyline

KNOWN = fi.Settings(known=(0, 1))


def plate(cells=8, heights=X[::20]):
    places, times = np.meshgrid(heights, X[4::4])
    data = fi.Data(np.column_stack([np.ones(places.size), places.ravel()]), times=times.ravel())
    return heated(fi.box([0, 0], [1, 1], cells), data, "3*t*(1 + 0.3*cos(pi*y))")


def manufactured(d, cells):
    """Traces at x = 1 of the exact solution u = t sinh(x) m(y) for a = 1 + u^2."""
    wave = 0.1 * (d - 1)
    m = f"(1 + {wave}*cos(pi*y))"
    u = f"(t*sinh(x)*{m})"
    gradient_squared = f"t^2*((cosh(x)*{m})^2 + ({wave}*pi*sinh(x)*sin(pi*y))^2)"
    laplacian = f"({u} - t*{wave}*pi^2*sinh(x)*cos(pi*y))"
    y, t = (a.ravel() for a in np.meshgrid(X[::10] if d == 2 else [0], X[4::4]))
    data = fi.Data(np.column_stack([np.ones(len(y)), y])[:, :d], t * np.sinh(1) * (1 + wave * np.cos(np.pi * y)), t)
    source = f"sinh(x)*{m} - (1 + {u}^2)*{laplacian} - 2*{u}*{gradient_squared}"
    return heated(fi.box([0] * d, [1] * d, cells), data, f"(1 + {u}^2)*t*cosh(x)*{m}", source=source)


@pytest.mark.parametrize("name", ["trace-pde", "trace-mixed", "trace-flux"])
@pytest.mark.parametrize("d", [1, 2])
def test_the_true_coefficient_is_a_fixed_point_up_to_the_discretisation_error(name, d):
    errors = []
    u = np.linspace(-0.1, 2, 801)
    for cells, tolerance in ((3, 1e-3), (20, 1e-5)):
        scheme = SCHEMES[name](Experiment(manufactured(d, cells)), fi.Settings(known=(0.1, 1.01)))
        a = scheme.step(fi.Coefficient(u, 1 + u**2), ForwardSchedule(False, tolerance))[1]
        errors.append(100 * np.linalg.norm(a.a - 1 - a.u**2) / np.linalg.norm(1 + a.u**2))
    assert errors[1] < min(errors[0] / 2, 0.6)


def test_trace_flux_beats_the_paper_on_uneven_samples():
    problem, truth = observe(
        trace(data=fi.Data([1.0], times=np.r_[1, np.random.default_rng(0).random(150)])), BUMP, 1e-4
    )
    result = fi.reconstruct(problem, "trace-flux")
    assert error(result.coefficient, truth) < 3
    assert 0.5 < result.contraction < 1


def test_trace_flux_on_a_line_of_sensors_uses_the_widest_or_the_named_one():
    problem, truth = observed(plate, "1 + u^2", 1e-4)
    result = fi.reconstruct(problem, "trace-flux")
    assert error(result.coefficient, truth) < 3
    named = SCHEMES["trace-flux"](Experiment(problem), fi.Settings(sensor=[1, 0.8]))
    assert named.range[1] < 0.9 * result.range[1]


@pytest.mark.parametrize(("angles", "share"), [(np.arange(12) * np.pi / 6, 1), (np.linspace(-1, 1, 6), 1 / np.pi)])
def test_sensors_on_a_ring_or_an_arc_are_interpolated(angles, share):
    model = fi.Problem(skfem.MeshTri.init_circle(4), final_time=1, initial=0).model
    polyline = BoundaryPolyline(model, model.domain.outer_facets, np.array([1.0, 0]))
    facets, spread = polyline.interpolation(np.column_stack([np.cos(angles), np.sin(angles)]))
    assert model.domain.measure(facets) == pytest.approx(share * 2 * np.pi, abs=0.1)
    between = np.linspace(-0.9, 0.9, 7)
    weights = spread(polyline.arc_length(np.column_stack([np.cos(between), np.sin(between)])))
    assert weights @ np.sin(angles) == pytest.approx(np.sin(between), abs=3e-3)


@pytest.mark.parametrize(("name", "d"), [("trace-pde", 2), ("trace-mixed", 1)])
def test_a_fixed_point_that_repels_is_found(name, d):
    problem = replace(manufactured(d, 6 if d == 2 else 20), settings=KNOWN)
    result = fi.reconstruct(problem, name)
    a = result.coefficient
    assert a.a == pytest.approx(1 + a.u**2, rel=0.02) and not result.warnings
    assert SCHEMES[name](Experiment(problem), KNOWN).step(a, ForwardSchedule(False, 1e-5))[1].a == pytest.approx(
        a.a, rel=0.02
    )


def wavy(t):
    """A rising trace with so much detail that its filter is free to swing where there are no samples."""
    values = t**1.5 + 0.014 * t**2 * np.sin(60 * t**2) + np.random.default_rng(0).normal(0, 1e-3, len(t))
    return Experiment(trace(data=fi.Data([1.0], values, t)))


def test_a_swing_of_the_filter_before_the_first_sample_is_no_turn():
    scheme = SCHEMES["trace-flux"](wavy(X[4:]), KNOWN)
    before = scheme.trace(np.linspace(0, X[4], 50))[0]
    assert np.max(np.maximum.accumulate(before) - before) > 6 * scheme.noise
    assert scheme.range == pytest.approx((0, 1), abs=0.03)
    with pytest.raises(fi.InputError, match=r"begins at t = 0\.4, too late"):
        SCHEMES["trace-flux"](wavy(X[80:]), KNOWN)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("trace-flux", {"flux": "3*sin(3*t)"}, r"not strictly monotone.* t = 0\.[67]"),
        ("trace-flux", {"data": fi.Data([0.5], times=X[1:])}, "on a boundary with a given flux"),
        ("trace-flux", {"data": fi.Data(X)}, "8 or more times"),
        ("trace-pde", {}, "no start value"),
        ("trace-pde", {"settings": KNOWN, "source": 2, "boundaries": {"left": COLD}}, "gradient.*too small"),
        ("trace-pde", {"settings": fi.Settings(sensor=[0.2])}, "no trace is measured"),
    ],
)
def test_failed_conditions_are_named(name, change, message):
    with pytest.raises(fi.InputError, match=message):
        fi.reconstruct(observe(trace(**change))[0], name)
