"""The recipes are run as docs/recipes.md gives them, and compared with the truth that their data were made from."""

import json
import re
import runpy
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from cases import ROOT

from fem_inverse.examples import EXAMPLES

PAGE = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
SECTIONS = {re.search(r"fem-inverse example (\w+)", text)[1]: text for text in PAGE.split("\n## ")[1:]}
SCRIPT = runpy.run_path(str(ROOT / "examples" / "recipes.py"))
LEAST_COVERAGE = 0.8  # a pointwise 95 % band misses in stretches, so one run may well fall below 0.95
DEVIATIONS = 3  # standard errors by which a fitted number may miss


class Expected(NamedTuple):
    error: float  # in percent: about twice the root mean square error, or the band's half width if that is more
    reach: float = 0.99  # the share of the range of u over which a is found
    warnings: tuple[str, ...] = ()


EXPECTED = {
    "slab": Expected(0.3, warnings=("assumed-input",)),  # the note on the clock's origin
    "needle": Expected(0.3),
    "borehole": Expected(0.4, warnings=("flaw",)),
    "flash": Expected(5, reach=0.1, warnings=("range-condition",)),  # The page explains the note.
    "couple": Expected(3),
    "sorption": Expected(1),
    "permeation": Expected(3),
    "camera": Expected(0.2),
    "assay": Expected(8),
}


def block(language, name):
    (text,) = re.findall(rf"```{language}\n(.*?)```", SECTIONS[name], re.DOTALL)
    return text


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)


def test_every_recipe_is_tested_and_drawn():
    assert list(SECTIONS) == list(EXPECTED) == list(SCRIPT["RECIPES"])
    assert [name for name, text in SECTIONS.items() if f"(images/recipe-{name}.png)" not in text] == []


@pytest.mark.parametrize("name", SECTIONS)
def test_the_recipe_recovers_its_truth(command, name):
    for line in block("sh", name).splitlines():
        program, *words = shlex.split(line)
        code, _, err = command("--no-plots", *words)
        assert (program, code) == ("fem-inverse", 0), err
    assert block("toml", name) == f"# {name}/problem.toml\n" + Path(name, "problem.toml").read_text(encoding="utf-8")

    expected, report = EXPECTED[name], json.loads(Path(name, "out", "report.json").read_text(encoding="utf-8"))
    assert tuple(warning["code"] for warning in report["warnings"]) == expected.warnings
    assert report["verdict"] == "sound"

    u, a, lower, upper = table(Path(name, "out", "coefficient.csv"))
    true_u, true_a = table(Path(name, "truth.csv"))
    truth = np.interp(u, true_u, true_a)
    assert np.ptp(u) > expected.reach * np.ptp(true_u)
    assert 100 * np.sqrt(np.mean((a / truth - 1) ** 2)) < expected.error
    assert np.mean((lower <= truth) & (truth <= upper)) > LEAST_COVERAGE
    assert 100 * np.median((upper - lower) / (2 * a)) < 2 * expected.error  # a wide band would cover anything
    for key, value in EXAMPLES[name].unknowns.items():
        fitted = report["unknowns"][key]
        assert abs(fitted["value"] - value) < DEVIATIONS * fitted["error"]


def test_the_script_draws_a_picture(tmp_path):
    SCRIPT["draw"]("couple", tmp_path)
    assert (tmp_path / "recipe-couple.png").read_bytes().startswith(b"\x89PNG")
