"""Further unknown curves, other things to measure, and the best constant."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cases import codes, coefficient_figure, coverage, error, observe, observed, rod
from front import T, U, front, logs, miss, wave

import fem_inverse as fi
from fem_inverse.examples import write_example
from fem_inverse.inverse.summary import headline
from fem_inverse.plot.pictures import add_pictures

LOGS = fi.Data(np.repeat([0.25, 0.5, 0.75, 1], 60), times=np.tile(np.linspace(0, 1, 61)[1:], 4))


def holds(curve, at, true):
    return np.mean((np.interp(at, curve.at, curve.lower) <= true) & (true <= np.interp(at, curve.at, curve.upper)))


def storing():
    return rod(capacity="1 + 0.6*sin(2*u)", data=LOGS, cells=16)


@pytest.mark.parametrize("guess", [0.1, 20])
def test_a_capacity_is_found_beside_a_from_any_guess(guess):
    problem, truth = observed(storing)
    result = fi.reconstruct(replace(problem, capacity="c", unknowns={"c": fi.Unknown(guess, of="u")}))
    found, u = result.unknown_curves["c"], truth.u[20:-60]
    assert not result.warnings and error(result.coefficient, truth) < 1 and coverage(result, truth) > 0.9
    assert (
        found(u) == pytest.approx(1 + 0.6 * np.sin(2 * u), rel=0.02) and holds(found, u, 1 + 0.6 * np.sin(2 * u)) > 0.9
    )


def test_a_heaters_history_is_found_saved_and_drawn(tmp_path):
    result = fi.reconstruct(front(logs(), fi.Boundary(flux="q"), unknowns={"q": fi.Unknown(0, of="t", min=0)}))
    found, t = result.unknown_curves["q"], T[3:-8]
    assert (
        miss(result)[0] < 0.03 and found(t) == pytest.approx(wave(0, t), abs=0.02) and holds(found, t, wave(0, t)) > 0.9
    )
    fi.save_result(result, tmp_path)
    assert add_pictures(result, tmp_path) == [] and (tmp_path / "unknown-q.png").exists()
    assert (tmp_path / "unknown-q.csv").read_text().startswith("t,value,lower,upper\n")
    loaded = fi.load_result(tmp_path)
    assert np.array_equal(loaded.unknown_curves["q"].upper, found.upper)
    assert (loaded.budget, loaded.constant, loaded.data_sets) == (result.budget, result.constant, result.data_sets)
    assert json.loads((tmp_path / "report.json").read_text())["unknown_curves"] == {"q": "t"}


def test_a_film_coefficient_is_found_beside_a_formula():
    left = fi.Boundary(flux="h*(2 - u)")
    unknowns = {"h": fi.Unknown(1, of="u", min=0), "a0": 1, "a1": 0}
    result = fi.reconstruct(front(logs(), left, unknowns=unknowns, settings=fi.Settings(formula="a0 + a1*u")))
    u = U[U > 0.35]
    assert miss(result)[0] < 0.01 and result.unknown_curves["h"](u) == pytest.approx(u / (2 - u), rel=0.03)


def test_without_a_flux_the_data_cannot_tell_a_from_the_capacity():
    result = fi.reconstruct(
        front(
            logs(),
            right=fi.Boundary(dirichlet=lambda t: wave(1, t)),
            capacity="c",
            unknowns={"c": fi.Unknown(2, of="u")},
        )
    )
    assert any(w.code == "confounded" and "cannot tell a(u) from c" in w.message for w in result.warnings)


@pytest.mark.parametrize(
    "data",
    [
        {"values": wave(0, T), "measures": "flux", "over": "left"},
        {"values": (wave(0, T) ** 2 - wave(1, T) ** 2) / 2 + 0.3 * (wave(0, T) - wave(1, T)), "measures": "mean"},
    ],
    ids=["flux", "mean"],
)
def test_a_is_found_from_something_other_than_u(data):
    noisy = np.random.default_rng(0).normal(data["values"], 2e-4 * np.ptp(data["values"]))
    result = fi.reconstruct(front(fi.Data(times=T, **data | {"values": noisy})))
    assert miss(result)[0] < 0.02 and miss(result)[1] > 0.9 and "poor-fit" not in codes(result)
    assert np.isnan(result.fit.coordinates["x"]).all()


def test_a_response_changes_nothing_but_the_unit():
    sets = logs()
    volts = [replace(s, values=4000 - 900 * s.values, response="4000 - 900*u") for s in sets[1:]]
    plain, mixed = (fi.reconstruct(front(data)) for data in (sets, [sets[0], *volts]))
    assert mixed.coefficient(U) == pytest.approx(plain.coefficient(U), rel=1e-3) and not mixed.warnings
    assert len(coefficient_figure(mixed).axes) == 7


def test_an_experiment_that_was_already_running():
    result = fi.reconstruct(front(logs(), initial={"from": "data"}))
    assert miss(result)[0] < 0.02 and miss(result)[1] == 1 and not result.warnings


def test_the_misfit_of_a_constant_does_not_swell_a_stated_uncertainty(tmp_path):
    write_example("slab", tmp_path)  # whose temperatures tell only a over the capacity
    problem = fi.load_problem(tmp_path / "problem.toml")
    found = fi.reconstruct(replace(problem, capacity="c", unknowns={"c": fi.Unknown(6e5, error=3e4)})).constant
    assert not found["sufficient"] and 0.05 < found["error"] / found["value"] < 0.06


def test_the_constant_fits_best_and_leads_the_summary_only_where_it_suffices():
    problem = front(logs())
    varying = fi.reconstruct(problem)
    assert not varying.constant["sufficient"] and headline(varying).startswith("a(u) is between")
    flat = fi.Coefficient(varying.coefficient.u, np.full(len(varying.coefficient.u), 2.0))
    assert headline(replace(varying, coefficient=flat)).startswith("a(u) is about 2 for")
    misfits = [
        np.std(
            fi.simulate(problem, k * varying.constant["value"], tolerance=1e-3).predicted - varying.fit.measured, mean=0
        )
        for k in (0.9, 1, 1.1)
    ]
    assert np.argmin(misfits) == 1
    flat = fi.reconstruct(observe(rod(cells=20, settings=fi.Settings(flaws="none")), 1.7, 0.01)[0])
    assert flat.constant["sufficient"] and abs(flat.constant["value"] - 1.7) < 3 * flat.constant["error"] < 0.01
    assert headline(flat).startswith("These data show no dependence on u")


def test_the_papers_schemes_refuse_what_they_cannot_take():
    with pytest.raises(fi.InputError, match="needs u itself"):
        fi.reconstruct(front(logs(lag=0.1), fi.Boundary(flux=1)), "trace-flux")
