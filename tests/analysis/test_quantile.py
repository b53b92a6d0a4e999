import json
import math

import numpy as np
import pytest
from scipy import special, stats

import surrel as sr
from cases.benchmarks.questions import DAKOTA, dakota

LOAD = sr.gumbel(mean=50, std=8)
RUNS = []


def rod(F, E):
    RUNS.append(F)
    return {"stretch": F / E, "stress": 2 * F}


ROD = sr.Problem({"F": LOAD, "E": sr.lognormal(mu_log=5, sigma_log=0.1)}, model=rod)


@pytest.mark.long
def test_the_short_column_of_dakota_over_seeds():
    found = [sr.quantile(dakota(), "g", pf=DAKOTA[1], tail="lower", rng=seed) for seed in range(4)]
    assert {each.status for each in found} == {"ok"}
    assert np.median([each.calls for each in found]) <= 52
    scores = [(each.value - DAKOTA[0]) / np.ptp(each.interval) * 2 * 1.96 for each in found]
    assert np.sqrt(np.mean(np.square(scores))) < 1.6
    assert all(np.ptp(each.interval) < 0.03 * abs(each.value) for each in found)


@pytest.mark.parametrize(
    ("of", "options", "exact"),
    [
        ("stress", {"pf": 1e-6}, 2 * float(LOAD.from_normal(np.array(special.ndtri(1 - 1e-6))))),
        ("1e9 * stretch / F", {"beta": 3, "tail": "lower"}, 1e9 * math.exp(-5.3)),
        ("E", {"pf": 0.3}, math.exp(5 + 0.1 * stats.norm.isf(0.3))),
    ],
)
def test_any_formula_in_any_unit_with_no_bracket_and_no_limit_state(of, options, exact):
    RUNS.clear()
    found = sr.quantile(ROD, of, rng=1, **options)
    assert (found.status, found.calls) == ("ok", len(RUNS))
    assert abs(found.value - exact) < np.ptp(found.interval) < 0.02 * exact
    assert json.loads(json.dumps(found.to_dict()))["value"] == found.value
    assert sr.Result.from_dict(found.to_dict()["result"]) == found.result


def test_a_response_that_jumps_past_the_probability_has_no_quantile():
    variables = {"x": sr.normal(mean=0, std=1), "y": sr.normal(mean=0, std=1)}
    problem = sr.Problem(variables, model=lambda x, y: {"count": float(x + y > 2)})
    found = sr.quantile(problem, "count", pf=1e-4, rng=1, max_calls=60)
    assert found.status != "ok" and found.value is found.interval is None
    assert "no estimate" in str(found)


def test_a_short_budget_gives_no_confirmed_value():
    found = sr.quantile(ROD, "stretch", pf=1e-5, rng=1, max_calls=16)
    assert found.status == "budget_exhausted" and found.calls <= 16
    assert found.interval is None or found.interval[1] == math.inf


@pytest.mark.parametrize(
    ("of", "options", "message"),
    [
        ("stretch >= 3", {"pf": 0.1}, "is a condition"),
        (3, {"pf": 0.1}, "a name or a formula"),
        ("stretch", {}, "one of the two"),
        ("stretch", {"pf": 0.1, "beta": 2}, "one of the two"),
        ("stretch", {"pf": 1.5}, "between 0 and 1"),
        ("stretch", {"pf": 0.1, "tail": "top"}, "upper"),
        ("stretch", {"pf": 0.1, "method": "mc"}, "default method"),
    ],
)
def test_bad_input_is_refused_before_any_run(of, options, message):
    RUNS.clear()
    with pytest.raises(sr.InputError, match=message):
        sr.quantile(ROD, of, **options)
    assert not RUNS


def test_every_other_question_needs_a_limit_state():
    for ask in (sr.estimate, lambda p: sr.sweep(p, "F", [1, 2]), lambda p: sr.compare(p, ["mc"])):
        with pytest.raises(sr.InputError, match="limit_state"):
            ask(ROD)
