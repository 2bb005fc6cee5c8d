"""check: what was read, and what stands in the way of each method."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import CurveRefused, InputError, located
from ..geometry.domain import Domain
from ..inverse.methods import SCHEMES, common_settings, find_starter, make_scheme, prepare
from ..io.meshes import is_mesh_file, read_mesh
from ..io.output.folder import Output
from ..io.output.record import Inputs, Label
from ..io.problem_file import load_problem
from ..model.summary import describe
from ..plot.pictures import save_figure
from .terminal import mention, say, say_pairs, warn, warn_all

PICTURE = "boundaries.png"


def check(options: Namespace) -> None:
    if is_mesh_file(options.problem):
        domain = read_mesh(options.problem)
        output = _output(options, [options.problem])
        say(f"Mesh: {domain.description}, in {', '.join(domain.axes)}")
        _boundaries(output, domain, domain.boundaries, np.zeros((0, domain.dimension)))
        warn_all(domain.notices)
        return
    problem = load_problem(options.problem)
    model, settings = problem.model, common_settings([problem], options.method)
    output = _output(options, problem.files)
    say("Read:")
    say_pairs(describe(problem))
    _boundaries(
        output,
        model.domain,
        {**model.domain.boundaries, **{c.name: c.facets for c in model.conditions}},
        model.data.points,
    )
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


def _boundaries(output: Output | None, domain: Domain, named: Mapping[str, Array], data: Array) -> None:
    unnamed = np.setdiff1d(domain.outer_facets, np.concatenate([domain.outer_facets[:0], *named.values()]))
    sizes = {name: f"{len(facets)} facets, size {domain.measure(facets):.6g}" for name, facets in named.items()}
    if len(unnamed):
        sizes["(no name)"] = f"{len(unnamed)} facets, size {domain.measure(unnamed):.6g}"
    say(f"Boundaries of the domain, whose own size is {domain.measure():.8g}:")
    say_pairs(sizes | {name: reason for name, reason in domain.unusable.items()})
    if output:
        from ..plot.boundaries import boundary_figure

        try:
            with output, output.replacing(Label("boundaries")) as stage:
                notes = save_figure(partial(boundary_figure, domain, named, data), stage / PICTURE, dpi=100)
        except OSError as error:
            warn(f"note: {PICTURE} was not drawn ({error.strerror}); give another folder with --out")
            return
        if not notes:
            say(f"  drawn in {output.folder / PICTURE}")
        mention(notes, output.archives)
