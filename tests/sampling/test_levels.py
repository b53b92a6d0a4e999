import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from surrel.sampling.cross_entropy.final import FixedBatches
from surrel.sampling.cross_entropy.levels import EliteRule
from surrel.sampling.cross_entropy.smooth import INDICATORS, GuardedSmoothRule, SmoothRule
from surrel.sampling.informed import choose, informed_subspace


def test_elite_rule_takes_the_quantile_and_stops_at_zero():
    g, rule = np.arange(1.0, 101), EliteRule(0.1)
    level = rule(g, np.zeros(100), math.inf)
    assert (level.value, level.last, np.isfinite(level.log_indicator).sum()) == (10, False, 10)
    level = rule(g - 30, np.zeros(100), 10)
    assert (level.value, level.last, np.isfinite(level.log_indicator).sum()) == (0, True, 30)


def test_elite_rule_steps_below_a_plateau_and_stays_put_on_one():
    g, rule = np.ones(100), EliteRule(0.1)
    assert not rule(g, np.zeros(100), math.inf).refit
    g[:2] = -1
    level = rule(g, np.zeros(100), math.inf)
    assert (level.last, np.isfinite(level.log_indicator).sum()) == (False, 2)


@given(st.floats(-5, 5), st.floats(1, 10))
def test_indicators_are_the_papers(g, s):
    assert np.exp(INDICATORS["logistic"].log(np.array(g), s)) == pytest.approx(
        (1 + math.tanh(-g / s)) / 2
    )
    assert np.exp(INDICATORS["normal"].log(np.array(g), s)) == pytest.approx(special.ndtr(-g / s))


@pytest.mark.parametrize("name", INDICATORS)
@given(x=st.floats(-1e3, 1e3))
def test_slope_is_the_derivative_even_where_the_indicator_underflows(name, x):
    ends = INDICATORS[name].log(np.array([x - 1e-4, x + 1e-4]), 1.0)
    slope = INDICATORS[name].slope(np.array(x), 1.0)
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("rule", [SmoothRule, GuardedSmoothRule])
@pytest.mark.parametrize("name", INDICATORS)
@given(weight_cov=st.floats(0.02, 3), exponent=st.integers(-200, 200))
def test_smooth_rule_meets_the_cov_at_any_scale(rule, name, weight_cov, exponent):
    g = (4 - np.random.default_rng(0).standard_normal(1000)) * 10.0**exponent
    level = rule(INDICATORS[name], weight_cov)(g, np.zeros(1000), math.inf)
    weights = np.exp(level.log_indicator)
    assert not level.last
    assert weights.std() / weights.mean() == pytest.approx(weight_cov, rel=0.03)


@given(previous=st.floats(0.05, 5), spread=st.floats(0, 2), seed=st.integers(0, 99))
def test_the_papers_width_solves_equation_15(previous, spread, seed):
    u = np.random.default_rng(seed).standard_normal((2, 300))
    g, weights = 3 - u[0], np.exp(spread * u[1] - u[0])

    def misfit(width):
        products = weights * special.expit(-2 * g / width)
        return abs(products.std() / products.mean() - 1.5)

    level = SmoothRule(INDICATORS["logistic"], 1.5)(g, np.log(weights), previous)
    assert 0 < level.value <= previous * (1 + 1e-12)
    assert misfit(level.value) <= min(map(misfit, np.geomspace(0.02, previous, 200))) + 0.01


def test_the_papers_refinement_tests_the_mean_of_five_covs():
    refine, terms = FixedBatches(), np.full(100, 0.5)
    # 100 equal terms among n points have a CoV of sqrt((n / 100 - 1) / (n - 1)).
    assert [refine(terms, n, 0.05) for n in (1000,) * 4 + (101,) * 6] == [50] * 9 + [0]
    assert FixedBatches()(terms, 101, 0.05) == 0


def test_smooth_rule_ends_with_the_sample_that_it_has():
    g = np.random.default_rng(0).standard_normal(1000)
    level = GuardedSmoothRule(INDICATORS["logistic"], 1.5)(g, np.zeros(1000), 0.5)
    assert (level.last, level.refit) == (True, False)


@pytest.mark.parametrize("tolerance", [100, 1, 0.01, 1e-4])
def test_subspace_is_that_of_the_full_eigenproblem(tolerance):
    rng = np.random.default_rng(0)
    scores, weights = rng.standard_normal((20, 50)) * 0.4 ** np.arange(50) * 5, rng.random(20)
    values, vectors = np.linalg.eigh((scores.T * weights) @ scores)
    values, vectors = values[::-1], vectors[:, ::-1]
    rank = next(r for r in range(1, 50) if values[r:].sum() / 2 <= tolerance)
    found = informed_subspace(scores, weights, tolerance)
    assert np.allclose(found.spectrum, values[:20])
    assert np.allclose(np.abs(found.basis.T @ vectors[:, :rank]), np.eye(rank), atol=1e-6)
    assert informed_subspace(scores, weights, tolerance, max_rank=2).basis.shape[1] == min(rank, 2)


@pytest.mark.parametrize("rank", [1, 2, 15, 16, 40])
def test_a_large_matrix_has_the_same_subspace_whatever_its_rank(rank):
    rng = np.random.default_rng(rank)
    scores = rng.standard_normal((90, rank)) @ rng.standard_normal((rank, 120))
    weights = rng.random(90)
    values, vectors = np.linalg.eigh((scores.T * weights) @ scores)
    found = informed_subspace(scores, weights, 1e-4)
    assert np.allclose(found.spectrum, values[::-1][:90])
    assert np.allclose(np.abs(found.basis.T @ vectors[:, ::-1][:, :rank]), np.eye(rank), atol=1e-6)


def test_choose_takes_each_index_with_its_stated_chance():
    rng, sizes = np.random.default_rng(0), np.array([0.0, 1, 50, 2, 3, 20, 0.5, 3])
    totals = np.zeros(len(sizes))
    for _ in range(4000):
        taken, chances = choose(sizes, 4, rng)
        assert len(set(taken)) == 4
        totals[taken] += 1 / chances
    assert totals / 4000 == pytest.approx(np.sign(sizes), abs=0.15)
