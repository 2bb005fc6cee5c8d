"""The checks of what a data set measures, and of the blur, the lag and the response of its instrument."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted, unknown
from ..geometry.cells import map_points
from ..geometry.domain import Domain
from .checked import Body, Condition, Instrument
from .data import Data
from .quantity import Quantity, QuantityLike, as_quantity, finite_number
from .tabulated import Tabulated

MEASURES = ("mean", "flux")
WIDEST_SPOT = 0.25  # A blur, or the uncertainty of a place, above this fraction of the body's size is in another unit.


def checked_instrument(data: Data, body: Body, conditions: Sequence[Condition], unknowns: Iterable[str]) -> Instrument:
    """Check the keys that describe the instrument of a data set, and find the cells or facets that it averages over."""
    lag = _non_negative(data.lag, "lag")
    blur = _non_negative(data.blur, "blur")
    _check_lengths(data, blur, body.domain)
    response = None if data.response is None else _checked_response(data.response, unknowns)
    instrument = Instrument(data.measures or "point", data.over or "", lag=lag, blur=blur, response=response)
    if data.measures is None:
        if data.over is not None:
            raise InputError('`over` belongs to measures = "mean" or "flux"')
        if data.points is None:
            raise InputError('data need their `points`, unless they are a mean or a flux, as in measures = "mean"')
        return instrument
    if data.measures not in MEASURES:
        raise unknown("value of `measures`", str(data.measures), MEASURES)
    for key in ("points", "blur", "region"):
        if getattr(data, key) is not None:
            raise InputError(f"a {data.measures} has no place, so leave out `{key}`; `over` says where it is taken")
    return _with_support(instrument, body, conditions)


def placeholder_point(instrument: Instrument, body: Body) -> Array:
    """Return a point of the body to stand in the rows of a mean or a flux, which have no place."""
    mesh = body.domain.mesh
    cells = mesh.f2t[0, instrument.facets] if instrument.cells is None else instrument.cells
    reference_midpoint = mesh.refdom.p.mean(axis=1, keepdims=True)
    return body.domain.to_user(map_points(mesh, cells[:1], reference_midpoint)[0])


def _non_negative(value: float | None, key: str) -> float:
    if value is not None and finite_number(value, key) < 0:
        raise InputError(f"{key} must be 0 or more, not {value:g}")
    return float(value or 0)


def _check_lengths(data: Data, blur: float, domain: Domain) -> None:
    """Refuse a blur, or an uncertainty of place, that is so wide that its unit must be wrong."""
    uncertainty = data.uncertainty if isinstance(data.uncertainty, Mapping) else {}
    lengths = {"blur": blur, **{f"uncertainty.{axis}": uncertainty.get(axis) for axis in domain.axes}}
    for key, length in lengths.items():
        if isinstance(length, int | float) and length > WIDEST_SPOT * domain.size:
            raise InputError(f"{key} = {length:g} is wide beside the body, {domain.size:.4g} across; check its unit")


def _checked_response(value: QuantityLike, unknowns: Iterable[str]) -> Quantity:
    response = as_quantity(value, ["u", *unknowns], "response")
    if not response.variables:
        raise InputError('response must say what is read for a given u, as in "4.2 - 0.9*u"')
    if isinstance(response.function, Tabulated) and any(sensor.uncertainty for sensor in response.function.sensors):
        raise InputError("response: state the `uncertainty` for the data set, and not for its table")
    return response


def _with_support(instrument: Instrument, body: Body, conditions: Sequence[Condition]) -> Instrument:
    """Return the instrument of a mean or a flux with the cells or the facets that its `over` names."""
    domain = body.domain
    name = instrument.over
    is_flux = instrument.measures == "flux"
    boundaries = {**domain.boundaries, **{condition.name: condition.facets for condition in conditions}}
    regions = {**domain.regions, **{material.name: material.cells for material in body.materials if material.name}}
    if not isinstance(name, str) or (name and name not in {*boundaries, *regions}):
        raise InputError(f"over: {unknown('boundary or region', str(name), [*boundaries, *regions])}")
    if not is_flux and name in boundaries and name in regions:
        raise InputError(f"over: {quoted(name)} is both a boundary and a region; rename one")
    if not is_flux and name not in boundaries:
        return replace(instrument, cells=regions.get(name, np.arange(domain.mesh.nelements)))
    if name and name not in boundaries:
        raise InputError(f"over: a flux is measured through a boundary, and {quoted(name)} is a region")
    facets = np.setdiff1d(boundaries.get(name, domain.outer_facets), domain.axis)
    if not len(facets):
        raise InputError(f"over: {quoted(name)} has no area")
    permeable = [each for each in conditions if each.is_driven or each.dirichlet or each.storage]
    is_insulated = not any(np.isin(condition.facets, facets).any() for condition in permeable)
    if is_flux and is_insulated:
        raise InputError(
            f"nothing flows through {quoted(name) if name else 'the boundary'}, since it is insulated; give it a "
            "condition, such as dirichlet = 0 on the far side of a membrane"
        )
    return replace(instrument, facets=facets)
