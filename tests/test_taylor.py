"""Every kind of term, block and observation has derivatives whose Taylor remainder is of second order."""

import re

import numpy as np
import pytest
from cases import ROOT, order

import fem_inverse as fi
from fem_inverse.fit.blocks import Formula, Scalar
from fem_inverse.fit.comparison import Comparison
from fem_inverse.fit.curves import FreeCurve
from fem_inverse.fit.layout import BLOCKS, Layout, forward_of
from fem_inverse.forward.terms import TERMS
from fem_inverse.model.quantity import as_quantity
from fem_inverse.observe.observations import OBSERVATIONS
from fem_inverse.observe.predictor import Predictor

# An unknown in each place where one can stand, and some that move a jump in x or in t, or a peak in u.
GUESSES = {
    "film": 2,
    "c": 0.5,
    "melt": 0.6,
    "start": 0.1,
    "power": 1,
    "wall": 0.3,
    "edge": 0.43,
    "off": 0.61,
    "on": 0.3,
}
CURVES = {
    FreeCurve: lambda u: FreeCurve(grid=u, level=1.0),
    Formula: lambda u: Formula(as_quantity("exp(c*u) + power*u^2", ["u", *GUESSES], "formula")),
}


def problem(d, sink="0.3"):
    rng = np.random.default_rng(0)
    return fi.Problem(
        fi.box([0] * d, [1] * d, 20 if d == 1 else 5),
        final_time=1,
        initial="start*(1 + x)",
        capacity="1 + c*u + exp(-((u - melt)/0.2)^2)",
        source=f"power*where(x + 0.3*y < edge, 3, x) - {sink}*u^2",
        boundaries={
            "left": fi.Boundary(dirichlet="wall*(t + (t > on))"),
            "right": fi.Boundary(flux="where(t < off, 6*t, 1) - 0.1*u^4", gamma="film"),
        },
        data=fi.Data(rng.random((40, d)), times=np.r_[0, 1, rng.random(38)]),
        unknowns=GUESSES,
    )


def layered(d, symmetry=None):
    """Three materials and a contact, with an unknown in each thing that they add."""
    rng = np.random.default_rng(0)
    return fi.Problem(
        fi.box([0] * d, [1] * d, 20 if d == 1 else [5, 2], breaks={"x": [0.25, 0.8]}),
        symmetry=symmetry,
        final_time=1,
        initial=0,
        regions={
            "core": fi.Region(where="x < 0.25", coefficient="c*(1 + u^2)", capacity="1 + start", initial="5*start"),
            "sample": fi.Region(where="0.25 < x < 0.8"),
            "coat": fi.Region(where="x > 0.8", coefficient="film", source="power^2*t"),
        },
        contacts=fi.Contact(between=["sample", "coat"], conductance="glue*(1 + t)*where(t < off, 1, 0.2)"),
        boundaries={"right": fi.Boundary(flux="3*t", gamma=1)},
        data=fi.Data(rng.random((40, d)), times=np.r_[0, 1, rng.random(38)]),
        unknowns={name: GUESSES[name] for name in ("c", "start", "film", "power", "off")} | {"glue": 4},
    )


def fitted(model, curve):
    """The layout, and a p at which a is not constant."""
    u = np.linspace(-0.5, 2.5, 801)
    scalars = [Scalar(name, unknown, unknown.guess) for name, unknown in model.unknowns.items()]
    block = CURVES[curve](u)
    return Layout([*scalars, block], u), np.r_[np.ones(len(scalars)), np.sin(np.linspace(0, 3, block.size))]


def assert_second_order(function, p, jacobian, directions, largest=1e-3):
    sizes, base = largest * np.array([1, 0.5, 0.25]), function(p)
    for direction in directions:
        slope = jacobian @ direction
        remainders = [np.linalg.norm(function(p + h * direction) - base - h * slope) for h in sizes]
        assert np.linalg.norm(slope) > 1e-3
        assert order(sizes, remainders) > 1.85, np.flatnonzero(direction)


def check(predictor, curve):
    layout, p = fitted(predictor.model, curve)
    parameters, directions = forward_of(layout.setting(p))
    timeline = predictor.run(parameters, 3e-2).timeline
    jacobian = predictor.run(parameters, 1e-13, timeline, directions=directions).jacobian

    def predict(q):
        return predictor.run(forward_of(layout.setting(q))[0], 1e-13, timeline).predicted

    # One direction for each block.
    owns = [own for own in layout.slices if own.stop > own.start]
    along = [np.pad(np.cos(np.arange(own.stop - own.start) / 7), (own.start, len(p) - own.stop)) for own in owns]
    assert_second_order(predict, p, jacobian, along)


def test_the_problems_here_use_every_kind():
    predictor = Predictor(problem(1).model)
    assert {type(term) for term in [*predictor.system.terms, *Predictor(layered(1).model).system.terms]} == set(TERMS)
    assert {type(block) for curve in CURVES for block in fitted(predictor.model, curve)[0].blocks} == set(BLOCKS)
    assert {type(observation) for observation in predictor.observations} == set(OBSERVATIONS)


@pytest.mark.parametrize(
    ("d", "degree", "curve"), [(1, 1, Formula), (1, 2, FreeCurve), (2, 1, FreeCurve), (2, 2, Formula)]
)
def test_the_remainder_is_of_second_order(d, degree, curve):
    check(Predictor(problem(d).model, degree), curve)


@pytest.mark.parametrize(
    ("d", "degree", "curve", "symmetry"),
    [(1, 1, Formula, None), (1, 2, FreeCurve, "sphere"), (2, 2, FreeCurve, "cylinder")],
)
def test_regions_and_contacts(d, degree, curve, symmetry):
    check(Predictor(layered(d, symmetry).model, degree), curve)


@pytest.mark.parametrize("sink", ["(0.3 + x)", "where(x < edge, 1, 0.3)"])
def test_a_reaction_that_varies_with_place(sink):
    check(Predictor(problem(1, sink).model), FreeCurve)


def test_the_observation_in_the_guide_for_contributors(monkeypatch):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)[1], names)
    monkeypatch.setattr("fem_inverse.observe.predictor.OBSERVATIONS", [names["Mean"]])
    check(Predictor(problem(1).model), FreeCurve)
    heated = fi.Problem(fi.box(0, 1), final_time=1, initial=0, source="4*x", data=fi.Data([0], times=[0.3, 1]))
    assert fi.simulate(heated, 0.1).predicted == pytest.approx([0.6, 2])


def test_the_residual_across_a_front():
    u, measured, predicted = np.linspace(0, 1, 801), np.array([0.25, 0.8, 0.1]), np.array([0.5, 0.29, 0.12])
    curve = FreeCurve(grid=u, level=1.0, gaps=((0.3, 0.7),))
    layout, p = Layout([curve], u), curve.nearest(lambda u: np.exp(u - 9 * np.exp(-(((u - 0.5) / 0.15) ** 4))), 0)
    moving = np.random.default_rng(0).normal(0, 1e-2, (3, len(p)))

    def comparison(q):
        return Comparison(measured, np.ones(3, dtype=bool), forward_of(layout.setting(q))[0].coefficient, curve.gaps)

    assert (np.abs(comparison(p).residual(predicted)) < np.abs(predicted - measured)).tolist() == [True, True, False]
    jacobian = comparison(p).jacobian(predicted, moving, forward_of(layout.setting(p))[1])
    residual = lambda q: comparison(q).residual(predicted + moving @ (q - p))  # noqa: E731
    assert_second_order(residual, p, jacobian, [np.cos(np.arange(len(p)) / 7)])
