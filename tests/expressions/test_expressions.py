import contextlib
import math

import numpy as np
import pytest
from helpers import normal, problem, solve
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from calibrate.expressions import implicit, kinks
from calibrate.expressions.build import build
from calibrate.expressions.graph import ExpressionError, derivatives, leaf
from calibrate.expressions.interpolation import interp
from calibrate.expressions.parser import parse
from calibrate.expressions.program import Program


def compiled(text):
    node = build(parse(text), leaf)
    return Program(["x", "y"], [node, *derivatives([node], "x"), *derivatives([node], "y")])


def evaluate(text, x=2.0, y=3.0):
    return compiled(text)(np.float64(x), np.float64(y))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -4), ("x^y^2", 512), ("x**-1", 0.5), ("2 * x^y", 16), ("x - y - 1", -2), ("12 / x / y", 2),
        ("1 < x < y", 1), ("1 < y < x", 0), ("x == 2", 1), ("x × y − 1", 5), ("x·y²", 18), ("10% * x", 0.2),
        ("min(y, x, 5)", 2), ("clip(y, 0, x)", 2), ("where(x ≥ y, 1, 7)", 7), ("hypot(y, 4)", 5), ("1e1 + .5", 10.5),
        ("interp(x, [0, 4], [0, 1])", 0.5), ("interp(9, [0, x], [0, y])", 3), ("log10(100 * x / 2)", 2),
    ],
)  # fmt: skip
def test_values(text, value):
    assert evaluate(text)[0] == pytest.approx(value)


formulas = st.recursive(
    st.sampled_from(["x", "y", "1.7", "0.3"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "cos", "atan", "abs"]), inner),
        st.builds("{}(1 + ({})^2)".format, st.sampled_from(["sqrt", "log", "log10"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "hypot"]), inner, inner),
        st.builds("(2 + sin({}))^cos({})".format, inner, inner),
        st.builds("exp(tan(sin({})))".format, inner),
        st.builds("interp({}, [-1, y, 4], [x, 2, 0])".format, inner),
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(formulas)
def test_derivatives_agree_with_differences(text):
    with contextlib.suppress(ExpressionError):  # such as a division of constants by zero
        x, y, h = 0.83, 1.21, 1e-6
        value, by_x, by_y = evaluate(text, x, y)
        if np.isfinite([value, by_x, by_y]).all():
            assert by_x == pytest.approx((evaluate(text, x + h, y)[0] - evaluate(text, x - h, y)[0]) / 2e-6, 1e-5, 1e-6)
            assert by_y == pytest.approx((evaluate(text, x, y + h)[0] - evaluate(text, x, y - h)[0]) / 2e-6, 1e-5, 1e-6)


def test_the_untaken_side_does_not_spoil_a_derivative():
    assert evaluate("where(x > 0, sqrt(x), y)", x=-1) == [3, 0, 1]
    assert evaluate("sqrt(max(x, 0)) + y", x=-1) == [3, 0, 1]


def test_an_undefined_condition_is_not_taken_as_false():
    assert math.isnan(evaluate("where(sqrt(x) > 1, 1, 2)", x=-1)[0])


@settings(max_examples=400)
@given(
    st.text(max_size=30) | st.lists(st.sampled_from([*"xy0129.+-*/^()[],<>=% e", "min", "interp", "**"])).map("".join)
)
def test_any_text_gives_a_study_or_our_error(text):
    try:
        study = calibrate.load(problem(text, {"x": normal(1, 1), "y": normal(1, 1)}))
    except calibrate.InputError as error:
        assert "limit_states.g" in str(error)
    else:
        assert study.check()["valid"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('x')", "expected"), ("R.__class__", "does not exist"), ("9**9**9 - R", "finite"),
        ("(" * 101 + "R" + ")" * 101, "100 levels"), ("-" * 5000 + "R", "100 levels"), ("R+" * 10_000 + "R", "20,000"),
        ("sqr(R)", "sqrt"), ("2 R", "operator"), ("0,5 * R", "point"), ("clip(R, 1)", "clip(x, low, high)"),
        ("", "empty"), ("interp(R, [2, 1], [0, 1])", "increase"),
    ],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_bad_formulas_name_their_cause(text, cause):
    with pytest.raises(calibrate.InputError) as error:
        calibrate.load(problem(text, {"R": normal(1, 1)}))
    assert cause in str(error.value)


def test_formulas_at_the_limits_work():
    assert solve("(" * 100 + "R" + ")" * 100, {"R": normal(3, 1)})["beta"] == pytest.approx(3)
    assert solve("R+" * 9000 + "R", {"R": normal(3, 1)})["beta"] == pytest.approx(3)


def test_definitions_may_come_in_any_order_and_double_at_each_step():
    define = {f"a{i}": f"(a{i - 1} + a{i - 1}) / 2" for i in range(2000, 0, -1)} | {"a0": "R"}
    result = calibrate.load(problem("a2000", {"R": normal(3, 1)}) | {"define": define}).assess()
    assert result.components["beta"][0] == pytest.approx(3)


def test_a_cycle_is_refused_by_name():
    with pytest.raises(calibrate.InputError, match="a → b → a"):
        calibrate.load(problem("a", {"R": normal(3, 1)}) | {"define": {"a": "b + R", "b": "2 * a"}})


def test_any_identifier_is_a_name():
    variables = {name: normal(1, 0.5) for name in ("E", "e", "lambda", "γ_G")}
    study = problem("E + e + lambda + γ_G + beta * pi", variables) | {"constants": {"beta": 0}}
    assert calibrate.load(study).assess().components["beta"][0] == pytest.approx(4)


def test_the_smallest_value_skips_gaps_and_follows_the_governing_check():
    x, a = implicit.unknown(), leaf("a")
    # Allowed: 2–3 and above 7, and at least a.
    node = implicit.smallest([(x - 2) * (x - 3) * (x - 7), x - a], x, 0, 1e6)
    value, slope = Program(["a"], [node, *derivatives([node], "a")])(np.array([1, 2.5, 3.5, 8, 2e6]))
    np.testing.assert_allclose(value, [2, 2.5, 7, 8, np.nan])
    np.testing.assert_allclose(slope[:4], [0, 1, 0, 1], atol=1e-12)


@given(st.lists(st.integers(-9, 9), min_size=2, max_size=12), st.floats(-2, 13))
def test_the_cells_of_a_table_fill_the_line_and_agree_with_it(heights, x):
    node = interp(leaf("x"), list(range(len(heights))), heights)
    cells = [Program(["x"], cell)(np.float64(x)) for cell in kinks.cells(node) or [[node]]]
    found = [value for value, *margins in cells if min(margins, default=0) >= 0]
    assert found and found == pytest.approx([np.interp(x, range(len(heights)), heights)] * len(found), abs=1e-9)
