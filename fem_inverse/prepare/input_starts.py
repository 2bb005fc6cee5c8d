"""An initial value that was measured, or is unknown: its smooth field, and the spline for the error of that."""

from dataclasses import replace

import numpy as np

from ..model.checked import Model
from ..model.first_rows import CELLS, SmoothField
from ..model.quantity import Quantity
from ..model.steps import CLEAR_SIGMAS
from ..model.tabulated import Tabulated
from ..recovery.splines import Lattice, smoothed
from .input_logs import LOG_SMOOTHING
from .input_noise import FEWEST_TO_SMOOTH, InputNoise, noise_bounds
from .rounding import LEAST

# By dimension, the spline for the error has so many cells: for a table, and at most for an unknown field.
ERROR_CELLS = {1: (24, 48), 2: (8**2, 15**2), 3: (3**3, 5**3)}
MOST_ENTRIES = 4e7  # The Jacobian, or the ten arrays of the tangent equation together, may take 300 MB.
LEAST_ROUGHNESS = 10.0  # An unknown field may bend by this multiple of the range of u, as one whole wave does.


def smoothed_start(
    quantity: Quantity, table: Tabulated, model: Model, span: float
) -> tuple[Quantity, list[InputNoise]]:
    """Smooth a first profile or a first frame, if it spans all the axes of the body, and describe its error."""
    domain = model.domain
    places = table.places
    x = next(iter(places.values())) if len(places) == 1 else None
    bounds = noise_bounds(table.values, x, table.stated_noise, span)
    if bounds is None or set(places) != set(domain.axes):
        return quantity, []
    points = domain.to_local(np.column_stack([places[axis] for axis in domain.axes]))
    spline = smoothed(points, table.values, Lattice.over(points, min(len(points), CELLS[domain.dimension])), bounds)
    # Differences tell the noise better than a spline that has to follow a peak, but only along the rows of a lattice.
    # The pixels of a round body too fill more than a quarter of the lattice that their coordinates span.
    is_lattice = len(points) > np.prod([len(np.unique(x)) for x in places.values()], dtype=float) / 4
    error = InputNoise(
        key=quantity.shares[0].noise_key,
        name=f"noise of {quantity.name}",
        of="place",
        lattice=Lattice.over(points, min(len(points), ERROR_CELLS[domain.dimension][0])),
        points=points,
        noise=bounds[1] if is_lattice else spline.noise,
        roughness=spline.roughness,
        unit=span,
        is_stated=table.stated_noise is not None,
    )
    tolerance = CLEAR_SIGMAS * error.noise + LOG_SMOOTHING.detail * np.ptp(table.values)
    is_followed = np.abs(spline(points) - table.values).max() <= tolerance
    if is_followed and (len(points) >= FEWEST_TO_SMOOTH or error.is_stated):
        field = SmoothField.through(spline, domain.frame, table.values, "a table, smoothed")
        quantity = replace(quantity, function=field, variables=frozenset("xyz"))
    return quantity, [error] if error.noise > LEAST * span else []


def unknown_start(quantity: Quantity, field: SmoothField, model: Model, span: float) -> InputNoise:
    """Describe the error of an initial value that is taken from the data. No rows bound it, lest they count twice.

    An amount is kept from going below 0, as far as the splines resolve it, lest growth gain a delay from that.
    """
    domain = model.domain
    nodes = domain.mesh.doflocs.T
    tangent_rows = 10 * domain.mesh.nvertices * 2**domain.dimension
    affordable = MOST_ENTRIES / max(len(model.data), tangent_rows)
    lattice = Lattice.over(nodes, np.clip(affordable, *ERROR_CELLS[domain.dimension]))
    return InputNoise(
        key=quantity.shares[0].noise_key,
        name="the unknown initial value",
        of="place",
        lattice=lattice,
        points=nodes[:0],
        noise=np.inf,
        roughness=max(field.spline.roughness, LEAST_ROUGHNESS * span),
        unit=span,
        upper_bounds=field(**domain.variables(lattice.centres)) if field.is_non_negative else np.inf,
    )
