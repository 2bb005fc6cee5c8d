"""What instruments read, against exact solutions."""

import numpy as np
import pytest
from cases import COLD, order
from scipy import special

import fem_inverse as fi

T = np.linspace(0.02, 0.5, 25)
K = np.pi * np.arange(1, 400)[:, None]
HOT = fi.Boundary(dirichlet=1)


def read(data, mesh=None, a=1, tolerance=1e-5, **given):
    problem = fi.Problem(mesh or fi.box(0, 1, 60), data=data, **{"final_time": 0.5, "initial": 0} | given)
    return fi.simulate(problem, a, tolerance=tolerance).predicted


def test_a_bead_takes_up_what_crank_found():
    uptake = read(fi.Data(times=T, measures="mean"), symmetry="sphere", boundaries={"right": HOT})
    assert uptake == pytest.approx(1 - 6 * np.sum(np.exp(-(K**2) * T) / K**2, axis=0), abs=1e-4)


def test_a_membrane_lets_through_what_daynes_found():
    inflow = read(fi.Data(times=T, measures="flux", over="right"), boundaries={"left": HOT, "right": COLD})
    assert -inflow == pytest.approx(1 + 2 * np.sum(np.cos(K) * np.exp(-(K**2) * T), axis=0), abs=2e-4)


def test_the_flux_is_of_fourth_order_where_a_gradient_would_be_of_second():
    given = {"source": "exp(3*x)", "final_time": 5, "boundaries": {"left": COLD, "right": COLD}}
    cells = np.array([2, 4, 8])
    data = fi.Data(times=5, measures="flux", over="left")
    steady = 1 / 3 - np.expm1(3) / 9
    predicted = [read(data, fi.box(0, 1, n), tolerance=1e-3, **given)[0] for n in cells]
    assert order(1 / cells, np.abs(np.array(predicted) - steady)) > 3.8


def test_means_and_fluxes_over_the_parts_of_a_plate():
    """u = x + 2 y + t + y^2 / 2, with every kind of boundary, and two prescribed ones that meet."""
    exact = "x + 2*y + t + y^2/2"
    y = 1 + 1 / 6
    sides = {"left": fi.Boundary(dirichlet=exact), "bottom": fi.Boundary(dirichlet=exact), "top": fi.Boundary(flux=3)}
    sides["right"] = fi.Boundary(flux=f"1 + 5*({exact})", gamma=5)
    expected = {
        ("mean", None): 1 + y + 0.5,
        ("mean", "right"): 2 + y + 0.5,
        ("mean", "half"): 0.5 + y + 0.5,
        ("flux", "right"): 1,
        ("flux", "top"): 3,
        ("flux", None): 2 / 6,
        ("flux", "bottom"): pytest.approx(-2, rel=0.01),  # a corner node is shared out by area
    }
    data = [fi.Data(measures=measures, over=over) for measures, over in expected]
    given = {"initial": "x + 2*y + y^2/2", "boundaries": sides, "regions": {"half": fi.Region(where="x < 1")}}
    predicted = read(data, fi.box([0, 0], [2, 1], [8, 4]), **given)
    assert (
        predicted[:-1] == pytest.approx(list(expected.values())[:-1], abs=1e-4)
        and predicted[-1] == expected["flux", "bottom"]
    )


def test_what_flows_in_is_what_the_mean_gains_for_any_a():
    t = np.linspace(0, 0.5, 201)
    data = [fi.Data(times=t, measures="flux"), fi.Data(times=0.5, measures="mean")]
    sides = {"left": fi.Boundary(dirichlet="t^2"), "top": fi.Boundary(flux="t - u^2")}
    *flux, mean = read(data, fi.box([0, 0], [1, 1], 4), "1 + 3*u", 1e-4, boundaries=sides)
    assert 4 * np.trapezoid(flux, t) == pytest.approx(mean, rel=2e-3)


@pytest.mark.parametrize("lag", [1e-9, 0.003, 0.1, 1e3])
def test_a_sensor_lags_as_a_first_order_system_from_the_initial_value(lag):
    t = np.r_[0, T]
    predicted = read(fi.Data([0.3], times=t, lag=lag), initial=5, source="where(t < 0.25, 2, 0)")
    ramp = lambda t: t + lag * np.expm1(-t / lag)  # noqa: E731
    assert predicted == pytest.approx(5 + 2 * ramp(t) - 2 * ramp(np.maximum(t - 0.25, 0)), abs=1e-7)


def test_a_spot_adds_its_variance_to_that_of_diffusion():
    x = np.linspace(0.3, 0.7, 21)
    predicted = read(fi.Data(x, blur=0.05), fi.box(0, 1, 400), 1e-3, initial="x > 0.5")
    assert predicted == pytest.approx(special.ndtr((x - 0.5) / np.sqrt(0.05**2 + 1e-3)), abs=1e-4)


@pytest.mark.parametrize(("symmetry", "dimension"), [("cylinder", 2), ("sphere", 3)])
def test_a_spot_spreads_around_the_axis(symmetry, dimension):
    x = np.array([0, 0.05, 0.3])
    predicted = read(fi.Data(x, times=[0, 0, 0.5], blur=0.1), a=1e-9, initial="x^2", symmetry=symmetry)
    assert predicted == pytest.approx(x**2 + dimension * 0.01, abs=1e-4)


def test_a_camera_blurs_along_the_face_that_it_sees_and_a_probe_inside_in_all_directions():
    data = [fi.Data([[0.5, 1], [0.45, 1]], blur=0.05), fi.Data([[0.5, 0.5]], blur=0.05)]
    predicted = read(data, fi.box([0, 0], [1, 1], 4), 1e-9, initial="x^2 + y^2")
    assert predicted == pytest.approx([1.25 + 0.0025, 1.2025 + 0.0025, 0.5 + 0.005], abs=1e-5)


def test_the_response_follows_the_blur_and_the_lag():
    predicted = read(fi.Data([0.5], times=T, blur=0.1, lag=0.2, response="u^2"), a=1e-9, initial="x^2", source=1)
    assert predicted == pytest.approx((0.26 + T + 0.2 * np.expm1(-T / 0.2)) ** 2, abs=1e-5)


def test_a_simulation_starts_from_the_smoothed_earliest_rows():
    x = np.linspace(0, 1, 201)
    first = fi.Data(x, np.random.default_rng(0).normal(np.cos(np.pi * x), 0.05), 0)
    predicted = read([first, fi.Data(x, times=0.1)], initial={"from": "data"})
    assert predicted == pytest.approx(np.outer([1, np.exp(-0.1 * np.pi**2)], np.cos(np.pi * x)).ravel(), abs=0.035)


@pytest.mark.parametrize(
    ("data", "more", "cause"),
    [
        ({"measures": "total"}, {}, "unknown value of `measures`"),
        ({"measures": "mean", "points": [0.5]}, {}, "has no place"),
        ({"measures": "mean", "blur": 0.1}, {}, "leave out `blur`"),
        ({"measures": "mean", "over": "rihgt"}, {}, "did you mean 'right'"),
        ({"measures": "mean", "uncertainty": {"x": 0.1}}, {}, "unknown key 'x'"),
        ({"measures": "flux", "over": "right"}, {}, "insulated"),
        ({"measures": "flux", "over": "core"}, {"regions": {"core": fi.Region(where="x < 0.5")}}, "is a region"),
        ({"measures": "mean", "values": [1]}, {"initial": {"from": "data"}}, "does not show the start"),
        ({}, {}, "need their `points`"),
        ({"points": [0.5], "over": "right"}, {}, "`over` belongs to"),
        ({"points": [0.5], "lag": -1}, {}, "0 or more"),
        ({"points": [0.5], "blur": 30}, {}, "check its unit"),
        ({"points": [0.5], "uncertainty": {"x": 0.3}}, {}, "check its unit"),
        ({"points": [0.5]}, {"initial": "data"}, "to take it from the earliest rows"),
        ({"points": [0.5]}, {"source": "c(u)", "unknowns": {"c": {"guess": 1, "of": "u"}}}, "as plain c"),
        ({"points": [0.5], "response": 3}, {}, "for a given u"),
        ({"points": [0.5], "response": "u*t"}, {}, "unknown variable 't'"),
        ({"points": [0.5], "uncertainty": 0.1}, {}, "say what is uncertain"),
        ({"points": [0.5], "uncertainty": {"y": 0.1}}, {}, "unknown key 'y'"),
        ({"points": [0.5], "uncertainty": {"offset": -1}}, {}, "standard deviation"),
        ({"points": [0.5], "uncertainty": {"gain": 2}}, {}, "write 2 % as 0.02"),
        ({"points": [0.5], "uncertainty": {"each": "row"}}, {}, "`each`"),
        ({"points": np.linspace(0, 1, 300), "uncertainty": {"offset": 1, "each": "place"}}, {}, "300 sensors"),
        ({"points": [0.5]}, {"initial": {"from": "data"}}, "needs measured values"),
        ({"points": [0.5]}, {"initial": {"from": "file"}}, 'from = "data"'),
        ({"points": [0.5]}, {"capacity": "c", "unknowns": {"c": {"guess": 1, "of": "t"}}}, "cannot depend on t"),
        ({"points": [0.5]}, {"initial": "c", "unknowns": {"c": {"guess": 1, "of": "u"}}}, "cannot depend on u"),
        ({"points": [0.5]}, {"source": "c", "unknowns": {"c": {"guess": 1, "of": "x"}}}, 'of = "u" or of = "t"'),
        (
            {"points": [0.5], "sensor": "T1", "uncertainty": {"offset": 1}},
            {"initial": fi.Tabulated([0, 1], x=[0, 1], sensor="T1", uncertainty={"offset": 2})},
            "T1 is used twice",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(data, more, cause):
    with pytest.raises(fi.InputError, match=cause):
        read(fi.Data(**data), **more)
