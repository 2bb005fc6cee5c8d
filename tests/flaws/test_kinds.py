"""Each kind of flaw is found, at its true size, and a is the better for it."""

from dataclasses import replace

import numpy as np
import pytest
from cases import codes, raster
from rigs import BATH, HEATER, PLACES, T, U, as_exact, error, found, holds, measure, notes, slab, thermocouples
from scipy.special import erfc

import fem_inverse as fi

FILM = fi.Boundary(flux="20*(1 - u)")


def assert_cured(problem, kind, where, size):
    """The flaw is within three errors of its size, and a is right."""
    result = fi.reconstruct(problem)
    flaw = found(result, kind, where)
    assert abs(flaw["value"] - size) < 3 * flaw["error"] < abs(size) and flaw["probability"] > 0.5
    assert result.verdict == "sound" and codes(result) == {"flaw"}
    assert error(result) < 0.01 and holds(result) > 0.9
    return result


@pytest.mark.parametrize(
    ("true", "kind", "where", "size", "words"),
    [
        ({"source": "-0.2*u"}, "loss", "the body", 0.2, "the body loses about 0.2"),
        ({"left": replace(HEATER, capacity=0.05)}, "storage", "left", 0.05, "a capacity of its own, of about 0.05"),
        ({"start_time": -0.015}, "clock", "the drive", -0.015, "the drive began 0.015 earlier"),
        ({"initial": 0.02}, "initial", "initial", -0.02, "`initial` is 0.02 higher than stated"),
        ({"data": thermocouples((0.05, 0.28, 0.6))}, "place", "T2", 0.03, "T2 lies at an x that is 0.03 greater"),
    ],
    ids=lambda each: each if each in ("loss", "storage", "clock", "initial", "place") else "",
)
def test_a_flaw_of_a_heated_slab(true, kind, where, size, words):
    assert words in notes(assert_cured(measure(slab(), slab(**true)), kind, where, size))


@pytest.mark.parametrize(
    ("read", "kind", "size"),
    [
        (lambda u, t: u + 0.02, "offset", 0.02),
        (lambda u, t: 0.97 * u, "gain", -0.03),
        (lambda u, t: u + 0.02 * t, "drift", 0.02),
    ],
    ids=["offset", "gain", "drift"],
)
def test_a_flaw_of_one_thermocouple(read, kind, size):
    assert_cured(measure(slab(BATH), read={"T2": read}), kind, "T2", size)


def test_a_late_heater_is_not_taken_for_slow_thermocouples():
    data = thermocouples((0, 0.4, 1))
    late = fi.Boundary(flux="0.65*(t > 0.02)")
    assert_cured(measure(slab(data=data), slab(late, data=data), noise=5e-4), "clock", "the drive", 0.02)


def test_a_heater_that_began_within_one_reading_before_the_log_is_not_taken_for_an_uneven_start():
    assert_cured(measure(slab(), slab(start_time=-0.005), noise=3e-3), "clock", "the drive", -0.005)


def test_a_slow_thermocouple():
    first, *others = thermocouples()
    assert_cured(measure(slab(), slab(data=[replace(first, lag=0.03), *others])), "lag", "T1", 0.03)


def test_a_film_on_a_plunged_slab():
    assert "a film of about 20 lies" in notes(assert_cured(measure(slab(BATH), slab(FILM)), "film", "left", 0.05))


@pytest.mark.parametrize(
    ("log", "kind", "size"),
    [
        (lambda t: np.tanh(3 * t) + 0.02, "offset", 0.02),
        (lambda t: np.tanh(3 * t) - 0.03 * t, "drift", -0.03),
    ],
    ids=["offset", "drift"],
)
def test_a_flaw_of_the_sensor_that_drives_the_model(log, kind, size):
    table = fi.Tabulated(np.random.default_rng(1).normal(log(T), 3e-4), t=T, sensor="T0")
    true = slab(fi.Boundary(dirichlet="tanh(3*t)"))
    assert_cured(measure(slab(fi.Boundary(dirichlet=table)), true, noise=3e-4), kind, "T0", size)


def test_a_gain_of_the_driving_sensor_is_a_rival_of_one_that_all_others_share():
    table = fi.Tabulated(np.random.default_rng(1).normal(1.03 * np.tanh(3 * T), 3e-4), t=T, sensor="T0")
    problem = measure(slab(fi.Boundary(dirichlet=table)), slab(fi.Boundary(dirichlet="tanh(3*t)")), noise=3e-4)
    result = fi.reconstruct(problem)
    assert "T0 shows changes 3 % too large" in notes(result) and holds(result) > 0.9


def test_a_film_in_an_uptake_of_means():
    data = [fi.Data(None, times=T**2, measures="mean", name="balance")]
    problem = measure(slab(BATH, data=data), slab(FILM, data=data), a=0.5, noise=3e-4)
    result = fi.reconstruct(problem)
    assert found(result, "film")["value"] == pytest.approx(0.05, rel=0.1) and result.constant["sufficient"]
    assert error(result, 0.5) < 0.02 < 0.1 < error(fi.reconstruct(as_exact(problem), strict=False), 0.5)


def test_an_uptake_that_began_early_is_cured_though_the_free_curve_cannot_follow_it():
    data = [fi.Data(None, times=T[1:] ** 2, measures="mean", name="balance")]
    result = fi.reconstruct(measure(slab(BATH, data=data), slab(BATH, data=data, start_time=-0.025), a=1))
    assert found(result, "clock")["value"] == pytest.approx(-0.025, rel=0.05)
    assert result.verdict == "sound" and error(result, 1) < 0.02


def test_a_drifting_flux_meter():
    meter = fi.Data(None, times=T, measures="flux", over="right", name="meter")
    cell = slab(data=[meter], boundaries={"left": BATH, "right": fi.Boundary(dirichlet=0)})
    result = fi.reconstruct(measure(cell, read={"meter": lambda q, t: q - 0.02 * t}, a=1, noise=5e-4))
    assert found(result, "drift")["value"] == pytest.approx(-0.02, rel=0.15)
    assert result.constant["sufficient"] and error(result, 1) < 0.005


def test_a_shifted_profile_and_a_film_are_named_as_rivals():
    """To first order, a film of resistance R is a further layer of thickness a R."""
    x = np.linspace(0.02, 0.9, 150)
    values = np.random.default_rng(0).normal(erfc((x + 0.01) / (2 * np.sqrt(0.03))), 3e-3)
    result = fi.reconstruct(slab(BATH, mesh=fi.box(0, 1.5), data=fi.Data(x, values)))
    assert result.constant["sufficient"] and error(result, 0.03) < 0.02 and holds(result, 0.03) == 1
    assert all(words in notes(result) for words in ("a film of about", "greater than stated", "fit about as well if"))


def sheet(shift=0.0, **more):
    """Three frames of a sheet that is heated along one edge."""
    pixels = 0.1 + 0.8 * raster(16)
    frames = fi.Data(
        np.tile(np.add(pixels, [shift, 0]), (3, 1)), times=np.repeat([0.1, 0.4, 1], len(pixels)), name="camera"
    )
    return slab(fi.Boundary(flux="0.7*(1 + 0.5*cos(pi*y))"), mesh=fi.box([0, 0], [1, 1], 8), data=[frames], **more)


@pytest.mark.parametrize(
    ("true", "read", "kind", "size"),
    [
        ({"source": "-0.05*u"}, None, "loss", 0.05),
        ({"shift": 0.01}, None, "place", 0.01),
        ({}, lambda u, t: 1.02 * u, "gain", 0.02),
    ],
    ids=["loss", "place", "gain"],
)
def test_a_flaw_of_a_filmed_sheet(true, read, kind, size):
    result = fi.reconstruct(measure(sheet(), sheet(**true), read and {"camera": read}, noise=2e-3))
    # The camera's gain and the size of the flux cannot be told apart, and have opposite signs.
    assert abs(found(result, kind)["value"]) == pytest.approx(size, rel=0.15)
    assert result.verdict == "sound" and error(result) < 0.015 and holds(result) > 0.9


def test_a_poor_fit_is_searched_for_flaws_before_its_mesh_is_refined(caplog):
    """The curve that absorbs this loss varies 400-fold, and would ask for two finer meshes."""
    with caplog.at_level("INFO", "fem_inverse"):
        fi.reconstruct(measure(sheet(), sheet(source="-0.05*u"), noise=2e-3))
    assert "fitting again" in caplog.text and "refining the mesh" not in caplog.text.partition("fitting again")[0]


def test_an_uneven_start_of_a_filmed_sheet():
    result = fi.reconstruct(measure(sheet(), sheet(initial="0.02*cos(pi*y)"), noise=2e-3))
    assert found(result, "initial", "the start")["value"] == pytest.approx(0.02 / np.sqrt(2), rel=0.2)
    assert error(result) < 0.01 and holds(result) > 0.9


def test_a_film_on_a_block():
    data = thermocouples([[x, 0.1, 0.2] for x in PLACES])
    block = {"mesh": fi.box([0, 0, 0], [1, 0.3, 0.3], [8, 1, 1]), "data": data}
    result = fi.reconstruct(measure(slab(BATH, **block), slab(FILM), noise=2e-3))
    assert found(result, "film")["value"] == pytest.approx(0.05, rel=0.15)
    assert error(result) < 0.02 and holds(result) > 0.9


def test_an_error_of_no_known_kind_is_a_poor_fit_and_no_curve():
    def swing(u, t):
        return u + 0.01 * np.sin(17 * t) + 0.006 * np.sin(29 * t)

    problem = measure(slab(data=thermocouples([0.05])), read={"T1": swing}, a=0.5)
    result = fi.reconstruct(problem)
    assert found(result, "discrepancy")["value"] == pytest.approx(0.008, rel=0.4)
    assert result.verdict == "doubtful" and codes(result) == {"poor-fit"} and "no known cause" in str(result)
    assert result.constant["sufficient"] and error(result, 0.5) < 0.02 and holds(result, 0.5 + 0 * U) == 1
    assert np.corrcoef(result.fit.measured - result.fit.predicted, swing(0, T))[0, 1] > 0.9


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_real_singularity_is_not_smoothed_away_as_a_flaw(noise):
    """Philip's exact profile u = exp(-x / sqrt(t)) has a = (1 - log u) / 2."""
    x = np.linspace(0, 10, 201)
    data = fi.Data(x, np.random.default_rng(4).normal(np.exp(-x), noise))
    result = fi.reconstruct(slab(BATH, mesh=fi.box(0, 20), data=data))
    assert result.verdict == "sound" and not result.flaws
    assert error(result, (1 - np.log(U)) / 2) < 0.001 + 7 * noise
