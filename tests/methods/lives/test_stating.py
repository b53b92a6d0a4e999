"""Service life and observations, as a user states them."""

import json
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import surrel as sr
from surrel.methods.lives.timeline import Timeline
from tests.cli.running import surrel

PLAIN = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=6, std=1)}
STUDY = """
[time]
end = 8
target_beta = 2.3

[variables]
R = { dist = "normal", mean = 10, std = 1 }
Q = { dist = "normal", mean = 5, std = 1, renewed_every = 1 }

[failure]
when = "Q >= R - 0.4 * t"

[[observation]]
survived = 2

[[observation]]
of = "R"
value = 10.5
std = 1
at = 2
"""


def ageing(end=10, step=1, seen=(), **timing):
    variables = PLAIN | {"S": sr.normal(mean=6, std=1, **timing)}
    return sr.Problem(variables, "S >= R - t / 9", time=sr.Time(end, step), observations=seen)


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (lambda: sr.Time(end=-1), "'end'"),
        (lambda: sr.Time(end=float("nan")), "'end'"),
        (lambda: sr.Time(end=1e12), "periods"),
        (lambda: sr.Time(end=50, step=1e-9), "periods"),
        (lambda: sr.Time(end=50, target_beta=1e-4), "not a probability"),
        (lambda: sr.Problem(PLAIN, "S >= R - t"), "add a .time. table"),
        (lambda: sr.Problem(PLAIN | {"w": "R - t"}, "S >= w"), "add a .time. table"),
        (lambda: ageing(correlation_time=1e-6), "Check its unit"),
        (lambda: ageing(renewed_every=1e-6), "Check its unit"),
        (lambda: ageing(renewed_every=0), "renewed_every"),
        (lambda: ageing(renewed_every=1, correlation_time=1), "not both"),
        (lambda: ageing(kernel="matern"), "correlation_time"),
        (lambda: ageing(renewed_every=1).replace(time=None), "needs a .time. table"),
        (lambda: ageing(renewed_every=1).replace(correlation={("R", "S"): 0.5}), "correlated"),
        (lambda: sr.Problem(PLAIN | {"t": 3}, "S >= R", time=sr.Time(5)), "another name"),
        (lambda: ageing(seen=[sr.observation(survived=10)]), "life ends"),
        (lambda: ageing(seen=[sr.observation(when="R > 9", at=11)]), "life ends"),
        (lambda: ageing(seen=[sr.observation(when="r > 9")]), "observation uses"),
        (lambda: sr.Problem(PLAIN, "S >= R", observations=[sr.observation(survived=1)]), "time"),
        (lambda: sr.observation(of="R", value=3), "'std' and 'cov'"),
        (lambda: sr.observation(of="R", value=3, std=0), "'std'"),
        (lambda: sr.observation(of="R > 1", value=3, std=1), "no condition"),
        (lambda: sr.observation(when="R - 1"), "a condition"),
        (lambda: sr.estimate(ageing(), "form"), "adaptive, mc or subset"),
        (lambda: sr.quantile(ageing(), "S", pf=0.01), "no service life"),
        (lambda: sr.pce.project(ageing(), order=2), "no service life"),
        (lambda: sr.sweep(ageing(), "t", [1, 2]), "vary the time"),
    ],
)
def test_what_makes_no_sense_is_refused_at_once(state, words):
    start = time.process_time()
    with pytest.raises(sr.InputError, match=words):
        state()
    assert time.process_time() - start < 2


@given(st.floats(0.5, 40), st.floats(0.3, 9), st.floats(0.3, 9))
def test_the_grid_has_the_end_of_every_period_and_renewal(end, step, length):
    timeline = Timeline(ageing(end, step, renewed_every=length))
    for grid in (timeline, timeline.refined()):
        assert np.all(np.diff(grid.times) > 0)
        assert set(grid.periods) == set(range(len(grid.ends)))
        for mark in (0, end, *np.arange(step, end, step), *np.arange(length, end, length)):
            assert np.abs(grid.times - mark).min() < 1e-7


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ({"correlation_time": 4}, np.exp(-1 / 8)),
        ({"correlation_time": 4, "kernel": "exponential"}, np.exp(-1 / 2)),
        ({"renewed_every": 2}, 0),
        ({"renewed_every": 5}, 1),
    ],
)
def test_paths_have_the_stated_correlation(timing, expected):
    timeline = Timeline(ageing(**timing))
    factors = timeline.paths(np.eye(timeline.terms))[:, :, 0]
    first, second = (factors[:, np.argmin(np.abs(timeline.times - t))] for t in (1, 3))
    assert (first @ first, first @ second) == pytest.approx((1, expected), abs=1e-7)


@pytest.mark.parametrize("error", [{"std": 0.7}, {"cov": 0.3}])
def test_a_measurement_holds_in_proportion_to_its_likelihood(error):
    seen, true = sr.observation(of="R", value=3, **error), np.array([2.0, 2.8, 3.5, 4.4])
    low, high = seen.limits(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    holds = np.mean((low <= true[:, None]) & (true[:, None] <= high), axis=1)
    spread = np.sqrt(np.log1p(0.3**2))
    lognormal = stats.lognorm(spread, scale=true * np.exp(-(spread**2) / 2))
    likelihood = (stats.norm(true, 0.7) if "std" in error else lognormal).pdf(3)
    assert holds / holds[0] == pytest.approx(likelihood / likelihood[0], rel=2e-3)


def test_a_study_gives_its_curves_in_the_summary_the_json_and_the_report(tmp_path, capfd):
    (study := tmp_path / "study.toml").write_text(STUDY)
    page, flags = tmp_path / "page.html", ("--method", "mc", "--seed", 1)
    summary = surrel(capfd, "run", study, *flags, "--report", page).out
    found = json.loads(surrel(capfd, "run", study, *flags, "--json").out)
    assert found["life"]["times"] == list(range(1, 9))
    assert found["life"]["annual"][:2] == [0, 0]
    assert found["life"]["cumulative"][-1] == pytest.approx(found["pf"])
    assert found["prior"]["pf"] > found["pf"]
    assert found["updated"]["R"]["mean"] == pytest.approx(10.25, abs=0.05)
    assert "beta under 2.3" in summary
    assert "Service life" in page.read_text()
    assert "Updated variables" in page.read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (", renewed_every = 1", "", "renewed_every = 1"),
        ("survived = 2", 'when = "R == 10"', "'of', 'value' and 'std'"),
        ("std = 1\nat", "cov = 5\nat", "500%"),
    ],
)
def test_a_likely_slip_is_warned_of(tmp_path, old, new, words):
    for text, count in ((STUDY, 0), (STUDY.replace(old, new), 1)):
        (study := tmp_path / "study.toml").write_text(text)
        assert sum(words in note for note in sr.load_study(study).notes) == count


@pytest.mark.parametrize("slip", ["at = 99", "at = true", "on = 2"])
def test_an_error_gives_the_line_of_its_own_observation(tmp_path, slip):
    (study := tmp_path / "study.toml").write_text(STUDY.replace("at = 2", slip))
    with pytest.raises(sr.InputError, match="line 16:"):
        sr.load_study(study)


def test_a_saved_result_keeps_its_curves(tmp_path):
    problem = ageing(4, seen=[sr.observation(when="R < 9")], renewed_every=1)
    result = sr.estimate(problem, "mc", rng=1)
    result.save(tmp_path / "result.json")
    back = sr.Result.load(tmp_path / "result.json")
    assert (back.life, back.prior, back.updated) == (result.life, result.prior, result.updated)
    assert len(back.life.annual) == 4
