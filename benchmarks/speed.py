"""Times as ratios to one forward solve of the pipe by NGSolve, in the same process.

python benchmarks/speed.py                the pipe and a 1-d profile
python benchmarks/speed.py experiments    a fine mesh, a laser flash, a board, an alloy and a colony
python benchmarks/speed.py rods [FOLDER]  60 random 1-d experiments, whose made-up data may be kept in a folder
"""

import subprocess
import sys
import time

import experiments
import ngsolve as ng
import numpy as np
import pipe
import random_rods
from netgen.geom2d import SplineGeometry

import fem_inverse as fi
from fem_inverse.examples.plain import BUMP
from fem_inverse.study.synthetic import synthesise

ROUNDS, RODS = 5, 60


def ngsolve_mesh():
    geometry = SplineGeometry()
    geometry.AddCircle((0, 0), 1, bc="skin")
    geometry.AddCircle((0.25, 0.1), 0.3, leftdomain=0, rightdomain=1, bc="bore")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=0.04))
    mesh.Curve(2)
    return mesh


def bump(u):
    return 0.75 + ng.exp(-50 * (u - 1) * (u - 1)) + 2 * u * ng.exp(-u) + 0.5 * ng.sin(3.5 * u)


def ngsolve_forward(points, coefficient=bump, mesh=None, steps=20):
    """P2 on curved cells of size 0.04, linearly implicit BDF2, sparse Cholesky with its ordering reused."""
    with ng.TaskManager():
        mesh = mesh or ngsolve_mesh()
        space = ng.H1(mesh, order=2, dirichlet="skin")
        (trial, test), (u, old, guess) = space.TnT(), (ng.GridFunction(space) for _ in range(3))
        a, alpha, dt = coefficient(guess), ng.Parameter(0), 1 / steps
        form = ng.BilinearForm(
            (alpha * trial * test + a.Compile() * ng.grad(trial) * ng.grad(test)) * ng.dx, symmetric=True
        )
        mass = ng.BilinearForm(trial * test * ng.dx, symmetric=True).Assemble().mat
        bore = ng.LinearForm(test * ng.ds("bore")).Assemble().vec
        history, rhs, inverse = u.vec.CreateVector(), u.vec.CreateVector(), None
        for n in range(steps):
            guess.vec.data = 2 * u.vec - old.vec
            history.data = (2 / dt) * u.vec - (0.5 / dt) * old.vec
            alpha.Set((1.5 if n else 1) / dt)
            form.Assemble()
            if inverse is None:
                inverse = form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
            else:
                inverse.Update()
            rhs.data = mass * history + float(9 * (1 - np.exp(-8 * (n + 1) * dt))) * bore
            old.vec.data = u.vec
            u.vec.data = inverse * rhs
        return u(mesh(*points.T.copy())).ravel()


def rod(values=None):
    boundaries = {"left": fi.Boundary(dirichlet=0), "right": fi.Boundary(flux="3.25*(1 - exp(-8*t))")}
    return fi.Problem(
        fi.box(0, 1), final_time=1, initial=0, boundaries=boundaries, data=fi.Data(np.linspace(0, 1, 201), values)
    )


def inner_nodes():
    """The nodes, drawn in from the boundary by a hair: NGSolve finds no cell for a point on it."""
    points = pipe.nodes()
    points *= np.minimum(1, 0.99999 / np.linalg.norm(points, axis=1))[:, None]
    offset = points - [0.25, 0.1]
    return points + offset * np.maximum(0.30001 / np.linalg.norm(offset, axis=1) - 1, 0)[:, None]


def in_turns(tasks, rounds):
    """So that a busy moment hits all alike. The first round pays for imports, and the first task is the unit."""
    seconds, errors = {name: [] for name in tasks}, {}
    for _ in range(rounds + 1):
        for name, task in tasks.items():
            start = time.perf_counter()
            errors[name] = task()
            seconds[name].append(time.perf_counter() - start)
    medians = [np.median(times[1:]) for times in seconds.values()]
    for name, value in zip(tasks, medians, strict=True):
        print(f"{name:18} {value:6.2f} s  {value / medians[0]:6.2f} solves  {errors[name]}")


def laboratory(points):
    makers = experiments.fine_mesh, experiments.flash, experiments.board, experiments.alloy, experiments.colony
    tasks = {make.__name__: make().solve for make in makers}
    in_turns({"NGSolve, forward": lambda: f"{len(ngsolve_forward(points))} points"} | tasks, 3)


def rods(points, cache=None):
    cases, seconds, units = [random_rods.make(seed, cache) for seed in range(RODS)], [], []
    for number, case in enumerate([cases[0], *cases]):
        start = time.perf_counter()
        fi.reconstruct(case.problem)
        seconds.append(time.perf_counter() - start)
        if number % ROUNDS == 0:
            ngsolve_forward(points)
            units.append(time.perf_counter() - start - seconds[-1])
    solves = np.array(seconds[1:]) / (unit := np.median(units))
    print(f"NGSolve {unit:.2f} s; median {np.median(solves):.2f}, worst {solves.max():.2f} solves")


def main(points):
    truth, rod_truth = pipe.truth_at(points), synthesise(rod(), BUMP)
    values, rod_values = pipe.noisy(truth), pipe.noisy(rod_truth)

    def error_of_u(u):
        return f"u {100 * np.abs(u - truth.values).max() / np.ptp(truth.values):.3f} %"

    def error_of_a(result, truth=truth):
        return f"a {pipe.error_of(result, truth):.2f} %"

    tasks = {
        "NGSolve, forward": lambda: error_of_u(ngsolve_forward(points)),
        "simulate": lambda: error_of_u(fi.simulate(pipe.problem(points), BUMP).predicted),
        "fixed-point": lambda: error_of_a(fi.reconstruct(pipe.problem(points, values), "fixed-point")),
        "auto": lambda: error_of_a(fi.reconstruct(pipe.problem(points, values))),
        "1-d fixed-point": lambda: error_of_a(fi.reconstruct(rod(rod_values), "fixed-point"), rod_truth),
        "1-d auto": lambda: error_of_a(fi.reconstruct(rod(rod_values)), rod_truth),
        "--help": lambda: subprocess.run([sys.executable, "-m", "fem_inverse", "--help"], capture_output=True) and "",
    }
    in_turns(tasks, ROUNDS)


if __name__ == "__main__":
    which, *rest = sys.argv[1:] or [""]
    {"": main, "experiments": laboratory, "rods": rods}[which](inner_nodes(), *rest)
