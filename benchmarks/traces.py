"""The tables of docs/traces.md:  python benchmarks/traces.py [maps] [noises] [tube] [random]

All data are simulated on cells of half the size, with a tenth of the error in time.
"""

import sys

import numpy as np

import fem_inverse as fi
from fem_inverse.examples.plain import BUMP
from fem_inverse.experiment.experiment import Experiment
from fem_inverse.inverse.methods import SCHEMES
from fem_inverse.paper.scheme import ForwardSchedule
from fem_inverse.recovery.splines import Lattice
from fem_inverse.study.synthetic import measured, synthesise

METHODS = ("trace-pde", "trace-mixed")
TIMES = np.linspace(0, 1, 201)[1:]
COLD = fi.Boundary(dirichlet=0)
GOOD, BAD = 3, 7  # errors in percent, on either side of the 5 at which the warning sets in
PIECES, NUDGE = 16, 1e-4  # of the spline by which a is changed, and the relative size of the change


def heated(mesh, sensor, right, known, times=TIMES, **more):
    given = {"initial": 0, "boundaries": {"left": COLD, "right": right}, "settings": fi.Settings(known=known)}
    data = fi.Data(np.tile(sensor, (len(times), 1)), times=times)
    return fi.Problem(mesh, final_time=1, data=data, **given | more)


def papers_rod():
    problem = heated(fi.box(0, 1, 100), [1.0], fi.Boundary(flux="3.95*t"), (0, 0.75))
    return problem, synthesise(problem, BUMP)


def error_of(a, truth):
    return 100 * np.linalg.norm(a(truth.u) - truth.a) / np.linalg.norm(truth.a)


def maps():
    """T' at the true a, for relative changes of a: how fast plain steps leave, and how little a - T(a) may tell."""
    problem, truth = papers_rod()
    for method in METHODS:
        scheme = SCHEMES[method](Experiment(measured(problem, truth, 0, 0)), problem.settings)
        u, pace = scheme.u, ForwardSchedule(False, 1e-6)
        a = np.interp(u, truth.u, truth.a)
        basis = np.linalg.qr(Lattice([np.linspace(u[0], u[-1], PIECES + 1)]).design(u[:, None]).toarray())[0]
        scheme.step(fi.Coefficient(u, a), pace)  # chooses the time steps for all that follow
        updates = [scheme.step(fi.Coefficient(u, a * (1 + NUDGE * d)), pace)[1].a for d in (0 * u, *basis.T)]
        derivative = ((updates[1:] - updates[0]) / (NUDGE * a)).T
        radius = np.abs(np.linalg.eigvals(basis.T @ derivative)).max()
        values = np.linalg.svd(basis - derivative, compute_uv=False)
        print(
            f"{method:12} spectral radius {radius:.3g}, singular values of I - T': {values[0]:.2g} to {values[-1]:.2g}"
        )
        plain = [fi.Coefficient(u, np.ones(len(u)))]
        for _ in range(3):
            plain.append(scheme.step(plain[-1], ForwardSchedule(False, 1e-5))[1])
        print(f"{'':12} errors of plain steps from a = 1:", *(f"{error_of(a, truth):.0f}" for a in plain))


def noises(draws=3):
    problem, truth = papers_rod()
    for noise in (1e-4, 1e-3, 1e-2, 3e-2):
        for method in METHODS:
            runs = [
                fi.reconstruct(measured(problem, truth, noise, seed), method, strict=False) for seed in range(draws)
            ]
            error = np.median([error_of(run.coefficient, truth) for run in runs])
            steps, warned = np.median([run.iterations for run in runs]), sum(bool(run.warnings) for run in runs)
            print(f"{method:12} {100 * noise:5g} %  error {error:5.2f}  steps {steps:2.0f}  warned {warned} of {draws}")


def tube():
    """The paper's a on a thick tube heated from within, which is never far from a steady state."""
    boundaries = {"left": fi.Boundary(flux="12*t"), "right": COLD}
    problem = heated(fi.box(0.15, 1, 100), [0.15], None, (0, 0.75), boundaries=boundaries, symmetry="cylinder")
    truth = synthesise(problem, BUMP)
    for method in METHODS:
        result = fi.reconstruct(measured(problem, truth, 1e-4, 0), method, strict=False)
        print(f"{method:12} error {error_of(result.coefficient, truth):.1f}", *(w.code for w in result.warnings))


def random_case(seed):
    """A rod, a rod that loses heat, a cooled ball or a plate; a rises or falls, with a wave and a bump."""
    rng, design = np.random.default_rng(seed), ("rod", "lossy", "ball", "plate")[seed % 4]
    slope, wave, frequency, bump, centre, power = rng.uniform([-1, 0, 2, -0.5, 0.3, 1.5], [1, 0.3, 6, 0.8, 0.9, 3])
    a = f"exp({slope}*u + {wave}*sin({frequency}*u) + {bump}*exp(-((u - {centre})/0.2)^2))"
    known = (0, np.exp(bump * np.exp(-((centre / 0.2) ** 2))))
    flux, times = f"{power}*t^{rng.choice([0.5, 1, 2])}", TIMES[:: -rng.choice([1, 2, 4])][::-1]
    rod = fi.box(0, 1, 100)
    if design == "plate":
        right = fi.Boundary(flux=f"{flux}*(1 + 0.3*cos(pi*y))")
        problem = heated(fi.box([0, 0], [1, 1], 8), [1.0, 0], right, known, times)
    elif design == "ball":
        right = fi.Boundary(flux=f"-0.3*{flux}")
        problem = heated(rod, [1.0], right, known, times, boundaries={"right": right}, symmetry="sphere")
        a = a.replace("u", "(-u)")
    else:
        problem = heated(rod, [1.0], fi.Boundary(flux=flux, gamma=float(design == "lossy")), known, times)
    return design, problem, a, rng.choice([1e-4, 1e-3, 1e-2, 3e-2])


def random(seeds=range(40)):
    """Does a bad result always come with a warning, and a good one without?"""
    outcomes = []
    for seed in seeds:
        design, problem, a, noise = random_case(seed)
        truth, method = synthesise(problem, a), METHODS[seed // 4 % 2]
        line = f"{seed:3} {design:6} {method:12} {100 * noise:5g} %"
        try:
            result = fi.reconstruct(measured(problem, truth, noise, seed), method, strict=False)
        except fi.InputError as refusal:
            print(line, refusal, flush=True)
            continue
        error, codes = error_of(result.coefficient, truth), [warning.code for warning in result.warnings]
        print(f"{line}  error {error:5.2f}  steps {result.iterations:2}", *codes, flush=True)
        outcomes.append((error, bool(codes)))
    errors, warned = np.transpose(outcomes)
    for name, rows in (("good", errors < GOOD), ("between", (errors >= GOOD) & (errors <= BAD)), ("bad", errors > BAD)):
        print(f"{name:8} {rows.sum():3} cases, {warned[rows].sum():.0f} with a warning")
    print(f"refused  {len(seeds) - len(errors):3}; median error {np.median(errors):.2f}")


if __name__ == "__main__":
    TABLES = {"maps": maps, "noises": noises, "tube": tube, "random": random}
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
