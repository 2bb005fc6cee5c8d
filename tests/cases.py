"""Problems that many tests use. Their data come from a finer discretisation than the one under test."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import skfem

import fem_inverse as fi
from fem_inverse.examples.plain import BUMP as BUMP
from fem_inverse.experiment.record import Record
from fem_inverse.fit.method import fit_free_curve
from fem_inverse.inverse.methods import prepare
from fem_inverse.plot.charts import result_figure
from fem_inverse.plot.selection import result_to_draw, rows_to_draw
from fem_inverse.study.synthetic import measured, synthesise

ROOT = Path(__file__).parent.parent
MESHES = ROOT / "meshes"
SMOOTH = "1 + 0.5*u**2 + 0.3*sin(4*u)"
COLD = fi.Boundary(dirichlet=0)
X = np.linspace(0, 1, 201)
GRID = np.linspace(0, 1, 3)
MESH_KINDS = {
    "intervals": lambda: skfem.MeshLine(np.linspace(0, 1, 5)),
    "triangles": lambda: skfem.MeshTri.init_tensor(GRID, GRID).refined(),
    "quadrilaterals": lambda: skfem.MeshQuad.init_tensor(GRID, GRID).refined(),
    "tetrahedra": lambda: skfem.MeshTet.init_tensor(GRID, GRID, GRID),
    "hexahedra": lambda: skfem.MeshHex.init_tensor(GRID, GRID, GRID),
}

ROD_FILE = """
[mesh]
interval = [0, 1]
[equation]
final_time = 1
initial = 0
[boundary.left]
dirichlet = 0
[boundary.right]
flux = "3.25*(1 - exp(-8*t))"
[[data]]
file = "data.csv"
"""


def heated(mesh, data, flux="3.25*(1 - exp(-8*t))", **more):
    given = {"final_time": 1, "initial": 0, "boundaries": {"left": COLD, "right": fi.Boundary(flux=flux)}}
    return fi.Problem(mesh, data=data, **given | more)


def rod(**more):
    return heated(fi.box(0, 1, more.pop("cells", 100)), more.pop("data", fi.Data(X)), **more)


def trace(**more):
    return rod(**{"data": fi.Data([1.0], times=X[1:]), "flux": "3.95*t"} | more)


def raster(n, d=2):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, n)] * d), axis=-1).reshape(-1, d)


def square(cells=12, **more):
    flux = "3*(1 - exp(-8*t))*(1 + 0.5*cos(pi*y))"
    return heated(fi.box([0, 0], [1, 1], cells), more.pop("data", fi.Data(raster(41))), flux, **more)


def observe(problem, coefficient=SMOOTH, noise=1e-3, seed=0, tolerance=0.0):
    truth = synthesise(problem, coefficient, tolerance=tolerance)
    return measured(problem, truth, noise, seed), truth


@cache
def _simulated(make, coefficient):
    problem = make()
    return problem, synthesise(problem, coefficient)


@cache
def observed(make, coefficient=SMOOTH, noise=1e-3):
    """As `observe`, for a problem that several tests use. It is simulated once, whatever the noise."""
    problem, truth = _simulated(make, coefficient)
    return measured(problem, truth, noise, 0), truth


def with_values(problem, values, **more):
    return replace(problem, data=replace(problem.data[0], values=values, **more))


def free_fit(problem):
    return fit_free_curve(Record(prepare([problem])), problem.settings, problem.model.unknowns, None)


def error(a, truth):
    """Relative, in L2, in percent."""
    return 100 * np.linalg.norm(a(truth.u) - truth.a) / np.linalg.norm(truth.a)


def coverage(result, truth):
    lower, upper = (np.interp(truth.u, result.coefficient.u, bound) for bound in (result.lower, result.upper))
    return np.mean((lower <= truth.a) & (truth.a <= upper))


def codes(result):
    return {warning.code for warning in result.warnings}


def order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def write_rod(folder, text=ROD_FILE):
    values = observed(rod)[0].model.data.values
    np.savetxt(folder / "data.csv", np.column_stack([X, values]), delimiter=",", header="x,u", comments="")
    (folder / "problem.toml").write_text(text, encoding="utf-8")
    return folder / "problem.toml"


def coefficient_figure(result):
    return result_figure(result_to_draw(result), rows_to_draw(result.fit, result.data_sets))
