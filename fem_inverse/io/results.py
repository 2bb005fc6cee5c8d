"""Write results to a folder and read them back, in format 1, which docs/results.md describes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError, Notice, located
from ..forward.fields import Fields
from ..inverse.result import Fit, FittedCurve, Result
from ..model.coefficient import Coefficient
from ..model.expression import Expression
from ..model.quantity import Quantity, as_quantity
from ..model.tabulated import Tabulated
from ..observe.simulate import Solution
from .csv_columns import read_columns, write_columns
from .files import read_text
from .meshes import read_raw
from .output.folder import Output
from .output.record import Inputs, Label
from .output.result_folder import curve_name, field_name, frame_name, read_whole, replacing_result, result_names
from .tables import read_table
from .tables.columns import match_columns

FORMAT = 1
# These attributes of a `Result` are stored in report.json under their own names.
REQUIRED_ATTRIBUTES = (
    *("method", "reason", "converged", "iterations", "misfit", "noise", "history", "curve", "contraction"),
    *("undetermined", "unknowns", "formula", "inputs", "versions"),
)
# So are these, but the folder of an earlier release may lack them.
OPTIONAL_ATTRIBUTES = ("constant", "budget", "corrections", "flaws", "data_sets", "units", "checksums")
BAND_COLUMNS = ("value", "lower", "upper")


def save_result(result: Result, folder: str | Path) -> None:
    """Write the numbers and the fields of a result, as the command does, but without pictures or report.html.

    Parameters
    ----------
    result
        From `reconstruct` or `load_result`.
    folder
        It is made if need be. An earlier result in it is replaced or moved aside. A file of yours with the name of an
        output moves to a subfolder previous-N. A failure leaves the earlier result as it was.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If an output would take the place of a file that the result was computed from.

    References
    ----------
    docs/results.md, "Files in DIR" and "What happens to the files in DIR".
    """
    output = Output(Path(folder), "result", Inputs(map(Path, result.checksums)))
    label = label_of(result)
    problems = len(result.fields)
    output.spare_inputs(result_names(label.kind, problems, plots=False, curves=result.unknown_curves))
    with output, replacing_result(output, label, problems, result.unknown_curves) as stage:
        write_result(result, stage)


def label_of(result: Result) -> Label:
    return Label("reconstruction", bool(result.converged), result.versions.get("fem-inverse", ""))


def write_result(result: Result, stage: Path) -> None:
    """Write the report, the tables and the fields of a reconstruction into the empty folder `stage`."""
    _write_report(stage, _report_of(result))
    bands = ["outer-band"] if result.outer_lower is not None else []
    for name in ("coefficient", *bands, *(curve_name(name, "") for name in result.unknown_curves)):
        write_columns(stage / f"{name}.csv", result.table(name))
    write_columns(stage / "predicted.csv", result.fit.columns)  # `result.table` would copy these, which may be huge.
    _write_curves(stage / "curves.csv", [*result.iterates, *result.comparisons.values()])
    for number, fields in enumerate(result.fields):
        _write_fields(stage / field_name(number, ".vtu"), fields)


def _report_of(result: Result) -> dict[str, Any]:
    """Return the contents of report.json for a reconstruction."""
    a = result.coefficient
    return {
        "format": FORMAT,
        "kind": "reconstruction",
        "verdict": result.verdict,
        "next_step": result.next_step,
        "range": result.range,
        "warnings": [warning.as_dict() for warning in result.warnings],
        **{name: getattr(result, name) for name in (*REQUIRED_ATTRIBUTES, *OPTIONAL_ATTRIBUTES)},
        "unknown_curves": {name: curve.of for name, curve in result.unknown_curves.items()},
        "has_outer_band": result.outer_lower is not None,
        "solution_range": result.solution_range,
        "below": _encode_extension(a.below, a, direction=-1),
        "above": _encode_extension(a.above, a, direction=1),
        "comparisons": list(result.comparisons),
    }


def _write_curves(path: Path, curves: list[Coefficient]) -> None:
    """Write curves a(u) one below the other, with the number of its curve in each row. There may be no curves."""
    columns = {
        "curve": np.repeat(np.arange(len(curves)), [len(curve.u) for curve in curves]),
        "u": np.concatenate([[], *(curve.u for curve in curves)]),
        "a": np.concatenate([[], *(curve.a for curve in curves)]),
    }
    write_columns(path, columns)


def load_result(folder: str | Path) -> Result:
    """Read back a reconstruction that `save_result` or the command wrote.

    Parameters
    ----------
    folder
        The one that holds report.json. The problem file and its data are not needed.

    Returns
    -------
    Result
        With the numbers exactly as they were saved. A `below` or `above` that was no expression comes back as a table.

    Raises
    ------
    InputError
        If the folder holds no result, a damaged one, a simulation, or a format that this version does not know.

    References
    ----------
    docs/results.md, "report.json, format 1".
    """
    return read_whole(Path(folder), lambda: _read_result(Path(folder)))


def load_final_state(folder: Path) -> tuple[dict[str, Any], Fields, Fit]:
    """Read the report, the first problem's fields and the fit, of a reconstruction or a simulation."""

    def read() -> tuple[dict[str, Any], Fields, Fit]:
        report = read_report(folder)
        with _refusing_damage(folder):
            return report, read_fields(folder / field_name(0, ".vtu")), _read_fit(folder)

    return read_whole(folder, read)


def _read_result(folder: Path) -> Result:
    report = read_report(folder)
    with _refusing_damage(folder):
        if report.get("kind") != "reconstruction":
            raise InputError("it holds a simulation, not a reconstruction")
        return _result_of(folder, report)


@contextmanager
def _refusing_damage(folder: Path) -> Iterator[None]:
    """Turn the errors that a missing or damaged file causes into an `InputError` that names the folder."""
    with located(folder):
        try:
            yield
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, IndexError, OSError) as error:
            raise InputError(f"the result is incomplete or damaged ({type(error).__name__}: {error})") from None


def read_report(folder: Path) -> dict[str, Any]:
    """Read report.json, and refuse it unless it is in the format of this version."""
    with located(folder / "report.json"):
        text = read_text(folder / "report.json", limits.TABLE_FILE_BYTES)
        try:
            report = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError("the file is damaged") from None
        if not isinstance(report, dict) or report.get("format") != FORMAT:
            raise InputError(
                f"this version of fem-inverse reads results of format {FORMAT} only; a newer one may read it"
            )
    return report


def fit_of(solution: Solution) -> Fit:
    """Return the rows of a simulation, all numbered as the first data set of the first problem."""
    model = solution.problem.model
    places = {axis: model.row_places(axis) for axis in model.domain.axes}
    ones = np.broadcast_to(1, len(model.data))
    return Fit(places, model.data.times, solution.predicted, model.data.values, ones, ones)


def write_solution(solution: Solution, fields: Fields, stage: Path) -> None:
    """Write the report of a simulation, its predictions, its final fields, and its snapshots as a ParaView series."""
    report = {
        "format": FORMAT,
        "kind": "simulation",
        "converged": True,
        "range": solution.range,
        "steps": len(solution.times) - 1,
        "units": solution.problem.labels,
        "time_error": solution.time_error,
        "warnings": [warning.as_dict() for warning in solution.warnings],
    }
    _write_report(stage, report)
    write_columns(stage / "predicted.csv", fit_of(solution).columns)
    _write_fields(stage / "fields.vtu", fields)
    entries = []
    for number, (t, u) in enumerate(sorted(solution.snapshots.items())):
        _write_fields(stage / frame_name(number), replace(fields, values={"u": u}))
        entries.append(f'<DataSet timestep="{t!r}" file="{frame_name(number)}"/>')
    lines = [
        '<VTKFile type="Collection" version="0.1">',
        "<Collection>",
        *entries,
        "</Collection>",
        "</VTKFile>",
        "",
    ]
    (stage / "series.pvd").write_text("\n".join(lines), encoding="utf-8")


def read_coefficient(path: Path) -> Coefficient:
    """Read a(u) from a table with the columns u and a, such as coefficient.csv."""
    wanted = {"u": "u", "a": "a"}
    with located(path):
        table = read_table(path, wanted)
        positions = match_columns(wanted, table.names)
        if len(positions) < 2:
            raise InputError("a table of the coefficient needs columns named u and a")
        u = table.numbers(positions["u"])
        a = table.numbers(positions["a"])
        valid = np.isfinite(u) & (a >= 0)
        if not valid.all():
            raise InputError(f"line {table.lines[int(valid.argmin())]}: u or a is missing, or a is negative")
    order = np.argsort(u, kind="stable")
    return Coefficient(u[order], a[order])


def read_fields(path: Path) -> Fields:
    with located(path.name):
        mesh = read_raw(path)
    by_cell = {name: blocks[0] for name, blocks in mesh.cell_data.items()}
    return Fields(mesh.points, mesh.cells[0].type, mesh.cells[0].data, dict(mesh.point_data), by_cell)


def _write_report(stage: Path, report: dict[str, Any]) -> None:
    text = json.dumps(_jsonable(report), indent=1, allow_nan=False)
    (stage / "report.json").write_text(text + "\n", encoding="utf-8")


def _read_fit(folder: Path) -> Fit:
    """Read predicted.csv. Where it has no column `problem` or `data`, every row belongs to the first."""
    columns = read_columns(folder / "predicted.csv")

    def numbering(name: str) -> Array:
        return columns[name].astype(int) if name in columns else np.ones(len(columns["t"]), int)

    places = {axis: columns[axis] for axis in "xyz" if axis in columns}
    return Fit(places, columns["t"], columns["u"], columns["measured"], numbering("problem"), numbering("data"))


def _write_fields(path: Path, fields: Fields) -> None:
    by_cell = {name: [values] for name, values in fields.cell_values.items()}
    meshio.vtu.write(path, meshio.Mesh(fields.points, [(fields.cell_type, fields.cells)], fields.values, by_cell))


def _result_of(folder: Path, report: dict[str, Any]) -> Result:
    """Build a result from its report and the other files in its folder."""
    table = read_columns(folder / "coefficient.csv")
    curves = _read_curves(folder / "curves.csv")  # The iterates come first, and then the comparisons.
    below = _decode_extension(report["below"], "below")
    above = _decode_extension(report["above"], "above")
    iterate_count = len(curves) - len(report["comparisons"])
    attributes = {name: report[name] for name in REQUIRED_ATTRIBUTES}
    attributes |= {name: report[name] for name in OPTIONAL_ATTRIBUTES if name in report}
    curve_variables = report.get("unknown_curves", {})
    if report.get("has_outer_band"):
        outer = read_columns(folder / "outer-band.csv")
        if not np.array_equal(outer["u"], table["u"]):
            raise ValueError("outer-band.csv and coefficient.csv have different rows")
        attributes |= {"outer_lower": outer["lower"], "outer_upper": outer["upper"]}
    return Result(
        **attributes,
        unknown_curves={name: _read_unknown_curve(folder, name, of) for name, of in curve_variables.items()},
        coefficient=Coefficient(table["u"], table["a"], below, above),
        lower=None if np.isnan(table["lower"]).all() else table["lower"],
        upper=None if np.isnan(table["upper"]).all() else table["upper"],
        warnings=tuple(_decode_warning(warning) for warning in report["warnings"]),
        iterates=curves[:iterate_count],
        comparisons=dict(zip(report["comparisons"], curves[iterate_count:], strict=True)),
        solution_range=tuple(report["solution_range"]),
        fit=_read_fit(folder),
        fields=[read_fields(folder / field_name(number, ".vtu")) for number in range(len(report["inputs"]))],
    )


def _read_curves(path: Path) -> list[Coefficient]:
    columns = read_columns(path)
    curves = []
    for number in np.unique(columns["curve"]):
        rows = columns["curve"] == number
        curves.append(Coefficient(columns["u"][rows], columns["a"][rows]))
    return curves


def _read_unknown_curve(folder: Path, name: str, variable: str) -> FittedCurve:
    columns = read_columns(folder / curve_name(name, ".csv"))
    return FittedCurve(variable, *(columns[key] for key in (variable, *BAND_COLUMNS)))


def _decode_warning(stored: dict[str, str]) -> Notice:
    return Notice(stored["code"], stored["message"], stored.get("weight", ""), stored.get("remedy", ""))


def _encode_extension(extension: Quantity | None, a: Coefficient, direction: int) -> Any:
    """Return `a.below` (direction -1) or `a.above` (direction 1) in a form for report.json.

    An expression is stored as its text. Any other function is tabulated on its side of a, over twice the range of a.
    """
    if extension is None:
        return None
    if isinstance(extension.function, Expression):
        return extension.function.text
    low, high = a.range
    end = high if direction > 0 else low
    u = end + direction * np.ptp(a.u) * np.linspace(0, 2, 401)
    values = extension({"u": u}) + np.zeros(len(u))
    finite = np.isfinite(values)
    return {"u": u[finite], "a": values[finite]}


def _decode_extension(stored: Any, name: str) -> Quantity | None:
    if isinstance(stored, dict):
        stored = Tabulated(np.array(stored["a"]), u=np.array(stored["u"]))
    return None if stored is None else as_quantity(stored, "u", name)


def _jsonable(value: Any) -> Any:
    """Convert NumPy's types to Python's throughout, and each number that is not finite to None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
