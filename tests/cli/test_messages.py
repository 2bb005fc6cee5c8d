"""Mistakes of a first day, and what the commands say to them."""

import shlex
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from cli.drafts import decided
from cli.slab import PLACES, SLAB_FILE, conductivity, readings, write_slab
from logs import SECONDS, VALUES, csv, stamps
from pixels import text

import fem_inverse as fi
from fem_inverse.cli import check
from fem_inverse.cli.terminal import shell_command
from fem_inverse.plot.study import PlottedSpecimen, specimens_figure

X, SECOND, ROWS = np.linspace(0, 1, 12).round(4), 20 + SECONDS / 60, range(12)
TOA5 = """\
"TOA5","Bench","CR1000X","7","CR1000X.Std.05","CPU:slab.CR1X","99","Table1"
"TIMESTAMP","RECORD","T_Avg(1)","T_Avg(2)"
"TS","RN","Deg C","Deg C"
"","","Avg","Avg\""""
HOBO_SENSOR = "Temp, °C (LGR S/N: 77, SEN S/N: 77)"
HOBO = f'\ufeff"Plot Title: 77"\n"#","Date Time, GMT-05:00","{HOBO_SENSOR}","Coupler Detached","Stopped (LGR S/N: 77)"'
LABVIEW = """\
Multi_Headings|No
X_Columns|One
Date|2026/03/14
Time|10:15:00.125
***End_of_Header***|
|
Channels|2||
Samples|12|12|
Date|2026/03/14|2026/03/14|
Time|10:15:00.125|10:15:00.125|
Y_Unit_Label|Deg C|Deg C|
X_Dimension|Time|Time|
X0|0.0E+0|0.0E+0|
Delta_X|30.0|30.0|
***End_of_Header***|||
X_Value|Temperature_0|Temperature_1|Comment""".replace("|", "\t")
FLIR = "File:,C:\\FLIR0002.jpg\n\nParameters:,Emissivity:,0.95\n,Refl. temp.:,20.0 °C\n,Distance:,1.0 m\n\n"
LOGS = {
    "toa5.dat": (
        csv(TOA5, stamps('"%Y-%m-%d %H:%M:%S"'), ROWS, VALUES, SECOND),
        "TIMESTAMP",
        {"T_Avg(1)": VALUES, "T_Avg(2)": SECOND},
    ),
    "hobo.csv": (
        csv(HOBO, range(1, 13), stamps("%m/%d/%y %I:%M:%S %p"), VALUES, ["Logged", *[""] * 11], [""] * 12)
        + "13,03/14/26 10:20:30 AM,,,Logged\n",
        "Date Time, GMT-05:00",
        {HOBO_SENSOR: VALUES},
    ),
    "labview.lvm": (
        csv(LABVIEW, SECONDS, VALUES, SECOND, separator="\t"),
        "X_Value",
        {"Temperature_0": VALUES, "Temperature_1": SECOND},
    ),
}
# With the names of the place and the value, and the metres in a unit of the place.
PROFILES = {
    "origin.dat": (
        csv("Position\tTemperature\nmm\t°C\nfrom heater\trun 3", X, VALUES, separator="\t"),
        ("Position", "Temperature", 1e-3),
    ),
    "paraview.csv": (
        csv('"Temp","Points:0","Points:1","Points:2"', VALUES, X, [0] * 12, [0] * 12),
        ("Points:0", "Temp", 1),
    ),
    "wrapped.csv": (
        csv('"Position\n(mm)","Temperature\n(°C)"', X, VALUES),
        ("Position (mm)", "Temperature (°C)", 1e-3),
    ),
}


def drafted(command, shape, name, content):
    Path(name).write_text(content, encoding="utf-8")
    assert command("init", shape, name)[0] == 0
    return tomllib.loads(Path("problem.toml").read_text(encoding="utf-8"))


def test_a_forgotten_capacity_is_named_as_the_one_cause(command):
    problem = write_slab(SLAB_FILE.replace("capacity = 3.9e6\n", ""))
    _, out, err = command("reconstruct", problem, "--out", "out", "--no-plots")
    verdict, next_step = out.splitlines()[:2]
    assert verdict.startswith("Verdict: unusable.") and next_step.startswith("Next: Give `capacity`")
    (warning,) = (line for line in err.splitlines() if line.startswith("warning"))
    assert "`capacity` near 4e+06" in warning and "for u from" not in out
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert 'id="verdict" class="unusable"' in page and "<code>capacity</code>" in page and "95 % band" not in page
    assert command("check", problem, "--no-plots")[1].splitlines()[-1] == next_step


def test_with_the_capacity_the_same_log_gives_the_conductivity(command):
    code, out, err = command("reconstruct", write_slab(), "--out", "out", "--no-plots")
    assert code == 0 and out.startswith("Verdict: sound.") and "warning" not in err
    a = fi.load_result("out").coefficient
    measured = np.linspace(22, readings().max())
    assert a.range == pytest.approx((22, 220.5), abs=0.5)
    assert a(measured) == pytest.approx(conductivity(measured), rel=0.01)


@pytest.mark.parametrize("name", LOGS)
def test_init_finds_the_header_of_a_log(command, name):
    content, time, sensors = LOGS[name]
    written = drafted(command, "interval", name, content)
    (entry,) = written["data"]
    assert (entry["t"], entry["sensors"]) == (time, dict.fromkeys(sensors, "?"))
    assert written["equation"]["final_time"] == 330 and written["units"]["u"] == "degC"
    data = decided(places=[0.5, 1]).model.data
    assert np.array_equal(data.times, np.tile(SECONDS, len(sensors)))
    assert np.array_equal(data.values, np.concatenate(list(sensors.values())))


@pytest.mark.parametrize("name", PROFILES)
def test_init_finds_the_header_of_a_profile(command, name):
    content, (place, value, metres) = PROFILES[name]
    (entry,) = drafted(command, "interval", name, content)["data"]
    assert entry == {"file": name, "x": place, "value": value}
    data = decided(interval=[0, metres], final_time=330).model.data
    assert data.points.ravel() == pytest.approx(metres * X) and np.array_equal(data.values, VALUES)


def test_init_takes_a_cameras_export_for_a_frame(command):
    frame = (20.5 + np.add.outer(1.25 * np.arange(8), 0.37 * np.arange(10))).round(2)
    drafted(command, "rectangle", "flir.csv", FLIR + text(frame, left=["Frame 1", *[""] * 7]))
    assert "the 10 x 8 frame" in Path("problem.toml").read_text()
    data = decided(final_time=330).model.data
    assert np.array_equal(data.values, frame.ravel()) and data.points[0] == pytest.approx([1 / 20, 15 / 16])


@pytest.mark.parametrize(("name", "title"), [("内孔", "boundary 3"), ("Конец", "Конец")])
def test_a_boundarys_name_is_drawn_legibly_or_numbered(command, monkeypatch, name, title):
    figures = {}
    monkeypatch.setattr(check, "save_figure", lambda make, path, dpi: figures.update({path.name: make()}) or [])
    problem = write_slab(SLAB_FILE.replace("[boundary.left]", f'[boundary."{name}"]\nwhere = "x < 1e-9"'))
    code, out, _ = command("check", problem)
    assert code == 0 and (f"{title}  is {name}" in out) == (title != name)
    assert figures["boundaries.png"].axes[-1].get_title() == title
    with warnings.catch_warnings(action="error"):  # of a glyph that the font lacks
        figures["boundaries.png"].draw_without_rendering()


def test_a_specimens_name_is_drawn_legibly_or_numbered():
    a = fi.Coefficient([0, 1], [1, 2])
    figure = specimens_figure([PlottedSpecimen(row, name, a, {}) for row, name in enumerate(["Сталь", "试样"], 1)])
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == ["Сталь", "row 2 of study.csv"]


def test_a_bare_name_in_another_script_needs_quotes(command):
    code, _, err = command("check", write_slab(SLAB_FILE.replace("boundary.left", "boundary.Конец")))
    assert code == 2 and err.endswith('put the name in quotes, [boundary."Конец"]\n')


@pytest.mark.skipif(sys.platform == "win32", reason="quotes for a POSIX shell")
class TestPasting:
    def pasted(self, command, out):
        program, *words = shlex.split(out.splitlines()[-1].removeprefix("Next:"))
        assert program == "fem-inverse"
        return command(*words, "--no-plots")

    def test_the_command_after_an_example(self, command):
        out = command("example", "rod", "my demo")[1]
        assert out.endswith("fem-inverse reconstruct 'my demo/problem.toml' --out 'my demo/out'\n")
        assert self.pasted(command, out)[0] == 0 and fi.load_result("my demo/out").converged

    def test_the_commands_from_init_to_the_result(self, command):
        write_slab()
        out = command("init", "interval", "log.csv", "--out", "my run $x/p.toml")[1]
        path = Path("my run $x/p.toml")
        path.write_text(path.read_text("utf-8").replace('dirichlet = "?"', 'flux = "?"'), "utf-8")
        decided(path, PLACES, interval="[0, 0.05]\ncells = 20", initial=22, capacity=3.9e6, flux='"5e4*(x < 0.01)"')
        for _ in ("check", "reconstruct"):
            code, out, _ = self.pasted(command, out)
            assert code == 0
        assert fi.load_result("my run $x/out").coefficient(100) == pytest.approx(conductivity(100), rel=0.005)

    def test_a_shell_hands_over_each_path_as_it_is(self):
        names = ["my run $x", "it's", 'a "b"', "*", "a;b&c", "~", "#1", "试样"]
        line = shell_command(*map(Path, [*names, "-p.toml"])).replace("fem-inverse", r"printf '%s\n'")
        assert subprocess.check_output(["sh", "-c", line], encoding="utf-8").splitlines() == [*names, "./-p.toml"]
