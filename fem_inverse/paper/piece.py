"""Where the paper's updates hold: in a piece of the sought material, within which grad u is continuous."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..geometry.domain import Domain
from ..geometry.regions import pieces
from ..model.checked import Model


def piece_numbers(model: Model) -> Array:
    """For each cell, a number that those of one piece share; -1 where the coefficient is known."""
    numbers = np.where(model.is_sought_cell, 0, -1)
    if len(model.materials) > 1:
        numbers[numbers == 0] = pieces(model.domain.mesh, np.flatnonzero(numbers == 0), model.cuts)
    return numbers


def piece_around(model: Model, cell: int) -> Domain:
    """The domain, in which points are only looked for in the piece of this cell."""
    numbers = piece_numbers(model)
    own = numbers == numbers[cell]
    return model.domain if own.all() else replace(model.domain, only=np.flatnonzero(own))
