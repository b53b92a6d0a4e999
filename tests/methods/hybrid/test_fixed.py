import dataclasses
import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

import surrel as sr
from cases.shared.witness import checked
from surrel import catalog

UNIT = sr.normal(mean=0, std=1)
CANTILEVER = catalog.get("cantilever")


def normals(count, g):
    return sr.Problem({f"u{i + 1}": UNIT for i in range(count)}, g)


def hybrid(surrogate, **options):
    return sr.Hybrid(surrogate, **{"pool_samples": 10_000} | options)


def assert_near(result, pf):
    assert result.status == "ok"
    assert result.cov < 0.07
    assert result.pf == pytest.approx(pf, rel=3.5 * result.cov + 1e-4)


@pytest.mark.parametrize("family", ["gaussian", "gm", "vmfm", "vmfnm"])
@pytest.mark.parametrize(
    "g", ["4 - u1 - 0.1 * u2^2", "1e6 * u1 >= 4e6 or (u2 <= -2.5 and 0.01 * u3 > 0.02)"]
)
def test_an_exact_surrogate_gives_plain_ce_to_the_last_digit(family, g):
    problem = normals(3, g)
    plain = sr.estimate(problem, sr.CrossEntropy(family=family), rng=3)
    result = sr.estimate(problem, sr.Hybrid(g, audit=False, family=family), rng=3)
    assert (result.pf, result.interval) == (plain.pf, plain.interval)
    assert result.details["levels"] == plain.details["levels"]
    assert result.calls == 100 * (len(plain.details["levels"]) + 1)
    assert result.status == {"ok": "approximate"}.get(plain.status, plain.status)
    audited = sr.estimate(problem, hybrid(g, family=family), rng=3)
    assert audited.details["corrected_pf"] == audited.details["surrogate_pf"] == plain.pf


@pytest.mark.parametrize("options", [{"band": 0.1}, {"target_cov": 0.02}])
def test_a_function_as_its_own_surrogate_gives_plain_ce(options):
    problem = sr.Problem({"a": UNIT, "b": UNIT}, lambda a, b: 5 - a - b, vectorized=True)
    plain = sr.estimate(problem, sr.CrossEntropy(target_cov=options.get("target_cov")), rng=1)
    method = sr.Hybrid(problem.limit_state, audit=False, **options)
    assert sr.estimate(problem, method, rng=1).pf == plain.pf


def test_the_monte_carlo_hybrid_recovers_monte_carlo():
    problem = normals(2, "3 - u1")
    plain = sr.estimate(problem, sr.MonteCarlo(target_cov=None, max_samples=200_000), rng=2)
    method = sr.Hybrid("3.1 - u1 + 0.02 * u2", audit=False, monte_carlo_samples=200_000)
    result = sr.estimate(problem, method, rng=2)
    assert (result.pf, result.interval) == (plain.pf, plain.interval)
    assert result.details["surrogate_pf"] < 0.8 * plain.pf
    assert result.calls <= 500
    audited = sr.estimate(problem, dataclasses.replace(method, audit=True), rng=2)
    assert_near(audited, special.ndtr(-3))


@pytest.mark.parametrize("max_calls", [None, 300])
@pytest.mark.parametrize(
    "surrogate", ["4 - u1", "1 + 0 * u1", "min(3.9 - u1, 3.5 - u2)", sr.pce.Regression(2)]
)
def test_every_call_is_counted_and_no_point_is_run_twice(surrogate, max_calls):
    seen = []

    def g(u1, u2):
        seen.append(np.column_stack([u1, u2]))
        return np.minimum(4 - u1, 4.2 + u2)

    problem = sr.Problem({"u1": UNIT, "u2": UNIT}, g, vectorized=True)
    result = sr.estimate(problem, hybrid(surrogate), rng=5, max_calls=max_calls)
    points = np.vstack(seen)
    assert result.calls == len(points) == len(np.unique(points, axis=0))
    assert result.calls == sum(result.calls_by_stage.values()) <= (max_calls or math.inf)
    assert len(result.details["pairs"]["true"]) == len(result.details["pairs"]["surrogate"]) <= 2000
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(("name", "order"), [("cantilever", 7), ("lognormal-sum-0", 2)])
@pytest.mark.long
def test_the_audited_interval_is_unbiased_and_covers(name, order):
    entry = catalog.get(name)
    method = hybrid(sr.pce.project(entry.problem, order))
    results = [checked(entry.problem, method, rng=seed) for seed in range(40)]
    ratios = np.array([result.pf for result in results]) / entry.pf
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / math.sqrt(len(ratios))
    assert sum(r.interval[0] <= entry.pf <= r.interval[1] for r in results) >= 34
    assert all(result.status == "ok" for result in results)


@pytest.mark.parametrize("seed", range(1000, 1005))
@pytest.mark.parametrize(
    ("count", "branch"), [(2, "4.5 + u2"), (5, "20 * (4.5 + (u2 + u3 + u4 + u5) / 2)")]
)
def test_a_branch_that_the_surrogate_lacks_is_found(count, branch, seed):
    problem = normals(count, f"min(4.5 - u1, {branch})")
    result = sr.estimate(problem, sr.Hybrid("4.5 - u1"), rng=seed)
    assert_near(result, 2 * special.ndtr(-4.5))
    assert "sampling the true model instead" in result.warnings[-1]
    assert sr.estimate(problem, hybrid("4.5 - u1"), rng=seed, max_calls=300).status != "ok"


@pytest.mark.parametrize("seed", range(4))
def test_a_projection_ruined_by_the_pole_does_not_mislead(seed):
    ruined = sr.pce.Projection(12, grid="sparse", rule="gauss")
    assert_near(sr.estimate(CANTILEVER.problem, hybrid(ruined), rng=seed), CANTILEVER.pf)


def test_regions_of_the_surrogate_are_kept_or_dropped_as_the_true_model_says():
    both = "min(10 * (4 - u1), 4.2 - u2)"
    result = sr.estimate(normals(2, both), hybrid(both), rng=1)
    assert_near(result, special.ndtr(-4) + special.ndtr(-4.2))
    assert [region.beta for region in result.regions] == pytest.approx([4, 4.2], abs=0.05)
    result = sr.estimate(normals(2, "4.2 - u2"), hybrid(both), rng=1)
    assert_near(result, special.ndtr(-4.2))
    assert len(result.regions) == 1


@pytest.mark.parametrize("surrogate", ["1 + 0 * u1", "u1 - 4", "4 - u2", "where(u1 > 3, -1, 1)"])
def test_a_useless_surrogate_costs_calls_and_not_the_answer(surrogate):
    result = sr.estimate(normals(2, "4 - u1"), hybrid(surrogate), rng=1)
    assert_near(result, special.ndtr(-4))


RS = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=5, std=1), "c": 1}


@pytest.mark.parametrize(
    ("variables", "g", "pf"),
    [
        ({"X": sr.lognormal(mean=500, std=270)}, "3000 - X", 7.3817e-5),
        ({"X": sr.gumbel(loc=10, scale=2)}, "30 - X", 4.5399e-5),
        ({"X": sr.gumbel(mean=10, std=2)}, "30 - X", 1.5110e-6),
        ({"X": sr.exponential(mean=1)}, "40 - X", 4.2484e-18),
        ({"u": UNIT}, "u - 1", 0.84134),
        ({"u": UNIT}, "u - 5000", 1.0),
        ({"u": UNIT}, "min(1, 3 - u)", 1.3499e-3),
        ({"u": UNIT}, "where(u >= 3, -1, 1)", 1.3499e-3),
        ({"u": UNIT}, "where(u > 3.2, -1/0, where(u < -1, 1/0, 3 - u))", 1.3499e-3),
        ({"u": UNIT, "v": UNIT}, "9 - u * v", 1.5433e-5),
        (RS, "c * R - S", 2.0348e-4),
        (RS, "round(1e4 * (c * R - S)) / 1e4", 2.0348e-4),
        ({"lambda": UNIT, "σ_y": 18}, "σ_y + -2*lambda^2", 2.6998e-3),
        ({"E": UNIT}, "3 < E < 3.5", 1.11727e-3),
    ],
)
def test_awkward_problems_through_a_projection(variables, g, pf):
    result = sr.estimate(sr.Problem(variables, g), hybrid(sr.pce.Projection(3)), rng=1)
    assert_near(result, pf)


def test_correlated_variables():
    x = sr.lognormal(mean=1, std=1)
    problem = sr.Problem({"a": x, "b": x}, "400 - a * b", correlation={("a", "b"): 0.999})
    pf = special.ndtr(-math.log(800) / math.sqrt(2 * math.log(2) * 1.999278))
    assert_near(sr.estimate(problem, hybrid(sr.pce.Projection(4)), rng=1), pf)


@pytest.mark.parametrize("audit", [False, True])
def test_no_failure_gives_no_bound_that_rests_on_the_surrogate(audit):
    result = sr.estimate(normals(1, "1 + u1^2"), sr.Hybrid("1 + u1^2", audit=audit), rng=1)
    assert (result.status, result.pf, result.interval) == ("no_failure_found", 0, None)
    assert result.calls < 1500


def test_the_scale_of_g_changes_nothing():
    first, *others = (
        sr.estimate(
            sr.Problem(RS, f"{scale} * (c * R^1.1 - S)"), hybrid(sr.pce.Projection(1)), rng=1
        )
        for scale in (1, 1e-12, 1e12)
    )
    for result in others:
        assert (result.pf, result.calls) == pytest.approx((first.pf, first.calls), rel=1e-6)


def test_a_run_leaves_no_state_and_is_the_same_through_an_executor():
    problem = sr.Problem(RS, lambda R, S: R**1.1 - S)
    method, state = hybrid(sr.pce.Regression(2)), np.random.get_state()[1].copy()  # noqa: NPY002
    with ThreadPoolExecutor(2) as executor:
        assert sr.estimate(problem, method, rng=1, executor=executor) == sr.estimate(
            problem, method, rng=1
        )
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_a_failed_run_is_an_error_that_says_whose_it_is():
    broken = "3.2 - u1 + 0 * sqrt(3 - u1)"
    with pytest.raises(sr.ModelError, match="u1 = 3"):
        sr.estimate(normals(1, broken), hybrid("3.2 - u1"), rng=1)
    with pytest.raises(sr.ModelError, match="The surrogate failed"):
        sr.estimate(normals(1, "3 - u1"), hybrid(lambda u1: 1 / 0), rng=1)


def test_trouble_far_from_the_failure_domain_does_not_end_the_run():
    model = normals(2, "3 - u1 + 0 * sqrt(4.4 + u1)")
    result = sr.estimate(model, hybrid("3 - u1 + 0 * sqrt(4 - u2)"), rng=1)
    assert_near(result, special.ndtr(-3))
    assert "surrogate gave no value" in " ".join(result.warnings)
    assert "model could not be run" in " ".join(result.warnings)


def test_a_store_serves_a_second_run(tmp_path):
    method = hybrid(sr.pce.Regression(5))
    first, second = (sr.estimate(CANTILEVER.problem, method, store=tmp_path) for _ in range(2))
    assert (second.pf, second.stored_calls) == (first.pf, first.calls)


def test_small_samples_stay_unbiased():
    method = hybrid("4.2 - u1 - u2", samples=20, final_samples=20, pool_samples=3000)
    results = [checked(normals(2, "4 - u1 - u2"), method, rng=seed) for seed in range(25)]
    ratios = np.array([result.pf for result in results]) / 2.3389e-3
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / 5 < 0.1


@pytest.mark.parametrize("audit", [False, True])
@pytest.mark.parametrize("max_calls", [1, 36, 37, 50, 120])
@pytest.mark.parametrize("built", [False, True])
def test_a_short_budget_is_obeyed_and_owned_up_to(max_calls, audit, built):
    surrogate = sr.pce.project(CANTILEVER.problem, 5) if built else sr.pce.Projection(5)
    method = hybrid(surrogate) if audit else sr.Hybrid(surrogate, audit=False)
    result = sr.estimate(CANTILEVER.problem, method, rng=1, max_calls=max_calls)
    assert result.calls <= max_calls
    assert result.status == "budget_exhausted"
    assert result.calls_by_stage.get("surrogate", 0) == (36 if max_calls >= 36 else 0)


def test_a_table_a_recipe_an_expansion_and_its_file_give_one_result(tmp_path):
    expansion = sr.pce.project(CANTILEVER.problem, order=7)
    expansion.save(tmp_path / "g.json")
    results = [
        sr.estimate(CANTILEVER.problem, hybrid(surrogate), rng=1)
        for surrogate in (
            sr.pce.Projection(order=7),
            {"kind": "projection", "order": 7},
            expansion,
            {"kind": "file", "path": str(tmp_path / "g.json")},
        )
    ]
    assert len({(r.pf, r.calls, r.calls_by_stage["surrogate"]) for r in results}) == 1
    again = sr.Hybrid(**json.loads(json.dumps(results[0].options)))
    assert sr.estimate(CANTILEVER.problem, again, rng=1) == results[0]


@pytest.mark.parametrize(
    ("variables", "correlation", "message"),
    [
        (RS | {"S": sr.normal(mean=5, std=1.001)}, None, "another distribution .* 'S'"),
        (RS | {"R": sr.lognormal(mean=10, std=1)}, None, "another distribution .* 'R'"),
        (RS, {("R", "S"): 0.1}, "correlation of 'S'"),
        (dict(reversed(RS.items())), None, r"\(R, S\), and cannot be used with \(S, R\)"),
    ],
)
def test_a_surrogate_of_other_variables_is_refused(variables, correlation, message):
    first = sr.Problem(RS, "c * R - S")
    for surrogate in (first, sr.pce.project(first, 1)):
        with pytest.raises(sr.InputError, match=message):
            sr.estimate(sr.Problem(variables, "R - S", correlation=correlation), hybrid(surrogate))


def test_a_changed_constant_earns_a_warning():
    method = hybrid(sr.pce.project(sr.Problem(RS, "c * R - S"), 1))
    result = sr.estimate(sr.Problem(RS | {"c": 1.05}, "c * R - S"), method, rng=1)
    assert "another value of c" in result.warnings[0]
    assert_near(result, special.ndtr(-5.5 / math.hypot(1.05, 1)))


@pytest.mark.parametrize(
    ("surrogate", "options", "message"),
    [
        (None, {}, "must be an expansion"),
        (sr.pce.Projection, {}, "must be an expansion"),
        ("__import__('os')", {}, "."),
        ("R - T", {}, "The surrogate: .*'T'"),
        (lambda R, S: [R, S], {}, "The surrogate: .*returned shape"),
        ({"kind": "projecton"}, {}, "Did you mean 'projection'"),
        ({"kind": "projection", "ordr": 3}, {}, "Did you mean 'order'"),
        ({"kind": "file"}, {}, "needs the 'path'"),
        ("R", {"directions": 3}, "no option 'directions'"),
        ("R", {"band": 1, "batch": 10}, "'batch' does not apply"),
        ("R", {"audit": False, "audit_samples": 50}, "'audit_samples' does not apply"),
        ("R", {"monte_carlo_samples": 1000, "family": "gm"}, "'family' does not apply"),
        ("R", {"monte_carlo_samples": 10**9}, "at most 50,000,000"),
    ],
)
def test_bad_options_are_refused_before_any_run(surrogate, options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.estimate(sr.Problem(RS, lambda R, S: 1 / 0), sr.Hybrid(surrogate, **options))


def test_a_steep_region_that_the_surrogate_lacks_is_found_in_many_variables():
    variables = {"u": sr.normal(mean=0, std=1, size=26)}
    problem = sr.Problem(variables, "min(4.5 - u[0], 20 * (4.5 + sum(u[1:]) / 5))")
    result = sr.estimate(problem, sr.Hybrid("4.5 - u[0]"), rng=1)
    assert result.calls_by_stage["probes"] < 250
    assert result.pf == pytest.approx(2 * special.ndtr(-4.5), rel=3 * result.cov)
