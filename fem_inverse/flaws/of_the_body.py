"""The flaws that add a term to the equation: a loss, storage at a heated boundary, and a film at a prescribed one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from ..fit.blocks import PhysicalParameters
from ..forward.flaw_terms import LossTerm
from ..forward.parameters import Column
from ..model.checked import INSULATED
from ..model.quantity import text_of
from ..model.units import value_in
from .flaw import Flaw, Labels, number
from .rig import Rig

POSITIVE = (0.0, np.inf)
GUARDED = 1 / 3  # A heated boundary loses this share of what an insulated one does, since its flux is the net one.
THINNEST = 0.01  # A film has at least this share of the usual resistance, since the equation holds its inverse.


@dataclass(frozen=True, eq=False, kw_only=True)
class Loss(Flaw):
    """The body exchanges  h (u - ambient)  with its surroundings, per volume or per area of a `boundary`.

    The volume stands for the faces that the model leaves out. The `ambient` value is the mean initial one.
    """

    kind = "loss"
    share = 0.1
    most = 40.0
    ambient: float
    boundary: str | None = None

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        """Yield the loss from the volume, and from each boundary one that would take about as much."""
        model = rig.model
        domain = model.domain
        usual = cls.share * rig.a / rig.length**2
        common = {"bounds": POSITIVE, "ambient": rig.start[0]}
        if domain.dimension + domain.symmetry.power < 3:
            yield cls(where="the body", usual=usual, unit="loss", keys=[model.key(cls.kind)], **common)  # type: ignore[arg-type]
        heated = {condition.name for condition in model.conditions if condition.is_driven}
        for name, facets in model.lossless_boundaries.items():
            depth = min(domain.measure() / domain.measure(facets), rig.length)
            yield cls(
                where="the insulated boundary" if name == INSULATED else f"boundary.{name}",
                usual=usual * depth * (GUARDED if name in heated else 1),
                unit="conductance",
                keys=[model.key(cls.kind, name)],
                boundary=name,
                **common,  # type: ignore[arg-type]
            )

    @property
    def name(self) -> str:
        return f"loss from {self.where}"

    def applied(self, physical: PhysicalParameters, values: Array, column: Column) -> PhysicalParameters:
        return super().applied(
            physical.with_constants({LossTerm.ambient_key(self.identity): self.ambient}), values, column
        )

    def finding(self, size: float, labels: Labels) -> str:
        return f"{self.where} loses about {self.amount(size, labels)}"

    def statement(self, size: float) -> str:
        excess = f"(u {'-' if self.ambient > 0 else '+'} {number(abs(self.ambient), 5)})" if self.ambient else "u"
        term = f'"-{number(size)}*{excess}"'
        if self.boundary is None:
            return f"write source = {term} under [equation], or add that to its source"
        if self.boundary == INSULATED:
            return f"write flux = {term} for each boundary that has no condition"
        return f"add {term} to the flux under [{self.where}]"

    @property
    def measurement(self) -> str:
        return f"Measure what {self.where} loses, and state that; or guard it against loss"


class Storage(Flaw):
    """A boundary with a given flux stores some of it, as a heater does."""

    kind = "storage"
    share = 0.03
    most = 40.0

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        usual = cls.share * rig.capacity * rig.length
        for condition in rig.model.conditions:
            if condition.is_driven and condition.storage is None:
                keys = [rig.model.key(cls.kind, condition.name)]
                yield cls(where=f"boundary.{condition.name}", usual=usual, unit="storage", keys=keys, bounds=POSITIVE)

    @property
    def name(self) -> str:
        return f"storage at {self.where}"

    def finding(self, size: float, labels: Labels) -> str:
        return f"{self.where} has a capacity of its own, of about {self.amount(size, labels)}"

    def statement(self, size: float) -> str:
        return f"write capacity = {number(size)} under [{self.where}]"

    @property
    def measurement(self) -> str:
        return f"Find the capacity per area of what heats {self.where}, and state it there as `capacity`"


@dataclass(frozen=True, eq=False, kw_only=True)
class Film(Flaw):
    """A resistance lies between the body and the value that is prescribed on a boundary, whose text is `outside`."""

    kind = "film"
    share = 0.015
    most = 40.0
    is_linear = False
    outside: str | None

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        for condition in rig.model.conditions:
            if (value := condition.dirichlet) is not None:
                yield cls(
                    where=f"boundary.{condition.name}",
                    usual=cls.share * rig.length / rig.a,
                    unit="resistance",
                    keys=[rig.model.key(cls.kind, condition.name)],
                    bounds=POSITIVE,
                    outside=text_of(value) if hasattr(value.function, "text") else None,
                )

    @property
    def name(self) -> str:
        return f"film at {self.where}"

    def size(self, values: Array) -> float:
        return super().size(values + THINNEST)

    def applied(self, physical: PhysicalParameters, values: Array, column: Column) -> PhysicalParameters:
        return super().applied(physical, np.maximum(values, 0) + THINNEST * self.usual, column)

    def finding(self, size: float, labels: Labels) -> str:
        return f"a film of about {value_in(1 / size, labels.get('conductance'), 2)} lies on {self.where}"

    def statement(self, size: float) -> str:
        h = number(1 / size)
        if self.outside is None:
            return f"under [{self.where}], write gamma = {h}, and give the table as `flux`, with scale = {h}"
        return f'write flux = "{h}*({self.outside} - u)" under [{self.where}], in place of `dirichlet`'

    @property
    def measurement(self) -> str:
        return f"Measure u on the body's own surface at {self.where}, or improve the contact there"
