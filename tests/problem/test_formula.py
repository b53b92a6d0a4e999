import contextlib
import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrel as sr
from surrel.problem.formula import Formula
from surrel.problem.syntax import MAX_DEPTH, MAX_LENGTH

GRID = np.stack(np.meshgrid(*[[-2.0, -1, 0, 1, 2]] * 3), axis=-1).reshape(-1, 3)
POINTS = dict(zip("xyz", GRID.T, strict=True))


def margins(text, values, count=1):
    formula = Formula(text)
    return formula.system.margin(formula.components(values, {}, count))


def value(text, **values):
    return margins(text, {name: np.array([x], dtype=float) for name, x in values.items()})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *[("2*x^2", 18), ("-x^2", -9), ("2**-x", 1 / 8), ("2^x^2", 512), ("12/x/2", 2)],
        *[("1 - x - 1", -3), ("x*-x", -9), (".5e1 + 1. + x", 9), ("2 × x − 1", 5)],
        *[("hypot(x, 4, 12)", 13), ("hypot(-x)", 3), ("min(x, 2, 5)", 2), ("clip(x, 0, 1)", 1)],
        *[("where(x > 5, sqrt(-x), 7)", 7), ("(x > 1) + (x > 3) + (x >= 3)", 2)],
        *[("np.sqrt(x + 1) * math.pi", 2 * math.pi), ("ln(exp(x))", 3), ("x +\n\t1 ", 4)],
        *[
            ("sum(v^2)", 21),
            ("max(v) - min(v)", 3),
            ("v[0] + v[-1]", 5),
            ("sum(v[1:] * v[:2])", 10),
        ],
        *[("dot(v, v) * mean(v)", 49), ("sum(v > 1.5)", 2), ("sum(maximum(v, x))", 10)],
    ],
)
def test_values(text, expected):
    assert value(text, x=3, v=[1, 2, 4]) == pytest.approx(expected)


def test_any_word_can_name_a_variable():
    names = {"lambda": 2, "E": 3, "gamma": 5, "σ_y": 7, "pi": 11, "min": 13, "np": 17}
    assert value("lambda * E * gamma * σ_y * pi * min(min, np)", **names) == 30030


def test_a_chained_comparison_needs_both_parts():
    assert [value("1 < x < 2", x=x) <= 0 for x in (0, 1, 1.5, 2, 3)] == [0, 0, 1, 0, 0]


def test_components_stay_visible():
    formula = Formula("x >= 2 or (y <= 0 and min(z, x + 1) <= 0)")
    found = formula.components({name: np.array([3.0]) for name in "xyz"}, {}, 1)
    assert found.tolist() == [[-1, 3, 3, 4]]
    assert formula.system.probability(np.full((1, 4), 0.5)) == pytest.approx(1 - 0.5 * 0.625)


# Each strategy gives a text together with the values that it must have on the grid.
def joined(parts, forms):
    def build(form, a, b):
        return form.format(a[0], b[0]), forms[form](a[1], b[1])

    return st.builds(build, st.sampled_from(sorted(forms)), parts, parts)


ARITHMETIC = {
    **{"({} + {})": operator.add, "({} - {})": operator.sub, "{}*{}": operator.mul},
    **{"min({}, {})": np.minimum, "max({}, {})": np.maximum},
    "(-({})^2 + abs({}))": lambda a, b: abs(b) - a * a,
}
COMPARISONS = {
    **{"{} < {}": operator.lt, "{} <= {}": operator.le, "{} > {}": operator.gt},
    **{"{} >= {}": operator.ge, "{} == {}": operator.eq, "{} != {}": operator.ne},
}
LOGIC = {
    **{"({} and {})": operator.and_, "({} or {})": operator.or_},
    "not (not {} and {})": lambda a, b: a | ~b,
}
LEAVES = st.sampled_from([*POINTS.items(), *((str(k), np.full(len(GRID), k)) for k in (0, 1))])
NUMBERS = st.recursive(LEAVES, lambda parts: joined(parts, ARITHMETIC), max_leaves=6)
CONDITIONS = st.recursive(
    joined(NUMBERS, COMPARISONS), lambda parts: joined(parts, LOGIC), max_leaves=4
)


@given(NUMBERS)
def test_splitting_into_components_keeps_the_value(case):
    assert np.array_equal(margins(case[0], POINTS, len(GRID)), case[1])


@settings(max_examples=100)
@given(CONDITIONS)
def test_a_margin_fails_just_where_its_condition_holds_ties_included(case):
    assert np.array_equal(margins(case[0], POINTS, len(GRID)) <= 0, case[1])


PIECES = [*"xv1.()[]:,+-*/^<>=! '²é", "**", "not ", " and ", " or ", "min(", "sum(", "where(", "e9"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_gives_a_problem_or_a_refusal(text):
    variables = {"x": sr.normal(mean=0, std=1), "v": [1, 2, 3]}
    with contextlib.suppress(sr.InputError):
        assert sr.Problem(variables, text).component_count >= 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('__import__("os")', "character 12"),
        ("x.__class__", "found '.'"),
        ("(" * 10_000 + "x" + ")" * 10_000, "nested more than 50"),
        ("-" * 10_000 + "x", "nested more than 50"),
        ("x+" * MAX_LENGTH + "x", "the limit is"),
        ("(0 < " * 40 + "x" + " < 1)" * 40, "steps"),
        ("", "found the end"),
        ("2x", "an operator"),
        ("x = 3", "Compare with"),
        ("x if x > 0 else 1", "where"),
        ("1,5 - x", "decimal point"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("X - 1", "Did you mean 'x'"),
        ("log(x, 10)", "takes 1 argument"),
        ("x or x", "takes comparisons"),
        ("v - x", "3 values a point"),
        ("v[3]", "outside 0 to 2"),
        ("v[-4]", "outside 0 to 2"),
        ("sum(v * v[1:])", "different sizes"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.Problem({"x": sr.normal(mean=0, std=1), "v": [1, 2, 3]}, text)


def test_a_huge_power_overflows_as_a_float():
    assert value("9**9**9 - x", x=0) == math.inf


def test_formulas_within_the_limits_work():
    deep = "abs(1 - " * (MAX_DEPTH - 1) + "x" + ")" * (MAX_DEPTH - 1)
    assert value(deep, x=0.25) == 0.75
    assert value(" + ".join(["x"] * 5000), x=2) == 10_000


def test_an_undefined_part_is_never_read_as_safe():
    for text in ("min(sqrt(x), 1)", "sqrt(x) > 1 or x > 5", "where(sqrt(x) > 1, 1, 2)"):
        assert math.isnan(value(text, x=-1))
