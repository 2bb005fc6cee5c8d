"""Write and read the files of the promises without the help of fem-inverse."""

import csv
import json
import tarfile
from pathlib import Path

import numpy as np


def unpack(release):
    """Extract what a release has stored into the current folder."""
    with tarfile.open(Path(__file__).parent / release / "stored.tar.xz") as archive:
        for entry in filter(tarfile.TarInfo.isfile, archive):
            Path(entry.name).parent.mkdir(parents=True, exist_ok=True)
            Path(entry.name).write_bytes(archive.extractfile(entry).read())


def write(path, text):
    Path(path).write_text(text, encoding="utf-8")
    return path


def write_table(path, **columns):
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def numbers(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def columns(path, names):
    """Return the first columns of a file, which must have these names."""
    table = rows(path)
    names = names.split(",")
    assert list(table[0])[: len(names)] == names
    return [np.array([row[name] or "nan" for row in table], dtype=float) for name in names]


def report(folder="out"):
    return json.loads(Path(folder, "report.json").read_text(encoding="utf-8"))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def is_picture(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")
