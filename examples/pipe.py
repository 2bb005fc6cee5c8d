"""The paper's method in 2-d, on a curved Gmsh mesh and along a given curve:  python examples/pipe.py [DIR]"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import fem_inverse as fi


def conductivity(u):
    return 1 + 0.4 * u + np.exp(-30 * (u - 1) ** 2)


def main(folder):
    mesh = fi.read_mesh(Path(__file__).parent.parent / "meshes" / "pipe.msh")
    boundaries = {"skin": fi.Boundary(dirichlet=0), "bore": fi.Boundary(flux="9*(1 - exp(-8*t))")}
    problem = fi.Problem(mesh, final_time=1, initial=0, boundaries=boundaries)

    # An image of the pipe at the final time, from a finer mesh, with noise.
    pixels = np.mgrid[-1:1:121j, -1:1:121j].reshape(2, -1).T
    pixels = pixels[(np.hypot(*pixels.T) < 1) & (np.hypot(*(pixels - [0.25, 0.1]).T) > 0.3)]
    image = fi.simulate(replace(problem, mesh=mesh.refined()), conductivity, tolerance=3e-4)(pixels)
    image += np.random.default_rng(0).normal(0, 0.001, len(image))

    from_bore_to_skin = [[-0.0286, -0.0115], [-0.928, -0.371]]
    problem = replace(problem, data=fi.Data(pixels, image), settings=fi.Settings(curve=from_bore_to_skin))
    result = fi.reconstruct(problem, "fixed-point")
    fi.save_result(result, folder)
    a = result.coefficient
    return 100 * np.linalg.norm(a.a - conductivity(a.u)) / np.linalg.norm(conductivity(a.u))


if __name__ == "__main__":
    print(f"error {main(Path(sys.argv[1] if sys.argv[1:] else 'out')):.2f} %")
