"""The default method. Its figures over many seeds are measured in cases/benchmarks/benchmark.py."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

import surrel as sr
from cases.problems import generated
from cases.shared.witness import checked
from surrel import catalog
from surrel.catalog.uribe import plane, quadratic
from tests import hard_inputs as hard
from tests.hard_inputs import HARD_INPUTS, standard, tail
from tests.methods.test_hard_inputs import assert_right_or_honest, assert_well_formed
from tests.methods.test_statistics import faults


def black_box(function, dimension):
    return sr.Problem({"u": sr.normal(mean=0, std=1, size=dimension)}, function, vectorized=True)


def assert_right(result, pf, cov=0.05):
    assert result.status == "ok"
    assert result.cov <= cov
    assert_right_or_honest(result, pf)


def counted(name):
    """A catalogue problem, and the batches that its function is given."""
    problem, batches = catalog.get(name).black_box(), []

    def function(**values):
        batches.append(np.column_stack([values[key] for key in problem.space.random]))
        return problem.limit_state(**values)

    return sr.Problem(problem.variables, function, vectorized=True), batches


@pytest.mark.parametrize("row", HARD_INPUTS)
def test_hard_inputs(row):
    assert_right(sr.estimate(HARD_INPUTS[row].problem, rng=1), HARD_INPUTS[row].pf)


@pytest.mark.long
def test_unbiased_with_honest_intervals_on_problems_drawn_at_random():
    entries = [generated.entry(kind, d, 0) for kind in generated.KINDS for d in (2, 3)]
    runs = {
        entry.name: ([checked(entry.problem, rng=10 * i + s) for s in range(3)], entry.pf)
        for i, entry in enumerate(entries)
    }
    assert faults(runs) == []


@pytest.mark.parametrize("name", ["ode-1000", "lognormal-sum-160", "cantilever"])
def test_every_call_is_counted_and_none_is_repeated(name):
    problem, batches = counted(name)
    result, points = sr.estimate(problem, rng=2), np.vstack(batches)
    assert_right(result, catalog.get(name).pf)
    assert len(np.unique(points, axis=0)) == len(points) == result.calls <= 100


@pytest.mark.parametrize("max_calls", [1, 11, 12, 17, 30, 50])
@pytest.mark.parametrize("name", ["four-branch-7", "oscillator-0.6"])
def test_max_calls(name, max_calls):
    problem, batches = counted(name)
    result = sr.estimate(problem, rng=1, max_calls=max_calls)
    assert sum(map(len, batches)) == result.calls <= max_calls
    assert_right_or_honest(result, catalog.get(name).pf)
    assert result.interval is not None
    assert result.has_estimate == (result.interval[0] > 0)


def test_a_tighter_target_is_met_with_more_calls():
    """On a nearly exact surrogate, a larger pool would do it. So this limit state has a corner."""
    entry = catalog.get("RP25")
    usual = sr.estimate(entry.black_box(), sr.AdaptiveHybrid(target_cov=0.1), rng=1)
    tight = sr.estimate(entry.black_box(), sr.AdaptiveHybrid(target_cov=0.03), rng=1)
    assert_right(tight, entry.pf)
    assert tight.cov <= 0.03 < usual.cov
    assert tight.calls > usual.calls


def test_no_hidden_state_and_the_same_through_an_executor():
    method, problem = sr.AdaptiveHybrid(), standard("3 - u1 - 0.1*u2^2")
    before = np.random.get_state()  # noqa: NPY002
    first, second = (sr.estimate(problem, method, rng=7).to_dict() for _ in range(2))
    with ThreadPoolExecutor(2) as pool:
        assert first == second == sr.estimate(problem, method, rng=7, executor=pool).to_dict()
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_scale_changes_nothing():
    rows = ("constant", "tiny-scale", "huge-scale")
    first, *others = (sr.estimate(HARD_INPUTS[row].problem, rng=3) for row in rows)
    for other in others:
        assert other.pf == pytest.approx(first.pf, rel=0.05)
        assert other.calls == pytest.approx(first.calls, rel=0.2)


@pytest.mark.parametrize("problem", [hard.NO_FAILURE, standard("1 + 0*u1*u2*u3", 3)])
def test_no_failure_ends_soon_and_claims_no_bound(problem):
    result = sr.estimate(problem, rng=1)
    assert_well_formed(result)
    assert (result.status, result.interval) == ("no_failure_found", None)
    assert result.calls <= 100


def test_among_many_variables_finding_no_failure_is_left_to_a_sampler():
    result = sr.estimate(black_box(lambda u: np.ones(len(u)), 31), rng=1)
    assert result.status == "no_failure_found"
    assert "fell back" in result.details["route"]
    # The sampler may yet find failure, so the probes must not have warned that there is none.
    assert not any("with probes" in warning for warning in result.warnings)


@pytest.mark.long
def test_a_narrow_valley_is_followed_to_failure_that_no_probe_meets():
    entry = generated.entry("curved", 16, 0)
    assert_right(sr.estimate(entry.problem, rng=0), entry.pf)


def test_a_failed_run_is_an_error_that_names_the_point():
    with pytest.raises(sr.ModelError, match="u1 = ") as caught:
        sr.estimate(hard.FAILED_RUNS, rng=1)
    assert caught.value.point["u1"] > 3


def test_a_model_may_refuse_the_far_probes():
    def g(u):
        return np.where(np.linalg.norm(u, axis=1) > 8.5, np.nan, 3 - u[:, 0] + 0.05 * u[:, 1] ** 2)

    result = sr.estimate(black_box(g, 6), rng=1)
    assert result.status == "ok"
    assert any("probes far out" in warning for warning in result.warnings)


@pytest.mark.parametrize("shape", hard.WRONG_SHAPES)
def test_a_wrong_shape_is_refused(shape):
    with pytest.raises(sr.InputError, match="one number" if "one" in shape else r", 2\)"):
        sr.estimate(hard.WRONG_SHAPES[shape], rng=1)


@pytest.mark.parametrize(
    "options", [{"target_cov": 0}, {"target_cov": 2}, {"batch": 0}, {"samples": 100}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(sr.InputError, match=next(iter(options))):
        sr.AdaptiveHybrid(**options)


def test_a_minor_region_beside_the_main_one_has_no_more_than_its_own_probability():
    variables = {"u": sr.normal(mean=0, std=1, size=2)}
    problem = sr.Problem(variables, "u[0] >= 3.8 or 0.8 * u[0] + 0.6 * u[1] >= 4.4")
    result = sr.estimate(problem, rng=1)
    assert 0 < result.regions[1].share * result.pf <= 1.1 * tail(4.4)


def test_the_result_shows_the_audit_and_the_regions_in_physical_units():
    variables = {"a": sr.normal(mean=10, std=2), "b": sr.normal(mean=-5, std=0.1)}
    result = sr.estimate(sr.Problem(variables, "a >= 18 or b <= -5.42"), rng=1)
    first, second = result.regions
    assert first.share == pytest.approx(tail(4) / (tail(4) + tail(4.2)), abs=0.05)
    assert first.point == pytest.approx({"a": 18, "b": -5}, rel=0.01)
    assert second.point == pytest.approx({"a": 10, "b": -5.42}, rel=0.01)
    details = json.loads(json.dumps(result.to_dict()))["details"]
    assert details["surrogate_pf"] + details["audit"]["correction"] == pytest.approx(result.pf)
    assert details["audit"]["points"] == result.calls_by_stage["audit"]


STEEP = "4.5 - u[0] <= 0 or 20 * (4.5 + sum(u[1:]) / 2) <= 0"


@pytest.mark.parametrize("seed", range(3))
def test_the_components_of_a_condition_are_learnt_apart(seed):
    result = sr.estimate(sr.Problem({"u": sr.normal(mean=0, std=1, size=5)}, STEEP), rng=seed)
    assert_right(result, 2 * tail(4.5))
    assert result.calls <= 100


def test_a_models_outputs_are_learnt_apart():
    def model(u1, u2):
        return {"x": u1 + u2, "y": 1e6 * (u1 - u2)}

    result = sr.estimate(standard("max(abs(x), abs(y) / 1e6) >= 6", model=model), rng=1)
    assert_right(result, 4 * tail(6 / np.sqrt(2)))
    assert len(result.regions) == 4
    assert result.calls <= 50


def test_a_model_that_no_surrogate_can_learn_is_sampled(monkeypatch):
    # A surrogate that is full sooner saves the test's time.
    for limit in ("MOST_RUNS", "MOST_TAUGHT"):
        monkeypatch.setattr(f"surrel.methods.hybrid.adaptive.settings.{limit}", 80)

    def g(u1, u2):
        return 3 - u1 - np.sqrt(2) * special.ndtri(np.modf(1e4 * np.abs(u2) + 1e-9)[0])

    result = sr.estimate(standard(g, vectorized=True), rng=1)
    assert_right(result, tail(3 / np.sqrt(3)))
    assert result.details["route"].startswith("No surrogate")


def test_with_a_gradient_it_learns_on_a_subspace():
    result = sr.estimate(quadratic(1000), rng=1)
    assert_right(result, catalog.get("uribe-quadratic-5-1000").pf)
    assert result.calls <= 600
    assert result.gradient_calls <= 300
    assert "2 directions found from the gradients" in result.details["route"]


@pytest.mark.parametrize("dimension", [100, 200])
def test_without_a_gradient_a_plane_costs_little_more_than_its_variables(dimension):
    result = sr.estimate(black_box(plane(dimension).limit_state, dimension), rng=1)
    assert_right(result, tail(3.5))
    assert result.calls <= dimension + 50


def test_too_many_variables_fall_back_and_say_so_at_once():
    problem = black_box(lambda u: 2 - np.abs(u.sum(axis=1)) / np.sqrt(1001), 1001)
    seen = []
    result = sr.estimate(problem, rng=1, progress=seen.append)
    assert_right(result, 2 * tail(2))
    assert "fell back" in result.details["route"]
    (notice,) = (state for state in seen if state.notice)
    assert notice.calls == 0
    foretold = int(re.search(r"about ([\d,]+) more runs", notice.notice)[1].replace(",", ""))
    assert foretold / 4 < result.calls < 4 * foretold
    assert notice.notice.startswith(result.warnings[0])
