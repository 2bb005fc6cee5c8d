"""An initial value that was measured, or is unknown: its smooth field, and the spline for the error of that."""

from dataclasses import replace

import numpy as np

from ..model.checked import Model
from ..model.first_rows import CELLS, SmoothField
from ..model.quantity import Quantity
from ..model.steps import CLEAR
from ..model.tabulated import Tabulated
from ..recovery.splines import Lattice, smoothed
from .input_error import FEWEST_TO_SMOOTH, LEAST, InputNoise, noise_bounds

CELLS_OF_A_TABLE = {1: 24, 2: 8**2, 3: 3**3}  # of the spline for the error, by dimension
CELLS_OF_AN_UNKNOWN = {1: 48, 2: 15**2, 3: 5**3}
MOST_ENTRIES = 4e7  # of the Jacobian, or of all the tangent's arrays together: 300 MB
TANGENT_ARRAYS = 10  # each with a row for each node
FILLED = 0.25  # of the lattice that their coordinates span: points that fill as much are pixels, of a round body too
DETAIL = 3e-3  # of the range of a table: what the spline may miss beyond the noise
RUNNING = 10.0  # times the range of u: the least roughness of an unknown start, about that of one whole wave


def smoothed_start(
    quantity: Quantity, table: Tabulated, model: Model, span: float
) -> tuple[Quantity, list[InputNoise]]:
    """A first profile or a first frame, if it spans all the axes of the body."""
    domain, places = model.domain, table.places
    bounds = noise_bounds(
        table.values, next(iter(places.values())) if len(places) == 1 else None, table.stated_noise, span
    )
    if bounds is None or set(places) != set(domain.axes):
        return quantity, []
    points = domain.to_local(np.column_stack([places[axis] for axis in domain.axes]))
    spline = smoothed(points, table.values, Lattice.over(points, min(len(points), CELLS[domain.dimension])), bounds)
    # Differences tell the noise better than a spline that has to follow a peak, but only along the rows of a lattice.
    is_lattice = len(points) > FILLED * np.prod([len(np.unique(x)) for x in places.values()], dtype=float)
    scatter = InputNoise(
        key=quantity.shares[0].scatter,
        name=f"noise of {quantity.name}",
        of="place",
        lattice=Lattice.over(points, min(len(points), CELLS_OF_A_TABLE[domain.dimension])),
        points=points,
        noise=bounds[1] if is_lattice else spline.noise,
        roughness=spline.roughness,
        unit=span,
        is_stated=table.stated_noise is not None,
    )
    is_followed = np.abs(spline(points) - table.values).max() <= CLEAR * scatter.noise + DETAIL * np.ptp(table.values)
    if is_followed and (len(points) >= FEWEST_TO_SMOOTH or scatter.is_stated):
        field = SmoothField.through(spline, domain.frame, table.values, "a table, smoothed")
        quantity = replace(quantity, function=field, variables=frozenset("xyz"))
    return quantity, [scatter] if scatter.noise > LEAST * span else []


def unknown_start(quantity: Quantity, field: SmoothField, model: Model, span: float) -> InputNoise:
    """No rows bound its error, since the earliest ones are among the data.

    An amount is kept from going below 0, as far as the splines resolve it, lest growth gain a delay from that.
    """
    domain, nodes = model.domain, model.domain.mesh.doflocs.T
    affordable = MOST_ENTRIES / max(len(model.data), TANGENT_ARRAYS * domain.mesh.nvertices * 2**domain.dimension)
    cells = np.clip(affordable, CELLS_OF_A_TABLE[domain.dimension], CELLS_OF_AN_UNKNOWN[domain.dimension])
    lattice = Lattice.over(nodes, cells)
    return InputNoise(
        key=quantity.shares[0].scatter,
        name="the unknown initial value",
        of="place",
        lattice=lattice,
        points=nodes[:0],
        noise=np.inf,
        roughness=max(field.spline.roughness, RUNNING * span),
        unit=span,
        most=field(**domain.variables(lattice.centres)) if field.is_amount else np.inf,
    )
