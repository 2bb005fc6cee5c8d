"""Results on disk, in format 1, which docs/results.md describes."""

import csv
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import meshio
import msgspec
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
from .files import read_text
from .meshes import read_raw
from .output.folder import Output
from .output.record import Inputs, Label
from .output.result_folder import curve_name, field_name, frame_name, read_whole, replacing_result, result_names
from .tables import read_table
from .tables.columns import match_columns

FORMAT = 1
# Stored in report.json under their own names.
PLAIN = ("method", "reason", "converged", "iterations", "misfit", "noise", "history", "curve", "contraction")
PLAIN_TOO = ("undetermined", "unknowns", "formula", "inputs", "versions")
# Likewise, but a folder of release 0.1 lacks them.
OPTIONAL = ("constant", "budget", "corrections", "data_sets", "units", "checksums")
BAND = ("value", "lower", "upper")
CHUNK = 4096  # rows of a table that are written or read at once: few enough to stay in the processor's cache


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
    label, problems = label_of(result), len(result.fields)
    output.spare_inputs(result_names(label.kind, problems, False, result.unknown_curves))
    with output, replacing_result(output, label, problems, result.unknown_curves) as stage:
        write_result(result, stage)


def label_of(result: Result) -> Label:
    return Label("reconstruction", bool(result.converged), result.versions.get("fem-inverse", ""))


def write_result(result: Result, stage: Path) -> None:
    a = result.coefficient
    report = {
        "format": FORMAT,
        "kind": "reconstruction",
        "verdict": result.verdict,
        "next_step": result.next_step,
        "range": result.range,
        "warnings": [w.as_dict() for w in result.warnings],
    }
    report |= {name: getattr(result, name) for name in (*PLAIN, *PLAIN_TOO, *OPTIONAL)}
    report["unknown_curves"] = {name: curve.of for name, curve in result.unknown_curves.items()}
    report |= {"solution_range": result.solution_range, "below": _outer(a.below, a, -1), "above": _outer(a.above, a, 1)}
    report["comparisons"] = list(result.comparisons)
    curves = [*result.iterates, *result.comparisons.values()]
    _write_report(stage, report)
    for name in ("coefficient", *(curve_name(name, "") for name in result.unknown_curves)):
        write_columns(stage / f"{name}.csv", result.table(name))
    write_columns(stage / "predicted.csv", result.fit.columns)  # which `table` would copy, and it may be huge
    numbers = np.repeat(np.arange(len(curves)), [len(curve.u) for curve in curves])
    write_columns(
        stage / "curves.csv",
        {"curve": numbers} | {k: np.concatenate([[], *(getattr(c, k) for c in curves)]) for k in "ua"},
    )
    for number, fields in enumerate(result.fields):
        _write_fields(stage / field_name(number, ".vtu"), fields)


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
    """The report, the first problem's fields and the fit, of a reconstruction or a simulation."""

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
        return _load(folder, report)


@contextmanager
def _refusing_damage(folder: Path) -> Iterator[None]:
    with located(folder):
        try:
            yield
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, IndexError, OSError) as error:
            raise InputError(f"the result is incomplete or damaged ({type(error).__name__}: {error})") from None


def read_report(folder: Path) -> dict[str, Any]:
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
    """The rows of a simulation, as one data set."""
    model = solution.problem.model
    places, ones = {axis: model.row_places(axis) for axis in model.domain.axes}, np.broadcast_to(1, len(model.data))
    return Fit(places, model.data.times, solution.predicted, model.data.values, ones, ones)


def write_solution(solution: Solution, fields: Fields, stage: Path) -> None:
    """The predictions, the final fields, and the snapshots as a series for ParaView."""
    report = {
        "format": FORMAT,
        "kind": "simulation",
        "converged": True,
        "range": solution.range,
        "steps": len(solution.times) - 1,
    }
    report["units"] = solution.problem.labels
    report |= {"time_error": solution.time_error, "warnings": [w.as_dict() for w in solution.warnings]}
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
    """a(u) from a table with the columns u and a, such as coefficient.csv."""
    wanted = {"u": "u", "a": "a"}
    with located(path):
        table = read_table(path, wanted)
        found = match_columns(wanted, table.names)
        if len(found) < 2:
            raise InputError("a table of the coefficient needs columns named u and a")
        u, a = table.numbers(found["u"]), table.numbers(found["a"])
        if not (valid := np.isfinite(u) & (a >= 0)).all():
            raise InputError(f"line {table.lines[int(valid.argmin())]}: u or a is missing, or a is negative")
    order = np.argsort(u, kind="stable")
    return Coefficient(u[order], a[order])


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    """Numbers that read back exactly, and an empty cell for NaN.

    A row is a JSON list without its brackets, since msgspec finds the shortest digits many times faster than `repr`.
    """
    encoder, rows = msgspec.json.Encoder(), max(map(len, columns.values()))
    # A row of one empty cell keeps its quotes, or it would be a blank line.
    unwanted = b'[]"' if len(columns) > 1 else b"[]"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(columns)
        file.flush()
        for start in range(0, rows, CHUNK):
            cells = [_cells(column[start : start + CHUNK]) for column in columns.values()]
            file.buffer.write(encoder.encode_lines(zip(*cells, strict=True)).translate(None, unwanted))


def _cells(numbers: Array) -> list[Any]:
    """With a text for each number that JSON lacks."""
    if np.isfinite(numbers).all():
        return numbers.tolist()
    cells = numbers.astype(object)
    cells[np.isnan(numbers)], cells[numbers == np.inf], cells[numbers == -np.inf] = "", "inf", "-inf"
    return cells.tolist()


def read_columns(path: Path) -> dict[str, Array]:
    with path.open(encoding="utf-8") as file:
        rows = sum(1 for _ in file) - 1
        file.seek(0)
        names = next(csv.reader([file.readline()]))
        table = np.empty((len(names), rows))
        for start in range(0, rows, CHUNK):
            table[:, start : start + CHUNK] = _numbers(list(islice(file, CHUNK)), len(names)).T
    return dict(zip(names, table, strict=True))


def _numbers(lines: list[str], width: int) -> Array:
    if any(line.count(",") != width - 1 for line in lines):
        raise ValueError(f"a row does not have {width} cells")
    text = "," + ",".join(lines).replace("\n", "") + ","
    text = text.replace(",,", ",null,").replace(",,", ",null,")[1:-1]  # twice, since neighbours share a comma
    try:
        cells = msgspec.json.decode(f"[{text}]", type=list[float | None])
    except msgspec.DecodeError:  # as for inf, or a number that a spreadsheet has spelt in its own way
        cells = [float(cell or "nan") for row in csv.reader(lines) for cell in row]
    return np.array(cells, dtype=float).reshape(len(lines), width)


def read_fields(path: Path) -> Fields:
    with located(path.name):
        mesh = read_raw(path)
    by_cell = {name: blocks[0] for name, blocks in mesh.cell_data.items()}
    return Fields(mesh.points, mesh.cells[0].type, mesh.cells[0].data, dict(mesh.point_data), by_cell)


def _write_report(stage: Path, report: dict[str, Any]) -> None:
    text = json.dumps(_jsonable(report), indent=1, allow_nan=False)
    (stage / "report.json").write_text(text + "\n", encoding="utf-8")


def _read_fit(folder: Path) -> Fit:
    rows = read_columns(folder / "predicted.csv")
    origin = [rows[name].astype(int) if name in rows else np.ones(len(rows["t"]), int) for name in ("problem", "data")]
    return Fit({axis: rows[axis] for axis in "xyz" if axis in rows}, rows["t"], rows["u"], rows["measured"], *origin)


def _write_fields(path: Path, fields: Fields) -> None:
    by_cell = {name: [values] for name, values in fields.cell_values.items()}
    meshio.vtu.write(path, meshio.Mesh(fields.points, [(fields.cell_type, fields.cells)], fields.values, by_cell))


def _load(folder: Path, report: dict[str, Any]) -> Result:
    table, stored = (read_columns(folder / f"{name}.csv") for name in ("coefficient", "curves"))
    below, above = (_quantity(report[side], side) for side in ("below", "above"))
    curves = [Coefficient(*(stored[k][stored["curve"] == n] for k in "ua")) for n in np.unique(stored["curve"])]
    iterates = len(curves) - len(report["comparisons"])
    return Result(
        **{name: report[name] for name in (*PLAIN, *PLAIN_TOO, *filter(report.__contains__, OPTIONAL))},
        unknown_curves={name: _curve(folder, name, of) for name, of in report.get("unknown_curves", {}).items()},
        coefficient=Coefficient(table["u"], table["a"], below, above),
        lower=None if np.isnan(table["lower"]).all() else table["lower"],
        upper=None if np.isnan(table["upper"]).all() else table["upper"],
        warnings=tuple(
            Notice(w["code"], w["message"], w.get("weight", ""), w.get("remedy", "")) for w in report["warnings"]
        ),
        iterates=curves[:iterates],
        comparisons=dict(zip(report["comparisons"], curves[iterates:], strict=True)),
        solution_range=tuple(report["solution_range"]),
        fit=_read_fit(folder),
        fields=[read_fields(folder / field_name(number, ".vtu")) for number in range(len(report["inputs"]))],
    )


def _curve(folder: Path, name: str, of: str) -> FittedCurve:
    columns = read_columns(folder / curve_name(name, ".csv"))
    return FittedCurve(of, *(columns[key] for key in (of, *BAND)))


def _outer(quantity: Quantity | None, a: Coefficient, side: int) -> Any:
    """An expression as it is; any other function as a table over twice the range, on its side."""
    if quantity is None:
        return None
    if isinstance(quantity.function, Expression):
        return quantity.function.text
    u = a.range[side > 0] + side * np.ptp(a.u) * np.linspace(0, 2, 401)
    values = quantity({"u": u}) + np.zeros(len(u))
    return {"u": u[np.isfinite(values)], "a": values[np.isfinite(values)]}


def _quantity(stored: Any, name: str) -> Quantity | None:
    if isinstance(stored, dict):
        stored = Tabulated(np.array(stored["a"]), u=np.array(stored["u"]))
    return None if stored is None else as_quantity(stored, "u", name)


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
