"""The paper's method in 3-d, on curved tetrahedra and scattered points:  python examples/plug.py [DIR]

The data come from the exact solution u = t (z + (x^2 + y^2) / 4) for a = 1 + u. The curve is found from them.
"""

import sys
from pathlib import Path

import numpy as np

import fem_inverse as fi

U = "t*(z + (x^2 + y^2)/4)"


def main(folder):
    points = np.random.default_rng(0).uniform([-0.5, -0.5, 0], [0.5, 0.5, 1], (10_000, 3))
    points = points[np.hypot(points[:, 0], points[:, 1]) < 0.5]
    x, y, z = points.T
    scan = z + (x**2 + y**2) / 4 + np.random.default_rng(1).normal(0, 0.001, len(z))
    problem = fi.Problem(
        fi.read_mesh(Path(__file__).parent.parent / "meshes" / "plug.msh"),
        final_time=1,
        initial=0,
        source=f"z + (x^2 + y^2)/4 - (1 + {U})*t - t^2*(1 + (x^2 + y^2)/4)",
        boundaries={
            "base": fi.Boundary(dirichlet=U),
            "top": fi.Boundary(flux=f"(1 + {U})*t"),
            "side": fi.Boundary(flux=f"(1 + {U})*t/4"),
        },
        data=fi.Data(points, scan),
    )
    result = fi.reconstruct(problem, "fixed-point")
    fi.save_result(result, folder)
    a = result.coefficient
    return 100 * np.linalg.norm(a.a - 1 - a.u) / np.linalg.norm(1 + a.u)


if __name__ == "__main__":
    print(f"error {main(Path(sys.argv[1] if sys.argv[1:] else 'out')):.2f} %")
