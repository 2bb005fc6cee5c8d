"""Draw each step of the paper's method on a heated pipe:  python examples/method.py [FOLDER]"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fem_inverse as fi

MESH = Path(__file__).parent.parent / "meshes" / "pipe.msh"
PATH = [[-0.028543, -0.011417], [-0.928477, -0.371391]]  # from the bore to the skin
NOISE = 0.005


def a(u):
    return 0.75 + np.exp(-50 * (u - 1) ** 2) + 2 * u * np.exp(-u) + 0.5 * np.sin(3.5 * u)


def experiment():
    """The problem, with the noisy final field of a finer mesh at the nodes of its own."""
    mesh = fi.read_mesh(MESH)
    points = mesh.mesh.doflocs.T
    boundaries = {"skin": fi.Boundary(dirichlet=0), "bore": fi.Boundary(flux="9*(1 - exp(-8*t))")}
    problem = fi.Problem(mesh, final_time=1, initial=0, boundaries=boundaries, data=fi.Data(points))
    g = fi.simulate(replace(problem, mesh=mesh.refined()), a).predicted
    return replace(problem, data=fi.Data(points, g + np.random.default_rng(0).normal(0, NOISE, len(g))))


def panels(count):
    figure = Figure(figsize=(4.2 * count, 3.5), layout="constrained")
    return figure, figure.subplots(1, count)


def show_field(axes, field, title):
    dots = axes.scatter(*field.points.T, c=field.values, s=7, cmap="inferno")
    axes.figure.colorbar(dots, label="g")
    axes.set(aspect="equal", xlabel="x", ylabel="y", title=title)


def the_curve(field, curve):
    figure, (plane, slope, inverse) = panels(3)
    show_field(plane, field, "the curve x(s)")
    plane.plot(*curve.points.T, color="cyan", lw=2)
    tangent = np.subtract(*PATH)
    slope.plot(curve.s, np.abs(field(curve.points).gradient @ tangent))
    slope.axhline(curve.kappa, color="black", ls=":", label=r"$\kappa$")
    slope.set(xlabel="s", ylim=(0, None), title=r"$|\nabla g \cdot x'|$")
    slope.legend()
    tau = np.linspace(*curve.range)
    inverse.plot(tau, curve.phi(tau))
    inverse.set(xlabel=r"$\tau$ in J", ylabel="s", title=r"$\varphi(\tau)$")
    return figure


def the_ode(field, curve, result):
    figure, (steep, flux, quotient) = panels(3)
    g = field(curve.points)
    steepness = np.linalg.norm(g.gradient, axis=1)
    steep.plot(g.value, steepness)
    steep.set(xlabel=r"$\tau$", ylim=(0, None), title=r"$|\nabla g|$, from the data")
    flux.plot(g.value, a(g.value) * steepness)
    flux.set(xlabel=r"$\tau$", ylim=(0, None), title=r"$q = a\,|\nabla g|$, for the true a")
    show_result(quotient, result, "a from this one curve")
    return figure


def show_result(axes, result, title):
    u = result.coefficient.u
    axes.fill_between(u, result.lower, result.upper, alpha=0.3, lw=0, label="95 % band")
    axes.plot(u, result.coefficient.a, label="result")
    axes.plot(u, a(u), "k:", label="true")
    axes.set(xlabel="u", title=title)
    axes.legend()


def the_iteration(result):
    figure, (iterates, changes) = panels(2)
    u = result.coefficient.u
    for k, iterate in enumerate(result.iterates):
        iterates.plot(u, iterate(u), label=f"$a_{k}$")
    iterates.plot(u, a(u), "k:", label="true")
    iterates.set(xlabel="u", title="the iterates")
    iterates.legend(ncols=2)
    changes.semilogy([100 * np.linalg.norm(own(u) - a(u)) / np.linalg.norm(a(u)) for own in result.iterates], "o-")
    changes.set(xlabel="k", xticks=range(len(result.iterates)), title="their error, in %", ylim=(0.5, 100))
    return figure


def the_bundle(field, result):
    figure, (plane, pooled) = panels(2)
    show_field(plane, field, "the bundle; width shows weight")
    for curve in (result.curve, *result.curve["others"]):
        plane.plot(*np.transpose(curve["points"]), color="cyan", lw=0.3 + 25 * curve["share"])
    show_result(pooled, result, "a from all the curves")
    return figure


def main(folder):
    problem = experiment()
    field = fi.PatchRecovery(problem.data.points, problem.data.values, mesh=problem.mesh)
    curve = fi.ObservationCurve(PATH, field, problem.mesh)
    one = fi.reconstruct(replace(problem, settings=fi.Settings(curve=PATH, start=1)), "fixed-point")
    figures = {
        "curve": the_curve(field, curve),
        "ode": the_ode(field, curve, one),
        "iteration": the_iteration(one),
        "bundle": the_bundle(field, fi.reconstruct(problem, "fixed-point")),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"method-{name}.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "out"))
