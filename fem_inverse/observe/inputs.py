"""Measured inputs are measurements too: smooth their noise, and keep what is needed to carry its effect."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from ..arrays import Array, label_rows, spacing_beside
from ..errors import Notice
from ..model.checked import Model
from ..model.first_rows import CELLS, SmoothField
from ..model.quantity import Quantity, Share
from ..model.steps import CLEAR, rounding_noise
from ..model.tabulated import Tabulated
from ..recovery.splines import Lattice, Smooth, roughest_noise, smoothed

FEWEST_ROWS = 30  # of a log; a shorter table is a programme, written by hand, unless it states its noise
FEWEST_STATED = 8  # rows, if it does
UNEVEN = 0.3  # the usual change of its spacing from row to row, in the logarithm, beyond which it is one too
NOISIEST = 0.05  # of the size of its values: rows that scatter more are meant as they stand
FAINTEST = 1e-5  # of that size: less noise is not carried, since no model is trusted further
GAP = 4.5  # times the usual spacing of the rows on either side
NEARBY = 7  # rows that tell the usual spacing
MOST_GAPS = 8  # that get splines of their own, the longest first
ROWS_TO_A_PIECE = 2  # of the smoothing spline, so that it cannot follow a step and ring between the rows
SAMPLES_TO_A_PIECE = 4  # of the polygon that stands for it
KEPT_BESIDE = 4  # rows on each side of one that the spline misses, which stay as they were measured
# The pieces of the spline for an error. Finer detail in t dies out within a ninth of the depth that the run reaches.
PIECES_IN_TIME, PIECES_IN_A_GAP = 24, 5
CELLS_OF_A_TABLE = {1: 24, 2: 8**2, 3: 3**3}  # by dimension
CELLS_OF_AN_UNKNOWN = {1: 48, 2: 22**2, 3: 5**3}
MOST_ENTRIES = 4e7  # rows times splines in the Jacobian, or ten times the nodes in the tangent: 300 MB
RUNNING = 10.0  # times the range of u: the least roughness of an unknown start, about that of one whole wave


@dataclass(frozen=True, eq=False)
class Scatter:
    """The error of a measured input, as a spline `of` "t" or of the "place". It stands under `key` among the unknowns.

    Rows at some `points` with a `noise` bound it, and its `roughness` does where there are none. `unit` is a large one.
    """

    key: str
    name: str
    of: str
    lattice: Lattice
    points: Array
    noise: float
    roughness: float
    unit: float
    is_stated: bool = False  # its noise
    most: Array | float = np.inf  # for each spline

    @property
    def is_unknown(self) -> bool:
        """Whether nothing but the data tell it."""
        return not len(self.points)


class Measured(NamedTuple):
    model: Model
    scatters: list[Scatter]
    notices: list[Notice]


def with_inputs_measured(model: Model, span: float) -> Measured:
    """The model with its logs and its initial table smoothed. `span` is the range of u."""
    found = Measured(model, [], [])

    def change(key: str, quantity: Quantity) -> Quantity:
        table = quantity.function
        if isinstance(table, SmoothField) and table.is_unknown:
            found.scatters.append(_of_unknown_start(quantity, table, model, span))
        if not isinstance(table, Tabulated) or table.stated_noise == 0:
            return quantity
        size = span if key in ("initial", "dirichlet") else float(np.abs(table.values).max())
        if key == "initial":
            return _smooth_start(quantity, table, size, found)
        return _smooth_log(quantity, table, size, found) if "t" in table.variables else quantity

    return found._replace(model=model.with_quantities(change))


def _noise_bounds(table: Tabulated, values: Array, size: float) -> tuple[float, float] | None:
    """None for a table that is no measurement: one that is short, straight from corner to corner, or wild."""
    if table.stated_noise is not None:
        return (table.stated_noise,) * 2 if len(values) >= FEWEST_STATED else None
    if len(values) < FEWEST_ROWS:
        return None
    least = rounding_noise(values)
    most = max(roughest_noise(values), least)
    return (least, most) if np.finfo(float).resolution * CLEAR * np.abs(values).max() < most < NOISIEST * size else None


def _smooth_log(quantity: Quantity, table: Tabulated, size: float, found: Measured) -> Quantity:
    """A table of t, with one trace for each sensor."""
    places, traces = table.places, []
    t, others = places.pop("t"), np.column_stack([table.owners, *places.values()])
    if "u" in places or label_rows(others).max() >= len(quantity.shares):
        return quantity
    for number, share in enumerate(quantity.shares):
        own = table.owners == number
        traces.append(_smooth_trace(share, quantity.name, t[own], table.values[own], table, size, found))
    if not any(traces):
        return quantity
    traces = [trace or (t[table.owners == i], table.values[table.owners == i]) for i, trace in enumerate(traces)]
    times, first = np.unique(np.concatenate([t for t, _ in traces])), np.unique(table.owners, return_index=True)[1]
    values = np.concatenate([np.interp(times, *trace) for trace in traces])
    columns = {axis: np.repeat(x[first], len(times)) for axis, x in places.items()}
    return replace(quantity, function=Tabulated(values, t=np.tile(times, len(traces)), **columns))


def _smooth_trace(
    share: Share, name: str, t: Array, values: Array, table: Tabulated, size: float, found: Measured
) -> tuple[Array, Array] | None:
    """A polygon through the smoothed rows. Around a step or a corner, the rows themselves."""
    period = found.model.period
    # Rows far outside the run have no bearing on it, and may be far rougher.
    near = slice(max(t.searchsorted(period.start) - FEWEST_ROWS, 0), t.searchsorted(period.end) + FEWEST_ROWS)
    t, values = t[near], values[near]
    if (bounds := _noise_bounds(table, values, size)) is None:
        return None
    spacing = np.diff(t)
    if table.stated_noise is None and np.median(np.abs(np.diff(np.log(spacing)))) > UNEVEN:
        return None
    gaps = _gaps(t, period)
    inner = np.ravel([np.linspace(*gap, PIECES_IN_A_GAP + 1) for gap in gaps[:MOST_GAPS]])
    distinct = t[np.r_[True, spacing > np.median(spacing) / GAP**2]]  # the two rows of a step share one knot
    breaks = np.unique(np.r_[distinct[:-1:ROWS_TO_A_PIECE], t[-1], inner])
    spline = smoothed(t[:, None], values, Lattice([breaks]), bounds)
    is_kept = binary_dilation(np.abs(spline(t[:, None]) - values) > CLEAR * spline.noise, iterations=KEPT_BESIDE)
    fine = np.interp(np.arange(0, len(breaks) - 0.9, 1 / SAMPLES_TO_A_PIECE), np.arange(len(breaks)), breaks)
    fine = fine[np.interp(fine, t, 1.0 * is_kept) == 0]
    if len(gaps):
        found.notices.append(_gap_notice(name, share.sensor.name, gaps))
    if len(gaps) or spline.noise > FAINTEST * size:
        even = np.linspace(*period, min(PIECES_IN_TIME, max(period.holds(t).sum() // ROWS_TO_A_PIECE, 1)) + 1)
        lattice = Lattice([_apart(np.r_[even[[0, -1]], inner[period.holds(inner)]], even)])
        roughness = spline.roughness * (period.length / np.ptp(t)) ** 1.5
        title, rows = f"noise of {share.sensor.name}", t[period.holds(t), None]
        found.scatters.append(
            Scatter(share.scatter, title, "t", lattice, rows, bounds[1], roughness, size, bool(table.stated_noise))
        )
    order = np.argsort(times := np.r_[fine, t[is_kept]], kind="stable")
    return times[order], np.r_[spline(fine[:, None]), values[is_kept]][order]


def _apart(firm: Array, optional: Array) -> Array:
    """The firm breaks, and those of the evenly spaced others that are not close to one."""
    is_clear = np.abs(optional[:, None] - firm).min(axis=1) > (optional[1] - optional[0]) / GAP
    return np.unique(np.r_[firm, optional[is_clear]])


def _gaps(t: Array, period: tuple[float, float]) -> Array:
    """The start and the end of each within the run, the longest first. A change of the logger's rate is none."""
    spacing = np.diff(t)
    found = np.flatnonzero((spacing > GAP * spacing_beside(t, NEARBY)) & (t[1:] > period[0]) & (t[:-1] < period[1]))
    found = found[np.argsort(-spacing[found], kind="stable")]
    return np.column_stack([t[found], t[found + 1]])


def _gap_notice(name: str, sensor: str, gaps: Array) -> Notice:
    named = " and ".join(f"from t = {start:.10g} to {end:.10g}" for start, end in sorted(gaps[:3].tolist()))
    more = f", and {len(gaps) - 3} shorter ones" if len(gaps) > 3 else ""
    message = (
        f"{name}: the table{'' if sensor == name else f' ({sensor})'} has a gap {named}{more}. The fit takes the "
        "values there as unknown, which widens the band. If they ran straight, say so with noise = 0"
    )
    return Notice("table-gap", message)


def _smooth_start(quantity: Quantity, table: Tabulated, size: float, found: Measured) -> Quantity:
    """A first profile or a first frame, if it spans all the axes of the body."""
    domain, places = found.model.domain, table.places
    if set(places) != set(domain.axes) or (bounds := _noise_bounds(table, table.values, size)) is None:
        return quantity
    points = domain.to_local(np.column_stack([places[axis] for axis in domain.axes]))
    lattice = Lattice.over(points, min(len(points), CELLS[domain.dimension]))
    spline = smoothed(points, table.values, lattice, bounds)
    # Differences tell the noise better than a spline that has to follow a peak, but only along the rows of a lattice.
    is_lattice = np.prod([len(np.unique(x)) for x in places.values()], dtype=float) < GAP * len(points)
    noise = bounds[1] if is_lattice else spline.noise
    if noise > FAINTEST * size:
        cells = _affordable(CELLS_OF_A_TABLE[domain.dimension], found.model)
        title, coarse = f"noise of {quantity.name}", Lattice.over(points, min(len(points), cells))
        found.scatters.append(
            Scatter(
                quantity.shares[0].scatter,
                title,
                "place",
                coarse,
                points,
                noise,
                spline.roughness,
                size,
                bool(table.stated_noise),
            )
        )
    if _misses(spline, points, table.values):
        return quantity
    field = SmoothField.through(spline, domain.frame, table.values, "a table, smoothed")
    return replace(quantity, function=field, variables=frozenset("xyz"))


def _misses(spline: Smooth, points: Array, values: Array) -> bool:
    """Whether the rows have detail that it lacks, such as a sharp edge."""
    return bool(np.abs(spline(points) - values).max() > CLEAR * spline.noise + FAINTEST**0.5 * np.ptp(values))


def _of_unknown_start(quantity: Quantity, field: SmoothField, model: Model, span: float) -> Scatter:
    """No rows bound it, since the earliest ones are among the data.

    An amount stays at 0 or above, lest a model with growth gain a delay from a negative start.
    """
    nodes, key = model.domain.mesh.doflocs.T, quantity.shares[0].scatter
    lattice = Lattice.over(nodes, _affordable(CELLS_OF_AN_UNKNOWN[model.domain.dimension], model))
    roughness = max(field.spline.roughness, RUNNING * span)
    most = field(**model.domain.variables(lattice.centres)) if field.is_amount else np.inf
    return Scatter(key, "the unknown initial value", "place", lattice, nodes[:0], span, roughness, span, most=most)


def _affordable(cells: float, model: Model) -> float:
    nodes = model.domain.mesh.nvertices * 2**model.domain.dimension
    return min(cells, max(MOST_ENTRIES / max(len(model.data), 10 * nodes), CELLS_OF_A_TABLE[model.domain.dimension]))
