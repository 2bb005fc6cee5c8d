"""A number in the problem that is fitted along with a(u)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..errors import InputError, located, unknown
from .quantity import finite_number


@dataclass(frozen=True)
class Unknown:
    """An unknown scalar.

    Parameters
    ----------
    guess
        Where the fit starts. Without `error`, the answer does not depend on it.
    error
        The standard deviation of a Gaussian prior whose mean is `guess`.
    min, max
        Bounds that the value keeps to.
    """

    guess: float
    _: KW_ONLY
    error: float | None = None
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value == {"min": -np.inf, "max": np.inf}.get(name, np.nan):
                object.__setattr__(self, name, None)
            elif value is not None or name == "guess":
                object.__setattr__(self, name, finite_number(value, name, positive=name == "error"))
        low, high = self.bounds
        if not low < high:
            raise InputError(f"min = {low:g} must be below max = {high:g}")
        if not low <= self.guess <= high:
            raise InputError(f"guess = {self.guess:g} must lie between min = {low:g} and max = {high:g}")

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max


UnknownLike = float | Unknown | Mapping[str, float]


def as_unknown(value: UnknownLike, name: str) -> Unknown:
    """From a first guess, or from the keys of a problem file."""
    if isinstance(value, Unknown):
        return value
    if not isinstance(value, Mapping):
        return Unknown(finite_number(value, name))
    with located(name):
        for key in value.keys() - (keys := vars(Unknown(0))):
            raise unknown("key", key, keys)
        if "guess" not in value:
            raise InputError("the key `guess` is missing")
        return Unknown(**value)
