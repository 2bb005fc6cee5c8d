"""Reconstructions in round and layered bodies."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import COLD, codes, coverage, error, heated, observe, observed

import fem_inverse as fi
from fem_inverse.io.csv_columns import read_columns


def sandwich(places, conductance="glue", **more):
    t = np.linspace(0.01, 1, 100)
    return heated(
        fi.box(0, 1, 50, breaks={"x": [0.2, 0.8]}),
        fi.Data(np.repeat(places, len(t)), times=np.tile(t, len(places))),
        regions={
            "back": fi.Region(where="x < 0.2", coefficient=20, capacity=3),
            "sample": fi.Region(where="0.2 < x < 0.8"),
            "front": fi.Region(where="x > 0.8", coefficient="5 + u", capacity=0.5),
        },
        contacts=fi.Contact(between=["front", "sample"], conductance=conductance),
        **more,
    )


def glued():
    return sandwich([0.4, 0.7, 0.9], unknowns={"glue": 3})


def parted():
    ends = {"left": fi.Boundary(flux="2*(1 - exp(-8*t))"), "right": fi.Boundary(flux=0.5)}
    return sandwich([0.3, 0.7, 0.9], 0, boundaries=ends)


@pytest.mark.parametrize("guess", [0.3, 100])
def test_an_unknown_contact_is_found_and_a_is_reported_over_the_sample_alone(guess):
    problem, truth = observed(glued)
    result = fi.reconstruct(replace(problem, unknowns={"glue": guess}))
    glue = result.unknowns["glue"]
    assert abs(glue["value"] - 3) < 3 * glue["error"] < 0.03 and not result.warnings
    assert error(result.coefficient, truth) < 1 and coverage(result, truth) > 0.85
    assert problem.model.data.values.max() > 1.5 * truth.u[-1]
    assert result.range == pytest.approx(truth.u[[0, -1]], abs=0.01) == result.solution_range


def test_a_poor_contact_is_found_from_a_guess_that_is_far_too_good():
    problem, truth = observe(sandwich([0.3, 0.7, 0.9], 0.05))
    result = fi.reconstruct(replace(sandwich([0], unknowns={"glue": 5}), data=problem.data))
    assert result.unknowns["glue"]["value"] == pytest.approx(0.05, rel=0.01) and error(result.coefficient, truth) < 2


def test_sensors_in_the_plates_alone_serve():
    ends = {"left": fi.Boundary(gamma=5), "right": fi.Boundary(flux="3*(1 - exp(-8*t))")}
    problem, truth = observe(sandwich([0.1, 0.9], 10, boundaries=ends))
    result = fi.reconstruct(problem)
    assert error(result.coefficient, truth) < 1.5 and coverage(result, truth) > 0.85 and not result.warnings


def test_a_contact_that_is_as_good_as_perfect_is_undetermined():
    problem, truth = observe(sandwich([0.4, 0.7, 0.9], 1e7))
    result = fi.reconstruct(replace(sandwich([0], unknowns={"glue": 100}), data=problem.data))
    assert codes(result) == {"unknown-undetermined"} and error(result.coefficient, truth) < 1


def test_a_sample_that_no_heat_reaches_is_refused():
    problem, _ = observe(sandwich([0.9, 1], 0, boundaries={"left": COLD, "right": fi.Boundary(flux=1)}))
    with pytest.raises(fi.InputError, match="in the sought material the model's u stays at 0"):
        fi.reconstruct(problem)


def test_the_needle_example(command):
    assert command("example", "needle", "demo")[0] == 0
    result, truth = fi.reconstruct(fi.load_problem("demo/problem.toml")), read_columns(Path("demo/truth.csv"))
    assert result.coefficient(truth["u"]) == pytest.approx(truth["a"], rel=0.01) and not result.warnings
    assert not result.unknowns


@pytest.mark.parametrize(("conductance", "guess"), [("glue", 1), ("glue", 0), ("2*glue", fi.Unknown(1, min=0))])
def test_a_contact_that_has_come_apart_is_found_so(conductance, guess):
    problem, truth = observed(parted)
    given = sandwich([0], conductance, boundaries=problem.boundaries, unknowns={"glue": guess})
    result = fi.reconstruct(replace(given, data=problem.data))
    assert 0 <= result.unknowns["glue"]["value"] < 1e-3 and error(result.coefficient, truth) < 2 and result.converged


def test_what_is_given_of_the_sample_need_not_hold_at_the_plates_values():
    """Behind a poor contact the sample stays below 1, while the plate gets to 5."""
    problem = sandwich([0.4, 0.7, 0.9], 0.2, settings=fi.Settings(start="2 - u"))
    sample = fi.Region(where="0.2 < x < 0.8", capacity="1 - u/2")
    problem, truth = observe(replace(problem, regions={**problem.regions, "sample": sample}))
    for settings in (problem.settings, fi.Settings()):
        result = fi.reconstruct(replace(problem, settings=settings))
        assert problem.model.data.values.max() > 4 and error(result.coefficient, truth) < 3


def test_a_profile_through_a_thin_coat_is_no_slip_of_unit():
    coat = {"base": fi.Region(where="x < 0.999", coefficient=1000)}
    problem = heated(fi.box(0, 1, breaks={"x": [0.999]}), fi.Data(np.linspace(0.999, 1, 50)), regions=coat)
    problem, truth = observe(problem, "0.003*(1 + u)")
    result = fi.reconstruct(problem)
    assert error(result.coefficient, truth) < 1 and not result.warnings


def test_the_fields_of_a_fit_that_refined_its_mesh_keep_their_regions_and_the_jump(tmp_path):
    problem, _ = observe(sandwich([0.4, 0.7, 0.9], 3), noise=1e-5)
    fi.save_result(fi.reconstruct(replace(problem, mesh=fi.box(0, 1, 4, breaks={"x": [0.2, 0.8]}))), tmp_path / "out")
    fields = fi.load_result(tmp_path / "out").fields[0]
    x = fields.points[:, 0]
    assert len(fields.cells) >= 12 and x[fields.values["jump"] != 0] == pytest.approx([0.8, 0.8])
    assert np.array_equal(fields.cell_values["region"], 1 + np.digitize(x[fields.cells].mean(axis=1), [0.2, 0.8]))
