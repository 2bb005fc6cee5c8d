"""The meaning of a quantity does not depend on how it is spelt."""

import pytest
from cases import rod

import fem_inverse as fi
from fem_inverse.model.quantity import as_quantity, with_curves

ONES = [1, 1.0, "1", "1.0", "2/2", " (1) ", lambda: 1]
HEAT = fi.Units(length="cm", time="s", u="degC", a="W/(cm*K)")


def quantity(value):
    return as_quantity(value, ["x", "u", "h", "k"], "flux")


@pytest.mark.parametrize("one", ONES)
def test_a_constant_has_its_value(one):
    assert quantity(one).constant_value == 1


@pytest.mark.parametrize("value", ["u", "h", "1 + x", lambda u: 1, fi.Tabulated([1, 2], x=[0, 1])])
def test_what_has_a_variable_is_no_constant(value):
    assert quantity(value).constant_value is None


@pytest.mark.parametrize(
    ("text", "factor"),
    [("h", 1), (" (h) ", 1), ("+h", 1), ("2*h", 2), ("h*2", 2), ("h/0.01", 100), ("-2*-h", 2), ("(1 + 2)*h/4", 0.75)],
)
def test_a_positive_multiple_of_an_unknown_is_recognised(text, factor):
    assert quantity(text).scaling_unknown({"h", "k"}) == ("h", factor)


@pytest.mark.parametrize(
    "value", ["h + 1", "h^2", "-h", "h*x", "h*h", "h*k", "1/h", "0*h", "h/0", "abs(h)", "2*x", "2", lambda h: h]
)
def test_nothing_else_is_a_scaling_unknown(value):
    assert quantity(value).scaling_unknown({"h", "k"}) is None


def test_an_unknown_curve_may_be_a_scaling_unknown():
    def scaling(text):
        return with_curves(quantity(text), {"h": "u"}, "u").scaling_unknown({"h"})

    assert [scaling(text) for text in ("h", "3*h", "h*u")] == [("h", 1), ("h", 3), None]


@pytest.mark.parametrize("one", ONES)
def test_any_capacity_of_one_makes_a_the_diffusivity(one):
    problem = rod(capacity=one, units=fi.Units(length="m", time="s"))
    assert not problem.model.has_capacity
    assert problem.labels["a"] == "m²/s"


@pytest.mark.parametrize("one", ["1", "1.0", "2/2"])
def test_a_capacity_of_one_in_quotes_counts_as_stated(one):
    assert rod(capacity=one, units=HEAT).labels["capacity"] == "J/(cm³·K)"
    with pytest.raises(fi.InputError, match="none is given"):
        rod(units=HEAT)


@pytest.mark.parametrize(("text", "unit"), [("c", "J/(cm³·K)"), ("(c)", "J/(cm³·K)"), ("2*c", None), ("c + 1", None)])
def test_an_unknown_has_the_unit_of_its_key_only_if_its_factor_is_one(text, unit):
    assert rod(capacity=text, unknowns={"c": 2}, units=HEAT).labels.get("unknown c") == unit
