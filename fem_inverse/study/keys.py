"""A key of all that a run depends on, under which a study keeps it."""

import hashlib
from typing import Any

import numpy as np

from .. import __version__
from ..model.checked import Model
from ..model.coefficient import Coefficient
from ..model.problem import Problem
from ..model.quantity import Quantity, text_of
from ..model.tabulated import Tabulated


def key_of(*parts: Any, version: str = __version__) -> str:
    return hashlib.sha256(b"\0".join(map(_bytes, (version, *parts)))).hexdigest()[:20]


def _instruments(model: Model) -> list[Any]:
    """Nothing for perfect ones, so that such a problem keeps the key that it always had."""
    parts: list[Any] = [
        (n, i.measures, i.over, i.blur, i.lag) for n, i in enumerate(model.instruments) if not i.is_plain
    ]
    parts += [(sensor.name, sensor.uncertainty) for sensor in model.sensors if sensor.uncertainty]
    tables = [q.function for q in model.quantities if isinstance(q.function, Tabulated)]
    parts += [(number, table.stated_noise) for number, table in enumerate(tables) if table.stated_noise is not None]
    return [*parts, *model.curves.items()]


def _bytes(part: Any) -> bytes:
    if isinstance(part, Problem):
        model, mesh = part.model, part.model.domain.mesh
        given = [
            mesh.doflocs,
            mesh.t,
            model.domain.frame.origin,
            model.domain.frame.basis,
            *(column for name, column in vars(model.data).items() if name not in ("material", "sensor")),
            *(c.facets for c in model.conditions),
        ]
        settings = {name: value for name, value in vars(part.settings).items() if name != "curves"}
        stated = [*settings.values(), model.start_time, model.final_time, model.unknowns]
        if model.domain.symmetry.name or len(model.materials) > 1:  # a plain body keeps the key that it always had
            given += [model.labels, model.data.material]
            stated += [model.domain.symmetry.name, *(m.name for m in model.materials)]
        stated += [*_instruments(model), *part.units.stated.items()]
        stated += [entry for curve in part.settings.paths for entry in curve] if len(part.settings.curves) else []
        return key_of(*given, *model.quantities, *stated, [notice.code for notice in part.notices]).encode()
    if isinstance(part, Quantity):
        return part.name.encode() + (
            _bytes(part.function) if isinstance(part.function, Tabulated) else text_of(part).encode()
        )
    if isinstance(part, Coefficient):
        return part.u.tobytes() + part.a.tobytes()
    if isinstance(part, Tabulated):
        return part.fingerprint()
    return part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode()
