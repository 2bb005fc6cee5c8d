"""The pipe problem that the benchmarks share."""

from pathlib import Path

import numpy as np

import fem_inverse as fi
from fem_inverse.examples.plain import BUMP
from fem_inverse.study.synthetic import synthesise

MESH = Path(__file__).parent.parent / "meshes" / "pipe.msh"
BOUNDARIES = {"skin": fi.Boundary(dirichlet=0), "bore": fi.Boundary(flux="9*(1 - exp(-8*t))")}
CURVE = [[-0.028543, -0.011417], [-0.928477, -0.371391]]


def problem(points, values=None, refine=0, curve=None):
    """From the mesh file on, so that reading it is timed too."""
    mesh, data = fi.read_mesh(MESH).refined(refine), fi.Data(points, values)
    return fi.Problem(
        mesh, final_time=1, initial=0, boundaries=BOUNDARIES, data=data, settings=fi.Settings(curve=curve)
    )


def truth_at(points):
    return synthesise(problem(points), BUMP)


def nodes():
    return fi.read_mesh(MESH).mesh.doflocs.T


def noisy(truth, level=1e-3):
    return truth.values + np.random.default_rng(0).normal(0, level * truth.signal, len(truth.values))


def error_of(result, truth):
    """Relative, in L2, in percent."""
    return 100 * np.linalg.norm(result.coefficient(truth.u) - truth.a) / np.linalg.norm(truth.a)
