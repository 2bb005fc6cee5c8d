"""The problem file that `init` writes, with and without answers."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import MESHES
from cli.drafts import decided
from cli.slab import PLACES, SLAB_FILE, TIMES, readings, write_slab
from logs import SECONDS, VALUES, csv, stamps

import fem_inverse as fi
from fem_inverse.io.draft import draft
from fem_inverse.io.problem_file import undecided_in

SENSORS = [f"data.sensors.TC{number} (°C)" for number in (1, 2, 3)]
OPEN_KEYS = ["units.a", "mesh.interval", "mesh.symmetry", "equation.initial", "equation.capacity"]
OPEN_KEYS += ["boundary.left.dirichlet", "boundary.right.dirichlet", *SENSORS]
LOG = csv("Time,T1 (°C),20 cm (°C)", stamps("%H:%M:%S"), VALUES, VALUES + 1)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(content, answers=None, mesh="interval"):
    """Draft a problem file, and return its tables. A question gets the answer whose key it holds, or its default."""

    def ask(question):
        matching = (answer for words, answer in (answers or {}).items() if words in question.text)
        answer = next(matching, question.default)
        return question.read(answer) if answer else None

    Path("a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    text = draft(str(mesh), Path("a.csv"), Path(), ask)
    Path("problem.toml").write_text(text, encoding="utf-8")
    return tomllib.loads(text)


def test_all_that_the_log_does_not_tell_is_left_open(command):
    write_slab()
    code, out, err = command("init", "interval", "log.csv")
    assert (code, err) == (0, "") and 'Replace each "?"' in out
    assert undecided_in(Path("problem.toml").read_text(encoding="utf-8")) == OPEN_KEYS
    data = decided(places=PLACES).model.data
    assert np.array_equal(data.values, readings().ravel()) and np.array_equal(data.times, np.tile(TIMES, 3))
    assert np.array_equal(data.points.ravel(), np.repeat(PLACES, len(TIMES)))


@pytest.mark.parametrize(
    "line", ["check", "reconstruct", "simulate --coefficient 1", "study --coefficient 1 --workers 1"]
)
def test_every_command_names_the_open_keys_and_writes_nothing(command, line):
    write_slab()
    command("init", "interval", "log.csv")
    code, out, err = command(*line.split(), "problem.toml", "--out", "out")
    assert (code, out) == (2, "") and err.endswith(f'still "?": {", ".join(OPEN_KEYS)}\n') and not Path("out").exists()


@pytest.mark.parametrize(
    ("given", "left", "key"),
    [
        ("3.9e6", '"?"', "equation.capacity"),
        ("5e4", '" ? "', "boundary.left.flux"),
        ("[0, 0.05]", '[0, "?"]', "mesh.interval"),
        ("TC2 = 0.02", 'TC2 = "?"', "data.sensors.TC2"),
        ('"log.csv"', '"?"', "data.file"),
    ],
)
def test_one_open_key_is_named_alone(given, left, key):
    with pytest.raises(fi.InputError, match=rf'still "\?": {key}$'):
        fi.load_problem(write_slab(SLAB_FILE.replace(given, left)))


def test_a_question_mark_may_mark_a_gap_or_stand_in_a_comment():
    assert len(fi.load_problem(write_slab(SLAB_FILE + 'missing = ["?"]\n# noise = "?"')).model.data) == 183


def test_an_older_draft_without_a_capacity_stays_valid():
    text = SLAB_FILE.replace("capacity = 3.9e6", "# capacity = 1").replace("= 22", "= 22  # EDIT: u at t = 0")
    model = fi.load_problem(write_slab(text)).model
    assert model.materials[0].capacity({}) == 1 and np.array_equal(model.data.values, readings().ravel())


@pytest.mark.parametrize(
    "content",
    [
        csv("Zeit [s];T1 [°C]", SECONDS, VALUES, separator=";").replace(".", ",").encode("cp1252"),
        csv("Time (s)\tT1", SECONDS, VALUES, separator="\t").encode("utf-16"),
        csv("Logger,7\nInterval,30\n\nNo,Elapsed,T1", range(12), SECONDS, VALUES),
        csv("T1,sd,Time", VALUES, 0.1 + VALUES / 1e3, SECONDS),
        csv("Time (min),T1 (°C),Battery (V)", SECONDS / 60, VALUES, 12 - SECONDS / 1e3),
        csv("Stamp,T1", stamps("%Y-%m-%dT%H:%M:%S"), VALUES),
    ],
    ids=["decimal commas", "UTF-16", "a preamble", "the time last", "minutes and volts", "an unnamed clock"],
)
def test_the_time_and_the_sensor_are_found(content):
    assert written(content)["equation"]["final_time"] == 330
    data = decided(places=[1], u='"degC"').model.data
    assert data.times == pytest.approx(SECONDS) and np.array_equal(data.values, VALUES)


def test_columns_that_share_a_name_go_by_their_numbers():
    assert list(written(csv("Time,T,T", SECONDS, VALUES, VALUES + 1))["data"][0]["sensors"]) == ["2", "3"]
    assert decided(places=[0.5, 1]).model.data.values == pytest.approx(np.r_[VALUES, VALUES + 1])


def test_a_table_of_places_and_times_has_no_sensors():
    (entry,) = written(csv("t,depth,moisture", np.repeat([5, 10], 6), np.tile(np.arange(6) / 5, 2), VALUES))["data"]
    assert entry == {"file": "a.csv", "t": "t", "x": "depth", "value": "moisture"} and decided().final_time == 10


def test_a_file_without_numbers_is_refused(command):
    Path("a.csv").write_text(csv("Time,State", SECONDS, ["on"] * 12))
    code, _, err = command("init", "interval", "a.csv")
    assert code == 2 and "a.csv" in err and not Path("problem.toml").exists()


@pytest.mark.parametrize(
    ("answer", "condition"),
    [
        ("Insulated", None),
        ("20", {"dirichlet": 20}),
        ("20 + t/60", {"dirichlet": "20 + t/60"}),
        ("Flux = 5e4", {"flux": 5e4}),
        ("flux 10*(20 - u)", {"flux": "10*(20 - u)"}),
        ("t1", {"dirichlet": {"file": "a.csv", "t": "Time", "value": "T1 (°C)"}}),
        ('"20"', {"dirichlet": {"file": "a.csv", "t": "Time", "value": "20 cm (°C)"}}),
    ],
)
def test_the_answers_for_a_boundary(answer, condition):
    assert written(LOG, {"boundary left": answer})["boundary"].get("left") == condition
    assert len(decided(places=[0.5, 0.7]).data) == (1 if "file" in str(condition) else 2)


@pytest.mark.parametrize(
    ("question", "answer", "refusal"),
    [
        ("The body", "0.05", "give 2 numbers"),
        ("The body", "0,05", "a point as the decimal mark"),
        ("The body", "0.05 0", "the lower corner first"),
        ("The body", "0 1e999", "not a number"),
        ("Its shape", "cylindrical", "did you mean 'cylinder'"),
        ("at the start", "22,5", "decimals with a point"),
        ("The capacity", "0", "greater than 0"),
        ("The capacity", "-7900*500", "greater than 0"),
        ("boundary left", "T2", r"The columns are 'T1 \(°C\)', '20 cm"),
        ("The place", "5 mm", "give 1 number and no unit"),
        ("unit of a", "kg", "no unit of a conductivity"),
    ],
)
def test_an_answer_that_cannot_be_meant_is_refused(question, answer, refusal):
    with pytest.raises(fi.InputError, match=refusal):
        written(LOG, {"The capacity": "4e6", question: answer})


@pytest.mark.parametrize(("capacity", "unit"), [("1", "m^2/s"), ("7900*500", "W/(m*K)"), ("4e6 + 900*u", "W/(m*K)")])
def test_the_unit_of_a_follows_from_the_capacity(capacity, unit):
    assert written(LOG, {"The capacity": capacity})["units"] == {"length": "m", "time": "s", "u": "degC", "a": unit}


def test_answers_complete_the_file_for_a_mesh():
    answers = {"unit of length": "m", "at the start": "20", "The capacity": "4e6", "inner": "flux 100"}
    answers |= {"outer": "insulated", "'T1": "(1.2, 0.3)", "'20 cm": "-"}
    written(LOG, answers, MESHES / "plate.msh")
    model = fi.load_problem("problem.toml").model
    assert np.unique(model.data.points, axis=0).tolist() == [[1.2, 0.3]] and np.array_equal(model.data.values, VALUES)
    assert [(condition.name, condition.flux({})) for condition in model.conditions] == [("inner", 100)]


def test_a_sensor_with_a_faulty_cell_is_proposed_so_that_the_cell_is_named():
    tables = written("t,T1,T2,remark\n0,20,20,ok\n1,about 21,20,ok\n2,22,21,3\n3,23,22,ok\n")
    assert list(tables["data"][0]["sensors"]) == ["T1", "T2"]


@pytest.mark.parametrize("name", ["Tiempo", "Время, мин", "aika"])
def test_the_time_of_a_log_is_found_in_any_language(name):
    (data,) = written(csv(f"{name};T1 (°C);T2 (°C)", SECONDS, VALUES, VALUES + 1, separator=";"))["data"]
    assert data["t"] == name and list(data["sensors"]) == ["T1 (°C)", "T2 (°C)"]


def test_a_column_may_be_a_mean_or_a_flux():
    answers = {"'inside'": "0.01", "'mass'": "Mean", "'outflow'": "flux"}
    point, mean, flux = written(csv("t,inside,mass,outflow", SECONDS, VALUES, VALUES, VALUES), answers)["data"]
    assert point["sensors"] == {"inside": 0.01} and mean == {
        "file": "a.csv",
        "t": "t",
        "value": "mass",
        "measures": "mean",
    }
    assert (flux["value"], flux["measures"], flux["over"]) == ("outflow", "flux", "?")


@pytest.mark.parametrize(("answer", "mark", "end"), [(",", ",", 2.5), (".", ".", 2500), ("", "?", "?")])
def test_an_open_decimal_mark_is_asked_for(answer, mark, end):
    tables = written(
        "t;T1;T2\n1,500;20,125;20,250\n2,000;25,125;21,250\n2,500;29,425;23,375\n", {"decimal mark": answer}
    )
    assert (tables["data"][0]["decimal"], tables["equation"]["final_time"]) == (mark, end)
    assert list(tables["data"][0]["sensors"]) == ["T1", "T2"]


def test_fahrenheit_is_put_in_celsius_which_goes_with_watts():
    assert written(csv("t (s),T (°F)", SECONDS, VALUES))["units"]["u"] == "degC"
