"""Dense frames and logs are fitted through the means of bins, and give what all their rows would."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import SMOOTH, codes, coverage, error, raster, rod, square
from scipy.signal import lfilter

import fem_inverse as fi
from fem_inverse.arrays import rms
from fem_inverse.prepare import binning
from fem_inverse.prepare.bins import Bins
from fem_inverse.study.synthetic import synthesise

NOISE = 0.01
PIXELS, TIMES = raster(180), np.linspace(0, 1, 12_000)


def frame(values=None, **keys):
    return square(10, data=fi.Data(PIXELS, values, **keys))


def log(values=(None, None), **keys):
    return rod(cells=40, data=[fi.Data(x, own, TIMES, **keys) for x, own in zip((0.5, 1.0), values, strict=True)])


@cache
def truth(make):
    return synthesise(make(), SMOOTH)


def noisy(make, deviation=NOISE):
    values = np.random.default_rng(0).normal(truth(make).values, deviation)
    return values if make is frame else values.reshape(2, -1)


def named_rows(result):
    (message,) = (warning.message for warning in result.warnings if warning.code == "outliers")
    return [int(row) for row in re.findall(r"\d+", message.partition("rows")[2].partition("are gross")[0])]


@pytest.mark.parametrize(("make", "noise"), [(frame, NOISE), (log, 5 * NOISE)])
def test_the_answer_and_the_band_are_those_of_all_the_rows(make, noise, monkeypatch):
    """With less noise, a fit to all the rows of the log takes the error of its first time steps for a correlation."""
    problem = make(noisy(make, noise))
    assert len(Bins.of(problem.model).model.data) < len(problem.model.data) / 3
    binned = fi.reconstruct(problem)
    monkeypatch.setattr(binning, "BINNING", binning.Binning(fewest_rows=np.inf))
    whole, u = fi.reconstruct(problem), truth(make).u[10:-10]
    widths = [np.interp(u, result.coefficient.u, result.upper - result.lower) for result in (binned, whole)]
    assert np.abs(binned.coefficient(u) - whole.coefficient(u)).max() < 0.25 * widths[1].max()
    assert rms(np.log(widths[0] / widths[1])) < 0.1
    assert (binned.noise, binned.misfit) == pytest.approx((whole.noise, whole.misfit), rel=0.005)
    assert binned.predicted == pytest.approx(whole.predicted, abs=0.1 * noise) and not binned.warnings
    assert np.array_equal(binned.fit.measured, problem.model.data.values)


@pytest.mark.parametrize(("method", "found"), [("auto", [101, 20_001, 30_001]), ("fixed-point", [101, 30_001])])
def test_single_bad_pixels_are_named_and_left_out(method, found):
    """Only a fit knows the noise well enough for the one that is off by eight deviations."""
    values = noisy(frame)
    values[[100, 20_000, 30_000]] = truth(frame).values[[100, 20_000, 30_000]] + [50, 8 * NOISE, -1]
    result = fi.reconstruct(frame(values), method)
    assert named_rows(result) == found and codes(result) == {"outliers"} and len(result.predicted) == len(values)
    assert result.misfit == pytest.approx(NOISE, rel=0.02) and result.noise == pytest.approx(NOISE, rel=0.03)
    assert error(result.coefficient, truth(frame)) < 1.5


def test_rows_weigh_by_their_stated_noise():
    deviations = np.where(np.arange(len(TIMES)) % 2, NOISE, 30 * NOISE)
    result = fi.reconstruct(log(noisy(log, np.tile(deviations, 2)), noise=deviations))
    plain = fi.reconstruct(log(noisy(log)))
    assert np.median(result.upper - result.lower) < 2 * np.median(plain.upper - plain.lower)
    assert coverage(result, truth(log)) > 0.9 and not result.warnings
    assert result.noise == pytest.approx(np.sqrt(np.mean(deviations**2)))


def test_a_correlation_is_reported_for_the_rows_and_not_for_their_means():
    memory, rng = np.exp(-1 / 60), np.random.default_rng(1)
    drift = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(0, NOISE, (2, len(TIMES))))
    result = fi.reconstruct(log(noisy(log) + drift))
    for found in result.data_sets:
        assert found["noise"] == pytest.approx(np.sqrt(2) * NOISE, rel=0.1)
        assert found["correlation"] == pytest.approx({"time": 60 * TIMES[1], "share": 0.5}, rel=0.3)
    assert coverage(result, truth(log)) > 0.9 and not result.warnings


def test_counts_are_reported_with_the_noise_of_one_pixel():
    counts = np.random.default_rng(0).poisson(200 * np.maximum(truth(frame).values, 0)) / 200
    result = fi.reconstruct(frame(counts))
    assert result.data_sets[0]["growth"]["per_unit"] == pytest.approx(1 / 200, rel=0.15) and not result.warnings


@pytest.mark.parametrize(("size", "expected"), [(0.1, set()), (3, {"poor-fit"})])
def test_a_pattern_is_judged_against_the_noise_of_the_pixels(size, expected):
    pattern = size * NOISE * np.sin(9 * PIXELS[:, 1]) * np.sin(9 * PIXELS[:, 0])
    assert codes(fi.reconstruct(frame(noisy(frame) + pattern))) == expected


def test_bins_are_finer_at_a_front_and_keep_to_their_sensor_and_material():
    x = np.linspace(0, 1, 200_001)
    problem = replace(
        rod(data=fi.Data(x, np.tanh((x - 0.7) / 1e-4))),
        mesh=fi.box(0, 1, 50),
        regions={"coat": fi.Region(where="x < 0.3", coefficient=1), "sample": fi.Region(where="x > 0.3")},
    )
    bins = Bins.of(problem.model)
    means, rows = bins.model.data, problem.model.data
    assert np.array_equal(means.material[bins.labels], rows.material) and len(means) < 9000
    assert bins.counts[np.abs(means.points[:, 0] - 0.7) < 1e-4].max() < np.median(bins.counts) / 4
    assert means.values @ bins.counts == pytest.approx(rows.values.sum()) and np.all(means.times == 1)


def test_a_film_is_binned_in_time_too_and_its_last_frame_stays_by_itself():
    places, times = raster(40), np.linspace(0, 1, 401)
    data = fi.Data(np.tile(places, (len(times), 1)), np.repeat(times, len(places)), np.repeat(times, len(places)))
    means = Bins.of(square(8, data=data).model).model.data
    assert len(np.unique(means.times)) <= 103 and np.all(means.values[means.times == 1] == 1)
    assert means.values == pytest.approx(means.times, abs=1e-8)


@pytest.mark.parametrize("method", ["auto", "fixed-point"])
def test_a_dead_column_changes_nothing_though_it_is_half_of_its_bins(method):
    values, is_dead = noisy(frame), PIXELS[:, 0] == np.unique(PIXELS[:, 0])[120]
    sound, dead = (fi.reconstruct(frame(own), method) for own in (values, np.where(is_dead, -1, values)))
    assert named_rows(dead)[:10] == list(np.flatnonzero(is_dead)[:10] + 1)
    assert dead.coefficient(truth(frame).u) == pytest.approx(sound.coefficient(truth(frame).u), rel=0.01)
    assert np.median(dead.upper - dead.lower) == pytest.approx(np.median(sound.upper - sound.lower), rel=0.2)


def test_a_film_names_its_dead_pixel_alone_and_needs_no_finer_mesh(caplog):
    places, times = raster(64), np.linspace(0, 1, 9)[1:]
    at = {"points": np.tile(places, (len(times), 1)), "times": np.repeat(times, len(places))}
    values = np.random.default_rng(0).normal(synthesise(square(16, data=fi.Data(**at)), SMOOTH).values, NOISE / 3)
    values[700 :: len(places)] = 9
    with caplog.at_level("INFO", "fem_inverse"):
        result = fi.reconstruct(square(16, data=fi.Data(values=values, **at)))
    assert named_rows(result) == list(range(701, len(values), len(places))) and codes(result) == {"outliers"}
    assert "refining the mesh" not in caplog.text


@pytest.mark.parametrize("times", [np.repeat([0.2, 0.5, 1], 3000), np.geomspace(1e-9, 1, 9000)])
def test_no_bin_hides_the_noise_of_replicates_or_the_first_decades_of_a_log(times):
    values = np.random.default_rng(0).normal(np.log10(times), 1e-3)
    bins = Bins.of(rod(data=fi.Data(0.5, values, times)).model)
    assert len(bins.model.data) > 80 and np.abs(bins.model.data.values[bins.labels] - values).max() < 0.03 * 9
