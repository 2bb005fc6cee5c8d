"""Write the rows of a study as a CSV file."""

import csv
from pathlib import Path
from typing import Any


def write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write a column for each key of any row, in the order of their first appearance."""
    names = list(dict.fromkeys(key for row in rows for key in row))
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.DictWriter(file, names, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({key: _escape_formula(value) for key, value in row.items()})


def _escape_formula(value: Any) -> Any:
    """Blank the control characters of a text, and quote it if a spreadsheet would take it for a formula."""
    if not isinstance(value, str):
        return value
    text = "".join(character if character.isprintable() else " " for character in value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
