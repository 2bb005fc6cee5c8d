"""The blocks side by side: from p to the forward problem, and to its prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..forward.parameters import Directions, Parameters
from ..forward.primitive import Primitive
from .blocks import Block, BlockPrior, Scalar, Setting


@dataclass(frozen=True, eq=False)
class Layout:
    """p is the entries of the `blocks` in turn. The last one gives a, as a table over `u`."""

    blocks: Sequence[Block]
    u: Array

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([block.size for block in self.blocks]).tolist()
        return [slice(end - block.size, end) for block, end in zip(self.blocks, ends, strict=True)]

    @cached_property
    def scalars(self) -> dict[int, Scalar]:
        """By their place in p."""
        return {own.start: b for b, own in zip(self.blocks, self.slices, strict=True) if isinstance(b, Scalar)}

    @cached_property
    def bounds(self) -> Array:
        """A row of lower bounds on p, and a row of upper ones."""
        return np.repeat([block.bounds for block in self.blocks], [block.size for block in self.blocks], axis=0).T

    def setting(self, p: Array) -> Setting:
        setting = Setting(self.u, np.zeros(len(self.u)), np.zeros((len(self.u), len(p))))
        for block, own in zip(self.blocks, self.slices, strict=True):
            setting = block.applied(setting, p, own)
        return setting

    def prior(self, p: Array) -> BlockPrior:
        """What the data may choose is that of the last block."""
        parts = [block.prior(p[own]) for block, own in zip(self.blocks, self.slices, strict=True)]
        shapes = [self.padded(shape) for shape in parts[-1].shapes]
        optional = None if parts[-1].optional is None else self.padded(parts[-1].optional)
        mean, broad = np.concatenate([part.mean for part in parts]), block_diag(*(part.broad for part in parts))
        return BlockPrior(mean, broad, shapes, optional)

    def padded(self, shape: Array) -> Array:
        """A factor of the last block's prior, with a row for each entry of p."""
        return np.pad(shape, ((self.slices[-1].start, 0), (0, 0)))

    def with_units(self, factors: Mapping[int, float]) -> "Layout":
        """With the units of the scalars at these places multiplied."""
        rescaled = {
            self.scalars[i]: replace(self.scalars[i], unit=self.scalars[i].unit * f) for i, f in factors.items()
        }
        return replace(self, blocks=[rescaled.get(block, block) for block in self.blocks])  # type: ignore[call-overload]


def forward_of(setting: Setting) -> tuple[Parameters, Directions]:
    a = np.exp(setting.log_a)
    return Parameters(Primitive(setting.u, a), setting.unknowns), Directions(
        a[:, None] * setting.slopes, setting.columns
    )
