"""Redraw the pictures of docs/recipes.md:  python examples/recipes.py [DIR]"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import fem_inverse as fi
from fem_inverse.examples import write_example

RECIPES = ("slab", "needle", "borehole", "flash", "couple", "sorption", "permeation", "camera", "assay")
DPI = 75  # about as wide as a page of the manual


def draw(name, folder):
    with TemporaryDirectory() as scratch:
        write_example(name, Path(scratch))
        result = fi.reconstruct(fi.load_problem(Path(scratch, "problem.toml")))
        u, a = np.loadtxt(Path(scratch, "truth.csv"), delimiter=",", skiprows=1, unpack=True)
    figure = result.plot()
    axes = figure.axes[0]
    axes.plot(u, a, "--", color="crimson", lw=1.5, label="the truth")
    axes.legend(fontsize=9)
    path = folder / f"recipe-{name}.png"
    figure.savefig(path, dpi=DPI)
    Image.open(path).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path)  # a palette halves the file


if __name__ == "__main__":
    for recipe in RECIPES:
        draw(recipe, Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "docs" / "images")
