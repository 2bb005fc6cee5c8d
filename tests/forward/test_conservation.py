"""An insulated body stores what is put in, however briefly or narrowly that is done."""

import numpy as np
import pytest
from cases import codes
from hypothesis import given, settings
from hypothesis import strategies as st
from phases import couple, neumann
from scipy.special import erf

import fem_inverse as fi
from fem_inverse.model.tabulated import Tabulated

ROOT_PI = np.sqrt(np.pi)


def insulated(flux=0, gamma=None, mesh=None, **more):
    given = {"final_time": 1, "initial": 0, "boundaries": {"left": fi.Boundary(flux=flux, gamma=gamma)}}
    return fi.Problem(mesh or fi.box(0, 1, 20), **given | more)


def table(values, **column):
    return Tabulated(np.array(values, dtype=float), **{name: np.array(x, dtype=float) for name, x in column.items()})


def mean(solution, of=np.asarray):
    mass = solution._run.space.mass
    return np.sum(mass @ of(solution.u)) / mass.sum()


# Each has an area of 1, around `at`.
PULSES = {
    "box": lambda at, w: f"where({at} < t < {at + w}, {1 / w}, 0)",
    "abs": lambda at, w: f"(abs(t - {at}) < {w})/{2 * w}",
    "bell": lambda at, w: f"exp(-((t - {at})/{w})^2)/{w * ROOT_PI}",
    "roof": lambda at, w: f"max({w} - abs(t - {at}), 0)/{w * w}",
    "ramps": lambda at, w: table([0, 0, 1 / w, 0, 0], t=[0, at, at + w / 3, at + 2 * w, 1]),
    "steps": lambda at, w: table([0, 0, 1 / w, 1 / w, 0, 0], t=[0, at, at, at + w, at + w, 1]),
    "callable": lambda at, w: lambda t: (np.abs(t - at) < w + 2e-5) / (2 * w + 4e-5),
}
# The capacity, and its integral from 0, with a latent heat of 1/2 at `at`.
CAPACITIES = {
    "plain": lambda at, w: (2, lambda u: 2 * u),
    "box": lambda at, w: (f"1 + ({at} < u < {at + w})/{2 * w}", lambda u: u + np.clip((u - at) / w, 0, 1) / 2),
    "bell": lambda at, w: (
        f"1 + exp(-((u - {at})/{w})^2)/{2 * w * ROOT_PI}",
        lambda u: u + (1 + erf((u - at) / w)) / 4,
    ),
    "table": lambda at, w: (
        table([1, 1, 1 + 0.5 / w, 1 + 0.5 / w, 1, 1], u=[0, at, at, at + w, at + w, 2]),
        lambda u: u + np.clip((u - at) / w, 0, 1) / 2,
    ),
}


@settings(max_examples=30)
@given(
    st.sampled_from(list(PULSES)),
    st.tuples(st.floats(0.1, 0.7), st.floats(-6, -1.7)),
    st.sampled_from(list(CAPACITIES)),
    st.tuples(st.floats(0.1, 0.4), st.floats(-4, -1.7)),
    st.sampled_from(["flux", "source"]),
)
def test_random_pulses_and_capacities_conserve_heat(pulse, when, peak, where, way):
    capacity, enthalpy = CAPACITIES[peak](where[0], 10 ** where[1])
    problem = insulated(capacity=capacity, mesh=fi.box(0, 1, 6), **{way: PULSES[pulse](when[0], 10 ** when[1])})
    solution = fi.simulate(problem, 5, tolerance=3e-4)
    assert mean(solution, enthalpy) == pytest.approx(1, abs=3e-3)
    assert "balance" not in codes(solution)


@pytest.mark.parametrize(
    ("change", "stored"),
    [
        ({"flux": "where(t < 1e-7, 1e7, 0)"}, 1),
        ({"flux": "t < 1"}, 1),
        ({"flux": "sin(40*pi*t) > 0"}, 0.5),
        ({"flux": lambda t: 1e4 if 0.5 < t < 0.5001 else 0}, 1),
        ({"flux": "t + exp(-((t - 0.4)/1e-3)^2)"}, 0.5 + 1e-3 * ROOT_PI),
        ({"source": "where(0.5 < t < 0.5001, 1e4, 0)*(1 - u)"}, 1 - np.exp(-1)),
        ({"source": "-where(0.5 < t < 0.5001, 1e4, 0)*(u - x)", "initial": "x"}, 0.5),
        ({"source": "where(abs(x - 0.41234) < 1e-5, 5e4, 0)"}, 1),
        ({"source": "where(abs(x - 0.41234) < 1e-3, 500, 0) - u"}, 1 - np.exp(-1)),
        ({"source": "exp(-((x - 0.41234)/1e-3)^2)/1e-3"}, ROOT_PI),
        ({"flux": lambda t: np.sum(np.exp(-(((t - np.array([0.3, 0.6])) / 0.01) ** 2)))}, 0.02 * ROOT_PI),
        ({"initial": "where(x < 1e-4, 1e4, 0)"}, 1),
    ],
)
def test_what_is_brief_or_narrow_is_not_lost(change, stored):
    solution = fi.simulate(insulated(**change), 50)
    assert mean(solution) == pytest.approx(stored, abs=2e-4) and not solution.warnings


@pytest.mark.parametrize(
    ("d", "change", "stored"),
    [
        (1, {"source": lambda x: 1.0 * (np.abs(x - 0.4321) < 0.01)}, 0.02),
        (1, {"flux": "1e6*exp(-t/1e-6)"}, 1),
        (2, {"source": "(x - 0.41)^2 + (y - 0.53)^2 < 0.01"}, 0.01 * np.pi),
        (2, {"source": "where(abs(x - 0.4123) < 1e-3, 500, 0)*where(0.5 < t < 0.51, 100, 0)"}, 1),
        (2, {"source": "exp(-((x - 0.43)^2 + (y - 0.37)^2)/0.01^2)"}, 1e-4 * np.pi),
        (2, {"flux": "where(abs(y - 0.4123) < 0.01, 50, 0)"}, 1),
        (3, {"flux": "(y - 0.53)^2 + (z - 0.5)^2 < 0.04"}, 0.04 * np.pi),
    ],
)
def test_a_heater_that_is_small_beside_a_cell_or_a_step_has_its_true_size(d, change, stored):
    solution = fi.simulate(insulated(mesh=fi.box([0] * d, [1] * d, 10 if d < 3 else 3), **change), 50)
    assert mean(solution) == pytest.approx(stored, rel=2e-3)


@pytest.mark.parametrize(
    ("d", "change"),
    [
        (1, {"source": "where(abs(x - 0.4321) < 0.001, 1000*(100 - u), 0)"}),
        (1, {"source": "(1 + x^2)*(100 - u)"}),
        (2, {"flux": "where(y < 0.33, 500, 0)", "gamma": "where(y < 0.33, 5, 0)"}),
        (2, {"flux": "50*exp(-((y - 0.43)/0.03)^2)*(100 - u)"}),
    ],
)
def test_an_exchange_on_a_patch_ends_at_its_equilibrium(d, change):
    problem = insulated(mesh=fi.box([0] * d, [1] * d, 6), final_time=200, initial=20, **change)
    assert fi.simulate(problem, 1).u == pytest.approx(100, abs=0.02)


@settings(max_examples=25)
@given(
    st.sampled_from([(None, 1), ("cylinder", 1), ("sphere", 1), (None, 2), ("cylinder", 2), (None, 3)]),
    st.floats(0.1, 0.9),
    st.sampled_from([None, 0, 3, "50*(t > 0.5)", "1e6*t"]),
    st.sampled_from([0.1, 1000, "1 + u^2"]),
    st.sampled_from([1, 2]),
)
def test_layers_conserve_heat_on_every_measure(body, radius, conductance, coefficient, degree):
    """A core starts at 1 and has a source of 2, and a flux of 3 enters the skin."""
    symmetry, d = body
    core = fi.Region(where=f"x < {radius}", coefficient=coefficient, capacity=5, source=2, initial=1)
    k, factor = {None: (0, 1), "cylinder": (1, 2 * np.pi), "sphere": (2, 4 * np.pi)}[symmetry]
    problem = insulated(
        mesh=fi.box([0] * d, [1] * d, [6, 2, 1][:d], breaks={"x": [radius]}),
        symmetry=symmetry,
        regions={"core": core, "shell": fi.Region(where=f"x > {radius}", capacity=2)},
        contacts=[] if conductance is None else fi.Contact(between=["core", "shell"], conductance=conductance),
        boundaries={"right": fi.Boundary(flux=3)},
    )
    solution = fi.simulate(problem, "1 + u^2", order=degree, tolerance=1e-3)
    inside, outside = (np.sum(part.mass @ solution.u) for part in solution._run.space.parts)
    assert 5 * inside + 2 * outside == pytest.approx(factor * (7 * radius ** (k + 1) / (k + 1) + 3), rel=1e-3)
    assert "balance" not in codes(solution)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("symmetry", "d", "k"), [(None, 1, 1), ("cylinder", 1, 2), ("sphere", 1, 3), ("cylinder", 2, 2), (None, 3, 1)]
)
def test_a_hot_core_of_two_cells_keeps_its_heat(symmetry, d, k, degree):
    """The core is 0.1^k of the body. Its capacity is 5, and the rest's 2."""
    core = {"core": fi.Region(where="x < 0.1", coefficient=3, capacity=5, initial=1)}
    mesh = fi.box([0] * d, [1] * d, [6, 2, 2][:d], breaks={"x": [0.1]})
    problem = fi.Problem(mesh, symmetry=symmetry, final_time=50, initial=0, capacity=2, regions=core)
    assert fi.simulate(problem, 1, order=degree).u == pytest.approx(5 / (5 + 2 * (10**k - 1)), rel=1e-3)


def test_steps_end_at_jumps_and_at_corners_that_matter():
    flux = table([0, 0, 1, 3, 3], t=[0, 0.2345, 0.2345, 0.6789, 1])
    times = fi.simulate(insulated(flux), 1).times
    assert np.abs(times[:, None] - [0.2345, 0.6789]).min(axis=0) == pytest.approx(0, abs=1e-11)


def test_a_long_smooth_table_takes_no_more_steps_than_its_formula():
    t = np.linspace(0, 1, 150_000)
    counts = [len(fi.simulate(insulated(flux), 1).times) for flux in (Tabulated(np.sin(3 * t), t=t), "sin(3*t)")]
    assert counts[0] <= 1.1 * counts[1] < 250


def test_equal_steps_are_split_at_jumps_and_warn_of_what_they_miss():
    assert mean(fi.simulate(insulated(PULSES["box"](0.61, 0.01)), 1, steps=10)) == pytest.approx(1)
    assert codes(fi.simulate(insulated(PULSES["bell"](0.65, 1e-3)), 1, steps=10)) == {"balance"}


def test_a_narrow_peak_of_a_carries_its_flux():
    """In the steady state, A(u) = x: the peak's area of 1 holds u at 1/2 from x = 1/2 to 3/2."""
    ends = {"left": fi.Boundary(dirichlet=0), "right": fi.Boundary(flux=1)}
    problem = fi.Problem(fi.box(0, 2, 20), final_time=100, initial=0, boundaries=ends)
    a = f"1 + exp(-((u - 0.5)/1e-5)^2)/{1e-5 * ROOT_PI}"
    assert fi.simulate(problem, a, tolerance=1e-3)([0.3, 1, 2]) == pytest.approx([0.3, 0.5, 1], abs=1e-4)


@pytest.mark.parametrize(("d", "ceiling"), [(1, 0.06), (2, 0.25)])
def test_water_freezes_as_neumann_found(d, ceiling):
    x, t = (a.ravel() for a in np.meshgrid([0.004, 0.01, 0.02], np.arange(30, 1801, 30)))
    problem = fi.Problem(
        fi.box(0, 0.08) if d == 1 else fi.box([0, 0], [0.08, 0.004], [60, 3]),
        final_time=1800,
        initial=10,
        capacity="where(u < 0, 1.9e6, 4.2e6) + where(abs(u) < 0.1, 1.67e9, 0)",
        boundaries={"left": fi.Boundary(dirichlet=-15)},
        data=fi.Data(np.column_stack([x, 0 * x + 0.002])[:, :d], times=t),
    )
    solution = fi.simulate(problem, "where(u < 0, 2.2, 0.56)")
    error = solution.predicted - neumann(x, t, -15, 10, (2.2, 1.9e6), (0.56, 4.2e6), 3.34e8)
    assert np.sqrt(np.mean(error**2)) < ceiling and not solution.warnings


def test_three_phases_with_no_conduction_between_them():
    exact, fronts = couple([(0, 0.2, 1), (0.45, 0.55, 2), (0.85, 1, 0.5)])
    x = np.linspace(-4, 3, 200)
    x = x[np.abs(x[:, None] - fronts).min(axis=1) > 0.04]
    problem = fi.Problem(fi.box(-7, 7, 400), final_time=1, initial="x > 0", data=fi.Data(x))
    solution = fi.simulate(problem, "(u < 0.2) + 2*(0.45 < u < 0.55) + 0.5*(u > 0.85)", tolerance=1e-3)
    assert solution.predicted == pytest.approx(exact(x), abs=4e-3)
