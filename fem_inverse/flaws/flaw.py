"""What all the flaws have in common, and the block of p that holds some of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..fit.blocks import Block, BlockPrior, PhysicalParameters
from ..fit.nuisance import LARGE
from ..forward.parameters import Column
from ..model.units import value_in
from .options import ADMISSION
from .rig import Rig

Labels = Mapping[str, str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Flaw(ABC):
    """One flaw of one `kind` in one place, `where`. Its size is a number, or a few that are the weights of some modes.

    Its `usual` size has this kind of `unit`, and is the `share` of some scale of the rig. The size sets the unknowns of
    a forward solution that have these `keys`, and keeps within the `bounds` of what is possible. The flaws of one
    `family` may all have the same size. Among several problems, it names the `problem` that has it alone.
    """

    kind: ClassVar[str]
    share: ClassVar[float]
    come_together: ClassVar[bool] = False  # Where one flaw of this class is present, all of them may well be.
    most: ClassVar[float] = 20.0  # Beyond so many usual sizes it is a mistake in the problem, and no flaw of the rig.
    is_linear: ClassVar[bool] = True  # Its finding names its size, and not some function of that.
    corners: ClassVar[tuple[float, ...]] = (0.0,)  # The spectrum of its modes falls beyond one of these wavenumbers.
    where: str
    usual: float
    unit: str
    keys: Sequence[str]
    bounds: tuple[float, float] = (-np.inf, np.inf)
    family: str = ""
    problem: str = ""
    is_shared: bool = False  # It stands for several sensors that err alike.

    @classmethod
    @abstractmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        """Yield the flaws of this class that a rig may have."""

    @abstractmethod
    def finding(self, size: float, labels: Labels) -> str:
        """Say in the rig's own terms that it has this size."""

    @abstractmethod
    def statement(self, size: float) -> str:
        """Say how the problem file states that."""

    @property
    @abstractmethod
    def measurement(self) -> str:
        """The measurement that would tell its size."""

    @property
    def name(self) -> str:
        """What the budget calls it."""
        return f"{self.kind} of {self.where}"

    @property
    def identity(self) -> str:
        """What identifies it from one fit to the next."""
        return self.keys[0]

    @property
    def entries(self) -> int:
        """The number of its parameters."""
        return 1

    @property
    def trifle(self) -> float:
        """The size up to which it is not worth a word."""
        return ADMISSION.trifle * self.usual

    def placed(self, words: str) -> str:
        """Add to some words about it which problem they refer to, if that is in doubt."""
        return f"{words} (in {self.problem})" if self.problem else words

    def joined(self, other: Self) -> Self:
        """Return the one flaw that it and the same flaw in another problem are."""
        bounds = max(self.bounds[0], other.bounds[0]), min(self.bounds[1], other.bounds[1])
        return replace(self, keys=list(dict.fromkeys([*self.keys, *other.keys])), bounds=bounds, problem="")

    def deviations(self, corner: float) -> Array:
        """Return the standard deviations of its parameters at the usual size, for one of its `corners`."""
        return np.ones(1)

    def size(self, values: Array) -> float:
        """Return its size, for parameters that are counted in the usual one."""
        return float(np.clip(self.usual * values[0], *self.bounds))

    def slopes(self, values: Array) -> Array:
        """Return the derivatives of its size by those parameters."""
        return np.array([self.usual])

    def is_possible(self, size: float) -> bool:
        """Tell whether a size is less than the whole scale of which the usual one is a share."""
        return abs(size) < self.usual / self.share

    def applied(self, physical: PhysicalParameters, values: Array, column: Column) -> PhysicalParameters:
        """Add it with these physical `values`. The directions from the `column` on change one of them each."""
        for key in self.keys:
            physical = physical.with_number(key, float(values[0]), column)
        return physical

    def amount(self, size: float, labels: Labels) -> str:
        """Write the absolute value of a size, with its unit."""
        if self.unit == "share":
            return value_in(100 * abs(size), "%", 2)
        return value_in(abs(size), labels.get(self.unit), 2)


@dataclass(frozen=True, eq=False)
class Flaws(Block):
    """Some `flaws` side by side. Counted in their usual sizes, their parameters have a prior with this `factor`."""

    flaws: Sequence[Flaw]
    factor: Array
    name = "the flaws"
    is_nuisance = True

    @cached_property
    def places(self) -> dict[Flaw, slice]:
        """The place of each flaw among the entries."""
        return places_of(self.flaws)

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.factor)

    def applied(self, physical: PhysicalParameters, p: Array, entries: slice) -> PhysicalParameters:
        for flaw, place in self.places.items():
            unit = LARGE * flaw.usual
            physical = flaw.applied(physical, unit * p[entries][place], Column(entries.start + place.start, unit))
        return physical

    def entries_like(self, other: "Flaws", entries: Array) -> Array:
        """Return the entries for which it has the flaws of another block, whose usual sizes may differ."""
        theirs = {flaw.identity: flaw.usual * entries[place] for flaw, place in other.places.items()}
        return np.concatenate([theirs.get(flaw.identity, np.zeros(flaw.entries)) / flaw.usual for flaw in self.flaws])

    def prior(self, values: Array) -> BlockPrior:
        return BlockPrior(np.zeros(self.size), [self.factor / LARGE])

    @property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = bounds_of(self.flaws) / LARGE
        return lower, upper


def are_trifles(sizes: Mapping[Flaw, float]) -> bool:
    """Tell whether none of some flaws is worth a word."""
    return all(abs(size) <= flaw.trifle for flaw, size in sizes.items())


def places_of(flaws: Sequence[Flaw]) -> dict[Flaw, slice]:
    """Return the place of each flaw's parameters among those of all."""
    ends = np.cumsum([flaw.entries for flaw in flaws]).tolist()
    return {flaw: slice(end - flaw.entries, end) for flaw, end in zip(flaws, ends, strict=True)}


def bounds_of(flaws: Sequence[Flaw]) -> Array:
    """Return a row of lower bounds and one of upper bounds on their parameters, in their usual sizes."""
    bounds = np.reshape([np.divide(flaw.bounds, flaw.usual) for flaw in flaws], (-1, 2))
    return np.repeat(bounds, [flaw.entries for flaw in flaws], axis=0).T


def number(value: float, digits: int = 3) -> str:
    """Write a number for a problem file."""
    return value_in(value, "", digits)
