"""The estimator of the default method, on surrogates whose errors are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from surrel.methods.hybrid.adaptive.calibration import Calibration
from surrel.methods.hybrid.adaptive.pool import Pool
from surrel.methods.hybrid.adaptive.rounds import Tally, draw
from surrel.methods.hybrid.adaptive.surrogate import Belief
from surrel.surrogates.planes import least_of_planes

PF = special.ndtr(-3)


def pool_at(u, log_weights, g, score):
    return Pool.of(u, log_weights, Belief(score, 1e9 * score, score, g, np.zeros(len(u), int)))


def played(shift, spread, count, rng, size=2000):
    """A round on a plane at 3, by a surrogate that is off by `shift` and admits to `spread`."""

    def scores(u):
        return (3 + shift - u[:, 0]) / spread

    u = 3 + rng.standard_normal((size, 1))
    pool = pool_at(u, 4.5 - 3 * u[:, 0], spread * scores(u), scores(u))
    rows, made = draw(pool, count, scores, True, rng)
    made.record(3 - u[rows, 0])
    return made


@pytest.mark.parametrize(("shift", "spread"), [(0.2, 0.1), (-0.3, 0.3), (0.3, 1e-3), (-0.3, 1e-3)])
def test_a_round_is_unbiased_for_any_surrogate(shift, spread):
    rng = np.random.default_rng(0)
    rounds = [played(shift, spread, 40, rng) for _ in range(200)]
    found = [each.pf + each.corrections.sum() for each in rounds]
    assert abs(np.mean([each.pf for each in rounds]) / PF - 1) > 0.2
    assert np.mean(found) == pytest.approx(PF, abs=3.5 * stats.sem(found))


def test_the_rounds_of_a_surrogate_that_learns_give_intervals_that_hold():
    rng, found = np.random.default_rng(1), []
    for _ in range(200):
        rounds = [played(x * rng.standard_normal(), x, 12, rng) for x in (0.3, 0.1, 0.05, 0.03)]
        found.append(Tally(rounds, PF, True).estimate())
    ratios = np.array([each.pf for each in found]) / PF
    assert np.mean([each.interval[0] <= PF <= each.interval[1] for each in found]) >= 0.92
    assert ratios.mean() == pytest.approx(1, abs=3.5 * stats.sem(ratios))
    assert ratios.std() > 0.5 * np.median([each.cov for each in found])


def test_a_round_that_overlooked_failures_loses_its_share():
    rng = np.random.default_rng(2)
    blind, later = played(0.2, 1e-3, 16, rng), played(0, 0.05, 16, rng)
    before = Tally([blind, later], PF, True)
    blind.look_back(stats.truncnorm(3, 9).rvs((300, 1), rng), PF, 0.0)
    assert before.shares[0] > 0.5 and blind.misjudged == pytest.approx(PF / 2, rel=0.2)
    assert Tally([blind, later], PF, True).rounds == [later]


@pytest.mark.parametrize("factor", [0.1, 2])
def test_a_round_whose_pool_missed_a_region_or_had_one_too_many_loses_its_share_too(factor):
    rng = np.random.default_rng(2)
    short, later = (played(0, 0.01, 16, rng) for _ in range(2))
    short.pf *= factor
    assert Tally([short, later], PF, True).error > 0.3 * PF
    short.look_back(stats.truncnorm(3, 9).rvs((300, 1), rng), PF, 0.0)
    assert Tally([short, later], PF, True).rounds == [later]


def test_a_few_runs_of_a_rough_surrogate_are_no_estimate():
    assert Tally([played(0, 1.5, 2, np.random.default_rng(3))], PF, True).estimate() is None


def test_a_heavy_point_far_inside_the_safe_domain_does_not_swamp_the_draws():
    u = np.append(5 + np.random.default_rng(0).standard_normal(4000), 0.5)[:, None]
    g = 5 - u[:, 0]
    pool = pool_at(u, np.minimum(12.5 - 5 * u[:, 0], 3), g, np.append(g[:-1] / 0.01, 3.5))
    assert pool.weights[-1] * special.ndtr(-3.5) ** 0.5 > 100 * special.ndtr(-5)
    assert pool.chances(True)[-1] < 0.05


@given(st.integers(1, 300), st.floats(1e-4, 2))
def test_a_round_has_as_many_distinct_runs_as_were_asked_for(count, spread):
    assert len(played(0, spread, count, np.random.default_rng(count), size=900)) == count


@pytest.mark.parametrize("true", [1.0, 3.0])
def test_the_calibration_finds_how_far_off_the_error_bars_are(true):
    rng, calibration = np.random.default_rng(4), Calibration()
    for runs in range(200, 400, 20):
        raw = rng.uniform(-2, 2, 60) * true
        calibration.add(raw / calibration.factor, raw + true * rng.standard_normal(60) <= 0, runs)
    assert calibration.factor == pytest.approx(true, rel=0.15)


def test_planes_tell_which_runs_share_a_branch():
    rng = np.random.default_rng(5)
    x = 2 * rng.standard_normal((200, 5))
    values = 3 - x @ np.linalg.qr(rng.standard_normal((5, 3)))[0] * [1, 2, 0.7]
    labels = least_of_planes(x, values.min(axis=1), np.zeros(200, int), 10, rng)[1]
    assert labels.max() == 2 and len(set(zip(labels, values.argmin(axis=1), strict=True))) == 3


def test_at_a_large_pf_failures_where_the_surrogate_is_sure_leave_it_better_than_monte_carlo():
    """A plane at 0.5, and a hundredth of the safe side that fails unforeseen."""
    rng, count, found = np.random.default_rng(3), 100, []
    pf = special.ndtr(-0.5) + 0.01 * special.ndtr(0.5)
    for _ in range(600):
        u = rng.standard_normal((4000, 1))
        g = 0.5 - u[:, 0]
        rows, made = draw(pool_at(u, 0 * g, g, g / 0.05), count, None, True, rng)
        true = g[rows] + 0.05 * rng.standard_normal(len(rows))
        made.record(np.where(rng.random(len(rows)) < 0.01, -1, true))
        found.append(made.pf + made.corrections.sum())
    assert np.sqrt(np.mean((np.array(found) - pf) ** 2)) < 0.5 * np.sqrt(pf * (1 - pf) / count)
    # No region with a probability of 10% can hide from so many plain draws. At a small pf it can.
    assert Tally([made], pf, True).unmet < 0.1 < Tally([played(0, 0.1, count, rng)], PF, True).unmet


@pytest.mark.parametrize("pf", [0.0, 1e-120, 1e-160, 1e-200, 5e-324])
def test_rounds_still_give_their_estimate_when_a_later_surrogate_has_no_failure(pf):
    rng = np.random.default_rng(4)
    tally = Tally([played(0, 0.05, 16, rng) for _ in range(2)], pf, True)
    assert tally.surrogate_pf + tally.correction == pytest.approx(PF, rel=0.15)
