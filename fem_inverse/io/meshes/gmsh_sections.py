"""The sections of a Gmsh file, and those parts of them that meshio drops."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..files import decode

_OPENING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")


class Form(NamedTuple):
    version: str
    binary: bool
    size: int  # the bytes of a size_t


class Numbers:
    """Hands out the numbers of a section in turn, from text or binary."""

    def __init__(self, body: bytes, form: Form) -> None:
        self.body, self.form, self.at = body, form, 0
        self.parsed = np.zeros(0) if form.binary else np.array(body.split(), dtype=float)

    def take(self, dtype: str, count: int) -> Array:
        """`dtype` is the binary type, with "size" for size_t."""
        if self.form.binary:
            values = np.frombuffer(self.body, f"u{self.form.size}" if dtype == "size" else dtype, count, self.at)
            self.at += values.nbytes
            return values
        self.at += count
        return self.parsed[self.at - count : self.at].reshape(count)

    def one(self, dtype: str) -> int:
        return int(self.take(dtype, 1)[0])

    def tagged(self, count: int, width: int) -> tuple[Array, Array]:
        """Records of an int and `width` doubles."""
        if self.form.binary:
            records = self.take(f"i4, ({width},)f8", count)
            return records["f0"], records["f1"]
        rows = self.take("f8", count * (1 + width)).reshape(count, 1 + width)
        return rows[:, 0].astype(int), rows[:, 1:]


def split(raw: bytes) -> dict[str, list[bytes]]:
    """The bodies of the sections, by name."""
    sections, at = defaultdict(list), 0
    while opening := _OPENING.match(raw, at):
        closing = b"$End" + opening[1]
        end = raw.find(closing, opening.end())
        if end < 0:
            raise InputError(f"the Gmsh file is cut off in its section ${opening[1].decode()}; save or copy it again")
        sections[opening[1].decode()].append(raw[opening.end() : end])
        at = end + len(closing)
    if raw[at:].strip().startswith(b"$"):
        raise InputError("the Gmsh file is cut off before its end; save or copy it again")
    if raw[at:].strip():
        raise InputError("it has text outside the sections of a Gmsh file, which begin with $MeshFormat")
    return sections


def physical_names(body: bytes) -> dict[tuple[int, int], str]:
    """By dimension and tag; meshio keeps them by name, which two groups may share."""
    rows = re.findall(r"(?m)^[ \t]*(\d)[ \t]+(\d+)[ \t]+(.*\S)", decode(body))
    return {(int(dimension), int(tag)): name.strip('"') for dimension, tag, name in rows if name.strip('"')}


def physical_tags(body: bytes, form: Form) -> dict[tuple[int, int], list[int]]:
    """All the groups of each entity, by its dimension and tag. A minus sign only says that it is reversed there."""
    numbers, groups = Numbers(body, form), {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(int(count)):
            tag = numbers.one("i4")
            numbers.take("f8", 6 if dimension or form.version == "4.0" else 3)  # its place
            groups[dimension, tag] = np.abs(numbers.take("i4", numbers.one("size"))).astype(int).tolist()
            if dimension:
                numbers.take("i4", numbers.one("size"))  # what bounds it
    return groups


def node_tags(body: bytes, form: Form) -> Array:
    """The tags of the nodes, in the order of the file."""
    if form.version == "2.2":
        first_line, _, rest = body.partition(b"\n")
        return Numbers(rest, form).tagged(int(first_line), 3)[0]
    numbers, tags = Numbers(body, form), []
    for _ in range(int(numbers.take("size", 4 if form.version == "4.1" else 2)[0])):
        numbers.take("i4", 3)  # the entity
        count = numbers.one("size")
        if form.version == "4.1":
            tags.append(numbers.take("size", count).astype(int))
            numbers.take("f8", 3 * count)
        else:
            tags.append(numbers.tagged(count, 3)[0])
    return np.concatenate(tags)


class NodeData(NamedTuple):
    name: str
    step: int
    time: float
    tags: Array
    values: Array


def node_data(body: bytes, form: Form) -> NodeData:
    heading = []
    for _ in ("strings", "reals", "integers"):
        count, body = body.split(b"\n", 1)
        *lines, body = body.split(b"\n", int(count))
        heading.append(lines)
    strings, reals, integers = heading
    step, components, nodes = map(int, integers[:3])
    if not form.binary:
        body = re.sub(rb"np\.\w+\(|\)", b"", body)  # meshio writes np.float64(1.5) under numpy 2
    tags, values = Numbers(body, form).tagged(nodes, components)
    name = decode(strings[0]).strip().strip('"') if strings else ""
    return NodeData(name, step, float(reals[0]) if reals else 0.0, tags, values)
