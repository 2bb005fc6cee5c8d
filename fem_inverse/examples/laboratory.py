"""Examples whose files look like those that instruments write.

Each simulates its own model of the apparatus, and never reads the problem file. So the file can leave out what a
laboratory would not know, such as the cooling of a face whose temperature it logs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..model.problem import Problem
from ..study.synthetic import Truth, synthesise
from .example import Example

Solve = Callable[[Problem], Truth]


@dataclass(frozen=True)
class LaboratoryExample(Example):
    """An example whose function `experiment` solves the model of an apparatus, adds noise and writes the files."""

    experiment: Callable[[Path, Solve, Generator], Truth]

    def write_data(self, folder: Path) -> Truth:
        def solve(apparatus: Problem) -> Truth:
            return synthesise(apparatus, self.coefficient)

        return self.experiment(folder, solve, np.random.default_rng(0))


def format_readings(values: Array, decimals: int) -> list[str]:
    """Format the values as an instrument with so many decimals shows them."""
    return [f"{value:z.{decimals}f}" for value in values]


def write_export(path: Path, titles: Sequence[str], columns: Mapping[str, Sequence[str]], separator: str = ",") -> None:
    """Write a table as instruments export them: lines of title, a header, and the rows."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    lines = [*titles, *map(separator.join, rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
