import json

import numpy as np
import pytest
from scipy import special

import surrel as sr
from tests.analysis.closed_forms import CASES, case

UNIT = sr.normal(mean=0, std=1)


def derivatives(found, keys, kind=""):
    return np.array([getattr(found, f"by_{moment}{kind}")[name] for name, moment in keys])


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "ce") for name in CASES), ("uniform", "subset")]
)
def test_derivatives_are_unbiased_and_their_errors_honest(name, method):
    problem, _, exact = case(name)
    runs = [sr.sensitivity(problem, sr.estimate(problem, method, rng=seed)) for seed in range(12)]
    misses = np.array([derivatives(run, exact) - list(exact.values()) for run in runs])
    scores = misses / [derivatives(run, exact, "_error") for run in runs]
    assert np.all(np.abs(scores.mean(axis=0)) < 4 / np.sqrt(12))
    assert 0.4 < np.sqrt(np.mean(scores**2)) < 1.6


@pytest.mark.parametrize("name", ["normals", "correlated", "lognormals"])
def test_design_points_give_exact_derivatives_where_form_is_exact(name):
    problem, _, exact = case(name)
    found = sr.sensitivity(problem, sr.estimate(problem, "form"))
    assert derivatives(found, exact) == pytest.approx(list(exact.values()), rel=0.01)
    assert not found.by_mean_error and "first-order" in str(found)


@pytest.mark.parametrize("method", ["form", "ce"])
def test_a_mean_that_has_failed_keeps_the_signs(method):
    problem = sr.Problem({"x": UNIT}, "x - 1")
    found = sr.sensitivity(problem, sr.estimate(problem, method, rng=1))
    assert [found.by_mean["x"], found.by_std["x"]] == pytest.approx([-0.242, -0.242], abs=0.07)


@pytest.mark.parametrize("method", ["form", "ce", "subset", "sdis", "adaptive"])
def test_importance_leaves_out_constants_and_costs_no_call(method):
    calls = []

    def g(c, R, S):
        calls.append(len(R))
        return c * R - S

    variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=5, std=1), "c": 1}
    problem = sr.Problem(variables, g, vectorized=True)
    result = sr.estimate(problem, method, rng=1)
    found = sr.sensitivity(problem, result)
    allowed = max(4 * found.importance_error.get("R", 0), 0.02)
    assert found.importance == pytest.approx({"R": 0.5, "S": 0.5}, abs=allowed) and allowed < 0.3
    assert sum(calls) == result.calls
    assert json.loads(json.dumps(found.to_dict()))["by_mean"]["R"] < 0


@pytest.mark.parametrize("order", ["abc", "cba"])
def test_importance_under_correlation_does_not_depend_on_the_order(order):
    problem = sr.Problem(
        dict.fromkeys(order, UNIT), "9 - a - 2 * b + 0 * c", correlation={("b", "c"): 0.7}
    )
    runs = [sr.sensitivity(problem, sr.estimate(problem, "ce", rng=seed)) for seed in range(20)]
    shares = np.array([[run.importance[name] for name in "abc"] for run in runs])
    assert shares.mean(axis=0) == pytest.approx([0.2, 0.8, 0], abs=0.01)
    claimed = np.mean([run.importance_error["a"] for run in runs])
    assert 0.6 < shares[:, 0].std() / claimed < 1.5


def test_a_variable_that_fails_in_both_tails_is_important_among_idle_ones():
    problem = sr.Problem({"x": UNIT, "idle": sr.normal(mean=0, std=1, size=100)}, "2.5 - abs(x)")
    found = sr.sensitivity(problem, sr.estimate(problem, "mc", rng=1))
    assert found.importance["x"] > 0.97 and len(found.by_mean) == 101
    exact = 2 * 2.5 * np.exp(-(2.5**2) / 2) / np.sqrt(2 * np.pi)
    assert abs(found.by_std["x"] - exact) < 4 * found.by_std_error["x"] < 0.3 * exact


def test_fields_and_heavy_tails_have_importance_but_no_derivatives():
    field = sr.gaussian_field(mean=0, std=1, length=1, points=[0, 1, 2], terms=3)
    problem = sr.Problem({"E": field, "h": sr.frechet(shape=1.5, scale=1)}, "6 - E[1] - log(h)")
    found = sr.sensitivity(problem, sr.estimate(problem, "ce", rng=1))
    assert set(found.importance) == {"E", "h"} and not found.by_mean
    assert "No derivatives for h" in str(found)


def test_results_with_nothing_to_go_on_are_refused():
    problem = sr.Problem({"x": UNIT}, f"{-special.ndtri(0.03)} - x")
    few = sr.estimate(problem, "mc", max_calls=100, rng=1)
    for other, result, message in [
        (problem, few, "too few failing|no estimate"),
        (problem, sr.Result.from_dict(sr.estimate(problem, "mc", rng=1).to_dict()), "--save"),
        (case("normals")[0], few, "another problem"),
        (few, problem, "problem first"),
    ]:
        with pytest.raises(sr.InputError, match=message):
            sr.sensitivity(other, result)
