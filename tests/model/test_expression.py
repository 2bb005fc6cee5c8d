import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_inverse import InputError
from fem_inverse.model.expression import Expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*u^2", 9),
        ("-u^2", -4),
        ("2^3^2", 512),
        ("u**-1", 0.5),
        ("where(1 < u < 3, 5, 6)", 5),
        ("(u > 1) + (u > 0)", 2),
        ("-(u > 1 and not u > 3)", -1),
        ("max(u, 3, 1) + min(u, 1)", 4),
        ("erf(u) + erfc(u) + cos(pi)", 0),
        ("arctan2(u, u)*4", np.pi),
        ("1 +\n \N{MINUS SIGN}u", -1),
    ],
)
def test_values(text, value):
    assert Expression(text)(u=np.array([2.0])) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "u.real",
        "[1][0]",
        "lambda: 1",
        "open(u)",
        "1 if u else 2",
        "0,5",
        "2u",
        "1j",
        "u % 2",
        "u // 2",
        "1 # + u",
        "exp(u, 2)",
        "exp(x=1)",
        "",
        "9**9**9",
        "1/0",
        "1" + "0" * 400,
        "(" * 500 + "u" + ")" * 500,
        "-" * 3000 + "u",
        "u+" * 5000 + "u",
    ],
    ids=lambda text: text[:12],
)
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        Expression(text)


TOKENS = [*"u()+-*/^,<>. 019e", "**", "==", " and ", " not ", "exp(", "where(", "max(", "pi", "1e308", "True", "None"]


@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=15).map("".join)))
def test_any_text_gives_numbers_or_an_input_error(text):
    try:
        expression = Expression(text)
    except InputError:
        return
    with np.errstate(all="ignore"):
        assert np.asarray(expression(**dict.fromkeys(expression.variables, np.array([0.0, 2.0])))).dtype == float
