"""Every kind of term, block and observation has derivatives whose Taylor remainder is of second order."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import ROOT, order

import fem_inverse as fi
from fem_inverse.experiment.experiment import Experiment
from fem_inverse.fit.blocks import Block, ConstantCoefficient, FormulaCoefficient, Scalar
from fem_inverse.fit.curves import FreeCoefficient, UnknownCurve
from fem_inverse.fit.fronts import FrontResidual
from fem_inverse.fit.layout import Layout
from fem_inverse.fit.nuisance import SensorError, nuisance_blocks
from fem_inverse.flaws.flaw import Flaws
from fem_inverse.flaws.kinds import FLAWS, Catalogue
from fem_inverse.flaws.rig import Rig
from fem_inverse.forward.antiderivative import constant
from fem_inverse.forward.flaw_terms import FLAW_TERMS
from fem_inverse.forward.parameters import Parameters
from fem_inverse.forward.terms import TERMS
from fem_inverse.model.quantity import as_quantity
from fem_inverse.model.settings import FLAW_KINDS
from fem_inverse.observe.observations import OBSERVATIONS
from fem_inverse.observe.predictor import Predictor
from fem_inverse.prepare.inputs import with_inputs_measured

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
ROUNDING = 1e-7  # of a difference: as exact as it can be
CURVES = {
    FreeCoefficient: lambda u: FreeCoefficient(grid=u, level=1.0),
    ConstantCoefficient: lambda u: ConstantCoefficient(u, 1.0),
    FormulaCoefficient: lambda u: FormulaCoefficient(
        u, as_quantity("exp(c*u) + power*u^2", ["u", *GUESSES], "formula")
    ),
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
            "right": fi.Boundary(flux="where(t < off, 6*t, 1) - 0.1*u^4", gamma="film", capacity="c*(1 + u^2)"),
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
        boundaries={"right": fi.Boundary(flux="3*t", gamma=1, capacity="c")},
        data=fi.Data(rng.random((40, d)), times=np.r_[0, 1, rng.random(38)]),
        unknowns={name: GUESSES[name] for name in ("c", "start", "film", "power", "off")} | {"glue": 4},
    )


def instrumented(d):
    """Every kind of instrument, with every kind of error; noisy tables; and unknown curves wherever one can stand."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    every = {"x": 0.01, "offset": 0.02, "gain": 0.03, "lag": 0.01, "drift": 0.02}
    wall = fi.Tabulated(rng.normal(t, 0.01), t=t, sensor="twice", uncertainty={"gain": 0.03})
    first = rng.random((15, d))

    def data(points=None, **keys):
        return fi.Data(points, np.linspace(0, 1, 6), np.r_[0, rng.random(5)], **keys)

    return fi.Problem(
        fi.box([0] * d, [1] * d, 12 if d == 1 else 3),
        final_time=1,
        initial={"from": "data"},
        capacity="c*(1 + u^2)",
        source="growth*u*(1 + x) + heater*x",
        boundaries={
            "left": fi.Boundary(dirichlet=wall),
            "right": fi.Boundary(flux=lambda t, u, heater, film: heater - film * u, gamma="where(t < off, 1, 2)"),
        },
        data=[
            fi.Data(first, 0.3 + 0.2 * np.sin(3 * first.sum(axis=1)), 0),
            data([[0.37] * d], lag=0.05, uncertainty=every, sensor="twice"),
            data(rng.random((6, d)), blur=0.05, response="power*u^3 + film*u", uncertainty={"x": 0.01}),
            data([[1.0] * d], uncertainty={"x": 0.01}),
            data(measures="mean", over="right", lag=0.1),
            data(measures="flux"),
        ],
        unknowns={name: fi.Unknown(1, of="u") for name in ("growth", "film")}
        | {"c": fi.Unknown(1, of="u", min=0), "heater": fi.Unknown(1, of="t"), "power": 1, "off": 0.61},
    )


def fitted(problem, curve):
    """The model and the layout, and a p at which no curve is constant. The block of a may stand anywhere."""
    inputs, u, rng = with_inputs_measured(problem.model, 1.0), np.linspace(-0.5, 2.5, 801), np.random.default_rng(0)
    blocks = [
        UnknownCurve.starting(name, unknown, u if unknown.of == "u" else (u + 0.5) / 3, 1.0)[0]
        if unknown.of
        else Scalar(name, unknown, unknown.guess)
        for name, unknown in problem.model.unknowns.items()
    ]
    p = [[1] if isinstance(b, Scalar) else np.linspace(0.7, 1.2, b.size) for b in blocks]
    errors, last = nuisance_blocks([inputs]), CURVES[curve](u)
    p += [*(rng.uniform(0, 0.03, block.size) for block in errors), np.sin(np.linspace(0, 3, last.size))]
    return inputs.model, Layout([last, *blocks, *errors]), np.concatenate([p[-1], *p[:-1]])


def kinds_of(base):
    """The classes below this one that have none below themselves."""
    return {kind for sub in base.__subclasses__() for kind in kinds_of(sub) or {sub}}


def name_of(block):
    if isinstance(block, SensorError):
        return f"{block.kind} of {block.whose}"
    return block.name if isinstance(block, Scalar | UnknownCurve) else type(block).__name__


def assert_second_order(function, p, jacobian, directions, largest=1e-3, linear=()):
    """`directions` are pairs of a name and a vector. Along those named `linear`, no remainder may be left at all."""
    sizes, base = largest * np.array([1, 0.5, 0.25]), function(p)
    for name, direction in directions:
        slope = jacobian @ direction
        remainders = np.array([np.linalg.norm(function(p + h * direction) - base - h * slope) for h in sizes])
        assert np.linalg.norm(slope) > 1e-3, name
        if name in linear:
            assert np.all(remainders < ROUNDING * sizes * np.linalg.norm(slope)), name
        else:
            assert order(sizes, remainders) > 1.85, (name, np.flatnonzero(direction))


def check(problem, curve, degree=2, largest=1e-3, every=1, linear=()):
    """The derivatives are exact for any time steps, so `every` few of them serve."""
    model, layout, p = fitted(problem, curve)
    predictor = Predictor(model, degree)
    parameters, directions = layout.physical(p).parameters, layout.physical(p).directions
    timeline = predictor.run(parameters, 3e-2).timeline
    timeline = replace(timeline, times=np.union1d(timeline.times[::-every], np.r_[0, timeline.jumps]))
    jacobian = predictor.run(parameters, 1e-13, timeline, directions=directions).jacobian

    def predict(q):
        return predictor.run(layout.physical(q).parameters, 1e-13, timeline).predicted

    along = [
        (name_of(block), np.pad(np.cos(np.arange(block.size) / 7), (own.start, len(p) - own.stop)))
        for block, own in layout.entries.items()
        if block.size
    ]
    assert_second_order(predict, p, jacobian, along, largest, linear)


def flawed(d, left=None):
    """A model with a sensor of each sort, and all its flaws. Unless `left` is given, a sensor's log drives it."""
    t = np.linspace(0, 1, 12)
    left = left or fi.Tabulated(np.sin(2 * t), t=t, noise=0, sensor="twice")
    data = [
        fi.Data([[0.37] * d], t / 2, t, sensor="twice"),
        fi.Data([[0.8] * d], t / 3, t, lag=0.05, response="u + u^2"),
        fi.Data(None, t, t, measures="mean"),
        fi.Data(None, t[1:], t[1:], measures="flux", over="left"),
    ]
    boundaries = {"left": fi.Boundary(dirichlet=left), "right": fi.Boundary(flux="1 + t")}
    mesh = fi.box([0] * d, [1] * d, 12 if d == 1 else 3)
    experiment = Experiment(fi.Problem(mesh, final_time=1, initial="0.1*x", boundaries=boundaries, data=data))
    run = experiment.coarse.run(Parameters(constant(1.0)), 1e-2)
    return experiment.model, Catalogue.of([Rig(experiment, run, experiment.model.sensors)], FLAW_KINDS)


@pytest.mark.parametrize(("d", "degree", "left"), [(1, 2, None), (1, 1, "t"), (2, 2, "t + y*t")])
def test_every_flaw(d, degree, left):
    """What only adds to the readings is linear, and so is a place within a cell of degree 1."""
    model, catalogue = flawed(d, left)
    block, curve = (
        Flaws(catalogue.flaws, np.eye(catalogue.size)),
        FreeCoefficient(grid=np.linspace(-1, 3, 801), level=1),
    )
    layout, predictor = Layout([block, curve]), Predictor(model, degree)
    p = np.r_[np.random.default_rng(0).uniform(0.02, 0.05, block.size), np.sin(np.linspace(0, 3, curve.size))]
    physical = layout.physical(p)
    timeline = predictor.run(physical.parameters, 0.1).timeline
    run = predictor.run(physical.parameters, 1e-13, timeline, directions=physical.directions)
    assert {type(term) for term in run.system.terms} >= set(FLAW_TERMS)
    for flaw, place in block.places.items():
        direction = np.pad(np.ones(flaw.entries), (place.start, len(p) - place.stop))
        slope, sizes = run.jacobian @ direction, np.array([2e-3, 1e-3])
        moved = [predictor.run(layout.physical(p + h * direction).parameters, 1e-13, timeline).predicted for h in sizes]
        remainders = np.linalg.norm(moved - run.predicted - np.outer(sizes, slope), axis=1) / np.linalg.norm(slope)
        is_exact = np.all(remainders < (1e-3 if flaw.kind == "clock" else ROUNDING) * sizes)  # a one-sided difference
        assert np.linalg.norm(slope) > 1e-4 and (is_exact or order(sizes, remainders) > 1.85), flaw.name


def test_the_problems_here_use_every_kind():
    predictors = [Predictor(make(1).model) for make in (problem, layered, instrumented)]
    assert {type(term) for predictor in predictors for term in predictor.system.terms} == set(TERMS)
    blocks = {type(block) for curve in CURVES for block in fitted(instrumented(1), curve)[1].blocks}
    assert blocks | {Flaws} == kinds_of(Block)
    assert {type(flaw) for left in (None, "t") for flaw in flawed(1, left)[1].flaws} == set(FLAWS)
    assert {type(each) for each in [*predictors[-1].sensing.direct, *predictors[-1].sensing.channels]} == set(
        OBSERVATIONS
    )


@pytest.mark.parametrize(
    ("d", "degree", "curve"),
    [(1, 1, FormulaCoefficient), (1, 2, FreeCoefficient), (2, 1, FreeCoefficient), (2, 2, FormulaCoefficient)],
)
def test_the_remainder_is_of_second_order(d, degree, curve):
    check(problem(d), curve, degree)


@pytest.mark.parametrize(
    ("d", "degree", "curve", "symmetry"),
    [(1, 1, FormulaCoefficient, None), (1, 2, FreeCoefficient, "sphere"), (2, 2, FreeCoefficient, "cylinder")],
)
def test_regions_and_contacts(d, degree, curve, symmetry):
    check(layered(d, symmetry), curve, degree)


@pytest.mark.parametrize(("d", "degree", "curve"), [(1, 2, FreeCoefficient), (2, 1, ConstantCoefficient)])
def test_instruments_and_unknown_curves(d, degree, curve):
    """`power` is only a factor in a response. In cells of degree 1, u is linear in the place of a sharp sensor."""
    linear = ["power", *(["x of twice", "x of data set 4"] if degree == 1 else [])]
    check(instrumented(d), curve, degree, largest=3e-3, every=5, linear=linear)


@pytest.mark.parametrize("sink", ["(0.3 + x)", "where(x < edge, 1, 0.3)"])
def test_a_reaction_that_varies_with_place(sink):
    check(problem(1, sink), FreeCoefficient)


def test_the_observation_in_the_guide_for_contributors(monkeypatch):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)[1], names)
    monkeypatch.setattr("fem_inverse.observe.readings.OBSERVATIONS", [names["Hottest"]])
    heated = fi.Problem(fi.box(0, 1, 8), final_time=1, initial=0, source="4*x", data=fi.Data([0], times=[0.3, 1]))
    check(heated, FreeCoefficient)
    assert fi.simulate(heated, 1e-9).predicted == pytest.approx([1.2, 4])


def test_the_residual_across_a_front():
    u, measured, predicted = np.linspace(0, 1, 801), np.array([0.25, 0.8, 0.1]), np.array([0.5, 0.29, 0.12])
    curve = FreeCoefficient(grid=u, level=1.0, gaps=((0.3, 0.7),))
    layout, p = Layout([curve]), curve.entries_for(u - 9 * np.exp(-(((u - 0.5) / 0.15) ** 4)))
    moving = np.random.default_rng(0).normal(0, 1e-2, (3, len(p)))

    def comparison(q):
        return FrontResidual(measured, np.ones(3, dtype=bool), layout.physical(q).parameters.coefficient, curve.gaps)

    assert (np.abs(comparison(p).residual(predicted)) < np.abs(predicted - measured)).tolist() == [True, True, False]
    jacobian = comparison(p).jacobian(predicted, moving, layout.physical(p).directions)
    residual = lambda q: comparison(q).residual(predicted + moving @ (q - p))  # noqa: E731
    assert_second_order(residual, p, jacobian, [("a", np.cos(np.arange(len(p)) / 7))])
