from dataclasses import replace

import numpy as np
import pytest
import skfem
from cases import COLD, X, rod

import fem_inverse as fi
from fem_inverse.model.tabulated import Tabulated


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"boundaries": {"lft": COLD}}, "did you mean 'left'.*'right'"),
        ({"boundaries": {"left": fi.Boundary(dirichlet=0, flux=1)}}, "not both"),
        ({"boundaries": {"left": COLD, "end": fi.Boundary(flux=1, where="x < 0.1")}}, "already have"),
        ({"boundaries": {"end": fi.Boundary(flux=1, where="x > 2")}}, "selects no"),
        ({"data": fi.Data(1000 * X)}, "outside the mesh.*units.*1000 times"),
        ({"data": fi.Data(X, times=2)}, "final_time"),
        ({"data": fi.Data(X, X[1:])}, "one row for each"),
        ({"data": fi.Data([0, 1], [1, np.nan])}, "rows 2"),
        ({"data": fi.Data(X, X, noise=0)}, "noise"),
        ({"initial": "t"}, "unknown variable 't'"),
        ({"source": lambda place: 1}, "unknown variable 'place'"),
        ({"capacity": -1}, "positive"),
        ({"final_time": np.inf}, "finite"),
        ({"unknowns": {"x": 1}}, "cannot name"),
        ({"flux": Tabulated(X, t=X / 60)}, "table covers"),
    ],
)
def test_faults_are_refused_by_name(change, message):
    with pytest.raises(fi.InputError, match=message):
        rod(**change)


def test_a_problem_from_a_scikit_fem_mesh_and_callables():
    mesh = skfem.MeshQuad().refined(2).with_boundaries({"hot": lambda x: x[0] == 1})
    boundaries = {"hot": fi.Boundary(flux=lambda t: 2.0), "cold": fi.Boundary(dirichlet=0, where=lambda x: x < 1e-9)}
    problem = fi.Problem(mesh, final_time=50, initial=lambda y: y, boundaries=boundaries, data=fi.Data([0.5, 0.3]))
    assert fi.simulate(problem, np.exp).predicted == pytest.approx(np.log(2), rel=1e-4)


def test_tables_interpolate_over_grids_and_scattered_rows():
    x, t = (a.ravel() for a in np.meshgrid([0, 1, 3.0], [0, 2.0]))
    for keep in (slice(None), [0, 2, 3, 4, 5]):
        table = Tabulated((x + 2 * t)[keep], x=x[keep], t=t[keep])
        assert table(x=np.array([0.5, 2]), t=1.0) == pytest.approx([2.5, 4])
    assert Tabulated(np.array([1, 4, 3.0]), t=np.array([0, 1, 0.0]))(t=0.5) == pytest.approx(3)


def test_a_coefficient_joins_below_and_above_without_a_jump():
    settings = fi.Settings(below=3, above="u")
    a = fi.Coefficient(X, 1 + X, settings.function("below"), settings.function("above"))
    assert a([-1, 0, 0.5, 5]) == pytest.approx([3, 1, 1.5, 5])
    assert a([-1e-4, 1 + 1e-4]) == pytest.approx([1, 2], abs=1e-6)


@pytest.mark.parametrize("seconds", [0, -1, np.inf, np.nan, "10", True])
def test_a_time_limit_must_be_a_positive_finite_number(seconds):
    with pytest.raises(fi.InputError, match="max_seconds must be"):
        fi.Settings(max_seconds=seconds)


def test_there_is_no_time_limit_unless_one_is_given():
    assert fi.Settings().max_seconds is None
    assert fi.Settings(max_seconds=0.5).max_seconds == 0.5


@pytest.mark.parametrize(
    ("change", "subject"),
    [
        ({"data": fi.Data([0.5], times=[0.1, 9], name="log: a.csv")}, "log: a.csv"),
        ({"initial": Tabulated([0, 1], x=[0, 0.5])}, "initial"),
        ({"regions": {"core": fi.Region(where="x < 0.503")}}, "region.core"),
    ],
)
def test_a_warning_keeps_its_subject_apart(change, subject):
    problem = rod(**change)
    (notice,) = problem.notices
    assert notice.subject == subject
    assert notice.message == f"{subject}: {notice.statement}"
    assert replace(problem).notices == (notice,)
