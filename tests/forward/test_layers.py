"""Several materials, and contact between them."""

import numpy as np
import pytest
from cases import COLD, MESH_KINDS, order
from scipy.special import erf

import fem_inverse as fi
from fem_inverse.geometry.convert import as_domain

# The resistance between two places, for a = 1 and the area x^0, x^1 or x^2.
RESISTANCE = {None: lambda x: x, "cylinder": np.log, "sphere": lambda x: -1 / x}
POWER = {None: 0, "cylinder": 1, "sphere": 2}


@pytest.mark.parametrize(
    ("symmetry", "d"), [(None, 1), (None, 2), (None, 3), ("cylinder", 1), ("cylinder", 2), ("sphere", 1)]
)
def test_a_steady_composite_wall(symmetry, d):
    """The same heat passes every layer, so A(u) of each falls with the resistance, and u jumps by flux / h."""
    resistance = RESISTANCE[symmetry]
    k = POWER[symmetry]
    heat = 2 * 2**k
    at_contact = heat * (resistance(1.3) - resistance(1)) / 4
    beyond = at_contact + heat / 1.3**k / 5
    at_interface = np.sqrt((1 + beyond) ** 2 + 2 * heat * (resistance(1.7) - resistance(1.3))) - 1
    at_face = np.log(np.exp(at_interface) + heat * (resistance(2) - resistance(1.7)) / 0.5)
    problem = fi.Problem(
        fi.box([1, 0, 0][:d], [2, 1, 1][:d], [20, 2, 2][:d], breaks={"x": [1.3, 1.7]}),
        symmetry=symmetry,
        final_time=100,
        initial=0,
        regions={
            "metal": fi.Region(where="x < 1.3", coefficient=4),
            "sample": fi.Region(where="1.3 < x < 1.7"),
            "coat": fi.Region(where="x > 1.7", coefficient="0.5*exp(u)", capacity=2),
        },
        contacts=fi.Contact(between=["sample", "metal"], conductance=5),
        boundaries={"left": COLD, "right": fi.Boundary(flux=2)},
    )
    solution = fi.simulate(problem, "1 + u")
    places = np.array([[1.3, 0.3, 0.6], [1.7, 0.3, 0.6], [2, 0.3, 0.6]])[:, :d]
    assert solution(places[:1], "metal") == pytest.approx([at_contact], abs=2e-5)
    assert solution(places, "sample") == pytest.approx([beyond, at_interface, at_face], abs=2e-5)
    assert not solution.warnings


@pytest.mark.parametrize("conductance", [None, 2])
@pytest.mark.parametrize("kind", MESH_KINDS)
def test_order_across_an_interface(kind, conductance):
    """u = t cos(y) f(x). At x = 1/2, a falls from 10 to 1, the flux is t cos(y), and u jumps by that / conductance."""
    mesh = MESH_KINDS[kind]()
    jump = 1 / conductance if conductance else 0
    errors = []
    halves = {"metal": lambda x: x[0] < 0.5, "sample": lambda x: x[0] > 0.5}
    domain = as_domain(mesh.with_subdomains(halves))
    d = mesh.dim()

    def side(x, y, a, lift):
        return np.cos(y) * (np.cos(x - 0.5) + np.sin(x - 0.5) / a + lift)

    def exact(x, y, t):
        return t * np.where(x < 0.5, side(x, y, 10, 0), side(x, y, 1, jump))

    def source(a, capacity, lift):
        return lambda x, y, t: (capacity + a * t * (d > 1)) * side(x, y, a, lift) + a * t * side(x, y, a, 0)

    regions = {
        "metal": fi.Region(coefficient=10, capacity=3, source=source(10, 3, 0)),
        "sample": fi.Region(source=source(1, 1, jump)),
    }
    contacts = [fi.Contact(between=list(halves), conductance=conductance)] if conductance else []
    boundaries = {"ends": fi.Boundary(dirichlet=exact, where="abs(x - 0.5) > 0.4999")}
    if d > 1:
        flux = lambda x, t: -np.where(x < 0.5, 10, 1) * np.tan(1) * exact(x, 1, t)  # noqa: E731
        boundaries["top"] = fi.Boundary(flux=flux, where="y > 0.9999")
    points = np.random.default_rng(0).random((400, d))
    for level in range(3):
        problem = fi.Problem(
            domain.refined(level), final_time=1, initial=0, regions=regions, contacts=contacts, boundaries=boundaries
        )
        solution = fi.simulate(problem, 1, steps=3)
        errors.append(np.std(solution(points) - exact(points[:, 0], points[:, 1] if d > 1 else 0, 1)))
    assert order([4, 2, 1], errors) > 2.75 and errors[-1] < 1e-4


def test_two_bodies_that_touch_meet_at_the_mean_by_their_effusivities():
    hot = {"hot": fi.Region(where="x < 0", coefficient=4, capacity=4, initial=5)}
    x = np.linspace(-0.5, 0.5, 11)
    problem = fi.Problem(fi.box(-2, 2), final_time=0.05, initial=0, regions=hot, data=fi.Data(x))
    exact = 4 - np.where(x < 0, 1, 4) * erf(x / (2 * np.sqrt(0.05)))
    assert fi.simulate(problem, 1).predicted == pytest.approx(exact, abs=5e-4)


@pytest.mark.parametrize(("conductance", "integral"), [("2*t", 1), ("1000*(0.4 < t < 0.401)", 1), (0, 0)])
def test_two_lumps_approach_by_the_integral_of_the_conductance(conductance, integral):
    regions = {"a": fi.Region(where="x < 1", initial=1), "b": fi.Region(where="x > 1", coefficient=1e8, capacity=2)}
    contact = fi.Contact(between=["a", "b"], conductance=conductance)
    problem = fi.Problem(fi.box(0, 2, 4), final_time=1, initial=0, regions=regions, contacts=contact)
    gap = np.exp(-1.5 * integral)
    assert fi.simulate(problem, 1e8)([0, 2]) == pytest.approx([(1 + 2 * gap) / 3, (1 - gap) / 3], abs=2e-4)


def test_a_contact_may_end_inside_the_body():
    """Heat goes round its tip, through a third region, and the jump closes there."""
    regions = {
        "a": fi.Region(where="x < 0.5 and y < 0.5"),
        "b": fi.Region(where="x > 0.5 and y < 0.5"),
    }
    ends = {"left": COLD, "right": fi.Boundary(dirichlet=1)}
    crack = fi.Contact(between=["a", "b"], conductance=0)
    problem = fi.Problem(
        fi.box([0, 0], [1, 1], 20), final_time=20, initial=0, regions=regions, contacts=crack, boundaries=ends
    )
    solution = fi.simulate(problem, 1)
    left, right = (solution([[0.5, 0.0], [0.5, 0.5]], side) for side in "ab")
    assert left + right == pytest.approx([1, 1], abs=0.01) and left[1] == pytest.approx(right[1]) and left[0] < 0.2
