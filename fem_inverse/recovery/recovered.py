"""The records in which a recovery returns a field g and its derivatives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array


@dataclass(frozen=True)
class Recovered:
    """g and its derivatives at some points, the standard error of the gradient, and the radius of each patch."""

    value: Array
    gradient: Array
    hessian: Array
    gradient_error: Array
    width: Array

    @property
    def laplacian(self) -> Array:
        return np.trace(self.hessian, axis1=1, axis2=2)

    def __getitem__(self, index: Array | slice) -> "Recovered":
        return Recovered(*(array[index] for array in vars(self).values()))

    def split(self, counts: list[int]) -> list["Recovered"]:
        """Split the points into consecutive parts of these lengths."""
        return [self[stop - count : stop] for count, stop in zip(counts, np.cumsum(counts), strict=True)]


class DirectionalDerivative(NamedTuple):
    """The slope of g along one direction at each of some points, as the linear map `stencil @ samples`.

    `value` is g at the points, and `width` is the radius of their patches. The samples are the measured values, or
    their averages over bins. Their `noise` is independent. `misfit` is the root mean square of what a patch leaves
    unexplained beyond the noise: where it is positive, g is no polynomial, and the slope is biased.
    """

    value: Array
    width: Array
    misfit: Array
    stencil: sparse.csr_array
    samples: Array
    noise: Array

    @property
    def slope(self) -> Array:
        return self.stencil @ (self.samples - self.samples.mean())
