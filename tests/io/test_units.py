"""[units]: what is converted, what is refused, and what stays as it is."""

from dataclasses import replace

import numpy as np
import pytest
from logs import SECONDS, VALUES, csv, said, stamps
from pytest import approx

import fem_inverse as fi
from fem_inverse.model.units import span_in

SI = {"length": "m", "time": "s", "u": "degC", "a": "W/(m*K)"}
DATA = '[[data]]\nfile = "a.csv"\nx = 0.01\nt = { column = 1 }\nvalue = { column = 2 }\n'


@pytest.fixture
def load(tmp_path):
    def load(table, rest=DATA, equation="capacity = 2e6", final_time=330, **changes):
        units = "\n".join(f'{key} = "{text}"' for key, text in (SI | changes).items() if text)
        head = f"[mesh]\ninterval = [0, 0.02]\ncells = 4\n[equation]\nfinal_time = {final_time}\ninitial = 20\n"
        (tmp_path / "a.csv").write_text(table, encoding="utf-8")
        (tmp_path / "p.toml").write_text(f"[units]\n{units}\n{head}{equation}\n{rest}", encoding="utf-8")
        return fi.load_problem(tmp_path / "p.toml")

    return load


@pytest.mark.parametrize(
    "header",
    [
        "t (min),T (°F)",
        "t [min],T [degF]",
        "t / min,T / °F",
        "t \uff08min\uff09,T \uff08°F\uff09",  # brackets of full width
        "t in minutes,T in Fahrenheit",
        "t (Min),T (front) [deg F]",
        "t(min),T(F)",
        "t (min),T (℉)",
        "time_min,Temp_F",
        "t,T\nmin,Deg F\n,Avg",
        "t,T\n[min],[°F]",
        '"t, min","Temp, °F (LGR S/N: 2045, SEN S/N: 2045)"',
        "Y_Unit_Label,Deg F\nX_Dimension,Time\nt (min),T",
    ],
)
def test_every_way_to_state_a_unit_is_converted(load, header):
    data = load(
        csv(header, SECONDS / 60, 32 + 1.8 * VALUES), DATA.replace("{ column = 1 }", name_of(header))
    ).model.data
    assert data.times == approx(SECONDS) and data.values == approx(VALUES)


def name_of(header):
    first = next(line for line in header.split("\n") if line.lstrip('"').startswith("t"))
    return '"t, min"' if first.startswith('"') else f'"{first.split(",")[0]}"'


def test_a_unit_in_each_cell_is_converted(load):
    assert load(csv("t,T", SECONDS, [f"{u + 273.15:.3f} K" for u in VALUES])).model.data.values == approx(VALUES)


def test_without_the_table_nothing_is_converted(load):
    problem = load(csv("t (min),T (°F)", SECONDS, VALUES), length="", time="", u="", a="")
    assert problem.model.data.times == approx(SECONDS) and problem.model.data.values == approx(VALUES)
    assert not problem.notices and not problem.labels


def test_noise_and_offset_are_differences(load):
    table = csv("t (s),T (K),sd (°F)", SECONDS, VALUES + 273.15, 0.9 + 0 * VALUES)
    rest = DATA.replace("column = 2", "column = 2, offset = 1") + 'noise = "sd"'
    data = load(table, rest).model.data
    assert data.values == approx(VALUES + 1) and data.noise == approx(0.5)


def test_a_scale_switches_the_conversion_off_and_an_offset_is_not_added_twice(load):
    table = csv("t (s),T (mV)", SECONDS, VALUES / 25)
    assert load(table, DATA.replace("column = 2", "column = 2, scale = 25")).model.data.values == approx(VALUES)
    with pytest.raises(fi.InputError, match="a second time"):
        load(csv("t,T (K)", SECONDS, VALUES + 273.15), DATA.replace("column = 2", "column = 2, offset = -273"))


def test_each_sensor_and_each_input_has_its_own_unit(load):
    columns = SECONDS, VALUES + 273.15, 32 + 1.8 * VALUES, SECONDS / 1e4, 0 * VALUES + 2, 0 * VALUES + 0.001
    table = csv("t (s),A (K),B (°F),q (W/cm2),c (J/cm3K),h (W/mm²·K)", *columns)
    rest = """
    [boundary.left]
    dirichlet = { file = "a.csv", t = "t", value = "A" }
    [boundary.right]
    flux = { file = "a.csv", t = "t", value = "q" }
    gamma = { file = "a.csv", t = "t", value = "h" }
    [[data]]
    file = "a.csv"
    sensors = { A = 0.005, B = 0.01 }
    [[data]]
    file = "a.csv"
    measures = "flux"
    value = "q"
    """
    model = load(table, rest, 'capacity = { file = "a.csv", u = "B", value = "c" }').model
    assert model.data.values == approx(np.r_[VALUES, VALUES, SECONDS])
    left, right = model.conditions
    assert left.dirichlet({"t": SECONDS}) == approx(VALUES) and right.flux({"t": SECONDS}) == approx(SECONDS)
    capacity = model.materials[0].capacity
    assert right.gamma({"t": 0.0}) == approx(1e3) and capacity({"u": 25.0}) == approx(2e6)
    assert capacity.function.spans["u"] == approx((VALUES[0], VALUES[-1]))


def test_places_and_shares(load):
    profile = '[[data]]\nfile = "a.csv"\n'
    units = {"u": "1", "a": "m^2/s", "equation": ""}
    x = np.linspace(0, 20, 12)
    for table in (csv("x (mm),u (at.%)", x, VALUES), csv("x / mm,u (%)", x, [f"{u}%" for u in VALUES])):
        data = load(table, profile, **units).model.data
        assert data.points.ravel() == approx(x / 1e3) and data.values == approx(VALUES / 100)
    with pytest.raises(fi.InputError, match="at%, which cannot be converted to wt%"):
        load(csv("x (mm),u (at%)", x, VALUES), profile, **units | {"u": "wt%"})


def test_clocks_of_two_files_share_one_axis_in_hours(load, tmp_path):
    (tmp_path / "b.csv").write_text(csv("Time,T", stamps("%H:%M:%S", seconds=SECONDS + 90), VALUES))
    table = csv("Time,T", stamps("%H:%M:%S"), VALUES)
    rest = DATA + DATA.replace("a.csv", "b.csv")
    problem = load(table, rest, "", final_time=0.2, time="h", a="m^2/h")
    assert problem.model.data.times == approx(np.r_[SECONDS, SECONDS + 90] / 3600)


@pytest.mark.parametrize("header", ["t (s),T (mV)", "t (mm),T (°C)", "t,T\ns,W", "t (s),T (%)"])
def test_a_unit_of_the_wrong_kind_is_refused(load, header):
    with pytest.raises(fi.InputError, match=r"a\.csv: column .* cannot be converted to"):
        load(csv(header, SECONDS, VALUES))


@pytest.mark.parametrize("header", ["t,T_Avg(1)", "t,T (5 mm)", "t,T_min", "t,T_x_5-72mm", "t,T_K,T_L", "t,T_in"])
def test_what_only_looks_like_a_unit_is_left_alone(load, header):
    problem = load(csv(header, SECONDS, *[VALUES] * header.count(",")))
    assert problem.model.data.values == approx(VALUES) and not problem.notices


@pytest.mark.parametrize("text", ["Std", "m**9**9**9", "m^9^9^9", "m*9**9**9"])
def test_an_unknown_unit_is_named(load, text):
    assert "is no known unit" in said(load(csv(f"t ({text}),T", SECONDS, VALUES)), "units")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"length": "s"}, "no unit of length"),
        ({"time": "m"}, "no unit of time"),
        ({"u": "warmth"}, "u = 'warmth' is no known unit"),
        ({"a": "W/m^2"}, "no unit of a conductivity"),
        ({"a": "degC"}, "no unit of a conductivity"),
        ({"u": "mol/m^3"}, "no unit of a conductivity"),
        ({"length": ""}, "give those too"),
        ({"equation": ""}, r"needs a capacity in J/\(.*m³.*\), and none is given"),
        ({"a": "m^2/s"}, r"capacity = 2e\+06 is a heat capacity"),
        ({"a": "mm^2/s", "equation": ""}, r'write a = "m\^2/s"'),
    ],
)
def test_the_unit_of_a_is_checked_against_the_rest(load, changes, cause):
    with pytest.raises(fi.InputError, match=cause):
        load(csv("t,T", SECONDS, VALUES), **changes)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"equation": "capacity = 900"}, "density times the specific heat"),
        ({"time": "h", "equation": "capacity = 555"}, "a capacity in"),
        ({"length": "mm", "equation": "capacity = 2"}, "a capacity in"),
    ],
)
def test_an_unlikely_capacity_and_mixed_units_are_named_once(load, changes, warning):
    problem = load(csv("t,T", SECONDS, VALUES), **changes)
    assert said(replace(problem, name="again")).count(warning) == 1


@pytest.mark.parametrize("a", ["W/(m*K)", "W/m/K", "W/mK", "W/m·K", "W/m-K", "W m-1 K-1", "W/(m*degC)", "W m⁻¹ K⁻¹"])
def test_the_spellings_of_a_conductivity(a):
    units = fi.Units(**SI | {"a": a})
    assert units.conversion("J/(cm^3*K)", "capacity").scale == approx(1e6) and not units.mixture(
        {"capacity", "flux", "source"}
    )
    assert units.labels()["flux"] == "W/m²"


@pytest.mark.parametrize(
    ("units", "labels"),
    [
        (SI, {"u": "°C", "difference": "K", "a": "W/(m·K)", "source": "W/m³", "capacity": "J/(m³·K)"}),
        ({"length": "um", "time": "h", "u": "1"}, {"length": "µm", "u": "", "a": "µm²/h"}),
        ({"length": "m", "time": "s", "u": "Pa", "a": "mol/(m*s*Pa)"}, {"flux": "mol/(m²·s)"}),
        ({"length": "mm", "time": "h", "u": "cells/mm^2", "a": "mm^2/h"}, {"difference": "cells/mm²"}),
    ],
)
def test_labels(units, labels):
    assert fi.Units(**units).labels(has_capacity="a" in units).items() >= labels.items()


def test_only_what_the_problem_gives_can_have_a_mixed_unit():
    units = fi.Units(**SI | {"u": "degF"})
    assert not units.mixture({"capacity", "dirichlet"}) and "a flux in" in units.mixture({"capacity", "flux"})


def test_a_narrow_span_keeps_its_ends_apart():
    assert (span_in(1273.15, 1273.45, "K"), span_in(21, 618.01, "")) == ("1273.15 to 1273.45 K", "21 to 618")
