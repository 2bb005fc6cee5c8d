"""Mesh files. Each format is read into a meshio mesh, from which `geometry` makes the domain."""

import contextlib
import importlib
import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError, Notice, located, quoted, unknown
from ...geometry.convert import as_domain
from ...geometry.domain import Domain
from ..files import check_file
from . import unverified
from .blocks import step_names
from .formats import VERIFIED, format_of, is_mesh_file

__all__ = ["field_names", "is_mesh_file", "read_field", "read_mesh", "read_raw"]

WRITER_PREFIXES = ("gmsh:", "medit:", "vtk")  # point arrays whose names begin so serve only the writer


def read_mesh(path: str | Path) -> Domain:
    """Read a mesh file, with the names of its boundaries and of its groups of cells.

    Parameters
    ----------
    path
        A file of Gmsh, Abaqus, VTK, MED, Exodus or Nastran. Other formats that meshio knows are read with a notice.

    Returns
    -------
    Domain
        A mesh for `Problem`. Its `boundaries` and `regions` hold the numbers of facets and of cells by name, and its
        `notices` say what should be checked. `measure()` is its length, area or volume. `refined(times)` gives a copy
        with every cell halved so many times, and `scaled(factor)` one with the coordinates multiplied.

    Raises
    ------
    InputError
        If the file cannot be read, or its cells are of a kind that is not supported.

    References
    ----------
    docs/files.md, "Meshes".
    """
    notices: list[Notice] = []
    with located(path):
        domain = as_domain(read_raw(Path(path), notices))
    file_notices = [notice.about(Path(path).name) for notice in notices]
    return replace(domain, notices=(*file_notices, *domain.notices))


def read_field(path: Path, name: str | None, notices: list[Notice] | None = None) -> tuple[Array, Array]:
    """Return the nodes of a mesh file as (x, y, z), and a scalar field on them, with NaN where it has no value."""
    mesh = read_raw(path, notices)
    fields = field_names(mesh)
    if not name:
        name = fields[0] if len(fields) == 1 else "u"
    if name not in mesh.point_data:
        raise unknown("point field", name, fields)
    steps = step_names(name, fields)
    if steps:
        raise InputError(
            f"the field {quoted(name)} has {len(steps)} time steps; name the one that you mean as `value`, from "
            f"{quoted(steps[0])} to {quoted(steps[-1])}, and give its time as `t`"
        )
    values = np.asarray(mesh.point_data[name])
    if values.size != len(mesh.points):
        raise InputError(f"the field {name!r} has {values[0].size} components, but u is a scalar")
    if values.dtype.kind == "f" and values.dtype.itemsize == 4:
        # Single precision is converted through its decimals, so that a marker such as -999.9 still equals `missing`.
        values = values.astype(str)
    points = np.pad(np.asarray(mesh.points, dtype=float), ((0, 0), (0, 3 - mesh.points.shape[1])))
    return points, values.astype(float).ravel()


def field_names(mesh: Any) -> list[str]:
    return [name for name in mesh.point_data if not name.startswith(WRITER_PREFIXES)]


def read_raw(path: Path, notices: list[Notice] | None = None) -> Any:
    """Read a file as a meshio mesh. However its reader fails, raise one clear `InputError`."""
    check_file(path, limits.MESH_FILE_BYTES)
    notices = [] if notices is None else notices
    try:
        kind = format_of(path)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            if kind in VERIFIED:
                return importlib.import_module(f".{kind}", __name__).read(path, notices)
            return unverified.read(path, kind, notices)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"reading it needs the package {error.name}, which does not load ({error})") from None
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"[:150].rstrip(": ")
        reason = "it may be cut off or damaged" if kind in VERIFIED else unverified.WHY_IT_FAILS
        raise InputError(f"cannot be read as a mesh in the {kind} format ({cause}); {reason}") from None
