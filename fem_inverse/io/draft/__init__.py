"""Write a first problem file for a user's own data.

What the data do not tell is asked for, and is written as "?" if there is no answer. Each table of the file is built as
a list of lines.
"""

import json
import re
from pathlib import Path

from ...errors import InputError, counted, first_few, located, quoted
from ...geometry.builtin import box
from ...geometry.domain import Domain
from ...model.units import EXAMPLES, HEAT_CAPACITY, Units
from ..meshes import read_mesh
from .answers import (
    UNANSWERED,
    Ask,
    Question,
    choice_parser,
    corners_parser,
    in_unit,
    index_of_name,
    keyword,
    numbers_parser,
    positive_parser,
    quantity_parser,
    toml_key,
    toml_string,
    unit_parser,
)
from .data import MOST_SENSORS, DataSurvey, data_entries, path_toml, survey_data

# These are the built-in meshes of dimension 1, 2 and 3, and the form of their corners.
BUILT_IN = {"interval": "[x0, x1]", "rectangle": "[[x0, y0], [x1, y1]]", "box": "[[x0, y0, z0], [x1, y1, z1]]"}
CAPACITY_HELP = "for heat, the density times the specific heat; or 1, which makes a the diffusivity"
FROM_DATA = '{ from = "data" }'
OPENING_COMMENT = """\
# capacity * du/dt - div(a(u) grad u) = source, where u is what you measured and a(u) is sought.
# Replace any question mark. A number needs no quotes, and an expression does."""
BOUNDARY_COMMENT = """\
# Each boundary has a value of u (dirichlet) or a flux into the body. flux = 0 insulates it, as does no table at all.
# A flux may depend on t and u, as in flux = "5e4 - 10*(u - 20)"."""
UNKNOWNS_TABLE = """\
[unknowns]  # numbers to fit along with a(u), for use in expressions
# film = 10  # a first guess; or { guess = 10, error = 2 } for one that is known so well"""


def draft(mesh: str, data: Path, folder: Path, ask: Ask) -> str:
    """Return the text of a problem file that will be in `folder`. `mesh` is a file, or the name of a built-in mesh."""
    is_built_in = mesh in BUILT_IN
    if is_built_in:
        dimension = list(BUILT_IN).index(mesh) + 1
        domain = box([0] * dimension, [1] * dimension, cells=1)  # It stands in for the body, to name axes and sides.
    else:
        domain = read_mesh(mesh)
    with located(data):
        survey = survey_data(data, domain.axes, folder, ask)
    units = dict(survey.units)
    if not is_built_in:
        units.pop("length", None)  # A mesh file may be in another unit than the data.
    for kind in ("length", "time", "u"):
        if kind not in units:
            units |= _ask_unit(kind, units, ask)
    if is_built_in:
        mesh_line = _corners_line(mesh, dimension, survey.describe_spans(), units.get("length"), ask)
    else:
        mesh_line = f"file = {path_toml(Path(mesh), folder)}  # {domain.description}"
    symmetry = _symmetry_lines(domain, ask)
    with located(data):
        equation = _equation_lines(survey.last_time(Units(**units)), domain, units, ask)
    capacity_unit = in_unit(HEAT_CAPACITY) if _is_heat_in_si(units) else ""
    capacity = ask(Question(f"The capacity{capacity_unit}: {CAPACITY_HELP}", positive_parser("u")))
    if capacity and "length" in units and "time" in units:
        units |= _unit_of_a(capacity, units, ask)
    boundaries, boundary_columns = _boundary_tables(survey, domain, is_built_in, Units(**units), ask)
    tables = [
        [OPENING_COMMENT],
        _units_table(units, survey.states_units),
        ["[mesh]", mesh_line, *symmetry],
        [*equation, f"capacity = {capacity or UNANSWERED}  # {CAPACITY_HELP}"],
        *boundaries,
        *_region_tables(domain),
        *data_entries(survey, domain.axes, boundary_columns, units, ask),
        [UNKNOWNS_TABLE],
    ]
    return "\n\n".join("\n".join(lines) for lines in tables) + "\n"


def _ask_unit(kind: str, units: dict[str, str], ask: Ask, default: str = "") -> dict[str, str]:
    """Ask for a unit that goes with the other `units`. Return it under its kind, or nothing if there is no answer."""
    answer = ask(Question(f"The unit of {kind}, such as {EXAMPLES[kind]}", unit_parser(kind, units), default))
    return {kind: json.loads(answer)} if answer else {}


def _unit_of_a(capacity: str, units: dict[str, str], ask: Ask) -> dict[str, str]:
    """Return the unit of a. With a capacity of 1 it is that of a diffusivity, and otherwise it is asked for."""
    if capacity == "1":
        return {"a": f"{units['length']}^2/{units['time']}"}
    return _ask_unit("a", units, ask, default="W/(m*K)" if _is_heat_in_si(units) else "")


def _is_heat_in_si(units: dict[str, str]) -> bool:
    return units.get("length") == "m" and units.get("time") == "s" and units.get("u") in ("degC", "K")


def _units_table(units: dict[str, str], is_required: bool) -> list[str]:
    """Return the table [units]. An undecided unit is commented out, unless the data state units and so require all."""
    lines = ["[units]  # of every number in this file. Columns that state another unit are converted"]
    comment_sign = "" if is_required else "# "
    for kind, examples in EXAMPLES.items():
        if kind in units:
            lines.append(f"{kind} = {toml_string(units[kind])}")
        else:
            lines.append(f"{comment_sign}{kind} = {UNANSWERED}  # such as {examples}")
    return lines


def _corners_line(mesh: str, dimension: int, spans: str, length_unit: str | None, ask: Ask) -> str:
    """Ask for the corners of a built-in mesh. `spans` describes the coordinates of the data, if they have any."""
    description = f"body{in_unit(length_unit)}, as {BUILT_IN[mesh]}"
    if spans:
        description += f"; the data span {spans}"
    corners = ask(Question(f"The {description}", corners_parser(dimension)))
    return f"{mesh} = {corners or UNANSWERED}  # the {description}"


def _symmetry_lines(domain: Domain, ask: Ask) -> list[str]:
    """Return the lines for `symmetry`.

    On a line it is never assumed, since one sensor cannot tell a wrong shape from another a(u).
    """
    if domain.dimension == 3:
        return []
    if domain.dimension == 2:
        return ['# symmetry = "cylinder"  # for a body of revolution, with x as the radius']
    shapes = "flat; or cylinder or sphere, with x as the radius"
    shape = ask(Question(f"Its shape: {shapes}", choice_parser("flat", "cylinder", "sphere"), "flat"))
    return [f'symmetry = {shape or UNANSWERED}  # "flat"; or "cylinder" or "sphere", with x as the radius']


def _equation_lines(last_time: float | None, domain: Domain, units: dict[str, str], ask: Ask) -> list[str]:
    """Return [equation] with its final time and its initial value. The former is asked for if `last_time` is None."""

    def read_initial(answer: str) -> str:
        return FROM_DATA if keyword(answer) == "data" else quantity_parser("".join(domain.axes))(answer)

    description = f"time of the last data{in_unit(units.get('time'))}"
    final_time = f"{last_time:.12g}" if last_time else ask(Question(f"The {description}", _read_duration))
    u_label = Units(**units).labels().get("u")
    choices = 'a number, an expression, or "data" to take it from the first rows'
    initial = ask(Question(f"u at the start{in_unit(u_label)}: {choices}", read_initial))
    forms = f"a number, an expression in {', '.join(domain.axes)}, or {FROM_DATA}"
    return [
        "[equation]",
        f"final_time = {final_time or UNANSWERED}  # the {description}",
        f"initial = {initial or UNANSWERED}  # u at t = 0: {forms}",
    ]


def _read_duration(answer: str) -> str:
    number = numbers_parser(1)(answer)
    return positive_parser()(number)


def _boundary_tables(
    survey: DataSurvey, domain: Domain, is_built_in: bool, units: Units, ask: Ask
) -> tuple[list[list[str]], list[int]]:
    """Ask for the condition on each boundary. Return their tables, and the columns of the data that feed them."""
    names = [survey.proposal.table.names[index] for index in survey.sensors] if survey.proposal else []
    comment = [BOUNDARY_COMMENT]
    if names:
        comment.append(f"# For a measured one: dirichlet = {survey.input_toml(survey.sensors[0])}")
    tables = [comment]
    boundary_columns = []

    def read_condition(answer: str) -> str:
        """Return the line that an answer stands for, which is empty for an insulated boundary."""
        if keyword(answer) == "insulated":
            return ""
        if flux := re.fullmatch(r"flux[ =]+(.+)", answer, re.IGNORECASE):
            return f"flux = {quantity_parser('xyztu')(flux[1])}"
        sensor = index_of_name(answer, names)
        if sensor is not None:
            boundary_columns.append(survey.sensors[sensor])
            return f"dirichlet = {survey.input_toml(survey.sensors[sensor])}"
        try:
            return f"dirichlet = {quantity_parser('xyzt')(answer)}"
        except InputError:
            columns = f". The columns are {first_few(map(quoted, names), MOST_SENSORS)}" if names else ""
            raise InputError(
                f"{quoted(answer)} is none of these, nor an expression in x, y, z and t{columns}"
            ) from None

    choices = _boundary_choices(units, has_columns=bool(names))
    for number, (name, facets) in enumerate(domain.boundaries.items()):
        if is_built_in:
            axis, side = divmod(number, 2)
            description = f"at the {('least', 'greatest')[side]} {'xyz'[axis]}"
        else:
            description = f"{counted(len(facets), 'facet')}, size {domain.measure(facets):.4g}"
        condition = ask(Question(f"The boundary {name}, {description}: {choices}", read_condition))
        header = f"[boundary.{toml_key(name)}]  # {description}"
        if condition == "":
            tables.append([f"# {header}: insulated"])
        else:
            tables.append([header, condition or f"dirichlet = {UNANSWERED}"])
    if not domain.boundaries:
        where = f'where = {UNANSWERED}  # the mesh names no boundary, so select one, as in "x < 1e-9"'
        tables.append(["[boundary.first]", where, f"dirichlet = {UNANSWERED}"])
    return tables, boundary_columns


def _boundary_choices(units: Units, has_columns: bool) -> str:
    """List the possible answers for a boundary."""
    labels = units.labels()
    choices = ['"insulated"', f"a value of u{in_unit(labels.get('u'))}"]
    if has_columns:
        choices.append("the column that holds u there")
    choices.append(f'or "flux" and the flux into the body{in_unit(labels.get("flux"))}')
    return "; ".join(choices)


def _region_tables(domain: Domain) -> list[list[str]]:
    """Return a table, commented out, for each region of the mesh that is neither empty nor the whole body."""
    return [
        [
            f"# [region.{toml_key(name)}]  # {counted(len(cells), 'cell')}, size {domain.measure(cells=cells):.4g}",
            "# coefficient = 1  # if this is a known material; it may have its own capacity, source and initial",
        ]
        for name, cells in domain.regions.items()
        if 0 < len(cells) < domain.mesh.nelements
    ]
