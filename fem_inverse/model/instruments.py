"""What a set of data measures, and what its instrument makes of that."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted, unknown
from ..geometry.cells import map_points
from .checked import Body, Condition, Instrument
from .data import Data
from .quantity import as_quantity, finite_number
from .tabulated import Tabulated

MEASURES = ("mean", "flux")
WIDEST_SPOT = 0.25  # of the body's size: a wider spot, or doubt about a place, is in another unit


def checked_instrument(data: Data, body: Body, conditions: Sequence[Condition], unknowns: Iterable[str]) -> Instrument:
    lag, blur = (_not_negative(getattr(data, key), key) for key in ("lag", "blur"))
    stated = data.uncertainty if isinstance(data.uncertainty, Mapping) else {}
    for key, length in {"blur": blur, **{f"uncertainty.{axis}": stated.get(axis) for axis in body.domain.axes}}.items():
        if isinstance(length, int | float) and length > WIDEST_SPOT * body.domain.size:
            raise InputError(
                f"{key} = {length:g} is wide beside the body, {body.domain.size:.4g} across; check its unit"
            )
    response = None if data.response is None else as_quantity(data.response, ["u", *unknowns], "response")
    if response is not None and not response.variables:
        raise InputError('response must say what is read for a given u, as in "4.2 - 0.9*u"')
    if (
        response is not None
        and isinstance(table := response.function, Tabulated)
        and any(s.uncertainty for s in table.sensors)
    ):
        raise InputError("response: state the `uncertainty` for the data set, and not for its table")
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
    return _with_part(instrument, body, conditions)


def stand_in(instrument: Instrument, body: Body) -> Array:
    """A point of the body, for the rows of a mean or a flux, which have no place of their own."""
    mesh = body.domain.mesh
    cells = mesh.f2t[0, instrument.facets] if instrument.cells is None else instrument.cells
    return body.domain.to_user(map_points(mesh, cells[:1], mesh.refdom.p.mean(axis=1, keepdims=True))[0])


def _not_negative(value: float | None, key: str) -> float:
    if value is not None and finite_number(value, key) < 0:
        raise InputError(f"{key} must be 0 or more, not {value:g}")
    return float(value or 0)


def _with_part(instrument: Instrument, body: Body, conditions: Sequence[Condition]) -> Instrument:
    """With the cells or the facets that `over` names."""
    domain, name, is_flux = body.domain, instrument.over, instrument.measures == "flux"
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
    is_open = any(np.isin(c.facets, facets).any() for c in conditions if c.is_driven or c.dirichlet is not None)
    if is_flux and not is_open:
        raise InputError(
            f"nothing flows through {quoted(name) if name else 'the boundary'}, since it is insulated; give it a "
            "condition, such as dirichlet = 0 on the far side of a membrane"
        )
    return replace(instrument, facets=facets)
