import numpy as np
import pytest
from cases import MESH_KINDS, SMOOTH, heated
from scipy import sparse

import fem_inverse as fi
from fem_inverse.forward import linear
from fem_inverse.forward.aggregation import AggregationSolver
from fem_inverse.forward.antiderivative import Antiderivative, NodalFunction
from fem_inverse.forward.multigrid import PreconditionedGmres, TwoGridSolver
from fem_inverse.forward.parameters import Directions, Parameters
from fem_inverse.forward.terms import TERMS, Term
from fem_inverse.observe.predictor import Predictor


@pytest.mark.parametrize("kind", MESH_KINDS)
@pytest.mark.parametrize("columns", [(), (1,), (7,)])
def test_the_factors_solve_a_matrix_that_is_not_symmetric(kind, columns):
    held = {"edge": fi.Boundary(where="x < 1e-9", dirichlet=0)}
    system = Predictor(fi.Problem(MESH_KINDS[kind](), final_time=1, initial=0, boundaries=held).model).system
    rng = np.random.default_rng(0)
    n = system.space.size
    scales = rng.uniform(0.1, 10, (len(system.terms), n))
    dense = sum(term.matrix.toarray() * scale for term, scale in zip(system.terms, scales, strict=True))
    dense[system.fixed] = np.eye(n)[system.fixed]
    b = rng.normal(size=(n, *columns))
    assert dense @ system.matrix.direct.at(scales)(b.copy()) == pytest.approx(b, abs=1e-9)


@pytest.mark.parametrize("speed", [1, 1e-12])
def test_a_term_whose_matrix_is_not_symmetric_is_refused(speed, monkeypatch):
    class Advection(Term):
        @classmethod
        def of(cls, model, space):
            yield cls(matrix=speed * sparse.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=space.mass.shape).tocsr())

        def at(self, t, u):
            return NodalFunction(u, np.ones(len(u)))

    monkeypatch.setattr("fem_inverse.forward.system.TERMS", (*TERMS, Advection))
    with pytest.raises(ValueError, match="the matrix of term 2 is not symmetric"):
        fi.simulate(fi.Problem(fi.box(0, 1, 5), final_time=1, initial="x"), 1)


@pytest.mark.parametrize(
    ("cells", "most", "kind"),
    [([32, 32], np.inf, TwoGridSolver), ([128, 8], np.inf, linear.DirectSolver), ([128, 8], 0, PreconditionedGmres)],
)
def test_slender_cells_get_a_solver_that_copes_with_them(cells, most, kind, monkeypatch):
    problem = heated(fi.box([0, 0], [1, 1], cells), fi.Data([[0.9, 0.2], [0.5, 0.9]]), "3*t*(1 + cos(9*y))")
    with monkeypatch.context() as patch:
        patch.setitem(linear.DIRECT_QUADRATIC, 2, np.inf)
        expected = fi.simulate(problem, SMOOTH, steps=6).predicted
    monkeypatch.setitem(linear.DIRECT_IF_SLOW, 2, most)
    assert isinstance(Predictor(problem.model).system.matrix.default_solver, kind)
    assert fi.simulate(problem, SMOOTH, steps=6).predicted == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("order", "kind"), [(1, AggregationSolver), (2, PreconditionedGmres)])
def test_iterated_derivatives_agree_with_factored_ones(order, kind, monkeypatch):
    points = np.random.default_rng(0).random((50, 3))
    u = np.linspace(0, 2, 30)
    problem = heated(fi.box([0] * 3, [1] * 3, 8 // order), fi.Data(points), "3*t*(1 + y*z)")
    parameters = Parameters(Antiderivative(u, 1 + u**2))
    directions = Directions(np.cos(np.outer(u, range(5))))
    timeline = Predictor(problem.model, order).run(parameters, 1e-2).timeline
    direct = Predictor(problem.model, order).run(parameters, 1e-6, timeline, directions=directions)
    for limits in linear.DIRECT, linear.DIRECT_IF_SLOW:
        monkeypatch.setitem(limits, 3, 0)
    predictor = Predictor(problem.model, order)
    iterated = predictor.run(parameters, 1e-6, timeline, directions=directions)
    assert isinstance(predictor.system.matrix.fallback_solver, kind) and "pattern" not in vars(
        predictor.system.matrix.direct
    )
    assert iterated.jacobian == pytest.approx(direct.jacobian, abs=2e-3 * np.abs(direct.jacobian).max())


@pytest.mark.parametrize("seed", range(3))
def test_a_table_with_crowded_nodes_is_read_exactly(seed):
    rng = np.random.default_rng(seed)
    grid = np.unique(np.r_[rng.random(50), 0.5 + 1e-9 * rng.random(200)])
    values = rng.uniform(0.5, 2, len(grid))
    u = np.r_[grid, rng.uniform(-1, 2, 999), 0.5 + 1e-9 * rng.random(999)]
    assert Antiderivative(grid, values)(u)[1] == pytest.approx(np.interp(u, grid, values), rel=1e-12)
