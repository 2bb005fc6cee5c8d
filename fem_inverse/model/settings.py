"""How to reconstruct."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array
from ..errors import InputError
from .quantity import Quantity, QuantityLike, as_quantity, finite_number


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to reconstruct: the `[reconstruction]` and `[curve]` tables of a problem file. `known` is (u, a)."""

    method: str = "auto"
    start: QuantityLike | None = None
    known: tuple[float, float] | None = None
    below: QuantityLike | None = None
    above: QuantityLike | None = None
    max_iterations: int = 50
    formula: QuantityLike | None = None
    curve: ArrayLike | Callable[[Array], ArrayLike] | None = None
    kappa: float | None = None
    sensor: ArrayLike | None = None

    def __post_init__(self) -> None:
        if finite_number(self.max_iterations, "max_iterations", positive=True) % 1:
            raise InputError("max_iterations must be a whole number")
        limits.require_at_most(self.max_iterations, limits.ITERATIONS, "iterations")
        if self.known is not None:
            if not isinstance(self.known, Sequence) or len(self.known) != 2:
                raise InputError("known must be a pair (u, a)")
            finite_number(self.known[0], "known.u")
            finite_number(self.known[1], "known.a", positive=True)
        if self.kappa is not None:
            finite_number(self.kappa, "kappa", positive=True)
        for name in ("start", "below", "above"):
            self.function(name)

    def function(self, name: str) -> Quantity | None:
        """`start`, `below` or `above`, as a function of u."""
        value = getattr(self, name)
        return None if value is None else as_quantity(value, "u", name)
