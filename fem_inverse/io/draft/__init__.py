"""A first problem file for a user's own data. What they do not tell is asked for, and otherwise written as "?"."""

import json
import re
from pathlib import Path

from ...errors import InputError, counted, located, quoted, some
from ...geometry.builtin import box
from ...geometry.domain import Domain
from ...model.units import EXAMPLES, HEAT_CAPACITY, Units
from ..meshes import read_mesh
from .answers import (
    OPEN,
    Ask,
    Question,
    choice,
    corners,
    in_unit,
    key,
    keyword,
    numbers,
    one_of,
    positive,
    quantity,
    text,
    unit,
)
from .data import MOST_SENSORS, Findings, data_entries, findings_of, path_text

BUILT_IN = {"interval": "[x0, x1]", "rectangle": "[[x0, y0], [x1, y1]]", "box": "[[x0, y0, z0], [x1, y1, z1]]"}
CAPACITY = "for heat, the density times the specific heat; or 1, which makes a the diffusivity"
FROM_DATA = '{ from = "data" }'
HEAD = """\
# capacity * du/dt - div(a(u) grad u) = source, where u is what you measured and a(u) is sought.
# Replace any question mark. A number needs no quotes, and an expression does."""
BOUNDARIES = """\
# Each boundary has a value of u (dirichlet) or a flux into the body. flux = 0 insulates it, as does no table at all.
# A flux may depend on t and u, as in flux = "5e4 - 10*(u - 20)"."""
TAIL = """\
[unknowns]  # numbers to fit along with a(u), for use in expressions
# film = 10  # a first guess; or { guess = 10, error = 2 } for one that is known so well"""


def draft(mesh: str, data: Path, folder: Path, ask: Ask) -> str:
    """`mesh` is a file, or the name of a built-in shape. The problem file will be in `folder`."""
    count = list(BUILT_IN).index(mesh) + 1 if mesh in BUILT_IN else 0
    domain = box([0] * count, [1] * count, cells=1) if count else read_mesh(mesh)
    with located(data):
        found = findings_of(data, domain.axes, folder, ask)
    units = {kind: unit for kind, unit in found.units.items() if count or kind != "length"}  # a mesh has its own
    for kind in (kind for kind in ("length", "time", "u") if kind not in units):
        units |= _unit(kind, units, ask)
    if count:
        body = _shape(mesh, count, found.spans(), units.get("length"), ask)
    else:
        body = f"file = {path_text(Path(mesh), folder)}  # {domain.description}"
    symmetry = _symmetry(domain, ask)
    with located(data):
        equation = _equation(found.last_time(Units(**units)), domain, units, ask)
    capacity = ask(Question(f"The capacity{_capacity_unit(units)}: {CAPACITY}", positive("u")))
    if capacity and units.keys() >= {"length", "time"}:
        diffusivity = {"a": f"{units['length']}^2/{units['time']}"}
        units |= diffusivity if capacity == "1" else _unit("a", units, ask, "W/(m*K)" if _capacity_unit(units) else "")
    boundaries, taken = _boundaries(found, domain, bool(count), Units(**units), ask)
    tables = [
        [HEAD],
        _units_table(units, found.is_stated),
        ["[mesh]", body, *symmetry],
        [*equation, f"capacity = {capacity or OPEN}  # {CAPACITY}"],
        *boundaries,
        *_regions(domain),
        *data_entries(found, domain.axes, taken, units, ask),
        [TAIL],
    ]
    return "\n\n".join("\n".join(lines) for lines in tables) + "\n"


def _unit(kind: str, known: dict[str, str], ask: Ask, default: str = "") -> dict[str, str]:
    answer = ask(Question(f"The unit of {kind}, such as {EXAMPLES[kind]}", unit(kind, known), default))
    return {kind: json.loads(answer)} if answer else {}


def _capacity_unit(units: dict[str, str]) -> str:
    is_heat_in_si = (units.get("length"), units.get("time")) == ("m", "s") and units.get("u") in ("degC", "K")
    return in_unit(HEAT_CAPACITY) if is_heat_in_si else ""


def _units_table(units: dict[str, str], is_needed: bool) -> list[str]:
    """It is needed where the header states a unit."""
    lines = ["[units]  # of every number in this file. Columns that state another unit are converted"]
    for kind, examples in EXAMPLES.items():
        if kind in units:
            lines.append(f"{kind} = {text(units[kind])}")
        else:
            lines.append(f"{'' if is_needed else '# '}{kind} = {OPEN}  # such as {examples}")
    return lines


def _shape(name: str, count: int, spans: str, length: str | None, ask: Ask) -> str:
    about = f"body{in_unit(length)}, as {BUILT_IN[name]}" + (f"; the data span {spans}" if spans else "")
    return f"{name} = {ask(Question(f'The {about}', corners(count))) or OPEN}  # the {about}"


def _symmetry(domain: Domain, ask: Ask) -> list[str]:
    """One sensor cannot tell a wrong shape from another a(u), so on a line it is never assumed."""
    if domain.dimension > 1:
        return ['# symmetry = "cylinder"  # for a body of revolution, with x as the radius'] * (domain.dimension == 2)
    shapes = "flat; or cylinder or sphere, with x as the radius"
    shape = ask(Question(f"Its shape: {shapes}", choice("flat", "cylinder", "sphere"), "flat"))
    return [f'symmetry = {shape or OPEN}  # "flat"; or "cylinder" or "sphere", with x as the radius']


def _equation(last: float | None, domain: Domain, units: dict[str, str], ask: Ask) -> list[str]:
    """`last` is the time of the last row, if the file tells it."""

    def start(answer: str) -> str:
        return FROM_DATA if keyword(answer) == "data" else quantity("".join(domain.axes))(answer)

    end = f"time of the last data{in_unit(units.get('time'))}"
    final_time = f"{last:.12g}" if last else ask(Question(f"The {end}", _duration))
    ways = 'a number, an expression, or "data" to take it from the first rows'
    initial = ask(Question(f"u at the start{in_unit(Units(**units).labels().get('u'))}: {ways}", start))
    forms = f"a number, an expression in {', '.join(domain.axes)}, or {FROM_DATA}"
    return [
        "[equation]",
        f"final_time = {final_time or OPEN}  # the {end}",
        f"initial = {initial or OPEN}  # u at t = 0: {forms}",
    ]


def _duration(answer: str) -> str:
    return positive()(numbers(1)(answer))


def _boundaries(
    found: Findings, domain: Domain, is_built_in: bool, units: Units, ask: Ask
) -> tuple[list[list[str]], list[int]]:
    """With the columns that feed them."""
    names = [found.proposal.table.names[i] for i in found.sensors if found.proposal]
    tables, taken = [[BOUNDARIES]], []
    if names:
        tables[0].append(f"# For a measured one: dirichlet = {found.table_of(found.sensors[0])}")

    def read(answer: str) -> str:
        if keyword(answer) == "insulated":
            return ""
        if flux := re.fullmatch(r"flux[ =]+(.+)", answer, re.IGNORECASE):
            return f"flux = {quantity('xyztu')(flux[1])}"
        if (number := one_of(answer, names)) is not None:
            taken.append(found.sensors[number])
            return f"dirichlet = {found.table_of(found.sensors[number])}"
        try:
            return f"dirichlet = {quantity('xyzt')(answer)}"
        except InputError:
            columns = f". The columns are {some(map(quoted, names), MOST_SENSORS)}" if names else ""
            raise InputError(
                f"{quoted(answer)} is none of these, nor an expression in x, y, z and t{columns}"
            ) from None

    labels = units.labels()
    ways = f'"insulated"; a value of u{in_unit(labels.get("u"))}; ' + "the column that holds u there; " * bool(names)
    ways += f'or "flux" and the flux into the body{in_unit(labels.get("flux"))}'
    for number, (name, facets) in enumerate(domain.boundaries.items()):
        side = f"at the {('least', 'greatest')[number % 2]} {'xyz'[number // 2]}" if is_built_in else ""
        about = side or f"{counted(len(facets), 'facet')}, size {domain.measure(facets):.4g}"
        condition = ask(Question(f"The boundary {name}, {about}: {ways}", read))
        lines = [f"[boundary.{key(name)}]  # {about}", condition or f"dirichlet = {OPEN}"]
        tables.append([f"# {lines[0]}: insulated"] if condition == "" else lines)
    if not domain.boundaries:
        where = f'where = {OPEN}  # the mesh names no boundary, so select one, as in "x < 1e-9"'
        tables.append(["[boundary.first]", where, f"dirichlet = {OPEN}"])
    return tables, taken


def _regions(domain: Domain) -> list[list[str]]:
    return [
        [
            f"# [region.{key(name)}]  # {counted(len(cells), 'cell')}, size {domain.measure(cells=cells):.4g}",
            "# coefficient = 1  # if this is a known material; it may have its own capacity, source and initial",
        ]
        for name, cells in domain.regions.items()
        if 0 < len(cells) < domain.mesh.nelements
    ]
