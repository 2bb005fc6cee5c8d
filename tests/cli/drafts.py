"""What a user does to the file that `init` wrote."""

import re
from pathlib import Path

import fem_inverse as fi

USUAL = {
    "length": '"m"',
    "time": '"s"',
    "a": '"W/(m*K)"',
    "interval": [0, 1],
    "rectangle": [[0, 0], [1, 1]],
    "extent": [[0, 0], [1, 1]],
    "symmetry": '"flat"',
    "initial": 20,
    "capacity": 4e6,
    "dirichlet": 20,
}


def decided(path="problem.toml", places=(), **values):
    """Fills in each "?" by its key, and those of the sensors in order. Nothing else is changed."""
    places, text = iter(places), Path(path).read_text(encoding="utf-8")
    text = re.sub(r'(?m)^(\w+) = "\?"', lambda match: f"{match[1]} = {(USUAL | values)[match[1]]}", text)
    Path(path).write_text(re.sub(r'"\?"(?=,| })', lambda _: str(next(places)), text), encoding="utf-8")
    return fi.load_problem(path)
