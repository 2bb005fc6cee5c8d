"""The blocks side by side in the vector p."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..arrays import Array
from .blocks import Block, CoefficientBlock, PhysicalParameters

B = TypeVar("B", bound=Block)


@dataclass(frozen=True, eq=False)
class Layout:
    """p is the entries of the `blocks`, in any order. One of them gives a. The `fixed` unknowns are not fitted."""

    blocks: Sequence[Block]
    fixed: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def entries(self) -> dict[Block, slice]:
        """The place of each block in p."""
        ends = np.cumsum([block.size for block in self.blocks]).tolist()
        return {block: slice(end - block.size, end) for block, end in zip(self.blocks, ends, strict=True)}

    @cached_property
    def size(self) -> int:
        """The length of p."""
        return sum(block.size for block in self.blocks)

    @cached_property
    def coefficient(self) -> CoefficientBlock:
        """The block that gives a."""
        return next(block for block in self.blocks if isinstance(block, CoefficientBlock))

    @cached_property
    def others(self) -> dict[Block, slice]:
        """The places of all the other blocks."""
        return {block: entries for block, entries in self.entries.items() if block is not self.coefficient}

    def of_kind(self, kind: type[B]) -> dict[B, slice]:
        """Return the places of the blocks of one class."""
        return {block: entries for block, entries in self.entries.items() if isinstance(block, kind)}

    def mask(self, condition: Callable[[Block], bool]) -> Array:
        """Mark the entries of the blocks that meet a condition."""
        return np.repeat([condition(block) for block in self.blocks], [block.size for block in self.blocks])

    @cached_property
    def bounds(self) -> Array:
        """A row of lower bounds on p, and a row of upper ones."""
        return np.hstack([[np.broadcast_to(bound, block.size) for bound in block.bounds] for block in self.blocks])

    def physical(self, p: Array) -> PhysicalParameters:
        """Transform p to physical values."""
        u = self.coefficient.grid
        physical = PhysicalParameters(u, np.zeros(len(u)), np.zeros((len(u), len(p))), self.fixed)
        for block in [*self.others, self.coefficient]:
            physical = block.applied(physical, p, self.entries[block])
        return physical

    def padded(self, block: Block, factor: Array) -> Array:
        """Give a factor of one block's prior a row for each entry of p."""
        padded = np.zeros((self.size, factor.shape[1]))
        padded[self.entries[block]] = factor
        return padded

    def replaced(self, p: Array, changes: Mapping[Block, tuple[Block, Array]]) -> tuple["Layout", Array]:
        """Return the layout and p in which some blocks are replaced, each by another one with its values."""
        pairs = [changes.get(block, (block, p[entries])) for block, entries in self.entries.items()]
        return replace(self, blocks=[block for block, _ in pairs]), np.concatenate([values for _, values in pairs])
