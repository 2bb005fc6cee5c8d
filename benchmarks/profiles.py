"""A 1-d wetting profile, beside fronts.inverse (the Boltzmann-Matano method):  python benchmarks/profiles.py

The data are Philip's exact solution u = exp(-x / sqrt(t)), for a = (1 - log u) / 2.
"""

import time

import fronts
import numpy as np

import fem_inverse as fi

X, U = np.linspace(0, 10, 201), np.linspace(0.1, 0.9, 81)
TRUE = (1 - np.log(U)) / 2


def ours(values, method):
    problem = fi.Problem(
        fi.box(0, 20), final_time=1, initial=0, boundaries={"left": fi.Boundary(dirichlet=1)}, data=fi.Data(X, values)
    )
    return fi.reconstruct(problem, method).coefficient


METHODS = {
    "fronts.inverse": lambda values: fronts.inverse(X, values),
    "fronts.inverse, sorted": lambda values: fronts.inverse(X, np.sort(values)[::-1]),  # it needs monotone samples
    "fixed-point": lambda values: ours(values, "fixed-point"),
    "auto": lambda values: ours(values, "auto"),
}

if __name__ == "__main__":
    for method in METHODS.values():  # imports are not timed
        method(np.exp(-X))
    for noise in (0, 1e-3, 1e-2):
        for name, method in METHODS.items():
            figures = []
            try:
                for seed in range(5):
                    values, start = (
                        np.exp(-X) + np.random.default_rng(seed).normal(0, noise, len(X)),
                        time.perf_counter(),
                    )
                    error = 100 * np.linalg.norm(method(values)(U) - TRUE) / np.linalg.norm(TRUE)
                    figures.append((error, time.perf_counter() - start))
                print("noise {:<6} {:24} error {:7.3f} % {:7.4f} s".format(noise, name, *np.median(figures, axis=0)))
            except ValueError as refusal:
                print(f"noise {noise:<6} {name:24} refused: {refusal}")
