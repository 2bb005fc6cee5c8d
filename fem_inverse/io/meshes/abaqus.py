"""Abaqus and CalculiX decks, whose parts, sets and coordinate systems meshio's own reader gets wrong in silence."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, located, quoted, some
from .abaqus_deck import Keyword, fields, read_deck
from .abaqus_elements import FACES, face_of, is_shell, read_elements
from .abaqus_parts import Body, body_of, is_bodiless
from .abaqus_sets import NONE, Scope, Sets
from .blocks import Block, Labels, as_mesh, axisymmetric, is_free
from .coordinates import from_cylindrical, triad

GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION")
JOINTS = ("TIE", "CONTACTPAIR")
STRAY_NODES = 5  # a whole mesh may leave a few nodes unused, such as reference points and the centres of arcs


class Elements(NamedTuple):
    type: str
    labels: Array
    block: Block


def read(path: Path, notices: list[Notice]) -> Any:
    deck = read_deck(path, notices)
    body = body_of(deck)
    model = Model(body, notices)
    for keywords, scope in [
        (body.inside, Scope(f"{body.name}." if body.name else "", owns_mesh=True)),
        (body.outside, Scope("", owns_mesh=body.instance is None)),
    ]:
        for keyword in sorted(keywords, key=lambda keyword: keyword.name == "SURFACE"):  # it may name a later set
            with located(keyword.place):
                model.take(keyword, scope)
    mesh = model.mesh()
    if deck[-1].name == "ELEMENT":
        unused = len(mesh.points) - len(np.unique(np.concatenate([block.data.ravel() for block in mesh.cells])))
        if unused > STRAY_NODES:
            message = f"the deck ends among its elements with {unused} nodes unused, so it may be cut off"
            notices.append(Notice("assumed-input", message + "; check the sizes"))
    return mesh


def _by_type(listed: list[Elements]) -> list[Elements]:
    """Some writers begin a new *ELEMENT for every few elements."""
    alike: dict[str, list[Elements]] = defaultdict(list)
    for elements in listed:
        alike[elements.type].append(elements)
    merged = []
    for name, parts in alike.items():
        block = Block(parts[0].block.kind, np.vstack([part.block.nodes for part in parts]))
        merged.append(Elements(name, np.concatenate([part.labels for part in parts]), block))
    return merged


class Model:
    """Gathers the nodes, elements and groups of one body, keyword by keyword."""

    def __init__(self, body: Body, notices: list[Notice]) -> None:
        self.body, self.notices = body, notices
        self.nodes: list[Array] = []  # rows of a label and x, y, z
        self.origin, self.axes = np.zeros(3), np.eye(3)
        self.elements: list[Elements] = []
        self.node_sets, self.element_sets, self.surfaces = (Sets(body.name, body.others) for _ in range(3))
        self.faces: dict[str, list[tuple[str, Array]]] = defaultdict(list)  # by surface: a face and its elements

    def take(self, keyword: Keyword, scope: Scope) -> None:
        if keyword.name in GENERATORS:
            raise InputError("this keyword is not supported; write the deck with all its nodes and elements listed")
        if keyword.name in JOINTS:
            message = f"{keyword.place} is ignored: nothing flows between surfaces that share no nodes"
            self.notices.append(Notice("mesh-seam", message))
        elif keyword.name == "SYSTEM" and scope.owns_mesh:
            self._system(keyword)
        elif keyword.name == "NODE":
            self._nodes(keyword, scope)
        elif keyword.name == "ELEMENT":
            self._elements(keyword, scope)
        elif keyword.name == "NSET":
            self._node_set(keyword, scope)
        elif keyword.name == "ELSET":
            self.element_sets.add(scope.prefix + keyword.option("ELSET"), self.element_sets.listed(keyword, scope))
        elif keyword.name == "SURFACE":
            self._surface(keyword, scope)

    def _system(self, keyword: Keyword) -> None:
        """An origin, then perhaps a point on the x axis, then perhaps one in the plane of x and y."""
        rows = keyword.table(6) if keyword.lines else np.zeros((1, 6))
        self.origin, self.axes = rows[0, :3], np.eye(3)
        along = rows[0, 3:] - self.origin
        if len(rows) > 1:
            self.axes = triad(along, rows[1, :3] - self.origin)
        elif keyword.lines and keyword.numbers()[1][0] > 3:
            self.axes = triad(along * [1, 1, 0], np.cross([0, 0, 1], along))

    def _nodes(self, keyword: Keyword, scope: Scope) -> None:
        rows = keyword.table(4) if scope.owns_mesh else np.zeros((0, 4))
        system = keyword.options.get("SYSTEM", "R").upper()
        if system not in ("R", "C"):
            raise InputError(f"SYSTEM={system} is not supported; give the nodes in rectangular coordinates")
        local = from_cylindrical(rows[:, 1:]) if system == "C" else rows[:, 1:]
        self.nodes.append(np.column_stack([rows[:, 0], self.origin + local @ self.axes]))
        if name := keyword.options.get("NSET"):
            self.node_sets.add(scope.prefix + name, rows[:, 0].astype(int))

    def _elements(self, keyword: Keyword, scope: Scope) -> None:
        labels = NONE
        if is_bodiless(keyword):
            message = f"{keyword.place}: elements of the type {keyword.option('TYPE')} take no part"
            self.notices.append(Notice("ignored-cells", message))
        elif keyword.lines:
            labels, block = read_elements(keyword)
            self.elements.append(Elements(keyword.option("TYPE").upper(), labels, block))
        if name := keyword.options.get("ELSET"):
            self.element_sets.add(scope.prefix + name, labels)

    def _node_set(self, keyword: Keyword, scope: Scope) -> None:
        parts = [self.node_sets.listed(keyword, scope)]
        if source := keyword.options.get("ELSET"):
            chosen = self.element_sets.find(source, scope)
            parts += [elements.block.nodes[np.isin(elements.labels, chosen)].ravel() for elements in self.elements]
        self.node_sets.add(scope.prefix + keyword.option("NSET"), np.concatenate(parts))

    def _surface(self, keyword: Keyword, scope: Scope) -> None:
        name, kind = scope.prefix + keyword.option("NAME"), keyword.options.get("TYPE", "ELEMENT").upper()
        rows = [row for row in map(fields, keyword.lines) if row]
        if keyword.options.get("COMBINE", "").upper() == "UNION":
            sources = [(scope.prefix + word).upper() for row in rows for word in row]
            if all(self.faces.get(source) for source in sources):
                self.surfaces.add(name, NONE)
                self.faces[name.upper()] += [face for source in sources for face in self.faces[source]]
                return
        if {"COMBINE", "CROP"} & keyword.options.keys():
            message = f"{keyword.place}: {quoted(name)} is left out, since it is made from other surfaces"
            self.notices.append(Notice("ignored-cells", message))
        elif kind == "NODE":
            labels = np.concatenate([NONE, *(self.node_sets.find(row[0], scope) for row in rows)])
            self.surfaces.add(name, labels)
        elif kind == "ELEMENT":
            self.surfaces.add(name, NONE)
            by_face = defaultdict(list)
            for source, *face in rows:
                by_face[face[0].upper() if face else ""].append(self.element_sets.find(source, scope))
            if not rows:  # the whole outside of the model
                by_face[""] = [NONE, *(elements.labels for elements in self.elements)]
            self.faces[name.upper()] += [(face, np.concatenate(parts)) for face, parts in by_face.items()]

    def mesh(self) -> Any:
        if not self.nodes or not self.elements:
            lacking = "elements that fill space" if self.nodes else "nodes"
            raise InputError(f"the deck has no {lacking}: it holds only a part of a model, or is cut off")
        nodes, self.elements = np.vstack(self.nodes), _by_type(self.elements)
        labels, blocks = nodes[:, 0].astype(int), [elements.block for elements in self.elements]
        node_sets, surfaces = self._named()
        top = max(block.dimension for block in blocks)
        for name, chosen in self.element_sets.named().items():
            for _, own, block in self.elements:
                if block.dimension == top or (block.dimension == top - 1 and name not in surfaces):
                    block.add(name, np.flatnonzero(np.isin(own, chosen)))
        for name, faces in surfaces.items():
            with located(f"the surface {quoted(name)}"):
                blocks += [side for face, chosen in faces for side in self._sides(name, face, chosen, top)]
        place = Labels(labels)
        self._note_doubts(place.moved(nodes), top)
        return as_mesh(
            self.body.placed(nodes[:, 1:]),
            [Block(block.kind, place(block.nodes), block.groups) for block in blocks],
            point_sets={name: np.flatnonzero(np.isin(labels, own)) for name, own in node_sets.items()},
        )

    def _named(self) -> tuple[dict[str, Array], dict[str, list[tuple[str, Array]]]]:
        """The groups of nodes and of faces. Surfaces are named apart from sets, so one name may stand for both."""
        sets = self.node_sets.named()
        of_nodes, of_faces = dict(sets), {}
        for key, parts in self.surfaces.members.items():
            name = self.surfaces.shown(key)
            name = f"surface:{name}" if name in sets else name
            if key in self.faces:
                of_faces[name] = self.faces[key]
            if len(labels := np.concatenate(parts)):
                of_nodes[name] = labels
        return of_nodes, of_faces

    def _note_doubts(self, moved: list[int], top: int) -> None:
        types = (elements.type for elements in self.elements if elements.block.dimension == top)
        self.notices += [axisymmetric(kind) for kind in types if "AX" in kind]
        if moved:
            message = f"the nodes {some(moved)} are each defined at two places, and the later counts; check the sizes"
            self.notices.append(Notice("assumed-input", message))
        for name, first in (self.node_sets.respelt | self.element_sets.respelt).items():
            message = f"{quoted(first)} and {quoted(name)} are one set, since a deck ignores the case of letters"
            self.notices.append(Notice("assumed-input", message))

    def _sides(self, name: str, face: str, chosen: Array, top: int) -> list[Block]:
        """One face of some elements. Without a label, these are the faces that they share with no other element."""
        sides = []
        for kind, labels, block in self.elements:
            rows = np.flatnonzero(np.isin(labels, chosen))
            if not len(rows):
                continue
            if not face and block.dimension == top and not (top == 2 and is_shell(kind)):
                blocks = [elements.block for elements in self.elements]
                for corners in FACES[block.shape]:
                    free = is_free(block.nodes[rows][:, corners], blocks, FACES)
                    sides.append(block.sides(name, rows[free], corners))
            elif face and (side := face_of(face, kind, block)):
                sides.append(block.sides(name, rows, side))
            else:
                block.add(name, rows)
        return sides
