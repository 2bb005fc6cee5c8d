import re

import pytest
from cases import ROOT

from fem_inverse.diagnostics.verdict import REMEDIES, ranked, verdict_of
from fem_inverse.errors import Notice


@pytest.mark.parametrize(
    ("codes", "converged", "verdict"),
    [
        ([], True, "sound"),
        (["ignored-rows"], True, "sound"),
        (["ignored-rows", "outliers"], True, "doubtful"),
        (["a-code-of-a-later-version"], True, "doubtful"),
        (["outliers", "not-converged"], True, "unusable"),
        ([], False, "unusable"),
    ],
)
def test_the_heaviest_warning_decides(codes, converged, verdict):
    assert verdict_of([Notice(code, "") for code in codes], converged) == verdict


def test_weight_comes_first_and_then_the_model_before_the_data():
    notices = [Notice("ignored-rows", "a"), Notice("outliers", "b"), Notice("poor-fit", "c")]
    order = [notice.code for notice in ranked([*notices, Notice("wide-band", "d", "fatal")])]
    assert order == ["wide-band", "poor-fit", "outliers", "ignored-rows"]


def test_warnings_that_say_the_same_are_merged():
    subjects = ["log.csv, T1", "log.csv, T2", "other.csv", "log.csv, T1"]
    notices = [Notice("outliers", "row 4 is off").about(subject) for subject in subjects]
    merged = ranked([*notices, Notice("outliers", "row 9 is off").about("log.csv, T3")])
    assert [notice.message for notice in merged] == [
        "log.csv, T1, T2 and other.csv: row 4 is off",
        "log.csv, T3: row 9 is off",
    ]
    assert ranked(merged) == merged


def test_every_code_has_a_remedy():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "fem_inverse").rglob("*.py"))
    assert set(re.findall(r'(?:Notice|ValidationNotice)\(\s*"([\w-]+)"', source)) == set(REMEDIES)
