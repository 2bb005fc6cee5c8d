"""A number or a curve in the problem that is fitted along with a(u)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, located, quoted, unknown
from .quantity import finite_number


@dataclass(frozen=True)
class Unknown:
    """A number or a whole curve that is fitted along with the conductivity or diffusivity.

    Its name is its key in the `unknowns` of a `Problem`, whose quantities use it by that name.

    Parameters
    ----------
    guess
        Where the fit starts. Without `error`, the fit is not held to it.
    error
        The standard deviation of a Gaussian prior whose mean is `guess`. For a curve, it is that of its level.
    min, max
        Bounds that the value keeps to.
    of
        "u" for a curve of the temperature or concentration, or "t" for one of time. It starts as the constant `guess`.

    References
    ----------
    docs/problem-file.md, "Unknowns"; docs/instruments.md, "Further unknown curves".
    """

    guess: float
    _: KW_ONLY
    error: float | None = None
    min: float | None = None
    max: float | None = None
    of: str | None = field(default=None, repr=False)  # a study's keys hold the repr, and must stay as they were

    def __post_init__(self) -> None:
        if self.of not in (None, "u", "t"):
            raise InputError(f'a curve is of = "u" or of = "t", not {quoted(self.of)}')
        for name in ("guess", "error", "min", "max"):
            value = getattr(self, name)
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
        """`min` and `max`, with infinities for those that are not given."""
        return -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max


@dataclass(frozen=True, eq=False)
class Curve:
    """The value of an unknown function `of` u or t: linear between the `values` on a `grid`, and constant beyond.

    It is a spline, and has no detail within one of the pieces between its `breaks`.
    """

    of: str
    grid: Array
    values: Array
    breaks: Array

    def __call__(self, at: Any) -> Any:
        return np.interp(at, self.grid, self.values)

    def __add__(self, change: float) -> "Curve":
        return replace(self, values=self.values + change)


UnknownLike = float | Unknown | Mapping[str, Any]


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
