"""What release 2 added to the commands, output files and problem-file keys. Add to these, but take nothing away.

Release 2 has the commands and flags of release 1, which test_command.py holds. Its problem files come from
release-2/make.py, and their data are exact for a = 1 + u.
"""

import hashlib
from pathlib import Path

import meshio
import numpy as np
import openpyxl
import pytest
from PIL import Image
from promises.files import columns, is_picture, report, rows, unpack, write, write_table
from pytest import approx

import fem_inverse as fi

EXAMPLES = "rod trace pipe block needle stack lining slab flash camera couple sorption permeation assay"
REPORT_KEYS = (
    "format kind verdict next_step method reason converged iterations history range solution_range misfit noise "
    "warnings curve contraction undetermined unknowns unknown_curves constant budget corrections data_sets formula "
    "comparisons units checksums below above inputs versions"
)
WARMING = "equation = { final_time = 1, initial = 0, source = 1 }\n"  # u = t on any mesh


def has_keys(entry, names):
    return set(names.split()) <= entry.keys()


@pytest.fixture
def run(command):
    """Run a line that must end with `code`, beside the stored files, and return all that it printed."""
    unpack("release-2")

    def run(line, code=0):
        exit_code, out, err = command(*line.split())
        assert exit_code == code, err
        return out + err

    return run


@pytest.fixture
def simulated(run):
    def simulated(text, names, coefficient="1"):
        run(f"simulate {write('p.toml', text)} --coefficient {coefficient} --out out --no-plots")
        return columns("out/predicted.csv", names)

    return simulated


def test_the_report_and_the_files_of_a_fit_with_instruments(run):
    assert "sound" in run("reconstruct logger.toml --out out")
    u, a, lower, upper = columns("out/coefficient.csv", "u,a,lower,upper")
    assert a == approx(1 + u, rel=0.1) and np.all((lower < a) & (a < upper))
    t, heating, lower, upper = columns("out/unknown-heating.csv", "t,value,lower,upper")
    assert t[[0, -1]] == approx([0, 1]) and heating == approx(0, abs=0.03) and np.all(lower < upper)
    assert is_picture("out/unknown-heating.png") and "mm²/s" in Path("out/report.html").read_text(encoding="utf-8")
    x, t, u, measured, _, data = columns("out/predicted.csv", "x,t,u,measured,problem,data")
    assert u == approx(x + t, abs=5e-3) and measured == approx(x + t, abs=5e-3)
    assert list(data) == [1] * 21 + [2] * 21 + [3] * 21

    r = report()
    assert has_keys(r, REPORT_KEYS) and (r["format"], r["verdict"]) == (1, "sound") and r["next_step"]
    (note,) = (warning for warning in r["warnings"] if warning["code"] == "ignored-rows")
    assert note["weight"] == "note" and note["message"] and note["remedy"]
    assert r["unknowns"]["q"]["value"] == approx(2, abs=0.03) and r["unknown_curves"] == {"heating": "t"}
    assert r["constant"]["value"] > 0 and r["constant"]["error"] > 0 and r["constant"]["sufficient"] is False
    assert report("logger")["units"].items() <= r["units"].items()
    assert r["checksums"]["log.csv"] == hashlib.sha256(Path("log.csv").read_bytes()).hexdigest()
    assert has_keys(r["versions"], "fem-inverse numpy scipy scikit-fem meshio")
    assert report("logger")["inputs"][0].keys() <= r["inputs"][0].keys()

    assert all(has_keys(entry, "name change unit effect stated in_band") for entry in r["budget"])
    effects = [entry["effect"] for entry in r["budget"]]
    assert effects == sorted(effects, reverse=True)
    assert {(True, True), (False, False)} <= {(entry["stated"], entry["in_band"]) for entry in r["budget"]}

    def stated(corrections):
        return {(entry["sensor"], entry["key"], entry["uncertainty"], entry["unit"]) for entry in corrections}

    assert stated(r["corrections"]) == stated(report("logger")["corrections"])
    for entry in r["corrections"]:
        assert abs(entry["value"]) < 3 * entry["uncertainty"] and 0 < entry["error"] < 1.5 * entry["uncertainty"]
    assert [entry["name"] for entry in r["data_sets"]] == ["log.csv, T1", "log.csv, T2", "log.csv, T3"]
    for entry in r["data_sets"]:
        assert entry["reads"] == "u" and has_keys(entry, "growth correlation")
        assert [entry["misfit"], entry["noise"]] == approx([1e-3, 1e-3], rel=0.5)


def test_regions_a_contact_and_a_flux_in_the_files(run):
    run("reconstruct layers.toml --out out --no-plots")
    r = report()
    assert r["unknowns"]["glue"]["value"] == approx(1, abs=0.02) and r["range"] == approx([0, 2], abs=0.05)
    assert [entry["reads"] for entry in r["data_sets"]] == ["u", "flux"]
    x, y, t, u = (column[-10:] for column in columns("out/predicted.csv", "x,y,t,u"))
    assert np.isnan([x, y]).all() and u == approx(-1 - t, abs=0.01)
    fields = meshio.read("out/fields.vtu")
    is_sample = fields.points[fields.cells[0].data, 0].mean(axis=1) < 1
    assert np.array_equal(fields.cell_data["sought"][0], is_sample)
    assert np.array_equal(fields.cell_data["region"][0], np.where(is_sample, 1, 2))
    x = fields.points[:, 0]
    assert np.sort(fields.point_data["jump"][np.isclose(x, 1)])[[0, -1]] == approx([-1, 1], abs=0.02)
    assert fields.point_data["a(u)"] == approx(2 + x, rel=0.1)  # in both materials


def test_several_curves_are_pooled(run):
    run("reconstruct square.toml --out out --no-plots")
    r = report()
    curves = [r["curve"], *r["curve"]["others"]]
    assert has_keys(r, REPORT_KEYS) and r["constant"] is None
    assert all(has_keys(curve, "points kappa range share") for curve in curves)
    assert sorted(curve["points"][0][1] for curve in curves) == approx([0.3, 0.7])
    assert sum(curve["share"] for curve in curves) == approx(1)


def test_an_unusable_result_and_a_simulation_with_units(run):
    run("reconstruct hurried.toml --out out --no-plots", 3)
    assert report()["verdict"] == "unusable" and report()["warnings"][0]["weight"] == "fatal"
    run("simulate logger.toml --coefficient 1+u --out out --no-plots")
    assert report("simulation").keys() <= report().keys() and report()["units"]["a"] == "mm²/s"
    assert has_keys(report()["warnings"][0], "code message weight remedy")


def test_check_example_and_init(run):
    listing = run("check layers.toml --out drawn")
    assert "sample" in listing and "plate" in listing
    assert is_picture("drawn/boundaries.png") and is_picture("drawn/data-as-read.png")
    assert set(EXAMPLES.split()) <= set(run("example").split())
    run("init interval log.csv --out draft.toml")
    assert '"?"' in Path("draft.toml").read_text(encoding="utf-8") and '"?"' in run("check draft.toml", 2)


def test_the_columns_of_studies(run, no_workers):
    run("study rod.toml --coefficient 1+u --noise 0.001 --draws 1 --out out --no-plots")
    for name in ("runs.csv", "study.csv"):
        released = list(rows(f"finished/{name}")[0])
        assert list(rows(f"out/{name}")[0])[: len(released)] == released
    assert rows("out/runs.csv")[0]["verdict"] == "sound"
    assert [rows("out/study.csv")[0][verdict] for verdict in ("sound", "doubtful", "unusable")] == ["1", "0", "0"]

    write("specimens/two/problem.toml", "[mesh")
    run("study specimens --method fixed-point --out all --no-plots")
    one, two = rows("all/study.csv")
    assert ",".join(one).startswith("specimen,status,verdict,next_step,method,u_low,u_high,misfit,noise,warnings,error")
    assert (one["verdict"], two["verdict"]) == ("sound", "unusable") and one["next_step"] and two["next_step"]


@pytest.mark.parametrize(("symmetry", "rate"), [("flat", 2), ("cylinder", 4), ("sphere", 6)])
def test_symmetry_breaks_and_the_start_time(simulated, symmetry, rate):
    """u = x^2 + rate (t - 2) for a = 1."""
    text = f"""
    mesh = {{ interval = [0, 1], cells = 5, symmetry = "{symmetry}", breaks = {{ x = [0.123] }} }}
    equation = {{ start_time = 2, final_time = 3, initial = "x^2" }}
    boundary.right.flux = 2
    data = [{{ file = "data.csv" }}]
    """
    x, t, u = simulated(text, "x,t,u")
    assert t == approx(3) and u == approx(x**2 + rate, abs=5e-3)
    assert np.isclose(meshio.read("out/fields.vtu").points[:, 0], 0.123).any()


def test_the_keys_of_regions_and_the_side_of_a_contact(simulated):
    """The contact insulates, so u = t on its left, and u = 5 + 3 t on its right."""
    write("one.csv", "x,u\n0.5,0\n")
    text = f"""{WARMING}
    mesh = {{ interval = [0, 1], cells = 4 }}
    region.sample.where = "x < 0.5"
    region.plate = {{ where = "x > 0.5", coefficient = 7, capacity = 2, source = 6, initial = 5 }}
    contact = [{{ between = ["sample", "plate"], conductance = 0 }}]
    data = [
        {{ file = "one.csv", region = "sample" }},
        {{ file = "one.csv", region = "plate" }},
    ]
    """
    assert simulated(text, "x,t,u")[2] == approx([1, 8], abs=1e-3)


def test_the_keys_of_instruments(simulated):
    """u = x^2 + 2 t for a = 1."""
    write("one.csv", "t,u\n1,0\n")
    text = """
    mesh = { interval = [0, 1], cells = 20 }
    equation = { final_time = 1, initial = "x^2" }
    boundary.right.flux = 2
    data = [
        { file = "one.csv", x = 0.5, blur = 0.1 },
        { file = "one.csv", x = 0.5, lag = 0.1, uncertainty = { lag = 0.01, each = "place" } },
        { file = "one.csv", x = 0.5, response = "4 - 2*u" },
        { file = "one.csv", measures = "mean" },
        { file = "one.csv", measures = "mean", over = "right" },
        { file = "one.csv", measures = "flux", over = "right" },
    ]
    """
    assert simulated(text, "x,t,u")[2] == approx([2.26, 2.05, -0.5, 2 + 1 / 3, 3, 2], abs=2e-3)


def test_the_uncertainty_of_a_place_in_a_solid(simulated):
    write("one.csv", "x,y,z,u\n0.5,0.5,0.5,0\n")
    text = f"""{WARMING}
    mesh = {{ box = [[0, 0, 0], [1, 1, 1]], cells = 1, breaks = {{ y = [0.3], z = [0.6] }} }}
    data = [{{ file = "one.csv", uncertainty = {{ x = 0.01, y = 0.02, z = 0.03 }} }}]
    """
    assert simulated(text, "x,y,z,t,u")[4] == approx([1])
    assert fi.load_problem("p.toml").data[0].uncertainty == {"x": 0.01, "y": 0.02, "z": 0.03}


@pytest.mark.parametrize(("dates", "stamps"), [("day-first", "01/03 02/03"), ("month-first", "03/01 03/02")])
def test_the_keys_of_logs(simulated, dates, stamps):
    """u = x + 2 t for a = 1, with t in days."""
    first, second = stamps.split()
    book = openpyxl.Workbook()
    sheet = book.create_sheet("log")
    sheet.append(["When", "A", "B", "C"])
    sheet.append([f"{first}/2026 08:00:00", 0, 0.5, 1])
    sheet.append([f"{first}/2026 20:00:00", "bad", -7, 2])
    sheet.append([f"{second}/2026 08:00:00", 2, 2.5, 3])
    book.save("log.xlsx")
    log = f'file = "log.xlsx", sheet = "log", t = "When", dates = "{dates}", missing = [-7, "bad"]'
    text = f"""
    units = {{ time = "day", u = "1" }}
    mesh = {{ interval = [0, 1], cells = 4 }}
    equation = {{ final_time = 1, source = 2, initial = {{ {log}, sensors = {{ A = 0, C = 1 }} }} }}
    boundary.left.dirichlet = {{ {log}, value = "A", noise = 0, uncertainty = {{ offset = 0.1, gain = 0.01 }} }}
    boundary.right.flux = 1
    data = [{{ {log}, sensors = {{ B = 0.5, 4 = 1 }} }}]
    """
    x, t, u, measured = simulated(text, "x,t,u,measured")
    assert list(x) == [0.5, 0.5, 1, 1, 1] and t == approx([0, 1, 0, 0.5, 1])
    assert measured == approx(x + 2 * t) and u == approx(measured, abs=1e-3)


def test_an_initial_value_from_the_data_or_from_an_image(simulated):
    x, t = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 11), [0, 1]))
    write_table("t.csv", x=x, t=t, u=3 + t)
    text = """
    mesh = { interval = [0, 1], cells = 4 }
    equation = { final_time = 1, source = 1, initial = { from = "data" } }
    data = [{ file = "t.csv" }]
    """
    assert simulated(text, "x,t,u")[2] == approx(3 + t, abs=0.01)

    Image.fromarray(np.full((6, 6), 3, np.uint8)).save("start.png")
    text = """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = 2 }
    equation = { final_time = 1, source = 1, initial = { file = "start.png", extent = [[0, 0], [1, 1]] } }
    data = [{ file = "t.csv", y = 0.5 }]
    """
    assert simulated(text, "x,y,t,u")[3] == approx(3 + t, abs=0.01)


@pytest.mark.parametrize(("file", "times"), [("frame-*.npy", "[0.5, 1]"), ("stack.npy", "{ start = 0.5, step = 0.5 }")])
def test_a_stack_of_frames_about_a_centre(simulated, file, times):
    frames = np.array([np.full((2, 2), 5.0), np.full((2, 2), 6.0)])
    np.save("stack.npy", frames)
    for number, frame in enumerate(frames):
        np.save(f"frame-{number}.npy", frame)
    text = f"""{WARMING}
    mesh = {{ interval = [0, 1], cells = 4, symmetry = "cylinder" }}
    data = [{{ file = "{file}", t = {times}, extent = [[2, 4], [3, 5]], centre = [2.5, 4.5] }}]
    """
    x, t, u, measured = simulated(text, "x,t,u,measured")
    assert x == approx(np.hypot(0.25, 0.25)) and set(t) == {0.5, 1} and u == approx(t) and measured == approx(4 + 2 * t)


def test_the_keys_of_unknowns(run):
    text = """
    mesh.interval = [0, 1]
    equation = { final_time = 1, initial = 0, capacity = "c", source = "q" }
    unknowns = { q = { guess = 2, error = 0.1, min = 1, max = 3 }, c = { guess = 4, of = "u" } }
    """
    unknowns = fi.load_problem(write("p.toml", text)).unknowns
    assert unknowns == {"q": fi.Unknown(2, error=0.1, min=1, max=3), "c": fi.Unknown(4, of="u")}
