"""The default method has an honest answer after every round."""

from unittest import mock

import numpy as np
import pytest
from scipy import stats

import surrel as sr
from cases.benchmarks import hard
from cases.problems import drawn_models, systems, traps
from surrel import catalog
from surrel.cli import session
from surrel.evaluation.progress import Pace
from surrel.methods.hybrid.adaptive.budget import Budget
from surrel.methods.hybrid.adaptive.loop import Loop
from surrel.methods.running import interim
from tests.cli.running import surrel
from tests.methods.hybrid.test_adaptive import assert_right

FOUR = catalog.get("four-branch-7")


def test_a_budget_short_of_the_target_gives_two_bounds_and_the_calls_to_go():
    entry = hard.small_model("shell")
    short = sr.estimate(entry.problem, rng=0, max_calls=120)
    assert short.status == "budget_exhausted" and short.cov > 0.05
    assert short.interval[0] < entry.pf < short.interval[1] < 1e-3
    assert 20 < short.calls_to_target < 500 and "calls to target" in str(short)
    assert sr.Result.from_dict(short.to_dict()).calls_to_target == short.calls_to_target


def test_a_number_with_no_support_is_no_estimate():
    result = sr.estimate(hard.small_model("schedule").problem, rng=0, max_calls=28)
    assert not result.has_estimate and result.calls_to_target is None and not result.history
    assert result.interval == (0, 1) and "no estimate" in str(result)


@pytest.mark.long
def test_noise_that_varies_has_bounds_and_no_jump():
    entry = traps.varying_noise()
    result = sr.estimate(entry.problem, rng=0, max_calls=350)
    assert entry.pf / 3 < result.interval[0] < entry.pf < result.interval[1] < 3 * entry.pf
    assert not any("jumps" in sentence for sentence in result.warnings)


@pytest.mark.long
def test_many_members_that_each_matter_little_are_all_counted():
    entry = traps.instants()
    assert_right(sr.estimate(entry.problem, rng=0), entry.pf)


def test_a_large_pf_of_a_noisy_model_is_more_precise_than_by_monte_carlo():
    def g(u):
        return 2 - u[:, 0] - 0.5 * stats.norm.ppf(traps.spoiled.hashed(u, 1))

    problem = sr.Problem({"u": sr.normal(mean=0, std=1, size=2)}, g, vectorized=True)
    result, pf = sr.estimate(problem, rng=0, max_calls=200), stats.norm.sf(2 / 1.25**0.5)
    assert result.cov < np.sqrt((1 - pf) / pf / 200)
    assert result.interval[0] < pf < result.interval[1]


def test_progress_and_ctrl_c_show_the_answer_so_far():
    def stop(progress):
        if progress.interval and progress.interval[1] < 1:
            assert f"({progress.interval[0]:.2e} to {progress.interval[1]:.2e})" in str(progress)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"answer so far is pf about \d.\d\de-03 \(.* to "):
        sr.estimate(FOUR.black_box(), rng=1, progress=stop)


def test_the_time_left_includes_the_work_between_batches(monkeypatch):
    clock = iter([100.0, 104.0, 120.0])
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    pace = Pace()
    for _ in range(2):
        pace.start()
        pace.finished(4)
    monkeypatch.undo()
    assert pace.seconds_a_run == 20 / 8


def test_looking_at_the_answer_so_far_changes_nothing():
    seen = []
    with interim.heard_by(lambda result: seen.append(result())):
        watched = sr.estimate(FOUR.black_box(), rng=1)
    assert watched == sr.estimate(FOUR.black_box(), rng=1) and watched.calls_to_target == 0
    assert seen[0].calls < watched.calls and {each.status for each in seen} == {"not_converged"}
    assert [each.interval for each in seen] == [x[1:] for x in watched.details["intervals"]]


def test_a_slow_analysis_rewrites_its_report(tmp_path, monkeypatch, capfd):
    written, write = [], sr.write_report

    def noting(problem, result, path, **options):
        written.append(result.status)
        write(problem, result, path, **options)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(session, "REPORT_INTERVAL", 0.0)
    monkeypatch.setattr(sr, "write_report", noting)
    surrel(capfd, "init")
    assert surrel(capfd, "run", "study.toml", "--report", "r.html").status == 0
    assert written[0] == "not_converged" and written[-1] == "ok"


def test_batches_stay_full_through_a_follow_up():
    steep = traps.steep(5).problem
    seen = []
    wrapped = steep.replace(limit_state=lambda u: seen.append(len(u)) or steep.limit_state(u))
    jumping = systems.accident(1e-4, "box").problem
    switched = jumping.replace(
        limit_state=lambda R, G, A, v: seen.append(len(R)) or jumping.limit_state(R, G, A, v)
    )
    for each in (wrapped, switched):
        assert sr.estimate(each, sr.AdaptiveHybrid(batch=16), rng=0).status == "ok"
    assert {size % 16 for size in seen} == {0}


@pytest.mark.parametrize("seed", range(len(drawn_models.KINDS)))
def test_the_reference_of_a_drawn_model_agrees_with_a_grid(seed):
    entry, v = drawn_models.entry(seed, most_variables=2), np.linspace(-9, 9, 1500)
    u = np.column_stack([x.ravel() for x in np.meshgrid(v, v)])
    failing = u[entry.problem.model(u)["y"] >= 25]
    pf = np.exp(-np.sum(failing**2, axis=1) / 2).sum() * (v[1] - v[0]) ** 2 / (2 * np.pi)
    assert entry.pf == pytest.approx(pf, rel=0.02)


@pytest.mark.parametrize(
    ("dimension", "learning", "left", "hopeless"),
    [
        (8, 620, np.inf, True),
        (8, 300, np.inf, False),
        (8, 620, 4500, False),
        (300, 620, 1e6, False),
    ],
)
def test_a_surrogate_is_given_up_only_after_its_rounds_and_for_cheaper_sampling(
    dimension, learning, left, hopeless
):
    log = mock.Mock(basis=None, dimension=dimension, failures=np.ones(1))
    log.model.dimension, log.model.calls_by_stage = dimension, {"probes": 640, "learning": learning}
    event = mock.Mock(on_target=False, need=9000, least_tests=16, target_cov=0.05)
    event.view.log, event.view.model, event.tally.tests = log, log.model, 0
    assert Loop.hopeless(mock.Mock(log=log, **{"budget.left": left}), event) == hopeless


def _next_round(made, left, covs, searches):
    log = mock.Mock(made=made, model=mock.Mock(remaining=made + left))
    budget, log.model.remaining = Budget(log, 4), left
    events = [mock.Mock(cov=cov, target_cov=0.05, need=5000, least_tests=0) for cov in covs]
    for event in events:
        event.tally.tests, event.view.surrogate.full = 0, False
    return budget.shares(events, searches)


@pytest.mark.parametrize(("made", "left", "kept"), [(70, 20, 16), (880, 120, 88)])
def test_the_last_round_leaves_calls_for_a_search_that_is_due(made, left, kept):
    assert _next_round(made, left, [0.4], 1).sum() == left - kept


def test_twice_the_error_gets_four_times_the_runs():
    assert _next_round(400, 600, [0.4, 0.2], 0).tolist() == [32, 8]


def test_the_calls_to_target_are_enough_to_go_on_from_the_store(tmp_path):
    problem = catalog.get("RP22").black_box()
    budget = sr.estimate(problem, rng=1).calls - 4
    short = sr.estimate(problem, rng=1, max_calls=budget, store=tmp_path)
    assert short.status == "budget_exhausted"
    more = sr.estimate(problem, rng=1, max_calls=budget + short.calls_to_target, store=tmp_path)
    assert more.reused_runs == budget and more.calls > more.stored_calls
    assert f"or {budget + more.calls} with the calls" in str(more)
