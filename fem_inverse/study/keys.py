"""The key under which a study keeps a run: a SHA-256 hash of the program's version and of all the run's input."""

import hashlib
from dataclasses import fields
from typing import Any

import numpy as np

from .. import __version__
from ..model.checked import Model
from ..model.coefficient import Coefficient
from ..model.problem import Problem
from ..model.quantity import Quantity, text_of
from ..model.settings import Settings
from ..model.tabulated import Tabulated

# These settings are part of every key. Any other enters only if it is not the default, so a new setting changes no
# key of a problem that does not use it.
BASIC_SETTINGS = ("method", "start", "known", "below", "above", "max_iterations", "formula", "curve", "kappa", "sensor")


def key_of(*parts: Any, version: str = __version__) -> str:
    """Return the first 20 hexadecimal digits of the hash of the version and the parts."""
    serialised = [_serialise(part, version) for part in (version, *parts)]
    return hashlib.sha256(b"\0".join(serialised)).hexdigest()[:20]


def _serialise(part: Any, version: str) -> bytes:
    """Return bytes that are the same for the same input, in any process."""
    if isinstance(part, Problem):
        return key_of(*_problem_parts(part), version=version).encode()
    if isinstance(part, Quantity):
        if isinstance(part.function, Tabulated):
            return part.name.encode() + part.function.fingerprint()
        return part.name.encode() + text_of(part).encode()
    if isinstance(part, Coefficient):
        return part.u.tobytes() + part.a.tobytes()
    if isinstance(part, Tabulated):
        return part.fingerprint()
    if isinstance(part, np.ndarray):
        return part.tobytes()
    return ascii(part).encode()


def _problem_parts(problem: Problem) -> list[Any]:
    """List all that the solution of a problem depends on. An optional feature adds parts only where it is used."""
    model = problem.model
    settings = problem.settings
    domain = model.domain

    arrays = [domain.mesh.doflocs, domain.mesh.t, domain.frame.origin, domain.frame.basis]
    arrays += [column for name, column in vars(model.data).items() if name not in ("material", "sensor")]
    arrays += [condition.facets for condition in model.conditions]

    options = [getattr(settings, name) for name in BASIC_SETTINGS]
    options += [model.start_time, model.final_time, model.unknowns]
    if domain.symmetry.name or len(model.materials) > 1:
        arrays += [model.labels, model.data.material]
        options.append(domain.symmetry.name)
        options += [material.name for material in model.materials]
    options += _instrument_parts(model)
    options += model.curves.items()
    options += problem.units.stated.items()
    options += _optional_settings(settings)

    notice_codes = [notice.code for notice in problem.notices]
    return [*arrays, *model.quantities, *options, notice_codes]


def _instrument_parts(model: Model) -> list[Any]:
    """List how the instruments and the measured tables differ from perfect ones."""
    parts: list[Any] = [
        (number, instrument.measures, instrument.over, instrument.blur, instrument.lag)
        for number, instrument in enumerate(model.instruments)
        if not instrument.is_plain
    ]
    parts += [(sensor.name, sensor.uncertainty) for sensor in model.sensors if sensor.uncertainty]
    parts += [(sensor.name, *sensor.shared) for sensor in model.sensors if sensor.shared]
    tables = [quantity.function for quantity in model.quantities if isinstance(quantity.function, Tabulated)]
    parts += [(number, table.stated_noise) for number, table in enumerate(tables) if table.stated_noise is not None]
    return parts


def _optional_settings(settings: Settings) -> list[Any]:
    """List the pooled observation curves, and then the name and the value of each further setting that is in use."""
    parts: list[Any] = []
    if len(settings.curves):
        for path in settings.paths:
            parts += [path.points, path.kappa]
    for field in fields(settings):
        value = getattr(settings, field.name)
        if field.name not in (*BASIC_SETTINGS, "curves") and value != field.default:
            parts += [field.name, value]
    return parts
