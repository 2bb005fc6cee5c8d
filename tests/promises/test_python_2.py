"""A program written against what release 2 added to the Python interface. Add to it, but change nothing it asks for.

The rod has the exact solution u = x + t for a = 1 + u.
"""

import inspect
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skfem
from cases import ROOT
from matplotlib import pyplot
from pytest import approx

import fem_inverse as fi

# The arguments in their order, with their defaults. "..." stands for a default that is made anew for each call.
SIGNATURES = {
    "Boundary": "*, dirichlet=None, flux=None, gamma=None, where=None",
    "Coefficient": "u, a, below=None, above=None",
    "Contact": "*, between, conductance",
    "ConvergenceError": "message, result=None",
    "Data": "points=None, values=None, times=None, noise=None, name='', rows=None, region=None, *, measures=None, "
    "over=None, blur=None, lag=None, response=None, uncertainty=None, sensor=None",
    "Interrupted": "result",
    "ObservationCurve": "path, field, mesh=None, *, kappa=None",
    "PatchRecovery": "points, values, *, degree=4, noise=None, patch_size=None, mesh=None",
    "Problem": "mesh, *, final_time, start_time=0.0, symmetry=None, initial, source=0.0, capacity=1.0, boundaries=..., "
    "regions=..., contacts=(), data=(), settings=..., unknowns=..., units=..., name='', notices=(), files=(), "
    "checksums=...",
    "Region": "*, where=None, coefficient=None, capacity=None, source=None, initial=None",
    "Result": "*, method, reason='', converged, iterations, coefficient, lower=None, upper=None, misfit, noise, "
    "warnings, history, iterates, solution_range, curve=None, contraction=None, undetermined=..., unknowns=..., "
    "unknown_curves=..., constant=None, budget=..., corrections=..., data_sets=..., formula=None, comparisons=..., "
    "units=..., checksums=..., inputs=..., versions=..., fit, fields",
    "Settings": "*, method='auto', start=None, known=None, below=None, above=None, max_iterations=50, formula=None, "
    "curve=None, curves=(), kappa=None, sensor=None",
    "Tabulated": "values, *, noise=None, uncertainty=None, sensor=None",
    "Units": "*, length=None, time=None, u=None, a=None",
    "Unknown": "guess, *, error=None, min=None, max=None, of=None",
    "box": "lower, upper, cells=None, *, breaks=None",
    "find_curve": "field, mesh, *, kappa=None",
    "load_problem": "path",
    "load_result": "folder",
    "read_mesh": "path",
    "reconstruct": "problem, method=None, *, strict=True",
    "save_result": "result, folder",
    "simulate": "problem, coefficient, *, tolerance=None, steps=None, order=2, snapshots=()",
}
METHODS_AND_PROPERTIES = {
    "Coefficient": "range",
    "ObservationCurve": "phi",
    "PatchRecovery": "sizes patch_size everywhere along covers allow_for_blur",
    "Problem": "labels",
    "Result": "range predicted verdict next_step measured_range band_width table plot",
    "Settings": "paths function",
    "Solution": "predicted points u times range time_error",
    "Tabulated": "rows places weights noise fingerprint",
    "Units": "stated labels of conversion doubts mixture",
    "Unknown": "bounds",
}
CODES = (
    "assumed-input balance bound-conflict confounded curves-disagree cut-cells discretisation formula-misfit "
    "ignored-cells ignored-rows initial-conflict known-conflict mesh-seam noise-undetermined not-converged "
    "not-positive outliers poor-fit poorly-determined range-condition range-cut scale-undetermined sensor-conflict "
    "table-gap units unknown-undetermined wide-band"
)
X, T = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 11), np.linspace(0, 1, 11)))
MEASURED = np.random.default_rng(0).normal(X + T, 1e-3)
U = np.linspace(0.2, 1.8, 9)


def rod(flux="2 + t", **changes):
    boundaries = {"left": fi.Boundary(dirichlet="t"), "right": fi.Boundary(flux=flux)}
    arguments = {"final_time": 1, "initial": "x", "boundaries": boundaries, "data": fi.Data(X, MEASURED, T, 1e-3)}
    return fi.Problem(fi.box(0, 1, 10), **arguments | changes)


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names}


@pytest.fixture(scope="module")
def result():
    """It has a row in every table. The boundary's log and the data share the offset of one sensor."""
    times = np.linspace(0, 1, 5)
    log = fi.Tabulated(times, t=times, noise=0, sensor="probe", uncertainty={"offset": 1e-3})
    problem = rod(
        capacity="c",
        boundaries={"left": fi.Boundary(dirichlet=log), "right": fi.Boundary(flux="q + t")},
        data=fi.Data(np.r_[X, 0.5], np.r_[MEASURED, 2.5], np.r_[T, 2], 1e-3, sensor="probe", response="u"),
        unknowns={"q": {"guess": 2, "error": 0.01}, "c": fi.Unknown(1, error=0.01, min=0, of="u")},
        units=fi.Units(u="degC"),
    )
    return fi.reconstruct(problem)


def test_the_public_names():
    assert {*SIGNATURES, "FemInverseError", "InputError", "Solution"} <= set(fi.__all__)
    for name, members in METHODS_AND_PROPERTIES.items():
        assert set(members.split()) <= set(dir(getattr(fi, name))), name


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(name):
    parameters = inspect.signature(getattr(fi, name)).parameters
    released = SIGNATURES[name].split(", ")
    positional = released[: released.index("*")] if "*" in released else released
    by_position = [key for key, parameter in parameters.items() if parameter.kind is parameter.POSITIONAL_OR_KEYWORD]
    assert by_position[: len(positional)] == [argument.partition("=")[0] for argument in positional]
    defaults = dict(argument.partition("=")[::2] for argument in released if argument != "*")
    for key, default in defaults.items():
        assert key in parameters and default in ("", "...", repr(parameters[key].default)), key
    for key, parameter in parameters.items():
        is_required = parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
        assert not is_required or defaults.get(key) == "", key


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Contact", {"between": ("one", "two"), "conductance": "1 + t"}),
        ("Region", {"where": "x < 1", "coefficient": "u", "capacity": 2, "source": 3, "initial": 4}),
        ("Units", {"length": "m", "time": "s", "u": "degC", "a": "W/(m*K)"}),
        ("Unknown", {"guess": 2, "error": 0.1, "min": 1, "max": 3, "of": "t"}),
        ("Data", {"points": [0.5], "region": "one", "blur": 0.1, "lag": 2, "response": "2*u", "sensor": "T1"}),
        ("Data", {"measures": "flux", "over": "left", "uncertainty": {"gain": 0.01}}),
        ("Settings", {"curves": [[[0], [1]], {"points": [[0], [0.5]], "kappa": 0.1}]}),
    ],
)
def test_the_parts_of_a_problem_read_back_and_can_be_replaced(name, arguments):
    part = getattr(fi, name)(**arguments)
    assert attributes(part, arguments) == attributes(replace(part), arguments) == arguments


def test_a_round_body_of_two_materials():
    """The contact insulates, so u = t - 2 in the core, and u = 5 + 3 (t - 2) in the shell."""
    arguments = {
        "start_time": 2,
        "symmetry": "sphere",
        "regions": {
            "core": fi.Region(where=lambda x: x < 0.3),
            "shell": fi.Region(where="x > 0.3", coefficient=7, capacity=2, source=6, initial=5),
        },
        "contacts": fi.Contact(between=("core", "shell"), conductance=0),
        "data": [fi.Data([0.3], region="core"), fi.Data(measures="mean", over="shell", times=[2.5, 3])],
        "units": fi.Units(length="mm", time="s"),
        "files": (Path("log.csv"),),
        "checksums": {"log.csv": "0"},
    }
    problem = fi.Problem(fi.box(0, 1, 4, breaks={"x": [0.3]}), final_time=3, initial=0, source=1, **arguments)
    assert attributes(problem, arguments) == arguments and problem.labels["length"] == "mm"
    assert fi.simulate(problem, 1).predicted == approx([1, 6.5, 8], abs=1e-3)
    plain = rod()
    assert (plain.regions, plain.units, plain.checksums) == ({}, fi.Units(), {})


def test_the_groups_of_cells_of_a_mesh_become_regions(tmp_path):
    mesh = skfem.MeshTri().refined(1).with_subdomains({"plate": lambda x: x[0] > 0.5})
    mesh.save(tmp_path / "plate.vtu")
    from_file = fi.read_mesh(tmp_path / "plate.vtu")
    assert [len(cells) for cells in from_file.regions.values()].count(4) >= 1 and not from_file.notices
    regions = {"plate": fi.Region(coefficient=2, source=2)}
    problem = fi.Problem(mesh, final_time=1, initial=0, regions=regions, data=fi.Data(measures="mean"))
    assert fi.simulate(problem, 1).predicted == approx([1], rel=1e-3)


def test_tables_as_quantities():
    ends = np.array([0.0, 1.0])
    problem = rod(
        fi.Tabulated(values=2 + ends, t=ends),
        initial=fi.Tabulated(ends, x=ends),
        capacity=fi.Tabulated([1, 1], u=[0, 2]),
    )
    assert fi.simulate(problem, "1 + u").predicted == approx(X + T, abs=2e-3)


def test_an_initial_value_from_the_data():
    assert fi.reconstruct(rod(initial={"from": "data"})).coefficient(U) == approx(1 + U, rel=0.05)


@pytest.mark.parametrize("stored", [False, True])
def test_a_result_fresh_and_stored(result, tmp_path, stored):
    if stored:
        fi.save_result(result, tmp_path)
        result = fi.load_result(tmp_path)
    assert result.verdict == "sound" and result.next_step and str(result).startswith("sound")
    assert result.coefficient(U) == approx(1 + U, rel=0.05) and 0 < result.band_width < 0.1
    assert result.measured_range == approx((0, 2), abs=0.05) and result.units["u"] == "°C" and result.checksums == {}
    assert result.constant["value"] > 0 and result.constant["error"] > 0 and not result.constant["sufficient"]
    (note,) = (warning for warning in result.warnings if warning.code == "ignored-rows")
    assert note.weight == "note" and note.message and note.remedy
    assert [(entry["sensor"], entry["key"]) for entry in result.corrections] == [("probe", "offset")]
    assert result.budget[0]["effect"] > 0 and result.data_sets[0]["reads"] == "response"
    capacity = result.unknown_curves["c"]
    assert capacity.of == "u" and capacity(U) == approx(1, abs=0.05) and capacity(capacity.at) == approx(capacity.value)
    assert np.all((capacity.lower < capacity.value) & (capacity.value < capacity.upper))


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("coefficient", "u a lower upper"),
        ("predicted", "x t u measured"),
        ("unknown-c", "u value lower upper"),
        ("unknowns", "name value error"),
        ("budget", "name change effect stated in_band unit"),
        ("corrections", "sensor key value error uncertainty unit"),
        ("data_sets", "name reads misfit noise growth correlation"),
        ("history", "iteration change misfit"),
        ("warnings", "code message weight remedy"),
    ],
)
def test_the_tables_of_a_result(result, name, columns):
    table = result.table(name=name)
    assert set(columns.split()) <= table.keys() and len({len(column) for column in table.values()}) == 1


def test_the_default_table_and_the_pictures_of_a_result(result):
    assert np.array_equal(result.table()["a"], result.coefficient.a)
    pyplot.switch_backend("Agg")
    figure, axes = pyplot.subplots()
    assert result.plot(axes) is result.plot(axes=axes) is figure and axes.has_data()
    assert result.plot().axes[0].has_data() and "sound" in result._repr_html_().lower()
    pyplot.close("all")


def test_noise_that_grows_with_the_reading_or_wanders_in_time_is_reported():
    random = np.random.default_rng(0)
    t = np.linspace(0, 1, 400)
    growing = (0.1 + t) * random.normal(1, 3e-3, len(t))
    wandering = np.convolve(random.normal(0, 1e-3, len(t) + 49), 0.8 ** np.arange(50), "valid")
    data = [fi.Data(X, MEASURED, T), fi.Data([0.1], growing, t), fi.Data([0.7], 0.7 + t + wandering, t)]
    _, first, second = fi.reconstruct(rod(data=data)).data_sets
    growth = first["growth"]
    assert growth["floor"] ** 2 + growth["per_unit"] + growth["relative"] ** 2 == approx(3e-3**2, rel=0.6)
    assert 0.5 < second["correlation"]["share"] <= 1 and 0.003 < second["correlation"]["time"] < 0.04


def test_the_attributes_of_an_observation_curve():
    mesh = fi.box([0, 0], [2, 1], 4)
    points = np.random.default_rng(0).random((400, 2)) * [2, 1]
    field = fi.PatchRecovery(points, points[:, 0], mesh=mesh)
    curve = fi.ObservationCurve([[0.2, 0.5], [1.8, 0.5]], field)
    assert curve.s[[0, -1]] == approx([0, 1]) and curve.length == approx(1.6) and curve.tangent[0] == approx([1.6, 0])
    assert curve.recovered.value == approx(curve.points[:, 0]) and curve.spanned == approx((0.2, 1.8))
    assert list(curve.flattens) == [False, False]


def test_every_warning_code_is_still_in_the_source_and_in_the_manual():
    source = "".join(path.read_text(encoding="utf-8") for path in Path(fi.__file__).parent.rglob("*.py"))
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    assert set(CODES.split()) <= set(re.findall(r'"([a-z-]+)"', source))
    assert set(CODES.split()) <= set(re.findall(r"`([a-z-]+)`", manual))


TIMES = np.linspace(0, 1, 101)
OFFSET_SENSOR = fi.Data([0.5], 0.51 + TIMES, TIMES, 5e-3, uncertainty={"offset": 1e-3})
FAULTS = {
    "bound-conflict": {"flux": "q + t", "unknowns": {"q": fi.Unknown(1.5, max=1.8)}},
    "confounded": {"flux": "p + q + t", "unknowns": {"p": 1, "q": 1}},
    "cut-cells": {"regions": {"plate": fi.Region(where="x > 0.83", coefficient="1 + u")}},
    "formula-misfit": {"settings": fi.Settings(formula="exp(b*u)"), "unknowns": {"b": 0.6}},
    "initial-conflict": {"initial": "x + 0.3"},
    "known-conflict": {"settings": fi.Settings(known=(9, 10))},
    "outliers": {"data": fi.Data(X, MEASURED + 0.5 * (np.arange(len(X)) == 60), T, 1e-3)},
    "poor-fit": {"data": fi.Data(X, MEASURED + 0.02 * np.sin(9 * X) * np.sin(7 * T), T, 1e-3)},
    "sensor-conflict": {"data": [fi.Data(X, MEASURED, T, 1e-3), OFFSET_SENSOR]},
}


@pytest.mark.parametrize("code", FAULTS)
def test_a_plain_fault_keeps_its_warning_code(code):
    result = fi.reconstruct(rod(**FAULTS[code]), strict=False)
    assert code in [warning.code for warning in result.warnings] and result.verdict in ("doubtful", "unusable")
