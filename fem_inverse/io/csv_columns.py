"""Write and read the CSV files of a result: columns of numbers under one header, which read back bit for bit.

A row is handled as a JSON list without its brackets, since msgspec finds the shortest digits of a number many times
faster than `repr`. The tables of users, in all their forms, are read by the package `tables`.
"""

import csv
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ..arrays import Array

CHUNK = 4096  # This many rows are written or read at once, which are few enough to stay in the processor's cache.


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    """Write columns of equal length, with an empty cell for each NaN."""
    encoder = msgspec.json.Encoder()
    row_count = max(map(len, columns.values()))
    # A row of one empty cell keeps its quotes, or it would be a blank line.
    json_syntax = b'[]"' if len(columns) > 1 else b"[]"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(columns)
        file.flush()
        for start in range(0, row_count, CHUNK):
            cells = [_json_cells(column[start : start + CHUNK]) for column in columns.values()]
            json_lines = encoder.encode_lines(zip(*cells, strict=True))
            file.buffer.write(json_lines.translate(None, json_syntax))


def _json_cells(numbers: Array) -> list[Any]:
    """List the numbers, with a text for each one that JSON lacks."""
    if np.isfinite(numbers).all():
        return numbers.tolist()
    cells = numbers.astype(object)
    cells[np.isnan(numbers)] = ""
    cells[numbers == np.inf] = "inf"
    cells[numbers == -np.inf] = "-inf"
    return cells.tolist()


def read_columns(path: Path) -> dict[str, Array]:
    """Read a file that `write_columns` wrote, with NaN for each empty cell."""
    with path.open(encoding="utf-8") as file:
        row_count = sum(1 for _ in file) - 1
        file.seek(0)
        names = next(csv.reader([file.readline()]))
        table = np.empty((len(names), row_count))
        for start in range(0, row_count, CHUNK):
            table[:, start : start + CHUNK] = _parse_rows(list(islice(file, CHUNK)), len(names)).T
    return dict(zip(names, table, strict=True))


def _parse_rows(lines: list[str], width: int) -> Array:
    """Parse lines of `width` cells each, as one JSON list if possible."""
    if any(line.count(",") != width - 1 for line in lines):
        raise ValueError(f"a row does not have {width} cells")
    text = "," + ",".join(lines).replace("\n", "") + ","
    # Empty cells are filled in two passes, since neighbours share a comma.
    text = text.replace(",,", ",null,").replace(",,", ",null,")[1:-1]
    try:
        cells = msgspec.json.decode(f"[{text}]", type=list[float | None])
    except msgspec.DecodeError:  # JSON has no inf, and a spreadsheet may have spelt a number in its own way.
        cells = [float(cell or "nan") for row in csv.reader(lines) for cell in row]
    return np.array(cells, dtype=float).reshape(len(lines), width)
