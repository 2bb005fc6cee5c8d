"""Which tables count as measured, and what smoothing makes of them."""

from dataclasses import replace

import numpy as np
import pytest

import fem_inverse as fi
from fem_inverse.forward.parameters import Parameters
from fem_inverse.model.sensors import Sensor
from fem_inverse.observe.predictor import Predictor
from fem_inverse.prepare.inputs import with_inputs_measured
from fem_inverse.study.synthetic import synthesise

T = np.linspace(0, 1, 201)
RNG = np.random.default_rng(0)


def measured(table, key="dirichlet"):
    given = (
        {"initial": table} if key == "initial" else {"initial": 0, "boundaries": {"left": fi.Boundary(**{key: table})}}
    )
    inputs = with_inputs_measured(fi.Problem(fi.box(0, 1, 4), final_time=1, **given).model, 1.0)
    return inputs, next(quantity for quantity in inputs.model.quantities if quantity.shares[0].is_table)


def test_a_log_loses_most_of_its_noise():
    inputs, smooth = measured(fi.Tabulated(RNG.normal(np.sin(5 * T), 0.02), t=T))
    assert np.std(smooth({"t": T}) - np.sin(5 * T)) < 0.008 and inputs.input_errors[0].noise == pytest.approx(
        0.02, rel=0.25
    )


@pytest.mark.parametrize(
    "true", [lambda t: 1.0 * (t > 0.402), lambda t: np.minimum(8 * t, 1), lambda t: np.sin(150 * t)]
)
def test_steps_corners_and_fast_waves_stay(true):
    values = RNG.normal(true(T), 2e-3)
    smooth, fine = measured(fi.Tabulated(values, t=T), "flux")[1], np.linspace(0, 1, 5001)
    assert np.abs(smooth({"t": T}) - true(T)).max() < 0.05 and np.abs(smooth({"t": fine})).max() < 1.03


@pytest.mark.parametrize(
    "table",
    [
        fi.Tabulated(RNG.normal(T[::20], 0.01), t=T[::20]),
        fi.Tabulated(np.repeat(np.arange(20) / 20, 2), t=np.ravel([np.arange(20), np.arange(20) + 0.9], "F") / 19.9),
        fi.Tabulated(RNG.random(201), t=T),
        fi.Tabulated(np.abs(T - 0.3), t=T),
        fi.Tabulated(RNG.normal(T, 0.01), t=T, noise=0),
    ],
    ids=["short", "a staircase", "wild", "straight", "said to be exact"],
)
def test_a_programme_is_left_alone(table):
    inputs, quantity = measured(table)
    assert quantity.function is table and not inputs.input_errors and not inputs.notices


def test_a_short_and_rough_table_keeps_its_rows_since_it_may_be_a_programme():
    steps = np.cumsum(np.tile([10, 0, 6, 2], 10)) / 180
    inputs, quantity = measured(fi.Tabulated(steps, t=(t := np.linspace(0, 1, 40))))
    assert quantity({"t": t}) == pytest.approx(steps) and len(inputs.input_errors) == 1


def test_an_exact_profile_at_uneven_places_has_no_noise():
    x = np.linspace(0, 1, 41) + np.r_[0, RNG.uniform(-0.01, 0.01, 39), 0]
    assert not measured(fi.Tabulated(np.sin(np.pi * x), x=x), "initial")[0].input_errors


def test_a_change_of_the_rate_is_no_gap():
    t = np.r_[np.linspace(0, 0.1, 100), np.linspace(0.11, 1, 90)]
    assert not measured(fi.Tabulated(RNG.normal(t, 0.01), t=t))[0].notices


def test_a_stated_noise_is_carried_for_a_constant_table_too_or_else_named():
    for key, axis in (("dirichlet", "t"), ("initial", "x")):
        (scatter,) = measured(fi.Tabulated(0 * T, noise=0.01, **{axis: T}), key)[0].input_errors
        assert scatter.noise == 0.01 and scatter.roughness > 0
    assert "not in the band" in measured(fi.Tabulated([0, 1], t=[0, 1], noise=0.01))[0].notices[0].message


def test_two_sensors_at_one_place_share_a_table_equally():
    a, b = Sensor("A"), Sensor("B")
    table = fi.Tabulated(RNG.normal(np.tile(T, 2), 0.01), t=np.tile(T, 2), sensor=[a] * 201 + [b] * 201)
    assert measured(table)[1]({"t": 0.5, b.key("offset"): 1.0}) == pytest.approx(table(t=0.5) - 0.5)


@pytest.mark.parametrize(
    "response", [fi.Tabulated([0, 4], u=[20, 100]), "(u - 20)/20", "sqrt((u - 20)^2/400) + 0*log(u - 19.99)"]
)
def test_the_u_behind_a_reading(response):
    data = fi.Data([0.5], [0.03, 1, 3.97], [0, 0.5, 1], response=response)
    problem = fi.Problem(fi.box(0, 1, 4), final_time=1, initial=20, data=data)
    assert problem.model.measured_u == pytest.approx([20.6, 40, 99.4], rel=0.01)


def test_a_measured_start_beside_blurred_data_is_doubted():
    first = fi.Tabulated(RNG.normal(T, 0.01), x=T)
    problem = fi.Problem(fi.box(0, 1, 4), final_time=1, initial=first, data=fi.Data(T, blur=0.1))
    assert "blurred twice" in with_inputs_measured(problem.model, 1.0).notices[0].message


def test_a_glitch_is_left_out_of_a_log_of_u_but_may_be_a_pulse_of_a_flux():
    table = fi.Tabulated(RNG.normal(T, 2e-3) + 0.3 * (T == 0.5), t=T)
    (inputs, held), (_, flux) = measured(table), measured(table, "flux")
    assert "t = 0.5 leap" in inputs.notices[0].message
    assert (held({"t": 0.5}), flux({"t": 0.5})) == pytest.approx((0.5, 0.8), abs=0.01)


def test_the_sensors_along_a_boundary_err_each_at_its_own_place():
    y, t = (grid.ravel() for grid in np.meshgrid([0, 0.4, 1], T))
    table = fi.Tabulated(RNG.normal(y + t, 0.01), y=y, t=t, uncertainty={"offset": 1, "each": "place"})
    problem = fi.Problem(
        fi.box([0, 0], [1, 1], 2), final_time=1, initial=0, boundaries={"left": fi.Boundary(dirichlet=table)}
    )
    inputs, at = with_inputs_measured(problem.model, 1.0), {"y": np.array([0, 0.2, 0.4, 1]), "t": 0.3}
    held = inputs.model.conditions[0].dirichlet
    assert len(inputs.input_errors) == 3 and held(at) == pytest.approx(at["y"] + 0.3, abs=0.005)
    assert held(at) - held(at | {table.sensors[1].key("offset"): 1.0}) == pytest.approx([0, 0.5, 1, 0])


def test_the_time_steps_do_not_chase_the_noise_of_a_long_log():
    def steps(rows):
        t = np.linspace(0, 1, rows)
        inputs, smooth = measured(fi.Tabulated(RNG.normal(np.sin(5 * t), 0.01), t=t))
        assert np.std(smooth({"t": t}) - np.sin(5 * t)) < 0.01 * np.sqrt(150 / rows)
        assert len(smooth.function.values) < 20_000
        return len(Predictor(inputs.model).run(Parameters.of(1, {}), 1e-6).timeline.times)

    assert steps(50_000) < 1.5 * steps(500)


def test_simulate_smooths_a_long_noisy_log_and_says_so():
    def solved(wall):
        held, data = {"left": fi.Boundary(dirichlet=wall)}, fi.Data([0.1], times=T)
        return fi.simulate(fi.Problem(fi.box(0, 1, 50), final_time=1, initial=0, boundaries=held, data=data), 1)

    t = np.linspace(0, 1, 50_000)
    logged, exact = solved(fi.Tabulated(RNG.normal(np.sin(5 * t), 0.01), t=t)), solved("sin(5*t)")
    assert logged.predicted == pytest.approx(exact.predicted, abs=1e-3) and len(logged.times) < 5 * len(exact.times)
    assert [warning.code for warning in logged.warnings] == ["assumed-input"]
    assert not solved(fi.Tabulated(np.sin(5 * t), t=t)).warnings


def test_a_step_in_a_long_log_stays_sharp_and_leaves_no_noise_elsewhere():
    t = np.linspace(0, 1, 20_000)
    exact = 1.0 * (t > 0.1) * (t < 0.6)
    inputs, smooth = measured(fi.Tabulated(RNG.normal(exact, 0.005), t=t))
    assert np.abs(smooth({"t": t}) - exact).max() < 0.002
    assert len(Predictor(inputs.model).run(Parameters.of(1, {}), 1e-4).timeline.times) < 1000


def test_a_step_that_a_noisy_log_states_by_a_repeated_time_stays_sharp():
    t = np.sort(np.r_[T, T[80]])
    exact = t + (np.arange(len(t)) > 80)
    wall = fi.Tabulated(np.random.default_rng(0).normal(exact, 0.005), t=t)
    between = T[:-1] + 0.0025
    assert measured(wall)[1]({"t": between}) == pytest.approx(between + (between > T[80]), abs=0.02)
    problem = fi.Problem(
        fi.box(0, 1, 20),
        final_time=1,
        initial=0,
        boundaries={"left": fi.Boundary(dirichlet="t + (t > 0.4)")},
        data=fi.Data([0.3], times=T[1::2]),
    )
    values = np.random.default_rng(1).normal(synthesise(problem, 1).values, 0.002)
    logged = replace(
        problem, boundaries={"left": fi.Boundary(dirichlet=wall)}, data=replace(problem.data, values=values)
    )
    result = fi.reconstruct(logged)
    assert result.verdict == "sound" and result.constant["value"] == pytest.approx(1, rel=0.02)
