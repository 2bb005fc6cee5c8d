"""A description of a problem in words, which lets the user check what was read."""

import numpy as np

from ..errors import counted
from .checked import Condition, Material, Model
from .problem import Problem
from .quantity import text_of
from .unknown import Unknown

REST = "(the rest)"  # This names the cells in no region.


def describe(problem: Problem) -> dict[str, str]:
    """Return one line of text for each part of the problem, under its heading."""
    model = problem.model
    lines = {"problem": problem.name or "built in Python"}
    if problem.labels:
        lines["units"] = _units_text(problem.labels)
    lines["mesh"] = f"{model.domain.description}, from {model.domain.span_text(model.domain.mesh.doflocs.T)}"
    if body := _body_text(model):
        lines["body"] = body
    if model.start_time:
        lines["start time"] = f"{model.start_time:.10g}"
    lines["final time"] = f"{model.final_time:.10g}"
    if model.has_regions:
        lines |= {f"region {material.name or REST}": _material_text(material) for material in model.materials}
    else:
        lines |= {quantity.name: text_of(quantity) for quantity in model.materials[0].quantities}
    for interface in model.interfaces:
        lines[f"contact {interface.name}"] = f"conductance = {text_of(interface.conductance)}"
    lines |= {f"boundary {condition.name}": _condition_text(condition) for condition in model.conditions}
    lines |= {f"unknown {name}": _unknown_text(unknown) for name, unknown in model.unknowns.items()}
    lines |= {f"data {group + 1}": _data_text(model, group) for group in range(len(model.data_names))}
    for sensor in model.sensors:
        if sensor.uncertainty:
            errors = [
                f"{kind} +- {deviation:g}{' (shared)' if kind in sensor.shared else ''}"
                for kind, deviation in sensor.uncertainty.items()
            ]
            lines[f"sensor {sensor.name}"] = ", ".join(errors)
    if problem.settings.flaws != "usual":
        lines["flaws"] = ", ".join(problem.settings.flaw_kinds) or "none"
    return lines


def _units_text(labels: dict[str, str]) -> str:
    kinds = ("length", "time", "u", "a", "capacity", "flux", "source")
    return ", ".join(f"{kind} in {labels[kind]}" for kind in kinds if labels.get(kind))


def _data_text(model: Model, group: int) -> str:
    """Describe one data set: its size, what it measures, the range of each column, and its instrument."""
    rows = model.data.sets[group]
    data = model.data[rows]
    instrument = model.instruments[group]
    parts = [f"{model.data_names[group]}, {counted(len(data), 'row')}"]
    if instrument.measures == "flux":
        parts.append(f"the mean inflow per area over {instrument.over or 'the whole boundary'}")
    elif instrument.measures == "mean":
        parts.append(f"the mean over {instrument.over or 'the whole body'}")
    columns = {axis: model.row_places(axis)[rows] for axis in model.domain.axes}
    columns |= {"t": data.times, instrument.reads: data.values, "noise": data.noise}
    for label, values in columns.items():
        if np.isfinite(values).all():
            upper_end = f" to {values.max():.6g}" if np.ptp(values) else ""
            parts.append(f"{label} {values.min():.6g}{upper_end}")
    if model.has_regions and instrument.measures == "point":
        parts.append("in " + ", ".join(model.materials[i].name or REST for i in np.unique(data.material)))
    if instrument.blur:
        parts.append(f"blur = {instrument.blur:g}")
    if instrument.lag:
        parts.append(f"lag = {instrument.lag:g}")
    if instrument.response is not None:
        parts.append(f"response = {text_of(instrument.response)}")
    return "; ".join(parts)


def _body_text(model: Model) -> str:
    """Describe the symmetry of the body, and where a is sought. The data seldom show it if these are wrong."""
    domain = model.domain
    parts = []
    if domain.symmetry.name:
        parts.append(f"{domain.symmetry.name}, with x as the radius")
    elif domain.dimension == 1:
        parts.append("flat, not a cylinder or a sphere")
    elif domain.dimension == 2:
        parts.append("plane, not a body of revolution")
    if model.has_regions:
        sought = [material.name or REST for material in model.materials if material.is_sought]
        parts.append("a(u) is sought in " + " and ".join(sought))
    return "; ".join(parts)


def _material_text(material: Material) -> str:
    parts = ["the sought a(u)" if material.coefficient is None else f"coefficient = {text_of(material.coefficient)}"]
    parts += [f"{key} = {text_of(getattr(material, key))}" for key in ("capacity", "initial", "source")]
    return "; ".join(parts)


def _condition_text(condition: Condition) -> str:
    if condition.dirichlet is not None:
        return f"u = {text_of(condition.dirichlet)}"
    text = f"flux = {text_of(condition.flux)}"
    if not condition.gamma.is_zero:
        text += f", gamma = {text_of(condition.gamma)}"
    if condition.storage is not None:
        text += f", capacity = {text_of(condition.storage)}"
    return text


def _unknown_text(unknown: Unknown) -> str:
    """Describe an unknown: its variable if it is a curve, its first guess or its prior, and its bounds."""
    parts = []
    if unknown.of:
        parts.append(f"a curve of {unknown.of}")
    if unknown.error is None:
        parts.append(f"first guess {unknown.guess:g}")
    else:
        parts.append(f"{unknown.guess:g} +- {unknown.error:g}")
    if unknown.min is not None:
        parts.append(f"at least {unknown.min:g}")
    if unknown.max is not None:
        parts.append(f"at most {unknown.max:g}")
    return ", ".join(parts)
