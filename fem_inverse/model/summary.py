"""A problem in words: what was read."""

import numpy as np

from ..errors import counted
from .checked import Condition, Material, Model
from .problem import Problem
from .quantity import text_of
from .unknown import Unknown

REST = "(the rest)"  # the cells in no region


def describe(problem: Problem) -> dict[str, str]:
    model = problem.model
    lines = {
        "problem": problem.name or "built in Python",
        **({"units": _units_text(problem.labels)} if problem.labels else {}),
        "mesh": f"{model.domain.description}, from {model.domain.span_text(model.domain.mesh.doflocs.T)}",
        **({"body": body} if (body := _body_text(model)) else {}),
        **({"start time": f"{model.start_time:.10g}"} if model.start_time else {}),
        "final time": f"{model.final_time:.10g}",
    }
    if model.has_regions:
        lines |= {f"region {m.name or REST}": _material_text(m) for m in model.materials}
    else:
        lines |= {quantity.name: text_of(quantity) for quantity in model.materials[0].quantities}
    lines |= {f"contact {joint.name}": f"conductance = {text_of(joint.conductance)}" for joint in model.interfaces}
    lines |= {f"boundary {condition.name}": _condition_text(condition) for condition in model.conditions}
    lines |= {f"unknown {name}": _unknown_text(unknown) for name, unknown in model.unknowns.items()}
    lines |= {f"data {group + 1}": _data_text(model, group) for group in range(len(model.data_names))}
    for sensor in (sensor for sensor in model.sensors if sensor.uncertainty):
        lines[f"sensor {sensor.name}"] = ", ".join(f"{kind} +- {size:g}" for kind, size in sensor.uncertainty.items())
    return lines


def _units_text(labels: dict[str, str]) -> str:
    kinds = ("length", "time", "u", "a", "capacity", "flux", "source")
    return ", ".join(f"{kind} in {labels[kind]}" for kind in kinds if labels.get(kind))


def _data_text(model: Model, group: int) -> str:
    own, instrument = model.data.sets[group], model.instruments[group]
    data, parts = model.data[own], [f"{model.data_names[group]}, {counted(own.stop - own.start, 'row')}"]
    if instrument.measures != "point":
        what, whole = ("mean inflow per area", "boundary") if instrument.measures == "flux" else ("mean", "body")
        parts.append(f"the {what} over {instrument.over or f'the whole {whole}'}")
    columns = {axis: model.row_places(axis)[own] for axis in model.domain.axes}
    for label, values in (columns | {"t": data.times, instrument.reads: data.values, "noise": data.noise}).items():
        if np.isfinite(values).all():
            parts.append(f"{label} {values.min():.6g}" + (f" to {values.max():.6g}" if np.ptp(values) else ""))
    if model.has_regions and instrument.measures == "point":
        parts.append("in " + ", ".join(model.materials[i].name or REST for i in np.unique(data.material)))
    parts += [f"{key} = {value:g}" for key, value in (("blur", instrument.blur), ("lag", instrument.lag)) if value]
    return "; ".join(parts + ([] if instrument.response is None else [f"response = {text_of(instrument.response)}"]))


def _body_text(model: Model) -> str:
    """What the data seldom contradict when it is wrong: the shape, and where a is sought."""
    domain, parts = model.domain, []
    if domain.symmetry.name:
        parts.append(f"{domain.symmetry.name}, with x as the radius")
    elif domain.dimension < 3:
        parts.append("flat, not a cylinder or a sphere" if domain.dimension == 1 else "plane, not a body of revolution")
    if model.has_regions:
        parts.append("a(u) is sought in " + " and ".join(m.name or REST for m in model.materials if m.is_sought))
    return "; ".join(parts)


def _material_text(material: Material) -> str:
    a = "the sought a(u)" if material.coefficient is None else f"coefficient = {text_of(material.coefficient)}"
    return "; ".join([a, *(f"{key} = {text_of(getattr(material, key))}" for key in ("capacity", "initial", "source"))])


def _condition_text(condition: Condition) -> str:
    if condition.dirichlet is not None:
        return f"u = {text_of(condition.dirichlet)}"
    return f"flux = {text_of(condition.flux)}" + (
        "" if condition.gamma.is_zero else f", gamma = {text_of(condition.gamma)}"
    )


def _unknown_text(unknown: Unknown) -> str:
    parts = [f"first guess {unknown.guess:g}" if unknown.error is None else f"{unknown.guess:g} +- {unknown.error:g}"]
    parts = [f"a curve of {unknown.of}", *parts] if unknown.of else parts
    bounds = (("at least", unknown.min), ("at most", unknown.max))
    return ", ".join(parts + [f"{words} {bound:g}" for words, bound in bounds if bound is not None])
