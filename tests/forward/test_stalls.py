"""A forward solution always ends: one that slides along a switch on u is refused after a bounded amount of work."""

import re

import numpy as np
import pytest

import fem_inverse as fi
from fem_inverse.forward.stepping import Stepper

THERMOSTAT = "where(u < 0.5, 2, 0)"


def rod(flux=0, gamma=None, mesh=None, **more):
    ends = {"left": fi.Boundary(flux=flux, gamma=gamma), "right": fi.Boundary(dirichlet=0)}
    return fi.Problem(mesh or fi.box(0, 1, 40), **{"final_time": 0.5, "initial": 0, "boundaries": ends} | more)


@pytest.fixture
def attempts(monkeypatch):
    """Whether each attempt at a step was solved."""
    outcomes = []
    attempt = Stepper.attempt

    def counted(*arguments):
        outcomes.append(attempt(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(Stepper, "attempt", counted)
    return outcomes


@pytest.mark.parametrize("steps", [None, 40])
@pytest.mark.parametrize(
    ("change", "name", "u"),
    [
        ({"flux": THERMOSTAT}, "boundary.left.flux", 0.5),
        ({"flux": THERMOSTAT, "mesh": fi.box([0, 0], [1, 1], [8, 2])}, "boundary.left.flux", 0.5),
        ({"flux": lambda u: 2.0 * (u < 0.5)}, "boundary.left.flux", 0.5),
        ({"flux": 2, "gamma": "20*(u > 0.5)"}, "boundary.left.gamma", 0.5),
        ({"flux": "-u^3", "source": "where(u < 0.2, 5, 0)"}, "source", 0.2),
    ],
)
def test_a_thermostat_is_refused_by_name(change, name, u, steps, attempts):
    message = rf"beyond t = 0\.0[45].* {name} jumps with u near u = ([.\d]+),.* smooth the switch, as with tanh"
    with pytest.raises(fi.ConvergenceError, match=message) as refusal:
        fi.simulate(rod(**change), 1, steps=steps)
    assert float(re.search(message, str(refusal.value))[1]) == pytest.approx(u, abs=0.01)
    assert len(attempts) < 600


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_a_smoothed_thermostat_holds_its_set_point(width):
    solution = fi.simulate(rod(f"1 - tanh((u - 0.5)/{width})", final_time=3), 1)
    assert solution([0])[0] == pytest.approx(0.5, abs=width)


@pytest.mark.parametrize("steps", [None, 60])
def test_a_switch_that_is_crossed_once_is_solved(steps):
    solution = fi.simulate(rod("where(u < 0.5, 2, 3)", final_time=6), 1, steps=steps)
    assert solution([0])[0] == pytest.approx(3, abs=1e-3)


def test_many_failures_at_a_moving_front_are_no_stall(attempts):
    """The front crosses the rod in the first millionth of the run, and in the end A(u) = u^4 / 4 is linear in x."""
    ends = {"left": fi.Boundary(dirichlet=1), "right": fi.Boundary(dirichlet=0)}
    solution = fi.simulate(rod(mesh=fi.box(0, 1, 700), boundaries=ends, final_time=1e6), "u^3", steps=2)
    assert attempts.count(False) > 100
    assert solution([0.5])[0] == pytest.approx(np.sqrt(np.sqrt(0.5)), abs=1e-3)


def test_many_failures_at_a_latent_heat_are_no_stall(attempts):
    problem = rod(2, mesh=fi.box(0, 1), capacity="1 + 1e6*(abs(u - 0.3) < 5e-7)", final_time=500)
    solution = fi.simulate(problem, 1)
    assert attempts.count(False) > 100
    assert solution([0])[0] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("steps", [None, 10])
def test_blow_up_is_not_taken_for_a_switch(steps):
    with pytest.raises(fi.ConvergenceError, match="do not make u blow up"):
        fi.simulate(rod("-tanh(u)", source="u^2", initial=30, mesh=fi.box(0, 1, 4)), 1, steps=steps)
