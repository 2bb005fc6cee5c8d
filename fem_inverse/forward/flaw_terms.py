"""The terms by which a rig may differ from its problem: a loss, storage at a boundary, and a film.

A system has one of them only if its parameters hold the size of that flaw, so no other solution pays for it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..model.checked import Model
from .antiderivative import NodalFunction
from .parameters import Parameters
from .prescribed import Dirichlet
from .signal import Signal
from .space import Space
from .terms import Term


@dataclass(frozen=True, eq=False, kw_only=True)
class FlawTerm(Term):
    """A term that is linear in u, over the whole body or a `boundary`. Its size is the unknown with this `key`."""

    key: str
    boundary: Array | None = None

    @classmethod
    def at_boundary(cls, space: Space, facets: Array, key: str, **more: object) -> Self:
        """Return the term with the mass matrix of some facets."""
        return cls(matrix=space.boundary_mass(facets), key=key, boundary=facets, **more)  # type: ignore[arg-type]

    @property
    def facets(self) -> Array | None:
        return self.boundary

    @property
    def names(self) -> frozenset[str]:
        return super().names | {self.key}

    @property
    def size(self) -> float:
        """The size of the flaw."""
        return self.unknowns.get(self.key, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class LossTerm(FlawTerm):
    """The term  h (u - ambient)  of an exchange with the surroundings."""

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        if model.key("loss") in model.flaws:
            yield cls(matrix=space.mass, key=model.key("loss"))
        for name, facets in model.lossless_boundaries.items():
            if model.key("loss", name) in model.flaws:
                yield cls.at_boundary(space, facets, model.key("loss", name))

    @staticmethod
    def ambient_key(key: str) -> str:
        """Return the key of the ambient value among the unknowns, from that of h."""
        return f"ambient of {key}"

    @property
    def names(self) -> frozenset[str]:
        return super().names | {self.ambient_key(self.key)}

    def at(self, t: float, u: Array) -> NodalFunction:
        return NodalFunction(self._value(u), np.full(len(u), self.size))

    def over(self, t: Array, u: Array) -> Array:
        return self._value(u)

    def _value(self, u: Array) -> Array:
        return self.size * (u - self.unknowns.get(self.ambient_key(self.key), 0.0))


@dataclass(frozen=True, eq=False, kw_only=True)
class StorageTerm(FlawTerm):
    """The term  c du/dt  of a boundary with a given flux and the capacity c."""

    stored: ClassVar[bool] = True

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for condition in model.conditions:
            if model.key("storage", condition.name) in model.flaws:
                yield cls.at_boundary(space, condition.facets, model.key("storage", condition.name))

    def at(self, t: float, u: Array) -> NodalFunction:
        return NodalFunction(self.size * u, np.full(len(u), self.size))

    def over(self, t: Array, u: Array) -> Array:
        return self.size * u


@dataclass(frozen=True, eq=False, kw_only=True)
class FilmTerm(FlawTerm):
    """The term  (u - g) / R  of a film with the resistance R. It takes the place of the condition u = g, `outside`."""

    outside: Dirichlet

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for condition in model.conditions:
            key = model.key("film", condition.name)
            if key in model.flaws and condition.dirichlet is not None:
                outside = Dirichlet.of(model, space, condition)
                yield cls.at_boundary(space, condition.facets, key, outside=outside, quantities=(condition.dirichlet,))

    def bound(self, parameters: Parameters) -> Self:
        return replace(super().bound(parameters), outside=self.outside.bound(parameters.unknowns))

    def at(self, t: float, u: Array) -> NodalFunction:
        return NodalFunction(self._outflow(u, self.outside.at(t)), np.full(len(u), 1 / self.size))

    def over(self, t: Array, u: Array) -> Array:
        return self._outflow(u, self.outside.over(t))

    @property
    def signal(self) -> Signal | None:
        return self.outside.signal

    def _outflow(self, u: Array, outside: Array) -> Array:
        outflow = np.zeros(u.shape)
        outflow[..., self.outside.dofs] = (u[..., self.outside.dofs] - outside) / self.size
        return outflow


FLAW_TERMS: tuple[type[Term], ...] = (LossTerm, StorageTerm, FilmTerm)


def with_flaw_terms(model: Model, unknowns: Mapping[str, object]) -> Model:
    """Return the model with the terms of those flaws whose sizes are among the unknowns."""
    keys = {model.key("loss"), *(model.key("loss", name) for name in model.lossless_boundaries)}
    keys |= {model.key(kind, condition.name) for kind in ("storage", "film") for condition in model.conditions}
    flaws = frozenset(keys & unknowns.keys())
    return model if flaws == model.flaws else replace(model, flaws=flaws)
