"""What the user is told of the flaws, and the keys that state or exclude them."""

import csv
import json
import re
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from cases import codes
from front import entry
from rigs import BATH, HEATER, PLACES, A, T, as_exact, error, found, holds, measure, notes, slab, thermocouples

import fem_inverse as fi
from fem_inverse.study.synthetic import synthesise

INPUTS = Path(__file__).parent / "inputs"
SLAB_FILE = """
[mesh]
interval = [0, 1]
[equation]
final_time = 1
initial = 0
[boundary.left]
flux = 0.65
[[data]]
file = "log.csv"
sensors = { T1 = 0.05, T2 = 0.25, T3 = 0.6 }
"""


@cache
def flawless():
    return fi.reconstruct(measure(slab()))


@cache
def lossy():
    return measure(slab(), slab(source="-0.2*u"))


def write_slab(folder, problem, text=SLAB_FILE):
    columns = np.column_stack([T, *(data.values for data in problem.data)])
    np.savetxt(folder / "log.csv", columns, delimiter=",", header="t,T1,T2,T3", comments="")
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"


def test_without_flaws_the_curve_and_the_band_are_those_of_exact_inputs():
    usual, none = flawless(), fi.reconstruct(as_exact(measure(slab())))
    assert not usual.flaws and not usual.warnings
    for name, column in none.table().items():
        assert np.array_equal(usual.table()[name], column)
    assert np.array_equal(none.outer_lower, none.lower) and np.array_equal(none.outer_upper, none.upper)
    assert np.all(usual.outer_lower <= usual.lower) and np.all(usual.upper <= usual.outer_upper)
    assert usual.outer_width > usual.band_width and "inner band" in str(usual) and "inner band" not in str(none)


def test_the_outer_band_holds_a_flaw_that_the_data_cannot_show():
    """Between prescribed temperatures, a wrong capacity only scales a."""
    result = fi.reconstruct(measure(slab(BATH, capacity=2.02), slab(BATH, capacity=2), noise=2e-4))
    assert not result.flaws and holds(result, table="coefficient") < 0.2 and holds(result) == 1
    assert "Measure `capacity` more closely" in entry(result, "size of capacity")["remedy"]
    assert "measure `capacity` more closely" in result.next_step


def test_the_outer_band_keeps_that_flaw_beside_those_that_are_found():
    read = {"T2": lambda u, t: u + 0.008, "T3": lambda u, t: u + 0.012 * t}
    walls = {"left": fi.Boundary(dirichlet=fi.Tabulated(np.tanh(3 * T), t=T)), "right": fi.Boundary(dirichlet=0)}
    result = fi.reconstruct(measure(slab(boundaries=walls, capacity=2), read=read, noise=2e-4))
    assert {flaw["kind"] for flaw in result.flaws} == {"offset", "drift"}
    assert result.outer_width == pytest.approx(0.017, rel=0.15)


def test_a_second_problem_does_not_vouch_for_the_capacity_of_the_first():
    pairs = [[slab(fi.Boundary(dirichlet=wall), capacity=c) for c in (2.02, 2)] for wall in (1, "2*t")]
    result = fi.reconstruct([measure(*pair, seed=seed) for seed, pair in enumerate(pairs)])
    assert holds(result) == 1 and entry(result, "size of capacity")["effect"] == pytest.approx(1, rel=0.1)


def test_next_does_not_choose_between_rivals():
    result = fi.reconstruct(measure(slab(fi.Boundary(flux=0.65 * 1.03), capacity=1.001), slab(capacity=1.001)))
    assert result.next_step.startswith("Find out whether") and "write" not in result.next_step
    assert "each of T1, T2, T3 shows changes" in result.next_step and holds(result) > 0.9
    assert all(each["effect"] < 100 * result.band_width for each in result.budget if each["in_band"])


def test_a_curve_is_claimed_only_if_it_survives_the_flaws():
    problem = measure(slab(), slab(left=replace(HEATER, capacity=0.03)), a=0.5)
    assert fi.reconstruct(problem).constant["sufficient"] and not flawless().constant["sufficient"]
    assert np.ptp(fi.reconstruct(as_exact(problem)).coefficient.a) > 0.05


def test_the_headline_gives_the_constant_of_the_table():
    result = fi.reconstruct(measure(slab(), slab(source="-0.1*u"), a=0.5))
    assert result.flaws and result.coefficient.a == pytest.approx(result.constant["value"])


@pytest.mark.parametrize(
    ("true", "section"),
    [
        ({"source": "-0.2*u"}, "[equation]"),
        ({"start_time": -0.015}, "[equation]"),
        ({"initial": 0.02}, "[equation]"),
        ({"left": replace(HEATER, capacity=0.05)}, "[boundary.left]"),
    ],
    ids=["loss", "clock", "initial", "storage"],
)
def test_the_line_that_is_given_states_the_flaw(tmp_path, true, section):
    problem = measure(slab(), slab(**true))
    before = fi.reconstruct(fi.load_problem(write_slab(tmp_path, problem)))
    line, key = re.search(r'write ((\w+) = (?:"[^"]*"|[-\d.e]*\d))', notes(before)).groups()
    text = re.sub(rf"\n{key} = .*", "", SLAB_FILE).replace(section, f"{section}\n{line}")
    after = fi.reconstruct(fi.load_problem(write_slab(tmp_path, problem, text)))
    assert not after.warnings and error(after) < 0.01


def test_the_line_that_is_given_states_a_film():
    before = fi.reconstruct(measure(slab(BATH), slab(fi.Boundary(flux="20*(1 - u)"))))
    (flux,) = re.findall(r'write flux = "(.*)" under \[boundary.left\]', before.next_step)
    after = fi.reconstruct(measure(slab(fi.Boundary(flux=flux)), slab(fi.Boundary(flux="20*(1 - u)"))))
    assert not after.warnings and error(after) < 0.01


def test_the_line_for_a_long_table_keeps_its_places_apart():
    logs = measure(slab(), read={"T2": lambda u, t: u + 0.02}).data
    values = np.concatenate([each.values for each in logs])
    long = fi.Data(np.repeat(PLACES, len(T)), values, np.tile(T, len(PLACES)))
    assert 'uncertainty = { offset = 0.02, each = "place" }' in fi.reconstruct(slab(data=long)).next_step
    assert not fi.reconstruct(slab(data=replace(long, uncertainty={"offset": 0.02, "each": "place"}))).warnings


def test_sensors_that_err_alike_share_one_note_whose_line_allows_for_the_zero_of_the_unit():
    warm = {"left": fi.Boundary(dirichlet="300 + tanh(3*t)"), "initial": 300}
    log = fi.Tabulated(300 + np.tanh(3 * T), t=T, noise=0, uncertainty={"gain": 0})
    read = {f"T{i}": lambda u, t: 300 + 1.03 * (u - 300) for i in (1, 2, 3)}
    problem = measure(slab(**warm | {"left": fi.Boundary(dirichlet=log)}), slab(**warm), read, a=0.5)
    (note,) = fi.reconstruct(problem).warnings
    assert note.message.startswith("each of T1, T2, T3 shows changes 3 % too large")
    assert '{ gain = 0.03, offset = 9, shared = ["gain", "offset"] }' in note.remedy


def test_a_flaw_names_its_problem_and_a_sensor_of_several_problems_errs_once():
    def driven(name, rate, **true):
        log = fi.Tabulated(np.tanh(rate * T) + 0.02, t=T, noise=0, sensor="T0")
        stated = slab(fi.Boundary(dirichlet=log), name=name)
        return measure(stated, slab(fi.Boundary(dirichlet=f"tanh({rate}*t)"), **true), seed=rate)

    result = fi.reconstruct([driven("first", 2), driven("second", 4, source="-0.2*u")])
    assert {flaw["kind"]: flaw["where"] for flaw in result.flaws} == {"offset": "T0", "loss": "the body (in second)"}
    names = [entry["name"] for entry in result.budget]
    assert len(set(names)) == len(names) and error(result) < 0.01


def test_flaws_within_their_errors_share_one_note():
    places = np.linspace(0.05, 0.8, 6)
    offsets = {f"T{i + 1}": lambda u, t, c=c: u + c for i, c in enumerate([0.01, -0.008, 0, 0.006, 0, -0.01])}
    result = fi.reconstruct(measure(slab(data=thermocouples(places)), read=offsets))
    assert len(result.flaws) == 6 and len(result.warnings) == 5
    assert re.search("also allows for the offset of T[35], the offset of T[35],", result.warnings[-1].message)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_grossly_wrong_flux_is_a_poor_fit(factor):
    result = fi.reconstruct(measure(slab(fi.Boundary(flux=0.65 * factor)), slab()), strict=False)
    assert result.verdict != "sound" and "poor-fit" in codes(result) and not result.flaws


def test_a_gross_flaw_is_named_but_not_taken_in():
    result = fi.reconstruct(measure(slab(), read={"T2": lambda u, t: 1.25 * u}), strict=False)
    assert not result.flaws and result.warnings[0].code == "poor-fit"
    assert re.search("far better if T2 shows changes 2[45] % too large", result.warnings[0].message)


def test_no_advice_is_impossible():
    result = fi.reconstruct(fi.load_problem(INPUTS / "laminate" / "problem.toml"), strict=False)
    assert result.verdict == "unusable" and not result.flaws
    told = " ".join(f"{warning.message} {warning.remedy}" for warning in result.warnings)
    assert all(float(shift) < 0.005 for shift in re.findall(r"a y that is ([\d.e-]+) m", told))
    assert not re.search(r"top\d+ in log.csv lies at an? y that is \S+ m greater|(lag|capacity) = -", told)


def test_a_sensor_on_a_face_is_not_moved_out_of_the_body():
    """It reads as if it lay outside. Its first row is then an outlier, which must not count against its offset."""
    true = slab(data=thermocouples((0, *PLACES[1:])))
    result = fi.reconstruct(measure(true, read={"T1": lambda u, t: u + 0.02 * (t > 0)}), strict=False)
    assert found(result, "offset", "T1") and not re.search(r"T1 lies at an x that is \S+ smaller", str(result))


def test_only_the_listed_kinds_are_looked_for():
    result = fi.reconstruct(replace(lossy(), settings=fi.Settings(flaws=["loss", "film"])))
    assert {flaw["kind"] for flaw in result.flaws} == {"loss"}
    assert {entry["name"].split()[0] for entry in result.budget} == {"loss", "noise"}
    assert "usual flaws" not in str(result)


@pytest.mark.parametrize(
    ("value", "message"),
    [('"all"', "unknown kind"), ('["ofset"]', "offset"), ("true", "flaws must be"), ('["none"]', "unknown kind")],
)
def test_other_values_of_the_key_are_refused(tmp_path, value, message):
    with pytest.raises(fi.InputError, match=message):
        fi.load_problem(write_slab(tmp_path, lossy(), f"{SLAB_FILE}[reconstruction]\nflaws = {value}"))


@pytest.mark.parametrize(("kind", "read"), [("offset", lambda u, t: u + 0.02), ("drift", lambda u, t: u + 0.02 * t)])
def test_a_stated_uncertainty_replaces_the_usual_one(kind, read):
    result = fi.reconstruct(measure(slab(data=thermocouples(uncertainty={kind: 0.02})), read={"T2": read}))
    (correction,) = (each for each in result.corrections if each["sensor"] == "T2")
    assert not result.warnings and abs(correction["value"] - 0.02) < 3 * correction["error"] < 0.02
    assert entry(result, f"{kind} of T2")["stated"] and error(result) < 0.02


def test_a_gain_that_all_channels_share_does_not_average_out(tmp_path):
    problem = shutil.copytree(INPUTS / "shared-gain", tmp_path / "rig") / "problem.toml"
    apart = fi.reconstruct(fi.load_problem(problem))
    problem.write_text(problem.read_text().replace("gain = 0.01", 'gain = 0.01, shared = ["gain"]'))
    shared = fi.reconstruct(fi.load_problem(problem))
    assert apart.band_width == pytest.approx(0.0196 / np.sqrt(8), rel=0.15)
    assert shared.band_width == pytest.approx(0.0196, rel=0.1) and shared.verdict == "sound"
    assert np.all((shared.lower < 1.5) & (shared.upper > 1.5)) and len(shared.corrections) == 1


@pytest.mark.parametrize(
    ("uncertainty", "message"),
    [({"offset": 1, "shared": ["gain"]}, "has no size"), ({"gain": 0.01, "shared": True}, "shared lists the errors")],
)
def test_a_shared_error_needs_its_kind_and_size(uncertainty, message):
    with pytest.raises(fi.InputError, match=message):
        slab(data=thermocouples(uncertainty=uncertainty))


def test_the_files_hold_the_outer_band_and_the_flaws(command, tmp_path):
    code, out, err = command("reconstruct", write_slab(tmp_path, lossy()), "--out", "out", "--no-plots")
    assert code == 0 and out.index("95 % band") < out.index("inner band") and "note [flaw]: the body loses" in err
    (flaw,) = json.loads(Path("out/report.json").read_text())["flaws"]
    assert list(flaw) == ["kind", "where", "value", "error", "unit", "probability"]
    result = fi.load_result("out")
    assert result.flaws == [flaw] and holds(result) > 0.9 and "without flaws" in result.comparisons
    assert Path("out/outer-band.csv").read_text().startswith("u,lower,upper")
    assert np.all(result.outer_lower <= result.lower) and found(result, "loss")["probability"] > 0.9
    Path("out/outer-band.csv").write_text("u,lower,upper\n0,1,2\n")
    with pytest.raises(fi.InputError, match="different rows"):
        fi.load_result("out")


def test_the_summary_gives_both_sides_of_a_lopsided_band():
    a = flawless().coefficient.a
    assert "to within -1 to +8 %" in str(replace(flawless(), outer_lower=0.99 * a, outer_upper=1.08 * a))


def test_the_plot_shades_both_bands():
    axes = flawless().plot().axes[0]
    assert {"95 % band", "inner band"} <= {each.get_label() for each in axes.collections}


def test_a_simulated_rig_draws_only_the_kinds_that_are_looked_for():
    """An offset is the same in all the rows of a sensor. One rig in five has any."""
    problem = replace(measure(slab(mesh=fi.box(0, 1, 8))), settings=fi.Settings(flaws=["offset"]))
    exact = synthesise(problem, A, tolerance=1e-2).values
    errors = np.array([synthesise(problem, A, seed, 1e-2, flaws=True).values - exact for seed in range(30)])
    by_sensor = errors.reshape(30, len(PLACES), len(T))
    assert np.ptp(by_sensor, axis=2).max() < 1e-12 and 2 <= np.count_nonzero(errors.any(axis=1)) <= 12


def test_a_study_with_flaws_has_runs_of_its_own_and_scores_the_outer_band(command, tmp_path, no_workers):
    plan = ["study", write_slab(tmp_path, lossy()), "--coefficient", A, "--noise", "0.003", "--draws", "3"]
    rows = []
    for flags in ([], ["--flaws"]):
        assert command(*plan, *flags, "--no-plots", "--out", "out")[0] == 0
        rows += csv.DictReader(Path("out/study.csv").read_text().splitlines())
    exact, flawed = ({key: float(row[key]) for key in row if key.endswith("percent")} for row in rows)
    assert flawed["l2_percent"] != exact["l2_percent"] and flawed["outer_band_percent"] > flawed["band_percent"]
    assert flawed["outer_coverage_percent"] >= max(flawed["coverage_percent"], 85)
