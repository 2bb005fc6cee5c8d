"""The command `check`: what was read, whether it makes physical sense, and what stands in the way of each method."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..diagnostics.plausibility import first_look, without_values
from ..errors import CurveRefused, InputError, counted, located
from ..geometry.domain import Domain
from ..geometry.regions import NamedParts
from ..inverse.methods import SCHEMES, common_settings, find_starter, make_scheme, obstacle_in, prepare
from ..io.meshes import is_mesh_file, read_mesh
from ..io.output.folder import Output
from ..io.output.record import Inputs, Label
from ..io.problem_file import load_problem
from ..model.checked import Model
from ..model.problem import Problem
from ..model.settings import Settings
from ..model.summary import REST, describe
from ..plot.pictures import save_figure
from .progress import progress
from .terminal import print_notes, say, say_pairs, shell_command, warn, warn_all

BOUNDARIES_PICTURE = "boundaries.png"
DATA_PICTURE = "data-as-read.png"


def check(options: Namespace) -> None:
    """Describe and draw a problem, or a mesh alone. If there are measured values, check the methods too."""
    if is_mesh_file(options.problem):
        _check_mesh(options)
        return
    problem = load_problem(options.problem)
    model = problem.model
    settings = common_settings([problem], options.method)
    output = _picture_output(options, problem.files)
    say("Read:")
    say_pairs(describe(problem))
    parts = _named_parts(model)
    _list_parts(model.domain, parts)
    _draw(output, model.domain, parts, problem)
    if _has_values(problem):
        _check_methods(options, problem, settings)
    else:
        warn_all([*model.domain.notices, *problem.notices])
        say(f"Sense: {without_values(problem)}")
        say("There are no measured values, so this problem serves `simulate` and `study` only.")


def _check_mesh(options: Namespace) -> None:
    domain = read_mesh(options.problem)
    output = _picture_output(options, [options.problem])
    say(f"Mesh: {domain.description}, in {', '.join(domain.axes)}")
    parts = NamedParts(domain.boundaries, domain.regions, {})
    _list_parts(domain, parts)
    _draw(output, domain, parts, None)
    warn_all(domain.notices)


def _check_methods(options: Namespace, problem: Problem, settings: Settings) -> None:
    """Say which methods are ready, whether the problem is plausible, and what to do next.

    If the chosen method does not apply, its refusal is raised.
    """
    with progress("trying a constant a", options.quiet):
        experiments = prepare([problem])
        with located(problem.name):
            plausibility, plausibility_warnings = first_look(experiments[0])
    notices = [*plausibility_warnings, *experiments[0].notices]
    statuses = {"auto, least-squares": "ready"}
    refusals = {}
    for name in SCHEMES:
        try:
            scheme = make_scheme(name, experiments, settings)
            statuses[name] = f"ready: {scheme.summary()}"
            if name == settings.method:
                notices += scheme.notices
        except InputError as error:
            statuses[name] = f"no: {obstacle_in(error)}"
            refusals[name] = error
    # A faulty [curve] is refused before any method is called ready.
    with located(problem.name):
        if isinstance(refusals.get(settings.method), CurveRefused):
            raise refusals[settings.method]
        if settings.method == "auto" and "fixed-point" in refusals:
            find_starter(experiments, settings)  # it raises if the [curve] is at fault
    say("Methods:")
    say_pairs(statuses)
    say(f"Sense: {plausibility}")
    warn_all(notices)
    if settings.method in refusals:
        with located(problem.name):
            raise refusals[settings.method]
    next_step = plausibility_warnings[0].remedy if plausibility_warnings else _reconstruct_command(options)
    say(f"Next: {next_step}")


def _reconstruct_command(options: Namespace) -> str:
    method = ["--method", options.method] if options.method else []
    return shell_command("reconstruct", options.problem, "--out", options.problem.parent / "out", *method)


def _has_values(problem: Problem) -> bool:
    return bool(np.isfinite(problem.model.data.values).any())


def _picture_output(options: Namespace, inputs: Sequence[Path]) -> Output | None:
    """Return the folder for the pictures, or None if there are to be none. Refuse one that would replace an input."""
    if options.no_plots:
        return None
    return Output(options.out, "check", Inputs(inputs)).spare_inputs([BOUNDARIES_PICTURE, DATA_PICTURE])


def _named_parts(model: Model) -> NamedParts:
    """Return the boundaries, regions and contacts that the problem states, and those that only the mesh names."""
    domain = model.domain
    stated_boundaries = {condition.name: condition.facets for condition in model.conditions}
    stated_regions = {}
    if model.has_regions:
        stated_regions = {material.name or REST: material.cells for material in model.materials}
    other_regions = {
        f"{name} (not stated)": cells for name, cells in domain.regions.items() if name not in stated_regions
    }
    contacts = {interface.name: model.facets_of(interface) for interface in model.interfaces}
    return NamedParts({**domain.boundaries, **stated_boundaries}, stated_regions | other_regions, contacts)


def _list_parts(domain: Domain, parts: NamedParts) -> None:
    """Print the size of the domain, and that of each boundary, region and contact."""
    boundaries = dict(parts.boundaries)
    named_facets = np.concatenate([domain.outer_facets[:0], *boundaries.values()])
    unnamed_facets = np.setdiff1d(domain.outer_facets, named_facets)
    if len(unnamed_facets):
        boundaries["(no name)"] = unnamed_facets
    is_long_cylinder = domain.symmetry.name == "cylinder" and domain.dimension == 1
    per_length = " per length of the cylinder" if is_long_cylinder else ""
    say(f"Boundaries of the domain, whose own size is {domain.measure():.8g}{per_length}:")
    say_pairs({name: _describe_facets(domain, facets) for name, facets in boundaries.items()} | dict(domain.unusable))
    if parts.regions:
        say("Regions:")
        say_pairs({name: _describe_cells(domain, cells) for name, cells in parts.regions.items()})
    if parts.contacts:
        say("Contacts:")
        say_pairs({name: _describe_facets(domain, facets) for name, facets in parts.contacts.items()})


def _describe_facets(domain: Domain, facets: Array) -> str:
    is_on_axis = len(facets) and np.isin(facets, domain.axis).all()
    size = "at the radius 0" if is_on_axis else f"size {domain.measure(facets):.6g}"
    return f"{counted(len(facets), 'facet')}, {size}"


def _describe_cells(domain: Domain, cells: Array) -> str:
    return f"{counted(len(cells), 'cell')}, size {domain.measure(cells=cells):.6g}"


def _draw(output: Output | None, domain: Domain, parts: NamedParts, problem: Problem | None) -> None:
    """Write the picture of the boundaries, and that of the data if there are any. A failure costs only a note."""
    if output is None:
        return
    from ..plot.boundaries import boundary_figure, substitute_titles
    from ..plot.data import data_figure

    data_points = problem.model.data.points if problem else np.zeros((0, domain.dimension))
    units = problem.labels if problem else {}
    figures = {BOUNDARIES_PICTURE: partial(boundary_figure, domain, parts, data_points, units)}
    if problem and _has_values(problem):
        figures[DATA_PICTURE] = partial(data_figure, problem.model, units)
    notes = []
    drawn_files = []
    try:
        with output, output.replacing(Label("boundaries")) as stage:
            for name, make_figure in figures.items():
                failures = save_figure(make_figure, stage / name, dpi=100)
                notes += failures
                if not failures:
                    drawn_files.append(str(output.folder / name))
    except OSError as error:
        warn(f"note: the pictures were not drawn ({error.strerror}); give another folder with --out")
        return
    if drawn_files:
        say(f"Drawn in {' and '.join(drawn_files)}")
        say_pairs({title: f"is {name}" for name, title in substitute_titles(parts).items()})
    print_notes(notes, output.archives)
