"""check: what was read, whether it makes physical sense, and what stands in the way of each method."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import CurveRefused, InputError, counted, located
from ..geometry.domain import Domain
from ..geometry.regions import NamedParts
from ..inverse.methods import SCHEMES, common_settings, find_starter, make_scheme, obstacle_in, prepare
from ..inverse.sense import first_look, without_values
from ..io.meshes import is_mesh_file, read_mesh
from ..io.output.folder import Output
from ..io.output.record import Inputs, Label
from ..io.problem_file import load_problem
from ..model.checked import Model
from ..model.problem import Problem
from ..model.summary import REST, describe
from ..plot.pictures import save_figure
from .progress import progress
from .terminal import command, mention, say, say_pairs, warn, warn_all

BOUNDARIES, DATA = "boundaries.png", "data-as-read.png"


def check(options: Namespace) -> None:
    if is_mesh_file(options.problem):
        domain = read_mesh(options.problem)
        output = _output(options, [options.problem])
        say(f"Mesh: {domain.description}, in {', '.join(domain.axes)}")
        _list(domain, parts := NamedParts(domain.boundaries, domain.regions, {}))
        _draw(output, domain, parts, None)
        warn_all(domain.notices)
        return
    problem = load_problem(options.problem)
    model, settings = problem.model, common_settings([problem], options.method)
    output = _output(options, problem.files)
    say("Read:")
    say_pairs(describe(problem))
    _list(model.domain, parts := _parts_of(model))
    _draw(output, model.domain, parts, problem)
    if not np.isfinite(model.data.values).any():
        warn_all([*model.domain.notices, *problem.notices])
        say(f"Sense: {without_values(problem)}")
        say("There are no measured values, so this problem serves `simulate` and `study` only.")
        return
    with progress("trying a constant a", options.quiet):
        experiments, lines, refusals = prepare([problem]), {}, {}
        with located(problem.name):
            sense, doubts = first_look(experiments[0])
    notices = [*doubts, *experiments[0].notices]
    for name in SCHEMES:
        try:
            scheme = make_scheme(name, experiments, settings)
            lines[name] = f"ready: {scheme.summary()}"
            notices += scheme.notices if name == settings.method else []
        except InputError as error:
            lines[name], refusals[name] = f"no: {obstacle_in(error)}", error
    with located(problem.name):
        if isinstance(refusals.get(settings.method), CurveRefused):
            raise refusals[settings.method]
        if settings.method == "auto" and "fixed-point" in refusals:
            find_starter(experiments, settings)  # which refuses a faulty [curve]
    say("Methods:")
    say_pairs({"auto, least-squares": "ready"} | lines)
    say(f"Sense: {sense}")
    warn_all(notices)
    if settings.method in refusals:
        with located(problem.name):
            raise refusals[settings.method]
    method = ["--method", options.method] if options.method else []
    run = command("reconstruct", options.problem, "--out", options.problem.parent / "out", *method)
    say(f"Next: {doubts[0].remedy if doubts else run}")


def _output(options: Namespace, inputs: Sequence[Path]) -> Output | None:
    return None if options.no_plots else Output(options.out, "check", Inputs(inputs)).spare_inputs([BOUNDARIES, DATA])


def _parts_of(model: Model) -> NamedParts:
    """Those that the problem states, and those that the mesh only offers."""
    domain, stated = model.domain, {m.name or REST: m.cells for m in model.materials if model.has_regions}
    offered = {f"{name} (not stated)": cells for name, cells in domain.regions.items() if name not in stated}
    return NamedParts(
        {**domain.boundaries, **{c.name: c.facets for c in model.conditions}},
        stated | offered,
        {joint.name: model.facets_of(joint) for joint in model.interfaces},
    )


def _list(domain: Domain, parts: NamedParts) -> None:
    def size(facets: Array) -> str:
        on_axis = len(facets) and np.isin(facets, domain.axis).all()
        return f"{counted(len(facets), 'facet')}, " + (
            "at the radius 0" if on_axis else f"size {domain.measure(facets):.6g}"
        )

    def volume(cells: Array) -> str:
        return f"{counted(len(cells), 'cell')}, size {domain.measure(cells=cells):.6g}"

    unnamed = np.setdiff1d(domain.outer_facets, np.concatenate([domain.outer_facets[:0], *parts.boundaries.values()]))
    boundaries = {**parts.boundaries, **({"(no name)": unnamed} if len(unnamed) else {})}
    per_length = " per length of the cylinder" * (domain.symmetry.name == "cylinder" and domain.dimension == 1)
    say(f"Boundaries of the domain, whose own size is {domain.measure():.8g}{per_length}:")
    say_pairs({name: size(facets) for name, facets in boundaries.items()} | dict(domain.unusable))
    if parts.regions:
        say("Regions:")
        say_pairs({name: volume(cells) for name, cells in parts.regions.items()})
    if parts.contacts:
        say("Contacts:")
        say_pairs({name: size(facets) for name, facets in parts.contacts.items()})


def _draw(output: Output | None, domain: Domain, parts: NamedParts, problem: Problem | None) -> None:
    if output is None:
        return
    from ..plot.boundaries import boundary_figure, numbered
    from ..plot.data import data_figure

    points, units = (problem.model.data.points, problem.labels) if problem else (np.zeros((0, domain.dimension)), {})
    figures = {BOUNDARIES: partial(boundary_figure, domain, parts, points, units)}
    if problem and np.isfinite(problem.model.data.values).any():
        figures[DATA] = partial(data_figure, problem.model, units)
    try:
        with output, output.replacing(Label("boundaries")) as stage:
            notes = {name: save_figure(figure, stage / name, dpi=100) for name, figure in figures.items()}
    except OSError as error:
        warn(f"note: the pictures were not drawn ({error.strerror}); give another folder with --out")
        return
    if drawn := [str(output.folder / name) for name, own in notes.items() if not own]:
        say(f"Drawn in {' and '.join(drawn)}")
        say_pairs({title: f"is {name}" for name, title in numbered(parts).items()})
    mention([note for own in notes.values() for note in own], output.archives)
