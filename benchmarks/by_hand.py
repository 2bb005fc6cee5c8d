"""What one would do without this project, on the pipe:  python benchmarks/by_hand.py

scipy.optimize.least_squares, with finite differences, fits log a at some even values of u around the NGSolve solve.
It is given the true range of u, and starts from a = 1. It gives no band, and one must choose the number of values.
"""

import time

import ngsolve as ng
import numpy as np
import pipe
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares
from speed import inner_nodes, ngsolve_forward, ngsolve_mesh

ROWS = 400  # of the table in which NGSolve looks a up


def fit(points, values, u, count, mesh):
    knots, table, solves = np.linspace(u[0], u[-1], count), np.linspace(u[0], u[-1], ROWS), []

    def residual(log_a):
        solves.append(1)
        a = np.exp(CubicSpline(knots, log_a)(table))

        def coefficient(guess):
            return ng.VoxelCoefficient((table[0],), (table[-1],), a, linear=True, trafocf=guess)

        return ngsolve_forward(points, coefficient, mesh) - values

    found = least_squares(residual, np.zeros(count), ftol=1e-4)
    return np.exp(CubicSpline(knots, found.x)(u)), len(solves)


if __name__ == "__main__":
    points = inner_nodes()
    truth = pipe.truth_at(points)
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        ngsolve_forward(points)
        seconds.append(time.perf_counter() - start)
    for count in (10, 20):
        start = time.perf_counter()
        a, solves = fit(points, pipe.noisy(truth), truth.u, count, ngsolve_mesh())
        took, error = time.perf_counter() - start, 100 * np.linalg.norm(a - truth.a) / np.linalg.norm(truth.a)
        print(f"{count} values: {solves} runs, {took:.0f} s, {took / np.median(seconds):.0f} solves, a {error:.2f} %")
