"""Make the project's meshes with Gmsh (pip install gmsh):  python meshes/make.py"""

from contextlib import contextmanager
from pathlib import Path

import gmsh

HERE = Path(__file__).parent
occ = gmsh.model.occ


@contextmanager
def mesh(path, dimension, size, order=1):
    """Yields a dictionary to fill with the boundary names and their entities."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 1)
    names = {}
    yield names
    occ.synchronize()
    for name, tags in names.items():
        gmsh.model.addPhysicalGroup(dimension - 1, tags, name=name)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)], name="body")
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(path))
    gmsh.finalize()


def pipe(path, size):
    with mesh(path, 2, size, order=2) as names:
        skin, bore = occ.addCircle(0, 0, 0, 1), occ.addCircle(0.25, 0.1, 0, 0.3)
        occ.addPlaneSurface([occ.addCurveLoop([skin]), occ.addCurveLoop([bore])])
        names.update(skin=[skin], bore=[bore])


def rod(path):
    with mesh(path, 1, 0.01) as names:
        left, right = occ.addPoint(0, 0, 0), occ.addPoint(1, 0, 0)
        occ.addLine(left, right)
        names.update(left=[left], right=[right])


def plate(path):
    """A quarter annulus of curved quadrilaterals."""
    with mesh(path, 2, 0.15, order=2) as names:
        centre, a, b, c, d = (occ.addPoint(x, y, 0) for x, y in [(0, 0), (1, 0), (2, 0), (0, 2), (0, 1)])
        inner, outer = occ.addCircleArc(d, centre, a), occ.addCircleArc(b, centre, c)
        occ.addPlaneSurface([occ.addCurveLoop([occ.addLine(a, b), outer, occ.addLine(c, d), inner])])
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        names.update(inner=[inner], outer=[outer])


def plug(path):
    """A cylinder of curved tetrahedra."""
    with mesh(path, 3, 0.2, order=2) as names:
        occ.addCylinder(0, 0, 0, 0, 0, 1, 0.5)
        names.update(side=[1], top=[2], base=[3])


if __name__ == "__main__":
    rod(HERE / "rod.msh")
    plate(HERE / "plate.msh")
    plug(HERE / "plug.msh")
    pipe(HERE / "pipe.msh", 0.04)
    pipe(HERE.parent / "fem_inverse" / "examples" / "pipe.msh", 0.07)
