"""The blocks side by side: from p to the forward problem, and to its prior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..forward.antiderivative import Antiderivative
from ..forward.parameters import Directions, Parameters
from .blocks import Block, BlockPrior, Formula, Scalar, Setting
from .curves import FreeCurve, Level, UnknownCurve
from .nuisance import LogError, SensorError, StartError

BLOCKS: tuple[type[Block], ...] = (Scalar, UnknownCurve, LogError, SensorError, StartError, FreeCurve, Level, Formula)
B = TypeVar("B", bound=Block)


@dataclass(frozen=True, eq=False)
class Layout:
    """p is the entries of the `blocks` in turn. The last one gives a, as a table over `u`."""

    blocks: Sequence[Block]
    u: Array

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([block.size for block in self.blocks]).tolist()
        return [slice(end - block.size, end) for block, end in zip(self.blocks, ends, strict=True)]

    def of_kind(self, kind: type[B]) -> dict[B, slice]:
        """Those blocks, with their places in p."""
        return {block: own for block, own in zip(self.blocks, self.slices, strict=True) if isinstance(block, kind)}

    @cached_property
    def scalars(self) -> dict[int, Scalar]:
        """By their place in p."""
        return {own.start: block for block, own in self.of_kind(Scalar).items()}

    @cached_property
    def curves(self) -> dict[UnknownCurve, slice]:
        return self.of_kind(UnknownCurve)

    @cached_property
    def is_wanted(self) -> Array:
        """For each row of the readout, whether it is a part of the answer, and no nuisance."""
        others = [np.full(block.size, isinstance(block, Scalar | UnknownCurve)) for block in self.blocks[:-1]]
        return np.concatenate([np.ones(len(self.u), dtype=bool), *others])

    @cached_property
    def bounds(self) -> Array:
        """A row of lower bounds on p, and a row of upper ones."""
        return np.hstack([[np.broadcast_to(bound, block.size) for bound in block.bounds] for block in self.blocks])

    def setting(self, p: Array) -> Setting:
        setting = Setting(self.u, np.zeros(len(self.u)), np.zeros((len(self.u), len(p))), self.slices[-1].start)
        for block, own in zip(self.blocks, self.slices, strict=True):
            setting = block.applied(setting, p, own)
        return setting

    def prior(self, p: Array) -> BlockPrior:
        parts = [block.prior(p[own]) for block, own in zip(self.blocks, self.slices, strict=True)]
        shapes = [
            [self.padded(shape, own) for shape in part.shapes] for part, own in zip(parts, self.slices, strict=True)
        ]
        others = [(own, found) for own, found in zip(self.slices[:-1], shapes, strict=False) if found]
        optional = None if parts[-1].optional is None else self.padded(parts[-1].optional, self.slices[-1])
        mean, broad = np.concatenate([part.mean for part in parts]), block_diag(*(part.broad for part in parts))
        return BlockPrior(mean, broad, shapes[-1], optional, others)

    def padded(self, factor: Array, own: slice) -> Array:
        """A factor of one block's prior, with a row for each entry of p."""
        return np.pad(factor, ((own.start, self.slices[-1].stop - own.stop), (0, 0)))

    def changed(self, p: Array, change: Callable[[Block, Array], tuple[Block, Array]]) -> tuple["Layout", Array]:
        """With each block and its entries changed."""
        pairs = [change(block, p[own]) for block, own in zip(self.blocks, self.slices, strict=True)]
        last = pairs[-1][0]
        layout = Layout([block for block, _ in pairs], last.grid if isinstance(last, FreeCurve) else self.u)
        return layout, np.concatenate([entries for _, entries in pairs])

    def with_units(self, factors: Mapping[int, float]) -> "Layout":
        """With the units of the scalars at these places multiplied."""
        rescaled = {
            self.scalars[i]: replace(self.scalars[i], unit=self.scalars[i].unit * f) for i, f in factors.items()
        }
        return replace(self, blocks=[rescaled.get(block, block) for block in self.blocks])  # type: ignore[call-overload]


def forward_of(setting: Setting) -> tuple[Parameters, Directions]:
    a = np.exp(setting.log_a)
    directions = Directions(a[:, None] * setting.slopes, setting.columns, setting.functions)
    return Parameters(Antiderivative(setting.u, a), setting.unknowns), directions
