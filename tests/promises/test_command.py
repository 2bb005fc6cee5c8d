"""The commands, flags, output files and problem-file keys of release 1. Add to these, but take nothing away.

The rod has the exact solution u = x t for a = 1 + u.
"""

import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import openpyxl
import pytest
from PIL import Image
from promises.files import columns, is_picture, report, rows, write, write_table
from pytest import approx

import fem_inverse as fi

X, U = np.linspace(0, 1, 41), np.linspace(0.1, 0.9, 9)
MEASURED = (X + np.random.default_rng(0).normal(0, 1e-3, len(X))).round(6)
ROD = """
mesh = { interval = [0, 1], cells = 10 }
equation = { final_time = 1, initial = 0, source = "x - t^2" }
boundary.left.dirichlet = 0
boundary.right.flux = "t*(1 + t)"
data = [{ file = "data.csv" }]
"""
WARMING = "equation = { final_time = 1, initial = 0, source = 1 }\n"  # u = t on any mesh


@pytest.fixture
def run(command):
    """Runs a line that must end with `code`, beside the rod's files. Returns all that it printed."""
    write("rod.toml", ROD)
    write_table("data.csv", x=X, u=MEASURED)
    write_table("log.csv", x=X[1:] ** 0, t=X[1:], u=X[1:])

    def run(line, code=0):
        got, out, err = command(*line.split())
        assert got == code, err
        return out + err

    return run


@pytest.fixture
def simulated(run):
    def simulated(text, names, coefficient="1"):
        run(f"simulate {write('p.toml', text)} --coefficient {coefficient} --out out --no-plots")
        return columns("out/predicted.csv", names)

    return simulated


def test_the_module_version_help_and_quiet(run):
    def start(line):
        words = [sys.executable, "-m", "fem_inverse", *line.split()]
        return subprocess.run(words, capture_output=True, text=True, check=True)

    assert start("--version").stdout.split() == ["fem-inverse", fi.__version__]
    assert "reconstruct" in start("--help").stdout
    line = "reconstruct rod.toml --method fixed-point --out out"
    assert "fixed-point" in start(f"--no-plots {line}").stdout and not list(Path("out").glob("*.png"))
    assert "iteration 0" not in run(f"{line} --no-plots")  # the fixture adds --quiet


def test_reconstruct_and_its_files(run):
    run("reconstruct rod.toml --out out")
    u, a, lower, upper = columns("out/coefficient.csv", "u,a,lower,upper")
    assert a == approx(1 + u, rel=0.05) and np.all((lower < a) & (a < upper))
    x, t, predicted, measured = columns("out/predicted.csv", "x,t,u,measured")
    assert x == approx(X) and t == approx(1) and predicted == approx(X, abs=5e-3) and measured == approx(MEASURED)
    fields = meshio.read("out/fields.vtu")
    assert fields.point_data["u"] == approx(fields.points[:, 0], abs=5e-3)
    assert fields.point_data["a(u)"] == approx(1 + fields.points[:, 0], rel=0.05)
    assert {"g", "grad g", "lap g"} <= fields.point_data.keys()
    assert is_picture("out/coefficient.png") and is_picture("out/fields.png")
    assert "least-squares" in Path("out/report.html").read_text(encoding="utf-8")

    r = report()
    assert (r["format"], r["kind"], r["method"], r["converged"]) == (1, "reconstruction", "least-squares", True)
    assert "fixed-point" in r["reason"] and r["iterations"] >= 1 and r["comparisons"] == ["fixed-point"]
    assert r["history"][0]["iteration"] == 0 and r["history"][-1]["change"] < 0.1 and r["history"][-1]["misfit"] < 2e-3
    assert r["range"] == approx([u[0], u[-1]]) and r["solution_range"] == approx([0, 1], abs=0.05)
    assert [r["misfit"], r["noise"]] == approx([1e-3, 1e-3], rel=0.5) and isinstance(r["warnings"], list)
    assert r["curve"]["kappa"] == approx(1, rel=0.2) and r["curve"]["range"] == approx([0, 1], abs=0.05)
    assert np.ravel(r["curve"]["points"])[[0, -1]] == approx([0, 1], abs=0.05)
    assert 0 < r["contraction"] < 1
    assert [r[key] for key in ("undetermined", "unknowns", "formula", "below", "above")] == [[], {}, None, None, None]
    assert r["inputs"][0]["problem"] == "rod.toml" and r["versions"]["fem-inverse"] == fi.__version__
    number, u, a = columns("out/curves.csv", "curve,u,a")
    assert set(number) == set(range(len(r["history"]) + 1))
    assert np.interp(U, u[number == number[-1]], a[number == number[-1]]) == approx(1 + U, rel=0.1)


def test_several_problems_with_unknowns_and_a_formula(run):
    more = 'unknowns = { power = 1.2, slope = 0.5 }\nreconstruction.formula = "1 + slope*u"'
    write("first.toml", ROD.replace('"t*', '"power*t*') + more)
    write("second.toml", ROD.replace('"data.csv" }', '"data.csv" }, { file = "log.csv", noise = 0.001 }'))
    run("reconstruct first.toml second.toml --out out --method least-squares --no-plots")
    r = report()
    for name in ("power", "slope"):
        assert r["unknowns"][name]["value"] == approx(1, abs=0.05) and 0 < r["unknowns"][name]["error"] < 0.05
    assert r["formula"]["expression"] == "1 + slope*u" and r["comparisons"] == ["free curve"]
    assert max(r["formula"]["misfit"], r["formula"]["free_misfit"]) < 2e-3
    *_, problem, data = columns("out/predicted.csv", "x,t,u,measured,problem,data")
    assert list(problem) == [1] * 41 + [2] * 81 and list(data) == [1] * 82 + [2] * 40
    assert Path("out/fields-2.vtu").exists()


def test_the_keys_of_the_final_time_method_and_the_exit_codes(run):
    text = ROD.replace('flux = "t*(1 + t)"', 'dirichlet = "t"') + (
        "[curve]\npoints = [[0.8], [0]]\nkappa = 0.4\n[reconstruction]\n"
        'method = "fixed-point"\nstart = 5\nknown = { u = 0.5, a = 1.5 }\nbelow = "1 + u/2"\nabove = "1 + u"\n'
    )
    run(f"reconstruct {write('p.toml', text.replace('0.4', '5'))} --out out --no-plots", 2)
    assert not Path("out").exists()
    run(f"reconstruct {write('p.toml', text)} --out out --no-plots")
    r = report()
    assert (r["method"], r["below"], r["above"]) == ("fixed-point", "1 + u/2", "1 + u")
    assert r["range"] == approx([0, 0.8], abs=0.05) and 0 < r["contraction"] < 1
    u, a, lower, upper = columns("out/coefficient.csv", "u,a,lower,upper")
    assert a == approx(1 + u, rel=0.05) and (lower < a).all() and (a < upper).all()
    number, _, a = columns("out/curves.csv", "curve,u,a")
    assert a[number == 0] == approx(5)

    run(f"reconstruct {write('p.toml', text + 'max_iterations = 1')} --out out --no-plots", 3)
    assert not report()["converged"] and fi.load_result("out/previous-1").converged
    assert any(warning["code"] == "not-converged" and warning["message"] for warning in report()["warnings"])


def test_check_knows_every_method_and_the_sensor(run):
    assert "right" in run("check rod.toml") and is_picture("boundaries.png")
    for method in ("auto", "least-squares", "fixed-point"):
        assert method in run(f"check rod.toml --method {method} --no-plots")
    trace = ROD.replace("data.csv", "log.csv") + "[reconstruction]\nknown = { u = 0, a = 1 }\n"
    write("near.toml", trace + "sensor = [1]")
    write("far.toml", trace + "sensor = [0.5]")
    for method in ("trace-flux", "trace-pde", "trace-mixed"):
        run(f"check near.toml --method {method} --no-plots")
        assert "sensor" in run(f"check far.toml --method {method} --no-plots", 2)


def test_simulate_and_its_files(run):
    write("a.csv", "u,a\n0,1\n2,3\n")
    for coefficient in ("1+u --no-plots", "a.csv"):
        run(f"simulate rod.toml --out out --coefficient {coefficient}")
        x, t, u, measured = columns("out/predicted.csv", "x,t,u,measured")
        assert u == approx(x * t, abs=2e-3) and measured == approx(MEASURED)
        assert Path("out/fields.png").exists() == (coefficient == "a.csv")
    r = report()
    assert (r["format"], r["kind"], r["converged"], r["warnings"]) == (1, "simulation", True, [])
    assert r["range"] == approx([0, 1], abs=2e-3) and r["steps"] >= 1 and r["time_error"] < 1e-2
    assert Path("out/series.pvd").read_text().count("<DataSet") == 11
    for name, t in (("fields", 1), ("series-005", 0.5)):
        frame = meshio.read(f"out/{name}.vtu")
        assert frame.point_data["u"] == approx(t * frame.points[:, 0], abs=0.01)


def test_example_init_and_show(run):
    listing = run("example")
    assert all(name in listing for name in ("rod", "trace", "pipe", "block"))
    run("example rod demo")
    assert len(fi.load_problem("demo/problem.toml").data) == 1 and columns("demo/truth.csv", "u,a")[1].min() > 0
    assert "report.json" in run("show demo", 2)
    run("init interval data.csv")
    assert "data.csv" in Path("problem.toml").read_text()
    write_table("cloud.csv", x=X, y=X**2, z=X**3, u=X)
    for shape in ("rectangle", "box"):
        run(f"init {shape} cloud.csv --out {shape}.toml")
        assert f"{shape} = " in Path(f"{shape}.toml").read_text()


def test_a_study_of_trials(run):
    line = "study rod.toml --coefficient 1+u --workers 1"
    run(f"{line} --noise 0.001 0.01 --draws 2 --final-times 0.5 1 --methods auto trace-flux --out out")
    runs, table = rows("out/runs.csv"), rows("out/study.csv")
    settings = [(t, m, n) for t in (0.5, 1) for m in ("auto", "trace-flux") for n in (0.001, 0.01)]
    assert [(float(row["final_time"]), row["method"], float(row["noise"])) for row in table] == settings
    assert [(row["runs"], row["failed"]) for row in table] == [("2", n) for n in "00220022"]  # there is no trace
    assert float(table[0]["l2_percent"]) < float(table[0]["max_percent"]) < 20 and int(table[0]["warned"]) <= 2
    names = "final_time method noise draw status warnings l2_percent max_percent error"
    assert set(names.split()) <= runs[0].keys() and [row["draw"] for row in runs] == ["1", "2"] * 8
    assert runs[0]["status"] == "ok" and runs[4]["status"] == "failed" and runs[4]["error"]
    assert is_picture("out/study.png") and list(Path("out/runs").iterdir())

    errors = set()
    for seed in (0, 1):
        run(f"{line} --noise 0.001 --draws 1 --method auto --seed {seed} --out out --no-plots")
        for (row,) in (rows("out/runs.csv"), rows("out/study.csv")):
            assert 0 < float(row["band_percent"]) < 10 and 0 <= float(row["coverage_percent"]) <= 100
        errors.add(float(row["l2_percent"]))
    assert len(errors) == 2 and max(errors) < 3


def test_a_study_of_specimens(run):
    write("faulty.toml", "[mesh")
    run("study . --method fixed-point --workers 1 --out out")
    faulty, rod = rows("out/study.csv")
    assert (faulty["specimen"], faulty["status"]) == ("faulty", "failed") and faulty["error"]
    assert (rod["specimen"], rod["status"], rod["method"]) == ("rod", "ok", "fixed-point") and "warnings" in rod
    assert [float(rod["u_low"]), float(rod["u_high"])] == approx([0, 1], abs=0.05)
    assert [float(rod["misfit"]), float(rod["noise"])] == approx([1e-3, 1e-3], rel=0.7)
    assert fi.load_result("out/specimens/rod").coefficient(U) == approx(1 + U, rel=0.05) and is_picture("out/study.png")


def test_scheduler_is_a_flag_that_excludes_workers(run, capsys):
    assert "absent.toml" in run("study absent.toml --out out --scheduler ADDRESS", 2)
    with pytest.raises(SystemExit) as caught:
        run("study absent.toml --out out --scheduler ADDRESS --workers 1")
    assert caught.value.code == 2 and "not allowed with" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mesh", "corner", "sides"),
    [
        ("interval = [0, 2], cells = 3, refine = 1, scale = 0.5", [1, 0, 0], {"left": 1, "right": 1}),
        ("rectangle = [[0, 0], [2, 1]], cells = [3, 2], refine = 1", [2, 1, 0], {"bottom": 6, "top": 6, "left": 4}),
        ("box = [[0, 0, 0], [1, 2, 3]], cells = 2, scale = 2", [2, 4, 6], {"front": 8, "back": 8}),
    ],
)
def test_built_in_meshes(run, mesh, corner, sides):
    run(f"simulate {write('p.toml', WARMING + f'mesh = {{ {mesh} }}')} --coefficient 1 --out out --no-plots")
    assert meshio.read("out/fields.vtu").points.max(axis=0) == approx(corner)
    assert {side: len(fi.load_problem("p.toml").mesh.boundaries[side]) for side in sides} == sides


def test_a_mesh_file_as_mesh_and_as_data(run, simulated):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 2, 3]])], {"heat": np.arange(4.0)}).write("m.vtu")
    text = WARMING + 'mesh = { file = "m.vtu", scale = 2 }\ndata = [{ file = "m.vtu", value = "heat" }]'
    x, y, _, u, measured = simulated(text, "x,y,t,u,measured")
    assert np.column_stack([x, y]) == approx(2 * points[:, :2]) and list(measured) == [0, 1, 2, 3] and u == approx(1)
    assert "triangle" in run("check m.vtu --out drawn") and is_picture("drawn/boundaries.png")
    run("init m.vtu m.vtu")
    assert '"m.vtu"' in Path("problem.toml").read_text()


def test_the_equation_and_the_boundaries_with_tables(simulated):
    """u = 1 + x + x t for a = u."""
    write("start.csv", "place;T0\n0;1,0\n0,5;-9\n1;2,0\n")
    write("cp.csv", "Temperature,rho cp\n0,2\n10,12\n")
    write("ends.csv", "Time,T1\n0,274\n2000,274\n")
    text = """
    mesh = { interval = [0, 1], cells = 10 }
    data = [{ file = "data.csv" }]
    [equation]
    final_time = 2
    initial = { file = "start.csv", x = "place", value = "T0", decimal = ",", missing = -9 }
    capacity = { file = "cp.csv", u = "Temperature", value = "rho cp" }
    source = "(2 + u)*x - (1 + t)^2"
    [boundary.left]
    dirichlet = { file = "ends.csv", t = { column = "Time", scale = 1e-3 }, value = { column = 2, offset = -273 } }
    [boundary.heater]
    where = "x > 0.99 and not x > 2"
    gamma = 3
    flux = "(2 + t)*(4 + t)"
    """
    x, t, u = simulated(text, "x,t,u", "u")
    assert t == approx(2) and u == approx(1 + 3 * x, abs=5e-3)


def test_every_function_of_an_expression(simulated):
    terms = (
        "exp(log(2)) + log10(100) + sqrt(4) + sin(pi/2) + cos(0) + tan(arctan(3)) + tanh(1)*cosh(1)/sinh(1)"
        " + arctan2(1, 0)/pi + erf(1) + erfc(1) + abs(-2) + min(1, 2) + max(1, 2) + 2**3 - 2^2"
        " + where(x < -1 or x >= 0, 1, 0)"
    )
    text = f'mesh.interval = [0, 1]\ndata = [{{ file = "data.csv" }}]\n{WARMING.replace("= 0", f"= {terms!r}")}'
    assert simulated(text, "x,t,u")[2] == approx(23.5 + 1)


def test_the_keys_of_tables(run, simulated):
    write("t.csv", "A;B;C;when;T;sd\n1,250;0;1;0;1,000;1\n1,500;1;0;1;-9;1\n1,750;1;1;1;3,000;1\n")
    book = openpyxl.Workbook()
    for name, value in (("early", 7), ("late", 8)):
        sheet = book.create_sheet(name)
        sheet.append(["x", "u"])
        sheet.append([0.5, value])
    book.save("t.xlsx")
    text = f"""{WARMING}
    mesh = {{ box = [[0, 0, 0], [1, 1, 1]], cells = 1 }}
    [[data]]
    file = "t.csv"
    x = {{ column = 1, scale = 2, offset = -2.5 }}
    y = "B"
    z = {{ column = "C" }}
    t = "when"
    value = "T"
    decimal = ","
    missing = -9
    [[data]]
    file = "t.xlsx"
    sheet = "late"
    y = 0.25
    z = 0.75
    t = 0.5
    """
    expected = [[0, 0, 1, 0, 0, 1], [1, 1, 1, 1, 1, 3], [0.5, 0.25, 0.75, 0.5, 0.5, 8]]
    assert np.column_stack(simulated(text, "x,y,z,t,u,measured")) == approx(np.array(expected), abs=1e-4)

    write_table("data.csv", x=X, u=MEASURED, sd=0.002 + 0 * X)
    for noise, stated in (('"sd"', 0.002), ("0.003", 0.003)):
        write("p.toml", ROD.replace('"data.csv"', f'"data.csv", noise = {noise}'))
        run("reconstruct p.toml --method fixed-point --out out --no-plots")
        assert report()["noise"] == approx(stated)


@pytest.mark.parametrize(("origin", "top"), [("", 1.5), ('origin = "upper"', 1.5), ('origin = "lower"', 0.5)])
def test_the_keys_of_rasters(simulated, origin, top):
    Image.fromarray(np.array([[10, 20, 0], [40, 50, 60]], np.uint8)).save("frame.tiff")
    Image.fromarray(np.array([[255, 255, 255], [0, 255, 255]], np.uint8)).save("mask.png")
    text = f"""{WARMING}
    mesh = {{ rectangle = [[0, 0], [3, 2]], cells = 2 }}
    [[data]]
    file = "frame.tiff"
    extent = [[0, 0], [3, 2]]
    value = {{ scale = 0.1, offset = -1 }}
    missing = 0
    mask = "mask.png"
    {origin}
    """
    x, y, _, _, measured = simulated(text, "x,y,t,u,measured")
    expected = [[0.5, top, 0], [1.5, top, 1], [1.5, 2 - top, 4], [2.5, 2 - top, 5]]
    assert np.column_stack([x, y, measured])[np.argsort(measured)] == approx(np.array(expected))
