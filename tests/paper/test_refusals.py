"""A scheme's refusal keeps its obstacle apart from its advice."""

import pytest
from cases import X, observe, rod, trace

import fem_inverse as fi
from fem_inverse.errors import CurveRefused, Inapplicable, located


@pytest.mark.parametrize(
    ("method", "problem", "kind", "obstacle", "advice"),
    [
        ("fixed-point", trace(), Inapplicable, "finds only 1 row at t = 1", "; use the method auto"),
        ("trace-flux", rod(data=fi.Data(X)), Inapplicable, "and there is none", "; use the method auto"),
        ("trace-pde", trace(), Inapplicable, "to match at the sensor at (1)", ". Give one value as known"),
        ("fixed-point", rod(settings=fi.Settings(curve=[[0], [2]])), CurveRefused, "(1.002)", "; add points"),
        ("fixed-point", rod(settings=fi.Settings(kappa=50)), CurveRefused, "curve was found", ". On the last one"),
    ],
)
def test_the_obstacle_names_its_place_and_holds_no_advice(method, problem, kind, obstacle, advice):
    with pytest.raises(kind) as refusal, located("rod.toml"):
        fi.reconstruct(observe(problem)[0], method)
    error = refusal.value
    assert error.obstacle.startswith("rod.toml: ") and error.obstacle.endswith(obstacle)
    assert str(error).startswith(error.obstacle + advice)
