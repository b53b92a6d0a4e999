import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import surrel as sr
from cases.problems import parametric
from surrel.analysis.verdict import verdict_on
from surrel.methods.hybrid.adaptive.loop import Loop
from tests.analysis.test_sweep import CURVED, RUNS, TIE, curved_pf


@pytest.mark.long
def test_it_lands_on_the_target_and_its_interval_holds_the_exact_value():
    held = 0
    for seed in range(5):
        RUNS.clear()
        found = sr.design(CURVED, {"reserve": (1, 8)}, beta=3.8, rng=seed)
        assert found.status == "ok" and found.calls == len(RUNS) < 100
        assert -special.ndtri(curved_pf(**found.values)) == pytest.approx(3.8, abs=0.05)
        assert RUNS[-16:] == [found.values["reserve"]] * 16 and 1 <= min(RUNS) <= max(RUNS) <= 8
        low, high = found.intervals["reserve"]
        held += curved_pf(low) > special.ndtr(-3.8) > curved_pf(high)
        assert 0 < high - low < 0.06
    assert held >= 4


def test_the_search_of_a_design_that_leant_on_another_still_stands_for_the_next():
    # With this seed, the second design searches, then leans on the first, and a third follows.
    column = parametric.column()
    found = sr.design(column.problem, {"F.mean": column.bounds}, beta=3.8, rng=7212010)
    assert found.status == "ok" and found.feasible and found.calls < 100


def test_a_limit_as_the_parameter_gives_a_quantile():
    problem = sr.Problem({"F": sr.lognormal(mu_log=1, sigma_log=0.3), "q": 1.0}, "F^2 >= q")
    found = sr.design(problem, {"q": (1, 1000)}, pf=0.01, rng=1)
    assert found.values["q"] == pytest.approx(np.exp(2 - 0.6 * special.ndtri(0.01)), rel=0.03)


def test_several_parameters_reach_the_least_cost():
    resistance = sr.normal(mean=10, std=1)
    variables = {"R": resistance, "Q": resistance, "S": sr.normal(mean=15, std=1), "price": 2}
    found = sr.design(
        sr.Problem(variables, "S >= R + Q"),
        {"R.mean": (5, 20), "Q.mean": (5, 20)},
        beta=3.5,
        cost="R.mean^2 + price * Q.mean^2",
        rng=1,
    )
    # The means must add up to this, and the cheapest split is 2 to 1.
    total = 15 + 3.5 * 3**0.5
    assert found.status == "ok" and found.cost == pytest.approx(2 / 3 * total**2, rel=0.01)
    assert sum(found.values.values()) == pytest.approx(total, abs=0.05 * 3**0.5)


@pytest.mark.parametrize(
    ("bounds", "nearest", "words"), [((6, 8), 8, "falls short"), ((12, 15), 12, "exceeds")]
)
def test_bounds_that_hold_no_answer_give_the_nearest(bounds, nearest, words):
    found = sr.design(TIE, {"R.mean": bounds}, beta=3.8, rng=1)
    assert (found.status, found.values) == ("no_solution", {"R.mean": nearest})
    assert words in found.verdict and found.verdict in found.result.warnings
    assert found.result.beta == pytest.approx((nearest - 5) / 2**0.5, abs=0.05)
    assert found.intervals == {"R.mean": None}


def test_a_cheapest_design_may_exceed_the_target():
    found = sr.design(TIE, {"R.mean": (12, 15)}, beta=3.8, cost=lambda **x: x["R.mean"], rng=1)
    assert (found.status, found.cost) == ("ok", 12) and "exceeds" in found.verdict


@pytest.mark.parametrize("budget", [5, 20])
def test_a_short_budget_confirms_nothing(budget):
    RUNS.clear()
    found = sr.design(CURVED, {"reserve": (1, 8)}, beta=3.8, rng=1, max_calls=budget)
    assert found.status == "budget_exhausted" and found.calls == len(RUNS) <= budget
    assert "not confirmed" in str(found) and found.intervals == {"reserve": None}
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"reserve": (1, 8)}, {}, "one of the two"),
        ({"reserve": (1, 8)}, {"beta": 3, "pf": 0.1}, "one of the two"),
        ({"reserve": (1, 8)}, {"pf": 2}, "between 0 and 1"),
        ({"reserve": (8, 1)}, {"beta": 3}, "below its upper"),
        ({"reserve": 8}, {"beta": 3}, "two numbers"),
        ({"x.std": (0, 1)}, {"beta": 3}, "With x.std = 0"),
        ({"reserve": (1, 8), "limit": (20, 30)}, {"beta": 3}, "give a 'cost'"),
        ({"reserve": (1, 8)}, {"beta": 3, "cost": "reserve * x"}, "The cost uses 'x'"),
        ({"reserve": (0, 8)}, {"beta": 3, "cost": "1 / reserve"}, "not one finite number"),
    ],
)
def test_bad_input_is_refused_before_any_run(vary, options, message):
    RUNS.clear()
    with pytest.raises(sr.InputError, match=message):
        sr.design(CURVED, vary, **options)
    assert not RUNS


def test_bounds_in_the_wrong_unit_end_early():
    variables = {"F": sr.lognormal(mean=1e6, cov=0.2), "h": 440}
    problem = sr.Problem(variables, "stress >= 20", model=lambda F, h: {"stress": F / h**2})
    found = sr.design(problem, {"h": (0.4, 0.7)}, beta=3.8, cost="2 * h", rng=1)
    assert (found.status, found.values) == ("no_solution", {"h": 0.7}) and found.calls <= 20
    assert "h = 440, far outside" in str(found) and "from 2 * h" in str(found)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["minimised"] == "2 * h"


def test_a_first_design_that_fails_everywhere_does_not_hide_a_safe_end():
    problem = sr.Problem({"S": sr.normal(mean=99, std=0.1), "limit": 99}, "S >= limit")
    found = sr.design(problem, {"limit": (-100, 100)}, beta=3, rng=1)
    assert found.status == "ok" and found.values["limit"] == pytest.approx(99.3, abs=0.01)


@pytest.mark.parametrize(
    ("beta", "search", "status", "words"),
    [
        (3.823, {}, "ok", "it has beta = 3.823. The search accepts a beta within 0.025"),
        (3.793, {}, "ok", "is 0.007 below the target"),
        (3.6, {"cut_short": True}, "budget_exhausted", "The calls ran out"),
        (-np.inf, {}, "not_converged", "with pf = 1."),
    ],
)
def test_the_verdict_says_how_near_the_target_is(beta, search, status, words):
    result = replace(sr.estimate(TIE, "form"), pf=special.ndtr(-beta), status="ok")
    found = verdict_on(result, 3.8, search, at_bound=False, cheapest=False)
    assert found[0] == status and words in found[1]


def window(low, high):
    """It fails on both sides, so beta is greatest for a centre of 3."""
    variables = {"x": sr.normal(mean=0, std=0.1), "centre": 3.0}
    model = lambda x, centre: {"f": centre + x}  # noqa: E731
    return sr.Problem(variables, f"f <= {low} or f >= {high}", model=model, vectorized=True)


@pytest.mark.parametrize("bounds", [(2, 4), (2.5, 9)])
def test_a_two_sided_specification_gives_a_window(bounds):
    found = sr.design(window(2.5, 3.5), {"centre": bounds}, beta=3.5, rng=1)
    assert found.status == "ok" and found.calls < 130 and "centre from 2.8" in str(found)
    assert np.array(found.feasible) == pytest.approx(np.array([[2.85, 3.15]]), abs=0.005)


def test_a_forbidden_band_gives_two_ranges():
    problem = window(2.5, 3.5).replace(limit_state="abs(f - 3) <= 0.2")
    found = sr.design(problem, {"centre": (2, 4)}, beta=3, rng=1)
    assert np.array(found.feasible) == pytest.approx(np.array([[2, 2.5], [3.5, 4]]), abs=0.01)


def test_a_window_that_is_closed_says_how_near_the_best_comes():
    found = sr.design(window(2.7, 3.3), {"centre": (2, 3.6)}, beta=3.5, rng=1)
    assert (found.status, found.feasible) == ("no_solution", [])
    assert found.result.beta == pytest.approx(-special.ndtri(2 * special.ndtr(-3)), abs=0.06)
    assert f"beta = {found.result.beta:.3f}" in found.verdict


def test_the_safest_design_is_the_centre(tmp_path):
    found = sr.design(window(2.6, 3.4), {"centre": (2.5, 5)}, safest=True, rng=1)
    assert found.status == "ok" and found.values["centre"] == pytest.approx(3, abs=0.01)
    assert found.target is found.feasible is None and "safer" in str(found)
    sr.write_report(found.problem, found, tmp_path / "page.html")
    with pytest.raises(sr.InputError, match="no target"):
        sr.design(found.problem, {"centre": (2.5, 5)}, safest=True, beta=3)


def test_a_design_with_a_gradient_in_many_variables_can_fall_back(monkeypatch):
    def gradient(x, a):
        return {"x": -np.ones(x.shape) / 6}

    variables = {"x": sr.normal(mean=0, std=1, size=36), "a": 3.0}
    problem = sr.Problem(
        variables, lambda x, a: a - x.sum(axis=1) / 6, gradient=gradient, vectorized=True
    )
    monkeypatch.setattr(Loop, "hopeless", lambda loop, event: event.view.has_failed)
    found = sr.design(problem, {"a": (1, 4)}, beta=2.5, rng=1)
    assert "fell back" in found.result.details["route"]
    assert found.result.beta == pytest.approx(found.values["a"], abs=0.08)
