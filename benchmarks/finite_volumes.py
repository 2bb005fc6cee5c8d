"""A 1-d solver that shares no code with fem_inverse. To check it:  python benchmarks/finite_volumes.py

It solves u_t = K(u)_xx, K' = a, on 0 < x < 1 for u between about 0 and 1, by vertex-centred finite volumes and BDF.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.sparse import diags_array
from scipy.special import wrightomega

Array = np.ndarray


@dataclass(frozen=True)
class Rod:
    a: Callable[[Array], Array]
    initial: Callable[[Array], Array] = np.zeros_like  # it may jump at a node
    flux: Callable[[float], float] = lambda t: 0.0  # into the left end
    left: Callable[[float], float] | None = None  # the value at the left end, in place of the flux
    held: bool = False  # the right end keeps its initial value; otherwise it is insulated
    jumps: tuple[float, ...] = ()  # times at which `flux`, `left` or a derivative jumps


def integrate(rod: Rod, times: Array, cells: int, tolerance: float, event: Any = None) -> tuple[Array, Array]:
    """The increasing `times` and the nodal values at each, one to a row; or only those at which `event` ends it."""
    x, h = np.linspace(0, 1, cells + 1, retstep=True)
    table = np.linspace(-0.25, 1.25, 3001)
    kirchhoff = CubicSpline(table, rod.a(table)).antiderivative()
    volumes = np.r_[h / 2, np.full(cells - 1, h), h / 2]
    free = np.r_[not rod.left, np.ones(cells - 1), not rod.held]  # a prescribed node rests at its initial value
    difference = diags_array([-1.0, 1.0], offsets=[0, 1], shape=(cells, cells + 1))
    laplacian = (diags_array(-free / volumes / h) @ difference.T @ difference).tocsc()

    def rate(t: float, u: Array, start: float, end: float) -> Array:
        t = min(max(t, np.nextafter(start, end)), np.nextafter(end, start))  # on this side of a jump
        k = kirchhoff(np.r_[rod.left(t), u[1:]] if rod.left else u)
        flux = np.concatenate([[rod.flux(t)], (k[:-1] - k[1:]) / h, [0]])
        return free * (flux[:-1] - flux[1:]) / volumes

    def jacobian(t: float, u: Array, *span: float) -> Any:
        return laplacian @ diags_array(free * kirchhoff(u, 1))

    u = (rod.initial(np.maximum(x - h / 4, 0)) + rod.initial(np.minimum(x + h / 4, 1))) / 2
    start, rows = 0.0, []
    options = {"rtol": tolerance, "atol": tolerance, "jac": jacobian, "events": event}
    for end in [*(jump for jump in rod.jumps if jump < times[-1]), times[-1]]:
        wanted = times[(start < times) & (times <= end)]
        run = solve_ivp(rate, (start, end), u, "BDF", np.union1d(wanted, end), args=(start, end), **options)
        if not run.success:
            raise RuntimeError(run.message)
        if run.status == 1:
            return run.t_events[0], run.y_events[0]
        rows.extend(run.y.T[: len(wanted)])
        start, u = end, run.y[:, -1]
    values = np.array(rows)
    if rod.left:
        values[:, 0] = [rod.left(t) for t in times]
    return times, values


def solve(rod: Rod, x: Array, t: Array, cells: int = 1500, tolerance: float = 1e-6) -> Array:
    """u at the pairs (x, t), t > 0."""
    x, t = np.broadcast_arrays(x, t)
    u, nodes = np.empty(x.shape), np.linspace(0, 1, cells + 1)
    for time, values in zip(*integrate(rod, np.unique(t), cells, tolerance), strict=True):
        u[t == time] = CubicSpline(nodes, values)(x[t == time])
    return u


def arrival(rod: Rod, places: list[float], level: float, cells: int = 250) -> float:
    """Roughly the first time at which u has changed by `level` at one of the `places`."""
    nodes = np.linspace(0, 1, cells + 1)
    initial = rod.initial(np.array(places, dtype=float))

    def event(t: float, u: Array, *span: float) -> float:
        return np.abs(np.interp(places, nodes, u) - initial).max() - level

    event.terminal = True
    time = integrate(rod, np.array([1e3]), cells, 1e-5, event)[0][0]
    if time == 1e3:
        raise RuntimeError("u never changes by that much")
    return float(time)


def wave(x: Array | float, t: Array | float) -> Array:
    """An exact front for a = 0.02 + u, of unit speed: u + 0.02 log u = t - x. Its flux is u."""
    return 0.02 * wrightomega((t - x) / 0.02 - np.log(0.02))


def heated(x: Array, t: Array) -> Array:
    """The exact solution for a = 1 and a unit flux from t = 0 on."""
    k, t = np.pi * np.arange(1, 200)[:, None, None], np.maximum(t, 0)
    return (t > 0) * (t + (1 - x) ** 2 / 2 - 1 / 6 - 2 * (np.exp(-(k**2) * t) * np.cos(k * x) / k**2).sum(axis=0))


def main() -> None:
    x, t = np.meshgrid(np.linspace(0, 1, 98), np.arange(1, 15) / 20)
    front = {"a": lambda u: 0.02 + u, "initial": lambda x: wave(x, 0)}
    pulse = Rod(np.ones_like, flux=lambda t: float(t < 0.25), jumps=(0.25,))
    for name, rod, exact in (
        ("front, by its flux", Rod(**front, flux=lambda t: wave(0, t)), wave(x, t)),
        ("front, by its value", Rod(**front, left=lambda t: wave(0, t), held=True), wave(x, t)),
        ("pulse", pulse, heated(x, t) - heated(x, t - 0.25)),
    ):
        errors = (f"{cells} cells {np.abs(solve(rod, x, t, cells) - exact).max():.1e}" for cells in (375, 750, 1500))
        print(f"{name:20} largest error:", *errors, sep="  ")


if __name__ == "__main__":
    main()
