"""A number or a curve in the problem that is fitted along with a(u)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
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
    of: str | None = field(default=None, repr=False)  # The keys of stored studies hold the repr, so it must not change.

    def __post_init__(self) -> None:
        """Check the numbers and store them as floats. An infinite bound is stored as None."""
        if self.of not in (None, "u", "t"):
            raise InputError(f'a curve is of = "u" or of = "t", not {quoted(self.of)}')
        unbounded = {"min": -np.inf, "max": np.inf}
        for name in ("guess", "error", "min", "max"):
            value = getattr(self, name)
            if name in unbounded and value == unbounded[name]:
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
        low = -np.inf if self.min is None else self.min
        high = np.inf if self.max is None else self.max
        return low, high


@dataclass(frozen=True, eq=False)
class Curve:
    """The value of an unknown function `of` u or t: linear between the `values` on a `grid`, and constant beyond.

    The values sample a spline with the breakpoints `breaks`, so there is no finer detail between two of those.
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
    """Convert a first guess, or the keys of a problem file, to an `Unknown`."""
    if isinstance(value, Unknown):
        return value
    if not isinstance(value, Mapping):
        return Unknown(finite_number(value, name))
    valid_keys = [parameter.name for parameter in fields(Unknown)]
    with located(name):
        for key in value:
            if key not in valid_keys:
                raise unknown("key", key, valid_keys)
        if "guess" not in value:
            raise InputError("the key `guess` is missing")
        return Unknown(**value)
