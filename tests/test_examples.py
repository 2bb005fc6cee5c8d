import runpy

import pytest
from cases import ROOT


def run(name, folder):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](folder)


@pytest.mark.parametrize(("name", "ceiling"), [("pipe", 2.5), ("plug", 3)])
def test_the_reconstructions_on_gmsh_meshes(tmp_path, name, ceiling):
    assert run(name, tmp_path) < ceiling
    assert (tmp_path / "fields.vtu").exists()


def test_the_papers_figures(tmp_path):
    errors = run("paper", tmp_path)
    papers = {"trace, 0.01 %": 6.9, "final time, 0.1 %": 1.27, "steps, 0.1 %": 5.3}
    assert all(errors[name] < bound for name, bound in papers.items())
    assert errors["final time, 0.1 %"] < errors["final time, 1 %"] < errors["final time, 5 %"] < 15
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_the_steps_of_the_method_are_drawn(tmp_path):
    run("method", tmp_path)
    shown = {path.name for path in (ROOT / "docs" / "images").glob("method-*.png")}
    assert {path.name for path in tmp_path.iterdir()} == shown
