import ast
from dataclasses import fields

import numpy as np
import pytest
from cases import ROOT

import fem_inverse as fi
from fem_inverse.forward.antiderivative import Antiderivative
from fem_inverse.forward.control import ErrorTargets
from fem_inverse.forward.parameters import Column, Directions, Parameters
from fem_inverse.forward.solver import expected_range, solve
from fem_inverse.forward.space import Space
from fem_inverse.forward.system import System
from fem_inverse.forward.tangent import Tangent
from fem_inverse.forward.terms import TERMS
from fem_inverse.model.checked import Model

ORDER = [
    *("geometry", "recovery", "model", "forward", "prepare", "observe", "experiment", "curve", "paper", "fit"),
    *("flaws", "diagnostics", "inverse", "io", "plot", "study", "examples", "cli"),
]
PACKAGE = ROOT / "fem_inverse"


def imported_packages(path):
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom | ast.Import):
            names = [node.module or ""] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            yield from (name.split(".")[1] for name in names if name.startswith("fem_inverse."))


def test_imports_point_one_way():
    assert sorted(ORDER) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
    backward = [
        (str(path.relative_to(PACKAGE)), other)
        for i, package in enumerate(ORDER)
        for path in (PACKAGE / package).rglob("*.py")
        for other in imported_packages(path)
        if other in ORDER[i + 1 :]
    ]
    assert backward == []


@pytest.mark.parametrize("d", [1, 2])
def test_the_forward_solver_never_sees_the_data(d):
    """It solves and differentiates a problem with every kind of term, on a model that hides all its measurements."""

    class Physics(Model):
        def __getattribute__(self, name):
            assert name not in ("data", "location", "data_names", "instruments", "data_sensors"), name
            return super().__getattribute__(name)

    problem = fi.Problem(
        fi.box([0] * d, [1] * d, 4),
        final_time=1,
        initial="start*x",
        capacity="1 + u^2",
        source="x - u^2",
        regions={"core": fi.Region(where="x < 0.5", coefficient=2), "skin": fi.Region(where="x > 0.5")},
        contacts=fi.Contact(between=["core", "skin"], conductance="1 + t"),
        boundaries={
            "left": fi.Boundary(dirichlet="t"),
            "right": fi.Boundary(flux="where(t < off, 2, 0)", capacity=0.1),
        },
        data=fi.Data([[0.7] * d], [1.0], times=0.5, lag=0.1, response="u^2"),
        unknowns={"start": 0.2, "off": 0.6},
    )
    model = Physics(**{field.name: getattr(problem.model, field.name) for field in fields(Model)})
    with pytest.raises(AssertionError, match="instruments"):
        _ = model.quantities

    u = np.linspace(0, 2, 5)
    system = System.of(model, Space(model)).bound(Parameters(Antiderivative(u, 1 + u), model.guesses))
    assert {type(term) for term in system.terms} == set(TERMS)
    options = {"scale": expected_range(system), "targets": ErrorTargets(np.ones(1), np.arange(2))}
    run = solve(system, 1e-2, with_error=True, **options)
    directions = Directions(np.outer(1 + u, [1, 0, 0]), {"start": Column(1, 1.0), "off": Column(2, 1.0)})
    tangent = Tangent(system, directions)
    repeat = solve(system, 1e-8, run.timeline, watchers=[tangent], columns=directions.count, guide=run, **options)
    assert repeat.u == pytest.approx(run.u, abs=1e-2)
    assert np.all(np.abs(tangent.u[-system.space.size :]).max(axis=0) > 1e-3)
