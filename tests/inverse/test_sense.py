"""A problem with one mistaken input: the verdict names it. The data come from the exact solution for a = 2."""

import re
from dataclasses import replace

import numpy as np
import pytest

import fem_inverse as fi
from fem_inverse.diagnostics.initial import plateau_conflicts
from fem_inverse.diagnostics.plausibility import first_look
from fem_inverse.examples import write_example
from fem_inverse.inverse.methods import prepare

A, CAPACITY, FLUX, LENGTH, START, END = 2.0, 2e6, 5000.0, 0.02, 20.0, 300.0
PLACES, TIMES = (0.002, 0.008), np.linspace(0, END, 31)


def heated_slab(x, t):
    """With a constant flux at x = 0, and insulated at the other end (Carslaw and Jaeger, section 3.8)."""
    n, s, fourier = np.arange(1, 400)[:, None], x / LENGTH, A * t / (CAPACITY * LENGTH**2)
    series = np.sum(np.cos(n * np.pi * s) * np.exp(-((n * np.pi) ** 2) * fourier) / n**2, axis=0)
    return START + FLUX * LENGTH / A * (fourier + 1 / 3 - s + s**2 / 2 - 2 * series / np.pi**2)


def problem(times=TIMES, shift=0.0, places=PLACES, flux=FLUX, uncertainty=None, **changes):
    noise = np.random.default_rng(0).normal(0, 0.05, (len(PLACES), len(times)))
    data = [
        fi.Data(np.full(len(times), stated), heated_slab(x, times) + own + shift, times=times, uncertainty=uncertainty)
        for x, stated, own in zip(PLACES, places, noise, strict=True)
    ]
    given = {"initial": START, "capacity": CAPACITY, "boundaries": {"left": fi.Boundary(flux=flux)}} | changes
    return fi.Problem(fi.box(0, LENGTH, 20), final_time=END, data=data, **given)


def warnings_of(own):
    return list(first_look(prepare([own])[0])[1])


LATER = TIMES[1:]  # without the readings at the start, which give a wrong level away
MISTAKES = {
    "no capacity": (lambda: problem(capacity=1), "a `capacity` near 2e+06"),
    "specific heat": (lambda: problem(capacity=1000), "times greater"),
    "capacity too large": (lambda: problem(capacity=2e9), "times smaller"),
    "sign": (lambda: problem(flux=-FLUX), "Change the sign of `boundary.left.flux`"),
    "kelvins": (lambda: problem(LATER, shift=273.15), "273.15 added"),
    "other end": (lambda: problem(places=[LENGTH - x for x in PLACES]), "other end"),
    "initial": (lambda: problem(initial=30), "`initial` gives 30 where the readings at the start are 20"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_first_look_names_the_mistake(name):
    make, words = MISTAKES[name]
    (warning,) = warnings_of(make())
    assert warning.remedy and words in f"{warning.message} {warning.remedy}"


@pytest.mark.parametrize("stated", ["flat", "cylinder"])
def test_a_wrong_symmetry_is_named_though_a_curve_makes_up_for_most_of_it(stated):
    t, n, data = np.linspace(0.01, 0.4, 60), np.arange(1, 100)[:, None], []
    for seed, r in enumerate([0, 0.5]):  # in a sphere whose skin is at 1
        u = 1 + 2 * np.sum((-1.0) ** n * np.sinc(n * r) * np.exp(-((n * np.pi) ** 2) * t), axis=0)
        data.append(fi.Data(r + 0 * t, u + np.random.default_rng(seed).normal(0, 3e-4, len(t)), times=t))
    skin = {"right": fi.Boundary(dirichlet=1)}
    wrong = fi.Problem(fi.box(0, 1, 20), final_time=0.4, initial=0, boundaries=skin, data=data, symmetry=stated)
    result = fi.reconstruct(wrong, strict=False)
    assert result.verdict != "sound" and result.next_step.startswith('Write symmetry = "sphere"')


@pytest.mark.parametrize(("initial", "time", "is_conflict"), [(0.2, 1, False), (0.15, 1, True), (0.2, 8, False)])
def test_a_plateau_must_be_at_the_initial_value_unless_diffusion_has_raised_it(initial, time, is_conflict):
    x, n = np.linspace(0.05, 6, 80), np.arange(200)[:, None] + 0.5
    u = 1.1 - 0.9 * np.sum(2 / (n * np.pi) * np.sin(n * np.pi * x / 6) * np.exp(-((n * np.pi / 6) ** 2) * time), axis=0)
    data, surface = fi.Data(x, u + np.random.default_rng(0).normal(0, 0.003, 80)), {"left": fi.Boundary(dirichlet=1.1)}
    result = fi.reconstruct(
        fi.Problem(fi.box(0, 6, 40), final_time=time, initial=initial, boundaries=surface, data=data)
    )
    codes = {warning.code for warning in result.warnings} - {"range-condition", "flaw"}  # No reading is at the surface.
    assert codes == ({"initial-conflict"} if is_conflict else set())


def test_a_plateau_behind_a_front_is_no_conflict():
    x = np.linspace(0, 1, 60)
    wet, data = {"left": fi.Boundary(dirichlet=1)}, fi.Data(x, np.clip(1 - (x / 0.6) ** 12, 0, 1))
    wetted = fi.Problem(fi.box(0, 1, 20), final_time=1, initial=0, boundaries=wet, data=data)
    assert list(plateau_conflicts(prepare([wetted])[0])) == []


def test_a_model_that_cannot_reach_the_data_is_refused_with_the_likely_mistake():
    with pytest.raises(fi.InputError, match=r"half of the measured values .*273.15 added"):
        fi.reconstruct(problem(LATER, shift=273.15))


def test_a_first_look_at_a_right_problem_gives_the_time_to_cross():
    sentence, warnings = first_look(prepare([problem()])[0])
    found = re.fullmatch(r"with a = (\S+), .* about (\S+) to cross the body, and the run lasts (\S+)", sentence)
    assert warnings == ()
    assert [*map(float, found.groups())] == pytest.approx([A, LENGTH**2 * CAPACITY / A, END], rel=0.07)


def test_a_stated_offset_excuses_the_first_readings():
    assert [warning.code for warning in warnings_of(problem(shift=8))] == ["initial-conflict"]
    assert "initial-conflict" not in [
        warning.code for warning in warnings_of(problem(shift=8, uncertainty={"offset": 4}))
    ]


def test_a_right_problem_is_sound():
    result = fi.reconstruct(problem())
    assert (result.verdict, result.warnings) == ("sound", ())
    assert abs(result.constant["value"] - A) < 3 * result.constant["error"] < 0.1 * A


@pytest.mark.parametrize(
    ("name", "code", "step"),
    [("no capacity", "poor-fit", "Give `capacity`"), ("initial", "initial-conflict", "Correct `initial`")],
)
def test_a_senseless_result_is_unusable_and_has_no_symptoms(name, code, step):
    result = fi.reconstruct(MISTAKES[name][0](), strict=False)
    assert result.verdict == "unusable" and result.next_step.startswith(step)
    assert [w.code for w in result.warnings if w.code != "not-converged"] == [code]
    assert "means nothing" in str(result) and "95 % band" not in str(result)


def test_a_lesser_error_of_the_initial_value_is_a_flaw_that_the_fit_corrects():
    """Under a given flux, these data cannot tell it from an offset that the sensors share."""
    result = fi.reconstruct(problem(initial=25))
    assert result.verdict == "sound" and "write initial = 20" in str(result)
    assert "`initial` is 5 lower than stated" in result.next_step and "reads 5 low" in result.next_step
    assert result.coefficient.a == pytest.approx(A, rel=0.005)


def test_a_solution_that_runs_away_is_unusable(tmp_path):
    """From a start in kelvins, the fit makes the disc's loss so great that its solution explodes."""
    write_example("flash", tmp_path)
    result = fi.reconstruct(replace(fi.load_problem(tmp_path / "problem.toml"), initial=298), strict=False)
    assert result.verdict == "unusable" and "`initial`" in result.next_step
