"""No failure point that a run has met is dropped from a result that is `ok`."""

import dataclasses

import numpy as np
import pytest

import surrel as sr
from cases.problems import traps
from cases.shared.witness import TOLERATED, checked, dropped, witnessed
from surrel.methods.hybrid.adaptive.follow_up import FollowUp
from tests.hard_inputs import tail
from tests.methods.hybrid.test_adaptive import assert_right, black_box


def test_the_witness_catches_a_region_that_was_met_and_left_out():
    problem = traps.steep(4).problem
    with witnessed() as seen:
        whole = sr.estimate(problem, rng=0)
    assert dropped(problem, whole, seen) < TOLERATED
    g = np.where(whole.sample.points[:, 2] >= 4.2, whole.sample.g, 1.0)
    half = dataclasses.replace(whole, sample=dataclasses.replace(whole.sample, g=g))
    assert dropped(problem, half, seen) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_second_branch(seed):
    assert_right(checked(traps.steep(4).problem, rng=seed), 2 * tail(4.2))


@pytest.mark.parametrize("seed", [2, 3, 5, 13, 15, 24])
@pytest.mark.long
def test_a_dip(seed):
    """The seeds meet it by a rough first surrogate, a search for a switch, and poor slopes."""
    assert_right(checked(traps.dip().problem, rng=seed), 3.95e-4)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long
def test_a_resonance(seed):
    assert_right(checked(traps.resonance(45).problem, rng=seed), 4.952e-4)


@pytest.mark.parametrize("method", ["adaptive", sr.Hybrid("4.2 - u[0]")], ids=["default", "fixed"])
def test_a_region_round_the_origin_is_not_set_aside_by_its_tangent_plane(method):
    entry = traps.sphere()
    assert_right(checked(entry.problem, method, rng=0), entry.pf, cov=0.06)


def test_a_budget_that_ends_a_follow_up_of_the_fixed_hybrid_leaves_no_upper_bound():
    """The first far failure is harmless, so a budget can end between it and one that is not."""

    def g(u):
        far = 5 + (u[:, 0] + u[:, 2:].sum(axis=1)) / 2
        return np.min([3 - u[:, 0], 20 * (3 - u[:, 1]), 20 * far], axis=0)

    method = sr.Hybrid("3 - u[0]", samples=200, final_samples=200, pool_samples=4000, batch=20)
    for most in (460, 480, 500):
        result = checked(black_box(g, 5), method, rng=1, max_calls=most)
        assert result.status != "ok" and result.interval[1] > 2 * tail(3)


def test_a_far_region_that_does_not_matter_is_set_aside_and_not_learnt():
    problem = black_box(
        lambda u: np.minimum(4 - u[:, 0], 20 * (6.2 - u[:, 1:3].sum(1) / 2**0.5)), 5
    )
    with witnessed() as seen:
        result = sr.estimate(problem, rng=0)
    assert np.any(np.vstack(seen)[:, 0] < 3)
    assert_right(result, tail(4))
    assert "branches" not in result.details["route"]


def test_where_the_origin_fails_a_surprise_is_learnt_with_no_runs_of_its_own(monkeypatch):
    costs, follow = [], FollowUp.failure

    def counted(follow_up):
        new = follow(follow_up)
        costs.append(len(follow_up.rows) - 1)
        return new

    monkeypatch.setattr(FollowUp, "failure", counted)
    problem = black_box(lambda u: np.where(u[:, 1] > 1.5, -1, 1) * u[:, 0] - 0.5, 4)
    exact = tail(-0.5)
    results = [checked(problem, rng=seed) for seed in range(4)]
    assert costs and not any(costs)
    assert [each.pf for each in results] == pytest.approx([exact] * 4, rel=0.15)


def test_a_surface_has_room_for_the_slopes_of_a_second_region(monkeypatch):
    # As in 1,000 variables, the slopes outnumber the other runs.
    monkeypatch.setattr("surrel.methods.hybrid.adaptive.settings.MOST_RUNS", 40)
    problem = black_box(lambda u: np.minimum(4.5 - u[:, 0], 3 * (4.5 - u[:, 1])), 70)
    assert_right(checked(problem, rng=0, max_calls=400), 2 * tail(4.5))


def test_in_many_variables_no_probe_comes_before_the_first_failure():
    problem, stages = black_box(lambda u: 4.5 - u[:, 0], 40), []
    result = checked(problem, rng=0, progress=lambda state: stages.append(state.stage))
    assert_right(result, tail(4.5))
    assert stages.index("audit") < stages.index("probes")
