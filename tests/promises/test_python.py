"""A program written against the Python interface of release 1. Add to it, but change nothing that it asks for.

The rod has the exact solution u = x t for a = 1 + u.
"""

import logging
from dataclasses import FrozenInstanceError, replace
from itertools import count

import meshio
import numpy as np
import pytest
import skfem
from pytest import approx

import fem_inverse as fi

X, U = np.linspace(0, 1, 41), np.linspace(0.1, 0.9, 9)
MEASURED = X + np.random.default_rng(0).normal(0, 1e-3, len(X))
COLD = fi.Boundary(dirichlet=0)


def rod(flux="t*(1 + t)", **changes):
    given = {"final_time": 1, "initial": 0, "source": "x - t^2", "data": fi.Data(X, MEASURED)}
    return fi.Problem(fi.box(0, 1, 10), boundaries={"left": COLD, "right": fi.Boundary(flux=flux)}, **given | changes)


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names}


@pytest.fixture(scope="module")
def result():
    return fi.reconstruct(rod())


def test_the_public_names():
    names = (
        "Boundary Coefficient ConvergenceError Data FemInverseError InputError Interrupted ObservationCurve "
        "PatchRecovery Problem Result Settings Solution box find_curve load_problem load_result read_mesh "
        "reconstruct save_result simulate"
    )
    assert set(names.split()) <= set(fi.__all__) <= set(dir(fi)) and fi.__version__[0].isdigit()


def test_meshes(tmp_path):
    assert set(fi.box(0, 2).boundaries) == {"left", "right"} and fi.box(0, 2).measure() == approx(2)
    assert set(fi.box([0, 0, 0], [1, 1, 1], 1).boundaries) == {"left", "right", "bottom", "top", "front", "back"}
    plate = fi.box(lower=[0, 0], upper=[2, 1], cells=[4, 3])
    finer = (plate, plate.refined(), plate.refined(2), plate.refined(times=2))
    assert [len(mesh.boundaries["top"]) for mesh in finer] == [4, 8, 16, 16]
    assert plate.scaled(2).measure() == plate.scaled(factor=2).measure() == approx(8)
    square = meshio.Mesh([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [("triangle", [[0, 1, 2], [0, 2, 3]])])
    square.write(path := tmp_path / "square.vtu")
    assert fi.read_mesh(path).measure() == fi.read_mesh(path=str(path)).measure() == approx(1)
    for mesh in (square, skfem.MeshTri(), fi.read_mesh(path)):
        problem = fi.Problem(mesh, final_time=2, initial=1, source=3)
        assert fi.simulate(problem, 1)([[0.3, 0.6]]) == approx([7], rel=1e-3)


def test_every_part_of_a_problem_reads_back_and_has_its_effect():
    right = {"flux": lambda t, film: t * (1 + t) + film * t, "gamma": "film", "where": lambda x: x > 0.99}
    given = {
        "mesh": fi.box(0, 1, 10),
        "final_time": 2,
        "initial": lambda x: 0 * x,
        "source": lambda x, t, u: (2 + u) * x - t**2,
        "capacity": lambda temperature: 2 + temperature,
        "boundaries": {"left": COLD, "heater": fi.Boundary(**right)},
        "data": [fi.Data(X), fi.Data([0.5], times=[0.5, 1])],
        "settings": fi.Settings(max_iterations=7),
        "unknowns": {"film": 3},
        "name": "rod",
        "notices": (),
    }
    problem = fi.Problem(**given)
    assert attributes(problem, given) == given
    assert attributes(problem.boundaries["heater"], right) == right and COLD.dirichlet == 0
    assert fi.simulate(problem, "1 + u").predicted == approx(np.r_[2 * X, 0.25, 0.5], abs=5e-3)

    shorter = replace(problem, final_time=1)
    assert attributes(shorter, given) == given | {"final_time": 1} and problem.final_time == 2
    assert fi.simulate(shorter, lambda v: 1 + v).predicted == approx(np.r_[X, 0.25, 0.5], abs=5e-3)
    with pytest.raises(FrozenInstanceError):
        problem.final_time = 3
    with pytest.raises(fi.InputError):
        replace(problem, final_time=-1)


def test_defaults_and_replacing_the_parts():
    problem = fi.Problem(fi.box(0, 1, 4), final_time=1, initial=0)
    assert (problem.source, problem.capacity, problem.boundaries, problem.unknowns, problem.name) == (0, 1, {}, {}, "")
    assert (problem.settings.method, problem.settings.max_iterations, len(problem.data)) == ("auto", 50, 0)
    assert replace(COLD, dirichlet=1) == fi.Boundary(dirichlet=1)
    assert replace(problem.settings, known=(0, 1)) == fi.Settings(known=(0, 1))
    assert replace(rod().data, noise=0.5).noise == 0.5


def test_data_by_position_and_by_keyword():
    given = {"points": [0.5, 7], "values": [1, 2], "times": 0.5, "noise": 0.1, "name": "probe", "rows": [31, 47]}
    for data in (fi.Data(*given.values()), fi.Data(**given)):
        assert attributes(data, given) == given
        with pytest.raises(fi.InputError, match=r"probe.*47"):
            rod(data=data)


def test_load_problem(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text(
        'mesh = { interval = [0, 2], cells = 4 }\nequation = { final_time = 3, initial = 1, source = "q" }\n'
        'unknowns.q = 2\nreconstruction.method = "least-squares"\nboundary.left.flux = 0\n'
    )
    for problem in (fi.load_problem(path), fi.load_problem(path=str(path))):
        assert isinstance(problem, fi.Problem) and problem.mesh.measure() == approx(2)
        assert (problem.final_time, problem.unknowns, problem.settings.method) == (3, {"q": 2}, "least-squares")
        assert problem.boundaries["left"].flux == 0
        assert fi.simulate(replace(problem, unknowns={"q": 5}), 1).u == approx(16, rel=1e-3)


def test_simulate_and_its_solution():
    problem = fi.Problem(
        fi.box(0, 1, 20), final_time=0.1, initial="sin(pi*x)", boundaries={"left": COLD, "right": COLD}, data=fi.Data(U)
    )

    def exact(x, t=0.1):
        return approx(np.sin(np.pi * x) * np.exp(-(np.pi**2) * t), abs=2e-3)

    solution = fi.simulate(problem=problem, coefficient=1, tolerance=1e-5, order=2, snapshots=[0.05])
    assert isinstance(solution, fi.Solution) and solution.problem is problem and solution.points.shape == (41, 1)
    assert solution.predicted == exact(U) and solution(U) == exact(U) and solution(points=U[:, None]) == exact(U)
    assert solution.u == exact(solution.points[:, 0]) and solution.snapshots[0.05] == exact(solution.points[:, 0], 0.05)
    assert solution.range == approx((0, 1), abs=2e-3) and 0 < solution.time_error < 1e-4
    assert "discretisation" not in [warning.code for warning in solution.warnings]
    assert len(fi.simulate(problem, 1, tolerance=1e-2).times) < len(solution.times)
    fixed = fi.simulate(problem, "1", steps=50, order=1)
    assert fixed.times == approx(np.linspace(0, 0.1, 51)) and len(fixed.u) == 21 and fixed.predicted == exact(U)


def test_coefficient():
    u, a = np.array([0.0, 2.0]), np.array([1.0, 3.0])
    for coefficient in (fi.Coefficient(u, a), fi.Coefficient(u=u, a=a, below=None, above=None)):
        assert coefficient([[-1, 1, 5]]) == approx(np.array([[1, 2, 3]])) and coefficient(u=0.5) == approx(1.5)
        assert coefficient.u == approx(u) and coefficient.a == approx(a) and coefficient.range == (0, 2)
    assert fi.simulate(rod(), coefficient).predicted == approx(X, abs=2e-3)


@pytest.mark.parametrize("stored", [False, True])
def test_a_result_fresh_and_stored(result, tmp_path, stored):
    if stored:
        fi.save_result(result, tmp_path / "first")
        fi.save_result(result=fi.load_result(tmp_path / "first"), folder=str(tmp_path / "second"))
        result = fi.load_result(folder=str(tmp_path / "second"))
    a = result.coefficient
    assert isinstance(result, fi.Result) and isinstance(a, fi.Coefficient) and a(U) == approx(1 + U, rel=0.03)
    assert np.all((result.lower < a.a) & (a.a < result.upper)) and np.median(result.upper - result.lower) < 0.2
    assert result.predicted == approx(X, abs=5e-3)
    assert result.method == "least-squares" and "fixed-point" in result.reason and result.converged
    assert result.iterations >= 1 and {"iteration", "change", "misfit"} <= result.history[-1].keys()
    assert len(result.iterates) == len(result.history) and result.iterates[-1](U) == approx(1 + U, rel=0.03)
    assert result.comparisons["fixed-point"](U) == approx(1 + U, rel=0.1)
    assert result.range == approx((0, 1), abs=0.05) and result.solution_range == approx((0, 1), abs=0.05)
    assert (result.misfit, result.noise) == approx((1e-3, 1e-3), rel=0.5)
    assert result.curve["kappa"] == approx(1, rel=0.2) and result.curve["range"] == approx([0, 1], abs=0.05)
    assert np.ravel(result.curve["points"])[[0, -1]] == approx([0, 1], abs=0.05)
    assert 0 < result.contraction < 1
    assert (result.undetermined, result.unknowns, result.formula) == ([], {}, None)
    assert "poor-fit" not in [warning.code for warning in result.warnings]
    assert len(result.inputs) == 1 and result.versions["fem-inverse"] == fi.__version__
    assert replace(result, reason="mine").reason == "mine"


def test_several_problems_with_unknowns_and_a_formula():
    settings = fi.Settings(formula=lambda u, slope: 1 + slope * u, start="1 + u/2")
    first = rod("power*t*(1 + t)", unknowns={"power": 1.2, "slope": 0.5}, settings=settings)
    second = rod(data=fi.Data([1.0], MEASURED[1:], X[1:], 1e-3))
    result = fi.reconstruct(problem=[first, second], method="least-squares", strict=True)
    for name in ("power", "slope"):
        assert result.unknowns[name]["value"] == approx(1, abs=0.05) and 0 < result.unknowns[name]["error"] < 0.05
    assert first.unknowns == {"power": 1.2, "slope": 0.5} and result.predicted == approx(np.r_[X, X[1:]], abs=5e-3)
    assert max(result.formula["misfit"], result.formula["free_misfit"]) < 2e-3 and result.formula["expression"]
    assert result.comparisons["free curve"](U) == approx(1 + U, rel=0.05)


@pytest.mark.parametrize("curve", [[[0.8], [0.0]], lambda s: [0.8 * s]])
def test_the_settings_of_the_final_time_method(curve, caplog, capsys):
    given = {"method": "fixed-point", "start": lambda u: 1.5 + 0 * u, "known": (0.5, 1.5), "below": 0.5}
    given |= {"above": "1 + u", "max_iterations": 30, "formula": None, "curve": curve, "kappa": 0.4, "sensor": None}
    settings = fi.Settings(**given)
    assert attributes(settings, given) == given
    problem = replace(rod(settings=settings), boundaries={"left": COLD, "right": fi.Boundary(dirichlet="t")})
    with caplog.at_level(logging.INFO, "fem_inverse"):
        result = fi.reconstruct(problem)
    assert any(record.name.startswith("fem_inverse") for record in caplog.records) and not capsys.readouterr().out
    a = result.coefficient
    assert result.method == "fixed-point" and (result.lower < a.a).all() and (a.a < result.upper).all()
    assert result.iterates[0](U[:7]) == approx(1.5) and result.range == approx((0, 0.8), abs=0.05)
    assert a(U) == approx(1 + U, rel=0.05) and a([-1, 3]) == approx([0.5, 4])
    assert fi.Coefficient(a.u, a.a, a.below, a.above)([-1, 3]) == approx([0.5, 4])
    with pytest.raises(fi.InputError, match="kappa"):
        fi.reconstruct(replace(problem, settings=replace(settings, kappa=5)))


def test_the_sensor_of_a_trace_method():
    problem = rod(data=fi.Data([1.0], X[1:], X[1:]), settings=fi.Settings(sensor=[1.0]))
    result = fi.reconstruct(problem, "trace-flux")
    assert result.method == "trace-flux" and result.coefficient(U) == approx(1 + U, rel=0.1)
    with pytest.raises(fi.InputError, match="sensor"):
        fi.reconstruct(replace(problem, settings=fi.Settings(sensor=[0.5])), "trace-flux")


def test_errors(result):
    assert issubclass(fi.InputError, fi.FemInverseError) and issubclass(fi.InputError, ValueError)
    assert issubclass(fi.ConvergenceError, fi.FemInverseError) and issubclass(fi.Interrupted, KeyboardInterrupt)
    assert fi.ConvergenceError("why", result).result is fi.Interrupted(result).result is result
    assert fi.ConvergenceError(message="why", result=result).result is fi.Interrupted(result=result).result
    assert fi.ConvergenceError("why").result is None
    with pytest.raises(fi.InputError, match="specimen 7"):
        fi.reconstruct(rod(name="specimen 7"), "trace-flux")
    hurried = rod(settings=fi.Settings(method="fixed-point", start=20, max_iterations=1))
    with pytest.raises(fi.ConvergenceError) as caught:
        fi.reconstruct(hurried)
    for last in (caught.value.result, fi.reconstruct(hurried, strict=False)):
        assert not last.converged and any(w.code == "not-converged" and w.message for w in last.warnings)


def test_ctrl_c_keeps_the_last_iterate():
    def run(stop):
        calls = count()

        def source(x, t):
            if next(calls) == stop:
                raise KeyboardInterrupt
            return x - t**2

        fi.reconstruct(rod(source=source), "fixed-point")
        return next(calls)

    late = run(None) * 9 // 10
    with pytest.raises(fi.Interrupted) as caught:
        run(late)
    assert not caught.value.result.converged and caught.value.result.coefficient(U) == approx(1 + U, rel=0.3)


def test_patch_recovery_and_curves():
    points = np.random.default_rng(0).random((600, 2))
    values, mesh = points[:, 0] + points[:, 1] ** 2, fi.box([0, 0], [1, 1], 4)
    field = fi.PatchRecovery(points, values)
    g = field([[0.5, 0.5]])
    assert g.value == approx([0.75]) and g.gradient[0] == approx([1, 1]) and g.laplacian == approx([2])
    assert g.hessian[0] == approx(np.diag([0, 2]), abs=1e-6) and g.gradient_error[0] < 1e-6
    small, large = (
        fi.PatchRecovery(points=points, values=values, degree=2, noise=0.01, patch_size=size) for size in (20, 200)
    )
    narrow, wide = small(points=[0.5, 0.5]), large([0.5, 0.5])
    assert narrow.width[0] < wide.width[0] and narrow.gradient_error[0] > wide.gradient_error[0] > 1e-4
    assert small([0.5, 0.5], 200).width == small([0.5, 0.5], patch_size=200).width == approx(wide.width)
    cubic = [fi.PatchRecovery(points, points[:, 0] ** 3, degree=d)([0.5, 0.5]).gradient[0, 0] for d in (2, 3)]
    assert cubic[0] != approx(0.75) and cubic[1] == approx(0.75)

    diagonal = [[0, 0], [1, 1]]
    for curve in (
        fi.ObservationCurve(diagonal, field),
        fi.ObservationCurve(lambda s: [s, s], field, mesh),
        fi.ObservationCurve(path=diagonal, field=field, mesh=mesh, kappa=0.5),
    ):
        assert curve.phi(0.75) == curve.phi(tau=0.75) == approx(0.5, abs=1e-3)
        assert curve(0.5) == approx([0.5, 0.5]) and curve(s=[0.25])[0] == approx([0.25, 0.25])
        assert curve.points[:, 0] == approx(curve.points[:, 1]) and not curve.warnings
        assert curve.kappa == approx(1, abs=0.1) and curve.range == approx((0, 2), abs=0.1)
    for found in (fi.find_curve(field, mesh), fi.find_curve(field=field, mesh=mesh, kappa=0.1)):
        assert isinstance(found, fi.ObservationCurve) and np.ptp(found.range) > 1.5
        assert field(found(found.phi(1))).value == approx([1], abs=0.01)
    with pytest.raises(fi.InputError, match="kappa"):
        fi.ObservationCurve(diagonal, field, kappa=50)
    with pytest.raises(fi.InputError):
        fi.ObservationCurve(diagonal, field, mesh.scaled(0.5))
    with pytest.raises(fi.InputError):
        fi.find_curve(field, mesh, kappa=50)
