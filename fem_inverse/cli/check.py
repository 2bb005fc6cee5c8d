"""check: what was read, and what stands in the way of each method."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import CurveRefused, InputError, located
from ..geometry.domain import Domain
from ..geometry.regions import NamedParts
from ..inverse.methods import SCHEMES, common_settings, find_starter, make_scheme, prepare
from ..io.meshes import is_mesh_file, read_mesh
from ..io.output.folder import Output
from ..io.output.record import Inputs, Label
from ..io.problem_file import load_problem
from ..model.checked import Model
from ..model.summary import REST, describe
from ..plot.pictures import save_figure
from .terminal import mention, say, say_pairs, warn, warn_all

PICTURE = "boundaries.png"


def check(options: Namespace) -> None:
    if is_mesh_file(options.problem):
        domain = read_mesh(options.problem)
        output = _output(options, [options.problem])
        say(f"Mesh: {domain.description}, in {', '.join(domain.axes)}")
        _parts(output, domain, NamedParts(domain.boundaries, domain.regions, {}), np.zeros((0, domain.dimension)))
        warn_all(domain.notices)
        return
    problem = load_problem(options.problem)
    model, settings = problem.model, common_settings([problem], options.method)
    output = _output(options, problem.files)
    say("Read:")
    say_pairs(describe(problem))
    _parts(output, model.domain, _parts_of(model), model.data.points)
    if not np.isfinite(model.data.values).any():
        warn_all([*model.domain.notices, *problem.notices])
        say("There are no measured values, so this problem serves `simulate` and `study` only.")
        return
    experiments, lines, refusals = prepare([problem]), {}, {}
    notices = list(experiments[0].notices)
    for name in SCHEMES:
        try:
            scheme = make_scheme(name, experiments, settings)
            lines[name], notices = f"ready: {scheme.summary()}", notices + scheme.notices
        except InputError as error:
            lines[name], refusals[name] = f"no: {error}", error
    with located(problem.name):
        if isinstance(refusals.get(settings.method), CurveRefused):
            raise refusals[settings.method]
        if settings.method == "auto" and "fixed-point" in refusals:
            find_starter(experiments, settings)  # which refuses a faulty [curve]
    say("Methods:")
    say_pairs(lines | {"least-squares, auto": "ready"})
    warn_all(notices)
    if settings.method in refusals:
        with located(problem.name):
            raise refusals[settings.method]


def _output(options: Namespace, inputs: Sequence[Path]) -> Output | None:
    return None if options.no_plots else Output(options.out, "check", Inputs(inputs)).spare_inputs([PICTURE])


def _parts_of(model: Model) -> NamedParts:
    """Those that the problem states, and those that the mesh only offers."""
    domain, stated = model.domain, {m.name or REST: m.cells for m in model.materials if model.has_regions}
    offered = {f"{name} (not stated)": cells for name, cells in domain.regions.items() if name not in stated}
    return NamedParts(
        {**domain.boundaries, **{c.name: c.facets for c in model.conditions}},
        stated | offered,
        {joint.name: model.facets_of(joint) for joint in model.joints},
    )


def _parts(output: Output | None, domain: Domain, parts: NamedParts, data: Array) -> None:
    def size(facets: Array) -> str:
        on_axis = len(facets) and np.isin(facets, domain.axis).all()
        return f"{len(facets)} facets, " + ("at the radius 0" if on_axis else f"size {domain.measure(facets):.6g}")

    unnamed = np.setdiff1d(domain.outer_facets, np.concatenate([domain.outer_facets[:0], *parts.boundaries.values()]))
    boundaries = {**parts.boundaries, **({"(no name)": unnamed} if len(unnamed) else {})}
    per_length = " per length of the cylinder" * (domain.symmetry.name == "cylinder" and domain.dimension == 1)
    say(f"Boundaries of the domain, whose own size is {domain.measure():.8g}{per_length}:")
    say_pairs({name: size(facets) for name, facets in boundaries.items()} | dict(domain.unusable))
    if parts.regions:
        say("Regions:")
        say_pairs({name: f"{len(c)} cells, size {domain.measure(cells=c):.6g}" for name, c in parts.regions.items()})
    if parts.contacts:
        say("Contacts:")
        say_pairs({name: size(facets) for name, facets in parts.contacts.items()})
    if output:
        from ..plot.boundaries import boundary_figure

        try:
            with output, output.replacing(Label("boundaries")) as stage:
                notes = save_figure(partial(boundary_figure, domain, parts, data), stage / PICTURE, dpi=100)
        except OSError as error:
            warn(f"note: {PICTURE} was not drawn ({error.strerror}); give another folder with --out")
            return
        if not notes:
            say(f"  drawn in {output.folder / PICTURE}")
        mention(notes, output.archives)
