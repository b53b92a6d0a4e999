import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

import surrel as sr
from cases.problems import parametric
from surrel.methods.hybrid.parametric.joint import Joint
from surrel.methods.hybrid.parametric.sweeping import Sweeping, within_reach
from surrel.problem.parameters import Parameters

NORMAL = sr.normal(mean=0, std=1)
TIE = sr.Problem({"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=5, std=1)}, "S >= R")
RUNS = []


def curved(x, z, reserve):
    RUNS.append(reserve)
    return {"y": 25 * np.exp(-0.15 * (reserve + 0.06 * z**2 - x))}


CURVED = sr.Problem(
    {"x": NORMAL, "z": NORMAL, "reserve": 4.5, "limit": 25.0}, "y >= limit", model=curved
)


def curved_pf(reserve=4.5, limit=25.0, mean=0.0):
    z, weights = special.roots_hermitenorm(60)
    beta = reserve + np.log(limit / 25) / 0.15 - mean
    return np.average(special.ndtr(-beta - 0.06 * z**2), weights=weights)


def errors(found, exact):
    """Each estimate's error, in its own standard errors."""
    assert [result.status for result in found.results] == ["ok"] * len(found.values)
    return np.array([np.log(r.pf / pf) / r.cov for r, pf in zip(found.results, exact, strict=True)])


@pytest.mark.long
def test_every_kind_of_parameter_gives_errors_of_the_size_that_is_claimed():
    scores = []
    for seed, (name, key, values) in enumerate(
        [
            ("limit", "limit", np.linspace(18, 25, 6)),
            ("reserve", "reserve", np.linspace(4.8, 2.5, 6)),
            ("x.mean", "mean", np.linspace(0, 2, 6)),
        ]
    ):
        RUNS.clear()
        found = sr.sweep(CURVED, name, values, rng=seed)
        assert found.calls == len(RUNS) == sum(result.calls for result in found.results) < 130
        assert set(RUNS) <= ({*np.round(values, 12)} if name == "reserve" else {4.5})
        scores += [*errors(found, [curved_pf(**{key: value}) for value in values])]
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_held_variable_gives_the_fragility_curve_given_its_value():
    problem = TIE.replace(correlation={("R", "S"): 0.6})
    found = sr.sweep(problem, "S", [16, 4, 12, 4], rng=1)
    assert found.values == (16, 4, 12, 4) and found.results[1] is found.results[3]
    exact = [special.ndtr((s - 10 - 0.6 * (s - 5)) / 0.8) for s in found.values]
    assert np.abs(errors(found, exact)).max() < 3.5


def test_a_way_of_failing_that_matters_at_one_end_alone_is_found():
    variables = {"x": sr.normal(mean=0, std=1, size=4), "t": 3.0}
    problem = sr.Problem(variables, lambda x, t: min(t - x[0], 3 * (4.2 + x[1])))
    found = sr.sweep(problem, "t", [2.5, 4, 5.5], rng=1)
    exact = special.ndtr(-np.array(found.values)) + special.ndtr(-4.2)
    assert np.abs(errors(found, exact)).max() < 3.5


def test_many_variables_and_a_vector_output():
    variables = {"x": sr.normal(mean=0, std=1, size=36), "t": 3.0}
    problem = sr.Problem(variables, "max(y) >= t", model=lambda x: {"y": [x.sum() / 6, -9 + x[0]]})
    found = sr.sweep(problem, "t", [3, 4], rng=1, max_calls=200)
    assert np.abs(errors(found, special.ndtr([-3, -4]))).max() < 3.5


def test_a_count_stays_a_whole_number():
    def bolts(R, count):
        return sum(R for _ in range(count)) - 24

    problem = sr.Problem({"R": sr.normal(mean=10, std=1), "count": 3}, bolts)
    found = sr.sweep(problem, "count", [3, 4], rng=1)
    assert np.abs(errors(found, special.ndtr([-2, -4]))).max() < 3.5


@pytest.mark.parametrize(
    ("name", "values", "learnt"),
    [
        ("limit", [1.5, 4.0], 5),
        ("depth", [-0.1, 0.0, 0.3], 6),
        ("centre", [1.0, 30.0], 5),
        ("U.upper", [0.5, 3.0], 5),
        ("R.fractile", [200.0, 400.0], 5),
        ("n.mean", [0.5, 9.0], 5),
        ("T.std", [0.1, 2.0], 6),
    ],
)
def test_the_joint_problem_runs_the_very_point_that_each_value_means(name, values, learnt):
    variables = {
        "F": sr.gumbel(mean="centre", std=2),
        "R": sr.lognormal(cov=0.1, fractile=[0.05, 355]),
        "U": sr.uniform(lower=0, upper=1),
        "n": sr.poisson(mean=2),
        "T": sr.normal(mean="U", std=1),
        **{"centre": 10.0, "depth": 1.0, "limit": 2.0, "twice": "2 * depth"},
    }
    problem = sr.Problem(
        variables,
        "y >= limit",
        model=lambda F, R, U, n, T, twice: {"y": F},
        correlation={("F", "R"): 0.4},
    )
    parameters = Parameters(problem, [name])
    joint = Joint(parameters, np.array(values)[:, None])
    assert joint.learnt == learnt
    u = 2 * np.random.default_rng(0).standard_normal((50, 5))
    for value in values:
        space = parameters.at([value]).space
        meant = space.constants | space.to_physical(u)
        for key, x in joint.problem.space.to_physical(joint.lift(space, [value], u)).items():
            np.testing.assert_allclose(x, meant.get(key, value), rtol=1e-9, atol=1e-12)


def test_the_mean_of_a_count_can_be_swept():
    problem = sr.Problem({"k": sr.poisson(mean=2), "y": NORMAL}, "k + y >= 11")
    found, k = sr.sweep(problem, "k.mean", [2, 3], rng=1, max_calls=150), np.arange(60)
    exact = [stats.poisson.pmf(k, mean) @ special.ndtr(k - 11) for mean in found.values]
    assert np.abs(errors(found, exact)).max() < 3.5


@pytest.mark.parametrize("budget", [4, 14, 30])
def test_a_short_budget_is_kept_and_owned_up_to(budget):
    RUNS.clear()
    found = sr.sweep(CURVED, "reserve", [3, 3.5, 4, 4.5], rng=1, max_calls=budget)
    assert found.calls == len(RUNS) <= budget
    assert {result.status for result in found.results} == {"budget_exhausted"}
    assert "needs about 44 calls or more" in found.warnings[0]
    assert all(
        result.interval[0] <= curved_pf(value) <= result.interval[1]
        for value, result in zip(found.values, found.results, strict=True)
    )
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_value_whose_runs_contradict_the_surrogate_has_no_estimate():
    """The model changes at one value as the audit begins, and no calls are left to learn that."""
    stages = ["design"]

    def margin(x, z, t):
        return t - x + (3 if stages[-1] == "audit" and t == 3 else 0)

    problem = sr.Problem({"x": NORMAL, "z": NORMAL, "t": 3.0}, margin)
    options = {"rng": 1, "max_calls": 80, "progress": lambda now: stages.append(now.stage)}
    found = sr.sweep(problem, "t", [3, 4], **options)
    changed, other = found.results
    assert (changed.status, changed.interval) == ("budget_exhausted", (0, 1))
    assert other.interval[0] <= special.ndtr(-4) <= other.interval[1]


def test_a_killed_sweep_resumes_to_the_same_result(tmp_path):
    def kill(progress):
        if progress.calls >= 25:
            raise KeyboardInterrupt

    problem = sr.Problem(
        {"x": NORMAL, "z": NORMAL, "t": 3.0}, lambda x, z, t: t - x + 0.05 * z**2 * t
    )
    whole = sr.sweep(problem, "t", [3, 4], rng=4)
    with pytest.raises(KeyboardInterrupt):
        sr.sweep(problem, "t", [3, 4], rng=4, store=tmp_path, progress=kill)
    resumed = sr.sweep(problem, "t", [3, 4], store=tmp_path)
    assert resumed == whole and 25 <= resumed.stored_calls < resumed.calls


def test_it_learns_from_an_earlier_estimate(tmp_path):
    problem = CURVED.replace(model=lambda x, z: {"y": 25 * np.exp(-0.15 * (4.5 + 0.06 * z**2 - x))})
    first = sr.estimate(problem, rng=1, store=tmp_path)
    found = sr.sweep(problem, "limit", [22, 25], rng=1, store=tmp_path, reuse=True)
    assert found.reused_runs == first.calls
    assert found.calls < sr.sweep(problem, "limit", [22, 25], rng=1).calls
    assert np.abs(errors(found, [curved_pf(limit=22), curved_pf()])).max() < 3.5


def test_imported_runs_of_another_model_are_dropped(tmp_path):
    problem = CURVED.replace(model=lambda x, z: {"y": 25 * np.exp(-0.15 * (4.5 + 0.06 * z**2 - x))})
    x, z = 2.5 * np.random.default_rng(0).standard_normal((2, 40))
    table = np.column_stack([x, z, 1.1 * problem.model(x, z)["y"]])
    np.savetxt(tmp_path / "old.csv", table, delimiter=",", header="x,z,y", comments="")
    sr.import_runs(problem, tmp_path / "store", tmp_path / "old.csv")
    found = sr.sweep(problem, "limit", [22, 25], rng=1, store=tmp_path / "store", reuse=True)
    assert "did not bear out" in str(found)
    assert np.abs(errors(found, [curved_pf(limit=22), curved_pf()])).max() < 3.5


def test_another_method_estimates_each_value_on_its_own():
    found = sr.sweep(TIE, "S.std", [1, 2], method="form", rng=1)
    assert [result.beta for result in found.results] == pytest.approx([5 / 2**0.5, 5**0.5], 1e-3)
    assert found.calls == sum(result.calls for result in found.results)
    assert [row["S.std"] for row in found.rows] == [1, 2]


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("limt", [1, 2], "Can't vary 'limt'.*limit"),
        ("x.men", [1, 2], "With x.men = 1.*mean"),
        ("x.std", [1, -1], "With x.std = -1"),
        ("idle", [1, 2], "Nothing uses 'idle'"),
        ("v", [1, 2], "it is a vector"),
        ("derived", [1, 2], "depends on other variables"),
        ("limit", [], "from 1 to 200"),
        ("limit", [1, float("nan")], "'values'"),
        ("limit", 3, "list of numbers"),
    ],
)
def test_bad_input_is_refused_before_any_run(name, values, message):
    RUNS.clear()
    more = {"idle": 1, "v": [1, 2], "derived": "2 * x"}
    with pytest.raises(sr.InputError, match=message):
        sr.sweep(CURVED.replace(variables=CURVED.variables | more), name, values)
    assert not RUNS


def test_a_budget_with_no_run_for_each_value_is_refused():
    RUNS.clear()
    with pytest.raises(sr.InputError, match="40 values can't be made with max_calls = 30"):
        sr.sweep(CURVED, "reserve", np.linspace(3, 5, 40), max_calls=30)
    assert not RUNS


LIMIT = sr.Problem({"S": sr.normal(mean=5, std=1), "limit": 8}, "S >= limit")


@pytest.mark.parametrize(
    ("name", "values", "warned"),
    [("limit", [0.8, 0.9], True), ("S.mean", [-900, -800], True), ("limit", [-1, 99], False)],
)
def test_a_range_far_from_the_studys_value_is_told_before_any_run(name, values, warned):
    seen = []
    found = sr.sweep(LIMIT, name, values, method="form", progress=seen.append)
    assert ("same unit" in str(seen[0])) == ("same unit" in str(found)) == warned


def test_likely_failure_is_a_warning_unless_a_curve_only_rises_to_it():
    def warned(found):
        return any("more likely than not" in sentence for sentence in found.warnings)

    rising, always = (sr.sweep(LIMIT, "limit", [4, end], method="form") for end in (8, 4.5))
    assert [warned(each) for each in (*rising.results, rising, always)] == [
        True,
        False,
        False,
        True,
    ]


def test_warnings_that_differ_only_in_their_figures_are_given_once():
    found = sr.sweep(LIMIT, "limit", [7, 8, 9], method="form")
    said = [("x[1] is 2.5e-03.", "x[2] is 1."), ("x[1] is 1,200.", "x[2] is 1."), ("x[1] is 7.",)]
    results = [replace(r, warnings=words) for r, words in zip(found.results, said, strict=True)]
    assert replace(found, results=results).warnings == (
        "At every value (the figures are for limit = 7): x[1] is 2.5e-03.",
        "At limit = 7, 8: x[2] is 1.",
    )


def test_a_variable_given_a_held_one_is_not_taken_for_a_normal():
    variables = {"R": sr.normal(mean=1, std=1, truncate=[0, np.inf]), "S": NORMAL}
    problem = sr.Problem(variables, "S >= R", correlation={("R", "S"): 0.6})
    given, z = Parameters(problem, ["S"]).at([-2]).space.marginals["R"], np.array([-2.0])
    slope = (given.from_normal(z + 1e-4) - given.from_normal(z - 1e-4)) / 2e-4
    assert given.slope(z) == pytest.approx(slope, rel=1e-4)


def test_a_sweep_after_an_estimate_does_not_speak_of_changes(tmp_path):
    sr.estimate(CURVED, "mc", rng=1, max_calls=5, store=tmp_path)
    found = sr.sweep(CURVED, "reserve", [3, 4], rng=1, max_calls=12, store=tmp_path)
    assert len(found.notices) == 1 and "would also learn from 5 stored runs" in found.notices[0]


@pytest.mark.long
def test_a_way_of_failing_that_matters_in_the_middle_alone_is_found():
    def g(x, z, speed):
        return np.minimum(4.2 - x, 20 * (3.2 + 3 * speed**2 - z))

    problem = sr.Problem({"x": NORMAL, "z": NORMAL, "speed": 0.0}, g, vectorized=True)
    found = sr.sweep(problem, "speed", [-2, 0, 2], rng=1)
    assert [result.beta for result in found.results] == pytest.approx([4.2, 3.2, 4.2], abs=0.06)


def test_ctrl_c_gives_the_table_so_far_and_the_time_left_counts_every_value():
    planned = []

    def watch(state):
        planned.append(state.planned_runs)
        if state.answer.startswith("3 of 3"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"limit +pf +95% interval\n20 +\d\.\d\de-03 "):
        sr.sweep(CURVED, "limit", [20, 22, 25], rng=1, progress=watch)
    assert max(planned) >= 32


def test_a_value_with_no_upper_bound_is_not_drawn_as_a_result():
    found = sr.sweep(CURVED, "limit", [20, 22, 25], method="form")
    changes = {"status": "budget_exhausted", "pf": 1e-9, "interval": (2e-10, 1.0)}
    lines = replace(found, results=(*found.results[:2], replace(found.results[2], **changes)))
    drawn = [y for line in lines.plot().get_lines() for y in line.get_ydata()]
    assert 1e-9 not in drawn and 2e-10 in drawn


@pytest.mark.long
def test_a_value_whose_first_few_runs_are_safe_is_not_given_up():
    """A model that collapses gives no sign that a safe run was near to failing."""
    family = parametric.curved(collapses=True)
    found = sr.sweep(family.problem, "reserve", np.linspace(2.2, 4.8, 10), rng=1, max_calls=1000)
    assert [each.status for each in found.results] == ["ok"] * 10
    exact = [family.pf({"reserve": x}) for x in found.values]
    assert [each.pf for each in found.results] == pytest.approx(exact, 0.15)


def test_a_value_out_of_reach_is_set_aside_and_comes_back_with_its_search():
    cases = [SimpleNamespace(number=i, estimate=None, run_cov=2.0) for i in range(5)]
    question = Sweeping(joint=SimpleNamespace(shares_runs=False), method=None, values=None)

    def served(left, *rough):
        for case in cases:
            case.run_cov = 50.0 if case.number in rough else 2.0
        kept = question.serving(within_reach(cases, SimpleNamespace(total=1000, left=left)), cases)
        return [x.number for x in kept], [x.number for x in cases if x.searches]

    everyone = [0, 1, 2, 3, 4], [0, 2, 4]
    assert served(900, 0, 2) == everyone
    assert served(600, 0, 2) == ([1, 3, 4], [1, 4])
    assert served(500) == everyone
    assert served(400, *range(5)) == everyone
