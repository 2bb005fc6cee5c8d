"""The final-time update in 2-d and 3-d, along a bundle of curves."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skfem
from cases import COLD, ROD_FILE, SMOOTH, codes, coverage, error, observe, observed, order, raster, rod, square
from scipy.ndimage import gaussian_filter

import fem_inverse as fi
from fem_inverse.observe.predictor import Predictor
from fem_inverse.study.keys import key_of
from fem_inverse.study.synthetic import Truth, measured

SQUARE_FILE = ROD_FILE.replace("interval = [0, 1]", "rectangle = [[0, 0], [1, 1]]\ncells = 12").replace(
    "3.25*", "3*(1 + 0.5*cos(pi*y))*"
)
LOW = [[0, 0.3], [0.6, 0.3]]
HIGH = [[0.4, 0.1], [1, 0.02]]


def fixed_point(problem, **settings):
    return fi.reconstruct(replace(problem, settings=fi.Settings(**settings)), "fixed-point")


def steady(mesh, points, w, boundaries):
    """A harmonic w is A(u) of an exact steady state, for a = 1 + 0.5 sin(4 u)."""
    u = np.linspace(level_of(w.min()), level_of(w.max()), 101)
    problem = fi.Problem(mesh, final_time=30, initial=u[50], boundaries=boundaries, data=fi.Data(points))
    return problem, Truth(level_of(w), np.std(level_of(w)), u, 1 + 0.5 * np.sin(4 * u))


def level_of(w):
    u = np.linspace(0, 4, 40_001)
    return np.interp(w, u + (1 - np.cos(4 * u)) / 8, u)


@cache
def elbow():
    """An L, whose w goes as r^(2/3) at the inner corner. Its two inner sides are insulated."""

    def w(x, y):
        angle = np.mod(np.arctan2(y, x) - np.pi / 4, 2 * np.pi) - np.pi / 4
        return 1.2 + np.hypot(x, y) ** (2 / 3) * np.cos(2 * angle / 3)

    points = raster(61) * 2 - 1
    points = points[(points <= 0).any(axis=1)]
    outer = fi.Boundary(dirichlet=lambda x, y: level_of(w(x, y)), where="max(abs(x), abs(y)) > 0.999")
    return steady(skfem.MeshTri.init_lshaped().refined(3), points, w(*points.T), {"outer": outer})


@pytest.mark.parametrize("row", [0, 50])
def test_an_inner_corner_and_a_known_value_at_the_edge_or_within(row):
    problem, truth = elbow()
    result = fixed_point(measured(problem, truth, 0, 0), known=(truth.u[row], truth.a[row]))
    assert error(result.coefficient, truth) < 0.5 and coverage(result, truth) >= 0.85 and not result.warnings


def test_a_known_value_that_u_takes_only_in_a_corner_leaves_the_scale_loose_and_says_so():
    problem, truth = elbow()
    assert "wide-band" in codes(fixed_point(measured(problem, truth, 1e-2, 0), known=(truth.u[0], truth.a[0])))


def test_a_known_value_at_a_wall_is_read_along_all_of_it():
    problem, truth = observe(square(boundaries={"left": COLD, "right": fi.Boundary(dirichlet="1.5*(1 - exp(-8*t))")}))
    noisy = measured(problem, truth, 1e-2, 0)
    one, bundle = (fixed_point(noisy, known=(0, 1), curve=curve) for curve in ([[0, 0.5], [1, 0.5]], None))
    # The scale is one random number, so its spread says more than one draw of its error.
    assert np.median(np.log(bundle.upper / bundle.lower)) < 0.7 * np.median(np.log(one.upper / one.lower))
    assert bundle.coefficient(0) == pytest.approx(1, abs=0.01)


def test_the_error_falls_with_the_mesh_size_by_the_second_order_at_least():
    def w(x, y):
        return 2 * x + 0.08 * np.sinh(np.pi * x) * np.cos(np.pi * y)

    boundaries = {"left": COLD, "right": fi.Boundary(flux="2 + 0.08*pi*cosh(pi)*cos(pi*y)")}
    errors = []
    sizes = (3, 6, 12)
    for cells in sizes:
        points = raster(3 * cells + 1)
        problem, truth = steady(fi.box([0, 0], [1, 1], cells), points, w(*points.T), boundaries)
        errors.append(
            error(fixed_point(measured(problem, truth, 0, 0)).coefficient, Truth(None, 0, truth.u[5:-5], truth.a[5:-5]))
        )
    assert order(sizes, errors) < -2 and errors[-1] < 0.5


def test_the_bundle_beats_one_curve_and_both_bands_hold():
    problem, truth = observed(square)
    errors = []
    covered = []
    for seed in range(3):
        noisy = measured(problem, truth, 1e-2, seed)
        results = [fixed_point(noisy, curve=curve) for curve in ([[0, 0.3], [1, 0]], None)]
        assert not results[1].warnings and np.median(results[1].upper / results[1].lower) < 1.06
        errors.append([error(result.coefficient, truth) for result in results])
        covered.append([coverage(result, truth) for result in results])
    one, bundle = np.mean(errors, axis=0)
    assert bundle < 0.7 * one and np.mean(covered, axis=0).min() >= 0.85


def test_the_curves_share_one_forward_solution_for_each_iterate(monkeypatch):
    problem = observed(square)[0]
    runs = []
    run = Predictor.run
    monkeypatch.setattr(Predictor, "run", lambda *args, **more: runs.append(1) or run(*args, **more))
    result = fixed_point(problem, start=1)
    curves = [result.curve, *result.curve["others"]]
    assert len(runs) == result.iterations + 1 and len(curves) > 20
    assert sum(curve["share"] for curve in curves) == pytest.approx(1)
    assert result.curve["share"] == max(curve["share"] for curve in curves)
    assert all(curve["kappa"] > 0 for curve in curves) and np.ptp([curve["range"][1] for curve in curves]) > 0.1


@pytest.mark.parametrize("factor", [0.75, 1.3])
def test_a_hidden_second_material_makes_the_curves_disagree(factor):
    patch = fi.Region(where="(y > 0.5)*(x > 0.25)*(x < 0.75)", coefficient=f"{factor}*({SMOOTH})")
    data = observe(square(regions={"patch": patch}), noise=1e-2)[0].data
    assert "curves-disagree" in codes(fixed_point(square(data=data)))


def test_much_noise_is_a_wide_band_and_no_disagreement():
    problem, truth = observed(square, noise=0.15)
    result = fixed_point(problem)
    assert "wide-band" in codes(result) and "curves-disagree" not in codes(result) and coverage(result, truth) >= 0.85


def test_noise_that_neighbouring_pixels_share_is_not_taken_for_signal():
    truth = observed(square)[1]
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(41, 41)), 0.6).ravel()
    result = fixed_point(square(data=fi.Data(raster(41), truth.values + 0.005 * noise / noise.std())))
    assert error(result.coefficient, truth) < 2.5 and not result.warnings and result.noise > 0.005


def test_a_peak_is_cut_from_the_range():
    walls = dict.fromkeys(("left", "right", "top", "bottom"), COLD)
    source = "40*exp(-20*((x - 0.45)^2 + (y - 0.55)^2))"
    problem, truth = observe(square(final_time=0.5, source=source, boundaries=walls), noise=0)
    result = fixed_point(problem, known=(0, 1))
    assert codes(result) == {"range-cut"} and 0.95 < result.coefficient.u[-1] / truth.u[-1] < 0.99
    assert error(result.coefficient, truth) < 0.5


@pytest.mark.parametrize("noise", [0, 1e-2])
def test_the_front_of_barenblatts_solution_in_the_plane(noise):
    def exact(x, y, t):
        """For a = 2 u."""
        return np.maximum(0.03 / np.sqrt(t) - (x**2 + y**2) / (16 * t), 0)

    points = raster(51) * 2 - 1
    values = exact(*points.T, 2)
    truth = Truth(values, values.std(), None, None)
    mesh = fi.box([-1, -1], [1, 1], 20)
    problem = fi.Problem(
        mesh, start_time=0.3, final_time=2, initial=lambda x, y: exact(x, y, 0.3), data=fi.Data(points)
    )
    result = fixed_point(measured(problem, truth, noise, 0), known=(0.01, 0.02), above="2*u")
    a = result.coefficient
    assert error(a, Truth(None, 0, a.u, 2 * a.u)) < 2 and codes(result) == {"range-cut"}
    assert a.a == pytest.approx(2 * a.u, rel=0.15) and a.u[0] < 0.25 * values.max()


@pytest.mark.parametrize(("make", "curves"), [(square, [LOW, HIGH]), (rod, [[[0], [0.6]], [[1], [0.4]]])])
def test_given_curves_are_pooled_and_need_not_each_span_the_range(make, curves):
    problem, truth = observed(make)
    result = fixed_point(problem, curves=curves)
    assert error(result.coefficient, truth) < 1 and not result.warnings
    (other,) = result.curve["others"]
    assert max(np.ptp(other["range"]), np.ptp(result.curve["range"])) < 0.85 * np.ptp(result.coefficient.u)


def test_a_gap_between_the_curves_is_listed_and_warned_of():
    result = fixed_point(observed(square)[0], curves=[[[0, 0.3], [0.3, 0.3]], [[0.6, 0.1], [1, 0.02]]])
    ((low, high),) = result.undetermined
    ends = sorted([*result.curve["range"], *result.curve["others"][0]["range"]])
    assert (low, high) == pytest.approx(ends[1:3], abs=0.03) and "range-condition" in codes(result)


@pytest.mark.parametrize("rows", [6, 15])
def test_a_thin_strip_with_noise(rows):
    """Its level sets are straight, which no patch can show across so few rows."""
    points = np.stack(np.meshgrid(np.arange(301), np.arange(rows)), axis=-1).reshape(-1, 2) / 300
    boundaries = {"left": COLD, "right": fi.Boundary(flux=1.5)}
    problem, truth = steady(fi.box([0, 0], points[-1], [20, 1]), points, 1.5 * points[:, 0], boundaries)
    result = fixed_point(measured(problem, truth, 1e-3, 0))
    assert error(result.coefficient, truth) < 2 and not result.warnings


def test_a_study_tells_sets_of_curves_apart():
    sets = [[], [LOW, HIGH], [LOW, LOW], [{"points": LOW, "kappa": 1}, HIGH]]
    assert len({key_of(square(settings=fi.Settings(curves=curves))) for curves in sets}) == len(sets)


def test_a_given_curve_is_used_alone():
    result = fixed_point(observed(square)[0], curve=[[0, 0.3], [1, 0.3]])
    assert result.curve["others"] == [] and np.array(result.curve["points"])[:, 1] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"curves": [LOW, [[0, 0], [2, 0]]]}, r"\[\[curve\]\] 2: the curve leaves"),
        ({"curves": [{"points": LOW, "kappa": 50}, HIGH]}, r"\[\[curve\]\] 1: .*below kappa = 50"),
        ({"curves": [LOW, {"kappa": 1}]}, "curve 2: the key `points` is missing"),
        ({"curves": [{"point": LOW}]}, "did you mean 'points'"),
        ({"curves": [LOW, [[0, 0], [1]]]}, "2: a curve needs a list of points"),
        ({"curves": [LOW], "curve": HIGH}, "either"),
    ],
)
def test_a_faulty_curve_is_refused_by_its_number(settings, message):
    with pytest.raises(fi.InputError, match=message):
        fixed_point(observed(square)[0], **settings)


def test_repeated_tables_in_a_problem_file_reach_the_report(command, tmp_path):
    data = observed(square)[0].model.data
    np.savetxt("data.csv", np.column_stack([data.points, data.values]), delimiter=",", header="x,y,u", comments="")
    tables = f"[[curve]]\npoints = {LOW}\nkappa = 0.1\n[[curve]]\npoints = {HIGH}\n"
    (tmp_path / "problem.toml").write_text(SQUARE_FILE + tables)
    assert command("reconstruct", "problem.toml", "--method", "fixed-point", "--out", "out", "--no-plots")[0] == 0
    curve = json.loads((tmp_path / "out" / "report.json").read_text())["curve"]
    assert sorted(entry["points"][0] for entry in (curve, *curve["others"])) == [LOW[0], HIGH[0]]
    stored = fi.load_result("out")
    assert stored.curve == curve and (stored.lower < stored.coefficient.a).all()
    (tmp_path / "problem.toml").write_text(SQUARE_FILE + tables + "[[curve]]\nkappa = 1\n")
    with pytest.raises(fi.InputError, match=r"\[\[curve\]\] 3: the key `points` is missing"):
        fi.load_problem("problem.toml")
