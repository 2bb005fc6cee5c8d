import numpy as np
import pytest
from cases import order

import fem_inverse as fi
from fem_inverse.forward.primitive import Primitive
from fem_inverse.forward.solver import Solver
from fem_inverse.forward.tangent import Tangent

GUESSES = {"film": 2.0, "c": 0.5, "start": 0.1, "power": 1.0, "wall": 0.3}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("d", [1, 2])
def test_the_taylor_remainder_is_of_second_order(d, degree):
    """For the coefficient, and for an unknown in each place where one can stand."""
    rng = np.random.default_rng(0)
    problem = fi.Problem(
        fi.box([0] * d, [1] * d, 20 if d == 1 else 5),
        final_time=1,
        initial="start",
        capacity="1 + c*u",
        source="power*x - 0.3*u^2",
        boundaries={"left": fi.Boundary(dirichlet="wall*t"), "right": fi.Boundary(flux="6*t - 0.1*u^4", gamma="film")},
        data=fi.Data(rng.random((40, d)), np.linspace(0, 1, 40), np.r_[0, 1, rng.random(38)]),
        unknowns=GUESSES,
    )
    solver, u, times = Solver(problem.model, degree), np.linspace(-0.5, 2.5, 801), np.linspace(0, 1, 12) ** 1.5
    basis = np.pad(np.cos(np.outer(u, range(4))), ((0, 0), (0, len(GUESSES))))
    scalars = {name: (4 + i, guess) for i, (name, guess) in enumerate(GUESSES.items())}

    def predict(p):
        a = (1 + u**2) * np.exp(basis @ p)
        table = Primitive(u[0], u[-1], a)
        tangent = Tangent(table, a[:, None] * basis, scalars)
        unknowns = {name: guess * (1 + p[column]) for name, (column, guess) in scalars.items()}
        return solver.run(table, 1e-12, times, tangent, unknowns).predicted, tangent.jacobian

    base, jacobian = predict(np.zeros(basis.shape[1]))
    sizes = np.array([0.04, 0.02, 0.01])
    for direction in [np.r_[rng.normal(size=4), np.zeros(5)], *np.eye(basis.shape[1])[4:]]:
        remainders = [np.linalg.norm(predict(h * direction)[0] - base - h * jacobian @ direction) for h in sizes]
        assert order(sizes, remainders) == pytest.approx(2, abs=0.1)
