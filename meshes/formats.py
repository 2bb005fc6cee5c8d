"""Have Gmsh write one body in each of its formats, for the tests of the readers:  python meshes/formats.py

The body is a quarter ring, or a slab of it. Its groups overlap; one holds a reversed side, one has only a number, and
one shares its name with the body. sizes.json holds the sizes as Gmsh integrates them.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import gmsh
import numpy as np

ARCHIVE = Path(__file__).resolve().parent.parent / "tests" / "io" / "meshes" / "gmsh"
# By name: the dimension, whether the cells are boxes, the order, and whether they lack inner nodes.
BODIES = {
    "tri3": (2, 0, 1, 0),
    "tri6": (2, 0, 2, 0),
    "quad4": (2, 1, 1, 0),
    "quad8": (2, 1, 2, 1),
    "quad9": (2, 1, 2, 0),
    "tet4": (3, 0, 1, 0),
    "tet10": (3, 0, 2, 0),
    "hex8": (3, 1, 1, 0),
    "hex20": (3, 1, 2, 1),
    "hex27": (3, 1, 2, 0),
}
DEFAULTS = {
    "MshFileVersion": 4.1,
    "Binary": 0,
    "SaveAll": 0,
    "SaveParametric": 0,
    "BdfFieldFormat": 1,
    "SaveGroupsOfNodes": 0,
}
VERIFIED = {
    "22.msh": {"MshFileVersion": 2.2},
    "22-binary.msh": {"MshFileVersion": 2.2, "Binary": 1},
    "41.msh": {},
    "41-binary.msh": {"Binary": 1},
    "41-all.msh": {"SaveAll": 1},
    "plain.inp": {},
    "nodes.inp": {"SaveGroupsOfNodes": 1},
    "plain.med": {},
    "free.bdf": {"BdfFieldFormat": 0},
    "small.bdf": {},
    "large.bdf": {"BdfFieldFormat": 2},
    "plain.vtk": {},
    "binary.vtk": {"Binary": 1},
}
ENDINGS = "celum cgns dat diff ir3 key m mail mesh neu off p3d ply2 rad stl su2 unv wrl x3d"
OTHERS = {
    "1.msh": {"MshFileVersion": 1},
    "3.msh": {"MshFileVersion": 3},
    "40.msh": {"MshFileVersion": 4},
    "22-all.msh": {"MshFileVersion": 2.2, "SaveAll": 1},
    "22-parametric.msh": {"MshFileVersion": 2.2, "SaveParametric": 1},
    "41-parametric.msh": {"SaveParametric": 1},
    "binary.stl": {"Binary": 1},
    **{f"plain.{ending}": {} for ending in ENDINGS.split()},
}


def build(dimension, boxes, order, incomplete, sign=-1):
    gmsh.clear()
    gmsh.model.add("ring")
    geo = gmsh.model.geo
    centre, a, b, c, d = (geo.addPoint(x, y, 0) for x, y in [(0, 0), (1, 0), (2, 0), (0, 2), (0, 1)])
    sides = [geo.addLine(a, b), geo.addCircleArc(b, centre, c), geo.addLine(c, d), geo.addCircleArc(d, centre, a)]
    body = geo.addPlaneSurface([geo.addCurveLoop(sides)])
    for side, nodes in zip(sides, [2, 4, 2, 4], strict=True):
        geo.mesh.setTransfiniteCurve(side, nodes)
    geo.mesh.setTransfiniteSurface(body)
    if boxes:
        geo.mesh.setRecombine(2, body)
    if dimension == 3:
        _, body, *sides = (tag for _, tag in geo.extrude([(2, body)], 0, 0, 0.5, [1], recombine=bool(boxes)))
    geo.synchronize()
    foot, outer, _, inner = sides
    gmsh.model.addPhysicalGroup(dimension - 1, [outer, sign * foot], 11, "hot")
    gmsh.model.addPhysicalGroup(dimension - 1, [inner, outer], 12, "Bögen")
    gmsh.model.addPhysicalGroup(dimension - 1, [foot, inner], 13)
    gmsh.model.addPhysicalGroup(dimension, [body], 11, "body")
    gmsh.model.addPhysicalGroup(dimension, [body], 14, "hot")
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)
    one = {side: size(dimension - 1, side) for side in (foot, outer, inner)}
    groups = {"hot": one[outer] + one[foot], "Bögen": one[inner] + one[outer], "13": one[foot] + one[inner]}
    return {"size": size(dimension, body), "groups": groups, "sides": one}


def size(dimension, tag):
    (kind,) = gmsh.model.mesh.getElementTypes(dimension, tag)
    points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss8")
    determinants = gmsh.model.mesh.getJacobians(kind, points, tag)[1]
    return float(np.sum(np.abs(determinants).reshape(-1, len(weights)) @ weights))


def configure(options):
    for option, value in (DEFAULTS | options).items():
        gmsh.option.setNumber(f"Mesh.{option}", value)


def write_fields():
    """u = x + 10 y + 100 t, on nodes whose tags are not in the order of the file."""
    build(*BODIES["tri6"], sign=1)
    tags = gmsh.model.mesh.getNodes()[0]
    gmsh.model.mesh.renumberNodes(tags, np.random.default_rng(0).permutation(tags))
    tags, places, _ = gmsh.model.mesh.getNodes()
    for name, times in {"field": [0], "steps": [0, 0.5]}.items():
        view = gmsh.view.add("u")
        for step, t in enumerate(times):
            values = places.reshape(-1, 3) @ [1, 10, 0] + 100 * t
            gmsh.view.addHomogeneousModelData(view, step, gmsh.model.getCurrent(), "NodeData", tags, values, t)
        # Gmsh 4.15 fails to write a second step to MED.
        for form in ["22.msh", "22-binary.msh", "41.msh", "41-binary.msh"] + ["plain.med"] * (len(times) == 1):
            configure(VERIFIED[form])
            gmsh.view.write(view, f"{name}-{form}")
        gmsh.view.remove(view)


def write_layers():
    """Two layers of the sizes 1 and 2, in a third group as well. In 2-d the second one is of quadrilaterals."""
    for dimension in (2, 3):
        gmsh.clear()
        occ = gmsh.model.occ
        for start, width in [(0, 1), (1, 2)]:
            occ.addRectangle(start, 0, 0, width, 1) if dimension == 2 else occ.addBox(start, 0, 0, width, 1, 1)
        occ.removeAllDuplicates()
        occ.synchronize()
        for number, (name, members) in enumerate({"thin": [1], "thick": [2], "both": [1, 2]}.items(), start=1):
            gmsh.model.addPhysicalGroup(dimension, members, number, name)
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 2)
        if dimension == 2:
            gmsh.model.mesh.setRecombine(2, 2)
        gmsh.model.mesh.generate(dimension)
        for form, options in VERIFIED.items():
            configure(options)
            gmsh.write(f"layers{dimension}-{form}")


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 1)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sizes = {}
        for name, kind in BODIES.items():
            sizes[name] = build(*kind)
            for form, options in (VERIFIED | (OTHERS if name in ("tri3", "tri6", "tet4", "tet10") else {})).items():
                configure(options)
                gmsh.write(f"{name}-{form}")
            build(*kind, sign=1)
            configure({})
            gmsh.write(f"{name}-unsigned.med")  # MED cannot hold a named group with a reversed side
        write_fields()
        write_layers()
        Path("sizes.json").write_text(json.dumps(sizes, indent=1))
        os.chdir(ARCHIVE.parent)
        shutil.make_archive(str(ARCHIVE), "zip", folder)
    gmsh.finalize()
