"""Service life and observations against references."""

import numpy as np
import pytest
from scipy import special, stats

import surrel as sr
from cases.problems import life_problems

Z = np.linspace(-8, 8, 801)
CALLS = []


def capacity(R, t=0):
    CALLS.append(np.size(R))
    return {"c": R - 0.15 * t}


def stated(*seen, **more):
    renewed = {"renewed_every": 1} if "time" in more else {}
    variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=6, std=1, **renewed), "x": 9.0}
    return sr.Problem(
        variables, "S >= c", model=capacity, vectorized=True, observations=seen, **more
    )


def exact_life(survived=0, likelihood=1.0):
    """The cumulative pf of `stated` in each of 8 years."""
    standing = np.cumprod(special.ndtr(4 + Z[:, None] - 0.15 * np.arange(1, 9)), axis=1)
    left = np.append((weights := stats.norm.pdf(Z) * likelihood).sum(), weights @ standing)
    return np.maximum(1 - left[1:] / left[survived], 0)


def measured(value, std=1.0):
    variance = 1 / (1 + std**-2)
    return special.ndtr(-(4 + variance * (value - 10) / std**2) / np.sqrt(1 + variance))


def held(results, pf):
    return sum(r.interval[0] <= pf <= r.interval[1] for r in results)


@pytest.mark.parametrize(
    ("method", "seeds"),
    [("mc", 20), ("subset", 20), pytest.param("adaptive", 4, marks=pytest.mark.long)],
)
def test_an_inspected_life_has_no_bias_and_its_intervals_hold(method, seeds):
    seen = sr.observation(survived=3), sr.observation(of="c", value=8.5, std=0.8, at=3)
    exact = exact_life(3, stats.norm.pdf(10 + Z - 0.45, 8.5, 0.8))
    results = [sr.estimate(stated(*seen, time=sr.Time(8)), method, rng=s) for s in range(seeds)]
    for found, true in (
        ([r.pf for r in results], exact[-1]),
        ([r.prior.pf for r in results], exact_life()[-1]),
        ([r.life.cumulative[4] for r in results], exact[4]),
        ([r.life.annual[-1] for r in results], (exact[-1] - exact[-2]) / (1 - exact[-2])),
    ):
        assert abs(stats.ttest_1samp(found, true).statistic) < stats.t.isf(0.0005, seeds - 1)
        assert np.std(found) < 0.3 * true
    assert held(results, exact[-1]) >= stats.binom.ppf(0.002, seeds, 0.95)


@pytest.mark.long
@pytest.mark.parametrize("name", ["Sudret", "proof load", "measured strength", "dike"])
def test_the_default_meets_the_published_references(name):
    case = life_problems.cases()[name]
    results = [sr.estimate(case.problem, rng=seed) for seed in range(2)]
    assert [r.status for r in results] == ["ok"] * 2
    assert all(abs(r.pf / case.pf - 1) < 3.5 * r.cov for r in results)
    assert max(r.calls for r in results) < 200


@pytest.mark.long
def test_a_peak_between_the_instants_of_the_first_grid_counts_in_full():
    def dipping(R, t):
        return {"c": R + 7 - 6 * np.exp(-(((t - 12.62) / 1.2) ** 2) / 2)}

    variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=6, std=1)}
    problem = sr.Problem(variables, "S >= c", model=dipping, vectorized=True, time=sr.Time(20))
    results = [sr.estimate(problem, rng=seed, max_calls=300) for seed in range(2)]
    assert all(r.status == "ok" and r.life.instants > 41 for r in results)
    assert all(abs(r.pf / special.ndtr(-5 / np.sqrt(2)) - 1) < 3.5 * r.cov for r in results)


def test_the_default_gives_every_year_and_counts_every_instant():
    CALLS.clear()
    result = sr.estimate(stated(time=sr.Time(8, target_beta=2.3)), rng=1)
    exact = exact_life()
    annual = np.diff(exact, prepend=0) / (1 - np.append(0, exact[:-1]))
    assert result.life.annual == pytest.approx(annual, rel=0.2)
    early, late = result.life.first_interval
    assert early <= 1 + np.argmax(annual > special.ndtr(-2.3)) == result.life.first_below <= late
    assert sum(CALLS) == result.calls < 80


def test_a_thin_sample_does_not_name_the_first_year_under_the_target():
    life = sr.estimate(life_problems.beam(), "subset", rng=1).life
    assert (life.first_below, life.first_is_known) == (None, False)


def test_an_unlikely_observation_is_warned_of():
    result = sr.estimate(stated(sr.observation(of="c", value=5.5, std=0.3)), rng=1)
    assert result.pf == pytest.approx(measured(5.5, 0.3), rel=0.15)
    assert any("wrong unit" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["adaptive", "subset"])
@pytest.mark.parametrize(
    "keys", [{"when": "R > 11 and R < 9"}, {"of": "c", "value": 1e4, "std": 1}]
)
def test_an_impossible_observation_is_refused(method, keys):
    with pytest.raises(sr.InputError, match="Check its units"):
        sr.estimate(stated(sr.observation(**keys)), method, rng=1)


@pytest.mark.parametrize("max_calls", [5, 20, 28])
def test_a_short_budget_gives_no_wrong_bounds(max_calls):
    problem = stated(sr.observation(of="c", value=9, std=1))
    result = sr.estimate(problem, rng=1, max_calls=max_calls)
    assert result.calls <= max_calls
    assert held([result], measured(9))


def test_a_new_observation_learns_from_the_stored_runs(tmp_path):
    first = sr.estimate(stated(), rng=1, store=tmp_path)
    problem = stated(sr.observation(of="c", value=9, std=1))
    second = sr.estimate(problem, rng=1, store=tmp_path)
    assert second.reused_runs == first.calls
    assert second.pf == pytest.approx(measured(9), rel=0.15)
    again = sr.estimate(problem, rng=1, store=tmp_path)
    assert (again.pf, again.stored_calls) == (second.pf, second.calls)


@pytest.mark.long
def test_a_measured_value_can_be_swept_and_designed():
    problem = stated(sr.observation(of="c", value="x", std=1))
    swept = sr.sweep(problem, "x", [9, 11], rng=1)
    assert [r.pf for r in swept.results] == pytest.approx([measured(9), measured(11)], rel=0.15)
    found = sr.design(problem, {"x": (8, 14)}, beta=4, rng=1)
    assert found.status == "ok"
    assert -special.ndtri(measured(found.values["x"])) == pytest.approx(4, abs=0.06)
