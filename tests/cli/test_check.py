"""What `check` draws of the data, and its line of physical sense."""

import re
from pathlib import Path

import numpy as np
import pytest
from cases import raster, rod, square
from cli.slab import CAPACITY, LENGTH, PLACES, SLAB_FILE, TIMES, UNITS, conductivity, readings, write_slab
from PIL import Image

import fem_inverse as fi
from fem_inverse.plot.data import MAX_DOTS, data_figure


def sense(out):
    (line,) = (line for line in out.splitlines() if line.startswith("Sense: "))
    return line


def panels(problem):
    return data_figure(problem.model, problem.labels).axes


def names(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_the_data_are_drawn_and_the_time_to_cross_the_body_is_told(command):
    code, out, _ = command("check", write_slab(UNITS + SLAB_FILE))
    assert code == 0 and "Drawn in boundaries.png and data-as-read.png" in out
    pixels = np.asarray(Image.open("data-as-read.png").convert("RGB"))
    for colour in ([31, 119, 180], [255, 127, 14], [44, 160, 44]):
        assert np.all(pixels == colour, axis=2).sum() > len(TIMES)
    words = r"with a = (\S+) W/\(m·K\), .* takes about (\S+) s to cross the body, and the run lasts 600 s$"
    a, time = map(float, re.search(words, sense(out)).groups())
    typical = conductivity(readings().mean())
    assert a == pytest.approx(typical, rel=0.05) and time == pytest.approx(LENGTH**2 * CAPACITY / typical, rel=0.05)


@pytest.mark.parametrize(("a", "remark"), [(1e-4, "only in a thin layer"), (1e3, "always near a steady state")])
def test_a_run_that_is_far_shorter_or_longer_than_that_time_is_remarked_on(command, a, remark):
    """A wave that decays under a source of the same shape: u = (1 - exp(-a k^2 t)) cos(k x)."""
    k, x = np.pi * (20 if a < 1 else 1), np.linspace(0, 1, 201)
    u = -np.expm1(-a * k**2) * np.cos(k * x)
    np.savetxt("data.csv", np.column_stack([x, u]), delimiter=",", header="x,u", comments="")
    equation = f'final_time = 1, initial = 0, source = "{a * k**2}*cos({k}*x)"'
    Path("p.toml").write_text(f'mesh.interval = [0, 1]\nequation = {{ {equation} }}\ndata = [{{ file = "data.csv" }}]')
    line = sense(command("check", "p.toml", "--no-plots")[1])
    assert remark in line and float(re.search(r"takes about (\S+)", line)[1]) == pytest.approx(1 / a, rel=0.1)


def test_without_values_the_a_that_would_cross_the_body_is_told(command):
    problem = write_slab(UNITS + SLAB_FILE.partition("[[data]]")[0])
    code, out, _ = command("check", problem)
    assert code == 0 and sense(out).endswith(f"600 s if a is {LENGTH**2 * CAPACITY / 600:.0f} W/(m·K) or more")
    assert Path("boundaries.png").exists() and not Path("data-as-read.png").exists()


def test_a_log_is_drawn_in_the_problems_units_with_the_log_that_drives_it(tmp_path):
    measured = 'dirichlet = { file = "log.csv", t = "Time", value = "TC1" }'
    text = UNITS.replace("degC", "K") + SLAB_FILE.replace("flux = 5e4", measured).replace("TC1 = 0.005, ", "")
    (axes,) = panels(fi.load_problem(write_slab(text.replace("= 22", "= 295"), tmp_path)))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("t in s", "u in K")
    *sensors, wall = axes.lines
    for line, name, x, u in zip(sensors, names(axes)[:2], PLACES[1:], readings()[1:], strict=True):
        assert line.get_xydata() == pytest.approx(np.column_stack([TIMES, u + 273.15])) and name.endswith(f"x = {x} m")
    assert wall.get_ydata() == pytest.approx(np.interp(wall.get_xdata(), TIMES, readings()[0] + 273.15), abs=0.5)
    assert "boundary.left" in names(axes)[2]


def test_profiles_are_drawn_along_x_for_each_time():
    x, t = np.tile(np.linspace(0, 1, 30), 2), np.repeat([0.5, 1], 30)
    (axes,) = panels(rod(data=fi.Data(x, values=x * t, times=t)))
    assert axes.get_xlabel() == "x" and [name.partition(", ")[2] for name in names(axes)] == ["t = 0.5", "t = 1"]
    assert np.array_equal(np.vstack([line.get_xydata() for line in axes.lines]), np.column_stack([x, x * t]))


def test_of_a_film_a_sample_of_the_last_frame_is_drawn():
    points, t = np.tile(raster(150), (2, 1)), np.repeat([0.5, 1], 150**2)
    (dots,) = panels(square(2, data=fi.Data(points, values=t * (points @ [1, 2]), times=t)))[0].collections
    assert MAX_DOTS / 4 < len(dots.get_array()) <= MAX_DOTS
    assert np.allclose(dots.get_array(), dots.get_offsets() @ [1, 2])
