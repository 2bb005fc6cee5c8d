"""The paper's updates hold in a piece: a connected part of the sought material, within which grad u is continuous."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..geometry.domain import Domain
from ..geometry.regions import pieces
from ..model.checked import Model


def piece_labels(model: Model) -> Array:
    """Label each cell with the number of its piece, or with -1 where the coefficient is known."""
    labels = np.where(model.is_sought_cell, 0, -1)
    if len(model.materials) > 1:
        sought = np.flatnonzero(labels == 0)
        labels[sought] = pieces(model.domain.mesh, sought, model.cuts)
    return labels


def piece_around(model: Model, cell: int) -> Domain:
    """Return the domain, restricted so that points are only looked for in the piece of this cell."""
    labels = piece_labels(model)
    in_piece = labels == labels[cell]
    return model.domain if in_piece.all() else replace(model.domain, only=np.flatnonzero(in_piece))
