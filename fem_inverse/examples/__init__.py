"""Ready problems for `fem-inverse example`. Their data are simulated when they are written."""

from importlib.resources import files
from pathlib import Path

from ..errors import unknown
from ..io.output.folder import Output
from ..io.results import write_columns
from .example import Example
from .heat import HEAT
from .mass import MASS
from .plain import PLAIN

EXAMPLES: dict[str, Example] = {**PLAIN, **HEAT, **MASS}


def write_example(name: str, folder: Path) -> None:
    """Write problem.toml, its mesh and its data, and the true coefficient as truth.csv."""
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    example = EXAMPLES[name]
    with Output(folder, "start") as output, output.adding() as stage:
        _copy_resource(f"{name}.toml", stage / "problem.toml")
        if example.mesh:
            _copy_resource(example.mesh, stage / example.mesh)
        truth = example.write_data(stage)
        write_columns(stage / "truth.csv", {"u": truth.u, "a": truth.a})


def _copy_resource(name: str, target: Path) -> None:
    target.write_bytes(files(__package__).joinpath(name).read_bytes())
