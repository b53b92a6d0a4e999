"""The default on models as real solvers are. Its costs over many seeds are in the benchmarks."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import surrel as sr
from cases.problems import spoiled, systems
from cases.shared.witness import checked
from tests.hard_inputs import standard, tail
from tests.methods.hybrid.test_adaptive import assert_right, black_box

CASES = Path(__file__).parents[3] / "cases"


def holds(result, pf):
    return result.interval is None or result.interval[0] <= pf <= result.interval[1]


@pytest.mark.parametrize("kind", [kind for kind in spoiled.KINDS if kind != "noise"])
def test_each_spoiled_kind(kind):
    entry = spoiled.standard(kind, 0, dimension=4)
    result = sr.estimate(entry.problem, rng=0)
    assert_right(result, entry.pf)
    assert result.calls <= 1.5 * spoiled.KINDS[kind].target


def test_a_clipped_output_is_named_with_its_count():
    def sewer(u1, u2):
        return {"flooding": np.maximum(u1 + u2 - 5, 0)}

    result = sr.estimate(standard("flooding > 0", model=sewer, vectorized=True), rng=1)
    assert_right(result, tail(5 / np.sqrt(2)))
    assert re.match(r"The output 'flooding' is 0 in \d+ of \d+ runs", result.warnings[0])


def test_a_clipped_output_against_a_random_limit():
    def strain(u1):
        return {"plastic": np.maximum(u1 - 2, 0)}

    problem = standard("plastic >= 2 + 0.2 * u2", model=strain, vectorized=True)
    assert_right(sr.estimate(problem, rng=1), tail(4 / np.hypot(1, 0.2)))


@pytest.mark.parametrize(
    ("chance", "seed", "form"),
    [(1e-3, 2, "formula"), (1e-4, 3, "box"), (1e-5, 12, "box"), (1e-5, 12, "discrete")],
)
def test_a_rare_accident_is_found(chance, seed, form):
    entry = systems.accident(chance, form)
    result = sr.estimate(entry.problem, rng=seed)
    assert_right(result, entry.pf)
    if form != "discrete":
        place = re.search(r"jumps where v passes (\S+)\. ", " ".join(result.warnings))
        assert float(place[1]) == pytest.approx(chance, rel=0.01)


def test_a_model_that_changes_its_formula_at_one_value_of_a_variable():
    def g(u1, u2, u3):
        return np.where(u3 <= 0.5, 4 - u1 - 0.6 * u3 + 0.5 * u2, 3.4 - u1 + 0.6 * u3)

    v = np.linspace(-8, 8, 16_001)
    chances = special.ndtr(np.where(v <= 0.5, (0.6 * v - 4) / np.hypot(1, 0.5), -3.4 - 0.6 * v))
    result = sr.estimate(standard(g, 3, vectorized=True), rng=1)
    assert_right(result, np.average(chances, weights=stats.norm.pdf(v)))
    assert result.calls <= 200


def test_a_failure_with_no_slope_and_no_axis_is_followed_up():
    def g(u):
        return np.where(u[:, 1:].sum(axis=1) / np.sqrt(3) >= 4, np.nan, 4 - u[:, 0])

    variables = {"u": sr.normal(mean=0, std=1, size=4)}
    result = sr.estimate(sr.Problem(variables, g, vectorized=True, on_error="failure"), rng=1)
    assert_right(result, 2 * tail(4))


def test_a_failure_that_there_was_no_budget_to_explain_widens_the_upper_bound():
    entry = systems.accident(1e-4, "box")
    results = [sr.estimate(entry.problem, rng=seed, max_calls=36) for seed in range(6)]
    assert all(result.status == "budget_exhausted" for result in results)
    open_ended = [result for result in results if result.calls_to_target is None]
    assert open_ended and all(
        each.interval[1] > 2 * each.pf and not each.cov for each in open_ended
    )
    assert sum(holds(result, entry.pf) for result in results) >= stats.binom.ppf(0.05, 6, 0.9)


def test_a_probe_that_fails_far_more_deeply_than_predicted_is_followed_up():
    # With this seed, the only probe that fails in the accident lies where R < G is predicted too.
    entry = systems.accident(1e-4, "box")
    assert sr.estimate(entry.problem, rng=22).pf == pytest.approx(entry.pf, rel=0.15)


def test_fewer_calls_than_variables_give_no_false_interval():
    entry = spoiled.standard("smooth", 1, 300, falling=True)
    result = sr.estimate(entry.problem, rng=1, max_calls=80)
    assert result.status == "budget_exhausted" and holds(result, entry.pf)


@pytest.mark.long
def test_a_small_audit_says_what_it_could_miss_and_a_large_one_finds_it():
    entry = systems.narrow(-1, 0.02)
    small = sr.estimate(entry.problem, rng=0)
    assert small.details["audit"]["missable"] > abs(small.pf / entry.pf - 1) > 0.05
    assert "depends on the surrogate's own error estimate" in " ".join(str(small).split())
    large = sr.estimate(entry.problem, sr.AdaptiveHybrid(audit_samples=2000), rng=0)
    assert large.calls_by_stage["audit"] >= 2000 and holds(large, entry.pf)
    assert "needs no trust" in large.details["audit"]["sentence"]


def test_keeping_only_agreeing_audits_leaves_less_than_the_stated_error():
    def g(u1, u2):
        return np.where((u1 > 3.15) & (np.abs(u2 - 0.7) < 0.05), 1.0, 3 - u1)

    hole = tail(3.15) * (special.ndtr(0.75) - special.ndtr(0.65))
    method = sr.Hybrid("3 - u1", samples=300, final_samples=300, pool_samples=10_000)
    results = [checked(standard(g, vectorized=True), method, rng=s) for s in range(20)]
    ratios = np.array([result.pf for result in results]) / (tail(3) - hole)
    assert abs(ratios.mean() - 1) < hole / tail(3) / 2 + 3 * stats.sem(ratios)
    audits = [result.details["audit"] for result in results]
    # Most audits claim to be large enough for an error of this size, and those must have found it.
    claiming = [a for a in audits if a["missable"] <= hole / tail(3)]
    assert len(claiming) > len(audits) / 2
    assert all(a["disagreements"] for a in claiming)


@pytest.mark.parametrize("policy", ["failure", "safe"])
@pytest.mark.long
def test_what_rests_on_failed_runs_is_right_or_none(policy):
    def g(u1, u2):
        return np.where(u1 - 0.1 * u2**2 > 3.1, np.nan, 3 - u1 + 0.1 * u2**2)

    v, weights = special.roots_hermitenorm(40)
    resting = np.average(special.ndtr(-3.1 - 0.1 * v**2), weights=weights)
    problem = standard(g, vectorized=True, on_error=policy)
    told = [sr.estimate(problem, rng=seed).failed_probability for seed in range(2)]
    assert all(value is None or value == pytest.approx(resting, rel=0.2) for value in told)
    assert policy == "failure" or any(told)


def test_all_of_a_collapse_rests_on_failed_runs():
    result = sr.estimate(spoiled.standard("collapses", 1, dimension=3).problem, rng=1)
    assert result.failed_probability == pytest.approx(result.pf, rel=0.1)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.long
def test_the_interval_of_a_memory_cell_near_its_cliff_does_not_explode():
    problem = sr.load_study(CASES / "sram" / "cell.toml").problem
    problem = problem.replace(variables=problem.variables | {"limit": 250e-12})
    result = sr.estimate(problem, rng=1, max_calls=600, store=False)
    assert result.status == "ok" and result.cov <= 0.05
    assert result.pf == pytest.approx(3.87e-8, rel=0.2)


@pytest.mark.long
def test_the_frame_says_what_rests_on_its_collapses_or_nothing():
    pytest.importorskip("openseespy")
    problem = sr.load_study(CASES / "benchmarks/studies/collapse/study.toml").problem
    result = sr.estimate(problem, rng=1, max_calls=600, store=False)
    assert result.pf == pytest.approx(2.03e-6, rel=0.2)
    assert result.failed_probability in (None, pytest.approx(1.68e-6, rel=0.2))


def test_members_of_a_vector_are_learnt_and_reported_apart():
    entry = systems.members(as_vector=True, count=6)
    result = sr.estimate(entry.problem, rng=1)
    assert_right(result, entry.pf)
    assert result.calls <= 100
    assert [region.share for region in result.regions] == pytest.approx([1 / 6] * 6, abs=0.04)


def test_only_the_leading_stresses_of_a_mesh_get_a_surrogate():
    entry = systems.mesh(0, size=3000)
    result = sr.estimate(entry.problem, rng=0)
    assert_right(result, entry.pf)
    assert result.calls <= 200
    assert int(re.search(r"for (\d+) of 3,000 responses", result.details["route"])[1]) < 30


def test_a_vector_variable_under_max_and_abs():
    problem = sr.Problem({"u": sr.normal(mean=0, std=1, size=8)}, "2 * max(abs(u)) >= 9")
    result = sr.estimate(problem, rng=1)
    assert_right(result, 1 - (1 - 2 * tail(4.5)) ** 8)
    assert result.calls <= 100 and len(result.regions) == 16


def test_a_maximum_that_the_solver_took_is_split_and_named():
    entry = systems.members(as_vector=False, count=3)
    result = sr.estimate(entry.problem, rng=1)
    assert_right(result, entry.pf)
    assert len(result.regions) == 3
    assert any("max(y) >= limit" in warning for warning in result.warnings)


def test_the_result_says_how_thorough_the_search_was():
    problem = black_box(lambda u: 4 - u[:, 0], 6)
    full, short = (sr.estimate(problem, rng=1, max_calls=most) for most in (None, 14))
    assert full.details["search"]["thoroughness"] > 0.95 > short.details["search"]["thoroughness"]
