"""The sections of a Gmsh file, and those parts of them that meshio drops."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..files import decode

_OPENING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")


class MshFormat(NamedTuple):
    """The content of the section $MeshFormat."""

    version: str
    is_binary: bool
    size_t_bytes: int


class NumberStream:
    """Hands out the numbers of a section in turn, from text or binary."""

    def __init__(self, body: bytes, msh_format: MshFormat) -> None:
        self.body = body
        self.msh_format = msh_format
        self.position = 0  # in bytes if the section is binary, and otherwise in numbers
        self.parsed = np.zeros(0) if msh_format.is_binary else np.array(body.split(), dtype=float)

    def take(self, dtype: str, count: int) -> Array:
        """Return the next `count` numbers. `dtype` is their binary type, with "size" for size_t."""
        if self.msh_format.is_binary:
            if dtype == "size":
                dtype = f"u{self.msh_format.size_t_bytes}"
            values = np.frombuffer(self.body, dtype, count, self.position)
            self.position += values.nbytes
            return values
        self.position += count
        return self.parsed[self.position - count : self.position].reshape(count)

    def one(self, dtype: str) -> int:
        return int(self.take(dtype, 1)[0])

    def tagged(self, count: int, width: int) -> tuple[Array, Array]:
        """Read `count` records of an integer tag and `width` doubles, and return the tags and the doubles."""
        if self.msh_format.is_binary:
            records = self.take(f"i4, ({width},)f8", count)
            return records["f0"], records["f1"]
        rows = self.take("f8", count * (1 + width)).reshape(count, 1 + width)
        return rows[:, 0].astype(int), rows[:, 1:]


def split_sections(raw: bytes) -> dict[str, list[bytes]]:
    """Return the bodies of the sections of a file, by name."""
    sections = defaultdict(list)
    position = 0
    while opening := _OPENING.match(raw, position):
        closing = b"$End" + opening[1]
        end = raw.find(closing, opening.end())
        if end < 0:
            raise InputError(f"the Gmsh file is cut off in its section ${opening[1].decode()}; save or copy it again")
        sections[opening[1].decode()].append(raw[opening.end() : end])
        position = end + len(closing)
    if raw[position:].strip().startswith(b"$"):
        raise InputError("the Gmsh file is cut off before its end; save or copy it again")
    if raw[position:].strip():
        raise InputError("it has text outside the sections of a Gmsh file, which begin with $MeshFormat")
    return sections


def physical_names(body: bytes) -> dict[tuple[int, int], str]:
    """Return the names of the physical groups, by dimension and tag.

    meshio keeps them by name, which two groups may share.
    """
    rows = re.findall(r"(?m)^[ \t]*(\d)[ \t]+(\d+)[ \t]+(.*\S)", decode(body))
    return {(int(dimension), int(tag)): name.strip('"') for dimension, tag, name in rows if name.strip('"')}


def physical_tags(body: bytes, msh_format: MshFormat) -> dict[tuple[int, int], list[int]]:
    """Return the tags of all the physical groups of each entity, by the entity's dimension and tag.

    A minus sign only says that the entity is reversed in that group, and is dropped.
    """
    numbers = NumberStream(body, msh_format)
    groups = {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(int(count)):
            tag = numbers.one("i4")
            has_bounding_box = dimension > 0 or msh_format.version == "4.0"
            numbers.take("f8", 6 if has_bounding_box else 3)  # skip the bounding box, or the place of a point
            signed_tags = numbers.take("i4", numbers.one("size"))
            groups[dimension, tag] = np.abs(signed_tags).astype(int).tolist()
            if dimension:
                numbers.take("i4", numbers.one("size"))  # skip the entities that bound this one
    return groups


def node_tags(body: bytes, msh_format: MshFormat) -> Array:
    """Return the tags of the nodes, in the order of the file."""
    if msh_format.version == "2.2":
        first_line, _, rest = body.partition(b"\n")
        return NumberStream(rest, msh_format).tagged(int(first_line), 3)[0]
    numbers = NumberStream(body, msh_format)
    header = numbers.take("size", 4 if msh_format.version == "4.1" else 2)
    entity_count = int(header[0])
    tags = []
    for _ in range(entity_count):
        numbers.take("i4", 3)  # skip the description of the entity
        count = numbers.one("size")
        if msh_format.version == "4.1":
            tags.append(numbers.take("size", count).astype(int))
            numbers.take("f8", 3 * count)  # skip the coordinates
        else:
            tags.append(numbers.tagged(count, 3)[0])
    return np.concatenate(tags)


class NodeData(NamedTuple):
    """One section $NodeData: the values of a field at one time, on the nodes with these tags."""

    name: str
    step: int
    time: float
    tags: Array
    values: Array


def node_data(body: bytes, msh_format: MshFormat) -> NodeData:
    """Parse a section $NodeData. Its heading lists strings, reals and integers, each after their count."""
    heading = []
    for _ in ("strings", "reals", "integers"):
        count, body = body.split(b"\n", 1)
        *lines, body = body.split(b"\n", int(count))
        heading.append(lines)
    strings, reals, integers = heading
    step, components, nodes = map(int, integers[:3])
    if not msh_format.is_binary:
        body = re.sub(rb"np\.\w+\(|\)", b"", body)  # meshio writes np.float64(1.5) under numpy 2
    tags, values = NumberStream(body, msh_format).tagged(nodes, components)
    name = decode(strings[0]).strip().strip('"') if strings else ""
    time = float(reals[0]) if reals else 0.0
    return NodeData(name, step, time, tags, values)
