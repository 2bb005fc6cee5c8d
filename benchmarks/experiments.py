"""Laboratory experiments with made-up data, for the benchmarks of speed. The data come from finer discretisations."""

from dataclasses import dataclass, replace

import numpy as np
import pipe
import skfem
from scipy.ndimage import laplace

import fem_inverse as fi
from fem_inverse.examples.plain import BUMP
from fem_inverse.study.synthetic import Truth, synthesise


@dataclass(frozen=True)
class Made:
    """`problem()` builds it anew, so that this is timed too."""

    problem: object
    truth: Truth

    def solve(self):
        result = fi.reconstruct(self.problem())
        known = (self.truth.u >= result.range[0]) & (self.truth.u <= result.range[1])
        error = pipe.error_of(result, replace(self.truth, u=self.truth.u[known], a=self.truth.a[known]))
        return f"a {error:.2f} %"


def noisy(values, deviation, seed=0):
    return np.random.default_rng(seed).normal(values, deviation)


def fine_mesh():
    """A disc of 10,000 curved cells with a bore, as from a mesh generator, and the field at its nodes."""
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    geometry.AddCircle((0, 0), 1)
    geometry.AddCircle((0.25, 0.1), 0.3, leftdomain=0, rightdomain=1)
    made = geometry.GenerateMesh(maxh=0.0251)
    corners, cells = made.Coordinates().T.copy(), (made.Elements2D().NumPy()["nodes"][:, :3] - 1).T.copy()
    boundaries = {
        "skin": fi.Boundary(where="x^2 + y^2 > 0.9", dirichlet=0),
        "bore": replace(pipe.BOUNDARIES["bore"], where="x^2 + y^2 < 0.9"),
    }

    def curved():
        mesh = skfem.MeshTri2.from_mesh(skfem.MeshTri1(corners, cells))
        for centre, radius in ([[0], [0]], 1), ([[0.25], [0.1]], 0.3):
            rim = mesh.nvertices + mesh.boundary_facets()
            offsets = mesh.doflocs[:, rim] - centre
            is_own = np.abs((distances := np.linalg.norm(offsets, axis=0)) - radius) < 0.01
            mesh.doflocs[:, rim[is_own]] = (centre + offsets * radius / distances)[:, is_own]
        return mesh

    points = curved().doflocs.T

    def problem(values=None):
        return fi.Problem(curved(), final_time=1, initial=0, boundaries=boundaries, data=fi.Data(points, values))

    truth = synthesise(problem(), BUMP)
    values = pipe.noisy(truth)
    return Made(lambda: problem(values), truth)


def flash():
    """A pulse of a thousandth of the run on the front of a plate, and 121 readings at its rear."""

    def problem(values=None):
        pulse, rear = (
            {"left": fi.Boundary(flux="where(t < 0.001, 1000, 0)")},
            fi.Data(1.0, values, np.linspace(0, 1, 121)),
        )
        return fi.Problem(fi.box(0, 1), final_time=1, initial=0, boundaries=pulse, data=rear)

    truth = synthesise(problem(), "0.5 + 0.1*tanh(u)")
    values = noisy(truth.values, 0.005)
    return Made(lambda: problem(values), truth)


def board():
    """Five thermocouples with errors of place, offset and gain, and a lag. The outer two drive the model."""
    t, calibration = np.linspace(0, 1200, 121), {"offset": 1, "gain": 0.004}
    faces = noisy([20 + 580 * (1 - np.exp(-t / 130)), 20 + 60 * (t / 1200) ** 2], 0.5, 1)

    def problem(values=(None,) * 3):
        tables = [fi.Tabulated(face, t=t, uncertainty=calibration) for face in faces]
        data = [
            fi.Data(x, own, t, lag=4, uncertainty=calibration | {"x": 3e-4})
            for x, own in zip((0.005, 0.01, 0.018), values, strict=True)
        ]
        boundaries = {side: fi.Boundary(dirichlet=table) for side, table in zip(("left", "right"), tables, strict=True)}
        return fi.Problem(
            fi.box(0, 0.03), final_time=1200, initial=20, capacity=2.5e5, boundaries=boundaries, data=data
        )

    truth = synthesise(problem(), "0.05 + 1e-4*u + 3e-7*u^2", seed=0)
    values = noisy(truth.values, 0.5).reshape(3, -1)
    return Made(lambda: problem(values), truth)


def alloy():
    """Four thermocouples in a bar under a known flux. Its capacity is a second unknown curve."""
    x, t = np.repeat([0.001, 0.008, 0.018, 0.03], 200), np.tile(np.arange(1, 201), 4)

    def problem(capacity, values=None, **unknowns):
        heated, data = {"left": fi.Boundary(flux=4e5)}, fi.Data(x, values, t)
        return fi.Problem(
            fi.box(0, 0.03),
            final_time=200,
            initial=20,
            capacity=capacity,
            boundaries=heated,
            data=data,
            unknowns=unknowns,
        )

    truth = synthesise(problem("3.6e6 + 1500*u + 1.2e6*exp(-((u - 450)/60)^2)"), "34 - 0.02*u + 4*tanh((u - 420)/80)")
    values = noisy(truth.values, 0.4)
    return Made(lambda: problem("c", values, c=fi.Unknown(4e6, of="u", min=0)), truth)


def colony(seed=0):
    """Five frames of 80 x 80 counts of cells that spread and grow, from an unknown start. By finite differences."""
    times, fine, side = np.arange(0, 25, 6), 240, 4.0
    x, y = np.meshgrid(*[(np.arange(fine) + 0.5) * side / fine] * 2, indexing="ij")
    radius, angle = np.hypot(x - 1.9, y - 2.1), np.arctan2(y - 2.1, x - 1.9)
    u = 2 + 60 * (1 - np.tanh((radius - 0.75 * (1 + 0.2 * np.cos(3 * angle))) / 0.08))
    frames, steps = [], 1200  # between two frames, within the limit of stability
    for _ in times:
        frames.append(u[1::3, 1::3])
        for _ in range(steps):
            spreading = laplace(0.002 * u + 0.004 * u**2 / 200, mode="nearest") * (fine / side) ** 2
            u = u + 6 / steps * (spreading + 0.15 * u * (1 - u / 200))
    points = np.tile(np.column_stack([x[1::3, 1::3].ravel(), y[1::3, 1::3].ravel()]), (len(times), 1))
    counts = np.random.default_rng(seed).poisson(frames).ravel()

    def problem():
        return fi.Problem(
            fi.box([0, 0], [side, side]),
            final_time=24,
            initial={"from": "data"},
            source="rate*u*(1 - u/200)",
            data=fi.Data(points, counts, np.repeat(times, 80**2)),
            unknowns={"rate": 0.1},
        )

    levels = np.linspace(10, 160, 151)
    return Made(problem, Truth(counts, 1.0, levels, 0.002 + 0.008 * levels / 200))
