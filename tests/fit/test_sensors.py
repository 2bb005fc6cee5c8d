"""The errors of sensors: fitted, budgeted, and suspected."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import codes, coverage, observe, rod
from front import PLACES, T, entry, front, logs, miss, wave, width

import fem_inverse as fi

FLUX = fi.Boundary(flux=lambda t: wave(0, t))
START = wave(np.linspace(0, 1, 1001), 0).mean()  # A usual error of the gain leaves this reading as it is.
FORM = {"settings": fi.Settings(formula="a0 + a1*u"), "unknowns": {"a0": 0.5, "a1": 0.5}}


def moved(result, other):
    """How far a is from the other's, in percent."""
    return 100 * np.sqrt(np.mean(np.log(other.coefficient(result.coefficient.u) / result.coefficient.a) ** 2))


@pytest.mark.parametrize(("size", "ceiling"), [(0.01, 0.06), (0.0025, 0.02)])
def test_stated_errors_are_fitted_and_the_band_holds(size, ceiling):
    """The data cannot fix all nine errors, so the doubt about a goes with their size: 2 % needs the better sensors."""
    errors = {"x": (1, -1.2, 0.4), "offset": (-1, 0.6, 1.2), "gain": (1.2, -0.8, -1)}  # in standard deviations

    def read(x, t):
        shift, offset, gain = (size * errors[kind][PLACES.index(x)] for kind in errors)
        return wave(x + shift, t) * (1 + gain) + offset

    result = fi.reconstruct(front(logs(size / 5, read=read, uncertainty=dict.fromkeys(errors, size)), FLUX))
    assert miss(result)[0] < width(result) < ceiling and miss(result)[1] == 1 and not result.warnings
    for found in result.corrections:
        true = size * errors[found["key"]][int(found["sensor"][1]) - 1]
        assert abs(found["value"] - true) < 3 * found["error"] < 0.03


def test_each_place_of_a_long_table_errs_by_itself_and_a_gross_error_is_named():
    sets = logs(read=lambda x, t: wave(x, t) + 0.05 * (x == 0.45))
    table = fi.Data(np.repeat(PLACES, len(T)), np.ravel([s.values for s in sets]), np.tile(T, 3), name="log")
    result = fi.reconstruct(front(replace(table, uncertainty={"offset": 0.01, "each": "place"}), FLUX))
    assert [found["value"] for found in result.corrections] == pytest.approx([0, 0.05, 0], abs=2e-3)
    assert codes(result) == {"sensor-conflict"} and "offset of log at (0.45)" in result.warnings[0].message


def test_a_column_that_is_used_twice_errs_once(tmp_path):
    """T0 drives the model and T0 to T4 start it. Only if all those share their offsets is the start right."""
    places, offsets = np.array([0, 0.1, 0.2, 0.3, 0.4]), np.array([0.5, -0.4, 0.3, 0.6, 0])
    t = np.linspace(0, 0.05, 41)[:, None]
    values = 10 + 20 * places + offsets + np.random.default_rng(0).normal(0, 2e-3, (41, 5)) * (t > 0)
    np.savetxt(tmp_path / "log.csv", np.c_[t, values], delimiter=",", header="t,T0,T1,T2,T3,T4", comments="")
    (tmp_path / "problem.toml").write_text("""
        mesh = { interval = [0, 0.4], cells = 8 }
        [equation]
        final_time = 0.05
        initial = { file = "./log.csv", sensors = { T0 = 0, T1 = 0.1, T2 = 0.2, T3 = 0.3, T4 = 0.4 } }
        [boundary]
        left.dirichlet = { file = "log.csv", t = "t", value = "T0", uncertainty = { offset = 0.5 } }
        right.flux = 20
        [[data]]
        file = "log.csv"
        sensors = { T1 = 0.1, T2 = 0.2, T3 = 0.3 }
        uncertainty = { offset = 0.5 }
        [[data]]
        file = "log.csv"
        x = 0.4
        value = { column = 6 }
    """)
    result = fi.reconstruct(fi.load_problem(tmp_path / "problem.toml"))
    found = {each["sensor"]: each for each in result.corrections}
    assert sorted(found) == [f"T{i} in log.csv" for i in range(4)] and "poor-fit" not in codes(result)
    assert all(
        abs(found[name]["value"] - true) < 3 * found[name]["error"]
        for name, true in zip(sorted(found), offsets, strict=False)
    )
    assert result.misfit < 3e-3


def test_the_budget_agrees_with_reconstructions_from_changed_inputs():
    first, *others = logs(2e-2)
    others[0] = replace(others[0], uncertainty={"x": 0.02})
    problem = front([first, *others], FLUX, **FORM)
    result = fi.reconstruct(problem)
    changed = {
        "place x of T1": lambda c: {"data": [replace(first, points=[0.2 + c]), *others]},
        "place x of T2": lambda c: {"data": [first, replace(others[0], points=[0.45 + c]), others[1]]},
        "offset of T1": lambda c: {"data": [replace(first, values=first.values + c), *others]},
        "gain of T1": lambda c: {"data": [replace(first, values=first.values + c * (first.values - START)), *others]},
        "lag of T1": lambda c: {"data": [replace(first, lag=c), *others]},
        "offset of initial": lambda c: {"initial": lambda x: wave(x, 0) + c},
        "size of boundary.left.flux": lambda c: {
            "boundaries": problem.boundaries | {"left": fi.Boundary(flux=lambda t: (1 + c) * wave(0, t))}
        },
    }
    for name, change in changed.items():
        line = entry(result, name)
        other = fi.reconstruct(replace(problem, **change(line["change"])))
        assert moved(result, other) == pytest.approx(line["effect"], rel=0.2), name
        assert line["stated"] == (name == "place x of T2")


def test_what_is_in_the_band_adds_up_to_it():
    result = fi.reconstruct(front(logs(uncertainty={"x": 0.01, "gain": 0.01}), FLUX, **FORM))
    total = np.linalg.norm([line["effect"] for line in result.budget if line["in_band"]])
    assert total == pytest.approx(
        100 * np.sqrt(np.mean(np.log(result.upper / result.coefficient.a) ** 2)) / 1.96, rel=0.1
    )


@pytest.mark.parametrize(
    ("read", "named"),
    [
        (lambda t: wave(0.45, t) + 0.03, "T2 reads 0.03 high .* uncertainty = { offset = 0.03 }"),
        (lambda t: START + (wave(0.45, t) - START) * 1.05, "T2 shows changes 5(.1)? % too large .* { gain = 0.05,"),
        (lambda t: wave(0.5, t), "T2 lies at an x that is 0.05 greater than stated .* { x = 0.05 }"),
    ],
)
def test_a_systematic_residual_names_the_sensor_and_the_key(read, named):
    result = fi.reconstruct(front(logs(read=lambda x, t: read(t) if x == 0.45 else wave(x, t)), FLUX))
    (note,) = result.warnings
    assert note.code == "flaw" and re.search(named, note.message) and miss(result)[1] > 0.9


def test_a_noisy_table_is_smoothed_and_widens_the_band_as_does_a_gap():
    """The table is five times as noisy as the logs, so that its share of the band is not lost beside theirs."""
    noisy, kept = np.random.default_rng(1).normal(wave(0, T), 0.01), np.abs(T - 0.8) > 0.3
    tables = [fi.Tabulated(wave(0, T), t=T), fi.Tabulated(noisy, t=T), fi.Tabulated(noisy[kept], t=T[kept])]
    exact, rough, broken = (fi.reconstruct(front(logs(2e-3)[1:], fi.Boundary(dirichlet=table))) for table in tables)
    assert [codes(result) for result in (exact, rough, broken)] == [set(), set(), {"table-gap"}]
    assert 1.3 * width(exact) < width(rough) < width(broken) and miss(broken)[0] < width(broken)
    assert miss(rough)[1] > 0.9 and miss(broken)[1] == 1
    assert entry(rough, "noise of boundary.left.dirichlet")["change"] == pytest.approx(0.01, rel=0.3)


def test_an_uncertainty_holds_in_every_problem_that_uses_the_sensor():
    first, *others = logs(read=lambda x, t: wave(x, np.maximum(t - 0.02, 0) if x == 0.2 else t))
    problems = [front([replace(first, sensor="T1", uncertainty=stated), *others]) for stated in (None, {"lag": 0.02})]
    result = fi.reconstruct(problems)
    (lag,) = result.corrections
    assert lag["value"] == pytest.approx(0.02, rel=0.15) and not result.warnings


def test_one_table_on_two_boundaries_is_one_sensor_and_near_places_are_two():
    table = fi.Boundary(dirichlet=fi.Tabulated(wave(0, T), t=T, uncertainty={"offset": 0.1}))
    data = fi.Data([0.500001, 0.500002], uncertainty={"gain": 0.1, "each": "place"})
    assert sum(bool(sensor.uncertainty) for sensor in front(data, table, table).model.sensors) == 3


def test_a_dense_array_of_sensors_shares_its_errors():
    many = [
        fi.Data([x], wave(x, T[::10]) + 1e-3 * np.sin(1e3 * x + T[::10] * 70), T[::10]) for x in np.linspace(0.1, 1, 31)
    ]
    result = fi.reconstruct(front(many))
    gain = entry(result, "gain of each of the 31 sensors")
    # The budget tries a gain that such precise data could hide, far below 1 %. The bound is for each 1 % of it.
    assert len(result.budget) < 20 and gain["effect"] * 0.01 / gain["change"] > 0.5
    other = fi.reconstruct(
        front([replace(data, values=data.values + gain["change"] * (data.values - START)) for data in many])
    )
    assert moved(result, other) == pytest.approx(gain["effect"], rel=0.2)


def test_a_heater_that_is_switched_between_two_rows_of_its_log_raises_no_alarm():
    t, rng = np.linspace(0, 1, 101), np.random.default_rng(0)
    data = fi.Data(np.repeat([0.9, 0.6], 100), times=np.tile(t[1:], 2))
    problem, truth = observe(rod(flux="3*(0.2015 < t < 0.6012)", data=data, cells=20))
    log = fi.Boundary(flux=fi.Tabulated(rng.normal(3 * ((t > 0.2015) & (t < 0.6012)), 2e-3), t=t))
    result = fi.reconstruct(replace(problem, boundaries=problem.boundaries | {"right": log}))
    assert not result.warnings and coverage(result, truth) > 0.9
