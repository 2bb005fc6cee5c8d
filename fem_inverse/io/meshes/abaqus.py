"""Read Abaqus and CalculiX decks. meshio's reader silently misreads their parts, sets and coordinate systems."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, Notice, first_few, located, quoted
from .abaqus_deck import Keyword, read_deck, split_fields
from .abaqus_elements import FACES, face_corners, is_shell, read_elements
from .abaqus_parts import MeshedPart, is_bodiless, meshed_part
from .abaqus_sets import NO_LABELS, LabelSets, Scope
from .blocks import CellBlock, NodeIndex, as_meshio, axisymmetry_notice, is_unshared
from .coordinates import from_cylindrical, orthonormal_axes

# These keywords make nodes or elements that the deck does not list.
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION")
JOINTS = ("TIE", "CONTACTPAIR")  # these keywords join surfaces that share no nodes
MAX_UNUSED_NODES = 5  # a whole mesh may leave a few nodes unused, such as reference points and the centres of arcs


class Elements(NamedTuple):
    """Elements of one type, with their labels. The nodes of the block are labels too."""

    type_name: str
    labels: Array
    block: CellBlock


def read(path: Path, notices: list[Notice]) -> Any:
    """Read a deck as a meshio mesh, whose groups are the deck's sets and surfaces."""
    deck = read_deck(path, notices)
    part = meshed_part(deck)
    builder = MeshBuilder(part, notices)
    part_scope = Scope(f"{part.name}." if part.name else "", owns_mesh=True)
    assembly_scope = Scope("", owns_mesh=part.instance is None)
    for keywords, scope in [(part.inside, part_scope), (part.outside, assembly_scope)]:
        # Surfaces come last, since a surface may name a set that is defined after it.
        for keyword in sorted(keywords, key=lambda keyword: keyword.name == "SURFACE"):
            with located(keyword.place):
                builder.add(keyword, scope)
    mesh = builder.mesh()
    if deck[-1].name == "ELEMENT":
        used_nodes = np.unique(np.concatenate([block.data.ravel() for block in mesh.cells]))
        unused = len(mesh.points) - len(used_nodes)
        if unused > MAX_UNUSED_NODES:
            message = f"the deck ends among its elements with {unused} nodes unused, so it may be cut off"
            notices.append(Notice("assumed-input", message + "; check the sizes"))
    return mesh


def _merged_by_type(listed: list[Elements]) -> list[Elements]:
    """Merge the elements of each type, since some writers begin a new *ELEMENT for every few elements."""
    by_type: dict[str, list[Elements]] = defaultdict(list)
    for elements in listed:
        by_type[elements.type_name].append(elements)
    merged = []
    for type_name, parts in by_type.items():
        block = CellBlock(parts[0].block.kind, np.vstack([part.block.nodes for part in parts]))
        merged.append(Elements(type_name, np.concatenate([part.labels for part in parts]), block))
    return merged


class MeshBuilder:
    """Gathers the nodes, elements and groups of one part, keyword by keyword."""

    def __init__(self, part: MeshedPart, notices: list[Notice]) -> None:
        self.part = part
        self.notices = notices
        self.nodes: list[Array] = []  # each row holds a label, x, y and z
        self.origin = np.zeros(3)  # with `axes`, the coordinate system that *SYSTEM has set
        self.axes = np.eye(3)
        self.elements: list[Elements] = []
        self.node_sets = LabelSets(part.name, part.empty_instances)
        self.element_sets = LabelSets(part.name, part.empty_instances)
        self.surfaces = LabelSets(part.name, part.empty_instances)  # a surface of faces has no labels here
        # Each surface of faces holds pairs of a face's label, such as "S1", and the labels of elements.
        self.faces: dict[str, list[tuple[str, Array]]] = defaultdict(list)

    def add(self, keyword: Keyword, scope: Scope) -> None:
        """Take in one keyword. Keywords that do not concern the mesh are ignored."""
        if keyword.name in GENERATORS:
            raise InputError("this keyword is not supported; write the deck with all its nodes and elements listed")
        if keyword.name in JOINTS:
            message = f"{keyword.place} is ignored: nothing flows between surfaces that share no nodes"
            self.notices.append(Notice("mesh-seam", message))
        elif keyword.name == "SYSTEM" and scope.owns_mesh:
            self._set_system(keyword)
        elif keyword.name == "NODE":
            self._add_nodes(keyword, scope)
        elif keyword.name == "ELEMENT":
            self._add_elements(keyword, scope)
        elif keyword.name == "NSET":
            self._add_node_set(keyword, scope)
        elif keyword.name == "ELSET":
            self.element_sets.add(scope.prefix + keyword.option("ELSET"), self.element_sets.listed(keyword, scope))
        elif keyword.name == "SURFACE":
            self._add_surface(keyword, scope)

    def _set_system(self, keyword: Keyword) -> None:
        """Read *SYSTEM: an origin, then perhaps a point on the x axis, then perhaps one in the plane of x and y."""
        rows = keyword.table(6) if keyword.lines else np.zeros((1, 6))
        self.origin = rows[0, :3]
        self.axes = np.eye(3)
        x_direction = rows[0, 3:] - self.origin
        if len(rows) > 1:
            self.axes = orthonormal_axes(x_direction, rows[1, :3] - self.origin)
        elif keyword.lines:
            _, counts = keyword.numbers()
            if counts[0] > 3:  # without a third point, z keeps its direction
                self.axes = orthonormal_axes(x_direction * [1, 1, 0], np.cross([0, 0, 1], x_direction))

    def _add_nodes(self, keyword: Keyword, scope: Scope) -> None:
        rows = keyword.table(4) if scope.owns_mesh else np.zeros((0, 4))
        system = keyword.options.get("SYSTEM", "R").upper()
        if system not in ("R", "C"):
            raise InputError(f"SYSTEM={system} is not supported; give the nodes in rectangular coordinates")
        local = from_cylindrical(rows[:, 1:]) if system == "C" else rows[:, 1:]
        self.nodes.append(np.column_stack([rows[:, 0], self.origin + local @ self.axes]))
        if set_name := keyword.options.get("NSET"):
            self.node_sets.add(scope.prefix + set_name, rows[:, 0].astype(int))

    def _add_elements(self, keyword: Keyword, scope: Scope) -> None:
        labels = NO_LABELS
        if is_bodiless(keyword):
            message = f"elements of the type {keyword.option('TYPE')} take no part"
            self.notices.append(Notice("ignored-cells", message).about(keyword.place))
        elif keyword.lines:
            labels, block = read_elements(keyword)
            self.elements.append(Elements(keyword.option("TYPE").upper(), labels, block))
        if set_name := keyword.options.get("ELSET"):
            self.element_sets.add(scope.prefix + set_name, labels)

    def _add_node_set(self, keyword: Keyword, scope: Scope) -> None:
        parts = [self.node_sets.listed(keyword, scope)]
        if element_set := keyword.options.get("ELSET"):
            members = self.element_sets.resolve(element_set, scope)
            parts += [elements.block.nodes[np.isin(elements.labels, members)].ravel() for elements in self.elements]
        self.node_sets.add(scope.prefix + keyword.option("NSET"), np.concatenate(parts))

    def _add_surface(self, keyword: Keyword, scope: Scope) -> None:
        """Read *SURFACE, which lists nodes, lists faces of elements, or unites earlier surfaces of faces."""
        name = scope.prefix + keyword.option("NAME")
        kind = keyword.options.get("TYPE", "ELEMENT").upper()
        rows = [row for row in map(split_fields, keyword.lines) if row]
        if keyword.options.get("COMBINE", "").upper() == "UNION":
            sources = [(scope.prefix + word).upper() for row in rows for word in row]
            if all(self.faces.get(source) for source in sources):
                self.surfaces.add(name, NO_LABELS)
                self.faces[name.upper()] += [face for source in sources for face in self.faces[source]]
                return
        if "COMBINE" in keyword.options or "CROP" in keyword.options:
            message = f"{quoted(name)} is left out, since it is made from other surfaces"
            self.notices.append(Notice("ignored-cells", message).about(keyword.place))
        elif kind == "NODE":
            parts = [self.node_sets.resolve(row[0], scope) for row in rows]
            self.surfaces.add(name, np.concatenate([NO_LABELS, *parts]))
        elif kind == "ELEMENT":
            self.surfaces.add(name, NO_LABELS)
            elements_by_face = defaultdict(list)
            for row in rows:
                face = row[1].upper() if len(row) > 1 else ""
                elements_by_face[face].append(self.element_sets.resolve(row[0], scope))
            if not rows:  # the surface is the whole outside of the model
                elements_by_face[""] = [NO_LABELS, *(elements.labels for elements in self.elements)]
            self.faces[name.upper()] += [(face, np.concatenate(parts)) for face, parts in elements_by_face.items()]

    def mesh(self) -> Any:
        """Return all that was gathered as a meshio mesh."""
        if not self.nodes or not self.elements:
            lacking = "elements that fill space" if self.nodes else "nodes"
            raise InputError(f"the deck has no {lacking}: it holds only a part of a model, or is cut off")
        nodes = np.vstack(self.nodes)
        node_labels = nodes[:, 0].astype(int)
        self.elements = _merged_by_type(self.elements)
        blocks = [elements.block for elements in self.elements]
        dimension = max(block.dimension for block in blocks)

        node_groups, face_groups = self._node_and_face_groups()
        for name, members in self.element_sets.by_name().items():
            for _, labels, block in self.elements:
                if block.dimension == dimension or (block.dimension == dimension - 1 and name not in face_groups):
                    block.add(name, np.flatnonzero(np.isin(labels, members)))
        for name, faces in face_groups.items():
            with located(f"the surface {quoted(name)}"):
                for face, members in faces:
                    blocks += self._face_blocks(name, face, members, dimension)

        node_index = NodeIndex(node_labels)
        self._add_notices(node_index.ambiguous_labels(nodes), dimension)
        return as_meshio(
            self.part.placed(nodes[:, 1:]),
            [CellBlock(block.kind, node_index(block.nodes), block.groups) for block in blocks],
            point_sets={name: np.flatnonzero(np.isin(node_labels, members)) for name, members in node_groups.items()},
        )

    def _node_and_face_groups(self) -> tuple[dict[str, Array], dict[str, list[tuple[str, Array]]]]:
        """Return the groups of nodes and the groups of faces, by name.

        Surfaces are named apart from sets, so one name may stand for both. The surface is then "surface:name".
        """
        node_sets = self.node_sets.by_name()
        node_groups = dict(node_sets)
        face_groups = {}
        for key, parts in self.surfaces.members.items():
            name = self.surfaces.display_name(key)
            if name in node_sets:
                name = f"surface:{name}"
            if key in self.faces:
                face_groups[name] = self.faces[key]
            labels = np.concatenate(parts)
            if len(labels):
                node_groups[name] = labels
        return node_groups, face_groups

    def _add_notices(self, ambiguous_nodes: list[int], dimension: int) -> None:
        """Warn of axisymmetric elements, of nodes at two places, and of names that differ only in case."""
        for type_name, _, block in self.elements:
            if block.dimension == dimension and "AX" in type_name:
                self.notices.append(axisymmetry_notice(type_name))
        if ambiguous_nodes:
            message = f"the nodes {first_few(ambiguous_nodes)} are each defined at two places, and the later counts"
            self.notices.append(Notice("assumed-input", message + "; check the sizes"))
        for name, first_name in (self.node_sets.respelt | self.element_sets.respelt).items():
            message = f"{quoted(first_name)} and {quoted(name)} are one set, since a deck ignores the case of letters"
            self.notices.append(Notice("assumed-input", message))

    def _face_blocks(self, name: str, face: str, members: Array, dimension: int) -> list[CellBlock]:
        """Return the face with the label `face` of each of the elements `members`, as blocks in the group `name`.

        Without a label, these are the faces that they share with no other element. Where the face is the whole
        element, as on a shell, the element itself joins the group.
        """
        face_blocks = []
        for type_name, labels, block in self.elements:
            rows = np.flatnonzero(np.isin(labels, members))
            if not len(rows):
                continue
            is_solid = block.dimension == dimension and not (dimension == 2 and is_shell(type_name))
            if not face and is_solid:
                all_blocks = [elements.block for elements in self.elements]
                for corners in FACES[block.shape]:
                    is_outer = is_unshared(block.nodes[rows][:, corners], all_blocks, FACES)
                    face_blocks.append(block.sides(name, rows[is_outer], corners))
                continue
            labelled_corners = face_corners(face, type_name, block) if face else None
            if labelled_corners:
                face_blocks.append(block.sides(name, rows, labelled_corners))
            else:
                block.add(name, rows)
        return face_blocks
