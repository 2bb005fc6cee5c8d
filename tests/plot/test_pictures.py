"""What the pictures show, also of very many rows."""

import io
import os
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import skfem
from cases import coefficient_figure, observed, square
from PIL import Image

import fem_inverse as fi
from fem_inverse.forward.fields import mesh_fields
from fem_inverse.inverse.result import Fit
from fem_inverse.io.results import fit_of
from fem_inverse.plot.charts import MAX_DOTS
from fem_inverse.plot.pictures import add_pictures, submit_pictures
from fem_inverse.plot.render_worker import NO_RENDERER, RenderWorker, wait_for
from fem_inverse.plot.scene import grid_of
from fem_inverse.plot.selection import MAX_OUTLIERS, MAX_ROWS, fields_to_draw, rows_to_draw

NOISE = 1e-3
EVEN = {"name": "data", "reads": "u", "misfit": NOISE, "noise": NOISE, "growth": None, "correlation": None}


@pytest.fixture(scope="module")
def result():
    return fi.reconstruct(observed(square)[0], "fixed-point")


@pytest.fixture(scope="module")
def worker():
    """A worker whose pyvista can render. CI installs a renderer, so there its absence is a failure."""
    with RenderWorker() as worker:
        error = wait_for(worker.submit_scene("warm_up")).error
        if error == NO_RENDERER and not os.environ.get("CI"):
            pytest.skip(error)
        assert error == ""
        yield worker


def frame(side):
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0, 1, side)] * 2))
    u, ones = x + y, np.ones(side**2, int)
    return Fit(
        {"x": x, "y": y}, 1.0 * ones, u, u + np.random.default_rng(0).normal(0, NOISE, side**2), ones, ones.copy()
    )


def test_a_frame_is_sampled_without_a_copy_and_keeps_its_outliers():
    fit, wild = frame(1700), [3, 1_500_000, 1_500_001, 2_889_999]
    fit.measured[wild] += NOISE * np.array([15, -20, 300, 12])
    tracemalloc.start()
    rows, peak = rows_to_draw(fit, [EVEN]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * fit.t.nbytes and len(pickle.dumps(rows)) < 3e6
    assert np.array_equal(rows.measured[rows.is_outlier], fit.measured[wild])
    assert np.std((rows.measured - rows.predicted)[~rows.is_outlier]) == pytest.approx(NOISE, rel=0.02)


def test_of_many_outliers_the_largest_stay():
    fit = frame(500)
    fit.measured[::250] += np.arange(1, 1001)
    rows = rows_to_draw(fit)
    assert np.array_equal(rows.measured[rows.is_outlier], fit.measured[::250][-MAX_OUTLIERS:])


def test_an_outlier_is_judged_by_the_noise_at_its_own_reading():
    fit = frame(500)
    fit.measured[:] = fit.predicted + (fit.measured - fit.predicted) * np.hypot(0.01, fit.predicted)
    fit.measured[1] += NOISE
    rows = rows_to_draw(fit, [EVEN | {"growth": {"floor": 0.01 * NOISE, "per_unit": 0, "relative": NOISE}}])
    assert rows.measured[rows.is_outlier].tolist() == [fit.measured[1]]


def test_a_log_beside_a_frame_stays_whole_and_data_sets_count_problem_by_problem():
    fit = frame(500)
    fit.data_set[-30:-10], fit.problem[-10:] = 2, 2
    rows = rows_to_draw(fit, [EVEN | {"noise": noise} for noise in (1, 2, 3)])
    assert np.bincount(rows.data_set).tolist() == [MAX_ROWS, 20, 10]
    assert np.array_equal(rows.deviation, rows.data_set + 1)


@pytest.fixture(scope="module")
def with_wild_pixel(result):
    fit = frame(600)
    fit.measured[180_300] += 50 * NOISE
    return replace(result, fit=fit)


def test_one_wild_pixel_of_a_frame_shows_in_the_chart(with_wild_pixel):
    fit = with_wild_pixel.fit
    dots = coefficient_figure(with_wild_pixel).axes[2].lines[0].get_ydata()
    assert len(dots) <= MAX_DOTS + 1 and dots.max() == (fit.measured - fit.predicted).max()


def test_one_wild_pixel_of_a_frame_shows_in_the_scene(with_wild_pixel, worker, tmp_path):
    assert add_pictures(with_wild_pixel, tmp_path, submit_pictures(worker, with_wild_pixel)) == []
    panel = np.asarray(Image.open(tmp_path / "fields.png").convert("RGB"), int)[:420, 960:]
    reddest = np.abs(panel - [180, 4, 38]).max(axis=2) < 5
    assert np.lib.stride_tricks.sliding_window_view(reddest, (7, 7)).all(axis=(2, 3)).any()


@pytest.mark.parametrize("dimension", [2, 3])
def test_pyvista_itself_draws_a_body_with_regions_a_curve_and_data(worker, dimension):
    """The commands fall back on matplotlib without a word, so their tests cannot tell that the scene is broken."""
    points = np.random.default_rng(0).random((50, dimension))
    problem = fi.Problem(
        fi.box([0] * dimension, [1] * dimension, 4),
        final_time=1,
        initial="x",
        regions={"steel": fi.Region(where="x > 0.75", coefficient=2)},
        data=fi.Data(points, values=points[:, 1]),
    )
    solution = fi.simulate(problem, 1e-3, steps=1, order=1)
    fields = fields_to_draw(mesh_fields(solution._run, np.exp), {})
    curve = [[0.1] * dimension, [0.9] * dimension]
    png, error = wait_for(worker.submit_scene("picture", fields, [curve], rows_to_draw(fit_of(solution))))
    assert error == ""
    above_colour_bars = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)[:420]
    u, a, residual = (np.mean(np.ptp(panel, axis=2) > 30) for panel in np.hsplit(above_colour_bars, 3))
    assert u > 0.1 and a > 0.1 and residual > 0.005
    assert np.all(above_colour_bars[:, :480] == [0, 255, 255], axis=2).sum() > 100  # the curve is cyan


@pytest.mark.parametrize("scale", [1, -0.05, 3e-9, -4e5])
def test_the_labels_stay_within_the_figure_and_off_the_other_axes(result, scale):
    fit = replace(result.fit, predicted=scale * result.fit.predicted, measured=scale * result.fit.measured)
    a = fi.Coefficient(abs(scale) * result.coefficient.u, 1e-3 * abs(scale) * result.coefficient.a)
    span = {"solution_range": a.range, "noise": abs(scale) * result.noise}
    figure = coefficient_figure(replace(result, fit=fit, coefficient=a, lower=None, iterates=[], **span))
    figure.draw_without_rendering()
    for axes in figure.axes:
        box = axes.get_tightbbox()
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert [other for other in figure.axes if box.overlaps(other.bbox)] == [axes]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", [skfem.MeshLine, skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex])
def test_the_scene_has_the_cells_of_the_mesh(kind, order):
    problem = fi.Problem(kind().refined(1), final_time=1, initial="x")
    grid = grid_of(fields_to_draw(mesh_fields(fi.simulate(problem, 0, steps=1, order=order)._run, np.exp), {}))
    size = ("Length", "Area", "Volume")[problem.model.domain.dimension - 1]
    assert grid.compute_cell_sizes()[size].sum() == pytest.approx(1)
