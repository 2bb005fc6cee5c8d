"""Read the solution at any places and times while it is being computed."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..geometry.locate import Location
from .primitive import Primitive
from .space import Space
from .stepping import Step

CHUNK = 4096  # rows at once, which bounds the memory of the sensitivities


class Probes:
    """Where and when to read. The rows are kept in the order of their times."""

    def __init__(self, space: Space, location: Location, times: Array) -> None:
        self.order = np.argsort(times, kind="stable")
        self.times = times[self.order]
        self.dofs, self.weights = (array[self.order] for array in space.shape_at(location))

    def windows(self, step: Step) -> Iterator[tuple[Array, Array, list[tuple[int, Array]]]]:
        """For the rows that this step reaches: their numbers, their unknowns, and their weights on each level."""
        first = self.times.searchsorted(step.levels[1].t, "right") if step.index else 0
        last = self.times.searchsorted(step.t, "right")
        for start in range(first, last, CHUNK):
            part = slice(start, min(start + CHUNK, last))
            in_time = [np.ones(1)] if self.times[start] == step.t else step.interpolation(self.times[part])
            yield (
                self.order[part],
                self.dofs[part],
                [(i, self.weights[part] * w[:, None]) for i, w in enumerate(in_time)],
            )


def interpolate(conduction: Primitive, nodal: Array, weights: Array) -> tuple[Array, Array, Array]:
    """u from rows of nodal values and weights; the weights of a change in those values; whether A(u) was used.

    w = A(u) is smooth where a jumps and u has a kink, so w is interpolated and then inverted.
    At the foot of a front that would magnify w's small wiggles, and there u is interpolated as it is.
    """
    w, a = conduction(nodal)
    u = conduction.inverse(np.sum(weights * w, axis=1))
    slope = conduction(u)[1]
    through_w = (slope > 0.05 * np.sum(np.abs(weights) * a, axis=1)) | ((weights.min(axis=1) >= 0) & (slope > 0))
    gain = np.where(through_w[:, None], a / np.where(through_w, slope, 1)[:, None], 1)
    return np.where(through_w, u, np.sum(weights * nodal, axis=1)), weights * gain, through_w


class Readings:
    """u at the probes, and the estimate of its error from time stepping."""

    def __init__(self, probes: Probes) -> None:
        self.probes = probes
        self.u, self.error = np.full(len(probes.times), np.nan), np.zeros(len(probes.times))
        self.through_w = np.zeros(len(probes.times), dtype=bool)

    def __call__(self, step: Step) -> None:
        for rows, dofs, shares in self.probes.windows(step):
            nodal = np.hstack([step.levels[i].u[dofs] for i, _ in shares])
            weights = np.hstack([share for _, share in shares])
            self.u[rows], gain, self.through_w[rows] = interpolate(step.newton.conduction, nodal, weights)
            self.error[rows] = np.sum(gain * np.hstack([step.levels[i].error[dofs] for i, _ in shares]), axis=1)
