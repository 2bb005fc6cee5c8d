"""The paper's updates under symmetry, and beside other materials."""

import numpy as np
import pytest
from cases import COLD, SMOOTH, X, heated, observe, raster

import fem_inverse as fi
from fem_inverse.experiment.experiment import Experiment
from fem_inverse.inverse.methods import SCHEMES
from fem_inverse.paper.scheme import ForwardSchedule

FLUX = "3*(1 - exp(-8*t))"
METAL = {"metal": fi.Region(where="x < 0.25", coefficient=20, capacity=3), "sample": fi.Region(where="x > 0.25")}
GLUE = fi.Contact(between=list(METAL), conductance=5)


def recovered(problem, method="fixed-point", noise=1e-3):
    """The result, and its error in percent over its own range."""
    problem, truth = observe(problem, SMOOTH, noise)
    result = fi.reconstruct(problem, method)
    inside = (truth.u >= result.range[0]) & (truth.u <= result.range[1])
    assert inside.mean() > 0.6
    return result, 100 * np.linalg.norm((result.coefficient(truth.u) - truth.a)[inside]) / np.linalg.norm(
        truth.a[inside]
    )


@pytest.mark.parametrize("symmetry", ["cylinder", "sphere"])
def test_a_solid_body_and_the_laplacian_at_its_centre(symmetry):
    problem = fi.Problem(
        fi.box(0, 1), symmetry=symmetry, final_time=1, initial=0, source=10, boundaries={"right": COLD}, data=fi.Data(X)
    )
    result, error = recovered(problem, noise=1e-5)
    fields = result.fields[0]
    g, laplacian = (fields.values[name][fields.points[:, 0].argmin()] for name in ("g", "lap g"))
    assert error < 0.3 and laplacian == pytest.approx(-10 / (1 + 0.5 * g**2 + 0.3 * np.sin(4 * g)), rel=0.05)


@pytest.mark.parametrize("symmetry", ["cylinder", "sphere"])
@pytest.mark.parametrize("method", ["fixed-point", "trace-flux"])
def test_a_hollow_body(symmetry, method):
    data = fi.Data(X[60:]) if method == "fixed-point" else fi.Data([0.3], times=X[1:])
    ends = {"left": fi.Boundary(flux="6*t"), "right": COLD}
    assert recovered(heated(fi.box(0.3, 1, 70), data, symmetry=symmetry, boundaries=ends), method, 1e-4)[1] < 1.5


@pytest.mark.parametrize("curve", [None, [[0, 0], [0, 1]]])
def test_a_body_of_revolution_also_along_its_axis(curve):
    ends = {"bottom": COLD, "top": fi.Boundary(flux=f"{FLUX}*(0.3 + exp(-4*x^2))")}
    mesh = fi.box([0, 0], [1, 1], 12)
    settings = fi.Settings(curve=curve)
    assert (
        recovered(heated(mesh, fi.Data(raster(41)), symmetry="cylinder", boundaries=ends, settings=settings))[1] < 1.2
    )


@pytest.mark.parametrize(("symmetry", "k"), [("cylinder", 1), ("sphere", 2)])
def test_the_true_coefficient_is_a_fixed_point_of_the_equation_at_a_sensor(symmetry, k):
    """u = t x^2, for a = 1 + u^2."""
    problem = fi.Problem(
        fi.box(0, 1, 40),
        symmetry=symmetry,
        final_time=1,
        initial=0,
        source=f"x^2 - {2 * (k + 1)}*t*(1 + t^2*x^4) - 8*t^3*x^4",
        boundaries={"right": fi.Boundary(flux="2*t*(1 + t^2)")},
        data=fi.Data([1.0], X[1:], X[1:]),
    )
    u = np.linspace(-0.1, 2, 801)
    scheme = SCHEMES["trace-pde"](Experiment(problem), fi.Settings(known=(0, 1)))
    a = scheme.step(fi.Coefficient(u, 1 + u**2), ForwardSchedule(False, 1e-5))[1]
    assert a.a == pytest.approx(1 + a.u**2, rel=0.01)


@pytest.mark.parametrize("d", [1, 2])
def test_the_curve_and_the_patches_stay_in_the_sample(d):
    data = fi.Data(X[:-1] + 0.002 if d == 1 else raster(42))
    result, error = recovered(
        heated(fi.box([0] * d, [1] * d, 12 if d == 2 else 100), data, regions=METAL, contacts=GLUE)
    )
    fields = result.fields[0]
    assert error < 1.5 and np.min(result.curve["points"], axis=0)[0] >= 0.249
    assert np.isnan(fields.values["g"][fields.points[:, 0] < 0.249]).all()


@pytest.mark.parametrize(
    ("method", "data", "curve", "message"),
    [
        ("fixed-point", fi.Data(X[:40]), None, "only 0 rows .* in one piece of the sought material"),
        ("fixed-point", fi.Data(X[:-1] + 0.002), [[0], [1]], "leaves its piece of the sought material"),
        ("trace-flux", fi.Data([0.1], times=X[1:]), None, "a point of the sought material"),
    ],
)
def test_a_method_that_cannot_serve_says_why(method, data, curve, message):
    problem, _ = observe(
        heated(fi.box(0, 1, 20), data, regions=METAL, contacts=GLUE, settings=fi.Settings(curve=curve))
    )
    with pytest.raises(fi.InputError, match=message):
        fi.reconstruct(problem, method)
