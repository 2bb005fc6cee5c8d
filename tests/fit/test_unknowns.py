from dataclasses import replace

import pytest
from cases import ROD_FILE, X, codes, observe, observed, rod, square, write_rod

import fem_inverse as fi

LOGS = [fi.Data([x], times=X[4::4]) for x in (1, 0.8, 0.6)]


def driven():
    return rod(flux="q*(1 - exp(-8*t))", unknowns={"q": 3}, data=LOGS, cells=50)


def fit(problem, **unknowns):
    return fi.reconstruct(replace(problem, unknowns=unknowns))


def test_a_prior_is_weighed_against_the_data():
    problem = observed(driven, noise=1e-2)[0]
    value, error = fit(problem, q=1).unknowns["q"].values()
    both = fit(problem, q=fi.Unknown(value + 2 * error, error=error)).unknowns["q"]
    assert both["value"] == pytest.approx(value + error, abs=0.3 * error)
    assert both["error"] == pytest.approx(error / 2**0.5, rel=0.2)


def test_a_prior_fixes_the_scale_that_the_data_leave_open():
    problem = observe(replace(driven(), final_time=50, data=fi.Data(X)))[0]
    free = fit(problem, q=3)  # a steady profile shows only the ratio of q to a, so each is open and they are confounded
    assert codes(free) == {"scale-undetermined", "unknown-undetermined", "confounded"}
    assert any("cannot tell a(u) from q" in warning.message for warning in free.warnings)
    result = fit(problem, q={"guess": 3, "error": 0.15})
    assert not result.warnings and result.upper[400] / result.coefficient.a[400] == pytest.approx(1.1, abs=0.015)


@pytest.mark.parametrize(
    ("given", "value"),
    [({"guess": 1, "max": 2.95}, 2.95), ({"guess": 9, "min": 3.05}, 3.05), ({"guess": 1, "min": 1}, 3)],
)
def test_bounds_hold_and_do_not_trap(given, value):
    result = fit(observed(driven)[0], q=given)
    assert result.unknowns["q"]["value"] == pytest.approx(value, abs=5e-3)
    assert ("bound-conflict" in codes(result)) == (value != 3)


@pytest.mark.parametrize(
    ("problem", "true", "guess"),
    [
        (lambda: rod(flux="where(t < s, 3, 0)", unknowns={"s": 0.43}, data=LOGS, cells=50), 0.43, 0.7),
        (lambda: rod(source="10*(abs(x - s) < 0.05)", unknowns={"s": 0.4}), 0.4, 0.3),
        (lambda: rod(capacity="1 + 25*(abs(u - s) < 0.01)", unknowns={"s": 0.6}, data=LOGS, cells=50), 0.6, 0.5),
        (lambda: square(8, initial="x^2 + y^2 < s^2", final_time=0.05, boundaries={}, unknowns={"s": 0.57}), 0.57, 0.4),
    ],
    ids=["in t", "in x", "in u", "in 2-d"],
)
def test_an_unknown_that_moves_a_jump(problem, true, guess):
    # Jumps cost many time steps. These err by a hundredth of the noise, and by half as much as those of the fit.
    result = fit(observe(problem(), noise=5e-3, tolerance=5e-5)[0], s=guess)
    found = result.unknowns["s"]
    assert abs(found["value"] - true) < 3 * found["error"] < 0.06 and not result.warnings


def test_an_unknown_without_effect_is_named():
    assert codes(fit(replace(observed(rod)[0], source="0*k", unknowns={"k": 3}), k=3)) == {"unknown-undetermined"}


def test_two_problems_may_not_disagree_on_a_prior():
    problems = [replace(observed(driven)[0], unknowns={"q": fi.Unknown(3, error=error)}) for error in (1, 2)]
    with pytest.raises(fi.InputError, match="disagree on the prior"):
        fi.reconstruct(problems)


def test_the_keys_of_the_problem_file(tmp_path):
    text = ROD_FILE + "[unknowns]\nq = { guess = 3, error = 0.5, min = 0, max = '2*3' }\nr = 2"
    assert fi.load_problem(write_rod(tmp_path, text)).unknowns == {"q": fi.Unknown(3, error=0.5, min=0, max=6), "r": 2}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("error = 1", "`guess` is missing"),
        ("guess = 1, eror = 1", "did you mean 'error'"),
        ("guess = 1, error = 0", "error must be positive"),
        ("guess = 1, min = 2", "must lie between"),
        ("guess = 1, min = 1, max = 1", "must be below"),
    ],
)
def test_faulty_entries_are_refused(tmp_path, entry, message):
    with pytest.raises(fi.InputError, match=f"q: .*{message}"):
        fi.load_problem(write_rod(tmp_path, ROD_FILE + f"[unknowns]\nq = {{ {entry} }}"))
